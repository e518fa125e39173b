"""Weighted Kaplan-Meier curves, as a check on a model's standardised ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipwsurv.data.common_grid import CommonGrid
from ipwsurv.data.intervals import EventTimes, Intervals
from ipwsurv.data.time import TimeScale
from ipwsurv.data.values import as_factor, level_name
from ipwsurv.errors import IpwsurvError, count, first_few, keeping_warnings, warn
from ipwsurv.fitters.cox import Cox, CoxRows, RiskSets, hazard_influences
from ipwsurv.fitters.matrix import Array, Matrix, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.msm import describe
from ipwsurv.msm.checks.confounding import check_marginal
from ipwsurv.msm.checks.strategies import check_strategies
from ipwsurv.msm.checks.trials import check_marginal_trial
from ipwsurv.msm.curves.arms import check_effective_size, chosen_arms
from ipwsurv.msm.curves.at_risk import Group, arm_groups, count_at_risk, follower_groups
from ipwsurv.msm.curves.captions import KAPLAN_MEIER, Captions, captions_of
from ipwsurv.msm.curves.incidence import Incidence, crossed
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.timeline import Timeline, timeline
from ipwsurv.msm.curves.uncertainty import DeltaMethod, KeptCovariances, square
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.influence import Linearisation
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.msm.schedules import MOST_LEVELS, Adherence, TreatmentValues
from ipwsurv.msm.signature import curve_signature
from ipwsurv.report.axis_labels import distinct_labels
from ipwsurv.trials.strategies import (
    Strategies,
    Strategy,
    read_static,
    treatment_column,
)

NO_TERMS = np.zeros(0)


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """The curves of `size` groups. Each is NaN before and after the group's rows."""

    model: PartitionedFit
    line: Timeline
    groups: Parts[list[Group]]
    size: int

    def estimate(self, steps: Array, at: Array | None) -> Array:
        columns, clock = [], self.line.from_origin
        for at_risk, _, curve in self._curves:
            followed = np.flatnonzero(at_risk)
            first, last = followed.min(initial=len(self.line.times)), followed.max(initial=-1) + 1
            known = (steps <= last) | (curve.risk[0, steps] > 1 - 1e-12)
            known &= (steps > first) | (first == 0)
            columns.append(np.where(known, curve.value(steps, clock, at)[0], np.nan))
        return np.column_stack(columns)

    def uncertainty(self, steps: Array, at: Array | None) -> DeltaMethod:
        if at is None:
            return DeltaMethod(self._kept.at(steps, self._covariance))
        return DeltaMethod(self._covariance(steps, at))

    @cached_property
    def _kept(self) -> KeptCovariances:
        return KeptCovariances(len(self.line.times), self.size)

    def _covariance(self, steps: Array, at: Array | None) -> Array:
        linear, covariances = Linearisation(self.model.fit, self.model.feature), []
        sets = [own for _, own, _ in self._curves]
        rows = [self._rows(number) for number in range(self.size)]
        for part in self.model.blocks(len(steps)):
            by_hazard = self._by_hazard(steps[part], None if at is None else at[part])
            first, *others = (
                linear.of_rows(own.view(hazard_influences, NO_TERMS, *group))
                for own, *group in zip(rows, sets, by_hazard, strict=True)
            )
            covariances.append(first.total(_square, *others))
        return np.concatenate(covariances)

    def gaps(self) -> list[Array]:
        """For each group, the times before its last at which nobody in it is at risk."""
        at_risk = [now for now, _, _ in self._curves]
        return [
            self.line.times[~now & np.logical_or.accumulate(now[::-1])[::-1]] for now in at_risk
        ]

    @cached_property
    def _curves(self) -> list[tuple[Array, RiskSets, Incidence]]:
        """For each group: whether anybody is at risk at each step, the sums then, and its curve."""
        curves = []
        for rows in map(self._rows, range(self.size)):
            sets = Cox().risk_sets(rows, NO_TERMS)
            curves.append((rows.total(_at_risk), sets, Incidence.of([sets.hazard[None]], True)))
        return curves

    def _rows(self, group: int) -> Parts[CoxRows]:
        grid = self.model.grid if self.line.pooled else None
        return self.model.view(_cox_rows, self.line, grid, self.groups, group)

    def _by_hazard(self, steps: Array, at: Array | None) -> list[Array]:
        """For each group, by time and step, the derivatives by the hazard."""
        before, slopes = np.arange(len(self.line.times)) < steps[:, None], []
        clock = self.line.from_origin
        for _, sets, curve in self._curves:
            pairs = curve.slopes(0, curve.value(steps, clock, at), clock, at)
            slopes.append(np.where(before & (sets.hazard < 1 - 1e-12), crossed(pairs), 0.0))
        return slopes


