"""`msm_cox` and `msm_glm`: from a formula and weights to a fitted outcome model."""

from typing import Any

import pandas as pd

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.fitter import Fitter
from ipwsurv.fitters.glm import TERMS, Glm
from ipwsurv.formula.terms import Formula
from ipwsurv.msm.advice import advise
from ipwsurv.msm.estimate import Settings, chosen_vcov, estimate
from ipwsurv.msm.outcome import prepare_outcome
from ipwsurv.msm.result import MsmFit
from ipwsurv.msm.selection import Request
from ipwsurv.msm.source import Source, open_source
from ipwsurv.report.dialects import DIALECTS
from ipwsurv.weights.result import Weights


def msm_cox(
    formula: str,
    weights: Weights | str | pd.Series | None = None,
    cluster: str | pd.Series | None = None,
    *,
    data: Any = None,
    id: str | None = None,
    time: str | None = None,
    vcov: str | None = None,
    ties: str | None = None,
    dialect: str | None = None,
) -> MsmFit:
    """Fit a marginal structural Cox model, or without weights an ordinary one.

    Args:
        formula: `D ~ ...` is the papers' pooled logistic model, which needs its own terms for
            time. `Surv(start, stop, D) ~ ...` and `Surv(time, D) ~ ...` are the weighted partial
            likelihood, and may have `strata()`. Rows with a missing outcome are left out.
        weights: The result of `ipw_weights`, which supplies `data`, `id` and `time`; or a column
            or Series.
        cluster: The column or Series of clusters for the robust variance; by default `id`.
        data: A DataFrame, a `case_cohort` design or a Dask DataFrame. Beside a weights result,
            its rows are matched to their weights by id and time.
        id: The column of subjects.
        time: The column that orders a subject's rows; in a Cox model, by default its start.
        vcov: `"robust"` takes the weights as known, and is the default with weights or a
            cluster. `"model"` is the default otherwise. `"adjusted"` allows for their estimation.
        ties: `"breslow"` (the default, except in R's dialect) or `"efron"`.
        dialect: `"sas"`, `"stata"` or `"r"` for that program's numbers and layout.

    Examples:
        >>> from ipwsurv import datasets, ipw_weights, msm_cox
        >>> d = datasets.competing_events(seed=1)
        >>> w = ipw_weights("A ~ V + month", "A ~ V + L + month", d, id="id", time="month")
        >>> list(msm_cox("D1 ~ A + V + month", weights=w).params.index)
        ['Intercept', 'A', 'V', 'month']
    """
    check_choice("dialect", dialect, DIALECTS)
    check_choice("ties", ties, (None, "breslow", "efron"))
    source, parsed = open_source(formula, weights, data, id, time, cluster)
    if not parsed.survival:
        if ties is not None:
            raise IpwsurvError("ties= applies only to Surv(...) on the left. Leave it out.")
        return _fit(source, parsed, Glm(), "pooled", None, cluster, vcov, dialect)
    ties = ties or DIALECTS[dialect].ties
    if ties == "efron" and source.weighted and not DIALECTS[dialect].weighted_efron:
        raise IpwsurvError(
            'Stata allows no weights with Efron ties. Use ties="breslow", or leave out dialect=.'
        )
    return _fit(source, parsed, Cox(ties), "cox", None, cluster, vcov, dialect)


def msm_glm(
    formula: str,
    weights: Weights | str | pd.Series | None = None,
    cluster: str | pd.Series | None = None,
    *,
    family: str = "gaussian",
    link: str | None = None,
    rows: str | None = None,
    data: Any = None,
    id: str | None = None,
    time: str | None = None,
    vcov: str | None = None,
    dialect: str | None = None,
) -> MsmFit:
    """Fit a marginal structural model for an outcome other than survival.

    The other arguments are those of `msm_cox`.

    Args:
        family: `"gaussian"`, `"binomial"` or `"poisson"`.
        link: By default the canonical one. Every family has `"identity"` and `"log"`, and the
            binomial also `"logit"`, `"probit"` and `"cloglog"`.
        rows: `"last"` takes each subject's last row with its weight and history, for an outcome
            at the end of follow-up. `"all"` takes repeated outcomes.

    Examples:
        >>> from ipwsurv import datasets, ipw_weights, msm_glm
        >>> d = datasets.end_of_study(n=500, seed=1)
        >>> past = "A ~ lag(A, fill=0)"
        >>> w = ipw_weights(past, past + " + L", d, "id", "period", kind="repeated")
        >>> msm_glm("Y ~ cum(A)", weights=w, family="binomial", rows="last").nobs
        500
    """
    check_choice("dialect", dialect, DIALECTS)
    check_choice("family", family, TERMS)
    check_choice("link", link, (None, *TERMS[family]))
    check_choice("rows", rows, (None, "last", "all"))
    source, parsed = open_source(formula, weights, data, id, time, cluster)
    if parsed.survival:
        raise IpwsurvError("Surv(...) is a survival outcome. Fit it with msm_cox.")
    fitter = Glm(family, link or next(iter(TERMS[family])))
    return _fit(source, parsed, fitter, "glm", rows, cluster, vcov, dialect)


def _fit(
    source: Source,
    formula: Formula,
    fitter: Fitter,
    form: str,
    rows: str | None,
    cluster: Any,
    vcov: str | None,
    dialect: str | None,
) -> MsmFit:
    cohort = source.cohort
    cohort.check_arguments(cluster=cluster)
    shuffled = cohort.id is not None or source.estimated is not None
    if cohort.panels.distributed and shuffled and cluster not in (None, cohort.id):
        raise IpwsurvError(
            "A cluster other than the subject is not supported on a Dask DataFrame, because only "
            "subjects are kept within one partition. Leave out cluster=."
        )
    family = fitter.family if isinstance(fitter, Glm) else "binomial"
    request = Request(formula, form, family, rows, cluster, source.estimated is not None)
    outcome, histories = prepare_outcome(source, request)
    settings = Settings(fitter, chosen_vcov(vcov, outcome), dialect)
    advice = advise(outcome)
    return MsmFit._of(outcome, settings, estimate(outcome, histories, settings), advice)
