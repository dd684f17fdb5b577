"""Looking at finished runs."""

import json
from pathlib import Path
from typing import Any

from . import _native
from ._arrays import Data, PathLike, as_data
from ._model import Model, load


def compare(first: Model | PathLike, second: Model | PathLike, data: Data | None = None) -> dict[str, Any]:
    """A paired test of two models on the same samples, with the keys of `feedbacknets compare --json`.

    `data` is as for `Model.evaluate`.
    """
    one, other = ((own if isinstance(own, Model) else load(own))._native for own in (first, second))
    return dict(json.loads(_native.compare(one, other, None if data is None else as_data(data))))


def report(*runs: PathLike, out: PathLike | None = None, data: Data | None = None) -> Path:
    """Write the page of `feedbacknets report` about the folders of some runs or of a sweep, and return its path.

    `data` is as for `Model.evaluate`.
    """
    return Path(_native.report(runs, out, None if data is None else as_data(data)))
