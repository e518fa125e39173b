"""One step back: regress on a period's rows, target the fit, and predict."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.msm.iterated.regression import StepBasis, fit_fractions, log_odds, probability


@dataclass(frozen=True)
class StepTerms:
    """Some rows' columns, with a row for each, and their offset."""

    x: Array
    offset: Array | None

    @classmethod
    def of(cls, matrix: Matrix, rows: slice) -> "StepTerms":
        """Consecutive rows of a design matrix."""
        part = matrix.take(rows)
        return cls(part.dense(), part.offset)

    def at(self, rows: Array) -> "StepTerms":
        """Some of the rows."""
        return StepTerms(self.x[:, rows], None if self.offset is None else self.offset[rows])

    def in_basis(self, rows: Array, basis: StepBasis) -> "StepTerms":
        """Some of the rows, in a regression's basis."""
        part = self.at(rows)
        return StepTerms(basis.columns(part.x), part.offset)


Options = list[tuple[Array, StepTerms]]
"""The terms at each treatment that may be given, after its probability."""


@dataclass(frozen=True)
class StepStratum:
    """One regression's rows among a period's: those `fitted`, and those `predicted` for.

    `own` flags the fitted rows that take their fitted value from it. It is `borrowed` if the
    predictions depend on a term that the rows of their own state cannot estimate.
    """

    fitted: Array
    observed: StepTerms
    own: Array
    predicted: Array
    options: Options
    borrowed: bool


@dataclass(frozen=True)
class Step:
    """By row of a period, its `person`, its `weight` in the fits, and that in the targeting."""

    person: Array
    weight: Array
    target: Array | None
    strata: list[StepStratum]

    def regress(self, response: Array, z: Array, residuals: Array) -> None:
        """Set each person's `z` to the expectation of `response`, and add to `residuals`."""
        as_observed, coefs = np.zeros(len(self.person)), []
        for stratum in self.strata:
            rows, terms = stratum.fitted, stratum.observed
            coefs.append(fit_fractions(terms.x, response[rows], self.weight[rows], terms.offset))
            as_observed[rows[stratum.own]] = log_odds(coefs[-1], terms.x, terms.offset)[stratum.own]
        shift = 0.0
        if self.target is not None and (rows := np.flatnonzero(self.target)).size:
            constant, target = np.ones((1, len(rows))), self.target[rows]
            shift = fit_fractions(constant, response[rows], target, as_observed[rows])[0]
            fitted = probability(as_observed[rows] + shift)
            residuals[self.person[rows]] += target * (response[rows] - fitted)
        for stratum, coef in zip(self.strata, coefs, strict=True):
            z[self.person[stratum.predicted]] = sum(
                chance * probability(log_odds(coef, terms.x, terms.offset) + shift)
                for chance, terms in stratum.options
            )


def strata_of(
    state: Array, usable: Array, wanted: Array, observed: StepTerms, options: Options
) -> Iterator[StepStratum]:
    """A regression for each state, and one on all the period's rows for what those leave open.

    That is steadier than extrapolating from a state's few rows. But it mixes the states, so it is
    used for no prediction that a state's own rows determine.
    """
    if not usable.any():
        return
    left_open = wanted.copy()

    def stratum(fitted: Array, basis: StepBasis, own: Array, borrowed: bool) -> StepStratum:
        rows = np.flatnonzero(own & wanted)
        planned = [(chance[rows], terms.in_basis(rows, basis)) for chance, terms in options]
        terms = observed.in_basis(fitted, basis)
        return StepStratum(fitted, terms, own[fitted], rows, planned, borrowed)

    for value in np.unique(state[wanted & np.isin(state, state[usable])]):
        own = state == value
        fitted, rows = np.flatnonzero(usable & own), np.flatnonzero(own & wanted)
        basis = StepBasis.of(observed.x[:, fitted])
        outside = [(chance[rows] > 0) & ~basis.spans(terms.x[:, rows]) for chance, terms in options]
        left_open[rows] = np.any(outside, axis=0)
        yield stratum(fitted, basis, own & ~left_open, False)
    if left_open.any():
        fitted = np.flatnonzero(usable)
        yield stratum(fitted, StepBasis.of(observed.x[:, fitted]), left_open, True)
