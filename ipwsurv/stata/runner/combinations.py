"""Linear expressions in the coefficients, as `lincom` and `test` read and print them."""

import re

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import stata_general
from ipwsurv.stata.runner.coefficients import CoefficientVector
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.scope import number
from ipwsurv.stata.runner.varlist import ScriptScanner
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.scanner import NUMBER

_PART = r"(?:\w+\.)?[^\W\d]\w*"
_TERM = rf"(?:\w+:)?{_PART}(?:#{_PART})*"


class CombinationReader:
    """A combination is an array: a multiplier for each coefficient, and then a constant."""

    def __init__(self, workspace: Workspace, vector: CoefficientVector, text: str) -> None:
        self.workspace, self.vector = workspace, vector
        self.scanner = ScriptScanner(text, workspace.data)

    def whole(self) -> Array:
        """All of the text as one expression."""
        combination = self.sum()
        if not self.scanner.ended:
            self.scanner.fail("Expected +, -, * or /.")
        return combination

    def constraints(self) -> list[Array]:
        """`a b` or `a = b = c`, as combinations that are zero."""
        found = self._in_every_equation()
        if self.scanner.take("==?"):
            first, found = found[0], [found[0] - self.sum()]
            while self.scanner.take("==?"):
                found.append(first - self.sum())
            if not self.scanner.ended:
                self.scanner.fail("Put each equation in its own brackets.")
        while not self.scanner.ended:
            found += self._in_every_equation()
        return found

    def _in_every_equation(self) -> list[Array]:
        """The next expression; or if that is a name alone, its coefficient in each equation."""
        began, row = self.scanner.at, self.sum()
        text = self.scanner.text[began : self.scanner.at].strip()
        if not re.fullmatch(rf"{_PART}(?:#{_PART})*", text) or not row[:-1].any():
            return [row]
        terms = [name.rpartition(":")[2] for name in self.vector.names]
        return [*np.eye(len(row))[np.flatnonzero(np.array(terms) == terms[row.argmax()])]]

    def sum(self) -> Array:
        """The expression that comes next."""
        total = self._product()
        while sign := self.scanner.take("[-+]"):
            total = total + self._product() * (1 if sign[0] == "+" else -1)
        if not np.isfinite(total).all():
            raise IpwsurvError("The expression has a missing value, or divides by 0. Correct it.")
        return total

    def _product(self) -> Array:
        left = self._factor()
        while sign := self.scanner.take("[*/]"):
            right = self._factor()
            if right[:-1].any() and (sign[0] == "/" or left[:-1].any()):
                raise StataError("not possible with test: the expression is not linear", 131)
            with np.errstate(all="ignore"):
                if sign[0] == "/":
                    left = left / right[-1]
                else:
                    left = right * left[-1] if right[:-1].any() else left * right[-1]
        return left

    def _factor(self) -> Array:
        scanner, values = self.scanner, np.zeros(len(self.vector.names) + 1)
        if sign := scanner.take("[-+(]"):
            with scanner.nested():
                if sign[0] != "(":
                    return self._factor() * (1 if sign[0] == "+" else -1)
                values = self.sum()
            scanner.expect(r"\)", "a closing bracket")
        elif stored := scanner.take(r"(?:r|e|scalar)\(\w+\)"):
            values[-1] = number(self.workspace, stored[0])
        elif found := scanner.take(rf"(?:\[(#?\w+)\]\s*)?(?:_(?:b|coef)\[([^\]]*)\]|({_TERM}))"):
            name = (f"{found[1]}:" if found[1] else "") + (found[3] or found[2])
            if name in self.workspace.scalars and name not in self.workspace.data.columns:
                values[-1] = number(self.workspace, name)
            else:
                values[self.vector.position(name, self.workspace.data.columns)] = 1
        else:
            values[-1] = float(scanner.expect(NUMBER, "a coefficient or a number")[0])
        return values


def constraint_text(position: int, combination: Array, vector: CoefficientVector) -> str:
    """Such as ` ( 1)  [y]a - 2*[y]b = 0`."""
    text = ""
    for name, value in zip(vector.names, combination, strict=False):
        if value:
            equation, _, term = name.rpartition(":")
            times = "" if abs(value) == 1 else f"{stata_general(abs(value))}*"
            shown = f"[{equation}]{term}" if equation else term
            text += f" {'+' if value > 0 else '-'} {times}{shown}"
    left = text.removeprefix(" +").strip() or "0"
    return f" ({position:2})  {left} = {stata_general(-combination[-1])}"
