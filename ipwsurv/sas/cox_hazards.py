"""A Cox fit's baseline hazard, by the "Survivor Function Estimators" of PHREG's manual."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.statements.limits import check_size
from ipwsurv.statements.risk_sets import TimesAtRisk, members, product_limit_hazard

METHODS = {"fh": "fh", "pl": "pl", **dict.fromkeys(("breslow", "ch", "emp", "nelson"), "breslow")}


@dataclass(frozen=True)
class StratumHazard:
    """One stratum's sums from time 0 to each time of failure, at the fit's centre.

    Attributes:
        hazard: Minus the log of survival.
        aalen: The Breslow or Fleming-Harrington hazard, on which the variance rests.
        variance: That of `aalen`, were the coefficients known.
        slope: A row for each time: minus the derivative of `aalen` in the coefficients.
        steps: What each time of failure adds to `aalen`.
        spared: At each time alone, the part of the hazard that a tied failure does not meet.
        end: The last time of follow-up.
    """

    times: Array
    hazard: Array
    aalen: Array
    variance: Array
    slope: Array
    steps: Array
    spared: Array
    end: float

    def places(self, times: Array) -> Array:
        """The position of the sums up to each time. Position 0 is before any failure."""
        return np.searchsorted(self.times, times, "right")


def _cox_specification(fit: MsmFit) -> OutcomeSpec:
    """What was fitted, which must be a Cox model of `sas.phreg`."""
    spec = specification_of(fit) if isinstance(fit, MsmFit) else None
    if spec is None or spec.procedure is None or spec.procedure.name != "sas.phreg":
        raise IpwsurvError("This needs one fit of sas.phreg. Under by=, choose a group first.")
    return spec


class CoxHazards:
    """The fitted rows of a Cox model, in the order of its panel, with centred covariates.

    Attributes:
        strata: By the code of each stratum, its places among the fitted rows.
    """

    def __init__(self, fit: MsmFit) -> None:
        self.fit, self.spec = fit, _cox_specification(fit)
        if fit.params.isna().any():
            raise IpwsurvError(
                "A coefficient has no finite estimate, so no hazard is known. Drop its term."
            )
        spec, rows = self.spec, self.spec.rows.only()
        self.panel, self.positions = spec.cohort.panels.only(), rows.positions()
        intervals = spec.design.intervals(self.panel, self.positions)
        weight, self.counts = rows.of(spec.weight.only()), spec.row_counts().only()
        self.records = TimesAtRisk(intervals.start, intervals.stop, rows.y != 0, weight)
        self.strata = {int(intervals.stratum[own[0]]): own for own in members(intervals.stratum)}
        x, eta = self._predictors(spec.design.matrix(self.panel, self.positions))
        self.centre, self.eta_centre = x.mean(axis=0), eta.mean()
        self.x, self.risk = x - self.centre, np.exp(eta - self.eta_centre)

    def covariates(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The columns and x'b of any rows, not centred. They are NaN if a covariate is missing."""
        check_size(len(frame), len(self.centre))
        x, eta = np.full((len(frame), len(self.centre)), np.nan), np.full(len(frame), np.nan)
        if not self.spec.design.factors and not self.spec.design.offsets:
            return x, np.zeros(len(frame))
        panel = self.spec.design.new_panel(frame, self.spec.cohort)
        rows = self.spec.design.predictable(panel)
        x[rows], eta[rows] = self._predictors(self.spec.design.matrix(panel, rows))
        return x, eta

    def stratum(self, code: int, method: str) -> StratumHazard:
        """A stratum's hazard. Under "fh", tied failures leave the risk set one at a time."""
        rows = self.strata[code]
        own, risk = self.records.take(rows), self.risk[rows]
        times = np.unique(own.stop[own.failed])
        tied = np.ones(len(times), dtype=int)
        if method == "fh":
            tied = np.rint(own.failing(times, self.counts[rows] / own.weight)).astype(int)
        check_size(tied.sum(), len(self.centre) + 1)
        tie = np.repeat(np.arange(len(times)), tied)
        gone = (np.arange(len(tie)) - (np.cumsum(tied) - tied)[tie]) / tied[tie]
        total, *sums = (
            own.at_risk(times, values)[tie] - gone * own.failing(times, values)[tie]
            for values in (risk, *(risk * self.x[rows].T))
        )
        step = (own.failing(times) / tied)[tie] / total
        aalen, variance, *slope = (
            np.r_[0, np.cumsum(np.bincount(tie, values, len(times)))]
            for values in (step, step / total, *(step * each / total for each in sums))
        )
        hazard = aalen
        if method == "pl":
            hazard = np.r_[0, np.cumsum(product_limit_hazard(own, risk, times))]
        slopes = np.reshape(slope, (len(slope), len(aalen))).T
        spared = np.r_[0, np.bincount(tie, step * gone, len(times))]
        steps, end = np.bincount(tie, step, len(times)), own.stop.max()
        return StratumHazard(times, hazard, aalen, variance, slopes, steps, spared, end)

    def residuals(self) -> list[Array]:
        """Martingale and deviance residuals by row of the data, under the fit's own ties."""
        expected = np.zeros(len(self.risk))
        for code, rows in self.strata.items():
            found = self.stratum(code, "fh" if self.spec.fitter == Cox("efron") else "breslow")
            own = self.records.take(rows)
            spared = own.failed * found.spared[found.places(own.stop)]
            expected[rows] = own.spans(found.times).at_rows(found.steps) - spared
        failed, expected = self.records.failed, expected * self.risk
        deviance = 2 * (expected - failed - np.log(np.where(failed, expected, 1)))
        size = np.sqrt(np.maximum(deviance, 0))
        values = np.full((2, self.panel.length), np.nan)
        values[:, self.positions] = failed - expected, np.sign(failed - expected) * size
        return [self.spec.cohort.series(own, "residual").to_numpy() for own in values]

    def stratum_codes(self, frame: pd.DataFrame) -> Array:
        """Each row's stratum. It is negative if the fit has no such level."""
        codes = np.zeros(len(frame), dtype=np.int64)
        for factor in self.spec.design.strata:
            levels = pd.Index(factor.levels or (), dtype=object)
            own = levels.get_indexer(pd.Index(frame[factor.source.label], dtype=object))
            codes = np.where(own < 0, -1, codes * len(levels) + own)
        return codes

    def levels(self, code: int) -> dict[str, object]:
        """The value of each STRATA variable in a stratum."""
        first = self.positions[self.strata[code][:1]]
        return {
            factor.source.label: (factor.levels or ())[factor.values(self.panel, first)[0]]
            for factor in self.spec.design.strata
        }

    def _predictors(self, matrix: Matrix) -> tuple[Array, Array]:
        every, params = self.spec.design.names, self.fit.params
        columns = [matrix.columns[every.index(name)] for name in params.index]
        x = np.array(columns, dtype=float).reshape(len(params), matrix.length).T
        return x, x @ params.to_numpy() + (0 if matrix.offset is None else matrix.offset)
