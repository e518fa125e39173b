"""PROC LIFETEST."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.models.inference import critical_value
from ipwsurv.report.listings import sas_lifetest as listing
from ipwsurv.sas.life_tables import LifeTest, lifetest
from ipwsurv.sas.procs.levels import (
    check_not_stored,
    formatted_levels,
    stored_uses,
    strata_variables,
)
from ipwsurv.sas.procs.numeric_options import read_alpha
from ipwsurv.sas.procs.outputs import table_data_set
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.options import OptionList, as_number, number_list
from ipwsurv.sas.runner.step import ByGroup, ClauseForm, ProcStep, SasProcedure
from ipwsurv.statements.design import RankedLevel
from ipwsurv.statements.scanner import NAME

_PRODUCT_LIMIT = {"Timelist": "timelist", "": "time", "Censor": "censored", "Survival": "survival"}
_PRODUCT_LIMIT |= {"Failure": "failure", "StdErr": "std_error", "Failed": "failed", "Left": "left"}
_QUARTILES = {"Percent": "percent", "Estimate": "estimate", "Transform": "transform"}
_QUARTILES |= {"LowerLimit": "conf_low", "UpperLimit": "conf_high"}
_OUTSURV = {"TIMELIST": "timelist", "": "time", "_CENSOR_": "flag", "SURVIVAL": "survival"}
_OUTSURV |= {"SDF_STDERR": "std_error", "CONFTYPE": "conftype"}
_OUTSURV |= {"SDF_LCL": "conf_low", "SDF_UCL": "conf_high", "MIDPOINT": "midpoint", "PDF": "pdf"}
_OUTSURV |= {"PDF_STDERR": "pdf_se", "PDF_LCL": "pdf_low", "PDF_UCL": "pdf_high"}
_OUTSURV |= {"HAZARD": "hazard", "HAZ_STDERR": "hazard_se"}
_OUTSURV |= {"HAZ_LCL": "hazard_low", "HAZ_UCL": "hazard_high", "STRATUM": "number"}


def run(step: ProcStep) -> None:
    """Analyse each BY group."""
    if (time := step.one("time")) is None:
        raise IpwsurvError("PROC LIFETEST needs a TIME statement.")
    options, clause = step.options, step.one("strata")
    if "atrisk" in options and "productlimitestimates" in step.workspace.ods_output:
        raise IpwsurvError(
            "ATRISK adds no columns to ProductLimitEstimates here. Use Left instead."
        )
    strata_options = clause.options if clause else {}
    test = (
        strata_options["test"].lower().strip("()").replace(",", " ")
        if "test" in strata_options
        else None
    )
    timelist = number_list(options["timelist"], "timelist=") if "timelist" in options else None
    intervals: float | list[float] | None = None
    if "intervals" in options:
        intervals = number_list(options["intervals"], "intervals=")
    elif "width" in options:
        intervals = as_number(options["width"], "width=")
    times = [step.data[word].name for word in re.findall(NAME, time.text) if word in step.data]
    for name in strata_variables(step):
        check_not_stored("STRATA", name, stored_uses(step, times, {}))
    for group in step.groups():
        frame, keys = _with_levels(step, group, strata_options)
        found = lifetest(
            time.text,
            frame,
            strata=[*keys] or None,
            weight=step.variable("weight"),
            freq=step.variable("freq"),
            method=options.get("method", "km"),
            test="" if "notest" in strata_options or test == "none" else test,
            timelist=timelist,
            intervals=intervals,
            conftype=options.get("conftype", "loglog"),
            alpha=read_alpha(options),
            alphaqt=read_alpha(options, name="alphaqt"),
        )
        levels = [
            replace(group.data[name], values=values.loc[found.strata[name]].to_numpy())
            for name, values in keys.items()
        ]
        if step.shows:
            step.say(listing.lifetest(found, curves="notable" not in options))
        _write_tables(step, group, found, SasDataSet(levels, len(found.strata)))


def _with_levels(
    step: ProcStep, group: ByGroup, strata_options: Mapping[str, str]
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The rows with formatted strata, and the stored value of each of their levels."""
    frame, keys = group.data.frame(), {}
    order, missing = (
        strata_options.get("order", "formatted"),
        "missing" in {*strata_options, *step.options},
    )
    for name in strata_variables(step):
        found = formatted_levels(group.data[name], step.workspace.formats, order, missing=missing)
        labels = [label or "(blank)" for label in found.labels]
        ranked = pd.Index([RankedLevel(text, j) for j, text in enumerate(labels)], dtype=object)
        frame = frame.assign(**{name: pd.Categorical.from_codes(found.codes, ranked)})
        keys[name] = pd.Series(found.values, labels, found.values.dtype)
    return frame, keys


