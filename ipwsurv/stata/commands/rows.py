"""Dropping, sorting, copying and checking rows."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import count
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.commands.files import keep_variables
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset, smallest_type
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.scope import number, numbers_on
from ipwsurv.stata.runner.varlist import required_variables, variable_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.limits import check_size


def drop_or_keep(workspace: Workspace, line: CommandLine) -> None:
    """Only the newest versions of Stata store a count, so what `r()` held stays as well."""
    data, keeps = workspace.data, line.name == "keep"
    if bool(line.text) == bool(line.condition or line.range):
        raise StataError(f"invalid syntax: {line.name} takes either variables, or if and in")
    if line.text:
        named = set(variable_list(data, line.text))
        names = [name for name in data.columns if (name in named) == keeps]
        dropped = {"k_drop": float(len(data.columns) - len(names))}
        keep_variables(data, names)
    else:
        kept = np.full(data.length, not keeps)
        kept[line.rows(workspace)] = keeps
        dropped = {"N_drop": float(_keep_rows(workspace, kept))}
    workspace.r = replace(workspace.r, values={**workspace.r.values, **dropped})


def _keep_rows(workspace: Workspace, kept: Array) -> int:
    if deleted := int((~kept).sum()):
        workspace.data.take(np.flatnonzero(kept))
    workspace.say(f"({count(deleted, 'observation')} deleted)")
    return deleted


def sort(workspace: Workspace, line: CommandLine) -> None:
    workspace.data.sort(required_variables(workspace.data, line.text))


def gsort(workspace: Workspace, line: CommandLine) -> None:
    """Missing numbers come last in descending order too, unless `mfirst`."""
    data, keys = workspace.data, Dataset(workspace.data.length)
    if not re.fullmatch(r"(?:\s*(?:[-+]\s*)?\w+\b)+", line.text):
        raise StataError("invalid syntax: write gsort -a +b")
    if "generate" in line.options:
        data.check_new(line.options["generate"])
    for sign, word in re.findall(r"([-+]?)\s*(\w+)", line.text):
        ranks = data.ranks([name := data.find(word)]).astype(float)
        if sign == "-":
            last = is_absent(data[name]) & (
                "mfirst" not in line.options or data[name].dtype == object
            )
            ranks = np.where(last, data.length, 0) - ranks
        keys.add(str(len(keys.columns)), DataColumn(ranks, "double"))
    groups = keys.ranks(list(keys.columns))
    if "generate" in line.options:
        data.add(line.options["generate"], DataColumn(groups + 1.0, smallest_type(groups + 1.0)))
    data.take(np.argsort(groups, kind="stable"))


def expand(workspace: Workspace, line: CommandLine) -> None:
    """The copies go to the end of the data."""
    data, rows = workspace.data, line.rows(workspace)
    if "generate" in line.options:
        data.check_new(line.options["generate"])
    times = numbers_on(workspace, line.text.removeprefix("="), rows)
    copies = np.clip(np.floor(np.nan_to_num(times, nan=1) + 0.5) - 1, 0, 1e18)
    check_size(data.length + copies.sum(), len(data.columns))
    for absent, kind in (
        (np.isnan(times), "missing"),
        (times < 0, "negative"),
        (times == 0, "zero"),
    ):
        if absent.any():
            counts = count(int(absent.sum()), f"{kind} count")
            workspace.remark(f"({counts} ignored; observations not deleted)")
    length = data.length
    data.take(np.concatenate([np.arange(length), np.repeat(rows, copies.astype(np.intp))]))
    if "generate" in line.options:
        copied = DataColumn.of(np.arange(data.length) >= length, "byte")
        data.value_labels["_expand"] = {0: "Original observation", 1: "Duplicated observation"}
        data.add(line.options["generate"], replace(copied, value_label="_expand"))
    workspace.say(f"({count(data.length - length, 'observation')} created)")


def sample(workspace: Workspace, line: CommandLine) -> None:
    """Draw without replacement, within each group. Rows outside `if` and `in` all stay."""
    data, rows, counted = workspace.data, line.rows(workspace), "count" in line.options
    size = number(workspace, line.text)
    if not size >= 0 or (size % 1 if counted else size > 100):
        raise StataError("sample takes a percentage, or with count a whole number")
    if line.by and "by" in line.options:
        raise StataError("by and the option by() may not be combined", 190)
    group = data.ranks([*line.by, *variable_list(data, line.options.get("by", ""))])
    rows = rows[np.lexsort((workspace.draw().random(len(rows)), group[rows]))]
    group, kept = group[rows], np.ones(data.length, bool)
    wanted = size if counted else np.floor(np.bincount(group)[group] * size / 100 + 0.5)
    kept[rows] = np.arange(len(rows)) - np.searchsorted(group, group) < wanted
    _keep_rows(workspace, kept)
    workspace.r = Results("sample")


def drop_duplicates(workspace: Workspace, line: CommandLine) -> None:
    if line.text and "force" not in line.options:
        raise StataError("force option required with duplicates drop varlist")
    rows, groups = _duplicates(workspace, line)
    kept = np.ones(workspace.data.length, bool)
    kept[rows] = False
    kept[rows[np.unique(groups, return_index=True)[1]]] = True
    if kept.all():
        workspace.say("(0 observations are duplicates)")
    else:
        _keep_rows(workspace, kept)


def report_duplicates(workspace: Workspace, line: CommandLine) -> None:
    rows, groups = _duplicates(workspace, line)
    sizes = np.unique(groups, return_counts=True)[1]
    workspace.say(f"{'-' * 38}\n   Copies | Observations       Surplus\n{'-' * 10}+{'-' * 27}")
    for copies, sets in zip(*np.unique(sizes, return_counts=True), strict=True):
        workspace.say(f"{copies:9} | {copies * sets:12} {(copies - 1) * sets:13}")
    workspace.say("-" * 38)
    workspace.r = Results(line.name, {"N": float(len(rows)), "unique_value": float(len(sizes))})


def tag_duplicates(workspace: Workspace, line: CommandLine) -> None:
    if "generate" not in line.options:
        raise StataError("option generate() required")
    workspace.data.check_new(name := line.options["generate"])
    rows, groups = _duplicates(workspace, line)
    others = workspace.data.spread(rows, np.bincount(groups)[groups] - 1)
    workspace.data.add(name, DataColumn(others, smallest_type(others)))


def _duplicates(workspace: Workspace, line: CommandLine) -> tuple[Array, Array]:
    """The rows that the command applies to, and the group of each."""
    names, rows = required_variables(workspace.data, line.text or "_all"), line.rows(workspace)
    check_observations(len(rows))
    workspace.say(f"\nDuplicates in terms of {' '.join(names) if line.text else 'all variables'}\n")
    workspace.r = Results(line.name)
    return rows, workspace.data.ranks(names)[rows]


def isid(workspace: Workspace, line: CommandLine) -> None:
    data = workspace.data
    names = required_variables(data, line.text)
    if "missok" not in line.options and any(is_absent(data[name]).any() for name in names):
        raise StataError(f"{' '.join(names)} should never be missing", 459)
    check_unique(data.ranks(names), names, "")
    if "sort" in line.options:
        data.sort(names)


def check_unique(groups: Array, names: list[str], where: str) -> None:
    """Raise if two rows are in the same group by the variables."""
    if np.bincount(groups).max(initial=0) > 1:
        subject = f"variables {' '.join(names)} do" if names[1:] else f"variable {names[0]} does"
        raise StataError(f"{subject} not uniquely identify observations{where}", 459)


def assert_(workspace: Workspace, line: CommandLine) -> None:
    rows = line.rows(workspace)
    values = numbers_on(workspace, line.text, rows, line.groups(workspace))
    if false := int((values == 0).sum()):
        found = f"{count(false, 'contradiction')} in {count(len(rows), 'observation')}"
        raise StataError(f"{found}\nassertion is false", 9)


COMMANDS = [
    *(Command(name, drop_or_keep, "if in", by="own") for name in ("drop", "keep")),
    Command("SOrt", sort, options="stable"),
    Command("gsort", gsort, options="Generate() Mfirst"),
    Command("expand", expand, "if in", options="Generate()"),
    Command("sample", sample, "if in", options="Count by()", by="own"),
    Command("duplicates drop", drop_duplicates, "if in", options="force"),
    Command("duplicates Report", report_duplicates, "if in"),
    Command("duplicates Tag", tag_duplicates, "if in", options="Generate()"),
    Command("isid", isid, options="Sort Missok"),
    Command("ASsert", assert_, "if in", cosmetic="Fast", by="own"),
]
