"""The expressions of the data step and of WHERE, as trees.

Forms that have no node of their own are calls whose names no function can have, such as `in list`.
"""

import re
from collections.abc import Mapping
from typing import ClassVar

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.formats.days import DAY_SECONDS, YEAR_CUTOFF, clock_seconds, full_year, year_cutoff
from ipwsurv.sas.language import NOT, SIGNS, SasParser, quoted
from ipwsurv.statements.scanner import NAME
from ipwsurv.statements.trees import Call, Chain, Constant, Element, Name, Node

FORMAT = r"\$?(?:[A-Za-z_]\w*+|\d*+)\.\d*"
WHOLE_ARRAY = r"\s*[(\[{]\s*\*\s*[)\]}]"

_SIGN = r"(=>|=<|[<>^~¬]=|<>|[<>=]|(?:eq|ne|lt|le|gt|ge)\b)\s*(:?)"
_SIGNS = {**SIGNS, "=>": ">=", "=<": "<="}
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_TIGHT = {"**": "^", "<>": "<>", "max": "<>", "><": "><", "min": "><"}
_CLOCK = r"\s*(\d{1,9})(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?\s*([ap]m)?\s*"
_SHORT_YEAR = re.compile(r"(?i)['\"]\s*\d\d?\W?[a-z]{3}\W?\d\d(?!\d)[^'\"]{0,30}['\"]dt?\b")


def check_years(text: str, options: Mapping[str, str]) -> None:
    """A date in quotes is read with the default YEARCUTOFF=, so it is refused under another."""
    if year_cutoff(options) != YEAR_CUTOFF and (date := _SHORT_YEAR.search(text)):
        raise IpwsurvError(f"{date[0]} is not supported with YEARCUTOFF=. Write the year in full.")


