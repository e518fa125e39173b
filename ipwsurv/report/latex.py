"""Tables as LaTeX that needs no package."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ipwsurv.report.cells import Cells, indented
from ipwsurv.report.latex_text import escaped

ROWS_ON_A_PAGE = 36
"""A float cannot break, and what runs off the page is lost. So a longer table is continued."""

WIDEST = 135
"""The characters that a page holds, margins included, in the smallest type."""

_SIZES = ((100, r"\scriptsize"), (85, r"\footnotesize"), (70, r"\small"))
"""The type for a table that is wider than so many characters."""

_FITTED = (
    r"\ifdim\wd0>\linewidth\ifdefined\resizebox\resizebox{\linewidth}{!}{\usebox0}"
    r"\else\makebox[\linewidth]{\usebox0}\fi\else\usebox0\fi"
)
"""Scaled to the line if the document has graphicx, and otherwise centred over both margins."""


def latex_table(table: Cells) -> str:
    """One `table` environment, or several for a table that is too long or too wide for a page."""
    text = replace(table, body=[list(row) for row in table.rounded()])
    parts = [
        replace(panel, body=panel.body[first : first + ROWS_ON_A_PAGE])
        for panel in _panels(text)
        for first in range(0, max(len(panel.body), 1), ROWS_ON_A_PAGE)
    ]
    lines = []
    for part in parts:
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if part is not parts[0]:
            lines.append(rf"{{{escaped(table.title)}}} (continued)\par\smallskip")
        elif table.title:
            unnumbered = re.sub(r"^Table \d+[.:] ", "", table.title)  # LaTeX numbers it.
            lines.append(rf"\caption{{{escaped(unnumbered)}}}")
        lines += _tabular(part)
        if table.notes and part is parts[-1]:
            lines.append(r"\par\smallskip\raggedright")
            lines += [rf"{{\footnotesize {escaped(note)}\par}}" for note in table.notes]
        lines.append(r"\end{table}")
    return "\n".join([*lines, ""])


def _panels(table: Cells) -> Iterator[Cells]:
    """Runs of columns that fit a page, each with the stubs. A spanning header is kept whole."""
    widths, stubs = [length + 2 for length in table.lengths()], list(range(table.stubs))
    room, runs = WIDEST - sum(widths[: table.stubs]), [list[int]()]
    for _, first, span in table.spans(0)[table.stubs :]:
        for column in range(first, first + span):
            needed = sum(widths[first : first + span]) if column == first else widths[column]
            if runs[-1] and sum(widths[k] for k in runs[-1]) + needed > room:
                runs.append([])
            runs[-1].append(column)
    for run in runs:
        head, body = (
            [[row[k] for k in stubs + run] for row in rows] for rows in (table.head, table.body)
        )
        yield replace(table, head=head, body=body)


def _tabular(table: Cells) -> list[str]:
    rows = [_row(row, table.stubs) for row in table.rounded()]
    alignment = "l" * table.stubs + "r" * (table.width - table.stubs)
    head = [_header(table, level) for level in range(len(table.head))]
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", *head, r"\hline"]
    lines += [*rows, r"\hline", r"\end{tabular}"]
    characters = sum(table.lengths()) + 2 * table.width
    size = next((size for limit, size in _SIZES if characters > limit), None)
    if size is None:
        return lines
    return [
        rf"\sbox0{{{size}\setlength{{\tabcolsep}}{{3pt}}%",
        *lines[:-1],
        lines[-1] + "}",
        _FITTED,
    ]


def _header(table: Cells, level: int) -> str:
    cells = [
        rf"\multicolumn{{{span}}}{{c}}{{{escaped(text)}}}" if span > 1 else escaped(text)
        for text, _, span in table.spans(level)
    ]
    return " & ".join(cells) + r" \\"


def _row(row: list[str], stubs: int) -> str:
    labels = [r"\quad{}" * depth + escaped(label) for label, depth in map(indented, row[:stubs])]
    return " & ".join([*labels, *map(escaped, row[stubs:])]) + r" \\"
