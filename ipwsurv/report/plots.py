"""Plots. Each takes and returns matplotlib axes, and none needs a display."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ipwsurv.fitters.matrix import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which stays distinct under colour blindness."""

GREY = "#777777"

DASHES = ("-", "--", "-.", ":")
DOTTED = (0, (1.2, 1.2))

LAST_STEP = 0.012
"""The width that the last step of a curve is given, as a share of the curve's length."""


def labelled_axes(ax: "Axes | None", xlabel: str, ylabel: str, height: float = 4.3) -> "Axes":
    """`ax`, or new axes, with these labels."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(wrapped(xlabel, 70))
    ax.set_ylabel(wrapped(ylabel, 42))
    return ax


def literal(text: object) -> str:
    """The text with $ escaped, since matplotlib would read $...$ as mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: object, width: int) -> str:
    """`literal`, in lines of up to `width` characters."""
    return literal(textwrap.fill(str(text), width, break_long_words=False, break_on_hyphens=False))


def log_scale(ax: "Axes") -> None:
    """A logarithmic vertical axis, with plain numbers on it."""
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    steps = (1,) if high > 1e3 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 4, 6, 8)
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def legend_above(ax: "Axes", columns: int = 3) -> None:
    """A legend for a plot that leaves no corner free. The title, if one is set, goes above it."""
    legend = ax.legend(frameon=False, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))
    _lift_titles(ax, legend.get_window_extent().height * 72 / ax.figure.dpi + 8)


def _lift_titles(ax: "Axes", points: float) -> None:
    """`set_title` resets a title's padding, but keeps it clear of child axes: so add empty ones."""
    from matplotlib.transforms import ScaledTranslation

    above = ScaledTranslation(0, (points - 6) / 72, ax.figure.dpi_scale_trans)
    spacer = ax.inset_axes((0.5, 1, 1e-3, 1e-3), transform=ax.transAxes + above)
    spacer.set_axis_off()
    spacer.xaxis.set_ticks_position("top")


def whole_ticks(ax: "Axes", times: Array) -> None:
    """Round ticks on the horizontal axis, which are whole numbers if the times are."""
    from matplotlib.ticker import MaxNLocator

    whole = not (np.nan_to_num(times) % 1).any()
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))


def level_line(ax: "Axes", level: float | None) -> None:
    """A faint horizontal line, if there is a level."""
    if level is not None:
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle=":")


def colour(style: int) -> str:
    """The colour of the curve at this position."""
    return COLOURS[style % len(COLOURS)]


def curves_drawn(ax: "Axes") -> int:
    """How many named curves the axes hold, so that further ones can look different."""
    return sum(not str(line.get_label()).startswith("_") for line in ax.lines)


def curve(
    ax: "Axes",
    times: Array,
    values: Sequence[Array] | Array,
    label: str,
    style: int,
    *,
    dash: str | tuple[int, tuple[float, ...]] | None = None,
    steps: bool = True,
) -> None:
    """Draw a curve. `values` are the estimate, followed by any limits of its band."""
    estimate, *band = values
    look = {"color": colour(style), "linestyle": dash or DASHES[style % len(DASHES)]}
    name = wrapped(label, 45)
    name = f" {name}" if name.startswith("_") else name  # matplotlib would leave it out.
    ax.plot(times, estimate, drawstyle="steps-post" if steps else "default", label=name, **look)  # type: ignore[arg-type]
    if steps:  # The last step has no width of its own.
        ends = np.append(times, times[-1] + LAST_STEP * np.ptp(times))
        ax.plot(ends[-2:], estimate[[-1, -1]], **look)  # type: ignore[arg-type]
        times, band = np.repeat(ends, 2)[1:-1], [np.repeat(limit, 2) for limit in band]
    if band:
        ax.fill_between(times, band[0], band[1], color=colour(style), alpha=0.15, linewidth=0)


def points(ax: "Axes", times: Array, values: Array, label: str, style: int, place: float) -> None:
    """Draw estimates at a few times, with bars if `values` has their limits too.

    They are moved aside by `place` small steps, so that bars at the same time do not overlap.
    """
    estimate, *limits = values
    times = times + place * min(0.015 * times[-1], 0.15 * np.diff(times, prepend=0).min())
    ax.plot(times, estimate, "osD^v"[style % 5], color=colour(style), label=wrapped(label, 45))
    if limits:
        ax.vlines(times, limits[0], limits[1], color=colour(style))
    ax.update_datalim([(0, estimate[0])])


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
    ax.plot(x, y, ".", color=GREY, alpha=0.4, markersize=4, label="an event")
    ax.plot(*means, "o-", color=COLOURS[0], label="local mean")
    ax.axhline(level, color=COLOURS[1], linestyle="--", label="constant coefficient")
    legend_above(ax)
    return ax
