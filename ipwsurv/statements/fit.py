"""From a statement's rows and columns to its result, by way of the package's fitters."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ipwsurv.data.intervals import Intervals, checked_intervals, event_times
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import as_numbers
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.solve import solve
from ipwsurv.msm.estimate import with_covariance
from ipwsurv.report.dialects import DIALECTS
from ipwsurv.report.estimates import Estimates
from ipwsurv.report.listings.fitted import Fitted
from ipwsurv.report.listings.measures import follow_up, measure
from ipwsurv.report.table import Listing
from ipwsurv.statements.columns import Columns
from ipwsurv.statements.model import ModelStatement
from ipwsurv.statements.result import Predictor, StatementFit
from ipwsurv.statements.sample import EstimationSample, Groups

Times = tuple[Array | None, Array]
"""The start, if there is one, and the stop of every row of the data."""


@dataclass(frozen=True)
class Statement:
    """All that a statement has settled. `y` and `times` cover every row of the data.

    The variance is robust if there is a `cluster`. `early` applies the dialect's stopping rule.
    """

    title: str
    layout: Callable[[Fitted, float], Listing]
    fitter: Glm | Cox
    model: ModelStatement
    y: Array
    cluster: Groups | None = None
    subject: Groups | None = None
    times: Times | None = None
    outcomes: tuple[str, str] = ("1", "0")
    early: bool = False


def read_times(model: ModelStatement, sample: EstimationSample) -> Times:
    """A Cox model's times. Rows that lack one are left out."""
    given = [time for time in (model.formula.start, model.formula.stop) if time]
    sample.require(given)
    *start, stop = (as_numbers(sample.values(time), time.label) for time in given)
    return start[0] if start else None, stop


def fit(statement: Statement, sample: EstimationSample, columns: Columns) -> StatementFit:
    """Fit the rows that are in use."""
    fitter, formula, at = statement.fitter, statement.model.formula, sample.positions
    dialect, response = DIALECTS[sample.language.dialect], formula.response.label
    cox = isinstance(fitter, Cox)
    family, link = ("cox", fitter.ties) if isinstance(fitter, Cox) else (fitter.family, fitter.link)
    y = statement.y[at].astype(np.int8 if family in ("cox", "binomial") else float)
    x = columns.modelled(columns.every(sample.panel, at))
    rows: Parts[Any] = Parts([Rows(x, y, sample.weight[at])])
    notes = list(sample.notes)
    if cox:
        if not y.any():
            raise IpwsurvError(f"There are no events on the rows in use. Check {response}.")
        intervals = _intervals(statement, sample, columns)
        axis, tied = event_times(rows, Parts([intervals]))
        rows, notes = rows.map(axis.rows, intervals), notes + tied
    gconv = dialect.gconv if statement.early else None
    name = f"the model for {response}"
    solution = solve(fitter, rows, columns.names, name, gconv=gconv, from_null=True)
    rows = rows.map(solution.basis.rows)

    codes = None if statement.cluster is None else Parts([statement.cluster.of(sample)])
    clusters = 0 if codes is None else int(codes.items[0].max()) + 1
    cluster = statement.cluster.name if statement.cluster else None
    estimate = with_covariance(solution, rows, dialect, codes, clusters, by_row=cluster is None)
    measures = measure(solution, rows, codes)
    if cox:
        subject = (statement.subject or Groups.by_row(sample)).of(sample)
        subjects, time = follow_up(intervals, sample.weight[at], subject)
        measures = replace(measures, subject_weight=subjects, time_at_risk=time)
    estimates = Estimates(
        solution.names,
        solution.params,
        estimate.covariance,
        columns.by_term,
        estimate.df,
        len(at),
        float(measures.loglik),
    )
    facts = [("Data", _sizes(statement, sample, measures.events, family))]
    facts += [("Ties", link.title())] * cox
    facts += [("Strata", ", ".join(s.label for s in formula.strata))] * bool(formula.strata)
    facts += [("Weights", str(sample.weight_name))] * bool(sample.weight_name)
    facts += [("Variance", _variance(statement, sample, clusters, estimate.factor))]
    fitted = Fitted(
        estimates=estimates,
        labels=columns.labels,
        classes=columns.classes,
        measures=measures,
        family=family,
        link=link,
        formula=formula.text,
        response=response,
        read=sample.read,
        weight=sample.weight_name,
        cluster=cluster,
        clusters=clusters,
        title=statement.title,
        facts=facts + columns.design.knot_facts(),
        notes=(*notes, *solution.notes),
        outcomes=statement.outcomes,
        times=[time.label for time in (formula.start, formula.stop) if time],
    )
    covariates = replace(statement.model, formula=replace(formula, strata=())).covariates
    return StatementFit(
        **{field.name: getattr(estimates, field.name) for field in fields(estimates)},
        _fitted=fitted,
        _layout=statement.layout,
        _predictor=Predictor(columns, solution, covariates),
        _panel=sample.panel,
        _used=sample.used,
    )


def _intervals(statement: Statement, sample: EstimationSample, columns: Columns) -> Intervals:
    assert statement.times is not None
    (start, stop), at = statement.times, sample.positions
    part = Panel.of(sample.panel.frame, None, None, at)
    intervals = checked_intervals(part, None if start is None else start[at], stop[at], "the model")
    return replace(intervals, stratum=columns.design.stratum(sample.panel, at))


def _sizes(statement: Statement, sample: EstimationSample, events: int, family: str) -> str:
    sizes = [count(len(sample.positions), "row")]
    if statement.subject is not None:
        sizes.insert(0, count(statement.subject.of(sample).max() + 1, "subject"))
    if family == "binomial":
        response = statement.model.formula.response.label
        sizes.append(f"{events:,} with {response} = {statement.outcomes[0]}")
    return ", ".join(sizes + [count(events, "event")] * (family == "cox"))


def _variance(statement: Statement, sample: EstimationSample, clusters: int, factor: float) -> str:
    if statement.cluster is None:
        caution = ", INVALID under inverse-probability or sampling weights"
        return "model-based" + caution * bool(sample.weight_name)
    words = f"robust, clustered on {statement.cluster.name or 'row'} ({count(clusters, 'cluster')})"
    return words + f"; small-sample factor {factor:.6g}" * (factor != 1)
