"""`replace` whose expression refers to values that it has just written, as `x[_n-1]` does.

Stata goes row by row. Rows that do not depend on each other give the same when they are computed
together, so they are taken in waves: first those that read no new value, then those that read only
the first wave's, and so on. Under `by id:`, a wave is one period of all subjects.
"""

from dataclasses import replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.command import CommandLine
from ipwsurv.stata.runner.dataset import INTEGERS, DataColumn
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.scope import Groups, Parsed, Scope, parse
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.trees import Call, Chain, Element, Name, Node, walk


class WritingScope(Scope):
    """A subscript of the variable `name` reads `new` on earlier rows, and otherwise the data."""

    name: str
    new: Array

    def at(self, name: str, index: Array) -> Array:
        old = super().at(name, index)
        if name != self.name or self.rows is None:
            return old
        positions = self.positions(index)
        return np.where((positions >= 0) & (positions < self.rows), self.new[positions], old)


def looks_back(workspace: Workspace, name: str, *texts: str | None) -> bool:
    """Whether any of these expressions has the variable with a subscript."""
    trees = (parse(workspace, text).tree for text in texts if text and "[" in text)
    return any(_subscripts(workspace, name, tree) for tree in trees)


def replaced_in_order(workspace: Workspace, line: CommandLine, name: str, text: str) -> DataColumn:
    """The variable as Stata would leave it."""
    column, groups = workspace.data.columns[name], line.groups(workspace)
    value, condition = parse(workspace, text), parse(workspace, line.condition or "1")
    for tree in (value.tree, condition.tree):
        if any(isinstance(node, Call) and node.name == "sum" for node in walk(tree)):
            raise IpwsurvError("sum() beside a subscript of the variable itself is not supported.")
    rows, later = _narrowed(workspace, name, condition, line.in_range(workspace), groups)
    new = column.values.copy()
    scopes = [WritingScope(workspace, p.scanner, rows, groups) for p in (value, condition)]
    for scope in scopes:
        scope.name, scope.new = name, new
    for wave in _waves(workspace, name, [value, condition], rows, groups):
        for test in later:
            scopes[1].rows = wave
            wave = wave[np.broadcast_to(scopes[1].holds(test), len(wave))]
        scopes[0].rows = wave
        values = scopes[0].on_rows(value.tree)
        if values.dtype != new.dtype:
            raise StataError("type mismatch", 109)
        if column.type in INTEGERS or column.type == "float":  # Later rows read what was stored.
            held = column.holding(values)
            column, values = replace(column, type=held.type), held.values
        new[wave] = values
    return column.holding(new)


def _subscripts(workspace: Workspace, name: str, tree: Node) -> list[Node]:
    """The subscripts of the variable, however it is abbreviated."""
    return [
        node.indexes[0]
        for node in walk(tree)
        if isinstance(node, Element)
        and len(node.indexes) == 1
        and isinstance(node.of, Name)
        and workspace.data.find(node.of.name) == name
    ]


def _narrowed(
    workspace: Workspace, name: str, condition: Parsed, rows: Array, groups: Groups
) -> tuple[Array, list[Node]]:
    """The rows that meet the parts of `a & b & ...` that need no new value; and the other parts."""
    tree, later = condition.tree, []
    parts = tree.operands if isinstance(tree, Chain) and tree.rest[0][0] == "&" else (tree,)
    for part in parts:
        if _subscripts(workspace, name, part):
            later.append(part)
        else:
            holds = Scope(workspace, condition.scanner, rows, groups).holds(part)
            rows = rows[np.broadcast_to(holds, len(rows))]
    return rows, later


def _waves(
    workspace: Workspace, name: str, expressions: list[Parsed], rows: Array, groups: Groups
) -> list[Array]:
    """The rows in groups, each of which reads new values of earlier groups only."""
    reads = []
    for parsed in expressions:
        scope = Scope(workspace, parsed.scanner, rows, groups)
        for index in _subscripts(workspace, name, parsed.tree):
            simple = not any(isinstance(n, Call | Element) for n in walk(index))
            if not simple:  # It may read a new value or draw a number, so go row by row.
                return np.split(rows, np.arange(1, len(rows)))
            positions = np.broadcast_to(scope.positions(scope.of_kind(index, "n")), len(rows))
            reads.append(np.where(positions < rows, positions, -1).tolist())
    wave = [-1] * (workspace.data.length + 1)  # The last is that of the position -1.
    for row, *read in zip(rows.tolist(), *reads, strict=True):
        wave[row] = 1 + max(wave[position] for position in read)
    numbers = np.array(wave)[rows]
    return np.split(rows[np.argsort(numbers, kind="stable")], np.cumsum(np.bincount(numbers))[:-1])
