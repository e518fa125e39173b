"""The periods of all partitions together: whether subjects share them, and when they end."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.time import EPOCH, TimeScale, days
from ipwsurv.data.time_grid import calendar_months, own_times
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts

TimeReader = Callable[[Panel], tuple[Array, TimeScale]]


@dataclass(frozen=True)
class CommonGrid:
    """The distinct `times` at which rows start. Like them, the other arrays are by period.

    Attributes:
        rows: The number of rows.
        followed: The number of subjects who have begun and not yet ended.
        read: Gives the time of each row of a panel.
    """

    times: Array
    scale: TimeScale
    rows: Array
    followed: Array
    read: TimeReader

    @classmethod
    def of(cls, panels: Parts[Panel], read: TimeReader = own_times) -> "CommonGrid":
        """Times that differ only by rounding are one."""
        tallies = [tally for tally in panels.collect(_tally, read) if len(tally[0])]
        scale = reduce(operator.or_, (scale for _, scale, _ in tallies))
        times, period = scale.distinct(np.concatenate([times for times, _, _ in tallies]))
        counts = np.hstack([counts for _, _, counts in tallies])
        rows, entered, left = (np.bincount(period, each).astype(np.int64) for each in counts)
        return cls(times, scale, rows, np.cumsum(entered - left) + left, read)

    def period(self, panel: Panel) -> Array:
        """Each row's place among the times."""
        times, first = self.read(panel)[0], self.times[0]
        if first % 1 == 0 and (np.diff(self.times) == 1).all():  # the usual case, and far faster
            return (times - first).astype(np.intp, copy=False)
        return np.searchsorted(self.times, times, side="right") - 1

    @property
    def off_grid(self) -> Array:
        """The periods in which most of the subjects who are followed have no row."""
        return 2 * self.rows < self.followed

    def require_shared(self, panels: Parts[Panel], feature: str) -> None:
        """Raise unless the subjects share the grid, as `feature` needs."""
        if self.off_grid.any():
            raise IpwsurvError(
                f"{feature} counts periods, but the subjects do not share one grid of times: most "
                f"have no row at {self.times[self.off_grid][0]:g}, and there are "
                f"{panels.total(_off_grid, self)} at such times. Put them on one grid with "
                "person_period(), or use Surv(start, stop, D) without a history term."
            )

    def extremes(
        self, panels: Parts[Panel], values: Callable[..., Array], *arguments: object
    ) -> tuple[Array, Array]:
        """By period, the least and the greatest of `values(panel, *arguments)` that are known."""
        tables = panels.collect(_extremes, self, values, *arguments)
        both = pd.concat([table for table in tables if len(table)] or tables).groupby(level=0)
        low, high = (table.reindex(range(len(self.times))) for table in (both.min(), both.max()))
        return low.to_numpy(), high.to_numpy()

    def ends(self, panels: Parts[Panel], stop: str | None) -> Array:
        """When each period ends: as the column `stop` says, or else where the next one starts.

        The last end is then known only on a regular grid, and is NaN on any other.
        """
        if stop is not None:
            return self.extremes(panels, Panel.numbers, stop)[1].astype(float)
        times, last = self.times.astype(float), np.nan
        widths = np.diff(times) if len(times) > 1 else np.ones(1)
        if np.ptp(widths) <= 4 * self.scale.slack(times):
            last = times[-1] + widths[-1]
        elif (months := calendar_months(times)) is not None and not np.diff(months, 2).any():
            dates = EPOCH + pd.to_timedelta(times, "D")
            step, at_ends = int(months[1] - months[0]), dates.is_month_end.all()
            offset = pd.offsets.MonthEnd(step) if at_ends else pd.DateOffset(months=step)
            last = days(dates[-1:] + offset)[0]
        return np.append(times[1:], last)


def skipped_periods(panels: Parts[Panel]) -> FlaggedRows | None:
    """The rows that follow a gap in an otherwise regular grid of times."""
    steps = panels.view(_steps)
    ends = np.concatenate(steps.collect(lambda x: [x.min(), x.max()] if len(x) else []))
    if not len(ends) or ends.max() <= (longest := 1.5 * ends.min()):
        return None
    if steps.total(lambda x: 2 * np.count_nonzero(x > longest) - len(x)) > 0:
        return None  # Most steps are long, so the grid is not regular.
    grid = CommonGrid.of(panels)
    months = calendar_months(grid.times)
    clocks = np.array([grid.times, grid.times if months is None else months], dtype=float)
    spans = panels.view(lambda panel: clocks[:, _pairs(panel, grid)])
    period, unit = np.min(spans.collect(lambda x: (x[:, 1] - x[:, 0]).min(1, initial=np.inf)), 0)

    def regular(own: Array, gaps: Array) -> bool:
        multiples = (own[1, 1] - own[1, 0])[gaps > longest] / unit
        return bool((np.abs(multiples - np.rint(multiples)) <= 1e-3).all())

    def skipped(panel: Panel, own: Array, gaps: Array) -> FlaggedRows:
        """A time that nobody has is not on the grid, as with visits at 0, 1, 2 and 6."""
        before, after = np.searchsorted(grid.times, own[0] + [[period / 2], [-period / 2]])
        return panel.found(_later(panel)[(gaps > longest) & (after > before)])

    return panels.total(skipped, spans, steps) if all(spans.collect(regular, steps)) else None


def _later(panel: Panel) -> Array:
    return np.flatnonzero(~panel.flag(panel.first))


def _steps(panel: Panel) -> Array:
    """The time from the row before, for each row but a subject's first."""
    return np.diff(own_times(panel)[0])[~panel.flag(panel.first)[1:]]


def _pairs(panel: Panel, grid: CommonGrid) -> Array:
    """The periods of the row before, and of the row itself."""
    return grid.period(panel)[_later(panel) - np.array([[1], [0]])]


def _tally(panel: Panel, read: TimeReader) -> tuple[Array, TimeScale, Array]:
    """A partition's times, and at each the number of rows, of first rows and of last rows."""
    values, scale = read(panel)
    times, period = scale.distinct(values)
    periods = period, period[panel.first], period[panel.last]
    return times, scale, np.array([np.bincount(each, minlength=len(times)) for each in periods])


def _off_grid(panel: Panel, grid: CommonGrid) -> FlaggedRows:
    return panel.found(grid.off_grid[grid.period(panel)])


def _extremes(
    panel: Panel, grid: CommonGrid, values: Callable[..., Array], *arguments: object
) -> pd.Series | pd.DataFrame:
    own = np.asarray(values(panel, *arguments))
    table = (pd.Series if own.ndim == 1 else pd.DataFrame)(own, grid.period(panel))
    by_period = table.dropna().groupby(level=0)
    return pd.concat([by_period.min(), by_period.max()])
