"""From what people have to the arrays that the library takes."""

import inspect
import os
import re
from collections.abc import Callable, Mapping, Sized
from types import MappingProxyType
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._frames import Table, as_table, is_frame
from ._made import Made, is_dataset, of_dataset, of_function
from ._native import Tensor
from ._padding import AXIS, padded_arrays
from ._pictures import pictures_in, plain
from ._sequence import SEQUENCE, TimeCourse
from ._trials import Task

PathLike: TypeAlias = str | os.PathLike[str]
Floats: TypeAlias = NDArray[np.float32]
Named: TypeAlias = dict[str, NDArray[Any] | Table | Made | int | list[Any]]
Data: TypeAlias = PathLike | ArrayLike | tuple[Any, ...] | Mapping[str, Any] | Callable[..., Any] | Sized
_ROLES = {2: ["train", "test"], 3: ["train", "val", "test"]}


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def as_array(value: Any, name: str, *, keep_bytes: bool = True) -> NDArray[Any]:
    """`value` as contiguous `float32`, or `uint8` if it is that. Such an array is not copied."""
    if isinstance(value, Tensor):
        value = value.numpy()
    if hasattr(value, "detach"):
        if value.device.type != "cpu":
            raise TypeError(f"{name} is on {value.device}; move it with .cpu()")
        # NumPy has no bfloat16.
        value = (value.float() if value.is_floating_point() else value).detach().numpy()
    if isinstance(value, np.ma.MaskedArray) and np.any(value.mask):
        raise ValueError(f"{name} has masked values; fill them in or leave their samples out")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is no array with one shape for all samples") from error
    if array.dtype.kind not in "biuf":
        what = type(value).__name__ if array.ndim == 0 else array.dtype
        hint = "; np.unique(..., return_inverse=True) numbers names" if array.dtype.kind in "US" else ""
        raise TypeError(f"{name} must be an array of real numbers, not of {what}{hint}")
    return np.require(array, np.uint8 if keep_bytes and array.dtype == np.uint8 else np.float32, ["C", "A"])


def as_inputs(value: Any, name: str) -> NDArray[Any] | Table:
    """`value` as a table if it is one, or else as an array, in which a picture has its colours."""
    if is_frame(value):
        return as_table(value)
    if hasattr(value, "columns") and hasattr(value, "dtypes"):
        value = value[sorted(value.columns)]
    if pictures := pictures_in(value):
        levels = [np.asarray(plain(own)) for own in pictures]
        if any(own.dtype.itemsize == 2 for own in levels):
            levels = [own / np.float32(np.iinfo(own.dtype).max) for own in levels]
        value = levels if isinstance(value, list | tuple) else levels[0]
    return as_array(value, name)


def as_floats(value: Any, name: str) -> Floats:
    return as_array(value, name, keep_bytes=False)


def is_array(value: object) -> bool:
    return hasattr(value, "__array__") and not isinstance(value, np.generic)


def as_data(data: Data, settings: Mapping[str, Any] = MappingProxyType({})) -> PathLike | Named:
    """A path as it is, and arrays under the names that they would have in an npz file.

    The `settings` of a run say how many samples a function is to make, and what their targets are.
    """
    if is_path(data):
        return data
    if hasattr(data, "dataset") and hasattr(data, "batch_size"):
        raise TypeError("give the DataLoader's `dataset`, and `batch=`; a run does its own batching")
    if Task.is_one(data) or callable(data) and not is_dataset(data):
        return dict(of_function(data, settings))
    if inspect.isgenerator(data):
        raise TypeError(f"a run cannot resume in a generator; give its function, as in data={data.__name__}")
    if hasattr(data, "__next__") or any(own.__name__ == "IterableDataset" for own in type(data).__mro__):
        raise TypeError(
            "a run cannot resume in a stream; give a Dataset with a length, or a function that makes a batch"
        )
    if is_dataset(data):
        data = {"data": data}
    elif isinstance(data, tuple | list) and len(data) in _ROLES and all(map(is_dataset, data)):
        data = dict(zip(_ROLES[len(data)], data, strict=True))
    if isinstance(data, Mapping) and data and all(map(is_dataset, data.values())):
        return {name: of_dataset(own, settings) for name, own in data.items()}
    if isinstance(data, TimeCourse):
        data = {"x": data}
    if isinstance(data, Mapping):
        has_sequence = any(isinstance(own, TimeCourse) for own in data.values())
        return _in_sequence(dict(data), settings) if has_sequence else _named(dict(data))
    if not isinstance(data, tuple | list):
        return {"x": as_inputs(data, "the data")}
    if len(data) in (2, 3) and all(_is_pair(part) for part in data):
        parts = zip(_ROLES[len(data)], data, strict=True)
        return as_data(
            {f"{kind}_{role}": pair[at] for role, pair in parts for at, kind in enumerate("xy")}, settings
        )
    if len(data) != 2:
        raise TypeError("the data must be a path, (x, y), ((x_train, y_train), (x_test, y_test)) or a dict")
    return as_data({"x": data[0], "y": data[1]}, settings)


