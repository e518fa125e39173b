"""What a skipped procedure would have made or changed is unknown, so nothing stale is read."""

import re
from collections.abc import Iterator

from ipwsurv.sas.procs.datasets import listed_members
from ipwsurv.sas.procs.table import procedure_name
from ipwsurv.sas.runner.references import DataSetName, read_reference, read_references
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.sas.runner.workspace import SasWorkspace

_NAME = r"[^\W\d]\w{0,31}(?:\.[^\W\d]\w{0,31})?"
_WRITES = re.compile(
    r"(?i)\b(?:(?:dup|cntl|est|test|uni)?out[a-z]*\s*(?:\([^()]*\)\s*)?=|base\s*="
    r"|create\s+(?:table\s|view\s)?|(?:insert\s+into|update|delete\s+from|alter\s+table|edit)\s"
    rf"|importdatasetfromr\s*\(\s*['\"])\s*({_NAME})"
)
_ALWAYS_WRITING = ("rank", "score", "standard", "stdize", "surveyselect", "transpose")
"""Without OUT=, these make the next of DATA1, DATA2 and so on."""


def forget_results(workspace: SasWorkspace, statements: list[SasStatement]) -> None:
    """Mark as unknown all that a skipped step, given from its PROC statement, may have set."""
    procedure, libraries = procedure_name(statements[0]), workspace.libraries
    source, text = f"PROC {procedure.upper()}", "; ".join(s.text for s in statements)
    for name in list(_changed(workspace, procedure, statements)):
        libraries.unknown[name] = source
    written = read_references(" ".join(_WRITES.findall(text)))
    has_output = any(s.keyword in ("output", "baseline") for s in statements)
    if (has_output or procedure in _ALWAYS_WRITING) and not _option("out", text):
        written.append(read_reference("_data_"))
    for name in map(libraries.numbered, written):
        libraries.unknown[name], libraries.last = source, name
    for symbol in _symbols(workspace, procedure, text):
        workspace.symbols.forget(symbol, source)
    if procedure == "format":
        named = re.findall(r"; (?:VALUE|PICTURE)\s+(\$?\w+)", text.upper())
        workspace.formats.unknown.update(named)


def _option(name: str, text: str) -> str:
    found = re.search(rf"(?i)\b(?:{name})\s*(?:\([^()]*\)\s*)?=\s*({_NAME})", text)
    return found[1] if found else ""


def _changed(
    workspace: SasWorkspace, procedure: str, statements: list[SasStatement]
) -> Iterator[DataSetName]:
    """Those that it sorts in place, deletes, renames or modifies."""
    first, libraries = statements[0].text, workspace.libraries
    if procedure == "sort" and not _option("out", first):
        yield libraries.resolved(read_reference(_option("data", first) or "_last_"))
    elif procedure == "delete":
        yield from map(libraries.resolved, read_references(first.partition("=")[2] or "_last_"))
    elif procedure == "sql":
        for statement in (s for s in statements if s.keyword == "drop"):
            yield from read_references(" ".join(re.findall(_NAME, statement.rest)[1:]))
    elif procedure == "datasets":
        library = _option("library|lib|ddname|dd", first).lower() or "work"
        lists = ["_all_"] if re.search(r"(?i)\bkill\b", first) else []
        for statement in statements:
            text = re.sub(r"/.*|\(.*?\)|=", " ", statement.rest, flags=re.DOTALL)
            if statement.keyword in ("delete", "change", "exchange", "age", "modify"):
                lists.append(text)
            elif statement.keyword == "save":
                saved = listed_members(workspace, library, text)
                lists += {*listed_members(workspace, library, "_all_")} - {*saved}
        for member in listed_members(workspace, library, " ".join(lists)):
            yield DataSetName(library, member)


def _symbols(workspace: SasWorkspace, procedure: str, text: str) -> list[str]:
    """The macro variables that it sets. Of `:a1-:a9`, all that are there with that stem."""
    names = re.findall(r"(?i)(?:(?:\binto|,)\s*:|symputx?\s*\(\s*['\"])\s*(\w+)", text)
    stems = re.findall(r":\s*(\w+?)\d+\s*(?:-|thr)", text.lower())
    known = (name for table in workspace.symbols.tables for name in table)
    names += [name for name in known if name.rstrip("0123456789") in stems]
    return [*names, "sqlobs"] if procedure == "sql" else names
