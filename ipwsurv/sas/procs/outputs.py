"""The data sets that procedures write: their names, and their new variables."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.sas.runner.references import DataSetName, read_reference
from ipwsurv.sas.runner.step import ProcStep


def output_name(options: Mapping[str, str]) -> DataSetName:
    """The data set in OUT=, or else `_DATA_`, which is the next of DATA1, DATA2 and so on."""
    return read_reference(options.get("out", "_data_"))


def check_distinct(step: ProcStep, names: Iterable[DataSetName]) -> None:
    """Raise if these data sets, OUTEST= and OUTSTAT= do not all differ: rows would be stacked."""
    others = [step.options[key] for key in ("outest", "outstat") if key in step.options]
    every = [*names, *map(read_reference, others)]
    if len({*every}) < len(every):
        raise IpwsurvError("Two results have the same OUT= data set. Give each its own OUT=.")


def without_repeats(step: ProcStep, variables: Iterable[SasVariable], length: int) -> SasDataSet:
    """A data set of these variables. Of several with one name, SAS keeps the first."""
    kept: dict[str, SasVariable] = {}
    for variable in variables:
        if kept.setdefault(variable.name.lower(), variable) is not variable:
            step.workspace.note(f"Variable {variable.name} already exists.", "WARNING")
    return SasDataSet(kept.values(), length)


def with_new_variables(step: ProcStep, data: SasDataSet, new: Iterable[SasVariable]) -> SasDataSet:
    """Add variables. As in SAS, one whose name is taken gets a number, and the old one stays."""
    for variable in new:
        name, number = variable.name, 1
        while name in data:
            number += 1
            name = f"{variable.name}{number}"
        if number > 1:
            text = f"Variable {variable.name} already exists, using {name} instead."
            step.workspace.note(text, "WARNING")
        data = data.with_variables([replace(variable, name=name)])
    return data


def constant_text(name: str, text: str, length: int) -> SasVariable:
    """A character variable with one value."""
    return SasVariable.of(name, np.full(length, text, dtype=object))


def table_data_set(table: pd.DataFrame) -> SasDataSet:
    """A table of results as a data set, without its index."""
    return SasDataSet.of({str(name): column.to_numpy() for name, column in table.items()})
