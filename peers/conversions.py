"""Converts the smallest member of each family of torchvision and timm, with random weights, and lists those that fail.

Needs the optimised wheel and `pip install timm torchvision`. A conversion checks its own answers.
"""

import argparse
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import timm
import torch
import torchvision

import feedbacknets as fb

# Each member of a family, by its name.
Family = dict[str, Callable[[], Any]]


def of_torchvision() -> dict[str, Family]:
    families = defaultdict[str, Family](dict)
    for name in torchvision.models.list_models(torchvision.models):
        build = torchvision.models.get_model_builder(name)
        families[build.__module__.split(".")[-1]][name] = build
    return families


def of_timm() -> dict[str, Family]:
    members = {family: timm.list_models(module=family) for family in sorted(timm.list_modules())}
    return {
        family: {name: partial(timm.create_model, name) for name in names}
        for family, names in members.items()
        if names
    }


def smallest(family: Family) -> str:
    """By its parameters, among the few whose names promise least."""
    hints = ["atto", "femto", "pico", "xx", "nano", "tiny", "mini", "0", "small", "_t", "_s", "1", "base"]

    def promise(name: str) -> tuple[bool, int, int]:
        rank = next((at for at, hint in enumerate(hints) if hint in name), len(hints))
        return name.startswith("test_"), rank, len(name)

    def size(name: str) -> float:
        try:
            with torch.device("meta"):
                return sum(own.numel() for own in family[name]().parameters())
        except (RuntimeError, NotImplementedError):
            return float("inf")

    return min(sorted(family, key=promise)[:4], key=size)


def problem(name: str, module: Any) -> str | None:
    # Much starts at zero, which would hide whatever comes before it.
    for own in module.parameters():
        own.data += 0 if own.any() else 0.05 * torch.randn_like(own)
    usual = (3, 299, 299) if name == "inception_v3" else (3, 224, 224)
    shape = getattr(module, "pretrained_cfg", {}).get("input_size", usual)
    try:
        model = fb.from_torch(module, torch.randn(2, *shape))
        weights = module.state_dict()
        weights.clear()  # It keeps the versions of the modules, which MNASNet asks for.
        weights.update({key: torch.from_numpy(own) for key, own in model.state_dict().items()})
        weights.update(
            {key: own for key, own in module.named_buffers() if key.endswith("num_batches_tracked")}
        )
        module.load_state_dict(weights)
    except (ValueError, RuntimeError, TypeError) as error:
        return " ".join(str(error).split())[:300]
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="that `library/family` must have")
    pattern = parser.parse_args().pattern
    warnings.simplefilter("ignore")
    for library, families in {"torchvision": of_torchvision(), "timm": of_timm()}.items():
        results = []
        for family in (own for own in families if re.search(pattern, f"{library}/{own}")):
            torch.manual_seed(0)
            name, start = smallest(families[family]), time.perf_counter()
            results.append(problem(name, families[family][name]()))
            print(
                f"{library}/{family}: {name}, {time.perf_counter() - start:.0f} s: {results[-1] or 'converts'}",
                flush=True,
            )
        print(f"{results.count(None)} of {len(results)} families of {library} convert", flush=True)


if __name__ == "__main__":
    main()
