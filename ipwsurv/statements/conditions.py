"""Conditions on rows: the grammar that SAS's WHERE and Stata's `if` share. None is ever `eval`ed.

A value is an array of numbers, with NaN for missing, or of text, with "" for missing.
"""

import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from datetime import date
from typing import ClassVar

import numpy as np
import pandas as pd
from pandas.api import types

from ipwsurv.data.panel import Panel
from ipwsurv.data.time import EPOCH
from ipwsurv.data.values import normalise
from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.scanner import NAME, NUMBER, Scanner

Function = tuple[int, int | None, Callable[..., Array]]
"""The fewest and most arguments of a numeric function, and the function."""

ARITHMETIC: dict[str, Function] = {
    "abs": (1, 1, np.abs),
    "ceil": (1, 1, np.ceil),
    "exp": (1, 1, np.exp),
    "floor": (1, 1, np.floor),
    "int": (1, 1, np.trunc),
    "log": (1, 1, np.log),
    "log10": (1, 1, np.log10),
    "sqrt": (1, 1, np.sqrt),
    "max": (2, None, lambda *values: np.fmax.reduce(values)),
    "min": (2, None, lambda *values: np.fmin.reduce(values)),
}

COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


class Condition(ABC):
    """A recursive-descent reader that computes as it goes. A language supplies what differs."""

    MISSING: ClassVar[float]
    """Where a missing value lies among the numbers."""

    OR: ClassVar[str]
    AND: ClassVar[str]
    FUNCTIONS: ClassVar[Mapping[str, Function]]

    def __init__(self, scanner: Scanner, panel: Panel) -> None:
        self.scanner, self.panel = scanner, panel

    def rows(self) -> Array:
        """Whether the whole text holds on each row."""
        with np.errstate(all="ignore"):
            holds = self.truth(self.either())
        if not self.scanner.ended:
            self.scanner.fail("Expected an operator, or the end.")
        return holds

    @abstractmethod
    def comparison(self) -> Array:
        """Sums, compared with each other or not."""

    @abstractmethod
    def signed(self) -> Array:
        """Atoms with their signs, negations and powers."""

    @abstractmethod
    def literal(self) -> float | str | None:
        """The text or date that comes next, if one does."""

    def special(self, name: str, arguments: list[Array]) -> Array | None:
        """A function that is not numeric, if `name` is one."""
        if name == "missing":
            return np.logical_or.reduce([self.missing(value) for value in arguments])
        return None

    def either(self) -> Array:
        """A whole expression."""
        with self.scanner.nested():
            value = self._both()
            while self.scanner.take(self.OR):
                value = self.truth(value) | self.truth(self._both())
        return value

    def _both(self) -> Array:
        value = self.comparison()
        while self.scanner.take(self.AND):
            value = self.truth(value) & self.truth(self.comparison())
        return value

    def sum(self) -> Array:
        """Arithmetic."""
        value = self._product()
        while sign := self.scanner.take("[-+]"):
            value = self.compute(np.add if sign[0] == "+" else np.subtract, value, self._product())
        return value

    def _product(self) -> Array:
        value = self.signed()
        while sign := self.scanner.take("[*/]"):
            value = self.compute(np.multiply if sign[0] == "*" else np.divide, value, self.signed())
        return value

    def atom(self) -> Array:
        """A constant, a variable, a call, or an expression in brackets."""
        scanner = self.scanner
        if scanner.take(r"\("):
            value = self.either()
            scanner.expect(r"\)", "a closing bracket")
            return value
        if (constant := self.literal()) is not None:
            return np.full(
                self.panel.length, constant, object if isinstance(constant, str) else None
            )
        if number := scanner.take(f"(?i:{NUMBER})"):
            return self.compute(np.positive, np.full(self.panel.length, float(number[0])))
        if scanner.peek(r"\.[A-Za-z_]"):
            scanner.fail("Special missing values are all NaN in a DataFrame. Compare with a dot.")
        if scanner.take(r"\."):
            return np.full(self.panel.length, np.nan)
        name = scanner.expect(NAME, "a variable, a number or an opening bracket")[0]
        if not scanner.peek(r"\("):
            return self._variable(scanner.column(name))
        return self._call(name.lower() if scanner.any_case else name, scanner.began)

    def _call(self, name: str, at: int) -> Array:
        self.scanner.take(r"\(")
        arguments = [self.either()]
        while self.scanner.take(","):
            arguments.append(self.either())
        self.scanner.expect(r"\)", "a comma or a closing bracket")
        if (value := self.special(name, arguments)) is not None:
            return value
        if name not in self.FUNCTIONS:
            self.scanner.fail(f"{name}() is not supported. Pass a Series of True and False.", at)
        fewest, most, function = self.FUNCTIONS[name]
        if not fewest <= len(arguments) <= (most or len(arguments)):
            self.scanner.fail(f"{name}() has the wrong number of arguments.", at)
        return self.compute(function, *arguments)

    def _variable(self, name: str) -> Array:
        column = self.panel.series(name)
        if not types.is_numeric_dtype(column.dtype):
            kind = types.infer_dtype(np.asarray(column, dtype=object)[~pd.isna(column)])
            if kind == "string":
                text = pd.Series(np.asarray(column, dtype=object), dtype=object)
                return np.asarray(text.where(text.notna(), "").str.rstrip(), dtype=object)
        values = normalise(column)
        if isinstance(values, pd.Categorical) and not types.is_numeric_dtype(values.categories):
            self.scanner.fail(f"{name} mixes numbers and text. Convert it.", self.scanner.began)
        return np.asarray(values, dtype=float)

    def day(self, text: str) -> float:
        """`01jan2000` as days since 1960."""
        parts = re.fullmatch(r"\s*([0-9]{1,2})([a-z]{3})([0-9]{4})\s*", text.lower())
        try:
            assert parts is not None
            day = date(int(parts[3]), _MONTHS.index(parts[2]) + 1, int(parts[1]))
        except (AssertionError, ValueError):
            self.scanner.fail("Write a date as in 01jan2000.", self.scanner.began)
        return float((day - EPOCH.date()).days)

    def number(self, value: Array) -> Array:
        """`value`, which must not be text."""
        if value.dtype == object:
            self.scanner.fail(
                "Text is used as a number. Compare it with text in quotes, or convert the column "
                "with pd.to_numeric.",
                self.scanner.began,
            )
        return value.astype(float, copy=False)

    def compute(self, function: Callable[..., Array], *values: Array) -> Array:
        """Arithmetic, in which whatever is undefined is missing."""
        result = function(*map(self.number, values))
        return np.where(np.isfinite(result), result, np.nan)

    def power(self, base: Array, exponent: Array) -> Array:
        """A power; NumPy's would give 1 for a missing value to the power of 0."""
        return self.compute(lambda a, b: a**b + 0 * a + 0 * b, base, exponent)

    def missing(self, value: Array) -> Array:
        """Whether each value is missing."""
        return value == "" if value.dtype == object else np.isnan(value)

    def truth(self, value: Array) -> Array:
        """Zero is false. A missing value is true where it is large, and false where it is small."""
        value = self.number(value)
        return np.where(np.isnan(value), self.MISSING > 0, value != 0)

    def compare(self, sign: str, left: Array, right: Array) -> Array:
        """Never missing: a missing value equals another, and lies beyond every number."""
        if not left.dtype == right.dtype == object:
            left, right = (
                np.where(np.isnan(v), self.MISSING, v) for v in map(self.number, (left, right))
            )
        return COMPARISONS[sign](left, right).astype(bool)

    def among(self, value: Array, options: list[Array]) -> Array:
        """Whether `value` equals one of `options`."""
        return np.logical_or.reduce([self.compare("==", value, option) for option in options])
