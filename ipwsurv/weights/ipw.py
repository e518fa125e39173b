"""`ipw_weights`: from formulas and data to inverse-probability weights."""

from typing import Literal

from ipwsurv.data.cohort import Data, TimeColumns, open_cohort
from ipwsurv.data.frames import AnySeries, is_frame
from ipwsurv.errors import IpwsurvError, keeping_warnings, kept_warnings
from ipwsurv.formula.terms import is_survival
from ipwsurv.weights.process import fit_process
from ipwsurv.weights.product import Product
from ipwsurv.weights.result import Weights
from ipwsurv.weights.specification import read_weight_spec


@keeping_warnings()
def ipw_weights(
    numerator: str | None = None,
    denominator: str | None = None,
    data: "Data | None" = None,
    id: str | None = None,
    time: TimeColumns | None = None,
    *,
    kind: str = "initiation",
    family: str | None = None,
    link: str = "logit",
    eligible: str | AnySeries | None = None,
    by: str | AnySeries | None = None,
    sampling_weights: str | AnySeries | None = None,
    missing: str = "raise",
    lost: str = "during",
    event: str | Literal[False] | None = None,
    ties: str | None = None,
    estimand: str = "ATE",
) -> Weights:
    """Estimate inverse-probability weights for a treatment or for censoring.

    A row's weight is the running product, from the subject's first row, of the numerator model's
    probability over the denominator model's (Hernán, Brumback and Robins 2000).

    Args:
        numerator: A formula with time, treatment history and baseline covariates. `None` gives
            unstabilized weights.
        denominator: The numerator's formula with the time-varying confounders added.
            `Surv(start, stop, A)` on the left of both fits Cox models.
        data: A frame of pandas, polars, Arrow or Dask with one row for each subject and period, or
            a `case_cohort` design.
        id: The column of subjects. Without `id` and `time`, each row is its own subject.
        time: The column with the start of each row's period: a number, date or duration. For
            periods of unequal length, name their ends too, as in `("start", "stop")`.
        kind: `"initiation"` models rows up to the first treated one, `"repeated"` all rows and
            `"baseline"` the first. `"censoring"` uses the probability of staying uncensored.
        family: `"binomial"` (the default), `"multinomial"`, `"ordinal"` or `"gaussian"`.
        link: `"logit"`, `"probit"` or `"cloglog"`, for binomial and ordinal models.
        eligible: A 0/1 column, expression or Series. Other rows are not modelled and get factor 1.
        by: A column, expression or Series; each of its levels gets its own fit.
        sampling_weights: A column or Series for the fits. The outcome model applies it once.
        missing: For a covariate that is missing on a modelled row: `"raise"`, `"carry"` the last
            value forward, or `"censor"` to end follow-up there.
        lost: `"during"` if the outcome of the censored row is unseen, as in the papers; `"after"`
            if the subject completed that row.
        event: With `lost="after"`, the outcome column, whose event rows are not modelled; `False`
            if no event ends follow-up.
        ties: `"efron"` (the default, as in R's ipw) or `"breslow"`, for Cox models.
        estimand: For a binary point or baseline treatment, whom the effect is for: everyone
            (`"ATE"`), the treated (`"ATT"`), the untreated (`"ATU"`) or the overlap population
            (`"ATO"`). With p the propensity score, the weight is multiplied by 1, p, 1 - p or
            p(1 - p), and risks are standardised to that population.

    Returns:
        The weights with their models and data. Multiply those of treatment and censoring with `*`.

    Examples:
        >>> from ipwsurv import datasets, ipw_weights
        >>> d = datasets.competing_events(seed=1)
        >>> w = ipw_weights("A ~ V + month", "A ~ V + L + month", d, id="id", time="month")
        >>> list(w.models)
        ['numerator', 'denominator']
    """
    if not isinstance(numerator, str | None) and isinstance(denominator, str):
        raise IpwsurvError(
            'The two formulas come first, and then the data: ipw_weights("A ~ V", "A ~ V + L", '
            'data, "id", "time").'
        )
    if is_frame(denominator):
        raise IpwsurvError(
            "ipw_weights takes two formulas and then the data. For unstabilized weights, write "
            'ipw_weights(None, "A ~ L", data, ...).'
        )
    cohort = open_cohort(data, id, time, periods=not is_survival(denominator))
    if cohort.sample is not None and sampling_weights is not None:
        raise IpwsurvError("A case-cohort design has its own sampling weights. Leave them out.")
    spec, with_arguments = read_weight_spec(
        numerator,
        denominator,
        cohort,
        kind=kind,
        family=family,
        link=link,
        ties=ties,
        eligible=eligible,
        by=by,
        sampling_weights=sampling_weights,
        missing=missing,
        lost=lost,
        event=event,
        estimand=estimand,
    )
    process = fit_process(spec, with_arguments)
    return Weights._of(Product((process,)), cohort, kept_warnings())
