"""Generalised linear models: logistic regression above all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ipwsurv.fitters.block import Block
from ipwsurv.fitters.fitter import RowFitter, moments
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.newton import Sums
from ipwsurv.fitters.parts import Parts

Terms = tuple[Array, Array, Array]
"""A row's log likelihood, and its first and negated second derivative by the linear predictor."""


def _logit(eta: Array, y: Array) -> Terms:
    """Most rows have y = 0, so all get its terms first. No form loses digits near 0 or 1."""
    if eta.max(initial=0.0) > 700:  # The odds would overflow.
        eta = np.minimum(eta, 700)
    events = np.flatnonzero(y != 0)
    odds, y = np.exp(eta), y[events]
    loglik, minus_total = np.log1p(odds), -1 - odds
    loglik *= -1
    loglik[events] += y * eta[events]
    at_events = ((1 - y) * odds[events] - y) / minus_total[events]
    slope = np.divide(odds, minus_total, out=odds)
    curvature = np.divide(slope, minus_total, out=minus_total)
    slope[events] = at_events
    return loglik, slope, curvature


def _probit(eta: Array, y: Array) -> Terms:
    sign = 2.0 * y - 1
    loglik = scipy.special.log_ndtr(sign * eta)
    slope = sign * np.exp(-0.5 * (eta**2 + np.log(2 * np.pi)) - loglik)
    return loglik, slope, slope * (slope + eta)


def _cloglog(eta: Array, y: Array) -> Terms:
    hazard = np.exp(np.clip(eta, -700, 700))
    risk = -np.expm1(-hazard)
    slope = hazard * np.exp(-hazard) / risk
    return (
        np.where(y, np.log(risk), -hazard),
        np.where(y, slope, -hazard),
        np.where(y, slope * (hazard + slope - 1), hazard),
    )


def _binomial(mean: Array, y: Array) -> Terms:
    probability = np.where((mean > 0) & (mean < 1), np.where(y, mean, 1 - mean), np.nan)
    return np.log(probability), (2.0 * y - 1) / probability, probability**-2


def _poisson(mean: Array, y: Array) -> Terms:
    loglik = scipy.special.xlogy(y, mean) - mean - scipy.special.gammaln(y + 1.0)
    return np.where(mean > 0, loglik, np.nan), y / mean - 1, y / mean**2


def _gaussian(mean: Array, y: Array) -> Terms:
    return -0.5 * (y - mean) ** 2, y - mean, np.ones_like(mean)


def _poisson_log(eta: Array, y: Array) -> Terms:
    mean = np.exp(eta)
    return y * eta - mean - scipy.special.gammaln(y + 1.0), y - mean, mean


def _on_log_scale(terms: Callable[[Array, Array], Terms]) -> Callable[[Array, Array], Terms]:
    def chained(eta: Array, y: Array) -> Terms:
        mean = np.exp(eta)
        loglik, slope, curvature = terms(mean, y)
        return loglik, slope * mean, (curvature * mean - slope) * mean

    return chained


TERMS: dict[str, dict[str, Callable[[Array, Array], Terms]]] = {
    "binomial": {
        "logit": _logit,
        "probit": _probit,
        "cloglog": _cloglog,
        "log": _on_log_scale(_binomial),
        "identity": _binomial,
    },
    "poisson": {"log": _poisson_log, "identity": _poisson},
    "gaussian": {"identity": _gaussian, "log": _on_log_scale(_gaussian)},
}
"""The links of each family, the canonical one first."""

# Importing statsmodels for these would add two seconds to a console's first fit.
_LINKS: dict[str, tuple[Callable[..., Array], Callable[..., Array]]] = {
    "logit": (lambda p: np.log(p / (1 - p)), lambda eta: scipy.special.expit(eta)),
    "probit": (lambda p: scipy.special.ndtri(p), lambda eta: scipy.special.ndtr(eta)),
    "cloglog": (lambda p: np.log(-np.log1p(-p)), lambda eta: -np.expm1(-np.exp(eta))),
    "log": (np.log, np.exp),
    "identity": (np.asarray, np.asarray),
}


@dataclass(frozen=True)
class Glm(RowFitter):
    """A weighted generalised linear model, with the observed information.

    With `expected`, the information is its expectation instead, as in a GEE. The two are the
    same under a canonical link.
    """

    family: str = "binomial"
    link: str = "logit"
    expected: bool = False

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.family == "binomial"

    @property
    def canonical(self) -> bool:
        """Whether the observed and the expected information are the same."""
        return self.link == next(iter(TERMS[self.family]))

    def linear(self, mean: Array | float) -> Array:
        """The link."""
        return _LINKS[self.link][0](mean)

    def mean(self, eta: Array) -> Array:
        """The inverse of the link."""
        with np.errstate(over="ignore"):
            return _LINKS[self.link][1](eta)

    def terms(self, eta: Array, y: Array) -> Terms:
        """Each row's log likelihood, slope and curvature."""
        return TERMS[self.family][self.link](eta, y)

    def start(self, rows: Parts[Rows], width: int, intercept: bool) -> tuple[Array, float]:
        weight, mean, variance = moments(rows)
        coef = np.zeros(width)
        if intercept:
            coef[0] = self.linear(mean)
        dispersion = {"binomial": 1.0, "poisson": max(mean, 1.0), "gaussian": variance}
        return coef, weight * dispersion[self.family]

    def block_sums(self, block: Block, coef: Array, information: bool) -> Sums:
        x, y, eta = block.columns, block.y, block.predictor(coef)
        loglik, slope, curvature = self.terms(eta, y)
        score = x.sums(block.weighted(slope))
        if self.expected:  # The curvature is linear in y.
            at_0, at_1 = (self.terms(eta, np.full(len(y), value))[2] for value in (0, 1))
            curvature = at_0 + self.mean(eta) * (at_1 - at_0)
        gram = x.gram(block.weighted(curvature)) if information else None
        return Sums(block.weighted(loglik).sum(), score, gram)

    def block_log_probability(self, block: Block, coef: Array) -> Array:
        return self.terms(block.predictor(coef), block.y)[0]

    def block_gradient(self, block: Block, coef: Array) -> Array:
        return block.columns.times(self.terms(block.predictor(coef), block.y)[1])
