"""Risks under strategies, standardised to the subjects' baseline covariates."""

from collections.abc import Sequence

import numpy as np

from ipwsurv.errors import IpwsurvError, count, keeping_warnings, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.resampling import Replicates
from ipwsurv.formula.syntax import parse_expression
from ipwsurv.msm import describe
from ipwsurv.msm.checks.strategies import check_strategies
from ipwsurv.msm.curves.arms import (
    arm_plans,
    check_effective_size,
    check_followers,
    check_ties,
    chosen_arms,
)
from ipwsurv.msm.curves.at_risk import among, arm_groups, count_at_risk, follower_groups
from ipwsurv.msm.curves.captions import INCIDENCE, captions_of
from ipwsurv.msm.curves.counterfactual import Scenarios
from ipwsurv.msm.curves.covariates import covariates_of
from ipwsurv.msm.curves.identifiability import check_competing, check_determined, nobody_at_risk
from ipwsurv.msm.curves.members import member_noun
from ipwsurv.msm.curves.periods import periods_of
from ipwsurv.msm.curves.population import Census, populations_of
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.standardiser import Standardiser
from ipwsurv.msm.curves.timeline import timeline
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.msm.replicate import Draw
from ipwsurv.msm.schedules import Adherence, TreatmentValues
from ipwsurv.msm.signature import curve_signature
from ipwsurv.trials.strategies import Strategies, Strategy, read_static


@keeping_warnings()
def standardised_risks(
    models: Sequence[PartitionedFit],
    strategies: Strategies | None,
    treatment: str | None,
    condition: str | None,
    replicates: Sequence[Replicates[Draw]] | None = None,
) -> Risks:
    """The risk of the first model's event; a second model is for a competing one.

    `condition` is the user's `population`.
    """
    model, spec, line = models[0], models[0].spec, timeline(models)
    if len(models) > 1:
        check_competing(*models)
    plans = _plans(models, strategies, treatment)
    treatments = list(next(iter(plans.values())))
    timed = any(callable(plan) for strategy in plans.values() for plan in strategy.values())
    periods, values = periods_of(models, line, timed), TreatmentValues.of(model, treatments)
    if line.one_visit:
        _check_fixed(values, plans, np.append(periods.times[0], line.times))
    covariates = covariates_of(models, treatments, periods)
    populations, census = populations_of(models, covariates, treatments, condition)
    schedules = [values.schedule(plan, periods.times) for plan in plans.values()]
    for each in models:
        check_determined(each, populations, schedules)
    if spec.trial is None:
        factors = [factor for each in models for factor in each.spec.formula.factors]
        history = any({*f.history} - {"baseline"} and {*treatments} & {*f.columns} for f in factors)
        check_strategies(model, values, plans, default=strategies is None, history=history)
        adherence = [Adherence.of(model, values, plan) for plan in plans.values()]
        groups = model.view(follower_groups, adherence)
    else:
        check_followers(model, spec.trial, list(plans))
        check_effective_size(model, spec.trial, list(plans))
        check_ties(model)
        groups = model.view(arm_groups, list(plans))
    for caution in dict.fromkeys(c for each in models for c in nobody_at_risk(each, line)):
        warn(caution, "nobody-at-risk")
    if condition is not None:
        groups = model.view(among, groups, populations.view(getattr, "chosen"))
    causes = [(each.spec.design, each.fit.solution.basis, each.fit.axis) for each in models]
    scenarios = Scenarios(causes, schedules, line)
    curves = Standardiser(models, scenarios, populations, census, replicates)
    quantity = INCIDENCE if len(models) > 1 else "Standardised risk"
    own = plans if spec.trial is None else {}
    captions = captions_of(spec, line, quantity, own)
    title = f"{quantity} of {captions.outcome or spec.formula.response.label}"
    words = title, _facts(models, census, condition, replicates), spec.cautions
    at_risk = count_at_risk(model, line, groups)
    population = None if condition is None else parse_expression(condition, spec.cohort.names)
    signature = curve_signature([each.fit for each in models], own, population)
    risks = Risks._of(curves, line, list(plans), *words, at_risk, captions, signature)
    return risks._outlasting(model.panels)


def _facts(
    models: Sequence[PartitionedFit],
    census: Census,
    condition: str | None,
    replicates: Sequence[Replicates[Draw]] | None,
) -> tuple[tuple[str, str], ...]:
    fit, spec = models[0].fit, models[0].spec
    facts = [fact for fact in describe.facts(fit) if fact[0] not in ("Variance", "Knots")]
    noun, tilted = member_noun(spec), spec.weights.tilted
    if condition is not None or spec.trial is not None or tilted is not None:
        whom = "" if tilted is None else f"{tilted.spec.estimand}: "
        meeting = "" if condition is None else f" with {condition}"
        facts.append(("Population", whom + count(census.sharing, noun) + meeting))
    if left_out := census.chosen - census.counted:
        facts.append(("Left out", f"{count(left_out, noun)} without baseline covariates or weight"))
    if spec.weights.given and len({*census.examples}) > 1:
        facts.append(("Average", "over subjects, in which a column of weights has no part"))
        if condition is None and (estimand := spec.weights.left_behind):
            warn(
                f"The weights stand for {estimand}, but as a Series they leave the risks averaged "
                "over everyone. Pass the result of ipw_weights itself.",
                "estimand-left-out",
            )
    if len(models) > 1:
        facts.insert(1, ("Competing", models[1].spec.formula.text))
    if replicates is not None:
        intervals = f"bootstrap percentiles, {len(replicates[0].results)} replicates"
    elif len(models) > 1 and spec.vcov == "model":
        intervals = "delta method, robust"
    else:
        intervals = f"delta method; {describe.variance(fit)}"
    return (*facts, ("Intervals", intervals))


def _plans(
    models: Sequence[PartitionedFit], strategies: Strategies | None, treatment: str | None
) -> dict[str, Strategy]:
    """What each curve sets."""
    spec = models[0].spec
    if spec.trial is not None:
        return arm_plans(models, spec.trial, chosen_arms(spec.trial, strategies, treatment))
    plans = read_static(spec.weights.treatments, strategies, treatment)
    for name in next(iter(plans.values())):
        if name not in spec.columns:
            raise IpwsurvError(
                f"The model has no term in {name}, so every strategy would give the same curve. "
                f"Write its history in the formula, as in cum({name}), or correct treatment=."
            )
    return plans


def _check_fixed(values: TreatmentValues, plans: dict[str, Strategy], times: Array) -> None:
    """Where treatment is given once, a strategy cannot change it later."""
    for name, strategy in plans.items():
        for column, plan in values.schedule(strategy, times).items():
            if len(set(plan)) > 1:
                raise IpwsurvError(
                    f'The strategy "{name}" changes {column} over time, but each subject has one '
                    "row with one value. Use a constant, or data with a row for each period."
                )
