"""Estimands of a point treatment: the population that its weights stand for.

With p the propensity score and f the probability of the treatment received, the weight is h / f.
The *tilt* h is 1, p, 1 - p or p(1 - p) (Li, Morgan and Zaslavsky 2018). Where treatment is certain
and has no model, f is 1, and so p is the treatment itself.
"""

from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.matrix import Array


@dataclass(frozen=True)
class Estimand:
    """An estimand, whose tilt is the product of the probabilities of the treatment `levels`.

    Methods take each subject's log f as `logs`, and its 0/1 treatment as `y`.
    """

    name: str
    population: str
    levels: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.population} ({self.name})"

    @property
    def group(self) -> int | None:
        """The treatment of the population, if that is one of the two groups."""
        return self.levels[0] if len(self.levels) == 1 else None

    def tilt(self, logs: Array, y: Array) -> Array:
        """The tilt h."""
        tilt = np.ones(len(y))
        for level in self.levels:
            tilt *= np.where(y == level, np.exp(logs), _complement(logs))
        return tilt

    def slope(self, logs: Array, y: Array) -> Array:
        """The derivative of log h by log f. It is of no account where h is 0."""
        other, slope = _complement(logs), np.zeros(len(y))
        odds = np.exp(logs) / np.where(other > 1e-300, other, np.inf)
        for level in self.levels:
            slope += np.where(y == level, 1, -odds)
        return slope

    def share(self, logs: Array, y: Array) -> Array:
        """How much each subject counts in the population: by being in its group, or else by h."""
        return self.tilt(logs, y) if self.group is None else (y == self.group).astype(float)


ESTIMANDS = {
    "ATE": Estimand("ATE", "everyone", ()),
    "ATT": Estimand("ATT", "the treated", (1,)),
    "ATU": Estimand("ATU", "the untreated", (0,)),
    "ATO": Estimand("ATO", "the overlap population", (0, 1)),
}


def _complement(logs: Array) -> Array:
    """1 - f, which rounding must not make negative."""
    return np.abs(np.expm1(logs))
