"""The estimating function U(psi), its covariance, and the score statistic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ipwsurv.fitters.matrix import BLOCK_CELLS, Array
from ipwsurv.models.inference import check_alpha
from ipwsurv.snaft.nested_trials import NestedTrials

NEGLIGIBLE = 1e-10
"""A variance below this share of the largest that it could be is rounding error."""


@dataclass(frozen=True)
class Scores:
    """For each of several psi: U, its covariance, and the score statistic.

    The statistic is NaN if nothing is left to test. `informative` is false where U may be zero
    for want of data: too few events count to inform every parameter.
    """

    U: Array
    covariance: Array
    statistic: Array
    informative: Array


@dataclass(frozen=True, eq=False)
class Adjustment:
    """Fitting the models adds `influence[i] · sum(Delta * modifier * slope)` to subject i's U.

    Over all subjects, the columns of the influence are orthonormal. Only those with a trial that
    can count are kept.
    """

    influence: Array
    slope: Array

    @classmethod
    def of(cls, influence: Array, slope: Array, subjects: Array) -> "Adjustment":
        """From the influence of every subject on the models' coefficients."""
        q, r = np.linalg.qr(influence)
        return cls(q[subjects], slope @ r.T)


@dataclass(frozen=True, eq=False)
class Equation:
    """U = sum of W(k) Delta(k, psi) (A(k) - E[A(k)]) modifier(k), over the trials that can count.

    `weighted_residual` is W (A - E[A]) for each trial, and `subject` its subject's place in
    `multiplicity`, which says how often each is in the sample. `complete` counts the trials of
    all who were not lost.
    """

    trials: NestedTrials
    subject: Array
    weighted_residual: Array
    modifier: Array
    multiplicity: Array
    complete: int
    adjustment: Adjustment | None

    @property
    def width(self) -> int:
        """The number of parameters."""
        return self.modifier.shape[1]

    @cached_property
    def terms(self) -> Array:
        """What each trial adds to U when it counts."""
        return self.weighted_residual[:, None] * self.modifier

    @cached_property
    def scale(self) -> Array:
        """The size of each component of U, against which rounding is judged."""
        return np.sqrt(self.multiplicity[self.subject] @ self.terms**2) + 1e-150

    @cached_property
    def _by_subject(self) -> "scipy.sparse.csr_array":
        """The matrix from Delta to each subject's components of U, and its number of trials."""
        rows, subjects = len(self.subject), len(self.multiplicity)
        values = np.vstack([self.terms.T, np.ones(rows)])
        places = self.subject + subjects * np.arange(len(values))[:, None]
        columns = np.tile(np.arange(rows), len(values))
        shape = (len(values) * subjects, rows)
        return scipy.sparse.csr_array((values.ravel(), (places.ravel(), columns)), shape=shape)

    def at(self, points: Array) -> Scores:
        """Evaluate at each row of `points`."""
        size = max(BLOCK_CELLS // max(len(self.subject), len(self.trials.levels)), 1)
        blocks = [self._sums(points[i : i + size]) for i in range(0, len(points), size)]
        return self.scores(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))

    def scores(self, U: Array, covariance: Array, counted: Array) -> Scores:
        """U' inverse(covariance) U, leaving out directions that have no variance."""
        scaled = covariance / np.outer(self.scale, self.scale)
        if self.width == 1:
            variances, along = scaled[:, 0], U / self.scale
        else:
            variances, axes = np.linalg.eigh(scaled)
            along = np.einsum("ba,bac->bc", U / self.scale, axes)
        varies = (variances > NEGLIGIBLE) & (counted > 0)[:, None]
        statistic = (along**2 / np.where(varies, variances, np.inf)).sum(axis=1)
        statistic[~varies.any(axis=1)] = np.nan
        return Scores(U, covariance, statistic, varies.all(axis=1))

    def _sums(self, points: Array) -> tuple[Array, Array, Array]:
        delta = self.trials.delta(points).astype(float)
        sums = (self._by_subject @ delta).reshape(
            self.width + 1, len(self.multiplicity), len(points)
        )
        totals, own = self.multiplicity @ sums, sums[:-1]
        covariance = np.einsum("aib,cib->bac", own * self.multiplicity[:, None], own)
        if self.adjustment is not None:
            shift = np.array([(self.adjustment.slope.T * m) @ delta for m in self.modifier.T])
            half = np.einsum("aqb,cqb->bac", self.adjustment.influence.T @ own + shift / 2, shift)
            covariance = covariance + half + half.transpose(0, 2, 1)
        return totals[:-1].T, covariance, totals[-1]


def critical_statistic(alpha: float, df: int = 1) -> float:
    """The chi-squared value above which a test at level `alpha` rejects."""
    check_alpha(alpha)
    return float(scipy.special.chdtri(df, alpha))
