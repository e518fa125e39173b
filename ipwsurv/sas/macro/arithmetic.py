"""The expressions of %EVAL, %IF and %SYSEVALF, in which an operand is any text, or none."""

import math
import operator
import re
from decimal import ROUND_DOWN, Context, Decimal

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.macro.quoting import MNEMONICS, unmasked
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.statements.limits import MAX_NESTING, check_within
from ipwsurv.statements.scanner import NUMBER

Operand = int | float | str

_TOKEN = re.compile(
    rf"(?i){QUOTED}|(?<![\w.])[\d.]++e[-+]\d+|(\*\*|[<>^~¬]=|[-+*/<>=^~¬&|()#]|{MNEMONICS})"
)
_SPELLINGS = {"=": "eq", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "&": "and", "|": "or"}
_SPELLINGS |= {**dict.fromkeys(("^=", "~=", "¬="), "ne"), **dict.fromkeys("^~¬", "not"), "#": "in"}
_COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_BINDING = {"or": 1, "and": 2, **dict.fromkeys([*_COMPARISONS, "in"], 3)}
_BINDING |= {"+": 4, "-": 4, "*": 5, "/": 5, "**": 7}
_PREFIX = 6


class MacroExpression:
    """An expression, in whole numbers unless `floating`. IN needs its list's `delimiter`."""

    def __init__(self, text: str, *, floating: bool, delimiter: str = "") -> None:
        self.text, self.floating, self.delimiter = text, floating, delimiter
        self.tokens: list[tuple[str, str]] = []
        start = 0
        for found in _TOKEN.finditer(text):
            sign = _SPELLINGS.get(found[1], (found[1] or "").lower())
            if sign and (sign != "in" or delimiter):
                self.tokens.append((text[start : found.start()].strip(), sign))
                start = found.end()
        self.tokens.append((text[start:].strip(), ""))
        self.tokens.reverse()

    def value(self) -> float:
        """The result, which must be a number."""
        result = self._above(0, 0)
        if self.tokens != [("", "")]:
            raise self._error("An operator is missing, or a bracket has no partner")
        return self._number(result)

    def _above(self, binding: int, depth: int) -> Operand:
        """Each token is the text before an operator, and that operator."""
        check_within(depth, MAX_NESTING, "levels in a macro expression")
        left = self._operand(depth)
        while not self.tokens[-1][0] and _BINDING.get(sign := self.tokens[-1][1], 0) > binding:
            self.tokens.pop()
            left = self._combined(sign, left, self._above(_BINDING[sign], depth + 1))
            if sign == "**" == self.tokens[-1][1]:
                raise self._error("Put brackets round one of the powers")
        return left

    def _operand(self, depth: int) -> Operand:
        text, sign = self.tokens[-1]
        if text or sign not in ("(", "+", "-", "not"):
            self.tokens[-1] = ("", sign)
            return text
        self.tokens.pop()
        if sign == "(":
            inner = self._above(0, depth + 1)
            if self.tokens.pop() != ("", ")"):
                raise self._error("An operator is missing, or a bracket has no partner")
            return inner
        number = self._number(self._above(_PREFIX, depth + 1))
        if sign == "not":
            return int(not is_true(number))
        return -number if sign == "-" else number

    def _combined(self, sign: str, left: Operand, right: Operand) -> Operand:
        if sign == "in":
            items = [item.strip() for item in unmasked(str(right)).split(self.delimiter)]
            if left == "" or not any(items):
                raise self._error("IN needs a value and a list")
            return int(any(self._combined("eq", left, item) for item in items if item))
        if sign in _COMPARISONS:
            return int(_COMPARISONS[sign](*self._comparable(left, right)))
        a, b = self._number(left), self._number(right)
        if sign in ("and", "or"):
            return int(is_true(a) and is_true(b) if sign == "and" else is_true(a) or is_true(b))
        try:
            result = self._calculated(sign, a, b)
        except (ArithmeticError, ValueError):
            raise self._error("There is a division by zero, or an impossible power") from None
        if abs(result) > (1.7e308 if self.floating else 2**63 - 1):
            raise self._error("A number is too large")
        return result

    def _calculated(self, sign: str, a: float, b: float) -> float:
        if sign == "**":
            power = math.nan if math.isnan(a) or math.isnan(b) else math.pow(a, b)
            if self.floating:
                return power
            return int(power) if b < 0 else a**b
        if sign == "/" and not self.floating:
            return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
        result: float = _ARITHMETIC[sign](a, b)
        return result

    def _comparable(self, left: Operand, right: Operand) -> list[Operand]:
        """Two numbers, with the missing one lowest; or else two texts, padded to one length."""
        a, b = self._parsed(left), self._parsed(right)
        if a is not None and b is not None:
            return [-math.inf if math.isnan(number) else number for number in (a, b)]
        texts = [unmasked(x) if isinstance(x, str) else number_text(x) for x in (left, right)]
        return [text.ljust(max(map(len, texts))) for text in texts]

    def _parsed(self, operand: Operand) -> float | None:
        if not isinstance(operand, str):
            return operand
        text = unmasked(operand).strip()
        if re.fullmatch(r"(?i)[0-9][0-9a-f]{0,14}x", text):
            return int(text[:-1], 16)
        if not self.floating:
            return int(text) if re.fullmatch("[0-9]{1,19}", text) else None
        if re.fullmatch(f"(?i){NUMBER}", text) and math.isfinite(float(text)):
            return float(text)
        return math.nan if text == "." else None

    def _number(self, operand: Operand) -> float:
        if (number := self._parsed(operand)) is None:
            needed = "a number" if self.floating else "a whole number (%SYSEVALF takes fractions)"
            found = repr(unmasked(str(operand))[:50])
            raise self._error(f"The character operand {found} is where {needed} is needed")
        return number

    def _error(self, problem: str) -> IpwsurvError:
        return IpwsurvError(f"{problem}. The expression was: {unmasked(self.text).strip()[:200]}")


def is_true(number: float) -> bool:
    """Whether a number is neither zero nor missing."""
    return number != 0 and not math.isnan(number)


def number_text(number: float, rounding: str = ROUND_DOWN) -> str:
    """As %SYSEVALF gives a number: cut after 15 digits, of which a leading zero is one."""
    if not math.isfinite(number):
        return "."
    if number == int(number) and abs(number) < 1e32:
        return str(int(number))
    exact = Decimal(repr(float(number)))
    if not 1e-5 <= abs(number) < 1e32:
        return f"{Context(14, rounding).normalize(exact):E}".replace("+", "")
    return f"{Context(15 + min(exact.adjusted(), 0), rounding).normalize(exact):f}"
