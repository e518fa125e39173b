"""Whether fitted models determine a risk curve."""

from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.estimate import Model


def competing_model(fit: Any) -> Model:
    """The model of a fit that was passed as `competing`."""
    if not isinstance(model := getattr(fit, "_model", None), Model):
        raise IpwsurvError("competing= takes the result of msm_cox for the competing event.")
    return model


def beyond_follow_up(model: Model, line: Timeline) -> str | None:
    """A caution if a stratum's follow-up ends before the curves do."""
    outcome = model.outcome
    if not outcome.design.strata:
        return None
    positions = outcome.selection.items[0].positions()
    intervals = outcome.design.intervals(outcome.panels.items[0], positions)
    ends = pd.Series(intervals.reach(intervals.stop)).groupby(intervals.stratum).max()
    if ends.min() >= line.times[-1]:
        return None
    return (
        f"Follow-up in the stratum {outcome.design.stratum_name(int(ends.idxmin()))} ends at "
        f"{line.name} = {ends.min():g}. Its hazard is taken as 0 after that, so later risks are "
        "too low."
    )


def check_determined(model: Model, treatments: list[str]) -> None:
    """Raise for recurrent events, and for a term in treatment that has no estimate."""
    outcome, solution = model.outcome, model.solution
    if outcome.axis is not None and outcome.counts["rows after events"]:
        raise IpwsurvError(
            "Follow-up goes on after the event, so the model is for recurrent events and implies "
            "no risk. Refit on each subject's rows up to the first event."
        )
    lost = {*solution.aliased, *np.array(solution.names)[~solution.estimable].tolist()}
    for term, columns in zip(
        outcome.design.terms, outcome.design.columns_by_term.values(), strict=True
    ):
        if lost & {*columns} and any({*treatments} & {*f.source.columns} for f, _ in term):
            raise IpwsurvError(
                f"{first_few(sorted(lost & {*columns}))} could not be estimated, so the data do "
                "not determine the risk under a strategy. Simplify the terms in treatment."
            )


def check_competing(first: Model, second: Model) -> None:
    """Raise unless the two are fits of exclusive events on the same rows."""
    ours, theirs = first.outcome, second.outcome
    a, b = (outcome.selection.only("risks()") for outcome in (ours, theirs))
    labels = [o.source.origin.panels.items[0].labels for o in (ours, theirs)]
    same = (
        ours.request.form == theirs.request.form
        and ours.request.formula.time_columns == theirs.request.formula.time_columns
        and (ours.source.origin.sample is None) == (theirs.source.origin.sample is None)
        and labels[0].equals(labels[1])
        and np.array_equal(a.flags, b.flags)
        and np.array_equal(a.cluster, b.cluster)
    )
    if not same:
        raise IpwsurvError(
            "The competing fit must have the same form, rows and clusters as this one. On a row "
            "with one of the events, code the other as 0, not as missing."
        )
    if found := ours.panels.items[0].found(a.positions()[(a.y == 1) & (b.y == 1)]):
        raise IpwsurvError(f"Both events occur on {found}. Competing events exclude each other.")
