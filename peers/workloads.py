"""Prints a Markdown table of whole epochs of `train` on the files of `workloads/`, against PyTorch.

Needs `pip install torch numpy safetensors`, and a machine that does nothing else meanwhile.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode
from torch_workload import Workload

HERE = Path(__file__).parent
MODES = ["plain", "channels-last", "compiled"]
# Above float32's rounding and the ReLUs that it tips over, and far below any mistake.
LOSS_TOLERANCE, GRADIENT_TOLERANCE = 1e-5, 1e-2


def build(*target: str) -> str:
    """The path of a release binary."""
    command = ["cargo", "build", "--release", "--message-format=json-render-diagnostics", *target]
    lines = subprocess.check_output(command, cwd=HERE.parent, text=True).splitlines()
    return str(next(path for line in lines if (path := json.loads(line).get("executable"))))


def own_program() -> str:
    """The command that the variable FEEDBACKNETS names, or else a release build."""
    return os.environ.get("FEEDBACKNETS") or build("--package=feedbacknets")


def spread(ratios: list[float], digits: int = 1) -> str:
    return (
        f"**{statistics.median(ratios):.{digits}f}** ({min(ratios):.{digits}f} to {max(ratios):.{digits}f})"
    )


def run(*command: object) -> list[Any]:
    """The lines of JSON that a command prints."""
    # Through a shell, because a process's peak memory starts at the size of its parent.
    words = ["sh", "-c", '"$@"; exit', "sh", *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"failed: {command}\n{done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def peak_megabytes(*command: object) -> float:
    """The peak resident memory of a command."""
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    kilobytes = float(run(sys.executable, "-c", measure, *command)[0])
    return kilobytes / 1024 / (1024 if sys.platform == "darwin" else 1)


def train(program: str, path: Path, x: torch.Tensor, labels: torch.Tensor, folder: Path) -> list[object]:
    """The command that trains on all these samples."""
    samples = {"x_train": x, "y_train": labels, "x_test": x[:2], "y_test": labels[:2]}
    np.savez(folder / "data.npz", **{name: values.numpy() for name, values in samples.items()})
    flags = ["--json", "--device=cpu", "--val-fraction=0", f"--data={folder / 'data.npz'}"]
    return [program, "train", path, *flags, "--out", tempfile.mkdtemp(dir=folder)]


def flops(model: Workload) -> int:
    """Those of a step's products as direct sums. PyTorch counts none in its fused LSTM and attention."""
    fused = torch.backends.mkldnn.flags(enabled=False, allow_tf32=None)
    with fused, sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
        model(*model.random_samples(2)).backward()
    return int(counter.get_total_flops()) * model.batch // 2


def compare(program: str, path: Path, folder: Path, peak: float, args: argparse.Namespace) -> list[str]:
    model = Workload(path)
    bench = [program, "bench", "--json", "--device=cpu", "--model", path, "--seconds=0"]
    steps = max(4, round(500 * args.seconds / run(*bench)[0]["median_ms"]))
    samples = model.random_samples(steps * model.batch)
    times: dict[str, list[float]] = {name: [] for name in ["ours", *MODES]}
    their_memory = []
    # In turns, so that all meet the same drift of the machine.
    for _ in range(args.rounds):
        epochs = run(*train(program, path, *samples, folder), "--epochs=3")
        times["ours"].append(statistics.mean(1e3 * epoch["seconds"] / steps for epoch in epochs[1:3]))
        for mode in MODES:
            found = run(sys.executable, HERE / "torch_workload.py", path, mode, args.seconds)[0]
            times[mode].append(found["median_ms"])
            their_memory.append(found["megabytes"])
    ours, *theirs = (statistics.median(found) for found in times.values())
    cells = [f"{time:.0f}" for time in (ours, *theirs)]
    share = flops(model) / ours / 1e6 / peak
    memory = [f"{megabytes:.0f}" for megabytes in (peak_megabytes(*bench), min(their_memory))]
    ratios = [min(others) / own for own, *others in zip(*times.values(), strict=True)]
    return [*cells, spread(ratios), f"{100 * share:.0f} %", *memory]


def check(program: str, path: Path, folder: Path) -> list[str]:
    """One step of descent at rate one, from the same weights, against PyTorch in float64."""
    model = Workload(path)
    x, labels = model.random_samples(max(model.batch, 10))
    start = {name: value.detach().clone() for name, value in model.named_as_ours().items()}
    save_file(start, folder / "start.safetensors")
    command = train(program, path, x, labels, folder)
    settings = ["--set=optimiser.type=descent", "--set=optimiser.rate=1", f"--batch={len(x)}", "--epochs=1"]
    our_loss = run(*command, *settings, "--init", folder / "start.safetensors", "--partial")[0]["loss"]
    run(program, "export", "--json", command[-1], folder / "end.safetensors")
    end = load_file(folder / "end.safetensors")
    ours = torch.cat([(start[name] - end[name]).flatten() for name in start])

    def loss_and_gradient(dtype: torch.dtype) -> tuple[float, torch.Tensor]:
        loss = model.to(dtype)(x.to(dtype), labels)
        gradients = torch.autograd.grad(loss, list(model.named_as_ours().values()))
        return loss.item(), torch.cat([gradient.flatten() for gradient in gradients])

    single, (loss, exact) = loss_and_gradient(torch.float32)[1], loss_and_gradient(torch.float64)
    errors = [
        abs(our_loss / loss - 1),
        *(float((found - exact).norm() / exact.norm()) for found in (ours, single)),
    ]
    if not (errors[0] <= LOSS_TOLERANCE and errors[1] <= GRADIENT_TOLERANCE):
        sys.exit(f"{path.stem} differs from PyTorch: {errors}")
    return [f"{error:.0e}" for error in errors]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=sorted((HERE / "workloads").glob("*.toml")))
    parser.add_argument("--seconds", type=float, default=3, help="to measure each for, in each round")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median counts")
    parser.add_argument("--check", action="store_true", help="compare the loss and the gradient instead")
    args = parser.parse_args()
    torch.manual_seed(0)
    program = own_program()
    header = ["loss", "gradient", "PyTorch's gradient in float32"]
    peak = 0.0
    if not args.check:
        peak = run(build("--package=feedbacknets-benches", "--no-default-features", "--bin=peak"))[0][
            "gflops"
        ]
        print(f"The arithmetic peak is {peak:.0f} GFLOP/s.\n")
        header = ["feedbacknets", *MODES, "ratio", "of the peak", "our MB", "PyTorch's MB"]
    print("| " + " | ".join(["workload", *header]) + " |\n|---" + "|--:" * len(header) + "|")
    for path in args.files:
        with tempfile.TemporaryDirectory() as name:
            cells = (
                check(program, path, Path(name))
                if args.check
                else compare(program, path, Path(name), peak, args)
            )
        print("| " + " | ".join([f"`{path.stem}`", *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
