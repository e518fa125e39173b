"""How much an estimate depends on extreme weights, and on confounding that was not measured."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from ipwsurv.data.likely_id import likely_id
from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError, first_few, keeping_warnings, kept_warnings
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.models.coefficients import Coefficients
from ipwsurv.models.estimates import Estimates, Overview, effect_of
from ipwsurv.models.specification import ModelRows
from ipwsurv.models.term_rows import TermRow, caution_notes
from ipwsurv.msm import describe
from ipwsurv.msm.influence import fit_with_variance
from ipwsurv.msm.outcome import OutcomeFit, OutcomeSpec
from ipwsurv.report.table import Table, number, percent
from ipwsurv.trials.checks import check_truncation
from ipwsurv.weights.describe import moments, sampled_mean
from ipwsurv.weights.product import Truncation


def treatment_term(fit: OutcomeFit) -> str | None:
    """The first coefficient that involves a treatment of the weights."""
    names = fit.spec.design.names_using(fit.spec.weights.treatments)
    return next((name for name in names if name in fit.solution.names), None)


def chosen_term(result: Estimates, treatment: str | None, term: str | None) -> str:
    """`term`; by default the treatment's coefficient, or else the first."""
    names = [name for name in result.params.index if name != INTERCEPT]
    term = term or treatment or next(iter(names), "")
    if term not in names:
        raise IpwsurvError(f"term= must name a coefficient: {first_few(names, 30)}.")
    return term


@keeping_warnings()
def truncation_table(
    fit: OutcomeFit, percentiles: Sequence[float], term: str | None, alpha: float
) -> Table:
    """Refit under each truncation of the untruncated weights. Their models stay as they are."""
    spec, ratio = fit.spec, describe.ratio_name(fit.spec)
    if spec.weights.estimated is None:
        raise IpwsurvError("truncation() needs the result of ipw_weights as the fit's weights.")
    spec.check_single_rows("truncation()")
    term = chosen_term(Estimates(fit), treatment_term(fit), term)
    scale, rows = np.exp if ratio else np.positive, {}
    for level in percentiles:
        if not 0 <= level <= 50:
            raise IpwsurvError(f"Give the lower percentiles, from 0 to 50, not {level}.")
        truncated = spec.weights.truncated(level, 100 - level)
        refit = fit_with_variance(replace(spec, weights=truncated, weight=truncated.ipw))
        effect = effect_of(Estimates(refit), term, False, alpha)
        coef, se, low, high = effect[["estimate", "std_error", "conf_low", "conf_high"]]
        spread = moments(spec.rows.map(ModelRows.of, truncated.ipw))
        spread |= _sampled_moments(spec.rows, truncated.ipw, spec.weights.sampling)
        rows[f"{level:g}, {100 - level:g}"] = {
            **{f"{name} w": spread[name] for name in ("mean", "SD", "min", "max")},
            "coef": coef,
            "SE": se,
            **({ratio: np.exp(coef)} if ratio else {}),
            f"{percent(alpha)} lower": scale(low),
            f"{percent(alpha)} upper": scale(high),
        }
    if spec.trial is not None and (most := max(percentiles, default=0)):
        check_truncation(spec.trial.truncated(Truncation((most, 100 - most))))
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("percentiles")
    facts = [fact for fact in describe.facts(fit) if fact[0] in ("Model", "Data", "Variance")]
    note = "Truncation trades bias for precision: at 50, 50 all weights are equal."
    title = f"The estimate of {term} under truncated weights"
    formats = {"SD w": lambda sd: number(round(sd, 12))}  # Equal weights leave rounding error.
    cautions = caution_notes(Coefficients.of(fit).rows, [term])
    return Table(title, frame, tuple(facts), (note, *cautions, *kept_warnings()), formats)


