"""Stata's display formats."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd

from ipwsurv.data.time import MONTHS, WEEKDAYS
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import fixed, stata_general
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.statements.missing import missing_text

_TEXT = re.compile(r"%([-~]?)([0-9]{1,4})s")
_NUMBER = re.compile(r"%(-?)(0?)([0-9]{1,3})([.,])([0-9]{1,2})([efg])(c?)")
_DATE = re.compile(r"%(-?)t?d(\S*)")
_DATE_PART = re.compile(
    r"DAYNAME|Dayname|Month|month|Mon|mon|Day|day|CC|YY|NN|nn|DD|dd|JJJ|!.|[CYNnDdMmLl_.,:/+-]"
)
DEFAULT_FORMATS = {
    "byte": "%8.0g",
    "int": "%8.0g",
    "long": "%12.0g",
    "float": "%9.0g",
    "double": "%10.0g",
}


def formatted(value: float | str, format: str) -> str:
    """A value in a format such as `%9.2f`, `%-12s` or `%td`, padded to the format's width."""
    format = format.strip()
    if found := _TEXT.fullmatch(format):
        if not isinstance(value, str):
            raise StataError(f"type mismatch: {format} is a format for text", 109)
        return {"": value.rjust, "-": value.ljust, "~": value.center}[found[1]](int(found[2]))
    if found := _NUMBER.fullmatch(format):
        if isinstance(value, str):
            return value
        left, zeros, width, point, decimals, kind, commas = found.groups()
        text = _number(value, int(width), int(decimals), kind, bool(commas))
        if point == "," and not np.isnan(value):
            text = text.translate(str.maketrans(".,", ",."))
        if zeros and kind == "f" and not left and not np.isnan(value):
            return text.zfill(int(width))
        return text.ljust(int(width)) if left else text.rjust(int(width))
    if found := _DATE.fullmatch(format):
        if isinstance(value, str):
            return value
        text = _day(value, found[2] or "DDmonCCYY")
        width = 0 if found[2] else 9
        return text.ljust(width) if found[1] else text.rjust(width)
    raise IpwsurvError(f"The format {format} is not supported. Use one like %9.2f, %9.0g or %td.")


def display_text(value: float | str, format: str | None) -> str:
    """A value as `display` and `file write` print it, with a format or without."""
    if format:
        return formatted(value, format)
    return value if isinstance(value, str) else formatted(value, "%10.0g").strip()


def format_of(data: Dataset, name: str) -> str:
    """A variable's display format, or else that of its type."""
    column = data.columns[name]
    return column.format or DEFAULT_FORMATS.get(column.type, "%9s")


def shown(data: Dataset, name: str, values: Array, *, labels: bool = True) -> list[str]:
    """Values of a variable as listings show them: by their labels, or else in its format."""
    if values.dtype == object:
        return list(values)
    format, codes = format_of(data, name), data.labels_of(name) if labels else {}
    special = {missing_text(code): text for code, text in codes.items() if pd.isna(code)}
    texts = (codes.get(value) or formatted(value, format).strip() for value in values)
    return [special.get(text, text) for text in texts]


def _number(value: float, width: int, decimals: int, kind: str, commas: bool) -> str:
    """A number that is too wide for `%f` is written in full, where Stata may use an exponent."""
    if not np.isfinite(value):
        return missing_text(value)
    if kind == "e" or (kind == "f" and abs(value) >= 1e20):
        places = max(width - 7, 1)
        return f"{value:.{min(decimals or places, places)}e}"
    if kind == "f":
        text = fixed(value + 0.0, decimals)
        return _with_commas(text) if commas else text
    value = float(f"{value:.{decimals}g}") if decimals else value
    return stata_general(value, width, commas=commas)


def _with_commas(text: str) -> str:
    return re.sub(r"[0-9]+", lambda whole: f"{int(whole[0]):,}", text, count=1)


def _day(value: float, pattern: str) -> str:
    """Days since 1960. The single letters are the codes of Stata 9."""
    parts = _DATE_PART.findall(pattern)
    if "".join(parts) != pattern:
        raise IpwsurvError(f"The format %td{pattern} is not supported. Use one like %tdCCYY-NN-DD.")
    if not -679_350 <= value <= 2_936_549:
        return _number(value, 9, 0, "g", False)
    day = date(1960, 1, 1) + timedelta(days=int(np.floor(value)))
    month, weekday = MONTHS[day.month - 1].title(), WEEKDAYS[day.weekday()].title()
    spellings = {
        "CC C": f"{day.year // 100:02}",
        "YY Y": f"{day.year % 100:02}",
        "NN N": f"{day.month:02}",
        "nn n": str(day.month),
        "DD D": f"{day.day:02}",
        "dd d": str(day.day),
        "JJJ": f"{day.timetuple().tm_yday:03}",
        "Month M": month,
        "month L": month.lower(),
        "Mon m": month[:3],
        "mon l": month[:3].lower(),
        "DAYNAME": weekday.ljust(9),
        "Dayname": weekday,
        "Day": weekday[:3],
        "day": weekday[:3].lower(),
        "_": " ",
        "+": "",
    }
    texts = {code: text for codes, text in spellings.items() for code in codes.split()}
    return "".join(texts.get(part, part[-1]) for part in parts)
