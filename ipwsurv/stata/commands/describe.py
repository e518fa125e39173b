"""summarize, count, centile, _pctile, xtile and correlate."""

from collections.abc import Callable

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import described
from ipwsurv.report.listings.tabulated import ruled
from ipwsurv.report.listings.text import fixed, page, stata_general
from ipwsurv.stata.describe import centiles, summary, summary_layout
from ipwsurv.stata.quantiles import equal_shares, group_by_cuts
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset, smallest_type
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.formats import format_of, formatted
from ipwsurv.stata.runner.results import Results, Scalar, StataMatrix
from ipwsurv.stata.runner.scope import number, numbers_on
from ipwsurv.stata.runner.varlist import one_variable, variables_or_all
from ipwsurv.stata.runner.words import number_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.contingency import MAX_TABLE
from ipwsurv.statements.description import percentiles_of
from ipwsurv.statements.limits import check_within

_RETURNED = {"n": "N", "variance": "Var"}


def summarize(workspace: Workspace, line: CommandLine) -> None:
    data, detail, meanonly = workspace.data, "detail" in line.options, "meanonly" in line.options
    kind = line.weight_kind
    if detail and (meanonly or kind == "iw"):
        raise StataError(
            "detail is not allowed with meanonly or iweights", 198 if meanonly else 101
        )
    names, (rows, weights) = variables_or_all(data, line.text), weighted_rows(workspace, line)
    silent, variables = meanonly or workspace.quiet, []
    for name in names[-1:] if silent else names:
        x, own = nonmissing(data[name][rows], weights)
        found = summary(x, own, kind, detail=detail)
        title = (data.columns[name].label or name) if detail else name
        text = _in_format(data, name) if "format" in line.options else stata_general
        ordered = np.sort(x) if detail and not silent else x[:0]
        variables.append(described.Described(title, found, ordered, text))
    values = _returned(found, detail, meanonly) if variables else {}
    workspace.r = Results("summarize", values, complete=True)
    if variables and not silent:
        workspace.say(f"\n{page(summary_layout(kind, detail=detail)(variables)).text}")


def count(workspace: Workspace, line: CommandLine) -> None:
    if line.text:
        raise StataError("varlist not allowed", 101)
    size = len(line.rows(workspace))
    workspace.r = Results("count", {"N": float(size)}, complete=True)
    workspace.say(f"  {size:,}")


def centile(workspace: Workspace, line: CommandLine) -> None:
    data, rows = workspace.data, line.rows(workspace)
    wanted = number_list(line.options.get("centile") or "50")
    level = number(workspace, line.options.get("level") or "95")
    if not (wanted and all(0 <= p <= 100 for p in wanted) and 10 <= level <= 99.99):
        raise StataError("centile() takes numbers from 0 to 100, and level() from 10 to 99.99")
    levels, alpha = {str(k): p for k, p in enumerate(wanted, 1)}, 1 - level / 100
    variables, values = [], {}
    for name in variables_or_all(data, line.text):
        x = np.sort(nonmissing(data[name][rows], None)[0])
        found = {"n": len(x)} | centiles(x, levels, alpha)
        variables.append(described.Described(name, found, x))
        values = {"N": float(len(x)), "n_cent": float(len(levels))}
        for start, end in (("c", ""), ("lb", "_lower"), ("ub", "_upper")):
            values |= {f"{start}_{k}": float(found[k + end]) for k in levels}
    workspace.r = Results("centile", values)
    if variables and not workspace.quiet:
        workspace.say(f"\n{described.centile(variables, levels, alpha)}")


def pctile(workspace: Workspace, line: CommandLine) -> None:
    name = one_variable(workspace.data, line.text, numeric=True)
    if "percentiles" not in line.options:
        levels = equal_shares(_groups(workspace, line))
    elif "nquantiles" in line.options:
        raise StataError("only one of nquantiles() and percentiles() can be specified")
    else:
        levels = number_list(line.options["percentiles"])
    if not levels or not (np.diff([0, *levels, 100]) > 0).all():
        raise IpwsurvError("percentiles() takes numbers between 0 and 100, in increasing order.")
    rows, weights = weighted_rows(workspace, line)
    cuts = percentiles_of(*nonmissing(workspace.data[name][rows], weights), levels)
    values = {f"r{k}": float(cut) for k, cut in enumerate(cuts, 1)}
    workspace.r = Results("_pctile", values, complete=True)


