"""Tries `fb.ops` on the inputs of PyTorch's own tests, and prints where the two differ.

Values, gradients and second derivatives are compared, and what PyTorch refuses must be refused.
"""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch.testing._internal.common_methods_invocations import op_db
from torch.utils._pytree import tree_leaves, tree_map

import feedbacknets as fb

RANDOM = {"rand_like", "randn", "randn_like", "bernoulli", "dropout"}
# Other functions than ours of these names.
OTHERS = {"linalg.norm", "norm.nuc", "nn.functional.interpolate.inter-area"}
# The tests give these their arguments in another order.
OPERATORS: dict[str, Any] = {
    "__getitem__": lambda x, index: x[index],
    "einsum": lambda operands, equation: fb.ops.einsum(equation, operands),
    "where": lambda x, condition, other: fb.ops.where(condition, x, other),
    "nn.functional.embedding": lambda weight, places, **named: fb.ops.embedding(places, weight, **named),
}
# A call may be refused for these.
LACKING = re.compile(
    r"float64|antialias|channels, ...\], got shape \[0\]|below 16777216|`(max_norm|norm_type|sparse|scale_grad_by_freq|output_size)="
)
# We take numbers for tensors, and mix types, where PyTorch does not.
LENIENT = re.compile(r"^$|dtype|should be the same|on a bool tensor")
REFUSALS = (ValueError, TypeError, IndexError)


def name_of(info: Any) -> str:
    return info.name.removeprefix("nn.functional.").removeprefix("linalg.")


def operations() -> list[Any]:
    known = [own for own in op_db if name_of(own) in fb.ops.__all__ or own.name in OPERATORS]
    return [
        own
        for own in known
        if not {own.name, own.full_name} & OTHERS and own.variant_test_name != "with_dtype"
    ]


def is_float(value: Any) -> bool:
    return isinstance(value, torch.Tensor) and value.is_floating_point()


def ours(value: Any, device: str) -> Any:
    return fb.tensor(value.detach().numpy(), device=device) if isinstance(value, torch.Tensor) else value


def differences(
    found: Sequence[Any], expected: Sequence[torch.Tensor], has_values: bool = True
) -> Iterator[str]:
    if len(found) != len(expected):
        yield f"{len(found)} results for {len(expected)}"
    for own, other in zip(found, expected, strict=False):
        own, other = np.asarray(own), other.detach().numpy()
        scale = np.abs(other[np.isfinite(other)].astype(float)).max(initial=0)
        if (own.shape, own.dtype.kind) != (other.shape, other.dtype.kind.replace("u", "i")):
            yield f"{own.dtype} {own.shape} for {other.dtype} {other.shape}"
        elif (
            has_values
            and not (is_close := np.isclose(own, other, 2e-4, 2e-5 * min(scale, 1e4) + 3e-5, True)).all()
        ):
            yield f"{own[~is_close][:4]} for {other[~is_close][:4]}"


def weighted(results: Any, convert: Callable[[Any], Any]) -> Any:
    """One number that each float among the `results` has another share in."""
    floats = [own for own in tree_leaves(results) if "float" in str(own.dtype)]
    shares = (np.cos(np.arange(own.numel(), dtype=np.float32) + at) for at, own in enumerate(floats))
    return sum((own.reshape(-1) * convert(share)).sum() for own, share in zip(floats, shares, strict=True))


