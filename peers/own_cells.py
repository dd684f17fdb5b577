"""Prints a Markdown table of cells that are written as formulas, against the built-in cell and against PyTorch.

Needs the optimised wheel, `pip install torch`, a C++ compiler, and a machine that does nothing else meanwhile.
"""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

FILES = Path(__file__).resolve().parent / "own_cells"
ROUNDS, SECONDS, CLASSES = 3, 2, 10


def reciprocal(torch: Any) -> tuple[Any, Callable[[Any], Any], Any]:
    """The layers, a function that gives the logits of each step, and a batch."""
    nn, elu = torch.nn, torch.nn.functional.elu
    layers = nn.ModuleList(
        [
            nn.Conv2d(3, 32, 3, padding=1),
            nn.Linear(32, CLASSES),
            *(nn.Conv2d(32, 32, 3, padding=1) for _ in range(4)),
        ]
    )
    first, last, ch, hh, hc, cc = layers.to(memory_format=torch.channels_last)

    def logits(x: Any) -> Any:
        x, outputs = first(x), []
        h = c = torch.zeros_like(x)
        for _ in range(6):
            h, c = (
                elu((1 - ch(c).sigmoid()) * x + (1 - hh(h).sigmoid()) * h),
                elu((1 - hc(h).sigmoid()) * x + (1 - cc(c).sigmoid()) * c),
            )
            outputs.append(last(h.mean((2, 3))))
        return torch.stack(outputs, 2)

    return layers, logits, torch.rand(16, 3, 32, 32).to(memory_format=torch.channels_last)


def adapting(torch: Any) -> tuple[Any, Callable[[Any], Any], Any]:
    nn = torch.nn
    layers = nn.ModuleList([nn.Linear(16, 128), nn.Linear(128, 128, bias=False), nn.Linear(128, CLASSES)])
    layers.beta = nn.Parameter(torch.full([128], 0.5))
    first, back, last = layers

    def logits(x: Any) -> Any:
        drive, rates = first(x), []
        rate = s = torch.zeros_like(drive)
        for _ in range(50):
            rate = rate + 0.2 * ((drive + back(rate) - layers.beta * s).tanh() - rate)
            s = 0.9 * s + 0.1 * rate
            rates.append(rate)
        return last(torch.stack(rates, 1)).transpose(1, 2)

    return layers, logits, torch.rand(32, 16)


def time_torch(name: str, mode: str) -> float:
    import torch

    layers, logits, x = {"reciprocal": reciprocal, "adapting": adapting}[name](torch)
    labels, adam = torch.randint(CLASSES, [len(x), 1]), torch.optim.Adam(layers.parameters(), fused=True)

    def loss() -> Any:
        outputs = logits(x)
        return torch.nn.functional.cross_entropy(outputs, labels.expand(-1, outputs.shape[2]))

    forward, times = torch.compile(loss) if mode == "compiled" else loss, list[float]()
    while sum(times[3:]) < SECONDS:
        start = time.perf_counter()
        adam.zero_grad()
        forward().backward()
        adam.step()
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times[3:])


def printed(*arguments: object) -> Any:
    return json.loads(subprocess.check_output([sys.executable, *map(str, arguments)]))


def ours(name: str) -> float:
    bench = ["bench", "--json", "--device=cpu", f"--seconds={SECONDS}", "--model", FILES / f"{name}.toml"]
    return float(printed("-m", "feedbacknets", *bench)["median_ms"])


def row(name: str, peer: str, theirs: Callable[[], float]) -> None:
    rounds = [(ours(name), theirs()) for _ in range(ROUNDS)]
    own, other = (statistics.median(side) for side in zip(*rounds, strict=True))
    ratios = sorted(other / own for own, other in rounds)
    ratio = f"**{statistics.median(ratios):.2f}** ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    print(f"| `{name}` | {own:.3g} | {peer} | {other:.3g} | {ratio} |", flush=True)


def fastest_torch(name: str) -> Callable[[], float]:
    return lambda: min(printed(Path(__file__).resolve(), name, mode) for mode in ("plain", "compiled"))


def main() -> None:
    print("| Formula | ms | Peer | ms | Ratio |\n|---|--:|---|--:|--:|")
    row("conv-gru", "Our `ConvGRUCell`", lambda: ours("conv-gru-built-in"))
    for name in ["reciprocal", "adapting"]:
        row(name, "The faster of plain and compiled PyTorch", fastest_torch(name))


if __name__ == "__main__":
    print(time_torch(*sys.argv[1:])) if sys.argv[1:] else main()
