"""The rows that a statement uses, with a note on each kind that it leaves out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from ipwsurv.data.checks import check_times, group_codes
from ipwsurv.data.codebook import Codebook
from ipwsurv.data.cohort import Cohort
from ipwsurv.data.frames import is_series
from ipwsurv.data.intervals import overlapping
from ipwsurv.data.panel import Column, Panel
from ipwsurv.data.snapshot import snapshot
from ipwsurv.data.values import Values, as_binary, is_missing
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import in_time_order, read_intervals
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.factors import unknown_rows
from ipwsurv.formula.syntax import Expression
from ipwsurv.formula.terms import Formula
from ipwsurv.statements.conditions import Condition
from ipwsurv.statements.grammar import Parser
from ipwsurv.statements.scanner import Scanner
from ipwsurv.weights.result import Weights
from ipwsurv.weights.row_weights import RowWeights, weigh_rows
from ipwsurv.weights.series import check_series

Weight: TypeAlias = Column | Weights
"""A column of weights, or the result of `ipw_weights`."""

Names: TypeAlias = str | Sequence[str]
"""A list of variables in the program's syntax, or a list of columns."""


@dataclass(frozen=True)
class Language:
    """How a program reads names, conditions and lists of variables. `keyword` takes a condition."""

    dialect: str
    keyword: str
    any_case: bool
    parser: type[Parser]
    condition: type[Condition]
    variables: Callable[[Scanner], list[str]]


