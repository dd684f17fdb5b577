"""The `DataFrame`s of pandas and Polars, as tables."""

import csv
import io
from datetime import timedelta
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np

Table: TypeAlias = tuple[list[tuple[str, bool]], int, str]
"""Each column's name and whether it holds numbers, how many of the last are targets, and the rows as CSV."""


def is_frame(value: Any) -> bool:
    """Whether `value` is a table. One of plain numbers whose columns are only counted is an array."""
    if not (hasattr(value, "columns") and hasattr(value, "dtypes")):
        return False
    return set(value.columns) != set(range(value.shape[1])) or np.asarray(value).dtype.kind not in "biuf"


def as_table(x: Any, y: Any = None) -> Table:
    """The frame `x`, with the targets `y` after its columns."""
    names = [" ".join(str(name).split()) for name in x.columns]
    if len(set(names)) < len(names):
        raise ValueError(f"two columns are called {max(names, key=names.count)!r}")
    columns = dict(zip(names, (x[name] for name in x.columns), strict=True))
    for name, column in _targets(y):
        if len(column) != len(x):
            raise ValueError(f"there are {len(x)} inputs but {len(column)} labels")
        while name in columns:
            name += "'"
        columns[name] = column
    cells, rows = [_cells(column) for column in columns.values()], io.StringIO()
    csv.writer(rows, lineterminator="\n").writerows(zip(*cells, strict=True))
    kinds = [_holds_numbers(*both) for both in zip(columns.values(), cells, strict=True)]
    return list(zip(columns, kinds, strict=True)), len(columns) - len(names), rows.getvalue()


def _targets(y: Any) -> list[tuple[str, Any]]:
    if y is None:
        return []
    if hasattr(y, "columns"):
        return [(str(name), y[name]) for name in y.columns]
    if hasattr(y, "to_list"):
        return [(str(y.name or 0), y)]
    array = np.asarray(y)
    if array.ndim not in (1, 2):
        raise ValueError(f"the labels of a table must be [N] or [N, columns], not {list(array.shape)}")
    return [(str(at), column) for at, column in enumerate(array.reshape(len(array), -1).T)]


def _cells(column: Any) -> list[Any]:
    values = column.tolist() if hasattr(column, "tolist") else column.to_list()
    gaps = column.isna().tolist() if hasattr(column, "isna") else [own is None for own in values]
    cells = ["NA" if is_gap or own == "" else _plain(own) for own, is_gap in zip(values, gaps, strict=True)]
    spelt: dict[str, Any] = {}
    for own in cells if any(isinstance(own, str) and own != "NA" for own in cells) else ():
        if (other := spelt.setdefault(str(own).strip(), own)) != own:
            raise ValueError(f"a column has both {other!r} and {own!r}; spell them alike, or rename one")
    return cells


def _plain(value: Any) -> Any:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return float(value) if isinstance(value, Decimal) else value


def _holds_numbers(column: Any, cells: list[Any]) -> bool:
    is_category = str(column.dtype).lower().startswith(("categor", "enum"))
    return not is_category and all(isinstance(own, int | float | np.number) or own == "NA" for own in cells)
