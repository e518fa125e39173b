"""A formula with its knots and levels fixed, which builds the same columns for any panel."""

import operator
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort, open_cohort
from ipwsurv.data.intervals import Intervals, checked_intervals
from ipwsurv.data.panel import Panel
from ipwsurv.data.snapshot import snapshot
from ipwsurv.data.time import TimeScale, in_64_bits, without_rounding
from ipwsurv.data.values import as_numbers, level_name
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.runs import Runs
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.formula.checks import check_conditions, warn_of_squares
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.factors import (
    MISSING_ADVICE,
    Factor,
    factor_values,
    learn_factor,
    learn_factors,
)
from ipwsurv.formula.labels import CONSTANT, Classes, Label, Term, term_labels
from ipwsurv.formula.limits import MAX_COLUMNS, check_cells
from ipwsurv.formula.syntax import Expression
from ipwsurv.formula.terms import Formula


@dataclass(frozen=True)
class Design:
    """The terms with their knots and levels. A Cox model has strata, and no intercept."""

    formula: Formula
    intercept: bool
    terms: tuple[Term, ...]
    strata: tuple[Factor, ...]
    offsets: tuple[Factor, ...]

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
        return [INTERCEPT, *names] if self.intercept else names

    @property
    def labels(self) -> list[Label]:
        """A label for each column, and for each that a reference level leaves out."""
        labels = [CONSTANT] if self.intercept else []
        for name, term in zip(self.columns_by_term, self.terms, strict=True):
            labels += term_labels(name, term)
        return labels

    @property
    def classes(self) -> dict[str, Classes]:
        """The categorical variables."""
        return {
            factor.source.label: Classes(
                tuple(map(level_name, factor.levels)),
                None if full else level_name(factor.levels[0]),
            )
            for term in reversed(self.terms)
            for factor, full in term
            if factor.levels
        }

    def names_using(self, columns: Collection[str], *, only: bool = False) -> list[str]:
        """The names of the columns that read any of the data's `columns`, or `only` those."""
        names = []
        for term, own in zip(self.terms, self.columns_by_term.values(), strict=True):
            reads = [name in columns for factor, _ in term for name in factor.source.columns]
            if all(reads) if only else any(reads):
                names += own
        return names

    def knot_facts(self) -> list[tuple[str, str]]:
        """A line of a summary for each spline: its knots, outer ones included."""
        return [
            ("Knots", f"{f.label} at {', '.join(f'{knot:.7g}' for knot in f.spline.knots)}")
            for f in self.factors
            if f.spline is not None
        ]

    def new_panel(self, data: pd.DataFrame, like: Cohort) -> Panel:
        """Other data to predict for. They need id and time only if a term has a history."""
        history = any(factor.source.history for factor in (*self.factors, *self.offsets))
        keys = (like.id, like.time) if history else (None, None)
        return open_cohort(snapshot(data), *keys).panels.only().with_times(like.times)

    def predictable(self, panel: Panel) -> Array:
        """The positions of the rows of other data that get a prediction."""
        return np.arange(panel.length)

    def matrix(self, panel: Panel, rows: Array | None, advice: str = MISSING_ADVICE) -> Matrix:
        """The design matrix on the rows at these positions, or on all."""
        length = panel.length if rows is None else len(rows)
        _check_size(self.terms, length)
        runs, starts = _episode_runs(panel, rows)
        values = factor_values(self.factors, panel, rows, starts, advice)
        return self._matrix(
            values, [f.values(panel, rows, advice) for f in self.offsets], length, runs
        )

    def matrix_of(self, values_of: Callable[[Factor], Array], length: int) -> Matrix:
        """The design matrix from the values of each factor and offset."""
        _check_size(self.terms, length)
        values = {factor.label: values_of(factor) for factor in self.factors}
        return self._matrix(values, list(map(values_of, self.offsets)), length, None)

    def _matrix(
        self, values: dict[str, Array], offsets: list[Array], length: int, runs: Runs | None
    ) -> Matrix:
        """A term is stored once for each run if all its factors are."""
        ones = np.broadcast_to(np.int8(1), length if runs is None else len(runs.first))
        columns: list[Array] = [ones] if self.intercept else []
        for term in self.terms:
            groups = [factor.columns(values[factor.label], full) for factor, full in term]
            if runs is not None and any(len(values[factor.label]) == length for factor, _ in term):
                groups = [[x if len(x) == length else runs.spread(x) for x in g] for g in groups]
            columns += [reduce(_multiply, parts) for parts in product(*reversed(groups))]
        offset = reduce(np.add, (x.astype(float) for x in offsets)) if offsets else None
        return Matrix(tuple(columns), length, offset=offset, runs=runs).simplified()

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
    times = [read_time(time, panel) for time in formula.times]
    if {scale.unit for _, scale in times} == {"date", "duration"}:
        raise IpwsurvError(f"{formula.left} mixes a date with a duration. Give both on one scale.")
    start = None if formula.start is None else times[0][0]
    return checked_intervals(panel, start, times[-1][0], times[0][1] | times[-1][1], formula.left)


