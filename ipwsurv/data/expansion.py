"""What `person_period` and `split_rows` share: turning one row into several."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ipwsurv.data.values import as_binary, normalise
from ipwsurv.errors import IpwsurvError, first_few, suggest

MAX_ROWS = 100_000_000


def expand(pieces: np.ndarray, remedy: str) -> tuple[np.ndarray, np.ndarray]:
    """For each new row, the row it comes from and its number, from 0, among that row's pieces."""
    total = pieces.sum(dtype=float)
    if not total <= MAX_ROWS:
        raise IpwsurvError(
            f"The result would have {total:,.0f} rows, and the limit is {MAX_ROWS:,}. {remedy}"
        )
    pieces = pieces.astype(np.int64)
    source = np.repeat(np.arange(len(pieces)), pieces)
    return source, np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]


def rounding_error(times: np.ndarray) -> np.ndarray:
    """How far a time may lie from a boundary and still be on it.

    A fraction that fits single precision may have been stored so, as Stata does by default.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        single = (times.astype(np.float32) == times) & (times % 1 != 0)
    return np.abs(times) * np.where(single, 2.0**-23, 1e-13)


def require_columns(data: pd.DataFrame, names: Iterable[object], where: str = "data") -> None:
    """Raise unless `data` is a frame in which each name is one column."""
    if not isinstance(data, pd.DataFrame):
        raise IpwsurvError(f"{where} must be a DataFrame, not {type(data).__name__}.")
    if data.columns.has_duplicates:
        repeated = first_few(data.columns[data.columns.duplicated()])
        raise IpwsurvError(f"More than one column of {where} is named {repeated}. Rename them.")
    for name in names:
        if not isinstance(name, str):
            raise IpwsurvError(f"A column's name is needed here, not a {type(name).__name__}.")
        if name not in data:
            raise IpwsurvError(f"{name} is not a column of {where}.{suggest(name, data.columns)}")


def indicator(column: pd.Series) -> np.ndarray:
    """An event or censoring column as 0, 1 and NaN."""
    return as_binary(normalise(column), str(column.name)).astype(float)
