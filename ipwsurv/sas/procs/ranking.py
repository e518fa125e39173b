"""PROC RANK, as for the quintiles of a propensity score."""

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.procs.numeric_options import positive_count
from ipwsurv.sas.procs.outputs import output_name
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.options import OptionList, as_number
from ipwsurv.sas.runner.references import new_names
from ipwsurv.sas.runner.step import ClauseForm, ProcStep, SasProcedure

_TIES = {"mean": "average", "low": "min", "high": "max"}


def _rank(step: ProcStep) -> None:
    """Without RANKS, the ranks replace the values."""
    data, made = step.data, []
    numeric = [v.name for v in data if not v.is_text and v.name not in step.by.names]
    names = step.variables("var") or numeric
    targets = new_names(clause.text) if (clause := step.one("ranks")) else names
    if len(targets) != len(names) or clause and not step.one("var"):
        raise IpwsurvError("RANKS needs a VAR statement, and one name for each of its variables.")
    sizes = [len(group.rows) for group in step.groups(headed=False)]
    groups = np.repeat(np.arange(len(sizes)), sizes)
    for name, target in zip(names, targets, strict=True):
        if data[name].is_text:
            raise IpwsurvError(f"{name} is a character variable, which has no ranks.")
        if target in data and (data[target].format or data[target].is_text):
            raise IpwsurvError(f"{target} has a format, or is text. Give a new name in RANKS.")
        label = (
            f"Rank for Variable {name}" if clause else f"Values of {name} Were Replaced by Ranks"
        )
        ranks = _ranks(data[name].values, groups, step.options)
        made.append(SasVariable(data[target].name if target in data else target, ranks, 8, label))
    step.output(output_name(step.options), data.with_variables(made))


def _ranks(values: Array, groups: Array, options: dict[str, str]) -> Array:
    if (ties := _TIES.get(options.get("ties", "mean").lower())) is None:
        raise IpwsurvError("TIES= is supported only with MEAN, LOW or HIGH.")
    grouped = pd.Series(values).groupby(groups)
    ranks = grouped.rank(method=ties, ascending="descending" not in options)
    if "groups" in options:
        count = positive_count(as_number(options["groups"], "groups"), "GROUPS=")
        ranks = ranks * count // (grouped.transform("count") + 1)
    return np.where(np.isnan(values), values, ranks)


PROCEDURES = [
    SasProcedure(
        "rank",
        _rank,
        OptionList("data= out= groups|group= ties= descending"),
        {"var": ClauseForm(), "ranks|rank": ClauseForm(), "by": ClauseForm()},
    )
]
