"""Delimited text to rows of cells."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from ipwsurv.errors import IpwsurvError
from ipwsurv.files.layout import CellRows
from ipwsurv.files.margins import is_value
from ipwsurv.files.options import ReadOptions

# In order of preference: commas also occur inside the numbers of files split by the others.
_SEPARATORS = "\t;|,"
_SAMPLE = 200


def read_delimited(text: str, options: ReadOptions) -> CellRows:
    """Split the text into cells. pandas is not used, since it pads short lines without a word."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel's own first line
    if declared:
        lines[0] = ""
    first = (options.header or 1) - 1
    lines[:first] = [""] * min(first, len(lines))
    sample = lines[first : first + _SAMPLE]
    sep = options.sep or (declared[1] if declared else _separator(sample))
    cells: list[list] = []
    numbers: list[int] = []
    for number, row in _split(lines, sep):
        cells.append([*map(sys.intern, row)])
        numbers.append(number)
    row_names = len(numbers) > 1 and re.match(r'"\d+"', lines[numbers[1] - 1]) is not None
    return CellRows(cells, numbers, sep, quoted_row_numbers=row_names)


def _split(lines: list[str], sep: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not an empty line, with the number of its first line."""
    ended = ((line.strip() if sep == " " else line) + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=sep, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number:
                _check_quotes(row, sep, number, reader.line_num == len(lines))
            if row:
                yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise _open_quote(number) from error


def _check_quotes(row: list[str], sep: str, number: int, last: bool) -> None:
    """A cell may span lines, but one that holds a whole row's separators has swallowed rows."""
    swallowed = any("\n" in cell and cell.count(sep) >= max(len(row) - 1, 1) for cell in row)
    if swallowed or (last and row[-1].endswith("\n\n")):
        raise _open_quote(number)


def _open_quote(number: int) -> IpwsurvError:
    return IpwsurvError(
        f"A quotation mark on line {number} is not closed on that line, and would turn the rows "
        "after it into one cell. Close or remove it."
    )


def _separator(sample: list[str]) -> str:
    """The character that gives the most lines one and the same number of fields."""

    def agreeing(sep: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            widths.update(map(len, csv.reader(sample, delimiter=sep, skipinitialspace=True)))
        return max((lines for width, lines in widths.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=agreeing)
    filled = [line.split() for line in sample if line.strip()]
    if 2 * agreeing(best) >= len(filled):
        return best
    spaced = [words for words in filled if len(words) > 1]
    if spaced and spaced[0] is filled[0] and any(is_value(w) for row in spaced for w in row):
        return " "
    return best if agreeing(best) else ","
