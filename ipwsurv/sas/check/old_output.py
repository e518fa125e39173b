"""SAS's own listing or log, beside a run's."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from ipwsurv.sas.check import logs
from ipwsurv.sas.check.alignment import align
from ipwsurv.sas.check.listing import ListingRow, listing_rows
from ipwsurv.sas.check.observations import compare_observations
from ipwsurv.sas.check.pages import PROCEDURE, PageLine, page_lines
from ipwsurv.sas.check.tally import NO_ROW, NO_STEP, NO_TABLE, Tally
from ipwsurv.statements.comparison import LogComparison
from ipwsurv.statements.pairing import without_extra
from ipwsurv.statements.transcript import Entry

OurRows = list[tuple[Entry, ListingRow]]

_BESIDE_OBSERVATIONS = re.compile(r"(?m)^(?:-+ .*=.* -+| *(?:Total )?N = \d+)$")


def compare_output(text: str, entries: list[Entry], file: str, stopped: bool) -> LogComparison:
    """Compare the old listing or log `file` with what the steps printed.

    Of a log, the counts of rows and variables are compared, and what PUT wrote. `stopped` says
    whether the run ended at an error.
    """
    tally = Tally(file, stopped)
    if logs.is_log(text, file):
        _compare_log(text, entries, tally)
    else:
        _compare_listing(text, entries, tally)
    return tally.result(entries)


def _compare_listing(text: str, entries: list[Entry], tally: Tally) -> None:
    """Every step that printed must be found, if any of its program's is."""
    lines, found = compare_observations(page_lines(text), entries, tally)
    old, new = listing_rows(lines), _ours(entries, _printed)
    partners = _compare_rows(old, new, tally)
    _report_lone_rows(old, new, partners, tally)
    found += [new[j][0] for j in partners.values() if not new[j][0].listed]
    files, seen = {entry.place.file for entry in found}, set(map(id, found))
    with_numbers = {id(entry) for entry, _ in new}
    for entry in entries:
        printed = entry.listed or id(entry) in with_numbers
        expected = printed and not (entry.hidden or entry.random)
        if expected and entry.place.file in files and id(entry) not in seen:
            tally.differ(entry, 1, "Is this the program's own listing?", NO_TABLE, "one")


def _compare_log(text: str, entries: list[Entry], tally: Tally) -> None:
    old, new = logs.counts(text), _ours(entries, lambda entry: logs.counts("".join(entry.notes)))
    partners = _compare_counts(old, new, tally)
    _report_lone_steps(logs.data_step_lines(text), old, new, partners, entries, tally)
    lines, _ = compare_observations(page_lines(logs.written(text)), entries, tally)
    has_listing = bool(PROCEDURE.search(text))

    def read(entry: Entry) -> list[ListingRow]:
        rows = _put_rows(page_lines(logs.written("".join(entry.notes))))
        return rows + _printed(entry) if has_listing else rows

    old, new = _put_rows(lines), _ours(entries, read)
    partners = _compare_rows(old, new, tally)
    if "_ERROR_=1" not in text:  # After an error in the data, SAS lists the row as PUT would.
        _report_lone_rows(old, new, partners, tally)


def _compare_counts(old: list[ListingRow], new: OurRows, tally: Tally) -> dict[int, int]:
    """The note on a MERGE with repeats must be in both logs as often."""
    counted = [(entry, row) for entry, row in new if row.cells]
    partners = _compare_rows([row for row in old if row.cells], counted, tally)
    theirs = [row for row in old if not row.cells]
    ours = [entry for entry, row in new if not row.cells and not entry.random]
    if partners and len(ours) > len(theirs):
        tally.differ(ours[len(theirs)], old[-1].line, logs.REPEATS, "no such note", "one")
    elif partners and len(theirs) > len(new) - len(counted) and not tally.stopped:
        note = theirs[len(ours)]
        before = sum(row.line < note.line for row in old if row.cells)
        entry = counted[partners.get(before, max(partners.values()))][0]
        tally.differ(entry, note.line, note.text, "a note", "none")
    return partners


