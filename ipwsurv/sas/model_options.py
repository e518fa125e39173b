"""The options of `sas.logistic` and `sas.genmod`, and what they do to a model."""

from typing import TypedDict

import numpy as np

from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_factor, level_name
from ipwsurv.errors import IpwsurvError, check_choice, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.syntax import ResponseOptions, keyword
from ipwsurv.statements.design import find_level, ordered_levels
from ipwsurv.statements.model import ModelStatement
from ipwsurv.statements.sample import EstimationSample, Names, Weight

_LINKS = {"id": "identity", "cll": "cloglog", "normit": "probit"}


class LogisticOptions(TypedDict, total=False):
    """The keywords of `logistic` but `by`."""

    where: Column | None
    class_: Names | None
    weight: Weight | None
    freq: Column | None
    offset: Column | None
    link: str | None
    noint: bool
    descending: bool


class GenmodOptions(LogisticOptions, total=False):
    """The keywords of `genmod` but `by`."""

    dist: str
    scale: str | None
    subject: Column | None
    type: str


def chosen_link(given: str | None, names: list[str]) -> str:
    """The link that LINK= names. It must be one of `names`, whose first is the default."""
    links = {name: name for name in names}
    links |= {short: name for short, name in _LINKS.items() if name in names}
    return names[0] if given is None else keyword("link", given, links)


def complete_model(
    model: ModelStatement,
    sample: EstimationSample,
    weight: Weight | None,
    freq: Column | None,
    offset: Column | None,
    noint: bool,
) -> ModelStatement:
    """The model with its offset and intercept. The sample keeps the rows that can be fitted."""
    check_choice("noint", noint, (True, False))
    model = (model.without_intercept() if noint else model).with_offset(sample.offset(offset))
    sample.require(model.covariates, model.formula.response)
    sample.weigh(weight, "weight", model.formula)
    sample.repeat(freq)
    return model


def check_genmod(
    family: str, repeated: bool, counted: bool, exchangeable: bool, scale: str | None
) -> None:
    """Raise for options that do not go together."""
    if exchangeable and not repeated:
        raise IpwsurvError("A working correlation is within subjects. Name them with subject=.")
    if repeated and counted:
        raise IpwsurvError(
            "FREQ is not supported with REPEATED, where it counts whole subjects. Repeat each "
            "subject's rows under new ids."
        )
    if scale and (repeated or family != "poisson"):
        raise IpwsurvError(
            "PSCALE and DSCALE are supported only in a Poisson model without REPEATED, whose "
            "empirical standard errors need no scale. Leave the option out."
        )


def binary_response(
    model: ModelStatement,
    sample: EstimationSample,
    response: ResponseOptions,
    descending: bool,
    advice: str,
) -> tuple[Array, tuple[str, str]]:
    """Whether each row has the modelled level, and the names of that level and the other."""
    check_choice("descending", descending, (True, False))
    name = model.formula.response.label
    values = as_factor(sample.values(model.formula.response))
    levels = ordered_levels(values[sample.used].remove_unused_categories().categories.tolist())
    if len(levels) != 2:
        raise IpwsurvError(
            f"The response {name} has {len(levels):,} levels ({first_few(levels)}) on the rows in "
            f"use, and needs two. {advice if len(levels) > 2 else 'Check it, and where=.'}"
        )
    levels = levels[::-1] if descending or response.descending else levels
    if choice := response.event or response.reference:
        if choice.level is None:
            chosen = levels[-1] if choice.rule == "last" else levels[0]
        else:
            chosen = find_level(choice.level, levels, f"The chosen level of {name}")
        levels = levels if (chosen == levels[0]) == bool(response.event) else levels[::-1]
    return np.asarray(values == levels[0]), (level_name(levels[0]), level_name(levels[1]))
