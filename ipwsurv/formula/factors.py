"""One factor of a formula, with what it has learned from the data: its knots or its levels."""

import ast
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import (
    Values,
    as_factor,
    as_numbers,
    is_missing,
    level_name,
    level_numbers,
    level_order,
)
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.threads import map_columns
from ipwsurv.formula.arguments import match_arguments
from ipwsurv.formula.evaluate import evaluate, read_settings
from ipwsurv.formula.functions import FACTORS, SPLINES, State, Value
from ipwsurv.formula.levels import absent_reference, arranged, positions
from ipwsurv.formula.limits import MAX_COLUMNS, check_limit
from ipwsurv.formula.memory import Memory
from ipwsurv.formula.splines import Spline, place_knots
from ipwsurv.formula.syntax import Expression, called

MISSING_ADVICE = 'Fill it, or pass missing="carry" or missing="censor" to ipw_weights.'


@dataclass(frozen=True)
class Factor:
    """One variable of a term. Its spline or levels, if any, are applied to `source`."""

    label: str
    source: Expression
    memory: Memory
    width: int = 1
    spline: Spline | None = None
    levels: tuple[Value, ...] | None = None

    def names(self, full: bool) -> list[str]:
        """The names of the columns; a categorical one has every level only if `full`."""
        if self.levels is None:
            numbered = [f"{self.label}[{j + 1}]" for j in range(self.width)]
            return numbered if self.width > 1 else [self.label]
        if full or len(self.levels) == 1:
            return [f"{self.label}[{level_name(level)}]" for level in self.levels]
        return [f"{self.label}[T.{level_name(level)}]" for level in self.levels[1:]]

    def values(
        self,
        panel: Panel,
        rows: Array | None,
        advice: str = MISSING_ADVICE,
        starts: Array | None = None,
    ) -> Array:
        """Numbers, or positions among the levels, on `rows`. None may be missing.

        If the factor is constant within episodes, they are only those of any rows `starts`.
        """
        values, name = _compact(self.source, panel, self.memory), self.source.name
        if starts is not None and (
            panel.is_fixed(name, values) if name else panel.is_constant(values)
        ):
            with suppress(IpwsurvError):  # It is raised again below, with a count of all rows.
                return self._checked(values, panel, starts, advice)
        return self._checked(values, panel, rows, advice)

    def _checked(self, values: Value, panel: Panel, rows: Array | None, advice: str) -> Array:
        if self.levels is None:
            values = as_numbers(values, self.source.label)
        values = values if rows is None else values[rows]
        integer = isinstance(values, np.ndarray) and values.dtype.kind in "iu"
        if not integer and (unknown := _unknown(values)).any():
            raise self._no_value(panel, _positions(unknown, rows), advice)
        if self.levels is None:
            return values
        factor = as_factor(values)
        codes = positions(factor, list(self.levels))
        if (codes < 0).any():
            unseen = first_few(pd.unique(np.asarray(factor[codes < 0])).tolist())
            raise IpwsurvError(
                f"{self.source.label} has a level that the model has not seen ({unseen}) on "
                f"{panel.found(_positions(codes < 0, rows))}. Its levels are "
                f"{first_few(self.levels, 10)}. Recode or remove those rows, or list the level in "
                "any levels=."
            )
        return codes

    def columns(self, values: Array, full: bool) -> list[Array]:
        """The columns that `names` names."""
        if self.levels is not None:
            first = 0 if full or len(self.levels) == 1 else 1
            return [values == code for code in range(first, len(self.levels))]
        if self.spline is not None:
            return self.spline.basis(values)
        return list(values.T.copy()) if values.ndim == 2 else [values]

    def _no_value(self, panel: Panel, rows: Array, advice: str) -> IpwsurvError:
        """Trace a missing value to its column, if it has one."""
        where = panel.found(rows).describe("modelled row")
        for name in self.source.columns:
            missing = is_missing(panel.covariate(name))
            direct = rows[missing[rows]]
            if len(direct):
                if panel.carry:
                    advice = "There is no earlier value to carry forward, so fill it in."
                where = panel.found(direct).describe("modelled row")
                return IpwsurvError(f"{name} is missing on {where}. {advice}")
            if self.source.history and (panel.running_sum(missing)[rows] > 0).any():
                return IpwsurvError(
                    f"{name} is missing earlier on, so {self.label} is unknown on {where}. {advice}"
                )
        calls = {called(node) for node in ast.walk(self.source.tree)}
        if "cut" in calls and "lag" not in calls:
            return IpwsurvError(
                f"{self.label} has no interval for the value on {where}. An interval leaves out "
                "its lower end, or with right=FALSE its upper end. Add include.lowest=TRUE for a "
                "value at the outer break, or begin the breaks with -Inf and end them with Inf."
            )
        if "factor" in calls and "lag" not in calls:
            return IpwsurvError(
                f"{self.label} has no level for the value on {where}. List every value in "
                "levels= and none in exclude=, or remove those rows."
            )
        if "lag" in self.source.history:
            return IpwsurvError(
                f"{self.label} is missing on {where}, which have no earlier row. Give a value "
                "for them, as in lag(x, fill=0) or lag(x, fill=baseline(x))."
            )
        return IpwsurvError(
            f"{self.label} is infinite or undefined on {where}. Correct the values or the term."
        )