def derivatives(info: Any, given: Any, function: Any, device: str) -> Iterator[str]:
    fixed = (
        given[0][1:3]
        if name_of(info) == "batch_norm"
        else [given[1].get("weight")] * (name_of(info) == "cross_entropy")
    )
    leaves = [own for own in tree_leaves(given) if is_float(own) and not any(own is other for other in fixed)]

    def call(operation: Any, values: Sequence[Any], convert: Callable[[Any], Any]) -> Any:
        by_place = {id(own): value for own, value in zip(leaves, values, strict=True)}
        ordered, named = tree_map(
            lambda own: by_place[id(own)] if id(own) in by_place else convert(own), given
        )
        return weighted(operation(*ordered, **named), lambda share: convert(torch.from_numpy(share)))

    def total(values: Sequence[Any]) -> Any:
        return call(function, values, lambda own: ours(own, device))

    def curved(values: Sequence[Any]) -> Any:
        slopes = fb.grad(lambda inner: total(inner).square())(values)
        return weighted(slopes, lambda share: fb.tensor(share, device=device))

    def back(y: Any) -> list[torch.Tensor]:
        return list(torch.autograd.grad(y, theirs, create_graph=True, materialize_grads=True))

    theirs, at = (
        [own.detach().clone().requires_grad_() for own in leaves],
        [ours(own, device) for own in leaves],
    )
    try:
        y = call(info.op, theirs, lambda own: own.clone() if isinstance(own, torch.Tensor) else own)
        first = back(y)
    except (RuntimeError, TypeError, ValueError):
        return
    yield from (f"gradient: {own}" for own in differences(fb.grad(total)(at), first))
    try:
        second = back(weighted(back(y.square()), torch.from_numpy))
    except RuntimeError:
        return
    if all(own.isfinite().all() for own in second):
        yield from (f"second derivative: {own}" for own in differences(fb.grad(curved)(at), second))


def problems(info: Any, sample: Any, device: str) -> Iterator[str]:
    function = OPERATORS.get(info.name) or getattr(fb.ops, name_of(info))
    given = (sample.input, *sample.args), sample.kwargs
    copies = tree_map(lambda own: own.clone() if isinstance(own, torch.Tensor) else own, given)
    try:
        expected = info.op(*copies[0], **copies[1])
    except (RuntimeError, *REFUSALS):
        return
    is_random = name_of(info) in RANDOM or sample.kwargs.get("dropout_p", 0) > 0
    try:
        ordered, named = tree_map(lambda own: ours(own, device), given)
        yield from differences(tree_leaves(function(*ordered, **named)), tree_leaves(expected), not is_random)
        if not is_random:
            yield from derivatives(info, given, function, device)
    except REFUSALS as error:
        if not LACKING.search(str(error)):
            yield f"refused: {error}"


def survey(info: Any, device: str = "cpu", is_wide: bool = False) -> Iterator[tuple[Any, list[str]]]:
    """Each sample of an operation, with what is wrong about it."""
    torch.manual_seed(0)
    for dtype in [torch.float32, torch.int64, torch.bool] if is_wide else [torch.float32]:
        if info.supports_dtype(dtype, "cpu"):
            for sample in (info.reference_inputs if is_wide else info.sample_inputs)("cpu", dtype):
                yield sample, list(problems(info, sample, device))
    for case in info.error_inputs("cpu") if info.error_inputs_func else []:
        sample, function = case.sample_input, OPERATORS.get(info.name) or getattr(fb.ops, name_of(info))
        try:
            ordered, named = tree_map(
                lambda own: ours(own, device), ((sample.input, *sample.args), sample.kwargs)
            )
            function(*ordered, **named)
            yield sample, [] if LENIENT.search(case.error_regex) else [f"taken, although: {case.error_regex}"]
        except REFUSALS:
            yield sample, []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the operations to try, by default all")
    parser.add_argument("--device", default="cpu")
    parser.add_argument(
        "--wide", action="store_true", help="add whole numbers, truths, extreme values and large tensors"
    )
    parser.add_argument("--show", type=int, default=3, help="how many samples to print for an operation")
    arguments, tried, failed = parser.parse_args(), 0, 0
    warnings.simplefilter("ignore")
    for info in operations():
        if not arguments.names or name_of(info) in arguments.names:
            results = list(survey(info, arguments.device, arguments.wide))
            wrong = [(sample, found) for sample, found in results if found]
            tried, failed = tried + len(results), failed + len(wrong)
            if wrong:
                print(f"{info.full_name}: {len(wrong)} of {len(results)}", flush=True)
            for sample, found in wrong[:: max(1, len(wrong) // arguments.show)][: arguments.show]:
                print(f"    {summary(sample)}\n        {found[0][:200]}")
    print(f"{tried - failed} of {tried} samples agree")


def summary(sample: Any) -> str:
    def short(own: Any) -> Any:
        return f"{str(own.dtype)[6:]}{list(own.shape)}" if isinstance(own, torch.Tensor) else own

    return str(tree_map(short, [sample.input, *sample.args, sample.kwargs]))[:200]


if __name__ == "__main__":
    main()
