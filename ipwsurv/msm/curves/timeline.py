"""The times at which a curve steps, and how long each step lasts."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ipwsurv.data.common_grid import CommonGrid
from ipwsurv.data.panel import Panel
from ipwsurv.data.time import Time, TimeScale
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import read_intervals
from ipwsurv.formula.terms import Formula
from ipwsurv.msm.curves.arms import check_same_periods
from ipwsurv.msm.partitioned import PartitionedFit


@dataclass(frozen=True)
class Timeline:
    """The curve steps at `times`, which are the rows of its table.

    Attributes:
        clock: When each step happens, counted from `origin`, where the risk is 0. In a Cox model
            that is the event time. In a pooled model it is the end of the row's period, or NaN
            if that is not known.
        end: The last time that may be asked for.
        ends_assumed: Whether periods of unequal length were taken to end where the next starts.
        one_visit: Whether all rows of a Cox model start together, so that treatment is given once.
        every_step: False if the risk is known only at `times`, and not between them.
    """

    name: str
    scale: TimeScale
    times: Array
    clock: Array
    origin: float
    end: float
    pooled: bool
    ends_assumed: bool = False
    one_visit: bool = False
    every_step: bool = True

    @property
    def from_origin(self) -> Array:
        """The origin, followed by `clock`."""
        return np.append(self.origin, self.clock)

    @property
    def whole_clock(self) -> Array:
        """`from_origin`, with an unknown last end filled in. That can never be asked for."""
        return np.fmax.accumulate(self.from_origin).astype(float)

    def read(self, given: Time | Iterable[Time] | None, argument: str) -> Array:
        """An argument as numbers within the curves' range; by default, every step."""
        if given is None:
            return self.times
        times = self.scale.read(given, argument)
        first = self.times[0] if self.pooled else self.origin
        if not self.every_step:
            nearest = self.times[np.maximum(self.locate(times)[0] - 1, 0)]
            if (np.abs(times - nearest) > self.scale.slack(self.times)).any():
                raise IpwsurvError(
                    f"The risks were estimated only at {self.name} = "
                    f"{first_few(map(self.scale.show, self.times), 8)}. Ask for those, or give "
                    "others in times= of gformula()."
                )
        if not ((times <= self._reach(self.end)) & (self._reach(times) >= first)).all():
            raise IpwsurvError(
                f"The curves run from {self.name} = {self.scale.show(first)} to "
                f"{self.scale.show(self.end)}. Ask for times in that range."
            )
        return times

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The number of steps through each of `times`, and its place on the clock."""
        steps = np.searchsorted(self.times, self._reach(times), side="right")
        return steps, self.clock[steps - 1] if self.pooled else times

    def _reach(self, times: Array | float) -> Array:
        if self.pooled:
            return np.add(times, self.scale.slack(self.times))
        return self.scale.reach(np.asarray(times))


def timeline(models: Sequence[PartitionedFit]) -> Timeline:
    """The steps of the first model's event, and of any competing one's."""
    model = models[0]
    spec, formula, feature = model.spec, model.spec.formula, model.feature
    if spec.form == "glm":
        raise IpwsurvError(f"{feature} is for msm_cox. For another outcome, use predict().")
    if spec.cohort.time is None and spec.has_periods:
        raise IpwsurvError(f"{feature} follows subjects through time, so it needs id= and time=.")
    if formula.stop is None:
        if spec.trial is not None:
            check_same_periods(model)
        model.grid.require_shared(model.panels, f"{feature} from a pooled model")
        steps = np.flatnonzero(model.by_period)[-1] + 1
        return _pooled(model.panels, model.grid, str(spec.cohort.time), spec.cohort.stop, steps)
    spans = model.panels.total(_span, formula)
    scale = reduce(operator.or_, (scale for scale, _ in spans))
    origin = min(own[0] for _, own in spans)
    entry, start, end = np.max([own[1:] for _, own in spans], axis=0)
    if formula.start is None:
        origin = entry = start = 0.0
    elif spec.trial is not None and entry - origin > 4 * scale.slack(np.array([origin, end])):
        raise IpwsurvError(
            f"The trials begin at different values of {formula.start.label}, but a curve runs "
            "from each trial's start. Refit on the follow-up, as in Surv(followup, followup + "
            "1, Y) or Surv(followup, stop - trial, Y)."
        )
    times = np.unique(np.concatenate([each.fit.axis.grid for each in models if each.fit.axis]))
    one_visit = len(scale.distinct(np.array([origin, start]))[0]) == 1
    axis = formula.stop.label, scale, times, times, origin, end
    return Timeline(*axis, pooled=False, one_visit=one_visit)


def pooled_timeline(panel: Panel, steps: int) -> Timeline:
    """The first `steps` periods of a grid that the subjects share."""
    panels = Parts([panel])
    return _pooled(panels, CommonGrid.of(panels), str(panel.time), panel.stop, steps)


def _pooled(
    panels: Parts[Panel], grid: CommonGrid, time: str, stop: str | None, steps: int
) -> Timeline:
    ends = grid.ends(panels, stop)
    times, clock = grid.times[:steps], ends[:steps] - grid.times[0]
    end = times[-1] if stop is None or steps < len(ends) else ends[-1]
    return Timeline(time, grid.scale, times, clock, 0.0, end, True, bool(np.isnan(ends[-1])))


def _span(panel: Panel, formula: Formula) -> list[tuple[TimeScale, list[float]]]:
    """The scale with the first start, the last entry, the last start and the last stop."""
    if not panel.length:
        return []
    rows = read_intervals(formula, panel)
    start = rows.start
    return [(rows.scale, [start.min(), start[panel.first].max(), start.max(), rows.stop.max()])]
