"""PROC LOGISTIC's predictions: OUTPUT and SCORE."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit
from ipwsurv.sas.procs.modelling import scoring_frame
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import output_name, with_new_variables
from ipwsurv.sas.procs.predicted import PredictedValues
from ipwsurv.sas.procs.responses import ResponseModel, outcomes
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.references import read_reference
from ipwsurv.sas.runner.step import ByGroup, ProcStep
from ipwsurv.statements.evaluation import is_absent


@dataclass(frozen=True)
class FittedLogistic:
    """The model of one BY group, whose variables are the one row of `keys`."""

    fit: MsmFit
    model: ResponseModel
    keys: SasDataSet

    def predicted(self, step: ProcStep, data: SasDataSet, alpha: float) -> PredictedValues:
        """The predictions for the rows of any data set."""
        frame = scoring_frame(self.fit, self.model.input, data, step.workspace.formats)
        return PredictedValues(self.fit, frame, alpha)

    def by_level(self, prefix: str, event: Array, other: Array, label: str) -> list[SasVariable]:
        """A variable for each level of the response, such as `P_0` and `P_1`."""
        values, name = dict(zip(outcomes(self.fit), (event, other), strict=True)), self.response
        return [
            SasVariable(
                prefix + _name_suffix(level), values[level], label=f"{label}: {name}={level}"
            )
            for level in self.model.ordered(self.fit)
        ]

    @property
    def response(self) -> str:
        """The response's name; under events/trials, that of the events."""
        trials = self.model.trials
        return trials.events.name if trials else self.model.input.variables[0].name

    def observed(self, step: ProcStep, data: SasDataSet) -> Array:
        """Each row's formatted response."""
        variable = replace(data[self.response], format=self.model.input.variables[0].format)
        return np.where(is_absent(variable.values), "", step.workspace.formats.formatted(variable))

    def likelier(self, p: Array) -> Array:
        """Each row's level of the larger probability; at a tie, the first."""
        levels = first, _ = self.model.ordered(self.fit)
        second = p < 0.5 if first == outcomes(self.fit)[0] else p > 0.5
        return np.array([*levels, ""], dtype=object)[np.where(np.isnan(p), 2, second)]


def write_output(
    step: ProcStep, group: ByGroup, fitted: FittedLogistic, options: Mapping[str, str]
) -> None:
    """Write the data set of an OUTPUT statement."""
    data, new = group.data, list[SasVariable]()
    values = fitted.predicted(step, data, read_alpha(options, step.options))
    if "predprobs" in options:
        individual = re.fullmatch(r"(?i)[( ]*i(ndividual)?[) ]*", options["predprobs"])
        if fitted.model.trials or not individual:
            raise IpwsurvError("Only PREDPROBS=I of a single response variable is supported.")
        p = values.statistic("p")
        new += [SasVariable.of("_FROM_", fitted.observed(step, data))]
        new += [SasVariable.of("_INTO_", fitted.likelier(p))]
        new += fitted.by_level("IP_", p, 1 - p, "Individual Probability")
    statistics = values.variables(options, "Estimated Probability")
    if statistics and not fitted.model.trials:
        new.append(_level(fitted, data))
    step.output(output_name(options), with_new_variables(step, data, [*new, *statistics]))


def write_scores(
    step: ProcStep, models: Sequence[FittedLogistic], options: Mapping[str, str]
) -> None:
    """A SCORE statement. Data that have no BY variable are scored whole by each group's model."""
    if "data" not in options and "inmodel" in step.options:
        raise IpwsurvError("With INMODEL=, SCORE needs DATA=.")
    data = step.workspace.read(read_reference(options["data"])) if "data" in options else step.data
    name, alpha = output_name(options), read_alpha(options, step.options)
    for fitted, rows in zip(models, _rows_by_model(step, models, data), strict=True):
        own = data if len(rows) == data.length else data.take(rows)
        values, response = fitted.predicted(step, own, alpha), fitted.response
        p, new = values.statistic("p"), list[SasVariable]()
        if response in own and not fitted.model.trials:
            observed = fitted.observed(step, own)
            new.append(SasVariable.of(f"F_{response}"[:32], observed, f"From: {response}"))
        new.append(SasVariable.of(f"I_{response}"[:32], fitted.likelier(p), f"Into: {response}"))
        new += fitted.by_level("P_", p, 1 - p, "Predicted Probability")
        if "clm" in options:
            low, high = values.statistic("lower"), values.statistic("upper")
            new += fitted.by_level("LCL_", low, 1 - high, "Lower Confidence Limit")
            new += fitted.by_level("UCL_", high, 1 - low, "Upper Confidence Limit")
        step.output(name, with_new_variables(step, own, new), ByGroup(own, rows, fitted.keys))


def _rows_by_model(
    step: ProcStep, models: Sequence[FittedLogistic], data: SasDataSet
) -> list[Array]:
    names = models[0].keys.names if models else []
    if not any(name in data for name in names):
        return [np.arange(data.length)] * len(models)
    formatted = step.workspace.formats.formatted
    columns = [formatted(replace(data[key.name], format=key.format)) for key in models[0].keys]
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*columns, strict=True)):
        groups.setdefault(key, []).append(row)
    found = [groups.pop(tuple(formatted(key)[0] for key in own.keys), []) for own in models]
    if groups:
        raise IpwsurvError(
            f"No model was fitted for {' '.join(names)} = {' '.join(next(iter(groups)))}, which "
            "the data to score have. Leave those rows out."
        )
    return [np.array(rows, dtype=int) for rows in found]


def _level(fitted: FittedLogistic, data: SasDataSet) -> SasVariable:
    """The value of the response whose probability is given."""
    response = data[fitted.response]
    levels = fitted.model.input.frame[response.name].array
    code = [str(level) for level in levels.categories].index(outcomes(fitted.fit)[0])
    value = response.values[np.full(data.length, np.argmax(levels.codes == code))]
    return replace(response, name="_LEVEL_", values=value, label="Response Value")


def _name_suffix(level: str) -> str:
    """As SAS puts a value in a name: `-1.5` is `N1D5`."""
    if re.fullmatch(r"[-+]?[0-9.]+", level):
        level = level.translate(str.maketrans("-+.", "NPD"))
    return re.sub(r"\W", "_", level)[:28]
