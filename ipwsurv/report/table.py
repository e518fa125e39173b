"""What a result prints: a titled table with its facts and notes, as text or HTML."""

import html
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.report import export
from ipwsurv.report.journal import check_digits, decimals
from ipwsurv.report.plain import plain_table


def number(value: float) -> str:
    """Four significant digits, without an exponent where that is readable."""
    if np.isnan(value):
        return "."
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        return f"{value:.4g}"
    magnitude = int(f"{value:.3e}".partition("e")[2])
    return f"{value:.{max(3 - magnitude, 0)}f}"


def probability(value: float) -> str:
    """A p-value."""
    return "." if np.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def percent(alpha: float) -> str:
    """`95%` for 0.05."""
    return f"{100 * (1 - alpha):.6g}%"


class Printable:
    """A result that shows a table, in a terminal and in a notebook."""

    def _display(self) -> "Table | Listing":
        raise NotImplementedError

    def _exported(self, digits: int | None = None) -> "Table":
        table = self._display()
        if not isinstance(table, Table):
            raise IpwsurvError(
                "A listing is fixed text. Export the fit itself, pass to_frame() to export_table, "
                "or write out its text."
            )
        return table if digits is None else table._with_digits(digits)

    def export(
        self, path: str | os.PathLike[str], *, title: str | None = None, digits: int | None = None
    ) -> None:
        """Write the result's table. Estimates and risks are laid out as journals print them.

        Args:
            path: A `.docx`, `.xlsx`, `.csv`, `.html` or `.tex` file. Excel and CSV files hold the
                numbers with every digit, and the others what is printed.
            title: In place of the table's own.
            digits: The number of decimals that are printed.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> fit = msm_cox("D1 ~ A + V", data=datasets.competing_events(n=200, seed=1))
            >>> fit.export("model.docx", title="Table 2")
        """
        export.export_table(self._exported(digits), path, title=title)

    def __repr__(self) -> str:
        return self._display().as_text()

    def _repr_html_(self) -> str:
        return self._display().as_html()


@dataclass(frozen=True, repr=False)
class Listing(Printable):
    """Text whose layout is fixed, like another program's output."""

    text: str

    def _display(self) -> "Listing":
        return self

    def as_text(self) -> str:
        """The listing."""
        return self.text

    def as_html(self) -> str:
        """The listing, escaped."""
        return f"<pre>{html.escape(self.text)}</pre>"


@dataclass(frozen=True, eq=False, repr=False)
class Table(Printable):
    """A result table. It prints rounded; `to_frame` and CSV or Excel files keep every digit.

    A file's labels are shown in place of the names of rows, except in `to_frame` and CSV files.
    """

    title: str
    _frame: pd.DataFrame
    facts: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    _formats: Mapping[str, Callable[[float], str]] = field(default_factory=dict)
    _labels: Mapping[object, str] = field(default_factory=dict)
    _cells: pd.DataFrame | None = None  # Text that is laid out otherwise than the numbers.

    def _display(self) -> "Table":
        return self

    def to_frame(self) -> pd.DataFrame:
        """The table as a DataFrame.

        Returns:
            A copy of the table's values, unrounded and without its title or notes.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> table = fit.summary()
            >>> table.to_frame().index.tolist()
            ['Intercept', 'A', 'month']
        """
        return self._frame.copy()

    def as_text(self) -> str:
        """The table for a terminal.

        Returns:
            Plain text with the title, the rounded numbers and the notes.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> table = fit.summary()
            >>> text = table.as_text()
        """
        return plain_table(self._rounded(), self.title, self.facts, self.notes)

    def as_html(self) -> str:
        """The table for a notebook or a web page.

        Returns:
            HTML with the title, the rounded numbers and the notes.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> table = fit.summary()
            >>> "<table" in table.as_html()
            True
        """
        return export.to_html(self._rounded(), title=self.title, notes=self._footer())

    def as_latex(self) -> str:
        """The table for a manuscript.

        Returns:
            LaTeX source with the title, the rounded numbers and the notes.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> table = fit.summary()
            >>> latex = table.as_latex()
        """
        return export.to_latex(self._rounded(), title=self.title, notes=self._footer())

    def _with_digits(self, digits: int) -> "Table":
        check_digits(digits)
        if self._cells is not None:
            raise IpwsurvError("This table is rounded already. Pass digits= where it was made.")
        fixed = partial(decimals, digits=digits)
        formats = {str(name): probability if name == "p" else fixed for name in self._frame.columns}
        return replace(self, _formats=formats)

    def _labelled(self) -> pd.DataFrame:
        return self._frame.rename(index=self._labels) if self._labels else self._frame

    def _footer(self) -> list[str]:
        return [*(f"{label}: {text}" for label, text in self.facts), *self.notes]

    def _rounded(self) -> pd.DataFrame:
        if self._cells is not None:
            return self._cells

        def cell(value: object, column: str) -> str:
            if isinstance(value, float | np.floating):
                return self._formats.get(column, number)(float(value))
            return f"{value:,}" if isinstance(value, int | np.integer) else str(value)

        cells = {name: [cell(v, str(name)) for v in column] for name, column in self._frame.items()}
        return pd.DataFrame(cells, index=self._labelled().index)
