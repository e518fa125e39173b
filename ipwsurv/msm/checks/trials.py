"""Whether an outcome model, or a curve without one, suits an emulated trial."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipwsurv.data.checks import check_final
from ipwsurv.data.panel import Panel
from ipwsurv.data.relations import is_determined
from ipwsurv.data.roles import Role
from ipwsurv.data.values import Values
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.evaluate import evaluate, recorded
from ipwsurv.formula.syntax import Expression
from ipwsurv.formula.terms import Formula, written
from ipwsurv.msm.checks.confounding import check_future_treatment
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.trials.checks import EXPECTED
from ipwsurv.trials.clones import Clones
from ipwsurv.trials.confounding import LeftInTrial, left_in_trial
from ipwsurv.trials.emulation import Emulation


def check_model(spec: OutcomeSpec, trial: Emulation) -> list[str]:
    """Raise or warn of what would bias the fit, and return milder remarks."""
    _check_outcome(spec, trial)
    _check_outcome_unseen(spec, trial)
    _check_at_baseline(spec, trial)
    check_future_treatment(spec)
    if spec.vcov == "model" and trial.extent.clones > spec.counts.subjects:
        warn(
            'vcov="model" takes the clones and person-trials of one person as independent, so the '
            "standard errors are wrong. Leave vcov= out.",
            "unclustered",
        )
    absent = [left for left in left_in_trial(trial) if not _adjusts_for(spec.formula, trial, left)]
    if terms := _terms(absent, "numerator"):
        warn(
            "The weights' numerator leaves the arms confounded, and the outcome model lacks "
            f"{terms}. Add that; or, for a covariate that varies over time, remove it from the "
            "numerator; or use the trial's .unstabilized() weights.",
            "numerator-covariate",
        )
    if terms := _terms(absent, "first_period"):
        warn(
            'Under first_period="adjust" the first period\'s treatment is not weighted, so the '
            f"arms are confounded by what it and the strategies depend on. Add {terms} to the "
            "outcome model, or leave first_period= out.",
            "first-period-confounds",
        )
    if len(trial.extent.unreached()) and not _has_trial(spec.formula, trial):
        _check_late_trials(trial, "Add trial to the model, or give")
    remarks = list(trial.notes)
    if trial.protocol.first_period == "adjust":
        remarks.append(
            "The first period is adjusted for and not weighted, so the estimate needs the outcome "
            "model to be right in the baseline covariates, and in their products with follow-up."
        )
    if any(plan.within or plan.when for _, _, plan in trial.protocol.starts()) and _one_ratio(spec):
        remarks.append(
            "The model has one hazard ratio for all of follow-up, but the arms share their early "
            "rows, in which it is near 1. For risks, let it change, as in arm * ns(followup, 3)."
        )
    return remarks


def check_marginal_trial(trial: Emulation) -> None:
    """Raise if curves that adjust for nothing would stay confounded."""
    left = left_in_trial(trial)
    unweighted = trial.protocol.first_period == "adjust" and not all(
        treatment.processes for treatment in trial.treatments.values()
    )
    if unweighted or _terms(left, "first_period"):
        raise IpwsurvError(
            'Under first_period="adjust" the first period\'s treatment is not weighted, so '
            "Kaplan-Meier curves would stay confounded. Leave first_period= out, or standardise "
            "with risks()."
        )
    if terms := _terms(left, "numerator"):
        raise IpwsurvError(
            f"The weights' numerator leaves the arms confounded by {terms}, and so would weighted "
            "Kaplan-Meier curves be. Use the trial's .unstabilized() weights, or standardise with "
            "risks()."
        )
    _check_late_trials(trial, "Standardise with risks() from a model with trial, or give")


def _check_late_trials(trial: Emulation, remedy: str) -> None:
    if len(late := trial.extent.unreached()):
        time = trial.cohort_rows.cohort.time
        warn(
            f"The trials that begin at {time} = {trial.extent.scale.show(late[0])} or "
            "later cannot reach the end of the curves, so the mix of trials shifts along them. If "
            f"risk differs between trials, they are biased. {remedy} a horizon= and an eligible= "
            "under which every trial can be followed to its end.",
            "late-trials",
        )


def _one_ratio(spec: OutcomeSpec) -> bool:
    """Whether arm is a term, and in no product with anything that follows time."""
    terms = [{name for factor in term for name in factor.columns} for term in spec.formula.terms]
    clock = {*spec.cohort.times, *spec.weights.origin.times} - {"trial"}
    with_arm = [names for names in terms if "arm" in names]
    return bool(with_arm) and not spec.last_rows and not any(names & clock for names in with_arm)


def _check_outcome(spec: OutcomeSpec, trial: Emulation) -> None:
    formula, origin = spec.formula, trial.cohort_rows.cohort
    if formula.survival and formula.start is None and trial.extent.rows > trial.extent.clones:
        raise IpwsurvError(
            "The rows of a trial are periods, so each needs its start. Write Surv(followup, "
            "followup + 1, Y), or for exact times Surv(followup, stop - trial, Y)."
        )
    if spec.form == "pooled" and {*formula.response.columns} <= {*origin.names}:
        origin.panels.collect(_check_final, formula.response)


def _check_final(origin: Panel, response: Expression) -> None:
    check_final(origin, recorded(response, origin), response.label, "the event")


def _check_outcome_unseen(spec: OutcomeSpec, trial: Emulation) -> None:
    """Neither eligibility nor a strategy may know the outcome of its own period."""
    response, origin = spec.formula.response, trial.cohort_rows.cohort
    if not spec.binary or not {*response.columns} <= {*origin.names}:
        return
    for argument, expression in trial.history.read:
        if used := [name for name in response.columns if (name, "current") in expression.uses()]:
            raise IpwsurvError(
                f"{argument} uses {used[0]}, the outcome of the period itself, so it selects on "
                "the outcome and biases the risks. Leave it out: whoever has a row is still free "
                "of the event when it begins."
            )
    if any(
        trial.clones.collect(lambda own: (recorded(response, own.source)[own.starts] == 1).any())
    ):
        return
    by_time = pd.concat(trial.clones.collect(_events_by_time, response)).groupby(level=0).sum()
    if by_time["starts"] @ (by_time["events"] / by_time["rows"]) > 2 * EXPECTED:
        warn(
            f"No person-trial has {response.label} in its first period, although others have it at "
            "those times. If eligibility depends on that period's outcome, the risks are too low. "
            "Use only what is known when the period begins.",
            "eligible-after-outcome",
        )


def _events_by_time(clones: Clones, response: Expression) -> pd.DataFrame:
    origin = clones.source
    times, period = np.unique(origin.numbers(str(origin.time)), return_inverse=True)
    rows = {"rows": slice(None), "events": recorded(response, origin) == 1, "starts": clones.starts}
    return pd.DataFrame(
        {k: np.bincount(period[at], None, len(times)) for k, at in rows.items()}, times
    )


def _check_at_baseline(spec: OutcomeSpec, trial: Emulation) -> None:
    """Warn of a term that is measured after the trial began, and that the arm does not fix."""
    origin, treatments = trial.cohort_rows.cohort, list(trial.treatments)
    used = {name for name, when in spec.formula.uses() if when != "baseline"} & {*origin.names}
    if trial.extent.rows == trial.extent.clones:  # With one period, all is baseline.
        used = set() if trial.protocol.static else used & {*treatments}
    for name in sorted(used):
        role = Role.HISTORY if name in treatments else trial.role(name, origin.panels)
        if role == Role.VARYING:
            warn(
                f"The outcome model has {name}, which changes during the trials. Adjusting for "
                "what earlier treatment affects blocks part of the effect and opens a collider "
                f"bias. Use its value at the trial's start, baseline({written(name)}).",
                "time-varying-confounder",
            )
        elif role == Role.HISTORY and not trial.protocol.static:
            warn(
                f"The outcome model has {name}, but under these strategies treatment still depends "
                "on the confounders, so its coefficient is biased. Compare the strategies with "
                "arm.",
                "time-varying-confounder",
            )


def _has_trial(formula: Formula, trial: Emulation) -> bool:
    """As a term; or by the original time, as a term or as the axis of a Cox model."""
    names = {name for name, _ in formula.uses()}
    on_original = formula.start is not None and not {*formula.start.columns} & {"followup", "trial"}
    starts = trial.clones.view(lambda own: own.source.numbers(str(own.source.time))[own.starts])
    origin = trial.cohort_rows.cohort
    named = bool(names & {"trial", origin.time, origin.stop}) or on_original
    return named or _determine(formula, trial, starts)


def _adjusts_for(formula: Formula, trial: Emulation, left: LeftInTrial) -> bool:
    if left.term == "trial":
        return _has_trial(formula, trial)
    if left.values is None:
        return left.term in {written(name) for name, when in formula.uses() if when != "baseline"}
    return left.term in _written_terms(formula) or _determine(formula, trial, left.values)


def _written_terms(formula: Formula) -> set[str]:
    """Each column, and its value at baseline: the model may hold either in any function."""
    names = {written(name) for name, when in formula.uses(before=True) if when != "before"}
    return names | {f"baseline({name})" for name in names}


def _determine(formula: Formula, trial: Emulation, values: Parts[Values]) -> bool:
    """Whether a column or term of the model, or its indicators together, give these values."""
    return is_determined(trial.clones, _determining, formula, {"arm", *trial.treatments}, values)


def _determining(
    clones: Clones, formula: Formula, others: set[str], values: Values
) -> tuple[Values, list[Values], Array]:
    columns = [*_at_entry(formula, clones.entries, others)]
    return values, columns, clones.source.subject[clones.starts]


def _at_entry(formula: Formula, entries: Panel, others: set[str]) -> Iterator[Values]:
    names = {name for name, when in formula.uses(before=True) if when != "before"}
    for name in sorted(names - others):
        yield entries.covariate(name)
    for expression in formula.expressions:
        for lagged in expression.calls("lag"):
            if {*lagged.columns} <= {*entries.names}:
                yield evaluate(lagged, entries)


def _terms(left: list[LeftInTrial], argument: str) -> str:
    return first_few([each.term for each in left if each.argument == argument], 12)
