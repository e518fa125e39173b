"""The response of PROC LOGISTIC or GENMOD: one variable, or events/trials."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm import describe
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.sas.procs.model_classes import read_class_statements
from ipwsurv.sas.procs.modelling import ModelInput, listed_values, model_clause, model_input
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList, as_number, at_slash
from ipwsurv.sas.runner.step import ByGroup, ProcStep
from ipwsurv.statements.scanner import NAME

OUTCOME, COUNT = "_outcome_", "_count_"
_TRIALS = re.compile(rf"\s*({NAME})\s*/\s*({NAME})\s*(?==)")


@dataclass(frozen=True)
class EventsTrials:
    """Each row is fitted as two: its events, and its other trials. `rows` are their origins."""

    events: SasVariable
    trials: SasVariable
    rows: Array
    counts: Array


@dataclass(frozen=True)
class ResponseModel:
    """A model's input. `descending` says that the order of the response's levels is reversed."""

    input: ModelInput
    descending: bool
    trials: EventsTrials | None = None

    def ordered(self, fit: MsmFit) -> list[str]:
        """A binary response's two levels, as SAS orders them. The first need not be modelled."""
        levels = self.input.frame[self.input.variables[0].name].cat.categories
        ranked = sorted(levels, key=lambda level: level.rank, reverse=self.descending)
        return [str(level) for level in ranked if str(level) in outcomes(fit)]

    def summary(self, fit: MsmFit, alpha: float) -> ModelSummary:
        """The values of the listing, without our own lines below it."""
        values = listed_values(fit, alpha)
        if values.family != "binomial":
            return values
        values = replace(values, event_last=self.ordered(fit)[0] != values.outcomes[0])
        if (trials := self.trials) is None:
            return values
        return replace(
            values,
            trials=(trials.events.name, trials.trials.name),
            read=len(trials.events.values),
            lines=len(np.unique(trials.rows[fit.sample.to_numpy()])),
            weight=self.input.weight,
            freq=self.input.freq,
        )


def read_model_statement(step: ProcStep, options: OptionList) -> tuple[str, dict[str, str]]:
    """The MODEL statement's text and its options."""
    return split_model(model_clause(step).text, options, step.name)


def split_model(whole: str, options: OptionList, procedure: str) -> tuple[str, dict[str, str]]:
    """A MODEL statement's text and options. The slash of events/trials begins no options."""
    start = found.end() if (found := _TRIALS.match(whole)) else 0
    text, given = at_slash(whole[start:])
    found_options = options.read(given, f"MODEL of PROC {procedure.upper()}")
    if as_number(found_options.get("maxiter", "25"), "maxiter") < 25:
        raise IpwsurvError("MAXITER= below 25 could stop the fit early. Remove it.")
    if as_number(found_options.get("converge", "0"), "converge") > 1e-4:
        raise IpwsurvError("CONVERGE= above 1E-4 could stop the fit early. Remove it.")
    return whole[:start] + text, found_options


def has_trials(text: str) -> bool:
    """Whether a model's response is events/trials."""
    return bool(_TRIALS.match(text))


def binary_model(
    step: ProcStep,
    group: ByGroup,
    text: str,
    order: str,
    response_order: str,
    options: Mapping[str, str],
) -> ResponseModel:
    """The input of a binary model. Under events/trials, its frame has the column `COUNT`."""
    if not (found := _TRIALS.match(text)):
        model = model_input(
            step, group, text, order=order, response_order=response_order, options=options
        )
        own = re.match(rf"(?i)\s*{NAME}\s*\([^)]*(?<!['\"])\bdesc(ending)?\b", text)
        return ResponseModel(model, "descending" in step.options or bool(own))
    data, trials = _doubled(group.data, group.data[found[1]], group.data[found[2]])
    text = OUTCOME + text[found.end() :]
    doubled = replace(group, data=data)
    model = model_input(
        step, doubled, text, order=order, response_order="internal", options=options
    )
    classes = read_class_statements(step)
    if any(classes.options(x).get("order", order).lower() == "freq" for x in model.levelled[:-1]):
        raise IpwsurvError("ORDER=FREQ is not supported with events/trials. Use REF=.")
    frame = model.frame.set_axis(trials.rows)  # So that predict() cannot be paired with other rows.
    return ResponseModel(replace(model, frame=frame), False, trials)


def outcomes(fit: MsmFit) -> tuple[str, str]:
    """The level that is modelled, and the other."""
    return describe.outcomes(specification_of(fit))


def say_listing(step: ProcStep, fit: MsmFit, values: ModelSummary) -> None:
    """Print the fit as its procedure does."""
    procedure = specification_of(fit).procedure
    assert procedure is not None
    step.say(str(procedure.layout(values)).rstrip())


def _doubled(
    data: SasDataSet, events: SasVariable, trials: SasVariable
) -> tuple[SasDataSet, EventsTrials]:
    if events.is_text or trials.is_text:
        raise IpwsurvError("Both variables of events/trials must be numeric.")
    both = np.column_stack([events.values, trials.values - events.values])
    rows, side = np.nonzero((both > 0) & (both >= 0).all(axis=1, keepdims=True))
    if not len(rows):
        raise IpwsurvError(f"No row has valid values of {events.name}/{trials.name}. Check them.")
    outcome = SasVariable.of(OUTCOME, np.array(["Event", "Nonevent"], dtype=object)[side])
    doubled = data.take(rows).with_variables([outcome, SasVariable(COUNT, both[rows, side])])
    return doubled, EventsTrials(events, trials, rows, both[rows, side])
