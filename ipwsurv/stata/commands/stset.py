"""stset and streset. The settings are characteristics of the data, under Stata's own keys."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import stata_general
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.scope import number, values_on
from ipwsurv.stata.runner.varlist import one_variable
from ipwsurv.stata.runner.words import number_list, words
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import is_absent

_KEYS = {"origin": "st_orig", "enter": "st_enter", "exit": "st_exit", "if": "st_if"}
_OPTIONS = "Failure() ID() Origin() ENter() EXit() SCale() TIME0() IF()"


def stset(workspace: Workspace, line: CommandLine) -> None:
    data, names = workspace.data, words(line.text)
    if "clear" in line.options:
        _clear(data)
    elif not names and not line.options:
        streset(workspace, line)
    elif len(names) not in (1, 2) or (len(names) == 2 and "failure" in line.options):
        raise StataError("invalid syntax: write stset time, failure(variable)")
    else:
        line = replace(line, options={"failure": names[1], **line.options}) if names[1:] else line
        _declare(workspace, line, {"st_bt": one_variable(data, names[0], numeric=True)})


def streset(workspace: Workspace, line: CommandLine) -> None:
    if line.text:
        raise StataError("invalid syntax: streset takes no variables")
    _declare(workspace, line, dict(settings_of(workspace.data)))


def settings_of(data: Dataset) -> dict[str, str]:
    """Those of `stset`, which must have been given."""
    if "st_bt" not in data.characteristics and "_st" in data.columns:
        raise IpwsurvError("The settings of stset did not come with these data. Repeat the stset.")
    if "st_bt" not in data.characteristics:
        raise StataError("data not st; use stset", 119)
    for name in ("_st", "_d", "_t", "_t0", *filter(None, [data.characteristics.get("st_id")])):
        if name not in data.columns:
            raise StataError(f"variable {name} not found", 111)
    return {key: text for key, text in data.characteristics.items() if key[:3] == "st_" and text}


def survival_rows(workspace: Workspace, line: CommandLine) -> tuple[Array, Array | None]:
    """The rows that an st command applies to, and their weights."""
    settings, rows = settings_of(workspace.data), line.rows(workspace)
    rows, weights = _weighted(settings).weights(workspace, rows[workspace.data["_st"][rows] == 1])
    check_observations(len(rows))
    return rows, weights


def weight_of(settings: dict[str, str]) -> tuple[str, str] | None:
    """The kind of weight, such as "pw", and its variable."""
    return (settings["st_wt"][:2], settings["st_wv"]) if "st_wv" in settings else None


def _weighted(settings: dict[str, str]) -> CommandLine:
    return CommandLine("stset", "", weight=weight_of(settings))


def _declare(workspace: Workspace, line: CommandLine, settings: dict[str, str]) -> None:
    data, options = workspace.data, line.options
    settings |= {key: options[name] for name, key in _KEYS.items() if name in options}
    if "failure" in options:
        name, *events = re.split("==?", options["failure"], maxsplit=1)
        settings["st_bd"] = one_variable(data, name, numeric=True)
        settings["st_ev"] = " ".join(f"{value:.15g}" for value in number_list("".join(events)))
    for name, key in (("id", "st_id"), ("time0", "st_bt0")):
        if name in options:
            settings[key] = one_variable(data, options[name], numeric=name != "id")
    if "scale" in options:
        if not (scale := number(workspace, options["scale"])) > 0:
            raise StataError("scale() must be positive")
        settings["st_bs"] = repr(scale)
    if line.condition:
        settings["st_ifexp"] = line.condition
    if line.weight:
        settings |= {"st_wt": f"{line.weight[0]}eight", "st_wv": line.weight[1].strip()}
    settings = {key: text for key, text in settings.items() if text}
    check_observations(data.length)
    records = SurvivalRecords(workspace, settings)
    columns = records.columns()
    _clear(data)
    for name, column in columns.items():
        data.columns.pop(name, None)
        data.add(name, column)
    data.characteristics |= settings | {"_dta": "st", "st_t": "_t", "st_t0": "_t0", "st_d": "_d"}
    data.characteristics["st_o"] = "_origin" if "_origin" in columns else "0"
    workspace.r = Results("stset")
    workspace.say(_report(workspace, settings, records.excluded))


def _clear(data: Dataset) -> None:
    own = data.characteristics
    for name in ("_st", "_d", "_t", "_t0", own.get("st_o", "")) if "st_bt" in own else ():
        data.columns.pop(name, None)
    data.characteristics = {k: v for k, v in own.items() if k[:3] != "st_" and k != "_dta"}


class SurvivalRecords:
    """The rules of `stset`. `used` flags the records that are left; `excluded` counts others."""

    def __init__(self, workspace: Workspace, settings: dict[str, str]) -> None:
        self.workspace, self.settings, data = workspace, settings, workspace.data
        self.used, self.time = np.ones(data.length, bool), self.value(settings["st_bt"])
        self.excluded: dict[str, int] = {}
        self.subject = np.arange(data.length)
        if "st_ifexp" in settings:
            self.exclude(self.value(settings["st_ifexp"]) == 0, "ignored at outset because of if")
        if "st_id" in settings:
            name = data.find(settings["st_id"])
            self.subject = data.ranks([name])
            self.exclude(is_absent(data[name]), f"ignored because {name} missing")
        self.exclude(np.isnan(self.time), "event time missing")

    def columns(self) -> dict[str, DataColumn]:
        """`_st`, `_d`, any `_origin`, `_t` and `_t0`."""
        settings, time, start = self.settings, self.time, self.starts()
        failed = self.event(settings.get("st_bd", "1"), settings.get("st_ev", ""))
        origin = self.moment("st_orig", 0.0, np.maximum)
        entry = np.maximum(origin, self.moment("st_enter", -np.inf, np.maximum))
        if settings.get("st_exit", "failure") in ("f", "fail", "failure"):
            end = self.earliest(np.where(failed & (time > entry), time, np.inf))
        else:
            end = self.moment("st_exit", np.inf, np.minimum)
        if "st_if" in settings:
            self.exclude(self.value(settings["st_if"]) == 0, "ignored per request (if(), etc.)")
        self.check_weights()
        self.exclude(np.isinf(entry), "ignored because never entered")
        self.exclude(time <= entry, "observations end on or before enter()")
        start = np.maximum(start, entry)
        why = "exit" if "st_exit" in settings else "(first) failure"
        self.exclude(start >= end, f"observations begin on or after {why}")
        scale, blank = float(settings.get("st_bs", 1)), np.where(self.used, 0, np.nan)
        origin = np.where(np.isinf(origin), np.nan, origin)
        return {
            "_st": DataColumn.of(self.used, "byte"),
            "_d": DataColumn.of((failed & (time <= end)) + blank, "byte"),
            **({"_origin": DataColumn.of(origin, "double")} if "st_orig" in settings else {}),
            "_t": DataColumn.of((np.minimum(time, end) - origin) / scale + blank, "double"),
            "_t0": DataColumn.of((start - origin) / scale + blank, "double"),
        }

    def starts(self) -> Array:
        """`time0()`, or else the end of the subject's previous record."""
        start = np.full(len(self.time), -np.inf)
        if "st_bt0" in self.settings:
            start = self.value(self.settings["st_bt0"])
            self.exclude(np.isnan(start), "entry time missing")
            self.exclude(start >= self.time, "entry on or after exit")
        rows = np.flatnonzero(self.used)
        rows = rows[np.lexsort((self.time[rows], self.subject[rows]))]
        same = np.diff(self.subject[rows]) == 0
        later, previous = rows[1:][same], self.time[rows[:-1][same]]
        if "st_bt0" not in self.settings:
            start[later] = previous
        if wrong := np.count_nonzero((start[later] < previous) | (self.time[later] == previous)):
            raise IpwsurvError(
                f"{wrong:,} records overlap, or end with, another of the same subject. Stata calls "
                "that a probable error, and leaves records out. Correct or drop them first."
            )
        return start

    def check_weights(self) -> None:
        if "st_wv" not in self.settings:
            return
        weights = self.value(self.settings["st_wv"])
        if (
            self.used & (weights != self.earliest(weights)) & (self.earliest(weights) < np.inf)
        ).any():
            raise IpwsurvError(
                "The weights vary within a subject, which stset does not allow with id(). Leave "
                "id() out, give the start in enter(), and use vce(cluster) in the model."
            )
        self.exclude(~(weights > 0), "weights invalid")
        _weighted(self.settings).weights(self.workspace, np.flatnonzero(self.used))

    def moment(self, key: str, default: float, both: np.ufunc) -> Array:
        """Each subject's time for `[variable == list] [time expression]`; infinite if never."""
        if (text := self.settings.get(key)) is None:
            return np.full(len(self.time), default)
        if text == "min":
            raise IpwsurvError("origin(min) is not supported. Give origin(time expression).")
        times = []
        if event := re.match(r"(?!time\b)(\w+)\s*==?([-+\d.\s/(),]+)", text):
            times.append(np.where(self.event(event[1], event[2]), self.time, np.inf))
            text = text[event.end() :]
        if text:
            times.append(self.value(re.sub(r"^(?:time|t)(?:\s*=|\s+|(?=[(.]))(?=.)", "", text)))
        return both.reduce([self.earliest(each) for each in times])

    def earliest(self, times: Array) -> Array:
        known = pd.Series(np.where(self.used & ~np.isnan(times), times, np.inf))
        return known.groupby(self.subject).transform("min").to_numpy()

    def event(self, variable: str, values: str) -> Array:
        found = self.value(variable)
        return np.isin(found, number_list(values)) if values else np.nan_to_num(found) != 0

    def value(self, text: str) -> Array:
        values = values_on(self.workspace, text, np.arange(self.workspace.data.length))
        if values.dtype == object:
            raise StataError(f"type mismatch: {text} is text, and a number is needed", 109)
        return values.copy()

    def exclude(self, flags: Array, why: str) -> None:
        if found := int(np.count_nonzero(flags & self.used)):
            self.excluded[why], self.used = found, self.used & ~flags


