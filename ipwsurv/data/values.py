"""A user's column as numbers or as a factor, whatever type it was stored in."""

from decimal import Decimal
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from ipwsurv.data.time import days, unit_of
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array

Values: TypeAlias = "Array | pd.Categorical"
"""Numbers, with NaN where missing, or a factor."""

TRUTH_WORDS = {"no": 0, "yes": 1, "false": 0, "true": 1}


def normalise(column: pd.Series | pd.Index, *, words: bool = False) -> Values:
    """Booleans and yes/no become 0/1, dates become days, and other text becomes a factor.

    `words` says that another partition has other text in this column.
    """
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        numbers = column.to_numpy()
        return numbers.view(np.int8) if dtype.kind == "b" else numbers
    if not isinstance(dtype, pd.CategoricalDtype) and unit_of(column) != "number":
        return days(column)
    if types.is_integer_dtype(dtype) and not column.hasnans:
        return column.to_numpy(dtype=getattr(dtype, "numpy_dtype", np.int64))
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
        narrow = str(dtype).lower().startswith(("float32", "float["))
        return column.to_numpy(dtype=np.float32 if narrow else float, na_value=np.nan)
    if isinstance(dtype, pd.CategoricalDtype):
        factor = pd.Categorical(column)
    else:
        codes, found = pd.factorize(column)
        factor = pd.Categorical.from_codes(codes, pd.Index(list(found), dtype=object))
        if not words and all(isinstance(value, Real | Decimal | np.bool_) for value in found):
            return _decode(factor, list(found))
        factor = factor.reorder_categories(sorted(factor.categories, key=level_order))
    truths = [_truth(level) for level in factor.categories]
    return factor if words or None in truths else _decode(factor, truths)


def narrowed(values: Array) -> Array:
    """Small whole numbers in one or two bytes each, which are far faster to sort, gather and scan.

    SAS files hold even indicators in double precision.
    """
    for dtype in (np.int8, np.int16):
        if values.ndim > 1 or values.itemsize <= np.dtype(dtype).itemsize:
            break
        sample = values[:: len(values) // 64 + 1]
        with np.errstate(invalid="ignore"):
            if (sample.astype(dtype) != sample).any():
                continue
            small = values.astype(dtype)
        if (small == values).all():
            return small
    return values


def level_order(level: object) -> tuple[bool, float, str, str]:
    """Numbers by size, then words in dictionary order, as R sorts the levels of a factor."""
    if isinstance(level, int | float | np.integer | np.floating):
        return False, float(level), "", ""
    return True, 0.0, str(level).casefold(), str(level).swapcase()


def level_name(level: object) -> str:
    """A level as text, with whole numbers the same whether stored as integer or float."""
    whole = isinstance(level, float | np.floating) and float(level).is_integer()
    return str(int(level)) if whole else str(level)  # type: ignore[call-overload]


def is_missing(values: Values) -> Array:
    """Whether each value is missing."""
    if isinstance(values, pd.Categorical):
        return values.codes < 0
    return np.isnan(values) if values.dtype.kind == "f" else np.zeros(len(values), dtype=bool)


def codes_of(values: Values) -> Array:
    """Numbers as they are, and a factor's codes, which are those of one partition."""
    return values.codes if isinstance(values, pd.Categorical) else values


def level_numbers(factor: pd.Categorical) -> Array:
    """Each level as a number, or NaN if it is none."""
    if unit_of(factor.categories) != "number":
        return days(factor.categories)
    return np.asarray(pd.to_numeric(factor.categories.astype(object), errors="coerce"), dtype=float)


def as_numbers(values: Values, name: str) -> Array:
    """Numbers, from a factor too if all of its levels are numbers."""
    if not isinstance(values, pd.Categorical):
        return values
    numbers = level_numbers(values)
    words = values.categories[np.isnan(numbers)]
    if len(words):
        remedy = f'make them missing with pd.to_numeric(data["{name}"], errors="coerce")'
        if not np.isfinite(numbers).any():
            remedy = f'if they are dates, convert them with pd.to_datetime(data["{name}"], format=)'
        raise IpwsurvError(
            f"{name} must hold numbers, but it holds text such as {words[0]!r}. Correct those "
            f"cells, or {remedy}."
        )
    return _decode(values, list(numbers))


def as_factor(values: Values) -> pd.Categorical:
    """A factor, whose levels are the sorted values if it was numeric."""
    if isinstance(values, pd.Categorical):
        return values
    return pd.Categorical(values.astype(float) if values.dtype.kind == "f" else values)


def as_binary(values: Values, name: str, advice: str = "") -> Array:
    """0, 1 and NaN. Any other coding raises, with `advice` if there are over two values."""
    if not isinstance(values, pd.Categorical):
        if values.dtype.kind in "iu" and 0 <= values.min(initial=0) <= values.max(initial=0) <= 1:
            return values
        if ((values == 0) | (values == 1) | is_missing(values)).all():
            return values
    levels = as_factor(values).remove_unused_categories().categories
    if not len(levels):
        return np.full(len(values), np.nan)
    shown = first_few(map(level_name, levels), 5)
    if len(levels) > 2:
        raise IpwsurvError(
            f"{name} must be binary (0/1), but it has {len(levels):,} distinct values ({shown}), "
            f"like a continuous or categorical variable. {advice or 'Recode it as 0/1.'}"
        )
    texts = [repr(v) if isinstance(v, str) else level_name(v) for v in levels]
    mapping = ", ".join(f"{text}: {code}" for code, text in enumerate(texts))
    raise IpwsurvError(
        f"{name} must be coded 0/1 or yes/no, but it is coded {shown.replace(', ', '/')}. "
        f"Recode it with 1 for the event or treatment. If that is {texts[-1]}, write "
        f'data["{name}"] = data["{name}"].map({{{mapping}}}); if not, swap the new codes.'
    )


def _truth(level: object) -> int | None:
    if isinstance(level, str):
        return {"0": 0, "1": 1, **TRUTH_WORDS}.get(level.strip().lower())
    return int(level) if level in (0, 1) else None


def _decode(factor: pd.Categorical, numbers: list) -> Array:
    return np.array([*numbers, np.nan], dtype=float)[factor.codes]
