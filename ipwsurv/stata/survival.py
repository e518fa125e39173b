"""stset and stcox."""

import numpy as np
import pandas as pd

from ipwsurv.data.intervals import checked_intervals
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import as_binary, is_missing
from ipwsurv.errors import IpwsurvError, check_choice, count
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.dialects import DIALECTS
from ipwsurv.report.listings import stata as listing
from ipwsurv.stata.language import STATA
from ipwsurv.stata.options import clusters, weigh
from ipwsurv.stata.syntax import read_effects, read_survival
from ipwsurv.statements.columns import learn_columns
from ipwsurv.statements.fit import Statement, Times, fit, read_times
from ipwsurv.statements.model import ModelStatement
from ipwsurv.statements.result import StatementFit
from ipwsurv.statements.sample import Column, EstimationSample, Groups, Names


def stcox(
    model: str,
    data: pd.DataFrame,
    *,
    time: str | None = None,
    failure: str | None = None,
    enter: str | None = None,
    id: str | None = None,
    if_: Column | None = None,
    pw: Column | None = None,
    iw: Column | None = None,
    vce: str | None = None,
    cluster: Column | None = None,
    strata: Names | None = None,
    ties: str = "breslow",
    nohr: bool = False,
) -> StatementFit:
    """`stset` and `stcox` in one call. The other arguments are those of `logit`.

    Args:
        model: `"Surv(t0, t1, died) ~ age i.drug"`, with Stata's notation or a formula's terms on
            the right; or, with `time`, the covariates alone.
        time: The variable of `stset`: when each row ends.
        failure: A variable that is neither 0 nor missing at a failure, or a condition such as
            `"status == 2"`. Without it, every row ends in one.
        enter: When a row starts, as `enter()` or `time0()` give it.
        id: The subjects, on which a robust variance is then clustered. With `time`, a row starts
            where the subject's previous one ended, and follow-up ends at the first failure.
        strata: Variables whose levels have their own baseline hazards.
        ties: `"breslow"` or `"efron"`, which allows no weights.
        nohr: List coefficients instead of hazard ratios. `params` always holds coefficients.
    """
    check_choice("ties", ties, ("breslow", "efron"))
    if ties == "efron" and not (pw is None and iw is None or DIALECTS["stata"].weighted_efron):
        raise IpwsurvError(
            'Stata allows no weights with Efron ties. Use ties="breslow", or msm_cox.'
        )
    # stset sees every row; if_ and missing covariates apply afterwards.
    sample = EstimationSample(STATA, data, None)
    parsed = read_survival(model, sample)
    if (parsed is None) == (time is None) or (parsed and (failure or enter)):
        raise IpwsurvError(
            'Give the times once: as in "Surv(t0, t1, died) ~ age", or as in "age" with time="t1", '
            'failure="died" and enter="t0".'
        )
    name = None if id is None else sample.column(id, "id")[0]
    subject = sample.groups(name, "id")
    if parsed is None:
        parsed, times, y = _stset(model, sample, str(time), failure, enter, name)
    else:
        response = parsed.formula.response
        sample.require([response])
        times, y = read_times(parsed, sample), as_binary(sample.values(response), response.label)
    start, stop = times = _from_zero(times, sample)
    if name is not None:
        panel = Panel.of(sample.panel.frame, name, None, sample.positions)
        checked_intervals(panel, panel.arrange(start), panel.arrange(stop), "the model")
    if if_ is not None:
        sample.leave_out(~sample.holds(if_, "if_"), "by if_=")
    if strata is not None:
        parsed = parsed.stratified(sample.names(strata, "strata"))
    sample.require(parsed.covariates)
    weigh(sample, pw=pw, iw=iw)
    groups = clusters(sample, vce, cluster, pweights=pw is not None, subject=subject)
    _note_recurrence(sample, subject, y)
    layout = listing.stcox_nohr if nohr else listing.stcox
    statement = Statement("stata.stcox", layout, Cox(ties), parsed, y, groups, subject, times)
    return fit(statement, sample, learn_columns(parsed, sample))


def _stset(
    text: str,
    sample: EstimationSample,
    time: str,
    failure: str | None,
    enter: str | None,
    id: str | None,
) -> tuple[ModelStatement, Times, Array]:
    names = [sample.column(v, k)[0] for k, v in (("enter", enter), ("time", time)) if v is not None]
    effects = read_effects(sample.scanner(text, "the model"))
    model = ModelStatement.native(text, failure or "failure", effects, names)
    start, stop = read_times(model, sample)
    y = np.ones(len(stop), dtype=bool) if failure is None else sample.holds(failure, "failure")
    if failure is not None and failure.strip() in sample.panel.names:
        unknown = is_missing(sample.panel.column(failure.strip()))
        y &= ~unknown
        if found := sample.panel.found(unknown & sample.used):
            sample.notes.append(f"As in stset, {found} with {failure} missing count as censored.")
    if id is None:
        return model, (start, stop), y
    panel = Panel.of(sample.panel.frame, id, names[-1], sample.positions)
    order = panel.arrange(np.arange(len(stop)))
    if found := panel.found(panel.previous(stop[order].astype(float), np.nan) == stop[order]):
        raise IpwsurvError(f"{id} and {time} are duplicated on {found}. Keep one of each.")
    if start is None or not panel.varies(start[order]).any():
        start = np.zeros_like(stop) if start is None else start.astype(np.result_type(start, stop))
        start[order] = np.maximum(start[order], panel.previous(stop[order]))
    counted = (y & (stop > np.maximum(start, 0)))[order]
    later = panel.running_sum(counted) - counted > 0
    sample.leave_out(sample.panel.flag(order[later]), "after the subject's first failure")
    return model, (start, stop), y


def _from_zero(times: Times, sample: EstimationSample) -> tuple[Array, Array]:
    """Stata's analysis time begins at 0."""
    start, stop = times
    start = np.zeros_like(stop) if start is None else start
    if found := sample.panel.found((start < 0) & (stop > 0) & sample.used):
        sample.notes.append(f"As in stset, {found} with a start before 0 enter at 0.")
    start = np.maximum(start, 0)
    sample.leave_out(stop <= start, "ending at or before entry or time 0")
    return start, stop


def _note_recurrence(sample: EstimationSample, subject: Groups | None, y: Array) -> None:
    if subject is not None:
        events = np.bincount(subject.of(sample), y[sample.used])
        if several := int(np.count_nonzero(events > 1)):
            sample.notes.append(f"Recurrent failures of {count(several, 'subject')} all count.")
