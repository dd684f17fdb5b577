"""Training one model, or every combination of some settings."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._arrays import Data, Named, PathLike, as_data, given_arrays, is_array, is_of_targets, is_path
from ._loading import is_converted
from ._made import Made, is_dataset
from ._messages import NotebookBar, is_in_notebook, quiet, warn
from ._model import Listed, Model, layers_of
from ._objective import Loss, lent
from ._padding import with_lengths
from ._ranks import rank
from ._sequence import SEQUENCE, TimeCourse
from ._settings import options, whole
from ._tensor import dtype_of


class Epoch(dict[str, Any]):
    """What a callback gets: one line of `metrics.jsonl`, with `epoch`, `loss`, `validation` and so on."""

    model: Model
    """The model at the end of that epoch."""


@dataclass(frozen=True)
class Run:
    """What `train` returns."""

    model: Model = field(repr=False)
    """The model of the best epoch, which is the one that `load(folder)` gives."""
    history: list[dict[str, Any]] = field(repr=False)
    """The results of each epoch, as in `metrics.jsonl`. Those from before a resume are among them."""
    test: dict[str, Any]
    """The results of `model` on the test part of the data."""
    folder: Path
    """Where the checkpoints are. The run itself can stand for this path."""

    _start: str = field(default_factory=os.getcwd, repr=False, compare=False)

    def __fspath__(self) -> str:
        return os.fspath(self.folder if os.getcwd() == self._start else self._start / self.folder)


@dataclass(frozen=True, repr=False)
class Table:
    """What `sweep` returns. It prints as the table of `feedbacknets sweep`."""

    measure: str
    """What the results are: `accuracy`, `rmse` or `loss`."""
    rows: list[dict[str, Any]]
    """For each combination, its `name`, the `results` of its seeds, their `mean` and its `interval`."""
    pairs: list[dict[str, Any]]
    """For two rows, their `names`, their `difference`, its `p_value` over seeds, and a test `by_seed`."""
    failed: dict[str, str]
    """The error of each run that failed."""
    unfinished: list[str]
    """The runs that are still to be trained."""
    left_out: list[str]
    """The finished runs in the folder that the lists no longer have."""
    folder: Path
    """Where the folders of the runs are."""
    _text: str

    def __repr__(self) -> str:
        return self._text


@dataclass
class _Setup:
    name: PathLike | None
    base: _native.Model | None
    arrays: Named | None
    objective: tuple[str, Loss] | None
    options: str
    assignments: list[str]
    out: PathLike | None
    resume: bool
    device: str
    threads: int | None


def _implied(data: Any, arrays: Named, has_objective: bool) -> dict[str, Any]:
    """The settings that follow from data in memory, unless they are given."""
    if isinstance(made := arrays.get("train"), Made):
        return made.settings
    implied: dict[str, Any] = {}
    if isinstance(course := arrays.get(SEQUENCE), list):
        implied["timesteps"] = TimeCourse([], course[0]).steps
    plain = {name: own for name, own in arrays.items() if isinstance(own, np.ndarray)}
    targets = [own for name, own in plain.items() if is_of_targets(name)]
    if has_objective and plain:
        given = (dtype_of(own).name for name, own in given_arrays(data).items() if is_of_targets(name))
        if not targets or "float32" in given or (targets[0] % 1).any():
            implied["task"] = "regression" if targets else "unlabelled"
    return implied


def _setup(model: PathLike | Model | Listed | None, data: Data | None, settings: dict[str, Any]) -> _Setup:
    if isinstance(data, Mapping) and not data:
        raise ValueError("the data is an empty dict; give arrays, or the keys of [data]")
    data = with_lengths(data, settings.pop("lengths", None))
    if is_path(model) and is_converted(model):
        model = Model(model)
    own = model._for_training() if isinstance(model, Model) else {}
    if not (model is None or is_path(model) or isinstance(model, Model)):
        own = {"model": layers_of(model)}  # type: ignore[arg-type]
    base, first = (own, {}) if isinstance(own, _native.Model) else (None, own)
    is_section = isinstance(data, Mapping) and not any(
        is_array(own) or is_dataset(own) or name.split("_")[0] in ("x", "y") for name, own in data.items()
    )
    arrays = (
        None
        if data is None or is_section
        else as_data(data, {key: own for key, own in settings.items() if own is not None})
    )
    objective = settings.pop("objective") if callable(settings.get("objective")) else None
    if isinstance(arrays, dict):
        first = first | _implied(data, arrays, objective is not None)
    if not isinstance(arrays, dict):
        first, arrays = first | {"data": data}, None
    keys = settings.pop("set", None) or {}
    out, resume, threads = settings.pop("out"), settings.pop("resume"), settings.pop("threads", None)
    device = settings.pop("device", "auto")
    given = {name: value for name, value in settings.items() if value is not None}
    return _Setup(
        name=model if is_path(model) else None,
        base=base,
        arrays=arrays,
        objective=objective and lent(objective, data, arrays),
        options=options(first | given | (dict(keys) if isinstance(keys, Mapping) else {})),
        assignments=[] if isinstance(keys, Mapping) else [keys] if isinstance(keys, str) else list(keys),
        out=out,
        resume=resume,
        device=device,
        threads=None if threads is None else whole("threads", threads),
    )


def train(
    model: PathLike | Model | Listed | None = None,
    data: Data | None = None,
    *,
    out: PathLike | None = None,
    resume: bool = False,
    callback: Callable[[Epoch], object] | None = None,
    progress: bool = True,
    **settings: Any,
) -> Run:
    """Train a model as `feedbacknets train` does, and test its best epoch.

    `model` is anything that `Model` takes, or a `Model`, which stays as it is. With an experiment file
    or a run's folder come all their settings. `data` is a name or path that `--data` takes, `(x, y)`,
    `((x_train, y_train), (x_test, y_test))`, or a dict with the arrays of an npz file. It may also be a
    PyTorch `Dataset` or one for each part, a function of `(rng, size)` that makes a batch, a generator function
    of `rng` that yields trials, or a task of NeuroGym. `x` may be a `sequence`.

    `objective` may be a function of the model and a batch, which gives a loss, or that and a dict of
    metrics. The batch is a dict of tensors: `inputs`, `targets`, and any further arrays of the data.

    `settings` are the flags of the command with `_` for `-`, such as `epochs`, `lr`, `timesteps`,
    `val_fraction`, `device` and `threads`. Any other key of `[train]`, `[time]`, `[data]` and
    `[weights]` works by its name, such as `freeze=["base"]`, and any section as a dict, such as
    `augment={"flip": True}`. `set` takes a dict of dotted keys.

    The run goes to the folder `out`, or to a new one in `runs`, and `resume` goes on with the one that
    is there. `callback` gets each `Epoch` once it is saved, and ends the training by returning `True`.
    Ctrl-C or an exception in the callback saves a checkpoint before it is raised.

    Under `mpirun`, a build with the feature `mpi` trains one model on all ranks, and each gets the `Run`.
    """
    if callback is not None and not callable(callback):
        raise TypeError(f"the callback must be a function, not {callback!r}")

    def after_epoch(results: str, native: _native.Model) -> bool:
        epoch = Epoch(json.loads(results))
        epoch.model = Model._of(native)
        answer = callback(epoch) if callback else None
        return isinstance(answer, bool | np.bool_) and bool(answer)

    setup, bar = _setup(model, data, settings | {"out": out, "resume": resume}), NotebookBar()
    progress = rank() == 0 and progress
    try:
        with quiet(not progress):
            draw = bar.draw if is_in_notebook() else None
            best, folder, results = _native.train(setup, after_epoch if callback else None, progress, draw)
    finally:
        bar.clear()
    return Run(Model._of(best), folder=Path(folder), **json.loads(results))


def sweep(
    model: PathLike | Model | Listed | None = None,
    values: Mapping[str, Sequence[Any]] | None = None,
    *,
    data: Data | None = None,
    out: PathLike | None = None,
    jobs: int = 1,
    index: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> Table:
    """Train every combination of `values` as `feedbacknets sweep` does, and take the seeds together.

    `values` has a list for each setting, such as `{"model": ["b", "bl"], "seed": [0, 1, 2]}`, and adds
    to the `[sweep]` of an experiment file. `jobs` runs train at once, and `index` picks a single one.
    The rest is as for `train`. Called again, it skips what is done and resumes what was cut off. A run
    that fails gives a warning, and the others go on. A `Model` starts each run from the same weights,
    so give a name or layers if the seeds are to draw those too.
    """
    for name, listed in (values or {}).items():
        if settings.get(name) is not None:
            raise TypeError(f"{name} is both swept and set")
        if isinstance(listed, list | tuple) and any(isinstance(own, Model) and own._state for own in listed):
            raise TypeError(
                "a model with weights cannot be swept; save it, and list its path under model.base"
            )
    setup = _setup(model, data, {"sweep": values} | settings | {"out": out, "resume": False})
    position = None if index is None else whole("index", index, least=0)
    with quiet(not progress):
        folder, facts, text = _native.sweep(
            setup, whole("jobs", jobs), position, progress and not is_in_notebook()
        )
    table = Table(folder=Path(folder), _text=text, **json.loads(facts))
    for name, error in table.failed.items():
        warn(f"{os.path.join(folder, name)} failed: {error}")
    return table
