"""Where a table begins and ends among a file's rows: not in its title, totals or footnotes."""

import re

from ipwsurv.errors import IpwsurvError, count, first_few, warn
from ipwsurv.files.missing import MISSING_NUMBER
from ipwsurv.files.rows import CellRows

_HEADER_SEARCH = 50
_VALUE = re.compile(r"[+\-−]?[.,]?\d[\d.,:/ \-+eE]*|\d\d?[ -]?[A-Za-z]{3}[ -]?\d{2,4}")
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?( ?\(.*\))?", re.IGNORECASE)
_NOTE = re.compile(r"(sources?|notes?|abbreviations): .*", re.IGNORECASE)
_NAME = re.compile(r"[^\W\d][\w.]*")


def is_value(cell: object) -> bool:
    """Whether a cell looks like a number or a date, and so not like a name."""
    return _VALUE.fullmatch(str(cell).strip()) is not None


def filled_cells(row: list) -> list[str]:
    """The texts of the cells that are not blank."""
    return [text for cell in row if (text := str(cell).strip())]


def _is_word(cell: object) -> bool:
    text = str(cell).strip()
    return not is_value(text) and text not in ("", ".")


def find_header(rows: CellRows) -> int:
    """The first of the rows with the most words over the data.

    The table's first column does not count: titles sit there, and R leaves its name blank.
    """
    head, lines = rows.between(0, _HEADER_SEARCH), rows.lines
    lower = rows.between(len(head) // 2, 4 * _HEADER_SEARCH)
    used = sorted({i for row in lower for i, cell in enumerate(row) if str(cell).strip()})
    scores = [sum(_is_word(row[i]) for i in used[1:] if i < len(row)) for row in head]
    if len(used) == 1:
        return 0
    top = scores.index(max(scores))
    if top == 1 and len(head[0]) + 1 == len(head[1]) and set(scores[1:3]) == {scores[0] + 1}:
        top = 0  # R's short header over rows of words
    top = _better_header(head, top, used)
    values = [name for name in filled_cells(head[top]) if is_value(name)]
    if values and (len(values) == len(filled_cells(head[top])) or not all(map(_is_year, values))):
        raise IpwsurvError(
            f"No line of column names was found: line {lines[top]} holds values such as "
            f"{first_few(values)}. Add a line of names, or pass header={lines[top]} if these are "
            "the names."
        )
    # Names stand over numbers. Without that sign, a nearly full row above may be the real header.
    numeric = any(is_value(cell) for row in head[top + 1 : top + 6] for cell in row)
    for row, line in zip(head[:top], lines, strict=False):
        filled = filled_cells(row)
        like_data = len(filled) >= min(3, len(used)) and any(map(is_value, filled))
        if len(filled) >= max(2, len(used) - 1) and (like_data or not numeric):
            raise IpwsurvError(
                f"The column names may be on line {line} or on line {lines[top]}. "
                f"Say which, with header={line} or header={lines[top]}."
            )
    return top


def _better_header(head: list[list], top: int, used: list[int]) -> int:
    """Correct two rows that have many words: a title with commas in it, and a row of data."""
    grid = [[str(row[i]).strip() if i < len(row) else "" for i in used] for row in head]
    chosen, below = grid[top], list(zip(*grid[top + 2 :], strict=True))
    numeric = [cells for cells in below if any(map(is_value, cells)) and not _has_words(cells)]
    titled = len(numeric) >= 2 and any(" " in cell for cell in chosen)
    if titled and all(_NAME.fullmatch(cell) and not _is_missing(cell) for cell in grid[top + 1]):
        return top + 1
    repeats = any(
        cell == other
        for row in grid[top + 1 :]
        for cell, other in zip(chosen, row, strict=True)
        if cell
    )
    if repeats or any(cell and _is_missing(cell) for cell in chosen):
        for earlier, row in enumerate(grid[:top]):
            names = filled_cells(row)
            if len(names) >= max(2, len(used) - 1) and all(map(_NAME.fullmatch, names)):
                return earlier
    return top


def _is_missing(text: str) -> bool:
    return not text or MISSING_NUMBER.fullmatch(text) is not None


def _has_words(cells: tuple[str, ...]) -> bool:
    return any(not is_value(cell) and not _is_missing(cell) for cell in cells)


def _is_year(text: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d", text) is not None


def find_end(rows: CellRows, top: int) -> int:
    """Where the data stop, and any footnotes or row of totals begin."""
    end = len(rows)
    if len(filled_cells(rows.row(top))) < 2:
        return end
    sample = rows.between(top + 1, top + 201)
    while end > top + 2:
        first, *others = filled_cells(rows.row(end - 1))
        column = [str(cell).strip() for cell in rows.row(end - 1)].index(first)
        above = [str(row[column]).strip() for row in sample[: end - top - 2] if row[column:]]
        if _TOTAL.fullmatch(first):
            is_note = first not in above and not _is_category(rows, end - 1, above)
            if first in above and any(map(is_value, above)):
                warn(
                    f'Line {rows.lines[end - 1]} and others that begin with "{first}" were kept as '
                    "data. Drop them if they are subtotals.",
                    "file-layout",
                )
        else:
            prose = bool(above) and " " in first and _is_word(first) and " " not in above[0]
            is_note = (prose or bool(_NOTE.fullmatch(first))) and not others
        if not is_note:
            break
        end -= 1
    if end < len(rows):
        warn(
            f"Left out {count(len(rows) - end, 'line')} of notes or totals under the table, from "
            f'line {rows.lines[end]} ("{filled_cells(rows.row(end))[0][:60]}"). If that is data, '
            "rename or fill it.",
            "file-layout",
        )
    return end


def _is_category(rows: CellRows, last: int, above: list[str]) -> bool:
    """Whether a row that begins like a total is data, as in a column of Partial and Total."""
    full = len(filled_cells(rows.row(last))) == len(filled_cells(rows.row(last - 1)))
    words = 1 < 2 * len(set(above)) <= len(above) and all(text.isalpha() for text in above)
    if not (full and words and rows.lines[last] == rows.lines[last - 1] + 1):
        return False
    warn(
        f'Line {rows.lines[last]} ("{filled_cells(rows.row(last))[0]}") was kept as data. Drop it '
        "if it is a total.",
        "file-layout",
    )
    return True
