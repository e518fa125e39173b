"""Data as text: `import delimited`, `insheet` and `export delimited`."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.commands.files import check_replaceable, file_name
from ipwsurv.stata.commands.labels import decoded
from ipwsurv.stata.numerals import numeral, numerals
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset, smallest_type
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.formats import formatted
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import variable_list
from ipwsurv.stata.runner.words import abbreviates, number_list, unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.files import read_script
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import missing_text


def import_delimited(workspace: Workspace, line: CommandLine) -> None:
    """`import delimited` and `insheet`."""
    if line.using and line.text:
        raise IpwsurvError(f"{line.name} with new names is not supported. Rename them afterwards.")
    options, insheet = line.options, line.name == "insheet"
    file, suffix = file_name(line.using or line.text), ".raw" if insheet else ".csv"
    cells = _cells(_text(workspace, file, suffix, options), options)
    first = _header_rows(cells, options)
    data = Dataset(len(cells) - first)
    type = "float" if "asfloat" in options else workspace.settings["type"]
    type = "double" if {"asdouble", "double"} & {*options} else type
    strings, numbers = (_listed(options.get(key), cells) for key in ("stringcols", "numericcols"))
    for k, texts in enumerate(cells.T, 1):
        values, readable = numerals(texts[first:])
        title = texts[first - 1].strip() if first else ""
        name = _variable_name(data, title, options) or f"v{k}"
        if k in strings or not (k in numbers or readable.all()):
            column = DataColumn(texts[first:].copy(), "str")
        elif (values % 1 > 0).any():
            column = DataColumn.of(values, type)
        else:
            column = DataColumn.of(values, smallest_type(values))
            if insheet and column.type == "double" != type:
                raise IpwsurvError(f"{name} has very large whole numbers. Add the option double.")
        data.add(name, replace(column, label=title if title != name else ""))
    workspace.data = data
    workspace.r = Results(line.name, {"N": float(data.length), "k": float(len(data.columns))})
    workspace.say(f"({count(len(data.columns), 'var')}, {data.length:,} obs)")


def _text(workspace: Workspace, name: str, suffix: str, options: dict[str, str]) -> str:
    found = workspace.files.read(name, suffix)
    if found is None:
        raise StataError(workspace.files.not_found(name, suffix), 601)
    if isinstance(found, str):
        return found
    if not isinstance(found, Path):
        raise IpwsurvError(f"{name} is a Stata file. Open it with use.")
    if not (encoding := unquoted(options.get("encoding", ""))):
        return read_script(found)
    try:
        return found.read_text(encoding, errors="replace").removeprefix("\ufeff")
    except (LookupError, ValueError):
        raise IpwsurvError(f"The encoding {encoding} is not known. Try utf-8 or latin1.") from None


def _delimiter(options: dict[str, str], default: str) -> str:
    given = unquoted(options.get("delimiters", options.get("delimiter", "")))
    given = next((name for name in ("tab", "comma") if name in options), given)
    delimiter = {"tab": "\t", "\\t": "\t", "comma": ",", "": default}.get(given, given)
    if len(delimiter) != 1 or delimiter == '"':
        raise IpwsurvError(f"The delimiter {given} is not supported. Give one character.")
    return delimiter


def _cells(text: str, options: dict[str, str]) -> Array:
    """The file's fields, with short lines filled and empty ones left out."""
    delimiter = _delimiter(options, max(",\t;|", key=text.lstrip().partition("\n")[0].count))
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
        rows = [row for row in reader if row]
    except csv.Error as error:
        raise IpwsurvError(f"The file cannot be read ({error}). Check its quotes.") from None
    if not rows or "\0" in text:
        raise IpwsurvError("The file is empty, or is not text. Check its name and its encoding.")
    check_size(len(rows), width := max(map(len, rows)))
    return np.array([row + [""] * (width - len(row)) for row in rows], object)


