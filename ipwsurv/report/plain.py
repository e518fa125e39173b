"""Tables as plain text, for a terminal."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from ipwsurv.report.cells import Cells

WIDTH = 96


def plain_table(
    cells: pd.DataFrame, title: str, facts: Sequence[tuple[str, str]], notes: Sequence[str]
) -> str:
    """The title and facts, the cells under their header, and the notes."""
    indent = max((len(label) for label, _ in facts), default=0) + 2
    above = [title, *(_wrap(text, f"{label}:".ljust(indent)) for label, text in facts)]
    sections = [above, _grid(cells), [_wrap(note, "- ") for note in notes]]
    return "\n\n".join("\n".join(section) for section in sections if section)


def _wrap(text: str, lead: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _grid(cells: pd.DataFrame) -> list[str]:
    """Labels to the left and numbers to the right, under a rule."""
    if cells.empty:
        return []
    columns = []
    for level, name in enumerate(cells.index.names):
        labels = cells.index.get_level_values(level)
        texts = [f"{v:.10g}" if isinstance(v, float) else str(v) for v in labels]
        columns.append(([str(name or ""), *texts], str.ljust))
    heads = cells.columns.get_level_values(-1)
    columns += [
        ([str(head), *column], str.rjust)
        for head, column in zip(heads, cells.T.values, strict=True)
    ]
    padded = [[pad(text, max(map(len, texts))) for text in texts] for texts, pad in columns]
    head, *body = ("  ".join(row) for row in zip(*padded, strict=True))
    above = spanning_lines(cells, [len(texts[0]) for texts in padded])
    return [*above, head.rstrip(), "-" * len(head), *(line.rstrip() for line in body)]


def spanning_lines(cells: pd.DataFrame, widths: Sequence[int]) -> list[str]:
    """All levels of the header but the last. `widths` are of the index and the columns."""
    table, lines = Cells.of(cells.iloc[:0].rename_axis([""] * cells.index.nlevels), None, ()), []
    for level in range(len(table.head) - 1):
        texts = []
        for text, first, span in table.spans(level):
            width = sum(widths[first : first + span]) + 2 * (span - 1)
            texts.append(f" {text} ".center(width, "-") if text and span > 1 else text.rjust(width))
        lines.append("  ".join(texts).rstrip())
    return lines