def learn_factors(
    expressions: list[Expression], panels: Parts[Panel], rows: Parts[Array] | None
) -> dict[str, Factor]:
    """The factor of each expression, by label. A plain numeric column has nothing to learn."""
    numeric = set.intersection(*panels.collect(_numeric_columns))
    factors, width = {}, 0
    for e in expressions:
        plain = e.name in numeric
        factor = Factor(e.label, e, Memory()) if plain else learn_factor(e, panels, rows)
        factors[e.label], width = factor, width + factor.width - 1
        check_limit(width, MAX_COLUMNS, "The number of columns so far", "Use fewer terms.")
    return factors


def learn_factor(
    expression: Expression, panels: Parts[Panel], rows: Parts[Array] | None, *, levels: bool = False
) -> Factor:
    """Knots come from all rows, and levels from `rows`. `levels` makes any expression a factor."""
    label, memory = expression.label, Memory(closed=panels.distributed)
    source, calls = _unwrap(expression)
    settings = [
        (str(call.function), panels.collect(read_settings, call, memory)[0]) for call in calls
    ]
    if expression.function in SPLINES:
        assert isinstance(expression.tree, ast.Call)
        as_in_r = expression.function == "ns" and bool(expression.tree.keywords)
        x = panels.map(_numbers, source, memory)
        spline = place_knots(label, as_in_r, x, settings[0][1] if settings else {})
        return Factor(label, source, memory, len(spline.knots) - 1, spline)
    declared = levels or expression.function in FACTORS
    surveys = panels.collect(_survey, source, memory, rows, declared)
    if not any(isinstance(survey, tuple) for survey in surveys):
        return Factor(label, source, memory, surveys[0])
    found = [survey for survey in surveys if isinstance(survey, tuple) and survey[0]]
    present = {level for _, used in found for level in used}
    shared = found and all(order == found[0][0] for order, _ in found)
    every = {level for order, _ in found for level in order}
    ordered = found[0][0] if shared else sorted(every, key=level_order)
    return Factor(label, source, memory, levels=_arranged(label, ordered, present, settings))


def factor_values(
    factors: list[Factor], panel: Panel, rows: Array | None, starts: Array | None, advice: str
) -> dict[str, Array]:
    """`Factor.values` by label. Plain numeric columns are gathered on several cores."""

    def read(factor: Factor) -> tuple[str, Array]:
        return factor.label, factor.values(panel, rows, advice, starts)

    length = panel.length if rows is None else len(rows)
    numeric = _numeric_columns(panel)
    plain = [f for f in factors if f.levels is None and f.source.name in numeric]
    values = dict(map_columns(read, plain, length))
    return values | dict(read(factor) for factor in factors if factor.label not in values)


def unknown_rows(expression: Expression, panel: Panel) -> Array:
    """The rows on which a factor has no value."""
    return _unknown(evaluate(variable_of(expression), panel))


def variable_of(expression: Expression) -> Expression:
    """A factor without its spline or its order of levels, which one partition cannot settle."""
    return _unwrap(expression)[0]


