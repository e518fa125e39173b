"""A sheet of an Excel workbook to rows of cells."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Protocol

from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.files.margins import is_value
from ipwsurv.files.options import choose_table
from ipwsurv.files.parse_errors import reading

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

CellReader = Callable[[object, str | None], object]
"""From a cell's value and its number format to what is kept."""


class _Worksheet(Protocol):
    """What is used of openpyxl's read-only sheet, whose class is not public."""

    def reset_dimensions(self) -> None: ...

    def iter_rows(self) -> Iterator[tuple]: ...


def is_workbook(content: memoryview) -> bool:
    """Judged by content, since many a file named .xls is tab-separated text."""
    return bytes(content[:4]) in (_XLSX, _XLS)


def read_workbook(content: bytes, table: str | None, kept: CellReader | None = None) -> list[list]:
    """The cells of the sheet `table`, or of the only visible sheet that holds data."""
    with reading("an Excel workbook", "Save it again as .xlsx or CSV."), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and data validation
        cells = (_xlsx if content.startswith(_XLSX) else _xls)(content, table, kept or _cell)
    width = max(map(len, cells), default=0)
    return [row + [""] * (width - len(row)) for row in cells]


def _choose_sheet(sheets: Mapping[str, Iterable[list]], table: str | None) -> str:
    """Empty sheets do not count, nor do sheets of notes, with one text to a line."""
    used, with_data = [], []
    for name, rows in sheets.items():
        for row in rows:
            filled = [value for value in row if value not in (None, "")]
            if filled and name not in used:
                used.append(name)
            if len(filled) > 1 or any(map(is_value, filled)):
                with_data.append(name)
                break
    return choose_table(used if table or not with_data else with_data, table, "sheets with data")


def _cell(value: object, number_format: str | None) -> str | float:
    """Text as a CSV file would hold it. A fraction stays a float, so its point is not in doubt."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if not isinstance(value, int | float):
        return str(value)
    if not float(value).is_integer() or abs(value) >= 1e15:
        return float(value)
    padded = re.fullmatch("0+", number_format or "") and value >= 0
    return str(int(value)).zfill(len(number_format or "") if padded else 0)


def _xlsx(content: bytes, table: str | None, kept: CellReader) -> list[list]:
    from openpyxl import load_workbook

    def rows(sheet: _Worksheet) -> Iterator[tuple]:
        sheet.reset_dimensions()  # some programs record a range that is too small
        return sheet.iter_rows()

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as book:
        sheets = {
            sheet.title: ([cell.value for cell in row] for row in rows(sheet))
            for sheet in book.worksheets
            if sheet.sheet_state == "visible" or table is not None
        }
        name = _choose_sheet(sheets, table)
        cells, formulas = [], set()
        for row in rows(book[name]):
            cells.append([kept(cell.value, cell.number_format) for cell in row])
            formulas |= {(cell.row, cell.column) for cell in row if cell.data_type == "f"}
    if formulas:
        with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            for cell in (cell for row in rows(book[name]) for cell in row):
                if hasattr(cell, "row") and (cell.row, cell.column) in formulas:
                    if cell.value is None and cell.data_type == "n":
                        raise IpwsurvError(
                            f"Cell {cell.coordinate} holds a formula that has never been "
                            "calculated. Open the workbook in Excel and save it."
                        )
                    cells[cell.row - 1][cell.column - 1] = kept(cell.value, cell.number_format)
    _warn_of_lost_digits(cells)
    return cells


def _xls(content: bytes, table: str | None, kept: CellReader) -> list[list]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def read(cell: xlrd.sheet.Cell) -> object:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            value = moment.time() if value < 1 else moment
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        return kept(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    sheets = {
        sheet.name: map(sheet.row_values, range(sheet.nrows))
        for sheet in book.sheets()
        if not sheet.visibility or table is not None
    }
    sheet = book.sheet_by_name(_choose_sheet(sheets, table))
    cells = [[read(cell) for cell in row] for row in sheet.get_rows()]
    _warn_of_lost_digits(cells)
    return cells


def _warn_of_lost_digits(cells: list[list]) -> None:
    for number, row in enumerate(cells, start=1):
        for value in row:
            if isinstance(value, float) and 1e15 <= abs(value) < 1e25:
                warn(
                    f"Row {number} holds {value:.0f} as a number, of which Excel keeps 15 digits. "
                    "If it is an id, subjects may have merged: enter such ids as text.",
                    "file-cells",
                )
                return
