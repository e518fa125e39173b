"""Simulated covariates: their distribution at baseline, and how they move afterwards.

Every baseline distribution has finite support, so a population risk is a finite sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri


class Distribution:
    """Values from the healthiest to the sickest, with probabilities proportional to `shares`."""

    def __init__(self, values: Sequence[int] | np.ndarray, shares: Sequence[float] | np.ndarray):
        self.values = values if isinstance(values, np.ndarray) else np.array(values, np.int8)
        self.probabilities = np.asarray(shares) / np.sum(shares)
        self._cuts = ndtri(np.cumsum(self.probabilities)[:-1].clip(max=1))

    @classmethod
    def binary(cls, probability: float) -> Self:
        """1 with this probability, otherwise 0."""
        return cls([0, 1], [1 - probability, probability])

    @classmethod
    def normal(cls, values: np.ndarray, mean: float, sd: float) -> Self:
        """Probabilities proportional to a normal density at `values`."""
        return cls(values, np.exp(-0.5 * ((values - mean) / sd) ** 2))

    def at(self, score: np.ndarray) -> np.ndarray:
        """The values at these normal scores. Standard normal scores give this distribution."""
        return self.values[np.searchsorted(self._cuts, score)]


@dataclass(frozen=True)
class HealthMarker:
    """A measure of health that worsens as the event nears and responds to earlier treatment.

    At a visit its normal score is the subject's own autoregressive deviation, plus `illness`
    times the nearness of the event (0 to 1), plus `treatment` if the subject is being treated.
    """

    baseline: Distribution
    illness: float
    treatment: float
    persistence: float = 0.9
    lasting: bool = False  # once present, always present
    onset: Distribution | None = None  # replaces `baseline` at later visits

    def visit(
        self,
        rng: np.random.Generator,
        value: np.ndarray,
        deviation: np.ndarray,
        nearness: np.ndarray,
        treated: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next value and deviation."""
        shock = np.sqrt(1 - self.persistence**2) * rng.standard_normal(len(value))
        deviation = self.persistence * deviation + shock
        score = deviation + self.illness * nearness + self.treatment * treated
        measured = (self.onset or self.baseline).at(score)
        return (np.maximum(value, measured) if self.lasting else measured), deviation


@dataclass(frozen=True)
class MarkovCovariate:
    """A Markov chain on 0, 1, ..., with `transitions[old][new]` the probabilities at a visit."""

    baseline: Distribution
    transitions: Sequence[Sequence[float]]

    def visit(
        self,
        rng: np.random.Generator,
        value: np.ndarray,
        deviation: np.ndarray,
        nearness: np.ndarray,
        treated: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next value; health and treatment play no part."""
        cuts = np.cumsum(self.transitions, axis=1)[value, :-1]
        return (rng.random((len(value), 1)) > cuts).sum(axis=1, dtype=np.int8), deviation
