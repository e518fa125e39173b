"""Single values: Python floats with NaN for missing, and text padded with blanks."""

import math
import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ipwsurv.statements.evaluation import COMPARISONS
from ipwsurv.statements.missing import in_order

MISSING = math.nan
MAX_LENGTH = 32_767
"""Characters in a value, and so the greatest width of a format."""

_BITS = struct.Struct("d").pack


def comparable(value: float) -> float:
    """A number that compares as the value does: the missing values are the lowest."""
    return value if value == value else _comparable_missing(_BITS(value))


@cache
def _comparable_missing(bits: bytes) -> float:
    return float(in_order(np.frombuffer(bits), -1)[0])


def comparer(sign: str, is_text: bool) -> Callable[[Any, Any], bool]:
    """A sign's test. Text is padded to the longer length; after a colon, cut to the shorter."""
    holds = COMPARISONS[sign.rstrip(":")]
    if not is_text:
        return lambda a, b: (
            holds(a, b) if a == a and b == b else holds(comparable(a), comparable(b))
        )
    if sign.endswith(":"):
        return lambda a, b: holds(a[: len(b)], b[: len(a)])
    return lambda a, b: holds(a.ljust(len(b)), b.ljust(len(a)))


def to_length(text: str, length: int) -> str:
    """The text cut to a length, or padded to it with blanks."""
    return text[:length].ljust(length)
