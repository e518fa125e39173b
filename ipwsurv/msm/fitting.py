"""From the specification of an outcome model to its result, for formulas and statements alike."""

from dataclasses import replace

from ipwsurv.errors import kept_warnings
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.models.measures import with_dispersion
from ipwsurv.msm.checks import check_analysis
from ipwsurv.msm.exchangeable import with_exchangeable
from ipwsurv.msm.influence import fit_with_variance
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings.summary import Layout


def fit_outcome(spec: OutcomeSpec) -> MsmFit:
    """Check the analysis, and fit it. Every outcome model ends here."""
    notes = *spec.notes, *check_analysis(spec)
    spec = replace(spec, notes=notes, warnings=(*spec.weights.warnings, *kept_warnings()))
    fit = fit_with_variance(spec)
    if spec.exchangeable:
        fit = with_exchangeable(fit)
    if spec.scale:
        fit = with_dispersion(fit, spec.scale)
    result = MsmFit(fit, kept_warnings())
    if spec.cohort.panels.distributed:
        result.summary()  # What it reads is kept, so the fit prints after the cluster has closed.
    return result


def with_layout(fit: MsmFit, layout: Layout) -> MsmFit:
    """A statement's fit with another listing, which may need what only the fit can give."""
    spec = fit._fit.spec
    assert spec.procedure is not None
    spec = replace(spec, procedure=replace(spec.procedure, layout=layout))
    return replace(fit, _fit=replace(fit._fit, spec=spec))


def as_events_and_trials(fit: MsmFit, trials: Array) -> MsmFit:
    """A statement's fit, marked as having two rows for each of the data's.

    `trials` says how many each row stands for, in case they were fitted as weights.
    """
    spec = fit._fit.spec
    assert spec.procedure is not None
    note = "A row of events/trials is fitted as two rows, and each trial counts as an observation."
    spec = replace(spec, procedure=replace(spec.procedure, split=True), notes=(*spec.notes, note))
    if spec.repeats is None:
        spec = replace(spec, repeats=Parts([spec.cohort.panels.only().arrange(trials)]))
    nobs = round(spec.row_counts().only().sum())
    return replace(fit, _fit=replace(fit._fit, spec=spec, nobs=nobs))