def _write_tables(step: ProcStep, group: ByGroup, found: LifeTest, levels: SasDataSet) -> None:
    """OUTSURV=, and the tables that ODS OUTPUT asks for."""

    def made(table: pd.DataFrame, names: Mapping[str, str], numbered: bool = True) -> SasDataSet:
        stratum = table["stratum"].to_numpy()
        first = [SasVariable.of("STRATUM", stratum)] if numbered else []
        rest = [
            SasVariable.of(n or found.time, table[c].to_numpy())
            for n, c in names.items()
            if c in table
        ]
        return SasDataSet([*first, *levels.take(stratum - 1), *rest])

    if "outsurv" in step.options:
        table = _survival_rows(found, step.options)
        table = table.assign(number=table["stratum"]) if levels.names else table
        step.output(step.options["outsurv"], made(table, _OUTSURV, numbered=False), group)
    if "upper" not in found.estimates:
        estimates = found.estimates.assign(failure=1 - found.estimates["survival"])
        quartiles = found.quartiles.assign(transform=found.conftype.upper())
        means = {"Mean": "mean", "StdErr": "std_error"}
        step.table("ProductLimitEstimates", lambda: made(estimates, _PRODUCT_LIMIT), group)
        step.table("Quartiles", lambda: made(quartiles, _QUARTILES), group)
        step.table("Means", lambda: made(found.means, means), group)
    if len(tests := found.tests.reset_index()):
        tests = tests.set_axis(["Test", "ChiSq", "DF", "ProbChiSq"], axis=1)
        step.table("HomTests", lambda: table_data_set(tests), group)


def _survival_rows(found: LifeTest, options: Mapping[str, str]) -> pd.DataFrame:
    """A row for each time of failure and each censored observation, or for each interval."""
    table = found.estimates
    if "upper" in table:
        table = table.assign(midpoint=(table["time"] + table["upper"]) / 2)
        for name in ("pdf", "hazard"):
            reach = critical_value(found.alpha) * table[f"{name}_se"].mask(table[name] == 0, 0)
            table[f"{name}_low"] = np.maximum(table[name] - reach, 0)
            table[f"{name}_high"] = table[name] + reach
    elif "timelist" in table and "reduceout" in options:
        table = table.assign(flag=0.0)
    else:
        table = found.observations
        table = table[table["survival"].notna() | (table["censored"] == 1)]
        strata = table["stratum"]
        last = table["time"].where(table["censored"] == 0).groupby(strata).transform("max")
        table = table.assign(
            flag=table["censored"].where(strata.duplicated()),
            survival=table["survival"].ffill().where(table["time"] <= last),
        )
    if "conftype" in options:
        table = table.assign(conftype=np.where(table["conf_low"] < 1, found.conftype.upper(), ""))
    errors = [] if "stderr" in options else ["std_error", "pdf_se", "hazard_se"]
    return table.drop(columns=errors, errors="ignore")


PROCEDURES = [
    SasProcedure(
        "lifetest",
        run,
        OptionList(
            "data= method= outsurv|outs= timelist=* reduceout intervals=* width= conftype= alpha= "
            "alphaqt= stderr missing noprint notable atrisk",
            "plots|plot= maxtime= graphics lineprinter nocensplot nocens noleft "
            "censoredsymbol|cs= eventsymbol|es=",
        ),
        {
            "time": ClauseForm(OptionList()),
            "strata": ClauseForm(OptionList("test= notest missing order=", "nodetail nolabel")),
            "weight": ClauseForm(),
            "freq": ClauseForm(OptionList()),
            "by": ClauseForm(),
        },
    )
]
