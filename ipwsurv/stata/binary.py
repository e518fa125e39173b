"""logit, logistic and probit."""

from dataclasses import replace

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import level_name
from ipwsurv.errors import IpwsurvError, count, keeping_warnings, warn
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings import stata as listing
from ipwsurv.report.listings.summary import Layout
from ipwsurv.stata.estimators import ModelInputs, read_inputs
from ipwsurv.statements.design import StatementDesign
from ipwsurv.statements.fit import Statement
from ipwsurv.statements.sample import EstimationSample, Weight


@keeping_warnings()
def logit(
    model: str,
    data: Frame,
    *,
    if_: Column | None = None,
    pw: Weight | None = None,
    iw: Weight | None = None,
    fw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
    offset: Column | None = None,
    noconstant: bool = False,
    or_: bool = False,
) -> MsmFit:
    """Logistic regression for any outcome other than 0, listed as coefficients.

    As in Stata, a covariate that predicts one outcome perfectly is dropped with the rows that it
    predicts; here that also gives a warning.

    Args:
        model: Outcome and covariates, as in `"dead i.haq c.age##c.age spline*"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        if_: The `if` qualifier, or a Series of True and False.
        pw: Probability weights, which make the variance robust: a column, or the result of
            `ipw_weights`.
        iw: Importance weights, which leave it model-based.
        fw: Frequency weights: the number of times that each row was observed.
        vce: `"robust"`, or `"cluster id"`.
        cluster: The clusters of a robust variance, which has the factor G/(G - 1).
        offset: The variable of `offset()`, whose coefficient is fixed at 1.
        noconstant: Leave out the constant.
        or_: List odds ratios instead of coefficients. `params` always holds coefficients.

    Returns:
        The fit, which prints the listing.

    Examples:
        >>> from ipwsurv import datasets, stata
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> list(stata.logit("D1 A##c.L", d, if_="month < 12", cluster="id").params.index)
        ['Intercept', '1.A', 'L', '1.A#c.L']
    """
    inputs = read_inputs(model, data, if_, vce, cluster, noconstant, offset, pw=pw, iw=iw, fw=fw)
    return _fit_binary(inputs, "stata.logit", listing.logistic if or_ else listing.logit, "logit")


@keeping_warnings()
def logistic(
    model: str,
    data: Frame,
    *,
    if_: Column | None = None,
    pw: Weight | None = None,
    iw: Weight | None = None,
    fw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
    offset: Column | None = None,
    noconstant: bool = False,
) -> MsmFit:
    """Logistic regression as by `logit`, listed as odds ratios.

    `params` still holds the coefficients.

    Args:
        model: Outcome and covariates, as in `"dead i.haq c.age##c.age spline*"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        if_: The `if` qualifier, or a Series of True and False.
        pw: Probability weights, which make the variance robust: a column, or the result of
            `ipw_weights`.
        iw: Importance weights, which leave it model-based.
        fw: Frequency weights: the number of times that each row was observed.
        vce: `"robust"`, or `"cluster id"`.
        cluster: The clusters of a robust variance, which has the factor G/(G - 1).
        offset: The variable of `offset()`, whose coefficient is fixed at 1.
        noconstant: Leave out the constant.

    Returns:
        The fit, which prints the listing.

    Examples:
        >>> from ipwsurv import datasets, stata
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> list(stata.logistic("D1 A V month", d, cluster="id").params.index)
        ['Intercept', 'A', 'V', 'month']
    """
    inputs = read_inputs(model, data, if_, vce, cluster, noconstant, offset, pw=pw, iw=iw, fw=fw)
    return _fit_binary(inputs, "stata.logistic", listing.logistic, "logit")


@keeping_warnings()
def probit(
    model: str,
    data: Frame,
    *,
    if_: Column | None = None,
    pw: Weight | None = None,
    iw: Weight | None = None,
    fw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
    offset: Column | None = None,
    noconstant: bool = False,
) -> MsmFit:
    """Probit regression for any outcome other than 0.

    As in Stata, a covariate that predicts one outcome perfectly is dropped with the rows that it
    predicts; here that also gives a warning.

    Args:
        model: Outcome and covariates, as in `"dead i.haq c.age##c.age spline*"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        if_: The `if` qualifier, or a Series of True and False.
        pw: Probability weights, which make the variance robust: a column, or the result of
            `ipw_weights`.
        iw: Importance weights, which leave it model-based.
        fw: Frequency weights: the number of times that each row was observed.
        vce: `"robust"`, or `"cluster id"`.
        cluster: The clusters of a robust variance, which has the factor G/(G - 1).
        offset: The variable of `offset()`, whose coefficient is fixed at 1.
        noconstant: Leave out the constant.

    Returns:
        The fit, which prints the listing.

    Examples:
        >>> from ipwsurv import datasets, stata
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> list(stata.probit("D1 A##c.L", d, if_="month < 12", cluster="id").params.index)
        ['Intercept', '1.A', 'L', '1.A#c.L']
    """
    inputs = read_inputs(model, data, if_, vce, cluster, noconstant, offset, pw=pw, iw=iw, fw=fw)
    return _fit_binary(inputs, "stata.probit", listing.logit, "probit")


def _fit_binary(inputs: ModelInputs, command: str, layout: Layout, link: str) -> MsmFit:
    sample, name, values = inputs.sample, inputs.response, inputs.outcome()
    y = values != 0
    if y[sample.used].all() or not y[sample.used].any():
        raise IpwsurvError(
            f"The outcome {name} does not vary on the rows in use. To Stata, 0 is a failure and "
            "every other value a success, so recode 1/2 as 0/1."
        )
    binary = bool((values[sample.used & y] == 1).all())
    if not binary:
        sample.notes.append(f"Every value of {name} other than 0 counts as a success.")
    design = without_perfect_predictors(inputs.design(), sample, y)
    outcomes = ("1" if binary else "non-zero", "0")
    return inputs.fit(
        Statement(command, layout, Glm("binomial", link), y, outcomes=outcomes), design
    )


def without_perfect_predictors(
    design: StatementDesign, sample: EstimationSample, y: Array
) -> StatementDesign:
    """Drop each column that separates the outcomes but for one of its values, and its other rows.

    Base levels count too. Dropping rows can make another column separate, so this repeats.
    """
    rows = sample.positions
    every, held = design.every_column(sample.panel, rows), dict[int, float]()
    while True:
        before = len(held)
        for j, (x, label) in enumerate(zip(every, design.labels, strict=True)):
            success, failure = x[(y & sample.used)[rows]], x[(~y & sample.used)[rows]]
            low, high = (failure, success) if failure.max() <= success.min() else (success, failure)
            value = float(low.max())
            constant = low.min() == high.max()
            if constant or value != high.min() or (value and not design.intercept):
                continue
            flags = sample.panel.flag(rows[x != value]) & sample.used
            outcome = {0: "failure", 1: "success"}.get(y[flags].mean(), "the outcome")
            claim = f"{label.name} != {level_name(value)} predicts {outcome} perfectly"
            sample.leave_out(flags, f"because {claim}; {label.name} is omitted")
            warn(
                f"{claim}, so it is omitted and {count(flags.sum(), 'row')} not used, as in Stata. "
                "Their predictions are missing. To keep them, merge sparse levels.",
                "perfect-predictor",
            )
            held[j] = value
        if len(held) == before:
            return replace(design, held=held)
