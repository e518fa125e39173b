"""A fitted nuisance model: its probabilities, scores and derivatives, and a refit.

The adjusted variance, the bootstrap and g-estimation know treatment and censoring models only
through `NuisanceModel`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.fitters.cox import Cox, CoxRows, RiskSets, hazard_influence
from ipwsurv.fitters.fitter import Fitter, RowFitter, ScoreBlocks
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import sum_by
from ipwsurv.fitters.solve import Solution, refit


@dataclass(frozen=True)
class NuisanceModel(ABC):
    """A model with its `rows`, in the working basis, which are at `positions` of its panel.

    A row's probability is that of the value observed or, under `censoring`, of the value 0.
    Arrays by row cover the model's own rows, unless a method says otherwise.
    """

    solution: Solution
    rows: Rows
    positions: Array
    censoring: bool

    @staticmethod
    def of(rows: Rows, positions: Array, solution: Solution, censoring: bool) -> "NuisanceModel":
        """The kind that suits the solution's fitter."""
        kind = HazardModel if isinstance(solution.fitter, Cox) else ProbabilityModel
        return kind(solution, rows, positions, censoring)

    @abstractmethod
    def log_probability(self) -> Array:
        """Each row's log probability, or log density."""

    @abstractmethod
    def derivatives(self) -> ScoreBlocks:
        """The derivatives of each row's log probability by the working coefficients."""

    def scores(self, cluster: Array, clusters: int) -> Array:
        """The score of each cluster. `cluster` is by row of the panel."""
        solution = self.solution
        blocks = solution.fitter.scorer(Parts([self.rows]), solution.coef)(self.rows)
        return sum_by(blocks, cluster[self.positions], clusters, len(solution.coef))

    def influence(self, slopes: Array, cluster: Array, clusters: int) -> Array:
        """Each cluster's influence on some estimates, by way of this model's fit.

        `slopes[q, i]` is the derivative of estimate q by the log probability of row i.
        """
        by_coef = sum(block @ slopes[:, at].T for at, block in self.derivatives())
        return self.scores(cluster, clusters) @ (self.solution.inverse @ by_coef)

    def refit(self, multiplicity: Array, sampling: Array | None = None) -> Array:
        """The log probabilities when each row counts `multiplicity` times, with new `sampling`.

        All three are by row of the panel. The result is 0 on rows that are not in the model.
        """
        drawn, logs = np.flatnonzero(multiplicity[self.positions]), np.zeros(len(multiplicity))
        positions, rows = self.positions[drawn], self.rows.take(drawn)
        if response_varies(rows.y, self.solution.fitter):  # as in the fit itself
            if sampling is not None:
                rows = replace(rows, weight=sampling[positions])
            rows = rows.repeated(multiplicity[positions])
            solution = replace(self.solution, coef=refit(self.solution, rows, identify=False)[0])
            logs[positions] = replace(self, solution=solution, rows=rows).log_probability()
        return logs

    @property
    def _values(self) -> Array:
        """The values whose probabilities are wanted."""
        return np.zeros_like(self.rows.y) if self.censoring else self.rows.y


class ProbabilityModel(NuisanceModel):
    """A model that gives each row's probability directly, such as a pooled logistic one."""

    def log_probability(self) -> Array:
        return self._fitter.log_probability(replace(self.rows, y=self._values), self.solution.coef)

    def derivatives(self) -> ScoreBlocks:
        for at, block in replace(self.rows, y=self._values).blocks():
            yield at, self._fitter.block_gradient(block, self.solution.coef)

    @property
    def _fitter(self) -> RowFitter:
        assert isinstance(self.solution.fitter, RowFitter)
        return self.solution.fitter


class HazardModel(NuisanceModel):
    """A Cox model. A row passes without the event with probability exp(-its cumulative hazard)."""

    rows: CoxRows

    def log_probability(self) -> Array:
        hazard = self._risk_sets(means=False).hazard
        logs = -np.exp(self.rows.x.dot(self.solution.coef)) * self.rows.integrate(hazard, hazard)
        event = self._values == 1
        logs[event] = np.log(-np.expm1(logs[event]))
        return logs

    def derivatives(self) -> ScoreBlocks:
        """They include the change that the coefficients make in the baseline hazard."""
        sets, rows = self._risk_sets(), self.rows
        by_coef = rows.x.dense() * rows.integrate(sets.hazard, sets.hazard)
        for column, slope in zip(by_coef, sets.hazard_slope(), strict=True):
            column -= rows.integrate(slope, slope)
        yield slice(None), by_coef * self._by_baseline(sets)

    def influence(self, slopes: Array, cluster: Array, clusters: int) -> Array:
        """A cluster also moves the baseline hazard directly."""
        sets, rows = self._risk_sets(), self.rows
        by_weight = hazard_influence(rows, self.solution.coef, sets)
        direct = [
            by_weight(rows.spans.at_times(values) + rows.at_events(values[rows.events]))
            for values in slopes * self._by_baseline(sets)
        ]
        blocks = iter([(slice(None), np.array(direct))])
        through_hazard = sum_by(blocks, cluster[self.positions], clusters, len(slopes))
        return super().influence(slopes, cluster, clusters) + through_hazard

    def _by_baseline(self, sets: RiskSets) -> Array:
        """The derivative of each row's log probability by the baseline hazard that it meets."""
        risk, event = np.exp(self.rows.x.dot(self.solution.coef)), self._values == 1
        cumulative = risk * self.rows.integrate(sets.hazard, sets.hazard)
        risk[event] /= -np.expm1(cumulative[event])
        return -risk

    def _risk_sets(self, *, means: bool = True) -> RiskSets:
        assert isinstance(self.solution.fitter, Cox)
        return self.solution.fitter.risk_sets(Parts([self.rows]), self.solution.coef, means=means)


def response_varies(y: Array, fitter: Fitter) -> bool:
    """Whether there is anything to model. If not, every probability is 1."""
    return len(y) > 0 and y.max() > (0 if isinstance(fitter, Cox) else y.min())
