"""xi, which makes a variable for each level of a term, as Stata did before factor variables."""

import re
from dataclasses import dataclass, field, replace
from string import ascii_letters

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.command import Command, CommandLine, read_options
from ipwsurv.stata.runner.dataset import DataColumn
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macros import as_text
from ipwsurv.stata.runner.varlist import one_variable
from ipwsurv.stata.runner.words import masked, split_at, unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.limits import check_size

_TERM = re.compile(r"(?<![\w.#])[iI]\.(\w+)(?:([*|])([iI]\.)?(\w+))?")


def xi(workspace: Workspace, line: CommandLine) -> None:
    before, command = split_at(line.text, ":")
    terms, text = split_at(before, ",")
    if command is None and not terms and (found := _TERM.search(text or "")):
        terms, text = found.string[found.start() :], found.string[: found.start()]
    options = read_options(text or "", "PREfix() NOOMit", "", "xi")
    if command is not None and terms:
        raise StataError("invalid syntax: only options may stand before the colon of xi")
    text, prefix = terms if command is None else command, options.get("prefix", "_I")
    if not re.fullmatch(r"[^\W\d]\w{0,3}", prefix):
        raise StataError("prefix() must be a name of at most 4 characters")
    matches = list(_TERM.finditer(masked(text, brackets=False)))
    if any(re.match(r"[#*|?-]", text[found.end() :]) for found in matches):
        raise IpwsurvError("xi takes i.a, i.a*i.b, i.a*x and i.a|x. For # or ##, leave out xi:.")
    indicators = Indicators(workspace, prefix, "noomit" not in options)
    indicators.drop_earlier()
    lists = [indicators.term(*found.groups()) for found in matches]
    for found, names in reversed(list(zip(matches, lists, strict=True))):
        text = text[: found.start()] + names + text[found.end() :]
    if command is not None:
        workspace.run(text)


def char(workspace: Workspace, line: CommandLine) -> None:
    data, found = workspace.data, re.fullmatch(r"(?:define\s+)?(\w+)\[omit\](.*)", line.text)
    if found is None:
        raise IpwsurvError("char sets only [omit], for xi. To pass over others, add char to skip.")
    value = unquoted(found[2].strip())
    if found[1] == "_dta":
        data.characteristics["omit"] = value
    else:
        name = data.find(found[1])
        data.columns[name] = replace(data.columns[name], omit=value)


@dataclass
class Indicators:
    """Those of one command. `made` has, by variable, their names' pattern and their values."""

    workspace: Workspace
    prefix: str
    omit: bool
    made: dict[str, tuple[str, dict[int, Array]]] = field(default_factory=dict)

    def drop_earlier(self) -> None:
        """Those that an earlier xi made with this prefix."""
        data = self.workspace.data
        earlier = data.characteristics.pop(f"xi {self.prefix}", "").split()
        for name in list(data.columns):
            if name in earlier or (self.prefix == "_I" and name.startswith("_I")):
                del data.columns[name]

    def term(self, word: str, sign: str | None, factor: str | None, other: str | None) -> str:
        """Make a term's variables, and give the list that stands for it."""
        data = self.workspace.data
        name = data.find(word)
        pattern, left = self._levels(name)
        if other is None:
            return pattern
        other = one_variable(data, other, numeric=not factor)
        if factor and sign == "|":
            raise StataError(f"i.{name}|i.{other} not allowed")
        if factor:
            second, right = self._levels(other)
            check_size(data.length, len(data.columns) + len(left) * len(right))
            stub, shown = self._stub(f"{name[:3]}X{other[:3]}"), "#_#"
            products = {f"{i}_{j}": a * b for i, a in left.items() for j, b in right.items()}
        else:
            second, stub, shown = other, self._stub(f"{name[:3]}X{other[:5]}"), "#"
            products = {str(i): a * data[other] for i, a in left.items()}
        for suffix, values in products.items():
            self._add(stub + suffix, values, "byte" if factor else "double")
        written = f"i.{name}{sign}{'i.' if factor else ''}{other}"
        self.workspace.say(f"{written:17} {stub + shown:19} (coded as above)")
        return " ".join([pattern if sign == "*" else "", second, f"{stub}*" if products else ""])

    def _levels(self, name: str) -> tuple[str, dict[int, Array]]:
        if name in self.made:
            return self.made[name]
        data = self.workspace.data
        values, absent = data[name], is_absent(data[name])
        levels = np.unique(values[~absent])
        if not len(levels):
            raise StataError(f"no observations: {name} is always missing", 2000)
        check_size(data.length, len(data.columns) + len(levels))
        natural = values.dtype != object and all(x % 1 == 0 and 0 <= x < 1e4 for x in levels)
        codes = [int(x) for x in levels] if natural else list(range(1, len(levels) + 1))
        stub, base = self._stub(name), self._base(name, levels)
        kept = list(zip(codes, levels, strict=True))
        if self.omit:
            del kept[base]
        columns = {code: np.where(absent, np.nan, values == level) for code, level in kept}
        for code, column in columns.items():
            self._add(f"{stub}{code}", column, "byte")
        first, omitted = f"{stub}{codes[0]}", f"{stub}{codes[base]}"
        note = (
            f"naturally coded; {omitted}"
            if natural
            else f"{omitted} for {name}=={as_text(levels[base])}"
        )
        note = f"({note} omitted)" if self.omit else ""
        self.workspace.say(f"{'i.' + name:17} {f'{first}-{codes[-1]}':19} {note}".rstrip())
        self.made[name] = f"{stub}*" if columns else "", columns
        return self.made[name]

    def _base(self, name: str, levels: Array) -> int:
        """The place of the omitted level: the one set by `char`, or else the first."""
        data = self.workspace.data
        chosen, names = data.columns[name].omit, [as_text(level) for level in levels]
        if chosen and chosen not in names:
            raise IpwsurvError(f"{name}[omit] is {chosen}, but {name} never is. Set it with char.")
        if not chosen and data.characteristics.get("omit") == "prevalent":
            return int(np.argmax([(data[name] == level).sum() for level in levels]))
        return names.index(chosen) if chosen else 0

    def _stub(self, name: str) -> str:
        """The start of the names, which ends in a letter if others already begin with it."""
        for last in "_" + ascii_letters:
            stub = (self.prefix + name)[:11] + last
            if not any(other.startswith(stub) for other in self.workspace.data.columns):
                return stub
        raise StataError(f"too many variables have names like {name}", 110)

    def _add(self, name: str, values: Array, type: str) -> None:
        data, key = self.workspace.data, f"xi {self.prefix}"
        data.add(name, DataColumn.of(values, type))
        data.characteristics[key] = f"{data.characteristics.get(key, '')} {name}"


COMMANDS = [Command("xi", xi, "text", role="prefix"), Command("char", char, "text")]
