"""The tables of PROC PRINT, cell by cell.

SAS cuts a table into pages and panels, and breaks its headings anywhere. So a heading is known by
its letters, in any order, and each of our columns keeps count of the rows that have been found.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from ipwsurv.sas.check.pages import PageLine, without_rules
from ipwsurv.sas.check.tally import NO_ROW, Tally, has_digits, is_number
from ipwsurv.statements.transcript import Entry, ListedRows

_DEEPEST = 32
"""Lines in a heading, whose names may be written downwards."""

_WIDEST = 128
"""Columns in a panel."""


def _letters(text: str) -> str:
    return "".join(sorted(re.findall(r"[^\W_]", text.lower())))


class _Table:
    """One of our tables. `panel` is the range of its columns that is being read."""

    def __init__(self, entry: Entry, listed: ListedRows) -> None:
        self.entry, self.listed = entry, listed
        self.found = dict.fromkeys(range(listed.keys, len(listed.heads)), 0)
        self.panel, self.last = range(0), PageLine(0, "")
        self._headings: dict[int, dict[str, range]] = {}

    @property
    def is_finished(self) -> bool:
        return min(self.found.values()) >= len(self.listed.rows)

    def next_panels(self) -> dict[str, range]:
        """By the letters of their headings. They begin with the column that is furthest behind."""
        heads, start = self.listed.heads, min(self.found, key=self.found.__getitem__)
        if start not in self._headings:
            ends = range(start + 1, min(len(heads), start + _WIDEST) + 1)
            keys = heads[: self.listed.keys]
            self._headings[start] = {
                _letters("".join(keys + heads[start:end])): range(start, end) for end in ends
            }
        return self._headings[start]

    def next_row(self, panel: range) -> tuple[int, list[str]]:
        """The position and words of the panel's next row that is not blank, if it has one."""
        rows, keys = self.listed.rows, self.listed.keys
        for at in range(self.found[panel.start], len(rows)):
            cells = rows[at][:keys] + rows[at][panel.start : panel.stop]
            if words := without_rules(" ".join(cells)).split():
                return at, words
        return len(rows), []

    def fits(self, panel: range, words: list[str]) -> bool:
        """Whether a line has the form of a row, be its values right or wrong."""
        ours = self.next_row(panel)[1] or self.last.text.split()
        if self.listed.heads[0] == "Obs" and words[:1] == ours[:1]:
            return True
        if "=" in "".join(words) and "=" not in "".join(ours):  # A BY line.
            return False
        kinds = [has_digits(a) == has_digits(b) for a, b in zip(words, ours, strict=False)]
        return len(words) == len(ours) and 3 * sum(kinds) > 2 * len(ours)

    def goes_on(self, line: PageLine, after_gap: bool) -> bool:
        """Whether a line is one more row of the panel."""
        is_due = not after_gap and bool(self.next_row(self.panel)[1])
        return is_due or self.fits(self.panel, line.text.split())

    def take(self, line: PageLine, tally: Tally) -> None:
        """Compare a line with the panel's next row."""
        (at, ours), old = self.next_row(self.panel), line.text.split()
        self.found.update(dict.fromkeys(self.panel, min(at + 1, len(self.listed.rows))))
        self.last = line
        if at in self.listed.totals:
            old, ours = ([word for word in row if has_digits(word)] for row in (old, ours))
        if self.entry.random:
            place, command = self.entry.place, self.entry.command
            tally.omit(sum(map(is_number, old)), place.line, "random", command)
        elif not ours and at not in self.listed.totals:
            tally.differ(self.entry, line.number, line.text, " ".join(old), NO_ROW)
        else:
            for theirs, own in zip_longest(old, ours, fillvalue="nothing"):
                tally.judge(self.entry, line.number, line.text, theirs, own)

    def finish(self, tally: Tally) -> None:
        """Report the first row that only we have."""
        if self.entry.random:
            return
        for column in self.found:
            at, _ = self.next_row(range(column, column + 1))
            if at < len(self.listed.rows) and self.listed.rows[at][column].strip():
                row = " ".join(self.listed.rows[at])
                tally.differ(self.entry, self.last.number, self.last.text, NO_ROW, row)
                return


def compare_observations(
    lines: Sequence[PageLine], entries: Sequence[Entry], tally: Tally
) -> tuple[list[PageLine], list[Entry]]:
    """Compare our tables with the old ones. Gives the other lines, and the steps found."""
    tables = [_Table(entry, entry.listed) for entry in entries if entry.listed]
    if not tables:
        return list(lines), []
    finder, others = _Finder(lines, tables, tally.stopped), list[PageLine]()
    at, table = 0, None
    while at < len(lines):
        line, after_gap = lines[at], at == 0 or lines[at].top or not lines[at - 1].text
        if (after_gap or line.text.lstrip().startswith("Obs ")) and (heading := finder.heading(at)):
            at, table = heading
            others.append(PageLine(line.number, "", top=True))
            continue
        if line.top or (table and line.text and not table.goes_on(line, after_gap)):
            table = None
        if table and line.text:
            table.take(line, tally)
        else:
            others.append(line)
        at += 1
    found = [table for table in tables if table.last.number]
    for table in found:
        table.finish(tally)
    return others, [table.entry for table in found]


class _Finder:
    """Finds the headings of our tables in the old listing, in their order."""

    def __init__(self, lines: Sequence[PageLine], tables: list[_Table], stopped: bool) -> None:
        self.lines, self.tables, self.stopped, self.current = lines, tables, stopped, 0
        self.openings = {letters for table in tables for letters in table.next_panels()}

    def heading(self, at: int) -> tuple[int, _Table] | None:
        """If a heading begins here, set its table's panel, and give its first row and the table."""
        for letters, first in reversed(list(self._readings(at))):
            for index in self._candidates(letters):
                table = self.tables[index]
                panel = table.next_panels().get(letters)
                if panel and table.fits(panel, self.lines[first].text.split()):
                    table.panel, self.current = panel, index
                    return first, table
        return None

    def _candidates(self, letters: str) -> list[int]:
        """One more heading for a finished table is over rows that we lack, unless we stopped."""
        later = list(range(self.current + 1, len(self.tables))) if letters in self.openings else []
        if not self.tables[self.current].is_finished:
            return [self.current, *later]
        return later if self.stopped else [*later, self.current]

    def _readings(self, at: int) -> Iterator[tuple[str, int]]:
        """For each depth that a heading could have, its letters and where its rows begin."""
        letters, lines = "", self.lines
        for end in range(at, min(at + _DEEPEST, len(lines) - 1)):
            if not lines[end].text:
                return
            letters = _letters(letters + lines[end].text)
            yield letters, end + 1 if lines[end + 1].text else min(end + 2, len(lines) - 1)
