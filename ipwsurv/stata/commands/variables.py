"""The order and names of variables, copies of them, and their codes for missing values."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError, count
from ipwsurv.stata.numerals import numeral
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.varlist import one_variable, required_variables, variable_list
from ipwsurv.stata.runner.words import number_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.missing import in_order


def order(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    moved = required_variables(data, line.text)
    moved = sorted(moved) if "alphabetic" in options else moved
    others = [name for name in data.columns if name not in moved]
    at = len(others) if "last" in options else 0
    if word := options.get("before") or options.get("after"):
        if (beside := data.find(word)) in moved:
            raise StataError(f"{beside} may not be both in the list and in before() or after()")
        at = others.index(beside) + ("after" in options)
    data.move(moved, at)


def rename(workspace: Workspace, line: CommandLine) -> None:
    """`old new`, `(a b) (c d)`, `x* y*`, `(a b) =_0`, or variables with `lower` or `upper`."""
    data = workspace.data
    if line.options:
        change = str.lower if "lower" in line.options else str.upper
        names = required_variables(data, re.sub(r"[()]", " ", line.text))
        pairs = [(name, change(name)) for name in names]
    else:
        sides = [side.strip("()").split() for side in re.findall(r"\([^()]*\)|\S+", line.text)]
        if len(sides) != 2 or not all(sides):
            raise StataError("invalid syntax: write rename old new, or rename (a b) (c d)")
        pairs = _renamings(data, *sides)
    new = dict(pairs)
    if len(new) < len(pairs):
        raise StataError("a variable is to be renamed twice")
    renamed = Dataset(data.length)
    for name, column in data.columns.items():
        if name in new:
            renamed.check_new(new[name])
        renamed.add(new.get(name, name), column)
    data.columns = renamed.columns


def _renamings(data: Dataset, olds: list[str], news: list[str]) -> list[tuple[str, str]]:
    if re.search(r"[#?.]", "".join(olds + news)) or any(old.count("*") > 1 for old in olds):
        raise IpwsurvError("Of the wildcards of rename, only one * and = are supported.")
    if not any("*" in new for new in news):
        olds = variable_list(data, " ".join(olds))
    if len(news) == 1 and re.search(r"[*=]", news[0]):
        news = news * len(olds)
    if len(olds) != len(news):
        raise StataError(f"rename has {len(olds)} old names and {len(news)} new ones")
    pairs = []
    for old, new in zip(olds, news, strict=True):
        if new.count("*") > old.count("*"):
            raise StataError(f"too many wildcards in {new}")
        before, _, after = old.partition("*")
        for name in variable_list(data, old):
            matched = name[len(before) : len(name) - len(after)]
            pairs.append((name, new.replace("*", matched).replace("=", name)))
    return pairs


def clonevar(workspace: Workspace, line: CommandLine) -> None:
    data, (name, _, old) = workspace.data, line.text.partition("=")
    data.check_new(name := name.strip())
    column, rows = data.columns[one_variable(data, old)], line.rows(workspace)
    data.add(name, replace(column, values=data.spread(rows, column.values[rows])))


def mvdecode(workspace: Workspace, line: CommandLine) -> None:
    data, rows = workspace.data, line.rows(workspace)
    rules = [(number_list(old), _value(new or ".", missing=True)) for old, new in _rules(line)]
    for name in _numeric(data, line.text):
        column, values = data.columns[name], data[name].copy()
        type = "float" if column.type == "float" else "double"
        for numbers, missing in rules:
            codes = DataColumn.of(np.array(numbers), type).values
            values[rows[np.isin(values[rows], codes)]] = missing
        data.columns[name] = replace(column, values=values)
        if changed := int(np.isnan(values).sum() - np.isnan(column.values).sum()):
            workspace.say(f"{name:>12}: {count(changed, 'missing value')} generated")


def mvencode(workspace: Workspace, line: CommandLine) -> None:
    data, rows = workspace.data, line.rows(workspace)
    rules = [
        (old if new else "else", _value(new or old, missing=False)) for old, new in _rules(line)
    ]
    recoded = {}
    for name in _numeric(data, line.text):
        column, values = data.columns[name], data[name].copy()
        for old, code in rules:
            chosen = np.isnan(values[rows])
            if old != "else":
                missing = np.array([_value(old, missing=True)])
                chosen = in_order(values[rows], 1) == in_order(missing, 1)
            used = int((column.values[rows] == column.holding(np.array([code])).values).sum())
            if used and chosen.any() and "override" not in line.options:
                found = f"{name}: already {code:g} in {count(used, 'observation')}"
                raise StataError(f"{found}\nno action taken", 9)
            values[rows[chosen]] = code
        recoded[name] = column.holding(values)
    for name, column in recoded.items():
        if changed := int(np.isnan(data[name]).sum() - np.isnan(column.values).sum()):
            workspace.say(f"{name:>12}: {count(changed, 'missing value')} recoded")
        data.columns[name] = column


def _numeric(data: Dataset, text: str) -> list[str]:
    return [name for name in required_variables(data, text) if data.columns[name].type != "str"]


def _rules(line: CommandLine) -> list[tuple[str, str]]:
    """The two sides of each rule in `mv()`."""
    if not line.options.get("mv"):
        raise StataError("option mv() required")
    rules = (rule.partition("=") for rule in line.options["mv"].split("\\"))
    return [(old.strip(), new.strip()) for old, _, new in rules]


def _value(text: str, *, missing: bool) -> float:
    if (value := numeral(text)) is None or np.isnan(value) != missing:
        raise StataError(f"invalid mv(): {text} is no {'missing value' if missing else 'number'}")
    return value


COMMANDS = [
    Command("order", order, options="first last Before() After() ALPHAbetic"),
    Command("REName", rename, options="Lower Upper"),
    Command("clonevar", clonevar, "if in"),
    Command("mvdecode", mvdecode, "if in", options="mv()"),
    Command("mvencode", mvencode, "if in", options="mv() Override"),
]
