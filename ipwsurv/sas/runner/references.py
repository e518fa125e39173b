"""Reading the names of data sets with their options, and lists of variables."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.language import numbered_range, variables
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.options import OptionList, as_name, pieces, unquoted
from ipwsurv.statements.scanner import NAME, Scanner

LIST_OF_KIND = re.compile(r"\b_(all|numeric|char|character)_\b", re.IGNORECASE)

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
        if kind := scanner.take(LIST_OF_KIND.pattern):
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
    for item in re.sub(r"\s*([-=])\s*", r"\1", text.removeprefix("(").removesuffix(")")).split():
        old, new = (new_names(side) for side in item.partition("=")[::2])
        if len(old) != len(new):
            raise IpwsurvError(f"RENAME needs a new name for each old one, not {item}.")
        pairs |= zip(map(str.lower, old), new, strict=True)
    return pairs


def renamed(data: SasDataSet, text: str) -> SasDataSet:
    """The data renamed by `a=b x1-x3=y1-y3`. Each old name must exist."""
    data.select(new := renamings(text))
    return SasDataSet((replace(v, name=new.get(v.name.lower(), v.name)) for v in data), data.length)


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
