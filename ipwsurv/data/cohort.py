"""Whatever a user passes as `data`, opened as checked panels."""

from dataclasses import dataclass, replace
from typing import Any

from ipwsurv.data.checks import check_times, skipped_periods
from ipwsurv.data.panel import Panel, is_dask, snapshot
from ipwsurv.data.sampling import CaseCohort, SamplingDesign
from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts


@dataclass(frozen=True, eq=False)
class Cohort:
    """One panel for each partition, the names that they share, and the sampling design."""

    panels: Parts[Panel]
    names: list[str]
    id: str | None
    time: str | None
    sample: SamplingDesign | None = None

    def carrying(self, carry: bool) -> "Cohort":
        """The same cohort, with covariates carried forward if `carry`."""
        return replace(self, panels=self.panels.map(Panel.carrying, True)) if carry else self

    def ordered_by(self, time: str) -> "Cohort":
        """The same cohort with a time."""
        return replace(self, panels=self.panels.map(_ordered_by, time), time=time)

    def check_arguments(self, **arguments: object) -> None:
        """On a cluster, row-wise arguments must be columns, which are shuffled with their rows."""
        for argument, value in arguments.items():
            if self.panels.distributed and not isinstance(value, str | None):
                raise IpwsurvError(
                    f"A Series as {argument}= is not supported on a Dask DataFrame. Assign it to "
                    "a column, and pass the column's name."
                )

    def series(self, values: Parts[Array], name: str) -> Any:
        """Values by row, as a Series in the caller's order (a Dask Series on a cluster)."""
        return self.gather(self.panels.map(Panel.restore, values, name))

    def gather(self, pieces: Parts[Any]) -> Any:
        """A Series or DataFrame from one for each partition."""
        if not pieces.distributed:
            return pieces.items[0]
        from ipwsurv.data.distributed import as_dask

        return as_dask(pieces)


def open_cohort(
    data: Any,
    id: str | None,
    time: str | None,
    *,
    together: str | None = None,
    periods: bool = True,
) -> Cohort:
    """Sort and check the data; `periods` says that each row should be one period.

    Without an id, a cluster keeps each level of the column `together` in one partition.
    """
    for argument, name in (("id", id), ("time", time)):
        if not isinstance(name, str | None):
            raise IpwsurvError(f"{argument}= takes the name of a column of the data.")
    sample = None
    if isinstance(data, CaseCohort):
        if id not in (None, data.id):
            raise IpwsurvError(f"The design has id={data.id!r}, not {id!r}. Use the same column.")
        id, sample = data.id, data._sample
        panels = Parts([Panel.of(data._frame, id, time, data._rows)])
    elif is_dask(data):
        from ipwsurv.data.distributed import shuffled_panels

        panels = shuffled_panels(data, id, time, together)
    else:
        panels = Parts([Panel.of(snapshot(data), id, time)])
    names = panels.collect(_checked_names)[0]
    if periods and (skipped := panels.total(skipped_periods)):
        warn(
            f"A period is skipped before {skipped}: there is a gap in an otherwise regular grid "
            f"of {time}. Lags, running products and pooled hazards take each row as one period, "
            "so add the missing rows."
        )
    return Cohort(panels, names, id, time, sample)


def _ordered_by(panel: Panel, time: str) -> Panel:
    ordered = panel.ordered_by(time)
    check_times(ordered)
    return ordered


def _checked_names(panel: Panel) -> list[str]:
    check_times(panel)
    return panel.names
