"""reshape long and reshape wide."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset, smallest_type, widest_type
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import variable_list
from ipwsurv.stata.runner.words import number_list
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.columns import taken
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import in_order


@dataclass(frozen=True)
class ReshapeSpec:
    """Each of the `stubs` has an @ where j goes. `levels` are the values listed in `j()`."""

    stubs: list[str]
    i: list[str]
    j: str
    levels: list[str]
    string: bool


def reshape_long(workspace: Workspace, line: CommandLine) -> None:
    data = workspace.data
    spec = _spec(data, line)
    data.check_new(spec.j)
    levels = spec.levels or _suffixes(data, spec)
    if len(np.unique(ranks := data.ranks(spec.i))) < data.length:
        raise StataError(
            f"variable {' '.join(spec.i)} does not uniquely identify the observations", 9
        )
    check_size(len(levels), len(spec.stubs))
    owners = {stub.replace("@", level): stub for stub in spec.stubs for level in levels}
    if len(owners) < len(spec.stubs) * len(levels) or owners.keys() & set(spec.i):
        raise IpwsurvError("A variable belongs to two stubs, or to a stub and i(). Rename it.")
    check_size(data.length * len(levels), len(data.columns.keys() - owners) + len(spec.stubs) + 1)
    order = np.argsort(ranks)
    result = data.subset(spec.i, rows := np.repeat(order, len(levels)))
    j = np.tile(np.array(levels, object if spec.string else float), data.length)
    column = DataColumn(j, "str" if spec.string else smallest_type(j))
    result.add(
        spec.j, replace(column, value_label=data.characteristics.get(f"reshape {spec.j}", ""))
    )
    workspace.say(f"(j = {' '.join(levels)})")
    stubs = list(spec.stubs)
    for name in [*data.columns, *owners]:
        if name not in owners and name not in spec.i:
            result.add(name, replace(data.columns[name], values=data[name][rows]))
        elif owners.get(name) in stubs:
            stubs.remove(stub := owners[name])
            column = _stacked(data, [stub.replace("@", level) for level in levels])
            result.check_new(stub.replace("@", ""))
            result.add(stub.replace("@", ""), replace(column, values=column.values[order].ravel()))
    _finish(workspace, result, spec, levels, "Wide   ->   Long")


def _suffixes(data: Dataset, spec: ReshapeSpec) -> list[str]:
    """The values of j in the variables' names, in order."""
    suffix = "(.+)" if spec.string else "([0-9]+)"
    patterns = [suffix.join(map(re.escape, stub.split("@"))) for stub in spec.stubs]
    found = {m[1] for name in data.columns for p in patterns if (m := re.fullmatch(p, name))}
    if not found:
        raise StataError("no xij variables found", 111)
    if not spec.string and (padded := sorted(each for each in found if each != str(int(each)))):
        raise IpwsurvError(f"j has leading zeros ({first_few(padded)}). Add the option string.")
    return sorted(found) if spec.string else sorted(found, key=int)


def _stacked(data: Dataset, names: list[str]) -> DataColumn:
    """These variables side by side, in a type that holds them all. An absent one is missing."""
    present = [data.columns[name] for name in names if name in data.columns]
    if not present:
        raise IpwsurvError(f"None of {first_few(names)} is a variable. Correct the stub.")
    types = {column.type for column in present}
    if "str" in types and len(types) > 1:
        raise StataError(f"type mismatch: {first_few(names)} mix strings and numbers")
    empty = taken(present[0].values, np.full(data.length, -1))
    values = np.column_stack([data[name] if name in data.columns else empty for name in names])
    return replace(present[-1], values=values, type=widest_type(types), label="")


