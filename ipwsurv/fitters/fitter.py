"""What every fitter offers, and the sums of those whose rows are independent terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ipwsurv.fitters.block import Block
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.newton import Sums
from ipwsurv.fitters.parts import Parts

ScoreBlocks = Iterator[tuple[slice, Array]]
"""Blocks of weighted row scores, with one row of the array for each coefficient."""

Scorer = Callable[..., ScoreBlocks]
"""A function from one partition's rows to their scores."""


class Fitter(ABC):
    """A log likelihood with its derivatives, as a function of the working coefficients."""

    centred = False
    """Whether a constant added to the linear predictor changes nothing."""

    discrete = True
    """Whether the likelihood is a probability, so that a value of 1 means separation."""

    @abstractmethod
    def start(self, rows: Parts[Rows], width: int, intercept: bool) -> tuple[Array, float]:
        """Coefficients of the model without covariates, and the scale of the log likelihood.

        `intercept` says that the first of the `width` columns is constant.
        """

    @abstractmethod
    def sums(self, rows: Parts[Rows], coef: Array, information: bool) -> Sums:
        """Log likelihood, score and information over all partitions."""

    @abstractmethod
    def scorer(self, rows: Parts[Rows], coef: Array) -> Scorer:
        """A function from a partition to its row scores, the score's derivatives by log weight."""

    def reach(self, rows: Parts[Rows], step: Array) -> float:
        """The largest change that `step` makes in a log odds or log hazard."""
        bounded = (self.discrete or self.centred) and len(step)
        return max(rows.collect(_reach, self.equations(step))) if bounded else 0.0

    def equations(self, coef: Array) -> Array:
        """The coefficients of the columns, with a row for each linear predictor."""
        return coef[None]

    def names(self, columns: list[str]) -> list[str]:
        """The names of the coefficients."""
        return columns

    def expand(self, transform: Array) -> Array:
        """A change of basis of the columns, as a change of basis of all coefficients."""
        return transform


class RowFitter(Fitter):
    """A likelihood that is a weighted sum of one term for each row."""

    @abstractmethod
    def block_sums(self, block: Block, coef: Array, information: bool) -> Sums:
        """The sums over one block. It may overwrite the block's `x`."""

    @abstractmethod
    def block_log_probability(self, block: Block, coef: Array) -> Array:
        """The log probability or density of each `y`."""

    @abstractmethod
    def block_gradient(self, block: Block, coef: Array) -> Array:
        """The derivatives of each log probability by the coefficients."""

    def sums(self, rows: Parts[Rows], coef: Array, information: bool) -> Sums:
        return rows.total(self.partition_sums, coef, information)

    def partition_sums(self, rows: Rows, coef: Array, information: bool) -> Sums:
        """The sums over one partition."""
        zero = Sums(0.0, np.zeros(len(coef)), np.zeros((len(coef),) * 2) if information else None)
        with np.errstate(all="ignore"):
            return rows.x.total(
                lambda at, x: self.block_sums(rows.block(at, x), coef, information), zero
            )

    def scorer(self, rows: Parts[Rows], coef: Array) -> Scorer:
        return partial(self._scores, coef=coef)

    def _scores(self, rows: Rows, coef: Array) -> ScoreBlocks:
        for at, block in rows.blocks():
            gradient = self.block_gradient(block, coef)
            gradient *= block.weight
            yield at, gradient

    def log_probability(self, rows: Rows, coef: Array) -> Array:
        """The log probability or density of each row's response."""
        return rows.x.by_row(lambda at, x: self.block_log_probability(rows.block(at, x), coef))


def moments(rows: Parts[Rows]) -> tuple[float, float, float]:
    """The mean weight, and the weighted mean and variance of the response."""
    length, weight, total = rows.total(_totals)
    mean = total / weight
    return weight / length, mean, rows.total(_squares, mean) / weight


def _reach(rows: Rows, equations: Array) -> float:
    return rows.x.by_row(lambda _, x: np.abs(x.dot(equations)).max(axis=0)).max(initial=0.0)


def _totals(rows: Rows) -> Array:
    return np.array([rows.x.length, rows.weight.sum(), (rows.weight * rows.y).sum()])


def _squares(rows: Rows, mean: float) -> float:
    return float((rows.weight * (rows.y - mean) ** 2).sum())
