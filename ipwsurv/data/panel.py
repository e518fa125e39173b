"""The panel: a user's frame, seen in order of subject and time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ipwsurv.data.frames import AnySeries, aligned_with
from ipwsurv.data.time import TimeScale, in_64_bits, unit_of
from ipwsurv.data.values import (
    Values,
    as_numbers,
    codes_of,
    is_missing,
    level_order,
    narrowed,
    normalise,
)
from ipwsurv.errors import IpwsurvError, count, first_few, suggest
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.runs import Runs
from ipwsurv.fitters.sized import Sized

Column: TypeAlias = str | AnySeries
"""A column's name, a Series with the data's index, or a polars or Arrow column of its length."""

Indexable = TypeVar("Indexable", Array, pd.Categorical, pd.Index)


@dataclass(frozen=True)
class FlaggedRows:
    """Rows that a check found: how many, and the first of their ids. Partitions add up."""

    rows: int
    ids: tuple[object, ...]
    label: str

    def __bool__(self) -> bool:
        return self.rows > 0

    def __add__(self, other: "FlaggedRows") -> "FlaggedRows":
        ids = sorted(self.ids + other.ids, key=level_order)[:4]
        return FlaggedRows(self.rows + other.rows, tuple(ids), self.label)

    def describe(self, noun: str = "row") -> str:
        """`12 rows (id 104, 220, 871, ...)`."""
        # `save` takes the first round bracket for the end of the ids.
        ids = first_few(self.ids).replace("(", "[").replace(")", "]")
        return f"{count(self.rows, noun)} ({self.label} {ids})"

    def __str__(self) -> str:
        return self.describe()


@dataclass(frozen=True, eq=False)
class Panel(Sized):
    """Rows in order of episode and time. `restore` puts arrays back in the caller's order.

    An episode is one run of rows with its own history. In the user's frame it is a subject's
    follow-up, and so it is called a subject here; `data.persons` says whose each episode is.

    Attributes:
        order: Each row's position in the frame, or None if the frame is sorted already.
        first: The position of each subject's first row.
        labels: Each subject's id.
        carry: Whether covariates are carried forward.
        words: The columns that some partition of a cluster holds as a factor.
        stop: The column with the end of each row's period, if the user named one.
        time_columns: The columns, besides `time` and `stop`, that are read as times.
        added: Columns of our own, such as an argument that was given as a Series.
        subset: Whether terms are computed on the whole frame, as under R's `subset=`.
        partial: Whether this is one partition of a cluster, which lacks the other subjects.
    """

    frame: pd.DataFrame
    id: str | None
    time: str | None
    order: Array | None
    first: Array
    labels: pd.Index
    length: int
    carry: bool = False
    words: frozenset[str] = frozenset()
    stop: str | None = None
    time_columns: frozenset[str] = frozenset()
    added: Mapping[str, pd.Series] = field(default_factory=dict)
    subset: bool = False
    partial: bool = False

    @classmethod
    def of(
        cls, frame: pd.DataFrame, id: str | None, time: str | None, rows: Array | None = None
    ) -> "Panel":
        """Sort the frame, or its `rows`, by id and time. Without an id, each row is a subject."""
        return cls(frame, None, None, None, np.zeros(0), pd.Index([]), 0).keyed(id, time, rows)

    def keyed(self, id: str | None, time: str | None, rows: Array | None) -> "Panel":
        """The same columns on these `rows` of the frame, or on all, sorted by id and time."""
        labels = self.frame.index if rows is None else self.frame.index[rows]
        first, length = np.arange(len(labels) if id is None else 0), len(labels)
        panel = replace(
            self, id=id, time=time, order=rows, first=first, labels=labels, length=length
        )
        if id is None:
            if time is not None:
                raise IpwsurvError("time= needs id=, the column that identifies the subject.")
            return panel
        subject, labels = panel._codes(id)
        return replace(panel, labels=labels)._sorted(subject, time)

    def ordered_by(self, time: str) -> "Panel":
        """The panel sorted by the column `time`, which becomes its time."""
        return self._sorted(self.subject, time)

    def _sorted(self, subject: Array, time: str | None) -> "Panel":
        times = np.zeros(self.length, dtype=np.int8) if time is None else self.times(time)[0]
        same, rows = subject[1:] == subject[:-1], self.order
        if not ((subject[1:] > subject[:-1]) | (same & (times[1:] >= times[:-1]))).all():
            moves = np.lexsort((times, subject))
            subject, rows = subject[moves], moves if rows is None else rows[moves]
        return replace(self, time=time, order=rows, first=Runs.of(subject).first)

    def with_times(self, names: Iterable[str]) -> "Panel":
        """The same rows, with these columns read as times too."""
        panel = replace(self, time_columns=self.time_columns.union(names))
        panel._narrowed.update((k, v) for k, v in self._narrowed.items() if not panel.is_time(k))
        return panel

    def with_column(
        self, name: str, values: pd.Series | Array, *, labels: bool = False
    ) -> tuple["Panel", str]:
        """Add a copy of a Series, or of an array in the panel's order, under an unused name.

        As `labels`, the values stay exact: True does not become 1.
        """
        column = (
            self.aligned(values, name) if isinstance(values, pd.Series) else self.restore(values)
        )
        while name in self.names:
            name += "_"
        added = {**self.added, name: column.astype("category").copy() if labels else column.copy()}
        return replace(self, added=added, words=self.words | {name} if labels else self.words), name

    @property
    def names(self) -> list[str]:
        """The columns, and the named levels of the index."""
        names = *self.frame.columns, *self.frame.index.names, *self.added
        return [name for name in names if isinstance(name, str)]

    @cached_property
    def runs(self) -> Runs:
        """The rows of each subject."""
        return Runs(self.first, self.length)

    @property
    def sizes(self) -> Array:
        """The number of rows of each subject."""
        return self.runs.sizes

    @property
    def in_frame(self) -> Array:
        """Each row's position in the frame."""
        return np.arange(self.length) if self.order is None else self.order

    @property
    def last(self) -> Array:
        """The position of each subject's last row."""
        return self.first + self.sizes - 1

    @property
    def subject(self) -> Array:
        """Each row's subject, numbered from 0."""
        return self.spread(np.arange(len(self.first)))

    @property
    def position(self) -> Array:
        """Each row's place within its subject, from 0."""
        return np.arange(self.length) - self.spread(self.first)

    def spread(self, per_subject: Array) -> Array:
        """One value for each subject, repeated on its rows."""
        return self.runs.spread(per_subject)

    def flag(self, positions: Array) -> Array:
        """True on the rows at `positions`."""
        flags = np.zeros(self.length, dtype=bool)
        flags[positions] = True
        return flags

    def series(self, name: str) -> pd.Series | pd.Index:
        """A column or index level, as the caller holds it."""
        if not isinstance(name, str):
            raise IpwsurvError(f"Give the name of one column, not a {type(name).__name__}.")
        if name in self.frame.columns:
            column = self.frame[name]
            if isinstance(column, pd.DataFrame):
                raise IpwsurvError(f"The data have several columns named {name}. Rename them.")
            return column
        if name in self.added:
            return self.added[name]
        if name in self.frame.index.names:
            return self.frame.index.get_level_values(name)
        raise IpwsurvError(f"The data have no column {name}.{suggest(str(name), self.names)}")

    def arrange(self, values: Indexable) -> Indexable:
        """Values in the frame's order, put in the panel's."""
        return values if self.order is None else values[self.order]

    def column(self, name: str) -> Values:
        """A column as it was recorded; a time in 64 bits, unless it is stored as a factor."""
        values = normalise(self.series(name), words=name in self.words)
        timed = self.is_time(name) and not isinstance(values, pd.Categorical)
        return self.times(name)[0] if timed else self.arrange(values)

    def is_time(self, name: str) -> bool:
        """Whether a column is read as a time."""
        return name in (self.time, self.stop) or name in self.time_columns

    def times(self, name: str) -> tuple[Array, TimeScale]:
        """A column of times in 64 bits, and their scale."""
        if name not in self._times:
            column = self.series(name)
            values, tolerance = in_64_bits(as_numbers(self.arrange(normalise(column)), name))
            self._times[name] = values, TimeScale(unit_of(column), tolerance)
        return self._times[name]

    @cached_property
    def _times(self) -> dict[str, tuple[Array, TimeScale]]:
        return {}

    def covariate(self, name: str) -> Values:
        """A column, with the last value carried forward if the panel does so."""
        values = self.column(name)
        if not self.carry or not (missing := is_missing(values)).any():
            return values
        missing[self.first] = False
        return values[np.maximum.accumulate(np.where(missing, 0, np.arange(self.length)))]

    def compact(self, name: str) -> Values:
        """A covariate, narrowed if it can be. Those are kept: an analysis's models share them."""
        if (values := self._narrowed.get(name)) is None:
            values = self.covariate(name)
            if isinstance(values, np.ndarray) and (values := narrowed(values)).itemsize <= 2:
                self._narrowed[name] = values
        return values

    @cached_property
    def _narrowed(self) -> dict[str, Values]:
        return {}

    def numbers(self, name: str) -> Array:
        """A numeric column."""
        return self.times(name)[0] if self.is_time(name) else as_numbers(self.column(name), name)

    def per_row(self, value: Column, argument: str, *, labels: bool = False) -> Values:
        """An argument that is a column name or a Series; as `labels`, its values stay exact."""
        column = self.series(value) if isinstance(value, str) else self.aligned(value, argument)
        return self.arrange(pd.Categorical(column) if labels else normalise(column))

    def aligned(self, value: object, argument: str) -> pd.Series:
        """A Series that was given as an argument, in the order of the frame."""
        if callable(value) and (name := getattr(value, "__name__", None)) in self.names:
            raise IpwsurvError(f'Put the name of the column in quotes: {argument}="{name}".')
        return aligned_with(self.frame, value, argument)

    def restore(self, values: Array, name: str | None = None) -> pd.Series:
        """Values in the caller's order with the caller's index; NaN on rows outside the panel."""
        if self.order is not None:
            restored = np.full(len(self.frame), np.nan)
            restored[self.order] = values
            values = restored
        return pd.Series(values, index=self.frame.index, name=name, copy=True)

    def found(self, rows: Array) -> FlaggedRows:
        """The rows that are flagged, or at these positions, for a message."""
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        subjects = np.unique(np.searchsorted(self.first, positions, side="right") - 1)
        return FlaggedRows(
            len(positions), tuple(self.labels[subjects[:4]].tolist()), self.id or "index"
        )

    def running_sum(self, values: Array) -> Array:
        """The sum within subject up to and including each row; NaN from a missing value on."""
        if not self.length:
            return np.zeros(0)
        steps = values.astype(float)
        if not (finite := np.isfinite(steps)).all():
            unknown = self.running_sum(~finite) > 0
            return np.where(unknown, np.nan, self.running_sum(np.where(finite, steps, 0.0)))
        # Taking each subject's total off again keeps the sum small, and its rounding too.
        opening = steps[self.first]
        steps[self.first[1:]] -= np.add.reduceat(steps, self.first)[:-1]
        np.cumsum(steps, out=steps)
        steps -= self.spread(steps[self.first] - opening)
        return steps

    def onward_sum(self, values: Array) -> Array:
        """The sum within subject over each row and the later ones."""
        running = self.running_sum(values)
        return self.spread(running[self.last]) - running + values

    def ever(self, flags: Array) -> Array:
        """For each subject, whether any of its rows is flagged."""
        return np.logical_or.reduceat(flags, self.first) if self.length else flags

    def previous(self, values: Array, fill: float = 0) -> Array:
        """The value on the subject's previous row, and `fill` on the first."""
        shifted = np.roll(values, 1)
        shifted[self.first] = fill
        return shifted

    def varies(self, values: Values) -> Array:
        """Whether each row differs from its subject's first row."""
        codes = codes_of(values)
        baseline = self.spread(codes[self.first])
        return (codes != baseline) & ~(is_missing(codes) & is_missing(baseline))

    def is_constant(self, values: Values) -> bool:
        """Whether each subject has one value on all its rows. NaN is unlike any value."""
        codes = codes_of(values)
        if (codes[self.first] != codes[self.last]).any():
            return False
        steps = codes[1:] != codes[:-1]
        steps[self.first[1:] - 1] = False
        return not steps.any()

    def is_fixed(self, name: str, values: Values) -> bool:
        """`is_constant` for the `values` of a covariate. An analysis's models share the answer."""
        if name not in self._fixed:
            self._fixed[name] = self.is_constant(values)
        return self._fixed[name]

    @cached_property
    def _fixed(self) -> dict[str, bool]:
        return {}

    def carrying(self, carry: bool) -> "Panel":
        """The same panel, carrying covariates forward or not."""
        return self if carry == self.carry else replace(self, carry=carry)

    def _codes(self, id: str) -> tuple[Array, pd.Index]:
        """A number for each row that sorts as its id does, and the distinct ids in order."""
        column = self.series(id)
        ids = self.arrange(column.array)
        if isinstance(ids, pd.Categorical):
            ids = np.asarray(ids)
        if column.dtype.kind in "iuf" and isinstance(column.dtype, np.dtype):
            numbers = np.asarray(ids)
            if len(numbers) > 1 and (numbers[1:] >= numbers[:-1]).all():  # as in most files
                return numbers, pd.Index(numbers[Runs.of(numbers).first])
        codes, labels = pd.factorize(pd.Index(ids, copy=False), sort=True)
        if (codes < 0).any():
            raise IpwsurvError(f"{id} is missing on {self.labelled(codes < 0)}. Fill or drop them.")
        return codes, labels

    def labelled(self, rows: Array) -> FlaggedRows:
        """Like `found`, but naming rows by the frame's index."""
        labels = self.arrange(self.frame.index)[rows]
        return FlaggedRows(len(labels), tuple(labels[:4].tolist()), "index")
