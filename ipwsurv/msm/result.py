"""The result of `msm_cox` and `msm_glm`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.solve import INTERCEPT, Solution
from ipwsurv.formula.design import Design
from ipwsurv.msm import describe, hazards, sensitivity
from ipwsurv.msm.bootstrap import Bootstrap, bootstrap
from ipwsurv.msm.curves.identifiability import competing_model
from ipwsurv.msm.curves.kaplan_meier import kaplan_meier
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.standardised import standardised_risks
from ipwsurv.msm.estimate import Estimate, Model, Settings
from ipwsurv.msm.listing import listing
from ipwsurv.msm.outcome import Outcome
from ipwsurv.msm.selection import Selection
from ipwsurv.report.estimates import Brief, Estimates
from ipwsurv.report.table import Listing, Table
from ipwsurv.weights.result import Weights


@dataclass(frozen=True, eq=False, repr=False)
class MsmFit(Estimates):
    """A fitted outcome model. It reads like a result of statsmodels."""

    _model: Model
    _advice: tuple[str, ...]

    @classmethod
    def _of(
        cls, outcome: Outcome, settings: Settings, estimate: Estimate, advice: Sequence[str]
    ) -> "MsmFit":
        solution = estimate.solution
        return cls(
            solution.names,
            solution.params,
            estimate.covariance,
            outcome.design.columns_by_term,
            estimate.df,
            int(outcome.counts["rows"]),
            float(estimate.loglik),
            Model(outcome, settings, estimate),
            tuple(advice),
        )

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._model.outcome.request.formula.text

    @property
    def vcov(self) -> str:
        """The kind of variance: `"robust"`, `"model"` or `"adjusted"`."""
        return self._model.settings.vcov

    @property
    def weights(self) -> Weights | None:
        """The result of `ipw_weights` that was used, if one was."""
        return self._model.outcome.source.estimated

    @property
    def n_subjects(self) -> int:
        """The number of subjects in the fit. `nobs` is the number of rows."""
        return int(self._model.outcome.counts["subjects"])

    @property
    def n_events(self) -> int:
        """The number of rows in the fit whose outcome is 1."""
        return int(self._model.outcome.counts["events"])

    def summary(self, alpha: float = 0.05) -> Table | Listing:
        """Every coefficient; under a dialect, that program's listing."""
        if self._model.settings.dialect is not None:
            return listing(self, self._model, self._notes(), alpha)
        return self._own_table(alpha)

    def predict(self, data: pd.DataFrame | None = None) -> pd.Series:
        """The fitted mean, such as a row's probability of the event; in a Cox model, exp(x'b).

        Without `data`, it is given for the fitted rows, and is NaN on the others.
        """
        outcome, solution = self._model.outcome, self._model.solution
        if data is None:
            values = outcome.panels.map(_predict, outcome.selection, outcome.design, solution)
            return outcome.source.cohort.series(values, "predicted")
        panel = outcome.design.new_panel(data, outcome.source.cohort)
        return panel.restore(_predict(panel, None, outcome.design, solution), "predicted")

    def risks(
        self,
        strategies: Mapping[str, Any] | None = None,
        *,
        treatment: str | None = None,
        competing: "MsmFit | None" = None,
    ) -> Risks:
        """Risk curves under treatment strategies, standardised over baseline covariates.

        Args:
            strategies: Names with their treatment: a constant or a function of time, such as
                `lambda t: t >= 12`. For several treatments, a mapping from column to either. The
                default is `{"never": 0, "always": 1}`.
            treatment: The treatment column, unless the weights name exactly one.
            competing: The fit for a competing event, on the same rows. The curves are then the
                cumulative incidence of this fit's event in the presence of that one.
        """
        models = [self._model] + ([] if competing is None else [competing_model(competing)])
        return standardised_risks(models, strategies, treatment)

    def kaplan_meier(
        self, strategies: Mapping[str, Any] | None = None, *, treatment: str | None = None
    ) -> Risks:
        """Weighted Kaplan-Meier curves of risk, from this fit's rows and weights but not its model.

        Each curve uses the rows on which a subject has followed the strategy so far. Without
        `strategies`, there is a curve for each current value of treatment.
        """
        return kaplan_meier(self._model, strategies, treatment)

    def bootstrap(
        self,
        reps: int = 200,
        seed: int | None = None,
        jobs: int | None = None,
        *,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Resample subjects (or clusters), and refit the weight models and the outcome model.

        A seed fixes the result, whatever the number of `jobs`. The progress bar shows in a
        terminal or notebook unless `progress` says otherwise.
        """
        return bootstrap(self._model, reps, seed, jobs, progress)

    def truncation(
        self,
        percentiles: Sequence[float] = (0, 1, 5, 10, 25, 50),
        *,
        term: str | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """The estimate of `term` when the weights are truncated at each p and 100 - p."""
        return sensitivity.truncation_table(self._model, percentiles, term, alpha)

    def e_value(
        self, term: str | None = None, *, rare: bool | None = None, alpha: float = 0.05
    ) -> Table:
        """The E-value of a ratio and of its confidence limit (VanderWeele and Ding 2017).

        A hazard or odds ratio is first converted to a risk ratio, unless the outcome is `rare`.
        By default it is rare if under 15% of subjects have it.
        """
        return sensitivity.e_value_table(self, self._model, term, rare, alpha)

    def baseline_hazard(self) -> pd.DataFrame:
        """A Cox model's weighted hazard and cumulative hazard where all columns are 0."""
        return hazards.baseline_hazard(self._model)

    def residuals(self, kind: str = "score") -> pd.DataFrame:
        """A Cox model's residuals, multiplied by the weights: `"score"` or `"schoenfeld"`.

        They are NaN on rows outside the fit, and Schoenfeld's also on rows without an event.
        """
        return hazards.residuals(self._model, kind)

    def proportional_hazards(self, transform: str = "km") -> hazards.ProportionalHazards:
        """Test whether a Cox model's coefficients change with time (Grambsch and Therneau 1994).

        The score test uses the weighted Schoenfeld residuals, with a robust variance if the fit
        has one. `transform` is the scale of time: `"km"`, `"identity"` or `"log"`.
        """
        return hazards.proportional_hazards(self._model, transform)

    def _brief(self) -> Brief:
        model, outcome = self._model, self._model.outcome
        return Brief(
            ratio=describe.ratio_name(model),
            variance=self.vcov,
            invalid=self.vcov == "model" and outcome.source.weighted,
            form=describe.title(model).partition("(")[2].rstrip(")"),
            subjects=self.n_subjects if outcome.source.cohort.id is not None else 0,
            events=self.n_events if outcome.request.family == "binomial" else 0,
            treatment=sensitivity.treatment_term(model),
        )

    def _notes(self) -> list[str]:
        return [*describe.notes(self._model), *self._advice]

    def _own_table(self, alpha: float, short: list[str] | None = None) -> Table:
        model, notes = self._model, self._notes()
        facts = describe.facts(model)
        if short is None:
            facts.append(("Log likelihood", f"{self.llf:.4f}"))
        elif len(short) < len(self._names):
            notes.append("summary() also shows the intercept and the terms for time.")
        ratio = describe.ratio_name(model)
        return self._table(
            describe.title(model), facts, notes, ratio=ratio, alpha=alpha, short=short
        )

    def _display(self) -> Table | Listing:
        outcome = self._model.outcome
        if self._model.settings.dialect is not None:
            return self.summary()
        hidden = set()
        if outcome.request.form == "pooled":
            hidden.add(INTERCEPT)
            for term, columns in zip(outcome.design.terms, self._terms.values(), strict=True):
                if all(factor.source.columns == [outcome.source.cohort.time] for factor, _ in term):
                    hidden.update(columns)
        shown = [name for name in self._names if name not in hidden]
        return self._own_table(0.05, shown or list(self._names))


def _predict(
    panel: Panel, selection: Selection | None, design: Design, solution: Solution
) -> Array:
    positions = np.arange(panel.length) if selection is None else selection.positions()
    values = np.full(panel.length, np.nan)
    values[positions] = solution.predict(design.matrix(panel, positions, "Fill it in."))
    return values
