"""How much an estimate depends on extreme weights, and on confounding that was not measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.models.estimates import Estimates
from ipwsurv.models.inference import critical_value
from ipwsurv.msm import describe
from ipwsurv.msm.influence import fit_with_variance
from ipwsurv.msm.outcome import OutcomeFit, OutcomeSpec
from ipwsurv.report.table import Table, number, percent
from ipwsurv.weights.describe import moments


def treatment_term(fit: OutcomeFit) -> str | None:
    """The first coefficient that involves a treatment of the weights."""
    names = fit.spec.design.names_using(fit.spec.weights.treatments)
    return next((name for name in names if name in fit.solution.names), None)


def chosen_term(fit: OutcomeFit, term: str | None) -> str:
    """`term`; by default the treatment's coefficient, or else the first."""
    names = [name for name in fit.solution.names if name != INTERCEPT]
    term = term or treatment_term(fit) or next(iter(names), "")
    if term not in names:
        raise IpwsurvError(f"term= must name a coefficient: {first_few(names, 30)}.")
    return term


def truncation_table(
    fit: OutcomeFit, percentiles: Sequence[float], term: str | None, alpha: float
) -> Table:
    """Refit under each truncation; the weight models stay as they are."""
    spec, ratio = fit.spec, describe.ratio_name(fit.spec)
    if spec.weights.estimated is None:
        raise IpwsurvError("truncation() needs the result of ipw_weights as the fit's weights.")
    term = chosen_term(fit, term)
    at, scale, rows = fit.solution.names.index(term), np.exp if ratio else np.positive, {}
    for level in percentiles:
        if not 0 <= level <= 50:
            raise IpwsurvError(f"Give the lower percentiles, from 0 to 50, not {level}.")
        truncated, values = spec.weights.truncated(level, 100 - level)
        refit = fit_with_variance(replace(spec, weights=truncated, weight=truncated.ipw))
        coef, se = refit.solution.params[at], np.sqrt(refit.variance.covariance[at, at])
        margin, spread = critical_value(alpha, refit.variance.df) * se, moments(values)
        rows[f"{level:g}, {100 - level:g}"] = {
            **{f"{name} w": spread[name] for name in ("mean", "SD", "min", "max")},
            "coef": coef,
            "SE": se,
            **({ratio: np.exp(coef)} if ratio else {}),
            f"{percent(alpha)} lower": scale(coef - margin),
            f"{percent(alpha)} upper": scale(coef + margin),
        }
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("percentiles")
    facts = [fact for fact in describe.facts(fit) if fact[0] in ("Model", "Data", "Variance")]
    note = "Truncation trades bias for precision: at 50, 50 all weights are equal."
    title = f"The estimate of {term} under truncated weights"
    formats = {"SD w": lambda sd: number(round(sd, 12))}  # Equal weights leave rounding error.
    return Table(title, frame, tuple(facts), (note,), formats)


def e_value(risk_ratio: float) -> float:
    """The E-value of a risk ratio (VanderWeele and Ding 2017).

    It is the weakest association, with both treatment and outcome, by which an unmeasured
    confounder could explain the ratio away.

    Args:
        risk_ratio: A positive ratio, above or below 1.

    Returns:
        The E-value, which is at least 1.

    Examples:
        >>> from ipwsurv import e_value
        >>> round(e_value(0.5), 3)
        3.414
    """
    if not risk_ratio > 0:
        raise IpwsurvError(f"A risk ratio must be positive, not {risk_ratio}. Pass exp(coef).")
    ratio = max(risk_ratio, 1 / risk_ratio)
    return float(ratio + np.sqrt(ratio * (ratio - 1)))


def e_value_table(
    result: Estimates, fit: OutcomeFit, term: str | None, rare: bool | None, alpha: float
) -> Table:
    """E-values for the estimate, and for the confidence limit nearer to 1."""
    name, term = describe.ratio_name(fit.spec), chosen_term(fit, term)
    if name is None or name == "mean ratio":
        raise IpwsurvError(
            "An E-value needs a hazard, odds, rate or risk ratio. This fit has none."
        )
    ratio, low, high = result.tidy(True, alpha).loc[term, ["estimate", "conf_low", "conf_high"]]
    ratios = np.array([ratio, low if ratio > 1 else high])
    risk_ratios, how = ratios, f"the {name} is taken as a risk ratio"
    if name in ("hazard ratio", "odds ratio"):
        if rare is None:
            rare = _share_with_event(fit.spec) < 0.15
        if rare:
            how += ", because the outcome is rare"
        else:
            common = (1 - 0.5 ** np.sqrt(ratios)) / (1 - 0.5 ** np.sqrt(1 / ratios))
            risk_ratios = common if name == "hazard ratio" else np.sqrt(ratios)
            how = f"the {name} is converted to a risk ratio, because the outcome is common"
    values = [e_value(risk_ratios[0]), 1.0 if low <= 1 <= high else e_value(risk_ratios[1])]
    columns = {name: ratios, "risk ratio": risk_ratios, "E-value": values}
    frame = pd.DataFrame(columns, index=["estimate", f"{percent(alpha)} limit"])
    note = (
        "An unmeasured confounder would need risk ratios of at least the E-value with both "
        "treatment and outcome to explain the estimate away, or to bring 1 into the interval."
    )
    return Table(f"E-value for {term}", frame, (("Scale", how),), (note,))


def _share_with_event(spec: OutcomeSpec) -> float:
    if spec.form == "glm":
        return spec.counts.events / spec.counts.rows
    sample = spec.weights.origin.sample
    if spec.cohort.id is None and spec.has_periods:
        raise IpwsurvError("Without id=, subjects cannot be counted. Pass rare=True or rare=False.")
    unsampled = 0 if sample is None else sample.unsampled().sum()
    return spec.counts.events / (spec.counts.subjects + unsampled)
