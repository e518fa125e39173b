"""PROC PHREG's BASELINE statement."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ipwsurv.data.values import level_name
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import critical_value
from ipwsurv.msm.result import MsmFit
from ipwsurv.sas.covariate_values import chosen_values, covariate_frame, fitted_mean, plain_factors
from ipwsurv.sas.cox_hazards import METHODS, CoxHazards, StratumHazard
from ipwsurv.sas.survivor_curves import listed_times, survival_limits
from ipwsurv.sas.syntax import keyword
from ipwsurv.statements.limits import check_size

_SCALES = {"log": "log", "loglog": "loglog", "normal": "linear", "identity": "linear"}


def baseline(
    fit: MsmFit,
    covariates: pd.DataFrame | None = None,
    *,
    method: str = "breslow",
    timelist: Sequence[float] | None = None,
    cltype: str = "log",
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The BASELINE statement: a Cox model's survival curves at chosen covariates.

    Args:
        fit: The fit of `sas.phreg`.
        covariates: A row for each curve. It applies to every stratum, unless it has the STRATA
            variables. By default, each stratum's means, and reference levels for CLASS variables.
        method: `"breslow"`, `"fh"` (Fleming-Harrington) or `"pl"` (product-limit).
        timelist: The times to give. By default, 0 and each time of failure.
        cltype: The scale of the limits: `"log"`, `"loglog"` or `"normal"`.
        alpha: Intervals have the level 1 - alpha.

    Returns:
        The covariates and strata, indexed by the position of their row, with `time`, `xbeta`,
        `survival`, `std_error`, `conf_low` and `conf_high`, and the same for `cumhaz` but under
        `"pl"`. A fit with a sandwich variance has no standard errors or limits: bootstrap it.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import sas
        >>> d = pd.DataFrame({"t": [1, 2, 3, 4], "died": [1, 0, 1, 0]})
        >>> sas.baseline(sas.phreg("t*died(0) =", d), method="pl")["survival"].round(3).tolist()
        [1.0, 0.75, 0.375]
    """
    hazards = CoxHazards(fit)
    described, curves = baseline_curves(hazards, covariates, method, timelist, cltype, alpha)
    return pd.concat([described.drop(columns=[*curves], errors="ignore"), curves], axis=1)


def baseline_curves(
    hazards: CoxHazards,
    covariates: pd.DataFrame | None,
    method: str,
    timelist: Sequence[float] | None,
    cltype: str,
    alpha: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two halves of `baseline`'s result: what each row is for, and its statistics."""
    method, scale = keyword("method", method, METHODS), keyword("cltype", cltype, _SCALES)
    times = None if timelist is None else listed_times(timelist, "timelist")
    described, curves, size = [], [], 0
    for code in hazards.strata:
        levels, found = hazards.levels(code), hazards.stratum(code, method)
        frame = _reference(hazards, code) if covariates is None else _within(covariates, levels)
        if not len(frame):
            continue
        length = len(found.aalen if times is None else times)
        check_size(size := size + len(frame) * length, frame.shape[1] + 12)
        x, eta = hazards.covariates(frame)
        curves += [_curve(hazards, found, *row, times) for row in zip(x, eta, strict=True)]
        described.append(frame.assign(**levels).iloc[np.repeat(np.arange(len(frame)), length)])
    if not curves:
        raise IpwsurvError("No row of the covariates is in a fitted stratum. Check their values.")
    rows, table = pd.concat(described), _with_limits(pd.concat(curves), scale, alpha)
    if hazards.fit.vcov != "model":
        table = table[["time", "xbeta", "xbeta_se", "survival", "log_survival", "cumhaz"]]
    table = table.drop(columns=[name for name in table if method == "pl" and "cumhaz" in name])
    return rows, table.set_axis(rows.index)


def _curve(
    hazards: CoxHazards, found: StratumHazard, x: Array, eta: float, times: Array | None
) -> pd.DataFrame:
    """One curve's cumulative hazard. Its variance adds the coefficients' to the steps'."""
    risk, covariance = np.exp(eta - hazards.eta_centre), hazards.fit.cov_params().to_numpy()
    gradient = found.slope - np.outer(found.aalen, x - hazards.centre)
    se = risk * np.sqrt(found.variance + ((gradient @ covariance) * gradient).sum(axis=1))
    table = pd.DataFrame({"cumhaz": risk * found.hazard, "cumhaz_se": np.r_[np.nan, se[1:]]})
    if times is not None:
        table = table.reindex(np.where(times > found.end, -1, found.places(times)))
    table.insert(0, "time", np.r_[0, found.times] if times is None else times)
    return table.assign(xbeta=eta, xbeta_se=np.sqrt(x @ covariance @ x))


def _with_limits(table: pd.DataFrame, scale: str, alpha: float) -> pd.DataFrame:
    cumhaz, se = table[["cumhaz", "cumhaz_se"]].to_numpy().T
    survival, spread = np.exp(-cumhaz), np.where(cumhaz < np.inf, se, np.nan)
    low, high = survival_limits(survival, survival * spread, scale, alpha)
    with np.errstate(all="ignore"):
        factor = np.exp(critical_value(alpha) * se / cumhaz)
        table = table.assign(cumhaz_low=cumhaz / factor, cumhaz_high=cumhaz * factor)
    table = table.assign(survival=survival, log_survival=0 - cumhaz)  # -cumhaz would give -0.
    return table.assign(std_error=survival * spread, conf_low=low, conf_high=high)


def _within(covariates: pd.DataFrame, levels: Mapping[str, object]) -> pd.DataFrame:
    """The rows that apply to a stratum, indexed by their positions."""
    if not isinstance(covariates, pd.DataFrame) or not len(covariates):
        raise IpwsurvError("The covariates must be a data set with a row for each curve.")
    frame = covariates.reset_index(drop=True)
    for name in levels.keys() & {*frame}:
        frame = frame[[level_name(value) == level_name(levels[name]) for value in frame[name]]]
    return frame


def _reference(hazards: CoxHazards, code: int) -> pd.DataFrame:
    if hazards.spec.design.offsets:
        raise IpwsurvError("A model with an offset needs COVARIATES=, with a value for it.")
    factors = plain_factors(hazards)
    row = {
        name: chosen_values(hazards, f, "ref")[0]
        if f.levels
        else fitted_mean(hazards, f, hazards.strata[code])
        for name, f in factors.items()
    }
    return covariate_frame([row], factors)
