"""The one Newton driver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.matrix import Array

CONVERGED = 1e-18
"""The decrement g'H⁻¹g at which a fit ends: within 1e-9 standard errors of the maximum."""

STALLED = 1e-11
"""Below this, a decrement that no longer falls quickly means rounding or a drift to infinity."""

SINGULAR = 1e-13
MAX_ITERATIONS = 100


@dataclass(frozen=True)
class Sums:
    """Log likelihood, score and (if it was asked for) information, which add over rows."""

    loglik: float
    score: Array
    information: Array | None

    def __add__(self, other: "Sums") -> "Sums":
        information = None
        if self.information is not None and other.information is not None:
            information = self.information + other.information
        return Sums(self.loglik + other.loglik, self.score + other.score, information)


@dataclass(frozen=True)
class Point:
    """One iterate, with the latest information matrix."""

    coef: Array
    loglik: float
    information: Array
    decrement: float
    iteration: int


@dataclass(frozen=True)
class Path:
    """The iterates, and how they ended: at a maximum, drifting along a ridge, or not at all."""

    points: list[Point]
    converged: bool
    drifting: bool


Likelihood = Callable[[Array, bool], Sums]
"""From coefficients, and whether the information is wanted, to the sums."""


def maximise(
    likelihood: Likelihood,
    start: Array,
    unit: float,
    *,
    reuse: bool = False,
    guess: Array | None = None,
    tolerance: float | None = None,
) -> Path:
    """Take Newton steps from `start`, damped whenever the likelihood would fall.

    Args:
        unit: The scale of the log likelihood, so that multiplying the weights changes nothing.
        reuse: While the steps shrink quickly, update the information from the change in the score
            and do not sum it again, which saves most of the work. It is fresh at the last point.
        guess: An approximation to the information at `start`, to take the first step with.
        tolerance: A decrement that ends the search sooner, if only the coefficients are needed.
    """
    coef, sums = start, likelihood(start, guess is None)
    metric = guess if sums.information is None else sums.information
    assert metric is not None
    information, points, previous, was_fresh = metric, [], np.inf, False
    inverse, singular = invert(information)
    for iteration in range(MAX_ITERATIONS):
        step = inverse @ sums.score
        decrement = float(step @ sums.score) / unit
        points.append(Point(coef, sums.loglik, information, decrement * unit, iteration))
        if tolerance is not None and decrement <= min(tolerance, 0.1 * previous):
            points.append(Point(coef + step, sums.loglik, information, 0.0, iteration + 1))
            return Path(points, converged=True, drifting=singular)
        stalled = was_fresh and STALLED > decrement > 0.1 * previous
        fresh = was_fresh = sums.information is not None
        if fresh and (decrement < CONVERGED or stalled):
            return Path(points, converged=True, drifting=singular or decrement > 1e-14)
        rate = decrement / previous
        last = tolerance is None and decrement * (rate or 1.0) < CONVERGED
        far = fresh and decrement > 10 * len(coef)
        keep = reuse and rate < 0.1 and not last and not far
        for damping in range(1, 40):
            with np.errstate(all="ignore"):
                trial = likelihood(coef + step, not keep)
            if trial.loglik >= sums.loglik - 1e-11 * (abs(sums.loglik) + unit):
                break
            # Levenberg's damping, towards the first information: at the start this halves the
            # step, and later it also tames a step along which the likelihood has gone flat.
            step, keep = invert(information + (2.0**damping - 1) * metric)[0] @ sums.score, False
        else:
            break
        if trial.information is None:
            inverse = _updated(inverse, step, sums.score - trial.score)
        else:
            information = trial.information
            inverse, singular = invert(information)
        coef, sums, previous = coef + step, trial, decrement or np.inf
    return Path(points, converged=False, drifting=True)


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    """The BFGS update of the inverse information, from the fall in the score over a step."""
    if not (curvature := step @ change) > 0:
        return inverse
    projection = np.eye(len(step)) - np.outer(step, change) / curvature
    return projection @ inverse @ projection.T + np.outer(step, step) / curvature


def invert(information: Array, *, flat: float = 0.0) -> tuple[Array, bool]:
    """The inverse, and whether the matrix is singular.

    Directions without information get variance `flat`, on the scale of the diagonal.
    """
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale < 1e-150] = 1.0
    outer = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(information / outer)
    informed = np.abs(values) > SINGULAR
    variances = np.divide(1.0, np.abs(values), out=np.full(len(values), flat), where=informed)
    return (vectors * variances) @ vectors.T / outer, not informed.all()