def _header_rows(cells: Array, options: dict[str, str]) -> int:
    """How many rows come before the data. Untold, Stata looks for text above numbers."""
    given = options.get("varnames", "1" if "names" in options else "")
    if "nonames" in options or abbreviates(given, "NONames"):
        return 0
    if given:
        if not re.fullmatch(r"[0-9]{1,9}", given) or int(given) > len(cells):
            raise IpwsurvError("varnames() takes the number of a row of the file, or nonames.")
        return int(given)
    worded = [numeral(text) is None for text in cells[0]]
    if any(word and numerals(own[1:])[1].all() for word, own in zip(worded, cells.T, strict=True)):
        return 1
    if all(worded):
        raise IpwsurvError(
            "Every column has text, so the first row may be names or data. Add varnames(1) or "
            "varnames(nonames); with insheet, names or nonames."
        )
    return 0


def _listed(text: str | None, cells: Array) -> list[float]:
    return number_list(f"1/{cells.shape[1]}" if text == "_all" else text or "")


def _variable_name(data: Dataset, title: str, options: dict[str, str]) -> str | None:
    """The title without what a name may not have; None if it is still no new name."""
    name, case = re.sub(r"\W", "", title)[:32], options.get("case", "lower") or "preserve"
    if not abbreviates(case, "Preserve"):
        if not abbreviates(case, "Lower") and not abbreviates(case, "Upper"):
            raise StataError("case() takes preserve, lower or upper")
        name = name.lower() if case[0] == "l" else name.upper()
    try:
        data.check_new(name)
    except StataError:
        return None
    return name


def export_delimited(workspace: Workspace, line: CommandLine) -> None:
    data, options, name = workspace.data, line.options, file_name(line.using or line.text)
    names = variable_list(data, line.text if line.using and line.text else "_all")
    if not names:
        raise StataError("no variables defined", 111)
    check_replaceable(workspace, name, ".csv", line)
    rows, delimiter = line.rows(workspace), _delimiter(options, ",")
    columns = [_exported(data, each, options, delimiter)[rows] for each in names]
    lines = [*([] if "novarnames" in options else [names]), *zip(*columns, strict=True)]
    text = "".join(delimiter.join(fields) + "\n" for fields in lines)

    def save(path: Path) -> None:
        path.write_text(text, "utf-8")

    workspace.files.write(name, ".csv", text, save)
    workspace.remark(f"file {name} saved")


def _exported(data: Dataset, name: str, options: dict[str, str], delimiter: str) -> Array:
    def quoted(text: str) -> str:
        needed = "quote" in options or any(sign in text for sign in (delimiter, '"', "\n"))
        return '"' + text.replace('"', '""') + '"' if needed else text

    column = data.columns[name]
    _, first, codes = np.unique(data.ranks([name]), return_index=True, return_inverse=True)
    values = column.values[first]
    if column.type == "str":
        return np.array([quoted(text) for text in values], object)[codes]
    labels = decoded(values, {} if "nolabel" in options else data.labels_of(name))
    pairs = zip(values, labels, strict=True)
    texts = [quoted(label) if label else _written(value, name, column) for value, label in pairs]
    return np.array(texts, object)[codes]


def _written(value: float, name: str, column: DataColumn) -> str:
    """Stata writes 8 digits of a float, 16 of a double, and a date as it is shown."""
    if np.isnan(value):
        return missing_text(value).removesuffix(".")
    if column.format in ("%td", "%d") and -350_000 < value < 2_900_000:
        return formatted(value, "%td")
    if re.match(r"%-?[td]", column.format):
        raise IpwsurvError(f"{name} cannot be exported as {column.format}. Format it as %td.")
    return re.sub(r"^(-?)0\.", r"\1.", f"{value:.{8 if column.type == 'float' else 16}g}")


COMMANDS = [
    Command(
        "import DELIMited",
        import_delimited,
        "using",
        options="clear DELIMiters() VARNames() case() ASDOUBle ASFLOAT ENCoding() STRINGCols() "
        "NUMERICCols()",
    ),
    Command(
        "insheet",
        import_delimited,
        "using",
        options="clear Double Tab Comma DELIMiter() case Names NONames",
    ),
    Command(
        "export DELIMited",
        export_delimited,
        "if in using",
        options="replace DELIMiter() NOVARnames NOLABel Quote",
    ),
]
