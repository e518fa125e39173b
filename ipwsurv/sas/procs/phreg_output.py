"""The data sets of PROC PHREG's BASELINE and OUTPUT statements."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.baseline_curves import baseline_curves
from ipwsurv.sas.cox_hazards import METHODS, CoxHazards
from ipwsurv.sas.procs.modelling import ModelInput, scoring_frame
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import check_distinct, output_name, with_new_variables
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList, as_name, at_slash, number_list
from ipwsurv.sas.runner.references import read_reference
from ipwsurv.sas.runner.step import ByGroup, ProcStep
from ipwsurv.sas.syntax import keyword
from ipwsurv.statements.risk_sets import members

_SHARED = "out= method= xbeta= stdxbeta= survival= logsurv= loglogs="
BASELINE = OptionList(
    f"{_SHARED} covariates= timelist=* cltype= alpha= stderr= lower|l|lowersdf= upper|u|uppersdf= "
    "cumhaz= stdcumhaz= lowercumhaz= uppercumhaz=",
    "nomean rowid|id|row= group=",
)
OUTPUT = OptionList(f"{_SHARED} order= resmart= resdev=")

_COLUMNS = {"xbeta": "xbeta", "stdxbeta": "xbeta_se", "survival": "survival"}
_COLUMNS |= {"stderr": "std_error", "lower": "conf_low", "upper": "conf_high"}
_COLUMNS |= {"logsurv": "log_survival", "loglogs": "log_log", "cumhaz": "cumhaz"}
_COLUMNS |= {"stdcumhaz": "cumhaz_se", "lowercumhaz": "cumhaz_low", "uppercumhaz": "cumhaz_high"}
_COLUMNS |= {"resmart": "martingale", "resdev": "deviance"}
_ALL = {
    "Survival": ("survival", "stderr", "lower", "upper"),
    "CumHaz": ("cumhaz", "stdcumhaz", "lowercumhaz", "uppercumhaz"),
}


def read_keywords(known: OptionList, statement: str, text: str) -> dict[str, str]:
    """The options on both sides of the slash, with `_ALL_` written out."""
    options = known.read(" ".join(at_slash(text)), f"{statement} of PROC PHREG")
    for name, keys in _ALL.items():
        if known is BASELINE and options.get(keys[0], "").lower() == "_all_":
            prefixes = zip(keys, ("", "StdErr", "Lower", "Upper"), strict=True)
            options = {key: prefix + name for key, prefix in prefixes} | options | {keys[0]: name}
    return options


def check_outputs(step: ProcStep) -> None:
    """Raise unless each BASELINE and OUTPUT statement has a data set of its own."""
    given = [read_keywords(BASELINE, "BASELINE", clause.text) for clause in step.all("baseline")]
    given += [read_keywords(OUTPUT, "OUTPUT", clause.text) for clause in step.all("output")]
    check_distinct(step, map(output_name, given))


def write_baseline(
    step: ProcStep, group: ByGroup, model: ModelInput, hazards: CoxHazards, text: str
) -> None:
    """Write BASELINE's data set: the covariates, the strata, the time and then the statistics."""
    options, formats = read_keywords(BASELINE, "BASELINE", text), step.workspace.formats
    strata = group.data.select(factor.source.label for factor in hazards.spec.design.strata)
    given = frame = None
    if "covariates" in options:
        given = _covariates(step, group, options["covariates"])
        frame = scoring_frame(hazards.fit, model, given, formats)
        for variable in (v for v in strata if v.name in given and v.name not in frame):
            shown = replace(given[variable.name], format=variable.format)
            is_stored = variable.name in model.stored
            frame[variable.name] = shown.values if is_stored else formats.formatted(shown)
    rows, curves = baseline_curves(
        hazards,
        frame,
        options.get("method", "breslow"),
        number_list(options["timelist"], "timelist=") if "timelist" in options else None,
        options.get("cltype", "log"),
        read_alpha(options, step.options),
    )
    if given is None:
        data = SasDataSet((_stored(model, name, rows[name]) for name in rows), len(rows))
    else:
        data = given.take(rows.index.to_numpy())
        added = (v.name for v in strata if v.name not in given)
        data = data.with_variables(_stored(model, name, rows[name]) for name in added)
    time = group.data[hazards.spec.formula.times[-1].label]
    data = data.with_variables([replace(time, values=curves["time"].to_numpy())])
    data = with_new_variables(step, data, _statistics(curves, options))
    step.output(output_name(options), data, group)


