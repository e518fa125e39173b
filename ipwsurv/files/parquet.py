"""Parquet files, through pyarrow."""

import pandas as pd
import pyarrow as pa

from ipwsurv.files.numerals import any_too_long
from ipwsurv.files.options import ReadOptions
from ipwsurv.files.parse_errors import reading


def read_parquet(content: memoryview, options: ReadOptions) -> pd.DataFrame:
    """The data, with decimals as floats, dates as dates, and a named index as columns."""
    import pyarrow.parquet as pq

    with reading("a Parquet file"):
        file = pq.ParquetFile(pa.BufferReader(content))
        wanted = _fields(file.schema_arrow, options)
        table = file.read(wanted, use_pandas_metadata=True)
        frame = table.to_pandas(date_as_object=False)
    # Parquet's names are text, and pandas restores those that were not, such as 0 and 1.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    fields = [field for field in table.column_names if field not in index]
    names = dict(zip(fields, frame.columns, strict=True))
    named = [name for name in frame.index.names if name is not None and name not in frame]
    names |= {str(name): name for name in named if str(name) in index}
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    for field, name in names.items():
        column = table[field]
        if pa.types.is_decimal(column.type) or (
            pa.types.is_integer(column.type) and column.null_count
        ):
            texts = column.cast(pa.large_string())
            frame[name] = texts.to_pandas() if any_too_long(texts) else frame[name].astype(float)
        elif pa.types.is_boolean(column.type) and column.null_count:
            frame[name] = frame[name].astype(float)
    if options.columns:
        restored = {str(name): name for name in frame} | names
        frame = frame[[restored[name] for name in options.columns]]
    return frame.copy()  # out of Arrow's memory, which every analysis would otherwise copy


def _fields(schema: pa.Schema, options: ReadOptions) -> list[str] | None:
    """The chosen fields. An index that counts the rows is in the metadata, and is no field."""
    if not options.columns:
        return None
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    counts = [
        str(level["name"])
        for level in index
        if isinstance(level, dict) and level["name"] is not None
    ]
    fields = [
        name for name in schema.names if name not in index or not name.startswith("__index_level_")
    ]
    return [name for name in options.chosen(counts + fields) if name in fields]