class StepParser(SasParser):
    """Reads a data step's expressions.

    NOT and the minus sign bind tightly, and `<>` is the greater of two values. `a < b < c` holds if
    each link does. A colon after a sign compares the beginnings of text.
    """

    TIGHT: ClassVar[str] = r"\*\*|<>|><|(?:min|max)\b"
    PREDICATE: ClassVar[str] = r"(?:not)?in\b"

    def comparison(self) -> Node:
        scanner, first, links = self.scanner, self.joined(), list[tuple[str, Node]]()
        while scanner.peek(rf"(?:{NOT})?\s*(?:{_SIGN}|{self.PREDICATE})"):
            negated = bool(scanner.take(rf"{NOT}|not(?=in\b)"))
            if found := scanner.take(_SIGN):
                if scanner.peek("="):
                    scanner.fail("SAS compares with a single =.")
                sign = _SIGNS.get(found[1].lower(), found[1])
                links.append(((_OPPOSITES[sign] if negated else sign) + found[2], self.joined()))
                continue
            if links or isinstance(first, Call) and first.name.startswith("in "):
                scanner.fail("It is unclear what is compared. Add brackets.")
            first = self.predicate(first)
            first = Call(first.at, "!", (first,)) if negated else first
        return Chain(first.at, first, tuple(links)) if links else first

    def joined(self) -> Node:
        """A sum, or several that `||` joins as text."""
        return self.chain(r"\|\||!!|¦¦", self.sum, "||")

    def predicate(self, tree: Node) -> Node:
        """IN, with its list or its array."""
        scanner = self.scanner
        name = "in list:" if scanner.expect(r"in\s*(:?)", "IN")[1] else "in list"
        if name == "in list" and (array := scanner.take(NAME)):
            return Call(tree.at, "in array", (tree, Name(array.start(), array[0])))
        scanner.expect(r"\(", "a list in brackets")
        options: list[Node] = []
        while not scanner.take(r"\)"):
            low = self.constant()
            ends = (low, self.constant()) if scanner.take(":") else None
            options.append(Call(low.at, "whole numbers", ends) if ends else low)
            scanner.take(",")
        return Call(tree.at, name, (tree, *options))

    def constant(self) -> Constant:
        """Text, a date, or a number with its sign."""
        sign = self.scanner.take("[-+]")
        if not isinstance(tree := self.atom(), Constant) or sign and isinstance(tree.value, str):
            self.scanner.fail("Expected a number, or text in quotes.", tree.at)
        return Constant(tree.at, -float(tree.value)) if sign and sign[0] == "-" else tree

    def signed(self) -> Node:
        scanner = self.scanner
        if (signed := self.with_sign(self.signed)) is not None:
            return signed
        if negation := scanner.take(NOT):
            with scanner.nested():
                return Call(negation.start(), "!", (self.signed(),))
        tree = self.atom()
        if not (sign := scanner.take(self.TIGHT)):
            return tree
        with scanner.nested():
            return Chain(tree.at, tree, ((_TIGHT[sign[0].lower()], self.signed()),))

    def atom(self) -> Node:
        scanner = self.scanner
        if flag := scanner.take(rf"(first|last)\s*\.\s*({NAME})"):
            return Name(flag.start(), f"{flag[1].upper()}.{flag[2]}")
        if scanner.peek(rf"{NAME}\.{NAME}\s*\("):
            scanner.fail("Hash objects are not supported. Use MERGE.")
        if array := scanner.take(rf"({NAME})\s*(?=[\[{{])"):
            indexes = self.arguments(r"[\[{]", r"[\]}]")
            return Element(array.start(), Name(array.start(), array[1]), indexes)
        if word := scanner.take(r"(put|input)\s*\("):
            value = self.expression()
            form = scanner.expect(
                rf",\s*(\?*)\s*({FORMAT})\s*(?:-\s*([lcr]))?\s*\)", "a format and a bracket"
            )
            texts = (form[2].upper(), (form[3] or form[1]).lower())
            return Call(word.start(), word[1].lower(), (value, *(Constant(0, t) for t in texts)))
        return super().atom()

    def arguments(self, opening: str = r"\(", closing: str = r"\)") -> tuple[Node, ...]:
        scanner = self.scanner
        scanner.take(opening)
        if scanner.take(closing):
            return ()
        arguments = [self._argument()]
        while scanner.take(","):
            arguments.append(self._argument())
        scanner.expect(closing, "a comma or a closing bracket")
        return tuple(arguments)

    def _argument(self) -> Node:
        scanner = self.scanner
        if scanner.peek("[,)]"):
            return Constant(scanner.at, "")
        if names := scanner.take(rf"of\s+(?=[^\W\d])((?:{WHOLE_ARRAY}|[-\w\s:])+)"):
            return Call(names.start(), "of list", (Constant(names.start(), names[1]),))
        return self.expression()

    def literal(self) -> Node | None:
        scanner = self.scanner
        if (text := quoted(scanner)) is None:
            return None
        at, suffix = scanner.began, re.match(r"(?i)(?:dt|[dtnx])\b", scanner.text[scanner.at :])
        if suffix is None:
            return Constant(at, text or " ")
        scanner.at += len(kind := suffix[0].lower())
        if kind == "n":
            return Name(at, text.rstrip())
        if kind == "x":
            if not re.fullmatch(r"(?:[0-9A-Fa-f]{2},?)+", text):
                scanner.fail("Write two hexadecimal digits for each character.", at)
            return Constant(at, bytes.fromhex(text.replace(",", "")).decode("latin-1"))
        if kind == "dt":
            day, _, clock = re.sub(r"\s+", ":", text.strip(), count=1).partition(":")
            return Constant(at, self._days(day) * DAY_SECONDS + self._seconds(clock))
        return Constant(at, self._days(text) if kind == "d" else self._seconds(text))

    def _days(self, text: str) -> float:
        text = re.sub(r"[-/\s]", "", text)
        if short := re.fullmatch(r"([0-9]+[A-Za-z]+)([0-9]{2})", text):
            text = f"{short[1]}{full_year(int(short[2]), YEAR_CUTOFF)}"
        return float(self.day(text).value)

    def _seconds(self, text: str) -> float:
        if not (parts := re.fullmatch(_CLOCK, text.lower())):
            self.scanner.fail("Write a time as in 9:25:00.", self.scanner.began)
        return clock_seconds(*parts.groups(""))


class WhereParser(StepParser):
    """Reads WHERE: `<>` is "not equal", NOT takes a whole comparison, and it has more operators."""

    TIGHT = r"\*\*"
    PREDICATE = r"(?:(?:not)?in|between|is|contains|like)\b|\?"

    def comparison(self) -> Node:
        if not (negation := self.scanner.take(NOT)):
            return super().comparison()
        with self.scanner.nested():
            return Call(negation.start(), "!", (self.comparison(),))

    def predicate(self, tree: Node) -> Node:
        if word := self.scanner.take(r"(?:contains|like)\b|\?"):
            name = "is like" if word[0].lower() == "like" else "has text"
            return Call(tree.at, name, (tree, self.joined()))
        if self.scanner.peek(r"in\b"):
            return super().predicate(tree)
        return self._predicate(tree)
