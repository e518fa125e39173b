"""PROC FREQ's tests and measures of association, by name.

An estimate's confidence limits have its name with `_lower` and `_upper`, and a statistic's p-value
has its name with `_p`.
"""

import numpy as np
import scipy

from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import critical_value
from ipwsurv.statements.contingency import fisher_test, pearson_test


def equal_proportions(counts: Array) -> dict[str, float]:
    """The chi-square test of a one-way table."""
    statistic = ((counts - counts.mean()) ** 2).sum() / counts.mean()
    return _test("chi2", statistic, len(counts) - 1) | {"df": len(counts) - 1}


def chi_squares(counts: Array, down: Array, across: Array) -> dict[str, float]:
    """The tests and measures of CHISQ. `down` and `across` score the rows and the columns."""
    n, df = counts.sum(), (counts.shape[0] - 1) * (counts.shape[1] - 1)
    expected = scipy.stats.contingency.expected_freq(counts)
    chi2, p = pearson_test(counts)
    found = {"df": df, "chi2": chi2, "chi2_p": p}
    found |= _test("lr", 2 * scipy.special.xlogy(counts, counts / expected).sum(), df)
    phi = np.sqrt(chi2 / n)
    if df == 1:
        gaps = np.maximum(np.abs(counts - expected) - 0.5, 0)
        found |= _test("continuity", (gaps**2 / expected).sum(), 1)
        phi = -phi if counts[0, 0] < expected[0, 0] else phi
    (u, rows), (v, columns) = _centred(down, counts.sum(1)), _centred(across, counts.sum(0))
    found |= _test("mh", (n - 1) * (u @ counts @ v) ** 2 / (rows * columns), 1)
    return found | {
        "phi": phi,
        "contingency": np.sqrt(chi2 / (chi2 + n)),
        "cramers_v": phi / np.sqrt(min(counts.shape) - 1),
    }


def fisher(counts: Array) -> dict[str, float]:
    """Fisher's exact test of a 2 by 2 table."""
    both, left, right = fisher_test(counts)
    table = scipy.stats.hypergeom.pmf(
        counts[0, 0], counts.sum(), counts[0].sum(), counts[:, 0].sum()
    )
    found = {"fisher_cell": counts[0, 0], "fisher_left": left, "fisher_right": right}
    return found | {"fisher_table": table, "fisher_p": both}


def relative_risks(counts: Array, alpha: float) -> dict[str, float]:
    """The odds ratio, and the ratio of the first row's risk to the second's for each column.

    One that has an empty cell is left out.
    """
    found, totals = dict[str, float](), counts.sum(1)
    if counts.all():
        ratio = counts[0, 0] * counts[1, 1] / (counts[0, 1] * counts[1, 0])
        found |= _ratio("odds_ratio", ratio, (1 / counts).sum(), alpha)
    for j, events in enumerate(counts.T, 1):
        if events.all():
            risks = events / totals
            found |= _ratio(f"rr{j}", risks[0] / risks[1], ((1 - risks) / events).sum(), alpha)
    return found


def exact_odds_ratio(counts: Array, alpha: float) -> dict[str, float]:
    """The odds ratio's exact conditional limits. An empty cell puts all of alpha on one side."""
    level = 1 - alpha if counts.all() else max(1 - 2 * alpha, 0)
    limits = scipy.stats.contingency.odds_ratio(counts.astype(np.int64)).confidence_interval(level)
    return {"exact_or_lower": limits.low, "exact_or_upper": limits.high}


def risk_differences(counts: Array, alpha: float) -> dict[str, float]:
    """For each column, its risk in each row and in both, and the difference between the rows."""
    found, totals = dict[str, float](), np.append(counts.sum(1), counts.sum())
    for j, column in enumerate(counts.T, 1):
        events = np.append(column, column.sum())
        risks = events / totals
        variances = risks * (1 - risks) / totals
        for i, row in enumerate(("row1", "row2", "total")):
            found |= _wald(name := f"risk{j}_{row}", risks[i], variances[i], alpha, 0)
            if not (counts % 1).any():
                test = scipy.stats.binomtest(int(events[i]), int(totals[i]))
                exact = test.proportion_ci(1 - alpha)
                found |= {f"{name}_exact_lower": exact.low, f"{name}_exact_upper": exact.high}
        found |= _wald(f"rd{j}", risks[0] - risks[1], variances[:2].sum(), alpha, -1)
    return found


def mantel_haenszel(strata: Array, alpha: float) -> dict[str, float]:
    """The Cochran-Mantel-Haenszel test, the common ratios, and Breslow and Day's test.

    `strata` is a stack of 2 by 2 tables. The variances are those of Robins, Breslow and Greenland.
    """
    from statsmodels.stats.contingency_tables import StratifiedTable

    strata = strata[strata.sum(2).all(1)]
    informative = strata[strata.sum(1).all(1)]
    if not len(informative):
        return {}
    table = StratifiedTable(informative.transpose(1, 2, 0))
    found = _test("cmh", table.test_null_odds().statistic, 1)
    found |= _ratio("common_or", table.oddsratio_pooled, table.logodds_pooled_se**2, alpha)
    (first, second), n = strata.sum(2).T, strata.sum((1, 2))
    for j in (1, 2):
        a, c = strata[:, :, j - 1].T
        above, below = (a * second / n).sum(), (c * first / n).sum()
        variance = ((first * second * (a + c) - a * c * n) / n**2).sum() / (above * below)
        found |= _ratio(f"common_rr{j}", above / below, variance, alpha)
    if len(informative) > 1 and "common_or" in found:
        df = len(informative) - 1
        found |= _test("breslow_day", _breslow_day(informative, found["common_or"]), df)
        found["breslow_day_df"] = df
    return found


def _breslow_day(strata: Array, ratio: float) -> float:
    """Breslow and Day's statistic. Unlike statsmodels' form, this holds at a ratio of 1 too."""
    row, column, n = strata[:, 0].sum(1), strata[:, :, 0].sum(1), strata.sum((1, 2))
    b, c = n + (ratio - 1) * (row + column), ratio * row * column
    fitted = 2 * c / (b + np.sqrt(b**2 - 4 * (ratio - 1) * c))
    cells = np.array([fitted, row - fitted, column - fitted, n - row - column + fitted])
    return float(((strata[:, 0, 0] - fitted) ** 2 * (1 / cells).sum(0)).sum())


def _centred(scores: Array, totals: Array) -> tuple[Array, float]:
    """Scores less their mean, and their sum of squares. Any two scores give the same test."""
    scores = np.arange(2.0) if len(scores) == 2 else scores
    scores = scores - np.average(scores, weights=totals)
    return scores, totals @ scores**2


def _test(name: str, statistic: float, df: int) -> dict[str, float]:
    statistic = np.maximum(statistic, 0)
    return {name: statistic, f"{name}_p": scipy.special.chdtrc(df, statistic) if df else np.nan}


def _ratio(name: str, ratio: float, log_variance: float, alpha: float) -> dict[str, float]:
    if not 0 < ratio < np.inf:
        return {}
    factor = np.exp(critical_value(alpha) * np.sqrt(log_variance))
    return {name: ratio, f"{name}_lower": ratio / factor, f"{name}_upper": ratio * factor}


def _wald(name: str, value: float, variance: float, alpha: float, least: int) -> dict[str, float]:
    margin = critical_value(alpha) * np.sqrt(variance)
    limits = {f"{name}_lower": max(value - margin, least), f"{name}_upper": min(value + margin, 1)}
    return {name: value, f"{name}_se": np.sqrt(variance)} | limits
