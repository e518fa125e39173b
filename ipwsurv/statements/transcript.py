"""The log of a run: each command with what it printed."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ipwsurv.errors import IpwsurvError
from ipwsurv.statements.limits import MAX_LOG, check_within


class ScriptError(IpwsurvError):
    """An error that says already where in the script it arose."""


@dataclass(frozen=True)
class Place:
    """A line of a script."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, statement: str, problem: object) -> ScriptError:
        """An error with the file, the line and the statement."""
        return ScriptError(f"{self}: {shortened(statement)}\n{problem}")


def shortened(statement: str) -> str:
    """A statement on one line, cut at 200 characters."""
    shown = " ".join(statement.split())
    return shown if len(shown) <= 200 else f"{shown[:200]}..."


@dataclass
class ListedRows:
    """The cells of a list of observations.

    Attributes:
        keys: How many of the columns begin every panel.
        totals: The positions of the rows that hold sums.
    """

    heads: list[str]
    keys: int
    rows: list[tuple[str, ...]] = field(default_factory=list)
    totals: set[int] = field(default_factory=set)


@dataclass
class Entry:
    """A command at the top level of a file, with any block that it opens.

    Attributes:
        command: Without comments, and before macros are expanded.
        echo: As the log shows it.
        output: The pieces of what the other program would print too.
        notes: Those that SAS would put in its log, and not in its listing.
        iterated: Whether its numbers may rest on a fit that the other program stopped early.
        random: Whether they rest on random draws.
        skipped: Whether it, or a part of it, was passed over.
        hidden: Whether the script may have kept its output out of SAS's listing.
        listed: What PROC PRINT printed.
    """

    place: Place
    command: str
    echo: str
    output: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    iterated: bool = False
    random: bool = False
    skipped: bool = False
    hidden: bool = False
    listed: ListedRows | None = None


class Transcript:
    """`listener` gets each piece of the log as it is written."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.listener: Callable[[str], object] | None = None
        self._pieces: list[str] = []
        self._length = 0
        self._held = ""

    def begin(self, entry: Entry, *, quiet: bool = False) -> None:
        """Echo a command: if `quiet`, only once something follows it."""
        self.entries.append(entry)
        self._held = ("\n" if self._pieces else "") + entry.echo + "\n"
        if not quiet:
            self.remark("")

    def end(self) -> None:
        """Drop the echo of a quiet command that has printed nothing."""
        self._held = ""

    def write(self, text: str) -> None:
        """Output of the current command, with its own line ends."""
        if self.entries:
            self.entries[-1].output.append(text)
        self.remark(text)

    def note(self, text: str) -> None:
        """A note of SAS's on the current step."""
        if self.entries:
            self.entries[-1].notes.append(text)
        self.remark(text)

    def remark(self, text: str) -> None:
        """Words of our own, which are never compared with an old log."""
        text, self._held = self._held + text, ""
        self._length += len(text)
        check_within(self._length, MAX_LOG, "characters in the log")
        self._pieces.append(text)
        if self.listener is not None:
            self.listener(text)

    def __str__(self) -> str:
        return "".join(self._pieces)
