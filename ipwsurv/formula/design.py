"""A formula fitted to data: small, and able to build the same columns for any panel."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ipwsurv.data.cohort import Cohort, open_cohort
from ipwsurv.data.intervals import Intervals, checked_intervals
from ipwsurv.data.panel import Panel, snapshot
from ipwsurv.data.values import as_numbers, level_name
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.factors import MISSING_ADVICE, Factor, learn_factor, learn_factors
from ipwsurv.formula.terms import Formula

MAX_COLUMNS = 2_000

Term = tuple[tuple[Factor, bool], ...]
"""The factors of a product, each with whether it has a column for every level."""


@dataclass(frozen=True)
class Design:
    """The terms with their knots and levels. A Cox model has strata, and no intercept."""

    formula: Formula
    intercept: bool
    terms: tuple[Term, ...]
    strata: tuple[Factor, ...]

    @property
    def factors(self) -> list[Factor]:
        """The distinct factors of the terms."""
        return list({factor.label: factor for term in self.terms for factor, _ in term}.values())

    @property
    def columns_by_term(self) -> dict[str, list[str]]:
        """The names of each term's columns. The first factor varies fastest, as in R."""
        return {
            ":".join(factor.label for factor, _ in term): [
                ":".join(reversed(names))
                for names in product(*(factor.names(full) for factor, full in reversed(term)))
            ]
            for term in self.terms
        }

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        names = [name for names in self.columns_by_term.values() for name in names]
        return [INTERCEPT] * self.intercept + names

    def knot_facts(self) -> list[tuple[str, str]]:
        """A line of a summary for each spline: its knots, outer ones included."""
        return [
            ("Knots", f"{f.label} at {', '.join(f'{knot:.7g}' for knot in f.spline.knots)}")
            for f in self.factors
            if f.spline is not None
        ]

    def new_panel(self, data: object, like: Cohort) -> Panel:
        """Other data to predict for. They need id and time only if a term has a history."""
        if not any(factor.source.history for factor in self.factors):
            return Panel.of(snapshot(data), None, None)
        return open_cohort(snapshot(data), like.id, like.time).panels.items[0]

    def matrix(self, panel: Panel, rows: Array | None, advice: str = MISSING_ADVICE) -> Matrix:
        """The design matrix on the rows at these positions, or on all."""
        length = panel.length if rows is None else len(rows)
        values = {factor.label: factor.values(panel, rows, advice) for factor in self.factors}
        columns: list[Array] = [np.broadcast_to(np.int8(1), length)] * self.intercept
        for term in self.terms:
            groups = [factor.columns(values[factor.label], full) for factor, full in term]
            columns += [reduce(_multiply, parts) for parts in product(*reversed(groups))]
        return Matrix(tuple(columns), length)

    def stratum(self, panel: Panel, rows: Array | None) -> Array:
        """Each row's stratum, as a code that is the same in every partition."""
        code = np.zeros(panel.length if rows is None else len(rows), dtype=np.int64)
        for factor in self.strata:
            code = code * len(factor.levels or ()) + factor.values(panel, rows)
        return code

    def stratum_name(self, code: int) -> str:
        """`sex=1, site=B`."""
        names = []
        for factor in reversed(self.strata):
            assert factor.levels is not None
            code, position = divmod(code, len(factor.levels))
            names.append(f"{factor.label}={level_name(factor.levels[position])}")
        return ", ".join(reversed(names))

    def intervals(self, panel: Panel, rows: Array | None) -> Intervals:
        """The checked intervals of `Surv(...)` on these rows, with their strata."""
        intervals = read_intervals(self.formula, panel)
        intervals = intervals if rows is None else intervals.take(rows)
        return replace(intervals, stratum=self.stratum(panel, rows)) if self.strata else intervals


def read_intervals(formula: Formula, panel: Panel) -> Intervals:
    """The checked intervals of the formula's `Surv(...)` on all rows."""
    start, stop = (
        None if time is None else as_numbers(recorded(time, panel), time.label)
        for time in (formula.start, formula.stop)
    )
    assert stop is not None
    return checked_intervals(panel, start, stop, formula.left)


def learn_design(formula: Formula, panels: Parts[Panel], rows: Parts[Any] | None = None) -> Design:
    """Fix the knots, from all rows, and the levels, from the rows at the positions `rows`."""
    factors = learn_factors(formula.factors, panels, rows)
    strata = tuple(learn_factor(s, panels, rows, levels=True) for s in formula.strata)
    # R's rule: a factor loses its reference level if the term without it is already spanned.
    earlier: list[set[str]] = []
    constant = formula.intercept or formula.survival
    terms = []
    for expressions in formula.terms:
        labels = {expression.label for expression in expressions}
        term = []
        for factor in (factors[expression.label] for expression in expressions):
            rest = labels - {factor.label}
            spanned = any(rest <= other for other in earlier) if rest else constant
            constant |= factor.levels is not None and not rest
            term.append((factor, not spanned))
        earlier.append(labels)
        terms.append(tuple(term))
    _check_width(terms)
    return Design(formula, formula.intercept and not formula.survival, tuple(terms), strata)


def _check_width(terms: list[Term]) -> None:
    widths = [prod(len(f.levels) if f.levels else f.width for f, _ in term) for term in terms]
    if sum(widths) > MAX_COLUMNS:
        widest = ":".join(factor.label for factor, _ in terms[int(np.argmax(widths))])
        raise IpwsurvError(
            f"The model would have {sum(widths):,} columns, {max(widths):,} of them from {widest}; "
            f"the limit is {MAX_COLUMNS:,}. If that is a number stored as text, convert it. "
            "Otherwise merge its levels, or use a spline or strata()."
        )


def _multiply(left: Array, right: Array) -> Array:
    if left.dtype == right.dtype == bool:
        return left & right
    return np.multiply(left, right, dtype=float)
