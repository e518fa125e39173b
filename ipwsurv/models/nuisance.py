"""A fitted nuisance model: its probabilities, scores and derivatives, and a refit.

The adjusted variance, the bootstrap and g-estimation know treatment and censoring models only
through `NuisanceModel`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ipwsurv.fitters.cox import Cox, CoxRows, RiskSets, hazard_influence, score_residuals
from ipwsurv.fitters.fitter import Fitter, RowFitter, ScoreBlocks
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import ClusterSums, sum_by
from ipwsurv.fitters.solve import Solution, refit


@dataclass(frozen=True)
class NuisanceSums:
    """What some rows of a model add to the influence on some estimates.

    Attributes:
        gradient: The estimates' derivatives by the model's score, by coefficient and estimate.
        scores: The model's own scores.
        direct: Any influence that is not by way of the coefficients, on the same runs of rows.
    """

    gradient: Array
    scores: ClusterSums
    direct: Array | float = 0.0

    def influence(self, gradient: Array) -> ClusterSums:
        """The influence of these rows' clusters, given the `gradient` of all rows."""
        return ClusterSums(self.scores.codes, self.scores.sums @ gradient + self.direct)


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

    divisible: ClassVar[bool] = True
    """Whether `sums` may be taken over some of the rows at a time."""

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

    @abstractmethod
    def sums(self, slopes: Array, cluster: Array, power: int = 1) -> NuisanceSums:
        """`slopes[q, i]` is the derivative of estimate q by `power` times row i's log probability.

        `cluster` is by row of the panel.
        """

    def between(self, start: int, stop: int) -> Self:
        """The model on its rows between these positions of the panel."""
        at = slice(*np.searchsorted(self.positions, [start, stop]))
        if at.stop - at.start == len(self.positions):
            return self
        return replace(self, rows=self.rows.take(at), positions=self.positions[at])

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

    def sums(self, slopes: Array, cluster: Array, power: int = 1) -> NuisanceSums:
        """A row's derivative is its score but for the sampling weight, unless it is censored."""
        rows, solution, values = self.rows, self.solution, self._values
        by_row = self._gradient(replace(rows, y=values))
        gradient = power * solution.influence(np.dot(by_row, slopes.T).T).T
        if len(lost := np.flatnonzero(values != rows.y)):
            by_row[:, lost] = self._gradient(rows.take(lost))
        if (rows.weight != 1).any():
            by_row *= rows.weight
        return NuisanceSums(gradient, ClusterSums.of(by_row, cluster[self.positions]))

    def _gradient(self, rows: Rows) -> Array:
        block = rows.block(slice(None), rows.x.widened())
        return self._fitter.block_gradient(block, self.solution.coef)

    @property
    def _fitter(self) -> RowFitter:
        assert isinstance(self.solution.fitter, RowFitter)
        return self.solution.fitter


class HazardModel(NuisanceModel):
    """A Cox model. A row passes without the event with probability exp(-its cumulative hazard)."""

    rows: CoxRows
    divisible = False

    def log_probability(self) -> Array:
        hazard = self._risk_sets(means=False).hazard
        logs = -np.exp(self.rows.x.dot(self.solution.coef)) * self.rows.integrate(hazard, hazard)
        event = self._values == 1
        logs[event] = np.log(-np.expm1(logs[event]))
        return logs

    def derivatives(self) -> ScoreBlocks:
        """The derivatives include the change that the coefficients make in the baseline hazard."""
        sets, rows = self._risk_sets(), self.rows
        by_coef = rows.x.dense() * rows.integrate(sets.hazard, sets.hazard)
        for column, slope in zip(by_coef, sets.hazard_slope(), strict=True):
            column -= rows.integrate(slope, slope)
        yield slice(None), by_coef * self._by_baseline(sets)

    def sums(self, slopes: Array, cluster: Array, power: int = 1) -> NuisanceSums:
        """A cluster also moves the baseline hazard directly."""
        sets, rows, codes = self._risk_sets(), self.rows, cluster[self.positions]
        by_weight = hazard_influence(rows, self.solution.coef, sets)
        direct = power * slopes * self._by_baseline(sets)
        for values in direct:
            values[:] = by_weight(rows.spans.at_times(values) + rows.at_events(values[rows.events]))
        gradient = power * self.solution.influence(slopes @ next(self.derivatives())[1].T).T
        scores = ClusterSums.of(next(score_residuals(rows, self.solution.coef, sets))[1], codes)
        return NuisanceSums(gradient, scores, ClusterSums.of(direct, codes).sums)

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
