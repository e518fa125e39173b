"""Standardised curves and their variance, as sums over the partitions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipwsurv.fitters.cox import Cox, hazard_influences
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.resampling import Replicates, generator
from ipwsurv.fitters.threads import one_blas_thread
from ipwsurv.msm.curves.counterfactual import Parameters, Scenarios, parameter_sizes
from ipwsurv.msm.curves.members import Members
from ipwsurv.msm.curves.population import Census, Population
from ipwsurv.msm.curves.uncertainty import DeltaMethod, KeptCovariances, Resampled, square
from ipwsurv.msm.influence import Linearisation
from ipwsurv.msm.outcome import OutcomeFit
from ipwsurv.msm.partitioned import PartitionedFit, blocks_of
from ipwsurv.msm.replicate import Draw
from ipwsurv.weights.estimand import Estimand
from ipwsurv.weights.refit import ProcessModels

SQUARED = 32
"""The number of times whose influence is made and squared at once."""


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Computes the curves. It keeps no matrix: each call builds those that it needs.

    Inside it, arrays are by strategy and then by time.
    """

    models: Sequence[PartitionedFit]
    scenarios: Scenarios
    populations: Parts[Population]
    census: Census
    replicates: Sequence[Replicates[Draw]] | None

    @one_blas_thread()
    def estimate(self, steps: Array, at: Array | None) -> Array:
        """By time and strategy, the risk through `steps`, or the area under it `at` these times."""
        sums = self.populations.total(_sums, self.scenarios, self._parameters, steps, at)
        return sums.T / self.census.weight

    @one_blas_thread()
    def uncertainty(self, steps: Array, at: Array | None) -> DeltaMethod | Resampled:
        """The sampling distribution of `estimate`."""
        if self.replicates is not None:
            return self._resampled(self.replicates, steps, at)
        if at is not None:
            return DeltaMethod(self._covariance(steps, at))
        line = self.scenarios.line
        if line.pooled and len(line.times) < self._times_at_once:  # All cost little more than one.
            self._kept.at(np.arange(len(line.times) + 1), self._covariance)
        return DeltaMethod(self._kept.at(steps, self._covariance))

    @cached_property
    def _parameters(self) -> list[Parameters]:
        return [(model.fit.solution.coef, model.fit.hazard()) for model in self.models]

    @cached_property
    def _kept(self) -> KeptCovariances:
        return KeptCovariances(len(self.scenarios.line.times), len(self.scenarios.schedules))

    @cached_property
    def _times_at_once(self) -> int:
        """How many times keep a table by person or pattern near the size of two data columns.

        On a cluster, every partition also sends a derivative by each estimate for each time.
        """
        times = max(2**23, 2 * self.models[0].spec.counts.rows) // self.census.width
        if self.populations.distributed:
            width = sum(parameter_sizes(self._parameters))
            times = min(times, 2**23 // self.populations.total(lambda _: width))
        return int(np.clip(times, 8, 256))

    def _covariance(self, steps: Array, at: Array | None) -> Array:
        pieces = [_Influence(model.fit, len(self.models) > 1) for model in self.models]
        covariances = [
            covariance
            for block in blocks_of(len(steps), self._times_at_once)
            for covariance in self._squares(pieces, steps[block], None if at is None else at[block])
        ]
        return np.concatenate(covariances) * self.models[0].fit.variance.factor

    def _squares(
        self, pieces: Sequence["_Influence"], steps: Array, at: Array | None
    ) -> Iterator[Array]:
        """The covariances, a few times at once, from one pass over the patterns."""
        populations, weight = self.populations, self.census.weight
        linearised = populations.map(_linearised, self.scenarios, self._parameters, steps, at)
        sums = linearised.total(lambda own: own[1]) / weight
        mean, strategies = sums[..., 0], len(sums)
        gradients = np.split(sums[..., 1:], np.cumsum([piece.width for piece in pieces]), axis=-1)
        entries, parts = populations.view(getattr, "entries"), blocks_of(len(steps), SQUARED)
        if any(piece.by_row for piece in pieces):
            parts = self.models[0].blocks(len(steps), strategies)
        for part in parts:
            own = populations.view(_centred, linearised, mean, part, weight)
            total, independent = pieces[0].linear.of_subjects(own, entries), []
            for piece, gradient in zip(pieces, gradients, strict=False):
                slopes = gradient[:, part].reshape(mean[:, part].size, -1)
                if piece.model_based:
                    independent.append(square(piece.independent(slopes), strategies))
                else:
                    total = piece.add_to(total, slopes)
            yield sum(independent, total.total(square, strategies))

    def _resampled(
        self, replicates: Sequence[Replicates[Draw]], steps: Array, at: Array | None
    ) -> Resampled:
        model, population, draws = self.models[0].local, self.populations.only(), []
        persons, members = model.persons(), Members.of(model)
        curves = list(self.scenarios.curves(population))
        first, share, tilted = members.entries, members.share, model.spec.weights.tilted
        overlap = (
            ProcessModels.of(tilted) if tilted and tilted.spec.estimand.group is None else None
        )
        for number in sorted(set.intersection(*(set(run.results) for run in replicates))):
            multiplicity, fractions = persons.draw(generator(replicates[0].entropy, number))
            sampling = persons.sampling_weights(fractions)
            if overlap is not None:
                refitted = overlap.refitted(multiplicity, sampling)
                share = np.nan_to_num(refitted.at_baseline(Estimand.share).only()[first])
            counts = multiplicity[first] * share
            counts *= members.sampling if sampling is None else sampling[first]
            weights = np.bincount(population.pattern, counts[population.counted])
            parameters = [
                (run.results[number].coef, run.results[number].hazard) for run in replicates
            ]
            means = [
                curve.total(parameters, weights / weights.sum(), steps, at) for curve in curves
            ]
            draws.append(np.column_stack(means))
        return Resampled(np.array(draws))


class _Influence:
    """One model's influence on curves, from their `slopes` by its `width` estimates.

    Those are its coefficients, and then any baseline hazard.
    """

    def __init__(self, fit: OutcomeFit, competing: bool) -> None:
        self.solution, fitter = fit.solution, fit.spec.fitter
        self.model_based = fit.spec.vcov == "model" and not competing
        self.linear = Linearisation(fit, "risks()")
        self.sets, self.width = None, len(fit.solution.coef)
        if isinstance(fitter, Cox):
            self.sets = fitter.risk_sets(self.linear.histories, self.solution.coef)
            self.width += len(self.sets.size)
        self.by_row = self.sets is not None and not self.model_based

    def independent(self, slopes: Array) -> Array:
        """Under a model-based variance: rows that stand for clusters, and are unlike any other."""
        (by_coef, by_hazard), sets = self._split(slopes), self.sets
        parts = [by_coef @ self.solution.root]
        if sets is not None:
            parts.append(by_hazard * np.sqrt(sets.moment[1, 0]) / sets.size)
        return np.hstack(parts).T

    def add_to(self, total: Parts[Array], slopes: Array) -> Parts[Array]:
        """Under any other variance: each cluster's influence, added to `total`."""
        (by_coef, by_hazard), linear = self._split(slopes), self.linear
        total = total.view(_plus_product, linear.coefficients, by_coef.T)
        if self.sets is None:
            return total
        by_row = linear.histories.view(hazard_influences, self.solution.coef, self.sets, by_hazard)
        return total.view(np.add, linear.of_rows(by_row))

    def _split(self, slopes: Array) -> tuple[Array, Array]:
        by_coef, by_hazard = np.split(slopes, [len(self.solution.coef)], axis=1)
        if self.sets is not None:
            by_coef = by_coef - by_hazard @ self.sets.hazard_slope().T
        return by_coef, by_hazard


def _sums(
    population: Population,
    scenarios: Scenarios,
    parameters: Sequence[Parameters],
    steps: Array,
    at: Array | None,
) -> Array:
    sums = np.zeros((len(scenarios.schedules), len(steps)))
    weights = population.weight_by("pattern")
    for s, curve in enumerate(scenarios.curves(population)):
        sums[s] = curve.total(parameters, weights, steps, at)
    return sums


def _linearised(
    population: Population,
    scenarios: Scenarios,
    parameters: Sequence[Parameters],
    steps: Array,
    at: Array | None,
) -> tuple[Array, Array]:
    """Each person's weighted values; and their sum, followed by its derivatives."""
    shape, weights = (len(scenarios.schedules), len(steps)), population.weight_by("pattern")
    width = sum(parameter_sizes(parameters))
    by_person, sums = np.zeros((len(population.entries), *shape)), np.zeros((*shape, 1 + width))
    for s, curve in enumerate(scenarios.curves(population)):
        values, sums[s, :, 1:] = curve.linearised(parameters, weights, steps, at)
        by_person[:, s], sums[s, :, 0] = population.weights @ values, weights @ values
    return by_person, sums


def _centred(
    population: Population, linearised: tuple[Array, Array], mean: Array, part: slice, weight: float
) -> Array:
    """The derivatives of the mean by each person's log weight."""
    own = population.weight_by("person")[:, None, None] * mean[:, part]
    np.subtract(linearised[0][..., part], own, out=own)
    own /= weight
    return own.reshape(len(own), mean[:, part].size).T


def _plus_product(total: Array, left: Array, right: Array) -> Array:
    product = left @ right
    product += total
    return product
