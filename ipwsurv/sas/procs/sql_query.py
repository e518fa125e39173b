"""Reading a SELECT statement of PROC SQL."""

import re
from dataclasses import dataclass

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.options import pieces, unquoted
from ipwsurv.sas.runner.references import DataSetName, new_names, read_reference
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.statements.scanner import NAME

_REFUSED = {
    r"\bjoin\b": "A join",
    r"\bhaving\b": "HAVING",
    r"\bselect\b": "A subquery, or a union,",
    r"\bwhen\b": "CASE",
    r"\bcalculated\s+\w": "CALCULATED",
    r"\bfrom\s+(dictionary|sashelp)\.": "A table of DICTIONARY or SASHELP",
    r"\b(monotonic|css|uss|cv|t|prt|sumwgt)\s*\(": "This summary function",
}
UNGROUPED = (
    "GROUP BY is supported only with its own variables and summaries, since SAS leaves the order "
    "within a group open. Use PROC MEANS, and then MERGE."
)
_MODIFIER = rf"\bas\s+({NAME})|\b(format|label)\s*=\s*(\$?\w*\.\d*|'_*'|\"_*\")"
_TARGET = re.compile(
    rf"(?is):\s*({NAME})\s*(?:(-|thr(?:ough|u)\b)\s*(?::\s*({NAME}))?)?\s*"
    rf"(?:separated\s+by\s*({QUOTED}))?\s*(trimmed|notrim)?"
)


@dataclass(frozen=True)
class SelectedColumn:
    """An item after SELECT."""

    expression: str
    alias: str = ""
    format: str = ""
    label: str = ""


@dataclass(frozen=True)
class IntoTarget:
    """An item after INTO.

    Attributes:
        names: Its macro variables, one for each row that it takes.
        endless: Whether the numbers of the names go on, as in `:a1-`.
        separator: That of SEPARATED BY, which takes all the rows.
    """

    names: list[str]
    endless: bool
    separator: str | None
    trimmed: bool


@dataclass(frozen=True)
class SelectQuery:
    """A SELECT statement. `order` has each key as it is written, and whether it is descending."""

    columns: list[SelectedColumn]
    distinct: bool
    targets: list[IntoTarget]
    table: DataSetName
    where: str
    order: list[tuple[str, bool]]
    groups: list[str]


def read_create(text: str) -> tuple[DataSetName, SelectQuery]:
    """The new table and its query, from what follows the word CREATE."""
    head, *rest = split_outside(text, r"\bas\s+select\b")
    if len(rest) != 1 or not (found := re.fullmatch(r"(?is)table\s+(.+)", head)):
        raise IpwsurvError("CREATE is supported in PROC SQL only as CREATE TABLE ... AS SELECT.")
    if (query := read_select(rest[0])).targets:
        raise IpwsurvError("INTO cannot be used in CREATE TABLE. Use two statements.")
    return read_reference(found[1]), query


def read_select(text: str) -> SelectQuery:
    """The query that follows the word SELECT."""
    list(pieces(text))  # Brackets and quotation marks must be paired.
    for pattern, what in _REFUSED.items():
        if re.search(pattern, without_quoted(text), re.IGNORECASE):
            raise IpwsurvError(
                f"{what} is not supported in PROC SQL. Use a DATA step or PROC MEANS."
            )
    parts = {}
    for word in (r"order\s+by", r"group\s+by", "where", "from", "into"):
        text, *after = split_outside(text, rf"\b{word}\b")
        if len(after) > 1 or after == [""]:
            raise IpwsurvError(
                "Write SELECT ... INTO ... FROM ... WHERE ... GROUP BY ... ORDER BY, in that order."
            )
        parts[word[:5]] = "".join(after)
    if not re.fullmatch(r"[\w.]+\s*(\(_*\))?|'_*'|\"_*\"", _outline(parts["from"])):
        raise IpwsurvError("SELECT is supported only FROM one table, without an alias.")
    groups = split_outside(parts["group"], ",") if parts["group"] else []
    if not all(re.fullmatch(r"\w+", key) for key in groups):
        raise IpwsurvError("GROUP BY is supported only with names or positions of columns.")
    text, distinct = re.subn(r"(?i)^(distinct|unique)\b", "", text)
    columns = [_column(item) for item in split_outside(text, ",")]
    if groups and any(column.expression == "*" for column in columns):
        raise IpwsurvError(UNGROUPED)
    return SelectQuery(
        columns,
        bool(distinct),
        [_target(item) for item in split_outside(parts["into"], ",") if parts["into"]],
        read_reference(parts["from"]),
        parts["where"],
        [_key(item) for item in split_outside(parts["order"], ",") if parts["order"]],
        groups,
    )


def without_quoted(text: str) -> str:
    """The text with underscores for what is in quotation marks, so that positions are kept."""
    return re.sub(
        QUOTED, lambda found: found[0][0].ljust(len(found[0]) - 1, "_") + found[0][0], text
    )


def split_outside(text: str, pattern: str) -> list[str]:
    """Split where the pattern is found outside brackets and quotation marks."""
    cuts = [at for found in re.finditer(pattern, _outline(text), re.I) for at in found.span()]
    ends = [0, *cuts, len(text)]
    return [text[start:end].strip() for start, end in zip(ends[::2], ends[1::2], strict=True)]


def _outline(text: str) -> str:
    """The text with underscores for what is in brackets or quotation marks."""
    depth, shown = 0, []
    for character in without_quoted(text):
        if character == ")":
            depth -= 1
        shown.append("_" if depth else character)
        if character == "(":
            depth += 1
    return "".join(shown)


def _column(text: str) -> SelectedColumn:
    found = list(re.finditer(_MODIFIER, outline := _outline(text), re.IGNORECASE))
    end = found[0].start() if found else len(text)
    if not text[:end].strip() or re.sub(_MODIFIER, "", outline[end:], flags=re.IGNORECASE).strip():
        raise IpwsurvError(
            f"Cannot read the column ({text}). AS, FORMAT= and LABEL= may follow it."
        )
    given = {(f[2] or "as").lower(): f[1] or unquoted(text[f.start(3) : f.end(3)]) for f in found}
    format = given.get("format", "").upper()
    return SelectedColumn(text[:end].strip(), given.get("as", ""), format, given.get("label", ""))


def _target(text: str) -> IntoTarget:
    found = _TARGET.fullmatch(text)
    if not found or (found[2] and (found[4] or not found[1][-1].isdigit())):
        raise IpwsurvError("INTO takes :a, :a TRIMMED, :a1-:a9 or :a SEPARATED BY ' '.")
    first, dash, last, separator, trim = found.groups()
    names = new_names(f"{first}-{last}" if last else first)
    trimmed = trim.lower() == "trimmed" if trim else bool(dash or separator)
    return IntoTarget(names, bool(dash and not last), separator and unquoted(separator), trimmed)


def _key(text: str) -> tuple[str, bool]:
    if not (found := re.fullmatch(r"(?i)(\w+)(?:\s+(asc|desc)(?:ending)?)?", text)):
        raise IpwsurvError("ORDER BY is supported only with names or positions of columns.")
    return found[1], (found[2] or "").lower() == "desc"
