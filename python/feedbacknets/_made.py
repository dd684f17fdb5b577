"""Data that is made when its batch is due: by a PyTorch `Dataset`, or by a function."""

import inspect
import random
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._native import Tensor
from ._pictures import pictures_in, plain

Arrays = dict[str, NDArray[Any]]

USUAL_BATCH = 64
BATCHES_IN_EPOCH = 100
# A function's classes are those of so many samples.
PROBED = 2000
_NAMES = {"x": "inputs", "image": "inputs", "y": "targets", "label": "targets", "labels": "targets"}


def is_dataset(data: Any) -> bool:
    is_plain = isinstance(data, Mapping | list | tuple | str | bytes | range) or hasattr(data, "__array__")
    return not is_plain and hasattr(data, "__getitem__") and hasattr(data, "__len__")


class Made:
    """One part of such data. `make` gives the samples at some positions, and draws from a seed."""

    def __init__(self, make: Callable[[Sequence[int], int], Arrays], count: int, size: int = 1) -> None:
        if count == 0:
            raise ValueError("the data has no samples")
        self._make, self.count, self.size, self.classes = make, count, size, 0
        targets = self.draw(range(size), 0).get("targets")
        is_whole = targets is not None and targets.dtype.kind in "biu"
        self.task = "unlabelled" if targets is None else "classification" if is_whole else "regression"

    def draw(self, indices: Sequence[int], seed: int) -> Arrays:
        with _seeded(seed):
            made: Arrays = _native.with_seed(seed, lambda: self._make(indices, seed))
        return made

    def batch(self, indices: Sequence[int], seed: int) -> list[tuple[str, Tensor]]:
        return [(name, _as_tensor(own)) for name, own in self.draw(indices, seed).items()]

    def sample(self, index: int) -> list[tuple[str, Tensor]]:
        return [(name, own[0]) for name, own in self.batch([index] * self.size, index)]

    def count_classes(self, samples: int, ignored: Any) -> None:
        """Takes the classes to be those up to the largest among the first so many `samples`."""
        for start in range(0, samples, step := max(self.size, USUAL_BATCH if self.size == 1 else 1)):
            targets = self.draw(range(start, min(start + step, samples)), start)["targets"]
            self.classes = max(self.classes, int(targets.max(where=targets != ignored, initial=0)) + 1)


def of_dataset(dataset: Any, settings: Mapping[str, Any]) -> Made:
    def make(indices: Sequence[int], _: int) -> Arrays:
        samples = [_named(dataset[index]) for index in indices]
        for index, own in zip(indices, samples, strict=True):
            if not np.isfinite(own["inputs"]).all():
                raise ValueError(f"sample {index}, counting from 0, holds NaN or infinity")
            if _shapes(own) != _shapes(samples[0]):
                raise ValueError(
                    f"sample {index} has {_shapes(own)}, and sample {indices[0]} {_shapes(samples[0])}"
                )
        return {name: np.stack([own[name] for own in samples]) for name in samples[0]}

    made = Made(make, len(dataset))
    if settings.get("task", made.task) == "classification":
        if isinstance(names := getattr(dataset, "classes", None), Sequence):
            made.classes = len(names)
        else:
            made.count_classes(made.count, settings.get("ignore_value"))
    return made


def of_function(function: Callable[..., Any], settings: Mapping[str, Any]) -> dict[str, Made]:
    """The parts for training, validation and testing."""
    ordered = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = inspect.signature(function).parameters.values()
    taken = sum(own.kind in ordered and own.default is own.empty for own in parameters)
    if taken > 2 or inspect.isgeneratorfunction(function):
        raise TypeError(
            "a function that makes data takes (rng, size), (rng) or nothing, and returns one batch"
        )

    def call(rng: np.random.Generator, size: int) -> Arrays:
        batch = _named(function(*[rng, size][:taken]))
        if len({own.shape[:1] for own in batch.values()}) > 1 or batch["inputs"].shape[:1] in ((), (0,)):
            raise ValueError(
                f"all arrays of a batch must have its samples along their first axis: {_shapes(batch)}"
            )
        return batch

    def part(number: int, count: int) -> Made:
        def make(indices: Sequence[int], seed: int) -> Arrays:
            rng, batches = np.random.default_rng([seed, number]), list[Arrays]()
            with _seeded(own := int(rng.integers(2**62))):
                while sum(len(batch["inputs"]) for batch in batches) < len(indices):
                    batches.append(_native.with_seed(own + len(batches), lambda: call(rng, len(indices))))
            return {
                name: np.concatenate([own[name] for own in batches])[: len(indices)] for name in batches[0]
            }

        return Made(make, -(-count // size) * size, size)

    with _seeded(0):
        size = settings.get("batch") or len(call(np.random.default_rng(0), USUAL_BATCH)["inputs"])
    count = settings.get("limit") or BATCHES_IN_EPOCH * size
    parts = {
        "train": part(0, count),
        "val": part(1, max(int(count * (settings.get("val_fraction") or 0.1)), 1)),
        "test": part(2, max(count // 10, 1)),
    }
    if settings.get("task", parts["train"].task) == "classification":
        parts["train"].count_classes(PROBED, settings.get("ignore_value"))
    return parts


def _named(made: Any) -> Arrays:
    if isinstance(made, tuple | list) and len(made) not in (1, 2):
        raise TypeError(f"expected (inputs, targets) or a dict that names each part, not {len(made)} parts")
    if not isinstance(made, Mapping):
        made = dict(
            zip(["inputs", "targets"], made if isinstance(made, tuple | list) else [made], strict=False)
        )
    named = {_NAMES.get(name, name): _as_array(own, name) for name, own in made.items()}
    if "inputs" not in named or len(named) < len(made):
        raise ValueError(f'the data must have one part called "inputs" or "x", and has {list(made)}')
    if named["inputs"].dtype == np.uint8:
        named["inputs"] = named["inputs"] / np.float32(255)
    return named


def _as_array(value: Any, name: str) -> NDArray[Any]:
    if hasattr(value, "getbands") and pictures_in(value):
        levels = np.atleast_3d(plain(value)).transpose(2, 0, 1)
        return np.asarray(levels / np.float32(np.iinfo(levels.dtype).max))
    array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be numbers, not {type(value).__name__}")
    return array


def _as_tensor(array: NDArray[Any]) -> Tensor:
    dtype = {"b": "bool", "f": "float32"}.get(array.dtype.kind, "int64")
    return Tensor._of(np.ascontiguousarray(array, np.float32), dtype)


def _shapes(arrays: Arrays) -> dict[str, tuple[int, ...]]:
    return {name: own.shape for name, own in arrays.items()}


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Lends the global generators of Python, NumPy and PyTorch a seed, so that random transforms resume exactly."""
    torch = getattr(sys.modules.get("torch"), "default_generator", None)
    before: Any = random.getstate(), np.random.get_state(), torch and torch.get_state()
    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch:
        torch.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
        if torch:
            torch.set_state(before[2])
