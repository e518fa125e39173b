"""The result of `msm_cox`, of `msm_glm`, and of every statement that fits a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.models.estimates import Estimates, Overview
from ipwsurv.models.fit import predicted
from ipwsurv.models.journal import Effects
from ipwsurv.models.measures import Measures, measure
from ipwsurv.models.specification import ModelRows
from ipwsurv.models.summary import summarise
from ipwsurv.models.variance import is_linear
from ipwsurv.msm import describe, hazards, listing, sensitivity
from ipwsurv.msm.bootstrap import Bootstrap, bootstrap
from ipwsurv.msm.curves.identifiability import competing_model
from ipwsurv.msm.curves.kaplan_meier import kaplan_meier
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.standardised import standardised_risks
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.outcome import OutcomeFit, OutcomeSpec
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.msm.signature import Signature, fit_signature
from ipwsurv.report.listings.summary import Layout, ModelSummary
from ipwsurv.report.table import Listing, Table
from ipwsurv.trials.strategies import Strategies
from ipwsurv.weights.result import Weights

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_linear_model import GLMResultsWrapper


@dataclass(frozen=True, eq=False, repr=False)
class MsmFit(Estimates):
    """A fitted outcome model, from a formula or a statement. It reads like one of statsmodels.

    `params` is on the coefficient scale whatever a listing shows, and calls the constant
    `Intercept`.
    """

    _fit: OutcomeFit
    _warnings: tuple[str, ...]

    @property
    def vcov(self) -> str:
        """The kind of variance: `"robust"`, `"model"` or `"adjusted"`."""
        return self._overview().variance

    @property
    def weights(self) -> Weights | None:
        """The result of `ipw_weights` that was used, if one was."""
        return self._fit.spec.weights.estimated

    @property
    def n_subjects(self) -> int:
        """The number of subjects in the fit. `nobs` is the number of rows."""
        return self._account.subjects

    @property
    def n_events(self) -> int:
        """The number of rows in the fit whose outcome is 1. Frequencies count, as in `nobs`."""
        return self._account.events

    @property
    def llnull(self) -> float:
        """The log likelihood without covariates, but with any offset."""
        return self._measures.null

    @property
    def rmse(self) -> float:
        """A gaussian model's root mean squared error, with weights scaled to a mean of 1."""
        if not is_linear(self._fit.spec):
            raise IpwsurvError("Only a model of the gaussian family has an rmse.")
        mean_square = self._measures.deviance / self._measures.weight
        return float(mean_square * self.nobs / (self.nobs - len(self._names))) ** 0.5

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, the warnings, and other remarks below the table."""
        return self._account.notes

    @property
    def sample(self) -> pd.Series:
        """Whether each row of the data was fitted: Stata's `e(sample)`."""
        return self._fit.spec.cohort.series(self._fit.spec.flags(), "sample") == 1

    def summary(self, alpha: float = 0.05) -> Table | Listing:
        """Every coefficient with its interval, and the models, counts and cautions.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A table to print or export. A fit that follows SAS or Stata gives that program's listing
            instead.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> fit.summary().to_frame().index.tolist()
            ['Intercept', 'A', 'month']
        """
        return self._listing(alpha, self.notes) or self._own_table(alpha)

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """The fitted mean, such as the probability of the level modelled; in a Cox model, exp(x'b).

        Args:
            data: Other rows to predict for. A missing covariate raises, except after a statement,
                where it gives NaN. By default, the fitted rows.
            linear: Give the linear predictor instead, as Stata's `predict, xb` does.

        Returns:
            A value for each row of the data, with any offset in it. Rows outside the fit are NaN.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> hazard_if_treated = fit.predict(d.assign(A=1))
        """
        spec, design, solution = self._fit.spec, self._fit.spec.design, self._fit.solution
        if data is None:
            positions = spec.rows.map(ModelRows.positions)
            values = spec.cohort.panels.map(predicted, positions, design, solution, linear)
            return spec.cohort.series(values, "predicted")
        if spec.trial is not None and any("lag" in e.history for e in spec.formula.expressions):
            raise IpwsurvError(
                "A lag looks before a trial's start, which other data do not show. Leave data out, "
                "or refit with the lag as a column."
            )
        panel = design.new_panel(data, spec.cohort)
        return panel.restore(
            predicted(panel, design.predictable(panel), design, solution, linear), "predicted"
        )

    def risks(
        self,
        strategies: Strategies | None = None,
        *,
        treatment: str | None = None,
        competing: "MsmFit | None" = None,
        population: str | None = None,
    ) -> Risks:
        """Risk curves under treatment strategies, standardised over baseline covariates.

        Args:
            strategies: Names with their treatment: a constant or a function of time, such as
                `lambda t: t >= 12`. For several treatments, a mapping from column to either. The
                default is `{"never": 0, "always": 1}`, and in a trial its arms.
            treatment: The treatment column, unless the weights name exactly one.
            competing: The fit for a competing event, on the same rows. The curves are then the
                cumulative incidence of this fit's event in the presence of that one.
            population: A condition at baseline, such as `"trial == 0"`, for those to whom the risks
                are standardised. By default, all subjects or, in a trial, all person-trials.

        Returns:
            The curves, with their intervals, contrasts and plots.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> fit = msm_cox("D1 ~ A + month", weights=w)
            >>> risks = fit.risks({"never": 0, "late": lambda t: t >= 12})
            >>> risks.table.columns.tolist()
            ['never', 'late']
        """
        models = [PartitionedFit(self._fit, "risks()")]
        if competing is not None:
            models.append(competing_model(competing))
        return standardised_risks(models, strategies, treatment, population)

    def kaplan_meier(
        self, strategies: Strategies | None = None, *, treatment: str | None = None
    ) -> Risks:
        """Weighted Kaplan-Meier curves of risk, from this fit's rows and weights but not its model.

        Each curve uses the rows on which a subject has followed the strategy so far. Without
        `strategies`, there is a curve for each current value of treatment, or in a trial for
        each arm.

        Args:
            strategies: Names with their treatment: a constant or a function of time, such as
                `lambda t: t >= 12`. For several treatments, a mapping from column to either.
            treatment: The treatment column, unless the weights name exactly one.

        Returns:
            The curves, with their intervals, contrasts and plots.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> fit = msm_cox("D1 ~ A + month", weights=w)
            >>> curves = fit.kaplan_meier()
            >>> ax = curves.plot()
        """
        return kaplan_meier(PartitionedFit(self._fit, "kaplan_meier()"), strategies, treatment)

    def bootstrap(
        self,
        reps: int = 200,
        seed: int | None = None,
        jobs: int | None = None,
        *,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Resample subjects (or clusters), and refit the weight models and the outcome model.

        Args:
            reps: The number of resamples. Use 1,000 or more for a paper.
            seed: Fixes the result, whatever the number of `jobs`.
            jobs: The number of workers, or -1 for all cores.
            progress: Whether to show a progress bar. By default it shows in a terminal or notebook.

        Returns:
            The draws, with their standard errors, percentile intervals and risks.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> fit = msm_cox("D1 ~ A + month", weights=w)
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> low, high = boot.conf_int().loc["A"]
        """
        return bootstrap(FitInMemory.of(self._fit, "bootstrap()"), reps, seed, jobs, progress)

    def truncation(
        self,
        percentiles: Sequence[float] = (0, 1, 5, 10, 25, 50),
        *,
        term: str | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Refit with the weights truncated more and more.

        Args:
            percentiles: For each p, the weights are truncated at p and 100 - p.
            term: The coefficient; by default the treatment's.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each truncation, with the weights' spread and the estimate.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> fit = msm_cox("D1 ~ A + month", weights=w)
            >>> len(fit.truncation([0, 1, 5]).to_frame())
            3
        """
        return sensitivity.truncation_table(self._fit, percentiles, term, alpha)

    def e_value(
        self, term: str | None = None, *, rare: bool | None = None, alpha: float = 0.05
    ) -> Table:
        """The E-value of a ratio and of its confidence limit (VanderWeele and Ding 2017).

        Args:
            term: The coefficient; by default the treatment's.
            rare: Whether a hazard or odds ratio stands for a risk ratio, or is first converted. By
                default the outcome is rare if under 15% of subjects have it.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for the estimate, and one for the limit that is nearer to 1.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> fit = msm_cox("D1 ~ A + month", weights=w)
            >>> table = fit.e_value("A")
        """
        rows, share = self._coefficients.rows, self._share_with_event
        return sensitivity.e_value_table(self, self._overview(), rows, share, term, rare, alpha)

    def baseline_hazard(self) -> pd.DataFrame:
        """A Cox model's weighted hazard and cumulative hazard where all columns are 0.

        Returns:
            `hazard` and `cumulative_hazard`, indexed by time, or by stratum and time.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("Surv(month, month + 1, D1) ~ A", data=d, id="id")
            >>> fit.baseline_hazard().columns.tolist()
            ['hazard', 'cumulative_hazard']
        """
        return hazards.baseline_hazard(self._fit)

    def residuals(self, kind: str = "score") -> pd.DataFrame:
        """A Cox model's residuals, multiplied by the weights.

        Args:
            kind: `"score"` or `"schoenfeld"`.

        Returns:
            A column for each coefficient. Rows outside the fit are NaN, and for Schoenfeld's also
            those without an event.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("Surv(month, month + 1, D1) ~ A", data=d, id="id")
            >>> fit.residuals("schoenfeld").columns.tolist()
            ['A']
        """
        return hazards.residuals(FitInMemory.of(self._fit, "residuals()"), kind)

    def proportional_hazards(self, transform: str = "km") -> hazards.ProportionalHazards:
        """Test whether a Cox model's coefficients change with time (Grambsch and Therneau 1994).

        The score test uses the weighted Schoenfeld residuals, with a robust variance if the fit
        has one.

        Args:
            transform: The scale of time: `"km"`, `"identity"` or `"log"`.

        Returns:
            A test for each term and for all, with a plot of the residuals.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("Surv(month, month + 1, D1) ~ A", data=d, id="id")
            >>> table = fit.proportional_hazards().summary()
        """
        model = FitInMemory.of(self._fit, "proportional_hazards()")
        return hazards.proportional_hazards(model, transform)

    def to_statsmodels(self) -> "GLMResultsWrapper":
        """The same rows, design and weights as statsmodels' own fitted GLM, for a second opinion.

        The weights, times any sampling weights, are its `var_weights`. Its covariance is
        model-based if ours is, and otherwise clustered as ours is, without a small-sample
        correction. Estimates and standard errors agree with ours, except in these cases:

        - Under `vcov="adjusted"` it has the robust covariance, which takes the weights as known.
        - Under a dialect it has none of that program's conventions: SAS's early stop and its
          residual variance over N, Stata's factor G/(G - 1) on the sandwich, t intervals, and the
          observed information in a model-based variance under a link that is not canonical.
        - A coefficient that has no finite estimate is NaN here, and some large number there.

        Returns:
            statsmodels' result, without the columns that were aliased. Its rows are in order of
                subject and time. A partial likelihood raises.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> second = fit.to_statsmodels()
            >>> bool(abs(second.params["A"] - fit.params["A"]) < 1e-6)
            True
        """
        from ipwsurv.msm.second_opinion import to_statsmodels

        return to_statsmodels(self._fit)

    @cached_property
    def _account(self) -> describe.Account:
        return describe.account(self._fit, sensitivity.treatment_term(self._fit), self._warnings)

    @cached_property
    def _measures(self) -> Measures:
        return measure(self._fit)

    @cached_property
    def _signature(self) -> Signature | None:
        return fit_signature(self._fit)

    def _share_with_event(self) -> float:
        return sensitivity.share_with_event(self._fit.spec)

    def _overview(self) -> Overview:
        return self._account.overview

    def _listing(self, alpha: float, notes: Sequence[str]) -> Listing | None:
        spec = self._fit.spec
        if spec.dialect.name is None:
            return None
        return listing.layout(spec)(self._values(alpha, notes))

    def _values(self, alpha: float, notes: Sequence[str]) -> ModelSummary:
        words = listing.wording(self._fit.spec, self._account.facts, notes, self._measures.read)
        return summarise(self, self._fit, self._measures, words, alpha)

    def _own_table(self, alpha: float, short: list[str] | None = None) -> Table:
        account = self._account
        facts, notes = list(account.facts), list(account.notes)
        if short is None and not np.isnan(self._coefficients.loglik):
            facts.append(("Log likelihood", f"{self.llf:.4f}"))
        if short is not None and len(short) < len(self._names):
            notes.append("summary() also shows the intercept and the terms for time.")
        ratio = account.overview.ratio
        return self._table(account.title, facts, notes, ratio=ratio, alpha=alpha, short=short)

    def _effects(self, alpha: float) -> Effects:
        account = self._account
        facts = account.facts + describe.level_facts(account.overview.modelled)
        table = Table(account.title, pd.DataFrame(), facts, account.notes)
        return self._effects_of(table, account.overview.ratio, account.counts, alpha)

    def _display(self) -> Table | Listing:
        shown = [name for name in self._names if name not in self._account.hidden]
        return self._listing(0.05, self.notes) or self._own_table(0.05, shown or self._names)


def specification_of(fit: MsmFit) -> OutcomeSpec:
    """The specification that a result was fitted to."""
    return fit._fit.spec


def degrees_of_freedom(fit: MsmFit) -> int | None:
    """The degrees of freedom of a fit's t intervals, or None if it uses the normal."""
    return fit._fit.variance.df


def listing_of(fit: MsmFit, alpha: float) -> tuple[Layout, ModelSummary]:
    """The layout of a fit that follows another program, and the values that it lays out."""
    return listing.layout(fit._fit.spec), fit._values(alpha, fit.notes)
