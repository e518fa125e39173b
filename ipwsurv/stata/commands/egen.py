"""egen."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.commands.generate import add_variable, assignment
from ipwsurv.stata.functions.text import as_string, by_row
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, smallest_type
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.grouped import GroupedValues
from ipwsurv.stata.runner.macros import as_text
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.scope import number, numbers_on, values_on
from ipwsurv.stata.runner.varlist import one_variable, variable_list
from ipwsurv.stata.runner.words import masked, number_list, unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import defined, is_absent
from ipwsurv.statements.limits import check_within

_POSITION = re.compile(r"\b_[nN]\b|\b(?!_b\[|_se\[)\w+\s*\[|\bsum\(")
_OLD_NAMES = {"sum": "total", "rsum": "rowtotal", "rmean": "rowmean", "robs": "rownonmiss"}
_OLD_NAMES |= {"rmin": "rowmin", "rmax": "rowmax", "rmiss": "rowmiss"}
_GROWING = ("max", "cut", "group", "seq", "rowtotal", "rowmin", "rowmax")
"""Stata fills these by `replace`, so a type of whole numbers grows to hold the values."""


@dataclass
class EgenCall:
    """`function(argument)` on the `rows`, each in its `group`. It may set `labels`."""

    workspace: Workspace
    line: CommandLine
    function: str
    argument: str
    rows: Array
    group: Array
    type: str
    labels: dict[float, str] | None = None

    def values(self) -> Array:
        """The argument as an expression."""
        evaluate = values_on if self.function == "count" else numbers_on
        return evaluate(self.workspace, self.argument, self.rows, self.line.groups(self.workspace))

    def grouped(self, values: Array) -> GroupedValues:
        """Values on the rows, in their groups."""
        return GroupedValues(values, self.group, int(self.group.max(initial=0)) + 1)

    def names(self) -> list[str]:
        """The argument as a list of variables."""
        if not (names := variable_list(self.workspace.data, self.argument)):
            raise StataError("varlist required", 100)
        return names

    def absent(self) -> Array:
        """How many of those variables each row lacks."""
        return np.sum([is_absent(self.workspace.data[n][self.rows]) for n in self.names()], axis=0)

    def option(self, name: str, default: float) -> float:
        """A number among the options."""
        options = self.line.options
        return number(self.workspace, options[name]) if name in options else default


def egen(workspace: Workspace, line: CommandLine) -> None:
    data, (type, name, label, text) = workspace.data, assignment(line.text)
    data.check_new(name)
    if label or not re.fullmatch(r"\w+\s*\(_*\)", masked(text.strip())):
        raise StataError("invalid syntax: egen needs one function, as in egen m = mean(x)")
    function, _, argument = text.strip()[:-1].partition("(")
    function = _OLD_NAMES.get(function.strip(), function.strip())
    by = [*line.by, *variable_list(data, line.options.get("by", ""))]
    _check(line, function, argument, bool(by))
    rows = line.rows(workspace)
    declared = type or workspace.settings["type"]
    call = EgenCall(workspace, line, function, argument, rows, data.ranks(by)[rows], declared)
    values = _FUNCTIONS[function][0](call)
    values = values if values.dtype == object or function == "min" else defined(values)
    if function == "tag":  # It is 0, and never missing, on the other rows.
        rows, values = np.arange(data.length), np.bincount(rows, values, data.length).astype(float)
    elif function == "group" and not type and smallest_type(values) == "long":
        type = "long"
    type = {"tag": "byte", "concat": None, "seq": "long"}.get(function, type)
    if type and function in _GROWING:
        type = DataColumn(values, type).holding(values).type
    add_variable(workspace, name, rows, values, type)
    if call.labels is not None:
        data.value_labels[name] = call.labels
        data.columns[name] = replace(data.columns[name], value_label=name)
    if function in ("tag", "group"):
        data.columns[name] = replace(data.columns[name], label=f"{function}({argument.strip()})")
    workspace.r = Results("egen")


def _check(line: CommandLine, function: str, argument: str, by: bool) -> None:
    if function not in _FUNCTIONS:
        raise IpwsurvError(f"egen {function}() is not supported. It has {', '.join(_FUNCTIONS)}.")
    allowed = _FUNCTIONS[function][1].split()
    if by and ("by" not in allowed or (line.by and "by" in line.options)):
        raise StataError(f"egen ... {function}() may not be combined with by", 190)
    if extra := [option for option in line.options if option not in allowed]:
        raise IpwsurvError(f"The option {extra[0]} of egen {function}() is not supported.")
    # egen sorts the data as it works, so a position means what each function's steps make of it.
    selected = line.condition or line.range
    settled = not selected and (not by or (line.by and function in ("total", "mean")))
    if (_POSITION.search(argument) and not settled) or (
        by and _POSITION.search(line.condition or "")
    ):
        raise IpwsurvError(
            "_n, _N, sum() and subscripts are not supported in this egen, which in Stata reorders "
            "the rows. Put the expression in a variable with generate first."
        )


def _statistic(call: EgenCall) -> Array:
    grouped = call.grouped(call.values())
    values = grouped.statistic("sum" if call.function == "total" else call.function)
    if "missing" in call.line.options:
        values = np.where(grouped.statistic("count") > 0, values, np.nan)
    return values[call.group]


def _pctile(call: EgenCall) -> Array:
    if not 0 < (percent := call.option("p", 50)) < 100:
        raise StataError("p() must be between 0 and 100")
    return call.grouped(call.values()).percentile(percent)[call.group]


def _std(call: EgenCall) -> Array:
    grouped = call.grouped(values := call.values())
    mean, sd = (grouped.statistic(name)[call.group] for name in ("mean", "sd"))
    standardised = (values - mean) / np.where(sd > 0, sd, np.nan)
    return standardised * call.option("sd", 1) + call.option("mean", 0)


def _rank(call: EgenCall) -> Array:
    methods = {"field": "min", "track": "min", "unique": "first"}
    chosen = [name for name in methods if name in call.line.options]
    if len(chosen) > 1:
        raise StataError("only one of field, track and unique may be given")
    values = pd.Series(call.values()).groupby(call.group)
    method = methods[chosen[0]] if chosen else "average"
    return values.rank(method, ascending=chosen != ["field"]).to_numpy()


def _seq(call: EgenCall) -> Array:
    first, last = call.option("from", 1), call.option("to", call.workspace.data.length)
    block = call.option("block", 1)
    if call.argument.strip() or not block >= 1 or first % 1 or block % 1 or np.isnan(last):
        raise StataError("invalid syntax: seq() takes no argument, and whole numbers as options")
    steps = pd.Series(call.group).groupby(call.group).cumcount().to_numpy() // block
    return first + (1 if last >= first else -1) * (steps % (abs(last - first) + 1))


def _group(call: EgenCall) -> Array:
    data, names = call.workspace.data, call.names()
    counted = ("missing" in call.line.options) | (call.absent() == 0)
    rows, values = call.rows[counted], np.full(len(call.rows), np.nan)
    _, firsts, codes = np.unique(data.ranks(names)[rows], return_index=True, return_inverse=True)
    values[counted] = codes + 1
    if "label" in call.line.options:
        texts = [_texts(call, name, rows[firsts], decode=True) for name in names]
        call.labels = {float(i): " ".join(row) for i, row in enumerate(zip(*texts, strict=True), 1)}
    return values


def _tag(call: EgenCall) -> Array:
    groups = pd.Series(_group(call))
    return (groups.notna() & ~groups.duplicated()).to_numpy(float)


def _cut(call: EgenCall) -> Array:
    """Intervals hold their lower end, not their upper. Stata cuts a copy of the default type."""
    data, options = call.workspace.data, call.line.options
    x = data[one_variable(data, call.argument, numeric=True)][call.rows]
    x = DataColumn.of(x, call.workspace.settings["type"]).values
    if ("at" in options) == ("group" in options):
        raise StataError("cut() needs one of at() and group()")
    ends = np.array(number_list(options["at"])) if "at" in options else _equal_groups(call, x)
    if len(ends) < 2 or ("at" in options and (np.diff(ends) <= 0).any()):
        raise StataError("at() needs two or more numbers in ascending order", 124)
    codes = np.searchsorted(ends, x, side="right") - 1
    if "label" in options:
        call.labels = {float(i): f"{as_text(end)}-" for i, end in enumerate(ends[:-1])}
    values = codes if options.keys() & {"icodes", "label", "group"} else ends[codes]
    return np.where((x >= ends[0]) & (x < ends[-1]), values, np.nan)


def _equal_groups(call: EgenCall, x: Array) -> Array:
    if not (groups := call.option("group", 0)) >= 2 or groups % 1:
        raise StataError("group() must be a whole number above 1")
    check_within(groups, 1000, "groups")
    grouped = call.grouped(x)
    inner = [grouped.percentile(100 * i / groups)[0] for i in range(1, int(groups))]
    return np.array([grouped.statistic("min")[0], *inner, np.inf])


def _texts(call: EgenCall, name: str, rows: Array, *, decode: bool) -> list[str]:
    values, format = call.workspace.data[name][rows], call.line.options.get("format", "%9.0g")
    if values.dtype == object:
        return list(values)
    labels = call.workspace.data.labels_of(name) if decode else {}
    return list(by_row(lambda x: labels.get(x) or as_string(x, format), object)(values))


def _concat(call: EgenCall) -> Array:
    options = call.line.options
    texts = [_texts(call, name, call.rows, decode="decode" in options) for name in call.names()]
    between = unquoted(options.get("punct", options.get("p", "")))
    check_within(len(between) * len(texts), 10_000, "characters of punctuation in a text")
    return np.array([between.join(row).strip(" ") for row in zip(*texts, strict=True)], object)


def _across(call: EgenCall) -> Array:
    columns = [call.workspace.data[name][call.rows] for name in call.names()]
    lenient = call.function == "rowmiss" or "strok" in call.line.options
    if not lenient and any(column.dtype == object for column in columns):
        raise StataError("type mismatch: string variables are not allowed", 109)
    if call.function in ("rowmiss", "rownonmiss"):
        return call.absent() if call.function == "rowmiss" else len(columns) - call.absent()
    if call.function == "rowtotal":  # Stata stores each partial sum.
        total = DataColumn.of(np.nan_to_num(columns[0]), call.type)
        for column in columns[1:]:
            total = total.holding(total.values + np.nan_to_num(column))
        empty = ("missing" in call.line.options) & (call.absent() == len(columns))
        return np.where(empty, np.nan, total.values)
    frame = pd.DataFrame(np.column_stack(columns))
    method = "std" if call.function == "rowsd" else call.function.removeprefix("row")
    return getattr(frame, method)(axis=1).to_numpy()


_FUNCTIONS: dict[str, tuple[Callable[[EgenCall], Array], str]] = {
    **dict.fromkeys(("min", "max", "mean", "median", "sd", "iqr", "count"), (_statistic, "by")),
    "total": (_statistic, "by missing"),
    "pctile": (_pctile, "by p"),
    "std": (_std, "by mean sd"),
    "rank": (_rank, "by field track unique"),
    "seq": (_seq, "by from to block"),
    "tag": (_tag, "missing"),
    "group": (_group, "missing label"),
    "cut": (_cut, "at group icodes label"),
    "concat": (_concat, "p punct format decode"),
    "rowtotal": (_across, "missing"),
    "rownonmiss": (_across, "strok"),
    **dict.fromkeys(
        ("rowmean", "rowmedian", "rowsd", "rowmin", "rowmax", "rowmiss"), (_across, "")
    ),
}
"""Each function, with the options that it takes."""

_OPTIONS = (
    "by() Missing p() Mean() Sd/Std() Field Track Unique From() To() Block() Label at() Group() "
    "ICodes Punct() FOrmat() Decode Strok"
)

COMMANDS = [Command("egen", egen, "if in", options=_OPTIONS, by="own")]
