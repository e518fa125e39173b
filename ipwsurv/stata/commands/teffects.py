"""teffects ipw."""

import re

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.labels import CONSTANT
from ipwsurv.msm.result import listing_of
from ipwsurv.stata.commands.models import DISPLAY_OPTIONS, term_text
from ipwsurv.stata.runner.coefficients import CoefficientEstimation, CoefficientVector, stata_name
from ipwsurv.stata.runner.command import Command, CommandLine, read_options
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.estimation import read_alpha
from ipwsurv.stata.runner.results import Results, Scalar, StataMatrix
from ipwsurv.stata.runner.varlist import ScriptScanner
from ipwsurv.stata.runner.words import abbreviates, masked, split_at
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.stata.syntax import read_effects
from ipwsurv.stata.teffects import TreatmentEffects, teffects_ipw


def ipw(workspace: Workspace, line: CommandLine) -> None:
    """`teffects ipw (y) (a x, probit), ate`."""
    data, alpha = workspace.data, read_alpha(line)
    outcome, model, link = _equations(line.text)
    statistic, *others = [s for s in ("ate", "atet", "pomeans") if s in line.options] or ["ate"]
    if others:
        raise StataError("only one of ate, atet and pomeans may be specified", 184)
    if not abbreviates(line.options.get("vce", "robust"), "Robust"):
        raise IpwsurvError("teffects ipw is supported only with vce(robust), which is the default.")
    outcome, rows = data.find(outcome), line.rows(workspace)
    check_observations(len(rows))
    model, names = _written_out(data, model, rows)
    for name in (outcome, *names):
        data.numbers(name)
    frame = data.frame([outcome, *names]).iloc[rows]
    effects = teffects_ipw(outcome, model, frame, link=link, statistic=statistic)
    vector, sample = _vector(effects), np.zeros(data.length)
    sample[rows[effects.treatment_model.sample.to_numpy()]] = 1
    values: dict[str, Scalar | StataMatrix] = {
        "cmd": "teffects",
        "subcmd": "ipw",
        "depvar": outcome,
        "tmodel": link,
        "stat": statistic,
        "N": float(effects.nobs),
        **vector.matrices(),
    }
    workspace.set_estimation(CoefficientEstimation(Results("teffects", values), vector, ()))
    workspace.iterated, data.hidden["e(sample)"] = True, sample
    table = vector.table(alpha, ratio=False)
    workspace.r = Results("teffects", {"table": table, "level": 100 - 100 * alpha})
    workspace.say(f"\n{effects.summary(alpha).text}")
    for note in effects.treatment_model.notes:
        workspace.remark(note)


def _equations(text: str) -> tuple[str, str, str]:
    """The outcome, the treatment model and its link."""
    found = re.fullmatch(r"\((_+)\)\s*\((_+)\)", masked(text))
    if not found or len(text[slice(*found.span(1))].split()) != 1:
        raise IpwsurvError("Write teffects ipw (outcome) (treatment covariates).")
    model, rest = split_at(text[slice(*found.span(2))], ",")
    links = read_options(rest or "", "LOGIT PROBIT", "", "the treatment model")
    if len(links) > 1 or "~" in model:
        raise StataError("invalid treatment model")
    return text[slice(*found.span(1))].strip(), model, next(iter(links), "logit")


def _written_out(data: Dataset, model: str, rows: Array) -> tuple[str, list[str]]:
    """The treatment model without abbreviations, and its variables."""
    scanner = ScriptScanner(model, data, "the treatment model")
    treatment, effects = scanner.column(), read_effects(scanner)
    variables = [variable for effect in effects for variable in effect]
    for name in (v.name for v in variables if v.coding and data[v.name].dtype != object):
        if ((data[name][rows] < 0) | (data[name][rows] % 1 > 0)).any():
            raise IpwsurvError(f"The factor {name} has negative or fractional values. Recode it.")
    text = " ".join([treatment, *map(term_text, effects)])
    return text, [treatment, *(variable.name for variable in variables)]


def _vector(effects: TreatmentEffects) -> CoefficientVector:
    """As in Stata, base levels and omitted terms are 0, and the constant comes last."""
    model = listing_of(effects.treatment_model, 0.05)[1]
    equation = effects.params.index[-1].partition(":")[0]
    bases = [(name, own.reference) for name, own in model.classes.items()]
    names = {name: name for name in effects.params.index[:2]}
    for label, row in sorted(model.rows(), key=lambda pair: pair[0] == CONSTANT):
        names[f"{equation}:{label.name}"] = f"{equation}:{stata_name(label, bases, row is None)}"
    values = effects.params.reindex([*names], fill_value=0)
    covariance = effects.covariance.reindex(index=[*names], columns=[*names], fill_value=0)
    return CoefficientVector((*names.values(),), values.to_numpy(), covariance.to_numpy())


COMMANDS = [
    Command(
        "TEFFECTS IPW",
        ipw,
        takes="if in",
        options="ATE ATET POMeans Level() VCE()",
        cosmetic=f"AEQuations {DISPLAY_OPTIONS}",
    )
]
