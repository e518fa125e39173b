"""The one Newton driver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.fitters.matrix import Array

CONVERGED = 1e-16
"""The decrement g'H⁻¹g at which a fit ends: within 1e-8 standard errors of the maximum."""

STALLED = 1e-13
"""Below this share of the log likelihood, a slowly falling decrement means rounding or a drift."""

FIRST_STRIDE = 6.0
"""The longest step in a linear predictor. It doubles while steps keep reaching it."""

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
    reach: Callable[[Array], float] | None = None,
) -> Path:
    """Take Newton steps from `start`, damped whenever the likelihood would fall.

    Args:
        unit: The scale of the log likelihood, so that multiplying the weights changes nothing.
        reuse: While the steps shrink quickly, update the information from the change in the score
            and do not sum it again, which saves most of the work. It is fresh at the last point.
        guess: An approximation to the information at `start`, to take the first step with.
        tolerance: A decrement that ends the search sooner, if only the coefficients are needed.
        reach: The largest change that a step makes in a linear predictor. Steps are kept short in
            it, because a leap can raise the likelihood and yet land where it is flat.
    """
    coef, sums = start, likelihood(start, guess is None)
    information = guess if sums.information is None else sums.information
    assert information is not None
    control = _StepControl(likelihood, unit, information, reach)
    inverse, singular = invert(information)
    points, previous, was_fresh = [], np.inf, False
    for _ in range(MAX_ITERATIONS):
        step, fresh = inverse @ sums.score, sums.information is not None
        decrement = float(step @ sums.score) / unit
        points.append(Point(coef, sums.loglik, information, decrement * unit))
        if tolerance is not None and decrement <= min(tolerance, 0.1 * previous):
            points.append(Point(coef + step, sums.loglik, information, 0.0))
            return Path(points, converged=True, drifting=singular)
        stalled = was_fresh and 0.1 * previous < decrement < STALLED * (
            100 + abs(sums.loglik) / unit
        )
        if fresh and (decrement < CONVERGED or stalled):
            drifting = singular or decrement > 1e-14 or control.still_moves(step)
            if not drifting:  # This last step is too short to change the sums.
                points[-1] = replace(points[-1], coef=coef + step)
            return Path(points, converged=True, drifting=drifting)

        rate = decrement / previous
        last = tolerance is None and decrement * (rate or 1.0) < CONVERGED
        far = fresh and decrement > 10 * len(coef)
        refresh = not reuse or rate >= 0.1 or last or far
        if (taken := control.take(points[-1], sums, step, refresh)) is None:
            break
        step, trial = taken
        if trial.information is None:
            inverse = _updated(inverse, step, sums.score - trial.score)
        else:
            information = trial.information
            inverse, singular = invert(information)
            if singular:  # A direction without information may still have a slope to follow.
                inverse = invert(information + 1e-9 * control.metric)[0]
        coef, sums, previous, was_fresh = coef + step, trial, decrement or np.inf, fresh
    return Path(points, converged=False, drifting=True)


@dataclass
class _StepControl:
    """Shortens steps. `metric`, the first information, measures their length."""

    likelihood: Likelihood
    unit: float
    metric: Array
    reach: Callable[[Array], float] | None
    stride: float = FIRST_STRIDE
    longest: float = 0.0
    leapt: bool = False

    def take(self, at: Point, sums: Sums, step: Array, refresh: bool) -> tuple[Array, Sums] | None:
        """A step that does not lower the likelihood, and the sums after it."""
        if self.reach and sums.information is not None and at.decrement > 1e-9 * self.unit:
            if capped := (change := self.reach(step)) > self.stride:
                step, refresh, self.leapt = step * (self.stride / change), True, True
            self.stride = 2 * self.stride if capped else FIRST_STRIDE
        for _ in range(60):
            with np.errstate(all="ignore"):
                trial = self.likelihood(at.coef + step, refresh)
            if trial.loglik >= at.loglik - 1e-11 * (abs(at.loglik) + self.unit):
                self.longest = max(self.longest, self._length(step))
                return step, trial
            limit = min(self._length(step) / 2, self.longest or np.inf)
            step, refresh = self._damped(at.information, sums.score, limit), True
        return None

    def still_moves(self, step: Array) -> bool:
        """Whether a step that gains nothing is long all the same, after a leap onto a ridge."""
        return self.leapt and self.reach is not None and self.reach(step) > 1e-3

    def _length(self, step: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.nan_to_num(np.sqrt(abs(step @ self.metric @ step)), nan=1e300))

    def _damped(self, information: Array, score: Array, limit: float) -> Array:
        """Levenberg's step of at most this length.

        At the start it is a fraction of Newton's step. Later it also tames a direction in which
        the likelihood has gone flat, and Newton's step is enormous.
        """
        for power in range(-12, 40):
            step = invert(information + 4.0**power * self.metric)[0] @ score
            if self._length(step) <= 1.001 * limit:
                break
        return step


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    """The BFGS update of the inverse information, from the fall in the score over a step."""
    if not (curvature := step @ change) > 0:
        return inverse
    projection = np.eye(len(step)) - np.outer(step, change) / curvature
    return projection @ inverse @ projection.T + np.outer(step, step) / curvature


def invert(information: Array, *, flat: float = 0.0) -> tuple[Array, bool]:
    """The inverse, and whether the matrix is singular, as in `inverse_root`."""
    root, singular = inverse_root(information, flat=flat)
    return root @ root.T, singular


def inverse_root(information: Array, *, flat: float = 0.0) -> tuple[Array, bool]:
    """A matrix R such that RR' is the inverse, and whether the information is singular.

    Directions without information get variance `flat`, on the scale of the diagonal.
    """
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale < 1e-150] = 1.0
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    informed = np.abs(values) > SINGULAR
    variances = np.divide(1.0, np.abs(values), out=np.full(len(values), flat), where=informed)
    return vectors * np.sqrt(variances) / scale[:, None], not informed.all()
