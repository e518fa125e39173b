"""The figure of risk curves: bands, Kaplan-Meier curves over them, and numbers at risk."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.curves.captions import INCIDENCE, KAPLAN_MEIER, Captions
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ipwsurv.msm.curves.result import Risks

PLOTTED_STEPS = 200
"""Bands are computed at no more than this many of a curve's steps."""

KINDS = {
    "risk": "",
    "survival": "Probability of not having had the event",
    "difference": "Risk difference",
    "ratio": "Risk ratio",
    "rmst": "Difference in restricted mean time without the event",
}

Row = tuple[str, int, "Risks", int]
"""A line of numbers at risk: its name, its style, and the curves and column that it counts."""


def plot_risks(
    risks: "Risks",
    ax: "Axes | None",
    kind: str,
    reference: str | None,
    alpha: float | None,
    at_risk: bool,
    kaplan_meier: "Risks | None",
) -> "Axes":
    """Draw the curves. `Risks.plot` describes the arguments."""
    check_choice("kind", kind, KINDS)
    check_choice("at_risk", at_risk, (True, False))
    if kaplan_meier is not None:
        _check_overlay(risks, kaplan_meier, kind)
    names, captions, own_figure = risks._names, risks._captions, ax is None
    reference = names[0] if reference is None else reference
    pairs = {name: (name, name) for name in names}
    if kind not in ("risk", "survival"):
        others = [name for name in names if name != reference] or [reference]
        pairs = {name: risks._pair(name, reference) for name in others}
    curves = {name: _curve(risks, kind, pair, alpha) for name, pair in pairs.items()}
    ax = plots.labelled_axes(ax, captions.time, _vertical_label(captions, kind))
    plots.level_line(ax, {"difference": 0.0, "rmst": 0.0, "ratio": 1.0}.get(kind))
    first = plots.curves_drawn(ax)
    rows: list[Row] = [(captions.label(n), first + i, risks, i) for i, n in enumerate(names)]
    for name, (times, values) in curves.items():
        label, style, dash = captions.label(name), first + names.index(name), None
        if kaplan_meier is not None:
            label, dash = f"{label}, model", "-"
        elif kind not in ("risk", "survival"):
            label = f"{label} vs {captions.label(reference)}"
        if risks._line.every_step:
            plots.curve(ax, times, values, label, style, dash=dash, steps=kind != "rmst")
        else:
            place = [*curves].index(name) - (len(curves) - 1) / 2
            plots.points(ax, times[1:], values[:, 1:], label, style, place)
    if kaplan_meier is not None:
        rows += _overlay(ax, risks, kaplan_meier, kind, first)
    ax.legend(frameon=False, title=plots.wrapped(captions.group, 40) or None, alignment="left")
    if kind == "ratio":
        plots.log_scale(ax)
    if at_risk:
        _numbers_at_risk(ax, risks, rows, own_figure)
    return ax


def _vertical_label(captions: Captions, kind: str) -> str:
    quantity = KINDS[kind] or captions.risk
    return f"{quantity}: {captions.outcome}" if captions.outcome else quantity


def _curve(
    risks: "Risks", kind: str, pair: tuple[str, str], alpha: float | None
) -> tuple[Array, Array]:
    """The places on the clock, and there the estimate and any limits. Both begin at the origin."""
    line, shown = risks._line, shown_steps(risks._line)
    quantity = {"survival": "risk", "rmst": "rmst difference"}.get(kind, kind)
    frame = risks._infer(quantity, *pair, line.times[shown], 0.05 if alpha is None else alpha)
    columns = ["estimate"] if alpha is None else ["estimate", "conf_low", "conf_high"]
    values = np.pad(frame[columns].to_numpy().T, [(0, 0), (1, 0)])
    values[:, 0] = np.nan if kind == "ratio" else 0.0
    return np.append(line.origin, line.clock[shown]), 1 - values if kind == "survival" else values


