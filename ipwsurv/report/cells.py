"""A table as rows of plain cells, which every format lays out in its own way."""

import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

Cell = str | int | float

DECIMALS = 4

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Cells:
    """A table's header, body and words. The first `stubs` cells of a row come from the index."""

    head: list[list[Cell]]
    body: list[list[Cell]]
    stubs: int
    title: str
    notes: list[str]

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str | None, notes: Iterable[str]) -> "Cells":
        """The cells of a frame. Its index is left out if it is an unnamed row number."""
        numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        stubs = 0 if numbered else frame.index.nlevels
        head = [
            [_cell(name) for name in [*[""] * stubs, *frame.columns.get_level_values(level)]]
            for level in range(frame.columns.nlevels)
        ]
        head[-1][:stubs] = [_cell(name) for name in frame.index.names[:stubs]]
        columns = [frame.index.get_level_values(level).tolist() for level in range(stubs)]
        columns += [column.tolist() for _, column in frame.items()]
        body = [[_cell(value) for value in row] for row in zip(*columns, strict=True)]
        return cls(head, body, stubs, printable(title or ""), [*map(printable, lines(notes))])

    @property
    def width(self) -> int:
        """The number of columns, with the stubs."""
        return len(self.head[0])

    def spans(self, level: int) -> list[tuple[str, int, int]]:
        """A row of the header: each text, its first column, and how many columns it covers."""

        def parents(column: int) -> object:
            alone = column < self.stubs or level == len(self.head) - 1
            return column if alone else [row[column] for row in self.head[: level + 1]]

        runs = [list(run) for _, run in groupby(range(self.width), parents)]
        return [(str(self.head[level][run[0]]), run[0], len(run)) for run in runs]

    def rounded(self) -> list[list[str]]:
        """The body as text. A column of whole numbers has no decimals."""

        def text(cell: Cell, decimals: int) -> str:
            if not isinstance(cell, float):
                return str(cell)
            tiny = 0 < abs(cell) < 10.0**-DECIMALS
            return f"{cell:.2e}" if tiny or abs(cell) >= 1e15 else f"{cell:.{decimals}f}"

        decimals = [DECIMALS if fractional else 0 for fractional in self.fractional()]
        return [list(map(text, row, decimals)) for row in self.body]

    def fractional(self) -> list[bool]:
        """By column, whether any number is not whole."""
        return [
            any(isinstance(cell, float) and not cell.is_integer() for cell in column)
            for column in zip(*self.body, strict=True)
        ]

    def lengths(self) -> list[int]:
        """By column, the characters of its longest text, without headers that span several."""
        return [
            max(map(len, column))
            for column in zip(map(str, self.head[-1]), *self.rounded(), strict=True)
        ]


def indented(text: str) -> tuple[str, int]:
    """A row's label and its depth: one for every two leading spaces."""
    label = text.lstrip(" ")
    return label, (len(text) - len(label) + 1) // 2 if label else 0


def printable(text: object) -> str:
    """The text, with a replacement for each character that XML cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", str(text))


def lines(notes: Iterable[str]) -> list[str]:
    """The notes as a list, even if only one was given."""
    return [notes] if isinstance(notes, str) else [str(note) for note in notes]


def _cell(value: object) -> Cell:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    return printable(value)
