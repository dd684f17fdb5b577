"""Stimuli that follow each other in time."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import ops
from ._native import Tensor
from ._settings import MAX_STEPS, whole

Phase: TypeAlias = tuple[int | None, float, int]
"""The number of a stimulus or else the value that fills the input, and the steps."""

SEQUENCE = "<sequence>"
"""The key under which named arrays have the phases, and the same arrays with each later stimulus."""


class TimeCourse:
    """What `sequence` gives. It holds each stimulus once, however long that is shown."""

    def __init__(self, stimuli: Sequence[Any], phases: Sequence[Phase]) -> None:
        self._stimuli, self._phases = list(stimuli), list(phases)

    @property
    def steps(self) -> int:
        """The steps of all its parts."""
        return sum(steps for _, _, steps in self._phases)

    def __repr__(self) -> str:
        names = [fill if at is None else f"stimulus {at}" for at, fill, _ in self._phases]
        parts = (f"({name}, {steps})" for name, (_, _, steps) in zip(names, self._phases, strict=True))
        return f"sequence({', '.join(parts)})"

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.asarray(self._film(), dtype)

    def _mapped(self, change: Callable[[Any], Any]) -> "TimeCourse":
        return TimeCourse([change(own) for own in self._stimuli], self._phases)

    def _is_uniform(self) -> bool:
        """Whether its stimuli are arrays that are all read in the same way."""
        kinds = {
            (tuple(own.shape[1:]), str(own.dtype).endswith("uint8")) if hasattr(own, "dtype") else None
            for own in self._stimuli
        }
        return len(kinds) == 1 and None not in kinds

    def _for_all(self) -> "TimeCourse":
        """With a stimulus of one sample repeated for as many as the others have."""
        counts = {own.shape[0] if own.shape else 0 for own in self._stimuli}
        if len(counts - {1}) > 1 or 0 in counts:
            shapes = [list(own.shape) for own in self._stimuli]
            raise ValueError(f"each stimulus of a sequence needs the same samples, or just one: {shapes}")

        def repeated(own: Any) -> Any:
            spread = ops.broadcast_to if isinstance(own, Tensor) else np.broadcast_to
            return own if own.shape[0] == max(counts) else spread(own, (max(counts), *own.shape[1:]))

        return self._mapped(repeated)

    def _film(self, raw: Callable[[float], Any] = float) -> Any:
        """All steps as `[samples, timesteps, ...]`. `raw` gives what stands for a number there."""
        is_tensor = isinstance(self._stimuli[0], Tensor)
        own = (self if is_tensor else self._mapped(_as_floats))._for_all()
        stack, zeros = (ops.stack, ops.zeros_like) if is_tensor else (np.stack, np.zeros_like)
        frames = [
            zeros(own._stimuli[0]) + raw(fill) if at is None else own._stimuli[at]
            for at, fill, _ in own._phases
        ]
        return stack(
            [x for x, (_, _, steps) in zip(frames, own._phases, strict=True) for _ in range(steps)], 1
        )


def _as_floats(stimulus: Any) -> NDArray[np.float32]:
    array = np.asarray(stimulus)
    return array / np.float32(255) if array.dtype == np.uint8 else array.astype(np.float32)


def sequence(*parts: tuple[Any, int]) -> TimeCourse:
    """Shows each part for its number of steps: `sequence((pictures, 2), (0, 1), (masks, 3))`.

    A part is anything that a model takes, with the same samples as the others or with one for all.
    A number fills the prepared input. Give the result in place of `x` to a call, `record`, `decide`,
    `gradient`, `evaluate` or `train`. Each step then has an output, with or without feedback.
    """
    stimuli: list[Any] = []
    phases: list[Phase] = []
    for part in parts:
        if not isinstance(part, tuple | list) or len(part) != 2:
            raise TypeError("each part of a sequence is a pair, as in sequence((pictures, 2), (0, 1))")
        shown, steps = part[0], whole("the steps of a part", part[1], least=0, most=MAX_STEPS)
        if isinstance(shown, TimeCourse):
            raise TypeError("a sequence cannot hold another; list the parts of both")
        if isinstance(shown, Real) or getattr(shown, "shape", None) == ():
            if not math.isfinite(shown) or getattr(shown, "requires_grad", False):
                raise ValueError(f"a number in a sequence must be finite and constant, not {shown}")
            phases.append((None, float(shown), steps))
            continue
        if not any(own is shown for own in stimuli):
            stimuli.append(shown)
        phases.append(([own is shown for own in stimuli].index(True), 0.0, steps))
    if not stimuli:
        raise ValueError("a sequence needs at least one stimulus, which gives it its shape")
    course = TimeCourse(stimuli, phases)
    whole("the steps of a sequence", course.steps, most=MAX_STEPS)
    return course


def refuse_beside_sequence(settings: dict[str, Any], course: TimeCourse) -> None:
    """Refuses the `settings` of a call that would lay out other steps."""
    for name, value in settings.items():
        if not (
            value is None
            or name == "replay"
            or (name, value) in [("timesteps", course.steps), ("frames", True)]
        ):
            raise TypeError(f"a sequence has its own {course.steps} steps, so it takes no `{name}`")
