"""Running statements: expanding macros, reading prefixes, and finding commands in the table."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.commands.control import LoopExit, ScriptExit
from ipwsurv.stata.commands.files import file_name, load
from ipwsurv.stata.commands.programs import call_program
from ipwsurv.stata.commands.table import ESTIMATORS, find_command, refusal
from ipwsurv.stata.runner.command import Command, CommandLine, read_options
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.macros import as_text, expand
from ipwsurv.stata.runner.results import Estimation, Results
from ipwsurv.stata.runner.source import Line
from ipwsurv.stata.runner.varlist import variable_list
from ipwsurv.stata.runner.words import abbreviates, split_at
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.files import ScriptFiles
from ipwsurv.statements.limits import MAX_NESTING, check_within
from ipwsurv.statements.transcript import Entry, ScriptError

PREFIXES = ("QUIetly", "Noisily", "CAPture", "by", "BYSort")


class LocatedError(ScriptError, StataError):
    """An error of Stata's, with its place in the script."""


class Interpreter:
    """`skip` names the commands to pass over."""

    def __init__(self, files: ScriptFiles, skip: Collection[str]) -> None:
        self.workspace, self.skip = Workspace(files, self.run, self.execute), skip
        self.depth, self.captured = 0, False

    def execute(self, lines: tuple[Line, ...], echo: bool) -> None:
        """Run statements. An error gains the place of the innermost one."""
        workspace, log = self.workspace, self.workspace.log
        for line in lines:
            if echo:
                texts = list(line.lines())
                log.begin(entry := Entry(line.place, "\n".join(texts), ". " + "\n> ".join(texts)))
            try:
                workspace.count_statement()
                workspace.data.exact = workspace.settings.get("varabbrev") == "off"
                self.run(expand(workspace, line.text), line)
            except ScriptError:
                raise
            except StataError as error:
                located = line.place.error(line.text, f"{error}\nr({error.code});")
                raise LocatedError(str(located), error.code) from None
            except (IpwsurvError, OSError) as error:
                raise line.place.error(line.text, error) from None
            finally:
                if echo:
                    entry.iterated = workspace.iterated
                    entry.random |= workspace.data.random

    def run(self, text: str, line: Line | None = None, by: tuple[str, ...] = ()) -> None:
        """Run one statement whose macros are expanded. `line` has its block, if it has one."""
        self.depth += 1
        try:
            check_within(
                self.depth, MAX_NESTING, "blocks, programs and prefixes within one another"
            )
            word, rest = first_word(text)
            if prefix := prefix_of(word):
                self._prefixed(prefix, rest, line, by)
            elif not text.strip() or text.lstrip().startswith("*"):
                self.execute((line.body or ()) if line else (), False)
            else:
                self._command(word, rest, line, by)
        finally:
            self.depth -= 1

    def skips(self, word: str, command: Command | None) -> bool:
        """Whether the user has named this command, in full or as it is written."""
        name = word if command is None else command.name.lower()
        return not {word, name, name.partition(" ")[0]}.isdisjoint(self.skip)

    def _prefixed(self, prefix: str, rest: str, line: Line | None, by: tuple[str, ...]) -> None:
        workspace = self.workspace
        if prefix in ("by", "bysort"):
            keys, command = split_at(rest, ":")
            if command is None:
                raise StataError("invalid syntax: by needs a colon before its command")
            self.run(command, line, self._sorted(keys, prefix == "bysort"))
            return
        quiet, workspace.quiet = workspace.quiet, prefix != "noisily"
        captured, self.captured = self.captured, self.captured or prefix == "capture"
        try:
            self.run(rest.lstrip().removeprefix(":"), line, by)
            workspace.rc = 0 if prefix == "capture" else workspace.rc
        except StataError as error:
            if prefix != "capture":
                raise
            workspace.rc = error.code
        finally:
            workspace.quiet, self.captured = quiet, captured

    def _sorted(self, text: str, sort: bool) -> tuple[str, ...]:
        """`a b (c), sort`: sort by all three, or check that the data are, and group by a and b."""
        data, (text, options) = self.workspace.data, split_at(text, ",")
        keys, _, within = text.partition("(")
        by = variable_list(data, keys)
        order = [*by, *variable_list(data, within.rstrip().removesuffix(")"))]
        if not by:
            raise StataError("varlist required after by", 100)
        if "sort" in read_options(options or "", "Sort", "rc0", "by") or sort:
            data.sort(order)
        elif (np.diff(data.ranks(order)) < 0).any():
            raise StataError(f"not sorted by {' '.join(order)}", 5)
        return tuple(by)

    def _command(self, word: str, rest: str, line: Line | None, by: tuple[str, ...]) -> None:
        workspace = self.workspace
        word, command, rest = find_command(word, rest, workspace.programs)
        if word not in ("else", "if"):
            workspace.branch = None
        if self.skips(word, command) or (command is not None and command.run is None):
            self._pass_over(word, command, rest)
        elif command is None and word in workspace.programs and not by:
            call_program(workspace, workspace.programs[word], word, rest)
        elif command is None:
            raise IpwsurvError(refusal(word))
        elif by and command.by is None:
            raise IpwsurvError(f"by is not supported with {command.name.lower()}.")
        else:
            assert command.run is not None
            for each in self._by_group(command, replace(command.read(rest), by=by, line=line)):
                command.run(workspace, each)

    def _by_group(self, command: Command, line: CommandLine) -> Iterator[CommandLine]:
        if not line.by or command.by == "own":
            yield line
            return
        data = self.workspace.data
        starts = np.flatnonzero(np.diff(data.ranks(line.by), prepend=-1))
        for start, end in zip(starts, [*starts[1:], data.length], strict=False):
            values = ((name, data[name][start]) for name in line.by)
            shown = (f"{k} = {data.labels_of(k).get(v) or as_text(v)}" for k, v in values)
            self.workspace.say(f"\n{'-' * 79}\n-> {', '.join(shown)}\n")
            yield replace(line, group=slice(start, end))

    def _pass_over(self, word: str, command: Command | None, rest: str) -> None:
        """What it would have left in r() or e() is unknown, and must not be read as it was."""
        workspace, skipped = self.workspace, self.skips(word, command)
        why = "skipped" if skipped else "passed over: it affects only appearance"
        workspace.remark(f"(ipwsurv: {word} is {why})")
        if workspace.log.entries:
            workspace.log.entries[-1].skipped = True
        name = (word if command is None else command.name.lower()).partition(" ")[0]
        role = command.role if command else None
        if self.captured and not skipped and role == "describes":
            _check_described(workspace, rest)
        unknown = Results(f"{word}, which was not run")
        if skipped or role in ("describes", "sets r"):
            workspace.r = unknown
        runs_others = role == "runs file" or (role == "prefix" and ":" in rest)
        if skipped and (name in ESTIMATORS or role == "restores"):
            workspace.set_estimation(Estimation(unknown))
        elif skipped and (command is None or runs_others):
            workspace.skipped_since_model = word

    def run_file(self, lines: tuple[Line, ...]) -> None:
        """Run the statements that the user gave."""
        self.workspace.statements = 0
        try:
            self.execute(lines, True)
        except ScriptExit:
            pass
        except LoopExit:
            raise IpwsurvError("continue is outside a loop. Remove it.") from None


def _check_described(workspace: Workspace, text: str) -> None:
    """Under `capture`, a description is a test of whether its variables or its file exist."""
    names, file = split_at(split_at(text, r",|\b(?:if|in)\b")[0], r"\busing\b")
    variable_list(workspace.data if file is None else load(workspace, file_name(file)), names)


def first_word(text: str) -> tuple[str, str]:
    """A command's name, and the rest."""
    found = re.match(r"(?s)\s*(\w+|\S?)(.*)", text)
    assert found is not None
    return found[1], found[2]


def prefix_of(word: str) -> str | None:
    """The full name of the prefix that a word is, if it is one."""
    return next((name.lower() for name in PREFIXES if abbreviates(word, name)), None)
