"""The rows of a text file or sheet that are not blank, read one by one or as columns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from ipwsurv.files.texts import distinct, stripped


@dataclass(frozen=True)
class CodedCells:
    """A column whose row `i` holds `cells[codes[i]]`, with cells in order of first appearance.

    For a sheet, `stored` has the value of each that is a float, and NaN for the others. Cells are
    distinct unless `repeats`, which spares the search among measurements that nearly all differ.
    """

    codes: np.ndarray
    cells: pa.Array
    stored: np.ndarray | None = None
    repeats: bool = False

    @cached_property
    def texts(self) -> pa.Array:
        """The cells without the spaces around them."""
        return stripped(self.cells)

    def merged(self) -> "CodedCells":
        """The column with each cell once."""
        if not self.repeats:
            return self
        codes, cells = distinct(self.cells)
        codes = codes.astype(np.min_scalar_type(len(cells)))
        return CodedCells(codes.take(self.codes), cells)


class CellRows(ABC):
    """Cells as a file holds them, with each row's line number and width. A sheet has no `sep`."""

    lines: np.ndarray
    widths: np.ndarray
    sep: str | None = None
    quoted_row_numbers = False

    def __len__(self) -> int:
        return len(self.lines)

    def between(self, start: int, stop: int) -> list[list]:
        """The cells of a few rows."""
        return [self.row(i) for i in range(len(self))[start:stop]]

    @abstractmethod
    def row(self, i: int) -> list:
        """The cells of one row."""

    @abstractmethod
    def columns(self, body: slice, positions: Sequence[int]) -> list[CodedCells]:
        """Some columns of a run of rows. A row that is too short has blanks."""


class SheetRows(CellRows):
    """Rows of one width, whose cells are texts and floats."""

    def __init__(self, cells: list[list]) -> None:
        kept = [i for i, row in enumerate(cells) if any(str(cell).strip() for cell in row)]
        self._cells = [cells[i] for i in kept]
        self.lines = np.array(kept, int) + 1
        self.widths = np.array([*map(len, self._cells)], int)

    def row(self, i: int) -> list:
        return self._cells[i]

    def columns(self, body: slice, positions: Sequence[int]) -> list[CodedCells]:
        found = []
        for position in positions:
            column = np.array([row[position] for row in self._cells[body]], object)
            codes, cells = pd.factorize(column)
            texts = pa.array([*map(str, cells)], pa.large_string())
            stored = np.array([cell if isinstance(cell, float) else np.nan for cell in cells])
            found.append(CodedCells(codes, texts, stored))
        return found
