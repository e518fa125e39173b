"""Whether fitted models determine a risk curve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipwsurv.data.intervals import Intervals
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.persons import agreeing
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import Design
from ipwsurv.models.fit import Fit
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.curves.population import Population
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.msm.schedules import Schedule

LONG_GAP = 0.05
"""The share of follow-up from which a gap matters, even if nobody else has an event in it."""


def competing_model(result: object) -> PartitionedFit:
    """The fit that was passed as `competing`."""
    fit = getattr(result, "_fit", None)
    if not isinstance(fit, Fit) or not isinstance(fit.spec, OutcomeSpec):
        raise IpwsurvError("competing= takes the result of msm_cox for the competing event.")
    return PartitionedFit(fit, "risks()")


def nobody_at_risk(model: PartitionedFit, line: Timeline) -> list[str]:
    """Cautions for a stratum of a Cox model that enters late, has a gap, or ends early."""
    if line.pooled:
        return _empty_periods(model, line)
    design, show = model.spec.design, line.scale.show
    runs = _unbroken(pd.concat(model.fit.intervals().total(_own_runs, line.origin)))
    stratum, start = runs["stratum"].to_numpy(), runs["start"].to_numpy()
    covered = runs["stop"].groupby(stratum)
    before = covered.shift(fill_value=line.origin).to_numpy()
    steps = [np.searchsorted(line.times, line.scale.reach(t), "right") for t in (before, start)]
    gaps = (steps[1] > steps[0]) | (start - before > LONG_GAP * (line.end - line.origin))

    def place(code: int) -> str:
        return f"the stratum {design.stratum_name(int(code))}" if design.strata else "the cohort"

    cautions, remedy = [], ", or use C() in place of strata()" if design.strata else ""
    if gaps.any():
        i = int(np.argmax(np.where(gaps, start - before, 0)))
        cautions.append(
            f"Nobody in {place(stratum[i])} is at risk from {line.name} = {show(before[i])} to "
            f"{show(start[i])}. The hazard is taken as 0 there, so later risks are too low. Start "
            f"follow-up after that{remedy}."
        )
    ends = covered.max()
    if line.scale.reach(ends.min()) < line.times[-1]:
        cautions.append(
            f"Follow-up in {place(ends.idxmin())} ends at {line.name} = {show(ends.min())}. Its "
            "hazard is taken as 0 after that, so later risks are too low. Read the curves only up "
            f"to then{remedy}."
        )
    return cautions


def _own_runs(rows: Intervals, origin: float) -> list[pd.DataFrame]:
    columns = {"stratum": rows.stratum, "start": np.maximum(rows.start, origin), "stop": rows.stop}
    return [_unbroken(pd.DataFrame(columns))] if len(rows.stop) else []


def _unbroken(rows: pd.DataFrame) -> pd.DataFrame:
    """The runs of time in which each stratum has somebody at risk, in order."""
    longest = rows.groupby(["stratum", "start"])["stop"].max()
    covered = longest.groupby("stratum").cummax()
    table = covered.reset_index()
    begins = ~(table["start"] <= covered.groupby("stratum").shift().to_numpy())
    by_run = table.groupby(np.cumsum(begins.to_numpy()))
    return by_run.agg({"stratum": "first", "start": "min", "stop": "max"})


def _empty_periods(model: PartitionedFit, line: Timeline) -> list[str]:
    """Cautions for a period of a pooled model that has no fitted row, or no row at all."""
    grid, show, cautions = model.grid, line.scale.show, []
    if len(empty := np.flatnonzero(model.by_period[: len(line.times)] == 0)):
        cautions.append(
            f"No row at {line.name} = {first_few(map(show, line.times[empty]))} is in the fit, so "
            "the hazard there is extrapolated. To start the curves later, drop those rows."
        )
    ends, starts = grid.times[0] + line.clock[:-1], line.times[1:]
    if (gaps := starts - ends > 0.5 * (ends - line.times[:-1])).any():
        cautions.append(
            f"Nobody is at risk from {line.name} = {show(ends[gaps][0])} to {show(starts[gaps][0])}"
            ". The hazard is taken as 0 there, so later risks are too low. Add the missing rows."
        )
    return cautions


def check_determined(
    model: PartitionedFit, populations: Parts[Population], schedules: Sequence[Schedule]
) -> None:
    """Raise for recurrent events, and unless the fit gives a hazard on the strategies' rows.

    Under separation, a fitted value stands wherever the diverging columns are as on some fitted
    row. So a saturated model gives risks although an arm has no event in some period.
    """
    spec, solution, treatments = model.spec, model.fit.solution, list(schedules[0])
    if spec.form == "cox" and spec.counts.recurrent:
        raise IpwsurvError(
            "Follow-up goes on after the event, so the model is for recurrent events and implies "
            "no risk. Refit on each subject's rows up to the first event."
        )
    estimated = np.array(solution.names)[solution.estimable].tolist()
    names = [name for name in spec.design.names_using(treatments) if name not in estimated]
    if names and not ({*names} <= {*solution.names} and _seen(model, populations, schedules)):
        raise IpwsurvError(
            f"{first_few(names)} could not be estimated, so the data do not determine the risk "
            "under a strategy. Simplify the terms in treatment."
        )


def check_competing(ours: PartitionedFit, theirs: PartitionedFit) -> None:
    """Raise unless the two are fits of exclusive events on the same rows."""
    same = (
        ours.spec.form == theirs.spec.form
        and ours.spec.formula.time_columns == theirs.spec.formula.time_columns
        and (ours.spec.weights.origin.sample is None) == (theirs.spec.weights.origin.sample is None)
        and ours.panels.distributed == theirs.panels.distributed
        and _partitions(ours) == _partitions(theirs)
        and all(ours.collect(_same_rows, theirs))
    )
    if not same:
        raise IpwsurvError(
            "The competing fit must have the same form, rows, clusters and any trial as this one. "
            "On a row with one of the events, code the other as 0, not as missing."
        )
    if found := ours.panels.total(_both_events, ours.spec.rows, theirs.spec.rows):
        raise IpwsurvError(f"Both events occur on {found}. Competing events exclude each other.")
    if differing := ours.panels.total(_differing, theirs.panels, theirs.spec.columns):
        raise IpwsurvError(
            f"{min(differing)} differs between the data of the two fits, but one value must serve "
            "both hazards. Fit both to the same frame."
        )
    tilts = [model.spec.weights.tilted for model in (ours, theirs)]
    if len({tilt and (tilt.spec.response, tilt.spec.estimand) for tilt in tilts}) > 1:
        raise IpwsurvError(
            "The weights of the two fits have different estimands, so their hazards are those of "
            "different populations. Give both the same weights."
        )
    if ours.spec.weights.weighted != theirs.spec.weights.weighted:
        warn(
            "Only one of the two fits has weights, so the other's hazard stays confounded, and the "
            "risks with it. Give both the same weights.",
            "competing-unweighted",
        )


def _partitions(model: PartitionedFit) -> int:
    return model.panels.total(lambda _: 1)


def _same_rows(ours: FitInMemory, other: PartitionedFit) -> bool:
    theirs = other.local
    return (
        ours.origin.labels.equals(theirs.origin.labels)
        and np.array_equal(ours.rows.flags, theirs.rows.flags)
        and np.array_equal(ours.rows.cluster, theirs.rows.cluster)
        and _same_trial(ours, theirs)
    )


def _same_trial(ours: FitInMemory, theirs: FitInMemory) -> bool:
    if ours.trial is None or theirs.trial is None:
        return ours.trial is theirs.trial
    a, b = ours.trial.expansion, theirs.trial.expansion
    return np.array_equal(ours.link, theirs.link) and np.array_equal(a.log_g, b.log_g)


def _both_events(panel: Panel, ours: ModelRows, theirs: ModelRows) -> FlaggedRows:
    return panel.found(ours.positions()[(ours.y == 1) & (theirs.y == 1)])


def _differing(ours: Panel, theirs: Panel, names: list[str]) -> list[str]:
    return [name for name in names if not agreeing(ours, theirs, slice(None), [name]).all()]


def _seen(
    model: PartitionedFit, populations: Parts[Population], schedules: Sequence[Schedule]
) -> bool:
    """Whether the diverging columns take only values that were fitted, some with an event."""
    design, solution = model.spec.design, model.fit.solution
    lost = np.array(solution.basis.kept)[~solution.estimable]
    for schedule in schedules:
        first, *others = populations.total(_wanted, schedule, design, lost)
        wanted = first.append(others).unique()
        fitted, with_event = model.panels.total(_fitted, model.spec.rows, design, lost, wanted)
        if not (fitted.all() and with_event.any()):
            return False
    return True


def _wanted(
    population: Population, schedule: Schedule, design: Design, lost: Array
) -> list[pd.MultiIndex]:
    if not len(population.patterns):
        return []
    return [_values(population.under(schedule), None, design, lost).unique()]


def _fitted(
    panel: Panel, rows: ModelRows, design: Design, lost: Array, wanted: pd.MultiIndex
) -> Array:
    fitted = _values(panel, rows.positions(), design, lost)
    return np.array([wanted.isin(fitted), wanted.isin(fitted[rows.y == 1])])


def _values(panel: Panel, rows: Array | None, design: Design, lost: Array) -> pd.MultiIndex:
    columns = design.matrix(panel, rows, "Fill it in.").columns
    return pd.MultiIndex.from_arrays([columns[j].astype(float) for j in lost])
