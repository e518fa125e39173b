"""predict, and estimates store and restore."""

import re

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.commands.generate import add_variable
from ipwsurv.stata.runner.command import Command, CommandLine, read_options
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.estimation import FittedModel, column_of
from ipwsurv.stata.runner.words import split_at
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import check_size

_STATISTICS = {
    "logit": ("Pr xb stdp", "Pr({})"),
    "logistic": ("Pr xb stdp", "Pr({})"),
    "probit": ("Pr xb stdp", "Pr({})"),
    "poisson": ("n ir xb stdp", "Predicted number of events"),
    "regress": ("xb Residuals stdp", "Fitted values"),
    "glm": ("Mu Xb/Eta Response stdp", "Predicted mean {}"),
    "stcox": ("hr xb stdp", "Relative hazard"),
}
"""By command: the options of `predict`, of which the first is the default, and its label."""

_WITHOUT_OPTIONS = Command("predict", lambda workspace, line: None, "if in")


def predict(workspace: Workspace, line: CommandLine) -> None:
    model, data = workspace.last_estimation(), workspace.data
    source = model.results.source
    if not isinstance(model, FittedModel) or source not in _STATISTICS:
        raise IpwsurvError(f"predict is not supported after {source}.")
    text, given = split_at(line.text, ",")
    line, (own, label) = _WITHOUT_OPTIONS.read(text), _STATISTICS[source]
    known = " ".join([own, *model.predictors, "NOOFFset"])
    options = read_options(given or "", known, "", f"predict after {source}")
    offset = options.pop("nooffset", None) is None
    if not (found := re.fullmatch(r"(?:(byte|int|long|float|double)\s+)?(\w+)", line.text)):
        raise IpwsurvError("predict takes one new variable here, as in: predict double p")
    if len(options) > 1:
        raise StataError("only one statistic may be specified")
    data.check_new(found[2])
    default, rows = own.split()[0].lower(), line.rows(workspace)
    statistic, label = next(iter(options), default), label.format(model.results.values["depvar"])
    added = {name.split("/")[0].lower(): each for name, each in model.predictors.items()}
    if statistic in added and not offset:
        raise IpwsurvError(f"nooffset is not supported with {statistic}. Leave it out.")
    values = (
        added[statistic](workspace)
        if statistic in added
        else _predicted(model, data, statistic, offset)
    )
    if not options:
        workspace.say(
            f"(option {default} assumed; "
            f"{label if default == 'pr' else label[0].lower() + label[1:]})"
        )
    label = label if statistic == default else ""
    add_variable(workspace, found[2], rows, values[rows], found[1], label)


def _predicted(model: FittedModel, data: Dataset, statistic: str, offset: bool) -> Array:
    if any(name.startswith("tvc:") for name in model.vector.names):
        raise IpwsurvError("predict is not supported after tvc(). Split the rows with stsplit.")
    fitter = model.spec.fitter
    linear = model.linear(data, offset=offset and statistic not in ("ir", "stdp"))
    if statistic == "xb":
        return linear
    if statistic == "stdp":
        check_size(data.length, len(model.labels))
        x = np.array([column_of(label, data) for label in model.labels])
        return np.sqrt(np.maximum((model.vector.covariance @ x * x).sum(axis=0), 0)) + 0 * linear
    with np.errstate(over="ignore"):
        mean = np.exp(linear) if isinstance(fitter, Cox) else fitter.mean(linear)
    if statistic in ("residuals", "response"):
        mean = data.numbers(model.spec.formula.response.label) - mean
    return np.where(np.isfinite(mean), mean, np.nan)


def estimates_store(workspace: Workspace, line: CommandLine) -> None:
    if not re.fullmatch(r"[^\W\d]\w{0,26}", line.text):
        raise StataError(f"{line.text} invalid name", 7)
    workspace.stored_estimations[line.text] = workspace.last_estimation()
    _copy_sample(workspace.data, "e(sample)", f"_est_{line.text}")


def estimates_restore(workspace: Workspace, line: CommandLine) -> None:
    if line.text not in workspace.stored_estimations:
        raise StataError(f"estimation result {line.text} not found", 111)
    workspace.set_estimation(workspace.stored_estimations[line.text])
    _copy_sample(workspace.data, f"_est_{line.text}", "e(sample)")
    workspace.say(f"(results {line.text} are active now)")


def estimates_clear(workspace: Workspace, line: CommandLine) -> None:
    workspace.stored_estimations.clear()


def _copy_sample(data: Dataset, source: str, target: str) -> None:
    data.hidden[target] = data.hidden.get(source, np.zeros(data.length))


COMMANDS = [
    Command("predict", predict, "text"),
    Command("ESTimates STOre", estimates_store, cosmetic="Title()"),
    Command("ESTimates REStore", estimates_restore, role="restores"),
    Command("ESTimates clear", estimates_clear),
    Command("ESTimates dir", None),
    Command("ERETurn LIst", None),
    Command("RETurn LIst", None),
]
