"""SAS's dates, which count the days since 1960."""

import math
import re
from collections.abc import Mapping
from datetime import date

from ipwsurv.data.time import EPOCH
from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.source import QUOTED

DAY_SECONDS = 86_400
YEAR_CUTOFF = 1926

_ORIGIN = EPOCH.toordinal()
_FIRST_YEAR = 1582
_LACKED = (date(4000, 2, 29).toordinal(), date(8000, 2, 29).toordinal())
"""SAS's calendar lacks these days, which matters where 31DEC9999 stands for "never"."""


def calendar_date(day: float) -> date:
    """The date of a day. Raises ValueError or OverflowError outside the years 1582 to 9999."""
    ordinal = _ORIGIN + math.floor(day)
    for lacked in _LACKED:
        if ordinal >= lacked:
            ordinal += 1
    return _checked(date.fromordinal(ordinal))


def day_number(year: int, month: int, day: int) -> float:
    """The days since 1960. Raises ValueError or OverflowError if there is no such date."""
    ordinal = _checked(date(year, month, day)).toordinal()
    return float(ordinal - _ORIGIN - sum(ordinal > lacked for lacked in _LACKED))


def clock_seconds(hour: str, minute: str, second: str, half: str) -> float:
    """The seconds since midnight. `half` is "am" or "pm"; all but the hour may be empty."""
    hours = int(hour)
    if half and hours <= 12:
        hours = hours % 12 + (12 if half == "pm" else 0)
    return hours * 3600 + int(minute or 0) * 60 + float(second or 0)


def full_year(year: int, cutoff: int) -> int:
    """A year of two digits is among the hundred that begin at the cutoff."""
    return cutoff + (year - cutoff) % 100 if 0 <= year < 100 else year


def year_cutoff(options: Mapping[str, str]) -> int:
    """The value of the system option YEARCUTOFF=."""
    text = options.get("yearcutoff", str(YEAR_CUTOFF))
    if not (len(text) == 4 and text.isdecimal()):
        raise IpwsurvError(f"YEARCUTOFF= needs a year of four digits, not {text}.")
    return int(text)


def with_full_years(text: str, options: Mapping[str, str]) -> str:
    """A statement with four digits in the year of each constant such as '01JAN30'd."""

    def in_full(day: re.Match[str]) -> str:
        return f"{day[1]}{full_year(int(day[2]), year_cutoff(options))}"

    def constant(found: re.Match[str]) -> str:
        short = r"(?i)\A(.\s*\d\d?[-/ ]?[a-z]{3}[-/ ]?)(\d\d)(?!\d)"
        return re.sub(short, in_full, found[0]) if found[1] else found[0]

    return re.sub(rf"(?i)(?:{QUOTED})(dt?\b)?", constant, text)


def _checked(day: date) -> date:
    if day.year < _FIRST_YEAR:
        raise ValueError("before the Gregorian calendar")
    return day
