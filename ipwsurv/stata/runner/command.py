"""A command's entry in the table, and its line read by Stata's standard syntax."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.scope import Groups, Scope, parse, values_on
from ipwsurv.stata.runner.source import Line
from ipwsurv.stata.runner.words import abbreviates, masked, split_at, unquoted
from ipwsurv.stata.runner.workspace import Workspace

_WEIGHT = re.compile(
    r"\s*([fapi]?)(?:w|we|wei|weig|weigh|weight|weights|req\w*)\s*=(.*)", re.DOTALL
)


@dataclass(frozen=True)
class CommandLine:
    """`[by:] name text [if condition] [in range] [using file] [weight] [, options]`.

    Attributes:
        weight: The kind, such as "pw", and the expression.
        options: By their full names in lower case: the text in their brackets, or "".
        by: The variables of a `by` prefix, by which the data are sorted.
        group: Under `by="repeat"`, the rows of the current group.
        line: The statement as it was written, with any block.
    """

    name: str
    text: str
    condition: str | None = None
    range: str | None = None
    using: str | None = None
    weight: tuple[str, str] | None = None
    options: dict[str, str] = field(default_factory=dict)
    by: tuple[str, ...] = ()
    group: slice | None = None
    line: Line | None = None

    @property
    def weight_kind(self) -> str | None:
        """Such as "aw"."""
        return self.weight[0] if self.weight else None

    def groups(self, workspace: Workspace) -> Groups:
        """The by-groups, within which subscripts count."""
        return Groups.of(workspace.data, self.by)

    def in_range(self, workspace: Workspace) -> Array:
        """The positions of the rows in `range` and in the current group."""
        length = workspace.data.length
        if self.range is None:
            return np.arange(*(self.group or slice(None)).indices(length))
        ends = [_observation(word, length) for word in self.range.split("/")]
        if len(ends) > 2 or self.by or not 1 <= ends[0] <= ends[-1] <= length:
            raise StataError(f"in {self.range}: observation numbers out of range")
        return np.arange(ends[0] - 1, ends[-1])

    def rows(self, workspace: Workspace) -> Array:
        """The positions of the rows that the command applies to."""
        rows = self.in_range(workspace)
        if self.condition is None:
            return rows
        parsed = parse(workspace, self.condition)
        scope = Scope(workspace, parsed.scanner, rows, self.groups(workspace))
        return rows[np.broadcast_to(scope.holds(parsed.tree), len(rows))]

    def weights(self, workspace: Workspace, rows: Array) -> tuple[Array, Array | None]:
        """Those of the rows whose weight is neither 0 nor missing, and their weights."""
        if self.weight is None:
            return rows, None
        kind, weights = self.weight[0], values_on(workspace, self.weight[1], rows)
        if weights.dtype == object:
            raise StataError("type mismatch: the weight is text", 109)
        if (weights < 0).any():
            raise StataError("negative weights encountered", 402)
        if kind == "fw" and (weights % 1 > 0).any():
            raise StataError("may not use noninteger frequency weights", 401)
        return rows[weights > 0], weights[weights > 0]


@dataclass(frozen=True)
class Command:
    """One entry of the table. In names, as in Stata's manual, capitals mark what must be typed.

    Attributes:
        name: Such as "SUmmarize", or for a subcommand "LAbel VARiable".
        run: None for a command that affects only appearance, which is passed over unparsed.
        takes: Which of "if in using" it takes; or "text", to get all of its text unparsed.
        weights: The kinds that it takes, such as "aw fw". A bare `[weight=]` is the first.
        options: Such as "Detail LEVel() GENerate(?)". With `?` the brackets may be left out. An
            alias follows its option after a slash, as in "noCONStant/noCONS".
        cosmetic: Options that affect only appearance, and are accepted without effect.
        by: Under `by`, whether it is run once for each group ("repeat") or handles them ("own").
        role: What is lost if it is passed over. It "sets r"; or "describes", which sets r() and
            fails on an unknown variable; or "restores" a model; or "runs file"; or is a "prefix",
            which runs the command after its colon.
    """

    name: str
    run: Callable[[Workspace, CommandLine], None] | None
    takes: str = ""
    weights: str = ""
    options: str = ""
    cosmetic: str = ""
    by: Literal["repeat", "own"] | None = None
    role: Literal["sets r", "describes", "restores", "runs file", "prefix"] | None = None

    def read(self, text: str) -> CommandLine:
        """The text after the command's name. Whatever the command does not take raises."""
        name = self.name.lower()
        if self.takes == "text" or self.run is None:
            return CommandLine(name, text.strip())
        text, options = split_at(text, ",")
        options, more = split_at(options or "", ",")  # A second comma ends the options.
        text, weight = self._weight(f"{text} {more or ''}")
        marks = list(re.finditer(r"(?<![\w.])(if|in|using)(?![\w.])", masked(text)))
        ends = [*(mark.start() for mark in marks), len(text)]
        parts = {m[1]: text[m.end() : end].strip() for m, end in zip(marks, ends[1:], strict=True)}
        if extra := [word for word in parts if word not in self.takes.split()]:
            raise IpwsurvError(f"{name} with {extra[0]} is not supported.")
        if len(parts) < len(marks) or not all(parts.values()):
            raise StataError("invalid syntax: if, in or using is repeated, or has nothing after it")
        line = CommandLine(name, text[: ends[0]].strip(), parts.get("if"), parts.get("in"))
        using = unquoted(parts["using"]) if "using" in parts else None
        own = read_options(options, self.options, self.cosmetic, name)
        return replace(line, using=using, weight=weight, options=own)

    def _weight(self, text: str) -> tuple[str, tuple[str, str] | None]:
        for bracket in re.finditer(r"\[_*\]", masked(text)):
            inside = text[bracket.start() + 1 : bracket.end() - 1]
            if (found := _WEIGHT.match(inside)) and not found[2].startswith("="):
                kinds = self.weights.split()
                kind = f"{found[1]}w" if found[1] or not kinds else kinds[0]
                if kind not in kinds:
                    raise IpwsurvError(f"{self.name.lower()} with {kind}eights is not supported.")
                return f"{text[: bracket.start()]} {text[bracket.end() :]}", (kind, found[2])
        return text, None


