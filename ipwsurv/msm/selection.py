"""Which rows an outcome model is fitted on, and with what outcome."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.data.checks import check_final
from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import changes_within
from ipwsurv.data.values import as_binary, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.terms import Formula
from ipwsurv.weights.row_weights import RowWeights

REASONS = (
    "a missing outcome",
    'no weight, because missing="censor" ended follow-up',
    "a weight of 0",
)


@dataclass(frozen=True)
class Selection:
    """By row of a panel: the outcome, and whether it is fitted. `left_out` counts by `REASONS`."""

    y: Array
    flags: Array
    left_out: Array


def select_rows(
    weights: RowWeights, formula: Formula, form: str, family: str, rows: str | None
) -> tuple[Parts[Array], Parts[Array], list[str]]:
    """The flags of the rows that have an outcome and a weight; the outcome; and notes on the rest.

    `rows` is that of `msm_glm`.
    """
    panels, name = weights.cohort.panels, formula.response.label
    y, unseen = weights.seen(panels.view(_outcome, formula, form, family), rows == "last")
    selection = panels.view(_select, y, weights.ipw, rows, weights.estimated is not None)
    fitted, subjects, events, changes = panels.total(_tally, selection, form == "glm")
    if not fitted:
        raise IpwsurvError(f"No row has both a value of {name} and a positive weight.")
    if family == "binomial" and not events:
        raise IpwsurvError(
            f"There are no events: {name} is zero on all rows. Check that it is 1 for an event."
        )
    if family == "binomial" and form != "cox" and events == fitted:
        raise IpwsurvError(f"{name} is 1 on all rows. Check that it is 0 where nothing happened.")
    if form == "glm" and rows is None and fitted > subjects and not changes:
        raise IpwsurvError(
            f"{name} repeats unchanged over every subject's rows, so it would count many times. "
            'Pass rows="last" for an outcome at the end of follow-up, or rows="all" if it was '
            "measured on each row."
        )
    left_out = zip(REASONS, selection.total(lambda part: part.left_out).tolist(), strict=True)
    notes = [f"Left out: {count(total, 'row')} with {why}." for why, total in left_out if total]
    return selection.map(lambda part: part.flags), y, [*notes, *unseen]


def _select(panel: Panel, y: Array, ipw: Array, rows: str | None, estimated: bool) -> Selection:
    """An `estimated` weight is missing only where follow-up was ended."""
    candidates = np.ones(panel.length, dtype=bool)
    if rows == "last":
        if panel.time is None and (panel.id is None or panel.length > len(panel.first)):
            raise IpwsurvError('rows="last" needs id= and time=, to find each last row.')
        candidates = panel.flag(panel.last)
    ended = candidates & np.isnan(ipw) & estimated
    unseen = candidates & is_missing(y) & ~ended
    flags = candidates & ~ended & ~unseen
    if found := panel.found(flags & ~((ipw >= 0) & (ipw < np.inf))):
        raise IpwsurvError(
            f"The weight is missing, negative or infinite on {found}. Correct it, or remove those "
            "rows; weights that overflow need a numerator model."
        )
    weightless = flags & (ipw == 0)
    left_out = np.array([np.count_nonzero(each) for each in (unseen, ended, weightless)])
    return Selection(y, flags & ~weightless, left_out)


def _tally(panel: Panel, selection: Selection, repeated: bool) -> Array:
    """Fitted rows, their subjects and events; and whether a `repeated` outcome ever changes."""
    flags, y = selection.flags, selection.y
    changes = repeated and changes_within(panel, y)
    return np.array([flags.sum(), panel.ever(flags).sum(), (flags & (y == 1)).sum(), changes])


def _outcome(panel: Panel, formula: Formula, form: str, family: str) -> Array:
    response = formula.response
    values, name = recorded(response, panel), response.label
    if family != "binomial":
        y = as_numbers(values, name)
        invalid = np.isinf(y) | ((y < 0) & (family == "poisson"))
        if found := panel.found(invalid):
            raise IpwsurvError(f"{name} is infinite, or a negative count, on {found}. Correct it.")
        return y
    advice = "For a continuous outcome use msm_glm; for a survival time, Surv(time, event)."
    y = as_binary(values, name, advice if form != "glm" else 'Use family="gaussian".')
    if form == "pooled":
        recurrent = ", or use Surv(start, stop, event) for recurrent events"
        if panel.time is not None:
            check_final(panel, y, name, "the event", recurrent)
        elif found := panel.found((y == 1) & (panel.running_sum(y == 1) > 1)):
            raise IpwsurvError(
                f"There are rows after the event: {name} is 1 again on {found}. "
                f"Remove the later rows{recurrent}."
            )
    return y
