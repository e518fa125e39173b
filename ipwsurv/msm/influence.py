"""Each cluster's influence on a fit, and on anything that is computed from it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.data.persons import Persons
from ipwsurv.data.sampling import SamplingDesign
from ipwsurv.fitters.cox import Cox, CoxRows, schoenfeld_residuals, score_residuals
from ipwsurv.fitters.fitter import Scorer
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import sum_by
from ipwsurv.fitters.threads import one_blas_thread
from ipwsurv.models.fit import fit_model
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.outcome import OutcomeFit, OutcomeSpec
from ipwsurv.weights.influence import InfluenceSums, RunningProduct

MANY_EVENT_TIMES = 2**10
"""With more, a Cox model's scores are made all at once, since each block would pass over them."""


def fit_with_variance(spec: OutcomeSpec) -> OutcomeFit:
    """`fit_model`, with the weight models' share of the influence if the variance is adjusted."""

    def influence(fit: OutcomeFit, rows: Parts[Rows]) -> Parts[Array]:
        return Linearisation(fit).of_coefficients(rows)

    return fit_model(spec, influence if spec.vcov == "adjusted" else None)[0]


class Linearisation:
    """Turns derivatives by the rows' log weights into influence, one row for each cluster.

    A subject's influence is the derivative of an estimate by the log of the number of times that
    the subject counts. That number multiplies its weights in the outcome model and, under the
    adjusted variance, in the weight models. In a case-cohort design it also moves the sampling
    fraction; the unsampled members, who do only that, get a last row for each stratum.

    Slopes have a row for each estimate. They and the influence stay in their partitions: only the
    derivatives by the weight models' coefficients are summed over those. `feature` is for messages.
    """

    def __init__(self, fit: OutcomeFit, feature: str = 'vcov="adjusted"') -> None:
        spec, weights = fit.spec, fit.spec.weights
        spec.check_single_rows(feature)
        self.fit, self.adjusted = fit, spec.vcov == "adjusted"
        self.persons = spec.cohort.panels.map(_persons, fit, feature)
        self.product = weights.running_product(estimated=self.adjusted)
        self.places = spec.places()

    @cached_property
    def histories(self) -> Parts[Rows]:
        """The fitted rows' design, outcome and weights, before any case-cohort method."""
        return self.fit.histories()

    @cached_property
    def coefficients(self) -> Parts[Array]:
        """The influence on the working coefficients."""
        return self.of_coefficients(self.fit.fitted_rows(self.histories))

    @one_blas_thread()
    def of_coefficients(self, rows: Parts[Rows]) -> Parts[Array]:
        """The influence on the working coefficients, given `Fit.fitted_rows`."""
        solution = self.fit.solution
        scorer, width = solution.fitter.scorer(rows, solution.coef), len(solution.coef)
        sums = self.product.map(_score_sums, rows, scorer, width, self.places, self.persons)
        own = None if self.fit.spec.subcohort is None else self._through_risk_sets(rows)
        return self._influence(sums, own).map(solution.influence)

    @one_blas_thread()
    def of_rows(self, slopes: Parts[Array]) -> Parts[Array]:
        """From derivatives by each fitted row's log weight, which has the sampling weight in it."""
        return self._influence(self.product.map(_row_sums, slopes, self.places, self.persons))

    @one_blas_thread()
    def of_subjects(self, slopes: Parts[Array], entries: Parts[Array]) -> Parts[Array]:
        """From derivatives by the log sampling weight of subjects, at these rows of the origin.

        A subject's share of the overlap population multiplies that weight, and is estimated too.
        """
        return self._influence(self.product.map(_subject_sums, slopes, entries, self.persons))

    def _influence(self, sums: Parts[InfluenceSums], own: Array | None = None) -> Parts[Array]:
        by_partition = sums.collect(InfluenceSums.gradients) if self.adjusted else []
        gradients = [sum(parts) for parts in zip(*by_partition, strict=True)]
        return sums.map(_by_cluster, gradients, self.persons, own)

    def _through_risk_sets(self, fitted: Parts[Rows]) -> Array:
        """Each person's derivative of the score by log(1/fraction), under a case-cohort method."""
        rows, spec, coef = fitted.only(), self.fit.spec, self.fit.solution.coef
        assert isinstance(rows, CoxRows) and isinstance(spec.fitter, Cox) and spec.subcohort
        sample, person = spec.subcohort
        # Barlow's method counts a case once in its own risk set, whatever the fraction.
        scaled = replace(rows, failing=0 * rows.failing) if sample.method == "barlow" else rows
        sets = spec.fitter.risk_sets(fitted, coef)
        slopes = next(score_residuals(scaled, coef, sets))[1]
        slopes[:, rows.events] -= schoenfeld_residuals(rows, sets)
        return sum_by(iter([(slice(None), slopes)]), person, len(sample.case), len(coef))


def _persons(_: Panel, fit: OutcomeFit, feature: str) -> Persons:
    return FitInMemory.of(fit, feature).persons()


def _row_sums(
    product: RunningProduct, slopes: Array, places: Array, persons: Persons
) -> InfluenceSums:
    return product.sums(lambda at: slopes[:, at], len(slopes), places, persons.code)


def _score_sums(
    product: RunningProduct, rows: Rows, scorer: Scorer, width: int, places: Array, persons: Persons
) -> InfluenceSums:
    if isinstance(rows, CoxRows) and rows.spans.times > MANY_EVENT_TIMES:
        return _row_sums(product, next(scorer(rows))[1], places, persons)

    def scores(at: Array | slice) -> Array:
        return np.hstack([np.zeros((width, 0)), *(block for _, block in scorer(rows.take(at)))])

    return product.sums(scores, width, places, persons.code)


def _subject_sums(
    product: RunningProduct, slopes: Array, entries: Array, persons: Persons
) -> InfluenceSums:
    first = product.origin[np.searchsorted(product.origin, entries, side="right") - 1]
    return _row_sums(replace(product, link=None, factors=product.share), slopes, first, persons)


def _by_cluster(
    sums: InfluenceSums, gradients: list[Array], persons: Persons, own: Array | None
) -> Array:
    """`own` is given where a case-cohort method, and no sampling weight, forms the risk sets."""
    direct, indirect = sums.influence(gradients, persons.count)
    total = direct + indirect
    if persons.sample is None:
        return total
    through_sampling = (total if own is None else indirect) * ~persons.sample.case[:, None]
    return _with_fraction(total, through_sampling + (0 if own is None else own), persons.sample)


def _with_fraction(influence: Array, slopes: Array, sample: SamplingDesign) -> Array:
    """A subcohort of fixed size varies less than one drawn by tossing coins.

    `slopes` are each person's derivatives by log(1/fraction). A case's sampling weight is 1 at any
    fraction, and so has no part in them.
    """
    by_fraction = np.zeros((len(sample.fractions), influence.shape[1]))
    np.add.at(by_fraction, sample.stratum, slopes)
    per_subject = by_fraction * (sample.fractions / sample.members())[:, None]
    excess = sample.member / sample.fractions[sample.stratum] - 1
    sampled = influence - excess[:, None] * per_subject[sample.stratum]
    return np.vstack([sampled, np.sqrt(sample.unsampled())[:, None] * per_subject])
