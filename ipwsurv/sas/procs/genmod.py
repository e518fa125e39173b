"""PROC GENMOD: normal, binomial and Poisson models, with or without REPEATED."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import count

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.msm.fitting import as_events_and_trials
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings.sas_estimates import genmod_contrasts
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.sas.logistic_genmod import FAMILIES, genmod
from ipwsurv.sas.procs import hypotheses
from ipwsurv.sas.procs.estimate_tables import ESTIMATES, parameter_table
from ipwsurv.sas.procs.least_squares_means import LSMEANS, least_squares_means
from ipwsurv.sas.procs.levels import check_not_stored, formatted_levels
from ipwsurv.sas.procs.model_classes import read_class_statements
from ipwsurv.sas.procs.modelling import (
    STATEMENTS,
    model_groups,
    model_input,
    record_fit,
    scoring_frame,
)
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import check_distinct, output_name, with_new_variables
from ipwsurv.sas.procs.predicted import KEYWORDS, PredictedValues
from ipwsurv.sas.procs.responses import (
    COUNT,
    ResponseModel,
    binary_model,
    has_trials,
    outcomes,
    read_model_statement,
    say_listing,
    split_model,
)
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, stacked
from ipwsurv.sas.runner.options import OptionList, as_name
from ipwsurv.sas.runner.step import ByGroup, ClauseForm, ProcStep, SasProcedure, located

_MODEL = OptionList(
    "dist|distribution|d|error|err= link= offset= noint alpha= pscale dscale scale= noscale "
    "maxiter|maxit= converge=",
    "type1 type3 wald waldci covb corrb itprint obstats",
)
_REPEATED = OptionList(
    "subject|sub= type|corr= sorted",
    "withinsubject|within= corrw corrb covb ecorrb ecovb mcorrb mcovb modelse printmle",
)


def run(step: ProcStep) -> None:
    """Fit each BY group."""
    text, options = read_model_statement(step, _MODEL)
    if any("wald" not in clause.options for clause in step.all("contrast")):
        raise IpwsurvError("Only Wald's test is supported in CONTRAST of GENMOD. Add / WALD.")
    check_distinct(step, [output_name(clause.options) for clause in step.all("output")])
    groups = model_groups(step)
    dist = options.get("dist", "bin" if has_trials(text) else "normal")
    if dist.lower() not in FAMILIES:
        raise IpwsurvError(f"DIST={dist} is not supported, but only NORMAL, BINOMIAL and POISSON.")
    family, order = FAMILIES[dist.lower()], step.options.get("order", "formatted")
    if has_trials(text) and family != "binomial":
        raise IpwsurvError("A response of events/trials is binomial. Remove DIST=.")
    for group in groups:
        if family == "binomial":
            response_order = step.options.get("rorder", "formatted")
            model = binary_model(step, group, text, order, response_order, options)
        else:
            given = model_input(step, group, text, order=order, options=options)
            model = ResponseModel(given, False)
        fit = _fit(step, group, model, family, options)
        fit = as_events_and_trials(fit, model.trials.counts) if model.trials else fit
        record_fit(step, model.input, fit)
        _report(step, group, model, fit, read_alpha(options))
        for clause in step.all("output"):
            with located(clause.statement):
                _output(step, group, model, fit, options | clause.options)


def _fit(
    step: ProcStep, group: ByGroup, model: ResponseModel, family: str, options: Mapping[str, str]
) -> MsmFit:
    given, repeated = model.input, _repeated(step)
    frame, weight = _with_subjects(step, group, model), given.weight
    if repeated:
        _check_repeated(repeated, options, frame, group)
    if model.trials and not repeated and (weight or given.freq):
        raise IpwsurvError(
            "WEIGHT and FREQ are not supported with events/trials. Use PROC LOGISTIC."
        )
    if model.trials and (model.trials.trials.values[model.trials.rows] != 1).any():
        if repeated.get("type", "ind").lower() not in ("ind", "indep"):
            raise IpwsurvError("With several trials in a row, only TYPE=IND is supported.")
        frame = frame.assign(**{COUNT: frame[COUNT] * (frame[weight] if weight else 1)})
        weight = COUNT
    elif model.trials and (model.trials.counts != 1).any():
        raise IpwsurvError("A single trial must have 0 events or 1.")
    return genmod(
        given.text,
        frame,
        dist=family,
        link=options.get("link"),
        scale=_scale(options, family, bool(repeated)),
        class_=given.class_,
        weight=weight,
        freq=given.freq,
        offset=options.get("offset"),
        subject=repeated.get("subject"),
        type=repeated.get("type", "ind"),
        noint="noint" in options,
        descending=model.descending,
    )


def _repeated(step: ProcStep) -> dict[str, str]:
    return _read_repeated(clause.text) if (clause := step.one("repeated")) else {}


def _read_repeated(text: str) -> dict[str, str]:
    """The options of REPEATED, on both sides of its slash."""
    text = re.sub(r"\s*\*\s*", "*", text).replace("/", " ", 1)
    if "subject" not in (options := _REPEATED.read(text, "REPEATED of PROC GENMOD")):
        raise IpwsurvError("REPEATED needs SUBJECT=.")
    return options


def _check_repeated(
    repeated: Mapping[str, str], options: Mapping[str, str], frame: pd.DataFrame, group: ByGroup
) -> None:
    """Raise where SAS's clusters or correlation could differ from ours."""
    if "sorted" in repeated:
        keys = frame[[variable.name for variable in _subjects(repeated, group.data)]].dropna()
        if keys[(keys != keys.shift()).any(axis=1).to_numpy()].duplicated().any():
            raise IpwsurvError("A subject's rows are not together. Remove SORTED, or sort them.")
    scaled = {"noscale", "dscale", "scale"} & {*options}
    if scaled and repeated.get("type", "ind").lower() in ("exch", "cs"):
        raise IpwsurvError(
            f"{min(scaled).upper()} is not supported with an exchangeable correlation, whose "
            "estimate depends on the scale. Remove it."
        )


