"""To whom risks are standardised: the subjects or, in a trial, the person-trials."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import as_binary
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.memory import Memory
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.outcome import OutcomeSpec


@dataclass(frozen=True)
class Members:
    """Each is an episode of `panel`, whose first row holds its baseline. Arrays are by member.

    Attributes:
        entries: The position of that row in the origin, which gives its person.
        share: How much it counts in the population of the weights' estimand.
        fitted: Whether it has a row in the fit.
        weighted: Whether it has any weight but 0.
    """

    panel: Panel
    entries: Array
    sampling: Array
    share: Array
    fitted: Array
    weighted: Array

    @classmethod
    def of(cls, model: FitInMemory) -> "Members":
        """A person-trial counts once, even if it deviates from every strategy at once."""
        panel, trial, fitted = model.panel, model.trial, model.panel.ever(model.rows.flags)
        if trial is None:
            first = panel.first
            share = model.spec.weights.shares().only()[first]
            weighted = panel.ever(model.ipw != 0) & ~np.isnan(share)
            sampling, share = model.sampling[first], np.nan_to_num(share)
            return cls(panel, model.link[first], sampling, share, fitted, weighted)
        starts, in_fit = trial.expansion.starts, trial.expansion.sizes > 0
        in_fit[in_fit.copy()] = fitted
        entries = trial.expansion.entries.with_times(panel.time_columns)
        everyone = np.ones(len(starts), dtype=bool)
        share, fitted = np.ones(len(starts)), in_fit.max(axis=0)
        return cls(entries, starts, trial.sampling[starts], share, fitted, everyone)

    def meeting(self, condition: Expression | None, memory: Memory) -> Array:
        """Whether the condition holds on each one's first row: 0, 1, or NaN if it is missing."""
        panel = self.panel
        if condition is None or not panel.length:
            return np.ones(len(panel.first))
        values = evaluate(condition, panel, memory)
        return as_binary(values, condition.label, "Write a condition.")[panel.first]


def member_noun(spec: OutcomeSpec) -> str:
    """What the members are called."""
    return "subject" if spec.trial is None else "person-trial"


def read_condition(spec: OutcomeSpec, population: str | None) -> Expression | None:
    """The user's `population`."""
    if population is None:
        return None
    if not isinstance(population, str):
        raise IpwsurvError('population= takes a condition in quotes, such as "trial == 0".')
    condition = parse_expression(population, spec.cohort.names)
    if spec.trial and "arm" in condition.columns:
        raise IpwsurvError("All arms have one population, so population= cannot use arm.")
    if spec.trial and {*condition.history} & {"cum", "cumavg"}:
        raise IpwsurvError(
            f"In {population}, a sum could run from the trial's start or from the person's "
            "first row. Add it to the data as a column, and put its baseline() in the outcome "
            "model."
        )
    return condition


def check_modelled(spec: OutcomeSpec, condition: Expression, treatments: list[str]) -> None:
    """Warn if the model cannot tell a subgroup from the rest. The curves set the `treatments`."""
    if absent := _not_modelled(spec, condition, treatments):
        warn(
            f"population= depends on {first_few(sorted(absent))}, but the outcome model does "
            "not. The curves take that group's other covariates, and not its own risk. Add it "
            "to the model.",
            "population-not-modelled",
        )


def _not_modelled(spec: OutcomeSpec, condition: Expression, treatments: list[str]) -> set[str]:
    """The condition's columns and lags that the model does not hold at their observed values."""
    formula, trial = spec.formula, spec.trial
    modelled = {name for name, when in formula.uses(before=True) if when != "before"}
    if trial is not None and modelled & (clock := {"trial", str(spec.weights.origin.time)}):
        modelled |= clock
    modelled -= {*treatments, *(trial.protocol.treatments if trial else ())}
    now = {name for name, when in condition.uses(before=True) if when in ("current", "baseline")}
    lags = {lag.label for expression in formula.expressions for lag in expression.calls("lag")}
    return (now - modelled) | ({lag.label for lag in condition.calls("lag")} - lags)
