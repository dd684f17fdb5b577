"""What experiments on a model give. Each is a plain dict, pair or list that can also plot itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _plots
from ._state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Recording(dict[str, Any]):
    """Activity or gradients by the name of their layer, each as `[samples, timesteps, ...]`.

    Its plots need matplotlib, and give the figure. `labels` have a class or a condition for each sample.
    """

    step_ms: float | None
    """The milliseconds of a step, if the model has them."""

    def __init__(self, layers: Mapping[str, Any], step_ms: float | None = None, first: int = 0) -> None:
        super().__init__(layers)
        self.step_ms, self._first = step_ms, first

    @property
    def times(self) -> NDArray[Any]:
        """When each step ends: in milliseconds if the model has them, and else in steps."""
        steps = self._first + 1 + np.arange(next(iter(self.values())).shape[1])
        return steps if self.step_ms is None else steps * self.step_ms

    def _layer(self, name: str | int | None) -> tuple[str, NDArray[Any]]:
        if name is None and len(self) == 1:
            name = next(iter(self))
        if str(name) not in self:
            raise ValueError(f"name one of the recorded layers: {', '.join(self)}")
        return str(name), np.asarray(self[str(name)])

    def plot(self, labels: ArrayLike | None = None) -> "Figure":
        """Each layer's mean activity over time: for each of the `labels`, or else beside that of some single channels."""
        layers = dict(map(self._layer, self))
        return _plots.activity(layers, self.times, _plots.time_name(self.step_ms), labels)

    def plot_rdms(self, layer: str | int | None = None, labels: ArrayLike | None = None) -> "Figure":
        """One minus the correlation of each two samples, at up to eight steps. The samples are sorted by any `labels`."""
        titles = [f"step {own}" if self.step_ms is None else f"{own:g} ms" for own in self.times]
        return _plots.dissimilarities(*self._layer(layer), titles, labels)

    def plot_trajectories(
        self, layer: str | int | None = None, labels: ArrayLike | None = None, *, components: int = 2
    ) -> "Figure":
        """Each sample's path through the first 2 or 3 principal `components`, up to a dot at its end."""
        name, activity = self._layer(layer)
        return _plots.trajectories(name, activity, labels, {}, components)


class Decisions(tuple[Any, Any]):
    """Each sample's output at the step where it stopped, and the steps that it took."""

    step_ms: float | None = None
    """The milliseconds of a step, if the model has them."""

    @property
    def times(self) -> NDArray[Any]:
        """Each sample's reaction time: in milliseconds if the model has them, and else in steps."""
        return np.asarray(self[1] if self.step_ms is None else self[1] * self.step_ms)

    def plot(self, difficulty: ArrayLike, labels: ArrayLike, *, name: str = "difficulty") -> "Figure":
        """Accuracy and reaction time against each sample's `difficulty`, with standard errors. It needs matplotlib.

        `labels` are the positions of the right outputs, or truth values that say which answers were right. `name` is that of the axis.
        """
        right, answers = np.asarray(labels), self[0].argmax(1)
        if right.dtype.kind not in "biu" or right.shape != answers.shape or answers.ndim != 1:
            raise ValueError(
                f"expected a whole number or a truth value for each of {len(answers)} answers as `labels`"
            )
        right = right if right.dtype.kind == "b" else answers == right
        unit = "steps" if self.step_ms is None else "ms"
        return _plots.performance(difficulty, name, right, self.times, f"reaction time, {unit}")


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A state that one step leaves as it is."""

    state: State = field(repr=False)
    """It has one sample, so `step` and `state=` take it."""
    output: NDArray[np.float32] = field(repr=False)
    """What the model gives there."""
    speed: float
    """How far one step moves the state."""
    starts: int
    """How many of the starts led here."""
    jacobian: NDArray[np.float32] | None = field(repr=False)
    """The derivative of each value of the next state by each of this one, with the parts in the order of `state`. A state of more than 1024 values has none."""
    eigenvalues: NDArray[np.complex128] = field(repr=False)
    """Those of the Jacobian, from the largest in size."""
    unstable_directions: int
    """How many of the `eigenvalues` do not lie inside the unit circle."""

    @property
    def is_stable(self) -> bool:
        """Whether all eigenvalues lie inside the unit circle."""
        return self.unstable_directions == 0


class FixedPoints(list[FixedPoint]):
    """What `fixed_points` gives. The stable ones come first."""

    def __init__(self, points: Iterable[FixedPoint] = ()) -> None:
        super().__init__(points)

    def plot(
        self,
        seen: Mapping[str, Any] | None = None,
        labels: ArrayLike | None = None,
        *,
        layer: str | None = None,
        components: int = 2,
    ) -> "Figure":
        """The points in the first 2 or 3 principal `components` of a part of the state. It needs matplotlib.

        With a recording `seen` of that part, the components are those of its trajectories, which are drawn too.
        """
        if not self:
            raise ValueError("there are no points to plot")
        names = [name for name in self[0].state if (seen is None or name in seen) and layer in (None, name)]
        if len(names) != 1:
            raise ValueError(
                f"name as `layer` one part of the state that any recording has too: {', '.join(self[0].state)}"
            )
        marks: dict[int, list[Any]] = {}
        for point in self:
            marks.setdefault(min(point.unstable_directions, 2), []).append(point.state[names[0]].ravel())
        activity = None if seen is None else np.asarray(seen[names[0]])
        return _plots.trajectories(names[0], activity, labels, marks, components)
