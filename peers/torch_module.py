"""Prints a Markdown table of training steps through `feedbacknets.torch.Module`, beside the native step and PyTorch's own.

Needs `pip install ./python torch`, and a machine that does nothing else meanwhile.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import torch
import torch_zoo
from torch.nn import functional

import feedbacknets as fb
import feedbacknets.torch

# The shape of a sample, the batch and the timesteps.
SIZES = {
    "blt": ((1, 28, 28), 64, 4),
    "lenet5-fb": ((1, 28, 28), 64, 4),
    "mlp": ((1, 28, 28), 64, None),
    "resnet18": ((3, 112, 112), 16, None),
}


def median_ms(step: Callable[[], object], seconds: float) -> float:
    times: list[float] = []
    while len(times) < 8 or sum(times[3:]) < seconds:
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times[3:])


def step_of(module: torch.nn.Module, loss: Callable[[], torch.Tensor]) -> Callable[[], None]:
    adam = torch.optim.Adam(module.train().parameters(), fused=True)

    def step() -> None:
        adam.zero_grad()
        loss().backward()
        adam.step()

    return step


def one_round(name: str, seconds: float) -> list[float]:
    """The native step, that through the module, and for a model of the small zoo that of the loop in PyTorch."""
    shape, batch, timesteps = SIZES[name]
    sizes = f"--model={name} --input-shape={','.join(map(str, shape))} --batch={batch} --seconds={seconds}"
    bench = [sys.executable, "-m", "feedbacknets", "bench", "--json", "--device=cpu", *sizes.split()]
    times = [json.loads(subprocess.check_output(bench, stderr=subprocess.DEVNULL))["median_ms"]]

    x, labels = torch.rand(batch, *shape), torch.randint(10, [batch])
    module = fb.torch.Module(fb.Model(name, input_shape=shape, classes=10), timesteps)

    def loss() -> torch.Tensor:
        logits = module(x)
        return functional.cross_entropy(logits.flatten(0, 1), labels.repeat_interleave(logits.shape[1]))

    times.append(median_ms(step_of(module, loss), seconds))
    if name in torch_zoo.NAMES:
        layout = torch.channels_last
        twin, images = torch_zoo.build(name).to(memory_format=layout), x.to(memory_format=layout)
        step = step_of(twin, lambda: torch_zoo.mean_loss(twin(images, timesteps, layout), labels))
        times.append(median_ms(step, seconds))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=2)
    args = parser.parse_args()
    print(
        "| Model | Native | `Module` | Loop in PyTorch | Share of the native speed |\n|---|--:|--:|--:|--:|"
    )
    for name in args.models:
        rounds = [one_round(name, args.seconds) for _ in range(args.rounds)]
        cells = [f"{statistics.median(times):.3g}" for times in zip(*rounds, strict=True)]
        shares = [100 * native / wrapped for native, wrapped, *_ in rounds]
        share = f"{statistics.median(shares):.0f} % ({min(shares):.0f} to {max(shares):.0f})"
        print("| " + " | ".join([f"`{name}`", *[*cells, ""][:3], share]) + " |", flush=True)


if __name__ == "__main__":
    main()
