"""SAS's log: its notes on counts, and the lines that the program itself wrote."""

import re

from ipwsurv.sas.check.listing import ListingRow, words

REPEATS = "MERGE statement has more than one data set with repeats of BY values"
MADE = "NOTE: The data set "

_COUNTS = re.compile(
    r"NOTE: (?:There were \d+ observations read from the data set [\w.]+\w"
    r"|The data set [\w.]+ has \d+ observations and \d+ variables"
    r"|\d+ (?:duplicate observations|observations with duplicate key values) were deleted"
    rf"|\d+ observations added|{REPEATS})"
)
_MESSAGE = re.compile(
    r"(?m)^(?:NOTE|WARNING|ERROR|INFO|MPRINT|MLOGIC|SYMBOLGEN)\b.*(?:\n {5,}\S.*)*"
)
"""A long one goes on in indented lines."""

_ECHO = re.compile(r"(?m)^(?:\d+(?: {2,}| *[!+] ).*[^-\d.\s].*|\d+ .*; *|\d+ {2,}|RULE: .*)$")


def is_log(text: str, file: str) -> bool:
    """Whether it is a log, with or without a listing in it."""
    return file.lower().endswith(".log") or bool(re.search(r"(?m)^NOTE: .* used[ :]", text))


def counts(text: str) -> list[ListingRow]:
    """The notes that count rows and variables, and that on MERGE, which has no cell."""
    rows, line, at = [], 1, 0
    for message in _MESSAGE.finditer(text):
        line, at = line + text.count("\n", at, message.start()), message.start()
        if note := _COUNTS.match(" ".join(message[0].split())):
            cells = tuple(re.findall(r"(?<= )\d+(?= )", note[0]))
            rows.append(ListingRow(line, note[0], "", line, (), words(note[0]), cells))
    return rows


def data_step_lines(text: str) -> set[int]:
    """The lines of the notes on data sets that DATA steps made, as against procedures.

    PROC IMPORT reads text by a DATA step of its own, which is not the program's.
    """
    found, waiting, made = set[int](), list[int](), list[int]()
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith(MADE):
            waiting.append(number)
        elif used := re.match(r"NOTE: (DATA statement|.*) used\b", line):
            made, waiting = waiting if used[1] == "DATA statement" else [], []
            found.update(made)
        elif re.match(r"\d+ rows created in ", line):
            found.difference_update(made)
    return found


def written(text: str) -> str:
    """What the program wrote to a log, with a page break for each message and line of source."""
    text = _MESSAGE.sub(lambda found: "\f" + "\n" * found[0].count("\n"), text)
    return _ECHO.sub("\f", text)
