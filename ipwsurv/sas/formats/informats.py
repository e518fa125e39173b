"""SAS's informats of numbers. Each raises ValueError or OverflowError for invalid data."""

import math
import re
from collections.abc import Callable

from ipwsurv.data.time import SHORT_MONTHS
from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.formats.days import DAY_SECONDS, clock_seconds, day_number, full_year
from ipwsurv.statements.missing import special_missing
from ipwsurv.statements.scanner import NUMBER

Informat = Callable[[str, int, int], float]
"""From a field in lower case without blanks at its ends, the decimals, and the year cutoff."""

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ed]([-+]?\d+)|([-+]\d+))?", re.ASCII)
_PLAIN = re.compile(rf"[-+]?{NUMBER}", re.IGNORECASE)
_LONGEST = 200
_MARK = r"[^a-z0-9]*"
_DATE = rf"(\d\d?){_MARK}([a-z]{{3}}){_MARK}(\d{{4}}|\d\d)"


def _groups(pattern: str, text: str) -> tuple[str, ...]:
    if not (found := re.fullmatch(pattern, text, re.ASCII)):
        raise ValueError(text)
    return found.groups("")


def _standard(text: str, decimals: int, cutoff: int) -> float:
    """The decimals are implied only if the field has no point."""
    if not (found := _NUMBER.fullmatch(text)):
        raise ValueError(text)
    if found[3]:
        raise IpwsurvError(
            f"Whether SAS reads {text} as a power of ten or as invalid is not known here. Read it "
            "as text, and recode it."
        )
    power = int(found[2] or 0) - (0 if "." in text else decimals)
    return float(f"{found[1]}e{power}")


def read_field(text: str, informat: Informat, decimals: int, cutoff: int) -> float | None:
    """A field's number or missing value under an informat. None for invalid data."""
    text = text.strip(" ").lower()
    if text in ("", "."):
        return math.nan
    if len(text) == 2 and re.fullmatch(r"\.[a-z_]", text):
        return special_missing(text[1])
    try:
        value = informat(text[:_LONGEST], decimals, cutoff)
    except IpwsurvError:
        raise
    except (ValueError, OverflowError):
        return None
    return value if math.isfinite(value) and len(text) <= _LONGEST else None


def read_number(text: str) -> float | None:
    """A field under the standard informat, with a quick path for a plain number."""
    if _PLAIN.fullmatch(text.strip(" ")):
        return value if math.isfinite(value := float(text)) else None
    return read_field(text, _standard, 0, 0)


def _comma(text: str, decimals: int, cutoff: int) -> float:
    """A bracket at the start is a minus. Dashes within the number are dropped."""
    digits = re.sub(r"[,$% )]|(?<=\d)-", "", text)
    return _standard(f"-{digits[1:]}" if digits.startswith("(") else digits, decimals, cutoff)


def _percent(text: str, decimals: int, cutoff: int) -> float:
    return _comma(text, decimals, cutoff) / (100 if "%" in text else 1)


def _day(year: str, month: str, day: str, cutoff: int) -> float:
    number = int(month) if month.isdecimal() else SHORT_MONTHS.index(month) + 1
    return day_number(full_year(int(year), cutoff), number, int(day))


def _date(text: str, decimals: int, cutoff: int) -> float:
    day, month, year = _groups(_DATE, text)
    return _day(year, month, day, cutoff)


def _month_and_year(text: str, decimals: int, cutoff: int) -> float:
    return _date(f"1{_groups('([a-z].*)', text)[0]}", decimals, cutoff)


def _in_digits(order: str) -> Informat:
    """As MMDDYY, whose `order` is "mdy". Without marks, only the year can have four digits."""

    def read(text: str, decimals: int, cutoff: int) -> float:
        if text.isdecimal():
            text = text if order == "ymd" else text.zfill(len(text) + len(text) % 2)
            pattern = "".join(r"(\d{4}|\d\d)" if part == "y" else r"(\d\d)" for part in order)
        else:
            sizes = (r"(\d{4}|\d\d?)" if part == "y" else r"(\d\d?)" for part in order)
            pattern = "[^a-z0-9]+".join(sizes)
        parts = dict(zip(order, _groups(pattern, text), strict=True))
        return _day(parts["y"], parts["m"], parts["d"], cutoff)

    return read


def _time(text: str, decimals: int, cutoff: int) -> float:
    pattern = r"(-?)(\d+)[:.](\d\d?)(?:[:.](\d\d?(?:\.\d*)?))? *([ap]m)?"
    sign, hour, minute, second, half = _groups(pattern, text)
    seconds = clock_seconds(hour, minute, second, half)
    return -seconds if sign else seconds


def _stamp(pattern: str, read_day: Informat) -> Informat:
    """An informat of a date with its time, which are the first and last groups of `pattern`."""

    def read(text: str, decimals: int, cutoff: int) -> float:
        day, *_, time = _groups(pattern, text)
        return read_day(day, decimals, cutoff) * DAY_SECONDS + _time(time, decimals, cutoff)

    return read


INFORMATS: dict[str, tuple[int, Informat]] = {
    **dict.fromkeys(("", "F", "BEST", "E", "D"), (12, _standard)),
    **dict.fromkeys(("COMMA", "DOLLAR"), (32, _comma)),
    "PERCENT": (6, _percent),
    "DATE": (7, _date),
    "MONYY": (5, _month_and_year),
    "MMDDYY": (6, _in_digits("mdy")),
    "DDMMYY": (6, _in_digits("dmy")),
    "YYMMDD": (6, _in_digits("ymd")),
    **dict.fromkeys(("E8601DA", "IS8601DA", "B8601DA"), (10, _in_digits("ymd"))),
    "TIME": (8, _time),
    "DATETIME": (18, _stamp(rf"({_DATE})[^a-z0-9]+(\d.*)", _date)),
    **dict.fromkeys(("E8601DT", "IS8601DT"), (19, _stamp("(.{10})t(.*)", _in_digits("ymd")))),
}
"""Each with its default width."""