def _report(workspace: Workspace, settings: dict[str, str], excluded: dict[str, int]) -> str:
    data, rule = workspace.data, "-" * 74
    rows, weights = _weighted(settings).weights(workspace, np.flatnonzero(data["_st"]))
    start, stop, failed = (data[name][rows] for name in ("_t0", "_t", "_d"))
    counts = weights if settings.get("st_wt") == "fweight" else None
    weight = np.ones(len(rows)) if counts is None else counts
    left: list[tuple[float, str]] = [(len(rows), "observations remaining, representing")]
    if counts is not None:
        left = [(len(rows), "physical observations remaining, equal to")]
        left.append((weight.sum(), "weighted observations, representing"))
    kind = "single-record/single-failure"
    if "st_id" in settings:
        first = np.unique(data.ranks([settings["st_id"]])[rows], return_index=True)[1]
        left.append((weight[first].sum(), "subjects"))
        kind = f"{'multiple' if 'st_exit' in settings else 'single'}-failure-per-subject"
    left.append((float(weight @ failed), f"failures in {kind} data"))
    left.append(
        (np.sum(weight * (stop - start)), "total analysis time at risk and under observation")
    )
    before = [(data.length, "total observations")]
    before += [(n, why) for why, n in excluded.items()] or [(0, "exclusions")]
    lines = ["", "Survival-time data settings", ""]
    for part in (before, left):
        lines += [rule, *(f"{stata_general(n, 11, commas=True):>11}  {text}" for n, text in part)]
    ends = (0, start.min(), stop.max()) if len(rows) else (0, np.nan, np.nan)
    names = "At risk from", "Earliest observed entry", "Last observed exit"
    lines += [f"{k:>60} t = {stata_general(t):>9}" for k, t in zip(names, ends, strict=True)]
    return "\n".join(lines)


COMMANDS = [
    Command("stset", stset, "if", "fw pw iw", f"{_OPTIONS} clear", "NOShow Show"),
    Command("streset", streset, "if", "fw pw iw", _OPTIONS, "NOShow Show"),
]
