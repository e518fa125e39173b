"""Models for treatments with more than two values: multinomial, ordinal and normal."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from ipwsurv.fitters.block import Block, weighted_gram
from ipwsurv.fitters.fitter import RowFitter, moments
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.newton import Sums
from ipwsurv.fitters.parts import Parts


def _shares(rows: Parts[Rows], levels: int) -> tuple[Array, float]:
    totals = rows.total(lambda part: np.bincount(part.y, part.weight, levels))
    return totals / totals.sum(), moments(rows)[0]


@dataclass(frozen=True)
class Multinomial(RowFitter):
    """log Pr(level k) / Pr(first level) = x'b_k. The response holds positions in `levels`."""

    levels: tuple[str, ...]

    def names(self, columns: list[str]) -> list[str]:
        return [f"{level}: {column}" for level in self.levels[1:] for column in columns]

    def equations(self, coef: Array) -> Array:
        return coef.reshape(len(self.levels) - 1, -1)

    def expand(self, transform: Array) -> Array:
        return np.kron(np.eye(len(self.levels) - 1), transform)

    def start(self, rows: Parts[Rows], width: int, intercept: bool) -> tuple[Array, float]:
        shares, unit = _shares(rows, len(self.levels))
        coef = np.zeros((len(shares) - 1, width))
        if intercept:
            coef[:, 0] = np.log(shares[1:] / shares[0])
        return coef.ravel(), unit

    def _log_probabilities(self, x: Array, coef: Array) -> Array:
        eta = np.vstack([np.zeros(x.shape[1]), self.equations(coef) @ x])
        return scipy.special.log_softmax(eta, axis=0)

    def _residuals(self, probabilities: Array, y: Array) -> Array:
        return (y == np.arange(1, len(self.levels))[:, None]) - probabilities[1:]

    def block_log_probability(self, block: Block, coef: Array) -> Array:
        return self._log_probabilities(block.x, coef)[block.y, np.arange(len(block.y))]

    def block_gradient(self, block: Block, coef: Array) -> Array:
        residuals = self._residuals(np.exp(self._log_probabilities(block.x, coef)), block.y)
        return (residuals[:, None] * block.x).reshape(len(coef), -1)

    def block_sums(self, block: Block, coef: Array, information: bool) -> Sums:
        x, y, w = block.x, block.y, block.weight
        log_p = self._log_probabilities(x, coef)
        p = np.exp(log_p)
        loglik = (w * log_p[y, np.arange(len(y))]).sum()
        score = ((self._residuals(p, y) * w) @ x.T).ravel()
        if not information:
            return Sums(loglik, score, None)
        others = range(1, len(self.levels))
        blocks = [[(x * (w * p[j] * ((j == k) - p[k]))) @ x.T for k in others] for j in others]
        return Sums(loglik, score, np.block(blocks))


