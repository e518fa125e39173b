"""One bootstrap replicate of a whole analysis, on matrices that are built once."""

from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.data.sampling import SamplingDesign
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.resampling import times_drawn
from ipwsurv.fitters.solve import refit
from ipwsurv.msm.estimate import Model
from ipwsurv.msm.influence import origin_clusters
from ipwsurv.weights.refit import Refitter


@dataclass(frozen=True)
class Draw:
    """A replicate's working and reported coefficients, and a Cox model's baseline hazard."""

    coef: Array
    params: Array
    hazard: Array | None


@dataclass(frozen=True)
class Resampler:
    """Draws clusters with replacement. `cluster` is by row of the weights' panel."""

    cluster: Array
    sample: SamplingDesign | None

    def draw(self, random: np.random.Generator) -> tuple[Array, Array | None]:
        """How often each row counts, and the case-cohort sampling fractions of this replicate.

        A case-cohort sample is resampled as the whole cohort, in which the unsampled members are
        placeholders, so that the numbers of cases and of members vary as they would.
        """
        sample, clusters = self.sample, int(self.cluster.max()) + 1
        if sample is None:
            return times_drawn(random, clusters)[self.cluster], None
        strata = np.arange(len(sample.fractions))
        stratum = np.concatenate([sample.stratum, np.repeat(strata, sample.unsampled())])
        times = times_drawn(random, len(stratum))
        members = sample.members(times[:clusters])
        if not members.all():
            raise IpwsurvError("A sampling stratum has no subcohort member.")
        drawn, observed = (
            members / np.bincount(stratum, times),
            sample.members() / np.bincount(stratum),
        )
        return times[self.cluster], sample.fractions * drawn / observed

    def sampling(self, fractions: Array | None) -> Array | None:
        """Each row's sampling weight under these fractions."""
        return None if self.sample is None else self.sample.weights(fractions)[self.cluster]


class Replicator:
    """A function from a random generator to a `Draw`."""

    def __init__(self, model: Model) -> None:
        outcome, source = model.outcome, model.outcome.source
        self.resampler = Resampler(origin_clusters(outcome, "bootstrap()"), source.origin.sample)
        anonymous = source.cohort.id is None and outcome.request.cluster is None
        if anonymous and outcome.request.has_periods:
            raise IpwsurvError("bootstrap() resamples subjects, so the fit needs id= or cluster=.")
        selection = outcome.selection.items[0]
        self.solution = model.solution
        self.rows = model.histories().items[0]
        self.positions = source.in_origin(selection.positions())
        self.ipw, self.sampling = (selection.of(v.items[0]) for v in (source.ipw, source.sampling))
        self.refitter = Refitter(source.estimated._product) if source.estimated else None
        self.own_risk_sets = outcome.own_risk_sets

    def __call__(self, random: np.random.Generator) -> Draw:
        multiplicity, fractions = self.resampler.draw(random)
        sampling = self.resampler.sampling(fractions)
        drawn = np.flatnonzero(multiplicity[self.positions])
        positions, rows = self.positions[drawn], self.rows.take(drawn)
        if not rows.y.any():
            raise IpwsurvError("The sample has no events.")
        ipw = self.ipw[drawn]
        if self.refitter is not None:
            ipw = self.refitter.resampled(multiplicity, sampling)[positions]
        counted = self.sampling[drawn] if sampling is None else sampling[positions]
        fitted = histories = replace(rows, weight=ipw * counted).repeated(multiplicity[positions])
        if self.own_risk_sets:
            assert self.resampler.sample is not None
            subject = self.resampler.cluster[positions]
            fitted = self.resampler.sample.risk_sets(replace(rows, weight=ipw), subject, fractions)
            fitted = fitted.repeated(multiplicity[positions])
        coef, estimable = refit(self.solution, fitted)
        fitter, hazard = self.solution.fitter, None
        if isinstance(fitter, Cox):
            hazard = fitter.risk_sets(Parts([histories]), coef, means=False).hazard
        return Draw(coef, np.where(estimable, self.solution.transform @ coef, np.nan), hazard)
