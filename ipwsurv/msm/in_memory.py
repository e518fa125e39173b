"""An outcome fit on the rows in memory: all of them, or on a worker its own partition."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.data.intervals import EventTimes, Intervals
from ipwsurv.data.panel import Panel
from ipwsurv.data.persons import Persons
from ipwsurv.fitters.cox import CoxRows
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.solve import Solution
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.outcome import OutcomeFit, OutcomeSpec
from ipwsurv.trials.emulation import Emulation


@dataclass(frozen=True, eq=False)
class FitInMemory:
    """Arrays are by row of `panel`, and `link` holds each row's position in `origin`.

    `feature` names, for messages, the call that needs them.
    """

    fit: OutcomeFit
    feature: str
    panel: Panel
    origin: Panel
    link: Array
    rows: ModelRows
    ipw: Array
    sampling: Array

    @classmethod
    def of(cls, fit: OutcomeFit, feature: str) -> "FitInMemory":
        """Raise if the rows are on a cluster, or have frequency weights."""
        spec, weights = fit.spec, fit.spec.weights
        spec.check_single_rows(feature)
        panel, origin = spec.cohort.panels.only(feature), weights.origin.panels.only()
        link = np.arange(panel.length) if weights.link is None else weights.link.only()
        arrays = spec.rows.only(), weights.ipw.only(), weights.sampling.only()
        return cls(fit, feature, panel, origin, link, *arrays)

    @property
    def spec(self) -> OutcomeSpec:
        """The fit's specification."""
        return self.fit.spec

    @property
    def solution(self) -> Solution:
        """The fit's solution."""
        return self.fit.solution

    @property
    def axis(self) -> EventTimes:
        """A Cox model's event times."""
        assert self.fit.axis is not None
        return self.fit.axis

    @property
    def trial(self) -> Emulation | None:
        """The emulated trial whose rows these are, if any."""
        return self.spec.trial

    def persons(self) -> Persons:
        """The independent units."""
        sample = self.spec.weights.origin.sample
        return Persons.of(
            self.panel, self.origin, self.link, self.spec.cluster, sample, self.feature
        )

    def histories(self) -> Rows:
        """The fitted rows' design, outcome and weights, before any case-cohort method."""
        return self.fit.histories().only()

    def cox_rows(self) -> CoxRows:
        """A Cox model's `Fit.fitted_rows`."""
        rows = self.fit.fitted_rows().only()
        assert isinstance(rows, CoxRows)
        return rows

    def intervals(self) -> Intervals:
        """The (start, stop] and the stratum of each fitted row of a Cox model."""
        return self.fit.intervals().only()
