"""The treatment and censoring models, fitted once: residuals A - E[A] and forward weights W(k)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_binary
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.formula.terms import Formula
from ipwsurv.models.nuisance import NuisanceModel
from ipwsurv.snaft.follow_up import FollowUp
from ipwsurv.snaft.specification import SnaftSpec
from ipwsurv.weights.model import nuisance_model
from ipwsurv.weights.process import Process, fit_process
from ipwsurv.weights.specification import read_weight_spec


@dataclass(frozen=True, eq=False)
class FittedValues:
    """By row: the treatment's residual (0 where it is not modelled), and W(k)."""

    residual: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class NuisanceModels:
    """The fitted processes by name: `treatment`, and `censoring` if there is one."""

    follow_up: FollowUp
    processes: dict[str, Process]

    @property
    def modelled(self) -> Array:
        """The rows on which treatment is modelled, each of which begins a trial."""
        return self.processes["treatment"].modelled.only().flags

    @property
    def complete(self) -> Array:
        """The modelled rows of the subjects who were not lost."""
        return self.modelled & ~self.follow_up.ever(self.follow_up.lost)

    @cached_property
    def fitted(self) -> FittedValues:
        """The residuals and weights in the data."""
        logs = (process.log_factors["denominator"].only() for process in self.processes.values())
        return from_log_probabilities(self.follow_up, *logs)

    def models(self) -> list[NuisanceModel]:
        """The models with their matrices, the treatment's first."""
        return [nuisance_model(p.models["denominator"]) for p in self.processes.values()]

    def influence_and_slopes(self, rows: Array) -> tuple[Array, Array]:
        """Each subject's influence on the coefficients, and the slopes by them of W (A - E[A])."""
        panel, fitted = self.follow_up.panel, self.fitted
        influences, slopes = [], []
        for model in self.models():
            influences.append(
                model.solution.influence(model.scores(panel.subject, len(panel.first)))
            )
            gradient = np.zeros((len(model.solution.coef), panel.length))
            for at, block in model.derivatives():
                gradient[:, model.positions[at]] = block
            residual = fitted.residual[rows]
            if model.censoring:
                slope = -residual * np.array([panel.onward_sum(g)[rows] for g in gradient])
            else:
                slope = (residual - np.sign(residual)) * gradient[:, rows]
            slopes.append((slope * fitted.weight[rows]).T)
        return np.hstack(influences), np.hstack(slopes)


def from_log_probabilities(
    follow_up: FollowUp, treatment: Array, staying: Array | None = None
) -> FittedValues:
    """Residuals and weights from each row's log probability of its treatment, and of staying."""
    residual = np.where(follow_up.treated, -1, 1) * np.expm1(treatment)
    if staying is None:
        return FittedValues(residual, np.ones(len(residual)))
    logs = np.where(follow_up.ever(follow_up.lost), -np.inf, -follow_up.panel.onward_sum(staying))
    return FittedValues(residual, np.exp(logs))


def fit_nuisance(spec: SnaftSpec, follow_up: FollowUp) -> NuisanceModels:
    """Fit the treatment model, with K among its terms if K varies, and the censoring model."""
    cohort, formula = _with_admin(spec, follow_up)
    eligible = _eligible(follow_up, spec.eligible)
    processes = {"treatment": _fit(formula, cohort, spec, spec.kind, eligible)}
    if spec.censoring is not None:
        cohort, formula = follow_up.cohort, spec.censoring
        _check_losses(spec, follow_up)
        if spec.ignorable_admin is not None:
            name = f"{formula.response.label} or end of study"
            cohort, name = cohort.with_column(name, follow_up.lost.astype(float))
            formula = replace(formula, response=Expression.column(name))
        exposed = follow_up.exposed_to_loss
        processes["censoring"] = _fit(formula, cohort, spec, "censoring", exposed)
    return NuisanceModels(follow_up, processes)


def _fit(formula: Formula, cohort: Cohort, spec: SnaftSpec, kind: str, rows: Array) -> Process:
    censoring = kind == "censoring"
    given = spec.censoring if censoring else spec.treatment
    assert given is not None
    process, cohort = read_weight_spec(
        None,
        given.text,
        cohort,
        kind=kind,
        eligible=cohort.panels.only().restore(rows.astype(float)),
        missing=spec.missing,
        lost="after" if censoring else "during",
        event=False if censoring else None,
    )
    return fit_process(replace(process, denominator=formula), cohort)


def _with_admin(spec: SnaftSpec, follow_up: FollowUp) -> tuple[Cohort, Formula]:
    cohort, formula, admin = follow_up.cohort, spec.treatment, spec.admin
    column = admin if isinstance(admin, str) else None
    present = any(name == column and when != "past" for name, when in formula.uses())
    if present or np.ptp(follow_up.admin) <= follow_up.slack:
        return cohort, formula
    if column is not None and spec.max_follow_up is None:
        return cohort, formula.with_term(Expression.column(column))
    name = column or "admin"
    if spec.max_follow_up is not None:
        name = f"min({name}, {spec.max_follow_up:g})"
    cohort, name = cohort.with_column(name, follow_up.admin)
    return cohort, formula.with_term(Expression.column(name))


def _eligible(follow_up: FollowUp, eligible: Column | None) -> Array:
    if eligible is None:
        return follow_up.kept
    if isinstance(eligible, str):
        values = evaluate(parse_expression(eligible, follow_up.cohort.names), follow_up.panel)
    else:
        values = follow_up.panel.per_row(eligible, "eligible")
    return np.where(follow_up.kept, as_binary(values, "eligible"), 0)


def _check_losses(spec: SnaftSpec, follow_up: FollowUp) -> None:
    assert spec.censoring is not None
    if not follow_up.lost.any():
        raise IpwsurvError(
            "Nobody is lost before the end of follow-up, so there is no censoring to model. "
            "Leave out censoring=."
        )
    if follow_up.lost[follow_up.exposed_to_loss].all():
        raise IpwsurvError(
            "Every row that ends early without the event is a loss, so the probability of staying "
            "cannot be estimated. Give each subject a row for each period, as split_rows does."
        )
    used = {name for name, _ in spec.censoring.uses()}
    if spec.ignorable_admin is not None and isinstance(spec.admin, str) and spec.admin in used:
        raise IpwsurvError(
            f"With ignorable_admin=, {spec.admin} determines who is censored, and nobody would "
            "stand in for them. Remove it from censoring=."
        )
