"""A model's columns, under each program's rules for reference levels and names."""

import ast
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import TRUTH_WORDS, level_name
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import MAX_COLUMNS, Design, learn_design
from ipwsurv.formula.factors import MISSING_ADVICE, Factor, learn_factor
from ipwsurv.formula.functions import FACTORS
from ipwsurv.formula.labels import CONSTANT, Classes, Label
from ipwsurv.formula.memory import Memory
from ipwsurv.formula.syntax import Expression
from ipwsurv.statements.model import Effect, ModelStatement, Variable
from ipwsurv.statements.sample import EstimationSample, without_value


@dataclass(frozen=True)
class StatementDesign(Design):
    """A design whose terms have a column for every level, of which the labels mark the references.

    `held` has the columns that were dropped as perfect predictors, each with the one value that
    it has on the remaining rows. `repeats` are those of a variable that was written again, which
    are listed as omitted, as are those that are `collinear` but for rounding.
    """

    column_labels: Sequence[Label]
    class_levels: dict[str, Classes]
    held: dict[int, float] = field(default_factory=dict)
    repeats: tuple[int, ...] = ()
    collinear: tuple[int, ...] = ()

    @property
    def labels(self) -> list[Label]:
        return list(self.column_labels)

    @property
    def classes(self) -> dict[str, Classes]:
        return self.class_levels

    @property
    def names(self) -> list[str]:
        return [self.column_labels[j].name for j in self._kept]

    @property
    def columns_by_term(self) -> dict[str, list[str]]:
        labels = [label for label in self.column_labels if label != CONSTANT]
        terms: dict[str, list[str]] = {label.term: [] for label in labels}
        for label in labels:
            if not label.base:
                terms[label.term].append(label.name)
        return terms

    def matrix(self, panel: Panel, rows: Array | None, advice: str = MISSING_ADVICE) -> Matrix:
        return super().matrix(panel, rows, advice).select(self._kept)

    def new_panel(self, data: pd.DataFrame, like: Cohort) -> Panel:
        """Other rows may have a variable's stored values in place of its `RankedLevel`s."""
        for factor in self.factors if isinstance(data, pd.DataFrame) else ():
            ranked = [level for level in factor.levels or () if isinstance(level, RankedLevel)]
            if ranked and (name := str(factor.source.name)) in data:
                data = data.assign(**{name: _as_ranked(data[name], ranked)})
        return super().new_panel(data, like)

    def every_column(self, panel: Panel, rows: Array) -> tuple[Array, ...]:
        """A column for each label."""
        return super().matrix(panel, rows).columns

    def predictable(self, panel: Panel) -> Array:
        """The rows whose covariates are known, and that no dropped column predicts perfectly."""
        known = np.ones(panel.length, dtype=bool)
        for covariate in (*self.formula.factors, *self.formula.offsets):
            known &= ~without_value(covariate, panel)
        rows = np.flatnonzero(known)
        every = self.every_column(panel, rows) if self.held else ()
        for j, value in self.held.items():
            known[rows[every[j] != value]] = False
        return np.flatnonzero(known)

    @property
    def _kept(self) -> list[int]:
        dropped = {*self.held, *self.repeats, *self.collinear}
        labels = enumerate(self.column_labels)
        return [j for j, label in labels if not label.base and j not in dropped]


@dataclass(frozen=True, order=True)
class RankedLevel:
    """A level whose text and place in the order are settled, as a SAS program's are.

    `stored` has the values that were formatted as `text`.
    """

    text: str
    rank: int = field(compare=False)
    stored: tuple[object, ...] = field(compare=False, default=())

    def __repr__(self) -> str:
        return self.text


def _as_ranked(column: pd.Series, levels: list[RankedLevel]) -> pd.Categorical:
    places = {x: j for j, level in enumerate(levels) for x in (level, *level.stored)}
    codes, values = pd.factorize(column)
    if unseen := [x for x in values if x not in places and x != ""]:
        raise IpwsurvError(
            f"{column.name} has values that the model has not seen ({first_few(unseen)}). Give "
            "them as they are stored, without a format, or remove those rows."
        )
    found = np.array([*(places.get(x, -1) for x in values), -1])[codes]
    return pd.Categorical.from_codes(found, pd.Index(levels, dtype=object))


