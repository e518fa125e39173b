"""`msm_cox` and `msm_glm`: from a formula and weights to a fitted outcome model."""

from dataclasses import replace

import numpy as np

from ipwsurv.data.cohort import Data, TimeColumns
from ipwsurv.data.frames import AnySeries, is_frame
from ipwsurv.data.panel import Column
from ipwsurv.errors import IpwsurvError, check_choice, keeping_warnings
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import TERMS, Glm
from ipwsurv.formula.design import in_time_order, learn_design
from ipwsurv.formula.terms import Formula, is_survival, parse_formula
from ipwsurv.models.dialects import DIALECTS
from ipwsurv.msm.fitting import fit_outcome
from ipwsurv.msm.outcome import outcome_spec
from ipwsurv.msm.result import MsmFit
from ipwsurv.msm.selection import select_rows
from ipwsurv.trials.result import Trial
from ipwsurv.trials.row_weights import TrialRows, trial_cohort
from ipwsurv.weights.result import Weights
from ipwsurv.weights.row_weights import RowWeights, cohort_for, weigh_rows


@keeping_warnings()
def msm_cox(
    formula: str,
    weights: Weights | str | AnySeries | None = None,
    cluster: str | AnySeries | None = None,
    *,
    data: "Data | None" = None,
    id: str | None = None,
    time: TimeColumns | None = None,
    vcov: str | None = None,
    ties: str | None = None,
    dialect: str | None = None,
) -> MsmFit:
    """Fit a marginal structural Cox model, or without weights an ordinary one.

    Args:
        formula: `D ~ ...` is the papers' pooled logistic model, which needs its own terms for
            time. `Surv(start, stop, D) ~ ...` and `Surv(time, D) ~ ...` are the weighted partial
            likelihood, and may have `strata()`. Either may have `offset()`. Rows with a missing
            outcome are left out.
        weights: The result of `ipw_weights` or `emulate`, which supplies `data`, `id` and
            `time`; or a column or Series.
        cluster: The column or Series of clusters for the robust variance; by default `id`.
        data: A frame of pandas, polars, Arrow or Dask, or a `case_cohort` design. Beside a weights
            result, its rows are matched to their weights by id and time.
        id: The column of subjects.
        time: The column with the start of each row's period; in a Cox model, by default its
            start. For periods of unequal length, name their ends too: `("start", "stop")`.
        vcov: `"robust"` takes the weights as known, and is the default with weights or a
            cluster. `"model"` is the default otherwise. `"adjusted"` allows for their estimation.
        ties: `"breslow"` (the default, except in R's dialect) or `"efron"`.
        dialect: `"sas"`, `"stata"` or `"r"` for that program's numbers and layout.

    Returns:
        The fit. It prints its table, and gives risks, tests and a bootstrap.

    Examples:
        >>> from ipwsurv import datasets, ipw_weights, msm_cox
        >>> d = datasets.competing_events(seed=1)
        >>> w = ipw_weights("A ~ V + month", "A ~ V + L + month", d, id="id", time="month")
        >>> list(msm_cox("D1 ~ A + V + month", weights=w).params.index)
        ['Intercept', 'A', 'V', 'month']
    """
    check_choice("dialect", dialect, DIALECTS)
    check_choice("ties", ties, (None, "breslow", "efron"))
    row_weights, parsed, cluster = _open(formula, weights, data, id, time, cluster)
    if not parsed.survival:
        if ties is not None:
            raise IpwsurvError("ties= applies only to Surv(...) on the left. Leave it out.")
        return _fit(row_weights, parsed, Glm(), "pooled", None, cluster, vcov, dialect)
    ties = ties or DIALECTS[dialect].ties
    if ties == "efron" and row_weights.weighted and not DIALECTS[dialect].weighted_efron:
        raise IpwsurvError(
            'Stata allows no weights with Efron ties. Use ties="breslow", or leave out dialect=.'
        )
    return _fit(row_weights, parsed, Cox(ties), "cox", None, cluster, vcov, dialect)


