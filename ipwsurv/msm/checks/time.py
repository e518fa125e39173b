"""Whether an outcome model and its weights treat time as the rows do."""

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import Role, changes_within, is_function_of, role_of
from ipwsurv.data.time_grid import time_bands
from ipwsurv.errors import warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import Design, read_intervals, read_time
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.process import Process

UNEQUAL = 0.25
"""The relative difference in length from which two rows are not the same kind of period."""


def check_term_for_time(spec: OutcomeSpec) -> None:
    """Warn of a pooled model that takes the baseline hazard as constant."""
    cohort = spec.cohort
    uses = {use for factor in spec.formula.factors for use in factor.uses()}
    names = sorted({name for name, when in uses if when != "baseline"})
    if cohort.id is None or spec.counts.rows == spec.counts.subjects or cohort.times & {*names}:
        return
    if cohort.time is None:  # Any column that changes may be time, unless it is a lone indicator.
        values = np.max(cohort.panels.collect(_values_within, names), axis=0)
        timed = np.sum(values) > 2
    else:
        roles = (role_of(cohort.panels, name, spec.flags()) for name in names)
        timed = any(role in (Role.TIME, Role.ATTAINED) for role in roles)
    if not timed:
        time = cohort.time or "month"
        warn(
            "The pooled model has no term for time, so it takes the baseline hazard as constant. "
            "If the hazard and treatment both change over follow-up, the estimate is biased. Add "
            f"a term such as ns({time}, 3) or C({time}).",
            "no-term-for-time",
        )


