"""PROC PHREG."""

from dataclasses import replace
from typing import TypedDict, Unpack, overload

import numpy as np

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_binary, as_numbers, level_name
from ipwsurv.errors import IpwsurvError, check_choice, keeping_warnings
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.syntax import Expression
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings import sas as listing
from ipwsurv.sas.by_groups import ByGroups, each_group
from ipwsurv.sas.language import SAS
from ipwsurv.sas.syntax import keyword, read_model
from ipwsurv.statements.design import statement_design
from ipwsurv.statements.fit import Statement, fit_statement, read_times
from ipwsurv.statements.model import ModelStatement
from ipwsurv.statements.sample import EstimationSample, Names, Weight


class PhregOptions(TypedDict, total=False):
    """The keywords of `phreg` but `by`."""

    where: Column | None
    class_: Names | None
    weight: Weight | None
    freq: Column | None
    offset: Column | None
    entry: Column | None
    strata: Names | None
    id: Column | None
    covs: bool | str | None
    ties: str


@overload
def phreg(
    model: str, data: Frame, *, by: None = None, **options: Unpack[PhregOptions]
) -> MsmFit: ...
@overload
def phreg(
    model: str, data: Frame, *, by: Names, **options: Unpack[PhregOptions]
) -> ByGroups[MsmFit]: ...
def phreg(
    model: str,
    data: Frame,
    *,
    where: Column | None = None,
    class_: Names | None = None,
    weight: Weight | None = None,
    freq: Column | None = None,
    offset: Column | None = None,
    entry: Column | None = None,
    strata: Names | None = None,
    id: Column | None = None,
    covs: bool | str | None = None,
    ties: str = "breslow",
    by: Names | None = None,
) -> MsmFit | ByGroups[MsmFit]:
    """PROC PHREG: a Cox model, by partial likelihood.

    Args:
        model: `"time*status(0) = x"` or `"(start,stop)*status(0) = x"`, with the values that mean
            censoring in brackets; or a formula with `Surv(...)` on the left.
        data: The data set. Rows with a missing value are left out, with a note.
        where: The WHERE statement, or a Series of True and False.
        class_: The CLASS statement, such as `"site(ref='A')"`. As in SAS, the default is
            reference coding, with the last level as the reference.
        weight: The WEIGHT variable, or the result of `ipw_weights`. The variance stays
            model-based unless you pass `covs`.
        freq: The FREQ variable: how many times each row counts.
        offset: The OFFSET= variable, whose coefficient is fixed at 1.
        entry: The ENTRY= variable: the time at which each row comes under observation.
        strata: The STRATA variables.
        id: The ID variable. It affects the listing only under `covs="aggregate"`.
        covs: `True` for the sandwich variance by row; `"aggregate"` to cluster it on `id`.
        ties: `"breslow"` or `"efron"`.
        by: The BY variables. The data need not be sorted.

    Returns:
        The fit, which prints the listing; with `by`, a mapping from each group to its fit.

    Examples:
        >>> from ipwsurv import datasets, sas
        >>> d = datasets.haart_case_cohort(n=300, seed=1)
        >>> fit = sas.phreg("(start,stop)*D(0) = A age", d, id="id", covs="aggregate")
        >>> list(fit.params.index)
        ['A', 'age']
    """
    fitter = Cox(keyword("ties", ties, {"breslow": "breslow", "efron": "efron"}))
    covs = covs.lower() if isinstance(covs, str) else covs
    check_choice("covs", covs, (None, False, True, "aggregate"))
    if covs == "aggregate" and id is None:
        raise IpwsurvError('covs="aggregate" sums over each subject. Name its column with id=.')

    @keeping_warnings()
    def analyse(rows: Column | None) -> MsmFit:
        sample = EstimationSample(SAS, data, rows)
        parsed, response = read_model(model, sample, class_, "ref", survival=True)
        parsed = parsed.with_offset(sample.offset(offset))
        if entry is not None:
            parsed = _with_entry(parsed, sample.column(entry, "entry"))
        if strata is not None:
            parsed = parsed.stratified(sample.names(strata, "strata"))
        sample.require(parsed.covariates, parsed.formula.response)
        start, stop = read_times(parsed, sample)
        invalid = stop < 0 if start is None else (start < 0) | (stop <= start)
        sample.leave_out(invalid, "with a negative time, or a stop that is not after its start")
        sample.weigh(weight, "weight", parsed.formula)
        sample.repeat(freq)
        subject = sample.groups(id, "id") if covs == "aggregate" else _unclustered_id(sample, id)
        y, censored = _events(sample, parsed.formula.response, response.censored)
        statement = Statement(
            "sas.phreg",
            listing.phreg,
            fitter,
            y,
            robust=bool(covs),
            cluster=subject if covs == "aggregate" else None,
            subject=subject,
            outcomes=("1", censored),
            early_stop=True,
        )
        fit = fit_statement(statement, sample, statement_design(parsed, sample))
        if parsed.formula.offsets and not np.isfinite(fit.llf):
            raise IpwsurvError("The offset is too large to exponentiate. Give it on the log scale.")
        return fit

    return each_group(analyse, data, where, by)


def _with_entry(model: ModelStatement, entry: str) -> ModelStatement:
    if model.formula.start is not None:
        raise IpwsurvError("The model has both a start and an entry time. Keep one.")
    return replace(model, formula=replace(model.formula, start=Expression.column(entry)))


def _unclustered_id(sample: EstimationSample, id: Column | None) -> str | None:
    """The ID variable, if every row has it, with a note that the variance does not use it."""
    if id is None:
        return None
    name = sample.column(id, "id")
    sample.notes.append(f'The variance is not clustered on {name}: that needs covs="aggregate".')
    return None if (sample.lacks(name) & sample.used).any() else name


def _events(
    sample: EstimationSample, status: Expression, censored: tuple[float, ...] | None
) -> tuple[Array, str]:
    """Whether each row ends in an event, and the censoring values as they are listed."""
    values = sample.values(status)
    if censored is None:
        return as_binary(values, status.label), "0"
    events = ~np.isin(as_numbers(values, status.label), censored)
    return events, " ".join(map(level_name, censored))