@keeping_warnings()
def msm_glm(
    formula: str,
    weights: Weights | str | AnySeries | None = None,
    cluster: str | AnySeries | None = None,
    *,
    family: str = "gaussian",
    link: str | None = None,
    rows: str | None = None,
    data: "Data | None" = None,
    id: str | None = None,
    time: TimeColumns | None = None,
    vcov: str | None = None,
    dialect: str | None = None,
) -> MsmFit:
    """Fit a marginal structural model for an outcome other than survival.

    Args:
        formula: The outcome and its terms, as in `Y ~ cum(A) + V`. It may have `offset()`. Rows
            with a missing outcome are left out.
        weights: The result of `ipw_weights` or `emulate`, which supplies `data`, `id` and
            `time`; or a column or Series.
        cluster: The column or Series of clusters for the robust variance; by default `id`.
        family: `"gaussian"`, `"binomial"` or `"poisson"`.
        link: By default the canonical one. Every family has `"identity"` and `"log"`, and the
            binomial also `"logit"`, `"probit"` and `"cloglog"`.
        rows: `"last"` takes each subject's last row with its weight and history, for an outcome
            at the end of follow-up. `"all"` takes repeated outcomes.
        data: A frame of pandas, polars, Arrow or Dask, or a `case_cohort` design. Beside a weights
            result, its rows are matched to their weights by id and time.
        id: The column of subjects.
        time: The column with the start of each row's period. For periods of unequal length, name
            their ends too: `("start", "stop")`.
        vcov: `"robust"` takes the weights as known, and is the default with weights or a
            cluster. `"model"` is the default otherwise. `"adjusted"` allows for their estimation.
        dialect: `"sas"`, `"stata"` or `"r"` for that program's numbers and layout.

    Returns:
        The fit. It prints its table, and gives risks, tests and a bootstrap.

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
    row_weights, parsed, cluster = _open(formula, weights, data, id, time, cluster)
    if parsed.survival:
        raise IpwsurvError("Surv(...) is a survival outcome. Fit it with msm_cox.")
    fitter = Glm(family, link or next(iter(TERMS[family])))
    return _fit(row_weights, parsed, fitter, "glm", rows, cluster, vcov, dialect)


def _open(
    text: str,
    weights: Weights | Column | None,
    data: "Data | None",
    id: str | None,
    time: TimeColumns | None,
    cluster: Column | None,
) -> tuple[RowWeights, Formula, str | None]:
    """The rows with their weights, the parsed formula, and the column of clusters."""
    if is_frame(weights):
        raise IpwsurvError("The second argument is the weights. Pass the DataFrame as data=.")
    if isinstance(weights, Trial):
        same_keys = id in (None, weights.id) and time in (None, weights.time)
        cohort = trial_cohort(weights, data is not None or not same_keys, cluster)
        formula = parse_formula(text, cohort.names)
        return TrialRows.of(weights, cohort.with_times(formula.time_columns)), formula, None
    together = cluster if isinstance(cluster, str) else None
    cohort = cohort_for(weights, data, id, time, together=together, periods=not is_survival(text))
    formula = parse_formula(text, cohort.names)
    cohort, cluster = cohort.with_argument("cluster", cluster, labels=True)
    shuffled = cohort.id is not None or isinstance(weights, Weights)
    if cohort.panels.distributed and shuffled and cluster not in (None, cohort.id):
        raise IpwsurvError(
            "A cluster other than the subject is not supported on a Dask DataFrame, because only "
            "subjects are kept within one partition. Leave out cluster=."
        )
    if not (cohort.panels.distributed and isinstance(weights, Weights)):
        cohort = in_time_order(cohort, formula)
    return weigh_rows(cohort.with_times(formula.time_columns), weights, formula), formula, cluster


def _fit(
    weights: RowWeights,
    formula: Formula,
    fitter: Glm | Cox,
    form: str,
    rows: str | None,
    cluster: str | None,
    vcov: str | None,
    dialect: str | None,
) -> MsmFit:
    family = fitter.family if isinstance(fitter, Glm) else "binomial"
    flags, y, notes = select_rows(weights, formula, form, family, rows)
    design = learn_design(formula, weights.cohort.panels, flags.view(np.flatnonzero))
    vcov = _chosen_vcov(vcov, weights, cluster)
    # SAS stops early in LOGISTIC and PHREG, but not in GENMOD, which fits all the rest.
    genmod = isinstance(fitter, Glm) and (fitter != Glm() or vcov != "model")
    spec = outcome_spec(
        weights,
        flags,
        y,
        design,
        fitter,
        form=form,
        vcov=vcov,
        dialect=replace(DIALECTS[dialect], gconv=None) if genmod else DIALECTS[dialect],
        cluster=cluster,
        notes=notes,
        last_rows=rows == "last",
    )
    return fit_outcome(spec)


def _chosen_vcov(vcov: str | None, weights: RowWeights, cluster: str | None) -> str:
    """The variance that was asked for, or the default; never a matter of the weights' values."""
    check_choice("vcov", vcov, (None, "robust", "model", "adjusted"))
    if vcov == "adjusted" and weights.estimated is None:
        raise IpwsurvError(
            'vcov="adjusted" allows for the weight models, so it needs the result of ipw_weights '
            'as weights=. For given weights, use vcov="robust".'
        )
    return vcov or ("robust" if weights.weighted or cluster is not None else "model")
