"""The logistic regressions of one step, whose response may be a fraction.

A period may have no event, or too few for its terms. Only fitted values are needed, and those exist
under separation too, so neither is an error.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ipwsurv.fitters.basis import independent_columns
from ipwsurv.fitters.block import Block, BlockColumns
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.newton import Sums, maximise

CERTAIN = 30.0
"""The log odds that stand for a probability of 1, and negated for 0."""

TOLERANCE = 1e-9
"""The decrement from which one more step of Newton's ends a fit."""

_LOGISTIC = Glm()


@dataclass(frozen=True)
class StepBasis:
    """Orthonormal columns that span a constant and the terms on some rows.

    As in R, a term that is collinear with earlier ones there is left out. `aliases` gives what
    the columns leave unexplained of each centred term, which is nothing on those rows.
    """

    centre: Array
    rotation: Array
    aliases: Array

    @classmethod
    def of(cls, x: Array) -> "StepBasis":
        """`x` has a row for each term."""
        centre = x.mean(axis=1, keepdims=True)
        root = np.linalg.qr((x - centre).T, mode="r") / np.sqrt(x.shape[1])
        root = np.pad(root, [(0, len(x) - len(root)), (0, 0)])
        floor = 1e-7 * np.linalg.norm(root, axis=0) + 1e-12 * np.abs(centre[:, 0])
        kept, rotation = independent_columns(root, floor), np.zeros((len(x), len(x)))
        if kept:
            rotation[: len(kept), kept] = np.linalg.inv(np.linalg.qr(root[:, kept], mode="r")).T
        aliases = np.eye(len(x)) - root.T @ (root @ rotation.T) @ rotation
        aliases[kept] = 0
        return cls(centre, rotation[: len(kept)], aliases)

    def spans(self, x: Array) -> Array:
        """Whether a prediction at each of these rows is the same whichever terms are left out."""
        size = np.abs(self.aliases) @ (np.abs(x) + np.abs(self.centre)).max(axis=1, keepdims=True)
        return np.all(np.abs(self.aliases @ (x - self.centre)) <= 1e-5 * size, axis=0)

    def columns(self, x: Array) -> Array:
        """The constant, and then the others."""
        return np.vstack([np.ones(x.shape[1]), self.rotation @ (x - self.centre)])


def fit_fractions(x: Array, z: Array, weight: Array, offset: Array | None) -> Array:
    """The coefficients of the logistic regression of z on `x`, whose first row is the constant."""
    coef, mean = np.zeros(len(x)), weight @ z / weight.sum()
    if not 0 < mean < 1:
        coef[0] = 4 * CERTAIN * (1 if mean else -1)
        return coef
    if offset is None:
        coef[0] = _LOGISTIC.linear(mean)

    def likelihood(coef: Array, information: bool) -> Sums:
        return _LOGISTIC.block_sums(
            Block(BlockColumns(x.copy()), z, weight, offset), coef, information
        )

    def reach(step: Array) -> float:
        return float(np.abs(step @ x).max())

    path = maximise(likelihood, coef, weight.mean(), tolerance=TOLERANCE, reach=reach)
    return path.points[-1].coef


def log_odds(coef: Array, x: Array, offset: Array | None) -> Array:
    """The linear predictor, held where its inverse still has digits."""
    return np.clip(coef @ x if offset is None else coef @ x + offset, -CERTAIN, CERTAIN)


def probability(log_odds: Array) -> Array:
    """The inverse of the logit, which is exactly 0 or 1 where that is all but certain."""
    return np.where(np.abs(log_odds) < CERTAIN, scipy.special.expit(log_odds), log_odds > 0)
