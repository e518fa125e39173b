"""One fitted weight model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.intervals import EventTimes, event_times
from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.fitter import Fitter
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.solve import Solution, solve
from ipwsurv.formula.design import Design, learn_design
from ipwsurv.formula.terms import Formula
from ipwsurv.report.estimates import Estimates
from ipwsurv.report.table import Table
from ipwsurv.weights.chance import log_chance
from ipwsurv.weights.rows import ModelledRows


@dataclass(frozen=True, eq=False, repr=False)
class WeightModel(Estimates):
    """A numerator or denominator model, with model-based standard errors."""

    role: str
    _title: str
    _cohort: Cohort
    _modelled: Parts[ModelledRows]
    _design: Design
    _solution: Solution
    _axis: EventTimes | None

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._design.formula.text

    def predict(self, data: Any = None) -> Any:
        """The probability that a 0/1 response is 1: on the modelled rows, or on new `data`.

        For other models, the probability or density of the observed value on the modelled rows.
        """
        if data is None:
            return self._cohort.series(self._cohort.panels.map(_fitted, *self._parts()), "fitted")
        if not isinstance(self._solution.fitter, Glm):
            raise IpwsurvError(
                "Only a binomial weight model predicts for new data. Leave data out."
            )
        panel = self._design.new_panel(data, self._cohort)
        return panel.restore(self._solution.predict(self._design.matrix(panel, None)))

    def summary(self, alpha: float = 0.05) -> Table:
        """The coefficient table."""
        fitter = self._solution.fitter
        ratio = "odds ratio" if getattr(fitter, "link", "") == "logit" else None
        facts = [("Model", self.formula), ("Data", count(self.nobs, "modelled row"))]
        facts += [("Variance", "model-based, with any sampling weights taken as counts")]
        return self._table(
            self._title[0].upper() + self._title[1:],
            facts + self._design.knot_facts(),
            self._solution.notes,
            ratio="hazard ratio" if self._axis else ratio,
            alpha=alpha,
        )

    def _display(self) -> Table:
        return self.summary()

    def _parts(self) -> tuple[Parts[ModelledRows], Design, EventTimes | None, Solution]:
        return self._modelled, self._design, self._axis, self._solution

    def _rows(self) -> tuple[Array, Any]:
        """The positions of the modelled rows, and those rows in the working basis."""
        panel, modelled = self._cohort.panels.only("Refitting"), self._modelled.items[0]
        rows = _working_rows(panel, modelled, self._design, self._axis, self._solution)
        return modelled.positions(), rows


def fit_model(
    formula: Formula,
    fitter: Fitter,
    cohort: Cohort,
    modelled: Parts[ModelledRows],
    *,
    role: str,
    title: str,
    censoring: bool,
) -> tuple[WeightModel, Parts[Array]]:
    """Fit one model. Also returns its log factor on each of its rows."""
    positions = modelled.map(ModelledRows.positions)
    design = learn_design(formula, cohort.panels, positions)
    rows: Parts[Any] = cohort.panels.map(_plain_rows, modelled, design)
    axis = None
    if formula.survival:
        intervals = cohort.panels.map(design.intervals, positions)
        axis = event_times(rows, intervals)[0]
        rows = rows.map(axis.rows, intervals)
    solution = solve(fitter, rows, design.names, title)
    model = WeightModel(
        solution.names,
        solution.params,
        solution.covariance,
        design.columns_by_term,
        None,
        positions.total(len),
        solution.loglik,
        *(role, title, cohort, modelled, design, solution, axis),
    )
    return model, rows.map(_log_factor, solution, censoring)


def _log_factor(rows: Any, solution: Solution, censoring: bool) -> Array:
    return log_chance(solution.basis.rows(rows), solution.fitter, solution.coef, censoring)


def _plain_rows(panel: Panel, modelled: ModelledRows, design: Design) -> Rows:
    if modelled.flags.all():
        return Rows(design.matrix(panel, None), modelled.y, modelled.sampling)
    at = modelled.positions()
    return Rows(design.matrix(panel, at), modelled.y[at], modelled.sampling[at])


def _working_rows(
    panel: Panel,
    modelled: ModelledRows,
    design: Design,
    axis: EventTimes | None,
    solution: Solution,
) -> Any:
    rows = solution.basis.rows(_plain_rows(panel, modelled, design))
    return rows if axis is None else axis.rows(rows, design.intervals(panel, modelled.positions()))


def _fitted(
    panel: Panel,
    modelled: ModelledRows,
    design: Design,
    axis: EventTimes | None,
    solution: Solution,
) -> Array:
    rows = _working_rows(panel, modelled, design, axis, solution)
    binary = axis is not None or isinstance(solution.fitter, Glm)
    logs = log_chance(rows, solution.fitter, solution.coef, binary)
    fitted = np.full(panel.length, np.nan)
    fitted[modelled.flags] = -np.expm1(logs) if binary else np.exp(logs)
    return fitted
