"""What kind of column a model has been given: a baseline value, a function of time, a history."""

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import Values, as_factor, is_missing
from ipwsurv.fitters.matrix import Array


def varies_within_subject(panel: Panel, name: str) -> bool:
    """Whether a covariate changes."""
    return changes_within(panel, panel.compact(name))


def changes_within(panel: Panel, values: Values) -> bool:
    """Whether a subject has two different recorded values."""
    codes = values.codes if isinstance(values, pd.Categorical) else values
    if (known := ~is_missing(values)).all():
        return bool(panel.varies(codes).any())
    return _differs(panel.subject[known], codes[known])


def follows_time(panel: Panel, name: str, time: str | None) -> bool:
    """Whether all rows at one time have the same value, like a ready-made spline column."""
    if time is None:
        return False
    times = panel.numbers(time)
    order = np.argsort(times, kind="stable")
    return not _differs(times[order], as_factor(panel.column(name)).codes[order])


def history_term(panel: Panel, name: str, treatment: str) -> str | None:
    """The term that a ready-made column of treatment history stands for, if it is a usual one."""
    values, a = panel.column(name), panel.column(treatment)
    if isinstance(values, pd.Categorical) or isinstance(a, pd.Categorical):
        return None
    position, total = panel.position, panel.running_sum(a)
    terms = {
        f"cum({treatment})": (total, 0),
        f"cum(lag({treatment}, fill=0))": (total - a, 0),
        f"cumavg({treatment})": (total / (position + 1), 0),
        f"lag({treatment}, fill=0)": (np.roll(a, 1), 1),
        **{f"lag({treatment}, {k}, fill=0)": (np.roll(a, k), k) for k in (2, 3, 6, 12)},
    }
    for term, (expected, skipped) in terms.items():
        rows = position >= skipped
        if rows.any() and np.allclose(values[rows], expected[rows], equal_nan=True):
            return term
    return None


def _differs(sorted_groups: Array, values: Array) -> bool:
    return bool(((sorted_groups[1:] == sorted_groups[:-1]) & (values[1:] != values[:-1])).any())
