"""The rows that a statement uses, with a note on each kind that it leaves out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.checks import group_codes
from ipwsurv.data.panel import Panel, snapshot
from ipwsurv.data.values import Values, as_binary, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array, unit_weights
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.factors import unknown_rows
from ipwsurv.formula.syntax import Expression
from ipwsurv.statements.conditions import Condition
from ipwsurv.statements.scanner import Scanner

Column: TypeAlias = str | pd.Series
"""A column's name, or a Series with the data's index."""

Names: TypeAlias = str | Sequence[str]
"""A list of variables in the program's syntax, or a list of columns."""


@dataclass(frozen=True)
class Language:
    """How a program reads names, conditions and lists of variables. `keyword` takes a condition."""

    dialect: str
    keyword: str
    any_case: bool
    condition: type[Condition]
    variables: Callable[[Scanner], list[str]]


class EstimationSample:
    """A statement's rows as they are narrowed down. The panel is in the caller's order."""

    def __init__(self, language: Language, data: object, condition: Column | None) -> None:
        self.language = language
        self.panel = Panel.of(snapshot(data), None, None)
        self.used = np.ones(self.panel.length, dtype=bool)
        self.notes: list[str] = []
        self.weight = unit_weights(self.panel.length)
        self.weight_name: str | None = None
        if condition is not None:
            self.used = self.holds(condition, language.keyword)
            if not self.used.any():
                raise IpwsurvError(f"No row meets {language.keyword}=. Check the condition.")
            if outside := int(np.count_nonzero(~self.used)):
                self.notes.append(f"Left out by {language.keyword}=: {count(outside, 'row')}.")
        self.read = int(np.count_nonzero(self.used))

    @property
    def positions(self) -> Array:
        """The positions of the rows in use."""
        return np.flatnonzero(self.used)

    def scanner(self, text: object, what: str) -> Scanner:
        """A reader of `text` that knows the columns."""
        return Scanner(text, what, self.panel.names, any_case=self.language.any_case)

    def holds(self, condition: Column, argument: str) -> Array:
        """Where a condition, or a Series of True and False, is true."""
        if isinstance(condition, str):
            scanner = self.scanner(condition, f"{argument}=")
            return self.language.condition(scanner, self.panel).rows()
        flags = as_binary(self.panel.per_row(condition, argument), f"{argument}=")
        if found := self.panel.found(is_missing(flags)):
            raise IpwsurvError(f"{argument}= is missing on {found}. Make it True or False there.")
        return flags == 1

    def names(self, given: Names, argument: str) -> list[str]:
        """The columns that an argument lists."""
        if not isinstance(given, str | list | tuple | pd.Index) or not len(given):
            raise IpwsurvError(f"{argument}= takes the names of one or more columns.")
        names: list[str] = []
        for text in [given] if isinstance(given, str) else given:
            scanner = self.scanner(text, f"{argument}=")
            if text in self.panel.names:
                names.append(text)
                continue
            names += self.language.variables(scanner)
            while not scanner.ended:
                names += self.language.variables(scanner)
        return list(dict.fromkeys(names))

    def column(self, given: Column, argument: str) -> tuple[Any, str]:
        """An argument that is one column, in the data's spelling; and what to call it."""
        if not isinstance(given, str):
            name = getattr(given, "name", None)
            return given, name if isinstance(name, str) else argument
        name, *others = self.names(given, argument)
        if others:
            raise IpwsurvError(f"{argument}= takes one column, not {len(others) + 1}.")
        return name, name

    def leave_out(self, flags: Array, why: str) -> None:
        """Stop using the flagged rows."""
        if found := self.panel.found(flags & self.used):
            self.used = self.used & ~flags
            self.notes.append(f"Left out: {found} {why}.")
            if not self.used.any():
                raise IpwsurvError(f"No row is left to analyse. {' '.join(self.notes)}")

    def require(self, expressions: Sequence[Expression]) -> None:
        """Leave out the rows on which any of these has no value."""
        unknown = {e.label: without_value(e, self.panel) & self.used for e in expressions}
        if names := [label for label, flags in unknown.items() if flags.any()]:
            flags = np.logical_or.reduce(list(unknown.values()))
            self.leave_out(flags, f"with a missing value of {', '.join(names)}")

    def values(self, expression: Expression) -> Values:
        """A response or a time, on all rows."""
        return evaluate(expression, self.panel)

    def weigh(self, given: Column | None, argument: str, *, refuse_negative: bool = False) -> None:
        """Take the weights, and leave out the rows whose weight is missing or not positive."""
        if given is None:
            return
        given, name = self.column(given, argument)
        weight = as_numbers(self.panel.per_row(given, argument), name).astype(float)
        if found := self.panel.found(
            self.used & (np.isinf(weight) | (weight < 0) & refuse_negative)
        ):
            raise IpwsurvError(f"The weight {name} is negative or infinite on {found}. Correct it.")
        self.leave_out(~(weight > 0), f"whose weight {name} is missing or not positive")
        self.weight, self.weight_name = weight, name

    def groups(self, given: Column | Names | None, argument: str) -> "Groups | None":
        """Clusters or subjects, from one or more columns. Rows without one are left out."""
        if given is None:
            return None
        listed = [given] if isinstance(given, pd.Series) else self.names(given, argument)
        names, codes = [], np.zeros(self.panel.length, dtype=np.int64)
        for item in listed:
            column, name = self.column(item, argument)
            absent = _absent(self.panel.per_row(column, argument, labels=True))
            self.leave_out(absent, f"with a missing value of {name}")
            own = group_codes(self.panel, column, argument, self.used) + 1
            codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1]
            names.append(name)
        return Groups("*".join(names), codes)


@dataclass(frozen=True)
class Groups:
    """Each row's group. `name` is None when each row is its own."""

    name: str | None
    codes: Array

    @classmethod
    def by_row(cls, sample: EstimationSample) -> "Groups":
        """Every row by itself."""
        return cls(None, np.arange(sample.panel.length))

    def of(self, sample: EstimationSample) -> Array:
        """The groups of the rows in use, numbered from 0 without gaps."""
        return np.unique(self.codes[sample.used], return_inverse=True)[1]


def without_value(expression: Expression, panel: Panel) -> Array:
    """The rows on which a term is missing or undefined. To both programs, blank text is missing."""
    if expression.history:
        raise IpwsurvError(
            f"{expression.label} follows subjects through time, which a statement does not. Add it "
            "as a column, or use msm_cox or msm_glm with id= and time=."
        )
    flags = unknown_rows(expression, panel)
    for name in expression.columns:
        if isinstance(values := panel.column(name), pd.Categorical):
            flags = flags | (_absent(values) & ~is_missing(values))
    return flags


def _absent(values: Values) -> Array:
    assert isinstance(values, pd.Categorical)
    if values.categories.dtype.kind in "biuf":
        return is_missing(values)
    blank = [isinstance(level, str) and not level.strip() for level in values.categories]
    return np.append(blank, True).astype(bool)[values.codes]
