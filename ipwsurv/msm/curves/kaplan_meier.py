"""Weighted Kaplan-Meier curves, as a check on a model's standardised ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ipwsurv.data.intervals import EventTimes, Intervals
from ipwsurv.data.values import as_factor, level_name
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.cox import Cox, CoxRows, RiskSets, hazard_influence
from ipwsurv.fitters.matrix import Array, Matrix, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.msm import describe
from ipwsurv.msm.advice import numerator_covariates
from ipwsurv.msm.curves.incidence import Incidence
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.strategies import planned, read_strategies, treatment_column
from ipwsurv.msm.curves.timeline import Timeline, timeline
from ipwsurv.msm.curves.uncertainty import DeltaMethod, covariances
from ipwsurv.msm.estimate import Model
from ipwsurv.msm.influence import Linearisation

NO_TERMS = np.zeros(0)


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """Each group flags its rows among the fitted ones. Its curve is NaN once nobody is left."""

    model: Model
    line: Timeline
    groups: list[Array]

    def estimate(self, steps: Array, at: Array | None) -> Array:
        columns = []
        for rows, _, curve in self._curves():
            at_risk = rows.spans.at_times(rows.weight) > 0
            at_risk[rows.end[(rows.y == 1) & (rows.weight > 0)]] = True
            last = np.flatnonzero(at_risk).max(initial=-1) + 1
            known = (steps <= last) | (curve.risk[0, steps] > 1 - 1e-12)
            columns.append(np.where(known, curve.value(steps, self._clock, at)[0], np.nan))
        return np.column_stack(columns)

    def uncertainty(self, steps: Array, at: Array | None) -> DeltaMethod:
        model, curves = self.model, self._curves()
        adjusted = model.settings.vcov == "adjusted"
        linear = Linearisation(model.outcome, model.solution, adjusted, "kaplan_meier()")

        def influence(part: slice) -> Array:
            by_group, before = [], np.arange(len(self.line.times)) < steps[part, None]
            for rows, sets, curve in curves:
                pairs = curve.slopes(0, steps[part], self._clock, None if at is None else at[part])
                by_hazard = sum(left.T @ right for left, right in pairs)
                by_hazard = np.where(before & (sets.hazard < 1 - 1e-12), by_hazard, 0.0)
                by_row = hazard_influence(rows, NO_TERMS, sets)
                by_group.append(linear.of_rows(np.array([by_row(c) for c in by_hazard])))
            return np.stack(by_group, axis=-1)

        return covariances(influence, len(steps), len(self.groups[0]))

    @property
    def _clock(self) -> Array:
        return np.append(self.line.origin, self.line.clock)

    def _curves(self) -> list[tuple[CoxRows, RiskSets, Incidence]]:
        """A Cox model without terms has the Kaplan-Meier hazards as its baseline."""
        outcome, times = self.model.outcome, self.line.times.astype(float)
        panel, selection = outcome.panels.items[0], outcome.selection.items[0]
        if self.line.pooled:
            stop = (
                np.searchsorted(times, selection.of(panel.numbers(self.line.name)), "right") * 1.0
            )
            intervals, times = Intervals(stop - 1, stop, stop, 0.0), np.arange(len(times)) + 1.0
        else:
            intervals = outcome.design.intervals(panel, selection.positions())
        intervals = replace(intervals, stratum=np.zeros(len(selection.y), dtype=np.int8))
        weight = selection.of(outcome.source.ipw.items[0] * outcome.source.sampling.items[0])
        everyone = Rows(Matrix((), len(weight)), selection.y, weight)
        rows, curves = EventTimes(times, np.arange(len(times))).rows(everyone, intervals), []
        for group in self.groups:
            own = replace(rows, weight=weight * group)
            sets = Cox().risk_sets(Parts([own]), NO_TERMS)
            curves.append((own, sets, Incidence.of([sets.hazard[None]], pooled=True)))
        return curves


def kaplan_meier(
    model: Model, strategies: Mapping[str, Any] | None, treatment: str | None
) -> Risks:
    """Curves by current treatment, or among those who have kept to each strategy."""
    outcome = model.outcome
    line = timeline([outcome], "kaplan_meier()")
    panel, selection = outcome.panels.items[0], outcome.selection.items[0]
    if strategies is None:
        treatments = [treatment_column(outcome, treatment)]
        current = as_factor(selection.of(panel.covariate(treatments[0]))).remove_unused_categories()
        if len(current.categories) > 10:
            raise IpwsurvError(
                f"{treatments[0]} has too many values for a curve each. Give strategies."
            )
        groups = {
            f"{treatments[0]}={level_name(level)}": current.codes == code
            for code, level in enumerate(current.categories)
        }
    else:
        plans = read_strategies(outcome, strategies, treatment)
        treatments = list(next(iter(plans.values())))
        groups = {name: selection.of(_kept_to(model, plan)) for name, plan in plans.items()}
    if confounders := numerator_covariates(outcome, treatments):
        raise IpwsurvError(
            f"The weights' numerator has {first_few(confounders, 12)}, so weighted Kaplan-Meier "
            "curves would stay confounded. Use weights whose numerator has only time and treatment "
            "history, or .unstabilized() ones; or standardise with risks()."
        )
    if outcome.axis is not None and outcome.counts["rows after events"]:
        raise IpwsurvError("The events recur. Refit on each subject's rows up to the first event.")
    if empty := [name for name, group in groups.items() if not group.any()]:
        raise IpwsurvError(f"Nobody follows the strategy {first_few(empty)}, so it has no curve.")
    facts = [fact for fact in describe.facts(model) if fact[0] in ("Data", "Design", "Weights")]
    kind = "adjusted" if model.settings.vcov == "adjusted" else "robust"
    title = f"Kaplan-Meier risk of {outcome.request.formula.response.label}"
    curves = KaplanMeier(model, line, list(groups.values()))
    return Risks._of(curves, line, list(groups), title, (*facts, ("Intervals", kind)))


def _kept_to(model: Model, strategy: Mapping[str, Any]) -> Array:
    panel = model.outcome.panels.items[0]
    times = np.zeros(panel.length) if panel.time is None else panel.numbers(panel.time)
    grid, period = np.unique(times, return_inverse=True)
    departs = np.zeros(panel.length, dtype=bool)
    for column, plan in strategy.items():
        wanted = np.asarray(planned(panel, column, plan, grid))[period]
        departs |= np.asarray(panel.covariate(column)) != wanted
    return panel.running_sum(departs) == 0
