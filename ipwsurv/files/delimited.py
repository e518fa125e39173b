"""Delimited text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa

from ipwsurv.errors import IpwsurvError
from ipwsurv.files.bar import advance
from ipwsurv.files.margins import is_value
from ipwsurv.files.options import ReadOptions
from ipwsurv.files.text_rows import SplitLines, TextRows
from ipwsurv.files.texts import matches

# In order of preference: commas also occur inside the numbers of files split by the others.
_SEPARATORS = "\t;|,"
_SAMPLE = 200
_NEWLINE = re.compile(b"\n")
_BLOCK = 120_000  # bytes, which is under the csv module's limit for one field


def read_delimited(text: memoryview, options: ReadOptions) -> TextRows:
    """Split UTF-8 into cells. pandas is not used, since it pads short lines without a word."""
    declared = re.fullmatch(r'"?sep=(.)"?', next(_lines(text, 0)).decode())  # as Excel writes
    skipped = max((options.header or 1) - 1, 1 if declared else 0)
    top = _after(text, 0, skipped)
    sample = [line.decode() for line in islice(_lines(text, top), _SAMPLE)]
    sep = options.sep or (declared[1] if declared else _separator(sample))
    rows = TextRows(_blocks(text, top, sep, skipped + 1), len(text), sep)
    leading = (line for line, _, row in _csv_rows(text, top, sep, skipped + 1) if row)
    if second := next(islice(leading, 1, None), None):
        rows.quoted_row_numbers = bool(re.match(rb'"\d+"', text[_after(text, 0, second - 1) :]))
    return rows


def _blocks(text: memoryview, start: int, sep: str, number: int) -> Iterator[SplitLines]:
    """The rows from `start`, which is on line `number`, some thousands at a time."""
    while start <= len(text):
        stop = _after(text, min(start + _BLOCK, len(text)), 1)
        block = b"".join([text[start : stop - 1], b"\n"])
        if part := _split_plain(block, sep, number):
            length = len(part.lines)
        else:
            least = block.count(b"\n")
            part, length = _split_rows(_csv_rows(text, start, sep, number), number, least)
            stop = _after(text, stop, length - least)
        yield part
        advance(0.3 * (stop - start) / (len(text) + 1))
        start, number = stop, number + length


def _lines(text: memoryview, start: int) -> Iterator[bytes]:
    """The lines from `start`, without their newlines."""
    while start <= len(text):
        stop = _after(text, start, 1)
        yield bytes(text[start : stop - 1])
        start = stop


def _after(text: memoryview, start: int, lines: int) -> int:
    """Where the text goes on after some lines; beyond its end if it has no more."""
    for _ in range(min(lines, len(text) + 1)):
        found = _NEWLINE.search(text, start)
        start = found.end() if found else len(text) + 1
    return start


def _split_plain(block: bytes, sep: str, number: int) -> SplitLines | None:
    """What the csv module gives, for lines whose quotes, if any, only enclose whole cells."""
    if sep not in _SEPARATORS or len(block) > csv.field_size_limit():
        return None
    content = np.frombuffer(block, np.uint8)
    kept = content != ord(sep)
    if quoted := b'"' in block:
        plain = f'(?:(?: *"[^"\n]*"|[^"{sep}\n]*)[{sep}\n])*'
        if not matches(pa.array([block]), plain)[0]:
            return None
        kept |= np.logical_xor.accumulate(content == ord('"'))
    content = content * kept.view(np.uint8)  # a NUL for each separator
    if b" " in block:
        unspaced = re.sub(b"\n +", b"\n", re.sub(b"\0 +", b"\0", content.tobytes())).lstrip(b" ")
        content = np.frombuffer(bytearray(unspaced), np.uint8)
    if quoted:
        content = np.frombuffer(bytearray(content).translate(None, b'"'), np.uint8)
    line_ends = content == ord("\n")
    content *= (~line_ends).view(np.uint8)
    ends = (content == 0).nonzero()[0]
    last_cells = line_ends.take(ends).nonzero()[0]
    lines = np.arange(number, number + len(last_cells))
    return SplitLines.from_ends(content, ends, last_cells, lines)


def _split_rows(
    rows: Iterator[tuple[int, int, list[str]]], first: int, least: int
) -> tuple[SplitLines, int]:
    """The rows that begin on the `least` lines from line `first`, and how many lines they take."""
    contents, numbers, widths, length = [], [], [], 0
    for number, last, row in rows:
        contents.append(("\0".join(row) + "\0").encode())
        numbers.append(number)
        widths.append(len(row) or 1)
        if (length := last - first + 1) >= least:
            break
    content = np.frombuffer(b"".join(contents), np.uint8)
    ends, last_cells = np.flatnonzero(content == 0), np.cumsum(widths) - 1
    return SplitLines.from_ends(content, ends, last_cells, np.array(numbers)), length


def _csv_rows(
    text: memoryview, start: int, sep: str, first: int
) -> Iterator[tuple[int, int, list[str]]]:
    """Each row from `start`, which is on line `first`, with its first and last lines."""

    def ended() -> Iterator[str]:
        nonlocal start
        for line in _lines(text, start):
            start += len(line) + 1
            yield (line.decode().strip() if sep == " " else line.decode()) + "\n"

    reader = csv.reader(ended(), delimiter=sep, skipinitialspace=True)
    number = first
    try:
        for row in reader:
            last = first + reader.line_num - 1
            if last > number:
                _check_quotes(row, sep, number, start > len(text))
            yield number, last, row
            number = last + 1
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
