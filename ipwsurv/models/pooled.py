"""Coefficients that are pooled over imputations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.constraints import Hypothesis
from ipwsurv.models.coefficients import Coefficients
from ipwsurv.models.estimates import Estimates
from ipwsurv.models.rubin import Imputations
from ipwsurv.report.listings.summary import WaldTest


class PooledEstimates(Estimates):
    """Rubin's rules over fits. Each coefficient or combination has its own degrees of freedom."""

    _inputs: Sequence[Estimates]
    _complete_df: int

    @cached_property
    def _coefficients(self) -> Coefficients:
        own = [each._coefficients for each in self._inputs]
        pooled = Imputations.of([(c.params, c.covariance) for c in own], self._complete_df)
        return replace(
            own[0],
            nobs=round(float(np.mean([c.nobs for c in own]))),
            loglik=np.nan,
            params=pooled.mean,
            covariance=pooled.total,
            df=self._complete_df,
        )

    def _missing_information(self, hypothesis: Hypothesis | None) -> dict[str, Array]:
        every = np.eye(len(self._names))
        return self._imputations(every if hypothesis is None else hypothesis).by_quantity()

    def _test(self, hypothesis: Hypothesis) -> WaldTest:
        return self._imputations(hypothesis).wald()

    def _imputations(self, hypothesis: Hypothesis) -> Imputations:
        results = [each._combine(hypothesis) for each in self._inputs]
        return Imputations.of(results, self._complete_df)
