"""Sequences of unequal length."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

AXIS = "<padded axis>"
"""The key under which named arrays have the axis that their inputs were padded along."""


def is_ragged(value: Any) -> bool:
    """Whether it is a list of arrays that differ in the length of just one axis."""
    is_listed = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    if not is_listed or hasattr(value, "columns") or len(value) < 2:
        return False
    if not all(isinstance(own, list | tuple) or hasattr(own, "shape") for own in value):
        return False
    try:
        shapes = np.array([np.shape(own) for own in value])
    except ValueError:
        return False
    return bool(shapes.ndim == 2 and np.ptp(shapes, axis=0).astype(bool).sum() == 1) if shapes.size else False


def unequal_axis(samples: Any) -> int:
    return int(np.ptp([np.shape(own) for own in samples], axis=0).argmax())


def pad(samples: Any) -> tuple[NDArray[Any], list[int]]:
    """The `samples` with zeros after their ends, and their lengths."""
    arrays = [np.asarray(own.detach() if hasattr(own, "detach") else own) for own in samples]
    shapes = np.array([own.shape for own in arrays])
    axis = unequal_axis(arrays)
    if axis > 0 and shapes.shape[1] > 2:
        raise ValueError("samples of unequal size must differ in their first axis, or be signals")
    whole = np.zeros((len(arrays), *shapes.max(0)), np.result_type(*{own.dtype for own in arrays}))
    for row, own in zip(whole, arrays, strict=True):
        row[tuple(slice(size) for size in own.shape)] = own
    return whole, shapes[:, axis].tolist()


def _is_padded_here(x: Any) -> bool:
    # Photographs may differ in their height, and are resized.
    return is_ragged(x) and not (np.ndim(x[0]) == 3 and getattr(x[0], "dtype", None) == np.dtype(np.uint8))


def padded(x: Any, lengths: Any) -> tuple[Any, list[int] | None]:
    """`x` as one array if it is ragged, and the lengths of its samples if they are known."""
    if _is_padded_here(x):
        if lengths is not None:
            raise TypeError("a list of unequal arrays has its own lengths; leave `lengths` out")
        return pad(x)
    if lengths is None:
        return x, None
    given = np.asarray(lengths)
    if given.ndim != 1 or given.dtype.kind not in "iuf" or (given % 1).any() or (given < 1).any():
        raise ValueError("`lengths` must be a whole number from 1 for each sample")
    return x, given.astype(np.int64).tolist()


def with_lengths(data: Any, lengths: Any) -> Any:
    """`data` with these `lengths`, if there are any."""
    if lengths is None:
        return data
    if isinstance(data, tuple | list) and len(data) == 2 and np.ndim(lengths) == 1:
        return {"x": data[0], "y": data[1], "lengths": lengths}
    raise TypeError('`lengths` go with (x, y); other data has them under "lengths" or "lengths_train"')


def padded_arrays(data: Mapping[str, Any], inputs: Mapping[str, str]) -> dict[str, Any]:
    """`data` with its ragged lists padded. `inputs` has the name of each array of inputs, with that of its lengths."""
    arrays = {name: pad(own) for name, own in data.items() if _is_padded_here(own)}
    whole = dict(data) | {name: own for name, (own, _) in arrays.items()}
    for name, key in inputs.items():
        if name in arrays and key in data:
            raise TypeError(f"{name} is a list of unequal arrays, which has its own lengths; leave {key} out")
        if name in arrays:
            whole[key], axis = np.array(arrays[name][1]), unequal_axis(data[name])
            if whole.setdefault(AXIS, axis) != axis:
                raise ValueError(
                    f"the samples of {name} differ in another axis than those of the other parts"
                )
    known = [np.asarray(whole[key]).tolist() for key in inputs.values() if key in whole]
    for name, (_, lengths) in arrays.items():
        if lengths not in known:
            raise ValueError(f"{name} has other lengths than the inputs")
    return whole
