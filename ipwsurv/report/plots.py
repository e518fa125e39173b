"""Plots. Each takes and returns matplotlib axes, and none needs a display."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which stays distinct under colour blindness."""

GREY = "#777777"


def labelled_axes(ax: "Axes | None", xlabel: str, ylabel: str) -> "Axes":
    """`ax`, or new axes, with these labels."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4.3), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(literal(xlabel))
    ax.set_ylabel(literal(ylabel))
    return ax


def literal(text: object) -> str:
    """Users' names stay text: matplotlib would read $...$ as mathematics."""
    return str(text).replace("$", r"\$")


def log_scale(ax: "Axes") -> None:
    """A logarithmic vertical axis, with plain numbers on it."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    steps = (1,) if high > 1e3 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 6, 8)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def legend_above(ax: "Axes") -> None:
    """A legend in one row, for a plot that leaves no corner free."""
    ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def boxplots(
    ax: "Axes | None", groups: Mapping[str, Array], xlabel: str, ylabel: str, level: float | None
) -> "Axes":
    """A box for each group with a star at its mean, and a line at `level`."""
    ax = labelled_axes(ax, xlabel, ylabel)
    if level is not None:
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle=":")
    ax.boxplot(
        list(groups.values()),
        showmeans=True,
        patch_artist=True,
        boxprops={"facecolor": "#D6EAF8", "edgecolor": COLOURS[0]},
        medianprops={"color": COLOURS[0], "linewidth": 1.5},
        meanprops={"marker": "*", "markerfacecolor": COLOURS[1], "markeredgecolor": COLOURS[1]},
        flierprops={"marker": ".", "markersize": 3, "markeredgecolor": GREY, "alpha": 0.5},
    )
    ax.set_xticks(np.arange(len(groups)) + 1, [literal(name) for name in groups])
    return ax


def step_curves(
    ax: "Axes | None",
    times: Array,
    curves: Mapping[str, Sequence[Array]],
    xlabel: str,
    ylabel: str,
    *,
    level: float | None = None,
    steps: bool = True,
    skip: int | None = None,
) -> "Axes":
    """Each curve is its estimate, followed by the limits of its band if it has one.

    The style at position `skip` is passed over, so that contrasts keep their strategies' colours.
    """
    ax = labelled_axes(ax, xlabel, ylabel)
    if level is not None:
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle=":")
    drawn = sum(not str(line.get_label()).startswith("_") for line in ax.lines)
    dashes = ("-", "--", "-.", ":")
    for position, (name, (estimate, *band)) in enumerate(curves.items()):
        i = drawn + position + (skip is not None and position >= skip)
        colour, style = COLOURS[i % len(COLOURS)], "steps-post" if steps else "default"
        ax.plot(times, estimate, dashes[i % 4], color=colour, drawstyle=style, label=literal(name))
        if band:
            step = "post" if steps else None
            ax.fill_between(times, *band, step=step, color=colour, alpha=0.15, linewidth=0)  # type: ignore[arg-type,misc]
            if steps:  # The last step has no width.
                ax.vlines(times[-1], band[0][-1], band[1][-1], colour, alpha=0.3, linewidth=4)
    ax.legend(frameon=False)
    return ax


def balance_dots(
    ax: "Axes | None", differences: Mapping[str, pd.DataFrame], limit: float
) -> "Axes":
    """For each covariate, a dot for each time and a large one for all times together.

    Each frame has a row for each covariate, a column for each time, and last the overall one.
    """
    ax = labelled_axes(ax, "Standardised difference (small dots: single times)", "Covariate")
    for x, style in ((-limit, ":"), (0, "-"), (limit, ":")):
        ax.axvline(x, color=GREY, linewidth=0.8, linestyle=style)
    marks = zip(differences.items(), (COLOURS[1], COLOURS[0]), cycle("so"), (-0.17, 0.17))
    for (name, frame), colour, marker, offset in marks:
        y, values = np.arange(len(frame)) + offset, frame.to_numpy(dtype=float)
        by_time = values[:, :-1]
        ax.plot(
            by_time.ravel(), np.repeat(y, by_time.shape[1]), ".", color=colour, alpha=0.25, ms=4
        )
        ax.plot(values[:, -1], y, marker, color=colour, markeredgecolor="white", ms=9, label=name)
        ax.set_yticks(np.arange(len(frame)), [literal(label) for label in frame.index])
        ax.set_ylim(len(frame) - 0.5, -0.5)
    legend_above(ax)
    return ax


def scatter_with_level(
    ax: "Axes | None",
    x: Array,
    y: Array,
    means: Sequence[Array],
    level: float,
    xlabel: str,
    ylabel: str,
) -> "Axes":
    """Points, their local `means` (x, then y), and a line at `level`."""
    ax = labelled_axes(ax, xlabel, ylabel)
    ax.plot(x, y, ".", color=GREY, alpha=0.4, markersize=4)
    ax.plot(*means, "o-", color=COLOURS[0], label="local mean")
    ax.axhline(level, color=COLOURS[1], linestyle="--", label="constant coefficient")
    ax.legend(frameon=False)
    return ax
