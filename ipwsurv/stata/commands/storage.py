"""Changing how a variable is stored: `destring`, `tostring`, `recast` and `compress`."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.commands.generate import say_missing
from ipwsurv.stata.numerals import numerals
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import INTEGERS, TYPE, DataColumn, Dataset, smallest_type
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.varlist import required_variables, variable_list
from ipwsurv.stata.runner.words import split_at, unquoted, words
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import in_order, missing_text


def destring(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    ignore, suboptions = split_at(options.get("ignore", ""), r'(?<=["\'])\s*,')
    if suboptions is not None:
        raise IpwsurvError("Options within ignore() are not supported. List the characters.")
    ignored = str.maketrans("", "", "".join(map(unquoted, words(ignore))))
    verb, done = ("replace", "replaced") if "replace" in options else ("generate", "generated")
    for old, new in _targets(data, line):
        if (column := data.columns[old]).type != "str":
            workspace.say(f"{old} already numeric; no {verb}")
            continue
        texts = np.array([text.translate(ignored) for text in column.values], object)
        values, readable = numerals(texts)
        if not readable.all() and "force" not in options:
            workspace.say(f"{old}: contains nonnumeric characters; no {verb}")
            continue
        number = _compressed(DataColumn.of(values, "float" if "float" in options else "double"))
        _store(data, old, new, replace(number, label=column.label))
        found = "all characters numeric" if readable.all() else "contains nonnumeric characters"
        workspace.say(f"{old}: {found}; {'' if new == old else new + ' '}{done} as {number.type}")
        say_missing(workspace, values)


def tostring(workspace: Workspace, line: CommandLine) -> None:
    data, verb = workspace.data, "replace" if "replace" in line.options else "generate"
    for old, new in _targets(data, line):
        if (column := data.columns[old]).type == "str":
            workspace.say(f"{old} already string; no {verb}")
            continue
        if column.value_label and "force" not in line.options:
            raise IpwsurvError(f"{old} has value labels. Use decode, or add force for its codes.")
        texts = _as_texts(column.values, old, unquoted(line.options.get("format", "")))
        back = DataColumn.of(numerals(texts)[0], "float" if column.type == "float" else "double")
        if _changes(column.values, back.values) and "force" not in line.options:
            workspace.say(f"{old} cannot be converted reversibly; no {verb}")
            continue
        check_size(data.length, len(data.columns) + 1)
        data.columns[new] = DataColumn(texts, "str", column.label)
        how = f"was {column.type} now" if new == old else "generated as"
        workspace.say(f"{new} {how} str{max(map(len, texts), default=1)}")


def _as_texts(values: Array, name: str, format: str) -> Array:
    """Whole numbers in full, or any in a fixed format that is wide enough."""
    fixed = re.fullmatch(r"%(0?)([0-9]{1,2})\.([0-9]{1,2})f", format)
    width, decimals = (int(fixed[2]), int(fixed[3])) if fixed else (10, 0)
    spec = f"{f'0{width}' if fixed and fixed[1] else ''}.{decimals}f"
    texts = [missing_text(v) if np.isnan(v) else f"{v + 0.0:{spec}}" for v in values.tolist()]
    if max(map(len, texts), default=0) > width or (
        not fixed and (format or (values % 1 > 0).any())
    ):
        raise IpwsurvError(
            f"tostring of {name} needs a fixed format that is wide enough, such as format(%20.2f)."
        )
    return np.array(texts, object)


def _targets(data: Dataset, line: CommandLine) -> list[tuple[str, str]]:
    """Each variable, with the name that its converted values get."""
    names = required_variables(data, line.text or "_all")
    if ("replace" in line.options) == ("generate" in line.options):
        raise StataError("must specify either generate or replace option")
    new = line.options["generate"].split() if "generate" in line.options else names
    if len(set(new)) != len(names) or len(new) != len(names):
        raise StataError("number of variables in varlist must equal number in generate()")
    for name in line.options.get("generate", "").split():
        data.check_new(name)
    return list(zip(names, new, strict=True))


def _store(data: Dataset, old: str, new: str, column: DataColumn) -> None:
    """A new variable stands next to the one that it is made from."""
    if new == old:
        data.columns[old] = column
        return
    data.add(new, column)
    data.move([new], list(data.columns).index(old) + 1)


def recast(workspace: Workspace, line: CommandLine) -> None:
    if not (found := re.fullmatch(rf"(?s)({TYPE})\s+(.*)", line.text)):
        raise StataError("invalid syntax: write recast type variables")
    data, type = workspace.data, found[1]
    for name in required_variables(data, found[2]):
        column = data.columns[name]
        if type.startswith("str") != (column.type == "str"):
            raise StataError(f"{name}: {type} invalid", 109)
        new = DataColumn.of(column.values, type)
        changed = _changes(column.values, new.values)
        if changed and "force" not in line.options:
            workspace.say(f"{name}:  {count(changed, 'value')} would be changed; not changed")
            continue
        data.columns[name] = replace(column, values=new.values, type=new.type)
        if changed:
            workspace.say(f"{name}:  {count(changed, 'value')} changed")


def compress(workspace: Workspace, line: CommandLine) -> None:
    data = workspace.data
    for name in variable_list(data, line.text or "_all"):
        old, new = data.columns[name], _compressed(data.columns[name])
        data.columns[name] = new
        if new.type != old.type:
            workspace.say(f"  variable {name} was {old.type} now {new.type}")


def _compressed(column: DataColumn) -> DataColumn:
    """A float does not become a long, which is no smaller."""
    type = "str" if column.type == "str" else smallest_type(column.values)
    smaller = type in INTEGERS and (column.type, type) != ("float", "long")
    return replace(column, type=type) if smaller else column


def _changes(old: Array, new: Array) -> int:
    return int((in_order(old, 1) != in_order(new, 1)).sum())


COMMANDS = [
    Command("destring", destring, options="Generate() replace force float Ignore()"),
    Command("tostring", tostring, options="Generate() replace force format()"),
    Command("recast", recast, options="force"),
    Command("compress", compress, cosmetic="nocoalesce"),
]
