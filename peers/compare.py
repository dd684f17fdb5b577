"""Prints the time of a step in feedbacknets and in its peers as a Markdown table.

Each figure is the median of a fresh process, with warm-up and compilation left out. Needs
`pip install torch jax`, and a machine that does nothing else meanwhile.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
MODELS = ["mlp", "lenet5", "lenet5-fb", "b", "bk", "bf", "bl", "bt", "blt"]
RIVALS = ["torch", "torch-channels-last", "torch-compile", "jax"]
# These two show where the gain comes from, and do not count as the fastest peer.
REFERENCES = ["torch-hoisted", "stock-burn"]
INFERENCE = ["torch-inference", "torch-inference-channels-last"]


def build(package: str, program: str) -> str:
    """The path of a package's release binary."""
    command = ["cargo", "build", "--release", "--message-format=json-render-diagnostics", "-p", package, "--bin", program]
    lines = subprocess.check_output(command, cwd=HERE.parent, text=True).splitlines()
    return next(path for line in lines if (path := json.loads(line).get("executable")))


def measure(command: list[object]) -> tuple[float, float]:
    """Milliseconds a step, and the peak resident megabytes of the whole process."""
    process = subprocess.Popen(map(str, command), stdout=subprocess.PIPE, text=True)
    printed = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"failed: {command}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return json.loads(printed)["median_ms"], kilobytes / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--peers", nargs="*", choices=RIVALS + REFERENCES, default=RIVALS + REFERENCES)
    parser.add_argument("--batch", type=int, default=64)
    parser.add_argument("--timesteps", type=int, default=4)
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--rounds", type=int, default=3, help="of which the median counts")
    parser.add_argument("--inference", action="store_true", help="time the forward pass alone")
    parser.add_argument("--memory", action="store_true", help="add each process's peak memory")
    args = parser.parse_args()
    peers = INFERENCE if args.inference else args.peers
    ours = [os.environ.get("FEEDBACKNETS") or build("feedbacknets", "feedbacknets"), "bench", "--json", "--device=cpu", *["--inference"] * args.inference]
    stock = build("feedbacknets-benches", "stock-burn") if "stock-burn" in peers else None

    print("| " + " | ".join(["model", "feedbacknets", *peers, "fastest peer / ours"]) + " |")
    print("|---" + "|--:" * (len(peers) + 2) + "|")
    for model in args.models:
        sizes = {"model": model, "batch": args.batch, "timesteps": args.timesteps, "seconds": args.seconds}
        commands = {"ours": ours + [f"--{name}={value}" for name, value in sizes.items()]}
        for peer in peers:
            program = [stock] if peer == "stock-burn" else [sys.executable, HERE / "time_step.py", peer]
            commands[peer] = [*program, *sizes.values()]
        rounds = [{name: measure(command) for name, command in commands.items()} for _ in range(args.rounds)]
        found = {name: statistics.median_low(each[name] for each in rounds) for name in commands}
        rivals = [peer for peer in peers if peer not in REFERENCES]
        ratios = [min(each[peer][0] for peer in rivals) / each["ours"][0] for each in rounds if rivals]
        ratio = f"**{statistics.median(ratios):.1f}** ({min(ratios):.1f} to {max(ratios):.1f})" if rivals else ""
        cells = [f"{float(f'{ms:.3g}'):g}" + f" ({mb:.0f} MB)" * args.memory for ms, mb in found.values()]
        print("| " + " | ".join([f"`{model}`", *cells, ratio]) + " |", flush=True)


if __name__ == "__main__":
    main()
