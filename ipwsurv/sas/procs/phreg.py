"""PROC PHREG."""

import re
from dataclasses import replace
from functools import partial
from itertools import count

import pandas as pd

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.report.listings.sas import phreg as phreg_listing
from ipwsurv.report.listings.sas_estimates import hazard_ratios
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.sas.cox_hazards import CoxHazards
from ipwsurv.sas.cox_models import phreg
from ipwsurv.sas.hazard_ratios import hazardratio
from ipwsurv.sas.parameters import SasParameters
from ipwsurv.sas.procs import hypotheses, phreg_output
from ipwsurv.sas.procs.estimate_tables import ESTIMATES, outest, parameter_table
from ipwsurv.sas.procs.levels import check_not_stored, joins_values, ranked_levels, strata_variables
from ipwsurv.sas.procs.modelling import (
    STATEMENTS,
    ModelInput,
    listed_values,
    model_clause,
    model_groups,
    model_input,
    record_fit,
)
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import table_data_set
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, stacked
from ipwsurv.sas.runner.options import OptionList, number_list, pieces, unquoted
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.sas.runner.step import ByGroup, Clause, ClauseForm, ProcStep, SasProcedure, located
from ipwsurv.statements.evaluation import is_absent

_MODEL = OptionList(
    "ties= entrytime|entry= offset= alpha= risklimits|rl()",
    "covb corrb itprint nodummyprint|nodesignprint|nodp type1 type3 details",
)


def run(step: ProcStep) -> None:
    """Fit each BY group."""
    text, options = _read_model(model_clause(step).text)
    groups = model_groups(step)
    covs = step.options.get("covs")
    ids, alpha = step.variables("id"), read_alpha(options, step.options)
    _check_covs(step, ids)
    for group in groups:
        model = _with_strata(step, model_input(step, group, text, options=options))
        refit = partial(
            phreg,
            model.text,
            model.frame,
            class_=model.class_,
            weight=model.weight,
            freq=model.freq,
            offset=options.get("offset"),
            entry=None if text.startswith("(") else options.get("entrytime"),
            strata=step.variables("strata") or None,
            ties=options.get("ties", "breslow"),
        )
        if covs and ids:
            fit = refit(id=" ".join(ids), covs="aggregate")
        else:
            fit = refit(covs=covs is not None)
        record_fit(step, model, fit)
        if "noprint" not in step.options:
            for shown in [refit(), fit] if covs is not None and "covm" in step.options else [fit]:
                _report(step, group, shown, alpha, "risklimits" in options)
        _postestimation(step, group, model, fit, alpha)


def _check_covs(step: ProcStep, ids: list[str]) -> None:
    """Raise for a COVS that is not supported, or whose clusters could differ from SAS's."""
    if (covs := step.options.get("covs")) is None:
        return
    check_choice("COVS", covs.strip().lower(), (None, "", "aggregate"))
    if covs and any(is_absent(step.data[name].values).any() for name in ids):
        raise IpwsurvError("COVS(AGGREGATE) needs an ID on each row. Fill it, or use WHERE.")
    for name in ids:
        if covs and joins_values(step.data[name], step.workspace.formats):
            raise IpwsurvError(
                f"The format of {name} joins several IDs, which COVS(AGGREGATE) does not "
                f"support. Add FORMAT {name}; or make the clusters with PUT."
            )
    if {"covm", "covout", "outest"} <= {*step.options}:
        raise IpwsurvError("COVOUT with both COVM and COVS is not supported. Keep one of the two.")


def _read_model(whole: str) -> tuple[str, dict[str, str]]:
    """MODEL's text and options. A blank may stand for the comma between start and stop."""
    text, _, given = whole.partition("/")
    text = re.sub(r"\A\(\s*(\w+)\s+(?=\w)", r"(\1, ", text.strip())
    given = re.sub(r"(?i)\b(rl|risklimits)\s*=\s*wald\b", "rl", given)
    return text, _MODEL.read(given, "MODEL of PROC PHREG")


def _with_strata(step: ProcStep, model: ModelInput) -> ModelInput:
    """The input with the STRATA variables as formatted values, unless it needs their numbers."""
    if (clause := step.one("strata")) is None:
        return model
    options, formats = {"order": "internal", **clause.options}, step.workspace.formats
    levels = {}
    for name in strata_variables(step):
        if name in model.stored and joins_values(model.data[name], formats):
            check_not_stored("STRATA", name, model.stored)
        if name not in (*model.levelled, *model.stored):
            levels[name] = ranked_levels(model.data[name], formats, options)
    return replace(model, frame=model.frame.assign(**levels))


def _report(step: ProcStep, group: ByGroup, fit: MsmFit, alpha: float, limits: bool) -> None:
    values = listed_values(fit, alpha)
    if step.shows:
        step.say(str(phreg_listing(values)).rstrip())
    if len(fit.params):
        step.table("ParameterEstimates", lambda: _estimates(fit, values, limits), group)


