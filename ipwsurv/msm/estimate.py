"""Fitting an outcome model, and the variance of its coefficients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ipwsurv.errors import IpwsurvError, check_choice, count, warn
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.fitter import Fitter
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.newton import invert
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import robust_covariance, sandwich
from ipwsurv.fitters.solve import Solution, solve
from ipwsurv.fitters.threads import one_blas_thread
from ipwsurv.msm.influence import Linearisation
from ipwsurv.msm.outcome import Outcome
from ipwsurv.report.dialects import DIALECTS, Dialect


@dataclass(frozen=True)
class Settings:
    """How to fit. `vcov` is "robust", "model" or "adjusted"."""

    fitter: Fitter
    vcov: str
    dialect: str | None


@dataclass(frozen=True)
class Estimate:
    """A solution with its covariance.

    `factor` is the dialect's small-sample factor in that covariance, and `df` the degrees of
    freedom if intervals use t.
    """

    solution: Solution
    covariance: Array
    factor: float
    df: int | None
    loglik: float


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that is kept of a fit. It holds no design matrix."""

    outcome: Outcome
    settings: Settings
    estimate: Estimate

    @property
    def solution(self) -> Solution:
        """The maximum."""
        return self.estimate.solution

    def histories(self) -> Parts[Any]:
        """`Outcome.histories`, in the solution's basis."""
        return self.outcome.histories().map(self.solution.basis.rows)

    def fitted_rows(self) -> Parts[Any]:
        """The rows that gave the coefficients, in the solution's basis."""
        return self.outcome.fitted_rows(self.histories())

    def hazard(self) -> Array | None:
        """A Cox model's baseline hazard, from whole histories, where the working columns are 0."""
        fitter = self.settings.fitter
        if not isinstance(fitter, Cox):
            return None
        return fitter.risk_sets(self.histories(), self.solution.coef, means=False).hazard


def chosen_vcov(vcov: str | None, outcome: Outcome) -> str:
    """The variance that was asked for, or the default; never a matter of the weights' values."""
    check_choice("vcov", vcov, (None, "robust", "model", "adjusted"))
    source = outcome.source
    if vcov == "adjusted" and source.estimated is None:
        raise IpwsurvError(
            'vcov="adjusted" allows for the weight models, so it needs the result of ipw_weights '
            'as weights=. For given weights, use vcov="robust".'
        )
    return vcov or ("robust" if source.weighted or outcome.request.cluster is not None else "model")


@one_blas_thread()
def estimate(outcome: Outcome, histories: Parts[Any], settings: Settings) -> Estimate:
    """Maximise, and then form the covariance."""
    fitter, dialect, counts = settings.fitter, DIALECTS[settings.dialect], outcome.counts
    rows = outcome.fitted_rows(histories)
    # SAS stops early in LOGISTIC and PHREG, but not in GENMOD, which fits all the rest.
    logistic = fitter == Glm() and settings.vcov == "model"
    solution = solve(
        fitter,
        rows,
        outcome.design.names,
        f"the model for {outcome.request.formula.response.label}",
        gconv=dialect.gconv if logistic or outcome.axis is not None else None,
        from_null=settings.dialect is not None,
    )
    rows = rows.map(solution.basis.rows)
    if settings.vcov == "model":
        return with_covariance(solution, rows, dialect)
    cluster, influence = outcome.selection.map(lambda part: part.cluster), None
    if settings.vcov == "adjusted":
        influence = Linearisation(outcome, solution, True, 'vcov="adjusted"').coefficients
    by_row = outcome.request.cluster is None and outcome.source.cohort.id is None
    return with_covariance(solution, rows, dialect, cluster, counts["clusters"], influence, by_row)


def with_covariance(
    solution: Solution,
    rows: Parts[Any],
    dialect: Dialect,
    cluster: Parts[Array] | None = None,
    clusters: int = 0,
    influence: Array | None = None,
    by_row: bool = False,
) -> Estimate:
    """The model-based covariance or, given the rows' `cluster` codes, the sandwich.

    `rows` are in the solution's basis. `influence` replaces that of the clusters' own scores.
    `by_row` says that no clusters were named, so that t keeps N - k degrees of freedom.
    """
    fitter, terms, loglik = solution.fitter, len(solution.coef), solution.loglik
    linear = isinstance(fitter, Glm) and fitter.family == "gaussian"
    length = rows.total(lambda part: part.x.length)
    if linear and length <= terms:
        raise IpwsurvError(f"{count(length, 'row')} cannot fit {terms} terms. Drop some.")
    observed = ("model" if cluster is None else "robust") in dialect.observed_information
    bread = solution.bread if observed else _expected_bread(solution, rows)
    if linear:
        weight = rows.total(lambda part: part.weight.sum())
        with np.errstate(divide="ignore"):
            loglik = -weight / 2 * (np.log(-4 * np.pi * solution.loglik / weight) + 1)
    if cluster is None:
        divisor = length if dialect.likelihood_scale else length - terms
        dispersion = -2 * solution.loglik / divisor if linear else 1.0
        df = length - terms if linear and dialect.student else None
        return Estimate(solution, dispersion * bread @ solution.transform.T, 1.0, df, loglik)

    _check_clusters(clusters, terms)
    if influence is not None:
        covariance = sandwich(influence @ solution.transform.T)
    else:
        covariance = robust_covariance(fitter.scorer(rows, solution.coef), rows, cluster, bread)
    factor = dialect.sandwich_factor(clusters, length, terms if linear else None)
    df = (length - terms if by_row else clusters - 1) if linear and dialect.small_sample else None
    return Estimate(solution, factor * covariance, float(factor), df, loglik)


def _expected_bread(solution: Solution, rows: Parts[Any]) -> Array:
    """A GEE uses the expected information, which differs only under a non-canonical link."""
    fitter = solution.fitter
    if not isinstance(fitter, Glm) or fitter.canonical:
        return solution.bread
    information = replace(fitter, expected=True).sums(rows, solution.coef, True).information
    assert information is not None
    return solution.transform @ invert(information)[0]


def _check_clusters(clusters: int, terms: int) -> None:
    if clusters < 2:
        raise IpwsurvError("A robust variance needs at least two clusters. Check cluster= and id=.")
    if clusters <= terms:
        warn(
            f"There are only {clusters} clusters for {terms} coefficients, so the robust standard "
            "errors are far too small. Cluster on the subject, or fit fewer terms."
        )
