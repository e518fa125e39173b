"""The result of a statement that fits a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel, snapshot
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.solve import Solution
from ipwsurv.formula.syntax import Expression
from ipwsurv.report.estimates import RATIOS, Brief, Estimates
from ipwsurv.report.listings.fitted import Fitted
from ipwsurv.report.table import Listing
from ipwsurv.statements.columns import Columns
from ipwsurv.statements.sample import without_value


@dataclass(frozen=True)
class Predictor:
    """What gives fitted values."""

    columns: Columns
    solution: Solution
    covariates: Sequence[Expression]

    def on(self, panel: Panel, rows: Array) -> pd.Series:
        """The values on the rows at these positions, and NaN on the others."""
        every = self.columns.every(panel, rows)
        values = np.full(panel.length, np.nan)
        values[rows] = self.solution.predict(self.columns.modelled(every))
        for j, value in self.columns.held.items():
            values[rows[every.columns[j] != value]] = np.nan
        return panel.restore(values, "predicted")


@dataclass(frozen=True, eq=False, repr=False)
class StatementFit(Estimates):
    """A fitted model, which prints its program's listing and reads like a result of statsmodels.

    `params` is on the coefficient scale whatever the listing shows, and calls the constant
    `Intercept`.
    """

    _fitted: Fitted
    _layout: Callable[[Fitted, float], Listing]
    _predictor: Predictor
    _panel: Panel
    _used: Array

    @property
    def llnull(self) -> float:
        """The log likelihood without covariates."""
        return float(self._fitted.measures.null)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, and other remarks below the listing."""
        return tuple(self._fitted.notes)

    @property
    def sample(self) -> pd.Series:
        """Whether each row of the data was fitted: Stata's `e(sample)`."""
        return self._panel.restore(self._used, "sample")

    def summary(self, alpha: float = 0.05) -> Listing:
        """The listing, with 1 - alpha intervals."""
        return self._layout(self._fitted, alpha)

    def predict(self, data: pd.DataFrame | None = None) -> pd.Series:
        """The probability of the modelled level, or the mean; in a Cox model, exp(x'b).

        It is NaN outside the fitted rows. With `data`, it is given for every row of those whose
        covariates are known.
        """
        if data is None:
            return self._predictor.on(self._panel, np.flatnonzero(self._used))
        panel = Panel.of(snapshot(data), None, None)
        known = np.ones(panel.length, dtype=bool)
        for covariate in self._predictor.covariates:
            known &= ~without_value(covariate, panel)
        return self._predictor.on(panel, np.flatnonzero(known))

    def _brief(self) -> Brief:
        fitted = self._fitted
        cox = fitted.family == "cox"
        return Brief(
            ratio="hazard ratio" if cox else RATIOS.get((fitted.family, fitted.link)),
            variance="robust" if fitted.clusters else "model",
            invalid=fitted.weight is not None and not fitted.clusters,
            form=f"partial likelihood, {fitted.link.title()} ties" if cox else "",
        )

    def _display(self) -> Listing:
        return self.summary()
