"""What `Model.intervene` is given, as the library takes it."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from . import _native
from ._settings import described, whole
from ._tensor import tensor

_PATCH = """\
assert patch.ndim == x.ndim + 1, "an array is patched in as `record` gives it: [samples, timesteps, ...]"
assert patch.shape[1] == 1 or timestep < patch.shape[1], "the array that is patched in has too few timesteps"
y = patch[:, 0 if patch.shape[1] == 1 else timestep]
"""


def intervened(native: _native.Model, place: str, change: Any, steps: Any, seed: int) -> _native.Model:
    if steps is not None:
        each = steps if isinstance(steps, Iterable) else [steps]
        steps = sorted({whole("a step of an intervention", own, least=0) for own in each})
    patch = None
    if isinstance(change, Real):
        if not math.isfinite(change):
            raise ValueError(f"an activation cannot be set to {change}")
        change = {"type": "Formula", "text": f"y = full_like(x, {float(change)!r})"}
    elif hasattr(change, "__array__"):
        # As a parameter it escapes the limit on the arrays in a model's description.
        if not np.isfinite(patch := np.asarray(change, np.float32)).all():
            raise ValueError("the array that is patched in holds NaN or infinity")
        params = {"patch": {"shape": patch.shape, "init": 0, "trained": False}}
        change = {"type": "Formula", "text": _PATCH, "params": params}
    changed = native.with_link(
        described("Intervention", {"layer": change, "at": place, "steps": steps}), seed
    )
    if patch is None:
        return changed
    (name,) = dict(changed.places()).keys() - dict(native.places()).keys()
    return changed.with_tensors({name: tensor(patch)})
