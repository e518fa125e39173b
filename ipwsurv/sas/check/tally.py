"""Counting the cells that agree, and keeping those that do not."""

import re
from collections import Counter

from ipwsurv.statements.comparison import LogComparison, LogDifference, brief
from ipwsurv.statements.printed import PRINTED_NUMBER, numbers_agree
from ipwsurv.statements.transcript import Entry, Place

NO_ROW, NO_STEP, NO_TABLE = "no such row", "no such step", "no such table"


def is_number(cell: str) -> bool:
    """Whether a cell is a number or a missing value."""
    return bool(PRINTED_NUMBER.fullmatch(cell))


def has_digits(cell: str) -> bool:
    """Whether a cell counts as a number, as dates and amounts of money do."""
    return cell == "." or bool(re.search(r"\d", cell))


class Tally:
    """The counts so far. `stopped` says whether our run ended at an error, before SAS's."""

    def __init__(self, file: str, stopped: bool) -> None:
        self.stopped = stopped
        self._result = LogComparison(file, stopped=stopped)
        self._omitted: Counter[str] = Counter()

    def judge(self, entry: Entry, line: int, text: str, old: str, new: str) -> None:
        """Compare a cell on an old line with ours."""
        numeric = old != new and is_number(old) and is_number(new)
        if old == new or (numeric and numbers_agree(old, new, entry.iterated)):
            self._result.agreed += 1 if has_digits(old) else 0
        elif numeric and "." in new and numbers_agree(new, old, iterated=False):
            self.omit(1, entry.place.line, "printed with fewer digits here", entry.command)
        else:
            self.differ(entry, line, text, old, new)

    def differ(self, entry: Entry, line: int, text: str, old: str, new: str) -> None:
        """Keep a difference. `line` and `text` are those of the old output."""
        place, text = Place(self._result.file, line), brief(text)
        self._result.differences.append(
            LogDifference(entry.place, brief(entry.command), place, brief(old), brief(new), text)
        )

    def omit(self, count: int, line: int, why: str, about: str) -> None:
        """Count numbers that cannot be compared."""
        self._omitted[f"line {line}, {why}: {brief(about)[:70]}"] += count

    def result(self, entries: list[Entry]) -> LogComparison:
        """The comparison, with the differences in the order of the steps."""
        order = {entry.place: at for at, entry in reversed(list(enumerate(entries)))}
        self._result.differences.sort(key=lambda difference: order[difference.place])
        self._result.omissions = [(count, why) for why, count in (+self._omitted).items()]
        return self._result
