"""The table that a SELECT statement gives."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.datastep.where import expression_values
from ipwsurv.sas.procs.sql_query import (
    UNGROUPED,
    SelectedColumn,
    SelectQuery,
    split_outside,
    without_quoted,
)
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, SortKey
from ipwsurv.sas.runner.options import pieces
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.scanner import NAME

_COUNTS = ("count", "freq", "n", "nmiss")
_STATISTICS: dict[str, tuple[int, Callable[[Array], object]]] = {
    "min": (1, np.min),
    "max": (1, np.max),
    "sum": (1, lambda x: np.cumsum(x)[-1]),
    "mean": (1, np.mean),
    "avg": (1, np.mean),
    "median": (1, np.median),
    "range": (1, np.ptp),
    "var": (2, lambda x: np.var(x, ddof=1)),
    "std": (2, lambda x: np.std(x, ddof=1)),
    "stderr": (2, lambda x: np.std(x, ddof=1) / np.sqrt(len(x))),
}
"""The summary functions, each with the fewest values that it needs."""
_CALL = re.compile(rf"(?i)\b({'|'.join([*_COUNTS, *_STATISTICS])})\s*(?=\()")


def selected(workspace: SasWorkspace, query: SelectQuery) -> list[SasVariable]:
    """A query's columns. Summaries alone give one row; beside other columns, they repeat."""
    data = workspace.read(query.table, query.where)
    keys = [_group_key(query, data, key) for key in query.groups]
    ranks = data.ranks([SortKey(key) for key in keys]) if keys else np.zeros(data.length, int)
    order = np.argsort(ranks, kind="stable")
    starts = np.flatnonzero(np.diff(ranks[order], prepend=-1))
    groups, summaries = np.split(order, starts[1:]), list[SasVariable]()
    columns = [
        replace(own, expression=_summarised(workspace, data, own.expression, groups, summaries))
        for item in query.columns
        for own in (map(SelectedColumn, data.names) if item.expression == "*" else [item])
    ]
    expressions = without_quoted(" ".join(column.expression for column in columns))
    words = re.findall(rf"(?<!['\"])\b({NAME})\b(?!['\"]|\s*\()", expressions)
    if keys:
        others = {data[word].name for word in words if word in data} - {*keys}
        if others or not summaries:
            raise IpwsurvError(UNGROUPED)
        once = SasDataSet(summaries).take(np.arange(len(starts)))
        data = data.select(dict.fromkeys(keys)).take(order[starts]).with_variables(once)
    elif summaries and not any(word in data for word in words):
        data = SasDataSet(summaries)
    elif summaries:
        data = data.with_variables(SasDataSet(summaries).take(np.zeros(data.length, dtype=int)))
    variables = [_attributed(workspace, data, column) for column in columns]
    rows = _rows(query, data, variables)
    return [replace(variable, values=variable.values[rows]) for variable in variables]


def _group_key(query: SelectQuery, data: SasDataSet, key: str) -> str:
    """The variable that a name, an alias or a position stands for."""
    named = {column.alias.lower(): column.expression for column in query.columns}
    named |= {str(at + 1): column.expression for at, column in enumerate(query.columns)}
    name = named.get(key.lower(), key)
    if not re.fullmatch(NAME, name) or (key in data and name.lower() != key.lower()):
        raise IpwsurvError(f"GROUP BY {key} is a computed column. Make it in a DATA step first.")
    return data[name].name


def _summarised(
    workspace: SasWorkspace,
    data: SasDataSet,
    text: str,
    groups: list[Array],
    summaries: list[SasVariable],
) -> str:
    """The text with a name for each summary, whose value by group is added to `summaries`.

    With several arguments, the same functions work across a row.
    """
    at = 0
    while found := _CALL.search(without_quoted(text), at):
        call, at = next(pieces(text[found.end() :])), found.end()
        if len(split_outside(call[1:-1], ",")) == 1:
            summary = _summary(workspace, data, found[1].lower(), call[1:-1].strip(), groups)
            summaries.append(replace(summary, name=f"_summary_{len(summaries)}_"))
            text = f"{text[: found.start()]} {summaries[-1].name} {text[at + len(call) :]}"
            at = found.start()
    return text