def check_equal_rows(spec: OutcomeSpec) -> None:
    """Warn of a pooled model in which rows at the same time differ in length."""
    names = sorted({name for name, _ in spec.formula.uses()})
    if spec.cohort.time is None or spec.formula.offsets:
        return
    unequal, rows = spec.cohort.panels.total(_unequal_rows, spec.rows, names)
    if unequal > 0.05 * rows:
        warn(
            f"The rows differ in length: {unequal / rows:.0%} are much shorter or longer than "
            f"others at the same {spec.cohort.time}. A pooled model counts each as one period, so "
            "those who are seen more often seem to have a lower hazard. Use Surv(start, stop, "
            "event), or add the log of each row's planned length as an offset().",
            "unequal-rows",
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


def check_exit_time(spec: OutcomeSpec) -> None:
    """Warn of a term in the time at which a row stops, which tells of the outcome."""
    assert spec.formula.stop is not None
    exit_columns = set(spec.formula.stop.columns)
    if not any(exit_columns <= set(e.columns) for e in spec.formula.expressions):
        return
    if term := next(
        filter(None, spec.cohort.panels.collect(_looks_ahead, spec.rows, spec.design)), None
    ):
        warn(
            f"{term} uses the time at which a row stops. At earlier event times that lies in the "
            "future and tells of the outcome, so the estimate is biased. For an effect that "
            'changes with time, first cut the rows with split_rows(data, "events", ...), and fit '
            "Surv(start, stop, event).",
            "exit-time-in-term",
        )


def check_periods_of_weights(spec: OutcomeSpec) -> None:
    """Warn if a weight depends on how long its own row turned out to last."""
    assert spec.weights.product is not None
    for process in spec.weights.product.processes:
        name, survival = process.spec.response, process.spec.denominator.survival
        if on_long_rows(spec, process):
            warn(
                f"The weights for {name} change only from row to row, but most subjects have one "
                "row, so they cannot make up for censoring during follow-up. Cut the rows into "
                'short periods with split_rows(), and pass id=, time=, lost="after" and event=.',
                "one-row-censoring",
            )
        elif survival and process.spec.lost == "during" and _shortened(spec, process):
            remedy = (
                'Pass lost="after" and event=.'
                if process.spec.censoring
                else "Model full periods: give each row's planned end as its stop, or use a pooled "
                "model."
            )
            warn(
                f"In the Cox model for {name}, an event cuts its row short. That row's "
                "probability, and so its weight, then depends on the outcome, which biases the "
                f"estimate. {remedy}",
                "shortened-rows",
            )


def on_long_rows(spec: OutcomeSpec, process: Process) -> bool:
    """Whether a Cox model has censoring weights that hardly change during follow-up."""
    if spec.form != "cox" or not process.spec.censoring:
        return False
    rows, subjects = process.cohort.panels.total(lambda p: np.array([p.length, len(p.first)]))
    if process.spec.denominator.survival:
        return bool(rows < 1.5 * subjects)
    return bool(rows == subjects and censored_rows_fitted(spec, process))


def censored_rows_fitted(spec: OutcomeSpec, process: Process) -> int:
    """The number of fitted rows on which this censoring process has its event."""
    lost = spec.weights.from_origin(process.modelled.map(lambda rows: rows.y))
    return spec.rows.total(lambda rows, y: int(rows.of(y).sum()), lost)


def _values_within(panel: Panel, names: list[str]) -> list[int]:
    """The number of values of each column that changes within subjects, and 0 for the others."""
    columns = [panel.compact(name) for name in names]
    return [len(pd.unique(x)) if changes_within(panel, x) else 0 for x in columns]


def _unequal_rows(panel: Panel, fitted: ModelRows, names: list[str]) -> Array:
    """How many rows differ from the usual length at their time, and how many have a known one."""
    times = panel.numbers(str(panel.time))
    rows = np.flatnonzero(fitted.flags & ~panel.flag(panel.last))
    ends = times[rows + 1] if panel.stop is None else panel.numbers(panel.stop)[rows]
    lengths = ends - times[rows]
    if not len(rows) or np.ptp(lengths) <= UNEQUAL * lengths.min():
        return np.array([0, len(rows)])
    usual = pd.Series(lengths).groupby(time_bands(panel).period[rows]).transform("median")
    modelled = any(is_function_of(lengths, panel.covariate(name)[rows]) for name in names)
    unequal = 0 if modelled else np.count_nonzero(np.abs(lengths / usual - 1) > UNEQUAL)
    return np.array([unequal, len(rows)])


def _looks_ahead(panel: Panel, fitted: ModelRows, design: Design) -> str | None:
    """A term in the stop time that on some row has not its value at an event time within it."""
    assert design.formula.stop is not None
    positions, exit_columns = fitted.positions(), set(design.formula.stop.columns)
    intervals = design.intervals(panel, positions)
    events = np.flatnonzero(fitted.y == 1)
    events = events[np.argsort(intervals.stop[events])]
    first = np.searchsorted(intervals.stop[events], intervals.scale.reach(intervals.start), "right")
    rows = np.flatnonzero(first < len(events))
    rows = rows[intervals.scale.reach(intervals.stop[events[first[rows]]]) < intervals.stop[rows]]
    for factor in (*design.factors, *design.strata, *design.offsets):
        columns = {name for name, when in factor.source.uses() if when != "past"}
        if len(rows) and exit_columns <= columns:
            values = factor.values(panel, positions)
            if columns != exit_columns or (values[rows] != values[events[first[rows]]]).any():
                return factor.label
    return None


def _shortened(spec: OutcomeSpec, process: Process) -> bool:
    """Whether the modelled rows that end in the outcome are much shorter than the others."""
    events = spec.rows.only().positions()[spec.rows.only().y == 1]
    if not spec.binary or spec.form == "glm" or process.spec.denominator.start is None:
        return False
    panel, modelled = process.cohort.panels.only(), process.modelled.only()
    flags = Parts([spec.cohort.panels.only().flag(events)])
    event = spec.weights.to_origin(flags).only()[modelled.flags]
    intervals = read_intervals(process.spec.denominator, panel).take(modelled.positions())
    lengths, ongoing = intervals.stop - intervals.start, ~panel.flag(panel.last)[modelled.flags]
    period = time_bands(panel).period[modelled.flags]
    usual = pd.Series(np.where(ongoing, lengths, np.nan)).groupby(period).transform("mean")
    return bool((lengths / usual)[event].mean() < 1 - UNEQUAL)
