"""Sums over those at risk, and the curves, rank tests and residuals of SAS and Stata."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.spans import Spans
from ipwsurv.models.inference import critical_value

MAX_GROUPS = 800
"""Groups whose curves are compared."""


@dataclass(frozen=True)
class TimesAtRisk:
    """Records (start, stop], with whether each ends in a failure."""

    start: Array
    stop: Array
    failed: Array
    weight: Array

    def take(self, rows: Array) -> "TimesAtRisk":
        """Some of the records."""
        return TimesAtRisk(self.start[rows], self.stop[rows], self.failed[rows], self.weight[rows])

    def at_risk(self, times: Array, values: Array | float = 1.0) -> Array:
        """The weighted sum of `values` over the records at risk at each of the sorted `times`."""
        return self.spans(times).at_times(self.weight * values)

    def spans(self, times: Array) -> Spans:
        """Each record's run of the sorted `times`, for sums in which nothing is subtracted."""
        enter, leave = (np.searchsorted(times, ends, "right") for ends in (self.start, self.stop))
        return Spans.between(enter, leave, len(times))

    def failing(self, times: Array, values: Array | float = 1.0) -> Array:
        """The weighted sum of `values` over the failures at each of `times`, which has them all."""
        places = np.searchsorted(times, self.stop[self.failed])
        return np.bincount(places, (self.weight * values)[self.failed], len(times))


def life_table(records: TimesAtRisk, kind: str, alpha: float) -> pd.DataFrame:
    """The Kaplan-Meier "survival" or "failure" function, or the Nelson-Aalen "cumhaz".

    Errors are Greenwood's or Aalen's. Limits are symmetric in the log of the cumulative hazard.
    """
    times = np.union1d(records.stop, records.start[records.start > 0])
    n, d = records.at_risk(times), records.failing(times)
    lost = np.round(n - d - np.r_[n[1:], 0], 9) + 0.0
    with np.errstate(all="ignore"):
        hazard = np.where(d > 0, np.where(np.isclose(d, n, rtol=1e-11, atol=0), 1, d / n), 0)
        z = critical_value(alpha)
        if kind == "cumhaz":
            value, se = np.cumsum(hazard), np.sqrt(np.cumsum(np.where(d > 0, hazard / n, 0)))
            low, high = value * np.exp(-z * se / value), value * np.exp(z * se / value)
        else:
            value = np.cumprod(1 - hazard)
            spread = np.sqrt(np.cumsum(np.where(d > 0, hazard / (n - d), 0)))
            power = np.exp(-z * spread / np.log(value))
            se, low, high = value * spread, value**power, value ** (1 / power)
    known = (np.cumsum(d) > 0) & (value > 0)
    if kind == "failure":
        value, low, high = 1 - value, 1 - high, 1 - low
    errors = {"std_error": se, "conf_low": low, "conf_high": high}
    table = {"time": times, "at_risk": n, "failures": d, "lost": lost, kind: value}
    return pd.DataFrame(table | {k: np.where(known, v, np.nan) for k, v in errors.items()})


def rank_statistics(
    records: TimesAtRisk, group: Array, stratum: Array, power: float
) -> tuple[pd.DataFrame, Array]:
    """By group the failures observed and expected and the sum of ranks, then its covariance.

    Each time has the weight n ** power: 0 for the log-rank test, and 1 for Wilcoxon's.
    """
    k = int(group.max()) + 1
    observed, expected, score, variance = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros((k, k))
    for rows in members(stratum):
        own = records.take(rows)
        times = np.unique(own.stop[own.failed])
        at_risk = np.array([own.at_risk(times, group[rows] == j) for j in range(k)])
        failing = np.array([own.failing(times, group[rows] == j) for j in range(k)])
        n, d = at_risk.sum(axis=0), failing.sum(axis=0)
        share, spread = at_risk / n, n ** (2 * power) * d * (n - d) / np.maximum(n - 1, 1)
        observed += failing.sum(axis=1)
        expected += share @ d
        score += (failing - share * d) @ n**power
        variance += np.diag(share @ spread) - (share * spread) @ share.T
    return pd.DataFrame({"observed": observed, "expected": expected, "ranks": score}), variance


def score_statistic(score: Array, variance: Array) -> tuple[float, int]:
    """The score test's chi-squared, by a generalised inverse, and its degrees of freedom."""
    chi2 = score @ np.linalg.pinv(variance, 1e-10, hermitian=True) @ score
    df = np.linalg.matrix_rank(variance, 1e-10 * np.abs(variance).max(), hermitian=True)
    return float(chi2), int(df)


def schoenfeld(records: TimesAtRisk, x: Array, risk: Array, stratum: Array, efron: bool) -> Array:
    """Each failure's covariates less their mean over its risk set. The records have no weights."""
    residuals = np.full(x.shape, np.nan)
    for rows in members(stratum):
        own = records.take(rows)
        times = np.sort(own.stop[own.failed])
        distinct, first, tie, d = np.unique(
            times, return_index=True, return_inverse=True, return_counts=True
        )
        gone = (np.arange(len(times)) - first[tie]) / d[tie] if efron else 0
        total, *sums = (
            own.at_risk(distinct, values)[tie] - gone * own.failing(distinct, values)[tie]
            for values in (risk[rows], *(risk[rows] * x[rows].T))
        )
        means = np.column_stack([np.bincount(tie, each / total) / d for each in sums])
        failures = rows[own.failed]
        residuals[failures] = x[failures] - means[np.searchsorted(distinct, own.stop[own.failed])]
    return residuals[records.failed]


def baseline_survival(records: TimesAtRisk, eta: Array) -> Array:
    """Kalbfleisch and Prentice's estimate where x'b is 0, at the end of each record."""
    risk, times = np.exp(eta - eta.mean()), np.unique(records.stop[records.failed])
    cumulative = np.cumsum(product_limit_hazard(records, risk, times)) * np.exp(-eta.mean())
    return np.exp(-np.r_[0, cumulative][np.searchsorted(times, records.stop, "right")])


def product_limit_hazard(records: TimesAtRisk, risk: Array, times: Array) -> Array:
    """At each time of failure, minus the log of the product-limit factor where `risk` is 1."""
    total, own = records.at_risk(times, risk), records.take(records.failed)
    everyone = np.isclose(records.failing(times, risk), total, rtol=1e-11, atol=0)
    risk, place = risk[records.failed], np.searchsorted(times, own.stop)
    hazard = records.failing(times) / total
    for _ in range(40):  # Newton's steps rise to the root, since the equation is convex.
        failing = -np.expm1(-hazard[place] * risk)
        excess = own.failing(times, risk / failing) - total
        slope = own.failing(times, (risk / failing) ** 2 * (1 - failing))
        hazard += np.divide(excess, slope, out=np.zeros(len(times)), where=~everyone)
    return np.where(everyone, np.inf, hazard)


def members(group: Array) -> list[Array]:
    """The positions in each group, with the groups in order."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
