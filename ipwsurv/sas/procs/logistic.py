"""PROC LOGISTIC, for a binary response."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.msm.fitting import as_events_and_trials
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.report.listings.sas import odds_ratio_rows
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.sas.logistic_genmod import logistic
from ipwsurv.sas.procs import hypotheses
from ipwsurv.sas.procs.estimate_tables import ESTIMATES, outest, parameter_table
from ipwsurv.sas.procs.least_squares_means import LSMEANS, least_squares_means
from ipwsurv.sas.procs.modelling import STATEMENTS, model_groups, record_fit
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import check_distinct, constant_text, output_name
from ipwsurv.sas.procs.predicted import KEYWORDS
from ipwsurv.sas.procs.responses import (
    COUNT,
    binary_model,
    read_model_statement,
    say_listing,
    split_model,
)
from ipwsurv.sas.procs.scoring import FittedLogistic, write_output, write_scores
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.references import read_reference
from ipwsurv.sas.runner.step import ByGroup, ClauseForm, ProcStep, SasProcedure, located

_MODEL = OptionList(
    "link|l= offset= noint alpha= expb|expest maxiter= clodds= clparm= plcl plrl",
    "lackfit rsquare|rsq cl|waldcl risklimits|rl|waldrl covb corrb "
    "ctable pprob=* influence iplots itprint parmlabel nodummyprint|nodesignprint|nodp details",
)
_ESTIMATES = ESTIMATES | {"WaldChiSq": "chi2", "ProbChiSq": "p_value"}


def run(step: ProcStep) -> None:
    """Fit each BY group, or take the models of INMODEL=; then score."""
    writing = [*step.all("output"), *step.all("score")]
    check_distinct(step, [output_name(clause.options) for clause in writing])
    models = _stored(step) if "inmodel" in step.options else list(_fitted(step))
    for clause in step.all("score"):
        with located(clause.statement):
            write_scores(step, models, clause.options)
    if "outmodel" in step.options:
        name, libraries = read_reference(step.options["outmodel"]), step.workspace.libraries
        step.workspace.models[name] = models
        libraries.unknown[name], libraries.last = "the writing of OUTMODEL= as a table", name


def _stored(step: ProcStep) -> list[FittedLogistic]:
    name = read_reference(step.options["inmodel"])
    others = {clause.name for clause in step.clauses} - {"score", "by"}
    others |= {"data", "outest"} & {*step.options}
    if others:
        raise IpwsurvError(f"{min(others).upper()} cannot be used with INMODEL=. Remove it.")
    if not isinstance(models := step.workspace.models.get(name), list) or name.options:
        raise IpwsurvError(
            f"{name} is no model of this run. Run the PROC LOGISTIC with OUTMODEL= first, and "
            "give INMODEL= its name alone."
        )
    by = [word for clause in step.all("by")[:1] for word in clause.text.lower().split()]
    keys = [key.lower() for own in models[:1] for key in own.keys.names]
    if [word for word in by if word not in ("descending", "notsorted")] != keys:
        raise IpwsurvError(f"The BY statement must be the one with which {name} was fitted.")
    return models


def _fitted(step: ProcStep) -> Iterator[FittedLogistic]:
    text, options = read_model_statement(step, _MODEL)
    groups = model_groups(step)
    kinds = {options.get(key, "wald").lower() for key in ("clodds", "clparm")}
    if kinds != {"wald"} or {"plcl", "plrl"} & {*options}:
        step.workspace.remark("profile-likelihood limits are not computed. All limits are Wald's")
    if step.all("units") or step.all("oddsratio"):
        step.workspace.remark(
            "UNITS and ODDSRATIO are passed over. Each odds ratio here is for one unit; ESTIMATE "
            "with / EXP CL gives any other"
        )
    for group in groups:
        fitted = _fit(step, group, text, options)
        _report(step, group, fitted, options)
        for clause in step.all("output"):
            with located(clause.statement):
                write_output(step, group, fitted, clause.options)
        if "outest" in step.options:
            step.output(step.options["outest"], _outest(step, fitted), group)
        yield fitted


def _fit(step: ProcStep, group: ByGroup, text: str, options: Mapping[str, str]) -> FittedLogistic:
    response_order = step.options.get("order", "formatted")
    model = binary_model(step, group, text, "formatted", response_order, options)
    given, frame, freq = model.input, model.input.frame, model.input.freq
    if model.trials:
        if (model.trials.counts % 1).any():
            raise IpwsurvError("Events and trials must be whole numbers here. Use PROC GENMOD.")
        counts = frame[COUNT] * (np.trunc(frame[freq]) if freq else 1)
        frame, freq = frame.assign(**{COUNT: counts}), COUNT
    fit = logistic(
        given.text,
        frame,
        class_=given.class_,
        weight=given.weight,
        freq=freq,
        offset=options.get("offset"),
        link=options.get("link"),
        noint="noint" in options,
        descending=model.descending,
    )
    if fit.params.isna().any():
        step.workspace.note(
            "There is possibly a quasi-complete separation of data points.", "WARNING"
        )
        step.workspace.remark(
            "SAS stops at some large estimates. Here they are missing, and predictions are at "
            "their limits, so they may differ from SAS's"
        )
    fit = as_events_and_trials(fit, model.trials.counts) if model.trials else fit
    record_fit(step, given, fit)
    return FittedLogistic(fit, model, group.keys)


def _report(
    step: ProcStep, group: ByGroup, fitted: FittedLogistic, options: Mapping[str, str]
) -> None:
    fit, alpha = fitted.fit, read_alpha(options, step.options)
    printed = "noprint" not in step.options
    if printed:
        step.table("ParameterEstimates", lambda: _estimates(fit, "expb" in options), group)
    if step.shows or (printed and "oddsratios" in step.workspace.ods_output):
        values = fitted.model.summary(fit, alpha)
        say_listing(step, fit, replace(values, exponentiated="expb" in options))
        if odds_ratio_rows(values):
            step.table("OddsRatios", lambda: _odds_ratios(values), group)
    hypotheses.contrasts(step, fit)
    hypotheses.z_estimates(step, group, fit)
    least_squares_means(step, group, fit)


def _estimates(fit: MsmFit, exponentiated: bool) -> SasDataSet:
    columns = _ESTIMATES | ({"ExpEst": "ratio"} if exponentiated else {})
    table = parameter_table(fit, "Variable", (f"ClassVal{j}" for j in count()), columns)
    return table.with_variables([constant_text("_ESTTYPE_", "MLE", table.length)])


def _odds_ratios(values: ModelSummary) -> SasDataSet:
    rows = odds_ratio_rows(values)
    ratios = values.reference_ratios.loc[[label.name for _, label in rows]].to_numpy().T
    columns = dict(zip(("OddsRatioEst", "LowerCL", "UpperCL"), ratios, strict=True))
    return SasDataSet.of({"Effect": np.array([text for text, _ in rows], dtype=object), **columns})


def _outest(step: ProcStep, fitted: FittedLogistic) -> SasDataSet:
    """A row of estimates, and under COVOUT a row of covariances for each parameter."""
    link = getattr(specification_of(fitted.fit).fitter, "link", "").upper()
    method = "_LINK_", link.replace("PROBIT", "NORMIT")
    table = outest(fitted.fit, fitted.response, "covout" in step.options, method)
    return SasDataSet([*table, constant_text("_ESTTYPE_", "MLE", table.length)])


PROCEDURES = [
    SasProcedure(
        "logistic",
        run,
        OptionList(
            "data= descending|desc order|rorder= noprint alpha= outest|out= covout outmodel= "
            "inmodel=",
            "plots= simple namelen= nocov",
        ),
        {
            **STATEMENTS,
            "model": ClauseForm(check=lambda text: split_model(text, _MODEL, "logistic")),
            "output": ClauseForm(OptionList(f"{KEYWORDS} predprobs="), slash=False, repeats=True),
            "score": ClauseForm(
                OptionList("data= out= clm alpha=", "fitstat"), slash=False, repeats=True
            ),
            "contrast": ClauseForm(OptionList("estimate= alpha=", "e"), repeats=True),
            "estimate": ClauseForm(OptionList("exp cl ilink alpha= divisor=", "e"), repeats=True),
            "lsmeans": LSMEANS,
            **dict.fromkeys(("units", "oddsratio"), ClauseForm(repeats=True)),
        },
        cosmetic="test effectplot id store",
    )
]
