"""Whether an outcome model, its rows and its weights make a sound analysis."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.persons import column_like_id
from ipwsurv.data.roles import Role, changes_within, is_function_of, role_of
from ipwsurv.data.values import Values
from ipwsurv.errors import count, first_few, warn
from ipwsurv.formula.design import read_intervals
from ipwsurv.formula.terms import Formula
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.confounding import Confounder, conditioned_on, confounds
from ipwsurv.weights.process import Process
from ipwsurv.weights.rows import carried_rows

_BY_ROW = (
    "The robust variance takes each row as a cluster, which is wrong if a subject has several rows "
    "that share their weights."
)


def check_analysis(spec: OutcomeSpec) -> list[str]:
    """Warn of what would bias the estimate or its variance. Returns all notes for the summary."""
    cautions = [*_subjects_unknown(spec)]
    if spec.weights.product is not None:
        cautions += [*_other_persons(spec), *_not_adjusted_for(spec), *_over_adjusted(spec)]
    for message in cautions:
        warn(message)
    return [*cautions, *_pieces_unclustered(spec), *_censored_but_seen(spec), *_carried(spec)]


def _subjects_unknown(spec: OutcomeSpec) -> Iterator[str]:
    """Rows repeat subjects, but the weights or the variance take each row as a subject."""
    weights, counts = spec.weights, spec.counts
    if weights.estimated is not None and weights.origin.id is None:
        if id := _repeated_id(spec):
            yield (
                "The weights were estimated without id= and time=, so each row was taken as a "
                f"subject of its own, with no running product. But {id} shows that the rows repeat "
                "subjects, so the estimate is biased. Pass id= and time= to ipw_weights."
            )
    elif not spec.by_row or spec.vcov == "model":
        return
    elif weights.estimated is not None and counts.subjects < counts.rows:
        yield f"{_BY_ROW} Cluster on {spec.cohort.id}."
    elif weights.given is not None and spec.form == "pooled" and _may_have_periods(spec):
        yield f"{_BY_ROW} Pass id=, the column of subjects."


def _may_have_periods(spec: OutcomeSpec) -> bool:
    """A model whose columns are all binary has no term for time, and may be of one period."""
    names = {name for name, _ in spec.formula.uses()}
    many = spec.cohort.panels.collect(
        lambda panel: any(panel.series(name).nunique() > 2 for name in names)
    )
    return any(many) or _repeated_id(spec) is not None


def _pieces_unclustered(spec: OutcomeSpec) -> Iterator[str]:
    """A remark and no warning, since (start, stop] rows may be subjects who enter late."""
    robust = spec.by_row and spec.vcov != "model" and spec.weights.given is not None
    if robust and spec.formula.start is not None and (id := _repeated_id(spec)):
        yield f"{_BY_ROW} Rows with the same {id} follow one another: cluster on the subject."


def _repeated_id(spec: OutcomeSpec) -> str | None:
    """A column that shows subjects to have several rows of the origin."""
    weights, cohort = spec.weights, spec.cohort
    if cohort.id is not None:
        rows = spec.counts.rows if weights.link is None else len(np.unique(weights.link.only()))
        return cohort.id if rows > cohort.panels.total(lambda panel: len(panel.first)) else None
    if not spec.has_periods or spec.counts.subjects < spec.counts.rows:  # the latter: split rows
        return None
    names = cohort.names if spec.cluster is None else [spec.cluster]
    return next(filter(None, cohort.panels.collect(_like_id, names, spec.rows, spec.formula)), None)


def _like_id(panel: Panel, names: list[str], rows: ModelRows, formula: Formula) -> str | None:
    event = panel.flag(rows.positions()[rows.y == 1])
    intervals = read_intervals(formula, panel) if formula.survival else None
    return column_like_id(panel, names, event, intervals) if panel.length else None


def _other_persons(spec: OutcomeSpec) -> Iterator[str]:
    """The data were matched to the weights, but are not the people that they were made for."""
    weights = spec.weights
    if weights.link is None:
        return
    panel, origin, link = (
        spec.cohort.panels.only(),
        weights.origin.panels.only(),
        weights.link.only(),
    )
    comparable = (
        origin.time is not None or panel.time is not None or panel.length == len(panel.first)
    )
    for name in set(weights.treatments) & set(panel.names) if comparable else ():
        rows = panel.first if origin.time is None and panel.time else slice(None)
        ours, theirs = panel.column(name)[rows], origin.column(name)[link[rows]]
        pairs = pd.DataFrame({"ours": ours, "theirs": theirs}).dropna().drop_duplicates()
        if len(pairs) > pairs.nunique().max():  # Neither is a recoding of the other.
            yield (
                f"{name} in the data differs from the {name} that the weights were estimated for, "
                "on rows with the same id and time. If the subjects were renumbered, they now have "
                "other subjects' weights. Estimate the weights on these data."
            )
    sample = weights.origin.sample
    if sample is not None and not sample.member.all() and sample.member[origin.subject[link]].all():
        yield (
            "The data have none of the cases outside the subcohort, but the weights are those of "
            "the case-cohort design. To analyse the subcohort alone, estimate its own weights."
        )


def _not_adjusted_for(spec: OutcomeSpec) -> Iterator[str]:
    """The outcome model lacks a column that the weights leave as a confounder."""
    weights, uses = spec.weights, spec.formula.uses()
    assert weights.product is not None
    present = {name for name, _ in uses} | set(spec.formula.time_columns)
    absent = [column for column in conditioned_on(weights.product) if column.name not in present]
    if absent:
        analysed = weights.to_origin(spec.flags())
        absent = [c for c in absent if confounds(c, analysed, weights.treatments)]
    absent = [column for column in absent if not _implied(spec, column)]
    if names := [column.name for column in absent if column.argument != "eligible"]:
        yield (
            f"The weights' numerator has {first_few(dict.fromkeys(names), 12)}, but the outcome "
            "model does not. Stabilized weights leave confounding by the numerator's covariates "
            "in place, so the estimate may be biased. Add the baseline ones to the outcome model, "
            "and remove any that vary over time from the numerator."
        )


def _implied(spec: OutcomeSpec, confounder: Confounder) -> bool:
    """Whether a column of the outcome model determines the confounder, as a copy of it does."""
    values = spec.weights.from_origin(
        confounder.cohort.panels.map(Panel.covariate, confounder.name)
    )
    names = sorted({name for name, when in spec.formula.uses() if when == "current"})
    panels = spec.cohort.panels
    return any(all(panels.collect(_determines, name, values, spec.rows)) for name in names)


def _determines(panel: Panel, name: str, values: Values, rows: ModelRows) -> bool:
    return is_function_of(values[rows.flags], panel.covariate(name)[rows.flags])


def _over_adjusted(spec: OutcomeSpec) -> Iterator[str]:
    """The outcome model has a time-varying confounder."""
    weights = spec.weights
    assert weights.product is not None
    current = {name for name, when in spec.formula.uses() if when != "baseline"}
    suspects = current & set().union(*map(_weighted_for, weights.product.processes))
    suspects -= {*weights.treatments, *spec.cohort.times, *weights.origin.times}
    panels, analysed = weights.origin.panels, weights.to_origin(spec.flags())
    varying = set().union(*panels.collect(_changing, suspects & set(weights.origin.names)))
    adjusted = [
        name
        for name in sorted(varying)
        if role_of(panels, name, analysed, weights.treatments) == Role.VARYING
    ]
    if adjusted:
        yield (
            f"The outcome model has the time-varying confounder {first_few(adjusted, 12)}. "
            "Adjusting for what earlier treatment affects blocks part of the effect and opens a "
            "collider bias; the weights already account for it. Remove it, or use "
            f"baseline({adjusted[0]})."
        )


def _weighted_for(process: Process) -> set[str]:
    """A censoring model also holds the treatment, which it cannot tell from a confounder."""
    spec = process.spec
    bottom, top = (
        {name for name, when in spec.uses(role) if when != "baseline"}
        for role in ("denominator", "numerator")
    )
    if not spec.censoring:
        return bottom
    return bottom - top if spec.numerator is not None else set()


def _changing(panel: Panel, names: set[str]) -> set[str]:
    return {name for name in names if changes_within(panel, panel.compact(name))}


def _censored_but_seen(spec: OutcomeSpec) -> Iterator[str]:
    product = spec.weights.product
    for process in product.processes if product else ():
        if not process.spec.censoring or process.spec.lost == "after":
            continue
        lost = spec.weights.from_origin(process.modelled.map(lambda rows: rows.y))
        if seen := spec.rows.total(lambda rows, y: int(rows.of(y).sum()), lost):
            yield (
                f"{count(seen, 'censored row')} ({process.spec.response} = 1) have an outcome, and "
                'are in the fit. If those subjects completed that row, use lost="after" in '
                "ipw_weights; if not, set the outcome to missing there."
            )


def _carried(spec: OutcomeSpec) -> Iterator[str]:
    columns = sorted({name for name, _ in spec.formula.uses()})
    if found := spec.cohort.panels.total(_carried_in, columns, spec.rows):
        yield f"The last value was carried forward on {found}."


def _carried_in(panel: Panel, columns: list[str], rows: ModelRows) -> FlaggedRows:
    return carried_rows(panel, columns if panel.carry else [], rows.flags)
