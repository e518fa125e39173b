"""Exact percentiles of values that may lie in several partitions."""

from collections.abc import Sequence

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts


def percentiles(
    values: Parts[Array], levels: Sequence[float] | Array, method: str = "averaged_inverted_cdf"
) -> Array:
    """Percentiles (0 to 100) of the values that are not missing.

    `method` has NumPy's names. The default is the rule of SAS and Stata's `summarize`, `"linear"`
    is R's, and `"weibull"` is that of Stata's `centile`.
    """
    ordered = values.map(_sorted)
    length = ordered.total(len)
    shares = np.asarray(levels, dtype=float) / 100
    if not length:
        return np.full(len(shares), np.nan)
    if method == "averaged_inverted_cdf":
        product = np.round(length * shares, 7)  # so that 27.5% of 200 is exactly 55
        rank = np.where(product == np.floor(product), product + 0.5, np.ceil(product))
    else:
        rank = {"linear": (length - 1) * shares + 1, "weibull": (length + 1) * shares}[method]
    rank = np.clip(rank, 1, length)
    below, above = np.split(_at_ranks(ordered, np.append(np.floor(rank), np.ceil(rank))), 2)
    with np.errstate(invalid="ignore"):
        return np.where(above == below, below, below + (rank % 1) * (above - below))


def weighted_percentiles(values: Array, weights: Array, levels: Sequence[float]) -> Array:
    """The default rule of `percentiles`, with each value counted by its weight."""
    if not len(values):
        return np.full(len(levels), np.nan)
    order = np.argsort(values)
    reached = np.round(100 * np.cumsum(weights[order]) / weights.sum(), 9)
    below, above = np.searchsorted(reached, levels), np.searchsorted(reached, levels, "right")
    return values[order][np.minimum([below, above], len(values) - 1)].mean(axis=0)


def _sorted(values: Array) -> Array:
    # A stable sort is much the faster on whole numbers, such as runs of months.
    ordered = np.sort(values, kind=None if values.dtype.kind == "f" else "stable").astype(float)
    return ordered[: np.searchsorted(ordered, np.inf, side="right")]


def _at_ranks(ordered: Parts[Array], ranks: Array) -> Array:
    """Narrow a bracket round each order statistic; only a few hundred values move per round."""
    low, high = np.full(len(ranks), -np.inf), np.full(len(ranks), np.inf)
    while len(pivots := np.unique(np.concatenate(ordered.collect(_inside, low, high)))):
        reached = np.searchsorted(ordered.total(np.searchsorted, pivots, "right"), ranks)
        low = np.maximum(low, np.append(-np.inf, pivots)[reached])
        high = np.minimum(high, np.append(pivots, np.inf)[reached])
    return high


def _inside(ordered: Array, low: Array, high: Array) -> Array:
    begins, ends = np.searchsorted(ordered, low, "right"), np.searchsorted(ordered, high, "left")
    return np.concatenate(
        [ordered[a : b : max((b - a) // 128, 1)] for a, b in zip(begins, ends, strict=True)]
    )
