"""PROC FREQ."""

from dataclasses import dataclass
from typing import TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.errors import check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import check_alpha
from ipwsurv.report.listings.text import centred, page
from ipwsurv.report.table import Listing, Printable
from ipwsurv.sas.by_groups import ByGroups, each_group
from ipwsurv.sas.crosstabs import FreqMargin, FreqTable
from ipwsurv.sas.freq_report import FreqReport
from ipwsurv.sas.language import SAS
from ipwsurv.statements.description import check_statistic, finite_columns, level_text
from ipwsurv.statements.sample import EstimationSample, Names

_OPTIONS = (
    *("chisq", "fisher", "relrisk", "riskdiff", "cmh", "expected", "list", "sparse", "missprint"),
    *("nofreq", "nopercent", "norow", "nocol", "nocum"),
)
_ONE_WAY = {"PERCENT": "percent", "CUM_FREQ": "cum_freq", "CUM_PCT": "cum_pct"}
_CROSSED = {"PERCENT": "percent", "PCT_ROW": "pct_row", "PCT_COL": "pct_col"}


@dataclass(frozen=True, eq=False, repr=False)
class FreqResult(Printable):
    """Frequencies that print as SAS's listing.

    `result["chi2"]` is a number, or a Series if the statistic is one of each stratum.
    """

    _frame: pd.DataFrame
    _overall: dict[str, float]
    _strata: pd.DataFrame
    _listing: Listing

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell, as in the data set of OUT=.

        Returns:
            The columns `count` and `percent`; with `cum_freq` and `cum_pct` for one variable, and
            `pct_row`, `pct_col` and `expected` for more.

        Examples:
            >>> import pandas as pd
            >>> from ipwsurv import sas
            >>> sas.freq("a", pd.DataFrame({"a": [0, 1, 1, 1]})).to_frame()["percent"].tolist()
            [25.0, 75.0]
        """
        return self._frame.copy()

    def __getitem__(self, statistic: str) -> float | pd.Series:
        if statistic in self._overall:
            return float(self._overall[statistic])
        check_statistic(statistic, dict.fromkeys([*self._overall, *self._strata]), 90)
        return self._strata[statistic].copy()

    def _display(self) -> Listing:
        return self._listing


class FreqOptions(TypedDict, total=False):
    """The keywords of `freq` but `by`."""

    options: str
    weight: Column | None
    missing: bool
    order: str
    alpha: float
    where: Column | None


@overload
def freq(
    tables: Names, data: Frame, *, by: None = None, **options: Unpack[FreqOptions]
) -> FreqResult: ...
@overload
def freq(
    tables: Names, data: Frame, *, by: Names, **options: Unpack[FreqOptions]
) -> ByGroups[FreqResult]: ...
def freq(
    tables: Names,
    data: Frame,
    *,
    options: str = "",
    weight: Column | None = None,
    missing: bool = False,
    order: str = "internal",
    alpha: float = 0.05,
    where: Column | None = None,
    by: Names | None = None,
) -> FreqResult | ByGroups[FreqResult]:
    """PROC FREQ: a one-way, two-way or stratified table, with tests and measures of association.

    Args:
        tables: One request, such as `"sex*qsmk*death"`, or a list of its columns. The last two are
            the rows and the columns, and any others are strata.
        data: The data set.
        options: Those after the slash of TABLES. `chisq` gives `"chi2"`, `"lr"`, `"continuity"`
            and `"mh"`. For 2 by 2 tables, `fisher` gives `"fisher_p"`; `relrisk` gives
            `"odds_ratio"`, and `"rr1"` and `"rr2"` for the first row's risk of each column over
            the second's; `riskdiff` gives `"rd1"` and `"rd2"`; and `cmh` gives `"cmh"`,
            `"common_or"`, `"common_rr1"`, `"common_rr2"` and `"breslow_day"`. Add `_p` for a
            p-value, and `_lower` or `_upper` for a limit. `expected`, `list`, `sparse`,
            `missprint`, `nofreq`, `nopercent`, `norow`, `nocol` and `nocum` shape the table.
        weight: How many observations each row stands for. The tests take the sums as counts, so
            they are not valid for inverse probability weights.
        missing: Count missing values as a level.
        order: Of the levels: `"internal"`, `"data"` or `"freq"`.
        alpha: One minus the level of the confidence limits.
        where: The WHERE statement, or a Series of True and False.
        by: The BY variables. The data need not be sorted.

    Returns:
        The cells, and `"n"` and the statistics by name. With `by`, those of each group.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import sas
        >>> d = pd.DataFrame({"a": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [30, 10, 20, 20]})
        >>> sas.freq("a*y", d, weight="n", options="chisq relrisk")["odds_ratio"]
        3.0
    """
    check_alpha(alpha)
    check_choice("order", order, ("internal", "data", "freq"))
    flags = str(options).lower().split()
    for flag in flags:
        check_choice("options", flag, _OPTIONS)

    def analyse(rows: Column | None) -> FreqResult:
        sample = EstimationSample(SAS, data, rows)
        if by is not None:
            sample.notes.clear()  # The other groups are not left out.
        names, weights = _names(sample, tables), np.ones(sample.panel.length)
        if weight is not None:
            name = sample.column(weight, "weight")
            weights = finite_columns(sample, [name])[name]
            sample.leave_out(~(np.abs(weights) > 0), f"whose weight {name} is missing or 0")
        weights = weights[sample.positions]
        margins = [_margin(sample, name).in_order(order, weights) for name in names]
        report = FreqReport(FreqTable(margins, weights, missing=missing), flags, alpha)
        return _result(report, sample.notes)

    return each_group(analyse, data, where, by)


def _names(sample: EstimationSample, tables: Names) -> list[str]:
    if not isinstance(tables, str) or tables in sample.columns:
        return sample.names(tables, "tables")
    return [sample.column(part.strip(), "tables") for part in tables.split("*")]


def _margin(sample: EstimationSample, name: str) -> FreqMargin:
    rows = sample.positions
    series = pd.Series(sample.panel.series(name)).iloc[rows].mask(sample.lacks(name)[rows])
    codes, levels = pd.factorize(series, sort=True, use_na_sentinel=False)
    texts = np.array([level_text(level) for level in levels], dtype=object)
    values = np.asarray(levels)
    if pd.api.types.is_numeric_dtype(levels) and values.dtype == object:
        values = levels.to_numpy(float, na_value=np.nan)
    return FreqMargin(name, "", codes, texts, values, np.asarray(pd.isna(levels)))


def _result(report: FreqReport, notes: list[str]) -> FreqResult:
    margins = report.table.margins

    def index(levels: list[Array]) -> pd.Index:
        arrays = [
            pd.Index(m.values[at], name=m.name) for m, at in zip(margins, levels, strict=False)
        ]
        return arrays[0] if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)

    levels, numbers = report.table.cells(sparse="sparse" in report.options)
    names = {"COUNT": "count"} | (_CROSSED | {"EXPECTED": "expected"} if margins[1:] else _ONE_WAY)
    frame = pd.DataFrame({new: numbers[old] for old, new in names.items()}, index(levels))
    by_stratum = {stratum: found for stratum, found in report.statistics.items() if stratum}
    strata = pd.DataFrame(list(by_stratum.values()))
    if by_stratum:
        strata.index = index(list(np.array(list(by_stratum)).T))
    remarks = "\n".join(f"- {note}" for note in [*notes, *report.notes])
    listing = page(centred("The FREQ Procedure"), *report.sections, remarks)
    return FreqResult(frame, report.statistics[()], strata, listing)
