"""Which column looks like the id of persons, in data that came without one.

A person's rows may then lie in several partitions. So these send tallies by the hashes of a
column's values, and are judged together by the rules of `column_like_id`.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ipwsurv.data.intervals import Intervals
from ipwsurv.data.panel import Panel
from ipwsurv.data.persons import column_like_id
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts

SAMPLED = 500
"""How many values, or rows, a partition sends: those with the least hashes, so all draw alike."""


def likely_id(
    panels: Parts[Panel],
    names: Iterable[str],
    events: Parts[Array],
    intervals: Parts[Intervals] | None = None,
) -> str | None:
    """The first of these columns whose repeated values look like the rows of one person."""
    if not panels.distributed:
        return panels.collect(column_like_id, names, events, intervals)[0]
    if intervals is None:
        return next((name for name in names if _one_event_each(panels, name, events)), None)
    return next((name for name in names if _consecutive(panels, name, intervals)), None)


def stops_together(panels: Parts[Panel], name: str, intervals: Parts[Intervals]) -> bool:
    """Whether two rows have the same value of a column, and stop at the same time."""

    def within(panel: Panel, own: Intervals) -> bool:
        return bool(pd.DataFrame({"id": panel.column(name), "stop": own.stop}).duplicated().any())

    if any(panels.collect(within, intervals)):
        return True
    return panels.distributed and _sample(panels, name, intervals).duplicated(["id", "stop"]).any()


def _one_event_each(panels: Parts[Panel], name: str, events: Parts[Array]) -> bool:
    """Whether no value has two events, although by chance several would."""
    with_event = panels.collect(_with_event, name, events)
    if pd.Index(np.concatenate(with_event)).has_duplicates:
        return False
    tables = panels.collect(lambda p: _hashes(p, name).value_counts().sort_index().head(SAMPLED))
    sizes = pd.concat(tables).groupby(level=0).sum().head(SAMPLED)
    share = sizes.index[-1] / 2.0**64 if len(sizes) == SAMPLED else 1.0
    risk = events.total(np.count_nonzero) / events.total(len)
    return bool(np.minimum(sizes * (sizes - 1) / 2 * risk**2, 1).sum() / share > 5)


def _with_event(panel: Panel, name: str, events: Array) -> Array:
    """The hashes on the rows with an event; or, if some are equal, two that show it."""
    hashes = _hashes(panel, name, events)
    repeats = hashes[hashes.duplicated()].to_numpy()
    return repeats[[0, 0]] if len(repeats) else hashes.to_numpy()


def _consecutive(panels: Parts[Panel], name: str, intervals: Parts[Intervals]) -> bool:
    """Whether the rows with one value follow one another in time."""
    rows, scales = _sample(panels, name, intervals), intervals.collect(lambda own: own.scale)
    none, scale = np.zeros(len(rows)), max(scales, key=lambda each: each.tolerance)
    spans = Intervals(rows["start"].to_numpy(), rows["stop"].to_numpy(), none, scale)
    return column_like_id(Panel.of(rows, None, None), ["id"], none, spans) is not None


def _sample(panels: Parts[Panel], name: str, intervals: Parts[Intervals]) -> pd.DataFrame:
    """The `id`, `start` and `stop` of the first rows, in order of hash and time."""

    def first_rows(panel: Panel, own: Intervals) -> pd.DataFrame:
        rows = _hashes(panel, name).to_frame("id")
        rows = rows.assign(start=own.start[rows.index], stop=own.stop[rows.index])
        return rows.sort_values([*rows]).head(SAMPLED).reset_index(drop=True)

    rows = pd.concat(panels.collect(first_rows, intervals))
    return rows.sort_values([*rows]).head(SAMPLED).reset_index(drop=True)


def _hashes(panel: Panel, name: str, rows: Array | slice = slice(None)) -> pd.Series:
    """Those of the values that are not missing, indexed by their position among `rows`."""
    try:
        values = pd.Series(panel.arrange(pd.Index(panel.series(name)))[rows])
        return pd.util.hash_pandas_object(values.dropna(), index=False)
    except (TypeError, NotImplementedError):  # such as a column of lists
        return pd.Series([], dtype=np.uint64)
