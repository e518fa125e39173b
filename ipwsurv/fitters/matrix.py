"""A design matrix kept as its columns, and the rows that a fitter sums over."""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import starmap
from typing import Any, Self, TypeVar

import numpy as np

from ipwsurv.fitters.block import Block, BlockColumns, MixedColumns
from ipwsurv.fitters.runs import Array, Runs
from ipwsurv.fitters.sized import Sized
from ipwsurv.fitters.threads import map_blocks, map_columns

T = TypeVar("T")

BLOCK_CELLS = 2**19
"""Cells in one block of rows: 4 MB, which stays in the processor's cache."""

SHARES = 12
"""The most parts into which a pass is cut. Two, three or four threads share them evenly."""


@dataclass(frozen=True)
class Matrix:
    """Columns in their own types (often the user's arrays, uncopied), widened block by block.

    Attributes:
        stored: The columns. One that is shorter than `length` has a value for each of the `runs`.
        centre: What a block subtracts from each column.
        rotation: What a block is then multiplied by.
        offset: The part of the linear predictor that has no coefficient.
        runs: The rows of each episode, within which a baseline covariate is constant.
    """

    stored: tuple[Array, ...]
    length: int
    centre: Array | None = None
    rotation: Array | None = None
    offset: Array | None = None
    runs: Runs | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.stored)

    @cached_property
    def columns(self) -> tuple[Array, ...]:
        """The columns with a value for each row, before any centring or rotation."""
        return tuple(map(self._by_row, self.stored))

    @property
    def shares(self) -> int:
        """Into how many parts a pass is cut. Each has enough rows to be worth its own X'X."""
        pairs = self.length // max(4 * self._block_length, 32 * self.width)
        return min(2 * pairs, SHARES) or 1

    def blocks(self) -> Iterator[tuple[slice, BlockColumns]]:
        """Consecutive blocks. Each is scratch space, valid until the next one is taken."""
        return self._blocks(slice(0, self.length))

    def total(self, function: Callable[[slice, BlockColumns], T], zero: T) -> T:
        """The sum over blocks of `function(rows, block)`, on several cores and in a fixed order."""

        def add(blocks: Iterator[tuple[slice, BlockColumns]]) -> Any:
            return reduce(operator.add, starmap(function, blocks), zero)

        return reduce(operator.add, self._shared(add))

    def by_row(self, function: Callable[[slice, BlockColumns], Array]) -> Array:
        """One number for each row, from `function(rows, block)`, on several cores."""
        values = np.empty(self.length)

        def fill(blocks: Iterator[tuple[slice, BlockColumns]]) -> None:
            for rows, x in blocks:
                values[rows] = function(rows, x)

        self._shared(fill)
        return values

    def widened(self) -> BlockColumns:
        """All rows as one block."""
        return self._block(slice(0, self.length), np.empty(len(self._varying) * self.length))

    def dense(self) -> Array:
        """All rows in double precision, with a row of the array for each column."""
        return self.widened().dense()

    def each(self) -> Iterator[Array]:
        """The columns one by one, as scratch space."""
        if self.rotation is not None:
            yield from self.dense()
            return
        for j, column in enumerate(self.stored):
            centre = 0.0 if self.centre is None else self.centre[j]
            yield self._by_row(np.subtract(column, centre, dtype=float))

    def dot(self, coef: Array) -> Array:
        """The linear predictor, with the offset."""
        predictor = self.by_row(lambda _, x: x.dot(coef))
        return predictor if self.offset is None else predictor + self.offset

    def select(self, columns: Iterable[int]) -> Self:
        """The columns at these positions, without any centring or rotation."""
        stored = tuple(self.stored[j] for j in columns)
        return replace(self, stored=stored, centre=None, rotation=None)

    def take(self, rows: Array | slice) -> Self:
        """The rows at these positions."""
        length = len(range(self.length)[rows]) if isinstance(rows, slice) else len(rows)
        offset = None if self.offset is None else self.offset[rows]
        runs, which = (None, rows) if self.runs is None else self.runs.take(rows)

        def taken(column: Array) -> Array:
            return column[rows if len(column) == self.length else which]

        spanned = 0 if isinstance(rows, slice) else min(self.length, 8 * length)
        stored = tuple(map_columns(taken, self.stored, spanned))
        return replace(self, stored=stored, length=length, offset=offset, runs=runs).simplified()

    def simplified(self) -> Self:
        """The matrix without its runs, if they are too short or their columns too few to pay."""
        if self.runs is None or (self.runs.are_long and 3 * len(self._fixed) >= len(self._varying)):
            return self
        return replace(self, stored=self.columns, runs=None)

    @cached_property
    def _varying(self) -> list[int]:
        return [j for j, column in enumerate(self.stored) if len(column) == self.length]

    @cached_property
    def _fixed(self) -> list[int]:
        return [j for j, column in enumerate(self.stored) if len(column) < self.length]

    @cached_property
    def _fixed_values(self) -> Array:
        assert self.runs is not None
        lines = np.empty((len(self._fixed), len(self.runs.first)))
        return self._fill(lines, self._fixed, slice(None))

    @property
    def _block_length(self) -> int:
        """The rows of a block. Room is left for a fitter that spreads the fixed columns."""
        lines = max(len(self._varying), self.width // 2) if self.rotation is None else self.width
        return max(BLOCK_CELLS // max(lines, 8), 512)

    def _by_row(self, column: Array) -> Array:
        return (
            column if self.runs is None or len(column) == self.length else self.runs.spread(column)
        )

    def _shared(self, work: Callable[[Iterator[tuple[slice, BlockColumns]]], T]) -> list[T]:
        """What `work` makes of the blocks of each share of the rows."""
        length = self.length // self.shares + 1
        return map_blocks(lambda share: work(self._blocks(share)), self.length, length)

    def _blocks(self, share: slice) -> Iterator[tuple[slice, BlockColumns]]:
        size = self._block_length
        buffer = np.empty(len(self._varying) * min(size, share.stop - share.start))
        for begin in range(share.start, share.stop, size):
            rows = slice(begin, min(begin + size, share.stop))
            yield rows, self._block(rows, buffer)

    def _block(self, rows: slice, buffer: Array) -> BlockColumns:
        shape = len(self._varying), rows.stop - rows.start
        varying = buffer[: shape[0] * shape[1]].reshape(shape)
        block = BlockColumns(self._fill(varying, self._varying, rows))
        if self.runs is not None and self._fixed:
            runs, which = self.runs.take(rows)
            fixed = self._fixed_values[:, which]
            block = MixedColumns(block.varying, fixed, runs, self._varying, self._fixed)
        return block if self.rotation is None else BlockColumns(self.rotation.T @ block.dense())

    def _fill(self, lines: Array, columns: list[int], rows: slice) -> Array:
        if self.centre is not None:
            for line, j in zip(lines, columns, strict=True):
                np.subtract(self.stored[j][rows], self.centre[j], out=line, dtype=float)
        elif columns:
            np.concatenate([self.stored[j][rows] for j in columns], out=lines.reshape(-1))
        return lines


@dataclass(frozen=True)
class Rows(Sized):
    """Covariates, response and weight of the rows in one partition."""

    x: Matrix
    y: Array
    weight: Array

    def blocks(self) -> Iterator[tuple[slice, Block]]:
        """Consecutive blocks, each valid until the next one is taken."""
        for at, x in self.x.blocks():
            yield at, self.block(at, x)

    def block(self, at: slice, x: BlockColumns) -> Block:
        """The rows `at`, whose covariates are `x`."""
        offset = self.x.offset
        return Block(x, self.y[at], self.weight[at], None if offset is None else offset[at])

    def take(self, rows: Array | slice) -> Self:
        """The rows at these positions."""
        return replace(self, x=self.x.take(rows), y=self.y[rows], weight=self.weight[rows])

    def repeated(self, multiplicity: Array) -> Self:
        """These rows as if each stood `multiplicity` times, as in a bootstrap."""
        return replace(self, weight=self.weight * multiplicity)


def row_count(rows: Rows) -> int:
    """The number of rows."""
    return rows.x.length


def unit_weights(length: int) -> Array:
    """Weights of 1 that take no memory."""
    return np.broadcast_to(1.0, length)
