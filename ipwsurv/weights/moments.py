"""Means, SDs and ranges that add up over partitions."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.matrix import Array


@dataclass(frozen=True)
class Moments:
    """The sum of the weights and, by variable, the mean, the squares about it and the range."""

    size: float
    mean: Array
    squares: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, x: Array, weights: Array) -> "Moments":
        """`x` has a row for each variable."""
        size, counted = weights.sum(), weights > 0
        mean = x @ weights / (size or 1)
        low = x.min(axis=1, where=counted, initial=np.inf)
        high = x.max(axis=1, where=counted, initial=-np.inf)
        return cls(size, mean, (x - mean[:, None]) ** 2 @ weights, low, high)

    @classmethod
    def unweighted(cls, x: Array) -> "Moments":
        """The moments of one variable, without its missing values."""
        x = x[~np.isnan(x)]
        with np.errstate(all="ignore"):
            mean = x.sum() / max(len(x), 1)
            squares = ((x - mean) ** 2).sum()
        return cls(len(x), mean, squares, x.min(initial=np.inf), x.max(initial=-np.inf))

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.size and other.size):
            return self if self.size else other
        size = self.size + other.size
        mean = (self.size * self.mean + other.size * other.mean) / size
        between = (other.mean - self.mean) ** 2 * self.size * other.size / size
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Moments(size, mean, self.squares + other.squares + between, low, high)

    @property
    def sd(self) -> Array:
        """The SD with the divisor `size`. It is exactly 0 for a variable that is constant."""
        return np.where(self.high > self.low, np.sqrt(self.squares / (self.size or 1)), 0.0)
