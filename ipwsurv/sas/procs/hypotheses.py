"""The statements ESTIMATE and CONTRAST of the modelling procedures."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit
from ipwsurv.report.listings import sas_estimates as listing
from ipwsurv.report.listings.summary import WaldTest
from ipwsurv.sas.estimates import NotEstimableError, contrast, estimate
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import table_data_set
from ipwsurv.sas.procs.predicted import inverse_link
from ipwsurv.sas.runner.options import as_number, unquoted
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.sas.runner.step import ByGroup, Clause, ProcStep, located

_COLUMNS = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]


def genmod_estimates(step: ProcStep, group: ByGroup, fit: MsmFit) -> None:
    """GENMOD's ESTIMATE statements, on the mean's scale too, and with a second row under EXP."""
    mean, rows = inverse_link(fit), list[dict[str, object]]()
    for clause in step.all("estimate"):
        label, text = labelled_row(step, clause)
        alpha = read_alpha(clause.options)
        found = estimated(step, clause, fit, text, alpha).iloc[0]
        value, low, high = values = found[["estimate", "conf_low", "conf_high"]].to_numpy(float)
        row = dict(zip(("MeanEstimate", "MeanLowerCL", "MeanUpperCL"), mean(values), strict=True))
        row |= _linear(value, found.std_error, alpha, low, high)
        row |= {"ChiSq": found.statistic**2, "ProbChiSq": found.p_value}
        rows.append({"Label": label, **row})
        if "exp" in clause.options:
            value, low, high = _exp(values)
            ratio = _linear(value, value * found.std_error, alpha, low, high)
            rows.append({"Label": f"Exp({label})", **ratio})
    if rows:
        table = pd.DataFrame(rows)
        step.say(listing.genmod_estimates(table))
        step.table("Estimates", lambda: table_data_set(table), group)


def z_estimates(step: ProcStep, group: ByGroup, fit: MsmFit) -> None:
    """The ESTIMATE statements of LOGISTIC and PHREG. Each may have several labelled rows."""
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
        step.table("Estimates", partial(table_data_set, table), group)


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
        mean, eta = inverse_link(fit), table["Estimate"].to_numpy()
        table["Mu"] = mean(eta)
        slope = (mean(eta + 1e-5) - mean(eta - 1e-5)) / 2e-5
        table["StdErrMu"] = slope * table["StdErr"]
        for limit in limits:
            table[f"{limit}Mu"] = mean(table[limit].to_numpy())
    if "exp" in options:
        table["ExpEstimate"] = _exp(table["Estimate"].to_numpy())
        for limit in limits:
            table[f"{limit}Exp"] = _exp(table[limit].to_numpy())
    return table


def contrasts(
    step: ProcStep,
    fit: MsmFit,
    layout: Callable[[Sequence[tuple[str, WaldTest]]], str] = listing.contrast_tests,
) -> None:
    """Wald's test for each CONTRAST, and under ESTIMATE= each of its rows."""
    tests, rows = list[tuple[str, WaldTest]](), list[pd.DataFrame]()
    for clause in step.all("contrast"):
        label, text = labelled(clause)
        with if_estimable(step, clause):
            tests.append((label, contrast(fit, text)))
            if "estimate" in clause.options:
                rows += _contrast_rows(step, clause, fit, label, text)
    if tests:
        step.say(layout(tests))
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
    """The estimate of one row of coefficients, which is missing if it is not estimable."""
    with if_estimable(step, clause):
        divisor = as_number(clause.options.get("divisor", "1"), "divisor")
        return estimate(fit, text, divisor=divisor, alpha=alpha)
    return pd.DataFrame(np.nan, [0], _COLUMNS)


@contextmanager
def if_estimable(step: ProcStep, clause: Clause) -> Iterator[None]:
    """Leave this block with a warning, as SAS does, if the statement is not estimable."""
    with located(clause.statement):
        try:
            yield
        except NotEstimableError as error:
            step.workspace.note(str(error), "WARNING")


def labelled_row(step: ProcStep, clause: Clause) -> tuple[str, str]:
    """The label and the coefficients of an ESTIMATE that can have only one row."""
    label, text = labelled(clause)
    if "," in text:
        name = step.name.upper()
        raise IpwsurvError(f"In PROC {name}, an ESTIMATE has one row. Write one for each.")
    return label, text


def labelled(clause: Clause, text: str | None = None) -> tuple[str, str]:
    """The label in quotes, and the coefficients after it."""
    text = (clause.text if text is None else text).strip()
    if not (label := re.match(QUOTED, text)):
        raise IpwsurvError(f"{clause.name.upper()} needs a label in quotes before its effects.")
    return unquoted(label[0]).rstrip(), text[label.end() :]


def _linear(value: float, se: float, alpha: float, low: float, high: float) -> dict[str, float]:
    names = "LBetaEstimate", "StdErr", "Alpha", "LBetaLowerCL", "LBetaUpperCL"
    return dict(zip(names, (value, se, alpha, low, high), strict=True))


def _exp(values: Array) -> Array:
    """Exponentials, which are missing where they would overflow."""
    return np.exp(np.where(values < 709, values, np.nan))
