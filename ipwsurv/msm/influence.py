"""Each cluster's influence on a fit, and on anything that is computed from it."""

from functools import cached_property
from typing import Any

import numpy as np

from ipwsurv.data.checks import group_codes
from ipwsurv.data.sampling import SamplingDesign
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import sum_by
from ipwsurv.fitters.solve import Solution
from ipwsurv.msm.outcome import Outcome
from ipwsurv.weights.refit import Refitter


def origin_clusters(outcome: Outcome, feature: str) -> Array:
    """The cluster of each row of the panel that the weights were estimated on, from 0."""
    source, cluster = outcome.source, outcome.request.cluster
    origin = source.origin.panels.only(feature)
    by_subject = cluster is None or (isinstance(cluster, str) and cluster == source.cohort.id)
    if by_subject and (origin.id is not None or source.cohort.id is None):
        return origin.subject
    if source.origin.sample is not None:
        raise IpwsurvError(
            f"{feature} needs the subjects of a case-cohort design as its clusters, since they "
            "are what was sampled. Leave out cluster=."
        )
    cluster = source.cohort.id if cluster is None else cluster
    codes = np.unique(group_codes(origin, cluster, "cluster"), return_inverse=True)[1]
    if found := origin.found(origin.varies(codes)):
        raise IpwsurvError(
            f"{feature} needs each subject to lie within one cluster, but the cluster changes on "
            f"{found}. Use a cluster that is fixed at baseline."
        )
    return codes


class Linearisation:
    """Turns derivatives by the rows' log weights into influence, one row for each cluster.

    A subject's influence is the derivative of an estimate by the log of the number of times that
    the subject counts. That number multiplies its weights in the outcome model and, if
    `adjusted`, in the weight models. In a case-cohort design it also moves the sampling
    fraction; the unsampled members, who do only that, get a last row for each stratum.
    """

    def __init__(self, outcome: Outcome, solution: Solution, adjusted: bool, feature: str) -> None:
        self.outcome, self.solution = outcome, solution
        self.cluster = origin_clusters(outcome, feature)
        self.clusters = int(self.cluster.max()) + 1
        self.positions = outcome.source.in_origin(outcome.selection.items[0].positions())
        self.sample: SamplingDesign | None = outcome.source.origin.sample
        weights = outcome.source.estimated
        self.refitter = Refitter(weights._product) if adjusted and weights else None
        self.histories: Any = solution.basis.rows(outcome.histories().items[0])

    @cached_property
    def coefficients(self) -> Array:
        """The influence on the working coefficients."""
        rows = self.outcome.fitted_rows(Parts([self.histories]))
        blocks = self.solution.fitter.scorer(rows, self.solution.coef)(rows.items[0])
        scores = np.hstack([block for _, block in blocks])
        return self.of_rows(scores, sampled=not self.outcome.own_risk_sets) @ self.solution.inverse

    def of_rows(self, slopes: Array, *, sampled: bool = True) -> Array:
        """From derivatives by each fitted row's log weight, a sampling weight if `sampled`."""
        blocks = iter([(slice(None), slopes)])
        direct = sum_by(blocks, self.cluster[self.positions], self.clusters, len(slopes))
        indirect = np.zeros_like(direct)
        if self.refitter is not None and len(slopes):
            length = self.refitter.panel.length
            spread = np.array([np.bincount(self.positions, row, length) for row in slopes])
            indirect = self.refitter.influence(spread, self.cluster, self.clusters)
        return self._with_fraction(direct + indirect, direct * sampled + indirect)

    def of_subjects(self, slopes: Array, first_rows: Array) -> Array:
        """From derivatives by the log sampling weight of the subjects that begin at these rows."""
        cluster = self.cluster[self.outcome.source.in_origin(first_rows)]
        direct = sum_by(iter([(slice(None), slopes)]), cluster, self.clusters, len(slopes))
        return self._with_fraction(direct, direct)

    def _with_fraction(self, influence: Array, through_sampling: Array) -> Array:
        """A subcohort of fixed size varies less than one drawn by tossing coins."""
        sample = self.sample
        if sample is None:
            return influence
        by_fraction = np.zeros((len(sample.fractions), influence.shape[1]))
        np.add.at(by_fraction, sample.stratum[~sample.case], through_sampling[~sample.case])
        per_subject = by_fraction * (sample.fractions / sample.members())[:, None]
        excess = sample.member / sample.fractions[sample.stratum] - 1
        sampled = influence - excess[:, None] * per_subject[sample.stratum]
        return np.vstack([sampled, np.sqrt(sample.unsampled())[:, None] * per_subject])
