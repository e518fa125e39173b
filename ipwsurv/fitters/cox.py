"""The weighted partial likelihood on (start, stop] rows, with Breslow's or Efron's ties.

At an event time with d tied events of mean weight w, Efron's likelihood has d denominators
S_j = R + g_j E, with g_j = 1 - j/d, where E sums weight * exp(x'b) over the rows that fail and R
over the others at risk. Breslow's has g_j = 1. This is the weighted form of R's `coxph`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ipwsurv.fitters.fitter import Fitter, ScoreBlocks, Scorer
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.newton import Sums
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.spans import Spans


@dataclass(frozen=True)
class CoxRows(Rows):
    """Rows of a Cox model; `y` is the event indicator.

    `spans` holds the event times that a row survives, and `end` the index of its own event time.
    A row counts `weight * surviving` in the risk sets of the former and `weight * failing` in
    that of the latter. Both multipliers are 1 except in a case-cohort design.
    """

    spans: Spans
    end: Array
    surviving: Array
    failing: Array
    count: Array

    @cached_property
    def events(self) -> Array:
        """The positions of the rows with an event."""
        return np.flatnonzero(self.y != 0)

    def take(self, rows: Array | slice) -> Self:
        return replace(
            super().take(rows),
            spans=self.spans.take(rows),
            end=self.end[rows],
            surviving=self.surviving[rows],
            failing=self.failing[rows],
            count=self.count[rows],
        )

    def repeated(self, multiplicity: Array) -> Self:
        return replace(super().repeated(multiplicity), count=self.count * multiplicity)

    def integrate(self, surviving: Array, failing: Array) -> Array:
        """For each row, the sum of values given by event time, over the times at risk."""
        total = self.spans.at_rows(surviving)
        total *= self.surviving
        events = self.events
        total[events] += self.failing[events] * failing[self.end[events]]
        return total

    def at_events(self, values: Array) -> Array:
        """For each event time, the sum of `values`, which belong to the rows `events`."""
        return np.bincount(self.end[self.events], values, self.spans.times)


@dataclass(frozen=True)
class RiskSets:
    """The sums at each event time.

    `others` and `failing` are the sums of x behind R and E, over R + E. `moment[a][b]` is the
    sum over tied events of w * ((R + E) / S_j)**(a + 1) * g_j**b.
    """

    loglik: float
    events: Array
    size: Array
    others: Array
    failing: Array
    moment: Array
    factor: Array

    @property
    def hazard(self) -> Array:
        """The baseline hazard at each event time, where the working columns are 0."""
        return self.moment[0, 0] / self.size

    @property
    def mean(self) -> Array:
        """The mean of x over the risk set (over Efron's d risk sets)."""
        return _ratio(self.weighted_mean(0, 0), self.events * self.factor)

    def hazard_slope(self, failing: int = 0) -> Array:
        """Minus the hazard's derivative by the coefficients; 1 for that of the failing rows."""
        return self.weighted_mean(1, failing) / self.size

    def scaled(self, factor: Array | float) -> "RiskSets":
        """These sums, with each event time's terms multiplied by `factor`, which is positive."""
        return replace(self, moment=self.moment * factor, factor=self.factor * factor)

    def weighted_mean(self, a: int, b: int) -> Array:
        """The terms of `moment[a][b]`, each times the sum of x behind S_j, over R + E."""
        return self.moment[a, b] * self.others + self.moment[a, b + 1] * self.failing


@dataclass(frozen=True)
class Cox(Fitter):
    """The partial likelihood. Strata are separate stretches of one axis of event times."""

    ties: str = "breslow"
    centred = True
    discrete = False

    def start(self, rows: Parts[Rows], width: int, intercept: bool) -> tuple[Array, float]:
        weight, events = rows.total(_event_weight)
        return np.zeros(width), weight / events

    def sums(self, rows: Parts[Rows], coef: Array, information: bool) -> Sums:
        return self.scaled_sums(rows, coef, information, 1.0)

    def scaled_sums(
        self, rows: Parts[Rows], coef: Array, information: bool, factor: Array | float
    ) -> Sums:
        """The sums, but with each event time's information multiplied by `factor`."""
        risk = rows.map(_risk, coef)
        with np.errstate(all="ignore"):  # An overflow shows as a likelihood that is not finite.
            sets = self._risk_sets(rows, risk, information).scaled(factor)
            hazards = sets.moment[0, :2] / sets.size
            between = None
            if information:
                between = -sets.weighted_mean(1, 0) @ sets.others.T
                between -= sets.weighted_mean(1, 1) @ sets.failing.T
        sums = rows.total(_row_sums, risk, coef, hazards, information)
        return sums + Sums(sets.loglik, np.zeros(len(coef)), between)

    def risk_sets(self, rows: Parts[Rows], coef: Array, *, means: bool = True) -> RiskSets:
        """Sum over the rows at risk; without `means`, only as far as the hazard needs."""
        return self._risk_sets(rows, rows.map(_risk, coef), means)

    def _risk_sets(self, rows: Parts[Rows], risk: Parts[Array], means: bool) -> RiskSets:
        table = rows.total(_time_sums, risk, means)
        (events, count), (others, failing) = table[:, 0], table[:, 1:]
        size = np.where(events > 0, others[0] + failing[0], 1.0)
        loglik = -(events * np.log(size)).sum()
        moment = np.broadcast_to(events, (2, 3, len(events)))
        if self.ties == "efron":
            tied = np.rint(count).astype(np.intp)
            time = np.repeat(np.arange(len(tied)), tied)
            share = (np.cumsum(tied)[time] - np.arange(len(time))) / tied[time]
            growth = size[time] / (others[0, time] + share * failing[0, time])
            weight = events[time] / tied[time]
            loglik += (weight * np.log(growth)).sum()
            terms = [weight * growth**a * share**b for a in (1, 2) for b in range(3)]
            moment = np.reshape([np.bincount(time, t, len(tied)) for t in terms], moment.shape)
        others, failing = others[1:] / size, failing[1:] / size
        return RiskSets(loglik, events, size, others, failing, moment, np.ones(len(size)))

    def scorer(self, rows: Parts[Rows], coef: Array) -> Scorer:
        return partial(score_residuals, coef=coef, sets=self.risk_sets(rows, coef))


def score_residuals(rows: CoxRows, coef: Array, sets: RiskSets) -> ScoreBlocks:
    """Weighted score residuals (Lin and Wei 1989) under the tie method; they sum to the score."""
    x, events = rows.x.dense(), rows.events
    risk, end = _risk(rows, coef), rows.end[events]
    at_event = rows.weight[events] * sets.factor[end] * (x[:, events] - sets.mean[:, end])
    at_event += risk[events] * rows.failing[events] * sets.hazard_slope(1)[:, end]
    expected = risk * rows.integrate(*(sets.moment[0, :2] / sets.size))
    surviving = risk * rows.surviving
    for column, slope in zip(x, sets.hazard_slope(), strict=True):
        column *= expected
        np.subtract(surviving * rows.spans.at_rows(slope), column, out=column)
    x[:, events] += at_event
    yield slice(None), x


def schoenfeld_residuals(rows: CoxRows, sets: RiskSets) -> Array:
    """Weighted Schoenfeld residuals, for the rows `events`."""
    events = rows.events
    return rows.weight[events] * (rows.x.take(events).dense() - sets.mean[:, rows.end[events]])


def hazard_influence(rows: CoxRows, coef: Array, sets: RiskSets) -> Callable[[Array], Array]:
    """A function from c to the derivatives of sum(c * hazard) by each row's log weight."""
    risk = _risk(rows, coef)
    events = rows.events
    per_event = _ratio(sets.hazard, sets.events)
    per_risk = sets.moment[1, :2] / sets.size / sets.size

    def influence(c: Array) -> Array:
        result = -risk * rows.integrate(*(c * per_risk))
        result[events] += rows.weight[events] * (c * per_event)[rows.end[events]]
        return result

    return influence


def hazard_influences(rows: CoxRows, coef: Array, sets: RiskSets, by_hazard: Array) -> Array:
    """`hazard_influence` for several estimates, with a row of `by_hazard` for each."""
    return np.array(list(map(hazard_influence(rows, coef, sets), by_hazard)))


def _ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 at the times at which a bootstrap sample has no event."""
    return top / np.where(bottom > 0, bottom, np.inf)


def _event_weight(rows: CoxRows) -> Array:
    events = rows.events
    return np.array([rows.weight[events].sum(), len(events)])


def _risk(rows: CoxRows, coef: Array) -> Array:
    """weight * exp(x'b)."""
    with np.errstate(over="ignore", invalid="ignore"):
        return rows.weight * np.exp(rows.x.dot(coef))


def _time_sums(rows: CoxRows, risk: Array, means: bool) -> Array:
    """By event time: the events' weight and number, then R and E, then their sums of x."""
    events = rows.events
    table = np.empty((2, 2 + rows.x.width if means else 2, rows.spans.times))
    table[:, 0] = rows.at_events(rows.weight[events]), rows.at_events(rows.count[events])
    with np.errstate(all="ignore"):
        surviving, failing = risk * rows.surviving, risk[events] * rows.failing[events]
        table[:, 1] = rows.spans.at_times(surviving), rows.at_events(failing)
        for j, column in enumerate(rows.x.each() if means else (), start=2):
            table[1, j] = rows.at_events(failing * column[events])
            column *= surviving
            table[0, j] = rows.spans.at_times(column)
    return table


def _row_sums(rows: CoxRows, risk: Array, coef: Array, hazards: Array, information: bool) -> Sums:
    """The parts of the sums that are sums over rows: observed minus expected events, times x."""
    failed, weight = rows.x.take(rows.events), rows.weight[rows.events]
    observed = failed.dense() @ weight
    offset = 0 if failed.offset is None else failed.offset @ weight
    total = Sums(
        float(observed @ coef + offset),
        observed,
        np.zeros((len(coef),) * 2) if information else None,
    )
    with np.errstate(all="ignore"):
        expected = risk * rows.integrate(*hazards)
        for at, x in rows.x.blocks():
            score = -x.sums(expected[at])
            loglik = 0.0 if np.isfinite(score).all() else np.nan
            total += Sums(loglik, score, x.gram(expected[at]) if information else None)
    return total
