"""The cells of a table of PROC FREQ, with their counts and percentages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd

from ipwsurv.data.time import days, unit_of
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.columns import joint_ranks
from ipwsurv.statements.contingency import MAX_TABLE
from ipwsurv.statements.limits import check_within


@dataclass(frozen=True, eq=False)
class FreqMargin:
    """A variable's levels, and in `codes` each row's level.

    Attributes:
        texts: The levels as they are printed.
        values: The levels as they are stored.
        absent: Whether each level is missing.
    """

    name: str
    label: str
    codes: Array
    texts: Array
    values: Array
    absent: Array

    @property
    def scores(self) -> Array:
        """The score of each level: a number's value, a date's day, and the position of text."""
        levels = pd.Series(self.values).infer_objects()
        if unit_of(levels) != "number":
            return days(levels)
        if levels.dtype.kind in "biuf":
            return levels.to_numpy(float)
        return np.arange(len(levels), dtype=float)

    def in_order(self, order: str, weights: Array) -> "FreqMargin":
        """The levels in the order "freq" or "data", or else as they are. Missing ones are first."""
        key: Array = np.zeros(len(self.texts))
        if order == "freq":
            key = -np.bincount(self.codes, weights)
        elif order == "data":
            key = np.unique(self.codes, return_index=True)[1]
        places = np.lexsort((np.where(self.absent, 0, key), ~self.absent))
        texts, values, absent = self.texts[places], self.values[places], self.absent[places]
        codes = np.argsort(places)[self.codes]
        return replace(self, codes=codes, texts=texts, values=values, absent=absent)


class FreqTable:
    """A table's counts. Its last two margins are rows and columns, and any others are strata.

    Attributes:
        levels: For each margin, the level of each cell that occurs, in order.
        counted: For each margin, which levels are counted: all under `missing`.
        signed: Whether a weight is negative, which leaves no percentages or tests.
    """

    def __init__(self, margins: Sequence[FreqMargin], weights: Array, *, missing: bool) -> None:
        if np.abs(weights).max(initial=0) > 1e15:
            raise IpwsurvError("A weight is over 1e15, which cannot be counted. Correct it.")
        self.margins, self.signed = margins, bool((weights < 0).any())
        self.counted = [~margin.absent | missing for margin in margins]
        cells = joint_ranks([margin.codes for margin in margins], len(weights))
        firsts = np.unique(cells, return_index=True)[1]
        self.levels = [margin.codes[firsts] for margin in margins]
        self.counts = np.bincount(cells, weights).astype(float)

    @property
    def total(self) -> float:
        """The frequency that is counted."""
        return float(self.counts[self.known(self.levels)].sum())

    def known(self, levels: Sequence[Array]) -> Array:
        """Which of these cells are counted."""
        return np.all([kept[at] for kept, at in zip(self.counted, levels, strict=True)], axis=0)

    def cells(self, *, sparse: bool) -> tuple[list[Array], dict[str, Array]]:
        """Each cell's levels, and the numbers of OUT=. `sparse` adds the cells that never occur."""
        levels, counts = self.levels, self.counts
        if sparse and len(counts):
            shape = [len(margin.texts) for margin in self.margins]
            check_within(prod(shape), MAX_TABLE, "cells in a table")
            places = np.zeros(len(counts), dtype=int)
            for at, size in zip(levels, shape, strict=True):
                places = places * size + at
            counts = np.bincount(places, counts, prod(shape))
            steps = [prod(shape[j + 1 :]) for j in range(len(shape))]
            levels = [np.arange(len(counts)) // s % n for s, n in zip(steps, shape, strict=True)]
        known = self.known(levels)
        used = np.where(known, counts, 0)
        shared = np.where(known & (not self.signed), counts, np.nan)

        def totals(keys: list[Array]) -> Array:
            groups = joint_ranks(keys, len(counts))
            return np.bincount(groups, used)[groups]

        stratum, row = totals(levels[:-2]), totals(levels[:-1])
        column = totals([*levels[:-2], levels[-1]])
        with np.errstate(all="ignore"):
            return levels, {
                "COUNT": counts,
                "EXPECTED": np.where(np.isnan(shared), np.nan, row * column / stratum),
                "PERCENT": 100 * shared / used.sum(),
                "PCT_TABL": 100 * shared / stratum,
                "PCT_ROW": 100 * shared / row,
                "PCT_COL": 100 * shared / column,
                "CUM_FREQ": np.where(known, used.cumsum(), np.nan),
                "CUM_PCT": np.where(np.isnan(shared), np.nan, 100 * used.cumsum() / used.sum()),
            }

    def strata(self) -> Iterator[tuple[tuple[int, ...], Array]]:
        """Each counted stratum's levels, and its counts by row and column, missing ones too."""
        *outer, down, across = self.levels
        shape = len(self.margins[-2].texts), len(self.margins[-1].texts)
        groups = joint_ranks(outer, len(down))
        check_within((int(groups.max(initial=0)) + 1) * prod(shape), MAX_TABLE, "cells in a table")
        for cells in pd.Series(groups).groupby(groups).indices.values():
            stratum = tuple(int(at[cells[0]]) for at in outer)
            if all(kept[at] for kept, at in zip(self.counted, stratum, strict=False)):
                counts = np.zeros(shape)
                counts[down[cells], across[cells]] = self.counts[cells]
                yield stratum, counts

    def within(self, counts: Array) -> Array:
        """The counted rows and columns of a stratum."""
        return counts[np.ix_(*self.counted[-2:])]


def with_totals(counts: Array) -> dict[str, Array]:
    """What a two-way table can show, with a last row and column of totals."""
    counts = np.column_stack([counts, counts.sum(1)])
    counts = np.vstack([counts, counts.sum(0)])
    with np.errstate(all="ignore"):
        return {
            "Frequency": counts,
            "Expected": counts[:, -1:] * counts[-1] / counts[-1, -1],
            "Percent": 100 * counts / counts[-1, -1],
            "Row Pct": 100 * counts / counts[:, -1:],
            "Col Pct": 100 * counts / counts[-1],
        }
