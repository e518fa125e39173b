"""The bootstrap by hand: bsample, simulate and bstat."""

import re

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.coefficients import (
    CoefficientEstimation,
    CoefficientVector,
    inference,
    inference_text,
)
from ipwsurv.stata.runner.command import Command, CommandLine, read_options
from ipwsurv.stata.runner.dataset import DataColumn, Dataset
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.estimation import read_alpha
from ipwsurv.stata.runner.matrix_expressions import conformability, matrix_value
from ipwsurv.stata.runner.results import Results, Scalar, StataMatrix
from ipwsurv.stata.runner.scope import number
from ipwsurv.stata.runner.varlist import one_variable, variable_list
from ipwsurv.stata.runner.words import bracketed_parts, masked, split_at
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import MAX_LOOP, check_size, check_within


def bsample(workspace: Workspace, line: CommandLine) -> None:
    """Draw rows or clusters with replacement, within each stratum."""
    data, rows, options = workspace.data, line.rows(workspace), line.options
    strata, clusters = (variable_list(data, options.get(key, "")) for key in ("strata", "cluster"))
    if "idcluster" in options and not clusters:
        raise StataError("idcluster() can only be specified with the cluster() option")
    check_observations(len(rows))
    if "idcluster" in options and options["idcluster"] not in data.columns:
        data.check_new(options["idcluster"])
    stratum = data.ranks(strata)
    unit = data.ranks([*strata, *clusters]) if clusters else np.arange(data.length)
    rows = rows[np.lexsort((unit[rows], stratum[rows]))]
    first = np.flatnonzero(np.diff(unit[rows], prepend=-1))
    available = np.unique(stratum[rows[first]], return_counts=True)[1]
    wanted = _sizes(workspace, line, available, bool(strata))
    begins = np.repeat(np.cumsum(available) - available, wanted)
    drawn = np.sort(begins + workspace.draw().integers(np.repeat(available, wanted)))
    sizes = np.diff(first, append=len(rows))[drawn]
    check_size(sizes.sum(), len(data.columns))
    within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    data.take(rows[np.repeat(first[drawn], sizes) + within])
    if "idcluster" in options:
        ids = np.repeat(np.arange(1.0, len(drawn) + 1), sizes)
        data.columns[options["idcluster"]] = DataColumn.of(ids, "long")


def simulate(workspace: Workspace, line: CommandLine) -> None:
    """Replace the data by the results of running a command again and again."""
    head, command = split_at(line.text, ":")
    listed, text = split_at(head, ",")
    known, cosmetic = "Reps() SEED() SAving()", "NODOTS dots(?) NOIsily TRace NOLegend Verbose"
    options = read_options(text or "", known, cosmetic, "simulate")
    reps = number(workspace, options["reps"]) if "reps" in options else 0
    if not command or not reps >= 1 or reps % 1:
        raise StataError("invalid syntax: write simulate name = expression, reps(#): command")
    check_within(reps, MAX_LOOP, "replications")
    expressions = _expressions(listed)
    check_size(reps, len(expressions))
    file, how = split_at(options.get("saving", ""), ",")
    saving = read_options(how or "", "replace DOUBle", "EVery()", "saving()")
    if "seed" in options:
        workspace.run(f"set seed {options['seed']}")
    workspace.say(f"\n{'Command':>13}: {command}")
    for name, expression in expressions.items():
        workspace.say(f"{name:>13}: {expression}")
    values = np.array([_replicate(workspace, command, expressions, i) for i in range(int(reps))])
    workspace.data = Dataset(len(values))
    for name, column in zip(expressions, values.T, strict=True):
        workspace.data.add(name, DataColumn.of(column, "double" if "double" in saving else "float"))
    workspace.draw()
    workspace.r = Results("simulate")
    workspace.say(f"\nSimulations ({len(values):,}): done")
    if failed := int(np.isnan(values).any(axis=1).sum()):
        workspace.remark(f"(ipwsurv: {failed:,} of them have a missing result)")
    if file:
        workspace.run(f"quietly save {file}{', replace' if 'replace' in saving else ''}")


