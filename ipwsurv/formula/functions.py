"""The functions that a formula may call."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.time import days, parse_date
from ipwsurv.data.values import Values, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array

Value: TypeAlias = Any
"""What an expression gives: a value for each row, a matrix, a constant or a list of constants."""


def lag(panel: Panel, x: Values, k: int = 1, fill: Value = None) -> Values:
    """The value k rows earlier in the same subject; `fill` where there is none."""
    if not isinstance(k, int | float | np.number) or k < 1 or k != int(k):
        raise IpwsurvError(f"lag() needs a whole number of rows, 1 or more, but got k={k!r}.")
    early = panel.position < k
    lagged = x[np.where(early, 0, np.arange(panel.length) - int(k))]
    if not isinstance(lagged, pd.Categorical):
        return np.where(early, np.asarray(fill, dtype=float), lagged.astype(float))
    if np.isscalar(fill) and fill not in lagged.categories:
        lagged = lagged.add_categories([fill])
    lagged[early] = fill[early] if isinstance(fill, pd.Categorical | np.ndarray) else fill
    return lagged


def cum(panel: Panel, x: Values) -> Array:
    """The sum within subject, the current row included."""
    return panel.running_sum(as_numbers(x, "The argument of cum()"))


def cumavg(panel: Panel, x: Values) -> Array:
    """The mean over the subject's rows so far, the current one included."""
    return cum(panel, x) / (panel.position + 1)


def baseline(panel: Panel, x: Values) -> Values:
    """The value on the subject's first row."""
    return x[panel.spread(panel.first)]


def _log(x: Array, base: float = np.e) -> Array:
    return np.log(x) / np.log(base)


def _ifelse(condition: Array, yes: Value, no: Value) -> Array:
    chosen = np.asarray(np.where(condition != 0, yes, no))
    missing: Value = np.nan if chosen.dtype.kind in "if" else None
    return np.where(np.isnan(condition), missing, chosen)


def _cut(x: Array, breaks: Sequence[float], right: bool = True) -> pd.Categorical:
    if np.ndim(breaks) != 1:
        raise IpwsurvError("cut() needs its break points, as in cut(age, c(0, 40, 60, Inf)).")
    return pd.cut(x, breaks, right=bool(right)).rename_categories(str)


def _as_date(x: Value) -> Value:
    if isinstance(x, list):
        return [_as_date(item) for item in x]
    return float(days(pd.Series([parse_date(x)]))[0]) if isinstance(x, str) else x


def _reference(reference: Value = None, base: Value = None) -> Value:
    return base if reference is None else reference


HISTORY: dict[str, Callable[..., Values]] = {f.__name__: f for f in (lag, cum, cumavg, baseline)}

ELEMENTWISE: dict[str, Callable[..., Value]] = {
    **{name: getattr(np, name) for name in ("exp", "sqrt", "abs", "floor", "round", "sign")},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p")},
    "log": _log,
    "ceiling": np.ceil,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "as.numeric": np.asarray,
    "as.integer": np.trunc,
    "ifelse": _ifelse,
}
"""Functions of numbers that treat each row by itself, and pass missing values on."""

OTHER: dict[str, Callable[..., Value]] = {
    "I": lambda x: x,
    "is.na": lambda x: is_missing(x).astype(float),
    "cut": _cut,
    "as.Date": _as_date,
    "c": lambda *values: list(values),
    "Treatment": _reference,
    "contr.treatment": _reference,
}

SUMMARIES: dict[str, Callable[..., Value]] = {
    "mean": np.nanmean,
    "median": np.nanmedian,
    "min": np.nanmin,
    "max": np.nanmax,
    "sd": lambda x: np.nanstd(x, ddof=1),
    "quantile": np.nanquantile,
}
"""Functions of a whole column, whose value is kept for new data."""

FORMULAIC = ("bs", "center", "poly", "scale")
"""formulaic's own transforms, which keep their state for new data."""

FACTORS = ("C", "factor", "as.factor", "relevel")
SPLINES = ("ns", "rcs")
SPECIALS = ("Surv", "strata", "offset")
"""Calls that stand alone, and are no terms."""

KNOWN = (*HISTORY, *ELEMENTWISE, *OTHER, *SUMMARIES, *FORMULAIC, *FACTORS, *SPLINES, *SPECIALS)
