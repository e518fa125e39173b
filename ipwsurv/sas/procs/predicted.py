"""The statistics of the OUTPUT statement of PROC LOGISTIC and GENMOD."""

from collections.abc import Mapping
from functools import cached_property

from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import critical_value
from ipwsurv.msm.result import specification_of
from ipwsurv.sas.predictions import PredictedRows
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.options import as_name

KEYWORDS = "out= alpha= p|pred|predicted|prob= xbeta= stdxbeta= lower|l= upper|u="
"""Those that both procedures have."""


class PredictedValues:
    """Each statistic for each row. Limits have the level 1 - alpha."""

    def __init__(self, predictor: PredictedRows, alpha: float) -> None:
        fitter = specification_of(predictor.fit).fitter
        assert isinstance(fitter, Glm)
        self.predictor, self.alpha, self.inverse_link = predictor, alpha, fitter.mean
        self.linear = predictor.values()

    @cached_property
    def std_errors(self) -> Array:
        """Those of the linear predictor."""
        return self.predictor.std_errors()

    def statistic(self, keyword: str) -> Array:
        """By its first name in `KEYWORDS`."""
        if keyword in ("lower", "upper"):
            margin = critical_value(self.alpha) * self.std_errors
            return self.inverse_link(self.linear + (margin if keyword == "upper" else -margin))
        if keyword == "p":
            return self.inverse_link(self.linear)
        return self.linear if keyword == "xbeta" else self.std_errors

    def variables(self, options: Mapping[str, str], labels: Mapping[str, str]) -> list[SasVariable]:
        """Those of the keywords in `labels` that the statement's options name."""
        return [
            SasVariable(as_name(name, key), self.statistic(key), label=labels[key])
            for key, name in options.items()
            if key in labels
        ]
