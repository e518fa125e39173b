"""logit, logistic, probit, poisson, regress and glm, each through its Python function."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit
from ipwsurv.stata import binary, regression
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.estimation import FittedModel, read_alpha, record_fit, show_fit
from ipwsurv.stata.runner.varlist import ScriptScanner, one_variable
from ipwsurv.stata.runner.words import abbreviates
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.stata.syntax import read_effects
from ipwsurv.statements.model import Effect, Variable

_FAMILIES = {
    "GAUssian": "gaussian",
    "NORmal": "gaussian",
    "Binomial": "binomial",
    "Bernoulli": "binomial",
    "Poisson": "poisson",
}
_LINKS = {name: name.lower() for name in ("Identity", "LOG", "Logit", "Probit", "Cloglog")}
_RATIO_OPTIONS = {"or", "irr", "eform"}


def estimate(workspace: Workspace, line: CommandLine) -> None:
    ratio = bool(_RATIO_OPTIONS & {*line.options}) or line.name == "logistic"
    ratio, alpha = ratio and "coef" not in line.options, read_alpha(line)
    if not line.text:
        _replay(workspace, line, alpha, ratio)
        return
    data = workspace.data
    response, effects = _read_model(data, line.text)
    columns, options = _read_options(data, line)
    names = [*dict.fromkeys([response, *(v.name for term in effects for v in term)])]
    rows, weights = _sample(workspace, line, names, [*columns.values()])
    yes_or_no = line.name in ("logit", "logistic", "probit")
    _check_values(data, rows, response, effects, columns, yes_or_no)
    frame = pd.DataFrame({name: data[name][rows] for name in [*names, *columns.values()]}, rows)
    frame.attrs = data.frame(names).attrs
    if line.weight is not None:
        kind, name = line.weight[0], line.weight[1].strip()
        columns[kind] = name if name in data.columns else "the weight"
        frame[columns[kind]] = weights
    model = " ".join([response, *map(term_text, effects)])
    refit = partial(_fitted, line.name, model, frame, columns | options)
    fit = refit(ratio)
    record_fit(workspace, fit, line.name, rows, alpha=alpha, ratio=ratio, line=line, refit=refit)


def term_text(effect: Effect) -> str:
    """A term in Stata's notation, with its variables' names in full."""
    return "#".join(f"{_operator(variable)}.{variable.name}" for variable in effect)


def check_factors(data: Dataset, rows: Array, effects: Sequence[Effect]) -> None:
    """Raise unless the levels of every factor variable are whole numbers from 0."""
    for name in dict.fromkeys(v.name for effect in effects for v in effect if v.coding):
        values = data[name][rows]
        if (values < 0).any() or (values != np.floor(values)).any():
            raise StataError(
                f"{name}: factor variables may not contain negative or noninteger values", 452
            )


def _operator(variable: Variable) -> str:
    if variable.coding is None:
        return "c"
    if variable.reference is not None:
        return f"ib{variable.reference}"
    return {"first": "i", "none": "ibn"}.get(variable.rule, f"ib({variable.rule})")


def _read_model(data: Dataset, text: str) -> tuple[str, list[Effect]]:
    scanner = ScriptScanner(text.replace("~", "*"), data, "the model")
    if scanner.peek(r"\w+\s*[-*?.#]"):
        raise IpwsurvError("The outcome must be the name of one variable. Write it out.")
    return scanner.column(), read_effects(scanner)


def _fitted(
    command: str, model: str, frame: pd.DataFrame, given: Mapping[str, object], ratio: bool
) -> MsmFit:
    functions: dict[str, Callable[..., MsmFit]] = {
        "logit": binary.logistic if ratio else binary.logit,
        "logistic": binary.logistic if ratio else binary.logit,
        "probit": binary.probit,
        "poisson": partial(regression.poisson, irr=ratio),
        "regress": regression.regress,
        "glm": partial(regression.glm, eform=ratio),
    }
    return functions[command](model, frame, **given)


def _replay(workspace: Workspace, line: CommandLine, alpha: float, ratio: bool) -> None:
    model, same = workspace.last_estimation(), {"logistic": "logit"}
    source = model.results.source
    if not isinstance(model, FittedModel) or model.refit is None:
        raise IpwsurvError(f"{line.name} cannot show the results of {source} again.")
    if same.get(source, source) != same.get(line.name, line.name):
        raise StataError("last estimates not found", 301)
    others = {*line.options} & {"vce", "robust", "cluster", "offset", "exposure", "noconstant"}
    if others or line.condition or line.range or line.weight or line.by:
        raise StataError("varlist required", 100)
    show_fit(workspace, model, model.fit if workspace.quiet else model.refit(ratio), alpha, ratio)


def _read_options(data: Dataset, line: CommandLine) -> tuple[dict[str, str], dict[str, object]]:
    """The function's arguments: those that name a column, and the others."""
    given, options = line.options, dict[str, object]()
    columns: dict[str, str] = {
        name: one_variable(data, given[name], numeric=True)
        for name in ("offset", "exposure")
        if name in given
    }
    cluster, robust = read_variance(data, line, "ols" if line.name == "regress" else "oim")
    if cluster:
        columns["cluster"] = cluster
    if robust:
        options["vce"] = "robust"
    if "noconstant" in given:
        options["noconstant"] = True
    for name, choices in (("family", _FAMILIES), ("link", _LINKS)):
        if name in given:
            options[name] = _choice(name, given[name], choices)
    return columns, options


