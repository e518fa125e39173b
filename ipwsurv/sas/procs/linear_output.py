"""The OUTPUT statement of PROC GLM and PROC REG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import critical_value
from ipwsurv.msm.result import specification_of
from ipwsurv.sas.predictions import PredictedRows
from ipwsurv.sas.procs.modelling import ModelInput, scoring_frame
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import output_name, with_new_variables
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.options import OptionList, at_slash
from ipwsurv.sas.runner.references import new_names
from ipwsurv.sas.runner.step import ByGroup, ProcStep
from ipwsurv.sas.sums_of_squares import LeastSquares

_KEYWORDS = OptionList(
    "out= alpha= p|pred|predicted=* r|residual|resid=* stdp=* stdi=* stdr=* student=* rstudent=* "
    "h=* cookd=* press=* dffits=* lcl|l95=* ucl|u95=* lclm|l95m=* uclm|u95m=*"
)


@dataclass(frozen=True)
class FittedLinear:
    """The fit of one dependent variable."""

    model: ModelInput
    squares: LeastSquares

    @property
    def response(self) -> str:
        """The name of the dependent variable."""
        return self.model.variables[0].name


def read_output(text: str) -> dict[str, str]:
    """The statement's keywords and options."""
    return _KEYWORDS.read(" ".join(at_slash(text)), "OUTPUT")


def write_output(
    step: ProcStep,
    group: ByGroup,
    fits: Sequence[FittedLinear],
    text: str,
    model: Mapping[str, str],
) -> None:
    """Write OUTPUT's data set, with a name for each response in turn. `model` has its options."""
    options, new = read_output(text), []
    alpha = read_alpha(options, model if step.name == "reg" else {}, step.options)
    statistics = [_statistics(step, fitted, alpha) for fitted in fits]
    for key in (key for key in options if key not in ("out", "alpha")):
        if len(names := new_names(options[key])) > len(fits):
            raise IpwsurvError(
                f"{key.upper()}= has more names than dependent variables. Drop some."
            )
        new += [SasVariable(name, own[key]) for name, own in zip(names, statistics, strict=False)]
    step.output(output_name(options), with_new_variables(step, group.data, new))


def _statistics(step: ProcStep, fitted: FittedLinear, alpha: float) -> dict[str, Array]:
    """Each keyword's values. A row that was not fitted has no measure of influence."""
    squares, model, fit = fitted.squares, fitted.model, fitted.squares.fit
    p, stdp = _predictions(step, fitted)
    weight = model.data[model.weight].values if model.weight else np.ones(len(p))
    df, used = squares.error_df, np.where(fit.sample, 1, np.nan)
    with np.errstate(all="ignore"):
        variance = squares.mse / np.where(weight > 0, weight, np.nan)
        r, h = model.data[fitted.response].values - p, stdp**2 / variance
        stdi, stdr = np.sqrt(variance + stdp**2), used * np.sqrt(variance - stdp**2)
        student = np.where(h < 1 - 1e-10, r / stdr, np.nan)
        rstudent = student * np.sqrt((df - 1) / (df - student**2))
        found = {"p": p, "r": r, "stdp": stdp, "stdi": stdi, "stdr": stdr, "h": h}
        found |= {"student": student, "rstudent": rstudent, "press": student * stdr / (1 - h)}
        found["cookd"] = student**2 * h / (1 - h) / len(squares.kept)
        found["dffits"] = rstudent * np.sqrt(h / (1 - h))
    t = critical_value(alpha, df)
    found |= {"lcl": p - t * stdi, "ucl": p + t * stdi, "lclm": p - t * stdp, "uclm": p + t * stdp}
    return {key: np.where(np.isfinite(values), values, np.nan) for key, values in found.items()}


def _predictions(step: ProcStep, fitted: FittedLinear) -> tuple[Array, Array]:
    """The predictions and their standard errors. One that is not estimable is missing."""
    squares, data, fit = fitted.squares, fitted.model.data, fitted.squares.fit
    spec = specification_of(fit)
    if not spec.design.factors:
        return np.full(data.length, fit.params.iloc[0]), np.full(data.length, fit.bse.iloc[0])
    frame = scoring_frame(fit, fitted.model, data, step.workspace.formats)
    predictor = PredictedRows(fit, frame)
    known = np.where(squares.estimable(frame), 1, np.nan)
    return known * predictor.values(), known * predictor.std_errors()