def _in_sequence(data: dict[str, Any], settings: Mapping[str, Any]) -> Named:
    courses = {name: own for name, own in data.items() if isinstance(own, TimeCourse) or _is_of_inputs(name)}
    if not all(isinstance(own, TimeCourse) and _is_of_inputs(name) for name, own in courses.items()):
        raise TypeError("if the inputs of one part are a sequence, those of all must be, and nothing else")
    courses = {
        name: own._mapped(lambda x: as_array(x, "a stimulus"))._for_all() for name, own in courses.items()
    }
    first = next(iter(courses.values()))
    if any(own._phases != first._phases for own in courses.values()):
        raise ValueError("the sequences of all parts must have the same steps")
    if not all(own._is_uniform() for own in courses.values()):
        raise ValueError("the stimuli of a sequence must have one shape, and be all bytes or all floats")
    if settings.get("frames"):
        if settings.get("standardise") and any(at is None for at, _, _ in first._phases):
            raise ValueError("with `frames`, a number in a sequence cannot be standardised; give an array")
        return _named(data | {name: own._film() for name, own in courses.items()})
    each = [
        _named(data | {name: own._stimuli[at] for name, own in courses.items()})
        for at in range(len(first._stimuli))
    ]
    return each[0] | {SEQUENCE: [first._phases, each[1:]]}


def _is_of_inputs(name: str) -> bool:
    return bool(re.match("(x|inputs?)($|_)", name.lower()))


def _named(data: dict[str, Any]) -> Named:
    """A table under the name of some inputs takes their targets in."""
    inputs = [name for name in data if _is_of_inputs(name)]
    data = padded_arrays(data, {name: "_".join(["lengths", *_part(name)]) for name in inputs})
    padding: Named = {AXIS: data.pop(AXIS)} if AXIS in data else {}
    tables: Named = {}
    for name in [name for name, own in data.items() if is_frame(own) and not is_of_targets(name)]:
        part = _part(name)
        apart = [own for own in data if is_of_targets(own) and _part(own) == part]
        tables[name] = as_table(data.pop(name), data.pop(apart[0]) if apart else None)
    rest = {name: (as_array if is_of_targets(name) else as_inputs)(own, name) for name, own in data.items()}
    arrays = [name for name in rest if re.match("x($|_)", name.lower())]
    if tables and arrays:
        raise TypeError(f"{next(iter(tables))} is a table and {arrays[0]} an array; give all parts alike")
    return tables | rest | padding


def is_of_targets(name: str) -> bool:
    return bool(re.search(r"(^|_)(y($|_|train|val|test)|labels?|targets?)", name.lower()))


def _part(name: str) -> list[str]:
    return re.findall("train|val|test", name.lower())


def _is_pair(part: object) -> TypeGuard[tuple[Any, Any]]:
    return isinstance(part, tuple | list) and len(part) == 2 and all(_has_samples(own) for own in part)


def _has_samples(value: Any) -> bool:
    return (
        len(value.shape) > 0
        if hasattr(value, "shape")
        else isinstance(value, list | tuple | range | TimeCourse)
    )


def given_arrays(data: Any) -> dict[str, Any]:
    """The arrays of `data` by name, with the types that they have there."""
    if isinstance(data, tuple | list) and len(data) in (2, 3):
        data = dict(zip("xy", data[0] if all(map(_is_pair, data)) else data, strict=False))
    return (
        {name: own for name, own in data.items() if hasattr(own, "dtype")}
        if isinstance(data, Mapping)
        else {}
    )
