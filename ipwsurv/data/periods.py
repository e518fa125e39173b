"""The grid of periods on which `person_period` lays out follow-up, in numbers or on a calendar."""

import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.expansion import rounding_error
from ipwsurv.errors import IpwsurvError

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAY = np.timedelta64(1, "D")


def holds_dates(column: pd.Series) -> bool:
    """Whether a column of times holds dates rather than numbers."""
    return column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime")


@dataclass(frozen=True)
class Grid:
    """Periods of `length` units, or calendar months. A date is held as days since 1970."""

    dates: bool
    length: float
    months: bool = False

    @classmethod
    def of(cls, period: float | str | None, dates: bool) -> "Grid":
        """The grid that the user's `period=` describes."""
        if dates and isinstance(period, str) and period in _DAYS | _MONTHS:
            return cls(True, (_DAYS | _MONTHS)[period], period in _MONTHS)
        length = 1 if period is None and not dates else period
        if isinstance(length, numbers.Real) and 0 < float(length) < np.inf:
            return cls(dates, float(length))
        if dates:
            raise IpwsurvError(
                'The times are dates, so period= must be "day", "week", "month", "quarter", '
                f'"year" or a positive number of days, not {period!r}.'
            )
        raise IpwsurvError(
            "The times are numbers, so period= must be a positive number in their unit, "
            f"not {period!r}."
        )

    def read(self, column: pd.Series) -> np.ndarray:
        """A column of times as floats."""
        if column.isna().all():
            return np.full(len(column), np.nan)
        if self.dates and holds_dates(column):
            moments = (
                pd.to_datetime(column).dt.tz_localize(None).to_numpy().astype("datetime64[us]")
            )
            return (moments - np.datetime64("1970-01-01")) / _DAY
        kind = pd.api.types.infer_dtype(column)
        if not self.dates and kind in ("integer", "floating", "mixed-integer-float"):
            return column.to_numpy(dtype=float, na_value=np.nan)
        raise IpwsurvError(
            f"{column.name} holds {kind} values. The times must be all numbers or all dates: "
            "convert it with pd.to_numeric or pd.to_datetime."
        )

    def boundary(self, times: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The number of the first period that begins at or after each time."""
        if self.months:
            return np.ceil(_months_reaching(times, starts) / self.length)
        finite = np.where(np.isfinite(times), times, 0)
        slack = 1e-9 if self.dates else rounding_error(finite) + rounding_error(starts)
        return np.ceil((times - starts - slack) / self.length)

    def label(self, number: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The time column: when a period begins, or for dates its number."""
        if self.dates:
            return number
        times = starts + number * self.length
        return np.round(times, 12) if (times % 1).any() else times.astype(np.int64)


def _months_reaching(times: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The fewest calendar months that take a start to a time or beyond.

    A month after 31 January is the last day of February, and two months after it is 31 March.
    """

    def month_and_day(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        month = np.floor(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
        return month.astype(np.int64), days - month.astype("datetime64[D]").astype(np.int64)

    known = ~np.isnan(times)
    month, day = month_and_day(np.where(known, times, 0))
    first_month, first_day = month_and_day(starts)
    return np.where(known, month - first_month + (day > first_day + 1e-9), np.nan)