def read_options(text: str, known: str, cosmetic: str, command: str) -> dict[str, str]:
    """Options by their full names. `known` and `cosmetic` are written as in `Command`."""
    options: dict[str, str] = {}
    mask, at = masked(text), 0
    while mask[at:].strip():
        found = re.compile(r"\s*(\w+)(\s*\(_*\))?").match(mask, at)
        if not found:
            raise StataError(f"invalid syntax in the options: {text[at:].strip()}")
        at = found.end()
        inside = text[slice(*found.span(2))].strip()[1:-1].strip() if found[2] else None
        name = _option(found[1], inside is not None, [*known.split(), *cosmetic.split()])
        if name is None:
            listed = [re.split("[(/]", spec)[0].lower() for spec in known.split()]
            written = found[1] if inside is None else f"{found[1]}()"
            raise IpwsurvError(
                f"The option {written} of {command} is not supported. "
                + (f"It takes {first_few(listed, 30)}." if listed else "It takes none.")
            )
        if name in options and options[name] != (inside or ""):
            raise IpwsurvError(f"The option {name} is given twice. Give it once.")
        options[name] = inside or ""
    return options


def _option(word: str, bracketed: bool, specs: Sequence[str]) -> str | None:
    for spec in specs:
        names, _, brackets = spec.partition("(")
        suits = brackets == "?)" or bool(brackets) == bracketed
        if suits and any(abbreviates(word, name) for name in names.split("/")):
            return names.split("/")[0].lower()
    return None


def _observation(word: str, length: int) -> int:
    word = word.strip()
    if word in ("f", "F", "l", "L"):
        return 1 if word in "fF" else length
    if not re.fullmatch(r"-?[0-9]{1,12}", word):
        raise StataError(f"in {word}: invalid observation number")
    return int(word) + length + 1 if word.startswith("-") else int(word)
