"""A listing as rows of numbers, each with its procedure and the heading of its table.

SAS's listing and ours are read alike, so that pages and the width of a line make no difference.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from ipwsurv.sas.check.pages import PROCEDURE, PageLine
from ipwsurv.statements.printed import PRINTED_NUMBER

_WORDING = re.compile(
    r"\b\d\d(?:\.\d+)?% (?=Wald|Conf|Lower|Upper|Hazard|CL|Profile|Robust)|\bType [13]\b|BETA=0"
    r"|\(Definition \d\)|Mu0=\S+|\bConverge.*|^[^\d.]*+(?:[89]\d%[^\d.]*+)+$"
    r"|\(\d,\d\)|-2 ?(?=L[Oo][Gg])|\bColumn \d\b|\bRow \d\b|\bStatistics for Table \d+"
    r"|^\s*Table \d+|\(Rows \d and \d\)|\b2x2\b|\b\d+(?=th Pctl|st Pctl)",
)
"""Digits that belong to the words of a heading."""

_NAMED_VALUES = re.compile(r"(?<!\S)[^\W\d]\w*=\S*")


@dataclass(frozen=True)
class ListingRow:
    """A line that has numbers, or one `name=value` of such a line.

    Attributes:
        procedure: Empty if its page names none.
        table: The line on which its table's rows begin.
        heading: The lines without numbers above it, as lower-case words.
        label: Its own words.
        cells: Its numbers.
    """

    line: int
    text: str
    procedure: str
    table: int
    heading: tuple[str, ...]
    label: str
    cells: tuple[str, ...]


@dataclass
class _Block:
    """A run of rows under lines of words. The first follows the name of its procedure."""

    procedure: str
    is_first: bool = False
    heading: list[str] = field(default_factory=list)
    rows: list[ListingRow] = field(default_factory=list)

    def add(self, line: int, text: str, heading: Iterable[str]) -> None:
        if cells := tuple(PRINTED_NUMBER.findall(text)):
            table = self.rows[0].line if self.rows else line
            self.rows.append(
                ListingRow(line, text, self.procedure, table, tuple(heading), words(text), cells)
            )


def words(text: str) -> str:
    """A line's words in lower case, without its numbers."""
    return " ".join(re.findall(r"\w+", PRINTED_NUMBER.sub(" ", text).lower()))


def listing_rows(lines: Iterable[PageLine]) -> list[ListingRow]:
    """Lines as rows. A table that was cut into panels is whole again."""
    tables: list[list[list[ListingRow]]] = []
    for block in _blocks(lines):
        if tables and block.rows and not block.is_first and _is_next_panel(tables[-1], block.rows):
            tables[-1].append(block.rows)
        elif block.rows:
            tables.append([block.rows])
    return [row for panels in tables for row in _joined(panels)]


def _blocks(lines: Iterable[PageLine]) -> Iterator[_Block]:
    block = _Block("")
    for number, text, top in lines:
        named = PROCEDURE.match(text)
        text = _WORDING.sub(lambda found: re.sub(r"[\d.]", "", found[0]), text)
        is_heading = not PRINTED_NUMBER.search(text) and bool(words(text))
        parts = [] if is_heading else _NAMED_VALUES.findall(text)
        if top or named or ((is_heading or parts) and block.rows):
            yield block
            current = "" if top else block.procedure
            block = _Block(named[1].upper() if named else current, is_first=bool(named))
        if parts:
            values = _Block("")  # A BY line or PUT's, which may be broken anywhere.
            for part in [_NAMED_VALUES.sub("", text), *parts]:
                values.add(number, part, ())
            yield values
        elif not is_heading:
            block.add(number, text, block.heading[-4:])
        elif not named:
            block.heading.append(words(text))
    yield block


def _is_next_panel(panels: list[list[ListingRow]], rows: list[ListingRow]) -> bool:
    """Whether a block has more columns of a table's rows."""
    last, first = panels[-1], rows[0]
    if first.procedure != last[0].procedure or not first.label:
        return False
    if [row.label for row in rows] != [row.label for row in last]:
        return False
    same_title = first.heading[:1] == last[0].heading[:1] and len(first.heading) > 1
    other_columns = all(panel[0].heading[-2:] != first.heading[-2:] for panel in panels)
    return other_columns and (same_title or first.procedure == "MEANS")


def _joined(panels: list[list[ListingRow]]) -> list[ListingRow]:
    """One row for each of the table's, with the cells of all its panels."""
    joined = panels[0]
    for panel in panels[1:]:
        pairs = zip(joined, panel, strict=True)
        joined = [replace(a, cells=a.cells + b.cells[_shared_stub(a, b) :]) for a, b in pairs]
    return joined


def _shared_stub(first: ListingRow, later: ListingRow) -> int:
    """How many numbers at the left of a later panel only repeat the row's levels."""
    count = 0
    while count < min(len(first.cells), len(later.cells) - 1):
        if first.cells[count] != later.cells[count]:
            break
        count += 1
    return count
