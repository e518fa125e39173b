"""Finding the rows of one panel in another."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import is_missing
from ipwsurv.fitters.matrix import Array


def match_rows(panel: Panel, source: Panel, *, within: bool = False) -> Array:
    """For each row of `panel`, the position of its row in `source`, or -1.

    Rows match by id and time; by id alone if `source` has no time; and by index without an id.
    With `within`, a row matches the latest one that began at or before it.
    """
    if source.id is None:
        if panel.frame.index.equals(source.frame.index):
            places = np.full(len(source.frame), -1)
            places[source.arrange(np.arange(len(source.frame)))] = np.arange(source.length)
            return panel.arrange(places)
        if not source.labels.is_unique:
            return np.full(panel.length, -1)
        return source.labels.get_indexer(panel.arrange(panel.frame.index))
    subject = panel.spread(source.labels.get_indexer(panel.labels))
    if source.time is None or panel.time is None:
        return subject
    theirs, ours = source.numbers(source.time), panel.numbers(panel.time)
    rank, grid = pd.factorize(np.concatenate([theirs, ours]), sort=True)
    keys = source.subject * len(grid) + rank[: len(theirs)]
    wanted = subject * len(grid) + rank[len(theirs) :]
    places = np.searchsorted(keys, wanted, side="right") - 1
    if not len(keys):
        return places
    same = keys[places] // len(grid) == subject if within else keys[places] == wanted
    return np.where(same & (subject >= 0), places, -1)


def agreeing(panel: Panel, source: Panel, link: Array | slice, columns: Iterable[str]) -> Array:
    """Whether each row has the same values as its match, in those columns that both have."""
    same = np.ones(panel.length, dtype=bool)
    for name in set(columns) & set(panel.names) & set(source.names):
        ours, theirs = panel.column(name), source.column(name)[link]
        same &= (np.asarray(ours) == np.asarray(theirs)) | is_missing(ours) | is_missing(theirs)
    return same
