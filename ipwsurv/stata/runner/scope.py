"""Expressions in a script: variables with subscripts and by-groups, scalars and stored results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.expressions import StataEvaluator, StataParser
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Scalar, StataMatrix, place_of
from ipwsurv.stata.runner.script_functions import SCRIPT_FUNCTIONS, system_value
from ipwsurv.stata.runner.varlist import ScriptScanner
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.columns import taken
from ipwsurv.statements.evaluation import as_value
from ipwsurv.statements.scanner import Scanner
from ipwsurv.statements.trees import Call, Element, Name, Node, StoredResult


class ScriptParser(StataParser):
    """The grammar without the guards that an argument has."""

    in_script = True


@dataclass(frozen=True)
class Parsed:
    """A tree, with the scanner that points at its text."""

    tree: Node
    scanner: Scanner


@dataclass(frozen=True)
class Groups:
    """By row of the data: the position of its by-group's first row, and that group's size."""

    first: Array
    size: Array

    @classmethod
    def of(cls, data: Dataset, by: Sequence[str]) -> "Groups":
        """The data must be sorted by `by`. Without any, all rows are one group."""
        if not by:
            return cls(np.broadcast_to(0, data.length), np.broadcast_to(data.length, data.length))
        sizes = np.bincount(data.ranks(by))
        return cls(np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes))


class Scope(StataEvaluator):
    """Evaluates on the `rows` at these positions; without any, as a scalar, on the first row."""

    def __init__(
        self,
        workspace: Workspace,
        scanner: Scanner,
        rows: Array | None = None,
        groups: Groups | None = None,
    ) -> None:
        super().__init__(scanner)
        self.workspace, self.data, self.rows = workspace, workspace.data, rows
        self.groups = groups or Groups.of(workspace.data, ())

    def on_rows(self, node: Node) -> Array:
        """The value with one element for each row."""
        value = self.value(node)
        return value if self.rows is None or value.ndim else np.full(len(self.rows), value)

    def named(self, node: Name) -> Array:
        """A variable, even abbreviated, comes before a scalar, as in Stata."""
        name, rows, workspace = node.name, self.rows, self.workspace
        if name == "_n":
            return as_value(1 if rows is None else rows - self.groups.first[rows] + 1)
        if name == "_N":
            return as_value(self.data.length if rows is None else self.groups.size[rows])
        if name in ("_pi", "_rc", "_cons"):
            return as_value({"_pi": np.pi, "_rc": workspace.rc, "_cons": 1}[name])
        if (
            name in workspace.scalars
            and name not in self.data.columns
            and len(self.data.abbreviated(name)) != 1
        ):
            return as_value(workspace.scalars[name])
        name = self.data.find(name)
        return self.at(name, as_value(1)) if rows is None else self.data[name][rows]

    def looked_up(self, node: Element | StoredResult) -> Array:
        if isinstance(node, StoredResult):
            return self._stored(node)
        if len(node.indexes) == 1 and isinstance(node.of, Name):
            return self.at(self.data.find(node.of.name), self.of_kind(node.indexes[0], "n"))
        matrix = self.matrix(node.of)
        if len(node.indexes) != 2:
            self.fail("A matrix needs two subscripts, and a variable one.", node)
        i, j = (
            self._position(index, names)
            for index, names in zip(node.indexes, (matrix.rows, matrix.columns), strict=True)
        )
        return as_value(np.pad(matrix.values, (0, 1), constant_values=np.nan)[i, j])

    def positions(self, index: Array) -> Array:
        """For subscripts within each row's by-group, positions in the data; -1 outside it."""
        rows = self.rows
        first, size = (
            (0, self.data.length)
            if rows is None
            else (self.groups.first[rows], self.groups.size[rows])
        )
        index = np.trunc(index)
        return np.where((index >= 1) & (index <= size), first + index - 1, -1).astype(np.intp)

    def at(self, name: str, index: Array) -> Array:
        """`name[index]`."""
        positions = self.positions(index)
        return taken(self.data[name], positions.ravel()).reshape(positions.shape)

    def matrix(self, node: Node) -> StataMatrix:
        """The matrix that a name or a stored result stands for."""
        found: Scalar | StataMatrix | None = None
        name = ""
        if isinstance(node, Name):
            name, found = node.name, self.workspace.matrices.get(node.name)
        elif isinstance(node, StoredResult):
            name, found = node.key, stored(self.workspace, node.kind, node.key)
        if not isinstance(found, StataMatrix):
            raise StataError(f"matrix {name} not found", 111)
        return found

    def call(self, node: Call) -> Array:
        if node.name == "sum" and len(node.arguments) == 1:
            terms = np.nan_to_num(self.number(self.on_rows(node.arguments[0]), node))
            if self.rows is None:
                return terms
            return pd.Series(terms).groupby(self.groups.first[self.rows]).cumsum().to_numpy()
        if node.name in SCRIPT_FUNCTIONS:
            return as_value(SCRIPT_FUNCTIONS[node.name](self, node))
        return super().call(node)

    def unknown_function(self, node: Call) -> NoReturn:
        self.fail(f"The function {node.name}() is not supported.", node)

    def mismatch(self, problem: str, node: Node) -> NoReturn:
        raise StataError("type mismatch: a number is used as text, or text as a number", 109)

    def _stored(self, node: StoredResult) -> Array:
        if (node.kind, node.key) == ("e", "sample"):
            if self.workspace.estimation is not None:
                results = self.workspace.last_estimation().results
                if "N" not in results.values:  # As after a skipped model, for which this raises.
                    results.get("e", "sample")
            flags = np.nan_to_num(self.data.hidden.get("e(sample)", np.zeros(self.data.length)))
            if (flags < 0).any():
                self.fail("The last model was fitted after preserve. Fit it to these data.", node)
            return as_value(flags[:1].sum() if self.rows is None else flags[self.rows])
        value = stored(self.workspace, node.kind, node.key)
        if isinstance(value, StataMatrix):
            self.mismatch("", node)
        return as_value(np.nan if value is None else value)

    def _position(self, node: Node, names: tuple[str, ...]) -> Array:
        index = self.value(node)
        if index.dtype == object:
            return np.vectorize(lambda name: place_of(name, names), otypes=[np.intp])(index)
        return np.where((index >= 1) & (index < len(names) + 1), index - 1, -1).astype(np.intp)


