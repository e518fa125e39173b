"""Arithmetic, logic and comparison on the rows of a panel, by R's rules."""

import ast
import operator
from collections.abc import Callable
from functools import reduce

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.time import unit_of
from ipwsurv.data.values import Values, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.formula import functions
from ipwsurv.formula.arguments import ROW_ARGUMENTS, match_arguments
from ipwsurv.formula.functions import State, Value, flattened
from ipwsurv.formula.levels import as_levels, like
from ipwsurv.formula.memory import Memory
from ipwsurv.formula.syntax import Expression, called, is_condition

FIRST_YEARS = 2500
"""Beside later dates, a smaller number is a period or a year, and no count of days since 1960."""

_FLAGS = ("na.rm", "right", "include.lowest", "raw", "intercept", "ordered", "ordered_result")

_OPERATORS: dict[type, Callable[..., Value]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: lambda x, power: np.asarray(x, dtype=float) ** power,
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


class OperatorEvaluator(ast.NodeVisitor):
    """Evaluates all of an expression but its calls."""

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

    def settings(self, node: ast.Call) -> State:
        """A call's settings, by their Python names. TRUE stays apart from 1; NULL is left out."""
        settings = {}
        for name, argument in match_arguments(node, self.label)[1].items():
            if name in ROW_ARGUMENTS:
                continue
            value: Value = (
                argument.value if isinstance(argument, ast.Constant) else self.visit(argument)
            )
            if name in _FLAGS or (is_condition(argument) and not np.ndim(value)):
                if np.ndim(value) or value not in (0, 1):
                    raise IpwsurvError(f"In {self.label}, {name}= must be TRUE or FALSE.")
                value = bool(value)
            if value is not None:
                settings[name.lower().replace(".", "_")] = value
        return settings

    def side(self, node: ast.expr, other: ast.expr) -> Value:
        """One side of a comparison. Beside a column of dates, text is a date."""
        value, columns = self.visit(node), Expression("", other).columns
        if isinstance(value, str | list) and any(map(self.holds_dates, columns)):
            return functions.OTHER["as.Date"](value)
        small = isinstance(value, int | float) and 0 <= value < FIRST_YEARS
        dated = small and self.holds_dates(name := getattr(other, "id", None))
        if dated and np.nanmin(self.number(other), initial=np.inf) > FIRST_YEARS:
            warn(
                f"In {self.label}, {name} holds dates, and {value:g} is read as days since "
                '1960, before all of them. Compare with a date, as in "2015-10-31".',
                "date-as-time",
            )
        return self.as_number(value, node) if self.holds_dates(getattr(node, "id", None)) else value

    def holds_dates(self, name: str | None) -> bool:
        """Once a column has held dates it still does, as days, on the rows of a prediction."""
        if name is not None and unit_of(self.panel.series(name)) == "date":
            self.memory.dates.add(name)
        return name in self.memory.dates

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
        for node, factor, other in ((left_node, left, right), (right_node, right, left)):
            if called(node) == "cut" and isinstance(other, str | list):
                self.check_intervals(factor, other)
        if isinstance(op, ast.In | ast.NotIn):
            options = [like(left, option) for option in flattened(right)]
            found = pd.Series(left).isin(options).to_numpy()
            unknown = is_missing(left) & (not any(map(pd.isna, options)))
            return np.where(unknown, np.nan, found == isinstance(op, ast.In))
        if isinstance(left, list) or isinstance(right, list):
            raise IpwsurvError(f"{self.label} compares with a list. Write x %in% c(1, 2).")
        if type(op) not in _OPERATORS:
            self.generic_visit(op)
        unknown = np.asarray(pd.isna(left)) | np.asarray(pd.isna(right))
        coded = like(right, left), like(left, right)  # This also refuses text beside numbers.
        if isinstance(op, ast.Eq | ast.NotEq):
            left, right = map(_plain, coded)
        else:
            left, right = self.as_number(left, left_node), self.as_number(right, right_node)
        return np.where(unknown, np.nan, _OPERATORS[type(op)](left, right))

    def check_intervals(self, factor: Value, wanted: Value) -> None:
        """R spells an interval otherwise, and its spelling would match no row."""
        if isinstance(factor, pd.Categorical):
            names = factor.categories.tolist()
            if not set(as_levels(wanted, names)) <= set(names):
                raise IpwsurvError(f"In {self.label}, choose among {first_few(names, 10)}.")


def _plain(value: Value) -> Value:
    return np.asarray(value, dtype=object) if isinstance(value, pd.Categorical) else value
