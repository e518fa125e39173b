"""Plots of weights and balance. Each shows its worst value, however far out that lies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.report import plots
from ipwsurv.report.plots import COLOURS, GREY, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REACH = (1.0, 3.0)
"""A balance axis is cut no nearer to 0 than the first of these, and no further than the second."""


class Box(NamedTuple):
    """The ends of the whiskers and the quartiles between them, the mean, and the outliers."""

    low: float
    lower: float
    median: float
    upper: float
    high: float
    mean: float
    outliers: Array


def weight_boxes(
    ax: "Axes | None",
    logs: Sequence[tuple[str, Box]],
    marks: Sequence[tuple[str, str, int | None, float]],
    xlabel: str,
    ylabel: str,
) -> "Axes":
    """A box for each named group of log weights, on an axis that reads in weights.

    A mark is its text, its marker, the position of its box if that is drawn, and its log weight.
    """
    ax = plots.labelled_axes(ax, xlabel, ylabel)
    plots.level_line(ax, 0.0)
    keys = "whislo", "q1", "med", "q3", "whishi", "mean", "fliers"
    drawn = ax.bxp(
        [dict(zip(keys, box, strict=True)) for _, box in logs],
        showmeans=True,
        patch_artist=True,
        boxprops={"facecolor": "#D6EAF8", "edgecolor": COLOURS[0]},
        medianprops={"color": COLOURS[0], "linewidth": 1.5},
        meanprops={"marker": "*", "markerfacecolor": COLOURS[1], "markeredgecolor": COLOURS[1]},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": GREY, "alpha": 0.5},
    )
    drawn["medians"][0].set_label("median and quartiles")
    drawn["means"][0].set_label("geometric mean")
    for text, marker, box, value in marks:
        point = ([], []) if box is None else ([box + 1], [value])
        ax.plot(*point, marker, color="black", markerfacecolor="none", label=literal(text))
    names = [literal(name) for name, _ in logs]
    ax.set_xticks(np.arange(len(logs)) + 1, names)
    if sum(map(len, names)) > 55:
        ax.tick_params(axis="x", labelrotation=90)
    _read_in_weights(ax)
    plots.legend_above(ax, 2)
    return ax


def _read_in_weights(ax: "Axes") -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator

    limits = ax.get_ylim()
    low, high = np.exp(np.clip(limits, -300, 300))
    if high > 8 * low:
        locator = LogLocator(subs=(1,) if high > 1e3 * low else (1, 2, 5), numticks=9)
        ticks = np.asarray(locator.tick_values(low, high))
    else:
        ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_yticks(np.log(ticks), [f"{tick:,g}" for tick in ticks])
    ax.set_ylim(limits)


def balance_dots(
    ax: "Axes | None", differences: Mapping[str, pd.DataFrame], limit: float
) -> "Axes":
    """For each covariate, a dot for each time and a large one for all times together.

    Each frame has a row for each covariate, a column for each time, and last the overall one.
    Values beyond the axis lie at its edge, where the worst of each row is written.
    """
    names = [plots.wrapped(name, 34) for name in next(iter(differences.values())).index]
    height = max(4.3, 1.3 + 0.4 * len(names))
    ax = plots.labelled_axes(ax, "Standardised difference", "Covariate", height)
    for x, style in ((-limit, ":"), (0, "-"), (limit, ":")):
        ax.axvline(x, color=GREY, linewidth=0.8, linestyle=style)
    stages = [frame.to_numpy(dtype=float) for frame in differences.values()]
    overall = np.abs(np.concatenate([values[:, -1] for values in stages]))
    edge = float(np.clip(1.25 * np.nanmax(overall, initial=0), *REACH))
    marks = zip(differences, stages, (COLOURS[1], COLOURS[0]), "so", (-0.17, 0.17), strict=True)
    for name, values, colour, marker, offset in marks:
        y = np.arange(len(values)) + offset
        inside = np.where(np.abs(values) <= edge, values, np.nan)
        rows = np.repeat(y, values.shape[1] - 1)
        ax.plot(inside[:, :-1].ravel(), rows, ".", color=colour, alpha=0.25, ms=4)
        total = np.clip(values[:, -1], -edge, edge)
        ax.plot(total, y, marker, color=colour, markeredgecolor="white", ms=9, label=name)
        _write_beyond(ax, values, y, edge, colour)
    if stages[0].shape[1] > 2:
        ax.plot([], [], ".", color=GREY, label="a single time")
    if any((np.abs(values) > edge).any() for values in stages):
        ax.plot([], [], ">", color=GREY, label="beyond the axis, with the worst value")
        low, high = ax.get_xlim()
        room = 0.14 * (high - low)
        ax.set_xlim(low - room if low < -edge else low, high + room if high > edge else high)
        ticks = np.asarray(ax.get_xticks())
        ax.set_xticks(ticks[(ticks >= max(low, -edge)) & (ticks <= min(high, edge))])
    ax.set_yticks(np.arange(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    plots.legend_above(ax, 2)
    return ax


def _write_beyond(ax: "Axes", values: Array, y: Array, edge: float, colour: str) -> None:
    for side, marker, align in ((-1, "<", "right"), (1, ">", "left")):
        worst = np.nanmax(side * values, axis=1, initial=0)
        for row in np.flatnonzero(worst > edge):
            place, text = (side * edge, y[row]), f"{side * worst[row]:,.2f}".replace("-", "−")
            ax.plot(*place, marker, color=colour, ms=6)
            options = {"textcoords": "offset points", "ha": align, "va": "center"}
            ax.annotate(text, place, (7 * side, 0), color=colour, size="small", **options)  # type: ignore[arg-type]
