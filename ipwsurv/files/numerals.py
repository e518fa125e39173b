"""Numbers written with a decimal point or comma, with or without thousands separators."""

import re
from enum import Enum, auto

import numpy as np


class Numeral(Enum):
    """What a cell's spelling says about the decimal mark."""

    PLAIN = auto()  # 12, 1e5, 1 234
    POINT = auto()  # 1.5, 1,234.5, 1,234,567
    COMMA = auto()  # 1,5  1.234,5  1.234.567
    EITHER = auto()  # 1,234 or 1.234


_SPACES = " \u00a0\u202f\u2009'’"
_SIGN, _EXPONENT = "[+\\-−]?", r"(?:[eE][+\-]?\d+)?"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # The second form of grouping is India's: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+"
    grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    fraction = rf"(?:[{decimal}]\d*)?"
    number = rf"(?:\d+{fraction}|[{decimal}]\d+){_EXPONENT}|(?:{grouped}){fraction}|[Ii]nf"
    return re.compile(rf"{_SIGN}(?:{number})", re.ASCII)


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_UNGROUPED = dict.fromkeys(map(ord, _SPACES)) | {ord("−"): "-"}
_PLAIN = {
    ".": _UNGROUPED | {ord(","): None},
    ",": _UNGROUPED | {ord("."): None, ord(","): "."},
}
MARKS = {Numeral.POINT: ".", Numeral.COMMA: ","}


def classify(text: str) -> Numeral | None:
    """The kind of numeral, or None for anything else."""
    point, comma = _POINT.fullmatch(text), _COMMA.fullmatch(text)
    if point and comma:
        return Numeral.EITHER if "." in text or "," in text else Numeral.PLAIN
    return Numeral.POINT if point else Numeral.COMMA if comma else None


def to_numbers(texts: list[str], decimal: str) -> np.ndarray:
    """Integers if all are written as integers, else correctly rounded floats."""
    plain = [text.translate(_PLAIN[decimal]) for text in texts]
    whole = all(len(text) < 19 and text.lstrip("+-").isdigit() for text in plain)
    return np.array([*map(int if whole else float, plain)], np.int64 if whole else np.float64)


def is_padded(text: str) -> bool:
    """`007` or `008.45`: a code, whose zeros matter."""
    return len(text) > 1 and text[0] == "0" and text[1].isdigit()


def is_too_long(text: str) -> bool:
    """A whole number that a float cannot tell from its neighbour, and so an id."""
    return len(text) > 15 and text.isascii() and text.isdigit() and float(text) >= 2**53
