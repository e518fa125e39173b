"""The iterated expectations, from each horizon back to the first period.

The steps are those of Bang and Robins (2005), with the targeting of van der Laan and Gruber (2012).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.fitters.threads import one_blas_thread
from ipwsurv.msm.iterated.periods import PersonPeriods
from ipwsurv.msm.iterated.probabilities import StepWeights
from ipwsurv.msm.iterated.regimes import Regime
from ipwsurv.msm.iterated.step import Options, Step, StepTerms, strata_of


@dataclass(frozen=True)
class RiskEstimates:
    """`risk` by horizon and strategy. A targeted one has `influence` on it, by person first.

    `unspanned` flags, by strategy, the rows whose prediction the fitted rows do not determine.
    """

    risk: Array
    influence: Array | None
    unspanned: Array


@dataclass(frozen=True, eq=False)
class Recursion:
    """All that the estimates need but the weights. `observed` is the design on the seen rows."""

    periods: PersonPeriods
    observed: Matrix
    regimes: list[Regime]
    horizons: Array
    followers_only: bool
    bound: float

    @property
    def steps(self) -> int:
        """How often `estimate` reports its progress."""
        return int((self.horizons + 1).sum()) * len(self.regimes)

    @one_blas_thread()
    def estimate(
        self, weights: StepWeights, done: Callable[[], object] = lambda: None
    ) -> RiskEstimates:
        """The risk through each horizon. It is NaN where some step has no row to be fitted on."""
        periods, shape = self.periods, (len(self.regimes), len(self.horizons))
        z = np.zeros((*shape, int(periods.person.max()) + 1))
        residuals, unknown = np.zeros_like(z), np.zeros(shape, dtype=bool)
        unspanned = np.zeros((len(self.regimes), len(periods.rows)), dtype=bool)
        for t in range(int(self.horizons[-1]), -1, -1):
            at = periods.at(t)
            person, event, survives = periods.person[at], periods.event[at], periods.survives[at]
            observed = self._observed_at(at)
            for arm in range(len(self.regimes)):
                onward, step = self._steps(t, arm, observed, weights)
                unknown[arm, self.horizons >= t] |= not step.strata
                for stratum in (*step.strata, *(onward.strata if onward else ())):
                    unspanned[arm, at][stratum.predicted] |= stratum.borrowed
                for h in np.flatnonzero(self.horizons >= t):
                    if onward and self.horizons[h] > t:
                        onward.regress(z[arm, h, person], z[arm, h], residuals[arm, h])
                    step.regress(event + survives * z[arm, h, person], z[arm, h], residuals[arm, h])
                    done()
        persons, counts = periods.person[periods.at(0)], weights.counts[periods.at(0)]
        risk = np.where(unknown, np.nan, z[..., persons] @ counts / counts.sum())
        if weights.inverse is None:
            return RiskEstimates(risk.T, None, unspanned)
        influence = (z[..., persons] - risk[..., None]) * counts + residuals[..., persons]
        return RiskEstimates(risk.T, influence.T / counts.sum(), unspanned)

    def _observed_at(self, at: slice) -> StepTerms:
        """The terms of a period's rows. A row of loss has its neighbour's, unused."""
        seen, before = self.periods.seen[at], np.count_nonzero(self.periods.seen[: at.start])
        terms = StepTerms.of(self.observed, slice(before, before + np.count_nonzero(seen)))
        return terms.at(np.cumsum(seen) - 1)

    def _steps(
        self, t: int, arm: int, observed: StepTerms, weights: StepWeights
    ) -> tuple[Step | None, Step]:
        """The step from survivors who stay to all survivors, if any may leave; and the period's."""
        periods, regime, at = self.periods, self.regimes[arm], self.periods.at(t)
        seen, staying = periods.seen[at], weights.staying[at]
        everyone = np.ones(len(seen), dtype=bool)
        follows, followed = regime.follows[at], regime.followed[at]
        if not self.followers_only:
            follows = followed = everyone

        def step(fitted: Array, wanted: Array, options: Options, factor: Array | float) -> Step:
            weight, target = weights.counts[at] * (fitted & follows), None
            if weights.inverse is not None:
                largest = 1 / self.bound if self.bound else np.inf
                target = weight * np.minimum(weights.inverse[arm][at] * factor, largest)
            strata = list(strata_of(regime.state[at], weight > 0, wanted, observed, options))
            return Step(periods.person[at], weight, target, strata)

        planned = [(chance[at], StepTerms.of(matrix, at)) for chance, matrix in regime.options]
        own = step(seen, followed, planned, 1.0)
        if t == self.horizons[-1] or (staying == 1).all():
            return None, own
        survivors = periods.survives[at] & follows
        return step(periods.stays[at], survivors, [(everyone, observed)], staying), own
