"""The distinct times of one panel, and checks of its periods. `common_grid` joins partitions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.checks import check_present
from ipwsurv.data.panel import Panel
from ipwsurv.data.time import EPOCH, TimeScale
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array


@dataclass(frozen=True)
class TimeGrid:
    """The distinct `times` at which rows start, and the `period` of each row: its place there."""

    times: Array
    period: Array
    scale: TimeScale


def time_grid(panel: Panel) -> TimeGrid:
    """The grid of the panel's own time. Times that differ only by rounding are one."""
    times, scale = own_times(panel)
    return TimeGrid(*scale.distinct(times), scale)


def own_times(panel: Panel) -> tuple[Array, TimeScale]:
    """The panel's own time. Without one, all rows are at the time 0."""
    if panel.time is None:
        return np.zeros(panel.length, dtype=int), TimeScale()
    return panel.times(panel.time)


def calendar_months(times: Array) -> Array | None:
    """Each time's month, if as days since 1960 they are all the same day of a month."""
    if np.diff(times).min(initial=28) < 28 or np.abs(times).max() > 1e5:
        return None
    dates = EPOCH + pd.to_timedelta(times, "D")
    monthly = ((dates.day == dates.day.max()) | dates.is_month_end).all()
    return (12 * dates.year + dates.month).to_numpy() if monthly else None


def check_ends(panel: Panel) -> None:
    """Raise unless each row ends after it starts, and no later than the next one starts."""
    if panel.time is None or panel.stop is None:
        return
    (start, scale), (stop, other) = panel.times(panel.time), panel.times(panel.stop)
    check_present(panel, stop, panel.stop)
    opening = (scale | other).reach(start)
    if found := panel.found(
        (stop <= opening) | (opening < panel.previous(stop.astype(float), -np.inf))
    ):
        raise IpwsurvError(
            f"{panel.stop} is not after {panel.time}, or the row overlaps the one before, on "
            f"{found}. Give time=(start, stop), with consecutive periods."
        )
