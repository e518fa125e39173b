"""Dates as SAS, Stata, R, Excel and people write them."""

import re
from datetime import datetime, timedelta

from ipwsurv.data.time import MONTHS

_MONTHS = {text: number for number, name in enumerate(MONTHS, 1) for text in (name[:3], name)}
_MONTHS["sept"] = 9
_NAME = f"(?P<name>{'|'.join(_MONTHS)})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:[T:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:Z|UTC|\+00:?00)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)(?P=mark) ?{_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[.,]?[-/ ]?{_YEAR}",
        rf"{_NAME}\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?(?:, ?|[- ]){_YEAR}",
    )
]

# What every form begins with, for setting most other text aside at once.
MAYBE_DATE = rf"(?is)(?:\d|{'|'.join(_MONTHS)}).*"

DateParts = dict[str, str]


def split_date(text: str) -> DateParts | None:
    """The named parts of a date, or None for anything else."""
    for form in _FORMS:
        if found := form.fullmatch(text):
            return found.groupdict("")
    return None


def shows_dayfirst(parts: DateParts) -> bool | None:
    """True for 31/01/2020, False for 01/31/2020, None where the date does not tell."""
    if "first" not in parts or (int(parts["first"]) > 12) == (int(parts["next"]) > 12):
        return None
    return int(parts["first"]) > 12


def needs_order(parts: DateParts) -> bool:
    """Whether swapping day and month changes the date."""
    return "first" in parts and int(parts["first"]) != int(parts["next"])


def to_date(parts: DateParts, dayfirst: bool, year_cutoff: int) -> datetime | None:
    """The date, or None if the calendar has no such day."""
    if "first" in parts:
        day, month = int(parts["first"]), int(parts["next"])
        day, month = (day, month) if dayfirst else (month, day)
    else:
        day = int(parts["day"])
        month = _MONTHS[parts["name"].lower()] if "name" in parts else int(parts["month"])
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = year_cutoff + (year - year_cutoff) % 100
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].lower() == "pm" else 0)
    if (second := float(parts["second"] or 0)) > 60:
        return None
    try:
        return datetime(year, month, day, hour, minute) + timedelta(seconds=second)
    except (ValueError, OverflowError):
        return None
