"""Split (start, stop] rows at given times."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ipwsurv.data.expansion import expand, indicator, require_columns, rounding_error
from ipwsurv.errors import IpwsurvError, count, first_few


def split_rows(
    data: pd.DataFrame,
    at: float | Iterable[float],
    *,
    event: str | Iterable[str],
    start: str = "start",
    stop: str = "stop",
    interval: str = "interval",
) -> pd.DataFrame:
    """Cut each (start, stop] row at the times `at` that fall inside it.

    Pieces follow the order of `data` and keep their row's index label. Every column that is not
    named here is copied to each piece.

    Args:
        data: Rows with a start and a stop time.
        at: One time or several.
        event: The column, or columns, that tell what happened at the end of a row, such as death
            and censoring. They keep their value on the last piece, and are 0 on the others.
        start: The column of start times.
        stop: The column of stop times.
        interval: The name of a new column: 0 up to and including the first time in `at`, then 1,
            and so on.

    Examples:
        >>> import pandas as pd
        >>> rows = pd.DataFrame({"start": [0], "stop": [5], "D": [1]})
        >>> split_rows(rows, 2, event="D")
           start  stop  D  interval
        0      0     2  0         0
        0      2     5  1         1
    """
    events = [*event] if isinstance(event, list | tuple | set) else [event]
    require_columns(data, [start, stop, *events])
    if interval in data:
        raise IpwsurvError(f"data already has a column {interval}. Pass another name as interval=.")
    cuts, (begins, ends) = _cuts(at), _times(data, start, stop)
    last = np.searchsorted(cuts, ends - rounding_error(ends), side="left")
    first = np.minimum(np.searchsorted(cuts, begins + rounding_error(begins), side="right"), last)
    source, piece = expand(last - first + 1, "Split at fewer times.")
    number = first[source] + piece
    is_last = number == last[source]
    edges = np.concatenate([[np.nan], cuts, [np.nan]])
    whole = data[start].dtype.kind in "iu" and data[stop].dtype.kind in "iu" and not any(cuts % 1)
    kind = np.int64 if whole else np.float64
    result = data.take(source)
    result[start] = np.where(piece == 0, begins[source], edges[number]).astype(kind)
    result[stop] = np.where(is_last, ends[source], edges[number + 1]).astype(kind)
    for name in events:
        column = result[name]
        if not pd.api.types.is_numeric_dtype(column):
            column = pd.Series(indicator(column))
        result[name] = column.where(is_last, False if column.dtype.kind == "b" else 0).array
    result[interval] = number
    return result


def _cuts(at: float | Iterable[float]) -> np.ndarray:
    given = np.array([*at] if isinstance(at, Iterable) else [at])
    if given.dtype.kind not in "iuf" or not given.size or not np.isfinite(given).all():
        raise IpwsurvError(f"at={at!r} must be one or more finite numbers, such as at=[12, 24].")
    return np.unique(given.astype(float))


def _times(data: pd.DataFrame, start: str, stop: str) -> tuple[np.ndarray, np.ndarray]:
    for name in (start, stop):
        if data[name].dtype.kind not in "iuf":
            raise IpwsurvError(
                f"{name} must hold numbers, not {data[name].dtype}. Use the time since entry."
            )
    begins, ends = (data[name].to_numpy(dtype=float, na_value=np.nan) for name in (start, stop))
    bad = ~(np.isfinite(begins) & np.isfinite(ends) & (begins < ends))
    if bad.any():
        raise IpwsurvError(
            f"{start} is not before {stop}, or one is missing, on {count(bad.sum(), 'row')} "
            f"(index {first_few(data.index[bad])}). Correct or remove them."
        )
    return begins, ends
