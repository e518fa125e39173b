"""Labels and formats, and passing between labelled numbers and text."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.numerals import numeral
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import INTEGERS, DataColumn, Dataset
from ipwsurv.stata.runner.dta import DATA_LABEL
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macros import as_text
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import one_variable, required_variables
from ipwsurv.stata.runner.words import masked, unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.missing import in_order

_FORMAT = r"%[-~]?(?:[0-9]+[.,][0-9]+[efg]c?|[0-9]+s|t[cCdwmqhyg]\S*|d\S*)"


def define_labels(workspace: Workspace, line: CommandLine) -> None:
    """A quoted label needs no space beside it, as in `0"no"1"yes"`."""
    marks = re.finditer(r"""`"_*"'|"_*"|[^\s"`]+""", masked(line.text, brackets=False))
    name, *items = [line.text[slice(*mark.span())] for mark in marks] or [""]
    sets, options = workspace.data.value_labels, line.options
    if not name.isidentifier() or len(items) % 2 or not items:
        raise StataError('invalid syntax: write label define name 0 "no" 1 "yes"')
    if name in sets and not {"add", "modify", "replace"} & {*options}:
        raise StataError(f"label {name} already defined", 110)
    old = {} if "replace" in options else sets.get(name, {})
    labels = {as_text(code): (code, text) for code, text in old.items()}  # .a != .a, as a number
    for word, text in zip(items[::2], items[1::2], strict=True):
        code = numeral(word)
        if code is None or word == "." or code % 1 > 0 or abs(code) > INTEGERS["long"][1]:
            raise StataError(f"may not label {word}")
        if as_text(code) in labels and "add" in options and "modify" not in options:
            raise StataError("invalid attempt to modify label", 180)
        labels[as_text(code)] = code, unquoted(text)
    sets[name] = {code: text for code, text in labels.values() if text}


def label_values(workspace: Workspace, line: CommandLine) -> None:
    data, items = workspace.data, line.text.split()
    label = items.pop() if len(items) > 1 else "."
    if label != "." and not label.isidentifier():
        raise StataError(f"{label} invalid name")
    for name in required_variables(data, " ".join(items)):
        if data.columns[name].type == "str":
            raise StataError("may not label strings", 181)
        data.columns[name] = replace(data.columns[name], value_label=label.strip("."))


def label_variable(workspace: Workspace, line: CommandLine) -> None:
    if not (found := re.fullmatch(r"(?s)([\w*~?]+)(.*)", line.text)):
        raise StataError('invalid syntax: write label variable name "its label"')
    data, name = workspace.data, one_variable(workspace.data, found[1])
    data.columns[name] = replace(data.columns[name], label=unquoted(found[2])[:80])


def label_data(workspace: Workspace, line: CommandLine) -> None:
    workspace.data.characteristics[DATA_LABEL] = unquoted(line.text)[:80]


def drop_labels(workspace: Workspace, line: CommandLine) -> None:
    for name in _sets(workspace.data, line.text):
        del workspace.data.value_labels[name]


def list_labels(workspace: Workspace, line: CommandLine) -> None:
    for name in _sets(workspace.data, line.text or "_all"):
        labels = list(workspace.data.value_labels[name].items())
        workspace.say(f"{name}:")
        for k in np.argsort(in_order(np.array([code for code, _ in labels], float), 1)):
            workspace.say(f"{as_text(labels[k][0]):>12} {labels[k][1]}")
    workspace.r = Results(line.name)


def _sets(data: Dataset, text: str) -> list[str]:
    names = list(data.value_labels if text == "_all" else dict.fromkeys(text.split()))
    if absent := [name for name in names if name not in data.value_labels]:
        raise StataError(f"value label {absent[0]} not found", 111)
    return names


def format_(workspace: Workspace, line: CommandLine) -> None:
    """The format comes before the variables or after them. Without one, nothing changes."""
    data, formats = workspace.data, re.findall(r"%\S*", line.text)
    names = required_variables(data, re.sub(r"%\S*", " ", line.text))
    if not formats:
        return
    if len(formats) > 1 or not re.fullmatch(_FORMAT, formats[0]):
        raise IpwsurvError(f"The format {' '.join(formats)} is not supported. Try %9.0g.")
    for name in names:
        if bool(re.fullmatch(r"%[-~]?[0-9]+s", formats[0])) != (data.columns[name].type == "str"):
            raise StataError(f"the format {formats[0]} does not suit the type of {name}", 120)
        data.columns[name] = replace(data.columns[name], format=formats[0])


def encode(workspace: Workspace, line: CommandLine) -> None:
    """Texts that the set of labels lacks get the next codes, in sorted order."""
    data, (old, name) = workspace.data, _old_and_new(workspace.data, line)
    if old.type != "str":
        raise StataError("not possible with numeric variable", 107)
    rows, label = line.rows(workspace), line.options.get("label") or name
    labels = dict(data.value_labels.get(label, {}))
    unknown = sorted(set(old.values[rows]) - {"", *labels.values()})
    if unknown and "noextend" in line.options:
        raise StataError(f"{line.text} contains values that are not in the label {label}", 459)
    last = max((code for code in labels if code > 0), default=0)
    labels |= {float(last + k): text for k, text in enumerate(unknown, 1)}
    codes = {text: code for code, text in sorted(labels.items(), reverse=True)}
    values = data.spread(rows, np.array([codes.get(text, np.nan) for text in old.values[rows]]))
    data.add(name, DataColumn(values, "long", old.label, value_label=label))
    data.value_labels[label] = labels


def decode(workspace: Workspace, line: CommandLine) -> None:
    data, (old, name) = workspace.data, _old_and_new(workspace.data, line)
    if not old.value_label:
        raise StataError(f"{line.text} not labeled", 182)
    rows = line.rows(workspace)
    texts = decoded(old.values[rows], data.value_labels.get(old.value_label, {}))
    data.add(name, DataColumn(data.spread(rows, texts), "str", old.label))


def decoded(values: Array, labels: Mapping[float, str]) -> Array:
    """The label of each value, .a to .z included, or else empty text."""
    codes = pd.Index(in_order(np.array(list(labels), float), 1))
    return np.array([*labels.values(), ""], object)[codes.get_indexer(in_order(values, 1))]


def _old_and_new(data: Dataset, line: CommandLine) -> tuple[DataColumn, str]:
    if "generate" not in line.options:
        raise StataError("option generate() required")
    data.check_new(line.options["generate"])
    return data.columns[one_variable(data, line.text)], line.options["generate"]


COMMANDS = [
    Command("LAbel DEfine", define_labels, options="Add modify replace", cosmetic="nofix"),
    Command("LAbel VALues", label_values, cosmetic="nofix"),
    Command("LAbel VARiable", label_variable, "text"),
    Command("LAbel DAta", label_data, "text"),
    Command("LAbel drop", drop_labels),
    Command("LAbel List", list_labels),
    Command("FORMat", format_, "text"),
    Command("ENcode", encode, "if in", options="Generate() Label() NOExtend"),
    Command("DECode", decode, "if in", options="Generate()"),
]
