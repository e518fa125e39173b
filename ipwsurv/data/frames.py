"""polars and Arrow data as pandas, which is all that other code sees; and aligning a Series.

narwhals and pyarrow are imported only when such data arrive.
"""

from decimal import Decimal
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, count, first_few

if TYPE_CHECKING:
    import narwhals as nw
    import pyarrow as pa


class ArrowData(Protocol):
    """A polars DataFrame or Series, or an Arrow table or array."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyData(Protocol):
    """A polars LazyFrame."""

    def collect_schema(self) -> object: ...


Frame: TypeAlias = pd.DataFrame | ArrowData | LazyData
"""A frame of pandas, polars or Arrow."""

AnySeries: TypeAlias = pd.Series | ArrowData
"""A pandas or polars Series, or an Arrow array."""

_FRAMES = {
    ("polars", "DataFrame"),
    ("polars", "LazyFrame"),
    ("pyarrow", "Table"),
    ("pyarrow", "RecordBatch"),
    ("pyarrow", "RecordBatchReader"),
}
_SERIES = {("polars", "Series"), ("pyarrow", "Array"), ("pyarrow", "ChunkedArray")}
_EXACT = 2**53  # from here on, two integers may be the same double

_unindexed: "WeakValueDictionary[int, pd.DataFrame]" = WeakValueDictionary()
"""The frames whose index we made up. It is not in `attrs`, which would pass into results."""


def is_frame(data: object) -> bool:
    """Whether `data` is a frame of pandas, polars or Arrow."""
    return isinstance(data, pd.DataFrame) or _is_one_of(data, _FRAMES)


def is_series(data: object) -> bool:
    """Whether `data` is a pandas or polars Series, or an Arrow array."""
    return isinstance(data, pd.Series) or _is_one_of(data, _SERIES)


def is_dask(data: object) -> bool:
    """Whether `data` is a Dask collection, without importing Dask."""
    return type(data).__module__.startswith("dask")


def as_pandas(data: Any) -> Any:
    """A polars or Arrow frame or column as pandas, indexed from 0; anything else as it is.

    Each call runs a LazyFrame's query, which may give other rows or another order each time. So
    call this once, and pass on the result.
    """
    if _is_one_of(data, _FRAMES):
        return without_index(_frame(data))
    if _is_one_of(data, _SERIES):
        return _series(data)
    return data


def without_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, noted as one whose index is not the caller's, so that nothing aligns on it."""
    _unindexed[id(frame)] = frame
    return frame


def has_index(data: object) -> bool:
    """Whether the labels of the rows are the caller's own."""
    return isinstance(data, pd.DataFrame | pd.Series) and id(data) not in _unindexed


def aligned_with(frame: pd.DataFrame, value: object, argument: str) -> pd.Series:
    """An argument in the frame's order: a pandas Series by its index, any other by position."""
    if not is_series(value):
        raise IpwsurvError(
            f"{argument}= takes a column name or a pandas Series with the data's index, "
            f"or a polars Series or Arrow array, not {type(value).__name__}."
        )
    index = frame.index
    if not isinstance(value, pd.Series):
        if len(column := as_pandas(value)) != len(index):
            raise IpwsurvError(
                f"{argument}= has {count(len(column), 'value')}, but the data have "
                f"{count(len(index), 'row')}. A polars Series or Arrow array goes by position. "
                "Put it in the data and pass the column's name."
            )
        return column.set_axis(index)
    if value.index.equals(index):
        return value
    if not has_index(frame):
        raise IpwsurvError(
            f"The Series given as {argument}= cannot be aligned with polars or Arrow data, "
            f"which have no index: its own must run from 0 to {len(index) - 1:,} in order. "
            "Put it in the data and pass the column's name."
        )
    unique = value.index.is_unique and index.is_unique
    if not unique or (positions := value.index.get_indexer(index)).min() < 0:
        raise IpwsurvError(
            f"The Series given as {argument}= cannot be aligned with the data: its index "
            "must equal the data's, or both must be unique and it must cover every row. "
            "Put it in the data and pass the column's name."
        )
    return value.iloc[positions]


def _is_one_of(data: object, kinds: set[tuple[str, str]]) -> bool:
    return any((c.__module__.partition(".")[0], c.__name__) in kinds for c in type(data).__mro__)


