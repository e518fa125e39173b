"""A block of rows in double precision, and the products that a likelihood takes of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipwsurv.fitters.runs import Array, Runs

FEW_COLUMNS = 64
"""The most columns at which X'WX is faster in small pieces than as one product."""


@dataclass(frozen=True)
class BlockColumns:
    """The design matrix X on some rows. `varying` is X', and is scratch space."""

    varying: Array

    def dense(self) -> Array:
        """X', as scratch space."""
        return self.varying

    def dot(self, coef: Array) -> Array:
        """Xb, or one such for each row of `coef`."""
        return np.dot(coef, self.varying)  # Unlike @, this lets other threads run meanwhile.

    def times(self, values: Array) -> Array:
        """X' with each row of X multiplied by its value."""
        return self.varying * values

    def sums(self, values: Array) -> Array:
        """X'v."""
        return np.dot(self.varying, values)

    def gram(self, weight: Array) -> Array:
        """X'WX. It may overwrite the block."""
        return weighted_gram(self.varying, weight)


@dataclass(frozen=True)
class MixedColumns(BlockColumns):
    """A block that holds its baseline covariates once for each run of rows, in `fixed`.

    Their products need only each run's sums, which saves most of the work on person-periods.
    `varying_at` and `fixed_at` are the positions of the two kinds among the columns of X.
    """

    fixed: Array
    runs: Runs
    varying_at: list[int]
    fixed_at: list[int]

    def dense(self) -> Array:
        x = np.empty((len(self.varying) + len(self.fixed), self.runs.length))
        x[self.varying_at] = self.varying
        for j, by_run in zip(self.fixed_at, self.fixed, strict=True):
            x[j] = self.runs.spread(by_run)
        return x

    def dot(self, coef: Array) -> Array:
        product = self.runs.spread(np.dot(coef[..., self.fixed_at], self.fixed))
        product += super().dot(coef[..., self.varying_at])
        return product

    def times(self, values: Array) -> Array:
        x = self.dense()
        x *= values
        return x

    def sums(self, values: Array) -> Array:
        return np.append(super().sums(values), self.fixed @ self.runs.sums(values))[self._order]

    def gram(self, weight: Array) -> Array:
        weighted = self.varying * weight
        between = self.fixed @ self.runs.sums(weighted).T
        within = (self.fixed * self.runs.sums(weight)) @ self.fixed.T
        few = len(weighted) <= FEW_COLUMNS
        own = _symmetric_product(weighted, self.varying) if few else super().gram(weight)
        gram = np.block([[own, between.T], [between, within]])
        return gram[self._order][:, self._order]

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self.varying_at + self.fixed_at)


@dataclass(frozen=True)
class Block:
    """The covariates, response and weight of some rows."""

    columns: BlockColumns
    y: Array
    weight: Array
    offset: Array | None = None

    @cached_property
    def x(self) -> Array:
        """The covariates with a row for each column, as scratch space."""
        return self.columns.dense()

    def weighted(self, values: Array) -> Array:
        """The values times the weights. Those of `unit_weights` cost nothing."""
        unit = self.weight.strides == (0,) and (self.weight[:1] == 1).all()
        return values if unit else values * self.weight

    def predictor(self, coef: Array) -> Array:
        """The linear predictor, with the offset."""
        product = self.columns.dot(coef)
        return product if self.offset is None else product + self.offset


def weighted_gram(x: Array, weight: Array) -> Array:
    """The sum of weight * x x' over a block. It may overwrite `x`."""
    if len(x) <= FEW_COLUMNS or weight.min(initial=0.0) < 0:
        return _symmetric_product(x * weight, x)
    x *= np.sqrt(weight)
    return np.dot(x, x.T)


def _symmetric_product(left: Array, right: Array, band: int = 12, run: int = 512) -> Array:
    """left right', from products of a band of columns with the earlier ones, over short runs.

    With few columns, BLAS spends most of one large product on copying. It does these small ones in
    place, in about half the time if the processor has AVX-512, and a quarter more if not.
    """
    width, runs = len(left), left.shape[1] // run
    whole = runs * run
    product = np.dot(left[:, whole:], right[:, whole:].T)
    if not runs:
        return product
    left = left[:, :whole].reshape(width, runs, run).transpose(1, 0, 2)
    right = right[:, :whole].reshape(width, runs, run).transpose(1, 2, 0)
    for j in range(0, width, band):
        own, earlier = slice(j, j + band), slice(j + band)
        product[own, earlier] += (left[:, own] @ right[:, :, earlier]).sum(axis=0)
    return np.where(np.tri(width, dtype=bool), product, product.T)
