"""The rows of a text file, end to end in one buffer, so that no cell is a Python object."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from ipwsurv.files.bar import advance
from ipwsurv.files.rows import CellRows, CodedCells
from ipwsurv.fitters.threads import map_blocks, map_columns

_BLOCK = 2**16  # rows
_BATCH = 2**19  # rows, between two moves of the progress bar
_SAMPLE = 20_000  # cells, which show whether most of a column's differ
_WORD = 8  # bytes in the integer that stands for a short cell
# What keeps a cell's bytes in that integer, by the cell's size with its NUL.
_MASKS = np.array([2 ** (8 * max(size - 1, 0)) - 1 for size in range(_WORD + 2)], "<u8")


@dataclass(frozen=True)
class SplitLines:
    """Cells in UTF-8, each ended by a NUL that counts in its size.

    `lines`, `widths` and `row_sizes` have each row's line number, cells and bytes.
    """

    content: np.ndarray
    cell_sizes: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    row_sizes: np.ndarray

    @classmethod
    def from_ends(
        cls, content: np.ndarray, ends: np.ndarray, last_cells: np.ndarray, lines: np.ndarray
    ) -> "SplitLines":
        """From the places of the NULs, and the number of each row's last cell."""
        return cls(content, _sizes(ends), lines, _sizes(last_cells), _sizes(ends.take(last_cells)))

    def without_blank_rows(self) -> "SplitLines":
        """The rows that hold more than white space."""
        starts = self.row_sizes.cumsum(dtype=int) - self.row_sizes
        signed = self.content.view(np.int8)  # so only visible ASCII characters exceed the space
        if signed.take(starts).min() > ord(" "):
            return self
        filled = np.maximum.reduceat(signed, starts) > ord(" ")
        for i in np.flatnonzero(~filled):
            filled[i] = any(map(str.strip, _cells(self.content[starts[i] :][: self.row_sizes[i]])))
        if filled.all():
            return self
        return SplitLines(
            self.content[filled.repeat(self.row_sizes)],
            self.cell_sizes[filled.repeat(self.widths)],
            self.lines[filled],
            self.widths[filled],
            self.row_sizes[filled],
        )


