"""Whether the outcome model has the confounders that the weights leave, and no others."""

import ast
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.relations import Relation, are_functions, beyond_commonest, hashed, is_determined
from ipwsurv.data.roles import Role, changes_within, role_of
from ipwsurv.data.values import Values, is_missing
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import read_intervals
from ipwsurv.formula.syntax import Expression
from ipwsurv.formula.terms import Formula
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.confounding import Confounder, conditioned_on, left_confounded
from ipwsurv.weights.process import Process


def check_adjusted_for(spec: OutcomeSpec) -> None:
    """Warn of a confounder that the weights leave and the outcome model lacks."""
    weights, uses = spec.weights, spec.formula.uses()
    assert weights.product is not None
    present = {name for name, when in uses if when == "current"} | {*spec.formula.time_columns}
    absent = [
        column
        for column in conditioned_on(weights.product)
        if column.name not in present and (column.name, column.when) not in uses
    ]
    if absent:
        left = left_confounded(absent, weights.product, weights.to_origin(spec.flags()))
        absent = [column for column, role in left if not _implied(spec, column, role)]
    if names := _names(absent, "numerator", "by"):
        warn(
            f"The weights' numerator has {names}, but the outcome model does not. Stabilized "
            "weights leave confounding by the numerator's covariates in place, so the estimate may "
            "be biased. Add the baseline ones to the outcome model, and remove any that vary over "
            "time from the numerator.",
            "numerator-covariate",
        )
    if names := _names(absent, "eligible"):
        _warn_of_eligible(
            names,
            "Add the condition of eligible= to the outcome model, or fit the eligible rows only.",
        )


def check_marginal(spec: OutcomeSpec, treatments: list[str]) -> None:
    """Raise, or for `eligible` warn, if curves that adjust for nothing would stay confounded."""
    weights, product = spec.weights, spec.weights.product
    if product is None:
        return
    columns = [c for c in conditioned_on(product) if c.name not in spec.cohort.times]
    found = left_confounded(columns, product, weights.to_origin(spec.flags()), treatments)
    left = [column for column, _ in found]
    if names := _names(left, "numerator", "by"):
        raise IpwsurvError(
            f"The weights' numerator has {names}, so weighted Kaplan-Meier curves would stay "
            "confounded. Use weights whose numerator has only time and treatment history, or "
            ".unstabilized() ones; or standardise with risks()."
        )
    if names := _names(left, "eligible"):
        _warn_of_eligible(
            names, "Kaplan-Meier curves cannot adjust for it: fit the eligible rows only."
        )


def check_not_over_adjusted(spec: OutcomeSpec) -> None:
    """Warn of a time-varying confounder in the outcome model."""
    weights = spec.weights
    assert weights.product is not None
    processes = weights.product.processes
    needed = {_meaning(p.spec.eligible) for p in processes if p.spec.eligible is not None}
    terms = [e for e in spec.formula.expressions if _meaning(e) not in needed]
    used = {name for term in terms for name, when in term.uses() if when != "baseline"}
    used -= {*weights.treatments, *spec.cohort.times, *weights.origin.times}
    confounders = sorted(set().union(*map(_weighted_for, processes)))
    analysed = weights.to_origin(spec.flags())
    adjusted = [
        name
        for name in sorted(set().union(*spec.cohort.panels.collect(_changing, used)))
        if any(
            role_of(weights.origin.panels, confounder, analysed, weights.treatments) == Role.VARYING
            for confounder in _made_from(spec, name, confounders)
        )
    ]
    if adjusted:
        warn(
            f"The outcome model has the time-varying confounder {first_few(adjusted, 12)}. "
            "Adjusting for what earlier treatment affects blocks part of the effect and opens a "
            "collider bias; the weights already account for it. Remove it, or use "
            f"baseline({adjusted[0]}).",
            "time-varying-confounder",
        )


