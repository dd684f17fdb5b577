"""Prints Markdown tables of how feedbacknets uses threads and memory.

Needs what `workloads.py` needs, and a machine that does nothing else meanwhile.
"""

import argparse
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from torch_workload import Workload
from workloads import HERE, own_program, peak_megabytes, run, spread, train

SIZES = [
    "--batch=32",
    "--batch=320",
    "--timesteps=4",
    "--timesteps=40",
    "--timesteps=4 --recompute",
    "--timesteps=40 --recompute",
]
SIZED_MODELS = ["lenet5-fb", "blt"]


def bench(program: str, model: object, seconds: float, *flags: str) -> list[object]:
    return [program, "bench", "--json", "--device=cpu", "--model", model, f"--seconds={seconds}", *flags]


def milliseconds(command: list[object]) -> float:
    return float(run(*command)[0]["median_ms"])


def workload(program: str, path: Path, args: argparse.Namespace) -> list[str]:
    shares, slowdowns = [], []
    for _ in range(args.rounds):
        with ThreadPoolExecutor(2) as pool:
            apart = list(pool.map(milliseconds, [bench(program, path, args.seconds, "--threads=1")] * 2))
        together = milliseconds(bench(program, path, args.seconds, "--threads=2"))
        shares.append(1 / together / sum(1 / each for each in apart))
        if args.other:
            slowdowns.append(milliseconds(bench(args.other, path, args.seconds, "--threads=2")) / together)
    two, many = (peak_megabytes(*bench(program, path, 0, f"--threads={count}")) for count in (2, 64))
    model = Workload(path)
    with tempfile.TemporaryDirectory() as folder:
        _, _, *settings = train(program, path, *model.random_samples(4 * model.batch), Path(folder))
        estimate = run(program, "check", *settings)[0]["memory_bytes"] / 2**20
        peak = peak_megabytes(program, "train", *settings, "--epochs=1")
    other = [spread(slowdowns, 2)] if args.other else []
    return [spread(shares, 2), f"{many / two:.2f}", f"{estimate / peak:.2f}", *other]


def sized(program: str, model: str, flags: str, args: argparse.Namespace) -> list[str]:
    times = [milliseconds(bench(program, model, args.seconds, *flags.split())) for _ in range(args.rounds)]
    peak = peak_megabytes(*bench(program, model, 0, *flags.split()))
    return [f"{statistics.median(times):.0f}", f"{peak:.0f}"]


def print_row(*cells: str, is_header: bool = False) -> None:
    rule = "\n|---" + "|--:" * (len(cells) - 1) + "|" if is_header else ""
    print("| " + " | ".join(cells) + " |" + rule, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1, help="to measure each for, in each round")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median counts")
    parser.add_argument("--other", help="another build to time, such as one with the system's allocator")
    args = parser.parse_args()
    program = own_program()
    header = ["speed of two threads / two processes", "memory of 64 threads / 2", "estimate / peak"]
    print_row("workload", *header, *["time of the other / ours"] * bool(args.other), is_header=True)
    for path in sorted((HERE / "workloads").glob("*.toml")):
        print_row(f"`{path.stem}`", *workload(program, path, args))
    print()
    print_row("", *(cell for model in SIZED_MODELS for cell in (f"`{model}`, ms", "MB")), is_header=True)
    for flags in SIZES:
        print_row(
            f"`{flags}`", *(cell for each in SIZED_MODELS for cell in sized(program, each, flags, args))
        )


if __name__ == "__main__":
    main()
