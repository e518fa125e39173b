"""The rows of a .dta file as a NumPy array.

pyreadstat handles a file cell by cell. So it is given only the rows in which a text first appears,
and still settles names, labels, formats and encodings. Numbers are copied as they lie.
"""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from ipwsurv.files.bar import advance
from ipwsurv.files.texts import distinct

ByteOrder = Literal["big", "little"]

_STRL = 32768
_NUMBERS = ("i1", "i2", "i4", "f4", "f8")
_OLD_TYPES = dict(zip(range(251, 256), _NUMBERS, strict=True))
_TYPES = dict(zip(range(65530, 65525, -1), _NUMBERS, strict=True)) | {_STRL: "V8"}
# The value that stands for "." in each type. The other missing values lie above it.
_MISSING = {"i1": 101, "i2": 32741, "i4": 2147483621, "f4": 2.0**127, "f8": 2.0**1023}
_HEADER = re.compile(
    rb"<stata_dta><header><release>11[789]</release><byteorder>([LM])SF</byteorder>"
    rb"<K>(..|....)</K><N>(.{4}|.{8})</N>.{0,700}?</header><map>(.{112})</map><variable_types>",
    re.DOTALL,
)
_DATA = 9  # the place of the rows in the file's map
_BLOCK = 2**19  # bytes