class _EffectCoded(Factor):
    """SAS's PARAM=EFFECT: the reference, which is the last level, is -1 in every column."""

    def columns(self, values: Array, full: bool) -> list[Array]:
        indicators = super().columns(values, full)
        return [x.astype(np.int8) - indicators[-1] for x in indicators]


def statement_design(model: ModelStatement, sample: EstimationSample) -> StatementDesign:
    """The levels come from the rows in use, and a formula's knots from all rows."""
    design = learn_design(model.formula, Parts([sample.panel]), Parts([sample.positions]))
    if model.effects is not None:
        return _native(design, model.effects, sample)
    if sample.language.dialect == "sas":
        written = {expression.label: expression for expression in model.formula.factors}
        terms = [[(_last_first(f, written[f.label]), full) for f, full in t] for t in design.terms]
        design = replace(design, terms=tuple(map(tuple, terms)))
    every = tuple(tuple((factor, True) for factor, _ in term) for term in design.terms)
    parts = vars(replace(design, terms=every))
    return StatementDesign(**parts, column_labels=design.labels, class_levels=design.classes)


def _last_first(factor: Factor, written: Expression) -> Factor:
    """SAS's reference is the last level, unless the formula chooses one."""
    calls = [n for n in ast.walk(written.tree) if isinstance(n, ast.Call)]
    chosen = written.function in FACTORS and any(
        getattr(call.func, "id", None) in FACTORS and (call.keywords or call.args[1:])
        for call in calls
    )
    if not factor.levels or chosen:
        return factor
    *others, last = ordered_levels(factor.levels)
    return replace(factor, levels=(last, *others))


def _native(design: Design, effects: Sequence[Effect], sample: EstimationSample) -> StatementDesign:
    factors: dict[tuple[str, bool], Factor] = {}
    classes: dict[str, Classes] = {}
    for variable in dict.fromkeys(v for effect in effects for v in effect):
        if variable.coding is None:
            factors[variable.key] = Factor(
                f"c.{variable.name}", Expression.column(variable.name), Memory()
            )
        else:
            factors[variable.key], classes[variable.name] = _categorical(variable, sample)
    widths = [prod(len(classes[v.name].levels) for v in effect if v.coding) for effect in effects]
    if sum(widths) > MAX_COLUMNS:
        widest = " and ".join(v.name for v in effects[int(np.argmax(widths))])
        raise IpwsurvError(
            f"The model would have {sum(widths):,} columns, most of them from {widest}; the limit "
            f"is {MAX_COLUMNS:,}. Merge levels, or treat the variable as continuous."
        )
    labels = [CONSTANT] if design.intercept else []
    stata = sample.language.dialect == "stata"
    constant = stata or design.intercept or design.formula.survival
    repeats = []
    for i, effect in enumerate(effects):
        if effect in effects[:i]:
            name = effect[0].name
            repeats.append(len(labels))
            labels.append(Label(f"o.{name}", f"o.{name} ({i + 1})", ((name, None),)))
            continue
        levels = [classes[v.name].levels if v.coding else (None,) for v in effect]
        for cell in product(*levels):
            at_base = [
                v
                for v, x in zip(effect, cell, strict=True)
                if v.coding and x == classes[v.name].reference
            ]
            base = _is_base(effect, at_base, effects[:i], effects if stata else (), constant)
            named = tuple(zip((v.name for v in effect), cell, strict=True))
            labels.append(Label(*(_stata_names if stata else _sas_names)(named), named, base))
    # In a design the first factor varies fastest, and in both programs the last.
    terms = tuple(tuple((factors[v.key], True) for v in reversed(effect)) for effect in effects)
    written = tuple(tuple(Expression.column(v.name) for v in effect) for effect in effects)
    parts = vars(replace(design, formula=replace(design.formula, terms=written), terms=terms))
    return StatementDesign(**parts, column_labels=labels, class_levels=classes, repeats=(*repeats,))


