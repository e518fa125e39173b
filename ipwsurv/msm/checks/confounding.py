"""Whether the outcome model has the confounders that the weights leave, and no others."""

import ast

from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import Role, changes_within, is_function_of, role_of
from ipwsurv.data.values import Values
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.formula.syntax import Expression
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.outcome import OutcomeSpec
from ipwsurv.weights.confounding import Confounder, conditioned_on, left_confounded
from ipwsurv.weights.process import Process


def check_adjusted_for(spec: OutcomeSpec) -> None:
    """Warn of a confounder that the weights leave and the outcome model lacks."""
    weights, uses = spec.weights, spec.formula.uses()
    assert weights.product is not None
    present = {name for name, when in uses if when != "baseline"} | {*spec.formula.time_columns}
    absent = [column for column in conditioned_on(weights.product) if column.name not in present]
    if absent:
        left = left_confounded(absent, weights.product, weights.to_origin(spec.flags()))
        absent = [
            c for c, role in left if not _at_baseline(c, role, uses) and not _implied(spec, c)
        ]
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
    current = {name for term in terms for name, when in term.uses() if when != "baseline"}
    suspects = current & set().union(*map(_weighted_for, processes)) & set(weights.origin.names)
    suspects -= {*weights.treatments, *spec.cohort.times, *weights.origin.times}
    panels, analysed = weights.origin.panels, weights.to_origin(spec.flags())
    adjusted = [
        name
        for name in sorted(set().union(*panels.collect(_changing, suspects)))
        if role_of(panels, name, analysed, weights.treatments) == Role.VARYING
    ]
    if adjusted:
        warn(
            f"The outcome model has the time-varying confounder {first_few(adjusted, 12)}. "
            "Adjusting for what earlier treatment affects blocks part of the effect and opens a "
            "collider bias; the weights already account for it. Remove it, or use "
            f"baseline({adjusted[0]}).",
            "time-varying-confounder",
        )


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


def _at_baseline(column: Confounder, role: Role, uses: set[tuple[str, str]]) -> bool:
    """Whether the outcome model has baseline(x), and that is all that is left of x."""
    fixed = column.baseline or role in (Role.BASELINE, Role.ATTAINED)
    return fixed and (column.name, "baseline") in uses


def _implied(spec: OutcomeSpec, confounder: Confounder) -> bool:
    """Whether a column of the outcome model determines the confounder, as a copy of it does."""
    own = confounder.cohort.panels.map(_values, confounder.name, confounder.baseline)
    values, panels = spec.weights.from_origin(own), spec.cohort.panels
    names = sorted({name for name, when in spec.formula.uses() if when == "current"})
    return any(all(panels.collect(_determines, name, values, spec.rows)) for name in names)


def _values(panel: Panel, name: str, baseline: bool) -> Values:
    values = panel.covariate(name)
    return values[panel.spread(panel.first)] if baseline else values


def _determines(panel: Panel, name: str, values: Values, rows: ModelRows) -> bool:
    return is_function_of(values[rows.flags], panel.covariate(name)[rows.flags])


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
    return {name for name in names if changes_within(panel, panel.compact(name))}
