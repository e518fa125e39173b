"""Whether a term knows when its subject will leave."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.data.relations import Relation, beyond_commonest, joined
from ipwsurv.data.values import Values, codes_of
from ipwsurv.errors import warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import Design, read_time
from ipwsurv.formula.factors import Factor
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.outcome import OutcomeSpec

Reader = Callable[[Panel, Array], Values]

FEWEST = 10
"""How many values must differ from the commonest one, for their order in time to be no chance."""


def check_exit_time(spec: OutcomeSpec) -> None:
    """Warn of a term in the time at which a row stops, which tells of the outcome."""
    if term := _named(spec) or _ready_made(spec):
        warn(
            f"{term} uses the time at which a row stops. At earlier event times that lies in the "
            "future and tells of the outcome, so the estimate is biased. For an effect that "
            'changes with time, first cut the rows with split_rows(data, "events", ...), and fit '
            "Surv(start, stop, event) with a term in that stop.",
            "exit-time-in-term",
        )


def check_last_period(spec: OutcomeSpec) -> None:
    """Warn of a baseline column of a pooled model that goes with the length of follow-up."""
    names = [name for name in spec.columns if name not in spec.cohort.times]
    if spec.cohort.time is None or spec.counts.rows == spec.counts.subjects:
        return
    panels = spec.cohort.panels
    rising = sorted(set.intersection(*panels.collect(_never_falling, names)))
    if name := next((name for name in rising if _with_last_period(panels, name)), None):
        warn(
            f"{name} goes with the time at which a subject leaves. On earlier rows that lies "
            "in the future and tells of the outcome, so the estimate is biased. For an effect that "
            f"changes with time, use the current time, {spec.cohort.time}.",
            "exit-time-in-term",
        )


def _never_falling(panel: Panel, names: list[str]) -> set[str]:
    """The baseline columns that are in the order of leaving, on a partition's first subjects."""
    last, found = panel.last[:99], set()
    for name in names:
        x = panel.compact(name)
        fixed = isinstance(x, np.ndarray) and (x[panel.first] == x[panel.last]).all()
        if not len(last) or (fixed and _in_order(x[last], panel.numbers(str(panel.time))[last])):
            found.add(name)
    return found


def _with_last_period(panels: Parts[Panel], name: str) -> bool:
    values = panels.view(lambda panel: panel.numbers(name)[panel.last])
    times = panels.view(lambda panel: panel.numbers(str(panel.time))[panel.last])
    ((x, at, _),) = joined(values, lambda x, at: [(x, at, None)], times)
    return _in_order(x, at) and min(map(beyond_commonest, (values, times))) >= FEWEST


def _in_order(values: Array, times: Array) -> bool:
    ordered = values[np.lexsort((values, times))]
    return not (ordered[1:] < ordered[:-1]).any()


def _named(spec: OutcomeSpec) -> str | None:
    """A term in the stop time that on some row has not its value at an event time within it."""
    design, panels = spec.design, spec.cohort.panels
    assert design.formula.stop is not None
    exit_columns = set(design.formula.stop.columns)
    for factor in (*design.factors, *design.strata, *design.offsets):
        columns = {name for name, when in factor.source.uses() if when != "past"}
        if exit_columns <= columns:
            (events,) = _at_events(spec, [factor.values], None)
            arguments = spec.rows, design, factor, *events, columns == exit_columns
            if any(panels.collect(_differs, *arguments)):
                return factor.label
    return None


def _differs(
    panel: Panel,
    fitted: ModelRows,
    design: Design,
    factor: Factor,
    at_events: Array,
    times: Array,
    alone: bool,
) -> bool:
    intervals = design.intervals(panel, fitted.positions())
    first = np.searchsorted(times, intervals.scale.reach(intervals.start), "right")
    rows = np.flatnonzero(first < len(times))
    rows = rows[intervals.scale.reach(times[first[rows]]) < intervals.stop[rows]]
    values = factor.values(panel, fitted.positions()[rows])
    return bool((values != at_events[first[rows]]).any() if alone else len(rows))


def _ready_made(spec: OutcomeSpec) -> str | None:
    """A term in a column that was computed from the exit time, or from that and treatment.

    On the rows with an event, such a column goes one way in time.
    """
    design, panels, names = spec.design, spec.cohort.panels, spec.columns
    readers: list[Reader] = [partial(_column, name) for name in names]
    for group in (None, *spec.treatments):
        timed = {
            name
            for name, read, (values, _) in zip(
                names, readers, _at_events(spec, readers, group), strict=True
            )
            if _direction(values) and _spread(spec, read, group)
        }
        for factor in (f for f in design.factors if timed & {*f.source.columns}):
            (events,) = _at_events(spec, [factor.values], group)
            if _direction(events[0]) and _spread(spec, factor.values, group):
                ahead, rows = panels.total(_ahead, spec.rows, design, factor, group, *events)
                if ahead > 0.05 * rows:
                    return factor.label
    return None


def _column(name: str, panel: Panel, rows: Array) -> Values:
    return panel.compact(name)[rows]


def _inside(panel: Panel, rows: Array, group: str | None) -> Array:
    """Those of the rows on which the treatment `group`, if there is one, is 1."""
    return rows if group is None else rows[np.asarray(panel.compact(group)[rows] == 1)]


def _events(panel: Panel, fitted: ModelRows, group: str | None) -> Array:
    return _inside(panel, fitted.positions()[fitted.y == 1], group)


def _at_events(
    spec: OutcomeSpec, readers: list[Reader], group: str | None
) -> list[tuple[Values, Array]]:
    """For each reader, its values on the rows with an event and their times, in order of time."""
    stop = spec.formula.stop
    assert stop is not None

    def relations(panel: Panel, fitted: ModelRows) -> list[Relation]:
        rows = _events(panel, fitted, group)
        times = read_time(stop, panel)[0][rows]
        return [(read(panel, rows), times, None) for read in readers]

    found = joined(spec.cohort.panels, relations, spec.rows)
    return [(x[np.argsort(times)], np.sort(times)) for x, times, _ in found]


def _direction(values: Values) -> int:
    """1 if the values only rise, -1 if they only fall, and otherwise 0."""
    steps = np.diff(codes_of(values).astype(float))
    return int((steps > 0).any()) - int((steps < 0).any())


def _spread(spec: OutcomeSpec, read: Reader, group: str | None) -> bool:
    values = spec.cohort.panels.view(lambda p, own: read(p, _events(p, own, group)), spec.rows)
    return beyond_commonest(values) >= FEWEST


def _ahead(
    panel: Panel,
    fitted: ModelRows,
    design: Design,
    factor: Factor,
    group: str | None,
    at_events: Array,
    times: Array,
) -> Array:
    """How many rows have a later value than the events in their middle, and how many have any."""
    rows = _inside(panel, fitted.positions(), group)
    intervals = design.intervals(panel, rows)
    first, after = (
        np.searchsorted(times, intervals.scale.reach(t), "right")
        for t in (intervals.start, intervals.stop)
    )
    some, x = first < after, at_events.astype(float)
    later = _direction(x) * (factor.values(panel, rows[some]) - x[(first + after - 1)[some] // 2])
    return np.array([np.count_nonzero(later > 1e-9 * np.ptp(x)), len(later)])
