"""Numbers written with a decimal point or comma, with or without thousands separators."""

import string
from enum import IntEnum, auto

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipwsurv.files.texts import flags, has_byte, lengths, lowest_byte, matches


class Numeral(IntEnum):
    """What a cell's spelling says about the decimal mark."""

    PLAIN = auto()  # 12, 1e5, 1 234
    POINT = auto()  # 1.5, 1,234.5, 1,234,567
    COMMA = auto()  # 1,5  1.234,5  1.234.567
    EITHER = auto()  # 1,234 or 1.234


INEXACT = 2**53  # from here on, two whole numbers may be the same float
_SPACES = " \u00a0\u202f\u2009'’"
_SIGN, _EXPONENT = "[+\\-−]?", r"(?:[eE][+\-]?\d+)?"


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+"
    if thousands == ",":  # as in India: 12,34,567
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    fraction = rf"(?:[{decimal}]\d*)?"
    number = rf"(?:\d+{fraction}|[{decimal}]\d+){_EXPONENT}|(?:{grouped}){fraction}|[Ii]nf"
    return rf"{_SIGN}(?:{number})"


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_UNGROUPED = dict.fromkeys(_SPACES, "") | {"−": "-"}
_PLAIN = {".": _UNGROUPED | {",": ""}, ",": _UNGROUPED | {".": "", ",": "."}}
MARKS = {Numeral.POINT: ".", Numeral.COMMA: ","}


def classify(texts: pa.Array) -> np.ndarray:
    """Each text's kind of numeral, or 0 for anything else."""
    kinds = np.full(len(texts), Numeral.POINT, np.int8)
    others = np.flatnonzero(~_are_long_fractions(texts))
    texts = texts.take(others)
    point, comma = matches(texts, _POINT), matches(texts, _COMMA)
    found = np.select([point, comma], [Numeral.POINT, Numeral.COMMA], 0)
    both = point & comma
    unmarked = matches(texts.filter(pa.array(both)), "[^.,]*")
    found[both] = np.where(unmarked, Numeral.PLAIN, Numeral.EITHER)
    kinds[others] = found
    return kinds


def _are_long_fractions(texts: pa.Array) -> np.ndarray:
    """Which are like `-0.123456`, as most distinct cells are. The patterns take far longer."""
    unsigned = pc.ascii_ltrim(texts, "-")
    one_point = flags(pc.equal(pc.ascii_trim(unsigned, string.digits), "."))
    length = lengths(unsigned)
    return one_point & (length > len("123.456")) & (lengths(texts) <= length + 1)


def to_numbers(texts: pa.Array, decimal: str) -> np.ndarray:
    """Integers if all are written as integers, else correctly rounded floats."""
    lowest = lowest_byte(texts.buffers()[-1])
    for old, new in _PLAIN[decimal].items():
        possible = lowest <= ord(old) if old.isascii() else lowest < 0
        if possible and has_byte(texts.buffers()[-1], old.encode()[-1]):
            texts = pc.replace_substring(texts, old, new)
    parts = texts[:1], texts  # one fraction settles it
    digits = all(flags(pc.ascii_is_decimal(pc.ascii_ltrim(part, "+-"))).all() for part in parts)
    if digits and pc.max(pc.binary_length(texts)).as_py() < 19:
        return np.asarray(pc.ascii_ltrim(texts, "+").cast(pa.int64()))
    return np.asarray(texts.cast(pa.float64()))


def are_whole(numerals: pa.Array, decimal: str) -> bool:
    """Whether all are written without a fraction or an exponent."""
    return bool(matches(numerals, f"[^{decimal}eEIi]*").all())


def are_padded(numerals: pa.Array) -> np.ndarray:
    """Which are like `007` or `008.45`: codes, whose zeros matter."""
    after_09 = "0:"  # the colon follows 9 in ASCII
    return flags(pc.and_(pc.greater_equal(numerals, "00"), pc.less(numerals, after_09)))


def any_too_long(texts: pa.Array) -> bool:
    """Whether one is a whole number that a float cannot tell from its neighbour, and so an id."""
    long = pc.ascii_ltrim(texts.filter(pc.greater(pc.binary_length(texts), 15)), "-")
    return bool(
        (np.asarray(long.filter(pc.ascii_is_decimal(long)).cast(pa.float64())) >= INEXACT).any()
    )