def _postestimation(
    step: ProcStep, group: ByGroup, model: ModelInput, fit: MsmFit, alpha: float
) -> None:
    """The statements and options that use the fit."""
    ratios = [_hazard_ratios(step, clause, fit) for clause in step.all("hazardratio")]
    if ratios:
        step.table("HazardRatios", lambda: stacked(ratios), group)
    hypotheses.contrasts(step, fit)
    hypotheses.z_estimates(step, group, fit)
    phreg_output.check_outputs(step)
    writers = {"baseline": phreg_output.write_baseline, "output": phreg_output.write_output}
    for clause in (clause for clause in step.clauses if clause.name in writers):
        with located(clause.statement):
            writers[clause.name](step, group, model, CoxHazards(fit), clause.text)
    if "outest" in step.options:
        step.output(step.options["outest"], _outest(fit, "covout" in step.options), group)


def _estimates(fit: MsmFit, values: ModelSummary, limits: bool) -> SasDataSet:
    """The table ParameterEstimates. A parameter within an interaction has no hazard ratio."""
    names = [label.name for label in SasParameters(fit).labels]
    rows, ratios = values.coefficients.reindex(names), values.reference_ratios.reindex(names)
    columns = {"StdErrRatio": rows["se_inflation"]} if values.clusters else {}
    columns |= {"ChiSq": rows["chi2"], "ProbChiSq": rows["p_value"]}
    heads = ["HazardRatio", "HRLowerCL", "HRUpperCL"] if limits else ["HazardRatio"]
    ratios = ratios.set_axis(range(ratios.shape[1]), axis=1).reindex(columns=range(3))
    columns |= {head: ratios[j] for j, head in enumerate(heads)}
    table = parameter_table(fit, "Parameter", (f"ClassVal{j}" for j in count()), ESTIMATES)
    return table.with_variables(SasVariable(n, c.to_numpy(float)) for n, c in columns.items())


def _hazard_ratios(step: ProcStep, clause: Clause, fit: MsmFit) -> SasDataSet:
    options = clause.options
    with located(clause.statement):
        if not (parts := re.fullmatch(rf"({QUOTED})?\s*(\w+)", clause.text)):
            raise IpwsurvError("HAZARDRATIO takes one variable, after any label in quotes.")
        check_choice("CL=", options.get("cl", "wald").lower(), ("wald",))
        alpha, at = read_alpha(options, step.options), _read_at(options.get("at", ""))
        units = number_list(options.get("units", "1"), "units=")
        diff = options.get("diff", "distinct")
        found = [hazardratio(fit, parts[2], diff=diff, units=u, at=at, alpha=alpha) for u in units]
    if not found:
        raise IpwsurvError("UNITS= needs a number.")
    table, robust = pd.concat(found)[["estimate", "conf_low", "conf_high"]], fit.vcov != "model"
    title = unquoted(parts[1]) if parts[1] else f"Hazard Ratios for {parts[2]}"
    step.say(hazard_ratios(title, table, alpha, robust))
    kind = "RobustWald" if robust else "Wald"
    table = table.set_axis(["HazardRatio", f"{kind}Lower", f"{kind}Upper"], axis=1)
    return table_data_set(table.reset_index(names="Description"))


def _read_at(text: str) -> dict[str, object]:
    """The values in AT(), such as `age=40 50 sex='F' site=ALL race=REF`, by variable."""
    without_commas = re.sub(rf"({QUOTED})|,", lambda found: found[1] or " ", text)
    words, chosen = [*pieces(without_commas)], dict[str, object]()
    starts = [at for at, word in enumerate(words[1:]) if word == "="]
    if words and starts[:1] != [0]:
        raise IpwsurvError("Write AT as in AT(age=40 50 sex='F').")
    for start, end in zip(starts, [*starts[1:], len(words)], strict=False):
        values = words[start + 2 : end]
        first = "".join(values[:1]).lower()
        if values and all(re.fullmatch(QUOTED, value) for value in values):
            chosen[words[start]] = [*map(unquoted, values)]
        elif first in ("all", "ref") and len(values) == 1:
            chosen[words[start]] = "ref" if first == "ref" else None
        else:
            chosen[words[start]] = number_list(" ".join(values), "at")
    return chosen


def _outest(fit: MsmFit, covout: bool) -> SasDataSet:
    spec = specification_of(fit)
    ties = getattr(spec.fitter, "ties", "").upper()
    return outest(fit, spec.formula.times[-1].label, covout, ("_TIES_", ties))


PROCEDURES = [
    SasProcedure(
        "phreg",
        run,
        OptionList(
            "data= covs|covsandwich() covm alpha= noprint outest= covout",
            "plots|plot= simple nosummary namelen= atrisk multipass",
        ),
        {
            **STATEMENTS,
            "weight": ClauseForm(OptionList()),
            "freq|frequency": ClauseForm(OptionList()),
            "model": ClauseForm(check=_read_model),
            "strata": ClauseForm(OptionList("missing")),
            "id": ClauseForm(),
            "hazardratio": ClauseForm(
                OptionList("diff= units=* at() cl= alpha=", "e"), repeats=True
            ),
            "baseline": ClauseForm(
                check=partial(phreg_output.read_keywords, phreg_output.BASELINE, "BASELINE")
            ),
            "output": ClauseForm(
                check=partial(phreg_output.read_keywords, phreg_output.OUTPUT, "OUTPUT")
            ),
            "contrast": ClauseForm(OptionList("estimate= alpha=", "e"), repeats=True),
            "estimate": ClauseForm(OptionList("exp cl alpha= divisor=", "e"), repeats=True),
        },
    )
]
