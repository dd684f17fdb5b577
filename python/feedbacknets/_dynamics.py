"""The fixed points of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _native
from ._model import Model
from ._native import Tensor
from ._results import FixedPoint, FixedPoints, Recording
from ._settings import whole
from ._showing import STEP, prepared
from ._state import State, as_state
from ._tensor import tensor


def fixed_points(
    model: Model,
    x: Any,
    starts: Mapping[str, Any] | None = None,
    *,
    tolerance: float = 1e-5,
    merge: float = 0.01,
    iterations: int = 2000,
    leading: int | None = None,
) -> FixedPoints:
    """The states that a step with the input `x` leaves as they are, stable or not. `x` has no axis of samples.

    It searches from each sample of the state `starts`, from each sample and step of a recording, or
    else from 64 states around the first. A point's speed must be at most `tolerance` times its size,
    so a larger one gives slow points too. Points that are within `merge` times their size count as one.

    `leading` keeps only so many eigenvalues. A state of more than 1024 values gets no Jacobian, and
    6 eigenvalues unless you ask for others.
    """
    if not isinstance(model, Model):
        raise TypeError(f"expected a model, not {type(model).__name__}")
    one = x[None] if isinstance(x, Tensor) else np.asarray(x)[None].reshape(1, *np.shape(x) or (1,))
    model._build_by(one, False)
    native = model._native
    if len(np.shape(x)) > len(frame := native.frame()[0]):
        raise ValueError(
            f"x is one input of shape {frame}, without an axis of samples, not {list(np.shape(x))}"
        )
    given = tensor(one if isinstance(x, Tensor) else prepared(native, one, STEP, model.preprocess), "float32")
    rows = [(name, tensor(own, "float32")) for name, own in as_state(starts).items()]
    if isinstance(starts, Recording):
        rows = [(name, own.flatten(0, 1)) for name, own in rows]
    count = None if leading is None else whole("leading", leading)
    settings = tolerance, merge, whole("iterations", iterations, least=0), count
    points = FixedPoints()
    found = _native.fixed_points(native, (given, not isinstance(x, Tensor)), rows, settings)
    for parts, output, speed, reached, jacobian, pairs in found:
        state, values = (
            State({name: own.numpy() for name, own in parts}),
            np.array([complex(*own) for own in pairs]),
        )
        points.append(
            FixedPoint(state, output, speed, reached, jacobian, values, int((abs(values) >= 1).sum()))
        )
    return points
