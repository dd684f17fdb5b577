"""Running a model from a state, on a film, or on tensors that a gradient sees through."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from . import _native
from ._arrays import Floats, as_array
from ._native import Tensor
from ._sequence import TimeCourse
from ._state import State, as_state
from ._tensor import tensor

STEP, FILM = "step", "film"


def course(native: _native.Model, frames: bool | None, time: Mapping[str, Any]) -> str | int | None:
    """What a batch stands for in time, unless that is what it did in training."""
    steps_in_film = native.frame()[1]
    if frames is None or bool(frames) == (steps_in_film is not None):
        return None
    if idle := [key for key, own in time.items() if own is not None and (frames or key != "timesteps")]:
        raise TypeError(f"`{idle[0]}` does not go with frames={frames}")
    return FILM if frames else time.get("timesteps") or steps_in_film


def prepared(
    native: _native.Model, x: Any, shown: str | int | None, preprocess: Callable[[Any], Floats]
) -> Floats:
    """`x` as floats. `preprocess` does that for whole samples, as training had them."""
    frame, steps_in_film = native.frame()
    is_film = shown == FILM or shown is None and steps_in_film is not None
    if isinstance(x, np.ndarray) and x.dtype.kind == "f" and list(x.shape[1 + is_film :]) == frame:
        if not np.isfinite(x).all():
            raise ValueError("x holds NaN or infinity")
        return as_array(x, "x")
    if shown is None or not is_film and steps_in_film is None:
        return preprocess(x)
    given = as_array(x, "x")
    if given.ndim < 2 + is_film or given.size == 0:
        raise ValueError(f"expected [samples, {'timesteps, ' * is_film}...], not {list(given.shape)}")
    if is_film:
        each = preprocess(given.reshape(-1, *given.shape[2:]))
        return each.reshape(*given.shape[:2], *each.shape[1:])
    # The frames are put side by side as films, and the last of those is filled up.
    films = np.resize(given, (-(-len(given) // (steps_in_film or 1)), steps_in_film or 1, *given.shape[1:]))
    each = preprocess(films)
    return each.reshape(-1, *[1] * (len(frame) + 2 - each.ndim), *each.shape[2:])[: len(given)]


def show(
    native: _native.Model,
    x: Tensor | Floats | TimeCourse,
    shown: str | int | None,
    layers: Sequence[str],
    state: Mapping[str, Any] | None,
    lengths: list[int] | None,
    training: bool,
    number: Callable[[list[Tensor]], Tensor] | None = None,
) -> tuple[list[Tensor], State]:
    """The output and the activity of `layers`, and the state after a step. An array is in the units of the data.

    With a function that makes a `number` of those, it gives the gradients of that by the layers.
    """
    start, stimuli = as_state(state), x._stimuli if isinstance(x, TimeCourse) else [x]
    given = [(name, tensor(value, "float32")) for name, value in start.items()], start.timestep
    first, *later = (tensor(own, "float32") for own in stimuli)
    steps = (x._phases, later) if isinstance(x, TimeCourse) else shown
    is_array = not isinstance(stimuli[0], Tensor)
    outputs, parts = native.show(first, steps, layers, given, lengths, training, is_array, number)
    return outputs, State(dict(parts), start.timestep + 1)


def suited(native: _native.Model, x: TimeCourse, preprocess: Callable[[Any], Floats]) -> Any:
    """The sequence `x` with stimuli that are all of one kind and number. For a model of frames it becomes a film."""
    (frame, steps_in_film), has_tensors = native.frame(), any(isinstance(own, Tensor) for own in x._stimuli)

    def ready(own: Any) -> Any:
        if isinstance(own, Tensor):
            return own
        floats = prepared(native, own, STEP, preprocess)
        return standardised(native, floats) if has_tensors else floats

    def raw(value: float) -> Any:
        zero, one = (standardised(native, np.full([1, *frame], own)).numpy() for own in (0, 1))
        return (value - zero) / (one - zero)

    if steps_in_film is not None:
        return x._mapped(ready)._film(float if has_tensors else raw)
    return x._mapped(ready)._for_all()


def standardised(native: _native.Model, x: Any) -> Tensor:
    scaled = native.standardised(own := tensor(x, "float32"))
    return own if scaled is None else scaled