def bstat(workspace: Workspace, line: CommandLine) -> None:
    """Normal-based intervals from the complete replicates."""
    data, alpha = workspace.data, read_alpha(line)
    if "stat" not in line.options:
        raise IpwsurvError("bstat needs the observed values here. Give them in stat().")
    names = [one_variable(data, v, numeric=True) for v in variable_list(data, line.text or "_all")]
    observed, rows = matrix_value(workspace, line.options["stat"]).values, line.rows(workspace)
    if observed.shape != (1, len(names)):
        raise conformability()
    values = np.column_stack([data[name][rows] for name in names])
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < 2:
        raise StataError("insufficient observations to compute bootstrap standard errors", 2000)
    vector = CoefficientVector(tuple(names), observed[0], np.atleast_2d(np.cov(values.T)))
    se, mean = np.sqrt(np.diag(vector.covariance)), values.mean(axis=0)
    found: dict[str, Scalar | StataMatrix] = {"cmd": "bstat", **vector.matrices()}
    found |= {"N_reps": float(len(values)), "N_misreps": float(len(rows) - len(values))}
    found["N"] = n = number(workspace, line.options.get("n", "."))
    *_, low, high = table = inference(observed[0], np.where(se > 0, se, np.nan), None, alpha, False)
    for key, row in {"se": se, "b_bs": mean, "bias": mean - observed[0]}.items():
        found[key] = StataMatrix(row[None], ("y1",), vector.names)
    found["ci_normal"] = StataMatrix(np.array([low, high]), ("ll", "ul"), vector.names)
    workspace.set_estimation(CoefficientEstimation(Results("bstat", found), vector, ()))
    workspace.r = Results("bstat", {"table": vector.table(alpha, False)})
    data.hidden.pop("e(sample)", None)
    counts = [] if np.isnan(n) else [f"Number of obs = {n:5,.0f}"]
    counts.append(f"Replications  = {len(values):5,}")
    workspace.say("\nBootstrap results" + f"\n{'':17}".join(text.rjust(61) for text in counts))
    workspace.say(_table(names, table, alpha))


def _sizes(workspace: Workspace, line: CommandLine, available: Array, stratified: bool) -> Array:
    """How many to draw from each stratum."""
    if line.text in ("", "_N"):
        return available
    names = re.findall(r"\b[^\W\d]\w*\b(?!\()", line.text)
    by_group = stratified or "cluster" in line.options or line.condition or line.range
    if by_group and any(name not in workspace.scalars for name in names):
        raise IpwsurvError("This size for bsample is not supported here. Give it as a number.")
    size = number(workspace, line.text)
    if not 1 <= size <= available.min():
        raise StataError("the size must be from 1 to the number of observations or clusters", 498)
    if size % 1:
        raise IpwsurvError("A fractional size for bsample is not supported. Use round().")
    return np.full(len(available), int(size))


def _expressions(text: str) -> dict[str, str]:
    """`a = r(a) b = (r(b) + 1)`, or `(a = r(a)) (b = r(b))`."""
    text = " ".join(bracketed_parts(text))
    marks = list(re.finditer(r"\b([^\W\d]\w*)\s*=(?!=)", masked(text)))
    if not marks or marks[0].start() or re.search(r"\s_(b|se)\b(?!\[)", f" {text}"):
        raise IpwsurvError("simulate needs each result named here, as in mean = r(mean).")
    ends = [*(mark.start() for mark in marks[1:]), len(text)]
    found = {m[1]: text[m.end() : end].strip() for m, end in zip(marks, ends, strict=True)}
    if len(found) < len(marks):
        raise StataError("a name is given to two results", 110)
    for name in found:
        Dataset().check_new(name)
    return found


def _replicate(
    workspace: Workspace, command: str, expressions: dict[str, str], index: int
) -> list[float]:
    """As in Stata, a failure gives missing values, except in the first replicate."""
    workspace.count_statement()
    fits = len(workspace.fits)
    try:
        workspace.run(f"quietly {command}")
    except StataError:
        if not index:
            raise
        return [np.nan] * len(expressions)
    finally:
        del workspace.fits[fits:]  # Each holds its own copy of the data.
    return [_result(workspace, text, index) for text in expressions.values()]


def _result(workspace: Workspace, text: str, index: int) -> float:
    try:
        return number(workspace, text)
    except StataError:
        if not index:
            raise
        return np.nan


def _table(names: list[str], table: list[Array], alpha: float) -> str:
    width, interval = max(12, *map(len, names)), f"[{100 - 100 * alpha:g}% conf. interval]"
    lines = [
        "-" * (width + 66),
        f"{'':{width}} |   Observed   Bootstrap{'Normal-based':>37}",
        f"{'':{width}} | coefficient  std. err.      z    P>|z|{interval:>25}",
        f"{'-' * (width + 1)}+{'-' * 64}",
    ]
    for name, *row in zip(names, *table, strict=True):
        lines.append(f"{name:>{width}} |{inference_text(*row)}")
    return "\n".join(["", *lines, lines[0]])


COMMANDS = [
    Command("bsample", bsample, "if in", options="STRata() CLuster() IDcluster()"),
    Command("simulate", simulate, "text", role="prefix"),
    Command("bstat", bstat, "if in", options="STat() n() Level()", cosmetic="TItle() NOLegend"),
]
