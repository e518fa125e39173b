"""The laws of the target-trial cohort, and the exact risk under any strategy.

The state of a person is discrete, so the g-formula is a finite sum. It is computed by carrying
the probability of each state forward, one period at a time.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import log
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import expit

Numbers: TypeAlias = np.ndarray | float


@dataclass(frozen=True)
class TrialLaws:
    """The logistic laws of one period. The fields are the arguments of `target_trial`."""

    periods: int = 12
    effect: float = log(0.6)
    confounder_effect: float = log(0.5)
    harm: float = 0.0
    stopping: bool = False
    lost: str | None = "during"

    def baseline(self) -> float:
        """Pr(V = 1)."""
        return 0.4

    def confounder(self, V: Numbers, last_L: Numbers, last_A: Numbers) -> np.ndarray:
        """Pr(L = 1). Before the first period, L and A are 0."""
        return expit(-1.1 + 0.5 * V + 1.6 * last_L + self.confounder_effect * last_A)

    def toxicity(self, L: Numbers, last_toxicity: Numbers, last_A: Numbers) -> np.ndarray:
        """Pr(toxicity = 1). It lasts once it has appeared, and no other law depends on it."""
        return np.where(last_toxicity == 1, 1.0, expit(-3.0 + 0.5 * L + 0.8 * last_A))

    def treatment(self, t: int, V: Numbers, L: Numbers, last_A: Numbers) -> np.ndarray:
        """Pr(A = 1) without intervention."""
        probability = expit(-2.0 + 0.3 * V + 1.0 * L - 0.05 * t + 4.0 * last_A)
        return probability if self.stopping else np.where(last_A == 1, 1.0, probability)

    def loss(self, L: Numbers, A: Numbers) -> Numbers:
        """Pr(C = 1); under `lost="after"`, among those who survive the period."""
        return 0.0 if self.lost is None else expit(-3.8 + 1.0 * L - 0.4 * A)

    def hazard(self, t: int, V: Numbers, L: Numbers, last_A: Numbers, A: Numbers) -> np.ndarray:
        """Pr(Y = 1) among those who enter the period without the event."""
        treatment = self.effect * A + self.harm * A * (1 - last_A)
        return expit(-4.7 + 0.4 * V + 1.2 * L + 0.07 * t + treatment)


@dataclass(frozen=True)
class StateGrid:
    """All that a strategy may depend on in a period, as arrays that broadcast together.

    Attributes:
        t: The period of the study.
        followup: The periods since the trial began.
        V: The baseline covariate.
        L: The current confounder.
        toxicity: Whether toxicity has appeared.
        last_A: The treatment of the period before.
        waited: The periods since the trigger first held in the trial: 0 in that period, and -1
            before it.
        natural: Pr(A = 1) without intervention. A strategy returns it where g = f.
    """

    t: int
    followup: int
    V: np.ndarray
    L: np.ndarray
    toxicity: np.ndarray
    last_A: np.ndarray
    waited: np.ndarray
    natural: np.ndarray


@dataclass(frozen=True)
class KnownStrategy:
    """A strategy whose risk can be computed exactly.

    Attributes:
        g: Pr(A = 1) under the strategy, given the state.
        trigger: The condition that starts the clock `waited`, which it must not itself read.
    """

    g: Callable[[StateGrid], Numbers]
    trigger: Callable[[StateGrid], np.ndarray | bool] = lambda state: True


def grace_period(
    within: int,
    timing: Literal["natural", "uniform"],
    when: Callable[[StateGrid], np.ndarray | bool] = lambda state: True,
) -> KnownStrategy:
    """Begin within `within` periods after `when` first holds, not before, and go on."""

    def g(state: StateGrid) -> np.ndarray:
        uniform = 1 / np.maximum(within + 1 - state.waited, 1)
        early = {"natural": state.natural, "uniform": uniform}[timing]
        due = (state.last_A == 1) | (state.waited >= within)
        return np.where(due, 1.0, np.where(state.waited < 0, 0.0, early))

    return KnownStrategy(g, when)


def intention_to_treat(treatment: int) -> KnownStrategy:
    """Set the treatment of the trial's first period, and leave the later ones alone."""
    return KnownStrategy(lambda state: treatment if state.followup == 0 else state.natural)