def xtile(workspace: Workspace, line: CommandLine) -> None:
    data, (name, _, text) = workspace.data, map(str.strip, line.text.partition("="))
    if not text:
        raise StataError("=exp required", 100)
    if " " in name:
        raise IpwsurvError("xtile takes one name before =, and no type.")
    data.check_new(name)
    rows, weights = weighted_rows(workspace, line)
    values = numbers_on(workspace, text, rows)
    rows, (values, weights) = rows[~np.isnan(values)], nonmissing(values, weights)
    check_observations(len(rows))
    if "cutpoints" in line.options:
        if line.weight or "nquantiles" in line.options:
            raise StataError("cutpoints() cannot be combined with nquantiles() or weights")
        source = one_variable(data, line.options["cutpoints"], numeric=True)
        cuts, label = nonmissing(data[source], None)[0], f"{text} categorized by {source}"
        if not len(cuts):
            raise StataError("all cutpoints are missing", 2000)
    else:
        if (groups := _groups(workspace, line)) > data.length + 1:
            raise StataError("nquantiles() must be at most the number of observations plus one")
        cuts = percentiles_of(values, weights, equal_shares(groups))
        label = f"{groups} quantiles of {text}"
    full = data.spread(rows, group_by_cuts(values, cuts))
    data.add(name, DataColumn(full, smallest_type(full), label))
    workspace.r = Results("xtile")


def correlate(workspace: Workspace, line: CommandLine) -> None:
    data = workspace.data
    names = [name for name in variables_or_all(data, line.text) if data[name].dtype != object]
    check_within(len(names) ** 2, MAX_TABLE, "cells in a table")
    rows, weights = weighted_rows(workspace, line, names)
    if not names or not len(rows):
        raise StataError("no observations", 2000)
    x = np.array([data[name][rows] - data[name][rows[0]] for name in names])
    with np.errstate(all="ignore"):
        products = np.atleast_2d(np.cov(x, aweights=weights, ddof=0))
        matrix = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    size = float(weights.sum() if weights is not None and line.weight_kind == "fw" else len(rows))
    values: dict[str, Scalar | StataMatrix] = {"N": size}
    values |= {"C": StataMatrix(matrix, tuple(names), tuple(names))}
    values |= {"rho": float(matrix[1, 0])} if len(names) > 1 else {}
    workspace.r = Results("correlate", values)
    workspace.say(f"(obs={size:,.0f})")
    for first in range(0, len(names), 7):
        across = range(first, min(first + 7, len(names)))
        lines = [
            [names[i], *(fixed(matrix[i, j], 4) if j <= i else "" for j in across)]
            for i in range(first, len(names))
        ]
        workspace.say("\n" + ruled([[["", *(names[j] for j in across)]], lines], width=8))


def weighted_rows(
    workspace: Workspace, line: CommandLine, complete: list[str] | None = None
) -> tuple[Array, Array | None]:
    """The command's rows on which the `complete` variables are known, and their weights."""
    rows = workspace.data.complete(complete or [], line.rows(workspace))
    try:
        return line.weights(workspace, rows)
    except StataError as error:
        if error.code == 402 and line.weight_kind == "iw":  # which Stata allows
            raise IpwsurvError("Negative iweights are not supported. Correct them.") from None
        raise


def nonmissing(values: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """The numbers that are not missing, with their weights. Text has none."""
    if values.dtype == object:
        values = np.full(len(values), np.nan)
    kept = ~np.isnan(values)
    return values[kept], None if weights is None else weights[kept]


def _returned(found: dict[str, float], detail: bool, meanonly: bool) -> dict[str, Scalar]:
    if not found["n"]:
        return {"N": 0.0, "sum_w": 0.0, "sum": 0.0}
    absent = () if detail else ("skewness", "kurtosis", *(("sd", "variance") if meanonly else ()))
    found = {"sum_w": found["n"]} | found
    return {_RETURNED.get(k, k): float(value) for k, value in found.items() if k not in absent}


def _in_format(data: Dataset, name: str) -> Callable[[float], str]:
    format = "%9.0g" if data[name].dtype == object else format_of(data, name)
    return lambda value: formatted(value, format).strip()


def _groups(workspace: Workspace, line: CommandLine) -> int:
    groups = number(workspace, line.options.get("nquantiles") or "2")
    if not groups >= 2 or groups % 1:
        raise StataError("nquantiles() must be a whole number of at least 2")
    check_within(groups, 5_000, "quantiles")
    return int(groups)


COMMANDS = [
    Command(
        "SUmmarize",
        summarize,
        "if in",
        "aw fw iw",
        "Detail MEANonly Format",
        "SEParator()",
        by="repeat",
    ),
    Command("COUnt", count, "if in", by="repeat"),
    Command("centile", centile, "if in", options="Centile() Level()", by="repeat"),
    Command("_pctile", pctile, "if in", "aw fw pw", "Nquantiles() Percentiles()"),
    Command("xtile", xtile, "if in", "aw fw pw", "Nquantiles() Cutpoints()"),
    Command("CORrelate", correlate, "if in", "aw fw", cosmetic="Wrap", by="repeat"),
]
