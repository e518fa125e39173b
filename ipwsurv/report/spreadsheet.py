"""Tables as CSV and Excel files: every digit, and no text that runs as a formula."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ipwsurv.report.cells import Cell, Cells, indented

if TYPE_CHECKING:
    from openpyxl.cell import Cell as SheetCell
    from openpyxl.worksheet.worksheet import Worksheet

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(table: Cells, target: Path) -> None:
    """The table alone, without its title and notes."""

    def inert(cell: Cell) -> Cell:
        if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
            return "'" + cell
        return cell

    # Excel takes a CSV file for UTF-8 only when it starts with a byte-order mark.
    with target.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(map(inert, row) for row in table.head + table.body)


def write_excel(tables: Sequence[Cells], target: Path, heading: str) -> None:
    """A sheet for each table. Several are named after their titles."""
    from openpyxl import Workbook

    book = Workbook()
    book.properties.title = heading or None
    if len(tables) == 1:
        _fill(book.active, tables[0])
    else:
        book.remove(book.active)
        for table in tables:
            _fill(book.create_sheet(_sheet_name(table.title, book.sheetnames)), table)
    book.save(target)


def _sheet_name(title: str, taken: list[str]) -> str:
    """A new name that Excel allows: 31 characters, without some signs, and not History."""
    name = " ".join(re.sub(r"[\\/*?:\[\]]", " ", title).split())[:31].strip("' ")
    if name.lower() in ("", "history", *map(str.lower, taken)):
        return f"{name[:26] or 'Table'} {len(taken) + 1}"
    return name


def _fill(sheet: Worksheet, table: Cells) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    top = 3 if table.title else 1
    if table.title:
        _put(sheet, 1, 0, table.title).font = Font(bold=True)
    for level, texts in enumerate(table.head):
        for _, column, span in table.spans(level):
            cell = _put(sheet, top + level, column, texts[column])
            side = "center" if span > 1 else "left" if column < table.stubs else "right"
            cell.font, cell.alignment = Font(bold=True), Alignment(horizontal=side)
            if span > 1:
                sheet.merge_cells(None, cell.row, cell.column, cell.row, cell.column + span - 1)
    top, fractional = top + len(table.head), table.fractional()
    for row, values in enumerate(table.body, start=top):
        for column, value in enumerate(values):
            if column < table.stubs:
                label, depth = indented(value) if isinstance(value, str) else (value, 0)
                cell = _put(sheet, row, column, label)
                cell.alignment = Alignment(horizontal="left", indent=min(depth, 15))
            elif (cell := _put(sheet, row, column, value)).data_type == "n" and value != "":
                cell.number_format = _number_format(float(value), fractional[column])
    for row, note in enumerate(table.notes, start=top + len(table.body) + 1):
        _put(sheet, row, 0, note)
    for column, cells in enumerate(zip(table.head[-1], *table.body, strict=True), start=1):
        longest = max((len(value) for value in cells if isinstance(value, str)), default=0)
        sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 2, 12), 60)


def _put(sheet: Worksheet, row: int, column: int, value: Cell) -> SheetCell:
    if value == "":
        return sheet.cell(row, column + 1)
    # Given as text and then typed: openpyxl would otherwise make "=x" a formula,
    # and round a number to 16 digits.
    cell = sheet.cell(row, column + 1, str(value))
    cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
    if cell.data_type == "s" and _FORMULA.match(str(value)):
        cell.quotePrefix = True
    return cell


def _number_format(value: float, fractional: bool) -> str:
    """About four figures are shown, and a small number never as 0."""
    size = abs(value)
    if 0 < size < 1e-3 or size >= 1e10:
        return "0.00E+00"
    if not fractional:
        return "0"
    return "0.0" if size >= 100 else "0.00" if size >= 10 else "0.000" if size >= 0.1 else "0.0000"
