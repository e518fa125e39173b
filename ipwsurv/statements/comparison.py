"""A run's output beside the log of the program that it replaces, number by number."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher

from ipwsurv.statements.pairing import pair_numbers, pair_rows
from ipwsurv.statements.printed import PrintedRow, numbers_agree, printed_rows, unlike_levels
from ipwsurv.statements.transcript import Entry, Place, shortened

SHOWN = 10
"""Commands in each list of a report."""


@dataclass(frozen=True)
class LoggedLine:
    """A line of output in an old log.

    Attributes:
        comparable: False for what belongs to that run alone, such as its date and iterations.
        always_printed: Whether we print such a line too, so that its absence is a difference.
    """

    number: int
    text: str
    comparable: bool = True
    always_printed: bool = False


@dataclass
class LoggedCommand:
    """A command in an old log, with the output of any block that it opens.

    Attributes:
        messages: Patterns, such as that of an error code. A match in only one of the two outputs
            is a difference.
    """

    line: int
    command: str
    output: list[LoggedLine] = field(default_factory=list)
    messages: Sequence[str] = ()


@dataclass(frozen=True)
class LogDifference:
    """A number that differs. `place` is the command's, and `old_place` the number's."""

    place: Place
    command: str
    old_place: Place
    old: str
    new: str
    context: str

    def __str__(self) -> str:
        return (
            f"{self.place}: {self.command}\n"
            f"    the old log has {self.old}, and this run has {self.new}\n"
            f"    {self.old_place}: {self.context}"
        )


@dataclass(repr=False)
class LogComparison:
    """How a run compares with an old log. It is true if some numbers agreed and none differed.

    Attributes:
        file: The old log's name.
        agreed: How many of its numbers agreed with ours.
        differences: Those that did not, in order.
        omissions: For each command with numbers that could not be compared, how many, and why.
        stopped: Whether the last run ended at an error of its own, which also makes it false.
    """

    file: str
    agreed: int = 0
    differences: list[LogDifference] = field(default_factory=list)
    omissions: list[tuple[int, str]] = field(default_factory=list)
    stopped: bool = False

    @property
    def differed(self) -> int:
        """How many numbers differed."""
        return len(self.differences)

    @property
    def not_compared(self) -> int:
        """How many of the old log's numbers could not be compared."""
        return sum(count for count, _ in self.omissions)

    @property
    def first(self) -> LogDifference | None:
        """The first difference, with its `command`, `place`, and the `old` and `new` numbers."""
        return next(iter(self.differences), None)

    def __bool__(self) -> bool:
        return self.agreed > 0 and not self.differences and not self.stopped

    def __repr__(self) -> str:
        lines = [
            f"Of the numbers in {self.file}, {self.agreed:,} agreed, {self.differed:,} differed "
            f"and {self.not_compared:,} could not be compared."
        ]
        if self.stopped:
            lines += ["The run stopped at an error, so the check fails."]
        firsts: dict[Place, LogDifference] = {}
        for difference in self.differences:
            firsts.setdefault(difference.place, difference)
        if firsts:
            first, *later = firsts.values()
            lines += ["", "The two first part at", f"  {first}"]
            if later:
                lines += ["", f"Later commands that differ ({len(later):,}):"]
                lines += [f"  {difference}" for difference in later[:SHOWN]]
        elif not self.agreed:
            lines += ["Nothing was compared, so the check fails. Is this the script's own log?"]
        if self.omissions:
            lines += ["", "Not compared, the most first:"]
            most = sorted(self.omissions, key=lambda omission: -omission[0])[:SHOWN]
            lines += [f"  {count:6,}  {where}" for count, where in most]
        return "\n".join(lines)


def compare_logs(
    logged: Sequence[LoggedCommand], entries: Sequence[Entry], file: str, key: Callable[[str], str]
) -> LogComparison:
    """Compare the commands of the old log `file` with ours. `key` says which are the same."""
    result, partners = LogComparison(file), dict(_pair_commands(logged, entries, key))
    for at, old in enumerate(logged):
        entry, before = partners.get(at), result.agreed + result.differed
        differed = result.differed
        if entry is None:
            why = "not in this run"
        elif entry.random:
            why = "random"
        else:
            why = "skipped" if entry.skipped else "not printed here"
            _compare_output(old, entry, result)
        rows = _rows(old.output)
        total = sum(len(row.numbers) for row in rows)
        if (left := total - (result.agreed + result.differed - before)) > 0:
            result.omissions.append((left, f"line {old.line}, {why}: {brief(old.command)}"))
        if entry and not (entry.random or entry.skipped) and result.differed == differed:
            result.differences += _unlike_messages(old, entry, file)
    return result


def _pair_commands(
    logged: Sequence[LoggedCommand], entries: Sequence[Entry], key: Callable[[str], str]
) -> Iterator[tuple[int, Entry]]:
    """Equal commands in order, and between them those that were edited but kept their name."""
    keys = [key(old.command) for old in logged], [key(entry.command) for entry in entries]
    for kind, i, i_end, j, j_end in SequenceMatcher(None, *keys, autojunk=False).get_opcodes():
        if i_end - i == j_end - j:
            for at, entry in enumerate(entries[j:j_end], i):
                if kind == "equal" or logged[at].command.split()[:1] == entry.command.split()[:1]:
                    yield at, entry


def _compare_output(logged: LoggedCommand, entry: Entry, result: LogComparison) -> None:
    old = _rows([line for line in logged.output if line.comparable])
    new = _rows([LoggedLine(0, text) for text in "".join(entry.output).split("\n")])
    required = {line.number for line in logged.output if line.always_printed and not entry.skipped}
    partners = pair_rows(old, new)
    for at, row in enumerate(old):
        if at in partners:
            pairs = unlike_levels(row, new[partners[at]]) + pair_numbers(row, new[partners[at]])
        else:
            pairs = [(number, "none") for number in row.numbers if row.line in required]
        for theirs, ours in pairs:
            if numbers_agree(theirs, ours, entry.iterated):
                result.agreed += 1
            else:
                command, where = brief(entry.command), Place(result.file, row.line)
                result.differences.append(
                    LogDifference(entry.place, command, where, theirs, ours, row.text[:200])
                )


def _unlike_messages(logged: LoggedCommand, entry: Entry, file: str) -> Iterator[LogDifference]:
    outputs = "\n".join(line.text for line in logged.output), "".join(entry.output)
    command, where = brief(entry.command), Place(file, logged.line)
    for pattern in logged.messages:
        old, new = (dict.fromkeys(re.findall(pattern, text, re.MULTILINE)) for text in outputs)
        if old.keys() != new.keys():
            theirs = next((text for text in old if text not in new), "none")
            ours = next((text for text in new if text not in old), "none")
            yield LogDifference(entry.place, command, where, theirs, ours, brief(logged.command))


def _rows(lines: Sequence[LoggedLine]) -> list[PrintedRow]:
    return [row for line in lines for row in printed_rows(line.text, line.number)]


def brief(command: str) -> str:
    """A command's first line, for a report."""
    return shortened(command.partition("\n")[0])