def check_changes_weighted(spec: OutcomeSpec) -> None:
    """Warn of a treatment that changes in the outcome model, but is weighted only at baseline."""
    weights = spec.weights
    assert weights.product is not None
    specs = [process.spec for process in weights.product.processes]
    later = {c for s in specs if s.kind != "baseline" for c in s.denominator.response.columns}
    used = {name for name, when in spec.formula.uses() if when != "baseline"}
    for name in sorted(used & {*weights.treatments} - later):
        if _departs(weights.origin.panels, name, weights.to_origin(spec.flags())):
            warn(
                f'{name} changes during follow-up, but kind="baseline" weights only its value on '
                "the first row, so the later values stay confounded. Weight them too, with kind="
                f'"initiation" or "repeated"; or fit baseline({name}); or, if follow-up starts '
                "later, drop the earlier rows before estimating the weights.",
                "weighted-at-baseline",
            )


def check_future_treatment(spec: OutcomeSpec) -> None:
    """Warn of a baseline column that sums up a subject's later treatment."""
    weights, trial = spec.weights, spec.trial
    cohort = spec.cohort if trial is None else weights.origin  # A clone ends when it deviates.
    names = [name for name in spec.columns if name in cohort.names]
    treatments = weights.treatments if trial is None else trial.treatments
    for treatment in treatments if spec.has_periods else ():
        values = weights.origin.panels.view(Panel.covariate, treatment)
        values = weights.from_origin(values) if trial is None else values
        check_summaries(cohort.panels, names, treatment, values)


def check_summaries(
    panels: Parts[Panel], names: list[str], treatment: str, values: Parts[Values]
) -> None:
    """Warn if one of the columns `names` sums up the `values` of one treatment."""
    found = panels.collect(_untreated, values, names)
    if sum(treated for treated, _ in found) < 10:
        return
    alike = [name for name in names if len(set().union(*(own[name] for _, own in found))) < 2]
    if name := min((name for name in alike if _sums_up(panels, name, values)), default=None):
        warn(
            f"{name} sums up {treatment} over a subject's whole follow-up, so early rows "
            "know who will survive to be treated (immortal time), and the estimate is biased. "
            f"Use the treatment so far: {treatment}, or cum({treatment}).",
            "future-treatment",
        )


def _untreated(
    panel: Panel, treatment: Values, names: list[str]
) -> tuple[int, dict[str, set[object]]]:
    """The number of treated subjects, and two of each column's values among the others."""
    if isinstance(treatment, pd.Categorical):
        return 0, {name: set() for name in names}
    treated = panel.ever((treatment != 0) & ~is_missing(treatment))
    never = panel.first[~treated]
    return int(treated.sum()), {
        name: {None if pd.isna(x) else x for x in pd.unique(panel.compact(name)[never])[:2]}
        for name in names
    }


def _sums_up(panels: Parts[Panel], name: str, treatment: Parts[Values]) -> bool:
    """Whether a subject's largest, total or mean treatment determines a baseline column.

    One that the first treatment determines does not count, nor one that hardly varies.
    """
    if any(panels.collect(_changing, {name})):
        return False
    first, *later = are_functions(panels, _on_summaries, name, treatment)
    baseline = panels.view(lambda panel: panel.compact(name)[panel.first])
    return not first and any(later) and beyond_commonest(baseline) >= 10


def _on_summaries(panel: Panel, name: str, treatment: Array) -> list[Relation]:
    a, x = np.nan_to_num(treatment.astype(float)), panel.compact(name)[panel.first]
    total = np.add.reduceat(a, panel.first)
    summaries = a[panel.first], np.maximum.reduceat(a, panel.first), total, total / panel.sizes
    return [(x, summary, None) for summary in summaries]


def _warn_of_eligible(names: str, remedy: str) -> None:
    warn(
        f"eligible= depends on {names}. Other rows get the factor 1, so the weights leave that "
        f"tied to treatment, and if it also predicts the outcome, the estimate is biased. {remedy}",
        "eligible-confounds",
    )