def read_variance(data: Dataset, line: CommandLine, default: str | None) -> tuple[str | None, bool]:
    """The variable of clusters, and whether `robust` is asked for. `vce(default)` is allowed."""
    given = line.options
    cluster = one_variable(data, given["cluster"]) if "cluster" in given else None
    kind, *rest = given.get("vce", "").split() or [""]
    if not kind:
        return cluster, "robust" in given
    if abbreviates(kind, "CLuster") and not cluster:
        return one_variable(data, " ".join(rest)), False
    if abbreviates(kind, "Robust") and not rest:
        return cluster, True
    if kind != default or rest or cluster or "robust" in given or line.weight_kind == "pw":
        raise IpwsurvError(
            f"vce({given['vce']}) is not supported here. Use vce(robust) or vce(cluster name)."
        )
    return None, False


def _choice(option: str, text: str, choices: dict[str, str]) -> str:
    word = text.lower().removesuffix(" 1") if text.lower().startswith("b") else text.lower()
    for name, value in choices.items():
        if abbreviates(word, name):
            return value
    listed = ", ".join(dict.fromkeys(choices.values()))
    raise IpwsurvError(f"{option}({text}) is not supported. Choose one of {listed}.")


def _sample(
    workspace: Workspace, line: CommandLine, names: Sequence[str], others: Sequence[str]
) -> tuple[Array, Array | None]:
    """The positions of the rows that have every value, and their weights."""
    data, rows = workspace.data, line.rows(workspace)
    if text := [name for name in names if data[name].dtype == object]:
        raise StataError(f"no observations: {text[0]} is a string variable", 2000)
    rows, weights = line.weights(workspace, data.complete([*names, *others], rows))
    check_observations(len(rows))
    return rows, weights


def _check_values(
    data: Dataset,
    rows: Array,
    response: str,
    effects: Sequence[Effect],
    columns: dict[str, str],
    yes_or_no: bool,
) -> None:
    """Raise where Stata would."""
    check_factors(data, rows, effects)
    if yes_or_no and np.count_nonzero(data[response][rows]) in (0, len(rows)):
        raise StataError(
            "outcome does not vary; remember: 0 is a failure, and every other value a success", 2000
        )
    if "exposure" in columns and (data[columns["exposure"]][rows] <= 0).any():
        raise StataError("exposure() must be greater than zero", 459)


DISPLAY_OPTIONS = (
    "NOLOg LOg NOHEader NOTABle NOCI NOPValues NOOMITted VSQUISH NOEMPTYcells BASElevels "
    "ALLBASElevels NOFVLABel fvwrap() fvwrapon() cformat() pformat() sformat() NOLSTRETCH "
    "COEFLegend"
)
"""Options of a model that change only how its table looks."""


def _command(name: str, weights: str, options: str) -> Command:
    shared = "vce() Robust CLuster() Level() NOConstant"
    return Command(
        name, estimate, "if in", weights, f"{options} {shared}", DISPLAY_OPTIONS, "repeat"
    )


COMMANDS = [
    _command("logit", "fw pw iw", "OFFset() or"),
    _command("logistic", "fw pw iw", "OFFset() coef or"),
    _command("PROBit", "fw pw iw", "OFFset()"),
    _command("poisson", "fw pw iw", "OFFset() Exposure() IRr"),
    _command("REGress", "aw fw pw", ""),
    _command("glm", "fw aw pw iw", "Family() Link() OFFset() EXPosure() EForm"),
]
