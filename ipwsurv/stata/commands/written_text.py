"""file open, file write and file close, for writing text."""

import re
from pathlib import Path

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.commands.files import check_replaceable, file_name
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.formats import display_text
from ipwsurv.stata.runner.scope import Scope, ScriptParser
from ipwsurv.stata.runner.varlist import ScriptScanner
from ipwsurv.stata.runner.workspace import OpenTextFile, Workspace
from ipwsurv.statements.files import read_script
from ipwsurv.statements.limits import MAX_TEXT, check_within


def file_open(workspace: Workspace, line: CommandLine) -> None:
    name, options, text = file_name(line.using or ""), line.options, ""
    if not re.fullmatch(r"[^\W\d]\w*", line.text) or "write" not in options:
        raise StataError("invalid syntax: write file open handle using name, write")
    if line.text in workspace.open_files:
        raise StataError(f"file handle {line.text} already exists", 110)
    if "append" not in options:
        check_replaceable(workspace, name, "", line)
    elif "replace" in options:
        raise StataError("replace and append cannot be combined")
    elif isinstance(found := workspace.files.read(name), str | Path):
        text = found if isinstance(found, str) else read_script(found)
    elif found is not None:
        raise IpwsurvError(f"{name} is a Stata file, so text cannot be added. Name another.")
    file = OpenTextFile(name, workspace.files.current, text)
    _save(workspace, file)
    workspace.open_files[line.text] = file
    workspace.remark(f"(ipwsurv: {name} is written at file close)")


def file_write(workspace: Workspace, line: CommandLine) -> None:
    scanner, pieces = ScriptScanner(line.text, workspace.data), []
    file = _opened(workspace, scanner.expect(r"\w+", "a file handle")[0])
    size = len(file.text)
    while not scanner.ended:
        pieces.append(_piece(workspace, scanner))
        size += len(pieces[-1])
        check_within(size, MAX_TEXT, "characters in a file of text")
    file.text += "".join(pieces)


def file_close(workspace: Workspace, line: CommandLine) -> None:
    for handle in [*workspace.open_files] if line.text == "_all" else [line.text]:
        _save(workspace, _opened(workspace, handle))
        del workspace.open_files[handle]


def _opened(workspace: Workspace, handle: str) -> OpenTextFile:
    if handle not in workspace.open_files:
        raise StataError(f"file handle {handle} not found", 111)
    return workspace.open_files[handle]


def _piece(workspace: Workspace, scanner: ScriptScanner) -> str:
    if found := scanner.take(r"_(n|newline|tab)\b(?:\(([0-9]{1,4})\))?"):
        return ("\t" if found[1] == "tab" else "\n") * int(found[2] or 1)
    if scanner.peek('`?"'):
        return ScriptParser(scanner).quoted()
    format = scanner.take(r'%[^\s("]+')
    scanner.expect(r"\(", "text in quotes, an expression in brackets, _n or _tab")
    value = Scope(workspace, scanner).value(ScriptParser(scanner).expression()).item()
    scanner.expect(r"\)", "a closing bracket")
    return display_text(value, format[0] if format else None)


def _save(workspace: Workspace, file: OpenTextFile) -> None:
    """It goes to the folder in which it was opened, whatever `cd` has done since."""

    def save(path: Path) -> None:
        path.write_text(file.text, "utf-8", errors="replace")

    files = workspace.files
    current, files.current = files.current, file.folder
    try:
        files.write(file.name, "", file.text, save)
    finally:
        files.current = current


COMMANDS = [
    Command("file open", file_open, "using", options="Write Text replace append", cosmetic="all"),
    Command("file Write", file_write, "text"),
    Command("file close", file_close),
]
