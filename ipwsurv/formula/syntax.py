"""Reading an expression written in R's syntax or Python's."""

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from ipwsurv.data.time import days, is_calendar
from ipwsurv.errors import IpwsurvError, caller, suggest
from ipwsurv.formula.functions import ELEMENTWISE, HISTORY, KNOWN, SPLINES, Value

TOKEN = re.compile(
    r"""\s*(?:(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<quoted>`[^`]*`)
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<name>[^\W\d][\w.]*)
    |(?P<operator>%in%|%%|%/%|\*\*|//|[<>=!]=|&&|\|\||\S))""",
    re.VERBOSE,
)

# Python's & and ^ bind differently from R's, so they are replaced before it parses them.
_PYTHON = {
    "^": "**",
    "%%": "%",
    "%/%": "//",
    "%in%": "in",
    "!": "not",
    "~": "not",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
}
_WORDS = {
    "TRUE": "True",
    "FALSE": "False",
    "Inf": "1e999",
    **{word: word for word in ("True", "False", "None", "and", "or", "not", "in")},
}


@dataclass(frozen=True)
class Expression:
    """A parsed expression. Its names are columns; the caller's constants are already filled in."""

    label: str
    tree: ast.expr

    @classmethod
    def column(cls, name: str) -> "Expression":
        """A column as an expression."""
        return cls(name, ast.Name(name, ast.Load()))

    @property
    def name(self) -> str | None:
        """The column, if the expression is nothing more."""
        return self.tree.id if isinstance(self.tree, ast.Name) else None

    @property
    def function(self) -> str | None:
        """The name of the outermost function, if it is one of ours."""
        return called(self.tree)

    def argument(self, node: ast.expr) -> "Expression":
        """A part of this expression."""
        return Expression(ast.unparse(node).replace(" ** ", "^"), node)

    def without_spline(self) -> "Expression":
        """x, if this is a spline of x."""
        spline = isinstance(self.tree, ast.Call) and self.function in (*SPLINES, "bs", "poly")
        return self.argument(self.tree.args[0]) if spline else self  # type: ignore[attr-defined]

    def uses(self) -> set[tuple[str, str]]:
        """Each column, with whether its "current", "past" or "baseline" value is used."""
        return set(_uses(self.tree, "current"))

    @property
    def columns(self) -> list[str]:
        """The columns that the expression reads."""
        return sorted({name for name, _ in self.uses()})

    @property
    def history(self) -> list[str]:
        """The history functions that it calls."""
        return [name for node in ast.walk(self.tree) if (name := called(node) or "") in HISTORY]


def called(node: ast.AST) -> str | None:
    """The name of our function that `node` calls, if it does."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def as_constant(value: Value) -> Value:
    """The caller's value, with dates and durations as days, and a list copied."""
    if is_calendar(value):
        return float(days(pd.Series([value]))[0])
    if isinstance(value, list | tuple | pd.DatetimeIndex | pd.TimedeltaIndex):
        return [as_constant(item) for item in value]
    if isinstance(value, np.ndarray):
        return days(pd.Series(value)) if value.dtype.kind in "Mm" else value.copy()
    return value


def tokens(text: str) -> list[re.Match[str]]:
    """The words, numbers, strings and operators of `text`."""
    return list(TOKEN.finditer(text))


