"""`read_data`: choose the reader for a file."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, keeping_warnings, suggest, with_warnings
from ipwsurv.files.bar import showing_progress
from ipwsurv.files.columns import typed_frame
from ipwsurv.files.compression import unpack
from ipwsurv.files.delimited import read_delimited
from ipwsurv.files.encoding import as_utf8
from ipwsurv.files.excel import is_workbook, read_workbook
from ipwsurv.files.layout import find_table
from ipwsurv.files.options import ReadOptions
from ipwsurv.files.parquet import read_parquet
from ipwsurv.files.r import read_r
from ipwsurv.files.rows import CellRows, SheetRows
from ipwsurv.files.statistical import READERS, read_statistical

_CELL_OPTIONS = ("header", "decimal", "missing", "text", "dayfirst", "year_cutoff")


@keeping_warnings()
def read_data(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    table: str | None = None,
    header: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    text: str | Iterable[str] = (),
    dayfirst: bool | None = None,
    year_cutoff: int | None = None,
) -> pd.DataFrame:
    """Read a SAS, Stata, SPSS, R, Excel, Parquet or delimited text file, compressed or not.

    The path is usually enough. Where a file can be read in two ways, the error names the argument
    that settles it. Labelled codes stay numbers; their labels are in `attrs["value_labels"]`, and
    the variables' labels in `attrs["labels"]`. At a console or in a notebook, a large file shows a
    progress bar.

    Args:
        path: The file.
        columns: The columns to read, in the order wanted. By default, all.
        table: The sheet, R object, or member of a transport or zip file, if there are several.
        header: The line or sheet row that holds the names, counting from 1.
        sep: The character between fields. A space stands for any run of spaces.
        decimal: The decimal mark, `"."` or `","`.
        encoding: The text encoding, such as `"cp1250"`.
        missing: Further cell contents that mean missing, in every column.
        text: Columns to keep exactly as typed, in which only a blank or `missing` is missing.
        dayfirst: Whether `01/02/2020` is the first of February.
        year_cutoff: The first of the 100 years in which two-digit years fall, as in SAS.

    Returns:
        A frame with a column of numbers, dates, categories or text for each variable.

    Examples:
        >>> import tempfile
        >>> from pathlib import Path
        >>> from ipwsurv import read_data
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "visits.csv").write_text("id;dose\\n007;2,5\\n008;.\\n")
        ...     visits = read_data(Path(folder, "visits.csv"))
        >>> visits
            id  dose
        0  007   2.5
        1  008   NaN
    """
    wanted = None if columns is None else _texts(columns)
    options = ReadOptions(
        table,
        header,
        sep,
        decimal,
        encoding,
        _words(missing),
        _words(text),
        dayfirst,
        year_cutoff,
        wanted,
    )
    name, content, chosen = unpack(*_load(path), options.table)
    if chosen:
        options = replace(options, table=None)
    with showing_progress(name, len(content)):
        return with_warnings(_read(name, content, options))


def _read(name: str, content: memoryview, options: ReadOptions) -> pd.DataFrame:
    suffix = Path(name).suffix.lower()
    if suffix in READERS:
        return read_statistical(content, suffix, options)
    if suffix in (".rds", ".rdata", ".rda"):
        options.allow("an R file", ("table", "encoding"))
        return read_r(bytes(content), options)
    if suffix in (".parquet", ".pq"):
        options.allow("a Parquet file", ())
        return read_parquet(content, options)
    if is_workbook(content):
        options.allow("an Excel file", ("table", *_CELL_OPTIONS))
        rows: CellRows = SheetRows(read_workbook(bytes(content), table=options.table))
    else:
        options.allow("a text file", ("sep", "encoding", *_CELL_OPTIONS))
        rows = read_delimited(as_utf8(content, options.encoding), options)
    return typed_frame(find_table(rows, options.header), options)


def _words(given: object) -> tuple[str, ...]:
    return () if given is None else tuple(text.strip() for text in _texts(given))


def _texts(given: object) -> tuple[str, ...]:
    values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(map(str, values))


def _load(path: str | os.PathLike[str]) -> tuple[str, memoryview]:
    """The file's name and content. NumPy's large pages of memory fill twice as fast as `bytes`."""
    if not isinstance(path, str | os.PathLike):
        raise IpwsurvError(f"read_data takes the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        beside = [other.name for other in file.parent.glob("*") if other.is_file()]
        raise IpwsurvError(f"There is no file {file.absolute()}.{suggest(file.name, beside)}")
    try:
        with file.open("rb") as opened:
            return file.name, np.fromfile(opened, np.uint8).data
    except OSError as error:
        raise IpwsurvError(
            f"Cannot open {file} ({error.strerror}). Close it in any program that is using it."
        ) from error
