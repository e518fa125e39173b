"""The nested trials: H(k, psi), K(k, psi) and Delta(k, psi) for the trial that each row begins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ipwsurv.fitters.matrix import Array
from ipwsurv.snaft.effect import Effect
from ipwsurv.snaft.follow_up import FollowUp
from ipwsurv.snaft.specification import SnaftSpec

BELOW = 1 - 1e-12
"""H is below K only if it is so by more than rounding."""

LARGEST_EXPONENT = 600.0


@dataclass(frozen=True, eq=False)
class NestedTrials:
    """The trials that begin on some `rows` of the panel.

    `exposure[r, s]` is the time from the start of row r that was spent at `levels[s]`, and
    `span[r]` the time to the trial's planned end. `observed` says that the event came before it.
    Methods take a row of `points` for each psi, and return a column for each.
    """

    rows: Array
    exposure: "scipy.sparse.csr_array"
    levels: Array
    span: Array
    observed: Array

    def H(self, points: Array) -> Array:
        """The integral of exp(psi · terms) from the visit on (equation 3)."""
        return self.exposure @ np.exp(np.minimum(self.levels @ points.T, LARGEST_EXPONENT))

    def K(self, points: Array) -> Array:
        """The least H of anyone who reaches the planned end, over all treatments and modifiers."""
        return np.outer(self.span, np.exp((self.levels @ points.T).min(axis=0)))

    def delta(self, points: Array) -> Array:
        """Whether the event would have been seen under every treatment history: H < K."""
        exponents = self.levels @ points.T
        rates = np.exp(np.minimum(exponents - exponents.min(axis=0), LARGEST_EXPONENT))
        return self.exposure @ rates < (BELOW * self.span * self.observed)[:, None]

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """With one parameter, the psi between which each observed event has Delta = 1.

        H/K is below 1 at psi = 0, and never falls as psi moves away in either direction.
        """
        if self.levels.ravel().tolist() != [0, 1]:
            return -self._crossing(-1), self._crossing(1)
        untreated, treated = self.exposure.toarray().T
        with np.errstate(divide="ignore"):
            return (
                np.log(untreated / (self.span - treated)),
                np.log((self.span - untreated) / treated),
            )

    def _crossing(self, direction: int) -> Array:
        """How far from 0 H/K reaches 1, by Newton's method on its logarithm, which is convex."""
        pairs, slopes = self.exposure.tocoo(), direction * self.levels[:, 0]
        slope = (slopes - slopes.min())[pairs.col]
        share = pairs.data / self.span[pairs.row]
        # Where one stretch alone would fill K is beyond the crossing, and no term overflows there.
        distance = np.full(len(self.rows), np.inf)
        rising = (slope > 0) & (share > 0)
        np.minimum.at(distance, pairs.row[rising], -np.log(share[rising]) / slope[rising])
        finite = np.isfinite(distance)
        distance[~finite] = 0
        for _ in range(200):
            parts = share * np.exp(slope * distance[pairs.row])
            ratio, rise = (np.bincount(pairs.row, v, len(finite)) for v in (parts, parts * slope))
            excess = np.log(ratio[finite])
            distance[finite] -= excess * ratio[finite] / rise[finite]
            if excess.max(initial=0) < 1e-14:
                break
        return np.where(finite, distance, np.inf)


def planned_end(spec: SnaftSpec, follow_up: FollowUp) -> Array:
    """When the trial that each row begins is to end."""
    if spec.horizon is None:
        return follow_up.admin
    return np.minimum(follow_up.admin, follow_up.start + spec.horizon)


def observed_events(spec: SnaftSpec, follow_up: FollowUp) -> Array:
    """Whether each row's trial sees the event before its planned end."""
    last = follow_up.panel.spread(follow_up.stop[follow_up.panel.last])
    in_time = last < planned_end(spec, follow_up) - 4 * follow_up.slack
    return follow_up.kept & follow_up.ever(follow_up.event) & in_time


def nested_trials(
    spec: SnaftSpec, follow_up: FollowUp, effect: Effect, rows: Array
) -> NestedTrials:
    """The trials that begin at these positions."""
    panel, start, level = follow_up.panel, follow_up.start, effect.level
    end, last = planned_end(spec, follow_up)[rows], panel.spread(panel.last)[rows]
    if spec.intention_to_treat:
        trial, column = np.arange(len(rows)), level[rows]
        time = np.minimum(follow_up.stop[last], end) - start[rows]
    else:
        # A run is a subject's consecutive rows at one level. A trial meets its own and later runs.
        opens = panel.flag(panel.first) | (level != np.roll(level, 1))
        first, run = np.flatnonzero(opens), np.cumsum(opens) - 1
        closes = follow_up.stop[np.append(first[1:], panel.length) - 1]
        meets = run[last] - run[rows] + 1
        trial = np.repeat(np.arange(len(rows)), meets)
        met = np.arange(len(trial)) + (run[rows] - np.cumsum(meets) + meets)[trial]
        begins = np.maximum(start[first[met]], start[rows][trial])
        column, time = level[first[met]], np.minimum(closes[met], end[trial]) - begins
    exposure = scipy.sparse.csr_array(
        (np.maximum(time, 0), (trial, column)), shape=(len(rows), len(effect.levels))
    )
    observed = observed_events(spec, follow_up)[rows]
    return NestedTrials(rows, exposure, effect.levels, end - start[rows], observed)
