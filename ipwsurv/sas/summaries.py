"""SAS's descriptive statistics of one variable, for all groups at once.

The formulas are those of "Keywords and Formulas" in the Base SAS Procedures Guide.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import check_choice
from ipwsurv.fitters.matrix import Array

USUAL_PERCENTILES = ("p1", "p5", "p10", "p25", "p50", "p75", "p90", "p95", "p99")
STATISTICS = (
    *("n", "missing", "sum", "mean", "sd", "variance", "min", "max", "skewness", "kurtosis"),
    *USUAL_PERCENTILES,
    *("se", "cv", "range", "iqr", "uss", "css", "mode", "t", "t_p", "sum_w"),
)


@dataclass(frozen=True)
class SummaryRules:
    """The options that change a statistic.

    Attributes:
        definition: PCTLDEF=, which weighted percentiles ignore.
        tail: The probability beyond each confidence limit.
        fuzz: Whether a sum that is only rounding error is 0, as in PROC UNIVARIATE.
    """

    vardef: str = "df"
    definition: int = 5
    tail: float = 0.025
    mu0: float = 0
    fuzz: bool = False

    def __post_init__(self) -> None:
        check_choice("vardef", self.vardef, ("df", "n", "wdf", "weight"))


class GroupSummaries:
    """Statistics by name, such as `"mean"` or `"p2.5"`, with a number for each of `size` groups.

    A row counts `counts` times. One whose group is -1 or whose weight is missing is left out, and a
    negative weight is 0. `rows` has the positions of the known values, which are `x`.
    """

    def __init__(
        self,
        values: Array,
        groups: Array,
        size: int,
        counts: Array,
        weights: Array | None,
        rules: SummaryRules,
    ) -> None:
        used = groups >= 0 if weights is None else (groups >= 0) & ~np.isnan(weights)
        absent, self.rows = used & np.isnan(values), np.flatnonzero(used & ~np.isnan(values))
        self.size, self.rules, self.weighted = size, rules, weights is not None
        self.x, self.groups, self.counts = values[self.rows], groups[self.rows], counts[self.rows]
        self.w = np.ones(len(self.x)) if weights is None else np.maximum(weights[self.rows], 0)
        self._found = {
            "n": self._total(1),
            "missing": np.bincount(groups[absent], counts[absent], size).astype(float),
            "sum_w": self._total(self.w),
        }
        self._found["nobs"] = np.bincount(groups + 1, counts, size + 1)[1:].astype(float)

    def __getitem__(self, statistic: str) -> Array:
        if statistic not in self._found:
            with np.errstate(all="ignore"):
                values = self._compute(statistic)
            self._found[statistic] = np.where(np.isfinite(values) & (self["n"] > 0), values, np.nan)
        return self._found[statistic]

    def members(self, group: int) -> Array:
        """The positions in `x` of a group's values, in increasing order."""
        return self._order[self._bounds[group] : self._bounds[group + 1]]

    def _compute(self, statistic: str) -> Array:
        if statistic.startswith("p"):
            share = float(statistic[1:]) / 100
            return self._weighted_quantile(share) if self.weighted else self._quantile(share)
        n, rules, weight = self["n"], self.rules, self["sum_w"]
        divisor = {"df": n - 1, "n": n, "wdf": weight - 1, "weight": weight}[rules.vardef]
        formulas = {
            "sum": self._sum,
            "mean": lambda: np.clip(self["sum"] / weight, self["min"], self["max"]),
            "min": lambda: self._extreme(np.fmin),
            "max": lambda: self._extreme(np.fmax),
            "uss": lambda: self._total(self.w * self.x**2),
            "css": lambda: self._total(self._deviations() ** 2),
            "variance": lambda: np.where(divisor * weight > 0, self["css"] / divisor, np.nan),
            "sd": lambda: np.sqrt(self["variance"]),
            "se": lambda: self["sd"] / np.sqrt(weight if rules.vardef == "df" else np.nan),
            "cv": lambda: 100 * self["sd"] / self["mean"],
            "range": lambda: self["max"] - self["min"],
            "iqr": lambda: self["p75"] - self["p25"],
            "skewness": lambda: self._shape(3),
            "kurtosis": lambda: self._shape(4),
            "mode": self._mode,
            "t": lambda: (self["mean"] - rules.mu0) / self["se"],
            "t_p": lambda: 2 * scipy.special.stdtr(n - 1, -np.abs(self["t"])),
            "lclm": lambda: self["mean"] + scipy.special.stdtrit(n - 1, rules.tail) * self["se"],
            "uclm": lambda: 2 * self["mean"] - self["lclm"],
        }
        return formulas[statistic]()

    def _total(self, terms: Array | float) -> Array:
        return np.bincount(self.groups, self.counts * terms, self.size).astype(float)

    def _sum(self) -> Array:
        total = self._total(self.w * self.x)
        if self.rules.fuzz:
            total[np.abs(total) < 1e-13 * self._total(np.abs(self.w * self.x))] = 0
        return total

    def _extreme(self, choose: np.ufunc) -> Array:
        found = np.full(self.size, np.nan)
        choose.at(found, self.groups, self.x)
        return found

    def _deviations(self) -> Array:
        return np.where(self.w > 0, np.sqrt(self.w) * (self.x - self["mean"][self.groups]), 0)

    def _shape(self, power: int) -> Array:
        n, total = self["n"], self._total((self._deviations() / self["sd"][self.groups]) ** power)
        if self.rules.vardef == "n":
            return total / n - (3 if power == 4 else 0)
        if self.rules.vardef != "df":
            return np.full(self.size, np.nan)
        if power == 3:
            return total * n / ((n - 1) * (n - 2))
        return (total * n * (n + 1) / (n - 1) - 3 * (n - 1) ** 2) / ((n - 2) * (n - 3))

    def _mode(self) -> Array:
        """The lowest of the most frequent values, if any is repeated or there is only one."""
        groups, values = self.groups[self._order], self.x[self._order]
        new = (np.diff(groups, prepend=-1) != 0) | (np.diff(values, prepend=np.nan) != 0)
        times = np.bincount(np.cumsum(new) - 1, self.counts[self._order])
        groups, values, order = groups[new], values[new], np.argsort(-times, kind="stable")
        best = order[np.unique(groups[order], return_index=True)[1]]
        best = best[(times[best] > 1) | (self["n"][groups[best]] == 1)]
        found = np.full(self.size, np.nan)
        found[groups[best]] = values[best]
        return found

    @cached_property
    def _order(self) -> Array:
        return np.lexsort((self.x, self.groups))

    @cached_property
    def _bounds(self) -> Array:
        return np.append(0, np.cumsum(np.bincount(self.groups, minlength=self.size)))

    def _quantile(self, share: float) -> Array:
        n, definition = self["n"], self.rules.definition
        place = np.round((n + 1 if definition == 4 else n) * share, 7)
        rank, part = np.floor(place), place % 1
        if definition == 2:
            part = np.round(place) - rank
        elif definition in (3, 5):
            part = np.where(part > 0, 1, 0.5 if definition == 5 else 0)
        reached = np.cumsum(self.counts[self._order])
        below, above = (
            self._ordered(np.searchsorted(reached, np.cumsum(n) - n + np.clip(at, 1, n)))
            for at in (rank, rank + 1)
        )
        return np.where(below == above, below, (1 - part) * below + part * above)

    @cached_property
    def _reached_weights(self) -> Array:
        weights = pd.Series((self.w * self.counts)[self._order])
        return weights.groupby(self.groups[self._order]).cumsum().to_numpy()

    def _weighted_quantile(self, share: float) -> Array:
        groups = self.groups[self._order]
        gap = self._reached_weights - share * self["sum_w"][groups]
        slack = 1e-12 * self["sum_w"][groups]
        starts, lasts = self._bounds[:-1], self._bounds[1:] - 1
        below, above = (
            self._ordered(
                np.minimum(starts + np.bincount(groups[short], minlength=self.size), lasts)
            )
            for short in (gap < -slack, gap <= slack)
        )
        return (below + above) / 2

    def _ordered(self, places: Array) -> Array:
        if not len(self.x):
            return np.full(self.size, np.nan)
        return self.x[self._order[np.clip(places, 0, len(self.x) - 1)]]


