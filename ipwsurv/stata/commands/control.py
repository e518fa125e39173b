"""Loops and branches."""

import re
from collections.abc import Iterable
from math import isnan

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macros import as_text, expand
from ipwsurv.stata.runner.scope import Scope, ScriptParser, number
from ipwsurv.stata.runner.source import Line
from ipwsurv.stata.runner.varlist import ScriptScanner, variable_list
from ipwsurv.stata.runner.words import abbreviates, number_list, unquoted, words
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import MAX_LOOP, check_within


class LoopExit(Exception):
    """`continue`, or with `leaves` `continue, break`."""

    def __init__(self, leaves: bool) -> None:
        self.leaves = leaves


class ScriptExit(Exception):
    """`exit`: it ends the running program or do-file."""


def foreach(workspace: Workspace, line: CommandLine) -> None:
    found = re.fullmatch(r"(?s)(\w+)\s+(?:in\b|of\s+(\w+))(.*)", line.text)
    if not found:
        raise StataError("invalid syntax: write foreach x in ..., or foreach x of varlist ...")
    name, kind, text = found[1], found[2] or "", found[3].strip()
    if abbreviates(kind, "VARlist"):
        items = variable_list(workspace.data, text)
    elif abbreviates(kind, "NUMlist"):
        items = [as_text(value) for value in number_list(text)]
    else:
        if abbreviates(kind, "LOCal") or abbreviates(kind, "GLObal"):
            text = (workspace.frame.locals if kind[0] == "l" else workspace.globals).get(text, "")
        elif kind and (not abbreviates(kind, "NEWlist") or "-" in text):
            raise IpwsurvError(f"foreach ... of {kind} {text} is not supported. List the names.")
        items = [unquoted(word) for word in words(text)]
    _loop(workspace, line, name, items)


def forvalues(workspace: Workspace, line: CommandLine) -> None:
    found = re.fullmatch(r"(?s)(\w+)\s*=(.*)", line.text)
    if not found or not re.search(r"[/(:]|to", found[2]):
        raise StataError("invalid syntax: write forvalues i = 1/10, or forvalues i = 0(.1)1")
    numbers = number_list(found[2].replace("/", "(1)"))  # 5/1 is no turn at all.
    _loop(workspace, line, found[1], map(as_text, numbers))


def while_(workspace: Workspace, line: CommandLine) -> None:
    body = _body(line)
    assert line.line is not None
    written = re.split(r"\bwhile\b", line.line.text, maxsplit=1)[-1]
    condition, turns = line.text, 0
    while number(workspace, condition) != 0 and _turn(workspace, body):
        check_within(turns := turns + 1, MAX_LOOP, "turns of a loop")
        condition = expand(workspace, written)


def if_(workspace: Workspace, line: CommandLine) -> None:
    scanner = ScriptScanner(line.text, workspace.data)
    taken = bool(Scope(workspace, scanner).holds(ScriptParser(scanner).expression()))
    if taken:
        _branch(workspace, line, line.text[scanner.at :])
    workspace.branch = taken


def else_(workspace: Workspace, line: CommandLine) -> None:
    if workspace.branch is None:
        raise StataError("else without if")
    if workspace.branch:
        return
    if found := re.match(r"if\b", line.text):
        if_(workspace, CommandLine("if", line.text[found.end() :], line=line.line))
    else:
        _branch(workspace, line, line.text)
        workspace.branch = None


def continue_(_: Workspace, line: CommandLine) -> None:
    raise LoopExit("break" in line.options)


def exit_(workspace: Workspace, line: CommandLine) -> None:
    """`exit` and `error`. With the code 0, `error` does nothing."""
    if code := number(workspace, line.text or "0"):
        raise StataError("the script ends itself with an error", 198 if isnan(code) else int(code))
    if line.name == "exit":
        raise ScriptExit


def _body(line: CommandLine) -> tuple[Line, ...]:
    if line.line is None or line.line.closing != "}":
        raise StataError(f"{{ required at the end of the line of {line.name}", 100)
    return line.line.body or ()


def _branch(workspace: Workspace, line: CommandLine, command: str) -> None:
    """The command on the same line, or else the block."""
    if not command.strip():
        workspace.execute(_body(line), False)
    elif line.line is not None and line.line.closing:
        raise IpwsurvError(
            "A block must follow the condition directly. Put it in braces of its own."
        )
    else:
        workspace.run(command)


def _loop(workspace: Workspace, line: CommandLine, name: str, items: Iterable[str]) -> None:
    body, macros = _body(line), workspace.frame.locals
    for item in items:
        macros[name] = item
        if not _turn(workspace, body):
            break
    macros.pop(name, None)


def _turn(workspace: Workspace, body: tuple[Line, ...]) -> bool:
    """Run the body once, and say whether the loop goes on."""
    workspace.count_statement()
    try:
        workspace.execute(body, False)
    except LoopExit as exit:
        return not exit.leaves
    return True


COMMANDS = [
    Command("foreach", foreach, "text"),
    Command("FORValues", forvalues, "text"),
    Command("while", while_, "text"),
    Command("if", if_, "text"),
    Command("else", else_, "text"),
    Command("continue", continue_, options="break"),
    Command("Exit", exit_, cosmetic="clear STATA"),
    Command("ERRor", exit_),
]
