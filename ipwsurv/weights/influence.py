"""What estimating the weights adds to influence: the off-diagonal block of the stacked equations.

A row's factor enters its own weight (unless lost="after") and every later one of its episode. So
the derivative of an estimate by a log factor is an onward sum of those by the log weights. A
truncated weight is taken as fixed at its limit. All of it lies within a person, and so is done for
a block of persons at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import ClusterSums, is_increasing
from ipwsurv.fitters.sized import Sized
from ipwsurv.fitters.threads import map_blocks
from ipwsurv.models.nuisance import NuisanceModel, NuisanceSums
from ipwsurv.weights.estimand import Estimand
from ipwsurv.weights.model import nuisance_model
from ipwsurv.weights.process import Process
from ipwsurv.weights.refit import POWERS

PERSON_BLOCK_CELLS = 2**19
"""About the most slopes, or cells of a design matrix, in one block of persons."""

Slopes = Callable[[Array | slice], Array]
"""From the positions of some rows to the derivatives by their log weights, by estimate and row."""


@dataclass(frozen=True)
class WeightFactor:
    """A product of the probabilities of some `models`, each with its power.

    Attributes:
        free: By row of the weights: whether no truncation cuts the factor off from that weight.
        exponent: By row of the weights: the power of the whole factor, if that is not 1.
        after: Whether it enters from the next row on.
    """

    models: list[tuple[int, NuisanceModel]]
    free: Array | None = None
    exponent: Array | None = None
    after: bool = False

    @classmethod
    def of(cls, process: Process, free: Array | None, exponent: Array | None) -> "WeightFactor":
        """Build the matrices of the numerator and the denominator."""
        models = [(POWERS[fit.spec.role], nuisance_model(fit)) for fit in process.models.values()]
        return cls(models, free, exponent, process.spec.lost == "after")


@dataclass(frozen=True)
class RunningProduct(Sized):
    """The weights of one partition, as running products of `factors` along episodes.

    Attributes:
        origin: The position of each subject's first row in the origin, and then its length.
        begins: By row of the weights: whether an episode begins there.
        link: Each such row's position in the origin, or None if they are the origin's own.
        share: The factors of a subject's share of the population, on its first row.
    """

    origin: Array
    begins: Array
    link: Array | None = None
    factors: tuple[WeightFactor, ...] = ()
    share: tuple[WeightFactor, ...] = ()

    @classmethod
    def on_origin(
        cls, panel: Panel, processes: Sequence[tuple[Process, Parts[Array] | None]] = ()
    ) -> "RunningProduct":
        """Weights on the origin's own rows, from `Product.free_rows`."""
        factors, share = list[WeightFactor](), list[WeightFactor]()
        for process, flags in processes:
            factor = WeightFactor.of(process, None if flags is None else flags.only(), None)
            factors.append(factor)
            if process.spec.tilted:
                slope = np.nan_to_num(process.at_baseline(Estimand.slope).only())
                scores = [(1, model) for power, model in factor.models if power < 0]
                factors.append(WeightFactor(scores, factor.free, slope))
                if process.spec.estimand.group is None:
                    share.append(WeightFactor(scores, None, slope))
        origin = np.append(panel.first, panel.length)
        return cls(origin, panel.flag(panel.first), None, tuple(factors), tuple(share))

    def sums(self, slopes: Slopes, width: int, places: Array, cluster: Array) -> "InfluenceSums":
        """One pass over the slopes of `width` estimates, and over the rows of each model.

        The slopes are of rows at `places` among those of the weights. `cluster` is by row of the
        origin.
        """
        positions = places if self.link is None else self.link[places]

        def direct(at: slice) -> ClusterSums:
            return ClusterSums.of(slopes(at), cluster[positions[at]])

        if not any(factor.models for factor in self.factors):
            return InfluenceSums(map_blocks(direct, len(places), _block_length(width)), [])
        bounds = self._bounds(width)
        spans = [slice(*pair) for pair in pairwise(bounds)]
        fitted = _between(positions, bounds)
        weighted = spans if self.link is None else _between(self.link, bounds)

        def block(number: slice) -> tuple[ClusterSums, list[NuisanceSums]]:
            span, at, rows = spans[number.start], fitted[number.start], weighted[number.start]
            values, own = slopes(at), places[at]
            own = own - rows.start if isinstance(rows, slice) else np.searchsorted(rows, own)
            by_weight = _added_at(values, own, len(self.begins[rows]))
            by_model = self._through_models(by_weight, rows, span, cluster)
            return ClusterSums.of(values, cluster[positions[at]]), by_model

        own, by_block = zip(*map_blocks(block, len(spans), 1), strict=True)
        return InfluenceSums(own, list(zip(*by_block, strict=True)))

    def _bounds(self, width: int) -> Array:
        """The rows of the origin between which whole persons make up a block."""
        models = [model for factor in self.factors for _, model in factor.models]
        length = _block_length(max(width, *(len(model.solution.coef) for model in models)))
        blocks = len(self.begins) // length + 1 if all(m.divisible for m in models) else 1
        even = np.arange(blocks + 1) * self.origin[-1] // blocks
        return self.origin[np.searchsorted(self.origin, even)]

    def _through_models(
        self, by_weight: Array, rows: Array | slice, span: slice, cluster: Array
    ) -> list[NuisanceSums]:
        """From derivatives by the log weights of these `rows`, whose persons have the `span`."""
        first, sums = np.flatnonzero(self.begins[rows]), []
        onward: dict[int, tuple[Array, Array]] = {}
        for factor in self.factors:
            if id(factor.free) not in onward:
                own = by_weight if factor.free is None else by_weight * factor.free[rows]
                onward[id(factor.free)] = own, _onward_sums(own, first)
            own, later = onward[id(factor.free)]
            later = later - own if factor.after else later
            later = later if factor.exponent is None else later * factor.exponent[rows]
            if self.link is not None:
                later = _added_at(later, self.link[rows] - span.start, span.stop - span.start)
            taken, by_row = np.zeros(0), later[:, :0]
            for power, whole in factor.models:
                model = whole.between(span.start, span.stop)
                if not np.array_equal(taken, at := model.positions - span.start):
                    taken, by_row = at, later if len(at) == later.shape[1] else later.take(at, 1)
                sums.append(model.sums(by_row, cluster, power))
        return sums


