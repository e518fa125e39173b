"""One fitted weight model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.fitter import Fitter
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows, unit_weights
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.solve import Solution
from ipwsurv.fitters.treatments import Multinomial
from ipwsurv.formula.design import learn_design
from ipwsurv.formula.terms import Formula
from ipwsurv.models.dialects import Dialect
from ipwsurv.models.estimates import Estimates
from ipwsurv.models.fit import Fit, fit_model, predicted
from ipwsurv.models.journal import Effects
from ipwsurv.models.nuisance import NuisanceModel
from ipwsurv.models.specification import ModelRows, Specification
from ipwsurv.report.table import Table
from ipwsurv.weights.rows import ModelledRows


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightModelSpec(Specification):
    """The specification of a weight model, whose `role` is "numerator" or "denominator"."""

    role: str
    censoring: bool


WeightFit = Fit[WeightModelSpec]


@dataclass(frozen=True, eq=False, repr=False)
class WeightModel(Estimates):
    """A numerator or denominator model, with model-based standard errors."""

    _fit: WeightFit

    @property
    def role(self) -> str:
        """`"numerator"` or `"denominator"`."""
        return self._fit.spec.role

    def predict(self, data: pd.DataFrame | None = None) -> pd.Series:
        """The probability that a 0/1 response is 1.

        For other models, the probability or density of the observed value.

        Args:
            data: Other rows to predict for, from a binomial model. By default, the modelled rows.

        Returns:
            A value for each row of the data, and NaN on rows that were not modelled.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> model = w.models["denominator"]
            >>> len(model.predict()) == len(d)
            True
        """
        fit, spec = self._fit, self._fit.spec
        if data is None:
            values = spec.cohort.panels.map(_fitted, fit.histories(), spec.rows, fit.solution)
            return spec.cohort.series(values, "fitted")
        if not isinstance(spec.fitter, Glm):
            raise IpwsurvError(
                "Only a binomial weight model predicts for new data. Leave data out."
            )
        panel = spec.design.new_panel(data, spec.cohort)
        return panel.restore(predicted(panel, np.arange(panel.length), spec.design, fit.solution))

    def summary(self, alpha: float = 0.05) -> Table:
        """The coefficients of this weight model, with model-based intervals.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A table with a row for each coefficient. Print it, or use its `to_frame` or `export`.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> model = w.models["denominator"]
            >>> model.summary().to_frame().index.tolist()
            ['Intercept', 'L', 'month']
        """
        fit, spec = self._fit, self._fit.spec
        facts = [("Model", self.formula), ("Data", count(self.nobs, "modelled row"))]
        facts += [("Variance", "model-based, with any sampling weights taken as counts")]
        return self._table(
            spec.name[0].upper() + spec.name[1:],
            facts + spec.design.knot_facts(),
            list(fit.solution.notes.values()),
            ratio=self._ratio,
            alpha=alpha,
        )

    @property
    def _ratio(self) -> str | None:
        logit = getattr(self._fit.spec.fitter, "link", "") == "logit"
        return "hazard ratio" if self._fit.axis else "odds ratio" if logit else None

    def _effects(self, alpha: float) -> Effects:
        table, fitter = self.summary(), self._fit.spec.fitter
        if isinstance(fitter, Multinomial):
            note = f"Entries are log odds of each row's level, against {fitter.levels[0]}."
            table = replace(table, notes=(note, *table.notes))
        return self._effects_of(table, self._ratio, {"Rows": self.nobs}, alpha)

    def _display(self) -> Table:
        return self.summary()


def fit_weight_model(
    formula: Formula,
    fitter: Fitter,
    cohort: Cohort,
    modelled: Parts[ModelledRows],
    *,
    role: str,
    name: str,
    censoring: bool,
) -> tuple[WeightFit, Parts[Array]]:
    """Fit one model. Also returns its log probability on each of its rows."""
    positions = modelled.map(ModelledRows.positions)
    spec = WeightModelSpec(
        name=name,
        cohort=cohort,
        rows=modelled.map(_model_rows),
        design=learn_design(formula, cohort.panels, positions),
        fitter=fitter,
        weight=cohort.panels.map(_ones),
        sampling=modelled.map(getattr, "sampling"),
        dialect=Dialect(observed_information=("model",)),
        role=role,
        censoring=censoring,
    )
    fit, rows = fit_model(spec)
    models = rows.map(NuisanceModel.of, positions, fit.solution, censoring)
    return fit, models.map(_log_probability)


def nuisance_model(fit: WeightFit) -> NuisanceModel:
    """The model with its matrix built, in memory."""
    rows, positions = fit.histories().only("Refitting"), fit.spec.rows.only().positions()
    return NuisanceModel.of(rows, positions, fit.solution, fit.spec.censoring)


def _model_rows(modelled: ModelledRows) -> ModelRows:
    return ModelRows(modelled.flags, modelled.y[modelled.flags])


def _ones(panel: Panel) -> Array:
    return unit_weights(panel.length)


def _log_probability(model: NuisanceModel) -> Array:
    return model.log_probability()


def _fitted(panel: Panel, rows: Rows, fitted: ModelRows, solution: Solution) -> Array:
    binary = solution.fitter.centred or isinstance(solution.fitter, Glm)
    logs = NuisanceModel.of(rows, fitted.positions(), solution, binary).log_probability()
    values = np.full(panel.length, np.nan)
    values[fitted.flags] = -np.expm1(logs) if binary else np.exp(logs)
    return values
