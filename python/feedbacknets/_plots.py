"""Drawing results with matplotlib, which is imported only then."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_GROUPS, MAX_CHANNELS, MAX_MATRICES, MAX_PATHS = 12, 16, 8, 100
# By the number of unstable directions.
MARKS = {
    0: {"label": "stable", "marker": "o", "color": "black"},
    1: {"label": "one unstable direction", "marker": "X", "color": "#d55e00"},
    2: {"label": "more of those", "marker": "^", "color": "#cc79a7"},
}


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("a plot needs matplotlib: pip install matplotlib") from error
    return pyplot


def _panels(
    count: int, size: tuple[float, float], columns: int = 4, **settings: Any
) -> tuple["Figure", list[Any]]:
    rows = -(-count // columns)
    columns = -(-count // rows)
    whole = size[0] * columns, size[1] * rows
    figure, grid = _pyplot().subplots(
        rows, columns, figsize=whole, squeeze=False, layout="constrained", **settings
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def _as_text(name: Any) -> str:
    """matplotlib would take what stands between dollar signs for a formula."""
    return (f"{name:.4g}" if isinstance(name, float | np.floating) else str(name)).replace("$", r"\$")


def _for_each(values: ArrayLike, count: int, name: str) -> NDArray[Any]:
    if (array := np.asarray(values)).shape != (count,):
        raise ValueError(f"expected one of `{name}` for each of {count} samples, not {list(array.shape)}")
    return array


def _groups(values: NDArray[Any]) -> list[tuple[Any, NDArray[np.bool_]]]:
    """Each different value with the samples that have it. Many floats are put into bins of equal counts."""
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError("the samples cannot be grouped by NaN or infinity")
    if len(different := np.unique(values)) <= MAX_GROUPS or values.dtype.kind != "f":
        return [(own, values == own) for own in different]
    bins = np.digitize(values, np.quantile(values, np.linspace(0, 1, 9)[1:-1]))
    return [(values[bins == own].mean(), bins == own) for own in np.unique(bins)]


def _coloured(labels: ArrayLike, count: int) -> list[tuple[str, NDArray[np.bool_], Any]]:
    groups, maps = _groups(given := _for_each(labels, count, "labels")), _pyplot().colormaps
    is_ordered = given.dtype.kind == "f" or len(groups) > 10
    colours = maps["viridis"](np.linspace(0, 0.9, len(groups))) if is_ordered else maps["tab10"].colors
    return [(_as_text(name), own, colour) for (name, own), colour in zip(groups, colours, strict=False)]


def _error(values: NDArray[Any]) -> Any:
    return values.std(0, ddof=len(values) > 1) / np.sqrt(len(values))


def time_name(step_ms: float | None) -> str:
    return "step" if step_ms is None else "time, ms"


def activity(
    layers: Mapping[str, NDArray[Any]], times: NDArray[Any], across: str, labels: ArrayLike | None
) -> "Figure":
    figure, panels = _panels(len(layers), (4.2, 3.2), 3)
    for panel, (name, whole) in zip(panels, layers.items(), strict=True):
        channels = whole.reshape(*whole.shape[:3], -1).mean(-1).reshape(*whole.shape[:2], -1)
        if labels is None:
            panel.plot(times, channels[..., :MAX_CHANNELS].mean(0), color="0.8", linewidth=0.8)
        groups = (
            [("all", np.full(len(whole), True), "C0")] if labels is None else _coloured(labels, len(whole))
        )
        for label, members, colour in groups:
            mean, error = (own := channels[members].mean(-1)).mean(0), _error(own)
            panel.plot(times, mean, color=colour, label=label, marker="." if len(times) <= 30 else None)
            panel.fill_between(times, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
        panel.set(title=_as_text(name), xlabel=across, ylabel="mean activity")
        panel.locator_params("x", integer=True)
    if 1 < len(groups) <= MAX_GROUPS:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def dissimilarities(
    name: str, whole: NDArray[Any], titles: Sequence[str], labels: ArrayLike | None
) -> "Figure":
    groups = [] if labels is None else _coloured(labels, len(whole))
    order = np.concatenate([np.flatnonzero(own) for _, own, _ in groups]) if groups else np.arange(len(whole))
    steps = np.unique(np.linspace(0, len(titles) - 1, MAX_MATRICES).round().astype(int))
    with np.errstate(invalid="ignore", divide="ignore"):
        matrices = [
            1 - np.atleast_2d(np.corrcoef(whole[order, step].reshape(len(order), -1))) for step in steps
        ]
    largest = np.nan_to_num(matrices).max() or 1
    figure, panels = _panels(len(steps), (2.8, 2.7))
    counts = np.array([own.sum() for _, own, _ in groups[: MAX_GROUPS * (len(groups) <= MAX_GROUPS)]])
    ticks = np.cumsum(counts) - (counts + 1) / 2, [label for label, _, _ in groups[: len(counts)]]
    for panel, step, matrix in zip(panels, steps, matrices, strict=True):
        image = panel.imshow(matrix, vmin=0, vmax=largest, interpolation="nearest")
        panel.set(title=titles[step], facecolor="0.8")
        if len(counts):
            panel.set_xticks(*ticks, rotation=90 * (max(map(len, ticks[1])) > 2))
            panel.set_yticks(*ticks)
    figure.colorbar(image, ax=panels, shrink=0.8, label=f"1 − correlation in {_as_text(name)}")
    return figure


def trajectories(
    name: str, whole: NDArray[Any] | None, labels: ArrayLike | None, marks: Mapping[int, Any], components: int
) -> "Figure":
    if components not in (2, 3):
        raise ValueError(f"a plot has 2 or 3 `components`, not {components}")
    if whole is None and labels is not None:
        raise TypeError("`labels` are for the samples of a recording")
    rows = np.vstack(list(marks.values())) if whole is None else whole.reshape(-1, whole[0, 0].size)
    centre, spreads, axes = _principal_axes(rows.astype(np.float64), components)
    figure, (panel,) = _panels(1, (7, 5.2), subplot_kw={"projection": "3d"} if components == 3 else {})
    if whole is not None:
        paths = (rows - centre).reshape(*whole.shape[:2], -1) @ axes
        groups = [("", np.full(len(whole), True), "C0")] if labels is None else _coloured(labels, len(whole))
        for label, members, colour in groups:
            for path in (some := paths[members][: max(MAX_PATHS // len(groups), 1)]):
                panel.plot(*path.T, color=colour, linewidth=0.7, alpha=0.35)
            panel.plot(*some[:, -1].T, ".", color=colour, label=label if len(groups) <= MAX_GROUPS else "")
    for kind, points in sorted(marks.items()):
        places = (np.asarray(points) - centre) @ axes
        panel.plot(*places.T, linestyle="", markersize=9, markeredgecolor="white", zorder=3, **MARKS[kind])
    names = {f"{axis}label": f"PC {at + 1} ({spreads[at]:.0%})" for at, axis in enumerate("xyz"[:components])}
    panel.set(title=_as_text(name), **names)
    if panel.get_legend_handles_labels()[0]:
        figure.legend(loc="outside right upper", frameon=False)
    return figure


def _principal_axes(rows: NDArray[Any], count: int) -> tuple[Any, Any, Any]:
    """The centre of `rows`, and for so many axes their share of the variance and their direction as a column."""
    centred = rows - (centre := rows.mean(0))
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    lacking = max(count - len(sizes), 0)
    shares = np.pad(sizes**2 / ((sizes**2).sum() or 1), (0, lacking))
    return centre, shares, np.pad(axes[:count], ((0, lacking), (0, 0))).T


def performance(
    difficulty: ArrayLike, name: str, right: NDArray[Any], times: NDArray[Any], time_label: str
) -> "Figure":
    groups = _groups(_for_each(difficulty, len(right), "difficulty"))
    places = [_as_text(own) if isinstance(own, str) else own for own, _ in groups]
    figure, panels = _panels(2, (4.2, 3.2))
    for panel, values, label in zip(
        panels, [100.0 * right, times], ["right answers, %", time_label], strict=True
    ):
        each = [values[members] for _, members in groups]
        panel.errorbar(
            places, [own.mean() for own in each], [_error(own) for own in each], marker="o", capsize=3
        )
        panel.set(xlabel=_as_text(name), ylabel=label)
    return figure
