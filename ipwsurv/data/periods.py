"""The grid of periods on which `person_period` lays out follow-up, in numbers or on a calendar."""

import datetime
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.expansion import tolerance_at
from ipwsurv.data.time import EPOCH, TimeScale, days, in_64_bits
from ipwsurv.errors import IpwsurvError

PeriodLength: TypeAlias = float | str | datetime.timedelta | np.timedelta64

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_CHOICES = {
    "number": "a positive number in their unit",
    "duration": '"day", "week", a positive pd.Timedelta or a number of days (30.4375 for a month)',
    "date": '"day", "week", "month", "quarter", "year", a positive pd.Timedelta or number of days',
}


@dataclass(frozen=True)
class PeriodGrid:
    """Periods that last `length` units of `scale`, or `length` calendar months."""

    scale: TimeScale
    length: float
    months: bool = False

    @classmethod
    def of(cls, period: PeriodLength | None, scale: TimeScale) -> "PeriodGrid":
        """The grid that the user's `period=` describes."""
        length = np.nan
        if period is None and scale.unit != "date":
            length = 1
        elif isinstance(period, str):
            if period in _MONTHS and scale.unit == "date":
                return cls(scale, _MONTHS[period], months=True)
            if period in _DAYS and scale.unit != "number":
                length = _DAYS[period]
        elif isinstance(period, datetime.timedelta | np.timedelta64):
            if scale.unit != "number":
                length = days(pd.Series([period]))[0]
        elif isinstance(period, Real):
            (length,), tolerance = in_64_bits(np.array([float(period)]))
            scale |= TimeScale(tolerance=tolerance)
        if not 0 < length < np.inf:
            raise IpwsurvError(
                f"The times are {scale.unit}s, so period= must be {_CHOICES[scale.unit]}, "
                f"not {period!r}."
            )
        return cls(scale, float(length))

    @property
    def dates(self) -> bool:
        """Whether the times are dates."""
        return self.scale.unit == "date"

    def first_period_from(self, times: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The number of the first period that begins at or after each time."""
        slack = tolerance_at(times, self.scale) + tolerance_at(starts, self.scale)
        if self.months:
            return np.ceil(_months_reaching(times, starts, slack) / self.length)
        periods = (times - starts - slack) / self.length
        if self.length % 1:  # the length's own rounding error adds up over the periods
            periods = periods - tolerance_at(periods, self.scale)
        return np.ceil(periods)

    def time_column(self, number: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """When each period begins, or for dates its number."""
        if self.dates:
            return number
        if starts.dtype.kind == "i" and self.length % 1 == 0 and self.length < 2**53:
            return starts + number * int(self.length)
        times = starts + number * self.length
        return np.round(times, 12) if (times % 1).any() else times.astype(np.int64)


def _months_reaching(times: np.ndarray, starts: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """The fewest calendar months that take a start to a time or beyond.

    A month after 31 January is the last day of February, and two months after it is 31 March.
    """
    epoch = np.datetime64(EPOCH.date())

    def month_and_day(elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        month = (epoch + np.floor(elapsed).astype(np.int64)).astype("datetime64[M]")
        return month.astype(np.int64), elapsed - (month - epoch).astype(np.int64)

    known = ~np.isnan(times)
    month, day = month_and_day(np.where(known, times, 0))
    first_month, first_day = month_and_day(starts)
    return np.where(known, month - first_month + (day > first_day + slack), np.nan)
