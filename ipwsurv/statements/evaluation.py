"""The value of a tree, on whole columns at once. No text is ever `eval`ed.

A value is an array of numbers, with NaN for missing, or of text, with "" for missing. One that is
the same on every row has no dimensions.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NoReturn

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.missing import in_order
from ipwsurv.statements.scanner import Scanner
from ipwsurv.statements.trees import Call, Chain, Constant, Element, Name, Node, StoredResult


@dataclass(frozen=True)
class Function:
    """A function that works row by row, on arrays of one shape.

    Attributes:
        kinds: A letter for each argument: n for a number, s for text, a for either. Capitals are
            optional, and a last `*` repeats the letter before it.
    """

    kinds: str
    compute: Callable[..., Array]

    def expects(self, given: int) -> str | None:
        """The kinds of that many arguments, or None if it takes another number."""
        kinds = self.kinds.removesuffix("*")
        if kinds != self.kinds:
            kinds = kinds.ljust(given, kinds[-1])
        return (
            kinds[:given].lower() if sum(map(str.islower, kinds)) <= given <= len(kinds) else None
        )


ARITHMETIC = {
    **{name: Function("n", getattr(np, name)) for name in ("abs", "ceil", "exp", "floor")},
    **{name: Function("n", getattr(np, name)) for name in ("log", "log10", "sqrt")},
    "-": Function("n", np.negative),
    "+": Function("n", np.positive),
    "int": Function("n", np.trunc),
    "max": Function("nn*", lambda *values: reduce(np.fmax, values)),
    "min": Function("nn*", lambda *values: reduce(np.fmin, values)),
}

OPERATORS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda a, b: a**b + 0 * a + 0 * b,  # NumPy's gives 1 for a missing value to the power 0.
}

COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Evaluator(ABC):
    """A language's rules for values. A subclass says what names stand for."""

    MISSING: ClassVar[int]
    """Whether a missing value lies above the numbers (1) or below them (-1)."""

    FUNCTIONS: ClassVar[Mapping[str, Function]]

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner

    def value(self, node: Node) -> Array:
        """The value of a tree."""
        with np.errstate(all="ignore"):
            if isinstance(node, Constant):
                return self.constant(node)
            if isinstance(node, Name):
                return self.named(node)
            if isinstance(node, Call):
                return self.call(node)
            if not isinstance(node, Chain):
                return self.looked_up(node)
            value = self.value(node.first)
            for sign, operand in node.rest:
                value = self.combine(sign, value, self.value(operand), operand)
            return value

    def constant(self, node: Constant) -> Array:
        """A number or text."""
        return as_value(node.value)

    @abstractmethod
    def named(self, node: Name) -> Array:
        """A variable."""

    def looked_up(self, node: Element | StoredResult) -> Array:
        """A subscript or a stored result, which only a script has."""
        self.fail("This is known only in a script. Compute it as a column.", node)

    def call(self, node: Call) -> Array:
        """A function of the table, or one that depends on how missing values compare."""
        if node.name == "!":
            return as_value(~self.holds(node.arguments[0]))
        if node.name == "missing" and node.arguments:
            return as_value(
                reduce(np.logical_or, [is_absent(self.value(a)) for a in node.arguments])
            )
        if node.name not in self.FUNCTIONS:
            self.unknown_function(node)
        function = self.FUNCTIONS[node.name]
        if (kinds := function.expects(len(node.arguments))) is None:
            self.fail(f"{node.name}() has the wrong number of arguments.", node)
        values = [self.of_kind(a, kind) for a, kind in zip(node.arguments, kinds, strict=True)]
        return defined(function.compute(*np.broadcast_arrays(*values)))

    def unknown_function(self, node: Call) -> NoReturn:
        """Raise for a function that the language lacks here."""
        self.fail(f"{node.name}() is not supported. Pass a Series of True and False.", node)

    def combine(self, sign: str, left: Array, right: Array, node: Node) -> Array:
        """Two values and the sign between them. Whatever is undefined is missing."""
        if sign in COMPARISONS:
            return as_value(self.compare(sign, left, right, node))
        left, right = self.number(left, node), self.number(right, node)
        if sign in OPERATORS:
            return defined(OPERATORS[sign](left, right))
        left, right = self.truth(left), self.truth(right)
        return as_value(left & right if sign == "&" else left | right)

    def compare(self, sign: str, left: Array, right: Array, node: Node) -> Array:
        """Never missing: a missing value equals its like, and lies beyond every number."""
        if not left.dtype == right.dtype == object:
            left, right = (in_order(self.number(v, node), self.MISSING) for v in (left, right))
        return np.asarray(COMPARISONS[sign](left, right), dtype=bool)

    def among(self, node: Call) -> Array:
        """Whether the first argument equals one of the others."""
        value, *options = map(self.value, node.arguments)
        return as_value(
            reduce(np.logical_or, [self.compare("==", value, o, node) for o in options])
        )

    def holds(self, node: Node) -> Array:
        """Whether a tree is true."""
        return self.truth(self.of_kind(node, "n"))

    def truth(self, value: Array) -> Array:
        """Zero is false. A missing value is true where it is large, and false where it is small."""
        return np.where(np.isnan(value), self.MISSING > 0, value != 0)

    def of_kind(self, node: Node, kind: str) -> Array:
        """The value of a tree, which must be of a kind as in `Function`."""
        value = self.value(node)
        if kind == "s" and value.dtype != object:
            self.mismatch("A number is used as text. Put text in quotes.", node)
        return self.number(value, node) if kind == "n" else value

    def number(self, value: Array, node: Node) -> Array:
        """`value`, which must not be text."""
        if value.dtype == object:
            self.mismatch(
                "Text is used as a number. Compare it with text in quotes, or convert the column "
                "with pd.to_numeric.",
                node,
            )
        return value

    def mismatch(self, problem: str, node: Node) -> NoReturn:
        """Raise for a value of the wrong kind."""
        self.fail(problem, node)

    def fail(self, problem: str, node: Node) -> NoReturn:
        """Raise, pointing at the node."""
        self.scanner.fail(problem, node.at)


def as_value(value: object) -> Array:
    """Text as objects, and all else in double precision."""
    array = np.asarray(value)
    return array.astype(object if array.dtype.kind in "OU" else float, copy=False)


def defined(result: object) -> Array:
    """A result as a value, with the plain missing value for whatever is not finite."""
    value = as_value(result)
    return value if value.dtype == object else np.where(np.isfinite(value), value, np.nan)


def is_absent(value: Array) -> Array:
    """Whether each value is missing."""
    return np.asarray(value == "" if value.dtype == object else np.isnan(value), dtype=bool)
