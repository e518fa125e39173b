"""The periods that a subject who is followed throughout would pass through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ipwsurv.data.roles import changes_within, is_function_of
from ipwsurv.data.time_grid import TimeGrid, time_grid
from ipwsurv.data.values import Values
from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import read_intervals
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.in_memory import FitInMemory


@dataclass(frozen=True)
class Periods:
    """Arrays are by period, but for `of_step`.

    Attributes:
        times: What a strategy is called with.
        columns: The data's columns of time.
        of_step: The period that holds each step of the curve.
        example: If subjects share their periods, the position of one row in each.
    """

    times: Array
    columns: Mapping[str, Values]
    of_step: Array
    example: Array | None = None


def periods_of(models: Sequence[FitInMemory], line: Timeline, timed: bool) -> Periods:
    """The periods of the models' rows. `timed` says that a strategy is a function of time."""
    if line.pooled:
        return _pooled_periods(models[0], line)
    if models[0].spec.formula.start is None:
        return Periods(np.zeros(1), {}, np.zeros(len(line.times), dtype=np.intp))
    return _cox_periods(models, line, timed)


def _pooled_periods(model: FitInMemory, line: Timeline) -> Periods:
    panel, steps = model.panel, np.arange(len(line.times))
    columns = {line.name: line.times}
    if panel.stop is not None:
        columns[panel.stop] = line.times[0] + line.clock
    example = np.unique(time_grid(panel).period, return_index=True)[1]
    return Periods(line.times, columns, steps, example[steps])


def _cox_periods(models: Sequence[FitInMemory], line: Timeline, timed: bool) -> Periods:
    """A period begins wherever a row does."""
    panel, formula = models[0].panel, models[0].spec.formula
    assert panel.time is not None and formula.start is not None and formula.stop is not None
    intervals = read_intervals(formula, panel)
    grid = TimeGrid.of(intervals.start, intervals.scale)
    expressions = [e for model in models for e in model.spec.formula.expressions]
    used = {name for expression in expressions for name in expression.columns}
    history = any(name != "baseline" for e in expressions for name in e.history)
    if history:
        grid.require_shared(panel, "Under a strategy, a term such as cum(A)")
    shared = not grid.off_grid(panel).any()
    example = np.unique(grid.period, return_index=True)[1]
    opening = intervals.scale.reach(grid.times)
    closing = example[np.searchsorted(opening, intervals.stop) - 1]

    def holds_throughout(values: Array) -> bool:
        """Whether a row's value is also that of the rows that start while it lasts."""
        return shared or bool(np.array_equal(values, values[closing]))

    columns = {formula.start.label: grid.times}
    columns[formula.stop.label] = np.append(grid.times[1:], line.end)
    if panel.time not in columns:
        visit = panel.numbers(panel.time)
        columns[panel.time] = visit[example]
        placed = is_function_of(visit, grid.period) and holds_throughout(visit)
        if not placed and (timed or panel.time in used):
            raise IpwsurvError(
                f"Rows that are at risk together differ in {panel.time}, so a strategy cannot be "
                f'placed in time. Refit with time="{formula.start.label}".'
            )
    times = columns[panel.time]
    # With one row for each subject, a start is the time of entry: a baseline covariate.
    columns = {
        name: values
        for name, values in columns.items()
        if name in used and changes_within(panel, panel.numbers(name))
    }
    for factor in (f for model in models for f in model.spec.design.factors):
        if not (names := set(factor.source.columns) & set(columns) - {formula.stop.label}):
            continue
        alone = set(factor.source.columns) == names
        if not holds_throughout(factor.values(panel, None) if alone else panel.numbers(min(names))):
            warn(
                f"{factor.label} is taken at the start of each row, but subjects' rows start at "
                "different times. Under a strategy it follows the current time, so the risks are "
                "off unless the rows are short. For the time of entry, use a column of its own; "
                "for the current time, cut the rows at common times with split_rows().",
                "start-in-term",
            )
    of_step = np.searchsorted(opening, line.times) - 1
    # Without a history, periods in which the curve does not step do not matter.
    needed = np.arange(len(times)) if history else np.unique(np.append(0, of_step))
    return Periods(
        times[needed],
        {name: values[needed] for name, values in columns.items()},
        np.searchsorted(needed, of_step),
        example[needed] if shared else None,
    )
