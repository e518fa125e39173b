"""Which rows an outcome model is fitted on, and with what outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ipwsurv.data.checks import check_final, group_codes
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.values import as_binary, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.terms import Formula
from ipwsurv.msm.columns import changes_within


@dataclass(frozen=True)
class Request:
    """`form` is "pooled", "cox" or "glm". `estimated` says that a NaN weight ends follow-up."""

    formula: Formula
    form: str
    family: str
    rows: str | None
    cluster: Any
    estimated: bool

    @property
    def has_periods(self) -> bool:
        """Whether the form is one in which a subject has several rows."""
        return self.form == "pooled" or self.formula.start is not None


@dataclass(frozen=True)
class Selection:
    """The fitted rows' `flags` in the panel; their outcomes and clusters; and what was counted."""

    flags: Array
    y: Array
    cluster: Array
    counts: dict[str, int]
    left_out: dict[str, FlaggedRows]

    def positions(self) -> Array:
        """The positions of the fitted rows."""
        return np.flatnonzero(self.flags)

    def of(self, values: Array) -> Array:
        """The values on the fitted rows."""
        return values if len(self.y) == len(values) else values[self.flags]


def select(panel: Panel, request: Request, ipw: Array) -> Selection:
    """Check the outcome, and leave out the rows that have no outcome or no weight."""
    y = _outcome(panel, request)
    candidates = np.ones(panel.length, dtype=bool)
    if request.rows == "last":
        if panel.time is None and (panel.id is None or panel.length > len(panel.first)):
            raise IpwsurvError('rows="last" needs id= and time=, to find each last row.')
        candidates = panel.flag(panel.last)
    ended = candidates & np.isnan(ipw) & request.estimated
    unseen = candidates & is_missing(y) & ~ended
    flags = candidates & ~ended & ~unseen
    if found := panel.found(flags & ~((ipw >= 0) & (ipw < np.inf))):
        raise IpwsurvError(
            f"The weight is missing, negative or infinite on {found}. Correct it, or remove those "
            "rows; weights that overflow need a numerator model."
        )
    weightless = flags & (ipw == 0)
    flags &= ~weightless
    left_out = {
        "a missing outcome": panel.found(unseen),
        'no weight, because missing="censor" ended follow-up': panel.found(ended),
        "a weight of 0": panel.found(weightless),
    }
    if request.cluster is None:
        cluster = panel.subject[flags]
    else:
        cluster = group_codes(panel, request.cluster, "cluster", flags)[flags]
    event = flags & (y == 1)
    counts: dict[str, Any] = {
        "rows": len(cluster),
        "subjects": _subjects(panel, flags),
        "clusters": np.count_nonzero(np.bincount(cluster)),
        "events": np.count_nonzero(event),
        "rows after events": np.count_nonzero(event) - np.count_nonzero(event[panel.last]),
    }
    if request.form == "glm":
        counts["changes"] = changes_within(panel, y)
    outcome = y[flags].astype(float if request.family != "binomial" else np.int8)
    return Selection(flags, outcome, cluster.astype(np.int32), counts, left_out)


def check_counts(request: Request, counts: dict[str, int]) -> None:
    """Raise if the rows of all partitions together cannot be fitted as asked."""
    name = request.formula.response.label
    if not counts["rows"]:
        raise IpwsurvError(f"No row has both a value of {name} and a positive weight.")
    if request.family == "binomial" and not counts["events"]:
        raise IpwsurvError(
            f"There are no events: {name} is zero on all rows. Check that it is 1 for an event."
        )
    if (
        request.family == "binomial"
        and request.form != "cox"
        and counts["events"] == counts["rows"]
    ):
        raise IpwsurvError(f"{name} is 1 on all rows. Check that it is 0 where nothing happened.")
    repeats = counts["rows"] > counts["subjects"] and not counts.get("changes")
    if request.form == "glm" and request.rows is None and repeats:
        raise IpwsurvError(
            f"{name} repeats unchanged over every subject's rows, so it would count many times. "
            'Pass rows="last" for an outcome at the end of follow-up, or rows="all" if it was '
            "measured on each row."
        )


def _outcome(panel: Panel, request: Request) -> Array:
    response = request.formula.response
    values, name = recorded(response, panel), response.label
    if request.family != "binomial":
        y = as_numbers(values, name)
        invalid = np.isinf(y) | ((y < 0) & (request.family == "poisson"))
        if found := panel.found(invalid):
            raise IpwsurvError(f"{name} is infinite, or a negative count, on {found}. Correct it.")
        return y
    advice = "For a continuous outcome use msm_glm; for a survival time, Surv(time, event)."
    y = as_binary(values, name, advice if request.form != "glm" else 'Use family="gaussian".')
    if request.form == "pooled":
        recurrent = ", or use Surv(start, stop, event) for recurrent events"
        if panel.time is not None:
            check_final(panel, y, name, "the event", recurrent)
        elif found := panel.found((y == 1) & (panel.running_sum(y == 1) > 1)):
            raise IpwsurvError(
                f"There are rows after the event: {name} is 1 again on {found}. "
                f"Remove the later rows{recurrent}."
            )
    return y


def _subjects(panel: Panel, flags: Array) -> int:
    return int(np.logical_or.reduceat(flags, panel.first).sum()) if panel.length else 0
