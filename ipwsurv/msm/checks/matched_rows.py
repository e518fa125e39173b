"""Whether data that were matched to the weights are the rows that those were made for."""

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.data.persons import agreeing
from ipwsurv.data.relations import is_recoding
from ipwsurv.data.roles import Role, changes_within, role_of
from ipwsurv.errors import warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import read_intervals
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.product import Product


def check_same_rows(spec: OutcomeSpec) -> None:
    """Warn if data were matched to the weights, but are not the rows that those were made for."""
    weights, formula = spec.weights, spec.formula
    used = {*formula.response.columns, *formula.time_columns, *spec.columns}
    if contested := sorted(used & spec.cohort.contested):
        warn(
            f"The weights that were multiplied come from frames that differ in {contested[0]}, and "
            "the model took it from one of them. Say which with data=.",
            "other-rows",
        )
    if weights.link is None or weights.product is None:
        return
    panel, origin = spec.cohort.panels.only(), weights.origin.panels.only()
    link = weights.link.only()
    if name := _differing(panel, origin, link, weights.product):
        warn(
            f"{name} in the data differs from the {name} that the weights were estimated with, on "
            "the rows that they were matched to. If subjects were renumbered or the clock was "
            "reset, rows now have other rows' weights. Estimate the weights on these data.",
            "other-rows",
        )
    elif spec.form == "cox" and (found := panel.found(_outlasting(spec, panel, origin, link))):
        warn(
            f"The weight changes during {found}, but each gets the weight of a single period. "
            "Fit Surv(start, stop, event) on the rows that the weights were estimated on.",
            "other-rows",
        )
    elif spec.form == "glm" and _first_weight_only(spec, origin, link):
        warn(
            "Each subject has one row, which gets the weight of the first period alone. For an "
            'outcome at the end of follow-up, pass all rows, with rows="last".',
            "other-rows",
        )
    sample = weights.origin.sample
    if sample is not None and not sample.member.all() and sample.member[origin.subject[link]].all():
        warn(
            "The data have none of the cases outside the subcohort, but the weights are those of "
            "the case-cohort design. To analyse the subcohort alone, estimate its own weights.",
            "other-rows",
        )


def _differing(panel: Panel, origin: Panel, link: Array, product: Product) -> str | None:
    """A column that shows the match to be wrong. One that was recoded or imputed does not."""
    rows = np.arange(panel.length)
    if origin.time is None:  # Such weights saw each subject's baseline only.
        if panel.time is None and panel.length > len(panel.first):
            return None
        rows = panel.first
    shared = sorted(product.columns & {*panel.names} & {*origin.names} - {origin.time, panel.time})
    pairs = {name: (panel.column(name)[rows], origin.column(name)[link[rows]]) for name in shared}
    losses = {process.spec.response for process in product.processes if process.spec.censoring}
    for name, (ours, theirs) in pairs.items():
        if name in losses and origin.time is not None and ((ours == 1) & (theirs == 0)).any():
            return name
        if name in product.treatments and not is_recoding(ours, theirs):
            return name
    varying = [
        name
        for name in {*pairs} - losses - {*product.treatments}
        if role_of(Parts([origin]), name, Parts([origin.flag(link)]), product.treatments)
        == Role.VARYING
    ]
    moved = [
        name
        for name in varying
        if agreeing(panel, origin, link, [name]).mean() < 0.5 and not is_recoding(*pairs[name])
    ]
    return min(moved) if moved and len(moved) == len(varying) else None


def _first_weight_only(spec: OutcomeSpec, origin: Panel, link: Array) -> bool:
    firsts = not origin.position[spec.rows.only().of(link)].any()
    return firsts and changes_within(origin, spec.weights.on_origin.only())


def _outlasting(spec: OutcomeSpec, panel: Panel, origin: Panel, link: Array) -> Array:
    """The fitted rows of a Cox model that go on into a row of the origin with another weight."""
    own, formula, flags = spec.weights.on_origin.only(), spec.formula, spec.rows.only().flags
    if origin.time is None:
        return np.zeros(panel.length, dtype=bool)
    if formula.start is None:
        return flags & origin.spread(origin.ever(origin.varies(own)))[link]
    intervals, following = read_intervals(formula, panel), np.minimum(link + 1, origin.length - 1)
    starts = origin.times(
        formula.start.label if formula.start.label in origin.names else origin.time
    )[0]
    aligned = np.abs(starts[link] - intervals.start) <= intervals.scale.slack(starts)
    inside = aligned & (intervals.scale.reach(starts[following]) < intervals.stop)
    same_person = origin.subject[following] == origin.subject[link]
    return flags & inside & same_person & (own[following] != own[link]) & aligned.all()
