"""Opening, saving and setting aside the data, and the folders of a script."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.numerals import numeral
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.dta import DATA_LABEL, FILE_NAME, read_dta, write_dta
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.scope import number
from ipwsurv.stata.runner.varlist import variable_list
from ipwsurv.stata.runner.words import abbreviates, unquoted
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.files import TEMPORARY
from ipwsurv.statements.limits import check_size


def use(workspace: Workspace, line: CommandLine) -> None:
    name = file_name(line.using or line.text)
    data = load(workspace, name)
    if line.condition or line.range:
        data.take(line.rows(replace(workspace, data=data)))
    if line.using and line.text:
        keep_variables(data, variable_list(data, line.text))
    data.characteristics[FILE_NAME] = name
    workspace.data = data
    if label := data.characteristics.get(DATA_LABEL):
        workspace.say(f"({label})")


def save(workspace: Workspace, line: CommandLine) -> None:
    data = workspace.data
    name = file_name(line.text or data.characteristics.get(FILE_NAME, ""))
    if not data.columns and "emptyok" not in line.options:
        raise StataError("no variables defined", 111)
    check_replaceable(workspace, name, ".dta", line)
    saved = data.copy()
    saved.hidden = saved.hidden if "all" in line.options else {}
    workspace.files.write(name, ".dta", saved, lambda path: write_dta(saved, path))
    data.characteristics[FILE_NAME] = name
    workspace.remark(f"file {name.removeprefix(TEMPORARY)} saved")


def load(workspace: Workspace, name: str) -> Dataset:
    """The data of a .dta file, as a copy that may be changed."""
    found = workspace.files.read(name, ".dta")
    if found is None:
        raise StataError(workspace.files.not_found(name, ".dta"), 601)
    if isinstance(found, Path):
        return read_dta(found)
    if not isinstance(found, Dataset):
        raise StataError(f"file {name} not Stata format", 610)
    return found.copy()


def file_name(text: str) -> str:
    """Without its quotes. It may not be empty."""
    if not (name := unquoted(text).strip()):
        raise StataError("invalid file specification")
    return name


def check_replaceable(workspace: Workspace, name: str, suffix: str, line: CommandLine) -> None:
    """Raise if the file exists and the command lacks `replace`."""
    if "replace" not in line.options and workspace.files.exists(name, suffix):
        raise StataError(f"file {name} already exists", 602)


def keep_variables(data: Dataset, names: list[str]) -> None:
    """They stay in their order. With the last variable, the rows go too."""
    kept = set(names)
    data.columns = {name: column for name, column in data.columns.items() if name in kept}
    if not data.columns:
        data.length, data.hidden, data.characteristics = 0, {}, {}


def example_data(_: Workspace, line: CommandLine) -> None:
    raise IpwsurvError(
        f"{line.name} opens data that come with Stata, which we do not have. Save the file from "
        "Stata, and open it with use."
    )


def clear(workspace: Workspace, line: CommandLine) -> None:
    what = "all" if line.text == "*" else line.text
    if what not in ("", "all", "results", "matrix", "programs", "mata", "ado"):
        raise IpwsurvError(f"clear {what} is not supported. Use clear, or clear all.")
    if what in ("", "all"):
        workspace.data = Dataset()
    if what in ("all", "results"):
        workspace.r, workspace.estimation = Results(), None
        workspace.stored_estimations.clear()
        workspace.data.hidden.clear()
    if what in ("all", "matrix"):
        workspace.matrices.clear()
    if what in ("all", "programs"):
        workspace.programs.clear()
    if what == "all":
        workspace.scalars.clear()


def set_obs(workspace: Workspace, line: CommandLine) -> None:
    data, length = workspace.data, number(workspace, line.text)
    if not length >= data.length or length % 1:
        raise StataError(f"observation number out of range: it must be {data.length:,} or more")
    check_size(length, len(data.columns))
    workspace.say(f"Number of observations (_N) was {data.length:,}, now {int(length):,}.")
    data.lengthen(int(length))


def cd(workspace: Workspace, line: CommandLine) -> None:
    if name := unquoted(line.text):
        workspace.files.change_folder(name)


def mkdir(_: Workspace, line: CommandLine) -> None:
    """A folder is made when a file is saved in it."""


def erase(workspace: Workspace, line: CommandLine) -> None:
    if not workspace.files.exists(name := file_name(line.text)):
        raise StataError(workspace.files.not_found(name), 601)
    workspace.files.erase(name)


def preserve(workspace: Workspace, line: CommandLine) -> None:
    if line.text:
        raise StataError("varlist not allowed", 101)
    if workspace.frame.preserved is not None:
        raise StataError("already preserved", 621)
    workspace.frame.preserved = workspace.data.copy()
    workspace.frame.model_at_preserve = workspace.estimation


def restore(workspace: Workspace, line: CommandLine) -> None:
    if line.text or len(line.options) > 1:
        raise StataError("invalid syntax: restore takes only not, or preserve")
    if workspace.frame.preserved is None:
        raise StataError("nothing to restore", 622)
    if "not" not in line.options:
        workspace.restore(workspace.frame)
    if "preserve" not in line.options:
        workspace.frame.preserved = None


def confirm(workspace: Workspace, line: CommandLine) -> None:
    """`confirm [new] file`, `confirm [new or a type] variable` and `confirm [integer] number`."""
    kind, (what, _, text) = "", " ".join(line.text.split(maxsplit=1)).partition(" ")
    kinds = ("new", "numeric", "STRing", "integer", "byte", "int", "long", "float", "double")
    if named := next((name.lower() for name in kinds if abbreviates(what, name)), None):
        kind, (what, _, text) = named, " ".join(text.split(maxsplit=1)).partition(" ")
    if abbreviates(what, "Variable") and kind != "integer":
        _confirm_variables(workspace.data, kind, text, exact="exact" in line.options)
    elif abbreviates(what, "File") and kind in ("", "new"):
        exists = workspace.files.exists(name := file_name(text))
        if exists and kind:
            raise StataError(f"file {name} already exists", 602)
        if not exists and not kind:
            raise StataError(workspace.files.not_found(name), 601)
    elif abbreviates(what, "Number") and kind in ("", "integer"):
        for value in map(numeral, text.split() or [""]):
            if value is None or np.isnan(value) or (kind and value % 1):
                raise StataError(f"'{text}' found where {kind or 'number'} expected", 7)
    else:
        raise IpwsurvError(f"confirm {line.text} is not supported. Confirm a file or a variable.")


def _confirm_variables(data: Dataset, kind: str, text: str, *, exact: bool) -> None:
    if not text:
        raise StataError("'' found where varname expected", 7)
    if kind == "new":
        for name in text.split():
            data.check_new(name)
        return
    if exact and (absent := [name for name in text.split() if name not in data.columns]):
        raise StataError(f"variable {absent[0]} not found", 111)
    for name in variable_list(data, text):
        type = data.columns[name].type
        if kind not in ("", type, "string" if type == "str" else "numeric"):
            raise StataError(f"'{name}' found where {kind} variable expected", 7)


COMMANDS = [
    Command("Use", use, "if in using", options="clear"),
    Command("SAve", save, options="replace all emptyok", cosmetic="Orphans"),
    Command("saveold", save, options="replace all", cosmetic="Version()"),
    *(Command(name, example_data, "text") for name in ("sysuse", "webuse")),
    Command("clear", clear),
    Command("SEt OBs", set_obs),
    Command("cd", cd, "text"),
    Command("mkdir", mkdir, "text"),
    *(Command(name, erase, "text") for name in ("erase", "rm")),
    Command("preserve", preserve),
    Command("restore", restore, options="not PREServe"),
    Command("CONFirm", confirm, options="EXact"),
]
