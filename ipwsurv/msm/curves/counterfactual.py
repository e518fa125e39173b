"""The standardised curve of one strategy, and its derivatives by the models' estimates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ipwsurv.data.panel import Panel
from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.msm.curves.incidence import Incidence
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.in_memory import FitInMemory

CHUNK_CELLS = 2**18

Parameters = tuple[Array, Array | None]
"""A model's working coefficients and, for a Cox model, its baseline hazard."""


@dataclass(frozen=True)
class Cause:
    """One model's rows under a strategy: by pattern of covariates, then by period.

    For a Cox model, `place[stratum[row], step]` is a position on its time axis, or -1 where that
    stratum has no event.
    """

    x: Matrix
    stratum: Array | None
    place: Array | None

    @classmethod
    def of(cls, model: FitInMemory, rows: Panel, line: Timeline) -> "Cause":
        design, axis = model.spec.design, model.fit.axis
        x = model.solution.basis.matrix(design.matrix(rows, None, "Fill it in."))
        if axis is None:
            return cls(x, None, None)
        codes, stratum = np.unique(design.stratum(rows, None), return_inverse=True)
        place = np.full((len(codes), len(line.times)), -1)
        needed = np.flatnonzero(np.isin(axis.stratum, codes))
        row = np.searchsorted(codes, axis.stratum[needed])
        place[row, np.searchsorted(line.times, axis.time[needed])] = needed
        return cls(x, stratum, place)


@dataclass(frozen=True)
class Counterfactual:
    """`period` gives each step's row within a pattern, of which there are `periods`."""

    causes: list[Cause]
    line: Timeline
    period: Array
    periods: int

    @property
    def clock(self) -> Array:
        return np.append(self.line.origin, self.line.clock)

    def values(self, parameters: Sequence[Parameters], steps: Array, at: Array | None) -> Array:
        """For each pattern, the risk through `steps`, or the area under it `at` these times."""
        return np.vstack(
            [curve.value(steps, self.clock, at) for _, curve, _ in self._chunks(parameters)]
        )

    def mean(
        self, parameters: Sequence[Parameters], shares: Array, steps: Array, at: Array | None
    ) -> Array:
        """The same, averaged over the patterns."""
        chunks = self._chunks(parameters)
        means = [shares[part] @ curve.value(steps, self.clock, at) for part, curve, _ in chunks]
        return np.sum(means, axis=0)

    def gradients(
        self, parameters: Sequence[Parameters], shares: Array, steps: Array, at: Array | None
    ) -> list[tuple[Array, Array]]:
        """For each cause, the mean's derivatives by its coefficients and by its baseline hazard."""
        before = np.arange(len(self.period)) < steps[:, None]
        totals = [
            (np.zeros((len(steps), len(coef))), np.zeros((len(steps), 0 if h is None else len(h))))
            for coef, h in parameters
        ]
        for part, curve, scores in self._chunks(parameters):
            rows = self._rows(part)
            for c, (cause, (by_coef, by_hazard)) in enumerate(
                zip(self.causes, totals, strict=True)
            ):
                pairs = [
                    (left * shares[part, None], right)
                    for left, right in curve.slopes(c, steps, self.clock, at)
                ]
                hazard = curve.hazards[c]
                slope = hazard * (1 - hazard) if self.line.pooled else hazard
                for j, column in enumerate(cause.x.take(rows).dense()):
                    moved = slope * self._by_step(column)
                    for left, right in pairs:
                        running = np.cumsum(right * moved, axis=1)[:, steps - 1] * (steps > 0)
                        by_coef[:, j] += (left * running).sum(axis=0)
                if cause.stratum is None or cause.place is None:
                    continue
                stratum = self._by_step(cause.stratum[rows])
                for code in np.unique(cause.stratum[rows]):
                    risk, known = scores[c] * (stratum == code), cause.place[code] >= 0
                    effect = before * sum(left.T @ (right * risk) for left, right in pairs)
                    by_hazard[:, cause.place[code, known]] += effect[:, known]
        return totals

    def _rows(self, patterns: slice) -> slice:
        return slice(patterns.start * self.periods, patterns.stop * self.periods)

    def _by_step(self, by_row: Array) -> Array:
        return by_row.reshape(-1, self.periods)[:, self.period]

    def _chunks(
        self, parameters: Sequence[Parameters]
    ) -> Iterator[tuple[slice, Incidence, list[Array]]]:
        """Patterns, a few at a time, with their curves and each cause's exp(x'b)."""
        size = max(CHUNK_CELLS // max(len(self.period), self.periods), 1)
        for begin in range(0, self.causes[0].x.length // self.periods, size):
            part, hazards, scores = slice(begin, begin + size), [], []
            for cause, (coef, baseline) in zip(self.causes, parameters, strict=True):
                eta = cause.x.take(self._rows(part)).dot(coef)
                if baseline is None or cause.stratum is None or cause.place is None:
                    hazards.append(self._by_step(scipy.special.expit(eta)))
                    continue
                scores.append(self._by_step(np.exp(eta)))
                by_stratum = np.append(baseline, 0.0)[cause.place]
                stratum = self._by_step(cause.stratum[self._rows(part)])
                hazards.append(scores[-1] * np.take_along_axis(by_stratum, stratum, axis=0))
            yield part, Incidence.of(hazards, self.line.pooled), scores
