"""The statistics of the OUTPUT statement of PROC LOGISTIC and GENMOD."""

from collections.abc import Callable, Mapping
from functools import cached_property

import pandas as pd

from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import critical_value
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.sas.predictions import PredictedRows
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.options import as_name

KEYWORDS = "out= alpha= p|pred|predicted|prob= xbeta= stdxbeta= lower|l= upper|u="
"""The keywords of OUTPUT that both procedures have."""

_LABELS = {
    "lower": "Lower Confidence Limit",
    "upper": "Upper Confidence Limit",
    "xbeta": "Value of the Linear Predictor",
    "stdxbeta": "Standard Error of the Linear Predictor",
}


def inverse_link(fit: MsmFit) -> Callable[[Array], Array]:
    """The function from a generalised linear model's linear predictor to its mean."""
    fitter = specification_of(fit).fitter
    assert isinstance(fitter, Glm)
    return fitter.mean


class PredictedValues:
    """The statistics of OUTPUT for each row of a `scoring_frame`. Limits have level 1 - alpha."""

    def __init__(self, fit: MsmFit, frame: pd.DataFrame, alpha: float) -> None:
        self.rows, self.alpha, self.inverse_link = (
            PredictedRows(fit, frame),
            alpha,
            inverse_link(fit),
        )
        self.linear = self.rows.values()

    @cached_property
    def std_errors(self) -> Array:
        """The standard errors of the linear predictor."""
        return self.rows.std_errors()

    def statistic(self, keyword: str) -> Array:
        """The values of a keyword, by its first name in `KEYWORDS`."""
        if keyword in ("lower", "upper"):
            margin = critical_value(self.alpha) * self.std_errors
            return self.inverse_link(self.linear + (margin if keyword == "upper" else -margin))
        if keyword == "p":
            return self.inverse_link(self.linear)
        return self.linear if keyword == "xbeta" else self.std_errors

    def variables(self, options: Mapping[str, str], p_label: str) -> list[SasVariable]:
        """The variables that the statement's options name. `p_label` is the label of P=."""
        labels = _LABELS | {"p": p_label}
        return [
            SasVariable(as_name(name, key), self.statistic(key), label=labels[key])
            for key, name in options.items()
            if key in labels
        ]