def in_time_order(cohort: Cohort, formula: Formula) -> Cohort:
    """Read the columns of `Surv(...)` as times. Without another time, its start orders the rows."""
    cohort = cohort.with_times(formula.time_columns)
    if cohort.id is None or cohort.time is not None or formula.start is None:
        return cohort
    if (name := formula.start.name) is None:
        if cohort.panels.distributed:
            return cohort
        starts = read_time(formula.start, cohort.panels.only())[0]
        cohort, name = cohort.with_column(formula.start.label, starts)
    return cohort.ordered_by(name)


def read_time(time: Expression, panel: Panel) -> tuple[Array, TimeScale]:
    """One time of `Surv(...)` in 64 bits, on the scale of the columns that it is computed from."""
    if time.name is not None:
        return panel.times(time.name)
    values, tolerance = in_64_bits(as_numbers(recorded(time, panel), time.label))
    numeric = [name for name in time.columns if isinstance(panel.column(name), np.ndarray)]
    stored = reduce(operator.or_, (panel.times(name)[1] for name in numeric), TimeScale())
    difference = re.fullmatch(r"(I\()?[\w.]+ - [\w.]+\)?", time.label) is not None
    if difference and "trial" in numeric and panel.is_time("trial"):  # as exact as `followup`
        values = without_rounding(values, stored.slack(panel.numbers(numeric[0])))
    unit = "duration" if difference and stored.unit != "number" else "number"
    return values, TimeScale(unit, max(tolerance, stored.tolerance))


def learn_design(
    formula: Formula,
    panels: Parts[Panel],
    rows: Parts[Array] | None = None,
    *,
    structural: bool = False,
) -> Design:
    """Fix the knots, from all rows, and the levels, from the rows at the positions `rows`.

    The terms of a `structural` model are effects of treatment, and are not checked against R's.
    """
    factors = learn_factors(formula.factors, panels, rows)
    strata = tuple(learn_factor(s, panels, rows, levels=True) for s in formula.strata)
    offsets = tuple(learn_factor(offset, panels, rows) for offset in formula.offsets)
    for offset in offsets:
        if offset.levels is not None or offset.width > 1:
            raise IpwsurvError(f"The offset {offset.label} must be one number for each row.")
    terms = _coded_terms(formula, factors)
    _check_width(terms)
    intercept = formula.intercept and not formula.survival
    design = Design(formula, intercept, tuple(terms), strata, offsets)
    if not structural:
        check_conditions(design, panels, rows)
    warn_of_squares([factors[e.label] for e in formula.squared if e.label in factors], panels)
    return design


def _coded_terms(formula: Formula, factors: dict[str, Factor]) -> list[Term]:
    """R's rule: a factor loses its reference level if the term without it is already spanned."""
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
    return terms


def _episode_runs(panel: Panel, rows: Array | None) -> tuple[Runs | None, Array | None]:
    """The runs of these rows in one episode, and where each begins in the panel, if they pay."""
    if not panel.runs.are_long:
        return None, None
    runs = panel.runs if rows is None else panel.runs.take(rows)[0]
    if not runs.are_long:
        return None, None
    return runs, runs.first if rows is None else rows[runs.first]


def _full_width(term: Term) -> int:
    """The number of a term's columns if no level were a reference."""
    return prod(len(f.levels) if f.levels else f.width for f, _ in term)


def _check_width(terms: list[Term]) -> None:
    widths = [_full_width(term) for term in terms]
    if sum(widths) > MAX_COLUMNS:
        widest = ":".join(factor.label for factor, _ in terms[int(np.argmax(widths))])
        raise IpwsurvError(
            f"The model would have {sum(widths):,} columns, {max(widths):,} of them from {widest}; "
            f"the limit is {MAX_COLUMNS:,}. If that is a number stored as text, convert it. "
            "Otherwise merge its levels, or use a spline or strata()."
        )


def _check_size(terms: tuple[Term, ...], rows: int) -> None:
    """A cell takes one byte for an indicator, none for a column as it stands, and otherwise 8."""
    columns = size = working = 0
    for term in terms:
        width = _full_width(term)
        columns += width
        if all(factor.levels for factor, _ in term):
            size += width
        elif len(term) > 1 or width > 1 or term[0][0].source.name is None:
            size += 8 * width
            working = max(working, *(16 * factor.width for factor, _ in term))
    check_cells(rows, columns, size + working)


def _multiply(left: Array, right: Array) -> Array:
    if left.dtype == right.dtype == bool:
        return left & right
    return np.multiply(left, right, dtype=float)
