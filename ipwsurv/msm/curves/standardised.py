"""Risks under strategies, standardised to the subjects' baseline covariates, and their variance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ipwsurv.errors import count, warn
from ipwsurv.fitters.cox import Cox, hazard_influence
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.resampling import Replicates, generator
from ipwsurv.msm import describe
from ipwsurv.msm.curves.counterfactual import Cause, Counterfactual, Parameters
from ipwsurv.msm.curves.identifiability import beyond_follow_up, check_competing, check_determined
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.strategies import (
    Grid,
    Population,
    Strategy,
    check_fixed,
    population,
    read_strategies,
)
from ipwsurv.msm.curves.timeline import Timeline, periods_of, timeline
from ipwsurv.msm.curves.uncertainty import DeltaMethod, Resampled, covariances
from ipwsurv.msm.estimate import Model
from ipwsurv.msm.influence import Linearisation, origin_clusters
from ipwsurv.msm.replicate import Draw, Resampler


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Computes the curves. It keeps no matrix: each call builds those that it needs."""

    models: Sequence[Model]
    strategies: Sequence[Strategy]
    line: Timeline
    grid: Grid
    period: Array
    population: Population
    replicates: Sequence[Replicates[Draw]] | None

    def estimate(self, steps: Array, at: Array | None) -> Array:
        """By time and strategy, the risk through `steps`, or the area under it `at` these times."""
        parameters, shares = [_parameters(m) for m in self.models], self._shares(self._sampling())
        return np.column_stack([c.mean(parameters, shares, steps, at) for c in self._curves()])

    def uncertainty(self, steps: Array, at: Array | None) -> DeltaMethod | Resampled:
        """The sampling distribution of `estimate`."""
        if self.replicates is not None:
            return self._resampled(self.replicates, steps, at)
        curves, parameters = self._curves(), [_parameters(model) for model in self.models]
        pieces = [_Influence(model, len(self.models) > 1) for model in self.models]
        sampling, panel = self._sampling(), self.models[0].outcome.panels.items[0]
        shares = self._shares(sampling)

        def influence(part: slice) -> Array:
            arguments = steps[part], None if at is None else at[part]
            by_strategy = []
            for curve in curves:
                values = curve.values(parameters, *arguments)
                own = (values - shares @ values)[self.population.pattern].T * sampling
                total = pieces[0].linear.of_subjects(own / sampling.sum(), panel.first)
                gradients = curve.gradients(parameters, shares, *arguments)
                for piece, gradient in zip(pieces, gradients, strict=True):
                    total = piece.add_to(total, *gradient)
                by_strategy.append(total)
            return np.stack(by_strategy, axis=-1) * np.sqrt(self.models[0].estimate.factor)

        return covariances(influence, len(steps), panel.length)

    def _resampled(
        self, replicates: Sequence[Replicates[Draw]], steps: Array, at: Array | None
    ) -> Resampled:
        outcome, curves, draws = self.models[0].outcome, self._curves(), []
        resampler = Resampler(origin_clusters(outcome, "risks()"), outcome.source.origin.sample)
        first = outcome.source.in_origin(outcome.panels.items[0].first)
        for number in sorted(set.intersection(*(set(run.results) for run in replicates))):
            multiplicity, fractions = resampler.draw(generator(replicates[0].entropy, number))
            sampling = resampler.sampling(fractions)
            counted = multiplicity[first] * (
                self._sampling() if sampling is None else sampling[first]
            )
            parameters = [
                (run.results[number].coef, run.results[number].hazard) for run in replicates
            ]
            means = [curve.mean(parameters, self._shares(counted), steps, at) for curve in curves]
            draws.append(np.column_stack(means))
        return Resampled(np.array(draws))

    def _sampling(self) -> Array:
        outcome = self.models[0].outcome
        sampling = outcome.source.sampling.items[0][outcome.panels.items[0].first]
        return sampling * self.population.known

    def _shares(self, counts: Array) -> Array:
        counts = counts * self.population.known
        return np.bincount(self.population.pattern, counts) / counts.sum()

    def _curves(self) -> list[Counterfactual]:
        panel, curves = self.models[0].outcome.panels.items[0], []
        for strategy in self.strategies:
            rows = self.population.under(panel, strategy, self.grid)
            causes = [Cause.of(model, rows, self.line) for model in self.models]
            curves.append(Counterfactual(causes, self.line, self.period, len(self.grid.times)))
        return curves