def _subjects(repeated: Mapping[str, str], data: SasDataSet) -> list[SasVariable]:
    return [data[name] for name in re.findall(r"[^\s*()]+", repeated.get("subject", ""))]


def _with_subjects(step: ProcStep, group: ByGroup, model: ResponseModel) -> pd.DataFrame:
    """The model's rows, in which a subject is a formatted value."""
    given, classes, formats = model.input, read_class_statements(step), step.workspace.formats
    frame = given.frame
    for variable in _subjects(_repeated(step), group.data):
        name, missing = variable.name, "missing" in classes.options(variable.name)
        if name in given.levelled or not (variable.format or missing):
            continue
        check_not_stored("SUBJECT=", name, given.stored)
        codes = formatted_levels(variable, formats, "data", missing=missing).codes
        codes = codes[model.trials.rows] if model.trials else codes
        frame = frame.assign(**{name: np.where(codes < 0, np.nan, codes)})
    return frame


def _scale(options: Mapping[str, str], family: str, repeated: bool) -> str | None:
    """The statistic that estimates the scale, which empirical standard errors do not need."""
    scale = "p" if "pscale" in options else "d" if "dscale" in options else options.get("scale")
    if "noscale" in options and family != "gaussian" and scale in (None, "1"):
        return None
    if not repeated and ("noscale" in options or (scale and not scale.isalpha())):
        raise IpwsurvError(
            "A fixed scale is not supported, but for 1 in a model that is not normal."
        )
    return None if repeated else scale


def _report(
    step: ProcStep, group: ByGroup, model: ResponseModel, fit: MsmFit, alpha: float
) -> None:
    summary, is_gee = cache(lambda: model.summary(fit, alpha)), step.one("repeated") is not None
    if step.shows:
        shown = _by_trials(step, group, model, fit, summary()) if model.trials else summary()
        say_listing(step, fit, shown)
    if is_gee:
        step.table("GEEEmpPEst", lambda: _empirical_estimates(fit, alpha), group)
    else:
        step.table("ParameterEstimates", lambda: _estimates(fit, summary()), group)
    hypotheses.genmod_estimates(step, group, fit)
    hypotheses.contrasts(step, fit, partial(genmod_contrasts, is_gee=is_gee))
    least_squares_means(step, group, fit)


