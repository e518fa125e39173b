"""Whether the rows of the weight models are short and full periods."""

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import count_distinct
from ipwsurv.data.time_bands import TimeBands
from ipwsurv.errors import warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import read_intervals, read_time
from ipwsurv.formula.terms import Formula
from ipwsurv.msm.checks.time import UNEQUAL
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.process import Process
from ipwsurv.weights.rows import ModelledRows

MOST_LOST = 0.1
"""The share of rows that a loss may cut short, before the rows are too long for its weights."""


def check_periods_of_weights(spec: OutcomeSpec) -> None:
    """Warn if a weight depends on how long its own row turned out to last."""
    assert spec.weights.product is not None
    for process in spec.weights.product.processes:
        name, survival = process.spec.response, process.spec.denominator.survival
        if on_long_rows(spec, process):
            warn(
                f"The weights for {name} change only from row to row, but the rows are too "
                "long, so they cannot make up for censoring during follow-up. Cut the rows into "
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
        lost = process.modelled.only()
        coarse = lost.y[lost.flags].mean() > MOST_LOST and _shorter(process, lost.y == 1)
        return bool(rows < 1.5 * subjects or coarse)
    if rows > subjects or not {*spec.formula.time_columns} <= {*process.cohort.names}:
        return bool(rows == subjects and censored_rows_fitted(spec, process))
    times = process.cohort.panels.view(_times_of_loss, spec.formula, process.modelled)
    return count_distinct(times, 2) > 1  # With a single time, they were lost from the outset.


def _times_of_loss(panel: Panel, formula: Formula, modelled: ModelledRows) -> Array:
    assert formula.stop is not None
    times = read_time(formula.stop, panel)[0][modelled.flags & (modelled.y == 1)]
    return times[np.isfinite(times)]


def censored_rows_fitted(spec: OutcomeSpec, process: Process) -> int:
    """The number of fitted rows on which this censoring process has its event."""
    lost = spec.weights.from_origin(process.modelled.map(lambda rows: rows.y))
    return spec.rows.total(lambda rows, y: int(rows.of(y).sum()), lost)


def _shortened(spec: OutcomeSpec, process: Process) -> bool:
    """Whether the modelled rows that end in the outcome are much shorter than the others."""
    if not spec.binary or spec.form == "glm":
        return False
    flags = spec.event_flags()
    return _shorter(process, spec.weights.to_origin(flags).only())


def _shorter(process: Process, rows: Array) -> bool:
    """Whether these rows of a Cox weight model are much shorter than those that go on."""
    panel, modelled = process.cohort.panels.only(), process.modelled.only()
    if process.spec.denominator.start is None:
        return False
    intervals = read_intervals(process.spec.denominator, panel).take(modelled.positions())
    lengths, ongoing = intervals.stop - intervals.start, ~panel.flag(panel.last)[modelled.flags]
    period = TimeBands.of(process.cohort.panels).period(panel)[modelled.flags]
    usual = pd.Series(np.where(ongoing, lengths, np.nan)).groupby(period).transform("mean")
    return bool((lengths / usual)[rows[modelled.flags]].mean() < 1 - UNEQUAL)
