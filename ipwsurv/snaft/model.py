"""`snaft`: from formulas and data to a g-estimate."""

import numpy as np

from ipwsurv.data.frames import AnySeries, Frame
from ipwsurv.data.time import Time
from ipwsurv.errors import keeping_warnings, kept_warnings
from ipwsurv.snaft.analysis import prepare_analysis, solve_equation
from ipwsurv.snaft.describe import estimate_cautions, warn_of
from ipwsurv.snaft.follow_up import open_subjects, read_follow_up
from ipwsurv.snaft.result import SnaftFit
from ipwsurv.snaft.specification import Search, read_search_range, read_snaft_spec


@keeping_warnings()
def snaft(
    formula: str,
    treatment: str,
    data: Frame,
    id: str | None = None,
    *,
    admin: str | Time | AnySeries,
    censoring: str | None = None,
    kind: str = "initiation",
    vcov: str = "robust",
    eligible: str | AnySeries | None = None,
    missing: str = "raise",
    intention_to_treat: bool = False,
    horizon: Time | None = None,
    max_follow_up: Time | None = None,
    ignorable_admin: Time | None = None,
    search: Search | None = None,
    grid: int | None = None,
) -> SnaftFit:
    """Fit a structural nested accelerated failure time model by g-estimation.

    Had treatment been withheld from visit k on, the time to the event would have been H(k, psi),
    the integral of exp(psi · terms) from that visit to the event. The estimate is the psi at
    which that time no longer predicts treatment (Hernán, Cole, Margolick, Cohen and Robins 2005).

    Args:
        formula: `Surv(start, stop, event)`, or `Surv(time, event)` with one row per subject, and
            the terms inside the exponential: `A`, or `A + A:B` if B modifies the effect.
        treatment: The pooled logistic model for the 0/1 treatment, with time and the confounders.
        data: A frame of pandas, polars or Arrow with consecutive (start, stop] rows, and
            covariates as they were at `start`.
        id: The column of subjects.
        admin: Each subject's administrative end of follow-up, known at entry, on the time scale of
            `Surv`: a column, or one time. If it varies, it joins the treatment model.
        censoring: The pooled logistic model for a column that is 1 on the row after which a
            subject was lost. It is needed if anyone was.
        kind: `"initiation"` models rows up to the first treated one, `"repeated"` all rows and
            `"baseline"` the first. Each modelled row begins a nested trial.
        vcov: `"robust"` is the paper's covariance, which is conservative. `"adjusted"` allows for
            the fitting of the treatment and censoring models.
        eligible: A 0/1 column, expression or Series. Other rows begin no trial.
        missing: For a missing covariate: `"raise"`, or `"carry"` the last value forward.
        intention_to_treat: Compute H as if each trial's treatment and modifiers never changed.
        horizon: End each nested trial this long after its start.
        max_follow_up: End all follow-up at this time, as in the paper's Figure 4.
        ignorable_admin: The paper's c*. Follow-up ends at this time for all, and an earlier
            administrative end counts as a loss in the censoring model.
        search: The lowest and highest psi, or a dict of such pairs by term. The default is -3 to
            3, divided by the term's largest absolute value.
        grid: The number of points along each parameter in `score_grid()`: 601 for one parameter
            and 61 for two. With several, the search starts from them. With one, the roots and
            limits are exact, and a gap in the confidence set draws a warning if it exceeds a step.

    Returns:
        The estimate, with its test-based interval, the fitted models and a bootstrap.

    Examples:
        >>> from ipwsurv import datasets, snaft
        >>> d = datasets.haart_nested(seed=1)
        >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
        ...             admin="K", censoring="C ~ A + cd4 + logvl")
        >>> bool(fit.time_ratio["A"] > 1)
        True
    """
    cohort = open_subjects(data, id)
    spec = read_snaft_spec(
        formula,
        treatment,
        censoring,
        cohort,
        admin=admin,
        kind=kind,
        vcov=vcov,
        eligible=eligible,
        missing=missing,
        intention_to_treat=intention_to_treat,
        horizon=horizon,
        max_follow_up=max_follow_up,
        ignorable_admin=ignorable_admin,
    )
    analysis = prepare_analysis(spec, read_follow_up(cohort, spec))
    effect = analysis.effect
    box = read_search_range(search, grid, effect.names, np.abs(effect.levels).max(axis=0))
    solution = solve_equation(analysis.equation, box)
    fit = SnaftFit(analysis, box, solution, kept_warnings())
    warn_of([*estimate_cautions(analysis, solution), *fit._sets_95.cautions()])
    return fit
