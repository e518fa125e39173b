"""An outcome model fitted again by statsmodels, from the same rows, design and weights."""

import warnings
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.glm import Glm
from ipwsurv.msm.outcome import OutcomeFit

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family
    from statsmodels.genmod.generalized_linear_model import GLM, GLMResultsWrapper

_LINKS = {
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "log": "Log",
    "identity": "Identity",
}


def to_statsmodels(fit: OutcomeFit) -> "GLMResultsWrapper":
    """statsmodels' own fit. `MsmFit.to_statsmodels` says where the two differ."""
    spec = fit.spec
    if not isinstance(spec.fitter, Glm):
        raise IpwsurvError(
            "to_statsmodels() gives a GLM, and this fit is a partial likelihood. statsmodels' "
            "PHReg takes no weights, so it cannot repeat a marginal structural Cox model. Fit the "
            'pooled logistic model, as in msm_cox("D ~ A + month", ...); or save the rows and '
            "weights with write_data, for R's coxph or Stata's stcox."
        )
    spec.cohort.panels.only("to_statsmodels()")
    spec.check_single_rows("to_statsmodels()")
    from statsmodels.tools.sm_exceptions import DomainWarning, SpecificationWarning

    with warnings.catch_warnings():
        # The scores hold var_weights, so the sandwich is right; and we check the mean's range.
        warnings.filterwarnings("ignore", "cov_type not fully supported", SpecificationWarning)
        warnings.filterwarnings("ignore", category=DomainWarning)
        model = _model(fit, spec.fitter)
        if spec.vcov == "model":
            return _fitted(model, fit, spec.fitter, {})
        if "robust" not in spec.dialect.observed_information:  # as a GEE, and so as ours
            model.hessian = partial(model.hessian, observed=False)
        groups = np.unique(spec.rows.only().cluster, return_inverse=True)[1]
        options = {"groups": groups, "use_correction": False}
        return _fitted(model, fit, spec.fitter, {"cov_type": "cluster", "cov_kwds": options})


def statsmodels_family(fitter: Glm) -> "Family":
    """statsmodels' family with the fitter's link."""
    from statsmodels.genmod import families

    link = getattr(families.links, _LINKS[fitter.link])()
    return getattr(families, fitter.family.capitalize())(link)


def _model(fit: OutcomeFit, fitter: Glm) -> "GLM":
    from statsmodels.genmod.generalized_linear_model import GLM

    spec = fit.spec
    panel, rows = spec.cohort.panels.only(), spec.rows.only()
    x, index = spec.design.matrix(panel, rows.positions()), None
    if spec.trial is None:
        index = panel.frame.index[rows.of(panel.in_frame)]
    columns = np.column_stack([x.columns[j] for j in fit.solution.basis.kept]).astype(float)
    weights = np.array(rows.of(spec.weight.only() * spec.sampling.only()), dtype=float)
    return GLM(
        pd.Series(rows.y.astype(float), index, name=spec.formula.response.label),
        pd.DataFrame(columns, index, fit.solution.names),
        statsmodels_family(fitter),
        offset=x.offset,
        var_weights=weights if spec.weights.weighted else None,
    )


def _fitted(
    model: "GLM", fit: OutcomeFit, fitter: Glm, covariance: dict[str, object]
) -> "GLMResultsWrapper":
    """From statsmodels' own start; or from our estimates, if its steps leave the link's range."""
    solution = fit.solution
    stop: dict[str, object] = {"atol": 1e-10, "rtol": 1e-13}
    if not fitter.canonical and solution.estimable.all():  # the deviance settles long before them
        stop = {"tol_criterion": "params", "atol": 1e-10, "rtol": 1e-8}
    low, high = {"binomial": (0, 1), "poisson": (0, np.inf)}.get(fitter.family, (-np.inf, np.inf))
    for start in (None, solution.transform @ solution.coef):
        try:
            with np.errstate(all="ignore"):
                result = model.fit(start, maxiter=200, **stop, **covariance)
        except (ValueError, np.linalg.LinAlgError):
            continue
        if result.converged and low <= result.mu.min() and result.mu.max() <= high:
            return result
    raise IpwsurvError(
        "statsmodels did not converge on this model, so it has no second opinion. Centre and "
        "scale large covariates, or use the family's default link."
    )
