"""collapse and contract."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset, smallest_type
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.grouped import GroupedValues
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import one_variable, required_variables, variable_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import defined

_PICKS = ("first", "last", "firstnm", "lastnm")
_STATISTICS = ("mean", "median", "sum", "rawsum", "count", "sd", "iqr", "min", "max", *_PICKS)


def collapse(workspace: Workspace, line: CommandLine) -> None:
    data, kind = workspace.data, line.weight_kind
    wanted, rows = _wanted(data, line.text), line.rows(workspace)
    if "cw" in line.options:
        rows = data.complete([source for _, _, source in wanted], rows)
    rows, weights = line.weights(workspace, rows)
    result, group = _groups(data, variable_list(data, line.options.get("by", "")), rows)
    for statistic, target, source in wanted:
        column = data.columns[source]
        if target in result.columns:
            raise StataError(f"name conflict: {target} would be defined twice")
        result.check_new(target)
        if column.type == "str" and statistic not in _PICKS:
            raise StataError(f"type mismatch: {source} is a string variable", 109)
        if statistic == "sd" and kind == "pw":
            raise StataError("sd not allowed with pweights", 135)
        if statistic == "sd" and kind == "iw":
            raise IpwsurvError("collapse (sd) with iweights is not supported. Use aweights.")
        grouped = GroupedValues(column.values[rows], group, result.length, weights, kind == "aw")
        collapsed = _collapsed(column, statistic, grouped, workspace.settings["type"])
        result.add(target, replace(collapsed, label=f"({statistic}) {source}", value_label=""))
    workspace.data, workspace.r = result, Results("collapse")


def _wanted(data: Dataset, text: str) -> list[tuple[str, str, str]]:
    """The statistic, the new name and the old name of each variable."""
    wanted, parts = [], ["mean", *re.split(r"\(\s*(\w+)\s*\)", text)]
    for statistic, names in zip(parts[::2], parts[1::2], strict=True):
        if statistic not in _STATISTICS and not re.fullmatch("p[1-9][0-9]?", statistic):
            raise IpwsurvError(
                f"collapse ({statistic}) is not supported. It has {', '.join(_STATISTICS)} and p#."
            )
        for word in re.sub(r" ?([-=]) ?", r"\1", " ".join(names.split())).split():
            target, named, source = word.partition("=")
            if named:
                wanted.append((statistic, target, one_variable(data, source)))
            else:
                wanted += [(statistic, name, name) for name in variable_list(data, word)]
    if not wanted:
        raise StataError("varlist required", 100)
    return wanted


def _collapsed(column: DataColumn, statistic: str, grouped: GroupedValues, type: str) -> DataColumn:
    if statistic in (*_PICKS, "min", "max"):
        return replace(column, values=grouped.statistic(statistic))
    percent = statistic.startswith("p")
    values = grouped.percentile(int(statistic[1:])) if percent else grouped.statistic(statistic)
    if statistic == "count":
        return DataColumn.of(values, "double" if smallest_type(values) == "double" else "long")
    wide = statistic in ("sum", "rawsum") or column.type in ("long", "double")
    return replace(DataColumn.of(defined(values), "double" if wide else type), format=column.format)


def _groups(data: Dataset, by: list[str], rows: Array) -> tuple[Dataset, Array]:
    """The variables `by` with one row for each group, and the group of each of the rows."""
    check_observations(len(rows))
    _, firsts, group = np.unique(data.ranks(by)[rows], return_index=True, return_inverse=True)
    return data.subset(by, rows[firsts]), group


def contract(workspace: Workspace, line: CommandLine) -> None:
    data, options, rows = workspace.data, line.options, line.rows(workspace)
    names = required_variables(data, line.text)
    rows, weights = line.weights(
        workspace, data.complete(names, rows) if "nomiss" in options else rows
    )
    result, group = _groups(data, [name for name in data.columns if name in names], rows)
    counts = np.bincount(group, weights).astype(float)
    order = np.argsort(result.ranks(names))
    result.take(order)
    counts = counts[order]
    for option, label, values in (
        ("freq", "Frequency", counts),
        ("cfreq", "Cumulative frequency", counts.cumsum()),
        ("percent", "Percent", 100 * counts / counts.sum()),
        ("cpercent", "Cumulative percent", 100 * counts.cumsum() / counts.sum()),
    ):
        if name := ({"freq": "_freq"} | options).get(option):
            result.check_new(name)
            if option.endswith("freq"):
                result.add(name, DataColumn(values, smallest_type(values), label, "%12.0g"))
            else:
                result.add(name, DataColumn(values, "double", label, "%8.2f"))
    workspace.data, workspace.r = result, Results("contract")


COMMANDS = [
    Command("collapse", collapse, "if in", "aw fw iw pw", "by() cw", cosmetic="fast"),
    Command("contract", contract, "if in", "fw", "Freq() CFreq() Percent() CPercent() nomiss"),
]