def reshape_wide(workspace: Workspace, line: CommandLine) -> None:
    data = workspace.data
    spec = _spec(data, line)
    spec = replace(
        spec, j=data.find(spec.j), stubs=[s for stub in spec.stubs for s in _named(data, stub)]
    )
    levels, places = _levels(data, spec), data.ranks([spec.j])
    subjects = data.ranks(spec.i)
    if len(np.unique(subjects * len(levels) + places)) < data.length:
        raise StataError(f"values of variable {spec.j} not unique within {' '.join(spec.i)}", 9)
    firsts = np.unique(subjects, return_index=True)[1]
    sources = [stub.replace("@", "") for stub in spec.stubs]
    constant = [name for name in data.columns if name not in (*spec.i, spec.j, *sources)]
    for name in constant:
        if ((values := in_order(data[name], 1)) != values[firsts][subjects]).any():
            raise StataError(f"variable {name} not constant within {' '.join(spec.i)}", 9)
    check_size(len(firsts), len(spec.i) + len(constant) + len(levels) * len(sources))
    rows = np.full((len(levels), len(firsts)), -1)
    rows[places, subjects] = np.arange(data.length)
    result = data.subset(spec.i, firsts)
    for level, own in zip(levels, rows, strict=True):
        for stub, source in zip(spec.stubs, sources, strict=True):
            result.check_new(name := stub.replace("@", level))
            values, label = taken(data[source], own), f"{level} {source}"
            result.add(name, replace(data.columns[source], values=values, label=label))
    for name in constant:
        result.add(name, replace(data.columns[name], values=data[name][firsts]))
    result.characteristics[f"reshape {spec.j}"] = data.columns[spec.j].value_label
    workspace.say(f"(j = {' '.join(levels)})")
    _finish(workspace, result, spec, levels, "Long   ->   Wide")


def _named(data: Dataset, stub: str) -> list[str]:
    """The stubs of the long variables that this one stands for."""
    name = stub.replace("@", "")
    if name in data.columns:
        return [stub]
    if not re.search("[-*?]", name) or not stub.endswith("@"):
        raise StataError(f"variable {name} not found", 111)
    return [f"{each}@" for each in variable_list(data, name)]


def _levels(data: Dataset, spec: ReshapeSpec) -> list[str]:
    j = data[spec.j]
    if (j.dtype == object) != spec.string:
        raise StataError(f"the option string is needed if, and only if, {spec.j} is a string", 109)
    if is_absent(j).any():
        raise StataError(f"variable {spec.j} contains missing values", 498)
    if not spec.string and ((j < 0) | (j % 1 > 0)).any():
        raise StataError(f"{spec.j} has values that cannot be part of a name")
    levels = [each if spec.string else str(int(each)) for each in np.unique(j)]
    if spec.levels and spec.levels != levels:
        raise IpwsurvError(f"j() lists other values than {spec.j} has. Leave out the list.")
    return levels


def _spec(data: Dataset, line: CommandLine) -> ReshapeSpec:
    """A bare `reshape long` or `reshape wide` undoes the last one."""
    text, options = line.text, line.options
    if not text and not options and "reshape" in data.characteristics:
        text, i, j, string = data.characteristics["reshape"].split(",")
        options = {"i": i, "j": j} | ({"string": ""} if string else {})
    if not text or not options.get("i"):
        raise IpwsurvError("reshape needs its stubs and i(), as in reshape long x, i(id) j(time).")
    check_observations(data.length)
    stubs = [stub if "@" in stub else f"{stub}@" for stub in text.split()]
    if any(stub.count("@") > 1 for stub in stubs):
        raise StataError("invalid syntax: a stub has more than one @")
    j, *levels = options.get("j", "").split() or ["_j"]
    if "string" not in options:
        numbers = number_list(re.sub(r"(?<=[0-9])-", "/", " ".join(levels)))
        if any(each < 0 or each % 1 for each in numbers):
            raise StataError("j() has values that cannot be part of a name")
        levels = [str(int(each)) for each in sorted(set(numbers))]
    else:
        levels = sorted({level.strip('"') for level in levels})
    return ReshapeSpec(stubs, variable_list(data, options["i"]), j, levels, "string" in options)


def _finish(
    workspace: Workspace, new: Dataset, spec: ReshapeSpec, levels: list[str], heading: str
) -> None:
    old, string = workspace.data, "string" if spec.string else ""
    new.characteristics["reshape"] = f"{' '.join(spec.stubs)},{' '.join(spec.i)},{spec.j},{string}"
    before, after = ("", spec.j) if spec.j in new.columns else (spec.j, "(dropped)")
    lines = [
        ("Number of observations", f"{old.length:,}", f"{new.length:,}"),
        ("Number of variables", f"{len(old.columns):,}", f"{len(new.columns):,}"),
        (f"j variable ({len(levels)} values)", before, after),
    ]
    workspace.say(f"\n{'Data':<35}{heading}\n{'-' * 77}")
    for title, before, after in lines:
        workspace.say(f"{title:<26}{before:>13}   ->   {after}")
    workspace.say("-" * 77)
    workspace.data, workspace.r = new, Results("reshape")


COMMANDS = [
    Command("reshape long", reshape_long, options="i() j() String"),
    Command("reshape wide", reshape_wide, options="i() j() String"),
]
