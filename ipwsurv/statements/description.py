"""Descriptive statistics: the variables and groups that a statement describes, and its result."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from ipwsurv.data.frames import (
    AnySeries,
    Frame,
    as_pandas,
    has_index,
    is_frame,
    is_series,
    without_index,
)
from ipwsurv.data.panel import Column
from ipwsurv.data.percentiles import percentiles, weighted_percentiles
from ipwsurv.data.values import as_numbers, level_name
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.report.listings.described import Described
from ipwsurv.report.listings.text import page
from ipwsurv.report.table import Listing, Printable
from ipwsurv.statements.sample import EstimationSample, Language, Names

Variables: TypeAlias = Names | AnySeries | Frame
"""Names of columns, or the columns themselves."""


@dataclass(frozen=True, eq=False, repr=False)
class Description(Printable):
    """Statistics that print as their program's listing.

    `result["mean"]` is a number for one variable, and a Series for several or for groups.
    """

    _frame: pd.DataFrame
    _listing: Listing

    def to_frame(self) -> pd.DataFrame:
        """A row for each variable (and group), and a column for each statistic.

        Returns:
            A new frame with all the statistics, printed or not.

        Examples:
            >>> import pandas as pd
            >>> from ipwsurv import stata
            >>> stata.summarize(pd.Series([1, 2, 6], name="x")).to_frame()[["n", "mean"]]
                      n  mean
            variable
            x         3   3.0
        """
        return self._frame.copy()

    def __getitem__(self, statistic: str) -> float | pd.Series:
        check_statistic(statistic, self._frame.columns)
        column = self._frame[statistic].copy()
        return column.iloc[0].item() if len(column) == 1 and column.index.nlevels == 1 else column

    def _display(self) -> Listing:
        return self._listing


def check_statistic(statistic: str, known: Collection[str], shown: int = 40) -> None:
    """Raise unless a result has this statistic, naming the first `shown` that it has."""
    if statistic not in known:
        raise IpwsurvError(
            f"There is no statistic {statistic!r}. Choose one of {first_few(known, shown)}."
        )


def describe(
    language: Language,
    variables: Variables,
    data: Frame | None,
    condition: Column | None,
    by: Names | None,
    statistics: Callable[..., dict[str, float]],
    layout: Callable[[Sequence[Described]], str],
    weight: tuple[str, Column] | None = None,
) -> Description:
    """Apply `statistics` to each variable's sorted values in each group, and list them.

    With a `weight`, which is its keyword and its column, `statistics` gets their weights too.
    """
    sample, names = described_sample(language, variables, data, condition)
    weights = row_weights_of(sample, weight)
    keys = [] if by is None else sample.names(by, "by")
    columns = finite_columns(sample, names)
    sections, table = [], {}
    for levels, rows in group_rows(sample, keys):
        group = []
        for name, values in columns.items():
            known = rows[~np.isnan(values[rows])]
            order = known[np.argsort(values[known], kind="stable")]
            given = [values[order]] if weights is None else [values[order], weights[order]]
            with np.errstate(all="ignore"):
                numbers = {"n": len(order), "missing": len(rows) - len(order)} | statistics(*given)
            table[(*levels, name)] = numbers
            group.append(Described(name, numbers, values[order]))
        sections += [group_heading(keys, levels), layout(group)]
    return description_of(table, keys, sections, sample.notes)


def description_of(
    table: Mapping[tuple[object, ...], Mapping[str, float]],
    keys: Sequence[str],
    sections: Sequence[str],
    notes: Sequence[str],
) -> Description:
    """`table` has the statistics by the levels of `keys` and then the variable's name."""
    index = pd.Index([row if keys else row[0] for row in table])
    frame = pd.DataFrame(list(table.values()), index).rename_axis([*keys, "variable"])
    missing = frame["missing"].groupby(level=-1, sort=False).sum()
    notes = [*notes, *(f"Missing values of {v} left out: {n:,}." for v, n in missing.items() if n)]
    return Description(frame, page(*sections, "\n".join(f"- {note}" for note in notes)))


def finite_columns(sample: EstimationSample, names: Sequence[str]) -> dict[str, Array]:
    """These columns as numbers, none of which is infinite on a row in use."""
    columns = {name: as_numbers(sample.panel.column(name), name).astype(float) for name in names}
    for name, values in columns.items():
        sample.check_finite(name, values)
    return columns


