"""A fit's linear predictor on any rows, with its standard error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit, specification_of

_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class PredictedRows:
    """Rows to predict for. Those that lack a covariate get NaN."""

    fit: MsmFit
    frame: pd.DataFrame

    def values(self) -> Array:
        """The linear predictor x'b, with any offset."""
        if not len(self.frame):
            return np.zeros(0)
        return self.fit.predict(self.frame, linear=True).to_numpy()

    def std_errors(self) -> Array:
        """The linear predictor's standard errors. NaN where a coefficient has no estimate."""
        if not len(self.frame):
            return np.zeros(0)
        spec, names = specification_of(self.fit), self.fit.params.index
        panel = spec.design.new_panel(self.frame, spec.cohort)
        known, every = spec.design.predictable(panel), spec.design.names
        unknown = self.fit.params.isna().to_numpy()
        covariance = np.nan_to_num(self.fit.cov_params().to_numpy())
        variances = np.full(panel.length, np.nan)
        for start in range(0, len(known), _ROWS_AT_ONCE):
            rows = known[start : start + _ROWS_AT_ONCE]
            columns = spec.design.matrix(panel, rows).columns
            x = np.array([columns[every.index(name)] for name in names], dtype=float)
            x = x.reshape(len(names), len(rows))
            spread = np.maximum(((covariance @ x) * x).sum(axis=0), 0)
            variances[rows] = np.where(x[unknown].any(axis=0), np.nan, spread)
        return panel.restore(np.sqrt(variances), "std_error").to_numpy()
