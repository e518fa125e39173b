"""generate and replace."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import TYPE, DataColumn
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.scope import values_on
from ipwsurv.stata.runner.sequential import looks_back, replaced_in_order
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.missing import in_order


def generate(workspace: Workspace, line: CommandLine) -> None:
    type, name, label, text = assignment(line.text)
    workspace.data.check_new(name)
    if re.search(rf"\b{re.escape(name)}\s*\[", f"{text} {line.condition}"):
        _generate_from_itself(workspace, line, type, name, text)
    else:
        rows = line.rows(workspace)
        values = values_on(workspace, text, rows, line.groups(workspace))
        add_variable(workspace, name, rows, values, type)
    workspace.data.columns[name] = replace(workspace.data.columns[name], value_label=label)
    if "before" in line.options or "after" in line.options:
        _move(workspace, name, line.options)


def replace_(workspace: Workspace, line: CommandLine) -> None:
    type, word, label, text = assignment(line.text)
    if type or label:
        raise StataError("invalid syntax: replace takes no type and no label")
    name = workspace.data.find(word)
    old, new = workspace.data.columns[name], _replaced(workspace, line, name, text)
    workspace.data.columns[name] = new
    changed = in_order(new.values, 1) != in_order(old.values, 1)
    if new.type != old.type:
        workspace.say(f"variable {name} was {old.type} now {new.type}")
    to_missing = int((changed & is_absent(new.values)).sum())
    also = f", {to_missing:,} to missing" if to_missing else ""
    workspace.say(f"({count(int(changed.sum()), 'real change')} made{also})")


def assignment(text: str) -> tuple[str | None, str, str, str]:
    """The type, the name, the value label and the expression of `[type] name[:label] = ...`."""
    found = re.fullmatch(rf"(?s)(?:({TYPE})\s+)?(\w+)\s*(?::\s*(\w+)\s*)?=(?!=)(.+)", text)
    if not found:
        raise StataError("invalid syntax: expected a name, then =, then an expression")
    return found[1], found[2], found[3] or "", found[4]


def add_variable(
    workspace: Workspace,
    name: str,
    rows: Array,
    values: Array,
    type: str | None = None,
    label: str = "",
) -> None:
    """A new variable with `values` on the `rows`, and missing elsewhere. Say how many are."""
    workspace.data.check_new(name)
    if type and type.startswith("str") != (values.dtype == object):
        raise StataError("type mismatch", 109)
    full = workspace.data.spread(rows, values)
    column = replace(DataColumn.of(full, type or workspace.settings["type"]), label=label)
    workspace.data.add(name, column)
    say_missing(workspace, column.values)


def say_missing(workspace: Workspace, values: Array) -> None:
    """Print how many of a new variable's values are missing, if any are."""
    if missing := int(is_absent(values).sum()):
        workspace.say(f"({count(missing, 'missing value')} generated)")


def _replaced(workspace: Workspace, line: CommandLine, name: str, text: str) -> DataColumn:
    column = workspace.data.columns[name]
    if looks_back(workspace, name, text, line.condition):
        return replaced_in_order(workspace, line, name, text)
    rows = line.rows(workspace)
    values, full = values_on(workspace, text, rows, line.groups(workspace)), column.values.copy()
    if values.dtype != full.dtype:
        raise StataError("type mismatch", 109)
    full[rows] = values
    return column.holding(full)


def _generate_from_itself(
    workspace: Workspace, line: CommandLine, type: str | None, name: str, text: str
) -> None:
    """As in `generate s = cond(_n == 1, p, p * s[_n-1])`, which sees the rows made so far."""
    data, type = workspace.data, type or workspace.settings["type"]
    if type not in ("float", "double"):
        raise IpwsurvError("A variable that refers to itself must be float or double here.")
    data.add(name, DataColumn.of(np.full(data.length, np.nan), type))
    try:
        column = _replaced(workspace, line, name, text)
    finally:
        del data.columns[name]
    data.add(name, column)
    say_missing(workspace, column.values)


def _move(workspace: Workspace, name: str, options: dict[str, str]) -> None:
    data = workspace.data
    place = list(data.columns).index(data.find(options.get("before") or options["after"]))
    data.move([name], place + 1 if "after" in options else place)


COMMANDS = [
    Command("Generate", generate, "if in", options="before() after()", by="own"),
    Command("replace", replace_, "if in", by="own"),
]
