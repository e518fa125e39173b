"""The statistics that listings print beside the coefficients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ipwsurv.data.intervals import Intervals
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import robust_covariance
from ipwsurv.fitters.solve import Solution
from ipwsurv.report.estimates import wald


@dataclass(frozen=True)
class Measures:
    """Sums over the fitted rows. NaN stands for one that the model does not have.

    `null` and `score` concern the model without covariates, and `covariance` is the inverse
    information. `pairs` counts concordant, discordant and tied pairs of an event and another row.
    """

    loglik: float
    null: float
    score: float
    covariance: Array
    events: int
    weight: float
    event_weight: float
    deviance: float = np.nan
    null_deviance: float = np.nan
    pearson: float = np.nan
    log_factorials: float = np.nan
    robust_score: float = np.nan
    subject_weight: float = np.nan
    time_at_risk: float = np.nan
    cluster_sizes: tuple[int, int] | None = None
    pairs: tuple[int, int, int] | None = None


def measure(solution: Solution, rows: Parts[Any], cluster: Parts[Array] | None) -> Measures:
    """`rows` are in the solution's basis; `cluster` holds their codes under a robust variance."""
    fitter, null = solution.fitter, solution.null
    assert null is not None
    length, events, weight, event_weight, log_weight = rows.total(_totals)
    found = Measures(
        solution.loglik,
        float(null.loglik),
        null.decrement,
        solution.covariance,
        int(events),
        weight,
        event_weight,
    )
    if cluster is not None:
        sizes = np.concatenate(cluster.collect(_extreme_sizes))
        found = replace(found, cluster_sizes=(int(sizes.min()), int(sizes.max())))
    if not isinstance(fitter, Glm):
        if cluster is None or not len(null.coef):
            return found
        scorer, score = fitter.scorer(rows, null.coef), fitter.sums(rows, null.coef, False).score
        spread = robust_covariance(scorer, rows, cluster, np.eye(len(score)))
        return replace(found, robust_score=wald(score, spread).statistic)

    pearson, saturated, log_factorials = rows.total(_residual_sums, fitter, solution.coef)
    found = replace(
        found,
        deviance=2 * (saturated - found.loglik),
        null_deviance=2 * (saturated - found.null),
        pearson=pearson,
        log_factorials=log_factorials,
    )
    if fitter.family == "gaussian":  # A weight divides the variance, as in GENMOD and R's glm.
        with np.errstate(divide="ignore"):
            variances = np.array([found.deviance, found.null_deviance]) / length
            loglik, without = (log_weight - length * (np.log(2 * np.pi * variances) + 1)) / 2
        return replace(found, loglik=loglik, null=without)
    if fitter.family == "binomial" and cluster is None and not rows.distributed:
        return replace(found, pairs=_pairs(rows.items[0], solution.coef))
    return found


def follow_up(intervals: Intervals, weight: Array, subject: Array) -> Array:
    """The weighted number of subjects, each at its last row's weight, and their time at risk."""
    order = np.lexsort((intervals.stop, subject))
    last = order[np.diff(subject[order], append=-1) != 0]
    start = np.where(np.isfinite(intervals.start), intervals.start, 0.0)
    return np.array([weight[last].sum(), (weight * (intervals.stop - start)).sum()])


def _totals(rows: Rows) -> Array:
    w, event = rows.weight, rows.y != 0
    log_weight = np.log(w[w > 0]).sum()
    return np.array([len(w), event.sum(), w.sum(), w[event].sum(), log_weight])


def _extreme_sizes(cluster: Array) -> Array:
    sizes = np.bincount(cluster)
    return np.unique(sizes[sizes > 0])


def _residual_sums(rows: Rows, fitter: Glm, coef: Array) -> Array:
    mean, y, w = fitter.mean(rows.x.dot(coef)), rows.y.astype(float), rows.weight
    variance = {"binomial": mean * (1 - mean), "poisson": mean, "gaussian": 1.0}[fitter.family]
    pearson = (w * (y - mean) ** 2 / np.maximum(variance, 1e-300)).sum()
    if fitter.family != "poisson":
        return np.array([pearson, 0.0, 0.0])
    log_factorials = (w * scipy.special.gammaln(y + 1)).sum()
    saturated = (w * (scipy.special.xlogy(y, y) - y)).sum() - log_factorials
    return np.array([pearson, saturated, log_factorials])


def _pairs(rows: Rows, coef: Array) -> tuple[int, int, int]:
    eta = rows.x.dot(coef)
    events, others = eta[rows.y != 0], np.sort(eta[rows.y == 0])
    below = int(np.searchsorted(others, events - 1e-11).sum())
    not_above = int(np.searchsorted(others, events + 1e-11).sum())
    return below, len(events) * len(others) - not_above, not_above - below
