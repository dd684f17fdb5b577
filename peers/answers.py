"""Prints a Markdown table of the time for a published network's answers, against the engines that people serve with.

Needs the optimised wheel, `pip install timm onnx onnxscript onnxruntime openvino`, and a machine that does nothing else meanwhile.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import openvino
import timm
import torch
from workloads import spread

import feedbacknets as fb

Engine = Callable[[], Any]


def peers(name: str, pictures: Any) -> list[Engine]:
    """ONNX Runtime and OpenVINO, both in `f32`."""
    with tempfile.TemporaryDirectory() as folder:
        file, network = Path(folder) / "network.onnx", timm.create_model(name, pretrained=True).eval()
        torch.onnx.export(network, (torch.tensor(pictures),), file, input_names=["pictures"], verbose=False)
        settings = onnxruntime.SessionOptions()
        # Its idle threads would otherwise take a core from whoever is timed next.
        settings.add_session_config_entry("session.force_spinning_stop", "1")
        runtime = onnxruntime.InferenceSession(file, settings)
        compiled = openvino.compile_model(file, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})
    return [lambda: runtime.run(None, {"pictures": pictures})[0], lambda: compiled(pictures)[0]]


def milliseconds(engine: Engine, seconds: float) -> float:
    time.sleep(0.2)
    marks = [time.perf_counter()]
    while len(marks) < 4 or marks[-1] - marks[0] < seconds:
        engine()
        marks.append(time.perf_counter())
    return 1e3 * float(np.median(np.diff(marks)))


def compare(name: str, batch: int, args: argparse.Namespace) -> list[str]:
    pictures = np.random.default_rng(0).standard_normal((batch, 3, 224, 224), np.float32)
    model = fb.Model(f"hf:timm/{name}")
    engines = [lambda: model(pictures)[:, 0], *peers(name, pictures)]
    for engine in engines[1:]:
        np.testing.assert_allclose(engines[0](), engine(), atol=2e-3)
    rounds = [[milliseconds(engine, args.seconds) for engine in engines] for _ in range(args.rounds)]
    times = [f"{statistics.median(own):.1f}" for own in zip(*rounds, strict=True)]
    return [*times, spread([min(others) / own for own, *others in rounds], 2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["resnet18.a1_in1k", "resnet50.a1_in1k"], help="of timm")
    parser.add_argument("--seconds", type=float, default=1, help="to measure each for, in each round")
    parser.add_argument("--rounds", type=int, default=3, help="of which the median counts")
    args = parser.parse_args()
    print("| Model | Batch | feedbacknets | ONNX Runtime | OpenVINO | Ratio |\n|---" + "|--:" * 5 + "|")
    for name in args.models:
        for batch in (1, 16):
            print(
                "| " + " | ".join([f"`{name}`", str(batch), *compare(name, batch, args)]) + " |", flush=True
            )


if __name__ == "__main__":
    main()
