"""Checks a graphics card's values, times the workloads on it beside PyTorch, and prints a table for the manual.

Needs only `pip install feedbacknets torch`. PyTorch takes its own accelerator, or else the CPU, which the table then says.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import torch
from torch_workload import step_ms

WORKLOADS = Path(__file__).parent / "workloads"
LAYOUTS = ["plain", "channels-last"]


def ours(*words: object) -> list[Any]:
    """The lines of JSON of a command. Its progress goes to the terminal."""
    command = [sys.executable, "-m", "feedbacknets", *map(str, words), "--json"]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"`feedbacknets {words[0]}` failed\n{done.stdout}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=sorted(WORKLOADS.glob("*.toml")))
    parser.add_argument("--device", default="gpu", help="the card, as `feedbacknets devices` names it")
    parser.add_argument("--seconds", type=float, default=3, help="to measure each for")
    parser.add_argument("--batch", type=int, help="in place of each workload's own")
    args = parser.parse_args()
    torch.backends.cudnn.benchmark = True
    peer = torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")

    findings = ours("devices", "--test", "--device", args.device)
    compared = [own for own in findings if "family" in own]
    worst = max(max(own["values"], own["gradients"]) for own in compared)
    rows = []
    for path in args.files:
        size = ["--batch", args.batch] if args.batch else []
        own = ours("bench", "--model", path, "--device", args.device, "--seconds", args.seconds, *size)[0]
        other = min(step_ms(path, mode, args.seconds, peer.type, own["batch"]) for mode in LAYOUTS)
        cells = [own["batch"], f"{own['median_ms']:.1f}", f"{other:.1f}", f"{other / own['median_ms']:.2f}"]
        rows.append(f"| `{path.stem}` | {' | '.join(map(str, cells))} |")

    name = args.device if ":" in args.device else f"{args.device}:0"
    card = next(own for own in ours("devices") if own["name"] == name)
    where = torch.cuda.get_device_name() if peer.type == "cuda" else peer.type
    print(f"feedbacknets ran on {card['description']}, and PyTorch {torch.__version__} on {where}.")
    if card["software"] or peer.type == "cpu":
        print("These are not two runs on one card, so the ratios say nothing of speed.")
    print(
        f"In {len(compared)} families of layers, values and gradients are within {worst:.0e} of the CPU's.\n"
    )
    print(
        "| Workload | Batch | feedbacknets, ms | PyTorch, ms | Ratio |\n|---|--:|--:|--:|--:|",
        *rows,
        sep="\n",
    )


if __name__ == "__main__":
    main()
