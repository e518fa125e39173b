"""PROC APPEND, which is also a statement of PROC DATASETS."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, stacked
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.references import DataSetName, read_reference
from ipwsurv.sas.runner.step import ProcStep, SasProcedure
from ipwsurv.sas.runner.workspace import SasWorkspace

APPEND_OPTIONS = OptionList("base|out= data|new= force", "nowarn getsort")


def append(workspace: SasWorkspace, name: DataSetName, data: SasDataSet, force: bool) -> None:
    """Add rows to the base `name`, whose variables and attributes stay as they are."""
    libraries = workspace.libraries
    if not libraries.exists(name) and name not in libraries.unknown:
        workspace.note("BASE data set does not exist. DATA file is being copied to BASE file.")
        workspace.write(name, data)
        return
    if name.options:
        raise IpwsurvError("Data set options on a BASE= that exists are not supported.")
    base = workspace.read(name)
    for problem in _mismatches(base, data):
        if not force:
            raise IpwsurvError(f"{problem} No appending is done. Use FORCE to append these files.")
        workspace.note(problem, "WARNING")
    for absent in (variable for variable in base if variable.name not in data):
        workspace.note(f"Variable {absent.name} was not found on DATA file.", "WARNING")
    shared = [v for v in base if v.name in data and v.is_text == data[v.name].is_text]
    added = SasDataSet((_truncated(data[v.name], v.length) for v in shared), data.length)
    workspace.note(f"{data.length} observations added.")
    workspace.write(name, stacked([base, added]))


def base_name(options: dict[str, str]) -> str:
    """The text of BASE=."""
    if "base" not in options:
        raise IpwsurvError("APPEND needs BASE=, the data set that gets the rows.")
    return options["base"]


def _mismatches(base: SasDataSet, data: SasDataSet) -> Iterator[str]:
    for new in data:
        if new.name not in base:
            yield f"Variable {new.name} was not found on BASE file."
        elif new.is_text != base[new.name].is_text:
            yield f"Variable {new.name} not appended because of type mismatch."
        elif new.length > base[new.name].length:
            lengths = f"(BASE {base[new.name].length} DATA {new.length})"
            yield f"Variable {new.name} has different lengths on BASE and DATA files {lengths}."


def _truncated(variable: SasVariable, length: int) -> SasVariable:
    """The variable cut to a length: text loses its last characters, and a number its bytes."""
    values = variable.values
    if variable.length > length and variable.is_text:
        values = np.array([text[:length].rstrip(" ") for text in values], dtype=object)
    elif variable.length > length:
        lost = np.uint64(8 * (8 - length))
        values = (values.view(np.uint64) >> lost << lost).view(float)
    return replace(variable, values=values, length=length)


def _run(step: ProcStep) -> None:
    base = read_reference(base_name(step.options))
    append(step.workspace, base, step.data, "force" in step.options)


PROCEDURES = [SasProcedure("append", _run, APPEND_OPTIONS)]
