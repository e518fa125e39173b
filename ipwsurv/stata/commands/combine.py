"""merge and append."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.commands.files import file_name, keep_variables, load
from ipwsurv.stata.commands.rows import check_unique
from ipwsurv.stata.runner.command import Command, CommandLine, read_options
from ipwsurv.stata.runner.dataset import DataColumn, Dataset, widest_type
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import required_variables
from ipwsurv.stata.runner.words import abbreviates, split_at, words
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.columns import taken
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import in_order

_RESULTS = ["MASters", "USings", "MATches", "MATCH_UPdates", "MATCH_CONflicts"]
_RESULT_LABELS = ["Master only", "Using only", "Matched", "Missing updated", "Nonmissing conflict"]


def append(workspace: Workspace, line: CommandLine) -> None:
    text, rest = split_at(line.text, ",")
    options = read_options(rest or "", "GENerate() keep() force", "NONOTEs", "append")
    first, *files = words(text) or [""]
    if first != "using" or not files:
        raise StataError("using required", 100)
    data, lengths = workspace.data, [workspace.data.length]
    for file in files:
        other = load(workspace, file_name(file))
        if "keep" in options:
            keep_variables(other, required_variables(other, options["keep"]))
        data = _stacked(data, other, force="force" in options)
        lengths.append(other.length)
    if "generate" in options:
        data.check_new(name := options["generate"])
        source = np.repeat(np.arange(len(lengths)), lengths)
        data.add(name, DataColumn.of(source, "byte" if len(files) <= 100 else "long"))
        data.move([name], len(workspace.data.columns))
    workspace.data = data


def _stacked(master: Dataset, other: Dataset, *, force: bool) -> Dataset:
    """The rows of one below those of the other. The master's labels and formats stay."""
    length = master.length + other.length
    check_size(length, len(master.columns | other.columns))
    data, rows = master.copy(), np.arange(length)
    data.lengthen(length)
    for name, column in other.columns.items():
        values = taken(column.values, np.maximum(rows - master.length, -1))
        own = data.columns.get(name)
        if own is None:
            data.columns[name] = replace(column, values=values)
        elif (own.type == "str") == (column.type == "str"):
            values[: master.length] = master[name]
            data.columns[name] = replace(
                own, values=values, type=widest_type((own.type, column.type))
            )
        elif not force:
            raise StataError(
                f"variable {name} is {own.type} in master but {column.type} in using data", 106
            )
    data.value_labels = other.value_labels | master.value_labels
    data.characteristics = other.characteristics | master.characteristics
    data.random |= other.random
    return data


def merge(workspace: Workspace, line: CommandLine) -> None:
    found = re.fullmatch(r"(?s)(1:1|[mn]:1|1:[mn])\s+(.+)", line.text)
    if not found or line.using is None:
        raise IpwsurvError(
            "Only merge 1:1, m:1 and 1:m are supported. Write one of them, the key variables, and "
            "then using and one file."
        )
    master, other, options = workspace.data, load(workspace, file_name(line.using)), line.options
    if "replace" in options and "update" not in options:
        raise StataError("option replace requires option update")
    keys = [] if (found[1], found[2]) == ("1:1", "_n") else required_variables(master, found[2])
    if absent := [key for key in keys if key not in other.columns]:
        raise StataError(f"variable {absent[0]} not found in the using data", 111)
    if "keepusing" in options:
        keep_variables(other, [*keys, *required_variables(other, options["keepusing"])])
    if any((master[key].dtype == object) != (other[key].dtype == object) for key in keys):
        raise StataError("a key variable is a string in only one of master and using data", 106)
    data = _stacked(master, other, force="force" in options)
    name = None if "nogenerate" in options else options.get("generate", "_merge")
    if name is not None:
        data.check_new(name)
    expected, kept = (_results(options.get(key, "1 2 3 4 5")) for key in ("assert", "keep"))
    left, right = _pairs(data, master.length, keys, found[1])
    shared = [each for each in other.columns if each in master.columns and each not in keys]
    new = [each for each in other.columns if each not in master.columns]
    result = _join(data, left, right, new, shared if "update" in options else [], options)
    if name is not None:
        data.add(name, DataColumn(result, "byte", "Matching result from merge", "", "_merge"))
        labels = {float(k): f"{text} ({k})" for k, text in enumerate(_RESULT_LABELS, 1)}
        data.value_labels.setdefault("_merge", labels)
    workspace.data, workspace.r = data, Results("merge")
    if not np.isin(result, expected).all():
        raise StataError(f"after merge, not all observations are {options['assert']}", 9)
    if not (wanted := np.isin(result, kept)).all():
        data.take(np.flatnonzero(wanted))
    if "noreport" not in options:
        workspace.say(_report(result[wanted], name, updated="update" in options))


