"""Every number that the listing of a model prints."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd
import scipy

from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.formula.design import Design
from ipwsurv.models.estimates import Estimates
from ipwsurv.models.fit import Fit
from ipwsurv.models.inference import chi_squared, critical_value, wald
from ipwsurv.models.measures import Measures
from ipwsurv.report.listings.summary import ModelSummary, WaldTest, Wording


def summarise(
    result: Estimates, fit: Fit, measures: Measures, wording: Wording, alpha: float
) -> ModelSummary:
    """The values for a listing with 1 - alpha intervals."""
    fitter, design = fit.spec.fitter, fit.spec.design
    assert isinstance(fitter, Cox | Glm)
    family, link = ("cox", fitter.ties) if isinstance(fitter, Cox) else (fitter.family, fitter.link)
    params, covariance = result.params, result.cov_params()
    slopes = [name for name in params.index if name != INTERCEPT]
    by_information = pd.DataFrame(fit.solution.covariance, params.index, params.index)
    tests = {
        "likelihood ratio": chi_squared(max(2 * (fit.loglik - measures.null), 0), len(slopes)),
        "score": chi_squared(measures.score, len(slopes)),
        "robust score": chi_squared(measures.robust_score, len(slopes)),
        "wald": _wald(params, covariance, slopes),
        "model wald": _wald(params, by_information, slopes),
    }
    statistics = asdict(measures) | _criteria(fit, measures, family) | _association(fit, measures)
    if family == "gaussian":
        statistics |= _anova(fit, measures, tests["wald"])
    if family != "cox":
        statistics |= _scale(fit, measures, family, alpha) | _glm_criteria(fit, measures, family)
    if fit.variance.correlation is not None:
        statistics["correlation"] = fit.variance.correlation
    terms = {t: [n for n in names if n in slopes] for t, names in design.columns_by_term.items()}
    return ModelSummary(
        **vars(wording),
        family=family,
        link=link,
        alpha=alpha,
        nobs=fit.nobs,
        clusters=fit.variance.clusters,
        labels=design.labels,
        classes=design.classes,
        coefficients=_coefficients(result, np.diag(by_information), alpha),
        reference_ratios=_reference_ratios(result, design, alpha),
        statistics=statistics,
        tests=tests,
        term_tests={t: _wald(params, covariance, names) for t, names in terms.items() if names},
    )


def _coefficients(result: Estimates, model_variances: np.ndarray, alpha: float) -> pd.DataFrame:
    """`tidy`, with ratios, and with the standard errors that the information gives."""
    table, ratios = result.tidy(alpha=alpha), result.tidy(True, alpha)
    model_se = np.where(table["estimate"].notna(), np.sqrt(model_variances), np.nan)
    return table.assign(
        chi2=table["statistic"] ** 2,
        ratio=ratios["estimate"],
        inverse_ratio=1 / ratios["estimate"],
        ratio_se=ratios["estimate"] * table["std_error"],
        ratio_low=ratios["conf_low"],
        ratio_high=ratios["conf_high"],
        model_se=model_se,
        se_inflation=table["std_error"] / model_se,
    )


def _reference_ratios(result: Estimates, design: Design, alpha: float) -> pd.DataFrame:
    """For each column outside an interaction, its ratio against the reference level."""
    labels, slopes = design.labels, result.params.index.drop(INTERCEPT, errors="ignore")
    crossed = {name for label in labels if len(label.parts) > 1 for name, _ in label.parts}
    alone = [own.name for own in labels if own.name in slopes and own.parts[0][0] not in crossed]
    if not alone:
        return pd.DataFrame()
    ratios = result._against_references(True, alpha).rename_axis(None)
    return ratios.loc[alone, ["estimate", "conf_low", "conf_high"]]


def _wald(params: pd.Series, covariance: pd.DataFrame, names: Sequence[str]) -> WaldTest:
    """The test that these coefficients are zero; NaN if some of them cannot be tested."""
    values = params[names].to_numpy()
    if not len(names) or np.isnan(values).any():
        return WaldTest(np.nan, len(names), np.nan)
    test = wald(values, covariance.loc[names, names].to_numpy())
    return test if test.df == len(names) else WaldTest(np.nan, test.df, np.nan)


def _criteria(fit: Fit, measures: Measures, family: str) -> dict[str, float]:
    """Information criteria, with and without the covariates. A Cox model counts its events."""
    n, terms, null_terms = fit.nobs, len(fit.solution.coef), int(fit.spec.design.intercept)
    k = terms + 1 if family == "gaussian" else terms
    size = measures.events if family == "cox" else n
    return {
        "loglik": fit.loglik,
        "kernel_loglik": (fit.loglik + measures.log_factorials) / fit.variance.dispersion,
        "pseudo_r2": max(1 - fit.loglik / measures.null, 0) if measures.null else np.nan,
        "residual_df": n - terms,
        "null_df": n - null_terms,
        "percent_censored": 100 * (n - measures.events) / n,
        "minus_2_loglik": -2 * fit.loglik,
        "aic": 2 * k - 2 * fit.loglik,
        "aicc": 2 * k * n / (n - k - 1) - 2 * fit.loglik if n > k + 1 else np.nan,
        "bic": k * np.log(size) - 2 * fit.loglik,
        "null_minus_2_loglik": -2 * measures.null,
        "null_aic": 2 * null_terms - 2 * measures.null,
        "null_bic": null_terms * np.log(size) - 2 * measures.null,
    }


def _glm_criteria(fit: Fit, measures: Measures, family: str) -> dict[str, float]:
    """The criteria of Stata's `glm`, whose normal variance is the deviance over N."""
    n, terms, loglik = fit.nobs, len(fit.solution.coef), fit.loglik
    if family == "gaussian":
        with np.errstate(divide="ignore"):
            loglik = -(measures.weight * np.log(2 * np.pi * measures.deviance / n) + n) / 2
    return {
        "glm_loglik": loglik,
        "glm_aic": (2 * terms - 2 * loglik) / n,
        "glm_bic": measures.deviance - (n - terms) * np.log(n),
        "glm_deviance_per_df": measures.deviance / (n - terms) if n > terms else np.nan,
        "glm_pearson_per_df": measures.pearson / (n - terms) if n > terms else np.nan,
    }


