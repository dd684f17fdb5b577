"""Prints a Markdown table of training steps of torchvision's networks after `from_torch`, against PyTorch itself.

Needs the optimised wheel, `pip install torchvision`, and a machine that does nothing else meanwhile.
"""

import argparse
import copy
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path

import torch
import torchvision
from survey import milliseconds
from torch_module import step_of
from workloads import own_program, run, spread

import feedbacknets as fb


def theirs(module: torch.nn.Module, batch: int) -> list[Callable[[], None]]:
    """A step that is plain, one with channels last, and one that is compiled too."""
    x, labels = torch.randn(batch, 3, 224, 224), torch.randint(10, [batch])

    def step(layout: torch.memory_format, is_compiled: bool) -> Callable[[], None]:
        own, pictures = copy.deepcopy(module).to(memory_format=layout), x.to(memory_format=layout)
        forward = torch.compile(own) if is_compiled else own
        take = step_of(own, lambda: torch.nn.functional.cross_entropy(forward(pictures), labels))
        take()
        return take

    return [
        step(torch.contiguous_format, False),
        step(torch.channels_last, False),
        step(torch.channels_last, True),
    ]


def compare(name: str, folder: Path, args: argparse.Namespace) -> list[str]:
    module, path = torchvision.models.get_model(name, num_classes=10), folder / "model.ckpt"
    fb.from_torch(module, torch.randn(2, 3, 224, 224)).save(path)
    path = folder / "model.toml"
    path.write_text('model.base = "model.ckpt"')
    bench = [
        own_program(),
        "bench",
        "--json",
        "--device=cpu",
        "--input-shape=3,224,224",
        f"--model={path}",
        f"--batch={args.batch}",
    ]
    steps = theirs(module, args.batch)
    rounds = [
        [
            run(*bench, f"--seconds={args.seconds}")[0]["median_ms"],
            *(milliseconds(own, args.seconds) for own in steps),
        ]
        for _ in range(args.rounds)
    ]
    times = [f"{statistics.median(own):.0f}" for own in zip(*rounds, strict=True)]
    return [*times, spread([min(others) / own for own, *others in rounds], 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "models", nargs="*", default=["convnext_tiny", "efficientnet_b0"], help="of torchvision"
    )
    parser.add_argument("--batch", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=3, help="to measure each for, in each round")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median counts")
    args = parser.parse_args()
    print("| Model | feedbacknets | PyTorch | channels last | compiled | Ratio |\n|---" + "|--:" * 5 + "|")
    for name in args.models:
        with tempfile.TemporaryDirectory() as folder:
            print("| " + " | ".join([f"`{name}`", *compare(name, Path(folder), args)]) + " |", flush=True)


if __name__ == "__main__":
    main()
