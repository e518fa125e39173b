"""An outcome model that is ready to fit: small enough to keep, and able to rebuild its rows."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from ipwsurv.data.intervals import EventTimes, event_times
from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import Design, learn_design
from ipwsurv.msm.selection import Request, Selection, check_counts, select
from ipwsurv.msm.source import Source


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fitted rows, their design and, in a Cox model, the time axis."""

    source: Source
    request: Request
    selection: Parts[Selection]
    design: Design
    axis: EventTimes | None
    counts: dict[str, int]
    notes: tuple[str, ...]

    @property
    def panels(self) -> Parts[Panel]:
        """The outcome's panels."""
        return self.source.cohort.panels

    @property
    def own_risk_sets(self) -> bool:
        """Whether a case-cohort method, and not the sampling weights, forms the risk sets."""
        sample = self.source.origin.sample
        return self.axis is not None and sample is not None and sample.method != "inverse-sampling"

    def histories(self) -> Parts[Any]:
        """The rows under both kinds of weight: all that is needed but for `own_risk_sets`."""
        source = self.source
        rows = self.panels.map(_rows, self.selection, self.design, source.ipw, source.sampling)
        if self.axis is None:
            return rows
        intervals = self.panels.map(self.design.intervals, self.selection.map(Selection.positions))
        return rows.map(self.axis.rows, intervals)

    def fitted_rows(self, histories: Parts[Any]) -> Parts[Any]:
        """The rows that give the coefficients."""
        if not self.own_risk_sets:
            return histories
        selection, origin = self.selection.items[0], self.source.origin
        assert origin.sample is not None
        rows = replace(histories.items[0], weight=selection.of(self.source.ipw.items[0]))
        subject = origin.panels.items[0].subject[self.source.in_origin(selection.positions())]
        return Parts([origin.sample.risk_sets(rows, subject)])


def prepare_outcome(source: Source, request: Request) -> tuple[Outcome, Parts[Any]]:
    """Select the rows and learn the design. Also returns `Outcome.histories`, built on the way."""
    panels = source.cohort.panels
    selection = panels.map(select, request, source.ipw)
    counts: Counter[str] = Counter()
    for part in selection.collect(lambda part: part.counts):
        counts.update(part)
    check_counts(request, counts)
    positions = selection.map(Selection.positions)
    design = learn_design(request.formula, panels, positions)
    rows: Parts[Any] = panels.map(_rows, selection, design, source.ipw, source.sampling)
    axis, notes = None, _left_out(selection)
    if request.form == "cox":
        intervals = panels.map(design.intervals, positions)
        axis, tied = event_times(rows, intervals)
        rows, notes = rows.map(axis.rows, intervals), notes + tied
    outcome = Outcome(source, request, selection, design, axis, dict(counts), tuple(notes))
    if outcome.own_risk_sets:
        _check_cases(outcome)
    return outcome, rows


def _rows(panel: Panel, selection: Selection, design: Design, ipw: Array, sampling: Array) -> Rows:
    positions = None if len(selection.y) == panel.length else selection.positions()
    return Rows(design.matrix(panel, positions), selection.y, selection.of(ipw * sampling))


def _left_out(selection: Parts[Selection]) -> list[str]:
    first, *others = selection.collect(lambda part: part.left_out)
    totals = {why: sum((part[why] for part in others), found) for why, found in first.items()}
    return [
        f"Left out: {count(found.rows, 'row')} with {why}."
        for why, found in totals.items()
        if found
    ]


def _check_cases(outcome: Outcome) -> None:
    source, selection = outcome.source, outcome.selection.items[0]
    assert source.origin.sample is not None
    events = selection.positions()[selection.y == 1]
    case = source.origin.panels.items[0].spread(source.origin.sample.case)
    if found := outcome.panels.items[0].found(events[~case[source.in_origin(events)]]):
        raise IpwsurvError(
            f"{outcome.request.formula.response.label} is 1 on {found} of subjects who are not the "
            "design's cases, so not all such events were sampled. Declare the design with this "
            'event, or use method="inverse-sampling".'
        )
