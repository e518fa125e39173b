"""logit, logistic and regress."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ipwsurv.data.values import as_numbers, level_name
from ipwsurv.errors import IpwsurvError, count, warn
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import stata as listing
from ipwsurv.report.listings.fitted import Fitted
from ipwsurv.report.table import Listing
from ipwsurv.stata.language import STATA
from ipwsurv.stata.options import clusters, weigh
from ipwsurv.stata.syntax import read_model
from ipwsurv.statements.columns import Columns, learn_columns
from ipwsurv.statements.fit import Statement, fit
from ipwsurv.statements.result import StatementFit
from ipwsurv.statements.sample import Column, EstimationSample


def logit(
    model: str,
    data: pd.DataFrame,
    *,
    if_: Column | None = None,
    pw: Column | None = None,
    iw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
) -> StatementFit:
    """Logistic regression for any outcome other than 0, listed as coefficients.

    As in Stata, a covariate that predicts one outcome perfectly is dropped with the rows that it
    predicts; here that also gives a warning.

    Args:
        model: Outcome and covariates, as in `"dead i.haq c.age##c.age spline*"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        if_: The `if` qualifier, or a Series of True and False.
        pw: Probability weights, which make the variance robust.
        iw: Importance weights, which leave it model-based.
        vce: `"robust"`, or `"cluster id"`.
        cluster: The clusters of a robust variance, which has the factor G/(G - 1).

    Examples:
        >>> from ipwsurv import datasets, stata
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> list(stata.logit("D1 A##c.L", d, if_="month < 12", cluster="id").params.index)
        ['Intercept', '1.A', 'L', '1.A#c.L']
    """
    return _logit("stata.logit", listing.logit, model, data, if_, pw, iw, vce, cluster)


def logistic(
    model: str,
    data: pd.DataFrame,
    *,
    if_: Column | None = None,
    pw: Column | None = None,
    iw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
) -> StatementFit:
    """The same as `logit`, listed as odds ratios. `params` still holds the coefficients."""
    return _logit("stata.logistic", listing.logistic, model, data, if_, pw, iw, vce, cluster)


def regress(
    model: str,
    data: pd.DataFrame,
    *,
    if_: Column | None = None,
    pw: Column | None = None,
    aw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
) -> StatementFit:
    """Linear regression, with t intervals. The other arguments are those of `logit`.

    A robust variance has the factor G/(G - 1) * (N - 1)/(N - k).

    Args:
        aw: Analytic weights, which leave the variance model-based.
    """
    sample = EstimationSample(STATA, data, if_)
    parsed = read_model(model, sample)
    response = parsed.formula.response
    sample.require([response, *parsed.covariates])
    weigh(sample, pw=pw, aw=aw)
    groups = clusters(sample, vce, cluster, pweights=pw is not None)
    y = as_numbers(sample.values(response), response.label)
    statement = Statement(
        "stata.regress", listing.regress, Glm("gaussian", "identity"), parsed, y, groups
    )
    return fit(statement, sample, learn_columns(parsed, sample))


def _logit(
    title: str,
    layout: Callable[[Fitted, float], Listing],
    model: str,
    data: pd.DataFrame,
    if_: Column | None,
    pw: Column | None,
    iw: Column | None,
    vce: str | None,
    cluster: Column | None,
) -> StatementFit:
    sample = EstimationSample(STATA, data, if_)
    parsed = read_model(model, sample)
    name = parsed.formula.response.label
    sample.require([parsed.formula.response, *parsed.covariates])
    weigh(sample, pw=pw, iw=iw)
    groups = clusters(sample, vce, cluster, pweights=pw is not None)
    values = as_numbers(sample.values(parsed.formula.response), name)
    y = values != 0
    if y[sample.used].all() or not y[sample.used].any():
        raise IpwsurvError(
            f"The outcome {name} does not vary on the rows in use. To Stata, 0 is a failure and "
            "every other value a success, so recode 1/2 as 0/1."
        )
    binary = bool((values[sample.used & y] == 1).all())
    sample.notes += [f"Every value of {name} other than 0 counts as a success."] * (not binary)
    columns = _without_perfect_predictors(learn_columns(parsed, sample), sample, y)
    outcomes = ("1" if binary else "non-zero", "0")
    return fit(
        Statement(title, layout, Glm(), parsed, y, groups, outcomes=outcomes), sample, columns
    )


def _without_perfect_predictors(columns: Columns, sample: EstimationSample, y: Array) -> Columns:
    """Drop each column that separates the outcomes but for one of its values, and its other rows.

    Base levels count too. Dropping rows can make another column separate, so this repeats.
    """
    rows = sample.positions
    every, held = columns.every(sample.panel, rows).columns, dict[int, float]()
    while True:
        before = len(held)
        for j, (x, label) in enumerate(zip(every, columns.labels, strict=True)):
            success, failure = x[(y & sample.used)[rows]], x[(~y & sample.used)[rows]]
            low, high = (failure, success) if failure.max() <= success.min() else (success, failure)
            value = float(low.max())
            constant = low.min() == high.max()
            if constant or value != high.min() or (value and not columns.design.intercept):
                continue
            flags = sample.panel.flag(rows[x != value]) & sample.used
            outcome = (
                "the outcome"
                if 0 < y[flags].mean() < 1
                else "success"
                if y[flags][0]
                else "failure"
            )
            claim = f"{label.name} != {level_name(value)} predicts {outcome} perfectly"
            sample.leave_out(flags, f"because {claim}; {label.name} is omitted")
            warn(
                f"{claim}, so it is omitted and {count(flags.sum(), 'row')} not used, as in Stata. "
                "Their predictions are missing. To keep them, merge sparse levels."
            )
            held[j] = value
        if len(held) == before:
            return replace(columns, held=held)
