"""R's algebra of terms: `+`, `-`, `*`, `/`, `%in%`, `:` and `^`, from loosest to tightest."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

from ipwsurv.errors import IpwsurvError
from ipwsurv.formula.limits import MAX_ORDER, MAX_TERMS, check_limit

Product: TypeAlias = tuple[int, ...]
"""The numbers of a term's factors, in the order in which they were written."""

Products: TypeAlias = dict[frozenset[int], Product]

_MAX_PAIRS = 50 * MAX_TERMS


@dataclass(frozen=True)
class Expansion:
    """Terms in order of degree. `squared` has the factors that were multiplied by themselves."""

    terms: list[Product]
    intercept: bool
    squared: list[int]


def expand_terms(words: list[int | str], text: str) -> Expansion:
    """Expand the right side of the formula `text`, whose factors are numbers among `words`."""
    reader = _AlgebraReader(words, text)
    terms = reader.sum()
    if reader.words:
        raise reader.unreadable()
    return Expansion(sorted(terms.values(), key=len), reader.intercept, sorted(reader.squared))


def check_terms(number: int) -> None:
    """Raise if a formula has too many terms."""
    if number > MAX_TERMS:
        raise IpwsurvError(
            f"The formula has too many terms; the limit is {MAX_TERMS:,}. Use fewer variables, or "
            "keep only their products in pairs, as in (a + b + c)^2."
        )


class _AlgebraReader:
    """A recursive descent, with one method for each level of precedence."""

    def __init__(self, words: list[int | str], text: str) -> None:
        self.words, self.text = words[::-1], text
        self.intercept, self.adding, self.constants = True, True, 0
        self.squared: set[int] = set()

    def unreadable(self) -> IpwsurvError:
        return IpwsurvError(
            f'The terms of "{self.text}" cannot be read. Join them with +, write a product as a:b '
            "or a*b, and put arithmetic inside I(), as in I(age^2). 0 and 1 are only added or "
            "removed, outside any product."
        )

    def take(self, *wanted: str) -> int | str | None:
        return self.words.pop() if self.words and self.words[-1] in wanted else None

    def sum(self) -> Products:
        terms: Products = {}
        sign = self.take("+", "-") or "+"
        while True:
            outer = self.adding
            removing, negated = sign == "-", False
            while unary := self.take("+", "-"):  # As in R, `+ -x` neither adds nor removes x.
                negated |= unary == "-"
                self.adding ^= unary == "-"
            self.adding ^= removing
            operand = self.product()
            self.adding = outer
            for key, term in () if negated else operand.items():
                if removing:
                    terms.pop(key, None)
                else:
                    terms.setdefault(key, term)
            check_terms(len(terms))
            if not (sign := self.take("+", "-") or ""):
                return terms

    def product(self) -> Products:
        constants = self.constants
        terms = self.nested()
        while operator := self.take("*", "/"):
            right = self.nested()
            if operator == "*":
                added = [*right.values(), *self.interact(terms, right).values()]
            else:
                added = [*self.cross([_merged(terms.values())], right.values()).values()]
            terms = _distinct([*terms.values(), *added])
            self.check_operands(constants, terms)
        return terms

    def nested(self) -> Products:
        constants, terms = self.constants, self.interaction()
        while self.take("%in%"):
            terms = self.cross([_merged(self.interaction().values())], terms.values())
            self.check_operands(constants, terms)
        return terms

    def interaction(self) -> Products:
        constants, terms = self.constants, self.power()
        while self.take(":"):
            terms = self.interact(terms, self.power())
            self.check_operands(constants, terms)
        return terms

    def power(self) -> Products:
        constants, terms = self.constants, self.atom()
        while self.take("^", "**"):
            base = terms
            for _ in range(self.exponent() - 1):
                before, terms = terms, self.interact(terms, base)
                if list(terms.values()) == list(before.values()):
                    break
            self.check_operands(constants, terms)
        return terms

    def exponent(self) -> int:
        bracket = self.take("(")
        word = self.words.pop() if self.words else ""
        whole = isinstance(word, str) and word.isdecimal() and float(word) > 0
        if not whole or (bracket and not self.take(")")):
            raise self.unreadable()
        return int(min(float(word), MAX_TERMS))

    def atom(self) -> Products:
        if self.words and isinstance(factor := self.words[-1], int):
            self.words.pop()
            return {frozenset([factor]): (factor,)}
        if constant := self.take("0", "1"):
            self.intercept = (constant == "1") == self.adding
            self.constants += 1
            return {}
        if self.take("("):
            terms = self.sum()
            if self.take(")"):
                return terms
        raise self.unreadable()

    def check_operands(self, constants: int, terms: Products) -> None:
        """In a product, R gives 0 and 1 meanings that nobody intends: `1*a` has no term."""
        if self.constants > constants or not terms:
            raise self.unreadable()

    def interact(self, left: Products, right: Products) -> Products:
        """Two sums that share a factor ask for their products in pairs, and not for its square."""
        if len(left) == 1 or len(right) == 1:
            self.squared |= set(chain(*left)) & set(chain(*right))
        return self.cross(left.values(), right.values())

    def cross(self, left: Collection[Product], right: Collection[Product]) -> Products:
        if not (any(left) and any(right)):
            raise self.unreadable()
        if len(left) * len(right) > _MAX_PAIRS:
            check_terms(len(left) * len(right))
        terms = _distinct(_merged((a, b)) for a in left for b in right)
        order = max(map(len, terms))
        check_limit(order, MAX_ORDER, "The number of factors in one term", "Multiply them in I().")
        return terms


def _merged(terms: Iterable[Product]) -> Product:
    return tuple(dict.fromkeys(chain(*terms)))


def _distinct(terms: Iterable[Product]) -> Products:
    found: Products = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        check_terms(len(found))
    return found
