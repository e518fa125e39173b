"""The value of an expression on each row of a panel. Missing values stay missing."""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import formulaic.transforms
import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.time import unit_of
from ipwsurv.data.values import TRUTH_WORDS, Values, as_factor, as_numbers, is_missing, normalise
from ipwsurv.errors import IpwsurvError
from ipwsurv.formula import functions
from ipwsurv.formula.functions import Value
from ipwsurv.formula.syntax import Expression, as_constant, called

_OPERATORS: dict[type, Callable[..., Value]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda x: 1 - np.abs(np.sign(x)),
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@dataclass
class Memory:
    """What expressions learn from all rows, such as a mean, so that new data use the same value.

    It is `closed` on a cluster, where no partition sees all rows.
    """

    closed: bool = False
    learned: dict[tuple[str, int, int], Value] = field(default_factory=dict)


def evaluate(expression: Expression, panel: Panel, memory: Memory | None = None) -> Value:
    """One value for each row, a matrix with a row for each, or a constant."""
    if isinstance(expression.tree, ast.Name):
        return panel.covariate(expression.tree.id)
    if panel.subset:
        whole = replace(panel, subset=False).keyed(None, None, None)
        return panel.arrange(evaluate(expression, whole, memory))
    try:
        with np.errstate(all="ignore"):
            return _Evaluator(expression.label, panel, memory or Memory()).visit(expression.tree)
    except IpwsurvError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise IpwsurvError(f"{expression.label} cannot be computed: {error}") from error


def recorded(expression: Expression, panel: Panel) -> Values:
    """The same from the values as recorded, none carried forward: for a response or a time."""
    return evaluate(expression, panel.carrying(False))


class _Evaluator(ast.NodeVisitor):
    def __init__(self, label: str, panel: Panel, memory: Memory) -> None:
        self.label, self.panel, self.memory = label, panel, memory

    def generic_visit(self, node: ast.AST) -> Value:
        raise IpwsurvError(f"{self.label} is not a supported expression. Add it as a column.")

    def visit_Constant(self, node: ast.Constant) -> Value:
        return int(node.value) if isinstance(node.value, bool) else node.value

    def visit_Name(self, node: ast.Name) -> Values:
        return self.panel.covariate(node.id)

    def visit_List(self, node: ast.List | ast.Tuple) -> list[Value]:
        return [self.visit(element) for element in node.elts]

    visit_Tuple = visit_List

    def number(self, node: ast.expr) -> Value:
        return self.as_number(self.visit(node), node)

    def as_number(self, value: Value, node: ast.expr) -> Value:
        """Arithmetic is in double precision, whatever type the column has."""
        if isinstance(value, pd.Categorical):
            value = as_numbers(value, node.id if isinstance(node, ast.Name) else self.label)
        return value.astype(float, copy=False) if isinstance(value, np.ndarray) else value

    def side(self, node: ast.expr, other: ast.expr) -> Value:
        """One side of a comparison. Beside a column of dates, text is a date."""
        value, columns = self.visit(node), Expression("", other).columns
        if isinstance(value, str | list) and any(map(self.holds_dates, columns)):
            return functions.OTHER["as.Date"](value)
        return self.as_number(value, node) if self.holds_dates(getattr(node, "id", None)) else value

    def holds_dates(self, name: str | None) -> bool:
        return name is not None and unit_of(self.panel.series(name)) == "date"

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Value:
        return _OPERATORS[type(node.op)](self.number(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> Value:
        if type(node.op) not in _OPERATORS:
            self.generic_visit(node)
        return _OPERATORS[type(node.op)](self.number(node.left), self.number(node.right))

    def visit_BoolOp(self, node: ast.BoolOp) -> Value:
        """R's three-valued logic: one false side settles `&`, and one true side `|`."""
        sides = [np.abs(np.sign(self.number(value))) for value in node.values]
        settling = float(isinstance(node.op, ast.Or))
        settled = reduce(np.logical_or, [side == settling for side in sides])
        return np.where(settled, settling, reduce(np.maximum, sides))

    def visit_Compare(self, node: ast.Compare) -> Value:
        sides = [node.left, *node.comparators]
        return reduce(np.minimum, map(self.compare, node.ops, sides, sides[1:]))

    def compare(self, op: ast.cmpop, left_node: ast.expr, right_node: ast.expr) -> Value:
        left, right = self.side(left_node, right_node), self.side(right_node, left_node)
        if isinstance(op, ast.In | ast.NotIn):
            options = right if np.ndim(right) else [right]
            found = pd.Series(left).isin([like(left, option) for option in options]).to_numpy()
            truth = found == isinstance(op, ast.In)
            return np.where(is_missing(left), np.nan, truth)
        if type(op) not in _OPERATORS:
            self.generic_visit(op)
        unknown = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
        left, right = (_plain(like(b, a)) for a, b in ((left, right), (right, left)))
        if not isinstance(op, ast.Eq | ast.NotEq):
            sides = self.side(left_node, right_node), self.side(right_node, left_node)
            left, right = map(self.as_number, sides, (left_node, right_node))
        return np.where(unknown, np.nan, _OPERATORS[type(op)](left, right))

    def visit_Call(self, node: ast.Call) -> Value:
        name = called(node) or ""
        if name in (*functions.SPLINES, *functions.SPECIALS):
            raise IpwsurvError(f"In {self.label}, {name}() must stand alone as a term.")
        if name in functions.FACTORS:
            return as_factor(self.visit(node.args[0]))
        key = (self.label, node.col_offset, node.end_col_offset or 0)
        if name not in functions.FORMULAIC and key in self.memory.learned:
            return self.memory.learned[key]
        own = name in functions.HISTORY or name in functions.OTHER
        arguments = [(self.visit if own else self.number)(a) for a in node.args]
        options = {str(k.arg): self.visit(k.value) for k in node.keywords}
        if name in functions.HISTORY:
            if self.panel.time is None:
                raise IpwsurvError(
                    f"{self.label} follows each subject through time, so it needs id= and time=."
                )
            return functions.HISTORY[name](self.panel, *arguments, **options)
        if own:
            return functions.OTHER[name](*arguments, **options)
        if name in functions.ELEMENTWISE:
            return self.by_row(functions.ELEMENTWISE[name](*arguments, **options))
        return self.call_on_columns(node, key, arguments, options)

    def call_on_columns(
        self, node: ast.Call, key: tuple[str, int, int], arguments: list, options: dict
    ) -> Value:
        """Call a function that may look at a whole column, or ignore missing values."""
        name = called(node) or ""
        function = functions.SUMMARIES.get(name) or getattr(node.func, "value", None)
        if self.memory.closed and not (isinstance(function, np.ufunc) or function is np.where):
            raise IpwsurvError(
                f"{self.label} is not supported on a Dask DataFrame, where a function sees only "
                "one partition. Compute it as a column first."
            )
        if name in functions.FORMULAIC:
            function = getattr(formulaic.transforms, "TRANSFORMS")[name]  # noqa: B009
            known = ~np.isnan(arguments[0])
            state = self.memory.learned.setdefault(key, {})
            made = function(arguments[0][known], *arguments[1:], **options, _state=state)
            made = np.column_stack(list(made.values())) if isinstance(made, dict) else made
            result = np.full((len(known), *np.shape(made)[1:]), np.nan)
            result[known] = made
            return result
        result = function(*arguments, **options)  # type: ignore[misc]
        if np.shape(result)[:1] != (self.panel.length,):
            self.memory.learned[key] = result = as_constant(result)
            return result
        result = self.by_row(result)
        for argument in arguments:
            if np.shape(argument) == (self.panel.length,) and np.isnan(argument).any():
                result = result.astype(float) if isinstance(result, np.ndarray) else result
                result[np.isnan(argument)] = np.nan
        return result

    def by_row(self, result: Value) -> Value:
        return normalise(pd.Series(result)) if np.ndim(result) == 1 else result


def like(column: Value, constant: Value) -> Value:
    """A constant as it is coded in `column`, where yes/no and TRUE/FALSE have become 1/0."""
    if isinstance(constant, str) and isinstance(column, np.ndarray):
        word = constant.strip().lower()
        if word in TRUTH_WORDS or word in ("0", "1"):
            return TRUTH_WORDS.get(word, int(word == "1"))
        remedy = "Remove its quotes"
        if re.match(r"\d+[-/]\w+[-/]\d", word):
            remedy = f"If those are days since 1960, write as.Date({constant!r})"
        raise IpwsurvError(f"The text {constant!r} is compared with numbers. {remedy}.")
    if isinstance(column, pd.Categorical) and np.isscalar(constant):
        words = all(isinstance(level, str) for level in column.categories)
        if words and len(column.categories) and not isinstance(constant, str):
            raise IpwsurvError(f"The number {constant!r} is compared with text. Put it in quotes.")
    return constant


def _plain(value: Value) -> Value:
    return np.asarray(value, dtype=object) if isinstance(value, pd.Categorical) else value
