"""tabulate, tab1 and tabstat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.tabulated import ruled
from ipwsurv.stata.commands.describe import nonmissing, weighted_rows
from ipwsurv.stata.describe import summary
from ipwsurv.stata.frequencies import Frequencies, TableMargin, cells_of, two_way_table
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.formats import format_of, formatted
from ipwsurv.stata.runner.matrix_expressions import with_default_names
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import one_variable, variables_or_all
from ipwsurv.stata.runner.words import abbreviates, unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import check_size

_ONE_WAY = {"sort", "generate"}
_TWO_WAY = {"row", "column", "cell", "chi2", "exact", "matcol"}
_SUMMARY = {"means": "Mean", "standard": "Std. dev.", "freq": "Freq."}
_STATISTICS = (
    "MEan COunt n SUm MAx MIn Range sd Variance cv SEMean SKewness Kurtosis MEDian iqr q "
    "p1 p5 p10 p25 p50 p75 p90 p95 p99"
)
_MEANINGS = {"count": ["n"], "median": ["p50"], "q": ["p25", "p50", "p75"]}


def tabulate(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    names = _tabulated(data, line)
    described = (
        [one_variable(data, options["summarize"], numeric=True)] if "summarize" in options else []
    )
    rows, weights = weighted_rows(
        workspace, line, ([] if "missing" in options else names) + described
    )
    if not len(rows):
        workspace.r = Results("tabulate", dict.fromkeys(("N", "r", "c")[: len(names) + 1], 0.0))
        workspace.say("no observations")
        return
    margins = [TableMargin.of(data, n, rows, labels="nolabel" not in options) for n in names]
    if described:
        workspace.r = Results("tabulate")
        workspace.say("\n" + _summaries(data, line, described[0], margins, rows, weights))
        return
    table = Frequencies.of(margins, weights, line.weight_kind)
    table = table.most_frequent_first() if "sort" in options else table
    statistics = table.statistics(chi2="chi2" in options, exact="exact" in options)
    _keep_matrices(workspace, options, table)
    if "generate" in options:
        _indicators(data, options["generate"], names[0], margins[0], rows)
    workspace.r = Results("tabulate", statistics)
    contents = [] if "nofreq" in options else ["frequency"]
    contents += [name for name in ("row", "column", "cell") if name in options]
    if not workspace.quiet and (contents or len(names) == 2):
        text = table.one_way() if len(names) == 1 else table.two_way(contents, statistics)
        workspace.say(f"\n{text}")


def tab1(workspace: Workspace, line: CommandLine) -> None:
    if not line.text:
        raise StataError("varlist required", 100)
    for name in variables_or_all(workspace.data, line.text):
        workspace.say(f"\n-> tabulation of {name}")
        tabulate(workspace, replace(line, text=name))


def tabstat(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    if not line.text:
        raise StataError("varlist required", 100)
    names = [one_variable(data, name, numeric=True) for name in variables_or_all(data, line.text)]
    by = [one_variable(data, options["by"])] if "by" in options else []
    wanted = _statistics(options.get("statistics") or "mean")
    complete = ([] if "missing" in options else by) + (names if "casewise" in options else [])
    rows, weights = weighted_rows(workspace, line, complete)
    check_observations(len(rows))
    groups = [] if by and "nototal" in options else [("Total" if by else "", np.arange(len(rows)))]
    if by:
        margin = TableMargin.of(data, by[0], rows)
        groups = [
            *zip(margin.texts, _members(margin.codes, len(margin.texts)), strict=True),
            *groups,
        ]
    columns = options.get("columns") or ("statistics" if len(names) == 1 else "variables")
    across = abbreviates(columns, "Statistics") or columns == "stats"
    if not across and not abbreviates(columns, "Variables"):
        raise StataError("columns() takes variables or statistics")
    heads, stubs = (wanted, names) if across else (names, wanted)
    blocks = [[[by[0] if by else "Variable" if across else "Stats", *heads]]]
    for text, members in groups:
        own = None if weights is None else weights[members]
        cells = np.array([_cells(data, line, n, rows[members], own, wanted) for n in names])
        lines = zip(stubs, (cells if across else cells.T).tolist(), strict=True)
        blocks.append(
            [[("" if k else text) if by else stub, *row] for k, (stub, row) in enumerate(lines)]
        )
    workspace.r = Results("tabstat")
    legend = f"In each group: {', '.join(stubs)}\n\n" if by else ""
    workspace.say(f"\n{legend}{ruled(blocks, width=9)}")


def _tabulated(data: Dataset, line: CommandLine) -> list[str]:
    """The one or two variables, if the options suit them."""
    names, given = variables_or_all(data, line.text) if line.text else [], set(line.options)
    if not 1 <= len(names) <= 2:
        raise StataError("tabulate takes one variable or two", 103 if names else 100)
    if wrong := given & (_TWO_WAY if len(names) == 1 else _ONE_WAY):
        raise StataError(f"option {min(wrong)} not allowed")
    if given & {"chi2", "exact"} and line.weight_kind in ("aw", "iw"):
        raise StataError("chi2 and exact are not allowed with aweights or iweights")
    own = {*_SUMMARY, "nomeans", "nostandard"}
    if "summarize" not in given and (wrong := given & own):
        raise IpwsurvError(f"The option {min(wrong)} of tabulate needs summarize().")
    allowed = {"summarize", "missing", "nolabel", "nofreq", "wrap", *own}
    if "summarize" in given and (given - allowed or line.weight_kind in ("aw", "iw")):
        raise IpwsurvError(
            "tabulate with summarize() takes only fweights, missing, nolabel and the choice of "
            "means, standard and freq. Use tabstat."
        )
    if "sort" in given and given & {"generate", "matcell", "matrow"}:
        raise IpwsurvError("tabulate with sort cannot make variables or matrices. Run it twice.")
    if line.by and given & {"generate", "matcell", "matrow", "matcol"}:
        raise IpwsurvError("tabulate under by cannot make variables or matrices. Use if.")
    return names


def _keep_matrices(workspace: Workspace, options: dict[str, str], table: Frequencies) -> None:
    down, across = table.margins[0].values, table.margins[-1].values
    made = {"matcell": table.counts, "matrow": down[:, None], "matcol": across[None]}
    for option in [option for option in made if option in options]:
        values = made[option]
        if values.dtype == object or not options[option].isidentifier():
            raise StataError(f"{option}() needs a name, and for values a numeric variable")
        workspace.matrices[options[option]] = with_default_names(values)


def _indicators(data: Dataset, stub: str, name: str, margin: TableMargin, rows: Array) -> None:
    check_size(data.length, len(data.columns) + len(margin.texts))
    for k in range(len(margin.texts)):
        data.check_new(f"{stub}{k + 1}")
    for k, text in enumerate(margin.texts):
        values = data.spread(rows, margin.codes == k)
        data.add(f"{stub}{k + 1}", DataColumn(values, "byte", f"{name}=={text}"))


def _summaries(
    data: Dataset,
    line: CommandLine,
    name: str,
    margins: Sequence[TableMargin],
    rows: Array,
    weights: Array | None,
) -> str:
    """The table of `summarize()`. It gives a single value a standard deviation of 0."""
    format = own if (own := format_of(data, name)).endswith(("f", "fc")) else "%10.0g"
    wanted = [key for key in _SUMMARY if key in line.options] or list(_SUMMARY)
    if not (wanted := [key for key in wanted if f"no{key}" not in line.options]):
        return ""

    def cell(members: Array) -> list[str]:
        own = None if weights is None else weights[members]
        found = summary(data[name][rows[members]], own, line.weight_kind, detail=False)
        numbers = {"means": found["mean"], "standard": 0.0 if found["n"] == 1 else found["sd"]}
        texts = {key: formatted(value, format).strip() for key, value in numbers.items()}
        return [texts.get(key, f"{found['n']:,}") for key in wanted]

    (cells, shape), down = cells_of(margins), margins[0]
    totals = [cell(m) for m in [*_members(down.codes, shape[0]), np.arange(len(rows))]]
    if len(margins) == 1:
        lines = [[text, *row] for text, row in zip([*down.texts, "Total"], totals, strict=True)]
        heads = [down.title, *(_SUMMARY[key] for key in wanted)]
        title = f"Summary of {data.columns[name].label or name}"
        return ruled([[heads], lines[:-1], lines[-1:]], title=title, width=11)
    groups = [*_members(cells, shape[0] * shape[1]), *_members(margins[1].codes, shape[1])]
    inside = np.reshape([cell(members) for members in groups], (shape[0] + 1, shape[1], -1))
    layers = np.concatenate([inside, np.array(totals)[:, None]], axis=1).transpose(2, 0, 1)
    key = f"{', '.join(_SUMMARY[key] for key in wanted)} of {data.columns[name].label or name}"
    return f"{key}\n\n{two_way_table(margins, layers.tolist())}"


def _members(codes: Array, groups: int) -> list[Array]:
    found = pd.Series(codes).groupby(codes).indices
    return [found.get(k, np.zeros(0, dtype=np.intp)) for k in range(groups)]


def _statistics(text: str) -> list[str]:
    wanted = []
    for word in text.lower().split():
        name = next((s.lower() for s in _STATISTICS.split() if abbreviates(word, s)), None)
        if name is None:
            raise IpwsurvError(f"tabstat has no statistic {word}. It has {_STATISTICS.lower()}.")
        wanted += _MEANINGS.get(name, [name])
    return wanted


def _cells(
    data: Dataset,
    line: CommandLine,
    name: str,
    rows: Array,
    weights: Array | None,
    wanted: list[str],
) -> list[str]:
    found = summary(*nonmissing(data[name][rows], weights), line.weight_kind)
    with np.errstate(all="ignore"):
        found |= {
            "sum": found["sum"] if found["n"] else 0.0,
            "range": found["max"] - found["min"],
            "iqr": found["p75"] - found["p25"],
            "cv": np.divide(found["sd"], found["mean"]),
            "semean": found["sd"] / np.sqrt(float(found["n"])),
        }
    format = unquoted(line.options.get("format", "%9.0g")) or format_of(data, name)
    return [formatted(found[statistic], format).strip() for statistic in wanted]


COMMANDS = [
    Command(
        "TAbulate",
        tabulate,
        "if in",
        "fw aw iw",
        "Missing NOLabel NOFreq sort Generate() Row COlumn CEll CHi2 Exact matcell() matrow() "
        "matcol() SUmmarize() MEans STandard Freq NOMeans NOSTandard",
        "NOKEY key Wrap NOLOg Plot",
        by="repeat",
    ),
    Command("tab1", tab1, "if in", "fw", "Missing NOLabel NOFreq sort", "Plot", by="repeat"),
    Command(
        "tabstat",
        tabstat,
        "if in",
        "aw fw",
        "Statistics/stats() by() Format(?) Columns() NOTotal Missing CASEwise",
        "LOngstub LAbelwidth() VArwidth() NOSEParator",
        by="repeat",
    ),
]
