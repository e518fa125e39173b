"""The covariance of a model's coefficients: model-based, or a sandwich."""

from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.errors import IpwsurvError, count, warn
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.newton import inverse_root
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import robust_covariance, sandwich
from ipwsurv.fitters.solve import Solution
from ipwsurv.models.specification import ModelRows, Specification


@dataclass(frozen=True)
class Variance:
    """A covariance matrix, with the dialect's small-sample `factor` in it.

    `clusters` is 0 if it is model-based, and `df` the degrees of freedom if intervals use t.
    `correlation` is an exchangeable working correlation, and `dispersion` that of a
    quasi-likelihood, which is in the covariance too.
    """

    covariance: Array
    clusters: int = 0
    factor: float = 1.0
    df: int | None = None
    correlation: float | None = None
    dispersion: float = 1.0


def is_linear(spec: Specification) -> bool:
    """Whether the model has a residual variance."""
    return isinstance(spec.fitter, Glm) and spec.fitter.family == "gaussian"


def model_variance(
    spec: Specification, solution: Solution, rows: Parts[Rows], length: int
) -> Variance:
    """The inverse information, times a linear model's residual variance."""
    dialect, terms = spec.dialect, len(solution.coef)
    observed = "model" in dialect.observed_information
    covariance = (solution if observed else _expected(solution, rows)).covariance
    if not is_linear(spec):
        return Variance(covariance)
    if length <= terms:
        raise IpwsurvError(f"{count(length, 'row')} cannot fit {terms} terms. Drop some.")
    dispersion = -2 * solution.loglik / (length if dialect.likelihood_scale else length - terms)
    return Variance(dispersion * covariance, df=length - terms if dialect.student else None)


def sandwich_variance(
    spec: Specification,
    solution: Solution,
    rows: Parts[Rows],
    length: int,
    influence: Parts[Array] | None,
) -> Variance:
    """The square of each cluster's influence: the one given, or else that of its own scores."""
    dialect, terms, clusters = spec.dialect, len(solution.coef), spec.rows.total(_count_clusters)
    clusters = length if spec.repeats is not None and spec.by_row else clusters
    _check_clusters(clusters, terms)
    if influence is not None:
        covariance = influence.map(np.matmul, solution.transform.T).total(sandwich)
    else:
        observed = "robust" in dialect.observed_information
        bread = (solution if observed else _expected(solution, rows)).bread
        scorer, cluster = solution.fitter.scorer(rows, solution.coef), spec.rows.view(_clusters)
        covariance = robust_covariance(scorer, scored_rows(spec, rows), cluster, bread)
    linear = is_linear(spec) and dialect.least_squares
    factor, df = dialect.sandwich_factor(clusters, length, terms if linear else None), None
    if linear and dialect.small_sample:
        df = length - terms if spec.by_row else clusters - 1
    return Variance(factor * covariance, clusters, factor, df)


def scored_rows(spec: Specification, rows: Parts[Rows]) -> Parts[Rows]:
    """The rows for a sandwich. Without named clusters, each repeat of a row is its own."""
    if spec.repeats is None or not spec.by_row:
        return rows
    return rows.map(_root_weighted, spec.row_counts())


def _root_weighted(rows: Rows, counts: Array) -> Rows:
    """The square of such a row's score is the sum of the squares over its repeats."""
    return replace(rows, weight=rows.weight / np.sqrt(counts))


def _clusters(rows: ModelRows) -> Array:
    return rows.cluster


def _count_clusters(rows: ModelRows) -> int:
    return int(np.count_nonzero(np.bincount(rows.cluster)))


def _expected(solution: Solution, rows: Parts[Rows]) -> Solution:
    """A GEE uses the expected information, which differs only under a non-canonical link."""
    fitter = solution.fitter
    if not isinstance(fitter, Glm) or fitter.canonical:
        return solution
    information = replace(fitter, expected=True).sums(rows, solution.coef, True).information
    assert information is not None
    return replace(solution, root=inverse_root(information)[0])


def _check_clusters(clusters: int, terms: int) -> None:
    if clusters < 2:
        raise IpwsurvError("A robust variance needs at least two clusters. Check cluster= and id=.")
    if clusters <= terms:
        warn(
            f"There are only {clusters} clusters for {terms} coefficients, so the robust standard "
            "errors are far too small. Cluster on the subject, or fit fewer terms.",
            "few-clusters",
        )
