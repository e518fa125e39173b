"""poisson, regress and glm."""

import numpy as np

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.errors import IpwsurvError, check_choice, keeping_warnings
from ipwsurv.fitters.glm import TERMS, Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings import stata as listing
from ipwsurv.stata.binary import without_perfect_predictors
from ipwsurv.stata.estimators import ModelInputs, read_inputs
from ipwsurv.stata.options import as_frequencies, scale_to_mean_one
from ipwsurv.statements.fit import Statement
from ipwsurv.statements.sample import Weight


@keeping_warnings()
def poisson(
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
    exposure: Column | None = None,
    irr: bool = False,
    noconstant: bool = False,
) -> MsmFit:
    """Poisson regression, for counts and rates.

    Args:
        model: Count and covariates, as in `"deaths i.drug age"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        if_: The `if` qualifier, or a Series of True and False.
        pw: Probability weights, which make the variance robust: a column, or the result of
            `ipw_weights`.
        iw: Importance weights, which leave it model-based.
        fw: Frequency weights: the number of times that each row was observed.
        vce: `"robust"`, or `"cluster id"`.
        cluster: The clusters of a robust variance, which has the factor G/(G - 1).
        offset: The variable of `offset()`, whose coefficient is fixed at 1.
        exposure: The person-time of each row, whose logarithm is the offset.
        irr: List rate ratios instead of coefficients. `params` always holds coefficients.
        noconstant: Leave out the constant.

    Returns:
        The fit, which prints the listing.

    Examples:
        >>> from ipwsurv import datasets, stata
        >>> d = datasets.haart_case_cohort(n=300, seed=1)
        >>> d["years"] = d["stop"] - d["start"]
        >>> list(stata.poisson("D A age", d, exposure="years", irr=True).params.index)
        ['Intercept', 'A', 'age']
    """
    inputs = read_inputs(
        model, data, if_, vce, cluster, noconstant, offset, exposure, pw=pw, iw=iw, fw=fw
    )
    layout, y = listing.poisson_irr if irr else listing.logit, _outcome(inputs, "poisson")
    return inputs.fit(Statement("stata.poisson", layout, Glm("poisson", "log"), y), inputs.design())


@keeping_warnings()
def regress(
    model: str,
    data: Frame,
    *,
    if_: Column | None = None,
    pw: Weight | None = None,
    aw: Weight | None = None,
    iw: Column | None = None,
    fw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
    noconstant: bool = False,
) -> MsmFit:
    """Linear regression, with t intervals.

    A robust variance has the factor G/(G - 1) * (N - 1)/(N - k).

    Args:
        model: Outcome and covariates, as in `"weight i.drug c.age##c.age"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        if_: The `if` qualifier, or a Series of True and False.
        pw: Probability weights, which make the variance robust: a column, or the result of
            `ipw_weights`.
        aw: Analytic weights, which leave the variance model-based.
        iw: Importance weights, if they are whole numbers and the variance is model-based. They
            are then the same as `fw`.
        fw: Frequency weights: the number of times that each row was observed.
        vce: `"robust"`, or `"cluster id"`.
        cluster: The clusters of a robust variance.
        noconstant: Leave out the constant.

    Returns:
        The fit, which prints the listing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> d = pd.DataFrame({"y": [1, 2, 4, 5], "x": [0, 0, 1, 1]})
        >>> stata.regress("y x", d).params.round(6).tolist()
        [1.5, 3.0]
    """
    inputs = read_inputs(model, data, if_, vce, cluster, noconstant, pw=pw, aw=aw, iw=iw, fw=fw)
    if iw is not None:
        if inputs.robust:
            raise IpwsurvError("regress with iweights has no robust variance here. Use pweights.")
        as_frequencies(inputs.sample, "Here the importance weights of regress")
    fitter, y = Glm("gaussian", "identity"), inputs.outcome()
    return inputs.fit(Statement("stata.regress", listing.regress, fitter, y), inputs.design())


@keeping_warnings()
def glm(
    model: str,
    data: Frame,
    *,
    family: str = "gaussian",
    link: str | None = None,
    if_: Column | None = None,
    pw: Weight | None = None,
    aw: Column | None = None,
    iw: Weight | None = None,
    fw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
    offset: Column | None = None,
    exposure: Column | None = None,
    eform: bool = False,
    noconstant: bool = False,
) -> MsmFit:
    """A generalised linear model, with z intervals and the observed information.

    The scale is Pearson's statistic over its degrees of freedom in the gaussian family, and
    otherwise 1. The binomial family drops perfect predictors, as `logit` does.

    Args:
        model: Outcome and covariates, as in `"dead i.haq c.age##c.age"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        family: `"gaussian"`, `"binomial"` (an outcome of 0 or 1) or `"poisson"`.
        link: `"identity"` or `"log"`; for the binomial also `"logit"`, `"probit"` or `"cloglog"`.
            By default, the family's canonical link.
        if_: The `if` qualifier, or a Series of True and False.
        pw: Probability weights, which make the variance robust: a column, or the result of
            `ipw_weights`.
        aw: Analytic weights, which are scaled to a mean of 1.
        iw: Importance weights, which leave the variance model-based. Not for the gaussian family.
        fw: Frequency weights: the number of times that each row was observed.
        vce: `"robust"`, or `"cluster id"`.
        cluster: The clusters of a robust variance, which has the factor G/(G - 1).
        offset: The variable of `offset()`, whose coefficient is fixed at 1.
        exposure: The person-time of each row, whose logarithm is the offset.
        eform: List exp(coefficient). `params` always holds coefficients.
        noconstant: Leave out the constant.

    Returns:
        The fit, which prints the listing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> d = pd.DataFrame({"y": [0, 0, 0, 1, 0, 1], "x": [0, 0, 0, 0, 1, 1]})
        >>> stata.glm("y x", d, family="binomial", link="identity").params.round(6).tolist()
        [0.25, 0.25]
    """
    check_choice("family", family, tuple(TERMS))
    link = next(iter(TERMS[family])) if link is None else link
    check_choice(f"link of the {family} family", link, tuple(TERMS[family]))
    if family == "gaussian" and iw is not None:
        raise IpwsurvError("A gaussian glm with iweights is not supported. Use another kind.")
    inputs = read_inputs(
        model, data, if_, vce, cluster, noconstant, offset, exposure, pw=pw, aw=aw, iw=iw, fw=fw
    )
    y, design = _outcome(inputs, family), inputs.design()
    if family == "binomial":
        design = without_perfect_predictors(design, inputs.sample, y == 1)
    if aw is not None:
        scale_to_mean_one(inputs.sample)
    layout, fitter = listing.glm_eform if eform else listing.glm, Glm(family, link)
    return inputs.fit(Statement("stata.glm", layout, fitter, y, least_squares=False), design)


def _outcome(inputs: ModelInputs, family: str) -> Array:
    """The outcome, which must suit the family."""
    sample, name, y = inputs.sample, inputs.response, inputs.outcome()
    if family == "poisson" and (found := sample.panel.found((y < 0) & sample.used)):
        raise IpwsurvError(f"{name} is a negative count on {found}. Correct it.")
    if family == "binomial" and (found := sample.panel.found((y != 0) & (y != 1) & sample.used)):
        raise IpwsurvError(
            f"{name} is neither 0 nor 1 on {found}. Proportions and counts of successes are not "
            "supported: give each outcome its own row, with a frequency weight."
        )
    if family == "binomial" and not np.ptp(y[sample.used].astype(float)):
        raise IpwsurvError(f"The outcome {name} does not vary on the rows in use. Check it.")
    return y
