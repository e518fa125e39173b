"""The grid of times that subjects share, if they share one: its periods and their ends."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.checks import check_present
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.time import EPOCH, TimeScale, days
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array

BANDS = 20


@dataclass(frozen=True)
class TimeGrid:
    """The distinct `times` at which rows start, and the `period` of each row: its place there."""

    times: Array
    period: Array
    scale: TimeScale

    @classmethod
    def of(cls, times: Array, scale: TimeScale) -> "TimeGrid":
        """Times that differ only by rounding are one."""
        return cls(*scale.distinct(times), scale)

    def off_grid(self, panel: Panel) -> Array:
        """The rows at a time at which most of the subjects who are followed have no row."""
        entered, left = (
            np.bincount(self.period[at], minlength=len(self.times))
            for at in (panel.first, panel.last)
        )
        followed = np.cumsum(entered - left) + left
        return (2 * np.bincount(self.period) < followed)[self.period]

    def require_shared(self, panel: Panel, feature: str) -> None:
        """Raise unless the subjects share the grid, as `feature` needs."""
        if found := panel.found(off := self.off_grid(panel)):
            raise IpwsurvError(
                f"{feature} counts periods, but the subjects do not share one grid of times: most "
                f"have no row at {self.times[self.period[off].min()]:g}, and there are {found} at "
                "such times. Put them on one grid with person_period(), or use "
                "Surv(start, stop, D) without a history term."
            )

    def ends(self, panel: Panel) -> Array:
        """When each period ends: as the data say, or else where the next one starts.

        The last end is then known only on a regular grid, and is NaN on any other.
        """
        if panel.stop is not None:
            return pd.Series(panel.numbers(panel.stop)).groupby(self.period).max().to_numpy(float)
        times, last = self.times.astype(float), np.nan
        widths = np.diff(times) if len(times) > 1 else np.ones(1)
        if np.ptp(widths) <= 4 * self.scale.slack(times):
            last = times[-1] + widths[-1]
        elif (months := calendar_months(times)) is not None and not np.diff(months, 2).any():
            dates = EPOCH + pd.to_timedelta(times, "D")
            step = pd.offsets.MonthEnd if dates.is_month_end.all() else _months_later
            last = days(dates[-1:] + step(int(months[1] - months[0])))[0]
        return np.append(times[1:], last)


def time_grid(panel: Panel) -> TimeGrid:
    """The grid of the panel's own time. Without one, all rows are in one period."""
    if panel.time is None:
        return TimeGrid.of(np.zeros(panel.length, dtype=int), TimeScale())
    return TimeGrid.of(*panel.times(panel.time))


def time_bands(panel: Panel) -> TimeGrid:
    """The grid or, where few rows share a time, bands of equal size, labelled by their start."""
    grid = time_grid(panel)
    if len(grid.times) <= 3 * panel.sizes.max():
        return grid
    starts = np.unique(np.sort(grid.period)[np.arange(BANDS) * panel.length // BANDS])
    band = np.searchsorted(starts, grid.period, side="right") - 1
    return TimeGrid(grid.times[starts], band, grid.scale)


def calendar_months(times: Array) -> Array | None:
    """Each time's month, if as days since 1960 they are all the same day of a month."""
    if np.diff(times).min(initial=28) < 28 or np.abs(times).max() > 1e5:
        return None
    dates = EPOCH + pd.to_timedelta(times, "D")
    monthly = ((dates.day == dates.day.max()) | dates.is_month_end).all()
    return (12 * dates.year + dates.month).to_numpy() if monthly else None


def check_ends(panel: Panel) -> None:
    """Raise unless each row ends after it starts, and no later than the next one starts."""
    if panel.time is None or panel.stop is None:
        return
    (start, scale), (stop, other) = panel.times(panel.time), panel.times(panel.stop)
    check_present(panel, stop, panel.stop)
    opening = (scale | other).reach(start)
    if found := panel.found((stop <= opening) | (opening < panel.previous(stop * 1.0, -np.inf))):
        raise IpwsurvError(
            f"{panel.stop} is not after {panel.time}, or the row overlaps the one before, on "
            f"{found}. Give time=(start, stop), with consecutive periods."
        )


def skipped_periods(panel: Panel) -> FlaggedRows:
    """The rows that follow a gap in an otherwise regular grid of times."""
    later = np.flatnonzero(~panel.flag(panel.first))
    if panel.time is None or not len(later):
        return panel.found(later[:0])
    times = panel.numbers(panel.time)
    steps = times[later] - times[later - 1]
    gaps = steps > 1.5 * steps.min()
    if not gaps.any() or 2 * gaps.sum() > len(steps):
        return panel.found(later[:0])
    grid = time_grid(panel)
    if (months := calendar_months(grid.times)) is not None:
        steps = months[grid.period[later]] - months[grid.period[later - 1]]
    multiples = steps[gaps] / steps.min()
    regular = (np.abs(multiples - np.rint(multiples)) <= 1e-3).all()
    # A time that nobody has is not on the grid, as with visits at 0, 1, 2 and 6.
    starts = grid.times[grid.period]
    period = (starts[later] - starts[later - 1]).min()
    before = np.searchsorted(grid.times, starts[later - 1] + period / 2)
    passed = np.searchsorted(grid.times, starts[later] - period / 2) > before
    return panel.found(later[gaps & passed & regular])


def _months_later(months: int) -> pd.DateOffset:
    return pd.DateOffset(months=months)
