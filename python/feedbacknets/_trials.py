"""Trials of unequal length: those that a generator yields, and those of NeuroGym."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Arrays: TypeAlias = dict[str, NDArray[Any]]


def joined(batches: Sequence[Arrays]) -> Arrays:
    """One batch of all. If their steps differ, whatever has a value for each step is padded, and it gets `lengths`."""
    if len({frozenset(own) - {"lengths"} for own in batches}) > 1:
        raise ValueError(f"all trials must have the same parts, and the first has {list(batches[0])}")
    steps = [own["inputs"].shape[1:2] for own in batches]
    if len(set(steps)) > 1 or any("lengths" in own for own in batches):
        batches = [
            {"lengths": np.full(len(own["inputs"]), sum(count))} | own
            for own, count in zip(batches, steps, strict=True)
        ]
    whole = {}
    for name in batches[0]:
        parts = [own[name] for own in batches]
        is_timed = [own.shape[1:2] for own in parts] == steps
        if len({own.shape[1 + is_timed :] for own in parts}) > 1:
            shapes = sorted({own.shape[1:] for own in parts})
            raise ValueError(
                f"the {name} of two trials are {shapes[0]} and {shapes[-1]}; only their steps may differ"
            )
        shape = sum(map(len, parts)), *max(own.shape[1:] for own in parts)
        whole[name], end = np.zeros(shape, np.result_type(*{own.dtype for own in parts})), 0
        for own in parts:
            whole[name][(slice(end, end := end + len(own)), *map(slice, own.shape[1:2]))] = own
    return whole


class Task:
    """A task of NeuroGym, or its `Dataset`, which strings trials together up to a length."""

    def __init__(self, given: Any) -> None:
        is_dataset = _is_dataset(given)
        self._task = given.env if is_dataset else given
        self._steps: int | None = given.seq_len if is_dataset else None
        self.settings = {"frames": True, "step_ms": self._task.unwrapped.dt}
        self.settings |= {"batch": given.batch_size} if is_dataset else {}
        self.classes = int(getattr(self._task.action_space, "n", 0))

    @staticmethod
    def is_one(data: Any) -> bool:
        task = data.env if _is_dataset(data) else data
        return hasattr(getattr(task, "unwrapped", None), "new_trial")

    def batch(self, rng: np.random.Generator, size: int) -> tuple[list[NDArray[Any]], list[NDArray[Any]]]:
        """The inputs and the targets of so many trials. The task is left as it was, so a run resumes exactly."""
        # A copy of the task would not do: its closures would still draw from the original.
        parts = _parts(self._task)
        before = [vars(own) for own in parts]
        for own, members in zip(parts, copy.deepcopy(before, {id(own): own for own in parts}), strict=True):
            own.__dict__ = members
        try:
            _member(self._task, "seed")(int(rng.integers(2**31)))
            inputs, targets = zip(*(self._row() for _ in range(size)), strict=True)
            return list(inputs), list(targets)
        finally:
            for own, members in zip(parts, before, strict=True):
                own.__dict__ = members

    def _row(self) -> list[NDArray[Any]]:
        row = [self._trial()]
        while sum(len(x) for x, _ in row) < (self._steps or 0):
            row.append(self._trial())
        return [np.concatenate(own)[: self._steps] for own in zip(*row, strict=True)]

    def _trial(self) -> tuple[NDArray[Any], NDArray[Any]]:
        _member(self._task, "new_trial")()
        if not getattr(own := self._task.unwrapped, "_has_gt", True):
            raise ValueError(
                f"{type(own).__name__} has no ground truth, so it cannot be learnt from examples"
            )
        targets = np.array(_member(self._task, "gt"), np.int64 if self.classes else np.float32)
        return np.array(_member(self._task, "ob"), np.float32), targets


def _is_dataset(data: Any) -> bool:
    return {"env", "seq_len"} <= getattr(data, "__dict__", {}).keys()


def _parts(task: Any) -> list[Any]:
    """A task with all that it wraps."""
    inner = [*vars(task).get("envs", []), *([task.env] if "env" in vars(task) else [])]
    return list({id(part): part for own in [[task], *map(_parts, inner)] for part in own}.values())


def _member(task: Any, name: str) -> Any:
    """The attribute of the outermost wrapper that has it. Gymnasium's own way to that warns."""
    while not (name in vars(task) or hasattr(type(task), name)) and "env" in vars(task):
        task = task.env
    return getattr(task, name)


def taken(trials: Callable[[], Iterator[Any]], count: int) -> list[Any]:
    """So many of what a generator function yields. It is started again if it ends."""
    some: list[Any] = []
    while len(some) < count:
        more = [own for _, own in zip(range(count - len(some)), trials(), strict=False)]
        if not more:
            raise ValueError("the generator has yielded no trial")
        some += more
    return some
