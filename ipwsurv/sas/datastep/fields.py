"""What INPUT and PUT list: variables with their formats, and movements of the pointer."""

from dataclasses import dataclass, replace
from itertools import cycle

from ipwsurv.sas.datastep.expressions import FORMAT, WHOLE_ARRAY
from ipwsurv.sas.datastep.syntax import step_parser
from ipwsurv.sas.datastep.vector import ProgramVector
from ipwsurv.sas.runner.values import MAX_LENGTH
from ipwsurv.statements.limits import MAX_VARIABLES, check_within
from ipwsurv.statements.scanner import NAME
from ipwsurv.statements.trees import Constant, Name, Node

_SPECIAL = r"(?:_all_|_infile_|_page_)\b"


@dataclass(frozen=True)
class PointerMove:
    """`@`, `+` or `#` with its amount; `/`; or one of `_ALL_`, `_INFILE_` and `_PAGE_`."""

    sign: str
    amount: Node | None = None


@dataclass(frozen=True)
class LineField:
    """A variable, or text in quotes.

    Attributes:
        marks: Any of `$ : & ~ = ?` that follow it.
        columns: The first and the last, from 1.
    """

    node: Node
    marks: str = ""
    format: str = ""
    columns: tuple[int, int] | None = None


class FieldParser:
    """Reads such a list into `items`. `hold` is the `@` or `@@` at its end."""

    def __init__(self, vector: ProgramVector, text: str) -> None:
        self.vector, self.parser = vector, step_parser(text)
        self.scanner = scanner = self.parser.scanner
        self.items: list[PointerMove | LineField] = []
        while not (end := scanner.take(r"(@{0,2})\s*\Z")):
            self.items += self._next()
            check_within(len(self.items), 2 * MAX_VARIABLES, "items in a list")
        self.hold = end[1]

    def _next(self) -> list[PointerMove | LineField]:
        scanner = self.scanner
        if move := self._move():
            return [move]
        if word := scanner.take(_SPECIAL):
            return [PointerMove(word[0].lower())]
        if scanner.take(r"\("):
            return self._group()
        if scanner.peek(r"(?:[0-9]{1,4}\s*\*\s*)?['\"]"):
            times = int(found[1]) if (found := scanner.take(r"([0-9]+)\s*\*")) else 1
            return [LineField(Constant(0, str(self.parser.constant().value) * times))]
        nodes, form = self._variables(), self._form()
        if len(nodes) > 1 and (form.format or form.columns or "$" in form.marks):
            scanner.fail("Put a list and its format each in brackets, as in (x1-x3) ($).")
        return [replace(form, node=node) for node in nodes]

    def _move(self) -> PointerMove | None:
        scanner = self.scanner
        if not (sign := scanner.take("[@+#/]")):
            return None
        if sign[0] == "/":
            return PointerMove("/")
        if word := scanner.take(NAME):
            return PointerMove(sign[0], Name(word.start(), word[0]))
        if number := scanner.take("[0-9]{1,9}"):
            return PointerMove(sign[0], Constant(number.start(), float(number[0])))
        return PointerMove(sign[0], self.parser.atom())

    def _variables(self) -> list[Node]:
        word = self.scanner.peek(rf"({NAME})(?!{WHOLE_ARRAY})\s*[(\[{{.]?")
        is_element = word and word[1].lower() in self.vector.arrays and word[0][-1] in "([{"
        if is_element or self.scanner.peek(r"(?:first|last)\.[^\W\d]"):
            return [self.parser.atom()]
        return [Name(0, name) for name in self.vector.next_names(self.scanner, prefixes=False)]

    def _form(self) -> LineField:
        scanner, marks, nothing = self.scanner, "", Constant(0, "")
        while mark := scanner.take(r"[:&~=?$]"):
            marks += mark[0]
        if format := scanner.take(rf"(?!(?:first|last)\.[^\W\d])(?!\.)(?:{FORMAT})"):
            return LineField(nothing, marks, ("$" if "$" in marks else "") + format[0].upper())
        if not (span := scanner.take(r"([0-9]{1,5})(?:\s*-\s*([0-9]{1,5}))?+(?!\s*\*|[0-9])")):
            return LineField(nothing, marks)
        first, last = int(span[1]), int(span[2] or span[1])
        if not 1 <= first <= last <= MAX_LENGTH:
            scanner.fail("Give the first column, from 1, and then the last.", span.start())
        decimals = scanner.take(r"\.[0-9]{1,2}")
        format_given = f"{last - first + 1}{decimals[0]}" if decimals else ""
        return LineField(nothing, marks, format_given, (first, last))

    def _group(self) -> list[PointerMove | LineField]:
        """`(a b c) (2. +1)`. The formats begin again while variables are left."""
        scanner, nodes, forms = self.scanner, list[Node](), list[PointerMove | LineField]()
        while not scanner.take(r"\)"):
            nodes += self._variables()
        scanner.expect(r"\(", "formats in brackets")
        while not scanner.take(r"\)"):
            times = int(found[1]) if (found := scanner.take(r"([0-9]{1,4})\s*\*")) else 1
            before = scanner.at
            forms += [self._move() or self._form()] * times
            if not scanner.text[before : scanner.at].strip():
                scanner.fail("Expected a format, or a closing bracket.")
            scanner.take(",")
        if not any(isinstance(form, LineField) for form in forms):
            forms.append(LineField(Constant(0, "")))
        items, forms_left = list[PointerMove | LineField](), cycle(forms)
        for node in nodes:
            while isinstance(form := next(forms_left), PointerMove):
                items.append(form)
            items.append(replace(form, node=node))
        return items
