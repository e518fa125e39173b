"""Whether the weights and the variance know which rows belong to one person."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from ipwsurv.data.intervals import Intervals
from ipwsurv.data.likely_id import likely_id, stops_together
from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import count_distinct
from ipwsurv.errors import warn
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import read_intervals
from ipwsurv.msm.outcome import OutcomeSpec

_LIKE_ID = re.compile(r"^id|id$|^(subj|patient|person|seqn)", re.IGNORECASE)

_BY_ROW = (
    "The robust variance takes each row as a cluster, which is wrong if a subject has several rows "
    "that share their weights."
)


def check_id_known(spec: OutcomeSpec) -> None:
    """Warn if rows repeat subjects, but the weights or the variance take each row as a subject."""
    weights, counts = spec.weights, spec.counts
    if weights.estimated is not None and weights.origin.id is None:
        if id := repeated_id(spec):
            warn(
                "The weights were estimated without id= and time=, so each row was taken as a "
                f"subject of its own, with no running product. But {id} shows that the rows repeat "
                "subjects, so the estimate is biased. Pass id= and time= to ipw_weights.",
                "id-forgotten",
            )
    elif not spec.by_row or spec.vcov == "model":
        return
    elif weights.estimated is not None and counts.subjects < counts.rows:
        warn(f"{_BY_ROW} Cluster on {spec.cohort.id}.", "unclustered")
    elif weights.given is not None and spec.form == "pooled" and _may_have_periods(spec):
        warn(f"{_BY_ROW} Pass id=, the column of subjects.", "unclustered")


def check_rows_from_zero(spec: OutcomeSpec) -> None:
    """Warn of Surv(time, event) on clusters that are one person's periods."""
    if spec.formula.start is not None or spec.cohort.id is not None:
        return
    names = [spec.cluster] if spec.cluster else filter(_LIKE_ID.search, map(str, spec.cohort.names))
    sets = {name for stratum in spec.formula.strata for name in stratum.columns}  # matched sets
    names = [name for name in names if name not in sets]
    if id := next((name for name in names if _holds_periods(spec, name)), None):
        warn(
            f"Rows with the same {id} look like the periods of one subject, but each is "
            "taken to be at risk from time 0, so the estimate is biased. Name the subject in id=, "
            "and give each row its start, as in Surv(start, stop, event).",
            "id-forgotten",
        )


def _holds_periods(spec: OutcomeSpec, name: str) -> bool:
    panels = spec.cohort.panels
    like_id = likely_id(panels, [name], spec.event_flags()) is not None
    return like_id and not stops_together(panels, name, _intervals(spec))


def _intervals(spec: OutcomeSpec) -> Parts[Intervals]:
    return spec.cohort.panels.view(partial(read_intervals, spec.formula))


def many_values(panels: Parts[Panel], names: list[str]) -> bool:
    """Whether any of these columns has more than two values, and so may be time."""
    return any(count_distinct(panels.view(Panel.column, name), 3) > 2 for name in names)


def _may_have_periods(spec: OutcomeSpec) -> bool:
    """A model whose columns are all binary has no term for time, and may be of one period."""
    return many_values(spec.cohort.panels, spec.columns) or repeated_id(spec) is not None


def unclustered_pieces(spec: OutcomeSpec) -> Iterator[str]:
    """A remark and no warning, since (start, stop] rows may be subjects who enter late."""
    robust = spec.by_row and spec.vcov != "model" and spec.weights.given is not None
    if robust and spec.formula.start is not None and (id := repeated_id(spec)):
        yield f"{_BY_ROW} Rows with the same {id} follow one another: cluster on the subject."


def repeated_id(spec: OutcomeSpec) -> str | None:
    """A column that shows subjects to have several rows of the origin."""
    weights, cohort = spec.weights, spec.cohort
    if cohort.id is not None:
        rows = spec.counts.rows if weights.link is None else len(np.unique(weights.link.only()))
        return cohort.id if rows > cohort.panels.total(lambda panel: len(panel.first)) else None
    if not spec.has_periods or spec.counts.subjects < spec.counts.rows:  # the latter: split rows
        return None
    names = cohort.names if spec.cluster is None else [spec.cluster]
    intervals = _intervals(spec) if spec.formula.survival else None
    return likely_id(cohort.panels, names, spec.event_flags(), intervals)