@keeping_warnings()
def kaplan_meier(
    model: PartitionedFit, strategies: Strategies | None, treatment: str | None
) -> Risks:
    """Curves by current treatment, or among those who have kept to each strategy."""
    spec, line = model.spec, timeline([model])
    if spec.form == "cox" and spec.counts.recurrent:
        raise IpwsurvError("The events recur. Refit on each subject's rows up to the first event.")
    plans: dict[str, Strategy] = {}
    if spec.trial is not None:
        names = chosen_arms(spec.trial, strategies, treatment)
        check_marginal_trial(spec.trial)
        check_effective_size(model, spec.trial, names)
        groups, captions = model.view(arm_groups, names), captions_of(spec, line, KAPLAN_MEIER, {})
    elif strategies is None:
        column = treatment_column(spec.weights.treatments, treatment)
        names, groups, captions = _by_treatment(model, line, column)
    else:
        plans = read_static(spec.weights.treatments, strategies, treatment)
        names, groups = list(plans), _followers(model, plans)
        captions = captions_of(spec, line, KAPLAN_MEIER, plans)
    shown = "Data", "Design", "Trial", "Weights"
    facts = [fact for fact in describe.facts(model.fit) if fact[0] in shown]
    if (tilted := spec.weights.tilted) is not None:
        facts.append(("Population", str(tilted.spec.estimand)))
    kind = "adjusted" if spec.vcov == "adjusted" else "robust"
    facts += [("Groups", captions.group)] if captions.group else []
    facts.append(("Intervals", kind))
    title = f"{KAPLAN_MEIER} of {captions.outcome or spec.formula.response.label}"
    curves = KaplanMeier(model, line, groups, len(names))
    for name, gap in zip(names, curves.gaps(), strict=True):
        if len(gap):
            warn(
                f"Nobody in the group {name} is at risk at {count(len(gap), 'step')} "
                f"of the curves, the last at {line.name} = {line.scale.show(gap[-1])}. "
                "Its curve leaves out the events that it "
                "would have had then, so it is too low from there on. Start follow-up after that, "
                "or standardise with risks().",
                "nobody-at-risk",
            )
    at_risk = count_at_risk(model, line, groups)
    signature = curve_signature([model.fit], plans, parameters=len(names))
    words = title, tuple(facts), spec.cautions
    risks = Risks._of(curves, line, names, *words, at_risk, captions, signature)
    return risks._outlasting(model.panels)


def _by_treatment(
    model: PartitionedFit, line: Timeline, treatment: str
) -> tuple[list[str], Parts[list[Group]], Captions]:
    values = TreatmentValues.of(model, [treatment]).fitted[treatment]
    current = as_factor(values).remove_unused_categories()
    if len(current.categories) > MOST_LEVELS:
        raise IpwsurvError(f"{treatment} has too many values for a curve each. Give strategies.")
    check_marginal(model.spec, [treatment])
    levels = {f"{treatment}={level_name(level)}": level for level in current.categories}
    names, groups = list(levels), model.view(_level_groups, treatment, list(levels.values()))
    captions = captions_of(
        model.spec, line, KAPLAN_MEIER, {k: {treatment: v} for k, v in levels.items()}
    )
    codebook = model.spec.cohort.codebook
    variable = codebook.variable(treatment)
    if treatment in codebook.values:
        labels = {name: codebook.value(treatment, level) for name, level in levels.items()}
        return names, groups, replace(captions, group=variable, labels=distinct_labels(labels))
    labels = {name: f"{variable}={level_name(level)}" for name, level in levels.items()}
    return names, groups, replace(captions, labels=labels)


def _level_groups(model: FitInMemory, treatment: str, levels: list[object]) -> list[Group]:
    current = model.rows.of(model.panel.covariate(treatment))
    return [(np.asarray(current == level), None) for level in levels]


def _followers(model: PartitionedFit, plans: dict[str, Strategy]) -> Parts[list[Group]]:
    treatments = list(next(iter(plans.values())))
    values = TreatmentValues.of(model, treatments)
    groups = model.view(follower_groups, [Adherence.of(model, values, p) for p in plans.values()])
    check_marginal(model.spec, treatments)
    if empty := [name for name, n in zip(plans, groups.total(_sizes), strict=True) if not n]:
        raise IpwsurvError(f"Nobody follows the strategy {first_few(empty)}, so it has no curve.")
    check_strategies(model, values, plans, default=False, history=True)
    return groups


def _sizes(groups: list[Group]) -> Array:
    return np.array([np.count_nonzero(flags) for flags, _ in groups])


def _cox_rows(
    model: FitInMemory, line: Timeline, grid: CommonGrid | None, groups: list[Group], number: int
) -> CoxRows:
    """A Cox model without terms has the Kaplan-Meier hazards as its baseline.

    A pooled model's `grid` gives the periods, which then serve as the times.
    """
    (flags, end), times, y = groups[number], line.times.astype(float), model.rows.y
    if grid is not None:
        stop, times = model.rows.of(grid.period(model.panel)) + 1.0, np.arange(len(times)) + 1.0
        spans = Intervals(stop - 1, stop, stop, TimeScale())
    else:
        spans = model.intervals()
    spans = replace(spans, stratum=np.zeros(len(y), dtype=np.int8))
    if end is not None and (cut := flags & (end < spans.stop)).any():
        y, spans = y * ~cut, replace(spans, stop=np.where(cut, end, spans.stop))
    rows = Rows(Matrix((), len(y)), y, model.rows.of(model.ipw * model.sampling) * flags)
    return EventTimes(times, np.arange(len(times))).rows(rows, spans)


def _square(*by_group: Array) -> Array:
    return square(np.hstack(by_group), len(by_group))


def _at_risk(rows: CoxRows) -> Array:
    """Whether a row of positive weight is at risk at each step."""
    at_risk = rows.spans.at_times(rows.weight) > 0
    at_risk[rows.end[(rows.y == 1) & (rows.weight > 0)]] = True
    return at_risk