def _is_base(
    effect: Effect,
    at_base: list[Variable],
    earlier: Sequence[Effect],
    anywhere: Sequence[Effect],
    constant: bool,
) -> bool:
    """Whether a cell is a base: the other columns span it, so it is left out.

    SAS looks only at earlier effects, and Stata at a main effect wherever it stands.
    """

    def spanned(without: list[Variable]) -> bool:
        rest = Counter(v.key for v in effect if v not in without)
        if (constant and not rest) or any(
            rest == Counter(v.key for v in other) for other in anywhere
        ):
            return True
        others = [Counter(v.key for v in other) for other in earlier]
        return any(rest <= other and all(key[1] for key in other - rest) for other in others)

    if any(v.coding in ("ref", "effect") or spanned([v]) for v in at_base):
        return True
    return len(at_base) > 1 and spanned(at_base)


def _categorical(variable: Variable, sample: EstimationSample) -> tuple[Factor, Classes]:
    name, panel, rows = variable.name, sample.panel, sample.positions
    factor = learn_factor(Expression.column(name), Parts([panel]), Parts([rows]), levels=True)
    levels = sorted(factor.levels or (), key=lambda level: _order(level, variable.coding == "base"))
    factor = replace(factor, label=f"i.{name}", levels=tuple(levels))
    if variable.reference is not None:
        reference = find_level(variable.reference, levels, f"The reference of {name}")
    elif variable.rule == "freq":
        reference = levels[int(np.bincount(factor.values(panel, rows)).argmax())]
    else:
        reference = {"first": levels[0], "last": levels[-1], "none": None}[variable.rule]
    if variable.coding != "base":
        levels = [*(level for level in levels if level != reference), reference]
    effect = variable.coding == "effect"
    coded = (_EffectCoded if effect else Factor)(
        f"i.{name}", Expression.column(name), Memory(), 1, None, tuple(levels)
    )
    names = tuple(map(level_name, levels))
    base = None if reference is None else level_name(reference)
    return coded, Classes(names, base, effect, variable.coding == "glm", variable.place)


def _order(level: object, digits_are_numbers: bool) -> tuple[bool, float, str]:
    """Numbers by size, and text by character code, so that "Z" comes before "a"."""
    if isinstance(level, RankedLevel):
        return False, level.rank, ""
    if isinstance(level, str) and not (digits_are_numbers and level.isdecimal()):
        return True, 0.0, level
    numeric = isinstance(level, str | int | float | np.number)
    return (False, float(level), "") if numeric else (True, 0.0, str(level))  # type: ignore[arg-type]


def ordered_levels(levels: Sequence[object]) -> list[object]:
    """Levels in SAS's order."""
    return sorted(levels, key=lambda level: _order(level, False))


def find_level(text: str, levels: Sequence[object], what: str) -> object:
    """The level that is written `text`. Columns of yes and no have become 1 and 0."""
    by_name = {level_name(level): level for level in levels}
    for name in (text.strip(), str(TRUTH_WORDS.get(text.strip().lower()))):
        if name in by_name:
            return by_name[name]
    raise IpwsurvError(
        f"{what}, {text}, is on none of the rows in use. Choose one of {first_few(by_name, 10)}."
    )


def _sas_names(parts: tuple[tuple[str, str | None], ...]) -> tuple[str, str]:
    """`trt*visit A 2`, and its term `trt*visit`."""
    term = "*".join(name for name, _ in parts)
    return " ".join([term, *(level for _, level in parts if level is not None)]), term


def _stata_names(parts: tuple[tuple[str, str | None], ...]) -> tuple[str, str]:
    """`2.haq#c.age`, and its term `i.haq#c.age`."""
    plain = "c." if len(parts) > 1 else ""
    parts = tuple(sorted(parts, key=lambda part: part[1] is None))  # Factors come first.
    name = "#".join((plain if level is None else f"{level}.") + name for name, level in parts)
    return name, "#".join((plain if level is None else "i.") + name for name, level in parts)
