"""Times layers and operations, forward and backward, beside PyTorch. A ratio is its time over ours.

Needs the optimised wheel, `pip install torch`, and a machine that does nothing else meanwhile.
"""

import argparse
import re
import statistics
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from survey_cases import CASES, Case

import feedbacknets as fb

Work = Callable[[], list[Any]]
TORCH = SimpleNamespace(**vars(torch) | vars(torch.nn.functional) | {"solve": torch.linalg.solve})
FORMATS = {4: torch.channels_last, 5: torch.channels_last_3d}


def operands(case: Case) -> dict[str, Any]:
    """The arrays that a case names. `p` is positive, `m` has truths, and `i` has places."""
    rng, shape = np.random.default_rng(0), case.shape
    makers: dict[str, Callable[[], Any]] = {
        "x": lambda: rng.standard_normal(shape, np.float32),
        "y": lambda: rng.standard_normal(shape, np.float32),
        "p": lambda: rng.random(shape, np.float32) + 0.5,
        "w": lambda: rng.standard_normal(case.other, np.float32),
        "m": lambda: rng.random(shape) < 0.5,
        "i": lambda: rng.integers(min(shape[1:] or shape), size=case.other or shape),
    }
    return {name: make() for name, make in makers.items() if re.search(rf"\b{name}\b", case.call)}


def is_float(array: Any) -> bool:
    return bool(array.dtype == np.float32)


def ours(case: Case, arrays: dict[str, Any]) -> Work:
    """Gives the result and its gradients, for which the result serves as its own gradient."""
    tensors = {name: fb.tensor(own) for name, own in arrays.items()}
    if case.has_channels:
        # As a convolution leaves it.
        axes = len(case.shape) - 2
        unit = fb.ops.ones(case.shape[1], 1, *[1] * axes)
        tensors["x"] = getattr(fb.ops, f"conv{axes}d")(tensors["x"], unit, groups=len(unit))
    leaves: dict[str, Any] = {name: tensors[name] for name in tensors if is_float(arrays[name])}
    if case.layers:
        model = fb.Model([eval(case.layers[0], vars(fb))], input_shape=case.shape[1:])
        leaves["model"] = model
    call = compile("model.step(None, x, training=True)[1]" if case.layers else case.call, "", "eval")
    zero, results = fb.tensor(0.0), list[Any]()

    def loss(leaves: dict[str, Any]) -> Any:
        y = eval(call, tensors | leaves | {"F": fb.ops})
        results[:] = [y.detach()]
        return fb.custom_gradient([y], zero, lambda _: results)

    def work() -> list[Any]:
        if not case.has_gradient:
            return [eval(call, tensors | {"F": fb.ops})]
        found = gradient(leaves)
        return [*results, *found.values()]

    gradient = fb.grad(loss)
    return work


def theirs(case: Case, arrays: dict[str, Any], channels_last: bool) -> Work:
    tensors = {name: torch.tensor(own) for name, own in arrays.items()}
    layer = eval(case.layers[1], vars(torch.nn)) if case.layers else torch.nn.Identity()
    if channels_last:
        order = FORMATS[len(case.shape)]
        tensors["x"], layer = tensors["x"].to(memory_format=order), layer.to(memory_format=order)
    names, call = tensors | {"F": TORCH, "layer": layer}, compile(case.call, "", "eval")
    if not case.has_gradient:
        return lambda: [eval(call, names)]
    leaves = [tensors[name].requires_grad_() for name in tensors if is_float(arrays[name])]
    leaves += layer.parameters()

    def work() -> list[Any]:
        y = eval(call, names)
        return [y.detach(), *torch.autograd.grad(y, leaves, y.detach(), materialize_grads=True)]

    return work


def milliseconds(work: Callable[[], object], seconds: float) -> float:
    time.sleep(0.01)  # The other library's threads have stopped spinning by then.
    times = list[float]()
    while len(times) < 2 or sum(times) < seconds:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median_low(times)


def measure(case: Case, args: argparse.Namespace) -> list[float]:
    """Our time, and that of PyTorch in the faster of its layouts."""
    arrays = operands(case)
    layouts = [False, True] if case.has_channels and len(case.shape) in FORMATS else [False]
    works = [ours(case, arrays), *(theirs(case, arrays, own) for own in layouts)]
    found, expected = works[0](), works[1]()
    for own, other in zip(found, expected, strict=True) if case.is_repeatable else []:
        largest = float(other.float().abs().max())
        np.testing.assert_allclose(own.numpy(), other.numpy(), 2e-3, 1e-4 * largest, err_msg=str(case))
    rounds = [[milliseconds(work, args.seconds) for work in works] for _ in range(args.rounds)]
    own, *others = (statistics.median(side) for side in zip(*rounds, strict=True))
    return [own, min(others)]


def summary(name: str, ratios: list[float]) -> str:
    slower = sum(ratio < 1 for ratio in ratios)
    return f"| {name} | {len(ratios)} | {slower} | {min(ratios):.2f} | {statistics.median(ratios):.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="that a case or its family must have")
    parser.add_argument("--seconds", type=float, default=0.03, help="to measure each for, in each round")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median counts")
    args, families = parser.parse_args(), dict[str, list[float]]()
    print("| Case | ms | PyTorch | Ratio |\n|---|--:|--:|--:|")
    for family, cases in CASES.items():
        for case in (case for case in cases if re.search(args.pattern, f"{family} {case}")):
            own, other = measure(case, args)
            families.setdefault(family, []).append(other / own)
            print(f"| {case} | {own:.3g} | {other:.3g} | {other / own:.2f} |", flush=True)
    print("\n| Family | Cases | Slower | Worst | Median |\n|---|--:|--:|--:|--:|")
    for family, ratios in families.items():
        print(summary(family, ratios))
    print(summary("All", [ratio for ratios in families.values() for ratio in ratios]))


if __name__ == "__main__":
    main()
