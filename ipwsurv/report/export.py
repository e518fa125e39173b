"""Result tables as Word, Excel, CSV, HTML and LaTeX files, with users' text kept as text."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.report.cells import Cells, lines, printable
from ipwsurv.report.latex import latex_table
from ipwsurv.report.latex_text import escaped
from ipwsurv.report.spreadsheet import write_csv, write_excel
from ipwsurv.report.web import html_page, html_table

if TYPE_CHECKING:
    from ipwsurv.report.table import Printable, Table

Exportable: TypeAlias = "pd.DataFrame | Printable"


def export_table(
    frame: "Exportable | Sequence[Exportable] | Mapping[str, Exportable]",
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one table, or several, to a `.docx`, `.xlsx`, `.csv`, `.html` or `.tex` file.

    Excel and CSV hold every digit. Word, HTML and LaTeX show a result as it prints, and a DataFrame
    with four decimals. The index is written unless it is an unnamed row number, and leading spaces
    in it become indentation. A CSV file holds one table alone, without title, notes and labels, so
    that any program can read it; there, text that a spreadsheet would run as a formula gets a
    leading apostrophe. A `.tex` file holds the tables alone, for `\\input` in a document.

    Args:
        frame: A DataFrame, a `Table`, or a result that prints one, such as a fit. Or a list of
            them, or a dict of them by title. In Excel, each gets a sheet.
        path: The file, whose ending names the format. An existing one is replaced.
        title: A line above the table, in place of its own. For a list or a dict, the heading of
            the document.
        notes: Lines below each table, after its own.

    Examples:
        >>> from ipwsurv import datasets, export_table, table_one
        >>> d = datasets.zidovudine(seed=1)
        >>> baseline = table_one(d, ["AGE_0", "SYMPT_0"], id="ID", time="MONTH")
        >>> export_table({"Patients": baseline, "Age": d[["AGE_0"]].describe()}, "t1.docx")
    """
    target, notes = _checked(path), lines(notes)
    suffix = target.suffix.lower()
    if isinstance(frame, Mapping):
        titled, heading = [(str(key), item) for key, item in frame.items()], printable(title or "")
    elif isinstance(frame, list | tuple):
        titled, heading = [("", item) for item in frame], printable(title or "")
    else:
        titled, heading = [(title or "", frame)], ""
    tables = [_cells(item, suffix, name, notes) for name, item in titled]
    if not tables:
        raise IpwsurvError("There is no table to write. Pass at least one.")
    if suffix == ".csv" and len(tables) > 1:
        raise IpwsurvError("A CSV file holds one table. Write each to its own, or all to .xlsx.")
    try:
        _write(tables, target, heading)
    except PermissionError as error:
        raise PermissionError(
            f"Cannot write {target}. Close it if it is open in Word or Excel, or use another name."
        ) from error


def to_html(frame: pd.DataFrame, *, title: str | None = None, notes: Iterable[str] = ()) -> str:
    """An HTML `<table>` with all text escaped."""
    return html_table(Cells.of(frame, title, notes))


def to_latex(frame: pd.DataFrame, *, title: str | None = None, notes: Iterable[str] = ()) -> str:
    """A LaTeX table that needs no package, with all text escaped."""
    return latex_table(Cells.of(frame, title, notes))


def _checked(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise IpwsurvError('The table comes first, and then the file: export_table(fit, "t.docx").')
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".csv", ".docx", ".xlsx", ".html", ".htm", ".tex"):
        raise IpwsurvError(
            f"Cannot tell a table format from the name {target.name}. "
            "End it in .docx, .xlsx, .csv, .html or .tex."
        )
    if not target.parent.is_dir():
        raise IpwsurvError(f"The folder {target.parent} does not exist. Create it first.")
    return target


def _cells(item: object, suffix: str, title: str, notes: list[str]) -> Cells:
    """CSV gets a result's numbers, Excel those with labels, and the others its text."""
    if isinstance(item, pd.DataFrame):
        return Cells.of(item, title, notes)
    if not hasattr(item, "_exported"):
        raise IpwsurvError(
            "A table must be a DataFrame, a Table or a result that prints one, not "
            f"{type(item).__name__}. For a Series, pass its .to_frame()."
        )
    table: Table = item._exported()
    if suffix == ".csv":
        frame = table.to_frame()
    else:
        frame = _with_headings(table) if suffix == ".xlsx" else table._rounded()
    return Cells.of(frame, title or table.title, [*table._footer(), *notes])


def _with_headings(table: "Table") -> pd.DataFrame:
    """The numbers, with labels for rows and columns. A column's has the key `("column", name)`."""
    return table._labelled().rename(columns=lambda name: table._labels.get(("column", name), name))


def _write(tables: list[Cells], target: Path, heading: str) -> None:
    suffix = target.suffix.lower()
    if suffix == ".csv":
        write_csv(tables[0], target)
    elif suffix == ".xlsx":
        write_excel(tables, target, heading)
    elif suffix == ".docx":
        from ipwsurv.report.word import write_word

        write_word(tables, target, heading)
    elif suffix == ".tex":
        above = [rf"\section*{{{escaped(heading)}}}"] if heading else []
        target.write_text("\n".join([*above, *map(latex_table, tables)]), encoding="utf-8")
    else:
        name = heading or tables[0].title or target.stem
        target.write_text(html_page(tables, name, heading), encoding="utf-8")
