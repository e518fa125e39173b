"""Find the table among a file's rows: its names, and not its title, margins or footnotes."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ipwsurv.data.files.missing import MISSING_NUMBER
from ipwsurv.errors import IpwsurvError, count, first_few, warn

ROW_NAME = "row_name"
_HEADER_SEARCH = 50
_VALUE = re.compile(r"[+\-−]?[.,]?\d[\d.,:/ \-+eE]*|\d\d?[ -]?[A-Za-z]{3}[ -]?\d{2,4}")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


@dataclass(frozen=True)
class Rows:
    """Cells as a file holds them, with each row's line number. A sheet has no `sep`."""

    cells: list[list]
    lines: list[int]
    sep: str | None
    quoted_row_numbers: bool = False


@dataclass(frozen=True)
class Table:
    """Named columns of cells, with each row's line number."""

    columns: dict[str, np.ndarray]
    lines: list[int]
    sep: str | None
    title: str

    def place(self, row: int) -> str:
        """`line 12` of a text file, or `row 12` of a sheet."""
        return f"{'line' if self.sep else 'row'} {self.lines[row]}"


def is_value(cell: object) -> bool:
    """Whether a cell looks like a number or a date, and so not like a name."""
    return _VALUE.fullmatch(str(cell).strip()) is not None


def find_table(rows: Rows, header: int | None) -> Table:
    """The columns under the header, which is on line `header` or is searched for."""
    kept = [i for i, row in enumerate(rows.cells) if any(str(cell).strip() for cell in row)]
    cells, lines = [rows.cells[i] for i in kept], [rows.lines[i] for i in kept]
    if not cells:
        raise IpwsurvError("The file is empty" + (f" from header={header} on." if header else "."))
    if header is not None and header not in lines:
        raise IpwsurvError(f"header={header} is an empty line. Give the line that holds the names.")
    top = _find_header(cells, lines) if header is None else lines.index(header)
    title = "\n".join(" ".join(_filled(row)) for row in cells[:top])
    names = [" ".join(str(cell).split()) for cell in cells[top]]
    end = _find_end(cells, lines, top)
    body, lines = cells[top + 1 : end], lines[top + 1 : end]
    if _lacks_first_name(names, body):
        if not rows.quoted_row_numbers:
            warn(
                "The header has one name fewer than the rows have fields. The first field was "
                "taken as a row name, as R writes it. If another name is missing, add it."
            )
        names = ["", *names]
    return Table(_columns(names, _rectangle(names, body, lines), lines), lines, rows.sep, title)


def _filled(row: list) -> list[str]:
    return [text for cell in row if (text := str(cell).strip())]


def _is_word(cell: object) -> bool:
    text = str(cell).strip()
    return not is_value(text) and text not in ("", ".")


