"""R's functions of a whole column. They skip missing values, unless `na.rm=FALSE` is written."""

from collections.abc import Callable

import numpy as np

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.functions import Value

_FUZZ = 4 * np.finfo(float).eps
_PLOTTING_POSITIONS = {
    4: (0, 1),
    5: (0.5, 0.5),
    6: (0, 0),
    7: (1, 1),
    8: (1 / 3, 1 / 3),
    9: (3 / 8, 3 / 8),
}


def _pooled(*values: Value, na_rm: bool) -> Array:
    x = np.concatenate([np.ravel(np.asarray(value, dtype=float)) for value in values])
    known = x[~np.isnan(x)]
    return known if len(known) and (na_rm or len(known) == len(x)) else np.full(2, np.nan)


def _mean(x: Array, trim: float = 0, na_rm: bool = True) -> float:
    x = _pooled(x, na_rm=na_rm)
    if trim >= 0.5:
        return float(np.median(x))
    dropped = int(len(x) * trim)
    return float(np.mean(np.sort(x)[dropped:-dropped] if dropped > 0 else x))


def _quantile(
    x: Array,
    probs: Value = (0, 0.25, 0.5, 0.75, 1),
    na_rm: bool = True,
    type: int = 7,
    method: Value = None,
    **_labels: Value,
) -> Value:
    """The nine types of Hyndman and Fan (1996), or NumPy's `method`."""
    check_choice("type", type, range(1, 10))
    x, p = np.sort(_pooled(x, na_rm=na_rm)), np.asarray(probs, dtype=float)
    if not ((p >= 0) & (p <= 1)).all():
        raise IpwsurvError("quantile() takes probabilities from 0 to 1, such as 0.9 for 90%.")
    if method is not None:
        return np.quantile(x, p, method=method)
    if type <= 3:
        rank = len(x) * p - (0.5 if type == 3 else 0)
        j = np.floor(rank)
        at_a_step = {1: 0, 2: 0.5, 3: j % 2}[type]
        share = np.where(rank > j, 1, at_a_step)
    else:
        a, b = _PLOTTING_POSITIONS[type]
        rank, fuzz = a + p * (len(x) + 1 - a - b), 0 if type == 7 else _FUZZ
        j = np.floor(rank + fuzz)
        share = np.where(np.abs(rank - j) < fuzz, 0, rank - j)
    below, above = (x[np.clip(k, 0, len(x) - 1).astype(int)] for k in (j - 1, j))
    return np.where((share == 0) | (below == above), below, (1 - share) * below + share * above)[()]


SUMMARIES: dict[str, Callable[..., Value]] = {
    "mean": _mean,
    "median": lambda x, na_rm=True: np.median(_pooled(x, na_rm=na_rm)),
    "sd": lambda x, na_rm=True: np.std(_pooled(x, na_rm=na_rm), ddof=1),
    "min": lambda *values, na_rm=True: _pooled(*values, na_rm=na_rm).min(),
    "max": lambda *values, na_rm=True: _pooled(*values, na_rm=na_rm).max(),
    "quantile": _quantile,
}
"""Their values are kept for new data."""