@dataclass(frozen=True)
class InfluenceSums(Sized):
    """A partition's sums, in blocks: of the slopes themselves, and for each weight model."""

    direct: Sequence[ClusterSums]
    models: Sequence[Sequence[NuisanceSums]]

    def gradients(self) -> list[Array]:
        """For each model, this partition's part of `NuisanceSums.gradient`."""
        return [np.sum([block.gradient for block in blocks], axis=0) for blocks in self.models]

    def influence(self, gradients: Sequence[Array], clusters: int) -> tuple[Array, Array]:
        """By cluster, the direct part and that by way of the models, given the whole gradients."""
        direct, indirect = np.zeros((2, clusters, self.direct[0].sums.shape[1]))
        for block in self.direct:
            block.add_to(direct)
        for blocks, gradient in zip(self.models, gradients, strict=True):
            for sums in blocks:
                sums.influence(gradient).add_to(indirect)
        return direct, indirect


def _block_length(width: int) -> int:
    return max(PERSON_BLOCK_CELLS // max(width, 32), 1)


def _between(positions: Array, bounds: Array) -> Sequence[Array | slice]:
    """For each pair of consecutive bounds, which of the positions lie there."""
    if (positions[1:] >= positions[:-1]).all():
        return [slice(*pair) for pair in pairwise(np.searchsorted(positions, bounds))]
    numbers = np.arange(len(bounds) - 1, dtype=np.min_scalar_type(len(bounds)))
    block = np.repeat(numbers, np.diff(bounds))[positions]
    ends = np.cumsum(np.bincount(block, minlength=len(numbers)))
    return np.split(np.argsort(block, kind="stable"), ends[:-1])


def _added_at(values: Array, places: Array, length: int) -> Array:
    """The columns of `values`, added up at their `places` among `length` columns."""
    if len(places) == length and is_increasing(places):
        return values
    totals = np.empty((len(values), length))
    for total, row in zip(totals, values, strict=True):
        total[:] = np.bincount(places, row, length)
    return totals


def _onward_sums(values: Array, first: Array) -> Array:
    """Along each row of `values`, the sums to the end of the episodes that begin at `first`."""
    steps = values.astype(float)
    if len(first):
        # Taking each episode's total off again keeps the sum small, and its rounding too.
        steps[:, first[1:] - 1] -= np.add.reduceat(values, first, axis=1)[:, 1:]
        np.cumsum(steps[:, ::-1], axis=1, out=steps[:, ::-1])
    return steps
