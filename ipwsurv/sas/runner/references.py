"""The names of data sets, their options, and lists of variables."""

import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.language import numbered_range, variables
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.options import OptionList, as_name, as_number, pieces, unquoted
from ipwsurv.statements.scanner import NAME, Scanner

_OPTIONS = OptionList(
    "keep=* drop=* rename=* where= in= obs= firstobs=",
    "label= compress= type= bufsize= bufno= reuse= sortedby=* index=",
)

Members = Callable[[str], Iterable[str]]
"""From a library to the names of its data sets."""


@dataclass(frozen=True)
class DataSetName:
    """`lib.name(options)`, in lower case. For a path in quotes, `path` has it instead."""

    library: str
    member: str
    options: dict[str, str] = field(default_factory=dict, compare=False)
    path: str = ""

    def __str__(self) -> str:
        return self.path or f"{self.library}.{self.member}".upper()


def read_references(text: str, members: Members | None = None) -> list[DataSetName]:
    """Names with their options. Those after a list, such as `a1-a3`, apply to each name in it.

    With `members`, `lib.a:` lists the data sets of that library whose names begin with a.
    """
    lists: list[list[DataSetName]] = []
    for piece in pieces(re.sub(r"(?<=\d)\s+-\s+(?=\w+\d\s*\Z)", "-", text)):
        if piece.startswith("(") and lists and not lists[-1][0].options:
            options = _read_options(piece[1:-1])
            lists[-1] = [replace(name, options=options) for name in lists[-1]]
        else:
            lists.append(_data_set_list(piece, members))
    return [name for names in lists for name in names]


def _data_set_list(word: str, members: Members | None) -> list[DataSetName]:
    if word[0] in "'\"" and unquoted(word) not in (word, ""):
        return [DataSetName("", "", path=unquoted(word))]
    parts = re.fullmatch(rf"(?:({NAME})\.)?({NAME})(?:-(?:\1\.)?({NAME})|(:))?", word.lower())
    if not parts or len(parts[2]) > 32 or parts[4] and members is None:
        raise IpwsurvError(f"{word} is not the name of a data set.")
    library, first, last, colon = parts[1] or "work", parts[2], parts[3], parts[4]
    names = numbered_range(first, last) if last else [first]
    if colon and members is not None:
        names = sorted(name for name in members(library) if name.startswith(first))
    if not names:
        raise IpwsurvError(f"No data set has a name that begins with {first}.")
    return [DataSetName(library, name) for name in names]


def read_reference(text: str) -> DataSetName:
    """One name with its options."""
    if not isinstance(text, str) or len(found := read_references(text)) != 1:
        raise IpwsurvError(f"Give the name of one data set, not {text!r}.")
    return found[0]


def variable_list(text: str, data: SasDataSet) -> list[str]:
    """The data set's spellings of `a x1-x3 b--d cd4: _numeric_`, each once."""
    scanner, names = Scanner(text, "the variables", data.names, any_case=True), []
    while not scanner.ended:
        if kind := scanner.take(r"_(all|numeric|char|character)_\b"):
            wanted = {"a": (True, False), "n": (False,), "c": (True,)}[kind[1][0].lower()]
            names += [variable.name for variable in data if variable.is_text in wanted]
        else:
            names += variables(scanner)
    return list(dict.fromkeys(names))


def new_names(text: str) -> list[str]:
    """Names that need not exist yet: `a x1-x3`."""
    names: list[str] = []
    for item in re.sub(r"\s*-\s*", "-", text).split():
        first, dash, last = item.partition("-")
        names += numbered_range(first, last) if dash else [item]
    return [as_name(name, "a list of variables") for name in names]


def valid_name(text: str) -> str:
    """As SAS makes a name from a heading or a value: `2 wk` becomes `_2_wk`."""
    return re.sub(r"\W|^(?=\d)|^$", "_", text, flags=re.ASCII)[:32]


