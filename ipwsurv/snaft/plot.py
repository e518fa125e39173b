"""The score statistic against psi: a curve for one parameter, and contours for two."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.plots import COLOURS, GREY, labelled_axes
from ipwsurv.report.table import percent
from ipwsurv.snaft.equation import critical_statistic
from ipwsurv.snaft.search import Surface
from ipwsurv.snaft.specification import SearchRange
from ipwsurv.snaft.steps import Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def statistic_curve(ax: "Axes | None", steps: Steps, name: str, alpha: float) -> "Axes":
    """The exact step function, on a square-root axis so that the critical value can be seen."""
    ax = labelled_axes(ax, f"psi for {name}", "Score statistic (square-root scale)")
    critical, statistic = critical_statistic(alpha), steps.statistic
    ax.plot(steps.edges, [*statistic, statistic[-1]], drawstyle="steps-post", color=COLOURS[0])
    ax.axhline(critical, color=GREY, linestyle="--", label=f"critical value, {critical:.2f}")
    for i, (low, high) in enumerate(steps.pieces(critical)[0]):
        label = None if i else f"{percent(alpha)} confidence set"
        ax.axvspan(low, high, color=COLOURS[0], alpha=0.15, linewidth=0, label=label)
    if len(others := np.setdiff1d(steps.roots[:, 0], steps.estimate)):
        ax.plot(others, 0 * others, "x", color=GREY, clip_on=False, label="other roots")
    ax.plot(steps.estimate, 0, "o", color=COLOURS[1], clip_on=False, zorder=3, label="estimate")
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    top = 1.1 * np.nanmax([*statistic, 2 * critical])
    ax.set_yticks((np.arange(9) * np.ceil(np.sqrt(top) / 8)) ** 2)
    ax.set(xlim=steps.edges[[0, -1]], ylim=(0, top))
    ax.legend(frameon=False, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def statistic_contours(
    ax: "Axes | None", surface: Surface, names: Sequence[str], alpha: float
) -> "Axes":
    """The joint confidence region, and contours of the statistic around it."""
    from matplotlib.patches import Patch

    if len(names) > 2:
        raise IpwsurvError("plot() shows one or two parameters. Use score_grid() for more.")
    critical = critical_statistic(alpha, 2)
    box = _around(surface.points[~(surface.statistic > critical)], surface)
    statistic = np.nan_to_num(surface.equation.at(box.points()).statistic)
    grid = *box.axes(), statistic.reshape(box.size, box.size).T
    ax = labelled_axes(ax, f"psi for {names[0]}", f"psi for {names[1]}")
    ax.contourf(*grid, levels=[-1, critical], colors=[COLOURS[0]], alpha=0.3)
    if levels := [level for level in (15, 30, 60, 120) if critical < level < statistic.max()]:
        ax.clabel(ax.contour(*grid, levels=levels, colors=GREY, linewidths=0.8), fmt="%g")
    dot = ax.plot(*surface.estimate, "o", color=COLOURS[1], label="estimate")
    region = Patch(color=COLOURS[0], alpha=0.3, label=f"{percent(alpha)} joint region")
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    ax.legend(handles=[*dot, region], frameon=False, ncols=2, **place)  # type: ignore[call-overload]
    return ax


def _around(inside: Array, surface: Surface) -> SearchRange:
    """The region with a margin, within the search range."""
    inside, box = np.vstack([inside, surface.estimate]), surface.box
    margin = np.ptp(inside, axis=0) / 2 + 2 * box.step
    low, high = inside.min(axis=0) - margin, inside.max(axis=0) + margin
    return SearchRange(np.maximum(low, box.low), np.minimum(high, box.high), max(box.size, 101))