def _unwrap(expression: Expression) -> tuple[Expression, list[Expression]]:
    """Split `ns(x, 5)` or `relevel(factor(x), "b")` into x and the calls with settings.

    The innermost call comes first. One that changes the values stays a part of x.
    """
    node, calls = expression.tree, []
    while isinstance(node, ast.Call) and called(node) in (*FACTORS, *SPLINES):
        outermost = node is expression.tree
        if not outermost and (called(node) in SPLINES or expression.function in SPLINES):
            break
        named = match_arguments(node, expression.label)[1]
        if "labels" in named or "exclude" in named:
            break
        if len(named) > 1:
            calls.append(Expression(expression.label, node))
        node = node.args[0]
        if "ref" in named and called(calls[-1].tree) == "relevel" and not _is_text(named["ref"]):
            # A position counts R's levels of the factor inside, so that factor is computed.
            inner = ast.Call(ast.Name("as.factor", ast.Load()), [node], [])
            variable = _unwrap(expression.argument(node))[0]
            return Expression(variable.label, ast.copy_location(inner, node)), calls[::-1]
    return expression if node is expression.tree else expression.argument(node), calls[::-1]


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _arranged(
    label: str, levels: list[Value], present: set[Value], calls: list[tuple[str, State]]
) -> tuple[Value, ...]:
    """The levels that are `present` on the modelled rows, with the reference first."""
    chosen = False
    for function, settings in calls:
        levels = arranged(label, function, levels, settings)
        chosen = "ref" in settings or np.isscalar(settings.get("contr"))
    used = [level for level in levels if level in present]
    if chosen and levels[0] not in present:
        raise absent_reference(label, used)
    return tuple(used)


def _numeric_columns(panel: Panel) -> set[str]:
    dtypes = panel.frame.dtypes.items()
    return {name for name, dtype in dtypes if isinstance(dtype, np.dtype) and dtype.kind in "biuf"}


def _compact(source: Expression, panel: Panel, memory: Memory) -> Value:
    return evaluate(source, panel, memory) if source.name is None else panel.compact(source.name)


def _numbers(panel: Panel, source: Expression, memory: Memory) -> Array:
    x = as_numbers(_compact(source, panel, memory), source.label)
    if np.shape(x) != (panel.length,):
        raise IpwsurvError(f"A spline needs one number for each row, and {source.label} is not.")
    return x


def _survey(
    panel: Panel, source: Expression, memory: Memory, rows: Array | None, declared: bool
) -> Value:
    """The number of columns of a numeric factor; or a factor's levels, and those on `rows`."""
    values = evaluate(source, panel, memory)
    if np.shape(values)[:1] != (panel.length,):
        raise IpwsurvError(f"{source.label} does not give one value for each row. Correct it.")
    if not declared and not isinstance(values, pd.Categorical):
        return values.shape[1] if values.ndim == 2 else 1
    factor = as_factor(values)
    if not declared:
        _check_not_numbers(panel, factor, source.label)
    codes = factor.codes if rows is None else factor.codes[rows]
    used = np.bincount(codes[codes >= 0], minlength=len(factor.categories)) > 0
    return factor.categories.tolist(), factor.categories[used].tolist()


def _check_not_numbers(panel: Panel, factor: pd.Categorical, name: str) -> None:
    """One stray word must not turn a numeric column into a factor."""
    levels = factor.categories
    if not any(isinstance(level, str) for level in levels):
        return
    numeric = ~np.isnan(level_numbers(factor))
    words = np.append(~numeric, False)[factor.codes]
    mostly_numbers = numeric.sum() >= 2 and words.sum() <= 0.1 * len(words)
    if words.any() and (mostly_numbers or numeric.sum() > max(10, len(levels) / 2)):
        raise IpwsurvError(
            f"{name} holds numbers, but also the text {factor[words][0]!r} on "
            f"{panel.found(words)}, first at index {panel.labelled(words).ids[0]}. Correct those "
            f"cells, or write C({name}) if it is meant as a factor."
        )
    if not words.any() and len(levels) > 10:
        raise IpwsurvError(
            f"{name} holds {len(levels):,} different numbers stored as text. Convert it with "
            f'pd.to_numeric(data["{name}"]), or write C({name}) if it is meant as a factor.'
        )


def _unknown(values: Values) -> Array:
    if isinstance(values, pd.Categorical):
        return is_missing(values)
    unknown = ~np.isfinite(values)
    return np.asarray(unknown.any(axis=1)) if unknown.ndim == 2 else unknown


def _positions(flags: Array, rows: Array | None) -> Array:
    return np.flatnonzero(flags) if rows is None else rows[flags]
