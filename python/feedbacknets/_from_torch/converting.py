"""A module as a model, which is checked on the example."""

import copy
import json
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import sympy
import torch

from .._arrays import as_floats
from .._messages import warn
from .._native import Model as Native
from .exporting import Output, Whole, exported, in_mode
from .layers import FINDERS
from .lines import size_text
from .network import Network
from .operations import RULES, Unsupported
from .values import RECURRENT, SPECIAL, Joined, Trace, Value, Values

# The largest difference that rounding explains, as a share of the largest output.
TOLERANCE = 2e-3


def converted(
    module: torch.nn.Module, example: Any, output: Output, any_size: bool | None, task: Mapping[str, Any]
) -> Native:
    if not isinstance(module, torch.nn.Module) or isinstance(module, torch.jit.ScriptModule):
        raise TypeError(f"expected an nn.Module that is not scripted, not {type(module).__name__}")
    whole, example = Whole(_plain(module), output), _batch(example)
    with in_mode(whole, False), torch.no_grad():
        # A single sample first, since a trace takes that size for granted.
        batches = [
            example[:1],
            example if len(example) > 1 else torch.cat([example, example.flip(-1), example]),
        ]
        expected = [whole(own.clone()) for own in batches]
        is_steady = torch.equal(whole(batches[0].clone()), expected[0])
    if [own.shape[:1] for own in expected] != [own.shape[:1] for own in batches]:
        raise ValueError(
            f"the output must have the samples along its first axis, and is {tuple(expected[1].shape)} for {len(batches[1])}"
        )
    per_sample = _differences(expected[0].numpy(), expected[1][:1].numpy()) <= TOLERANCE
    is_open = not example.is_floating_point() if any_size is None else any_size
    with _deep_recursion():
        network = _network(
            whole, batches[1][:2].clone(), example.ndim if is_open else 1, any_size, per_sample
        )
    native = _built(network, {"input_shape": example.shape[1:], **task})
    for x, y in zip(batches, expected, strict=True) if is_steady else []:
        found = native.batch(len(x)).run([{"x": x.float().numpy()}], None, None)[""][:, 0]
        if (off := _differences(found, y.numpy())) > TOLERANCE:
            raise ValueError(
                f"the converted model differs from the module by {off:.2g} of its largest output; please report this"
            )
    if not is_steady:
        warn("the module draws random numbers in eval mode, so the conversion could not be checked")
    return native


def _plain(module: torch.nn.Module) -> torch.nn.Module:
    """On the CPU and in `float32`, and out of any wrapper that only compiles it or spreads it over cards."""
    wrappers = (torch.nn.DataParallel, torch.nn.parallel.DistributedDataParallel)
    module = module.module if isinstance(module, wrappers) else getattr(module, "_orig_mod", module)
    tensors = [*module.parameters(), *module.buffers()]
    is_plain = all(
        own.is_cpu and (own.dtype == torch.float32 or not own.is_floating_point()) for own in tensors
    )
    return module if is_plain else copy.deepcopy(module).to("cpu", torch.float32)


def _batch(example: Any) -> torch.Tensor:
    if isinstance(example, tuple) and len(example) == 1:
        example = example[0]
    if not hasattr(example, "__array__"):
        raise TypeError(f"the example must be one tensor or array, not {type(example).__name__}")
    x = example.detach().cpu() if isinstance(example, torch.Tensor) else torch.tensor(np.asarray(example))
    if x.ndim < 2 or not x.numel():
        raise ValueError(
            f"the example must be a batch, as [samples, ...], and has the shape {tuple(x.shape)}"
        )
    return (x.float() if x.is_floating_point() else x).contiguous()


