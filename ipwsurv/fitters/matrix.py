"""A design matrix kept as its columns, and the rows that a fitter sums over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

BLOCK_CELLS = 2**18
"""Cells in one block of rows: 2 MB, which stays in the processor's cache."""


@dataclass(frozen=True)
class Matrix:
    """Columns in their own types (often the user's arrays, uncopied), widened block by block.

    A block holds one row for each column, after subtracting `centre` and applying `rotation`.
    """

    columns: tuple[Array, ...]
    length: int
    centre: Array | None = None
    rotation: Array | None = None

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Consecutive blocks. Each is scratch space, valid until the next one is taken."""
        size = max(BLOCK_CELLS // max(len(self.columns), 16), 512)
        buffer = np.empty(len(self.columns) * min(size, self.length))
        for begin in range(0, self.length, size):
            rows = slice(begin, min(begin + size, self.length))
            shape = (len(self.columns), rows.stop - begin)
            yield rows, self._fill(buffer[: shape[0] * shape[1]].reshape(shape), rows)

    def dense(self) -> Array:
        """All rows as one block."""
        return self._fill(np.empty((len(self.columns), self.length)), slice(None))

    def each(self) -> Iterator[Array]:
        """The columns one by one, as scratch space."""
        if self.rotation is not None:
            yield from self.dense()
            return
        for j, column in enumerate(self.columns):
            yield np.subtract(column, 0.0 if self.centre is None else self.centre[j], dtype=float)

    def dot(self, coef: Array) -> Array:
        """The linear predictor."""
        predictor = np.empty(self.length)
        for rows, x in self.blocks():
            predictor[rows] = coef @ x
        return predictor

    def take(self, rows: Array | slice) -> Self:
        """The rows at these positions."""
        length = len(range(self.length)[rows]) if isinstance(rows, slice) else len(rows)
        return replace(self, columns=tuple(c[rows] for c in self.columns), length=length)

    def _fill(self, block: Array, rows: slice) -> Array:
        for j, column in enumerate(self.columns):
            if self.centre is None:
                block[j] = column[rows]
            else:
                np.subtract(column[rows], self.centre[j], out=block[j], dtype=float)
        return block if self.rotation is None else self.rotation.T @ block


@dataclass(frozen=True)
class Rows:
    """Covariates, response and weight of the rows in one partition."""

    x: Matrix
    y: Array
    weight: Array

    def take(self, rows: Array) -> Self:
        """The rows at these positions."""
        return replace(self, x=self.x.take(rows), y=self.y[rows], weight=self.weight[rows])

    def repeated(self, multiplicity: Array) -> Self:
        """These rows as if each stood `multiplicity` times, as in a bootstrap."""
        return replace(self, weight=self.weight * multiplicity)


def unit_weights(length: int) -> Array:
    """Weights of 1 that take no memory."""
    return np.broadcast_to(1.0, length)
