"""The standardised curve of one strategy, and its derivatives by the models' estimates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ipwsurv.data.intervals import EventTimes
from ipwsurv.data.panel import Panel
from ipwsurv.fitters.basis import Basis
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.threads import map_blocks
from ipwsurv.formula.design import Design
from ipwsurv.formula.factors import Factor
from ipwsurv.msm.curves.grid import GridMatrix, part_of
from ipwsurv.msm.curves.incidence import Incidence, crossed
from ipwsurv.msm.curves.population import Population
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.schedules import Schedule

T = TypeVar("T")

CHUNK_CELLS = 2**15

RUNS = 8
"""The chunks are summed in at most this many runs, which threads share."""

Parameters = tuple[Array, Array | None]
"""A model's working coefficients and, for a Cox model, its baseline hazard."""

Chunk = tuple[slice, Incidence, list[Array]]
"""Some patterns, with their curves and each Cox model's exp(x'b)."""


@dataclass(frozen=True)
class Cause:
    """One model's rows under a strategy: by pattern of covariates, then by period.

    For a Cox model, `place[stratum[pattern, period], step]` is a position on its time axis, or -1
    where that stratum has no event.
    """

    x: GridMatrix
    stratum: Array | None
    place: Array | None

    @classmethod
    def of(
        cls,
        design: Design,
        basis: Basis,
        axis: EventTimes | None,
        rows: Callable[[Factor], Panel],
        line: Timeline,
    ) -> "Cause":
        x = GridMatrix.of(design, basis, rows)
        if axis is None:
            return cls(x, None, None)
        codes, stratum = np.unique(x.stratum, return_inverse=True)
        place = np.full((len(codes), len(line.times)), -1)
        needed = np.flatnonzero(np.isin(axis.stratum, codes))
        row = np.searchsorted(codes, axis.stratum[needed])
        place[row, np.searchsorted(line.times, axis.time[needed])] = needed
        return cls(x, stratum.reshape(x.stratum.shape), place)


