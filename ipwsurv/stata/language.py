"""Stata's lists of variables, and its `if` qualifier."""

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.conditions import ARITHMETIC, Condition
from ipwsurv.statements.sample import Language
from ipwsurv.statements.scanner import Scanner

_COMPARISON = "[<>=!~]=|[<>]"
_NOT = "[!~](?!=)"


class If(Condition):
    """A missing value is above every number, and true."""

    MISSING = np.inf
    OR = r"\|"
    AND = "&"
    FUNCTIONS = {
        **ARITHMETIC,
        "ln": ARITHMETIC["log"],
        "mod": (2, 2, lambda x, y: np.where(y > 0, np.mod(x, y), np.nan)),
        "float": (1, 1, lambda x: x.astype(np.float32).astype(float)),
    }

    def comparison(self) -> Array:
        scanner, value = self.scanner, self.sum()
        if sign := scanner.take(_COMPARISON):
            value = self.compare(sign[0].replace("~", "!"), value, self.sum())
            if scanner.peek(_COMPARISON):
                scanner.fail("To Stata, a < b < c is (a < b) < c. Write that, or a < b & b < c.")
        if scanner.peek("="):
            scanner.fail("Stata compares with ==.")
        return value

    def signed(self) -> Array:
        if sign := self.scanner.take("[-+]"):
            with self.scanner.nested():
                return self.compute(np.negative if sign[0] == "-" else np.positive, self.signed())
        value = self._negated()
        while self.scanner.take(r"\^"):
            sign = self.scanner.take("-")
            exponent = self.compute(np.negative if sign else np.positive, self._negated())
            value = self.power(value, exponent)
        return value

    def _negated(self) -> Array:
        if not self.scanner.take(_NOT):
            return self.atom()
        with self.scanner.nested():
            return ~self.truth(self._negated())

    def literal(self) -> float | str | None:
        if day := self.scanner.take(r"td\(([^()]*)\)"):
            return self.day(day[1])
        if self.scanner.peek('"'):
            return self.scanner.expect('"([^"]*)"', "a closing quote for this text")[1].rstrip()
        return None

    def special(self, name: str, arguments: list[Array]) -> Array | None:
        value, *others = arguments
        if (name == "inlist" and not others) or (name == "inrange" and len(others) != 2):
            self.scanner.fail(f"{name}() has the wrong number of arguments.", self.scanner.began)
        if name == "inlist":
            return self.among(value, others)
        if name == "inrange":  # A missing limit is no limit, and a missing value is in no range.
            above = self.missing(others[0]) | self.compare(">=", value, others[0])
            known = ~self.missing(value) | (value.dtype == object)
            return known & above & self.compare("<=", value, others[1])
        return super().special("missing" if name == "mi" else name, arguments)


def variables(scanner: Scanner) -> list[str]:
    """One item of a list: `age`, `spline*`, `x?` or `age-weight`."""
    word = scanner.expect(r"(?![0-9])[\w*?]+", "the name of a variable")[0]
    if "*" in word or "?" in word:
        return scanner.matching(word)
    name = scanner.column(word)
    return scanner.between(name, scanner.column()) if scanner.take("-") else [name]


STATA = Language("stata", "if_", False, If, variables)
