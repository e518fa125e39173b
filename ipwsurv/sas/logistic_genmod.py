"""PROC LOGISTIC and GENMOD."""

import re
from dataclasses import replace
from typing import Unpack, overload

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_numbers
from ipwsurv.errors import IpwsurvError, keeping_warnings, warn
from ipwsurv.fitters.glm import TERMS, Glm
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings import sas as listing
from ipwsurv.sas.by_groups import ByGroups, each_group
from ipwsurv.sas.language import SAS
from ipwsurv.sas.model_options import (
    GenmodOptions,
    LogisticOptions,
    binary_response,
    check_genmod,
    chosen_link,
    complete_model,
)
from ipwsurv.sas.syntax import ResponseOptions, keyword, read_model
from ipwsurv.statements.design import statement_design
from ipwsurv.statements.fit import Statement, fit_statement
from ipwsurv.statements.sample import EstimationSample, Names, Weight

FAMILIES = {
    **dict.fromkeys(("bin", "binomial", "b"), "binomial"),
    **dict.fromkeys(("normal", "nor", "n", "gaussian"), "gaussian"),
    **dict.fromkeys(("poisson", "poi", "p"), "poisson"),
}
_CORRELATIONS = {"ind": "ind", "indep": "ind", "exch": "exch", "cs": "exch"}
_SCALES = {"pearson": "pearson", "p": "pearson", "deviance": "deviance", "d": "deviance"}


class _DefaultKeyword(str):
    """A default that can be told from the same word given by the caller."""


_BINOMIAL = _DefaultKeyword("bin")


@overload
def logistic(
    model: str, data: Frame, *, by: None = None, **options: Unpack[LogisticOptions]
) -> MsmFit: ...
@overload
def logistic(
    model: str, data: Frame, *, by: Names, **options: Unpack[LogisticOptions]
) -> ByGroups[MsmFit]: ...
def logistic(
    model: str,
    data: Frame,
    *,
    where: Column | None = None,
    class_: Names | None = None,
    weight: Weight | None = None,
    freq: Column | None = None,
    offset: Column | None = None,
    link: str | None = None,
    noint: bool = False,
    descending: bool = False,
    by: Names | None = None,
) -> MsmFit | ByGroups[MsmFit]:
    """PROC LOGISTIC for a binary response. It models the **lowest** level unless told otherwise.

    Args:
        model: The MODEL statement, such as `"A(event='1') = age x1-x3"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        where: The WHERE statement, or a Series of True and False.
        class_: The CLASS statement, such as `"site(ref='A') / param=ref"`. As in SAS, the default
            is effect coding, with the last level as the reference. `ref=` on the response
            makes its other level the one that is modelled.
        weight: The WEIGHT variable, or the result of `ipw_weights`. The variance stays model-based.
        freq: The FREQ variable: how many times each row counts.
        offset: The OFFSET= variable, whose coefficient is fixed at 1.
        link: `"logit"`, the default, `"probit"` or `"cloglog"`.
        noint: Leave out the intercept.
        descending: Model the highest level.
        by: The BY variables. The data need not be sorted.

    Returns:
        The fit, which prints the listing; with `by`, a mapping from each group to its fit.

    Examples:
        >>> from ipwsurv import datasets, sas
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> list(sas.logistic("c = a v l", d, where="month < 12").params.index)
        ['Intercept', 'A', 'V', 'L']
    """
    link = chosen_link(link, ["logit", "probit", "cloglog"])
    fitter = Glm("binomial", link, expected=link != "logit")  # SAS uses Fisher's scoring.

    @keeping_warnings()
    def analyse(rows: Column | None) -> MsmFit:
        sample = EstimationSample(SAS, data, rows)
        parsed, response = read_model(model, sample, class_, "effect")
        parsed = complete_model(parsed, sample, weight, freq, offset, noint)
        advice = "Only a binary one is supported."
        y, outcomes = binary_response(parsed, sample, response, descending, advice)
        statement = Statement(
            "sas.logistic", listing.logistic, fitter, y, outcomes=outcomes, early_stop=True
        )
        return fit_statement(statement, sample, statement_design(parsed, sample))

    return each_group(analyse, data, where, by)


