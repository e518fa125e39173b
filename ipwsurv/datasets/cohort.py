"""Follow-up of a cohort in which a marginal structural model holds exactly.

Event times are drawn by inversion. Each subject has a threshold, -log U for a uniform U that is
independent of the baseline covariates V. Every period adds the cumulative hazard that the
structural model gives for V and the current treatment, and the event comes when the sum reaches
the threshold. Under any fixed treatment history, the hazard given V is therefore the structural
model's.

The time-varying covariates depend on the cumulative hazard that remains before the event, which
makes them confounders, and on earlier treatment. Treatment and censoring depend on recorded
covariates alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit

from ipwsurv.datasets.covariates import Distribution, HealthMarker, MarkovCovariate

SimulatedColumns = dict[str, np.ndarray]


@dataclass(frozen=True)
class LinearPredictor:
    """A linear predictor. A term is a slope, or a coefficient for each non-reference level."""

    intercept: float
    per_period: float
    terms: Mapping[str, float | Mapping[int, float]]

    def term(self, name: str, values: np.ndarray) -> np.ndarray:
        """What one covariate adds."""
        coefficient = self.terms[name]
        if not isinstance(coefficient, Mapping):
            return coefficient * values.astype(float)
        return np.sum([size * (values == level) for level, size in coefficient.items()], axis=0)

    def covariates(self, columns: SimulatedColumns) -> np.ndarray:
        """What all the covariates add."""
        return np.sum([self.term(name, columns[name]) for name in self.terms], axis=0)

    def trend(self, period: int) -> float:
        """The intercept of a period, counted from 0."""
        return self.intercept + self.per_period * period


@dataclass(frozen=True)
class CohortModel:
    """The models that generate a cohort. A time-varying `x` has the baseline value `x_0`."""

    periods: int
    visit_every: int
    decline_time: float  # periods over which the nearness of the event falls by a factor e
    fixed: Mapping[str, Distribution]
    varying: Mapping[str, HealthMarker | MarkovCovariate]
    causes: Sequence[LinearPredictor]  # structural models, without their treatment terms
    initiation: LinearPredictor
    censoring: LinearPredictor
    censoring_if_treated: float
    lags: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # covariate, visits back
    continuous_time: bool = False  # one cause, whose predictor is a log rate and not a logit

    def simulate(
        self, n: int, rng: np.random.Generator, effects: Sequence[float], lost: str
    ) -> SimulatedColumns:
        """One row per subject and period, in that order.

        Beside the covariates are `subject` and `period` (from 0), `treated`, `censored`, `cause`
        (0 for none, also where the outcome is unseen) and `elapsed`, the part of the period that
        passed before the event.
        """
        deviations = {name: rng.standard_normal(n) for name in self.varying}
        now = {name: x.baseline.at(deviations[name]) for name, x in self.varying.items()}
        baseline = {name: x.at(rng.standard_normal(n)) for name, x in self.fixed.items()}
        baseline |= {f"{name}_0": values for name, values in now.items()}
        offsets = [cause.covariates(baseline) for cause in self.causes]
        remaining = rng.standard_exponential(n)
        treated, followed = np.zeros(n, bool), np.ones(n, bool)
        visits: list[SimulatedColumns] = []
        rows: list[SimulatedColumns] = []

        for period in range(self.periods):
            if period % self.visit_every == 0:
                if period > 0:
                    untreated_hazard, _ = self._hazards(period, offsets, effects, 0)
                    nearness = np.exp(-remaining.clip(min=0) / untreated_hazard / self.decline_time)
                    for name, x in self.varying.items():
                        now[name], deviations[name] = x.visit(
                            rng, now[name], deviations[name], nearness, treated
                        )
                visits.append(dict(now))
                for name, (source, back) in self.lags.items():
                    visits[-1][name] = visits[max(len(visits) - 1 - back, 0)][source]
                to_start = self.initiation.covariates(baseline | visits[-1])
                to_leave = self.censoring.covariates(baseline | visits[-1])

            treated = treated | (rng.random(n) < expit(self.initiation.trend(period) + to_start))
            leaving = self.censoring.trend(period) + to_leave + self.censoring_if_treated * treated
            censored = rng.random(n) < expit(leaving)
            hazard, shares = self._hazards(period, offsets, effects, treated)
            event = remaining < hazard
            if lost == "during":
                event &= ~censored
            else:
                censored &= ~event
            cause = 1 + (rng.random(n) > np.cumsum(shares, axis=0)[:-1]).sum(axis=0)
            rows.append(
                {
                    "followed": followed,
                    "treated": treated.astype(np.int8),
                    "censored": censored.astype(np.int8),
                    "cause": (cause * event).astype(np.int8),
                    "elapsed": np.minimum(remaining / hazard, 1),
                }
            )
            remaining = remaining - hazard
            followed = followed & ~event & ~censored

        return self._long(baseline, visits, rows)

    def risks(
        self, effects: Sequence[float], periods: Mapping[float, int], cause: int = 1
    ) -> dict[str, dict[float, float]]:
        """Population risks of a cause if nobody or everybody is treated, with no censoring.

        `periods` maps each time to report to the number of periods completed by then.
        """
        offsets, probabilities = self._offset_distribution
        risks = {}
        for strategy, treated in (("never", 0), ("always", 1)):
            surviving, risk = probabilities, [0.0]
            for period in range(max(periods.values())):
                hazard, shares = self._hazards(period, offsets, effects, treated)
                failing = surviving * -np.expm1(-hazard)
                risk.append(risk[-1] + float(failing @ shares[cause - 1]))
                surviving = surviving - failing
            risks[strategy] = {time: risk[completed] for time, completed in periods.items()}
        return risks

    def highest_hazard(self, effects: Sequence[float]) -> float:
        """The largest sum of the causes' logistic hazards that any subject could meet."""
        return max(
            float(
                expit(self._predictors(period, self._offset_distribution[0], effects, a))
                .sum(0)
                .max()
            )
            for period in range(self.periods)
            for a in (0, 1)
        )

    def _predictors(
        self,
        period: int,
        offsets: Sequence[np.ndarray],
        effects: Sequence[float],
        treated: np.ndarray | int,
    ) -> np.ndarray:
        """Each cause's linear predictor. `offsets` are what the baseline covariates add."""
        models = zip(self.causes, offsets, effects, strict=True)
        return np.array([x.trend(period) + v + float(effect) * treated for x, v, effect in models])

    def _hazards(
        self,
        period: int,
        offsets: Sequence[np.ndarray],
        effects: Sequence[float],
        treated: np.ndarray | int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A period's cumulative hazard, and each cause's share of its events."""
        predictors = self._predictors(period, offsets, effects, treated)
        hazards = np.exp(predictors) if self.continuous_time else expit(predictors)
        total = hazards.sum(axis=0)
        return (total if self.continuous_time else -np.log1p(-total)), hazards / total

    @cached_property
    def _offset_distribution(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The joint distribution of what the independent baseline covariates add to each cause."""
        baseline = dict(self.fixed) | {f"{name}_0": x.baseline for name, x in self.varying.items()}
        support, probabilities = np.zeros((len(self.causes), 1)), np.ones(1)
        for name, x in baseline.items():
            added = np.zeros((len(self.causes), 1, len(x.values)))
            for row, cause in zip(added, self.causes, strict=True):
                if name in cause.terms:
                    row += cause.term(name, x.values)
            sums = (support[:, :, None] + added).reshape(len(self.causes), -1).round(10)
            order = np.lexsort(sums)
            first = np.flatnonzero(np.r_[True, np.diff(sums[:, order]).any(axis=0)])
            support = sums[:, order[first]]
            joint = np.outer(probabilities, x.probabilities).ravel()
            probabilities = np.add.reduceat(joint[order], first)
        return list(support), probabilities

    def _long(
        self,
        baseline: SimulatedColumns,
        visits: list[SimulatedColumns],
        rows: list[SimulatedColumns],
    ) -> SimulatedColumns:
        subject, period = np.nonzero(np.array([row.pop("followed") for row in rows]).T)
        columns = {"subject": subject.astype(np.int32), "period": period.astype(np.int32)}
        columns |= {name: values[subject] for name, values in baseline.items()}
        for records, position in ((visits, period // self.visit_every), (rows, period)):
            for name in records[0]:
                columns[name] = np.array([record[name] for record in records])[position, subject]
        return columns


def outcome(rows: SimulatedColumns, cause: int = 1, lost: str = "during") -> np.ndarray:
    """The indicator of a cause, missing on censored rows if their outcome is unseen."""
    event = rows["cause"] == cause
    if lost == "after":
        return event.astype(np.int8)
    return np.where(rows["censored"] == 1, np.nan, event)


def first_treated(rows: SimulatedColumns, time: np.ndarray) -> np.ndarray:
    """On every row, the time of the subject's first treated row; missing if there is none."""
    first = np.full(rows["subject"][-1] + 1, np.nan)
    treated = rows["treated"] == 1
    np.fmin.at(first, rows["subject"][treated], time[treated].astype(float))
    return first[rows["subject"]]