def stored(workspace: Workspace, kind: str, key: str) -> Scalar | StataMatrix | None:
    """`r(key)`, `e(key)`, `c(key)`, `return(key)`, `_b[key]` or `_se[key]`; None if it is empty."""
    if kind == "r":
        return workspace.r.get(kind, key)
    if kind == "return":
        return workspace.frame.returned.get(key)
    if kind in ("c", "s"):
        return system_value(workspace, kind, key)
    if kind == "e":
        return workspace.last_estimation().results.get(kind, key) if workspace.estimation else None
    return workspace.last_estimation().coefficient(key, se=kind == "_se")


def parse(workspace: Workspace, text: str) -> Parsed:
    """The whole text as an expression."""
    scanner = ScriptScanner(text, workspace.data)
    return Parsed(ScriptParser(scanner).whole(), scanner)


def scalar(workspace: Workspace, text: str) -> Scalar:
    """The value of an expression outside any row."""
    parsed = parse(workspace, text)
    return Scope(workspace, parsed.scanner).value(parsed.tree).item()


def number(workspace: Workspace, text: str) -> float:
    """The value of an expression outside any row, which must be a number."""
    if isinstance(value := scalar(workspace, text), str):
        raise StataError(f"type mismatch: {text} is text, and a number is needed", 109)
    return value


def values_on(workspace: Workspace, text: str, rows: Array, groups: Groups | None = None) -> Array:
    """The value of an expression on each of the rows at these positions."""
    parsed = parse(workspace, text)
    return Scope(workspace, parsed.scanner, rows, groups).on_rows(parsed.tree)


def numbers_on(workspace: Workspace, text: str, rows: Array, groups: Groups | None = None) -> Array:
    """The value of an expression on each of these rows, which must not be text."""
    values = values_on(workspace, text, rows, groups)
    if values.dtype == object:
        raise StataError("type mismatch", 109)
    return values
