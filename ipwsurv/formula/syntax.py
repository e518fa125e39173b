"""Reading an expression written in R's syntax or Python's."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import cast

from ipwsurv.errors import IpwsurvError
from ipwsurv.formula import remedies
from ipwsurv.formula.functions import HISTORY, SPLINES
from ipwsurv.formula.limits import MAX_CHARACTERS, MAX_NESTING, MAX_OPERATIONS, check_limit
from ipwsurv.formula.names import NameResolver, from_caller, part_label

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
    "NULL": "None",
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
        return Expression(part_label(node), node)

    def without_spline(self) -> "Expression":
        """x, if this is a spline of x."""
        if isinstance(self.tree, ast.Call) and self.function in (*SPLINES, "bs", "poly"):
            return self.argument(self.tree.args[0])
        return self

    def calls(self, function: str) -> list["Expression"]:
        """The parts that are calls of one of our functions."""
        return [
            self.argument(cast(ast.expr, n)) for n in ast.walk(self.tree) if called(n) == function
        ]

    def uses(self, *, before: bool = False) -> set[tuple[str, str]]:
        """Each column, with whether its "current", "past" or "baseline" value is used.

        In a trial there is a time `before` baseline: that of x in `baseline(lag(x))`.
        """
        uses = _uses(self.tree, "current")
        return {
            (name, "baseline" if when == "before" and not before else when) for name, when in uses
        }

    @property
    def columns(self) -> list[str]:
        """The columns that the expression reads."""
        return sorted({name for name, _ in self.uses()})

    @property
    def constants(self) -> list[object]:
        """Its numbers, texts and lists, with those that came from the caller's variables."""
        nodes = ast.walk(self.tree)
        return [n.value for n in nodes if isinstance(n, ast.Constant) and not callable(n.value)]

    @property
    def history(self) -> list[str]:
        """The history functions that it calls."""
        return [name for node in ast.walk(self.tree) if (name := called(node) or "") in HISTORY]


def called(node: ast.AST) -> str | None:
    """The name of our function that `node` calls, if it does."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def is_condition(node: ast.expr) -> bool:
    """Whether R's value would be TRUE or FALSE, and not a number."""
    if isinstance(node, ast.Call):
        return called(node) == "is.na" or (called(node) == "I" and is_condition(node.args[0]))
    negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return negation or isinstance(node, ast.Compare | ast.BoolOp)


def tokens(text: str) -> list[re.Match[str]]:
    """The words, numbers, strings and operators of `text`."""
    return list(TOKEN.finditer(text))


def check_text(text: str) -> None:
    """Refuse text that is too long or too deeply nested, or that names a package of R."""
    check_limit(len(text), MAX_CHARACTERS, "The formula's length", "Use fewer or shorter terms.")
    if "::" in text or text.count("(") + text.count("[") > MAX_NESTING:
        signs = [token["operator"] or " " for token in tokens(text)]
        depth = max(accumulate((sign in "([{") - (sign in ")]}") for sign in signs))
        check_limit(depth, MAX_NESTING, "The depth of brackets", "Compute a part as a column.")
        if "::" in "".join(signs):
            raise IpwsurvError(
                f"A formula names no package of R. Write {remedies.without_packages(text)}"
            )


def parse_expression(
    text: str,
    columns: Collection[str],
    *,
    variables: Mapping[str, object] | None = None,
    constant: bool = False,
) -> Expression:
    """Parse one expression, in which a called name is a function and a bare name a column.

    Functions and constants (a cut point, a list of knots) may come from the caller's variables.
    Row data never do. `variables` come before the caller's. Unless it may be a `constant`, the
    expression must use a column.
    """
    label = " ".join(text.split())
    if text in columns:
        return Expression.column(text)
    check_text(text)
    tree = _parse_tree(text, columns, label)
    resolver = NameResolver(columns, label, variables or {})
    expression = Expression(label, resolver.resolve(tree, constant=False))
    if not expression.columns and not constant:
        raise IpwsurvError(f"{label} uses no column of the data. Name a column in it.")
    return expression


def callers_variables(*texts: object) -> dict[str, object]:
    """The caller's variables that these expressions name, for parsing them later on."""
    names = {
        t["name"] for text in texts if isinstance(text, str) for t in tokens(text) if t["name"]
    }
    return {name: value for name in names if (value := from_caller(name)) is not None}


def _parse_tree(text: str, columns: Collection[str], label: str) -> ast.expr:
    """Translate to Python and parse that. Names such as `a.b` stand as `_0`, `_1` meanwhile."""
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
    except SyntaxError as error:
        remedy = remedies.for_syntax(unquoted, error.msg)
        raise IpwsurvError(f"{label} cannot be read. {remedy}") from None
    except (RecursionError, MemoryError):
        raise _too_many_operations() from None
    if _depth(tree) > MAX_OPERATIONS:
        raise _too_many_operations()
    if re.search("%(in|/)?%", text) and any(map(_binds_otherwise, ast.walk(tree))):
        raise IpwsurvError(f"In {label}, put brackets round %%, %/% or %in% with its two sides.")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id.startswith("_"):
            node.id = names[int(node.id[1:])]
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = names[int(node.arg[1:])]
    return tree


def _depth(tree: ast.AST) -> int:
    depth, level = 0, [tree]
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _too_many_operations() -> IpwsurvError:
    return IpwsurvError(
        f"An expression has too many operations in a row; the limit is {MAX_OPERATIONS}. "
        "Compute it as a column."
    )


def _binds_otherwise(node: ast.AST) -> bool:
    """R's % operators bind more tightly than `*`, and Python's counterparts do not."""
    if isinstance(node, ast.Compare) and any(isinstance(op, ast.In) for op in node.ops):
        if len(node.ops) > 1:
            return True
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


def _uses(node: ast.AST, when: str) -> Iterator[tuple[str, str]]:
    if isinstance(node, ast.Name):
        yield node.id, when
    elif isinstance(node, ast.Call):
        inner = {"lag": "past", "baseline": "baseline"}.get(called(node) or "", when)
        if called(node) == "lag" and when != "current":
            inner = "before" if when == "baseline" else when
        for i, argument in enumerate([*node.args, *(k.value for k in node.keywords)]):
            yield from _uses(argument, when if i else inner)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _uses(child, when)
