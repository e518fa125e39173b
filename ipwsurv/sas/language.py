"""SAS's lists of variables, and its WHERE statement."""

import re
from collections.abc import Callable

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.conditions import ARITHMETIC, Condition, Function
from ipwsurv.statements.sample import Language
from ipwsurv.statements.scanner import NAME, Scanner

_SIGNS = {"=": "==", "eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_SIGNS |= dict.fromkeys(("ne", "^=", "~=", "¬=", "<>"), "!=")
_COMPARISON = r"[<>^~¬]=|<>|[<>=]|(?:eq|ne|lt|le|gt|ge)\b"
_NOT = r"not\b|[~^¬](?!=)"
_RELATION = rf"(?:{_NOT})?\s*(?:{_COMPARISON}|(?:in|between|is)\b)"


def _fuzzed(rounding: Callable[[Array], Array]) -> Function:
    """SAS's FLOOR, CEIL and INT take a number within 1e-12 of an integer as that integer."""
    return 1, 1, lambda x: np.where(np.abs(x - np.rint(x)) <= 1e-12, np.rint(x), rounding(x))


class Where(Condition):
    """A missing value is below every number, and false."""

    MISSING = -np.inf
    OR = r"or\b|[|!](?![|!=])"
    AND = r"and\b|&"
    FUNCTIONS = {
        **ARITHMETIC,
        "ceil": _fuzzed(np.ceil),
        "floor": _fuzzed(np.floor),
        "int": _fuzzed(np.trunc),
        "mod": (2, 2, np.fmod),
    }

    def rows(self) -> Array:
        self.scanner.text = self.scanner.text.rstrip().removesuffix(";")
        return super().rows()

    def comparison(self) -> Array:
        scanner = self.scanner
        if scanner.take(_NOT):
            at = scanner.began
            with scanner.nested():
                value = self.comparison() if scanner.peek(_NOT) else self.sum()
            if scanner.peek(_RELATION):
                scanner.fail("It is unclear what NOT applies to. Add brackets: not (x = 1).", at)
            return ~self.truth(value)
        left, holds = self.sum(), None
        while scanner.peek(_RELATION):  # a < b < c means a < b and b < c
            negated = bool(scanner.take(_NOT))
            if sign := scanner.take(_COMPARISON):
                if scanner.peek("="):
                    scanner.fail("SAS compares with a single =.")
                right = self.sum()
                link = self.compare(_SIGNS.get(sign[0].lower(), sign[0]), left, right)
                left = right
            else:
                link = self._predicate(left)
            holds = (link ^ negated) & (True if holds is None else holds)
        return left if holds is None else holds

    def _predicate(self, value: Array) -> Array:
        scanner = self.scanner
        if scanner.take(r"is\b"):
            negated = bool(scanner.take(r"not\b"))
            scanner.expect(r"(?:missing|null)\b", "MISSING or NULL")
            return self.missing(value) ^ negated
        if scanner.take(r"between\b"):
            a = self.sum()
            scanner.expect(self.AND, "AND")
            b = self.sum()
            rising = self.compare("<=", a, value) & self.compare("<=", value, b)
            return rising | self.compare("<=", b, value) & self.compare("<=", value, a)
        scanner.expect(r"in\s*\(", "IN and a list in brackets")
        options = [self.signed()]
        while not scanner.take(r"\)"):
            scanner.take(",")
            options.append(self.signed())
        return self.among(value, options)

    def signed(self) -> Array:
        if sign := self.scanner.take("[-+]"):
            with self.scanner.nested():
                return self.compute(np.negative if sign[0] == "-" else np.positive, self.signed())
        value = self.atom()
        if not self.scanner.take(r"\*\*"):
            return value
        with self.scanner.nested():
            return self.power(value, self.signed())

    def literal(self) -> float | str | None:
        text = quoted(self.scanner)
        if text is None:
            return None
        dated = re.match(r"[dD]\b", self.scanner.text[self.scanner.at :])
        self.scanner.at += bool(dated)
        return self.day(text) if dated else text.rstrip()


def quoted(scanner: Scanner) -> str | None:
    """The text in quotes that comes next, if any does."""
    if not scanner.peek("['\"]"):
        return None
    text = scanner.expect(r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+\"""", "a closing quote for this text")[
        0
    ]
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
    low, high = (re.fullmatch(r"(.*?)([0-9]{1,9})", end) for end in (first, last))
    if not (low and high and low[1].lower() == high[1].lower()):
        scanner.fail("A range needs one stem with two numbers, as in x1-x3; or use a--b.", at)
    step = 1 if int(low[2]) <= int(high[2]) else -1
    digits = min(len(low[2]), len(high[2]))
    numbers = range(int(low[2]), int(high[2]) + step, step)
    return [scanner.column(f"{low[1]}{number:0{digits}}") for number in numbers]


SAS = Language("sas", "where", True, Where, variables)
