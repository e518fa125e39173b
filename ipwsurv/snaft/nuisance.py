"""The treatment and censoring models, fitted once: residuals A - E[A] and forward weights W(k)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import as_binary
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.fitter import RowFitter
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import sum_by
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.syntax import parse_expression
from ipwsurv.formula.terms import Formula
from ipwsurv.snaft.follow_up import FollowUp, with_column
from ipwsurv.snaft.specification import SnaftSpec
from ipwsurv.weights.process import Process, fit_process
from ipwsurv.weights.refit import Prepared, prepare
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
        return self.processes["treatment"].modelled.items[0].flags

    @property
    def complete(self) -> Array:
        """The modelled rows of the subjects who were not lost."""
        return self.modelled & ~self.follow_up.ever(self.follow_up.lost)

    @cached_property
    def fitted(self) -> FittedValues:
        """The residuals and weights in the data."""
        logs = (process.log_factors["denominator"].items[0] for process in self.processes.values())
        return from_log_probabilities(self.follow_up, *logs)

    def prepared(self) -> list[Prepared]:
        """The models with their matrices, the treatment's first."""
        return [model for process in self.processes.values() for model in prepare(process)]

    def sensitivity(self, rows: Array) -> tuple[Array, Array]:
        """Each subject's influence on the coefficients, and the slopes by them of W (A - E[A])."""
        panel, fitted = self.follow_up.panel, self.fitted
        influences, slopes = [], []
        for model in self.prepared():
            fitter, coef, at = model.solution.fitter, model.solution.coef, model.positions
            assert isinstance(fitter, RowFitter)
            blocks = fitter.scorer(Parts([model.rows]), coef)(model.rows)
            scores = sum_by(blocks, panel.subject[at], len(panel.first), len(coef))
            influences.append(scores @ model.solution.inverse)
            # Of the log probability of what was observed; for those who count, that is staying.
            gradient = np.zeros((len(coef), panel.length))
            for block, x in model.rows.x.blocks():
                gradient[:, at[block]] = fitter.block_gradient(x, model.rows.y[block], coef)
            residual = fitted.residual[rows]
            if model.censoring:
                slope = -residual * np.array([_onward(panel, g)[rows] for g in gradient])
            else:
                slope = (residual - np.sign(residual)) * gradient[:, rows]
            slopes.append((slope * fitted.weight[rows]).T)
        return np.hstack(influences), np.hstack(slopes)


def from_log_probabilities(
    follow_up: FollowUp, treatment: Array, staying: Array | None = None
) -> FittedValues:
    """From each row's log probability of its treatment, and of staying after it."""
    residual = np.where(follow_up.treated, -1, 1) * np.expm1(treatment)
    if staying is None:
        return FittedValues(residual, np.ones(len(residual)))
    logs = np.where(follow_up.ever(follow_up.lost), -np.inf, -_onward(follow_up.panel, staying))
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
            cohort, response = with_column(cohort, name, follow_up.lost.astype(float))
            formula = replace(formula, response=response)
        exposed = follow_up.exposed_to_loss
        processes["censoring"] = _fit(formula, cohort, spec, "censoring", exposed)
    return NuisanceModels(follow_up, processes)


def _fit(formula: Formula, cohort: Cohort, spec: SnaftSpec, kind: str, rows: Array) -> Process:
    censoring = kind == "censoring"
    given = spec.censoring if censoring else spec.treatment
    assert given is not None
    spec = read_weight_spec(
        None,
        given.text,
        cohort.names,
        kind=kind,
        family=None,
        link="logit",
        ties=None,
        eligible=cohort.panels.items[0].restore(rows.astype(float)),
        by=None,
        sampling_weights=None,
        missing=spec.missing,
        lost="after" if censoring else "during",
        event=False if censoring else None,
    )
    return fit_process(replace(spec, denominator=formula), cohort)


def _with_admin(spec: SnaftSpec, follow_up: FollowUp) -> tuple[Cohort, Formula]:
    cohort, formula, admin = follow_up.cohort, spec.treatment, spec.admin
    named = isinstance(admin, str)
    present = named and any(name == admin and when != "past" for name, when in formula.uses())
    if present or np.ptp(follow_up.admin) <= follow_up.slack:
        return cohort, formula
    if named and spec.max_follow_up is None:
        return cohort, formula.with_term(parse_expression(admin, cohort.names))
    name = admin if named else "admin"
    if spec.max_follow_up is not None:
        name = f"min({name}, {spec.max_follow_up:g})"
    cohort, term = with_column(cohort, name, follow_up.admin)
    return cohort, formula.with_term(term)


def _eligible(follow_up: FollowUp, eligible: Any) -> Array:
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
            "Every row that ends early without the event is a loss, so the chance of staying "
            "cannot be estimated. Give each subject a row for each period, as split_rows does."
        )
    used = {name for name, _ in spec.censoring.uses()}
    if spec.ignorable_admin and isinstance(spec.admin, str) and spec.admin in used:
        raise IpwsurvError(
            f"With ignorable_admin=, {spec.admin} determines who is censored, and nobody would "
            "stand in for them. Remove it from censoring=."
        )


def _onward(panel: Panel, values: Array) -> Array:
    """The sum within subject over each row and the later ones."""
    running = panel.running_sum(values)
    return panel.spread(running[panel.last]) - running + values
