"""Compares feedbacknets with timm and transformers on a folder of JPEG files: the answers, and the time.

Needs `pip install timm transformers`, and a machine that does nothing else meanwhile.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import timm
import torch
import transformers
from PIL import Image
from torch import Tensor
from workloads import own_program, run, spread

MODELS = [
    "timm/resnet18.a1_in1k",
    "timm/resnet50.a1_in1k",
    "microsoft/resnet-50",
    "google/vit-base-patch16-224",
]
ROUNDS = 3
Prepare = Callable[[Image.Image], Tensor]


def load(name: str) -> tuple[Prepare, Callable[[Tensor], Tensor]]:
    """The preprocessing and the network, each as its own library has it."""
    if name.startswith("timm/"):
        model = (
            timm.create_model(f"hf-hub:{name}", pretrained=True).eval().to(memory_format=torch.channels_last)
        )
        return timm.data.create_transform(**timm.data.resolve_model_data_config(model)), model
    processor = transformers.AutoImageProcessor.from_pretrained(name, backend="pil")
    model = transformers.AutoModelForImageClassification.from_pretrained(name).eval()
    return lambda picture: processor(picture, return_tensors="pt").pixel_values[0], lambda x: model(x).logits


def answers(
    prepare: Prepare, model: Callable[[Tensor], Tensor], files: list[Path], batch: int
) -> tuple[Tensor, float]:
    """The logits and the seconds, without the time to start Python or to load the model."""
    start, logits = time.perf_counter(), []
    for first in range(0, len(files), batch):
        x = torch.stack([prepare(Image.open(path).convert("RGB")) for path in files[first : first + batch]])
        with torch.inference_mode():
            logits.append(model(x.contiguous(memory_format=torch.channels_last)))
    return torch.cat(logits), time.perf_counter() - start


def predict(program: str, name: str, files: list[Path], folder: Path) -> str:
    """A row of the table. Our time is that of the whole command."""
    run(program, "import", f"hf:{name}", "--json", "--out", folder / "m.ckpt")
    peer, ours, theirs = load(name), [], []
    batch = min((4, 16, 64), key=lambda batch: answers(*peer, files[:64], batch)[1])
    for _ in range(ROUNDS):
        start = time.perf_counter()
        lines = run(program, "predict", folder / "m.ckpt", "--json", "--device=cpu", *files)
        ours.append(time.perf_counter() - start)
        logits, seconds = answers(*peer, files, batch)
        theirs.append(seconds)
    own = torch.tensor([line["logits_by_timestep"][-1] for line in lines])
    same = (own.argmax(1) == logits.argmax(1)).sum()
    times = " | ".join(f"{1e3 * np.median(each) / len(files):.1f}" for each in (ours, theirs))
    ratio = spread([other / each for each, other in zip(ours, theirs, strict=True)])
    return f"| `{name}` | {same} of {len(files)} | {(own - logits).abs().max():.2f} | {times} | {ratio} |"


def train(program: str, files: list[Path], folder: Path) -> str:
    """The epochs of ResNet-18 from three copies of the files, with augmentation, and from an array of them."""
    files, labels = files * 3, np.arange(3 * len(files)) % 2
    for part, count in (("train", len(files)), ("test", 2)):
        for number, (path, label) in enumerate(zip(files[:count], labels, strict=False)):
            (folder / f"files/{part}/{label}").mkdir(parents=True, exist_ok=True)
            (folder / f"files/{part}/{label}/{number}.jpg").symlink_to(path.resolve())
    x = np.stack([np.asarray(Image.open(path).convert("RGB").resize((224, 224))) for path in files])
    np.savez(folder / "arrays.npz", x_train=x, y_train=labels, x_test=x[:2], y_test=labels[:2])
    sources = {"files": ["--set=augment={resized_crop=0.08,flip=true}"], "arrays.npz": []}
    settings = [f"--model=hf:{MODELS[0]}", "--epochs=1", "--batch=20", "--val-fraction=0", "--device=cpu"]
    seconds: dict[str, list[float]] = {name: [] for name in sources}
    for name, flags in [*sources.items()] * ROUNDS:
        places = [f"--data={folder / name}", f"--out={tempfile.mkdtemp(dir=folder)}"]
        lines = run(program, "train", "--json", *settings, *flags, *places)
        seconds[name] += [round(line["seconds"], 1) for line in lines if "seconds" in line]
    return json.dumps(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("--models", nargs="*", default=MODELS)
    parser.add_argument("--train", action="store_true", help="also time an epoch from files and from arrays")
    arguments = parser.parse_args()
    program = own_program()
    files = sorted(path for path in arguments.photos.rglob("*") if path.suffix.lower() in (".jpg", ".jpeg"))
    print(
        "| Model | Same answer | Largest difference of a logit | Our ms | Their ms | Ratio |\n|---|--:|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.models:
            print(predict(program, name, files, Path(folder)), flush=True)
        if arguments.train:
            print("seconds an epoch:", train(program, files, Path(folder)))


if __name__ == "__main__":
    main()
