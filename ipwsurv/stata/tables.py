"""tabulate."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import level_name
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.report.listings.text import page
from ipwsurv.report.table import Listing, Printable
from ipwsurv.stata.frequencies import Frequencies, TableMargin
from ipwsurv.stata.language import STATA
from ipwsurv.stata.options import one_weight
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.statements.description import (
    Variables,
    check_statistic,
    described_sample,
    level_text,
    row_weights_of,
)
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.sample import EstimationSample


@dataclass(frozen=True, eq=False, repr=False)
class Tabulation(Printable):
    """Frequencies that print as Stata's table. `result["chi2"]` is Stata's `r(chi2)`."""

    _frame: pd.DataFrame
    _statistics: dict[str, float]
    _listing: Listing

    def to_frame(self) -> pd.DataFrame:
        """The frequencies by value, without totals.

        Returns:
            For one variable, the columns `frequency`, `percent` and `cumulative`. For two, a column
            for each value of the second.

        Examples:
            >>> import pandas as pd
            >>> from ipwsurv import stata
            >>> stata.tabulate(pd.Series([0, 1, 1, 1])).to_frame()["percent"].tolist()
            [25.0, 75.0]
        """
        return self._frame.copy()

    def __getitem__(self, statistic: str) -> float:
        check_statistic(statistic, self._statistics)
        return self._statistics[statistic]

    def _display(self) -> Listing:
        return self._listing


def tabulate(
    variables: Variables,
    data: Frame | None = None,
    *,
    if_: Column | None = None,
    missing: bool = False,
    nolabel: bool = False,
    sort: bool = False,
    row: bool = False,
    column: bool = False,
    cell: bool = False,
    chi2: bool = False,
    exact: bool = False,
    aw: Column | None = None,
    fw: Column | None = None,
    iw: Column | None = None,
) -> Tabulation:
    """A table of the frequencies of one variable, or of two against each other.

    Args:
        variables: One or two names, such as `"sex qsmk"`; or, without `data`, the columns.
        data: The data set.
        if_: The `if` qualifier, or a Series of True and False.
        missing: Count missing values as values. Otherwise their rows are left out.
        nolabel: Show the codes, and not their labels.
        sort: In a one-way table, put the most frequent value first.
        row: In a two-way table, show percentages of each row.
        column: Show percentages of each column.
        cell: Show percentages of the whole table.
        chi2: Pearson's test without a correction for continuity, as `"chi2"` and `"p"`.
        exact: Fisher's test of a 2 by 2 table, as `"p_exact"` and the one-sided `"p1_exact"`.
        aw: Analytic weights, which are scaled to sum to the number of rows.
        fw: Frequency weights: how many observations each row stands for.
        iw: Importance weights, which are summed as they are.

    Returns:
        The frequencies, and `"N"` and the tests by name. They print as the listing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> d = pd.DataFrame({"a": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [30, 10, 20, 20]})
        >>> round(stata.tabulate("a y", d, fw="n", row=True, chi2=True)["chi2"], 3)
        5.333
    """
    sample, names = described_sample(STATA, variables, data, if_)
    weight = one_weight(aw=aw, fw=fw, iw=iw)
    kind, weights = weight[0] if weight else None, row_weights_of(sample, weight)
    if len(names) > 2:
        raise IpwsurvError(f"tabulate takes one variable or two, not {len(names)}.")
    if (len(names) == 2 and sort) or (len(names) == 1 and any((row, column, cell, chi2, exact))):
        raise IpwsurvError("sort= is for one variable; percentages and tests are for two.")
    if (chi2 or exact) and kind in ("aw", "iw"):
        raise IpwsurvError(f"The tests need counts, so they are not allowed with {kind}=.")
    stored = _as_stored(sample, names)
    for name in [] if missing else names:
        sample.leave_out(is_absent(stored[name]), f"with a missing value of {name}")
    rows = sample.positions
    margins = [_margin(sample, stored, name, nolabel) for name in names]
    table = Frequencies.of(margins, None if weights is None else weights[rows], kind)
    table = table.most_frequent_first() if sort else table
    statistics = table.statistics(chi2=chi2, exact=exact)
    wanted = {"frequency": True, "row": row, "column": column, "cell": cell}
    contents = [content for content, shown in wanted.items() if shown]
    text = table.one_way() if len(names) == 1 else table.two_way(contents, statistics)
    if (chi2 or exact) and min(table.counts.shape) < 2:
        sample.notes.append(f"There is no test of {count(table.counts.size, 'cell')} in a line.")
    notes = "\n".join(f"- {note}" for note in sample.notes)
    return Tabulation(_as_frame(sample, names, table), statistics, page(text, notes))


def _as_stored(sample: EstimationSample, names: list[str]) -> Dataset:
    """The columns as Stata would hold them. A categorical becomes codes, to keep its order."""
    columns = {}
    for name in names:
        series = pd.Series(sample.panel.series(name)).reset_index(drop=True)
        if isinstance(series.dtype, pd.CategoricalDtype):
            series = series.cat.codes.where(series.notna())
        elif series.dtype.kind == "f":
            sample.check_finite(name, sample.panel.numbers(name))
        columns[name] = series
    return Dataset.of(pd.DataFrame(columns))


def _margin(sample: EstimationSample, stored: Dataset, name: str, nolabel: bool) -> TableMargin:
    margin = TableMargin.of(stored, name, sample.positions)
    levels, labels = _levels(sample, name, margin), sample.codebook.values.get(name, {})
    texts = margin.texts
    if isinstance(levels, pd.CategoricalIndex):
        texts = [level_text(level) for level in levels]
    if not nolabel:
        texts = [labels.get(level_name(v), text) for v, text in zip(levels, texts, strict=True)]
    return replace(margin, title=sample.codebook.variable(name), texts=texts)


def _levels(sample: EstimationSample, name: str, margin: TableMargin) -> pd.Index:
    """The margin's values as the caller holds them."""
    firsts = sample.positions[np.unique(margin.codes, return_index=True)[1]]
    return pd.Index(pd.Series(sample.panel.series(name)).iloc[firsts], name=name)


def _as_frame(sample: EstimationSample, names: list[str], table: Frequencies) -> pd.DataFrame:
    indexes = [_levels(sample, *pair) for pair in zip(names, table.margins, strict=True)]
    if len(names) == 2:
        return pd.DataFrame(table.counts, *indexes)
    counts = table.counts[:, 0]
    percent = 100 * counts / counts.sum()
    columns = {"frequency": counts, "percent": percent, "cumulative": percent.cumsum()}
    return pd.DataFrame(columns, indexes[0])
