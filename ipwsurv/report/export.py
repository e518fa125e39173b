"""Result tables as CSV, Excel, HTML and LaTeX, with users' names and labels kept as text."""

import csv
import html
import math
import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError

Cell = str | int | float

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # Braces stop a bracket or star at the start of a row from being read as an option of \\.
    | {character: "{" + character + "}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
    | {"≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "ψ": r"$\psi$", "χ": r"$\chi$"}
)


@dataclass(frozen=True)
class _Cells:
    """Rows of plain cells. The first `stubs` cells of each come from the index."""

    head: list[list[Cell]]
    body: list[list[Cell]]
    stubs: int


def export_table(
    frame: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write a result table to a `.csv`, `.xlsx`, `.html` or `.tex` file.

    CSV and Excel hold every digit; HTML and LaTeX round as `to_html` does. The index is written
    unless it is an unnamed row number. A CSV file holds the table alone, without title and notes,
    so that any program can read it; there, text that a spreadsheet would run as a formula gets a
    leading apostrophe.

    Args:
        frame: The table.
        path: The file, whose ending names the format.
        title: A line above the table.
        notes: Lines below it.
    """
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix not in (".csv", ".xlsx", ".html", ".htm", ".tex"):
        raise IpwsurvError(
            f"Cannot tell a table format from the name {target.name}. "
            "End it in .csv, .xlsx, .html or .tex."
        )
    if not target.parent.is_dir():
        raise IpwsurvError(f"The folder {target.parent} does not exist. Create it first.")
    if suffix == ".csv":
        _write_csv(_table(frame), target)
    elif suffix == ".xlsx":
        _write_excel(_table(frame), target, title, _lines(notes))
    elif suffix == ".tex":
        target.write_text(to_latex(frame, title=title, notes=notes), encoding="utf-8")
    else:
        head = f'<meta charset="utf-8">\n<title>{html.escape(title or target.stem)}</title>'
        table = to_html(frame, title=title, notes=notes)
        target.write_text(f"<!DOCTYPE html>\n{head}\n{table}", encoding="utf-8")


def to_html(
    frame: pd.DataFrame, *, title: str | None = None, notes: Iterable[str] = (), digits: int = 4
) -> str:
    """An HTML `<table>` with all text escaped.

    Numbers have `digits` decimals, or an exponent where that would show no figure.
    """
    table = _table(frame)

    def row(cells: list[str], headers: int) -> str:
        tags = ["th"] * headers + ["td"] * (len(cells) - headers)
        tagged = (f"<{t}>{html.escape(c)}</{t}>" for t, c in zip(tags, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>"

    lines = ["<table>"]
    if title:
        lines.append(f"<caption>{html.escape(title)}</caption>")
    lines += ["<thead>", *(row([*map(str, r)], len(r)) for r in table.head), "</thead>"]
    lines += ["<tbody>", *(row(r, table.stubs) for r in _rounded(table, digits)), "</tbody>"]
    if footer := _lines(notes):
        cell = f'<td colspan="{len(table.head[0])}" style="text-align: left">'
        lines += ["<tfoot>", *(f"<tr>{cell}{html.escape(n)}</td></tr>" for n in footer), "</tfoot>"]
    return "\n".join([*lines, "</table>", ""])


def to_latex(
    frame: pd.DataFrame, *, title: str | None = None, notes: Iterable[str] = (), digits: int = 4
) -> str:
    """A LaTeX table that needs no package, with all text escaped and numbers as in `to_html`."""
    table = _table(frame)

    def row(cells: Iterable[Cell]) -> str:
        return " & ".join(_latex(str(cell)) for cell in cells) + r" \\"

    alignment = "l" * table.stubs + "r" * frame.shape[1]
    lines = [r"\begin{table}[htbp]", r"\centering"]
    if title:
        lines.append(rf"\caption{{{_latex(title)}}}")
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", *map(row, table.head), r"\hline"]
    lines += [*map(row, _rounded(table, digits)), r"\hline", r"\end{tabular}"]
    lines += [rf"\par{{\footnotesize {_latex(note)}}}" for note in _lines(notes)]
    return "\n".join([*lines, r"\end{table}", ""])


def _latex(text: str) -> str:
    return re.sub(r"(?<![^\s(])-(?=\.?\d)", "$-$", text.translate(_LATEX))


def _lines(notes: Iterable[str]) -> list[str]:
    return [notes] if isinstance(notes, str) else [str(note) for note in notes]


def _table(frame: pd.DataFrame) -> _Cells:
    if not isinstance(frame, pd.DataFrame):
        raise IpwsurvError(
            f"A table must be a DataFrame, not {type(frame).__name__}. For a fit, pass fit.tidy()."
        )
    numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    stubs = 0 if numbered else frame.index.nlevels
    head = [
        [_cell(name) for name in [*[""] * stubs, *frame.columns.get_level_values(level)]]
        for level in range(frame.columns.nlevels)
    ]
    head[-1][:stubs] = [_cell(name) for name in frame.index.names[:stubs]]
    columns = [frame.index.get_level_values(level).tolist() for level in range(stubs)]
    columns += [column.tolist() for _, column in frame.items()]
    body = [[_cell(value) for value in row] for row in zip(*columns, strict=True)]
    return _Cells(head, body, stubs)


def _cell(value: object) -> Cell:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    return _CONTROL.sub("\ufffd", str(value))


def _rounded(table: _Cells, digits: int) -> list[list[str]]:
    """The body as text. A column of whole numbers has no decimals."""

    def text(cell: Cell, decimals: int) -> str:
        if not isinstance(cell, float):
            return str(cell)
        tiny = 0 < abs(cell) < 10.0**-digits
        return f"{cell:.2e}" if tiny or abs(cell) >= 1e15 else f"{cell:.{decimals}f}"

    decimals = [
        digits * any(isinstance(cell, float) and not cell.is_integer() for cell in column)
        for column in zip(*table.body, strict=True)
    ]
    return [list(map(text, row, decimals)) for row in table.body]


def _write_csv(table: _Cells, target: Path) -> None:
    def inert(cell: Cell) -> Cell:
        if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
            return "'" + cell
        return cell

    # Excel takes a CSV file for UTF-8 only when it starts with a byte-order mark.
    with target.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(map(inert, row) for row in table.head + table.body)


def _write_excel(table: _Cells, target: Path, title: str | None, notes: list[str]) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    above = [[_cell(title)], []] if title else []
    below = [[], *([_cell(note)] for note in notes)]
    book = Workbook()
    sheet = book.active
    for row, cells in enumerate([*above, *table.head, *table.body, *below], start=1):
        for column, value in enumerate(cells, start=1):
            if value == "":
                continue
            # Given as text and then typed: openpyxl would otherwise make "=x" a formula,
            # and round a number to 16 digits.
            cell = sheet.cell(row, column, str(value))
            cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
            if cell.data_type == "s" and _FORMULA.match(str(value)):
                cell.quotePrefix = True
            if row <= len(above) + len(table.head):
                cell.font = Font(bold=True)
    for column, values in enumerate(zip(*table.head, *table.body, strict=True), start=1):
        longest = max((len(value) for value in values if isinstance(value, str)), default=0)
        sheet.column_dimensions[get_column_letter(column)].width = min(max(longest + 2, 12), 60)
    book.save(target)
