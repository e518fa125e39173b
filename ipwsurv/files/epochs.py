"""Counts of days or seconds since a program's own day zero, as dates."""

import numpy as np

from ipwsurv.errors import warn

DAY = 86_400.0
_TEN_THOUSAND_YEARS = 3.2e11


def dates_since(origin: str, counts: np.ndarray, seconds: float, name: str) -> np.ndarray:
    """Dates from `counts` of a unit that lasts `seconds`."""
    elapsed = np.asarray(counts, dtype=float) * seconds
    if (np.abs(elapsed) > _TEN_THOUSAND_YEARS).any():
        warn(
            f"{name} is marked as a date but holds values beyond any calendar. It stays numeric.",
            "file-cells",
        )
        return counts
    absent = np.isnan(elapsed)
    elapsed[absent] = 0
    whole = np.floor(elapsed)
    elapsed -= whole  # apart from the whole seconds, a float holds every microsecond
    elapsed *= 1e6
    micro = whole.astype(np.int64)
    micro *= 10**6
    micro += np.round(elapsed, out=elapsed).astype(np.int64)
    dates = np.datetime64(origin, "us") + micro.view("timedelta64[us]")
    dates[absent] = np.datetime64("NaT")
    return dates
