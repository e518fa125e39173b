"""Statistics of a fit that need another pass over its rows: the null model, deviance and so on."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ipwsurv.data.intervals import Intervals
from ipwsurv.data.panel import Panel
from ipwsurv.data.time import SINGLE_PRECISION
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.newton import invert
from ipwsurv.fitters.sandwich import robust_covariance
from ipwsurv.models.fit import Fit, full_loglik
from ipwsurv.models.inference import wald
from ipwsurv.models.specification import ModelRows
from ipwsurv.models.variance import scored_rows


@dataclass(frozen=True)
class Measures:
    """Sums over the fitted rows. NaN stands for one that the model does not have.

    `read` also counts the rows that were left out. `null` is the log likelihood without
    covariates, and `score` the statistic there. `pairs` counts concordant, discordant and tied
    pairs of an event and another row.
    """

    read: int
    null: float
    score: float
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
    smallest_cluster: int = 0
    largest_cluster: int = 0
    pairs: tuple[int, int, int] | None = None


def measure(fit: Fit) -> Measures:
    """The statistics of a fit's null model, its clusters, and its follow-up or residuals."""
    spec, solution, fitter, rows = fit.spec, fit.solution, fit.spec.fitter, fit.fitted_rows()
    null, robust = fitter.sums(rows, solution.start, True), bool(fit.variance.clusters)
    events, weight, event_weight = rows.total(_totals, spec.row_counts())
    score = null.score @ invert(null.information)[0] @ null.score
    read = spec.rows.total(lambda part: len(part.flags))
    measures = Measures(
        read, full_loglik(spec, rows, null.loglik), score, int(events), weight, event_weight
    )
    if robust:
        sizes = np.concatenate(spec.rows.collect(_cluster_sizes))
        measures = replace(measures, smallest_cluster=sizes.min(), largest_cluster=sizes.max())
    if not isinstance(fitter, Glm):
        subjects, time = spec.cohort.panels.total(_follow_up, spec.rows, fit.intervals(), rows)
        measures = replace(measures, subject_weight=subjects, time_at_risk=time)
        if not robust or not len(null.score):
            return measures
        scorer, cluster = fitter.scorer(rows, solution.start), spec.rows.map(lambda r: r.cluster)
        spread = robust_covariance(
            scorer, scored_rows(spec, rows), cluster, np.eye(len(null.score))
        )
        return replace(measures, robust_score=wald(null.score, spread).statistic)

    pearson, saturated, log_factorials = rows.total(_residual_sums, fitter, solution.coef)
    concordance = fitter.family == "binomial" and not robust and not rows.distributed
    return replace(
        measures,
        deviance=2 * (saturated - solution.loglik),
        null_deviance=2 * (saturated - null.loglik),
        pearson=pearson,
        log_factorials=log_factorials,
        pairs=_pairs(rows.only(), solution.coef, spec.row_counts().only()) if concordance else None,
    )


def with_dispersion(fit: Fit, statistic: str) -> Fit:
    """With the covariance times the "pearson" or "deviance" statistic per degree of freedom."""
    if (df := fit.nobs - len(fit.solution.coef)) < 1:
        raise IpwsurvError("No degree of freedom is left to estimate the scale. Drop some terms.")
    dispersion = getattr(measure(fit), statistic) / df
    covariance = dispersion * fit.variance.covariance
    return replace(
        fit, variance=replace(fit.variance, covariance=covariance, dispersion=dispersion)
    )


def _follow_up(panel: Panel, fitted: ModelRows, intervals: Intervals, rows: Rows) -> Array:
    """The weighted number of subjects, each at its last row's weight, and their time at risk."""
    subject = fitted.of(panel.subject)
    order = np.lexsort((intervals.stop, subject))
    last = order[np.diff(subject[order], append=-1) != 0]
    times = np.array([np.where(np.isfinite(intervals.start), intervals.start, 0), intervals.stop])
    if intervals.scale.tolerance == SINGLE_PRECISION:  # Stata adds up the times as it stored them.
        times = times.astype(np.float32).astype(float)
    return np.array([rows.weight[last].sum(), (rows.weight * (times[1] - times[0])).sum()])


def _totals(rows: Rows, counts: Array) -> Array:
    event = rows.y != 0
    return np.array([counts[event].sum(), rows.weight.sum(), rows.weight[event].sum()])


def _cluster_sizes(rows: ModelRows) -> Array:
    sizes = np.bincount(rows.cluster)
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


def _pairs(rows: Rows, coef: Array, counts: Array) -> tuple[int, int, int]:
    """The concordant, discordant and tied pairs."""
    eta, event = rows.x.dot(coef), rows.y != 0
    order = np.argsort(eta[~event])
    others, reached = eta[~event][order], np.append(0, np.cumsum(counts[~event][order]))
    below, not_above = (
        int(counts[event] @ reached[np.searchsorted(others, eta[event] + margin)])
        for margin in (-1e-11, 1e-11)
    )
    return below, int(counts[event].sum() * reached[-1]) - not_above, not_above - below
