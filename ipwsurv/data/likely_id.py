"""Which column looks like the id of persons, in data that came without one.

A person's (start, stop] rows follow one another. Without such times, a person has at most one
event, where groups of unrelated rows would often have two. On a cluster a person's rows may lie
in several partitions, so the same rules are applied to tallies by the hashes of a column's values.
"""

import operator
from collections.abc import Iterable
from functools import reduce

import numpy as np
import pandas as pd

from ipwsurv.data.intervals import Intervals
from ipwsurv.data.panel import Panel
from ipwsurv.data.time import TimeScale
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


def column_like_id(
    panel: Panel, names: Iterable[str], event: Array, intervals: Intervals | None
) -> str | None:
    """`likely_id` for data in memory."""
    order = slice(None) if intervals is None else np.argsort(intervals.start, kind="stable")
    for name in dict.fromkeys(names):
        try:
            codes = pd.factorize(panel.arrange(pd.Index(panel.series(name))))[0][order]
        except (TypeError, NotImplementedError):  # such as a column of lists
            continue
        if intervals is None:
            sizes, events = (np.bincount(codes + 1, w, 2)[1:] for w in (None, event))
            if events.max() <= 1 and _two_events_expected(sizes, event.mean()):
                return name
        elif _follow_on(codes, intervals.start[order], intervals.stop[order], intervals.scale):
            return name
    return None


def stops_together(panels: Parts[Panel], name: str, intervals: Parts[Intervals]) -> bool:
    """Whether two rows have the same value of a column, and stop at the same time."""

    def within(panel: Panel, own: Intervals) -> bool:
        return bool(pd.DataFrame({"id": panel.column(name), "stop": own.stop}).duplicated().any())

    if any(panels.collect(within, intervals)):
        return True
    return panels.distributed and _sample(panels, name, intervals).duplicated(["id", "stop"]).any()


def _two_events_expected(sizes: Array, risk: float, share: float = 1.0) -> bool:
    """Whether by chance over five groups would have two events. `sizes` are of a `share` of all."""
    return bool(np.minimum(sizes * (sizes - 1) / 2 * risk**2, 1).sum() / share > 5)


def _follow_on(codes: Array, start: Array, stop: Array, scale: TimeScale) -> bool:
    """Whether nearly every row starts where the last one with its code stopped. -1 is no code."""
    before = pd.Series(stop).groupby(codes).shift().to_numpy()
    gaps = np.abs(start - before)[(codes >= 0) & ~np.isnan(before)]
    return bool(len(gaps) >= 5 and np.mean(gaps <= scale.slack(stop)) > 0.9)


def _one_event_each(panels: Parts[Panel], name: str, events: Parts[Array]) -> bool:
    """Whether no value has two events, although by chance several would."""
    with_event = panels.collect(_with_event, name, events)
    if pd.Index(np.concatenate(with_event)).has_duplicates:
        return False
    tables = panels.collect(lambda p: _hashes(p, name).value_counts().sort_index().head(SAMPLED))
    sizes = pd.concat(tables).groupby(level=0).sum().head(SAMPLED)
    share = sizes.index[-1] / 2.0**64 if len(sizes) == SAMPLED else 1.0
    risk = events.total(np.count_nonzero) / events.total(len)
    return _two_events_expected(sizes.to_numpy(), risk, share)


def _with_event(panel: Panel, name: str, events: Array) -> Array:
    """The hashes on the rows with an event; or, if some are equal, two that show it."""
    hashes = _hashes(panel, name, events)
    repeats = hashes[hashes.duplicated()].to_numpy()
    return repeats[[0, 0]] if len(repeats) else hashes.to_numpy()


def _consecutive(panels: Parts[Panel], name: str, intervals: Parts[Intervals]) -> bool:
    """Whether the rows with one value follow one another in time."""
    rows = _sample(panels, name, intervals)
    scale = reduce(operator.or_, intervals.collect(lambda own: own.scale))
    codes = pd.factorize(rows["id"])[0]
    return _follow_on(codes, rows["start"].to_numpy(), rows["stop"].to_numpy(), scale)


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
        values = pd.Series(panel.arrange(pd.Index(panel.series(name)))[rows]).dropna()
        return pd.Series(pd.util.hash_array(_comparable(values.to_numpy())), values.index)
    except (TypeError, NotImplementedError):  # such as a column of lists
        return pd.Series([], dtype=np.uint64)


def _comparable(values: Array) -> Array:
    """Numbers as 64 bits that do not depend on their type, which may differ between files."""
    if values.dtype.kind not in "biuf":
        return values
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return np.where(whole == values, whole, values.astype(float).view(np.int64))
