"""The lines of a listing, without what belongs to its pages."""

import re
from typing import NamedTuple

from ipwsurv.statements.printed import PRINTED_NUMBER

PROCEDURE = re.compile(r"(?m)^ *The (\w+) Procedure *$")

_DRAWN = re.compile(
    r"[\u0192\u201a\u201e\u2026\u2020\u2021\u02c6\u2030\u0160\u2039\u0152\ufffd|\u2500-\u257f]"
    r"|[-+=]{3,}|^[-= ]+$"
)
"""SAS draws its lines with these characters of its own font, or with plain ones."""

_HEADER = re.compile(
    r"\d\d:\d\d(?::\d\d)? [A-Z][a-z]+day,|[A-Z][a-z]+day, \w+ \d+, \d{4}|The SAS System"
)


class PageLine(NamedTuple):
    """A line of a listing. `top` says whether it begins a page."""

    number: int
    text: str
    top: bool = False


def without_rules(text: str) -> str:
    """A line without the rules of a table."""
    return _DRAWN.sub(" ", text).rstrip()


def page_lines(text: str) -> list[PageLine]:
    """A listing's lines, with each page's date, number and titles made blank."""
    lines, in_titles = [], False
    for number, line in enumerate(text.split("\n"), 1):
        dated = bool(_HEADER.search(line))
        top = dated or "\f" in line
        line = without_rules(line.replace("\f", "").expandtabs())
        in_titles = dated or (bool(line) and (top or in_titles) and not PROCEDURE.match(line))
        if in_titles and (dated or _is_title_with_digits(line)):
            line = ""
        lines.append(PageLine(number, line, top))
    return lines


def _is_title_with_digits(line: str) -> bool:
    """A page without titles may begin with a table, whose rows are mostly numbers."""
    numbers = len(PRINTED_NUMBER.findall(line))
    is_page_number = bool(re.fullmatch(r" {20,}\d+", line))
    return is_page_number or 0 < numbers <= len(line.split()) / 2 and not _has_columns(line)


def _has_columns(line: str) -> bool:
    """Whether it has gaps, besides that before a page's number."""
    return "  " in re.sub(r"\d+$", "", line).strip()
