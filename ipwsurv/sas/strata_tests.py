"""PROC LIFETEST's tests that the strata have one survival curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.statements.limits import check_size, check_within
from ipwsurv.statements.risk_sets import MAX_GROUPS, TimesAtRisk, rank_statistics, score_statistic

TESTS = {"logrank": "Log-Rank", "wilcoxon": "Wilcoxon", "tarone": "Tarone", "lr": "-2Log(LR)"}
_POWERS = {"logrank": 0.0, "wilcoxon": 1.0, "tarone": 0.5}


def equality_tests(
    counted: TimesAtRisk, weight: Array | None, stratum: Array, tests: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, tuple[Array, Array]]]:
    """A row for each test, and the rank tests' statistics with their covariance."""
    if weight is not None and {*tests} - {"logrank"}:
        raise IpwsurvError("With weights only the log-rank test is supported. Ask for that alone.")
    rows, ranks, size = {}, {}, int(stratum.max()) + 1
    comparable = size > 1 and counted.failed.any()
    for test in (name for name in TESTS if name in tests and comparable):
        check_within(size, MAX_GROUPS, "strata to compare")
        check_size(len(np.unique(counted.stop)), 4 * size)
        name = TESTS[test]
        if test == "lr":
            rows[name] = _exponential(counted, stratum), size - 1
            continue
        if weight is None:
            unstratified = np.zeros_like(stratum)
            table, variance = rank_statistics(counted, stratum, unstratified, _POWERS[test])
            ranks[name] = table["ranks"].to_numpy(), variance
        else:
            ranks[name] = _adjusted_log_rank(counted, weight, stratum)
        rows[name] = score_statistic(*ranks[name])
    found = pd.DataFrame([*rows.values()], pd.Index([*rows], name="test"), ["chi2", "df"], float)
    p = scipy.special.chdtrc(found["df"].where(found["df"] > 0), found["chi2"])
    return found.assign(p=p), ranks


def _exponential(counted: TimesAtRisk, stratum: Array) -> float:
    """The likelihood ratio statistic for equal constant rates. Each stratum needs an event."""
    events, time = (
        np.bincount(stratum, counted.weight * x) for x in (counted.failed, counted.stop)
    )
    if not (events.all() and time.all()):
        return np.nan
    return float(2 * events @ np.log(events / time * time.sum() / events.sum()))


def _adjusted_log_rank(counted: TimesAtRisk, weight: Array, stratum: Array) -> tuple[Array, Array]:
    """Xie and Liu (2005): weighted sums, with the variance of drawing who fails at each time."""
    times = np.unique(counted.stop[counted.failed])
    own = [weight * (stratum == k) for k in range(int(stratum.max()) + 1)]
    at_risk = np.array([counted.at_risk(times, w) for w in own])
    failing = np.array([counted.failing(times, w) for w in own])
    n, d, share = counted.at_risk(times), counted.failing(times), at_risk / at_risk.sum(axis=0)
    spread = d * (n - d) / (n * np.maximum(n - 1, 1))
    squares = np.array([counted.at_risk(times, w**2) for w in own]) * spread
    variance = np.diag(squares.sum(axis=1)) - squares @ share.T - share @ squares.T
    variance += (share * squares.sum(axis=0)) @ share.T
    return (failing - share * failing.sum(axis=0)).sum(axis=1), variance
