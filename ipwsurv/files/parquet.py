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
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    for field in table.schema:
        decimal = pa.types.is_decimal(field.type)
        gaps = pa.types.is_integer(field.type) and table[field.name].null_count
        if (decimal or gaps) and field.name in frame:
            texts = table[field.name].cast(pa.string()).to_pandas()
            long_ids = any(map(is_too_long, texts.dropna().unique()))
            frame[field.name] = texts if long_ids else frame[field.name].astype(float)
        elif pa.types.is_boolean(field.type) and table[field.name].null_count:
            frame[field.name] = frame[field.name].astype(float)
    return frame
