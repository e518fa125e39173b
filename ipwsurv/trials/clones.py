"""The rows of a trial, as positions in the cohort's.

A *clone* is a person-trial under one strategy. Its rows are consecutive rows of the cohort, so
their number says all.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ipwsurv.data.episodes import Episodes, time_since
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import narrowed
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.sized import Sized


@dataclass(frozen=True, eq=False)
class PersonTrials(Sized):
    """Who may be followed, under any strategy.

    Attributes:
        starts: By person-trial, its first row in the cohort.
        reach: By person-trial, the rows that it has if it never deviates.
        lost: By row of the cohort, a loss that leaves no outcome.
    """

    starts: Array
    reach: Array
    lost: Array

    def followups(self, panel: Panel) -> set[float]:
        """Every time of follow-up that one of them can reach."""
        times = set[float]()
        for number in range(self.reach.max(initial=0)):
            starts = self.starts[self.reach > number]
            times.update(pd.unique(time_since(panel, starts, starts + number)))
        return times


@dataclass(frozen=True, eq=False)
class CloneRows(PersonTrials):
    """All that is kept of the clones, by arm and then by person-trial. It holds no cohort.

    Rows of deviation are left out, and so is a clone with no other row.

    Attributes:
        sizes: By arm and person-trial, the number of rows.
        link: Each row's position in the cohort.
        frame: The rows' own columns.
        logs: As `log_g`, or None if that is 0 throughout.
        free: For each treatment, the rows on which g is f and not the strategy's own, if any.
        conditions: By row of the cohort, the values of the strategies' expressions.
    """

    sizes: Array
    link: Array
    frame: pd.DataFrame
    logs: Array | None
    free: Mapping[str, Array | None]
    conditions: Mapping[str, Array]

    @property
    def log_g(self) -> Array:
        """By row, the log probability that the strategy gives to the treatment observed."""
        return np.broadcast_to(0.0, len(self.link)) if self.logs is None else self.logs

    @property
    def bound(self) -> dict[str, Array]:
        """For each treatment and by row, whether g is the strategy's own, and not f."""
        return {
            name: np.ones(len(self.link), dtype=bool) if free is None else ~free
            for name, free in self.free.items()
        }

    @property
    def arm(self) -> Array:
        """Each row's arm, from 0."""
        return np.repeat(np.arange(len(self.sizes), dtype=np.int16), self.sizes.sum(axis=1))

    @property
    def deviates(self) -> Array:
        """By arm and person-trial, whether it was censored for deviating."""
        return self.sizes < self.reach

    def bounds(self) -> Panel:
        """The clones' rows, without any column."""
        first = first_rows(self.sizes[self.sizes > 0])
        return Panel(pd.DataFrame(), None, None, None, first, pd.Index([]), len(self.link))


@dataclass(frozen=True, eq=False)
class Clones(CloneRows):
    """An expansion beside its `source`, the cohort."""

    source: Panel

    @classmethod
    def of(cls, source: Panel, expansion: CloneRows) -> "Clones":
        """The clones of an expansion of `source`. No array is copied."""
        return cls(**vars(expansion), source=source)

    @cached_property
    def panel(self) -> Episodes:
        """The rows, with all columns."""
        return _episodes(self.source, self.frame, self.link, self.bounds().first)

    @property
    def entries(self) -> Episodes:
        """The first row of each person-trial, whether or not it follows any strategy."""
        link, frame = runs_of_rows(self.source, self.starts, np.ones(len(self.starts), dtype=int))
        return _episodes(self.source, frame, link, np.arange(len(link)))


def as_positions(values: Array, panel: Panel) -> Array:
    """Positions in a panel, or numbers of its rows, in 32 bits if those are enough."""
    return values.astype(np.int32 if panel.length < 2**30 else np.intp, copy=False)


def first_rows(sizes: Array) -> Array:
    """Where each run of rows begins, if runs of these sizes follow one another."""
    return np.cumsum(sizes, dtype=np.intp).reshape(sizes.shape) - sizes


def runs_of_rows(source: Panel, starts: Array, sizes: Array) -> tuple[Array, pd.DataFrame]:
    """The positions of runs of rows, and their columns `trial` and `followup`."""
    starts, sizes = starts[sizes > 0].astype(np.intp), sizes[sizes > 0]
    opening = np.repeat(starts, sizes)
    link = np.repeat(starts - first_rows(sizes), sizes) + np.arange(len(opening))
    time = str(source.time)
    times, scale = source.times(time)
    elapsed = {"followup": time_since(source, opening, link)}
    if source.stop is not None:
        elapsed[f"{source.stop} - trial"] = time_since(source, opening, link, source.stop)
    if scale.unit == "number":
        columns = {"trial": np.repeat(narrowed(times[starts]), sizes)}
        columns |= {name: narrowed(values) for name, values in elapsed.items()}
    else:
        columns = {"trial": source.arrange(source.series(time).array)[opening]}
        columns |= {name: pd.to_timedelta(v, unit="D").to_numpy() for name, v in elapsed.items()}
    return as_positions(link, source), pd.DataFrame(columns, copy=False)


def _episodes(source: Panel, frame: pd.DataFrame, link: Array, first: Array) -> Episodes:
    start, stop = (source.times(str(name or source.time))[0] for name in (None, source.stop))
    name = None if source.stop is None else f"{source.stop} - trial"
    types = {"trial": start.dtype, "followup": start.dtype, name: np.result_type(start, stop)}
    labels = source.labels[source.subject[link[first]]]
    return Episodes(
        *(frame, source.id, "followup", None, first, labels, len(link)),
        carry=source.carry,
        words=frozenset(["arm"]),
        stop=name,
        time_columns=frozenset(["trial"]),
        source=source,
        partial=source.partial,
        # On a cluster this panel lasts for one step, so it can afford the faster index.
        link=link.astype(np.intp) if source.partial else link,
        wide={
            name: dtype
            for name, dtype in types.items()
            if name is not None and frame[name].dtype in (np.int8, np.int16)
        },
    )