@overload
def genmod(
    model: str, data: Frame, *, by: None = None, **options: Unpack[GenmodOptions]
) -> MsmFit: ...
@overload
def genmod(
    model: str, data: Frame, *, by: Names, **options: Unpack[GenmodOptions]
) -> ByGroups[MsmFit]: ...
def genmod(
    model: str,
    data: Frame,
    *,
    dist: str = _BINOMIAL,
    link: str | None = None,
    scale: str | None = None,
    where: Column | None = None,
    class_: Names | None = None,
    weight: Weight | None = None,
    freq: Column | None = None,
    offset: Column | None = None,
    subject: Column | None = None,
    type: str = "ind",
    noint: bool = False,
    descending: bool = False,
    by: Names | None = None,
) -> MsmFit | ByGroups[MsmFit]:
    """PROC GENMOD. Like today's SAS, it models a binary response's **lowest** level by default.

    Args:
        model: The MODEL statement, such as `"A(event='1') = age x1-x3"`, or a formula.
        data: The data set. Rows with a missing value are left out, with a note.
        dist: `"bin"`, `"normal"` or `"poisson"`. The default here is `"bin"`, with a warning
            for a 0/1 response, since SAS's is normal.
        link: By default the canonical one. Also `"identity"`, `"log"`, `"probit"`, `"cloglog"`.
        scale: `"pearson"` or `"deviance"`, for PSCALE or DSCALE in a Poisson model.
        where: The WHERE statement, or a Series of True and False.
        class_: The CLASS statement, such as `"site(ref='A')"`. As in SAS, the default is GLM
            coding, with the last level as the reference.
        weight: The WEIGHT or SCWGT variable, or the result of `ipw_weights`.
        freq: The FREQ variable: how many times each row counts.
        offset: The OFFSET= variable, whose coefficient is fixed at 1.
        subject: The subject effect of REPEATED, which gives empirical standard errors.
        type: The working correlation, `"ind"` or `"exch"`. The second is refused if weights
            vary within a subject, and its fit has no bootstrap or risks.
        noint: Leave out the intercept.
        descending: Model the highest level of a binary response.
        by: The BY variables. The data need not be sorted.

    Returns:
        The fit, which prints the listing; with `by`, a mapping from each group to its fit.

    Examples:
        >>> from ipwsurv import datasets, sas
        >>> d = datasets.competing_events(n=300, seed=1)
        >>> fit = sas.genmod("D1 = A V month", d, dist="bin", subject="id", descending=True)
        >>> fit.vcov
        'robust'
    """
    family = keyword("dist", dist, FAMILIES)
    fitter = Glm(family, chosen_link(link, list(TERMS[family])))
    exchangeable = keyword("type", type, _CORRELATIONS) == "exch"
    scale = None if scale is None else keyword("scale", scale, _SCALES)
    check_genmod(family, subject is not None, freq is not None, exchangeable, scale)

    @keeping_warnings()
    def analyse(rows: Column | None) -> MsmFit:
        sample = EstimationSample(SAS, data, rows)
        parsed, response = read_model(model, sample, class_, "glm")
        parsed = complete_model(parsed, sample, weight, freq, offset, noint)
        cluster = _clusters(sample, subject)
        name, outcomes = parsed.formula.response.label, ("1", "0")
        if family == "binomial":
            advice = 'Pass dist="normal" or "poisson".'
            y, outcomes = binary_response(parsed, sample, response, descending, advice)
        elif descending or response != ResponseOptions():
            raise IpwsurvError(
                f'{name} has no levels to choose from under dist="{dist}". Drop the option.'
            )
        else:
            y = as_numbers(sample.values(parsed.formula.response), name)
            sample.leave_out((y < 0) & (family == "poisson"), f"with a negative count in {name}")
        statement = Statement(
            "sas.genmod", listing.genmod, fitter, y, cluster is not None, cluster, cluster, outcomes
        )
        statement = replace(statement, exchangeable=exchangeable, scale=scale)
        design = statement_design(parsed, sample)
        if dist is _BINOMIAL and {*outcomes} == {"0", "1"}:
            warn(
                f"{name} is taken as binomial, but without DIST= SAS would take it as normal. "
                'Pass dist="bin", or dist="normal" for the numbers of such a program.',
                "default-distribution",
            )
        return fit_statement(statement, sample, design)

    return each_group(analyse, data, where, by)


def _clusters(sample: EstimationSample, subject: Column | None) -> str | None:
    """The column of GENMOD's subjects. `id(centre)` and `centre*id` name the same ones."""
    if isinstance(subject, str) and subject not in sample.panel.names:
        subject = re.sub(r"[*()]", " ", subject)
    return sample.groups(subject, "subject")
