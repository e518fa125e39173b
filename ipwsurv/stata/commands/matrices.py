"""matrix, svmat and mkmat."""

import re
from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.runner.command import Command, CommandLine
from ipwsurv.stata.runner.dataset import DataColumn
from ipwsurv.stata.runner.errors import StataError, check_observations
from ipwsurv.stata.runner.formats import formatted
from ipwsurv.stata.runner.matrix_expressions import (
    MAX_MATRIX,
    conformability,
    matrix_value,
    subscript,
    with_default_names,
)
from ipwsurv.stata.runner.results import StataMatrix
from ipwsurv.stata.runner.varlist import one_variable, variable_list
from ipwsurv.stata.runner.words import split_at, unquoted, words
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import check_size, check_within


def define(workspace: Workspace, line: CommandLine) -> None:
    """`matrix A = ...`, or `matrix A[i, j] = ...` for the block that begins there."""
    target, text = split_at(line.text, "=")
    if not text or not (found := re.fullmatch(r"(?s)([^\W\d]\w*)\s*(?:\[(.*)\])?", target)):
        raise IpwsurvError(
            f"matrix {' '.join(target.split()[:1])} is not supported in this form. Write matrix "
            "name = expression."
        )
    new = matrix_value(workspace, text)
    if found[2] is not None:
        old, (down, across) = _existing(workspace, found[1]), split_at(found[2], ",")
        i = subscript(workspace, down, old.rows)[0]
        j = subscript(workspace, across or "", old.columns)[0]
        values = old.values.copy()
        block = values[i : i + len(new.rows), j : j + len(new.columns)]
        if block.shape != new.values.shape:
            raise conformability()
        block[:] = new.values
        new = replace(old, values=values)
    _store(workspace, found[1], new)


def input_(workspace: Workspace, line: CommandLine) -> None:
    if not (found := re.fullmatch(r"(?s)(\w+)\s*=\s*\(([^()]*)\)", line.text)):
        raise StataError(r"invalid syntax: write matrix input name = (1, 2 \ 3, 4)")
    rows = (",".join(row.replace(",", " ").split()) for row in found[2].split("\\"))
    _store(workspace, found[1], matrix_value(workspace, "\\".join(rows)))


def set_names(workspace: Workspace, line: CommandLine) -> None:
    """As in Stata, the last name is repeated if there are too few."""
    name, text = split_at(line.text, "=")
    matrix, names = _existing(workspace, name), [unquoted(word) for word in words(text or "")]
    down = line.name == "matrix rownames"
    old = matrix.rows if down else matrix.columns
    if not 0 < len(names) <= len(old):
        raise conformability()
    names += names[-1:] * (len(old) - len(names))
    new = tuple(
        word.removeprefix("_:") if ":" in word else "".join(was.rpartition(":")[:2]) + word
        for word, was in zip(names, old, strict=True)
    )
    workspace.matrices[name] = replace(matrix, rows=new) if down else replace(matrix, columns=new)


def list_(workspace: Workspace, line: CommandLine) -> None:
    matrix, options = matrix_value(workspace, line.text), line.options
    symmetric = np.array_equal(matrix.values, matrix.values.T, equal_nan=True)
    half, format = symmetric and "nohalf" not in options, options.get("format", "%10.0g")
    cells = [
        [formatted(float(value), format).strip() for value in (row[: i + 1] if half else row)]
        for i, row in enumerate(matrix.values)
    ]
    table = list(zip(matrix.rows, cells, strict=True))
    if "nonames" in options:
        table = [("", row) for row in cells]
    else:
        table.insert(0, ("", [name.rpartition(":")[2] for name in matrix.columns]))
    left = max(len(name) for name, _ in table)
    width = 2 + max(len(cell) for _, row in table for cell in row)
    if "noheader" not in options:
        size = f"[{len(matrix.rows)},{len(matrix.columns)}]"
        title = f":  {unquoted(options['title'])}" if "title" in options else ""
        workspace.say(f"\n{'symmetric ' if symmetric else ''}{line.text}{size}{title}")
    for name, row in table:
        workspace.say(name.rjust(left) + "".join(cell.rjust(width) for cell in row))


