"""The times of a curve, and the periods of follow-up in which they fall."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import read_intervals
from ipwsurv.msm.columns import follows_time
from ipwsurv.msm.curves.strategies import Grid
from ipwsurv.msm.outcome import Outcome


@dataclass(frozen=True)
class Timeline:
    """The curve steps at `times`, which are the rows of its table.

    `clock` is when each step happens, counted from `origin`, where the risk is 0. In a pooled
    model that is the end of the row's period; in a Cox model, the event time itself.
    `one_visit` says that all rows of a Cox model start together, so that treatment is given once.
    """

    name: str
    times: Array
    clock: Array
    origin: float
    end: float
    pooled: bool
    one_visit: bool = False

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The number of steps through each of `times`, and its place on the clock."""
        if not (
            (times <= self.end) & (times >= (self.times[0] if self.pooled else self.origin))
        ).all():
            first = self.times[0] if self.pooled else self.origin
            raise IpwsurvError(
                f"The curves run from {self.name} = {first:g} to {self.end:g}. Ask for times in "
                "that range."
            )
        steps = np.searchsorted(self.times, times + 1e-12 * np.abs(times), side="right")
        return steps, self.clock[steps - 1] if self.pooled else times


def timeline(outcomes: list[Outcome], feature: str) -> Timeline:
    """Raise unless the rows can be placed in time."""
    outcome = outcomes[0]
    panel, formula = outcome.panels.only(feature), outcome.request.formula
    if outcome.request.form == "glm":
        raise IpwsurvError(f"{feature} is for msm_cox. For another outcome, use predict().")
    if panel.time is None and (outcome.axis is None or formula.start is not None):
        raise IpwsurvError(f"{feature} follows subjects through time, so it needs id= and time=.")
    if outcome.axis is None:
        assert panel.time is not None
        times = common_times(panel, panel.numbers(panel.time), f"{feature} from a pooled model")
        times = times[times <= outcome.selection.items[0].of(panel.numbers(panel.time)).max()]
        widths = np.diff(times.astype(float)) if len(times) > 1 else np.ones(1)
        clock = np.cumsum(np.append(widths, widths[-1]))[: len(times)]
        return Timeline(panel.time, times, clock, 0.0, times[-1], pooled=True)
    intervals = read_intervals(formula, panel)
    times = np.unique(np.concatenate([o.axis.grid for o in outcomes if o.axis is not None]))
    origin = 0.0 if formula.start is None else intervals.start.min()
    assert formula.stop is not None
    end, one_visit = intervals.stop.max(), bool((intervals.start == intervals.start[0]).all())
    return Timeline(formula.stop.label, times, times, origin, end, False, one_visit)


def periods_of(outcomes: list[Outcome], line: Timeline) -> tuple[Grid, Array]:
    """The rows of a subject who is followed throughout, and the row that holds each step."""
    panel, formula = outcomes[0].panels.items[0], outcomes[0].request.formula
    if line.pooled:
        return Grid(line.times, {line.name: line.times}), np.arange(len(line.times))
    if formula.start is None:
        return Grid(np.zeros(1), {}), np.zeros(len(line.times), dtype=np.intp)
    assert panel.time is not None and formula.stop is not None
    intervals = read_intervals(formula, panel)
    factors = [factor for outcome in outcomes for factor in outcome.request.formula.factors]
    history = any(name != "baseline" for factor in factors for name in factor.history)
    starts, example = np.unique(intervals.start, return_index=True)
    if history:
        common = common_times(panel, intervals.start, "Under a strategy, a term such as cum(A)")
        starts, example = common, example[np.searchsorted(starts, common)]
    stops = np.append(starts[1:], line.end)
    columns = {formula.start.label: starts}
    if panel.time == formula.stop.label:
        columns[panel.time] = stops
    elif panel.time != formula.start.label:
        if not follows_time(panel, panel.time, formula.start.label):
            raise IpwsurvError(
                f"Rows that start at the same time differ in {panel.time}, so a strategy cannot be "
                f'placed in time. Refit with time="{formula.start.label}".'
            )
        columns[panel.time] = panel.numbers(panel.time)[example]
    period = np.searchsorted(intervals.reach(starts), line.times) - 1
    if history:
        return Grid(columns[panel.time], columns), period
    needed = np.unique(np.append(0, period))  # Without a history, other periods do not matter.
    columns = {name: values[needed] for name, values in columns.items()}
    return Grid(columns[panel.time], columns), np.searchsorted(needed, period)


def common_times(panel: Panel, times: Array, need: str) -> Array:
    """The distinct times, but for rounding. Most who are followed at one must have a row there."""
    grid = np.unique(times)
    grid = grid[np.append(True, np.diff(grid) > 1e-9 * np.abs(grid).max())]
    position = np.searchsorted(grid, times, side="right") - 1
    entered, left = (
        np.bincount(position[at], minlength=len(grid)) for at in (panel.first, panel.last)
    )
    followed = np.cumsum(entered - left) + left
    rare = 2 * np.bincount(position) < followed
    if found := panel.found(rare[position]):
        raise IpwsurvError(
            f"{need} counts periods, but the subjects do not share one grid of times: most have no "
            f"row at {grid[rare][0]:g}, and there are {found} at such times. Put them on one grid "
            "with person_period(), or use Surv(start, stop, D) without a history term."
        )
    return grid
