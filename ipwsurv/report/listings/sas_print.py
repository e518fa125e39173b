"""The listing of PROC PRINT."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import PAGE

_WIDEST_GAP = 4


@dataclass(frozen=True)
class PrintColumn:
    """A column of text.

    Attributes:
        head: It is broken at its newlines, and at blanks to the width of the cells.
        totals: What goes below the cells, such as rules and sums.
    """

    head: str
    cells: Sequence[str]
    left: bool = False
    totals: Sequence[str] = ()


def column_decimals(values: Array) -> int | None:
    """The decimals that SAS gives a column without a format, or None if it needs exponents.

    They are the fewest that show every value, up to a limit that the largest value sets.
    """
    sizes = np.abs(values[np.isfinite(values)])
    if not (largest := sizes.max(initial=0)):
        return 0
    if not 1e-9 <= largest < 1e12:
        return None
    digits = int(np.floor(np.log10(largest))) + 1
    most = 9 if digits < -1 else 6 if digits < 0 else min(max(6 - digits, 2), 5, 11 - digits)
    slack = 1e-12 * np.clip(sizes, largest / 1e3, 1e6)
    for decimals in range(most):
        if (np.abs(sizes - sizes.round(decimals)) <= slack).all():
            return decimals
    return max(most, 0)


def in_decimals(values: Array, decimals: int) -> list[str]:
    """Numbers as text. Halves go away from zero, and below 0.01 SAS leaves out the first 0."""
    scale = 10.0**decimals
    sizes = np.floor(np.abs(values) * scale * (1 + 4e-16) + 0.5) / scale
    texts = [f"{value:.{decimals}f}" for value in np.where(values < 0, -sizes, sizes).tolist()]
    if decimals and np.nanmax(sizes, initial=0) < 0.01:
        return [text.replace("0.", ".", 1) for text in texts]
    return texts


def observations(keys: Sequence[PrintColumn], columns: Sequence[PrintColumn], width: int) -> str:
    """Columns in as few panels as fit the width of a line. Each panel begins with the `keys`."""
    heads, body = zip(*map(_laid_out, [*keys, *columns]), strict=True)
    sizes = [len(lines[0]) for lines in body]
    choices = {gap: _panels(sizes, len(keys), gap, width) for gap in range(_WIDEST_GAP, 0, -1)}
    gap = min(choices, key=lambda gap: len(choices[gap]))
    tables = []
    for panel in choices[gap]:
        depth = max(len(heads[j]) for j in panel)
        stacks = [[" " * sizes[j]] * (depth - len(heads[j])) + heads[j] for j in panel]
        rows = [*zip(*stacks, strict=True), (), *zip(*(body[j] for j in panel), strict=True)]
        margin = " " * max((min(PAGE, width) + gap - sum(sizes[j] + gap for j in panel)) // 2, 0)
        tables.append("\n".join((margin + (" " * gap).join(row)).rstrip() for row in rows))
    return "\n\n".join(tables)


def _laid_out(column: PrintColumn) -> tuple[list[str], list[str]]:
    """The lines of its head and of its body, all of one width. A rule fills that width."""
    cells = [*column.cells, *column.totals]
    size = max(map(len, cells))
    room = max([size, len(column.head) // 3, 1, *map(len, column.head.split())])
    head = [line for part in column.head.split("\n") for line in textwrap.wrap(part, room)]
    width, align = max([size, *map(len, head)]), str.ljust if column.left else str.rjust
    body = [align(cell, size).center(width) for cell in column.cells]
    body += [t * width if t in ("-", "=") else align(t, size).center(width) for t in column.totals]
    return [line.center(width) for line in head], body


def _panels(sizes: Sequence[int], keys: int, gap: int, width: int) -> list[list[int]]:
    start = sum(sizes[:keys]) + gap * (keys - 1)
    panels, used = [list(range(keys))], start
    for j in range(keys, len(sizes)):
        if used + gap + sizes[j] > width and len(panels[-1]) > keys:
            panels.append(list(range(keys)))
            used = start
        panels[-1].append(j)
        used += gap + sizes[j]
    return panels