def _scale(fit: Fit, measures: Measures, family: str, alpha: float) -> dict[str, float]:
    """GENMOD's scale, by maximum likelihood, and R's dispersion. Both are usually 1."""
    normal, df = family == "gaussian", fit.nobs - len(fit.solution.coef)
    scale = np.sqrt(measures.deviance / fit.nobs if normal else fit.variance.dispersion)
    spread = 1 / np.sqrt(2 * fit.nobs) if normal else 0.0
    factor = np.exp(critical_value(alpha) * spread)
    values = {
        "dispersion": measures.pearson / df if normal else 1.0,
        "scale": scale,
        "scale_se": scale * spread,
        "scale_low": scale / factor,
        "scale_high": scale * factor,
    }
    if df > 0 and scale > 0:
        for name, total in (("deviance", measures.deviance), ("pearson", measures.pearson)):
            values[f"{name}_per_df"] = total / df
            values[f"scaled_{name}"] = total / scale**2
            values[f"scaled_{name}_per_df"] = total / scale**2 / df
    return values


def _anova(fit: Fit, measures: Measures, test: WaldTest) -> dict[str, float]:
    """Stata's analysis of variance, with weights scaled to a mean of 1."""
    n, terms = fit.nobs, len(fit.solution.coef)
    residual, total = np.array([measures.deviance, measures.null_deviance]) * n / measures.weight
    total_df = n - 1 if fit.spec.design.intercept else n
    model_df, f_df = total_df - (n - terms), fit.variance.df or n - terms
    f = test.statistic / max(test.df, 1)
    return {
        "model_df": model_df,
        "model_ss": total - residual if model_df else 0.0,
        "model_ms": (total - residual) / model_df if model_df else np.nan,
        "residual_ss": residual,
        "residual_ms": residual / (n - terms),
        "null_ss": total,
        "null_ms": total / total_df,
        "f": f,
        "f_df": f_df,
        "f_p": scipy.special.fdtrc(max(test.df, 1), f_df, f),
        "r2": 1 - residual / total,
        "adjusted_r2": 1 - residual / (n - terms) / (total / total_df),
        "rmse": np.sqrt(residual / (n - terms)),
    }


def _association(fit: Fit, measures: Measures) -> dict[str, float]:
    """The rank correlations of a binary response with its fitted probabilities."""
    if measures.pairs is None:
        return {"pairs": 0}
    concordant, discordant, tied = measures.pairs
    pairs, excess = sum(measures.pairs), concordant - discordant
    return {
        "pairs": pairs,
        "percent_concordant": 100 * concordant / pairs,
        "percent_discordant": 100 * discordant / pairs,
        "percent_tied": 100 * tied / pairs,
        "somers_d": excess / pairs,
        "gamma": excess / (pairs - tied) if pairs > tied else np.nan,
        "tau_a": 2 * excess / (fit.nobs * (fit.nobs - 1)),
        "c": (concordant + tied / 2) / pairs,
    }