def level_text(level: object) -> str:
    """A group's value, or a dot if it is missing."""
    return "." if pd.isna(level) else level_name(level)


def group_heading(keys: Sequence[str], levels: Sequence[object]) -> str:
    """The lines above a group's statistics, if there are groups."""
    pairs = (f"{key} = {level_text(level)}" for key, level in zip(keys, levels, strict=True))
    return f"{'-' * 78}\n-> {', '.join(pairs)}" if keys else ""


def described_sample(
    language: Language, variables: Variables, data: Frame | None, condition: Column | None
) -> tuple[EstimationSample, list[str]]:
    """The rows to describe, and the names of the variables."""
    if is_series(variables) or is_frame(variables):
        if data is not None:
            raise IpwsurvError("Pass names with the data, or a Series or DataFrame by itself.")
        given = as_pandas(variables)
        frame = (given.to_frame(given.name or "x") if given.ndim == 1 else given).rename(
            columns=str
        )
        data = frame if has_index(variables) else without_index(frame)
        variables = list(frame.columns)
    sample = EstimationSample(language, data, condition)
    return sample, sample.names(cast(Names, variables), "variables")


def row_weights_of(sample: EstimationSample, weight: tuple[str, Column] | None) -> Array | None:
    """Each row's weight. The sample loses the rows on which it is 0 or missing."""
    if weight is None:
        return None
    keyword, name = weight[0], sample.column(weight[1], weight[0])
    weights = sample.panel.numbers(name).astype(float)
    if found := sample.panel.found(sample.used & (np.isinf(weights) | (weights < 0))):
        raise IpwsurvError(f"The weight {name} is negative or infinite on {found}. Correct it.")
    fractional = sample.used & (weights > np.floor(weights))
    if keyword == "fw" and (found := sample.panel.found(fractional)):
        raise IpwsurvError(f"fw= counts rows, but {name} is not whole on {found}. Use aw=.")
    sample.leave_out(~(weights > 0), f"whose weight {name} is missing or 0")
    return weights


def moments(x: Array, weights: Array | None = None, n: float | None = None) -> dict[str, float]:
    """The sum, mean, range and variance (over n - 1), and the plain skewness and kurtosis.

    `n` is the number of observations that the values stand for: by default, one each.
    """
    n = len(x) if n is None else n
    if not len(x):
        x, weights = np.full(1, np.nan), None
    low, high = x.min(), x.max()
    mean = np.average(x, weights=weights) if low < high else low
    deviations = x - mean
    squares = deviations**2
    m2, m3, m4 = (np.average(squares * by, weights=weights) for by in (1, deviations, squares))
    variance = m2 * n / (n - 1) if n > 1 else np.nan
    return {
        "sum": x.sum() if weights is None else (x * weights).sum(),
        "mean": mean,
        "sd": np.sqrt(variance),
        "variance": variance,
        "min": low,
        "max": high,
        "skewness": m3 / m2**1.5,
        "kurtosis": m4 / m2**2,
    }


def percentiles_of(x: Array, weights: Array | None, levels: Sequence[float]) -> Array:
    """Percentiles by the rule that SAS and `summarize` share."""
    if weights is None:
        return percentiles(Parts([x]), levels)
    return weighted_percentiles(x, weights, np.round(levels, 9).tolist())


def usual_percentiles(x: Array, weights: Array | None = None) -> dict[str, float]:
    """`p1` to `p99`."""
    levels = (1, 5, 10, 25, 50, 75, 90, 95, 99)
    return {f"p{p}": v for p, v in zip(levels, percentiles_of(x, weights, levels), strict=True)}


def group_rows(sample: EstimationSample, keys: list[str]) -> list[tuple[tuple[object, ...], Array]]:
    """The rows of each group. A missing value is a group too, as under BY in both programs."""
    rows = sample.positions
    if not keys:
        return [((), rows)]
    coded = [
        pd.factorize(
            pd.Series(sample.panel.series(key)).iloc[rows], sort=True, use_na_sentinel=False
        )
        for key in keys
    ]
    cells, cell = np.unique(np.array([codes for codes, _ in coded]), axis=1, return_inverse=True)
    members = pd.Series(rows).groupby(cell.ravel()).indices
    return [
        (
            tuple(levels[code] for (_, levels), code in zip(coded, codes, strict=True)),
            rows[members[j]],
        )
        for j, codes in enumerate(cells.T)
    ]
