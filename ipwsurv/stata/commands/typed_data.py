"""Data typed into the script."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.numerals import numerals
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import TYPE, DataColumn
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macros import expand
from ipwsurv.stata.runner.words import unquoted, words
from ipwsurv.stata.runner.workspace import Workspace


def input_(workspace: Workspace, line: CommandLine) -> None:
    """New variables, or without any names new rows of all the variables."""
    if line.line is None or line.line.closing != "end":
        raise StataError("invalid syntax: write input and the names, then the rows, then end")
    data = workspace.data.copy()
    types = _declared(workspace, line.text) or {k: c.type for k, c in data.columns.items()}
    rows = [words(expand(workspace, row.text)) for row in line.line.body or ()]
    if not types or any(len(row) != len(types) for row in rows):
        raise IpwsurvError(f"Each row of input needs {count(len(types), 'value')}. Check them.")
    start = 0 if line.text else data.length
    if line.text and data.length and len(rows) > data.length:
        raise IpwsurvError(f"input has more rows than the data's {data.length}. Use set obs first.")
    length = max(data.length, start + len(rows))
    data.lengthen(length)
    for k, (name, type) in enumerate(types.items()):
        if line.text:
            empty = np.full(length, "" if type.startswith("str") else np.nan)
            data.add(name, DataColumn.of(empty, type))
        values = data[name].copy()
        values[start : start + len(rows)] = _typed_in([row[k] for row in rows], name, type)
        data.columns[name] = replace(data.columns[name], values=values)
    workspace.data = data


def _declared(workspace: Workspace, text: str) -> dict[str, str]:
    """The types in `a str8 b byte(c d)`."""
    types: dict[str, str] = {}
    for type, group, single in re.findall(rf"(?:({TYPE})\b\s*)?(?:\(([^()]*)\)|(\S+))", text):
        for name in (group or single).split():
            workspace.data.check_new(name)
            if name in types:
                raise StataError(f"variable {name} already defined", 110)
            types[name] = type or workspace.settings["type"]
    return types


def _typed_in(fields: list[str], name: str, type: str) -> Array:
    texts = np.array([unquoted(field) for field in fields], object)
    if type.startswith("str"):
        return DataColumn.of(texts, type).values
    values, readable = numerals(texts)
    if not readable.all():
        raise IpwsurvError(f"{fields[readable.argmin()]} is no number. Declare {name} as str20.")
    return DataColumn.of(values, type).values


COMMANDS = [Command("INPut", input_)]
