"""A result's own frame, which nothing that the caller does afterwards can change."""

import sys
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from ipwsurv.data.frames import as_pandas, has_index, is_dask, is_frame, without_index
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array

_owned: "WeakValueDictionary[int, Array]" = WeakValueDictionary()
"""Arrays that one frame alone once held. They stay safe, since pandas lends them read-only."""

_copies: "WeakValueDictionary[int, Array]" = WeakValueDictionary()
"""The copies that results still hold, by the address of their original."""


def snapshot(data: object) -> pd.DataFrame:
    """The data as they are now, so that the caller's later changes do not reach a result."""
    if is_dask(data):
        raise IpwsurvError("This is not supported on a Dask DataFrame. Pass data.compute().")
    if not is_frame(data):
        raise IpwsurvError(
            f"data must be a pandas DataFrame, or one of polars or Arrow, not {type(data).__name__}"
            ". read_data(path) reads a file into one."
        )
    data = as_pandas(data)
    assert isinstance(data, pd.DataFrame)
    if data.empty:
        raise IpwsurvError("The data have no rows. Check the selection that made them.")
    shares = int(pd.__version__.split(".")[0]) >= 3  # copy on write, for what pandas alone holds
    frame = data.copy(deep=not shares)
    frame.attrs = {}  # pandas copies them on every column access
    if shares:
        for j in [j for j, (_, column) in enumerate(frame.items()) if not _is_owned(column)]:
            frame.isetitem(j, _copied(frame.iloc[:, j]))
    frame.index = data.index.copy(deep=True)
    return frame if has_index(data) else without_index(frame)


def same_bits(left: Array, right: Array) -> bool:
    """Whether two columns hold numbers, and are the very same memory or copies of each other."""
    alike = (left.dtype, left.shape) == (right.dtype, right.shape)
    if not alike or left.dtype.kind not in "biuf" or left.itemsize > 8:
        return False
    if (left.ctypes.data, left.strides) == (right.ctypes.data, right.strides):
        return True
    return np.array_equal(left.view(f"u{left.itemsize}"), right.view(f"u{left.itemsize}"))


def _is_owned(column: pd.Series) -> bool:
    """Whether nothing outside pandas can write to a column of a shallow copy.

    `DataFrame(arrays, copy=False)` views the caller's arrays, but `read_csv` makes the same views
    of its own. Only the number of references tells them apart: an array that is not shared has
    three, from the frame, its copy and this column. Any doubt costs a copy, never a wrong result.
    """
    if not isinstance(column.dtype, np.dtype):
        return False
    array, unshared = column.to_numpy().base, np.empty(0)
    if not isinstance(array, np.ndarray) or not array.flags.owndata:
        return False
    if sys.getrefcount(array) == sys.getrefcount(unshared) + 3:
        _owned[id(array)] = array
    return id(array) in _owned


def _copied(column: pd.Series) -> pd.Series:
    """A copy, which the calls of one analysis share for as long as the column is unchanged."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "biuf":
        return column.copy()
    values = column.to_numpy()
    kept = _copies.get(values.ctypes.data)
    if kept is None or not same_bits(kept, values):
        kept = _copies[values.ctypes.data] = values.copy()
    return pd.Series(kept, column.index, copy=False)