def _report_lone_steps(
    lines: set[int],
    old: list[ListingRow],
    new: OurRows,
    partners: dict[int, int],
    entries: list[Entry],
    tally: Tally,
) -> None:
    """A data set that a DATA step made on one side only. A skipped macro may have made SAS's."""
    if not partners:
        return
    old, new = [row for row in old if row.cells], [pair for pair in new if pair[1].cells]
    excused = tally.stopped or any(e.skipped and e.command.startswith("%") for e in entries)
    entry = new[min(partners.values())][0]
    for at, row in enumerate(old):
        if at in partners:
            entry = new[partners[at]][0]
        elif row.line in lines and not excused:
            tally.differ(entry, row.line, row.text, row.text, NO_STEP)
    paired = {j: old[i] for i, j in partners.items()}
    files, near = {new[j][0].place.file for j in paired}, old[0]
    for at, (entry, row) in enumerate(new):
        near = paired.get(at, near)
        is_made = row.text.startswith(logs.MADE) and re.match(r"(?i)data\b", entry.command)
        if is_made and at not in paired and entry.place.file in files:
            tally.differ(entry, near.line, near.text, NO_STEP, row.text)


def _printed(entry: Entry) -> list[ListingRow]:
    text = "".join(entry.output)
    if entry.listed:
        text = "\n".join(_BESIDE_OBSERVATIONS.findall(text))
    return listing_rows(page_lines(text))


def _put_rows(lines: Sequence[PageLine]) -> list[ListingRow]:
    """What stands above a line of a log is not its heading."""
    return [row if row.procedure else replace(row, heading=()) for row in listing_rows(lines)]


def _ours(entries: Sequence[Entry], read: Callable[[Entry], list[ListingRow]]) -> OurRows:
    return [(entry, row) for entry in entries for row in read(entry)]


def _compare_rows(old: list[ListingRow], new: OurRows, tally: Tally) -> dict[int, int]:
    """Compare the rows that both have, and give the position of each old one's partner."""
    partners = align(old, [row for _, row in new])
    last, firsts = max(partners, default=-1), {row.table: row for row in reversed(old)}
    for at, row in enumerate(old):
        pairs: list[tuple[str, str]] = []
        why = "not in this run" if tally.stopped and at > last else "not printed here"
        if at in partners:
            entry, ours = new[partners[at]]
            pairs = [] if entry.random else without_extra(row.cells, ours.cells)
            why = "random" if entry.random else why
        for theirs, own in pairs:
            tally.judge(entry, row.line, row.text, theirs, own)
        about = f"{row.procedure} {' '.join(row.heading[:1]) or firsts[row.table].text}"
        tally.omit(len(row.cells) - len(pairs), row.table, why, about)
    return partners


def _kind(row: ListingRow) -> tuple[object, ...]:
    """What rows of one kind share. Not the label in MEANS and FREQ, where the data give it."""
    is_one_way = row.procedure == "FREQ" and "cumulative" in " ".join(row.heading)
    is_level = row.procedure == "MEANS" or is_one_way
    return row.procedure, row.heading, "" if is_level else row.label, len(row.cells)


def _is_like(old: ListingRow, new: ListingRow) -> bool:
    """Whether partners have the same words above them, and were not just paired by their values."""
    ours = set(" ".join(new.heading).split())
    return old.procedure == new.procedure and ours >= set(" ".join(old.heading[-1:]).split())


def _report_lone_rows(
    old: list[ListingRow], new: OurRows, partners: dict[int, int], tally: Tally
) -> None:
    """A row that only one side has is a difference, if it is of a kind that both print.

    SAS repeats some lines on each page, so an exact copy of a row that has a partner is none.
    """
    pairs = [(old[i], *new[j]) for i, j in partners.items()]
    kinds = {_kind(theirs) for theirs, _, ours in pairs if _is_like(theirs, ours)}
    kinds -= {_kind(theirs) for theirs, entry, _ in pairs if entry.random}
    copies = {(theirs.label, theirs.cells) for theirs, _, _ in pairs}
    entry = pairs[0][1] if pairs else None
    for at, row in enumerate(old[: max(partners, default=0)] if tally.stopped else old):
        if at in partners:
            entry = new[partners[at]][0]
        elif entry and _kind(row) in kinds and (row.label, row.cells) not in copies:
            tally.differ(entry, row.line, row.text, row.text, NO_ROW)
    places = {
        (id(entry), _kind(ours)): theirs for theirs, entry, ours in pairs if _kind(theirs) in kinds
    }
    paired = set(partners.values())
    for at, (entry, row) in enumerate(new):
        is_lone = at not in paired and not (entry.random or entry.hidden)
        if is_lone and (near := places.pop((id(entry), _kind(row)), None)):
            tally.differ(entry, near.line, near.text, NO_ROW, row.text)