def shown_steps(line: Timeline) -> Array:
    """All steps, or some that are spread both over the events and over time."""
    clock = line.clock[~np.isnan(line.clock)]
    if len(clock) <= PLOTTED_STEPS:
        return np.arange(len(clock))
    by_event = np.linspace(0, len(clock) - 1, PLOTTED_STEPS // 2).round().astype(int)
    times = np.linspace(clock[0], clock[-1], PLOTTED_STEPS // 2)
    return np.union1d(by_event, np.searchsorted(clock, times, side="right") - 1)


def _check_overlay(risks: "Risks", other: "Risks", kind: str) -> None:
    if getattr(getattr(other, "_captions", None), "risk", None) != KAPLAN_MEIER:
        raise IpwsurvError("kaplan_meier= takes the result of fit.kaplan_meier().")
    if risks._captions.risk == KAPLAN_MEIER:
        raise IpwsurvError("kaplan_meier= is drawn over a model's curves: call fit.risks().plot().")
    if kind not in ("risk", "survival"):
        raise IpwsurvError('kaplan_meier= needs kind="risk" or kind="survival".')
    if len(outcomes := {each._title.partition(" of ")[2] for each in (risks, other)}) > 1:
        raise IpwsurvError(
            f"These curves are of different outcomes ({' and '.join(sorted(outcomes))}). Take both "
            "from the same fit."
        )
    ours, theirs = (line.times[0] if line.pooled else 0 for line in (risks._line, other._line))
    if not np.isclose(ours, theirs):
        raise IpwsurvError(
            f"These curves count time from {ours:g}, and the Kaplan-Meier curves from {theirs:g}. "
            "Take both from the same fit."
        )


def _overlay(ax: "Axes", risks: "Risks", other: "Risks", kind: str, first: int) -> list[Row]:
    """Draw Kaplan-Meier curves, and return those whose numbers at risk are not the model's."""
    captions, rows, spare = other._captions, [], first + len(risks._names)
    method = "Kaplan-Meier"
    if risks._captions.risk == INCIDENCE:
        method += " (competing events censored)"
    clock = np.union1d(risks._at_risk.through, other._at_risk.through)
    for column, name in enumerate(other._names):
        match, label = _same_strategy(risks, other, name), captions.label(name)
        label = f"{captions.group}: {label}" if captions.group else label
        style, spare = (spare, spare + 1) if match is None else (first + match, spare)
        times, values = _curve(other, kind, (name, name), None)
        plots.curve(ax, times, values, f"{label}, {method}", style, dash=plots.DOTTED)
        counts = other._at_risk.of_curve(column, clock)
        if match is None or (counts != risks._at_risk.of_curve(match, clock)).any():
            rows.append((f"{label}, Kaplan-Meier", style, other, column))
    return rows


def _same_strategy(risks: "Risks", other: "Risks", name: str) -> int | None:
    """The position of the curve with the same constant treatment or, without one, the same name."""
    setting = other._captions.settings.get(str(name))
    alike = [n for n in risks._names if risks._captions.settings.get(str(n)) == setting]
    if name in alike:
        return risks._names.index(name)
    return risks._names.index(alike[0]) if alike and setting is not None else None


def _ticks_to_the_end(ax: "Axes", line: Timeline) -> None:
    """Round ticks, of which the last is the end of the curves if that is a round time too."""
    from matplotlib.ticker import MultipleLocator

    end = np.nanmax(line.clock)
    plots.whole_ticks(ax, line.clock)
    for step in (1, 2, 5, 6, 10, 12, 3):
        if end % step == 0 and 4 <= (end - line.origin) / step <= 8:
            ax.xaxis.set_major_locator(MultipleLocator(step))
            break
    ax.set_xlim(right=end + 2 * plots.LAST_STEP * (end - line.origin))


def _numbers_at_risk(ax: "Axes", risks: "Risks", rows: list[Row], own_figure: bool) -> None:
    from ipwsurv.report.risk_table import CountRow, add_risk_table

    line = risks._line
    end = np.nanmax(line.clock) if line.pooled else np.inf
    if own_figure:
        _ticks_to_the_end(ax, line)
    table = [
        CountRow(name, plots.colour(style), partial(curves._at_risk.of_curve, column))
        for name, style, curves, column in rows
    ]
    add_risk_table(ax, risks._captions.at_risk, table, (line.origin, end), grow=own_figure)
