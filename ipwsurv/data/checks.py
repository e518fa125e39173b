"""The checks of longitudinal data that every model shares."""

import numpy as np

from ipwsurv.data.panel import Column, Panel
from ipwsurv.data.values import Values, as_factor, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array


def check_times(panel: Panel) -> None:
    """Raise if a time is missing, or the same twice for one subject."""
    if panel.time is None:
        return
    times, scale = panel.times(panel.time)
    check_present(panel, times, panel.time)
    repeated = np.append(False, times[1:] <= scale.reach(times[:-1]))[: panel.length]
    repeated[panel.first] = False
    if found := panel.found(repeated):
        raise IpwsurvError(
            f"{panel.id} and {panel.time} are duplicated on {found}. Keep one row for each "
            "subject and time; or, for pieces of rows that were split, name their start in time=."
        )


def check_present(panel: Panel, values: Values, name: str, rows: Array | None = None) -> None:
    """Raise if a value is missing or infinite (on `rows`)."""
    absent = is_missing(values)
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        absent = ~np.isfinite(values)
    if found := panel.found(absent if rows is None else absent & rows):
        raise IpwsurvError(f"{name} is missing or infinite on {found}. Fill it in.")


def check_final(panel: Panel, indicator: Array, name: str, what: str, advice: str = "") -> None:
    """Raise if a subject has rows after the one on which `indicator` is 1."""
    early = indicator == 1
    early[panel.last] = False
    if found := panel.found(early):
        raise IpwsurvError(
            f"There are rows after {what}: {name} is 1 before the subject's last row on {found}. "
            f"Remove the later rows{advice}."
        )


def check_constant(panel: Panel, values: Values, name: str) -> None:
    """Raise if a value differs between the rows of one subject."""
    if found := panel.found(panel.varies(values)):
        raise IpwsurvError(
            f"{name} varies within a subject on {found}. It describes the subject, so it must be "
            "the same on all of its rows."
        )


def checked_weights(panel: Panel, value: Column, argument: str) -> Array:
    """An argument that gives a finite, positive weight for every row."""
    name = value if isinstance(value, str) else argument
    weights = as_numbers(panel.per_row(value, argument), name).astype(float)
    check_present(panel, weights, name)
    if found := panel.found(weights <= 0):
        raise IpwsurvError(
            f"{name} is zero or negative on {found}. Weights must be "
            "positive: correct them, or remove those subjects."
        )
    return weights


def group_codes(panel: Panel, value: Column, argument: str, rows: Array | None = None) -> Array:
    """An argument that groups rows, as codes from 0."""
    if isinstance(value, str) and value == panel.id:
        return panel.subject
    factor = as_factor(panel.per_row(value, argument, labels=True))
    check_present(panel, factor, value if isinstance(value, str) else argument, rows)
    return factor.codes.astype(np.intp)
