"""Functions of dates, in days since 1960, and of times, in seconds."""

import calendar
from collections.abc import Callable
from datetime import date, datetime

from ipwsurv.sas.formats.days import DAY_SECONDS, YEAR_CUTOFF, calendar_date, day_number, full_year
from ipwsurv.sas.functions.function import SasFunction
from ipwsurv.sas.functions.intervals import intck, intnx
from ipwsurv.sas.functions.numeric import whole


def from_years(cutoff: int) -> dict[str, SasFunction]:
    """The functions that take a year, which may have two digits."""

    def mdy(month: float, day: float, year: float) -> float:
        return day_number(full_year(whole(year), cutoff), whole(month), whole(day))

    return {
        "mdy": SasFunction("nnn", mdy),
        "yyq": SasFunction("nn", lambda year, quarter: mdy(3 * whole(quarter) - 2, 1, year)),
    }


def _part(of: Callable[[date], int]) -> SasFunction:
    return SasFunction("n", lambda day: float(of(calendar_date(day))))


def _ends_february(day: date) -> bool:
    return day.month == 2 and day.day == calendar.monthrange(day.year, 2)[1]


def _days_360(start: date, end: date) -> float:
    """The days between two dates if each month has 30, by the rule of US securities."""
    first = 30 if _ends_february(start) else min(start.day, 30)
    is_last = (end.day == 31 and first == 30) or (_ends_february(start) and _ends_february(end))
    months = 12 * (end.year - start.year) + end.month - start.month
    return 30.0 * months + (30 if is_last else end.day) - first


def _datdif(start: float, end: float, basis: str) -> float:
    basis = basis.strip().lower()
    if basis in ("30/360", "360"):
        days = _days_360(calendar_date(min(start, end)), calendar_date(max(start, end)))
        return days if start <= end else -days
    if basis not in ("act/act", "actual", "act/360", "act/365"):
        raise ValueError(basis)
    return end - start


def _year_gone(day: date, is_age: bool) -> float:
    """The part of its year before a day. For an age, 29 February is the 28th."""
    before, is_leap = day.timetuple().tm_yday - 1, calendar.isleap(day.year)
    if is_age:
        return (before - 1 if is_leap and before >= 59 else before) / 365
    return before / (366 if is_leap else 365)


def _yrdif(start: float, end: float, basis: str = "age") -> float:
    basis = basis.strip().lower()
    if basis not in ("age", "act/act", "actual"):
        return _datdif(start, end, basis) / int(basis[-3:])
    first, last, is_age = calendar_date(start), calendar_date(end), basis == "age"
    return last.year - first.year + (_year_gone(last, is_age) - _year_gone(first, is_age))


def _week(value: float, rule: str = "u") -> float:
    day, rule = calendar_date(value), rule.strip().lower()
    if rule not in ("u", "v", "w"):
        raise ValueError(rule)
    return float(day.isocalendar().week if rule == "v" else day.strftime(f"%{rule.upper()}"))


def _dhms(day: float, hour: float, minute: float, second: float) -> float:
    return day * DAY_SECONDS + hour * 3600 + minute * 60 + second


def _now() -> float:
    now = datetime.now().astimezone()
    day = day_number(now.year, now.month, now.day)
    return _dhms(day, now.hour, now.minute, now.second + now.microsecond / 1e6)


DATES = {
    **from_years(YEAR_CUTOFF),
    "year": _part(lambda day: day.year),
    "qtr": _part(lambda day: (day.month + 2) // 3),
    "month": _part(lambda day: day.month),
    "day": _part(lambda day: day.day),
    "weekday": _part(lambda day: day.isoweekday() % 7 + 1),
    "week": SasFunction("nS", _week),
    "intck": SasFunction("snnS", intck),
    "intnx": SasFunction("snnS", intnx),
    "datdif": SasFunction("nns", _datdif),
    "yrdif": SasFunction("nnS", _yrdif),
    "datepart": SasFunction("n", lambda time: time // DAY_SECONDS),
    "timepart": SasFunction("n", lambda time: time % DAY_SECONDS),
    "hour": SasFunction("n", lambda time: time % DAY_SECONDS // 3600),
    "minute": SasFunction("n", lambda time: time % 3600 // 60),
    "second": SasFunction("n", lambda time: time % 60),
    "dhms": SasFunction("nnnn", _dhms),
    "hms": SasFunction("nnn", lambda hour, minute, second: _dhms(0, hour, minute, second)),
    **dict.fromkeys(("today", "date"), SasFunction("", lambda: _now() // DAY_SECONDS)),
    "time": SasFunction("", lambda: _now() % DAY_SECONDS),
    "datetime": SasFunction("", _now),
}