def _summary(
    workspace: SasWorkspace, data: SasDataSet, function: str, text: str, groups: list[Array]
) -> SasVariable:
    if text == "*" and function == "count":
        return SasVariable.of("", [len(rows) for rows in groups])
    calls = (next(pieces(text[f.end() :]))[1:-1] for f in _CALL.finditer(without_quoted(text)))
    if any(len(split_outside(call, ",")) == 1 for call in calls):
        raise IpwsurvError("Summary functions cannot be nested. Use two statements.")
    text, distinct = re.subn(r"(?i)^(distinct|unique)\b", "", text)
    variable = _evaluated(workspace, data, text)
    found = [_statistic(function, variable.values[rows], bool(distinct), text) for rows in groups]
    if isinstance(found[0], str):
        return SasVariable("", np.array(found, dtype=object), variable.length)
    return SasVariable.of("", found)


def _statistic(function: str, given: Array, distinct: bool, text: str) -> object:
    absent, is_text = is_absent(given), given.dtype == object
    values = np.unique(given[~absent]) if distinct else given[~absent]
    if function in _COUNTS and not (distinct and function == "nmiss"):
        return int(absent.sum()) if function == "nmiss" else len(values)
    if is_text and function in ("min", "max"):
        return (min if function == "min" else max)(values, default="")
    if is_text or function not in _STATISTICS:
        raise IpwsurvError(f"{function.upper()} is not supported with this argument: {text}.")
    fewest, statistic = _STATISTICS[function]
    with np.errstate(all="ignore"):
        return statistic(values) if len(values) >= fewest else np.nan


def _evaluated(workspace: SasWorkspace, data: SasDataSet, text: str) -> SasVariable:
    """An expression's values. A variable alone keeps its attributes, even in brackets."""
    if found := re.fullmatch(rf"\s*({NAME})\s*|\s*\(\s*({NAME})\s*\)\s*", text):
        return data[found[1] or found[2]]
    return expression_values(workspace, data, text)


def _attributed(workspace: SasWorkspace, data: SasDataSet, column: SelectedColumn) -> SasVariable:
    variable = _evaluated(workspace, data, column.expression)
    if column.format:
        workspace.formats.check(column.format, variable.is_text)
    return replace(
        variable,
        name=column.alias or re.sub(r"^_summary_\d+_$", "", variable.name),
        format=column.format or variable.format,
        label=column.label or variable.label,
    )


def _rows(query: SelectQuery, data: SasDataSet, variables: list[SasVariable]) -> Array:
    """The rows of the result in order, under DISTINCT, which sorts too, and ORDER BY."""
    rows = np.arange(data.length)
    if query.distinct:
        ranks = _ranks([(variable, False) for variable in variables])
        rows = np.unique(ranks, return_index=True)[1]
    known = {} if query.distinct else {variable.name.lower(): variable for variable in data}
    known |= {variable.name.lower(): variable for variable in reversed(variables)}
    known |= {str(at + 1): variable for at, variable in enumerate(variables)}
    if absent := [name for name, _ in query.order if name.lower() not in known]:
        raise IpwsurvError(f"ORDER BY {absent[0]} names no column of the result. Select it.")
    if query.order:
        ranks = _ranks([(known[name.lower()], descending) for name, descending in query.order])
        rows = rows[np.argsort(ranks[rows], kind="stable")]
    return rows


def _ranks(keys: list[tuple[SasVariable, bool]]) -> Array:
    table = SasDataSet(replace(variable, name=str(at)) for at, (variable, _) in enumerate(keys))
    return table.ranks([SortKey(str(at), descending) for at, (_, descending) in enumerate(keys)])
