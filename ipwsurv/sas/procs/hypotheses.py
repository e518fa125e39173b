"""The statements ESTIMATE and CONTRAST of the modelling procedures."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.glm import Glm
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.report.listings import sas_estimates as listing
from ipwsurv.report.listings.summary import WaldTest
from ipwsurv.sas.estimates import NotEstimableError, contrast, estimate
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import table_data_set
from ipwsurv.sas.runner.options import as_number, unquoted
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.sas.runner.step import ByGroup, Clause, ProcStep, located

_COLUMNS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]


def genmod_estimates(step: ProcStep, group: ByGroup, fit: MsmFit) -> None:
    """Each is given on the scale of the mean too, and under EXP has a second row."""
    fitter, rows = specification_of(fit).fitter, list[dict[str, object]]()
    assert isinstance(fitter, Glm)
    for clause in step.all("estimate"):
        label, text = labelled(clause)
        if "," in text:
            raise IpwsurvError("In PROC GENMOD, an ESTIMATE has one row. Write one for each.")
        alpha = read_alpha(clause.options)
        found = estimated(step, clause, fit, text, alpha).iloc[0]
        value, low, high = values = found[["estimate", "conf_low", "conf_high"]].to_numpy(float)
        row = dict(
            zip(("MeanEstimate", "MeanLowerCL", "MeanUpperCL"), fitter.mean(values), strict=True)
        )
        row |= _linear(value, found.std_error, alpha, low, high)
        rows.append(
            {"Label": label, **row, "ChiSq": found.statistic**2, "ProbChiSq": found.p_value}
        )
        if "exp" in clause.options:
            value, low, high = _exp(values)
            ratio = _linear(value, value * found.std_error, alpha, low, high)
            rows.append({"Label": f"Exp({label})", **ratio})
    if rows:
        table = pd.DataFrame(rows)
        step.say(listing.genmod_estimates(table))
        step.table("Estimates", lambda: table_data_set(table), group)


def logistic_estimates(step: ProcStep, group: ByGroup, fit: MsmFit) -> None:
    """A statement may have several rows, each with its label."""
    for clause in step.all("estimate"):
        options, alpha, parts = clause.options, read_alpha(clause.options, step.options), []
        for row in re.findall(rf"(?:{QUOTED}|[^,])+", clause.text):
            label, text = labelled(clause, row)
            parts.append(estimated(step, clause, fit, text, alpha).assign(Label=label))
        if not parts:
            raise IpwsurvError("ESTIMATE needs a label in quotes, and coefficients.")
        found = pd.concat(parts)
        table = pd.concat([found[["Label"]], z_table(fit, found, alpha, options)], axis=1)
        step.say(listing.z_estimates("Estimate" if len(table) == 1 else "Estimates", table))
        step.table("Estimates", lambda table=table: table_data_set(table), group)  # type: ignore[misc]


def z_table(
    fit: MsmFit, found: pd.DataFrame, alpha: float, options: Mapping[str, str]
) -> pd.DataFrame:
    """SAS's columns for estimates with z tests, under the options CL, ILINK and EXP."""
    names = ["Estimate", "StdErr", "zValue", "Probz", "Lower", "Upper"]
    table = found[_COLUMNS].set_axis(names, axis=1)
    table.insert(4, "Alpha", alpha)
    limits = ["Lower", "Upper"] if {"cl", "alpha"} & {*options} else []
    table = table if limits else table[names[:4]].copy()
    if "ilink" in options:
        fitter, eta = specification_of(fit).fitter, table["Estimate"].to_numpy()
        assert isinstance(fitter, Glm)
        table["Mu"] = fitter.mean(eta)
        slope = (fitter.mean(eta + 1e-5) - fitter.mean(eta - 1e-5)) / 2e-5
        table["StdErrMu"] = slope * table["StdErr"]
        for limit in limits:
            table[f"{limit}Mu"] = fitter.mean(table[limit].to_numpy())
    if "exp" in options:
        table["ExpEstimate"] = _exp(table["Estimate"].to_numpy())
        for limit in limits:
            table[f"{limit}Exp"] = _exp(table[limit].to_numpy())
    return table


def contrasts(step: ProcStep, fit: MsmFit, title: str) -> None:
    """Wald's test for each CONTRAST, and under ESTIMATE= each of its rows."""
    tests, rows = list[tuple[str, WaldTest]](), list[pd.DataFrame]()
    for clause in step.all("contrast"):
        label, text = labelled(clause)
        with located(clause.statement):
            try:
                tests.append((label, contrast(fit, text)))
            except NotEstimableError as error:
                step.workspace.note(str(error), "WARNING")
                continue
            if "estimate" in clause.options:
                rows += _contrast_rows(step, clause, fit, label, text)
    if tests:
        step.say(listing.contrast_tests(title, tests))
    if rows:
        step.say(listing.contrast_rows(pd.concat(rows)))


def _contrast_rows(
    step: ProcStep, clause: Clause, fit: MsmFit, label: str, text: str
) -> list[pd.DataFrame]:
    kinds = {"parm": ["PARM"], "exp": ["EXP"], "both": ["PARM", "EXP"]}
    if (asked := clause.options["estimate"].lower()) not in kinds:
        raise IpwsurvError("ESTIMATE= of CONTRAST takes PARM, EXP or BOTH.")
    alpha, tables = read_alpha(clause.options, step.options), []
    linear = estimate(fit, text, alpha=alpha)
    for kind in kinds[asked]:
        table = estimate(fit, text, exp=kind == "EXP", alpha=alpha)
        table["std_error"] = linear["std_error"] * (table["estimate"] if kind == "EXP" else 1)
        tables.append(
            table.assign(label=label, kind=kind, row=range(1, len(table) + 1), alpha=alpha)
        )
    return [pd.concat(tables).sort_values("row", kind="stable")]


def estimated(step: ProcStep, clause: Clause, fit: MsmFit, text: str, alpha: float) -> pd.DataFrame:
    """One row, of missing values if it is not estimable."""
    with located(clause.statement):
        try:
            divisor = as_number(clause.options.get("divisor", "1"), "divisor")
            return estimate(fit, text, divisor=divisor, alpha=alpha)
        except NotEstimableError as error:
            step.workspace.note(str(error), "WARNING")
            return pd.DataFrame(np.nan, [0], _COLUMNS)


def labelled(clause: Clause, text: str | None = None) -> tuple[str, str]:
    """The label in quotes, and the coefficients after it."""
    text = (clause.text if text is None else text).strip()
    if not (label := re.match(QUOTED, text)):
        raise IpwsurvError(f"{clause.name.upper()} needs a label in quotes before its effects.")
    return unquoted(label[0]).rstrip(), text[label.end() :]


def _linear(value: float, se: float, alpha: float, low: float, high: float) -> dict[str, float]:
    names = "LBetaEstimate", "StdErr", "Alpha", "LBetaLowerCL", "LBetaUpperCL"
    return dict(zip(names, (value, se, alpha, low, high), strict=True))


def _exp(values: np.ndarray) -> np.ndarray:
    return np.exp(np.where(values < 709, values, np.nan))