class EstimationSample:
    """A statement's rows as they are narrowed down. The panel is in the caller's order.

    `used` flags the rows to fit. `followed` also has those that lack only their response, whose
    subjects still belong to the cohort. An argument that is a Series becomes a column.
    """

    def __init__(self, language: Language, data: object, condition: Column | None) -> None:
        self.language = language
        self.panel = Panel.of(snapshot(data), None, None)
        self.codebook = Codebook.of(data)
        self.columns = self.panel.names
        self.used = np.ones(self.panel.length, dtype=bool)
        self.notes: list[str] = []
        self.weight: Weights | str | None = None
        self.frequency = False
        self.repeats: tuple[str, Array] | None = None
        if condition is not None:
            self.used = self.holds(condition, language.keyword)
            if not self.used.any():
                raise IpwsurvError(f"No row meets {language.keyword}=. Check the condition.")
            if outside := int(np.count_nonzero(~self.used)):
                self.notes.append(f"Left out by {language.keyword}=: {count(outside, 'row')}.")
        self.followed = self.used
        self.read = int(np.count_nonzero(self.used))

    @property
    def positions(self) -> Array:
        """The positions of the rows in use."""
        return np.flatnonzero(self.used)

    def scanner(self, text: object, what: str) -> Scanner:
        """A reader of `text` that knows the columns."""
        return Scanner(text, what, self.columns, any_case=self.language.any_case)

    def holds(self, condition: Column, argument: str) -> Array:
        """Where a condition, or a Series of True and False, is true."""
        if isinstance(condition, str):
            scanner = self.scanner(condition, f"{argument}=")
            tree = self.language.parser(scanner).whole()
            return self.language.condition(scanner, self.panel).rows(tree)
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

    def column(self, given: Column, argument: str) -> str:
        """The name of an argument that is one column, in the data's spelling."""
        if isinstance(given, str):
            name, *others = self.names(given, argument)
            if others:
                raise IpwsurvError(f"{argument}= takes one column, not {len(others) + 1}.")
            return name
        series = self.panel.aligned(given, argument)
        name = series.name if isinstance(series.name, str) else argument
        if name in self.columns and series.equals(self.panel.series(name)):
            return name
        return self.add(f"the {argument}= Series" if name in self.columns else name, series)

    def add(self, name: str, values: pd.Series | Array) -> str:
        """Add a column, and return the name that it got."""
        self.panel, name = self.panel.with_column(name, values)
        return name

    def offset(self, given: Column | None) -> Expression | None:
        """The argument `offset`."""
        return None if given is None else Expression.column(self.column(given, "offset"))

    def leave_out(self, flags: Array, why: str, unseen: Array | bool = False) -> None:
        """Stop using the flagged rows, and those whose response is `unseen`."""
        self.followed = self.followed & ~flags
        if found := self.panel.found((flags | unseen) & self.used):
            self.used = self.used & ~(flags | unseen)
            self.notes.append(f"Left out: {found} {why}.")
            if not self.used.any():
                raise IpwsurvError(f"No row is left to analyse. {' '.join(self.notes)}")

    def require(
        self, expressions: Sequence[Expression], response: Expression | None = None
    ) -> None:
        """Leave out the rows on which any of these, or the response, has no value."""
        nothing = np.zeros(self.panel.length, dtype=bool)
        unknown = {e.label: without_value(e, self.panel) for e in expressions}
        unseen = {} if response is None else {response.label: without_value(response, self.panel)}
        names = [name for name, flags in (unseen | unknown).items() if (flags & self.used).any()]
        flags = np.logical_or.reduce([nothing, *unknown.values()])
        self.leave_out(flags, f"with a missing value of {', '.join(names)}", *unseen.values())

    def check_finite(self, name: str, values: Array) -> None:
        """Raise if a column's values are infinite on a row in use."""
        if found := self.panel.found(np.isinf(values) & self.used):
            raise IpwsurvError(f"{name} is infinite on {found}. Correct it, or make it missing.")

    def values(self, expression: Expression) -> Values:
        """A response or a time, on all rows."""
        return evaluate(expression, self.panel)

    def weigh(
        self,
        given: Weight | None,
        argument: str,
        formula: Formula,
        *,
        refuse_negative: bool = False,
    ) -> None:
        """Take the weights, and leave out the rows whose weight is missing or not positive."""
        if given is None:
            return
        if isinstance(given, Weights):
            self.weight, name = given, "from ipw_weights"
            self.panel = self.panel.with_times([given.time] if given.time else [])
            matched = self.row_weights(formula, None)
            weight = matched.cohort.series(matched.ipw, name).to_numpy()
        else:
            self.weight = name = self.column(given, argument)
            check_series(Parts([self.panel]), given)
            weight = self.panel.numbers(name).astype(float)
        invalid = np.isinf(weight) | (weight < 0) & refuse_negative
        if found := self.panel.found(self.used & invalid):
            raise IpwsurvError(f"The weight {name} is negative or infinite on {found}. Correct it.")
        self.leave_out(~(weight > 0), f"whose weight {name} is missing or not positive")

    def repeat(self, given: Column | None, argument: str = "freq") -> None:
        """Count each row so many times, less any fraction. A row that counts 0 is left out."""
        if given is None:
            return
        name = self.column(given, argument)
        counts = np.trunc(self.panel.numbers(name).astype(float))
        if found := self.panel.found(self.used & (counts > 2**53)):
            raise IpwsurvError(f"The frequency {name} is too large on {found}. Correct it.")
        self.leave_out(~(counts > 0), f"whose frequency {name} is missing or below 1")
        self.repeats = name, np.where(counts > 0, counts, 0)

    def groups(self, given: Column | Names | None, argument: str) -> str | None:
        """A column of clusters or subjects, from one or more. Rows without one are left out."""
        if given is None:
            return None
        listed = [given] if is_series(given) else self.names(cast(Names, given), argument)
        names = [self.column(item, argument) for item in listed]
        codes = np.zeros(self.panel.length, dtype=np.int64)
        for name in names:
            self.leave_out(self.lacks(name), f"with a missing value of {name}")
            own = group_codes(self.panel, name, argument, self.used) + 1
            codes = np.unique(codes * (own.max() + 1) + own, return_inverse=True)[1]
        return names[0] if len(names) == 1 else self.add("*".join(names), codes)

    def lacks(self, name: str) -> Array:
        """The rows on which a column of labels is missing or blank."""
        return _absent(self.panel.per_row(name, name, labels=True))

    def row_weights(self, formula: Formula, subject: str | None) -> RowWeights:
        """The `followed` rows with their weights, by the weights' id and time or else by `subject`.

        A subject with two rows at risk at once is no person, but only a cluster.
        """
        rows, weights = np.flatnonzero(self.followed), self.weight
        panel = replace(self.panel, subset=len(rows) < self.panel.length)
        if isinstance(weights, Weights) and weights.id is not None:
            panel = panel.keyed(weights.id, weights.time, rows)
            check_times(panel)
        else:
            by_row, panel = panel.keyed(None, None, rows), panel.keyed(subject, None, rows)
            if subject is not None and formula.survival:
                places = np.searchsorted(rows, panel.in_frame)
                if overlapping(panel, read_intervals(formula, by_row).take(places)):
                    panel = by_row
        return weigh_rows(in_time_order(Cohort.of(panel, self.codebook), formula), weights, formula)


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
