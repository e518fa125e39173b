"""What became of the person-trials: the counts by arm that a report needs."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import as_binary, is_missing
from ipwsurv.errors import IpwsurvError
from ipwsurv.trials.clones import Clones
from ipwsurv.trials.emulation import Emulation

Events = str | Sequence[str] | None


def count_by_arm(emulation: Emulation, event: Events) -> tuple[pd.DataFrame, list[str]]:
    """The counts, and the columns of their events: those named, or all that look like events."""
    likely = _likely_events(emulation)
    events = likely if event is None else [event] if isinstance(event, str) else list(event)
    others = [name for name in likely if name not in events]
    counts = emulation.clones.total(_counts, emulation, events, others)
    return counts.loc[:, counts.any() | ~counts.columns.str.startswith(("other", "ended"))], events


def _likely_events(emulation: Emulation) -> list[str]:
    """The 0/1 columns that are 1 on persons' last rows only."""
    cohort, extent = emulation.cohort_rows.cohort, emulation.extent
    specs = [process.spec for process in emulation.product.processes]
    taken = {c for spec in specs for c in spec.denominator.response.columns}
    taken |= {*emulation.treatments, str(cohort.id), str(cohort.time)}
    names = [name for name in dict.fromkeys(cohort.names) if name not in taken]
    tallies, pairs = zip(*cohort.panels.collect(_endings, names), strict=True)
    found = []
    for name in (name for name in names if all(name in tally for tally in tallies)):
        ones, later = np.sum([tally[name] for tally in tallies], axis=0)
        # A baseline column that only people with one row have, or a mark of last rows, is no event.
        if (later or extent.cohort_rows == extent.persons) and ones < extent.persons:
            found.append(name)
    # A column that marks just the rows without an outcome is the loss, and no event.
    return [name for name in found if not any((name, y) in set.intersection(*pairs) for y in found)]


def _endings(
    panel: Panel, names: list[str]
) -> tuple[dict[str, tuple[int, int]], set[tuple[str, str]]]:
    """For the 0/1 columns that are 1 on last rows only, the 1s and those after a first row.

    Also the pairs of them in which one is 1 just where the other is missing.
    """
    ones, unseen, last, first = {}, {}, panel.flag(panel.last), panel.flag(panel.first)
    for name in names:
        try:
            values = as_binary(panel.column(name), name)
        except (IpwsurvError, TypeError):  # such as text, or a column of lists
            continue
        if last[rows := np.flatnonzero(values == 1)].all():
            ones[name], unseen[name] = rows, np.flatnonzero(is_missing(values))
    pairs = {(a, b) for a, b in product(ones, unseen) if np.array_equal(ones[a], unseen[b])}
    return {name: (len(rows), int((~first[rows]).sum())) for name, rows in ones.items()}, pairs


def _counts(
    expansion: Clones, emulation: Emulation, named: list[str], unnamed: list[str]
) -> pd.DataFrame:
    """Each clone ends in one way: an event, a deviation, a loss, or the end of its rows."""
    origin, extent = expansion.source, emulation.extent
    events, others = ({c: as_binary(origin.column(c), c) for c in own} for own in (named, unnamed))
    unseen = expansion.lost.copy()
    for values in events.values():
        unseen |= is_missing(values)
    leaves, times = emulation.leaving(), origin.numbers(str(origin.time))
    person, horizon, rows = origin.subject[expansion.starts], emulation.protocol.horizon, {}
    for name, sizes, deviates in zip(
        emulation.protocol.strategies, expansion.sizes, expansion.deviates, strict=True
    ):
        entered, last = sizes > 0, expansion.starts + sizes - 1
        ends = {f"events ({c})": (y[last] == 1) & ~unseen[last] for c, y in events.items()}
        if len(events) == 1:
            ends = {"events": ends.popitem()[1]}
        ends |= {f"other events ({c})": (y[last] == 1) & ~unseen[last] for c, y in others.items()}
        ends["deviations"] = deviates
        ends["losses"] = unseen[last] | (leaves[last] & (sizes != horizon))
        ends["ended early"] = (sizes < extent.reach) & (times[last] < extent.last_time)
        ends["completed"] = entered
        rows[name] = {
            "persons": np.count_nonzero(np.bincount(person[entered])),
            "person-trials": entered.sum(),
            "rows": sizes.sum(),
        }
        remaining = entered
        for end, flags in ends.items():
            rows[name][end], remaining = (remaining & flags).sum(), remaining & ~flags
        rows[name]["not entered"] = (~entered).sum()
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("arm")
