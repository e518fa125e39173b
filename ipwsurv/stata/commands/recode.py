"""recode and separate."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn, Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macros import as_text
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.scope import values_on
from ipwsurv.stata.runner.varlist import one_variable, variable_list
from ipwsurv.stata.runner.words import bracketed_parts, unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.missing import in_order, special_missing
from ipwsurv.statements.scanner import NUMBER

_VALUE = rf"(?:[-+]?{NUMBER}|\.[a-z]?|min|max)"
_RULE = re.compile(rf"""\s*([^="]+)=\s*({_VALUE})(?![\w.])\s*(`".*?"'|"[^"]*")?""")
_KEYWORD = r"else|\*|mis(?:s|si|sin|sing)?|nonm(?:i|is|iss|issi|issin|issing)?"


@dataclass(frozen=True)
class RecodeRule:
    """`1 3/5 = 2 "label"`."""

    old: list[str]
    new: str
    label: str


def recode(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    start = re.search(rf"\(|(?<!\S)(?:[-+.0-9]|(?:min|max|{_KEYWORD})\s*[/=])", line.text)
    if not start or not (names := variable_list(data, line.text[: start.start()])):
        raise StataError("invalid syntax: recode needs variables, and then rules such as (1 2 = 0)")
    rules, rows = _rules(line.text[start.start() :]), line.rows(workspace)
    targets = _targets(data, names, options)
    if any(data[name].dtype == object for name in names):
        raise StataError("recode only allows numeric variables", 108)
    if targets == names and any(rule.label for rule in rules):
        raise StataError("value labels in rules need generate() or prefix()")
    for name, target in zip(names, targets, strict=True):
        old = data.columns[name]
        copied = target == name or "copyrest" in options
        values = old.values.copy() if copied else np.full(data.length, np.nan)
        values[rows] = _recoded(old.values[rows], rules, old.type)
        new = old.holding(values)
        changed = int((in_order(new.values, 1) != in_order(old.values, 1))[rows].sum())
        if target == name:
            data.columns[name] = new
            workspace.say(f"({count(changed, 'change')} made to {name})")
            continue
        labels = {_value(rule.new, old.values[rows]): rule.label for rule in rules if rule.label}
        label_name = options.get("label", target) if labels else ""
        if labels:
            data.value_labels[label_name] = labels
        title = f"RECODE of {name} ({old.label})" if old.label else f"RECODE of {name}"
        data.add(target, DataColumn(new.values, new.type, title, value_label=label_name))
        workspace.say(f"({count(changed, 'difference')} between {name} and {target})")
    workspace.r = Results("recode")


def _rules(text: str) -> list[RecodeRule]:
    text = " ".join(bracketed_parts(text))
    rules, at, text = [], 0, text.strip()
    while at < len(text):
        found = _RULE.match(text, at)
        old = "/".join(part.strip() for part in found[1].split("/")).split() if found else []
        valid = all(re.fullmatch(rf"{_VALUE}(?:/{_VALUE})?|{_KEYWORD}", word) for word in old)
        if not found or not old or not valid:
            raise IpwsurvError(
                f"The rule {text[at:].strip()} is not understood. Write (1 3/5 = 2)."
            )
        rules.append(RecodeRule(old, found[2], unquoted(found[3] or "")))
        at = found.end()
    return rules


def _targets(data: Dataset, names: list[str], options: dict[str, str]) -> list[str]:
    if "generate" in options and "prefix" in options:
        raise StataError("only one of generate() and prefix() may be given")
    if "generate" not in options and "prefix" not in options:
        return names
    targets = options.get("generate", "").split() or [options.get("prefix", "") + n for n in names]
    if not len(names) == len(targets) == len(set(targets)):
        raise StataError("generate() needs one new name for each variable")
    for target in targets:
        data.check_new(target)
    return targets


def _value(word: str, x: Array) -> float:
    if word in ("min", "max"):
        return float((np.fmin if word == "min" else np.fmax).reduce(x, initial=np.nan))
    if re.fullmatch(r"\.[a-z]?", word):
        return special_missing(word[1]) if word[1:] else np.nan
    if not np.isfinite(value := float(word)):
        raise StataError(f"{word} is too large a number")
    return value


def _recoded(x: Array, rules: list[RecodeRule], type: str) -> Array:
    """The first rule that a value meets applies."""
    new, free = x.copy(), np.ones(len(x), bool)
    for rule in rules:
        for word in rule.old:
            met = free & _meets(x, word, "double")
            if type == "float" and (met != free & _meets(x, word, "float")).any():
                raise IpwsurvError(
                    f"Whether a value meets the rule {word} depends on its rounding to single "
                    "precision. Use replace, with float() around the number."
                )
            new[met], free = _value(rule.new, x), free & ~met
    return new


def _meets(x: Array, word: str, precision: str) -> Array:
    if re.fullmatch(_KEYWORD, word):
        return np.full(len(x), True) if word in ("else", "*") else np.isnan(x) == (word[0] == "m")
    parts = word.split("/")
    ends = DataColumn.of(np.array([_value(part, x) for part in parts]), precision).values
    if {"min", "max"} & set(parts) and not re.search(r"\.(?![0-9])", word):
        return (x >= ends[0]) & (x <= ends[-1])
    if np.isnan(ends[0]) != np.isnan(ends[-1]) or ends[0] > ends[-1]:
        raise IpwsurvError(f"The range {word} is not supported. Write low/high, or low/max.")
    x, ends = in_order(x, 1), in_order(ends, 1)
    return (x >= ends[0]) & (x <= ends[-1])


def separate(workspace: Workspace, line: CommandLine) -> None:
    data, options = workspace.data, line.options
    name, rows = one_variable(data, line.text), line.rows(workspace)
    if not (by := options.get("by", "")):
        raise StataError("option by() required")
    groups, labels = values_on(workspace, by, rows), {}
    if re.fullmatch(r"\w+", by):
        labels = dict(data.labels_of(by := data.find(by)))
    elif groups.dtype == object or not np.isin(groups, (0, 1)).all():
        raise IpwsurvError("by() of separate takes a variable, or an expression that is 0 or 1.")
    levels = np.unique(groups[~is_absent(groups)])
    if not len(levels):
        raise StataError("no observations", 2000)
    check_size(data.length, len(data.columns) + len(levels))
    whole = groups.dtype != object and ((levels >= 0) & (levels % 1 == 0)).all()
    numbers = levels if whole and "sequential" not in options else range(1, len(levels) + 1)
    targets = [f"{options.get('generate', name)}{int(each)}" for each in numbers]
    for target in targets:
        data.check_new(target)
    column = data.columns[name]
    for target, level in zip(targets, levels, strict=True):
        own = rows[groups == level]
        values = data.spread(own, column.values[own])
        label = f"{by} == {labels.get(level) or as_text(level)}"
        label = label if "shortlabel" in options else f"{name}, {label}"
        data.add(target, replace(column, values=values, label=label))
        workspace.remark(f"{target:<16}{column.type:<8}{label}")
    workspace.r = Results("separate", {"varlist": " ".join(targets)})


COMMANDS = [
    Command("recode", recode, "if in", options="Generate/INTO() PREfix() Label() COPYrest"),
    Command(
        "separate",
        separate,
        "if in",
        options="by() Generate() SEQuential SHORTlabel",
        cosmetic="VERYSHORTlabel",
    ),
]
