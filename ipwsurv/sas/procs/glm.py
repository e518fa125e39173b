"""PROC GLM."""

from collections.abc import Mapping

import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.report.listings import sas_linear as listing
from ipwsurv.sas.estimates import fit_rows
from ipwsurv.sas.linear_models import glm
from ipwsurv.sas.procs import hypotheses
from ipwsurv.sas.procs.linear import LIMITS, OUTPUT, TESTS, by_response, check_run_group
from ipwsurv.sas.procs.linear_output import FittedLinear, write_output
from ipwsurv.sas.procs.modelling import (
    STATEMENTS,
    listed_values,
    model_clause,
    model_groups,
    model_input,
    record_fit,
)
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import constant_text, table_data_set
from ipwsurv.sas.runner.data_set import SasDataSet
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.step import ByGroup, ClauseForm, ProcStep, SasProcedure, located
from ipwsurv.sas.sums_of_squares import LeastSquares

_MODEL = OptionList("solution|s clparm ss1 ss3 noint alpha=", "e e1 e3 p clm cli xpx inverse|i")


def run(step: ProcStep) -> None:
    """Fit each BY group. Statements after a later RUN use the same model, without its listing."""
    check_run_group(step)
    if not any(map(step.all, ("model", "estimate", "contrast", "output"))):
        return
    clause = model_clause(step)
    if step.all("model") and any(earlier.name == "model" for earlier in step.earlier):
        raise IpwsurvError("PROC GLM takes one MODEL statement. Begin the procedure again.")
    if step.all("contrast") and not step.all("model") and "outstat" in step.options:
        raise IpwsurvError("With OUTSTAT=, put each CONTRAST before the first RUN.")
    for group in model_groups(step):
        fits = []
        for text in by_response(step, clause):
            model = model_input(step, group, text, order=step.options.get("order", "formatted"))
            fit = glm(
                text,
                model.frame,
                class_=model.class_,
                weight=model.weight,
                freq=model.freq,
                noint="noint" in clause.options,
            )
            fits.append(fitted := FittedLinear(model, LeastSquares(fit)))
            if step.all("model"):
                record_fit(step, model, fit, iterated=False)
                _report(step, group, fitted, clause.options)
            _hypotheses(step, group, fitted, clause.options)
        for output in step.all("output"):
            with located(output.statement):
                write_output(step, group, fits, output.text, clause.options)


def _report(
    step: ProcStep, group: ByGroup, fitted: FittedLinear, options: Mapping[str, str]
) -> None:
    squares, alpha = fitted.squares, read_alpha(options, step.options)
    kinds = tuple(kind for kind in (1, 3) if f"ss{kind}" in options) or (1, 3)
    found = squares.tables(alpha, kinds)
    shown = {*options, *([] if step.one("class") else ["solution"])}
    if "noprint" not in step.options:
        step.say(str(listing.glm(listed_values(squares.fit, alpha), found, shown)).rstrip())
    if "solution" in shown:
        table = found.parameters.set_axis([listing.parameter_name(own) for own in found.labels])
        biased = {} if table["biased"].any() else {"Biased": ""}
        columns = TESTS | (LIMITS if "clparm" in options else {}) | biased
        step.table("ParameterEstimates", lambda: _table(fitted, table, columns), group)
    _outstat(step, group, fitted, "ERROR", found.overall.loc[["Error"]].set_axis(["ERROR"]))
    for kind, sums in found.effects.items():
        _outstat(step, group, fitted, f"SS{kind}", sums)


def _table(fitted: FittedLinear, table: pd.DataFrame, columns: Mapping[str, str]) -> SasDataSet:
    named = {sas: table[own].to_numpy(float) for sas, own in columns.items() if own in table}
    first = constant_text("Dependent", fitted.response, len(table))
    return SasDataSet([first, *SasDataSet.of({"Parameter": table.index.to_numpy(object), **named})])


def _outstat(
    step: ProcStep, group: ByGroup, fitted: FittedLinear, kind: str, sums: pd.DataFrame
) -> None:
    if "outstat" in step.options:
        table = sums[["df", "ss", "f", "p"]].set_axis(["DF", "SS", "F", "PROB"], axis=1)
        table = table.reset_index(names="_SOURCE_")
        table.insert(0, "_NAME_", fitted.response)
        table.insert(2, "_TYPE_", kind)
        step.output(step.options["outstat"], table_data_set(table), group)


def _hypotheses(
    step: ProcStep, group: ByGroup, fitted: FittedLinear, options: Mapping[str, str]
) -> None:
    squares, alpha = fitted.squares, read_alpha(options, step.options)
    tests, rows = list[pd.DataFrame](), list[pd.DataFrame]()
    for clause in step.all("contrast"):
        label, text = hypotheses.labelled(clause)
        with hypotheses.if_estimable(step, clause):
            tests.append(squares.tested({label: squares.hypothesis(fit_rows(squares.fit, text))}))
    if tests:
        step.say(listing.glm_sums(pd.concat(tests), "Contrast", "Contrast SS"))
        _outstat(step, group, fitted, "CONTRAST", pd.concat(tests))
    for clause in step.all("estimate"):
        label, text = hypotheses.labelled_row(step, clause)
        rows.append(hypotheses.estimated(step, clause, squares.fit, text, alpha).set_axis([label]))
    if rows and len(table := pd.concat(rows).dropna(subset="estimate")):
        table = table.rename(columns={"statistic": "t", "p_value": "p"})
        step.say(listing.glm_estimates(table, alpha if "clparm" in options else None))
        columns = TESTS | (LIMITS if "clparm" in options else {})
        step.table("Estimates", lambda: _table(fitted, table, columns), group)


PROCEDURES = [
    SasProcedure(
        "glm",
        run,
        OptionList("data= order= alpha= noprint outstat=", "plots|plot= namelen="),
        {
            **STATEMENTS,
            "model": ClauseForm(_MODEL),
            "estimate": ClauseForm(OptionList("divisor=", "e"), repeats=True),
            "contrast": ClauseForm(OptionList("", "e"), repeats=True),
            "output": OUTPUT,
        },
        cosmetic="id",
        ends="quit",
    ),
]