def write_output(
    step: ProcStep, group: ByGroup, model: ModelInput, hazards: CoxHazards, text: str
) -> None:
    """Write OUTPUT's data set. A row that lacks only its status or frequency has no residual."""
    options, formula = read_keywords(OUTPUT, "OUTPUT", text), hazards.spec.formula
    check_choice("ORDER=", order := options.get("order", "data").lower(), ("data", "sorted"))
    method = keyword("METHOD=", options.get("method", "breslow"), METHODS)
    frame = scoring_frame(hazards.fit, model, group.data, step.workspace.formats)
    x, eta = hazards.covariates(frame)
    times = np.array([model.frame[time.label] for time in formula.times], dtype=float)
    eta = np.where((times >= 0).all(axis=0), eta, np.nan)
    variance = ((x @ hazards.fit.cov_params().to_numpy()) * x).sum(axis=1)
    table = pd.DataFrame(
        {"xbeta": eta, "xbeta_se": np.where(np.isnan(eta), np.nan, np.sqrt(variance))}
    )
    codes = hazards.stratum_codes(model.frame)
    if {"survival", "logsurv", "loglogs"} & {*options}:
        if len(times) > 1:
            raise IpwsurvError("With start or entry times, OUTPUT gives no survival. Use BASELINE.")
        cumhaz = np.exp(eta - hazards.eta_centre) * _hazard(hazards, method, codes, times[0])
        table = table.assign(survival=np.exp(-cumhaz), log_survival=0 - cumhaz)
    if {"resmart", "resdev"} & {*options}:
        table["martingale"], table["deviance"] = hazards.residuals()
    data = with_new_variables(step, group.data, _statistics(table, options))
    if order == "sorted":
        data = data.take(np.lexsort((-times[-1], codes)))
    step.output(output_name(options), data)


def _hazard(hazards: CoxHazards, method: str, codes: Array, times: Array) -> Array:
    values = np.full(len(times), np.nan)
    for rows in members(codes):
        if (code := int(codes[rows[0]])) in hazards.strata:
            found = hazards.stratum(code, method)
            values[rows] = found.hazard[found.places(times[rows])]
    return values


def _statistics(table: pd.DataFrame, options: Mapping[str, str]) -> list[SasVariable]:
    if "log_survival" in table:
        cumhaz = -table["log_survival"]
        table = table.assign(log_log=np.log(cumhaz.where(cumhaz > 0)))
    variables = []
    for key in (key for key in _COLUMNS if key in options):
        if _COLUMNS[key] not in table:
            raise IpwsurvError(
                f"{key.upper()}= is not supported here. A sandwich variance gives no errors or "
                "limits for a curve, so bootstrap it; and METHOD=PL gives no cumulative hazard."
            )
        values = table[_COLUMNS[key]].to_numpy(float)
        values = np.where(np.isfinite(values), values, np.nan)
        variables.append(SasVariable(as_name(options[key], key), values))
    return variables


def _covariates(step: ProcStep, group: ByGroup, name: str) -> SasDataSet:
    """The rows of COVARIATES= for a BY group: all of them, unless it has the BY variables."""
    data, formats = step.workspace.read(read_reference(name)), step.workspace.formats
    shared = [key for key in group.keys if key.name in data]
    if 0 < len(shared) < len(group.keys.names):
        raise IpwsurvError("COVARIATES= has only some BY variables. Give it all of them, or none.")
    for key in shared:
        shown = formats.formatted(replace(data[key.name], format=key.format))
        data = data.take(np.flatnonzero(shown == formats.formatted(key)[0]))
    return data


def _stored(model: ModelInput, name: str, values: pd.Series) -> SasVariable:
    """A variable's levels as the data set stores them. A continuous one has its own values."""
    variable = model.data[name]
    if not isinstance(model.frame[name].dtype, pd.CategoricalDtype):
        return replace(variable, values=values.to_numpy(float))
    firsts = model.frame[name].drop_duplicates().dropna()
    places = {str(level): row for row, level in firsts.items()}
    return replace(variable, values=variable.values[[places[str(level)] for level in values]])
