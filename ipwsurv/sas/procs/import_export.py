"""PROC IMPORT and PROC EXPORT."""

import csv
import io
import re
from pathlib import Path, PurePosixPath

from ipwsurv.errors import IpwsurvError
from ipwsurv.files.encoding import as_utf8
from ipwsurv.files.excel import read_workbook
from ipwsurv.sas.procs.imported_cells import (
    cell_text,
    field_text,
    guessed_variable,
    sheet_variable,
    split_fields,
    variable_names,
)
from ipwsurv.sas.procs.outputs import output_name
from ipwsurv.sas.runner.data_files import load_data_set
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.options import OptionList, as_number, unquoted
from ipwsurv.sas.runner.step import ClauseForm, ProcStep, SasProcedure
from ipwsurv.statements.limits import MAX_ROWS, check_size

_DELIMITERS = {"csv": ",", "tab": "\t", "txt": "\t", "dlm": " "}


def _import(step: ProcStep) -> None:
    workspace, file = step.workspace, _file(step, "datafile")
    name, kind = output_name(step.options), _kind(step, file)
    if kind not in (*_DELIMITERS, "xlsx", "xls", "dta", "stata"):
        raise IpwsurvError(f"DBMS={kind.upper()} is not supported. Use CSV, TAB, DLM, XLSX or DTA.")
    if "replace" not in step.options and workspace.libraries.exists(name):
        raise IpwsurvError(f"Import cancelled, since {name} exists. Add REPLACE.")
    found = workspace.files.read(file)
    if isinstance(found, str) and kind in _DELIMITERS:
        data = _from_text(step, found, _delimiter(step, kind))
    elif not isinstance(found, Path):
        raise IpwsurvError(workspace.files.not_found(file))
    elif kind in _DELIMITERS:
        text = str(as_utf8(memoryview(found.read_bytes()), None), "utf-8")
        data = _from_text(step, text, _delimiter(step, kind))
    else:
        data = _from_sheet(step, found) if "xls" in kind else load_data_set(found, ".dta")
    step.output(name, data)


def _from_text(step: ProcStep, text: str, delimiter: str) -> SasDataSet:
    """An empty line is a row of missing values, as in SAS."""
    lines, named = text.removesuffix("\n").split("\n"), _is_on(step, "getnames")
    headings = [*map(field_text, split_fields(lines[0], delimiter))] if named else []
    rows = [
        split_fields(line, delimiter)
        for line in lines[_row(step, "datarow", 2 if named else 1) - 1 :]
    ]
    if not rows or not text.strip():
        raise IpwsurvError("The file has no rows of data, so nothing can be imported.")
    guessing = _row(step, "guessingrows", 20)
    check_size(len(rows), width := max(map(len, [headings, *rows[:guessing]])))
    headings += [""] * (width - len(headings))
    names = variable_names(headings, [f"VAR{at + 1}" for at in range(width)])
    columns = zip(*(row + [""] * (width - len(row)) for row in rows), strict=False)
    return SasDataSet(
        guessed_variable(step.workspace, name, fields, guessing)
        for name, fields in zip(names, columns, strict=False)
    )


def _from_sheet(step: ProcStep, path: Path) -> SasDataSet:
    """The headings are labels too. A column without one is named by its letter."""
    from openpyxl.utils import get_column_letter

    sheet, named = unquoted(_setting(step, "sheet")).removesuffix("$"), _is_on(step, "getnames")
    try:
        rows = read_workbook(path.read_bytes(), sheet or None, _as_stored)
    except IpwsurvError as error:
        raise IpwsurvError(str(error).replace("table=", "SHEET=")) from None
    if not rows or all(cell == "" for cell in rows[0]) or all(row[0] == "" for row in rows):
        raise IpwsurvError("A table that does not begin in cell A1 is not supported. Move it.")
    while all(cell == "" for cell in rows[-1]):
        rows.pop()
    letters = [get_column_letter(at + 1) for at in range(len(rows[0]))]
    headings = [cell_text(cell).strip() if named else "" for cell in rows[0]]
    rows = rows[_row(step, "datarow", 2 if named else 1) - 1 :]
    return SasDataSet(
        sheet_variable(name, headings[at] or name, [row[at] for row in rows])
        for at, name in enumerate(variable_names(headings, letters))
    )


def _as_stored(value: object, number_format: str | None) -> object:
    return "" if value is None else value


def _export(step: ProcStep) -> None:
    """Values are written as they are formatted, which is BEST12. by default."""
    files, file = step.workspace.files, _file(step, "outfile")
    if (kind := _kind(step, file)) not in _DELIMITERS:
        raise IpwsurvError(f"DBMS={kind.upper()} is not supported in PROC EXPORT. Use CSV.")
    if "replace" not in step.options and files.exists(file):
        raise IpwsurvError(f"Export cancelled, since {file} exists. Add REPLACE.")
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=_delimiter(step, kind), lineterminator="\n")
    if _is_on(step, "putnames"):
        writer.writerow(v.label or v.name if "label" in step.options else v.name for v in step.data)
    columns = []
    for variable in step.data:
        texts = step.workspace.formats.formatted(variable)
        columns.append(texts if variable.is_text else ["" if t == "." else t for t in texts])
    writer.writerows(zip(*columns, strict=True))
    text = buffer.getvalue()
    files.write(file, "", text, lambda path: path.write_text(text, "utf-8", "replace"))
    step.workspace.note(f"{step.data.length} records created in {file} from {step.source}.")


def _file(step: ProcStep, option: str) -> str:
    """A path in quotes, or a name that FILENAME has assigned."""
    given = step.options.get(option, "")
    file = unquoted(given) if given[:1] in "'\"" else step.workspace.file_names.get(given.lower())
    if not file:
        raise IpwsurvError(f"{option.upper()}= needs a path in quotes, or a name from FILENAME.")
    return file


def _kind(step: ProcStep, file: str) -> str:
    return step.options.get("dbms", PurePosixPath(file).suffix[1:]).lower()


def _setting(step: ProcStep, name: str) -> str:
    """The value of a statement such as `getnames=yes`; or empty."""
    clause = step.one(name)
    return clause.text if clause else ""


def _is_on(step: ProcStep, name: str) -> bool:
    if (value := _setting(step, name).lower()) not in ("", "yes", "y", "no", "n"):
        raise IpwsurvError(f"{name.upper()}= takes YES or NO.")
    return not value.startswith("n")


def _row(step: ProcStep, name: str, default: int) -> int:
    value = _setting(step, name).lower() or str(default)
    if (number := MAX_ROWS if value == "max" else as_number(value, f"{name}=")) < 1:
        raise IpwsurvError(f"{name.upper()}= must be 1 or more.")
    return int(min(number, MAX_ROWS))


def _delimiter(step: ProcStep, kind: str) -> str:
    given = _setting(step, "delimiter")
    code = re.fullmatch(r"(?i)(['\"])([0-9a-f]{2})\1x", given)
    delimiter = chr(int(code[2], 16)) if code else unquoted(given) or _DELIMITERS[kind]
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise IpwsurvError("DELIMITER= is supported only with one character, as in ';' or '09'x.")
    return delimiter


PROCEDURES = [
    SasProcedure(
        "import",
        _import,
        OptionList("datafile|file= out= dbms= replace"),
        {
            n: ClauseForm()
            for n in ("getnames", "guessingrows", "delimiter|dlm", "datarow", "sheet")
        },
    ),
    SasProcedure(
        "export",
        _export,
        OptionList("data= outfile|file= dbms= replace label"),
        {name: ClauseForm() for name in ("putnames", "delimiter|dlm")},
    ),
]
