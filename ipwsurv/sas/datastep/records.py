"""The lines that INPUT reads, and the pointer within them."""

import re
from collections.abc import Sequence
from pathlib import Path

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.notes import StepNotes
from ipwsurv.sas.datastep.syntax import step_parser
from ipwsurv.sas.runner.options import OptionList, as_number, pieces, unquoted
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.files import read_script

INFILE = OptionList(
    "dlm|delimiter= dsd missover truncover flowover stopover pad firstobs= obs= expandtabs end= "
    "lrecl= ls|linesize=",
    "encoding= termstr= ignoredoseof",
)

_CARD = 80


class EndOfLines(Exception):
    """INPUT has passed the last line."""


def file_and_options(text: str, allowed: OptionList, keyword: str) -> tuple[str, dict[str, str]]:
    """The first word of INFILE or FILE, and the options after it."""
    file, *rest = [*pieces(text)] or [""]
    if not file:
        raise IpwsurvError(f"{keyword} needs the name of a file.")
    return file, allowed.read(" ".join(rest), keyword)


def file_path(workspace: SasWorkspace, file: str) -> str:
    """A path in quotes, or that which FILENAME has assigned."""
    if file[0] in "'\"":
        return unquoted(file)
    if file.lower() not in workspace.file_names:
        raise IpwsurvError(f"No FILENAME statement has assigned {file}.")
    return workspace.file_names[file.lower()]


def file_text(workspace: SasWorkspace, path: str) -> str:
    """A file of the user's, or one that the run has written."""
    found = workspace.files.read(path)
    found = read_script(found) if isinstance(found, Path) else found
    if not isinstance(found, str):
        raise IpwsurvError(workspace.files.not_found(path))
    return found


def delimiters(options: dict[str, str]) -> str:
    """The characters of DLM=; or else a comma under DSD, and otherwise a blank."""
    if "dlm" not in options:
        return "," if "dsd" in options else " "
    if options["dlm"][0] not in "'\"":
        raise IpwsurvError("DLM= needs text in quotes.")
    return str(step_parser(options["dlm"]).constant().value)


class InputLines:
    """A source of lines.

    Attributes:
        column: The pointer, from 0.
        hold: The `@` or `@@` that keeps the line for the next INPUT.
        span: How many lines make a record, by the highest `#n`.
    """

    def __init__(
        self, lines: Sequence[str], options: dict[str, str], notes: StepNotes, *, cards: bool
    ) -> None:
        self.options, self.notes, self.separators = options, notes, delimiters(options)
        last = options.get("obs", "max")
        end = None if last.lower() == "max" else max(int(as_number(last, "obs=")), 0)
        lines = lines[max(int(as_number(options.get("firstobs", "1"), "firstobs=")) - 1, 0) : end]
        if "expandtabs" in options or cards and "\t" not in self.separators:
            lines = [line.expandtabs() for line in lines]
        for option in {"lrecl", "ls"} & {*options}:
            lines = [line[: int(as_number(options[option], option))] for line in lines]
        self.lines = [line.ljust(_CARD) for line in lines] if cards else lines
        self.flows = not {"missover", "truncover"} & {*options}
        self.text, self.column, self.hold, self.span = "", 0, "", 1
        self.first = self.at = self.reached = -1
        marks = re.escape(self.separators)
        self._word = re.compile(rf"[{marks}]*+([^{marks}]+)")
        self._phrase = re.compile(rf"[{marks}]*+((?:[^{marks}]|[{marks}](?=[^{marks} ]))+)")
        blanks = "" if " " in self.separators else " *"
        self._cell = re.compile(rf"{blanks}({QUOTED}){blanks}(?=[{marks}]|\Z)|([^{marks}]*)")

    def begin(self) -> None:
        """Start an INPUT statement."""
        if not self.hold or self.hold == "@@" and self.column >= len(self.text):
            self.first = self.reached + 1
            self.go_to(self.first + self.span - 1)
            self.go_to(self.first)

    def go_to(self, line: int) -> None:
        """Move to the start of a line."""
        if line >= len(self.lines):
            raise EndOfLines
        self.at, self.reached = line, max(line, self.reached)
        self.text, self.column = self.lines[line], 0

    def word(self, marks: str) -> str:
        """The next value of list input."""
        while True:
            if "dsd" in self.options:
                if self.column <= len(self.text) and (
                    cell := self._cell.match(self.text, self.column)
                ):
                    self.column = cell.end() + 1
                    if cell[1]:
                        return cell[1] if "~" in marks else unquoted(cell[1])
                    return cell[2].strip(" ")
            else:
                pattern = self._phrase if "&" in marks else self._word
                found = pattern.match(self.text, self.column)
                if found and (found[1].strip(" ") or found.end() < len(self.text)):
                    self.column = found.end() + (2 if "&" in marks else 1)
                    return found[1].strip(" ")
            if not self.flows:
                self.column = len(self.text) + 1
                return ""
            self._flow()

    def fixed(self, width: int) -> str:
        """The next so many columns."""
        short = "truncover" in self.options or "pad" in self.options
        while not short and self.column + width > len(self.text):
            if not self.flows:
                self.column += width
                return ""
            self._flow()
        self.column += width
        return self.text[self.column - width : self.column]

    def find(self, text: str) -> None:
        """Move past the next occurrence of some text."""
        while (at := self.text.find(text, self.column)) < 0 and self.flows:
            self._flow()
        self.column = at + len(text) if at >= 0 else len(self.text) + 1

    def _flow(self) -> None:
        if "stopover" in self.options:
            raise IpwsurvError(f"INPUT went past the end of line {self.at + 1}, under STOPOVER.")
        self.go_to(self.at + 1)
        self.notes.once(
            "SAS went to a new line when INPUT statement reached past the end of a line."
        )