def _names(columns: list[Confounder], *arguments: str) -> str:
    return first_few(dict.fromkeys(c.name for c in columns if c.argument in arguments), 12)


def _meaning(expression: Expression) -> str:
    """The same text for `x > 1` and `I(x > 1)`."""
    tree = expression.tree
    return ast.dump(
        tree.args[0] if isinstance(tree, ast.Call) and expression.function == "I" else tree
    )


def _implied(spec: OutcomeSpec, confounder: Confounder, role: Role) -> bool:
    """Whether the outcome model's columns determine the confounder, as a copy of it does.

    Of a column that follows the clock, only the baseline value needs to be determined.
    """
    fixed = confounder.when == "baseline" or role in (Role.BASELINE, Role.ATTAINED, Role.CLOCK)
    if fixed and (confounder.name, "baseline") in spec.formula.uses():
        return True
    own = [
        confounder.cohort.panels.map(_values, confounder.name, first) for first in {fixed, False}
    ]
    return any(
        is_determined(spec.cohort.panels, _determining, values, spec.formula, spec.rows)
        for values in map(spec.weights.from_origin, own)
    )


def _values(panel: Panel, name: str, baseline: bool) -> Values:
    values = panel.covariate(name)
    return values[panel.spread(panel.first)] if baseline else values


def _determining(
    panel: Panel, values: Values, formula: Formula, rows: ModelRows
) -> tuple[Values, list[Values], Array]:
    """The model's columns, and the length of a Cox model's row."""
    uses = sorted(use for use in formula.uses() if use[1] != "past")
    columns = [_values(panel, name, when == "baseline")[rows.flags] for name, when in uses]
    if formula.start is not None:
        intervals = read_intervals(formula, panel).take(rows.positions())
        columns.append(intervals.stop - intervals.start)
    return values[rows.flags], columns, rows.of(panel.subject)


def _made_from(spec: OutcomeSpec, name: str, confounders: list[str]) -> Iterator[str]:
    """The confounders that a column is, or of which it is a recoding or the ready-made lag."""
    weights = spec.weights
    if name in confounders:
        yield name
    if role_of(spec.cohort.panels, name, spec.flags(), weights.treatments) != Role.VARYING:
        return
    for confounder in (other for other in confounders if other != name):
        values = weights.from_origin(weights.origin.panels.map(Panel.covariate, confounder))
        if any(are_functions(spec.cohort.panels, _recodings, name, values)):
            yield confounder


def _recodings(panel: Panel, name: str, values: Values) -> list[Relation]:
    ours, later = panel.covariate(name), np.flatnonzero(panel.position > 0)
    return [(ours, values, panel.subject), (ours[later], values[later - 1], panel.subject[later])]


def _departs(panels: Parts[Panel], name: str, analysed: Parts[Array]) -> bool:
    """Whether treatment leaves its first value, other than on a schedule which that value fixes."""
    rows = panels.view(lambda panel, flags: panel.onward_sum(flags) > 0, analysed)
    changes = panels.collect(lambda p, own: changes_within(p, p.covariate(name), own), rows)
    return any(changes) and not all(are_functions(panels, _on_schedule, name, rows))


def _on_schedule(panel: Panel, name: str, rows: Array) -> list[Relation]:
    schedule = hashed({"arm": _values(panel, name, True), "position": panel.position})
    return [(panel.covariate(name)[rows], schedule[rows], None)]


def _weighted_for(process: Process) -> set[str]:
    """A censoring model also holds the treatment, which it cannot tell from a confounder."""
    spec = process.spec
    bottom, top = (
        {name for name, when in spec.uses(role) if when != "baseline"}
        for role in ("denominator", "numerator")
    )
    if not spec.censoring:
        return bottom
    return bottom - top if spec.numerator is not None else set()


def _changing(panel: Panel, names: set[str]) -> set[str]:
    columns = ((name, panel.compact(name)) for name in names)
    return {name for name, x in columns if not panel.is_fixed(name, x) and changes_within(panel, x)}