def _pairs(stacked: Dataset, split: int, keys: list[str], kind: str) -> tuple[Array, Array]:
    """For each row of the result, its master row and its using row in `stacked`, or -1.

    As in Stata, the master's rows come first, sorted by the keys, each with its first match.
    The other rows of the using data follow, sorted too.
    """
    rows = np.arange(stacked.length)
    groups = stacked.ranks(keys) if keys else np.where(rows < split, rows, rows - split)
    if keys and kind[0] == "1":
        check_unique(groups[:split], keys, " in the master data")
    if keys and kind[2] == "1":
        check_unique(groups[split:], keys, " in the using data")
    masters = np.argsort(groups[:split], kind="stable")
    usings = np.argsort(groups[split:], kind="stable") + split
    first_master, first_using = np.full((2, stacked.length), -1)
    for first, own in ((first_master, masters), (first_using, usings)):
        present, at = np.unique(groups[own], return_index=True)
        first[present] = own[at]
    matches = first_using[groups[masters]]
    rest = usings[~np.isin(usings, matches)]
    return np.concatenate([masters, first_master[groups[rest]]]), np.concatenate([matches, rest])


def _join(
    data: Dataset,
    left: Array,
    right: Array,
    new: list[str],
    updated: list[str],
    options: dict[str, str],
) -> Array:
    """Make one row of each pair in the stacked data, and return the values of `_merge`."""
    using = {name: taken(data[name], right) for name in [*new, *updated]}
    data.take(np.where(left < 0, right, left))
    result = np.select([right < 0, left < 0], [1.0, 2.0], 3.0)
    for name in new:
        data.columns[name] = replace(data.columns[name], values=using[name])
    for name in updated:
        own, theirs = data[name], using[name]
        differs = (result >= 3) & (in_order(own, 1) != in_order(theirs, 1))
        if (differs & is_absent(own) & is_absent(theirs)).any():
            raise IpwsurvError(
                f"merge, update would meet two kinds of missing value in {name}. Make them alike."
            )
        filled, conflict = differs & is_absent(own), differs & ~is_absent(own) & ~is_absent(theirs)
        result = np.maximum(result, np.select([conflict, filled], [5, 4], 0))
        values = np.where(filled | conflict if "replace" in options else filled, theirs, own)
        data.columns[name] = replace(data.columns[name], values=values)
    return result


def _results(text: str) -> list[int]:
    """The codes in `keep()` or `assert()`."""
    codes = []
    for word in text.replace("matched", "match").split() or [""]:
        named = [
            k for k, name in enumerate(_RESULTS, 1) if word == str(k) or abbreviates(word, name)
        ]
        if not named:
            raise StataError(f"{word}: invalid result type")
        codes += named
    return codes


def _report(result: Array, name: str | None, *, updated: bool) -> str:
    def row(title: str, *codes: int) -> str:
        note = f"  ({name}=={codes[0]})" if name and len(codes) == 1 else ""
        return f"    {title:<28}{int(np.isin(result, codes).sum()):>13,}{note}"

    rule = f"    {'-' * 41}"
    lines = ["", f"    {'Result':<28}Number of obs", rule, row("Not matched", 1, 2)]
    if (result < 3).any():
        lines += [row("    from master", 1), row("    from using", 2), ""]
    if updated:
        lines += [row("Matched", 3, 4, 5), row("    not updated", 3)]
        lines += [row("    missing updated", 4), row("    nonmissing conflict", 5)]
    else:
        lines.append(row("Matched", 3))
    return "\n".join([*lines, rule])


COMMANDS = [
    Command("APpend", append, "text"),
    Command(
        "MERge",
        merge,
        "using",
        options="KEEPUSing() GENerate() NOGENerate update replace NOREPort force assert() keep()",
        cosmetic="NONOTEs",
    ),
]