@dataclass(frozen=True)
class StataRecords:
    """A file and its rows. `count` is where it states their number, and `places` its map.

    `misread` are the strL variables of format 119, which older pyreadstat takes for those of 118.
    """

    content: memoryview
    rows: np.ndarray
    start: int
    order: ByteOrder
    count: slice
    places: slice
    misread: list[int]

    def is_text(self, position: int) -> bool:
        """Whether a variable holds text, or references to it."""
        return self.rows.dtype[position].kind == "V"

    def text_codes(self, position: int) -> np.ndarray:
        """A code for each row's text, numbered in order of first appearance."""
        cells = np.ascontiguousarray(self.rows[f"f{position}"])
        kind, buffers = pa.binary(cells.itemsize), [None, pa.py_buffer(cells.view(np.uint8))]
        return distinct(pa.Array.from_buffers(kind, len(cells), buffers))[0]

    def long_texts(self, position: int, rows: np.ndarray) -> list[str]:
        """The texts that a `misread` variable refers to, by 3 bytes of variable and 5 of row."""
        at, texts = self.start + self.rows.nbytes + len(b"</data><strls>"), {0: ""}
        while _has(self.content, at, b"GSO"):
            variable, row, size = struct.unpack_from("<3xIQxI", self.content, at)
            at += 20 + size
            text = bytes(self.content[at - size : at]).rstrip(b"\0")
            texts[variable + (row << 24)] = text.decode(errors="replace")
        return [texts[key] for key in self.rows[f"f{position}"][rows].view("<u8").tolist()]

    def numbers(self, positions: Sequence[int]) -> Iterator[np.ndarray]:
        """Variables as int64, or as float64 with NaN for every kind of missing value."""
        kinds = [self.rows.dtype[position].str[1:] for position in positions]
        columns = [np.empty(len(self.rows), f"{kind[0]}8") for kind in kinds]
        for block in self._blocks(len(self.rows)):
            with np.errstate(invalid="ignore"):
                for position, values in zip(positions, columns, strict=True):
                    values[block] = self.rows[f"f{position}"][block]
            advance(0.9 * len(self.rows[block]) / len(self.rows))
        for kind in kinds:
            values = columns.pop(0)
            if not values.max() < _MISSING[kind]:
                absent = ~(values < _MISSING[kind])
                values = values.astype(float, copy=False)
                values[absent] = np.nan
            yield values

    def excerpt(self, rows: np.ndarray) -> bytes:
        """The file with only these rows."""
        return b"".join(self._around([self.rows[rows].tobytes()], len(rows)))

    def filled(self, columns: Sequence[np.ndarray]) -> Iterator[bytes]:
        """The pieces of the file with other rows. For text, a column says which row has it now."""

        def packed(block: slice) -> bytes:
            rows = np.empty(len(columns[0][block]), self.rows.dtype)
            for position, column in enumerate(columns):
                field, values = f"f{position}", column[block]
                if self.is_text(position):
                    values = self.rows[field][values]
                elif values.dtype.kind == "f" and (absent := np.isnan(values)).any():
                    values = np.where(absent, _MISSING["f8"], values)
                rows[field] = values
            return rows.tobytes()

        return self._around(map(packed, self._blocks(len(columns[0]))), len(columns[0]))

    def _blocks(self, length: int) -> Iterator[slice]:
        step = max(_BLOCK // self.rows.itemsize, 1024)
        return (slice(start, start + step) for start in range(0, length, step))

    def _around(self, rows: Iterable[bytes], length: int) -> Iterator[bytes]:
        head = bytearray(self.content[: self.start])
        head[self.count] = length.to_bytes(self.count.stop - self.count.start, self.order)
        places = np.frombuffer(head[self.places], _typed("i8", self.order))
        places[_DATA + 1 :] += (length - len(self.rows)) * self.rows.itemsize
        head[self.places] = places.tobytes()
        yield bytes(head)
        yield from rows
        yield bytes(self.content[self.start + self.rows.nbytes :])


def find_records(content: memoryview) -> StataRecords | None:
    """None for a file from before Stata 8, without rows, or damaged, which is left whole."""
    order: ByteOrder
    if header := _HEADER.match(content):
        order = "big" if header[1] == b"M" else "little"
        count, places = slice(*header.span(3)), slice(*header.span(4))
        listed = content[header.end() : header.end() + 2 * int.from_bytes(header[2], order)]
        codes = [int.from_bytes(listed[i : i + 2], order) for i in range(0, len(listed), 2)]
        types = [_TYPES.get(code, f"V{code}") for code in codes]
        start = int.from_bytes(header[4][8 * _DATA :][:8], order) + len(b"<data>")
        if not _has(content, start - len(b"<data>"), b"<data>"):
            return None
    elif re.match(rb"[\x71-\x73][\x01\x02]\x01", content):
        order = "big" if content[1] == 1 else "little"
        count, places = slice(6, 10), slice(0, 0)
        codes = list(content[109 : 109 + int.from_bytes(content[4:6], order)])
        types = [_OLD_TYPES.get(code, f"V{code}") for code in codes]
        start = _old_start(content, len(codes), order)
    else:
        return None
    record = np.dtype([(f"f{k}", _typed(kind, order)) for k, kind in enumerate(types)])
    length = int.from_bytes(content[count], order)
    end = start + length * record.itemsize
    if 0 in codes or not start < end <= len(content):
        return None
    if header and not _has(content, end, b"</data><strls>"):
        return None
    rows = np.frombuffer(content, record, length, start)
    newest = _has(content, 0, b"<stata_dta><header><release>119") and order == "little"
    misread = [k for k, code in enumerate(codes) if newest and code == _STRL]
    return StataRecords(content, rows, start, order, count, places, misread)


def first_rows(codes: Iterable[np.ndarray]) -> np.ndarray:
    """The first row, and each in which a column's code appears for the first time."""
    highest = (np.maximum.accumulate(column) for column in codes)
    new = [
        np.searchsorted(top, np.arange(top.max(initial=0) + 1, dtype=top.dtype)) for top in highest
    ]
    return np.unique(np.concatenate([[0], *new]))


def place_among(rows: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each row, the place among the `first_rows` of one that has the same code."""
    return np.unique(codes[rows], return_index=True)[1].take(codes)


def _old_start(content: memoryview, variables: int, order: ByteOrder) -> int:
    """Formats 113 to 115: a header, lists by variable, and notes that end with an empty one."""
    display = 12 if content[0] == 113 else 49
    start = 109 + variables * (1 + 33 + 2 + display + 33 + 81) + 2
    while start < len(content) and any(content[start : start + 5]):
        start += 5 + int.from_bytes(content[start + 1 : start + 5], order)
    return start + 5


def _has(content: memoryview, at: int, tag: bytes) -> bool:
    return content[at : at + len(tag)] == tag


def _typed(kind: str, order: ByteOrder) -> np.dtype:
    return np.dtype(kind).newbyteorder(">" if order == "big" else "<")
