"""Times operations on small tensors from Python, beside PyTorch. A ratio is its time over ours."""

import statistics
import timeit
from typing import Any

import numpy as np
import torch

import feedbacknets as fb

CALLS = [
    "x + y",
    "x * 2",
    "x / y",
    "x > y",
    "x.exp()",
    "x.tanh()",
    "ops.relu(x)",
    "x @ w",
    "x.sum()",
    "x.mean(1)",
    "x.var(1)",
    "x.max(1)",
    "x.softmax(-1)",
    "x.logsumexp(-1)",
    "x.clamp(0, 1)",
    "ops.where(mask, x, y)",
    "ops.cat([x, y], 1)",
    "x.reshape(-1)",
    "x[:, 1]",
    "x[mask]",
]


def main() -> None:
    rng = np.random.default_rng(0)
    arrays: dict[str, Any] = {name: rng.random((16, 16), np.float32) for name in "xyw"}
    arrays["mask"] = arrays["x"] > 0.5
    sides = [
        {name: make(own) for name, own in arrays.items()} | {"ops": ops}
        for make, ops in [(fb.tensor, fb.ops), (torch.tensor, torch)]
    ]
    ratios = []
    print("| Call | feedbacknets, µs | PyTorch | Ratio |\n|---|--:|--:|--:|")
    for call in CALLS:
        rounds = [[timeit.timeit(call, number=2000, globals=own) * 500 for own in sides] for _ in range(9)]
        ours, theirs = (statistics.median(own) for own in zip(*rounds, strict=True))
        ratios.append(theirs / ours)
        print(f"| `{call}` | {ours:.2f} | {theirs:.2f} | {ratios[-1]:.2f} |")
    print(f"geometric mean: {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
