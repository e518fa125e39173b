"""Programs, what they return, and other do-files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.commands.control import LoopExit, ScriptExit
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macros import as_text
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.scope import scalar
from ipwsurv.stata.runner.source import read_lines
from ipwsurv.stata.runner.words import unquoted, words
from ipwsurv.stata.runner.workspace import CallFrame, Program, Workspace
from ipwsurv.statements.files import TEMPORARY, read_script


def define_program(workspace: Workspace, line: CommandLine) -> None:
    if line.line is None or line.line.closing != "end" or not line.text.isidentifier():
        raise StataError("invalid syntax: write program name, then its commands, then end")
    if line.text in workspace.programs:
        raise StataError(f"program {line.text} already defined", 110)
    workspace.programs[line.text] = Program(line.line.body or (), "rclass" in line.options)


def drop_programs(workspace: Workspace, line: CommandLine) -> None:
    for name in list(workspace.programs) if line.text == "_all" else line.text.split():
        if workspace.programs.pop(name, None) is None:
            raise StataError(f"program {name} not found", 111)


def call_program(workspace: Workspace, program: Program, name: str, arguments: str) -> None:
    """Run a program with its own locals."""
    with _own_frame(workspace, arguments) as frame:
        workspace.execute(program.body, False)
    if program.rclass:
        workspace.r = Results(name, frame.returned, complete=True)


def return_value(workspace: Workspace, line: CommandLine) -> None:
    """`return scalar` and `return local`."""
    if not (found := re.fullmatch(r"(?s)(\w+)\s*(=?)(.*)", line.text)):
        raise StataError("invalid syntax: write return scalar name = expression")
    value = (
        scalar(workspace, found[3])
        if found[2] or line.name == "return scalar"
        else unquoted(found[3])
    )
    workspace.frame.returned[found[1]] = as_text(value) if line.name == "return local" else value


def do(workspace: Workspace, line: CommandLine) -> None:
    """`do`, `run` and `include`. The last shares its locals with the caller."""
    name, *arguments = words(line.text) or [""]
    path = workspace.files.read(name := unquoted(name), ".do")
    if not isinstance(path, Path):
        raise StataError(workspace.files.not_found(name, ".do"), 601)
    lines = read_lines(read_script(path), path.name)
    with workspace.quietly(line.name == "run"):
        if line.name == "include":
            workspace.execute(lines, not workspace.quiet)
        else:
            with _own_frame(workspace, " ".join(arguments)):
                workspace.execute(lines, not workspace.quiet)


@contextmanager
def _own_frame(workspace: Workspace, arguments: str) -> Iterator[CallFrame]:
    """At its end, preserved data come back and temporary names go."""
    numbered = {str(i): unquoted(word) for i, word in enumerate(words(arguments), 1)}
    workspace.frames.append(frame := CallFrame({"0": arguments.strip(), **numbered}))
    try:
        with suppress(ScriptExit):
            yield frame
    except LoopExit:
        raise IpwsurvError("continue is outside a loop. Remove it.") from None
    finally:
        workspace.frames.pop()
        workspace.restore(frame)
        for name in frame.temporary:
            if name.startswith(TEMPORARY):
                workspace.files.erase(name)
            for place in (workspace.data.columns, workspace.scalars, workspace.matrices):
                place.pop(name, None)


COMMANDS = [
    Command("PRogram DEfine", define_program, options="Rclass Nclass"),
    Command("PRogram drop", drop_programs),
    Command("PRogram", define_program, options="Rclass Nclass"),
    Command("RETurn SCAlar", return_value, "text"),
    Command("RETurn LOCal", return_value, "text"),
    *(Command(name, do, role="runs file") for name in ("do", "RUn", "include")),
]
