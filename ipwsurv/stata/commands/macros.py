"""Defining macros, scalars and temporary names."""

import re

from ipwsurv.report.listings.text import stata_general
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macro_functions import macro_function
from ipwsurv.stata.runner.macros import as_text, expand
from ipwsurv.stata.runner.scope import scalar
from ipwsurv.stata.runner.words import unquoted, words
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.files import TEMPORARY


def define_macro(workspace: Workspace, line: CommandLine) -> None:
    """`local` and `global`: text, `= expression` or `: function`."""
    if line.name == "local" and re.fullmatch(r"(\+\+|--)\w+", line.text):
        expand(workspace, f"`{line.text}'")
        return
    if not (found := re.fullmatch(r"(?s)(\w{1,32})(?!\w)\s*(.*)", line.text)):
        raise StataError(f"invalid name of a macro: {line.text}")
    name, text = found.groups()
    if text.startswith("="):
        text = as_text(scalar(workspace, text[1:]))
    else:
        text = macro_function(workspace, text[1:]) if text.startswith(":") else unquoted(text)
    (workspace.frame.locals if line.name == "local" else workspace.globals)[name] = text


def drop_macros(workspace: Workspace, line: CommandLine) -> None:
    for name in line.text.split():
        if name == "_all":
            workspace.globals.clear()
        macros = workspace.frame.locals if name[0] == "_" else workspace.globals
        macros.pop(name.removeprefix("_"), None)


def define_scalar(workspace: Workspace, line: CommandLine) -> None:
    if not (found := re.fullmatch(r"(?s)([^\W\d]\w*)\s*=(.*)", line.text)):
        raise StataError("invalid syntax: write scalar name = expression")
    workspace.scalars[found[1]] = scalar(workspace, found[2])
    workspace.matrices.pop(found[1], None)  # They share their names.


def drop_scalars(workspace: Workspace, line: CommandLine) -> None:
    for name in _scalars(workspace, line.text):
        del workspace.scalars[name]


def list_scalars(workspace: Workspace, line: CommandLine) -> None:
    for name in _scalars(workspace, line.text or "_all"):
        value = workspace.scalars[name]
        workspace.say(
            f"{name:>10} = {value if isinstance(value, str) else stata_general(value, 10):>10}"
        )


def temporary(workspace: Workspace, line: CommandLine) -> None:
    """`tempvar`, `tempname` and `tempfile`."""
    for name in line.text.split():
        workspace.temporaries += 1
        while (made := f"__{workspace.temporaries:06}") in workspace.data.columns:
            workspace.temporaries += 1
        workspace.frame.locals[name] = TEMPORARY + made if line.name == "tempfile" else made
        workspace.frame.temporary.append(workspace.frame.locals[name])


def args(workspace: Workspace, line: CommandLine) -> None:
    macros = workspace.frame.locals
    macros.update({name: macros.get(str(i), "") for i, name in enumerate(line.text.split(), 1)})


def tokenize(workspace: Workspace, line: CommandLine) -> None:
    macros, quoted = workspace.frame.locals, len(words(line.text)) == 1
    for name in [name for name in macros if name.isdigit() and name != "0"]:
        del macros[name]
    items = words(unquoted(line.text) if quoted else line.text)
    macros.update({str(i): unquoted(word) for i, word in enumerate(items, 1)})


def _scalars(workspace: Workspace, text: str) -> list[str]:
    names = list(workspace.scalars) if text == "_all" else list(dict.fromkeys(text.split()))
    if absent := [name for name in names if name not in workspace.scalars]:
        raise StataError(f"scalar {absent[0]} not found", 111)
    return names


COMMANDS = [
    Command("LOCal", define_macro, "text"),
    Command("GLobal", define_macro, "text"),
    Command("MAcro drop", drop_macros),
    Command("MAcro List", None),
    Command("SCAlar DEfine", define_scalar, "text"),
    Command("SCAlar drop", drop_scalars),
    Command("SCAlar LIst", list_scalars),
    Command("SCAlar", define_scalar, "text"),
    *(Command(name, temporary) for name in ("tempvar", "tempname", "tempfile")),
    Command("args", args),
    Command("tokenize", tokenize),
]
