"""mkspline and spbase."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import stata_general
from ipwsurv.stata import splines
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Results, StataMatrix
from ipwsurv.stata.runner.scope import number
from ipwsurv.stata.runner.varlist import one_variable
from ipwsurv.stata.runner.words import number_list, split_at
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import check_size


def mkspline(workspace: Workspace, line: CommandLine) -> None:
    left, right = split_at(line.text, "=")
    if not left or right is None:
        raise StataError("invalid syntax: expected the new names, then =, then a variable")
    x = _values(workspace, replace(line, text=right))
    make = _cubic if "cubic" in line.options else _linear
    columns, knots = make(workspace, line.options, left, x)
    _add(workspace, columns)
    names = tuple(f"knot{j + 1}" for j in range(len(knots)))
    matrix = StataMatrix(np.array([knots]), (one_variable(workspace.data, right),), names)
    workspace.r = Results("mkspline", {"N_knots": float(len(knots)), "knots": matrix})
    if "displayknots" in line.options:
        heads, cells = (
            "".join(f"{x:>11}" for x in row) for row in (names, map(stata_general, knots))
        )
        workspace.say(f"\n{'':13}|{heads}\n{'-' * 13}+{'-' * len(heads)}\n{right:>12} |{cells}")


def spbase(workspace: Workspace, line: CommandLine) -> None:
    if not line.options.get("generate") or "knots" not in line.options:
        raise IpwsurvError("spbase needs gen() and knots() here. Give both.")
    stub, knots = line.options["generate"], number_list(line.options["knots"])
    check_size(workspace.data.length, len(knots))
    basis = splines.spbase(pd.Series(_values(workspace, line)), knots, gen=stub)
    _add(workspace, {name: basis[name].to_numpy() for name in basis})
    workspace.globals[stub], workspace.r = " ".join(basis), Results("spbase")


def _values(workspace: Workspace, line: CommandLine) -> Array:
    """The variable, missing outside the rows that the command applies to."""
    data, rows = workspace.data, line.rows(workspace)
    values = data.spread(rows, data[one_variable(data, line.text, numeric=True)][rows])
    if np.isnan(values).all():
        raise StataError("no observations", 2000)
    return np.where(np.isnan(values), np.nan, values)


def _cubic(
    workspace: Workspace, options: Mapping[str, str], stub: str, x: Array
) -> tuple[dict[str, Array], list[float]]:
    knots = number_list(options["knots"]) if "knots" in options else None
    count = number(workspace, options["nknots"]) if "nknots" in options else None
    if "marginal" in options or (count is not None and count % 1 != 0):
        raise StataError("cubic takes a whole number in nknots(), and no marginal")
    check_size(len(x), len(knots or ()))
    nknots = None if count is None else int(count)
    basis = splines.mkspline(pd.Series(x), knots, nknots=nknots, stub=stub)
    return {name: basis[name].to_numpy() for name in basis}, basis.attrs["knots"]


def _linear(
    workspace: Workspace, options: Mapping[str, str], text: str, x: Array
) -> tuple[dict[str, Array], list[float]]:
    """`a 10 b 20 c`."""
    names, knots = text.split()[::2], number_list(" ".join(text.split()[1::2]))
    if not knots or len({*names}) != len(knots) + 1 or {"knots", "nknots"} & {*options}:
        raise IpwsurvError("A linear spline needs its knots here, as in: mkspline a 10 b = x")
    if (np.diff(knots) <= 0).any():
        raise StataError("knots must be in ascending order")
    check_size(len(x), len(names))
    ends = [np.inf] * len(names) if "marginal" in options else [*knots, np.inf]
    later = [np.clip(x, low, high) - low for low, high in zip(knots, ends[1:], strict=True)]
    return dict(zip(names, [np.minimum(x, ends[0]), *later], strict=True)), knots


def _add(workspace: Workspace, columns: Mapping[str, Array]) -> None:
    for name in columns:
        workspace.data.check_new(name)
    for name, values in columns.items():
        workspace.data.add(name, DataColumn.of(values, workspace.settings["type"]))


COMMANDS = [
    Command("mkspline", mkspline, "if in", options="cubic NKnots() Knots() Marginal DIsplayknots"),
    Command("spbase", spbase, options="Generate() Knots()"),
]
