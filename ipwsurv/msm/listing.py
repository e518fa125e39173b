"""A fit in the layout of another program."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ipwsurv.data.panel import Panel
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import Design
from ipwsurv.msm import describe
from ipwsurv.msm.estimate import Model
from ipwsurv.msm.selection import Selection
from ipwsurv.report.estimates import Estimates
from ipwsurv.report.listings import r, sas, stata
from ipwsurv.report.listings.fitted import Fitted, classes_of, labels_of
from ipwsurv.report.listings.measures import Measures, follow_up, measure
from ipwsurv.report.table import Listing

Layout = Callable[[Fitted, float], Listing]

_LAYOUTS: dict[str | None, dict[str, Layout]] = {
    "sas": {"cox": sas.phreg, "logistic": sas.logistic, "other": sas.genmod},
    "stata": {
        "cox": stata.stcox,
        "logistic": stata.logistic,
        "robust logistic": stata.logistic,
        "linear": stata.regress,
        "other": stata.logit,
    },
    "r": {"cox": r.coxph, "other": r.glm},
}
"""The procedure that each program would fit a kind of model with."""


def listing(fit: Estimates, model: Model, notes: Sequence[str], alpha: float) -> Listing:
    """The listing of the fit's dialect."""
    outcome, fitter = model.outcome, model.settings.fitter
    source, formula = outcome.source, outcome.request.formula
    robust = model.settings.vcov != "model"
    if isinstance(fitter, Cox):
        family, link, kind = "cox", fitter.ties, "cox"
    else:
        assert isinstance(fitter, Glm)
        family, link = fitter.family, fitter.link
        kinds = {Glm(): "robust " * robust + "logistic", Glm("gaussian", "identity"): "linear"}
        kind = kinds.get(fitter, "other")
    cluster = source.cohort.id if outcome.request.cluster is None else outcome.request.cluster
    weight = source.given if isinstance(source.given, str) else "weight"
    fitted = Fitted(
        estimates=fit,
        labels=labels_of(outcome.design),
        classes=classes_of(outcome.design),
        measures=_measures(model),
        family=family,
        link=link,
        formula=formula.text,
        response=formula.response.label,
        read=outcome.panels.total(_length),
        weight=weight if source.weighted else None,
        cluster=cluster if cluster is None or isinstance(cluster, str) else "cluster",
        clusters=outcome.counts["clusters"] * robust,
        title=describe.title(model),
        facts=describe.facts(model),
        notes=notes,
        times=[time.label for time in (formula.start, formula.stop) if time],
    )
    layouts = _LAYOUTS[model.settings.dialect]
    return layouts.get(kind, layouts["other"])(fitted, alpha)


def _measures(model: Model) -> Measures:
    outcome, solution = model.outcome, model.solution
    rows = model.fitted_rows()
    robust = model.settings.vcov != "model"
    found = measure(solution, rows, outcome.selection.map(_clusters) if robust else None)
    if outcome.axis is None:
        return found
    subjects, time = outcome.panels.total(_follow_up, outcome.selection, outcome.design, rows)
    return replace(found, subject_weight=subjects, time_at_risk=time)


def _follow_up(panel: Panel, selection: Selection, design: Design, rows: Any) -> Array:
    intervals = design.intervals(panel, selection.positions())
    return follow_up(intervals, rows.weight, selection.of(panel.subject))


def _clusters(selection: Selection) -> Array:
    return selection.cluster


def _length(panel: Panel) -> int:
    return panel.length
