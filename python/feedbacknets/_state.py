"""What a network remembers from one step to the next."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ._settings import whole


class State(dict[str, Any]):
    """The values of a model's splitters and cells by name, each with the samples along its first axis.

    A key that is no name picks samples: `state[:8]` is a state, and `state[is_done] = 0` resets some.

    As an attribute of an `fb.Layer`, an empty one declares a tensor that is zero at first and keeps its
    value into the next timestep. `shape` is that of one sample's part, where that cannot be worked out.
    """

    timestep: int
    """The steps that have led to it."""

    def __init__(
        self,
        values: Mapping[str, Any] | None = None,
        timestep: int | None = None,
        *,
        shape: Sequence[int] | None = None,
    ) -> None:
        super().__init__(values or {})
        if shape is not None:
            self.shape = [whole("shape", side) for side in np.ravel(shape)]
        self.timestep = whole(
            "timestep", getattr(values, "timestep", 0) if timestep is None else timestep, least=0
        )

    def map(self, change: Callable[[Any], Any]) -> "State":
        """A state at the same timestep, with `change` applied to each value."""
        return State({name: change(value) for name, value in self.items()}, self.timestep)

    def detach(self) -> "State":
        """The same values, through which no gradient flows."""
        return self.map(lambda value: value.detach() if hasattr(value, "detach") else value)

    def copy(self) -> "State":
        """Another state with these values."""
        return State(self)

    def __or__(self, other: Any) -> Any:
        return State(dict(self) | other, self.timestep)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if isinstance(key, str) else self.map(lambda own: own[_samples(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, str):
            return super().__setitem__(key, value)
        changed = self.map(lambda own: own.clone() if hasattr(own, "clone") else copy.copy(own))
        for name, own in changed.items():
            own[_samples(key)] = value[name] if isinstance(value, Mapping) else value
        return self.update(changed)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name!r}: {list(np.shape(value))}" for name, value in self.items())
        return f"State({{{shapes}}}, timestep={self.timestep})"


def _samples(key: Any) -> Any:
    """One sample keeps its axis."""
    return [key] if isinstance(key, int | np.integer) else key


def as_state(state: Mapping[str, Any] | None) -> State:
    if not (state is None or isinstance(state, Mapping)):
        raise TypeError(
            f"the state must be None or a dict, not {type(state).__name__}; the call is step(state, x)"
        )
    return State(state)


def is_counted(state: State) -> bool:
    """Whether its timestep, which anyone can set, needs no checking."""
    return type(state.timestep) is int and 0 <= state.timestep < 2**31


def following(before: State, parts: Iterable[tuple[str, Any]]) -> State:
    """The state with these `parts`, one step after another. It skips the checks of the constructor."""
    state = State.__new__(State)
    state.update(parts)
    state.timestep = before.timestep + 1
    return state
