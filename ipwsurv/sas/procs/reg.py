"""PROC REG."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.report.listings import sas_linear as listing
from ipwsurv.sas.linear_models import reg
from ipwsurv.sas.procs.estimate_tables import estimate_columns
from ipwsurv.sas.procs.linear import LIMITS, OUTPUT, TESTS, by_response, check_run_group
from ipwsurv.sas.procs.linear_output import FittedLinear, write_output
from ipwsurv.sas.procs.modelling import (
    STATEMENTS,
    listed_values,
    model_groups,
    model_input,
    record_fit,
)
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import constant_text, table_data_set
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.references import variable_list
from ipwsurv.sas.runner.step import ByGroup, Clause, ClauseForm, ProcStep, SasProcedure, located
from ipwsurv.sas.sums_of_squares import LeastSquares

_HCC = {"HCStdErr": "hcc_std_error", "HCTValue": "hcc_t", "HCProbt": "hcc_p"}
_MODEL = OptionList(
    "clb noint alpha= hcc|acov|white stb vif noprint",
    "covb corrb collin collinoint p r clm cli influence dw dwprob spec partial xpx i",
)


def run(step: ProcStep) -> None:
    """Run the statements since the last RUN, in each BY group."""
    check_run_group(step)
    if not any(map(step.all, ("model", "output", "test"))):
        return
    for group in model_groups(step):
        complete = _complete(group.data, [*step.earlier, *step.clauses])
        listed = any(clause.name == "model" for clause in step.earlier)
        if listed and not complete.equals(_complete(group.data, step.earlier)):
            raise IpwsurvError(
                "A variable added after RUN has missing values, which would change the rows. "
                "Name it in VAR before the first RUN, or begin the procedure again."
            )
        _run_statements(step, group, complete)


def _run_statements(step: ProcStep, group: ByGroup, complete: pd.Series) -> None:
    """OUTPUT and TEST belong to the model before. OUTEST= has those before an earlier RUN too."""
    every = [*step.earlier, *step.clauses]
    fits, options, number = list[FittedLinear](), dict[str, str](), 0
    for place, clause in enumerate(every):
        new = place >= len(step.earlier)
        with located(clause.statement):
            if clause.name == "model":
                number, options = number + 1, clause.options
                name = options.get("label", f"MODEL{number}")
                fits = [*_fits(step, group, clause, complete, name, new)]
            elif clause.name in ("output", "test") and not fits:
                raise IpwsurvError(f"{clause.name.upper()} must follow a MODEL statement.")
            elif clause.name == "test" and new:
                number_of_test = sum(other.name == "test" for other in every[: place + 1])
                for fitted in fits:
                    _test(step, fitted, clause.text, number_of_test)
            elif clause.name == "output" and new:
                write_output(step, group, fits, clause.text, options)


def _complete(data: SasDataSet, clauses: Sequence[Clause]) -> pd.Series:
    """The rows that have every variable of the MODEL and VAR statements."""
    given = " ".join(c.text.replace("=", " ") for c in clauses if c.name in ("model", "var"))
    if re.search(r"[*|(]", given):
        raise IpwsurvError("PROC REG takes only variables. Make each product one, or use PROC GLM.")
    names = variable_list(given, data)
    if text := [name for name in names if data[name].is_text]:
        raise IpwsurvError(f"{text[0]} is a character variable. Use PROC GLM, with CLASS.")
    return data.select(names).frame().notna().all(axis=1)


def _fits(
    step: ProcStep, group: ByGroup, clause: Clause, complete: pd.Series, name: str, new: bool
) -> Iterator[FittedLinear]:
    options = clause.options
    for text in by_response(step, clause):
        model = model_input(step, group, text)
        response = model.variables[0].name
        frame = model.frame.assign(**{response: model.frame[response].where(complete)})
        refit = partial(
            reg, text, frame, weight=model.weight, freq=model.freq, noint="noint" in options
        )
        fitted = FittedLinear(model, LeastSquares(refit()))
        if new:
            shown = LeastSquares(refit(hcc=True)) if "hcc" in options else fitted.squares
            record_fit(step, model, shown.fit, iterated=False)
            _report(step, group, replace(fitted, squares=shown), options, name)
        if "outest" in step.options:
            estimates = _outest(fitted, name, "covout" in step.options)
            step.output(step.options["outest"], estimates, group)
        yield fitted


def _report(
    step: ProcStep, group: ByGroup, fitted: FittedLinear, options: Mapping[str, str], name: str
) -> None:
    found = fitted.squares.tables(alpha := read_alpha(options, step.options))
    if "noprint" in {*options, *step.options}:
        return
    values = listed_values(fitted.squares.fit, alpha)
    step.say(str(listing.reg(values, found, options, name)).rstrip())
    columns = {"DF": "df"} | {sas: own for sas, own in TESTS.items() if own != "biased"}
    columns |= _HCC if "hcc" in options else {}
    columns |= {"StandardizedEst": "standardized"} if "stb" in options else {}
    columns |= {"VarianceInflation": "inflation"} if "vif" in options else {}
    columns |= LIMITS if "clb" in options else {}
    if {"clb", "hcc"} <= {*options}:
        columns |= {f"HC{sas}": f"hcc_{own}" for sas, own in LIMITS.items()}
    table = found.parameters[[*columns.values()]].set_axis([*columns], axis=1)
    table = table.reset_index(names="Variable")
    table.insert(0, "Model", name)
    table.insert(1, "Dependent", fitted.response)
    step.table("ParameterEstimates", lambda: table_data_set(table), group)


def _test(step: ProcStep, fitted: FittedLinear, text: str, number: int) -> None:
    """The F test of equations between coefficients."""
    squares = fitted.squares
    spelling = {name.lower(): name for name in squares.fit.params.index}
    if len(squares.kept) < len(squares.labels):
        raise IpwsurvError("TEST needs a model of full rank. Drop the redundant variables.")
    if not text.strip():
        raise IpwsurvError("TEST needs equations, as in TEST a = 0, b = 0.")
    text = re.sub(r"\w+", lambda word: spelling.get(word[0].lower(), word[0]), text)
    found = squares.fit.wald_test([equation.strip() for equation in text.split(",")])
    table = squares.tested({"Numerator": (found.df, found.statistic * squares.mse)})
    title = f"Test {number} Results for Dependent Variable {fitted.response}"
    step.say(listing.reg_test(title, table.iloc[0], squares.error_df, squares.mse))


def _outest(fitted: FittedLinear, model: str, covout: bool) -> SasDataSet:
    """One model's rows of OUTEST=, in which the dependent variable has the coefficient -1."""
    kind, name, estimates = estimate_columns(fitted.squares.fit, "", covout)
    size = len(kind.values)
    return SasDataSet(
        [
            constant_text("_MODEL_", model, size),
            kind,
            *([name] if covout else []),
            constant_text("_DEPVAR_", fitted.response, size),
            SasVariable("_RMSE_", np.full(size, np.sqrt(fitted.squares.mse))),
            *estimates,
            SasVariable(fitted.response, np.r_[-1, np.full(size - 1, np.nan)]),
        ]
    )


PROCEDURES = [
    SasProcedure(
        "reg",
        run,
        OptionList("data= alpha= noprint outest= covout", "plots|plot= simple corr lineprinter"),
        {
            **{name: form for name, form in STATEMENTS.items() if not name.startswith("class")},
            "model": ClauseForm(_MODEL, repeats=True),
            "var": ClauseForm(repeats=True),
            "test": ClauseForm(OptionList(), repeats=True),
            "output": OUTPUT,
        },
        cosmetic="id plot",
        ends="quit",
    ),
]