def rank_tests(summaries: GroupSummaries, group: int) -> dict[str, float]:
    """The sign test and Wilcoxon's signed rank test, which SAS does not give with weights."""
    members = summaries.members(group)
    x, counts = summaries.x[members] - summaries.rules.mu0, summaries.counts[members]
    x, counts = x[x != 0], counts[x != 0]
    names = ("sign", "sign_p", "signed_rank", "signed_rank_p")
    if summaries.weighted or not len(x):
        return dict.fromkeys(names, np.nan)
    positive, negative = counts[x > 0].sum(), counts[x < 0].sum()
    tail = scipy.stats.binom.cdf(min(positive, negative), positive + negative, 0.5)
    found = ((positive - negative) / 2, min(2 * tail, 1), *_signed_rank(x, counts))
    return dict(zip(names, found, strict=True))


def _signed_rank(x: Array, counts: Array) -> tuple[float, float]:
    """Wilcoxon's statistic; its p-value is exact up to 20 values, and from Student's t beyond."""
    sizes = np.unique(np.abs(x), return_inverse=True)[1]
    n, ties = counts.sum(), np.bincount(sizes, counts)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[sizes]
    statistic = (ranks * counts)[x > 0].sum() - n * (n + 1) / 4
    if n > 20:
        spread = n * (counts * ranks**2).sum() / 4 - statistic**2
        t = statistic * np.sqrt((n - 1) / spread) if spread > 0 else np.inf
        return statistic, 2 * scipy.special.stdtr(n - 1, -abs(t))
    probabilities = np.ones(1)
    for doubled in np.repeat(np.rint(2 * ranks).astype(int), counts.astype(int)):
        probabilities = (
            np.pad(probabilities, (0, doubled)) + np.pad(probabilities, (doubled, 0))
        ) / 2
    possible = np.arange(len(probabilities)) / 2 - n * (n + 1) / 4
    return statistic, probabilities[np.abs(possible) >= abs(statistic)].sum()
