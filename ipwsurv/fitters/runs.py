"""Runs of consecutive rows, such as those of one episode."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LONG_RUN = 8
"""The mean number of rows from which it pays to hold a value once for each run."""


@dataclass(frozen=True)
class Runs:
    """`first` holds the position of each run's first row, among `length` rows. No run is empty."""

    first: Array
    length: int

    @classmethod
    def of(cls, codes: Array) -> "Runs":
        """The runs of equal codes."""
        return cls(np.flatnonzero(np.append(len(codes) > 0, codes[1:] != codes[:-1])), len(codes))

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each run."""
        return np.append(self.first[1:], self.length) - self.first

    @property
    def are_long(self) -> bool:
        """Whether it pays to hold a value once for each run."""
        return self.length >= LONG_RUN * len(self.first)

    def spread(self, by_run: Array) -> Array:
        """Each run's value, repeated on its rows. Both go along the last axis."""
        return np.repeat(by_run, self.sizes, axis=-1)

    def sums(self, by_row: Array) -> Array:
        """The sum over each run, along the last axis."""
        *lines, length = by_row.shape
        # Only along one flat array does NumPy let other threads run meanwhile.
        first = length * np.arange(prod(lines))[:, None] + self.first
        return np.add.reduceat(by_row.ravel(), first.ravel()).reshape(*lines, len(self.first))

    def take(self, rows: Array | slice) -> tuple["Runs", Array | slice]:
        """The runs among the rows at these positions, and which of the present runs they are."""
        if isinstance(rows, slice) and (span := range(self.length)[rows]) and span.step == 1:
            low, high = self.first.searchsorted([span.start + 1, span.stop])
            which = slice(low - 1, high)
            return Runs(np.maximum(self.first[which] - span.start, 0), len(span)), which
        run = self.spread(np.arange(len(self.first), dtype=np.int32))[rows]
        runs = Runs.of(run)
        return runs, run[runs.first]
