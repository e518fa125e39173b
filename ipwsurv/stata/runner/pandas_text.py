"""Stata's expressions as the text of pandas code on a frame `d`."""

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.runner.scope import Scope, parse
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import COMPARISONS, is_absent
from ipwsurv.statements.missing import missing_codes
from ipwsurv.statements.translation import python_text
from ipwsurv.statements.trees import Call, Chain, Constant, Name, Node

_AGAINST_MISSING = {"==": "isna", ">=": "isna", "!=": "notna", "<": "notna"}


class NoTranslationError(IpwsurvError):
    """Why no Python call is printed."""


def literal(value: float | str) -> str:
    """A number or text as Python code. A missing value is above every number."""
    if isinstance(value, str):
        return python_text(value)
    return 'float("inf")' if np.isnan(value) else repr(float(value)).removesuffix(".0")


class PandasWriter:
    """Writes one expression so that it has Stata's value on the data as they are."""

    def __init__(self, workspace: Workspace, text: str) -> None:
        parsed, self.data = parse(workspace, text), workspace.data
        self.text, self.tree = " ".join(text.split()), parsed.tree
        self.scope = Scope(workspace, parsed.scanner, np.arange(self.data.length))

    def condition(self, node: Node) -> str:
        """A Series of True and False."""
        if isinstance(node, Chain) and node.rest[0][0] in "&|":
            return "(" + f" {node.rest[0][0]} ".join(map(self.condition, node.operands)) + ")"
        if isinstance(node, Chain) and node.rest[0][0] in COMPARISONS and len(node.rest) == 1:
            return self._comparison(node.first, *node.rest[0])
        name, arguments = (node.name, node.arguments) if isinstance(node, Call) else ("", ())
        if name == "!":
            return f"~{self.condition(arguments[0])}"
        if name in ("missing", "mi"):
            return "(" + " | ".join(map(self._absent, arguments)) + ")"
        if name == "inlist":
            tests = (self._comparison(arguments[0], "==", each) for each in arguments[1:])
            return f"({' | '.join(tests)})"
        if name == "inrange" and not any(
            is_absent(self.scope.value(x)).any() for x in arguments[1:]
        ):
            value, low, high = arguments
            return f"({self._comparison(value, '>=', low)} & {self._comparison(value, '<=', high)})"
        return self._comparison(node, "!=", Constant(0, 0.0))

    def value(self, node: Node, *, double: bool = True) -> str:
        """A Series or a constant. With `double`, single precision is widened first."""
        if not (values := self.scope.value(node)).ndim:
            return literal(values.item())
        if isinstance(node, Name) and node.name not in ("_n", "_N"):
            name = self.data.find(node.name)
            widen = double and self.data.columns[name].type == "float"
            return f"d[{literal(name)}]" + (".astype(float)" if widen else "")
        if isinstance(node, Call) and node.name == "-":
            return f"(-{self.value(node.arguments[0])})"
        if isinstance(node, Chain) and node.rest[0][0] in "+-*/":
            parts = [self.scope.value(x) for x in node.operands]
            unknown = np.broadcast_arrays(*map(is_absent, parts))
            # Dividing by 0 gives a missing value in Stata, and an infinite one in pandas.
            if (is_absent(values) == np.any(unknown, axis=0)).all() and all(
                part.ndim or not is_absent(part) for part in parts
            ):
                rest = "".join(f" {sign} {self.value(operand)}" for sign, operand in node.rest)
                return f"({self.value(node.first)}{rest})"
        raise self._refusal()

    def _absent(self, node: Node) -> str:
        if not self.scope.value(node).ndim:
            raise self._refusal()
        text = self.value(node, double=False)
        return f'({text} == "")' if self.scope.value(node).dtype == object else f"{text}.isna()"

    def _comparison(self, left: Node, sign: str, right: Node) -> str:
        sides = self.scope.value(left), self.scope.value(right)
        numbers = [side for side in sides if side.dtype != object]
        if not any(side.ndim for side in sides) or (
            any(missing_codes(side).any() for side in numbers)
            and all(np.isnan(side).any() for side in numbers)
            and (sign not in ("<", ">=") or sides[1].ndim or missing_codes(sides[1]))
        ):
            raise self._refusal()  # pandas does not tell .a from .b
        if numbers and not sides[1].ndim and np.isnan(sides[1]) and sign in _AGAINST_MISSING:
            return f"{self.value(left, double=False)}.{_AGAINST_MISSING[sign]}()"
        double = any(not x.ndim and float(np.float32(x.clip(-1e38, 1e38))) != x for x in numbers)
        texts = [self.value(node, double=double) for node in (left, right)]
        for j, side in enumerate(sides):
            other = is_absent(sides[1 - j]).any()
            if (
                numbers
                and side.ndim
                and np.isnan(side).any()
                and (other or sign not in ("==", "!="))
            ):
                texts[j] += '.fillna(float("inf"))'
        return f"({texts[0]} {sign} {texts[1]})"

    def _refusal(self) -> NoTranslationError:
        return NoTranslationError(
            f"{self.text} is not translated. Generate a variable for it, and use that"
        )