STRATEGIES = {
    "never": KnownStrategy(lambda state: 0),
    "always": KnownStrategy(lambda state: 1),
    "itt untreated": intention_to_treat(0),
    "itt treated": intention_to_treat(1),
    "while L": KnownStrategy(lambda state: state.L),
    "unless toxic": KnownStrategy(lambda state: np.where(state.toxicity == 1, state.natural, 1)),
    "natural grace": grace_period(2, "natural"),
    "uniform grace": grace_period(2, "uniform"),
    "natural grace after L": grace_period(2, "natural", lambda state: state.L == 1),
    "uniform grace after L": grace_period(2, "uniform", lambda state: state.L == 1),
}

# The first four axes of an array of probabilities. The fifth is the clock `waited`, from -1.
V, L, TOXICITY, LAST_A = np.indices((2, 2, 2, 2, 1), sparse=True)[:4]


def exact_risks(
    laws: TrialLaws,
    strategy: KnownStrategy,
    starts: Iterable[int] = (0,),
    horizon: int | None = None,
) -> np.ndarray:
    """The risk under a strategy without loss, standardised to all person-trials.

    A person enters a trial if not yet treated, free of the event and not lost when it begins.

    Args:
        laws: The cohort.
        strategy: The strategy followed from the start of each trial.
        starts: The periods in which trials begin.
        horizon: The number of periods followed. By default, as many as the last trial can reach.
            With more, the laws run on past the end of the study.

    Returns:
        The risk through each period of follow-up, from 0 to `horizon` - 1.

    Examples:
        >>> exact_risks(TrialLaws(), STRATEGIES["never"], starts=range(6), horizon=6).shape
        (6,)
    """
    starts = list(starts)
    if not starts or not all(0 <= start < laws.periods for start in starts):
        raise ValueError(f"starts={starts} must be periods from 0 to {laws.periods - 1}.")
    if horizon is None:
        horizon = laws.periods - max(starts)
    eligible = _eligible(laws, max(starts) + 1)
    events = [_events(laws, strategy, eligible[start], start, horizon) for start in starts]
    return np.sum(events, axis=0).cumsum() / sum(eligible[start].sum() for start in starts)


def person_trials(laws: TrialLaws) -> np.ndarray:
    """For each period, the probability that a person enters the trial that begins in it."""
    return np.array([states.sum() for states in _eligible(laws, laws.periods)])


def _eligible(laws: TrialLaws, periods: int) -> list[np.ndarray]:
    """For each period, the probability of being eligible and in each state before treatment."""
    states = np.zeros((2, 2, 2, 2, 1))
    states[:, 0, 0, 0, 0] = 1 - laws.baseline(), laws.baseline()
    eligible = []
    for t in range(periods):
        states = _next_covariates(laws, states)
        eligible.append(states)
        untreated = 1 - laws.treatment(t, V, L, 0)
        states = states * untreated * (1 - laws.loss(L, 0)) * (1 - laws.hazard(t, V, L, 0, 0))
    return eligible


def _events(
    laws: TrialLaws, strategy: KnownStrategy, eligible: np.ndarray, start: int, horizon: int
) -> np.ndarray:
    """The probability of entering one trial and having the event in each of its periods."""
    states, events = eligible, np.zeros(horizon)
    for followup, t in enumerate(range(start, start + horizon)):
        waited, natural = np.arange(-1, followup + 1), laws.treatment(t, V, L, LAST_A)
        grid = StateGrid(t, followup, V, L, TOXICITY, LAST_A, waited, natural)
        triggered, waiting = strategy.trigger(grid), states[..., :1]
        clocks = [waiting * np.logical_not(triggered), waiting * triggered, states[..., 1:]]
        states = np.concatenate(clocks, axis=-1)

        g, survivors = strategy.g(grid), []
        for A, given in enumerate((states * (1 - g), states * g)):
            failing = given * laws.hazard(t, V, L, LAST_A, A)
            events[followup] += failing.sum()
            survivors.append((given - failing).sum(axis=3))
        states = _next_covariates(laws, np.stack(survivors, axis=3))
    return events


def _next_covariates(laws: TrialLaws, states: np.ndarray) -> np.ndarray:
    """Replace last period's L, and then its toxicity, by this period's."""
    high = (states * laws.confounder(V, L, LAST_A)).sum(axis=1)
    states = np.stack([states.sum(axis=1) - high, high], axis=1)
    toxic = (states * laws.toxicity(L, TOXICITY, LAST_A)).sum(axis=2)
    return np.stack([states.sum(axis=2) - toxic, toxic], axis=2)