class TextRows(CellRows):
    """The rows of a text of `size` bytes. Row `i` begins at `_starts[i]` and `_first_cells[i]`."""

    def __init__(self, parts: Iterable[SplitLines], size: int, sep: str) -> None:
        self.sep, self._content = sep, np.zeros(size + 2 * _WORD, np.uint8)
        none = np.zeros(0, np.uint8)
        counts, stop = [(none, none, none, none)], 0
        for part in map(SplitLines.without_blank_rows, parts):
            start, stop = stop, stop + len(part.content)
            self._content[start:stop] = part.content
            counts.append((part.cell_sizes, part.lines, part.widths, part.row_sizes))
        cell_sizes, lines, widths, row_sizes = zip(*counts, strict=True)
        self._cell_sizes, self.lines = np.concatenate(cell_sizes), np.concatenate(lines)
        self.widths = np.concatenate(widths, dtype=int)
        self._starts, self._first_cells = _offsets(row_sizes), _offsets(widths)

    def row(self, i: int) -> list:
        return _cells(self._content[self._starts[i] : self._starts[i + 1]])

    def columns(self, body: slice, positions: Sequence[int]) -> list[CodedCells]:
        if not positions:
            return []
        blocks = []
        for start in range(body.start, body.stop, _BATCH):
            length = min(_BATCH, body.stop - start)
            blocks += map_blocks(partial(self._gather, positions, start), length, _BLOCK)
            advance(0.4 * length / len(self) * len(positions) / int(self.widths[start]))
        rows = body.stop - body.start
        return map_columns(lambda k: _joined([block.pop(k) for block in blocks]), positions, rows)

    def _gather(
        self, positions: Sequence[int], start: int, block: slice
    ) -> dict[int, tuple[np.ndarray, pa.Array]]:
        """Each column's codes and cells, on a block of the rows from `start`."""
        wanted, rows = set(positions), slice(start + block.start, start + block.stop)
        return {
            position: _coded(self._content, starts, sizes)
            for position, starts, sizes in self._spans(rows, max(positions) + 1)
            if position in wanted
        }

    def _spans(self, rows: slice, width: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each column's position, and its cells' starts and sizes. A short row has sizes of 0."""
        starts, first, widths = self._starts[rows], self._first_cells[rows], self.widths[rows]
        narrowest = widths.min()
        for position in range(width):
            if position < narrowest:
                sizes = self._cell_sizes[position:].take(first)
            else:
                sizes = self._cell_sizes.take(first + position, mode="clip")
                sizes[widths <= position] = 0
            yield position, starts, sizes
            starts = starts + sizes


def _sizes(lasts: np.ndarray) -> np.ndarray:
    """The lengths of the consecutive runs that end at `lasts`, in the smallest type."""
    sizes = np.empty_like(lasts)
    sizes[0] = lasts[0] + 1
    np.subtract(lasts[1:], lasts[:-1], out=sizes[1:])
    return sizes.astype(np.min_scalar_type(sizes.max()))


def _offsets(sizes: Sequence[np.ndarray]) -> np.ndarray:
    """Where each of some consecutive runs starts, and where the last one stops."""
    offsets = np.concatenate([[0], *sizes], dtype=np.int64)
    return np.cumsum(offsets, out=offsets)


def _cells(row: np.ndarray) -> list[str]:
    return row[:-1].tobytes().decode().split("\0")


def _coded(
    content: np.ndarray, starts: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, pa.Array]:
    """Codes and their cells. Short cells are compared as integers, and long ones not yet."""
    if (longest := int(sizes.max()) - 1) <= _WORD:
        if longest <= 1:  # as for indicators, and four times as fast
            keys = content.take(starts) * (sizes > 1)
        else:
            words = np.ndarray(len(content) - _WORD + 1, "<u8", content, strides=(1,))
            keys = words[starts] & _MASKS.take(sizes)
        codes, keys = _factorized(keys)
        return codes, pa.array(keys.view(f"S{keys.itemsize}").tolist(), pa.large_binary())
    offsets = np.column_stack([starts, starts + (np.maximum(sizes, 1) - 1)])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    cells_and_gaps = pa.Array.from_buffers(pa.large_binary(), offsets.size - 1, buffers)
    codes = np.arange(len(starts), dtype=np.min_scalar_type(len(starts)))
    return codes, cells_and_gaps.take(np.arange(0, offsets.size, 2))


def _factorized(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Small codes, and the distinct keys. Long runs, as within a subject, are looked up once."""
    last_of_run = np.append(keys[1:] != keys[:-1], True)
    if np.count_nonzero(last_of_run) < len(keys) / 8:
        lasts = np.flatnonzero(last_of_run)
        codes, found = _factorized(keys[lasts])
        return codes.repeat(np.diff(lasts, prepend=-1)), found
    codes, found = pd.factorize(keys, size_hint=64)
    return codes.astype(np.min_scalar_type(len(found))), found


def _joined(pieces: list[tuple[np.ndarray, pa.Array]]) -> CodedCells:
    """One column from its blocks, each of which has its own codes."""
    none = pa.array([], pa.large_binary())
    cells = pa.concat_arrays([none, *(cells for _, cells in pieces)]).view(pa.large_string())
    kind = np.min_scalar_type(len(cells))
    codes, start = [np.zeros(0, kind)], 0
    for own, texts in pieces:
        codes.append(np.add(own, start, dtype=kind, casting="unsafe"))
        start += len(texts)
    column = CodedCells(np.concatenate(codes), cells, repeats=True)
    sample = cells[:_SAMPLE]
    return column if len(sample.unique()) > len(sample) / 2 else column.merged()