def _find_header(cells: list[list], lines: list[int]) -> int:
    """The first of the rows with the most words over the data.

    The table's first column does not count: titles sit there, and R leaves its name blank.
    """
    head = cells[:_HEADER_SEARCH]
    lower = cells[len(head) // 2 : 4 * _HEADER_SEARCH]
    used = sorted({i for row in lower for i, cell in enumerate(row) if str(cell).strip()})
    scores = [sum(_is_word(row[i]) for i in used[1:] if i < len(row)) for row in head]
    if len(used) == 1:
        return 0
    top = scores.index(max(scores))
    if top == 1 and len(head[0]) + 1 == len(head[1]) and set(scores[1:3]) == {scores[0] + 1}:
        top = 0  # R's short header over rows of words
    values = [name for name in _filled(head[top]) if is_value(name)]
    if values and (len(values) == len(_filled(head[top])) or not all(map(_is_year, values))):
        raise IpwsurvError(
            f"No line of column names was found: line {lines[top]} holds values such as "
            f"{first_few(values)}. Add a line of names, or pass header={lines[top]} if these are "
            "the names."
        )
    # Names stand over numbers. Without that sign, a nearly full row above may be the real header.
    numeric = any(is_value(cell) for row in head[top + 1 : top + 6] for cell in row)
    for row, line in zip(head[:top], lines, strict=False):
        filled = _filled(row)
        like_data = len(filled) >= min(3, len(used)) and any(map(is_value, filled))
        if len(filled) >= max(2, len(used) - 1) and (like_data or not numeric):
            raise IpwsurvError(
                f"The column names may be on line {line} or on line {lines[top]}. "
                f"Say which, with header={line} or header={lines[top]}."
            )
    return top


def _is_year(text: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d", text) is not None


def _find_end(cells: list[list], lines: list[int], top: int) -> int:
    """Where the data stop, and any footnotes or row of totals begin."""
    end = len(cells)
    if len(_filled(cells[top])) < 2:
        return end
    while end > top + 2:
        first, *others = _filled(cells[end - 1])
        column = [str(cell).strip() for cell in cells[end - 1]].index(first)
        above = [str(row[column]).strip() for row in cells[top + 1 : end - 1][:200] if row[column:]]
        if _TOTAL.fullmatch(first):
            is_note = not any(row[column:] and row[column] == first for row in cells[top : end - 1])
        else:
            prose = " " in first and _is_word(first) and " " not in above[0] if above else False
            is_note = prose and not others
        if not is_note:
            break
        end -= 1
    if end < len(cells):
        warn(
            f"Left out {count(len(cells) - end, 'line')} of notes or totals under the table, from "
            f'line {lines[end]} ("{_filled(cells[end])[0][:60]}"). If that is data, complete it.'
        )
    return end


def _lacks_first_name(names: list[str], body: list[list]) -> bool:
    """R's write.table gives no field at all to the name of its row names."""
    return (
        len(names) > 1
        and all(names)
        and all(len(row) == len(names) + 1 for row in body)
        and any(row[-1].strip() for row in body)
        and len({row[0] for row in body}) == len(body)
    )


def _rectangle(names: list[str], body: list[list], lines: list[int]) -> np.ndarray:
    width = len(names)
    named = max(i for i, name in enumerate(names) if name) + 1
    # A blank extra field is harmless at the end of every line; on one line it may be a shift.
    usual = Counter(map(len, body)).most_common(1)[0][0] if body else width
    grid = np.full((len(body), width), "", dtype=object)
    for i, row in enumerate(body):
        if len(row) != width and (
            len(row) < named or len(row) > max(usual, width) or _filled(row[width:])
        ):
            raise IpwsurvError(
                f"Line {lines[i]} has {count(len(row), 'field')}, but the header has {width}, so "
                "its values may be in the wrong columns. Mend the line (a value that holds the "
                "separator needs quotes), or pass sep= or header= if they were misjudged."
            )
        grid[i, : len(row)] = row[:width]
    return grid


def _columns(names: list[str], grid: np.ndarray, lines: list[int]) -> dict[str, np.ndarray]:
    if repeated := [name for name, times in Counter(names).items() if name and times > 1]:
        raise IpwsurvError(
            f"More than one column is named {first_few(repeated)}. Rename them in the file, or "
            "pass header= if the names are on another line."
        )
    columns: dict[str, np.ndarray] = {}
    for position, (name, cells) in enumerate(zip(names, grid.T, strict=True), start=1):
        if not name:
            values = [str(cell).strip() for cell in cells]
            if all(not value or MISSING_NUMBER.fullmatch(value) for value in values):
                continue
            if not columns and any(
                values == [*map(str, range(first, first + len(lines)))] for first in (0, 1)
            ):
                continue
            row_names = not columns and len(set(values)) == len(values)
            name = ROW_NAME if row_names else f"column_{position}"
            while name in names or name in columns:
                name += "_"
            if not row_names:
                warn(f"Column {position} has values but no name, and is called {name}.")
        columns[name] = cells
    return columns