def parse_expression(text: str, columns: Collection[str]) -> Expression:
    """A called name is a function, and a bare name a column.

    Functions and constants (a cut point, a list of knots) may come from the caller's variables.
    Row data never do.
    """
    label = " ".join(text.split())
    if text in columns:
        return Expression.column(text)
    unquoted = "".join(token.group() for token in tokens(text) if not token["text"])
    if date := re.search(r"(?<![\w.])(?:19|20)\d\d([-/])\d\d?\1\d\d?(?![\w.])", unquoted):
        iso = "-".join(part.zfill(2) for part in date[0].split(date[1]))
        raise IpwsurvError(f'In {label}, {date[0]} would be arithmetic. Write the date as "{iso}".')
    names: list[str] = []
    pieces = []
    for token in tokens(text):
        word = token.group().strip()
        if token["quoted"] or (token["name"] and (word in columns or word not in _WORDS)):
            pieces.append(f"_{len(names)}")
            names.append(word.strip("`"))
        else:
            pieces.append(_PYTHON.get(word) or _WORDS.get(word, word))
    try:
        tree = ast.parse(" ".join(pieces), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise IpwsurvError(f"{label} cannot be read. Check its brackets and operators.") from None
    if re.search("%(in|/)?%", text) and any(map(_binds_otherwise, ast.walk(tree))):
        raise IpwsurvError(f"In {label}, put brackets round %%, %/% or %in% with its two sides.")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id.startswith("_"):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
    expression = Expression(label, _Resolver(columns, label).resolve(tree, constant=False))
    if not expression.columns:
        raise IpwsurvError(f"{label} uses no column of the data. Name a column in it.")
    return expression


def _binds_otherwise(node: ast.AST) -> bool:
    """R's % operators bind more tightly than `*`, and Python's counterparts do not."""
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In):
        sides = [node.left, node.comparators[0]]
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod | ast.FloorDiv):
        sides = [node.left]
    else:
        return False
    return any(
        isinstance(side, ast.BinOp)
        and isinstance(side.op, ast.Add | ast.Sub | ast.Mult | ast.Div)
        and (side.col_offset == node.col_offset or side.end_col_offset == node.end_col_offset)
        for side in sides
    )


class _Resolver(ast.NodeTransformer):
    def __init__(self, columns: Collection[str], label: str) -> None:
        self.columns, self.label = columns, label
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
        if name not in KNOWN:
            function = _from_caller(name)
            if not callable(function):
                raise IpwsurvError(
                    f"{self.label} calls {name}, which is not a known function."
                    f"{_REPLACED.get(name) or suggest(name, KNOWN)}"
                )
            node.func = ast.Constant(function)
        for i, argument in enumerate(node.args):
            if self.sequence or (i > 0 and name not in (*ELEMENTWISE, "Surv", "strata", "lag")):
                node.args[i] = self.resolve(argument, constant=True)
            else:
                node.args[i] = self.visit(argument) if i else self.resolve(argument, constant=False)
        for keyword in node.keywords:
            by_row = keyword.arg == "fill" or name == "Surv"
            value = keyword.value
            keyword.value = self.visit(value) if by_row else self.resolve(value, constant=True)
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
        value = as_constant(_from_caller(node.id))
        if (self.scalar and np.isscalar(value)) or (
            self.sequence and isinstance(value, list | tuple | range | np.ndarray)
        ):
            return ast.Constant(cast(Value, value))
        advice = suggest(node.id, self.columns)
        if (stata := re.fullmatch(r"(i|c|ib\d+)\.(.+)", node.id)) and stata[2] in self.columns:
            advice = f" Stata's i.{stata[2]} is C({stata[2]}) here, and c.{stata[2]} is {stata[2]}."
        where = "" if node.id == self.label else f", which {self.label} uses"
        raise IpwsurvError(f"The data have no column {node.id}{where}.{advice}")


_REPLACED = {
    "cluster": " Pass the column as cluster=.",
    "cumsum": " The running sum within subject is cum(x).",
}


def _from_caller(name: str) -> Value:
    frame = caller()[0]
    root, *attributes = name.split(".")
    value = {"np": np, "numpy": np, **frame.f_globals, **frame.f_locals}.get(root)
    for attribute in attributes:
        value = getattr(value, attribute, None)
    return value


def _uses(node: ast.AST, when: str) -> Iterator[tuple[str, str]]:
    if isinstance(node, ast.Name):
        yield node.id, when
    elif isinstance(node, ast.Call):
        inner = {"lag": "past", "baseline": "baseline"}.get(called(node) or "", when)
        if called(node) == "lag" and when != "current":
            inner = when
        for i, argument in enumerate([*node.args, *(k.value for k in node.keywords)]):
            yield from _uses(argument, when if i else inner)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _uses(child, when)
