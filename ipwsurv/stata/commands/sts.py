"""sts list, sts generate and sts test."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.commands.generate import add_variable
from ipwsurv.stata.commands.stset import settings_of, survival_rows
from ipwsurv.stata.life_tables import sts
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.estimation import read_alpha
from ipwsurv.stata.runner.macros import as_text
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import variable_list
from ipwsurv.stata.runner.words import number_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.risk_sets import TimesAtRisk, life_table, members

_FUNCTIONS = {"s": "survival", "f": "failure", "na": "cumhaz"}
_PARTS = {"se": "std_error", "lb": "conf_low", "ub": "conf_high"}
_NEW = r"\s*(\w+)\s*=\s*(?:(se|lb|ub)\((s|f|na)\)|(s|f|na)\b)"


def list_(workspace: Workspace, line: CommandLine) -> None:
    options = line.options
    at = number_list(options["at"]) if "at" in options else None
    if line.text or (at is not None and len(at) < 2):
        raise IpwsurvError("sts list takes no variables, and here two or more times in at().")
    function = _chosen(line, "survival", "failure", "cumhaz")
    given = _arguments(workspace, line, options.get("by", ""), "")
    table = sts("list", function=function, at=at, alpha=read_alpha(line), **given)
    workspace.r = Results("sts list")
    workspace.say(f"\n{table}")


def test(workspace: Workspace, line: CommandLine) -> None:
    if not line.text:
        raise StataError("varlist required", 100)
    given = _arguments(workspace, line, line.text, line.options.get("strata", ""))
    chosen = _chosen(line, "logrank", "wilcoxon", "tware")
    if "pw" in given:
        kind = settings_of(workspace.data)["st_wt"]
        raise IpwsurvError(f"sts test is not supported with the {kind}s of stset. Use stcox.")
    result = sts("test", test=chosen, **given)
    first = result.to_frame().iloc[0]
    workspace.r = Results("sts test", {key: float(first[key]) for key in ("chi2", "df")})
    workspace.say(f"\n{result}")


def generate(workspace: Workspace, line: CommandLine) -> None:
    data, alpha = workspace.data, read_alpha(line)
    if not re.fullmatch(f"(?:{_NEW})+", line.text):
        raise IpwsurvError("sts generate makes s, f and na here, and their se(), lb() and ub().")
    by = variable_list(data, line.options.get("by", ""))
    rows, weights = complete_rows(workspace, line, by)
    records, groups = records_of(data, rows, weights), members(data.ranks(by)[rows])
    for name, part, inner, plain in re.findall(_NEW, line.text):
        if part and settings_of(data).get("st_wt", "fweight") != "fweight":
            raise IpwsurvError(f"{part}() is not available with these weights. Use the bootstrap.")
        function, values = _FUNCTIONS[inner or plain], np.empty(len(rows))
        for own in groups:
            table = life_table(records.take(own), function, alpha).set_index("time")
            values[own] = table.loc[records.stop[own], _PARTS.get(part, function)]
        with workspace.quietly():
            add_variable(workspace, name, rows, values, "double")
    workspace.r = Results("sts generate")


def records_of(data: Dataset, rows: Array, weights: Array | None) -> TimesAtRisk:
    """Those that `stset` made."""
    weights = np.ones(len(rows)) if weights is None else weights
    return TimesAtRisk(data["_t0"][rows], data["_t"][rows], data["_d"][rows] == 1, weights)


def complete_rows(workspace: Workspace, line: CommandLine, names: list[str]) -> tuple[Array, Array]:
    """The rows on which all of the variables are known, and their weights."""
    rows, weights = survival_rows(workspace, line)
    known = np.ones(len(rows), bool)
    for name in names:
        known &= ~is_absent(workspace.data[name][rows])
    check_observations(known.sum())
    return rows[known], (np.ones(len(rows)) if weights is None else weights)[known]


def _arguments(workspace: Workspace, line: CommandLine, by: str, strata: str) -> dict[str, Any]:
    """Those of `stata.sts`. The groups are shown by their value labels."""
    data = workspace.data
    groups, layers = variable_list(data, by), variable_list(data, strata)
    rows, weights = complete_rows(workspace, line, [*groups, *layers])
    frame = pd.DataFrame({name: data[name][rows] for name in ("_t0", "_t", "_d")})
    frame["weight"], frame["stratum"] = weights, data.ranks(layers)[rows]
    given = {"data": frame, "time": "_t", "enter": "_t0", "failure": "_d"}
    given["fw" if settings_of(data).get("st_wt", "fweight") == "fweight" else "pw"] = "weight"
    if groups:
        _, first, codes = np.unique(
            data.ranks(groups)[rows], return_index=True, return_inverse=True
        )
        names = [
            " ".join(data.labels_of(k).get(data[k][i]) or as_text(data[k][i]) for k in groups)
            for i in rows[first]
        ]
        if len(set(names)) < len(names):
            raise IpwsurvError(f"Two groups of {by} have the same label. Give each its own.")
        frame["group"], given["by"] = pd.Categorical.from_codes(codes, names), "group"
    return given | {"strata": "stratum" if layers else None}


def _chosen(line: CommandLine, *names: str) -> str:
    """The one of these options that was given, or else the first."""
    given = [name for name in names if name in line.options]
    if len(given) > 1:
        raise StataError(f"options {' and '.join(given)} may not be combined")
    return given[0] if given else names[0]


_LIST = "by() at() SURvival Failure CUMHaz/na Level()"

COMMANDS = [
    Command("sts List", list_, "if in", options=_LIST, cosmetic="NOSHow"),
    Command(
        "sts Test",
        test,
        "if in",
        options="Logrank Wilcoxon TWare STrata()",
        cosmetic="NOSHow NOTitle",
    ),
    Command("sts GENerate", generate, "if in", options="by() Level()"),
    Command("sts Graph", None),
]
