"""SAS's lists of variables, and its WHERE statement."""

import re
from collections.abc import Callable

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.functions.numeric import FUZZ, is_rounding_error
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.statements.conditions import Condition
from ipwsurv.statements.evaluation import ARITHMETIC, Function
from ipwsurv.statements.grammar import Parser
from ipwsurv.statements.limits import MAX_VARIABLES, check_within
from ipwsurv.statements.sample import Language
from ipwsurv.statements.scanner import NAME, Scanner
from ipwsurv.statements.trees import Call, Chain, Constant, Node

SIGNS = {"=": "==", "eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
SIGNS |= dict.fromkeys(("ne", "^=", "~=", "¬=", "<>"), "!=")
_COMPARISON = r"[<>^~¬]=|<>|[<>=]|(?:eq|ne|lt|le|gt|ge)\b"
NOT = r"not\b|[~^¬](?!=)"
_RELATION = rf"(?:{NOT})?\s*(?:{_COMPARISON}|(?:in|between|is)\b)"


def _fuzzed(rounding: Callable[[Array], Array]) -> Function:
    """SAS's FLOOR, CEIL and INT take a number within FUZZ of an integer as that integer."""
    return Function(
        "n", lambda x: np.where(np.abs(x - np.rint(x)) <= FUZZ, np.rint(x), rounding(x))
    )


def _mod(x: Array, y: Array) -> Array:
    rest = np.fmod(x, y)
    return np.where(is_rounding_error(rest, x, y), 0.0, rest)


class Where(Condition):
    """A WHERE condition, in which a missing value is below every number, and false."""

    MISSING = -1
    FUNCTIONS = {
        **ARITHMETIC,
        "ceil": _fuzzed(np.ceil),
        "floor": _fuzzed(np.floor),
        "int": _fuzzed(np.trunc),
        "mod": Function("nn", _mod),
    }

    def call(self, node: Call) -> Array:
        return self.among(node) if node.name == "in list" else super().call(node)


class SasParser(Parser):
    """SAS's expressions, whose comparisons chain and have words for their signs."""

    OR = r"or\b|[|!](?![|!=])"
    AND = r"and\b|&"

    def whole(self) -> Node:
        self.scanner.text = self.scanner.text.rstrip().removesuffix(";")
        return super().whole()

    def comparison(self) -> Node:
        scanner = self.scanner
        if sign := scanner.take(NOT):
            with scanner.nested():
                tree = self.comparison() if scanner.peek(NOT) else self.sum()
            if scanner.peek(_RELATION):
                problem = "It is unclear what NOT applies to. Add brackets: not (x = 1)."
                scanner.fail(problem, sign.start())
            return _negation(tree)
        left, links = self.sum(), []
        while scanner.peek(_RELATION):  # a < b < c means a < b and b < c
            negated = bool(scanner.take(NOT))
            if sign := scanner.take(_COMPARISON):
                if scanner.peek("="):
                    scanner.fail("SAS compares with a single =.")
                right = self.sum()
                link, left = _joined(SIGNS.get(sign[0].lower(), sign[0]), left, right), right
            else:
                link = self._predicate(left)
            links.append(_negation(link) if negated else link)
        return _joined("&", *links) if links else left

    def _predicate(self, tree: Node) -> Node:
        scanner = self.scanner
        if scanner.take(r"is\b"):
            negated, test = scanner.take(r"not\b"), Call(tree.at, "missing", (tree,))
            scanner.expect(r"(?:missing|null)\b", "MISSING or NULL")
            return _negation(test) if negated else test
        if scanner.take(r"between\b"):
            a = self.sum()
            scanner.expect(self.AND, "AND")
            b = self.sum()
            orders = ((a, b), (b, a))
            within = (
                _joined("&", _joined("<=", x, tree), _joined("<=", tree, y)) for x, y in orders
            )
            return _joined("|", *within)
        scanner.expect(r"in\s*\(", "IN and a list in brackets")
        options = [self.signed()]
        while not scanner.take(r"\)"):
            scanner.take(",")
            options.append(self.signed())
        return Call(tree.at, "in list", (tree, *options))

    def signed(self) -> Node:
        if (signed := self.with_sign(self.signed)) is not None:
            return signed
        tree = self.atom()
        if not self.scanner.take(r"\*\*"):
            return tree
        with self.scanner.nested():
            return _joined("^", tree, self.signed())

    def literal(self) -> Node | None:
        text = quoted(self.scanner)
        if text is None:
            return None
        if not re.match(r"[dD]\b", self.scanner.text[self.scanner.at :]):
            return Constant(self.scanner.began, text)
        self.scanner.at += 1
        return self.day(text)


def _joined(sign: str, first: Node, *others: Node) -> Node:
    return Chain(first.at, first, tuple((sign, other) for other in others)) if others else first


def _negation(tree: Node) -> Node:
    return Call(tree.at, "!", (tree,))


def quoted(scanner: Scanner) -> str | None:
    """The text in quotes that comes next, if any does."""
    if not scanner.peek("['\"]"):
        return None
    text = scanner.expect(QUOTED, "a closing quote for this text")[0]
    return text[1:-1].replace(text[0] * 2, text[0])


def variables(scanner: Scanner) -> list[str]:
    """One item of a list: `age`, `x1-x3`, `age--weight` or `cd4:`."""
    first = scanner.expect(NAME, "the name of a variable")[0]
    at = scanner.began
    if scanner.take(":"):
        scanner.began = at
        return scanner.matching(f"{first}*")
    name = scanner.column(first)
    if scanner.take("--"):
        return scanner.between(name, scanner.column())
    if not scanner.take("-"):
        return [name]
    last = scanner.expect(NAME, "the last variable of the range")[0]
    try:
        names = numbered_range(first, last)
    except IpwsurvError as error:
        scanner.fail(str(error), at)
    return [scanner.column(name) for name in names]


def numbered_range(first: str, last: str) -> list[str]:
    """The names that `x1-x3` stands for."""
    low, high = (re.fullmatch(r"(.*?)([0-9]{1,9})", end[:100]) for end in (first, last))
    if not (low and high and low[1].lower() == high[1].lower()):
        raise IpwsurvError("A range needs one stem with two numbers, as in x1-x3; or use a--b.")
    step = 1 if int(low[2]) <= int(high[2]) else -1
    digits = min(len(low[2]), len(high[2]))
    numbers = range(int(low[2]), int(high[2]) + step, step)
    check_within(len(numbers), MAX_VARIABLES, "names in a range")
    return [f"{low[1]}{number:0{digits}}" for number in numbers]


SAS = Language("sas", "where", True, SasParser, Where, variables)
