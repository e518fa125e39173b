"""How a table shows a model's coefficients: their labels, reference levels and cautions."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.data.codebook import Codebook
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import level_name
from ipwsurv.errors import first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.formula.labels import Label, against_reference
from ipwsurv.models.fit import Fit

CAUTIONS = {
    "product": "The estimate for a term that is also in a product ({}) holds only where the "
    "product's other variables are 0, or at their reference. It is no overall effect.",
    "no intercept": "The model has no intercept, so each level of {} has its own value, and is "
    "compared with no other.",
}

AVERAGED = "Under effect coding, that reference is the unweighted average over the levels."


@dataclass(frozen=True)
class TermRow:
    """A coefficient, or a reference level, as a table shows it.

    Attributes:
        name: Its name in `params`; None for a reference level.
        term: The term of the formula that it belongs to.
        variable: The variable, or in a product the variables, however the term codes them.
        heading: The variable's label, or else its name.
        level: The label of its level, if it is one of a single categorical variable.
        labelled: Whether a label of the file has gone into those two.
        plus: The coefficients that are added to it, to compare it with its reference. Only effect
            coding has any.
        clock: Whether it is the intercept or a term in time alone, which a paper leaves out.
        caution: A key of `CAUTIONS`, if it is not simply an effect against a reference.
    """

    name: str | None
    term: str
    variable: str
    heading: str
    level: str | None = None
    labelled: bool = False
    plus: tuple[str, ...] = ()
    clock: bool = False
    caution: str | None = None

    @property
    def text(self) -> str:
        """`Race: Black`."""
        return self.heading if self.level is None else f"{self.heading}: {self.level}"


def row_labels(rows: tuple[TermRow, ...]) -> dict[object, str]:
    """For a printed table: the text of each coefficient that the file has a label for."""
    return {row.name: row.text for row in rows if row.labelled and row.name is not None}


def caution_notes(rows: tuple[TermRow, ...], names: Collection[str | None]) -> list[str]:
    """The notes of `CAUTIONS` that apply to the coefficients of these names."""
    flagged = [row for row in rows if row.name in names and row.caution]
    notes = [
        text.format(first_few(terms, 6))
        for caution, text in CAUTIONS.items()
        if (terms := list(dict.fromkeys(row.term for row in flagged if row.caution == caution)))
    ]
    if has_effect_coded_product(rows) and any(row.caution == "product" for row in flagged):
        notes.append(AVERAGED)
    return notes


def has_effect_coded_product(rows: tuple[TermRow, ...]) -> bool:
    """Whether a variable under effect coding is also in a product."""
    return any(row.plus and row.caution == "product" for row in rows)


def contrasts(rows: tuple[TermRow, ...], names: list[str]) -> Array:
    """A matrix that turns the coefficients into comparisons with their reference levels."""
    matrix = np.eye(len(names))
    for row in rows:
        if row.plus:
            matrix[names.index(str(row.name))] += np.isin(names, row.plus)
    return matrix


def term_rows(fit: Fit) -> tuple[TermRow, ...]:
    """A row for each coefficient of a fit, and for each reference level."""
    names, columns = fit.solution.names, list(_column_rows(fit))
    if {*names} <= {row.name for row in columns}:
        return tuple(row for row in columns if row.name is None or row.name in names)
    # A multinomial model has each column once for each level, and an ordinal one has cut points.
    by_name, rows = {row.name: row for row in columns}, []
    for name in names:
        equation, _, column = ("", "", name) if name in by_name else name.partition(": ")
        row = by_name.get(column, TermRow(name, name, name, name, clock=True))
        heading = f"{equation}: {row.text}" if column in by_name and equation else row.text
        term = name if equation else row.term
        rows.append(replace(row, name=name, term=term, variable=name, heading=heading, level=None))
    return tuple(rows)


def _column_rows(fit: Fit) -> Iterator[TermRow]:
    """A row for each column of the design, and for each reference level."""
    spec, names = fit.spec, fit.solution.names
    design, codebook, labels = spec.design, spec.cohort.codebook, spec.design.labels
    classes, times = design.classes, set() if spec.formula.survival else spec.cohort.times
    clock = {INTERCEPT, *design.names_using(times - {"trial"}, only=True)}
    sets = {frozenset(part for part, _ in label.parts) for label in labels}
    products = [variables for variables in sets if len(variables) > 1]
    numeric = {part for label in labels for part, level in label.parts if level is None}
    indicators = {p: _indicator(fit, p, any(p in own for own in products)) for p in numeric}
    with_base = {label.term for label in labels if label.base}
    for label in labels:
        parts, variables = _shown(label, codebook, indicators), [part for part, _ in label.parts]
        labelled = parts != _shown(label, Codebook(), dict.fromkeys(indicators))
        (heading, level), first, caution = parts[0], variables[0], None
        if len(parts) > 1:
            heading, level = " × ".join(": ".join(filter(None, part)) for part in parts), None
        elif label.levels and label.term not in with_base and not spec.formula.survival:
            caution = None if design.intercept else "no intercept"
        if any({*variables} < own for own in products):
            caution = "product"
        row = TermRow(label.name, label.term, ":".join(variables), heading, level, labelled)
        if label.base:
            if level:
                yield replace(row, name=None)
            continue
        if level is not None and not label.levels and (codes := indicators[first]):
            yield replace(row, name=None, level=codebook.value(_column(first), codes[0]))
        if label.name in names and first in classes and classes[first].effect:
            extra = against_reference(label.name, names, labels, classes)
            extra[names.index(label.name)] -= 1
            row = replace(row, plus=tuple(names[i] for i in np.flatnonzero(extra)))
        yield replace(row, clock=label.name in clock, caution=caution)


def _shown(
    label: Label, codebook: Codebook, indicators: Mapping[str, list[str] | None]
) -> list[tuple[str, str | None]]:
    """The label of each variable in a column, and of its level."""
    shown = []
    for part, level in label.parts:
        column = _column(part)
        if level is None and (codes := indicators[part]):
            level = codes[1]
        heading = codebook.variables.get(column, part)
        if column in codebook.variables and part.startswith("baseline("):
            heading += ", at baseline"
        shown.append((heading, None if level is None else codebook.value(column, level)))
    return shown


def _column(part: str) -> str:
    """x, if a factor is x or baseline(x). Any other function of x is not what its labels say."""
    inner = re.fullmatch(r"baseline\((.+)\)", part)
    return (inner[1] if inner else part).strip("`")


def _indicator(fit: Fit, part: str, in_product: bool) -> list[str] | None:
    """The two codes of a labelled column that enters as a number, if it acts as a factor.

    It does if they are a unit apart; in a product, only if they are 0 and 1.
    """
    cohort, column = fit.spec.cohort, _column(part)
    if column not in cohort.codebook.values or column not in cohort.names:
        return None
    codes = np.unique(np.concatenate(cohort.panels.collect(_codes, column)))
    binary = len(codes) == 2 and np.ptp(codes) == 1 and not (in_product and codes[0])
    return [level_name(code) for code in codes] if binary else None


def _codes(panel: Panel, name: str) -> Array:
    values = np.asarray(panel.numbers(name), dtype=float)
    return np.unique(values[~np.isnan(values)])[:3]