@dataclass(frozen=True)
class Ordinal(RowFitter):
    """link(Pr(response <= level k)) = cut_k - x'b, with the first cut at 0 beside an intercept."""

    levels: tuple[str, ...]
    link: str = "logit"

    def names(self, columns: list[str]) -> list[str]:
        return columns + [f"cut {a}|{b}" for a, b in pairwise(self.levels[1:])]

    def equations(self, coef: Array) -> Array:
        return coef[None, : len(coef) - len(self.levels) + 2]

    def expand(self, transform: Array) -> Array:
        return scipy.linalg.block_diag(transform, np.eye(len(self.levels) - 2))

    def start(self, rows: Parts[Rows], width: int, intercept: bool) -> tuple[Array, float]:
        shares, unit = _shares(rows, len(self.levels))
        cuts = Glm(link=self.link).linear(np.cumsum(shares)[:-1])
        return np.concatenate([[-cuts[0]], np.zeros(width - 1), cuts[1:] - cuts[0]]), unit

    def _edge(
        self, block: Block, cut: Array, coef: Array
    ) -> tuple[Array, Array, Array, Array, Array]:
        """At each row's `cut`: F, 1 - F, F', F'', and the derivatives of F's argument."""
        x = block.x
        inner = (cut >= 0) & (cut < len(self.levels) - 1)
        cuts = np.append(0.0, coef[len(x) :])
        z = cuts[np.where(inner, cut, 0)] - block.predictor(coef[: len(x)])
        binary = Glm(link=self.link)
        log_below, slope, curvature = binary.terms(z, np.ones(len(z)))
        below, above = np.exp(log_below), np.exp(binary.terms(z, np.zeros(len(z)))[0])
        return (
            np.where(inner, below, cut >= 0),
            np.where(inner, above, cut < 0),
            inner * below * slope,
            inner * below * (slope**2 - curvature),
            np.vstack([-x, cut == np.arange(1, len(self.levels) - 1)[:, None]]),
        )

    def _derivatives(
        self, block: Block, coef: Array
    ) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """The probability, its log's gradient, and the two terms of its second derivative."""
        below_top, above_top, density_top, bend_top, top = self._edge(block, block.y, coef)
        below_foot, above_foot, density_foot, bend_foot, foot = self._edge(block, block.y - 1, coef)
        probability = np.where(below_foot > 0.5, above_foot - above_top, below_top - below_foot)
        gradient = (top * density_top - foot * density_foot) / probability
        return probability, gradient, [(top, bend_top), (foot, -bend_foot)]

    def block_log_probability(self, block: Block, coef: Array) -> Array:
        return np.log(self._derivatives(block, coef)[0])

    def block_gradient(self, block: Block, coef: Array) -> Array:
        return self._derivatives(block, coef)[1]

    def block_sums(self, block: Block, coef: Array, information: bool) -> Sums:
        probability, gradient, bends = self._derivatives(block, coef)
        w = block.weight
        loglik, score = (w * np.log(probability)).sum(), (gradient * w).sum(axis=1)
        if not information:
            return Sums(loglik, score, None)
        second = sum((edge * (w * bend / probability)) @ edge.T for edge, bend in bends)
        return Sums(loglik, score, weighted_gram(gradient, w) - second)


@dataclass(frozen=True)
class Normal(RowFitter):
    """A linear model for a density. The last coefficient is the log of the residual SD.

    The SD has n - p degrees of freedom, where n is the sum of the weights over the smallest one.
    Whole weights then equal repeated rows, and multiplying all weights changes nothing.
    """

    discrete = False

    def names(self, columns: list[str]) -> list[str]:
        return [*columns, "log(residual SD)"]

    def equations(self, coef: Array) -> Array:
        return coef[None, :-1]

    def expand(self, transform: Array) -> Array:
        return scipy.linalg.block_diag(transform, 1.0)

    def start(self, rows: Parts[Rows], width: int, intercept: bool) -> tuple[Array, float]:
        unit, mean, variance = moments(rows)
        coef = np.zeros(width + 1)
        coef[0] = mean if intercept else 0.0
        coef[-1] = 0.5 * np.log(variance if intercept else variance + mean**2)
        return coef, unit

    def partition_sums(self, rows: Rows, coef: Array, information: bool) -> Sums:
        sums = super().partition_sums(rows, coef, information)
        spent = (len(coef) - 1) * rows.weight.min()
        score = np.append(sums.score[:-1], sums.score[-1] + spent)
        return Sums(sums.loglik + spent * coef[-1], score, sums.information)

    def _standardised(self, block: Block, coef: Array) -> Array:
        return (block.y - block.predictor(coef[:-1])) * np.exp(-coef[-1])

    def block_log_probability(self, block: Block, coef: Array) -> Array:
        return -0.5 * (self._standardised(block, coef) ** 2 + np.log(2 * np.pi)) - coef[-1]

    def block_gradient(self, block: Block, coef: Array) -> Array:
        z = self._standardised(block, coef)
        return np.vstack([block.x * z * np.exp(-coef[-1]), z**2 - 1])

    def block_sums(self, block: Block, coef: Array, information: bool) -> Sums:
        w = block.weight
        loglik = (w * self.block_log_probability(block, coef)).sum()
        score = (self.block_gradient(block, coef) * w).sum(axis=1)
        for_sd = 2 * (w * self._standardised(block, coef) ** 2).sum()
        for_mean = block.columns.gram(w * np.exp(-2 * coef[-1]))
        # The block between them vanishes at the maximum.
        return Sums(loglik, score, scipy.linalg.block_diag(for_mean, for_sd))