def _frame(data: Any) -> pd.DataFrame:
    import narwhals as nw
    import pyarrow as pa

    if isinstance(data, pa.RecordBatchReader):
        data = data.read_all()
    elif isinstance(data, pa.RecordBatch):
        data = pa.Table.from_batches([data])
    factors = set()
    if isinstance(data, pa.Table):
        if (names := pd.Index(data.column_names)).has_duplicates:
            repeated = first_few(names[names.duplicated()].unique())
            raise IpwsurvError(f"The data have several columns named {repeated}. Rename them.")
        described = (data.schema.pandas_metadata or {}).get("columns", ())
        factors = {c.get("field_name") for c in described if c.get("pandas_type") == "categorical"}
    frame = nw.from_native(data)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    columns = {name: _column(frame.get_column(name), name in factors) for name in frame.columns}
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)))


def _series(data: Any) -> pd.Series:
    import narwhals as nw
    import pyarrow as pa

    native = pa.chunked_array([data]) if isinstance(data, pa.Array) else data
    column = nw.from_native(native, series_only=True)
    return _column(column, False).rename(column.name or None)


def _column(column: "nw.Series[Any]", levels_chosen: bool) -> pd.Series:
    """First the types that polars cannot hand to Arrow as they are."""
    import narwhals as nw
    import pyarrow as pa

    if column.implementation.is_polars():
        dtype = column.dtype
        if isinstance(dtype, nw.Enum):
            text = _from_arrow(column.cast(nw.String).to_arrow(), False)
            return text.astype(pd.CategoricalDtype(list(dtype.categories), ordered=True))
        if str(column.to_native().dtype) in ("Int128", "UInt128"):
            return _integers(column.to_list())
        if dtype == nw.Object:
            return pd.Series(column.to_list(), dtype=object)
        values = (column.cast(nw.String) if dtype == nw.Categorical else column).to_arrow()
    else:
        values = column.to_native()
    try:
        return _from_arrow(values, levels_chosen)
    except pa.ArrowException as error:
        raise IpwsurvError(
            f"{column.name or 'An array'} has the type {values.type}, which pandas cannot hold "
            f"({error}). Cast it to numbers, text or dates, or leave it out."
        ) from error


def _from_arrow(values: "pa.Array | pa.ChunkedArray", levels_chosen: bool) -> pd.Series:
    """`levels_chosen` says that a dictionary's order is that of a pandas Categorical.

    An unordered dictionary is otherwise in order of appearance, which must not choose a reference.
    """
    import pyarrow as pa

    kind = values.type
    if pa.types.is_dictionary(kind):
        chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
        decoded = [chunk.dictionary_decode() for chunk in chunks]
        plain = _from_arrow(pa.chunked_array(decoded, kind.value_type), False)
        if not (kind.ordered or levels_chosen):
            return plain
        listed = pa.chunked_array([chunk.dictionary for chunk in chunks], kind.value_type)
        levels = _from_arrow(listed.drop_null().unique(), False).dropna()
        return plain.astype(pd.CategoricalDtype(levels, kind.ordered))
    if pa.types.is_null(kind):
        return pd.Series(np.full(len(values), np.nan))
    if pa.types.is_decimal(kind):
        return _decimals(values.to_pylist(), kind.scale)
    if pa.types.is_boolean(kind) and values.null_count:
        return values.to_pandas().astype("boolean")
    column = values.to_pandas(date_as_object=False)
    if pa.types.is_integer(kind) and values.null_count and column.abs().max() >= _EXACT:
        return _integers(values.to_pylist())
    return column


def _decimals(values: list[Decimal | None], scale: int) -> pd.Series:
    """The nearest doubles, but for whole numbers such as ids, which keep every digit."""
    doubles = pd.Series(
        [np.nan if value is None else float(value) for value in values], dtype=float
    )
    whole = scale <= 0 or (
        doubles.abs().max() >= _EXACT and all(v is None or v == int(v) for v in values)
    )
    return _integers([None if v is None else int(v) for v in values]) if whole else doubles


def _integers(values: list[int | None]) -> pd.Series:
    """The plainest type that holds each of them exactly."""
    known = [value for value in values if value is not None]
    low, high, complete = min(known, default=0), max(known, default=0), len(known) == len(values)
    if not complete and max(high, -low) < _EXACT:
        return pd.Series(values, dtype=float)
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            filled = np.array([value or 0 for value in values], dtype=dtype)
            missing = np.array([value is None for value in values], dtype=bool)
            return pd.Series(filled if complete else pd.arrays.IntegerArray(filled, missing))
    return pd.Series(values, dtype=object)