def renamings(text: str) -> dict[str, str]:
    """From each old name of `a=b x1-x3=y1-y3`, in lower case, to its new one."""
    pairs: dict[str, str] = {}
    for item in re.sub(r"\s*([-=])\s*", r"\1", text).split():
        old, new = (new_names(side) for side in item.partition("=")[::2])
        if len(old) != len(new):
            raise IpwsurvError(f"RENAME needs a new name for each old one, not {item}.")
        pairs |= zip(map(str.lower, old), new, strict=True)
    return pairs


def renamed(data: SasDataSet, text: str) -> SasDataSet:
    """Under `a=b x1-x3=y1-y3`. Each old name must exist."""
    data.select(new := renamings(text))
    return SasDataSet((replace(v, name=new.get(v.name.lower(), v.name)) for v in data), data.length)


def with_options(
    data: SasDataSet, options: dict[str, str], holds: Callable[[SasDataSet, str], Array]
) -> SasDataSet:
    """In SAS's order: KEEP and DROP, RENAME, WHERE by `holds`, and then FIRSTOBS and OBS."""
    data = _kept(data, options)
    if "rename" in options:
        data = renamed(data, options["rename"].removeprefix("(").removesuffix(")"))
    if "where" in options:
        data = data.take(np.flatnonzero(holds(data, options["where"])))
    if "obs" in options or "firstobs" in options:
        last = options.get("obs", "max").lower()
        end = sys.maxsize if last == "max" else int(as_number(last, "obs="))
        begin = int(as_number(options.get("firstobs", "1"), "firstobs="))
        if begin < 1 or end < 0:
            raise IpwsurvError("FIRSTOBS= must be 1 or more, and OBS= 0 or more.")
        if begin > end > 0:
            raise IpwsurvError("FIRSTOBS= is past OBS=, which is the last row and not a count.")
        end = min(end, data.length)
        data = data.take(np.arange(min(begin - 1, end), end))
    return data


def for_output(options: dict[str, str], data: SasDataSet) -> tuple[dict[str, str], list[str]]:
    """Without the absent variables of KEEP=, DROP= and RENAME=, of which SAS only warns."""
    options, absent = dict(options), list[str]()
    for option in (option for option in ("keep", "drop") if option in options):
        items = []
        for item in re.sub(r"\s*-\s*", "-", options[option]).split():
            plain = re.fullmatch(rf"(?i)(?!_(all|numeric|char|character)_$){NAME}(-{NAME})?", item)
            if plain:
                items += [name for name in new_names(item) if name in data]
                absent += [name for name in new_names(item) if name not in data]
            elif not item.endswith(":") or any(
                name.lower().startswith(item[:-1].lower()) for name in data.names
            ):
                items.append(item)
        options[option] = " ".join(items)
    if "rename" in options:
        left = _kept(data, options)
        pairs = renamings(options["rename"].removeprefix("(").removesuffix(")"))
        absent += [old for old in pairs if old not in left]
        options["rename"] = " ".join(f"{old}={new}" for old, new in pairs.items() if old in left)
    return options, absent


def _kept(data: SasDataSet, options: dict[str, str]) -> SasDataSet:
    kept = variable_list(options["keep"], data) if "keep" in options else data.names
    wanted = {*kept} - {*variable_list(options.get("drop", ""), data)}
    return data.select(name for name in data.names if name in wanted)


def _read_options(text: str) -> dict[str, str]:
    """A variable may have the name of an option, so only `word=` ends a list."""
    tokens, options = [*pieces(text), ""], dict[str, str]()
    starts = [at for at, token in enumerate(tokens[1:]) if token == "="]
    if tokens[0] and starts[:1] != [0]:
        raise IpwsurvError(f"Cannot read the data set options ({text}). Write NAME=VALUE.")
    for start, end in zip(starts, [*starts[1:], -1], strict=False):
        for name in _OPTIONS.read(f"{tokens[start]}=x", "the options of a data set"):
            value = " ".join(tokens[start + 2 : end])
            if name in options and name not in ("keep", "drop") or not value:
                raise IpwsurvError(f"Give {name.upper()}= once, with its value.")
            options[name] = f"{options.get(name, '')} {value}".strip()
    return options
