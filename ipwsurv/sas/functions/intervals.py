"""The intervals of INTCK and INTNX, such as MONTH, WEEK2, YEAR.7 and DTDAY."""

import calendar
import math
import re
from dataclasses import dataclass
from functools import lru_cache

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.formats.days import DAY_SECONDS, calendar_date, day_number
from ipwsurv.sas.functions.numeric import whole

_IN_MONTHS = {"month": 1, "qtr": 3, "quarter": 3, "semiyear": 6, "year": 12}
_IN_DAYS = {"day": 1, "week": 7}
_IN_SECONDS = {"second": 1, "minute": 60, "hour": 3600}
_FIRST_SUNDAY = -5


@dataclass(frozen=True)
class CalendarInterval:
    """A number of months, days or seconds.

    Attributes:
        size: How many of them.
        origin: The one at which an interval begins, from the start of 1960.
        scale: A day or a second in the unit of the values; for months, a day.
    """

    size: int
    origin: int
    scale: int
    in_months: bool

    def number(self, value: float) -> int:
        """Which interval holds a value."""
        units = math.floor(value / self.scale)
        return ((_month(units) if self.in_months else units) - self.origin) // self.size

    def start(self, number: int) -> float:
        """The first value of an interval."""
        units = self.origin + number * self.size
        return float(_day_of(units, 1) if self.in_months else units) * self.scale

    def moved(self, value: float, steps: int) -> float:
        """The same place in a later interval. A day that its month lacks becomes the last."""
        if not self.in_months:
            return value + steps * self.size * self.scale
        day, time = divmod(value, self.scale)
        return _day_of(_month(day) + steps * self.size, calendar_date(day).day) * self.scale + time


def _month(day: float) -> int:
    date = calendar_date(day)
    return (date.year - 1960) * 12 + date.month - 1


def _day_of(months: int, day: int) -> float:
    year, month = 1960 + months // 12, months % 12 + 1
    return day_number(year, month, 1) + min(day, calendar.monthrange(year, month)[1]) - 1


@lru_cache(maxsize=64)
def _interval(text: str) -> CalendarInterval:
    found = re.fullmatch(r"(dt)?([a-z]+?)s?(\d{0,6})(?:\.(\d{0,6}))?", text.strip().lower())
    sizes = _IN_MONTHS | _IN_DAYS | _IN_SECONDS
    if not found or found[2] not in sizes:
        raise IpwsurvError(
            f"The interval {text.strip()} is not supported. Use {', '.join(sizes).upper()}."
        )
    name, multiple, shift = found[2], int(found[3] or 1), int(found[4] or 1)
    if name in _IN_SECONDS:
        size, scale = multiple, sizes[name]
    else:
        size, scale = multiple * sizes[name], DAY_SECONDS if found[1] else 1
    if not 1 <= shift <= size:
        raise ValueError(text)
    origin = shift - 1 + (_FIRST_SUNDAY if name == "week" else 0)
    return CalendarInterval(size, origin, scale, name in _IN_MONTHS)


def intck(name: str, start: float, end: float, method: str = "d") -> float:
    """The boundaries between two values, or with CONTINUOUS the whole intervals from the first."""
    interval, method = _interval(name), method.strip().lower()
    count = interval.number(end) - interval.number(start)
    if method in ("d", "disc", "discrete"):
        return float(count)
    if method not in ("c", "cont", "continuous"):
        raise ValueError(method)
    reached = interval.moved(start, count)
    if count > 0 and reached > end:
        return count - 1.0
    return count + 1.0 if count < 0 and reached < end else float(count)


def intnx(name: str, start: float, steps: float, alignment: str = "b") -> float:
    """The beginning, middle, end or same place of the interval that is so many steps on."""
    interval, alignment = _interval(name), alignment.strip().lower()
    if alignment in ("s", "same", "sameday"):
        return interval.moved(start, whole(steps))
    number = interval.number(start) + whole(steps)
    if alignment in ("b", "begin", "beginning"):
        return interval.start(number)
    last = interval.start(number + 1) - 1
    if alignment in ("m", "middle"):
        return (interval.start(number) + last) // 2
    if alignment not in ("e", "end"):
        raise ValueError(alignment)
    return last
