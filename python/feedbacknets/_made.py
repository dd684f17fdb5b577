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
from ._messages import warn
from ._native import Tensor
from ._padding import is_ragged
from ._pictures import pictures_in, plain
from ._trials import Arrays, Task, joined, taken

USUAL_BATCH = 64
BATCHES_IN_EPOCH = 100
# A function's classes are those of so many samples.
PROBED = 2000
_NAMES = {"x": "inputs", "image": "inputs", "y": "targets", "label": "targets", "labels": "targets"}


def is_dataset(data: Any) -> bool:
    is_plain = isinstance(data, Mapping | list | tuple | str | bytes | range) or hasattr(data, "__array__")
    return not is_plain and hasattr(data, "__getitem__") and hasattr(data, "__len__")


class Made:
    """One part of such data. `make` gives the samples at some positions, and draws from a seed. A function has a `size` of batch."""

    def __init__(
        self, make: Callable[[Sequence[int], int], Arrays], count: int, size: int | None = None
    ) -> None:
        if count == 0:
            raise ValueError("the data has no samples")
        self._may_vary, size = size is not None, size or 1
        self._make, self.count, self.size, self.classes = make, count, size, 0
        self._first = self.draw([0] * size, 0)
        self.settings: dict[str, Any] = {"batch": size} if size > 1 else {}
        targets = self._first.get("targets")
        is_whole = targets is not None and targets.dtype.kind in "biu"
        self.task = "unlabelled" if targets is None else "classification" if is_whole else "regression"

    def draw(self, indices: Sequence[int], seed: int) -> Arrays:
        with _seeded(seed):
            made: Arrays = _native.with_seed(seed, lambda: self._make(indices, seed))
        return made

    def batch(self, indices: Sequence[int], seed: int) -> list[tuple[str, Tensor]]:
        return [(name, _as_tensor(own)) for name, own in self.draw(indices, seed).items()]

    def sample(self, index: int) -> list[tuple[str, Tensor]]:
        """What a run knows its data by. Batches may differ in their steps, so all of these get the first's."""
        made = self.draw([index] * self.size, index)
        if self._may_vary and made["inputs"].shape[2:] == self._first["inputs"].shape[2:]:
            made = {name: np.resize(made.get(name, like), like.shape) for name, like in self._first.items()}
        return [(name, _as_tensor(own)[0]) for name, own in made.items()]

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


def of_function(source: Any, settings: Mapping[str, Any]) -> dict[str, Made]:
    """The parts for training, validation and testing. The `source` makes a batch, yields trials, or is a task."""
    task = Task(source) if Task.is_one(source) else None
    function: Callable[..., Any] = task.batch if task else source
    settings = (task.settings if task else {}) | dict(settings)
    ordered = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = inspect.signature(function).parameters.values()
    needed = sum(own.kind in ordered and own.default is own.empty for own in parameters)
    yields = inspect.isgeneratorfunction(function)
    if needed > 2 - yields:
        raise TypeError(
            "a function that makes a batch takes (rng, size), (rng) or nothing, and one that yields trials (rng) or nothing"
        )

    def call(rng: np.random.Generator, size: int) -> Arrays:
        if yields:
            return joined(taken(lambda: map(_as_batch, function(*[rng][:needed])), size))
        batch = _named(_padded(function(*[rng, size][:needed])))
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
            return {name: own[: len(indices)] for name, own in joined(batches).items()}

        return Made(make, -(-count // size) * size, size)

    with _seeded(0):
        size = settings.get("batch") or len(call(np.random.default_rng(0), USUAL_BATCH)["inputs"])
    count = settings.get("limit") or BATCHES_IN_EPOCH * size
    parts = {
        "train": part(0, count),
        "val": part(1, max(int(count * (settings.get("val_fraction") or 0.1)), 1)),
        "test": part(2, max(count // 10, 1)),
    }
    train = parts["train"]
    if yields and np.array_equal(train.draw(range(size), 1)["inputs"], train.draw(range(size), 2)["inputs"]):
        warn(
            "the generator is started anew for each batch, and yields the same trials each time; draw them from its `rng`"
        )
    if task:
        train.settings, train.classes = task.settings | train.settings, task.classes
    elif settings.get("task", train.task) == "classification":
        train.count_classes(PROBED, settings.get("ignore_value"))
    return parts


def _padded(batch: Any) -> Any:
    """`batch` as arrays, if it has lists of unequal trials."""
    is_dict = isinstance(batch, Mapping)
    parts = list(batch.values()) if is_dict else batch if isinstance(batch, tuple | list) else []
    if not any(map(is_ragged, parts)):
        return batch
    if len({len(own) for own in parts}) > 1:
        raise ValueError(f"the parts of a batch have {[len(own) for own in parts]} samples")
    trials = zip(*parts, strict=True)
    return joined([_as_batch(dict(zip(batch, own, strict=True)) if is_dict else own) for own in trials])


def _as_batch(trial: Any) -> Arrays:
    """A copy, since a generator may fill the same arrays again."""
    return {name: np.array(own[None]) for name, own in _named(trial).items()}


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
