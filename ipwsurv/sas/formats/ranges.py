"""A user's format: the labels of values and of ranges."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.values import comparable

LOW, HIGH = -1e308, 1e308
"""The ends of the numbers. The keys of missing values are below both."""

HIGH_TEXT = chr(0x10FFFF)


def range_key(value: float | str) -> Any:
    """A number or text that compares as the value does."""
    return value.rstrip(" ") if isinstance(value, str) else comparable(value)


@dataclass(frozen=True)
class RangeLabel:
    """Text, or with `is_format` the format that writes the value."""

    text: str
    is_format: bool = False


@dataclass(frozen=True, order=True)
class ValueRange:
    """From the key `low` to the key `high`, each of which may be left out."""

    low: Any
    without_low: bool
    high: Any
    without_high: bool

    def holds(self, key: Any) -> bool:
        """Whether a value's key is within it."""
        above = key > self.low if self.without_low else key >= self.low
        return bool(above and (key < self.high if self.without_high else key <= self.high))


@dataclass(frozen=True)
class UserFormat:
    """A VALUE statement.

    Attributes:
        labels: In rising order. An end that two ranges share belongs to the lower.
        width: The format's default width.
        fuzz: A number this close to an end that a range includes is taken as that end.
    """

    labels: dict[ValueRange, RangeLabel]
    other: RangeLabel | None
    width: int
    fuzz: float

    def __post_init__(self) -> None:
        backward = any(each.low > each.high for each in self.labels)
        if backward or any(a.high > b.low for a, b in pairwise(self.labels)):
            raise IpwsurvError("Each range must rise, and no two may overlap. Correct their ends.")

    def label(self, value: float | str) -> RangeLabel | None:
        """The label of the value's range, or else that of OTHER, if there is one."""
        key = range_key(value)
        for each, label in self.labels.items():
            if each.holds(key):
                return label
        if isinstance(key, str):
            return self.other
        for each, label in self.labels.items():
            ends = (each.low, each.high)
            if any(abs(key - end) <= self.fuzz and each.holds(end) for end in ends):
                return label
        return self.other