def _differences(found: Any, expected: Any) -> float:
    """The largest, as a share of the largest that was expected."""
    found, expected = (np.asarray(own, np.float64) for own in (found, expected))
    if found.size != expected.size or not np.array_equal(
        np.isfinite(found).ravel(), np.isfinite(expected).ravel()
    ):
        return np.inf
    found, expected = (own.ravel()[np.isfinite(expected).ravel()] for own in (found, expected))
    return float(np.abs(found - expected).max(initial=0) / np.abs(expected).max(initial=1e-25))


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """Joining the two modes goes as deep as the network does."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 200_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def _network(
    whole: Whole, x: torch.Tensor, open_axes: int, any_size: bool | None, per_sample: bool
) -> Network:
    kept = {*RULES, *FINDERS, *SPECIAL, *RECURRENT} - {"dropout", "batch_norm", "item"}
    while True:
        values = Values()
        try:
            test, train = _traces(whole, x, open_axes, kept, values)
            checks = _checks(test.input, [*test.conditions, *train.conditions], x)
        except (ValueError, Unsupported):
            if open_axes == 1 or any_size:
                raise
            open_axes = 1
            continue
        network = Network(
            Joined(values, train, test),
            test.input,
            whole.module.state_dict(keep_vars=True),
            checks,
            per_sample,
        )
        # What has settings that we lack may still be taken apart by PyTorch.
        lacking = {own.operation for own in network.missing}
        lacking |= set(RECURRENT) if any(own.startswith("recurrent") for own in lacking) else set()
        if not lacking & kept:
            break
        kept -= lacking
    if network.missing:
        raise ValueError(_listed(network.missing, whole.module))
    changed = [
        name
        for name in {*test.changed, *train.changed} - network.statistics
        if not name.endswith("num_batches_tracked")
    ]
    if test.changed and set(test.changed) & set(changed):
        raise ValueError(
            f"the module keeps a state in {', '.join(sorted(test.changed))}; write that part as an fb.Layer with an fb.State"
        )
    if changed:
        warn(
            f"training changes the buffers {', '.join(sorted(changed)[:5])} in PyTorch, and leaves them as they are here"
        )
    return network


def _traces(
    whole: Whole, x: torch.Tensor, open_axes: int, kept: set[str], values: Values
) -> tuple[Trace, Trace]:
    def trace(is_training: bool) -> Trace:
        try:
            program = exported(whole, x, is_training, open_axes, kept)
        except Exception as error:
            reason = next(iter(str(error).strip().splitlines()), type(error).__name__)
            raise ValueError(f"PyTorch cannot trace the module: {reason}") from error
        return Trace(program, values, {*RULES, *FINDERS, *RECURRENT})

    test = trace(False)
    try:
        return test, trace(True)
    except ValueError as error:
        raise ValueError(f"in train mode, {error}") from error.__cause__


def _checks(first: Value, conditions: Sequence[Any], x: torch.Tensor) -> list[str]:
    """The lines that refuse an input for which the trace does not hold."""
    shape = first.shape or ()
    is_fixed = isinstance(shape[0], int)
    if is_fixed:
        raise ValueError(
            "the module's code takes one size of batch for granted, as a loop over the samples does"
        )
    symbols = {
        size: f"x.shape[{axis}]"
        for axis, size in reversed(list(enumerate(shape)))
        if isinstance(size, sympy.Symbol)
    }
    sizes = [
        f"x.shape[{axis}] == {size_text(sympy.sympify(size), symbols)}" for axis, size in enumerate(shape)
    ]
    sizes = [own for axis, own in enumerate(sizes) if symbols.get(shape[axis]) != f"x.shape[{axis}]"]
    known = {
        own.expr for own in conditions if own.expr.free_symbols <= set(symbols) and not _is_shortcut(own.expr)
    }
    every = " and ".join(
        [f"x.ndim == {len(shape)}", *sizes, *sorted(size_text(own, symbols) for own in known)]
    )
    remedy = (
        "give `any_size=True`, or an example of the other size"
        if len(symbols) == 1
        else "its code takes another path for this one"
    )
    return [f'assert {every}, "this model was converted for samples of shape {list(x.shape[1:])}; {remedy}"']


def _is_shortcut(condition: Any) -> bool:
    """Whether it holds for all sizes from 2 on. PyTorch only picks a quicker way where a size is 1."""
    sizes = [2, 3, 4, 5, 7, 8, 16, 17, 64, 100, 1000, 30_000]
    return all(
        condition.subs(dict.fromkeys(condition.free_symbols, size)) == sympy.true for size in sizes
    ) and (not isinstance(condition, sympy.Ne) or condition.rhs in (0, 1))


def _listed(missing: Sequence[Value], module: torch.nn.Module) -> str:
    places, kinds = (
        defaultdict[str, dict[str, None]](dict),
        {name: type(own).__name__ for name, own in module.named_modules()},
    )
    for value in missing:
        places[value.operation][
            f"{value.module or 'the module itself'} ({kinds.get(value.module, 'a module')})"
        ] = None
    lines = [
        f"  {name}, in {', '.join(list(own)[:3])}" + f" and {len(own) - 3} more" * (len(own) > 3)
        for name, own in places.items()
    ]
    return "\n".join(["the module has operations that cannot be converted:", *lines])


def _built(network: Network, task: Mapping[str, Any]) -> Native:
    shared, frozen, weights = dict[str, str](), [], []
    for tensor, (first, *others) in network.uses.values():
        shared |= dict.fromkeys(others, first)
        frozen += [first] * (isinstance(tensor, torch.nn.Parameter) and not tensor.requires_grad)
        weights.append((first, as_floats(tensor, first)))
    model = {"type": "FeedbackChain", "layers": network.layers}
    return Native.converted(json.dumps({"model": model, "shared": shared, "frozen": frozen, **task}), weights)