@dataclass(frozen=True)
class Counterfactual:
    """`period` gives each step's period, and `patterns` is their number.

    A value is the risk through `steps`, or the area under it `at` given times.
    """

    causes: list[Cause]
    line: Timeline
    period: Array
    patterns: int

    def total(
        self, parameters: Sequence[Parameters], weights: Array, steps: Array, at: Array | None
    ) -> Array:
        """The sum of the patterns' values under these weights."""
        clock = self.line.from_origin

        def run(chunks: Iterator[Chunk]) -> Array:
            sums = [weights[part] @ curve.value(steps, clock, at) for part, curve, _ in chunks]
            return np.sum(sums, axis=0)

        return np.sum(self._runs(run, parameters), axis=0)

    def linearised(
        self, parameters: Sequence[Parameters], weights: Array, steps: Array, at: Array | None
    ) -> tuple[Array, Array]:
        """Each pattern's values, and by time the derivatives of their `total`.

        The derivatives are by each cause in turn: its coefficients, then any baseline hazard.
        """
        values, clock = np.empty((self.patterns, len(steps))), self.line.from_origin
        after = np.arange(len(self.period)) >= steps[:, None]
        sizes = parameter_sizes(parameters)

        def run(chunks: Iterator[Chunk]) -> Array:
            gradient = np.zeros((len(steps), sum(sizes)))
            for part, curve, scores in chunks:
                values[part] = curve.value(steps, clock, at)
                targets = iter(np.split(gradient, np.cumsum(sizes), axis=1))
                for c, cause in enumerate(self.causes):
                    slopes = curve.slopes(c, values[part], clock, at)
                    pairs = [(left * weights[part, None], right) for left, right in slopes]
                    hazard = curve.hazards[c]
                    slope = hazard * (1 - hazard) if self.line.pooled else hazard
                    moved = [(left, right * slope) for left, right in pairs]
                    next(targets)[:] += self._by_coefficients(cause.x, part, moved, steps, after)
                    if scores:
                        self._add_by_hazard(next(targets), cause, part, pairs, scores[c], after)
            return gradient

        return values, np.sum(self._runs(run, parameters), axis=0)

    def _by_coefficients(
        self,
        x: GridMatrix,
        part: slice,
        pairs: list[tuple[Array, Array]],
        steps: Array,
        after: Array,
    ) -> Array:
        """From the `Incidence.slopes` of the linear predictor."""
        effect = np.where(after, 0.0, crossed(pairs))
        by_column = (
            effect @ np.broadcast_to(self._by_step(x.by_period), (x.width, after.shape[1])).T
        )
        for group in x.groups:
            timed = [self._by_step(part_of(each, part)) for each in group.timed]
            by_pattern = sum(left * _running(right, timed, steps) for left, right in pairs)
            by_column[:, group.places] += np.transpose(by_pattern) @ group.by_pattern[part]
        return x.in_basis(by_column * (steps > 0)[:, None], effect.sum(axis=1))

    def _add_by_hazard(
        self,
        total: Array,
        cause: Cause,
        part: slice,
        pairs: list[tuple[Array, Array]],
        scores: Array,
        after: Array,
    ) -> None:
        assert cause.stratum is not None and cause.place is not None
        stratum = self._by_step(part_of(cause.stratum, part))
        for code in np.unique(stratum):
            risk, known = scores * (stratum == code), cause.place[code] >= 0
            effect = np.where(after, 0.0, crossed([(left, right * risk) for left, right in pairs]))
            total[:, cause.place[code, known]] += effect[:, known]

    def _by_step(self, by_period: Array) -> Array:
        same = self.line.pooled or by_period.shape[1] == 1
        return by_period if same else by_period[:, self.period]

    def _runs(
        self, function: Callable[[Iterator[Chunk]], T], parameters: Sequence[Parameters]
    ) -> list[T]:
        """What `function` makes of each run of chunks. A chunk's arrays fit in the cache."""
        size = max(CHUNK_CELLS // max(len(self.period), self.period.max() + 1), 16)

        def run(own: slice) -> T:
            begins = range(own.start, own.stop, size)
            parts = (slice(begin, min(begin + size, own.stop)) for begin in begins)
            return function(self._chunk(parameters, part) for part in parts)

        return map_blocks(run, self.patterns, max(-(-self.patterns // RUNS), 4 * size))

    def _chunk(self, parameters: Sequence[Parameters], part: slice) -> Chunk:
        hazards, scores, shape = [], [], (part.stop - part.start, len(self.period))
        for cause, (coef, baseline) in zip(self.causes, parameters, strict=True):
            if baseline is None or cause.stratum is None or cause.place is None:
                with np.errstate(over="ignore"):
                    hazard = 1 / (1 + np.exp(-cause.x.dot(coef, part)))
                hazards.append(np.broadcast_to(hazard, shape))
                continue
            scores.append(np.broadcast_to(self._by_step(np.exp(cause.x.dot(coef, part))), shape))
            by_stratum = np.append(baseline, 0.0)[cause.place]
            stratum = self._by_step(part_of(cause.stratum, part))
            hazards.append(scores[-1] * by_stratum[stratum, np.arange(shape[1])])
        return part, Incidence.of(hazards, self.line.pooled), scores


@dataclass(frozen=True)
class Scenarios:
    """All that a partition needs for its curves, but for the estimates. It holds no rows.

    `models` has the design, basis and event times of each cause.
    """

    models: Sequence[tuple[Design, Basis, EventTimes | None]]
    schedules: Sequence[Schedule]
    line: Timeline

    def curves(self, population: Population) -> Iterator[Counterfactual]:
        """One for each strategy, or none if no member counts."""
        period, patterns = population.periods.of_step, len(population.patterns)
        for schedule in self.schedules if patterns else ():
            rows = population.rows_for(schedule)
            causes = [Cause.of(*model, rows, self.line) for model in self.models]
            yield Counterfactual(causes, self.line, period, patterns)


def parameter_sizes(parameters: Sequence[Parameters]) -> list[int]:
    """For each cause in turn, the number of its coefficients and then of any baseline hazards."""
    return [len(each) for own in parameters for each in own if each is not None]


def _running(values: Array, factors: list[Array], steps: Array) -> Array:
    """The sum over the first `steps` of the product; not defined where that is none."""
    for factor in factors:
        values = values * factor
    return np.cumsum(values, axis=1).take(steps - 1, axis=1)
