"""list, tabdisp and levelsof."""

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.report.listings.tabulated import boxed, ruled
from ipwsurv.stata.frequencies import TableMargin, cells_of
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.formats import formatted, shown
from ipwsurv.stata.runner.macros import as_text
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import one_variable, variables_or_all
from ipwsurv.stata.runner.words import unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.contingency import MAX_TABLE
from ipwsurv.statements.limits import MAX_TEXT, check_within
from ipwsurv.statements.missing import in_order


def list_(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    names, rows = variables_or_all(data, line.text), line.rows(workspace)
    if workspace.quiet or not names or not len(rows):
        return
    check_within(len(names) * len(rows), 10 * MAX_TABLE, "values in a listing")
    columns = [shown(data, n, data[n][rows], labels="nolabel" not in options) for n in names]
    first = line.group.start if line.group else 0
    numbers = ["" if "noobs" in options else f"{row - first + 1}." for row in rows]
    heads = [] if "noheader" in options else names
    workspace.say("\n" + boxed(heads, list(zip(*columns, strict=True)), numbers))


def tabdisp(workspace: Workspace, line: CommandLine) -> None:
    """A cell shows the first of its rows."""
    data, options = workspace.data, line.options
    if not line.text or not options.get("cellvar"):
        raise StataError("tabdisp needs a variable, and the option cellvar()")
    names, contents = variables_or_all(data, line.text), variables_or_all(data, options["cellvar"])
    if len(names) > 2 or len(contents) > 5:
        raise IpwsurvError("tabdisp takes one or two variables here, and up to five in cellvar().")
    check_observations(len(rows := line.rows(workspace)))
    down, *across = margins = [TableMargin.of(data, name, rows) for name in names]
    cells, shape = cells_of(margins)
    filled, firsts = np.unique(cells, return_index=True)
    texts = np.full((shape[0] * shape[1], len(contents)), "", dtype=object)
    for k, name in enumerate(contents):
        values = data[name][rows[firsts]]
        if "format" in options and values.dtype != object:
            texts[filled, k] = [formatted(v, unquoted(options["format"])).strip() for v in values]
        else:
            texts[filled, k] = shown(data, name, values)
    if "missing" not in options:
        texts[texts == "."] = ""
    table = texts.reshape(*shape, -1).transpose((0, 2, 1) if across else (0, 1, 2))
    heads = across[0].texts if across else [data.columns[name].label or name for name in contents]
    lines = [
        ["" if k else text, *row]
        for text, block in zip(down.texts, table, strict=True)
        for k, row in enumerate(block)
    ]
    title = across[0].title if across else ""
    workspace.say("\n" + ruled([[[down.title, *heads]], lines], title=title))


def levelsof(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    name = one_variable(data, line.text)
    rows = data.complete([] if "missing" in options else [name], line.rows(workspace))
    values = data[name][rows]
    levels = values[np.unique(in_order(values, 1), return_index=True)[1]]
    check_within(len(levels), MAX_TABLE, "distinct values")
    quoted = values.dtype == object and "clean" not in options
    texts = [f'`"{level}"\'' if quoted else as_text(level) for level in levels]
    separator = unquoted(options.get("separate", "")) or " "
    size = sum(map(len, texts)) + len(separator) * len(texts)
    check_within(size, MAX_TEXT, "characters in a macro")
    text = separator.join(texts)
    if "local" in options:
        if not options["local"].replace("_", "a").isalnum():
            raise StataError(f"{options['local']} invalid name")
        workspace.frame.locals[options["local"]] = text
    found = {"N": float(len(rows)), "r": float(len(levels))}
    workspace.r = Results("levelsof", {**found, "levels": text}, complete=True)
    workspace.say(text)


COMMANDS = [
    Command(
        "List",
        list_,
        "if in",
        options="NOObs NOLabel NOHeader",
        cosmetic="SEParator() sepby() ABbreviate() STRing() clean Table Display DIVider Compress "
        "NOCompress fast Header(?) NOTRim LINEsize()",
        by="repeat",
    ),
    Command(
        "tabdisp",
        tabdisp,
        "if in",
        options="Cellvar() Format() Missing",
        cosmetic="CENter Left CONcise CELLWidth() CSEPwidth() STUBWidth()",
        by="repeat",
    ),
    Command("levelsof", levelsof, "if in", options="Local() Clean MISSing Separate()"),
]
