"""Differences in covariates by treatment, within time and given the numerator's terms.

Stabilized weights leave treatment tied to the numerator's covariates, so a raw difference in
means would not vanish. At each time, the difference is therefore

    sum(w * (a - p) * x) / sum(w * (a - p) * a),

where p is the numerator's probability of a binary treatment a, and where a - p, a and the
covariate x are residuals from a weighted regression on the numerator's terms, with an intercept
for each time. Without such terms it is the plain difference in weighted means.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.weights.moments import Moments


@dataclass(frozen=True)
class Choices:
    """The rows of one partition on which treatment `a` was chosen.

    Attributes:
        expected: The numerator's probability p.
        x: The covariates.
        given: The numerator's terms.
        group: Each group has its own intercept at each time.
        weights: By stage, before and after weighting.
    """

    a: Array
    expected: Array
    x: tuple[Array, ...]
    given: tuple[Array, ...]
    group: Array
    period: Array
    weights: Mapping[str, Array]

    def against_rest(self, code: int) -> "Choices":
        """One level of the treatment as 1, and the others as 0."""
        return replace(self, a=(self.a == code).astype(float))

    def moments(self, stage: str, level: int | None) -> Moments:
        """The moments of a and the covariates, on the rows with a `level` of treatment or all."""
        weights = self.weights[stage]
        return Moments.of(
            np.array([self.a, *self.x]), weights if level is None else weights * (self.a == level)
        )

    def columns(self) -> Array:
        """The numerator's terms, a - p, a and the covariates."""
        return np.array([*self.given, self.a - self.expected, self.a, *self.x])


def differences(choices: Parts[Choices], stage: str, times: int) -> Array:
    """By covariate, the difference at each time and, last, overall."""
    cells = pd.concat(choices.collect(_cell_sums, stage, times)).groupby(level=0).sum()
    size = cells.pop(0)
    means = cells.div(size.where(size > 0), axis=0).fillna(0.0)
    # The triangles of the partitions' QR decompositions have the same regressions as their rows.
    triangles = choices.collect(_triangle, stage, times, means)
    terms, both = (np.vstack(side) for side in zip(*triangles, strict=True))
    lengths = np.linalg.norm(terms, axis=0)
    between = size.to_numpy() @ means.to_numpy()[:, : len(lengths)] ** 2
    kept = lengths > 1e-9 * np.sqrt(lengths**2 + between)
    slopes = np.zeros((len(lengths), both.shape[1]))
    scaled = np.linalg.lstsq(terms[:, kept] / lengths[kept], both, rcond=1e-10)[0]
    slopes[kept] = scaled / lengths[kept, None]
    totals = choices.total(_residual_sums, stage, times, means, slopes)
    varies, sums = totals[1] > 1e-12 * totals[0], totals[2:]
    sums = np.column_stack([np.where(varies, sums, np.nan), sums.sum(axis=1)])
    with np.errstate(all="ignore"):
        return sums[1:] / sums[0]


def _cell_sums(choices: Choices, stage: str, times: int) -> pd.DataFrame:
    """By group and time, the sum of the weights and then the weighted sum of each column."""
    cell, keys = pd.factorize(choices.group * times + choices.period)
    w, columns = choices.weights[stage], choices.columns()
    sums = [np.bincount(cell, values) for values in (w, *np.multiply(columns, w, out=columns))]
    return pd.DataFrame(np.transpose(sums), keys, dtype=float)


def _within(choices: Choices, stage: str, times: int, means: pd.DataFrame) -> Array:
    """The columns less their cells' means, times the root of the weight."""
    cell = means.index.get_indexer(choices.group * times + choices.period)
    columns, root = choices.columns(), np.sqrt(choices.weights[stage])
    for column, mean in zip(columns, means.to_numpy().T, strict=True):
        column -= mean[cell]
        column *= root
    return columns


def _triangle(choices: Choices, stage: str, times: int, means: pd.DataFrame) -> list[Array]:
    """The rows of R for the numerator's terms: their own columns, and then the others."""
    terms = len(choices.given)
    rows = _within(choices, stage, times, means).T
    return np.hsplit((np.linalg.qr(rows, "r") if terms else rows)[:terms], [terms])


def _residual_sums(
    choices: Choices, stage: str, times: int, means: pd.DataFrame, slopes: Array
) -> Array:
    """By time: the weights, the squares of a, and the products of a - p with a and each x."""
    terms, both = np.split(_within(choices, stage, times, means), [len(slopes)])
    residuals = both - slopes.T @ terms
    products = choices.weights[stage], both[1] ** 2, *(residuals[0] * residuals[1:])
    return np.array([np.bincount(choices.period, values, times) for values in products])