def _sampled_moments(
    rows: Parts[ModelRows], weights: Parts[Array], sampling: Parts[Array]
) -> dict[str, float]:
    """The mean and the SD of the weights in the cohort that the fitted rows stand for."""
    w, s = (rows.map(ModelRows.of, values) for values in (weights, sampling))
    size, length = s.total(np.sum), s.total(len)
    mean = sampled_mean(w, s)
    squares = w.total(lambda w, s: s @ (w - mean) ** 2, s)
    return {"mean": mean, "SD": np.sqrt(squares / size * length / (length - 1))}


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
    if not isinstance(risk_ratio, Real | np.ndarray):
        raise IpwsurvError(
            "e_value() takes one number. For a fit, call fit.e_value(); for risks, pass the "
            "estimate of risks.ratio()."
        )
    if not risk_ratio > 0:
        raise IpwsurvError(f"A risk ratio must be positive, not {risk_ratio}. Pass exp(coef).")
    ratio = max(risk_ratio, 1 / risk_ratio)
    return float(ratio + np.sqrt(ratio * (ratio - 1)))


def e_value_table(
    result: Estimates,
    overview: Overview,
    rows: tuple[TermRow, ...],
    share: Callable[[], float],
    term: str | None,
    rare: bool | None,
    alpha: float,
) -> Table:
    """E-values for the estimate, and for the confidence limit nearer to 1.

    `share` gives the share of subjects who have the outcome.
    """
    name, term = overview.ratio, chosen_term(result, overview.treatment, term)
    if name is None or name == "mean ratio":
        raise IpwsurvError(
            "An E-value needs a hazard, odds, rate or risk ratio. This fit has none."
        )
    ratio, low, high = effect_of(result, term, True, alpha)[["estimate", "conf_low", "conf_high"]]
    ratios = np.array([ratio, low if ratio > 1 else high])
    risk_ratios, how = ratios, f"the {name} is taken as a risk ratio"
    if name in ("hazard ratio", "odds ratio"):
        if rare is None:
            rare = share() < 0.15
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
    return Table(
        f"E-value for {term}", frame, (("Scale", how),), (note, *caution_notes(rows, [term]))
    )


def share_with_event(spec: OutcomeSpec) -> float:
    """The share of the population; or of the rows, if a subject can have several events."""
    weights, unnamed = spec.weights, spec.cohort.id is None
    if spec.trial is not None:
        return _share_in_trial(spec)
    # A given weight may hold a sampling weight.
    counted = weights.sampling.map(np.multiply, weights.ipw) if weights.given else weights.sampling
    counted = counted.map(np.multiply, weights.shares())
    level = int(describe.outcomes(spec)[0] != "0")
    panels, persons, id = spec.cohort.panels, weights.persons(), None
    if unnamed:
        flags = panels.view(lambda p, own: p.flag(own.positions()[own.y == level]), spec.rows)
        id = likely_id(panels, [spec.cluster] if spec.cluster else spec.cohort.names, flags)
    clustered = id is not None and id == spec.cluster
    events, subjects, rows, repeated = spec.rows.total(_tally, counted, persons, level, clustered)
    if (id is not None and not clustered) or (unnamed and spec.has_periods and subjects == rows):
        raise IpwsurvError("Without id=, subjects cannot be counted. Pass rare=True or rare=False.")
    return events / (rows if repeated and spec.form == "glm" else subjects)


def _share_in_trial(spec: OutcomeSpec) -> float:
    """The weighted share over all arms, since those who deviate are not free of the event."""
    weights = spec.weights.ipw.map(np.multiply, spec.weights.sampling)
    sums = pd.concat(spec.cohort.panels.collect(_by_position, spec.rows, weights))
    if spec.form == "glm":
        return float(sums["events"].sum() / sums["size"].sum())
    sums = sums.groupby(level=0).sum()
    return float(1 - (1 - sums["events"] / sums["size"]).prod())


def _by_position(panel: Panel, rows: ModelRows, weights: Array) -> pd.DataFrame:
    weight, position = rows.of(weights), rows.of(panel.position)
    size, events = (np.bincount(position, x).astype(float) for x in (weight, weight * rows.y))
    return pd.DataFrame({"size": size, "events": events})


def _tally(fitted: ModelRows, weight: Array, persons: Array, level: int, clustered: bool) -> Array:
    """Weighted events, subjects and rows, and whether events repeat. Clusters may be persons."""
    event, persons = fitted.y == level, fitted.cluster if clustered else fitted.of(persons)
    _, first, person = np.unique(persons, return_index=True, return_inverse=True)
    weight = fitted.of(weight)[first][person]
    repeated = np.bincount(persons, event).max(initial=0) > 1
    return np.array([weight @ event, weight[first].sum(), weight.sum(), repeated])
