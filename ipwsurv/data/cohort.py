"""Whatever a user passes as `data`, opened as checked panels."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast

import pandas as pd

from ipwsurv.data.checks import check_times
from ipwsurv.data.codebook import Codebook
from ipwsurv.data.common_grid import skipped_periods
from ipwsurv.data.frames import Frame, is_dask
from ipwsurv.data.panel import Column, Panel
from ipwsurv.data.sampling import CaseCohort, SamplingDesign
from ipwsurv.data.snapshot import snapshot
from ipwsurv.data.time_grid import check_ends
from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts

if TYPE_CHECKING:
    from ipwsurv.data.distributed import DaskFrame

Data: TypeAlias = "Frame | CaseCohort | DaskFrame"

TimeColumns: TypeAlias = str | tuple[str, str]
"""The column with the start of each row's period, or the columns with its start and its end."""

Pandas = TypeVar("Pandas", pd.Series, pd.DataFrame)


@dataclass(frozen=True, eq=False)
class Cohort:
    """One panel for each partition, the names that they share, and the sampling design.

    Cohorts share the token `rows` if they have the same rows in the same order. A product of
    weights comes from two frames, and `contested` has the columns in which those differ.
    """

    panels: Parts[Panel]
    names: list[str]
    id: str | None
    time: str | None
    sample: SamplingDesign | None = None
    stop: str | None = None
    time_columns: frozenset[str] = frozenset()
    codebook: Codebook = field(default_factory=Codebook)
    rows: object = field(default_factory=object)
    contested: frozenset[str] = frozenset()

    @classmethod
    def of(cls, panel: Panel, codebook: Codebook | None = None) -> "Cohort":
        """A cohort in memory."""
        cohort = cls(Parts([panel]), panel.names, panel.id, panel.time, stop=panel.stop)
        return replace(cohort, time_columns=panel.time_columns, codebook=codebook or Codebook())

    @property
    def times(self) -> set[str]:
        """All the columns that are read as times."""
        return {name for name in (self.time, self.stop, *self.time_columns) if name is not None}

    def carrying(self, carry: bool) -> "Cohort":
        """The same cohort, with covariates carried forward if `carry`."""
        return replace(self, panels=self.panels.map(Panel.carrying, True)) if carry else self

    def ordered_by(self, time: str) -> "Cohort":
        """The cohort sorted by the column `time`, which becomes its time."""
        return replace(self, panels=self.panels.map(_ordered_by, time), time=time, rows=object())

    def with_times(self, names: Iterable[str]) -> "Cohort":
        """The same cohort, with these columns read as times too."""
        if not (new := frozenset(names) - self.times):
            return self
        panels = self.panels.derive(Panel.with_times, new)
        return replace(self, panels=panels, time_columns=self.time_columns | new)

    def with_column(
        self, name: str, values: pd.Series | Array, *, labels: bool = False
    ) -> tuple["Cohort", str]:
        """The cohort with one more column, as in `Panel.with_column`, and the name that it got."""
        panel, name = self.panels.only().with_column(name, values, labels=labels)
        return replace(self, panels=Parts([panel]), names=panel.names), name

    def with_argument(
        self, argument: str, given: Column | None, *, labels: bool = False
    ) -> tuple["Cohort", str | None]:
        """Make an argument that is a Series a column, so that other code knows only names."""
        if given is None or isinstance(given, str):
            return self, given
        self.check_arguments(**{argument: given})
        series = self.panels.only().aligned(given, argument)
        return self.with_column(f"the {argument}= Series", series, labels=labels)

    def check_arguments(self, **arguments: object) -> None:
        """On a cluster, row-wise arguments must be columns, which are shuffled with their rows."""
        for argument, value in arguments.items():
            if self.panels.distributed and not isinstance(value, str | None):
                raise IpwsurvError(
                    f"A Series as {argument}= is not supported on a Dask DataFrame. Assign it to "
                    "a column, and pass the column's name."
                )

    def series(self, values: Parts[Array], name: str) -> pd.Series:
        """Values by row, as a Series in the caller's order (a Dask Series on a cluster)."""
        return self.gather(self.panels.map(Panel.restore, values, name))

    def gather(self, pieces: Parts[Pandas]) -> Pandas:
        """A Series or DataFrame from one for each partition."""
        if not pieces.distributed:
            return pieces.only()
        from ipwsurv.data.distributed import as_dask

        return as_dask(pieces)


def open_cohort(
    data: Data,
    id: str | None,
    time: TimeColumns | None,
    *,
    together: str | None = None,
    periods: bool = True,
) -> Cohort:
    """Sort and check the data; `periods` says that each row should be one period.

    Without an id, a cluster keeps each level of the column `together` in one partition.
    """
    start, stop = time if isinstance(time, tuple | list) and len(time) == 2 else (time, None)
    for argument, name in (("id", id), ("time", start), ("time", stop)):
        if not isinstance(name, str | None):
            raise IpwsurvError(f"{argument}= takes the name of a column of the data, in quotes.")
    assert isinstance(start, str | None)
    sample, labels = None, Codebook.of(data)
    if isinstance(data, CaseCohort):
        if id not in (None, data.id):
            raise IpwsurvError(f"The design has id={data.id!r}, not {id!r}. Use the same column.")
        id, sample, labels = data.id, data._sample, data._codebook
        panels = Parts([Panel.of(data._frame, id, start, data._rows)])
    elif is_dask(data):
        from ipwsurv.data.distributed import shuffled_panels

        panels = shuffled_panels(cast("DaskFrame", data), id, start, together)
    else:
        panels = Parts([Panel.of(snapshot(data), id, start)])
    if stop is not None:
        panels = panels.map(_with_stop, stop)
    names = panels.collect(_checked_names)[0]
    if periods and start is not None and (skipped := skipped_periods(panels)):
        warn(
            f"A period is skipped before {skipped}: there is a gap in an otherwise regular grid "
            f"of {start}. Lags, running products and pooled hazards take each row as one period, "
            "so add the missing rows.",
            "skipped-period",
        )
    return Cohort(panels, names, id, start, sample, stop, codebook=labels)


def _ordered_by(panel: Panel, time: str) -> Panel:
    ordered = panel.ordered_by(time)
    check_times(ordered)
    return ordered


def _with_stop(panel: Panel, stop: str) -> Panel:
    return replace(panel, stop=stop)


def _checked_names(panel: Panel) -> list[str]:
    check_times(panel)
    check_ends(panel)
    return panel.names
