"""A file's rows as named columns of cells."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError, count, first_few, warn
from ipwsurv.files.margins import filled_cells, find_end, find_header
from ipwsurv.files.missing import MISSING_NUMBER

ROW_NAME = "row_name"


@dataclass(frozen=True)
class CellRows:
    """Cells as a file holds them, with each row's line number. A sheet has no `sep`."""

    cells: list[list]
    lines: list[int]
    sep: str | None
    quoted_row_numbers: bool = False


@dataclass(frozen=True)
class CellTable:
    """Named columns of cells, with each row's line number."""

    columns: dict[str, np.ndarray]
    lines: list[int]
    sep: str | None
    title: str

    def place(self, row: int) -> str:
        """`line 12` of a text file, or `row 12` of a sheet."""
        return f"{'line' if self.sep else 'row'} {self.lines[row]}"


def find_table(rows: CellRows, header: int | None) -> CellTable:
    """The columns under the header, which is on line `header` or is searched for."""
    kept = [i for i, row in enumerate(rows.cells) if any(str(cell).strip() for cell in row)]
    cells, lines = [rows.cells[i] for i in kept], [rows.lines[i] for i in kept]
    if not cells:
        raise IpwsurvError("The file is empty" + (f" from header={header} on." if header else "."))
    if header is not None and header not in lines:
        raise IpwsurvError(f"header={header} is an empty line. Give the line that holds the names.")
    top = find_header(cells, lines) if header is None else lines.index(header)
    title = "\n".join(" ".join(filled_cells(row)) for row in cells[:top])
    names = [" ".join(str(cell).split()) for cell in cells[top]]
    end = find_end(cells, lines, top)
    body, lines = cells[top + 1 : end], lines[top + 1 : end]
    if _lacks_first_name(names, body):
        if not rows.quoted_row_numbers:
            warn(
                "The header has one name fewer than the rows have fields. The first field was "
                "taken as a row name, as R writes it. If another name is missing, add it.",
                "file-layout",
            )
        names = ["", *names]
    return CellTable(_columns(names, _rectangle(names, body, lines), lines), lines, rows.sep, title)


def _lacks_first_name(names: list[str], body: list[list]) -> bool:
    """R's write.table gives no field at all to the name of its row names."""
    return (
        len(names) > 1
        and all(names)
        and all(len(row) == len(names) + 1 for row in body)
        and any(row[-1].strip() for row in body)
        and len({row[0] for row in body}) == len(body)
    )


def _rectangle(names: list[str], body: list[list], lines: list[int]) -> np.ndarray:
    width = len(names)
    named = max(i for i, name in enumerate(names) if name) + 1
    # A blank extra field is harmless at the end of every line; on one line it may be a shift.
    usual = Counter(map(len, body)).most_common(1)[0][0] if body else width
    grid = np.full((len(body), width), "", dtype=object)
    for i, row in enumerate(body):
        if len(row) != width and (
            len(row) < named or len(row) > max(usual, width) or filled_cells(row[width:])
        ):
            raise IpwsurvError(
                f"Line {lines[i]} has {count(len(row), 'field')}, but the header has {width}, so "
                "its values may be in the wrong columns. Mend the line (a value that holds the "
                "separator needs quotes), or pass sep= or header= if they were misjudged."
            )
        grid[i, : len(row)] = row[:width]
    return grid


def _columns(names: list[str], grid: np.ndarray, lines: list[int]) -> dict[str, np.ndarray]:
    if repeated := [name for name, times in Counter(names).items() if name and times > 1]:
        raise IpwsurvError(
            f"More than one column is named {first_few(repeated)}. Rename them in the file, or "
            "pass header= if the names are on another line."
        )
    columns: dict[str, np.ndarray] = {}
    for position, (name, cells) in enumerate(zip(names, grid.T, strict=True), start=1):
        if not name:
            values = [str(cell).strip() for cell in cells]
            if all(not value or MISSING_NUMBER.fullmatch(value) for value in values):
                continue
            if not columns and any(
                values == [*map(str, range(first, first + len(lines)))] for first in (0, 1)
            ):
                continue
            row_names = not columns and len(set(values)) == len(values)
            name = ROW_NAME if row_names else f"column_{position}"
            while name in names or name in columns:
                name += "_"
            if not row_names:
                warn(
                    f"Column {position} has values but no name, and is called {name}.",
                    "file-layout",
                )
        columns[name] = cells
    return columns
