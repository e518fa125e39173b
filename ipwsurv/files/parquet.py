"""Parquet files, through pyarrow."""

import io

import pandas as pd

from ipwsurv.files.numerals import is_too_long
from ipwsurv.files.parse_errors import reading


def read_parquet(content: bytes) -> pd.DataFrame:
    """The data, with decimals as floats, dates as dates, and a named index as columns."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with reading("a Parquet file"):
        table = pq.ParquetFile(io.BytesIO(content)).read()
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
            texts = column.cast(pa.string()).to_pandas()
            long_ids = any(map(is_too_long, texts.dropna().unique()))
            frame[name] = texts if long_ids else frame[name].astype(float)
        elif pa.types.is_boolean(column.type) and column.null_count:
            frame[name] = frame[name].astype(float)
    return frame.copy()  # out of Arrow's memory, which every analysis would otherwise copy