def drop(workspace: Workspace, line: CommandLine) -> None:
    for name in list(workspace.matrices) if line.text == "_all" else line.text.split():
        _existing(workspace, name)
        del workspace.matrices[name]


def return_matrix(workspace: Workspace, line: CommandLine) -> None:
    """The matrix is moved, unless `copy` is given."""
    if not (found := re.fullmatch(r"(\w+)(?:\s*=\s*|\s+)(\w+)", line.text)):
        raise StataError("invalid syntax: write return matrix name = matrix")
    workspace.frame.returned[found[1]] = _existing(workspace, found[2])
    if "copy" not in line.options:
        del workspace.matrices[found[2]]


def svmat(workspace: Workspace, line: CommandLine) -> None:
    if not (found := re.fullmatch(r"(?:(byte|int|long|float|double)\s+)?(\w+)", line.text)):
        raise StataError("invalid syntax: write svmat [type] matrix")
    data, matrix = workspace.data, _existing(workspace, found[2])
    stub = unquoted(line.options.get("names", found[2]))
    if stub in ("eqcol", "matcol"):
        raise IpwsurvError(f"svmat with names({stub}) is not supported. Use names(col).")
    names = [
        name.rpartition(":")[2] if stub == "col" else f"{stub}{j}"
        for j, name in enumerate(matrix.columns, 1)
    ]
    for name in names:
        data.check_new(name)
    length = max(data.length, len(matrix.rows))
    check_size(length, len(data.columns) + len(names))
    data.lengthen(length)
    for name, values in zip(names, matrix.values.T, strict=True):
        padded = data.spread(np.arange(len(values)), values)
        data.add(name, DataColumn.of(padded, found[1] or "float"))


def mkmat(workspace: Workspace, line: CommandLine) -> None:
    data, rows = workspace.data, line.rows(workspace)
    names = [one_variable(data, name, numeric=True) for name in variable_list(data, line.text)]
    if not names:
        raise StataError("varlist required", 100)
    check_within(max(len(rows), len(names)), MAX_MATRIX, "rows or columns in a matrix")
    values = np.column_stack([data[name][rows] for name in names])
    if "nomissing" in line.options:
        values = values[~np.isnan(values).any(axis=1)]
    check_observations(len(values))
    if "matrix" in line.options:
        _store(
            workspace,
            line.options["matrix"],
            replace(with_default_names(values), columns=tuple(names)),
        )
        return
    for j, name in enumerate(names):
        _store(workspace, name, replace(with_default_names(values[:, [j]]), columns=(name,)))


def _existing(workspace: Workspace, name: str) -> StataMatrix:
    if name not in workspace.matrices:
        raise StataError(f"matrix {name} not found", 111)
    return workspace.matrices[name]


def _store(workspace: Workspace, name: str, matrix: StataMatrix) -> None:
    """Scalars and matrices share their names."""
    workspace.scalars.pop(name, None)
    workspace.matrices[name] = matrix


COMMANDS = [
    Command("MATrix DEFine", define, "text"),
    Command("MATrix INput", input_, "text"),
    Command("MATrix ROWNames", set_names, "text"),
    Command("MATrix COLNames", set_names, "text"),
    Command(
        "MATrix List", list_, options="Format() noHAlf noHeader noNames TItle()", cosmetic="noBlank"
    ),
    Command("MATrix drop", drop),
    Command("MATrix", define, "text"),
    Command("RETurn MATrix", return_matrix, options="copy"),
    Command("svmat", svmat, options="Names()"),
    Command("mkmat", mkmat, "if in", options="MATrix() NOMISsing"),
]