def _by_trials(
    step: ProcStep, group: ByGroup, model: ResponseModel, fit: MsmFit, values: ModelSummary
) -> ModelSummary:
    """The listing's values, with each row of events/trials counted as one observation."""
    assert model.trials is not None
    used = fit.sample.to_numpy()
    rows, first = np.unique(model.trials.rows[used], return_index=True)
    r, n = model.trials.events.values[rows], model.trials.trials.values[rows]
    mean, size, k = n * fit.predict().to_numpy()[used][first], len(rows), len(fit.params)
    log_gamma, entropy = scipy.special.gammaln, scipy.special.rel_entr
    full = fit.llf + (log_gamma(n + 1) - log_gamma(r + 1) - log_gamma(n - r + 1)).sum()
    found = {"events": r.sum(), "trials": n.sum(), "residual_df": size - k, "loglik": full}
    found |= {"aic": 2 * k - 2 * full, "bic": k * np.log(size) - 2 * full}
    found["aicc"] = 2 * k * size / (size - k - 1) - 2 * full if size > k + 1 else np.nan
    deviance = 2 * (entropy(r, mean) + entropy(n - r, n - mean)).sum()
    pearson = ((r - mean) ** 2 / np.maximum(mean * (1 - mean / n), 1e-300)).sum()
    for name, total in (("deviance", deviance), ("pearson", pearson)):
        for key in (name, f"scaled_{name}"):
            found |= {key: total, f"{key}_per_df": total / (size - k) if size > k else np.nan}
    if names := [variable.name for variable in _subjects(_repeated(step), group.data)]:
        frame = _with_subjects(step, group, model)
        sizes = frame[used].iloc[first].groupby(names, observed=True, sort=False).size()
        found |= {"smallest_cluster": sizes.min(), "largest_cluster": sizes.max()}
    if model.input.weight:
        weight = group.data[model.input.weight].values[rows]
        found |= {"event_weight": weight @ r}
    return replace(values, statistics={**values.statistics, **found})


def _estimates(fit: MsmFit, values: ModelSummary) -> SasDataSet:
    columns = ESTIMATES | {"LowerWaldCL": "conf_low", "UpperWaldCL": "conf_high"}
    found = [values.statistics[key] for key in ("scale", "scale_se", "scale_low", "scale_high")]
    scale = dict(zip(columns, [float(values.family == "gaussian"), *found], strict=True))
    columns |= {"ChiSq": "chi2", "ProbChiSq": "p_value"}
    table = _parameters(fit, "Parameter", columns, values.alpha)
    return stacked([table, SasDataSet.of({"Parameter": "Scale", **scale})])


def _empirical_estimates(fit: MsmFit, alpha: float) -> SasDataSet:
    columns = {"Estimate": "estimate", "Stderr": "std_error", "LowerCL": "conf_low"}
    columns |= {"UpperCL": "conf_high", "Z": "statistic", "ProbZ": "p_value"}
    return _parameters(fit, "Parm", columns, alpha)


def _parameters(fit: MsmFit, name: str, columns: dict[str, str], alpha: float) -> SasDataSet:
    levels, zeros = (f"Level{j}" for j in count(1)), ("std_error", "conf_low", "conf_high")
    return parameter_table(fit, name, levels, columns, alpha=alpha, zeros=zeros)


def _output(
    step: ProcStep, group: ByGroup, model: ResponseModel, fit: MsmFit, options: Mapping[str, str]
) -> None:
    frame = scoring_frame(fit, model.input, group.data, step.workspace.formats)
    values = PredictedValues(fit, frame, read_alpha(options))
    new = values.variables(options, "Predicted Value")
    if "resraw" in options:
        if model.trials:
            raise IpwsurvError("RESRAW= is not supported with events/trials. Compute it from P=.")
        y = model.input.frame[model.input.variables[0].name]
        if model.input.variables[0].name in model.input.levelled:
            y = (y.astype(str) == outcomes(fit)[0]).astype(float).where(y.notna())
        name, residuals = as_name(options["resraw"], "resraw"), y.to_numpy() - values.statistic("p")
        new.append(SasVariable(name, residuals, label="Raw Residual"))
    step.output(output_name(options), with_new_variables(step, group.data, new))


PROCEDURES = [
    SasProcedure(
        "genmod",
        run,
        OptionList("data= descending|desc order= rorder=", "plots= namelen="),
        {
            **{name: form for name, form in STATEMENTS.items() if name != "weight"},
            "weight|scwgt": ClauseForm(),
            "model": ClauseForm(check=lambda text: split_model(text, _MODEL, "genmod")),
            "repeated": ClauseForm(check=_read_repeated),
            "output": ClauseForm(OptionList(f"{KEYWORDS} resraw="), slash=False, repeats=True),
            "estimate": ClauseForm(OptionList("exp alpha= divisor=", "e"), repeats=True),
            "contrast": ClauseForm(OptionList("wald", "e"), repeats=True),
            "lsmeans": LSMEANS,
        },
        cosmetic="effectplot store",
    )
]
