"""What each name in an expression means: a column, one of our functions, or the caller's own."""

import ast
from collections.abc import Collection, Mapping
from typing import cast

import numpy as np
import pandas as pd

from ipwsurv.data.time import days, is_calendar
from ipwsurv.errors import IpwsurvError, caller
from ipwsurv.formula import remedies
from ipwsurv.formula.arguments import FORMALS, ROW_ARGUMENTS, match_arguments
from ipwsurv.formula.foreign import check_no_output
from ipwsurv.formula.functions import ELEMENTWISE, UNARY, Value

_PREDEFINED = {"np": np, "numpy": np, "T": True, "F": False, "NA": np.nan, "pi": np.pi}
"""Names that a column, or a variable of the caller, may take over."""


class NameResolver(ast.NodeTransformer):
    """Puts the caller's constants and functions in the tree, so that its names are all columns.

    `scalar` and `sequence` say whether the present node may be one constant, or a list of them.
    """

    def __init__(
        self, columns: Collection[str], label: str, variables: Mapping[str, object]
    ) -> None:
        self.columns, self.label, self.variables = columns, label, variables
        self.scalar = self.sequence = False

    def resolve(self, node: ast.expr, *, constant: bool) -> ast.expr:
        """`constant` is true where a list of values is expected, and not one for each row."""
        before = self.scalar, self.sequence
        self.sequence = constant
        self.scalar = constant or any(
            isinstance(n, ast.Name) and n.id in self.columns for n in ast.walk(node)
        )
        result = self.visit(node)
        self.scalar, self.sequence = before
        return result

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if not isinstance(node.func, ast.Name):
            raise IpwsurvError(f"{self.label} calls a method. Use a function, or add a column.")
        name = node.func.id
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.resolve(ast.Name(str(node.args[0].value), ast.Load()), constant=False)
        if name not in FORMALS:
            return self.foreign(node, name)
        dots, named = match_arguments(node, self.label)
        first = named.get(FORMALS[name].split()[0])
        if first is not None and first not in node.args:  # Callers find x in the first place.
            node.args.insert(0, first)
            node.keywords = [keyword for keyword in node.keywords if keyword.value is not first]
        by_row = [*dots, *(value for formal, value in named.items() if formal in ROW_ARGUMENTS)]

        def argument(value: ast.expr) -> ast.expr:
            if not self.sequence and (name in ELEMENTWISE or name in UNARY):
                return self.visit(value)
            if self.sequence or name == "c" or value not in by_row:
                return self.resolve(value, constant=True)
            return self.resolve(value, constant=False) if value is first else self.visit(value)

        node.args = [argument(value) for value in node.args]
        for keyword in node.keywords:
            keyword.value = argument(keyword.value)
        return node

    def variable(self, name: str) -> Value:
        return self.variables[name] if name in self.variables else from_caller(name)

    def foreign(self, node: ast.Call, name: str) -> ast.expr:
        """A call of the caller's function, or of NumPy's."""
        function = self.variable(name)
        if not callable(function):
            first = part_label(node.args[0]) if node.args else "x"
            raise IpwsurvError(
                f"{self.label} calls {name}, which is not a known function."
                f"{remedies.for_function(name, first)}"
            )
        check_no_output(function, name, len(node.args), [str(k.arg) for k in node.keywords])
        node.func = ast.Constant(cast(Value, function))
        node.args = [
            self.resolve(value, constant=self.sequence or i > 0)
            for i, value in enumerate(node.args)
        ]
        for keyword in node.keywords:
            keyword.value = self.resolve(keyword.value, constant=True)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        node.left = self.visit(node.left)
        node.comparators = [
            self.resolve(right, constant=True)
            if isinstance(op, ast.In | ast.NotIn)
            else self.visit(right)
            for op, right in zip(node.ops, node.comparators, strict=True)
        ]
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.columns:
            return node
        value = as_constant(self.variable(node.id))
        if (self.scalar and np.isscalar(value)) or (
            self.sequence and isinstance(value, list | tuple | range | np.ndarray)
        ):
            return ast.Constant(cast(Value, value))
        advice = remedies.for_name(node.id, self.columns)
        if isinstance(value, list | np.ndarray | pd.Series | pd.Index):
            advice += " Add values by row to the data, and give knots or breaks as a list."
        where = "" if node.id == self.label else f", which {self.label} uses"
        raise IpwsurvError(f"The data have no column {node.id}{where}.{advice}")


def from_caller(name: str) -> Value:
    """The value of a name such as `cutoff` or `np.log` in the user's own code, or None."""
    frame = caller()[0]
    root, *attributes = name.split(".")
    value = {**_PREDEFINED, **frame.f_globals, **frame.f_locals}.get(root)
    for attribute in attributes:
        value = getattr(value, attribute, None)
    return value


def as_constant(value: Value) -> Value:
    """The caller's value, with dates and durations as days, and a list copied."""
    if is_calendar(value):
        return float(days(pd.Series([value]))[0])
    if isinstance(value, list | tuple | pd.DatetimeIndex | pd.TimedeltaIndex):
        return [as_constant(item) for item in value]
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_constant(value[()])
    if isinstance(value, np.ndarray):
        return days(pd.Series(value)) if value.dtype.kind in "Mm" else value.copy()
    return bool(value) if isinstance(value, np.bool_) else value


def part_label(node: ast.expr) -> str:
    """A part of an expression as text, with R's sign for a power."""
    return ast.unparse(node).replace(" ** ", "^")
