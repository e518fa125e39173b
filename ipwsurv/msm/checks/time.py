"""Whether an outcome model suits the origin of time, and the lengths of rows and follow-up."""

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.percentiles import Ranked, percentiles_by_group
from ipwsurv.data.relations import Relation, are_functions
from ipwsurv.data.time_bands import TimeBands
from ipwsurv.errors import warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import read_intervals, read_time
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.terms import Formula
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.trials.product import extremes

UNEQUAL = 0.25
"""The relative difference in length from which two rows are not the same kind of period."""

FEW_EARLY = 0.02
"""The share of subjects who may leave early, before an outcome on last rows is too low."""


def check_equal_rows(spec: OutcomeSpec) -> None:
    """Warn of a pooled model in which rows at the same time differ in length."""
    names = [name for name in spec.columns if name not in spec.treatments]
    if spec.cohort.time is None or spec.formula.offsets:
        return
    unequal, rows = _unequal_rows(spec.cohort.panels, spec.rows, names)
    if unequal > 0.05 * rows:
        warn(
            f"The rows differ in length: {unequal / rows:.0%} are much shorter or longer than "
            f"others at the same {spec.cohort.time}. A pooled model counts each as one period, so "
            "those who are seen more often seem to have a lower hazard. Use Surv(start, stop, "
            "event), or add the log of each row's planned length as an offset().",
            "unequal-rows",
        )


def _unequal_rows(panels: Parts[Panel], fitted: Parts[ModelRows], names: list[str]) -> Array:
    """How many rows differ from the usual length at their time, and how many have a known one."""
    rows = panels.view(lambda p, own: np.flatnonzero(own.flags & ~p.flag(p.last)), fitted)
    lengths = panels.view(_lengths, rows)
    if not _differ(lengths) or any(are_functions(panels, _on_columns, lengths, rows, names)):
        return np.zeros(2)
    bands = TimeBands.of(panels)
    period = panels.view(lambda panel, own: bands.period(panel)[own], rows)
    groups = lengths.map(
        lambda x, k: [Ranked.of(x[k == j]) for j in range(len(bands.times))], period
    )
    usual = percentiles_by_group(groups, [50])[:, 0]
    return lengths.total(
        lambda x, k: np.array([np.count_nonzero(np.abs(x / usual[k] - 1) > UNEQUAL), len(x)]),
        period,
    )


def _differ(lengths: Parts[Array]) -> bool:
    shortest, longest = zip(*lengths.collect(extremes), strict=True)
    return bool(max(longest) > (1 + UNEQUAL) * min(shortest))


def _lengths(panel: Panel, rows: Array) -> Array:
    times = panel.numbers(str(panel.time))
    ends = times[rows + 1] if panel.stop is None else panel.numbers(panel.stop)[rows]
    return ends - times[rows]


def _on_columns(panel: Panel, lengths: Array, rows: Array, names: list[str]) -> list[Relation]:
    return [(lengths, panel.covariate(name)[rows], panel.subject[rows]) for name in names]


def check_equal_follow_up(spec: OutcomeSpec) -> None:
    """Warn of an event that is read off last rows, although some leave early without it."""
    panels = spec.cohort.panels
    end = max(panels.collect(lambda panel, rows: rows.of(panel.position).max(initial=0), spec.rows))
    early, survivors, events, later, other = panels.total(
        _leaving_early, spec.rows, spec.formula, end
    )
    if events and later and not other and early > FEW_EARLY * survivors:
        warn(
            f"{spec.formula.response.label} is an event that ends follow-up, and "
            f'{early / survivors:.0%} of those without it leave before the end. rows="last" counts '
            "them as free of it, so the risks are too low. Use msm_cox and its risks(), or make "
            "their outcome missing and weight for that.",
            "unequal-follow-up",
        )


def _leaving_early(panel: Panel, fitted: ModelRows, formula: Formula, end: int) -> Array:
    """The numbers without the event who leave before the position `end`, and in all.

    Then those of early events, of events after a first row, and of signs that it is no event.
    """
    rows, event = fitted.positions(), fitted.y == 1
    position = panel.position[rows]
    early, before = position < end, rows[event & (position > 0)] - 1
    other = (recorded(formula.response, panel)[before] != 0).any() or (fitted.y != event).any()
    return np.array(
        [(early & ~event).sum(), (~event).sum(), (early & event).sum(), len(before), other]
    )


def check_origin(spec: OutcomeSpec) -> None:
    """Warn of a date that is read as the length of follow-up."""
    stop = spec.formula.stop
    if spec.formula.start is not None or stop is None:
        return
    if "date" in spec.cohort.panels.collect(lambda panel: read_time(stop, panel)[1].unit):
        warn(
            f"{stop.label} is a date, so everyone is taken to be at risk from 1960 on. Give the "
            f"date of entry too, as in Surv(entry, {stop.label}, event), or follow-up since entry, "
            f"as in Surv({stop.label} - entry, event).",
            "date-as-time",
        )


def check_history_on_pieces(spec: OutcomeSpec) -> None:
    """Warn of a lag or a sum over rows that are pieces of the periods. A trial's rows are whole."""
    terms = [factor.label for factor in spec.formula.factors if {*factor.history} - {"baseline"}]
    if not terms or spec.formula.start is None or spec.trial is not None:
        return
    if _in_pieces(spec):
        warn(
            f"{terms[0]} counts rows, but these are pieces of rows that were split, so it depends "
            "on where they were cut. Compute it as a column before split_rows().",
            "history-on-pieces",
        )


def _in_pieces(spec: OutcomeSpec) -> bool:
    """Pieces share the weight of their row, or its index label. Equal ones may be new periods."""
    panels, link = spec.cohort.panels, spec.weights.link
    if link is not None and spec.weights.origin.time is not None:
        return any(link.collect(lambda own: len(np.unique(own)) < len(own)))
    repeats, later_rows = panels.total(_repeated_labels)
    if repeats in (0, later_rows):  # the latter: an index of subjects
        return False
    return _differ(panels.view(_lengths_before_last, spec.formula))


def _repeated_labels(panel: Panel) -> Array:
    """How many rows have the index label of their subject's row before, and how many have one."""
    label = pd.factorize(panel.arrange(panel.frame.index))[0]
    repeats = (label == np.roll(label, 1))[panel.position > 0]
    return np.array([repeats.sum(), len(repeats)])


def _lengths_before_last(panel: Panel, formula: Formula) -> Array:
    intervals = read_intervals(formula, panel)
    return (intervals.stop - intervals.start)[~panel.flag(panel.last)]
