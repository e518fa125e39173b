"""The variables that PROC IMPORT makes of a text file's fields, or of a sheet's cells."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from ipwsurv.data.time import EPOCH
from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.references import valid_name
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.scanner import NUMBER

_NUMBER = re.compile(rf"(?i)[-+]?{NUMBER}|\.")
_DATES = {
    "YYMMDD10.": r"\d{4}[-/]\d\d?[-/]\d\d?",
    "MMDDYY10.": r"(0?\d|1[012])[-/]\d\d?[-/]\d{4}",
    "DATE9.": r"\d\d?[A-Za-z]{3}\d{4}",
}
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What SAS might read as a date, a time, a sum of money or a percentage.
_DOUBTFUL = re.compile(
    r"(?i)\d+[-/.]\d+[-/.]\d+([ T:].*)?|\d+:\d\d[\d:.]* ?([ap]m)?"
    rf"|\d*[- ]?({_MONTH})[- ]?\d[\d:. ]*"
    r"|-?\$[\d,.]+|-?\d{1,3}(,\d{3})+(\.\d*)?|-?[\d.]+%"
)
_DAY_ZERO = EPOCH.to_pydatetime()


def split_fields(line: str, delimiter: str) -> list[str]:
    """A line's fields, with their quotation marks, which count when SAS guesses a type."""
    if '"' not in line:
        return [field.strip(" ") for field in line.split(delimiter)]
    mark = re.escape(delimiter)
    blanks = "" if delimiter == " " else " *"
    pattern = rf'{blanks}("(?:[^"]|"")*+"(?={blanks}{mark})|[^{mark}]*){blanks}{mark}'
    fields = [field.strip(" ") for field in re.findall(pattern, line + delimiter)]
    if any(field[:1] == '"' and field.count('"') % 2 for field in fields):
        raise IpwsurvError(f"A quotation mark is not closed on its line: {line[:60]}. Close it.")
    return fields


def field_text(field: str) -> str:
    """A field's text, without its quotation marks."""
    is_quoted = len(field) > 1 and field[0] == field[-1] == '"'
    return field[1:-1].replace('""', '"').strip(" ") if is_quoted else field


def variable_names(headings: Sequence[str], defaults: Sequence[str]) -> list[str]:
    """The columns' names. One whose heading is empty, or repeats a name, has its default."""
    names: dict[str, str] = {}
    for heading, default in zip(headings, defaults, strict=True):
        name = valid_name(heading) if heading else default
        name = default if name.lower() in names else name
        if name.lower() in names:
            raise IpwsurvError(f"Two columns would be named {name}. Rename one in the file.")
        names[name.lower()] = name
    return list(names.values())


def guessed_variable(
    workspace: SasWorkspace, name: str, fields: Sequence[str], rows: int
) -> SasVariable:
    """A column of a text file. Its first `rows` fields alone decide its type and length."""
    seen, texts = {field for field in fields[:rows] if field}, [*map(field_text, fields)]
    if informat := _informat(name, seen):
        read = _number if informat == "BEST32." else workspace.formats.reader(informat)
        known = {text: np.nan if text in ("", ".") else read(text) for text in {*texts}}
        lost, harm = sum(known[text] is None for text in texts), "are invalid, and become missing"
        values = np.array([known[text] for text in texts], dtype=float)
        variable = SasVariable(name, values, 8, "", informat.replace("BEST32", "BEST12"), informat)
    else:
        length = max(map(len, seen), default=1)
        lost, harm = sum(len(text) > length for text in texts), f"are cut to length {length}"
        values = np.array([text[:length].rstrip(" ") for text in texts], dtype=object)
        variable = SasVariable(name, values, length, "", f"${length}.", f"${length}.")
    if lost:
        workspace.remark(
            f"as in SAS, {name} is judged by its first {rows} rows, so {lost} of its values {harm}."
            " GUESSINGROWS=MAX would keep them"
        )
    return variable


def sheet_variable(name: str, label: str, cells: Sequence[object]) -> SasVariable:
    """A column of a sheet. All its rows decide the type, and numbers beside text become text."""
    filled = [cell for cell in cells if cell != ""]
    if filled and all(isinstance(cell, int | float) for cell in filled):
        values = np.array([np.nan if cell == "" else cell for cell in cells], dtype=float)
        return SasVariable(name, values, 8, label, "BEST.")
    if all(isinstance(cell, str | int | float) for cell in filled):
        texts = np.array([*map(cell_text, cells)], dtype=object)
        length = max([1, *map(len, texts)])
        return SasVariable(name, texts, length, label, f"${length}.", f"${length}.")
    if not all(isinstance(c, datetime.datetime) and c.time() == datetime.time() for c in filled):
        raise IpwsurvError(
            f"{name} holds times, or dates among other values, which PROC IMPORT does not support "
            "here. Read the file with read_data, and give it to the Session."
        )
    days = [(c - _DAY_ZERO).days if isinstance(c, datetime.datetime) else np.nan for c in cells]
    return SasVariable(name, np.array(days, dtype=float), 8, label, "MMDDYY10.")


def cell_text(cell: object) -> str:
    """A sheet's cell in a character variable."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).rstrip(" ")


def _informat(name: str, seen: set[str]) -> str:
    """The informat that SAS guesses, or empty for text. A number in quotation marks is text."""
    if all(_NUMBER.fullmatch(field) for field in seen):
        return "BEST32." if seen else ""
    for informat, pattern in _DATES.items():
        if all(re.fullmatch(pattern, field) for field in seen - {"."}):
            return informat
    doubtful = {field for field in seen if _DOUBTFUL.fullmatch(field_text(field))}
    if doubtful and all(_NUMBER.fullmatch(field) for field in seen - doubtful):
        raise IpwsurvError(
            f"How SAS would read {min(doubtful)} in {name} is not known here. Read the file with "
            "INFILE and INPUT, or with read_data."
        )
    return ""


def _number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) and np.isfinite(float(text)) else None
