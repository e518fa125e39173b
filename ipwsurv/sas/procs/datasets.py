"""PROC DATASETS and PROC DELETE."""

import re
from dataclasses import replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.procs.append import APPEND_OPTIONS, append, base_name
from ipwsurv.sas.runner.attributes import with_attributes
from ipwsurv.sas.runner.options import OptionList, as_name
from ipwsurv.sas.runner.references import (
    DataSetName,
    new_names,
    read_reference,
    read_references,
    renamed,
    renamings,
)
from ipwsurv.sas.runner.step import Clause, ClauseForm, ProcStep, SasProcedure, located
from ipwsurv.sas.runner.workspace import SasWorkspace

_MEMTYPE = "memtype|mtype|mt="
_MODIFYING = ("rename", "label", "format", "informat", "attrib")


def delete_data_set(workspace: SasWorkspace, name: DataSetName) -> None:
    """Delete a data set, with SAS's note. One that does not exist is no error."""
    if workspace.libraries.exists(name):
        workspace.note(f"Deleting {name} (memtype=DATA).")
    else:
        workspace.note(f"The file {name} (memtype=DATA) was not found.")
    workspace.libraries.delete(name)
    workspace.models.pop(name, None)
    workspace.random.discard(name)


def _datasets(step: ProcStep) -> None:
    workspace, modified = step.workspace, None
    library = as_name(step.options.get("library", "work"), "library=").lower()
    for options in (step.options, *(clause.options for clause in step.clauses)):
        if options.get("memtype", "data").lower().strip("() ") not in ("data", "all"):
            raise IpwsurvError("MEMTYPE= is supported only with DATA or ALL.")
    if "kill" in step.options and not step.earlier:
        for member in workspace.libraries.possible_members(library):
            delete_data_set(workspace, DataSetName(library, member))
    for clause in step.clauses:
        with located(clause.statement):
            if clause.name == "modify":
                modified = _in_library(clause.text, library)
                if modified.options:
                    raise IpwsurvError("Data set options are not supported in MODIFY.")
                workspace.libraries.read(modified)
            elif clause.name in _MODIFYING and modified is not None:
                _modify(workspace, modified, clause)
            elif clause.name in _ACTIONS:
                modified = None
                _ACTIONS[clause.name](workspace, library, clause)
            else:
                raise IpwsurvError(f"{clause.name.upper()} is not supported here in PROC DATASETS.")


def listed_members(workspace: SasWorkspace, library: str, text: str) -> list[str]:
    """The names in `a b1-b3 temp: _all_`."""
    text = re.sub(r"\(\s*(memtype|mtype|mt)\s*=\s*data\s*\)", " ", text.lower())
    text = re.sub(r"\b_all_\b", " :", text)
    prefixes, names = tuple(re.findall(r"\b(\w+):|:", text)), re.sub(r"\b\w+:|:", " ", text)
    members = workspace.libraries.possible_members(library) if prefixes else []
    return list(dict.fromkeys([*new_names(names), *(m for m in members if m.startswith(prefixes))]))


def _in_library(text: str, library: str) -> DataSetName:
    """A name without a library is in that of the procedure."""
    name = read_reference(text)
    return name if name.path or re.match(r"\w+\.", text) else replace(name, library=library)


def _delete(workspace: SasWorkspace, library: str, clause: Clause) -> None:
    for member in listed_members(workspace, library, clause.text):
        delete_data_set(workspace, DataSetName(library, member))


def _save(workspace: SasWorkspace, library: str, clause: Clause) -> None:
    saved = listed_members(workspace, library, clause.text)
    members = workspace.libraries.possible_members(library)
    absent = [name for name in saved if name not in members] if saved else ["?"]
    if absent:
        raise IpwsurvError(f"SAVE names {absent[0]}, which does not exist. Nothing is deleted.")
    for member in (member for member in members if member not in saved):
        delete_data_set(workspace, DataSetName(library, member))


def _change(workspace: SasWorkspace, library: str, clause: Clause) -> None:
    """Rename data sets. SAS takes the old names in the order of its directory."""
    libraries = workspace.libraries
    for pair in sorted(renamings(clause.text).items()):
        old, new = (DataSetName(library, member.lower()) for member in pair)
        if libraries.exists(new):
            raise IpwsurvError(f"{old} cannot be renamed, since {new} exists. Delete that first.")
        last = libraries.last
        libraries.write(new, libraries.read(old))
        libraries.delete(old)
        libraries.last = new if last == old else last
        if old in workspace.models:
            workspace.models[new] = workspace.models.pop(old)
        if old in workspace.random:
            workspace.random ^= {old, new}
        workspace.note(f"Changing the name {old} to {new} (memtype=DATA).")


def _append(workspace: SasWorkspace, library: str, clause: Clause) -> None:
    given = clause.options.get("data")
    source = _in_library(given, library) if given else read_reference("_last_")
    data = workspace.read(source := workspace.libraries.resolved(source))
    workspace.note_read(source, data.length)
    base = _in_library(base_name(clause.options), library)
    append(workspace, base, data, "force" in clause.options)


def _modify(workspace: SasWorkspace, name: DataSetName, clause: Clause) -> None:
    data = workspace.libraries.read(name)
    if clause.name == "rename":
        data = renamed(data, clause.text)
    else:
        data = with_attributes(data, clause.name, clause.text, workspace.formats)
    workspace.libraries.write(name, data)


def _proc_delete(step: ProcStep) -> None:
    for name in read_references(step.options.get("data", "_last_")):
        if name.member == "_all_":
            raise IpwsurvError("_ALL_ is not supported in PROC DELETE. Use PROC DATASETS KILL.")
        delete_data_set(step.workspace, step.workspace.libraries.resolved(name))


_ACTIONS = {"delete": _delete, "save": _save, "change": _change, "append": _append}

PROCEDURES = [
    SasProcedure(
        "datasets",
        _datasets,
        OptionList(
            f"library|lib|ddname|dd= kill {_MEMTYPE}", "nolist noprint nowarn details nodetails"
        ),
        {
            name: ClauseForm(OptionList(_MEMTYPE), repeats=True)
            for name in ("delete", "save", "change", "modify")
        }
        | {name: ClauseForm(repeats=True) for name in ("rename", "informat")}
        | {"append": ClauseForm(APPEND_OPTIONS, slash=False, repeats=True)},
        ends="quit",
    ),
    SasProcedure("delete", _proc_delete, OptionList("data=*")),
]