class _Influence:
    """One model's influence on a curve, through its coefficients and its baseline hazard."""

    def __init__(self, model: Model, competing: bool) -> None:
        solution, fitter, vcov = model.solution, model.settings.fitter, model.settings.vcov
        self.solution, self.model_based = solution, vcov == "model" and not competing
        self.linear = Linearisation(model.outcome, solution, vcov == "adjusted", "risks()")
        self.sets = None
        if isinstance(fitter, Cox):
            self.sets = fitter.risk_sets(Parts([self.linear.histories]), solution.coef)
            self.by_row = hazard_influence(self.linear.histories, solution.coef, self.sets)

    def add_to(self, total: Array, by_coef: Array, by_hazard: Array) -> Array:
        """Model-based parts are independent of the rest, and so are added as further rows."""
        sets = self.sets
        if sets is not None:
            by_coef = by_coef - by_hazard @ sets.hazard_slope().T
        if self.model_based:
            variances, axes = np.linalg.eigh(self.solution.inverse)
            parts = [total, (by_coef @ axes * np.sqrt(np.abs(variances))).T]
            if sets is not None:
                parts.append((by_hazard * np.sqrt(sets.moment[1, 0]) / sets.size).T)
            return np.vstack(parts)
        total = total + self.linear.coefficients @ by_coef.T
        if sets is not None:
            total += self.linear.of_rows(np.array([self.by_row(c) for c in by_hazard]))
        return total


def standardised_risks(
    models: Sequence[Model],
    strategies: Mapping[str, Any] | None,
    treatment: str | None,
    replicates: Sequence[Replicates[Draw]] | None = None,
) -> Risks:
    """The risk of the first model's event; a second model is for a competing one."""
    outcomes = [model.outcome for model in models]
    line = timeline(outcomes, "risks()")
    if len(models) > 1:
        check_competing(*models)
    plans = read_strategies(outcomes[0], strategies, treatment)
    treatments = list(next(iter(plans.values())))
    for model in models:
        check_determined(model, treatments)
    grid, period = periods_of(outcomes, line)
    if line.one_visit:
        check_fixed(outcomes[0].panels.items[0], plans, line.times)
    subjects = population(outcomes, treatments, grid)
    curves = Standardiser(models, list(plans.values()), line, grid, period, subjects, replicates)
    facts = [fact for fact in describe.facts(models[0]) if fact[0] not in ("Variance", "Knots")]
    if left_out := int((~subjects.known).sum()):
        facts.append(("Left out", f"{count(left_out, 'subject')} without baseline covariates"))
    for model in models:
        if note := beyond_follow_up(model, line):
            warn(f"{note} Read the curves only up to then, or use C() in place of strata().")
            facts.append(("Caution", note))
    event = outcomes[0].request.formula.response.label
    title = f"Standardised risk of {event}"
    if len(models) > 1:
        title = f"Standardised cumulative incidence of {event}"
        facts.insert(1, ("Competing", outcomes[1].request.formula.text))
    if replicates is not None:
        intervals = f"bootstrap percentiles, {len(replicates[0].results)} replicates"
    elif len(models) > 1 and models[0].settings.vcov == "model":
        intervals = "delta method, robust"
    else:
        intervals = f"delta method; {describe.variance(models[0])}"
    return Risks._of(curves, line, list(plans), title, (*facts, ("Intervals", intervals)))


def _parameters(model: Model) -> Parameters:
    return model.solution.coef, model.hazard()
