"""The functions of a formula that work row by row, or along a subject's rows."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.time import days, parse_date
from ipwsurv.data.values import Values, as_numbers, is_missing, level_name
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array

Value: TypeAlias = Any
"""What an expression gives: a value for each row, a matrix, a constant or a list of constants."""

State: TypeAlias = dict[str, Value]
"""A call's settings, or what it has learned, by name."""


def whole_number(value: Value, what: str, least: int = 1) -> int:
    """A setting that counts something."""
    if (
        not isinstance(value, int | float | np.number)
        or not value >= least
        or np.mod(value, 1) != 0
    ):
        raise IpwsurvError(f"{what} must be a whole number, {least} or more.")
    return int(value)


def flattened(*values: Value) -> list[Value]:
    """R's `c`: one list of all the values."""
    return [item for value in values for item in np.ravel(np.asarray(value, dtype=object))]


def lag(
    panel: Panel, x: Values, k: int = 1, fill: Value = None, rows: Array | None = None
) -> Values:
    """The value k rows earlier in the same subject; `fill` where there is none.

    If `rows` are given, `fill` and the result are on those.
    """
    k = min(whole_number(k, "In lag(), the number of rows k"), panel.length)
    rows = np.arange(panel.length) if rows is None else rows
    early = panel.position[rows] < k
    lagged = x[np.where(early, 0, rows - k)]
    if not isinstance(lagged, pd.Categorical):
        return np.where(early, np.asarray(fill, dtype=float), lagged.astype(float))
    if np.isscalar(fill) and not pd.isna(fill) and fill not in lagged.categories:
        lagged = lagged.add_categories([fill])
    lagged[early] = fill[early] if isinstance(fill, pd.Categorical | np.ndarray) else fill
    return lagged


def cum(panel: Panel, x: Values) -> Array:
    """The sum within subject, the current row included."""
    if np.ndim(x) != 1:
        raise IpwsurvError("Give cum() one variable, and not a constant or a basis.")
    x = as_numbers(x, "The argument of cum()")
    if x.dtype.kind != "f" or not (x > np.floor(x)).any():
        return panel.running_sum(x)
    # The rounding of `running_sum` depends on the earlier subjects, and a cut point would show it.
    # The leading bits add up exactly, so that 0.7 + 0.1 + 0.2 reaches 1, as in R's cumsum.
    x = np.where(np.isfinite(x), x, np.nan).astype(float)
    fraction, exponent = np.frexp(x)
    leading = np.ldexp(np.trunc(fraction * 2**24), exponent - 24)
    parts = pd.DataFrame({"leading": leading, "rest": x - leading})
    return parts.groupby(panel.subject).cumsum(skipna=False).to_numpy().sum(axis=1)


def cumavg(panel: Panel, x: Values) -> Array:
    """The mean over the subject's rows so far, the current one included."""
    return cum(panel, x) / (panel.position + 1)


def baseline(panel: Panel, x: Values) -> Values:
    """The value on the subject's first row."""
    return x[panel.spread(panel.first)]


def _log(x: Array, base: Value = math.e) -> Array:
    """Exact at the powers of 2 and 10, so that `floor(log(1000, 10))` is 3."""
    if np.ndim(base) == 0 and base in (2, 10):
        return np.log2(x) if base == 2 else np.log10(x)
    return np.log(x) / np.log(base)


def _round(x: Array, digits: Value = 0) -> Array:
    """The nearer of the two candidates in double precision, or else the even one, as in R 4."""
    power, size = 10.0 ** np.floor(np.add(digits, 0.5)), np.abs(x)
    steps = np.floor(size * power)
    down, up = steps / power, np.ceil(size * power) / power
    lower = (size - down < up - size) | ((size - down == up - size) & (steps % 2 == 0))
    return np.where(size * power < 1e15, np.sign(x) * np.where(lower, down, up), x)[()]


def _ifelse(test: Array, yes: Value, no: Value) -> Array:
    if not any(isinstance(branch, str | pd.Categorical) for branch in (yes, no)):
        return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))
    chosen = np.where(test != 0, np.asarray(yes, dtype=object), np.asarray(no, dtype=object))
    codes, values = pd.factorize(np.atleast_1d(chosen))
    words = np.array([*map(level_name, values), None])[codes]
    return np.where(np.isnan(test), np.array(None), words)


def _as_date(x: Value) -> Value:
    if isinstance(x, list):
        return [_as_date(item) for item in x]
    if isinstance(x, pd.Categorical):
        raise IpwsurvError("as.Date() does not read a column of text. Use pd.to_datetime first.")
    return float(days(pd.Series([parse_date(x)]))[0]) if isinstance(x, str) else x


def _contr_treatment(n: Value = None, base: Value = None) -> Value:
    if n is not None and not (isinstance(n, str) and base is None):
        raise IpwsurvError(
            "In R, contr.treatment() counts the levels and takes the reference by position. "
            "Name the reference, as in C(x, ref=2)."
        )
    return base if n is None else n


HISTORY: dict[str, Callable[..., Values]] = {f.__name__: f for f in (lag, cum, cumavg, baseline)}

UNARY: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("exp", "sqrt", "abs", "floor", "sign")},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p")},
    "ceiling": np.ceil,
}

ELEMENTWISE: dict[str, Callable[..., Value]] = {
    "log": _log,
    "round": _round,
    "pmin": lambda *values, na_rm=False: reduce(np.fmin if na_rm else np.minimum, values),
    "pmax": lambda *values, na_rm=False: reduce(np.fmax if na_rm else np.maximum, values),
    "ifelse": _ifelse,
}
"""Functions that treat each row by itself, and pass missing values on."""

OTHER: dict[str, Callable[..., Value]] = {
    "I": lambda x: x,
    "is.na": lambda x: is_missing(x).astype(float),
    "as.Date": _as_date,
    "c": flattened,
    "Treatment": lambda reference=None, base=None: base if reference is None else reference,
    "contr.treatment": _contr_treatment,
}
"""Functions that take text and factors as they are."""

FACTORS = ("C", "factor", "as.factor", "relevel")
SPLINES = ("ns", "rcs")
SPECIALS = ("Surv", "strata", "offset")
"""Calls that stand alone, and are no terms."""
