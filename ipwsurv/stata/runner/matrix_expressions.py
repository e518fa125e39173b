"""Matrix expressions. Until a result is stored, the names that numbers lack are empty."""

import re
from collections.abc import Sequence

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import StataMatrix, place_of
from ipwsurv.stata.runner.scope import Scope, ScriptParser, scalar, stored
from ipwsurv.stata.runner.varlist import ScriptScanner
from ipwsurv.stata.runner.words import masked, split_at
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import check_within

MAX_MATRIX = 11_000
"""Rows or columns of a matrix, as in Stata/SE."""

_FUNCTION = r"(J|I|inv|invsym|syminv|diag|vecdiag|cholesky|hadamard)\("


def matrix_value(workspace: Workspace, text: str) -> StataMatrix:
    """The value of the whole text, with every row and column named."""
    reader = MatrixReader(workspace, text)
    with np.errstate(all="ignore"):
        found = reader.stacked()
    if not reader.scanner.ended:
        reader.scanner.fail("This is not supported in a matrix expression.")
    if not found.values.size:
        raise conformability()
    values = np.where(np.isinf(found.values), np.nan, found.values)
    return StataMatrix(values, _filled(found.rows, "r"), _filled(found.columns, "c"))


def with_default_names(values: Array) -> StataMatrix:
    """With the names r1, r2, ... and c1, c2, ..."""
    rows, columns = values.shape
    return StataMatrix(values, _filled([""] * rows, "r"), _filled([""] * columns, "c"))


def conformability() -> StataError:
    """Stata's error for sizes that do not fit."""
    return StataError("conformability error", 503)


def subscript(workspace: Workspace, text: str, names: Sequence[str]) -> range:
    """The positions of `2`, `"age"`, `2..4` or `2...`."""
    first, last = split_at(text, r"\.\.\.?")
    ends = [_position(workspace, end, names) for end in (first, last) if end]
    if not first or not all(0 <= end < len(names) for end in ends) or ends[-1] < ends[0]:
        raise conformability()
    return range(ends[0], len(names) if last == "" else ends[-1] + 1)


class MatrixReader:
    """Reads and evaluates, with one method for each level of precedence."""

    def __init__(self, workspace: Workspace, text: str) -> None:
        self.workspace, self.scanner = workspace, ScriptScanner(text, workspace.data)

    def stacked(self) -> StataMatrix:
        parts = [self.beside()]
        while self.scanner.take(r"\\"):
            parts.append(self.beside())
        return _transposed(_joined([_transposed(part) for part in parts]))

    def beside(self) -> StataMatrix:
        parts = [self.sum()]
        while self.scanner.take(","):
            parts.append(self.sum())
        return _joined(parts)

    def sum(self) -> StataMatrix:
        left = self.product()
        while sign := self.scanner.take("[-+]"):
            right = self.product()
            if left.values.shape != right.values.shape:
                raise conformability()
            values = left.values + right.values if sign[0] == "+" else left.values - right.values
            left = _like(right if any(right.rows) else left, values)
        return left

    def product(self) -> StataMatrix:
        left = self.signed()
        while sign := self.scanner.take("[*/]"):
            right = self.signed()
            if sign[0] == "*":
                left = _times(left, right)
            else:
                left = _like(left, left.values / _single(right))
        return left

    def signed(self) -> StataMatrix:
        with self.scanner.nested():
            if self.scanner.take("-"):
                return _like(found := self.signed(), 0 - found.values)
            found = self.atom()
        while self.scanner.take("'"):
            found = _transposed(found)
        if self.scanner.take(r"\^"):
            found = _cell(np.power(_single(found), _single(self.atom())))
        return found

    def atom(self) -> StataMatrix:
        scanner, matrices = self.scanner, self.workspace.matrices
        if scanner.take(r"\("):
            found = self.stacked()
            scanner.expect(r"\)", "a closing bracket")
            return found
        if call := scanner.take(r"nullmat\(\s*(\w+)\s*\)"):
            return matrices.get(call[1], with_default_names(np.empty((0, 0))))
        if call := scanner.take(_FUNCTION):
            arguments = [self.sum()]
            while scanner.take(","):
                arguments.append(self.sum())
            scanner.expect(r"\)", "a closing bracket")
            return _function(call[1], arguments)
        if name := scanner.peek(r"([re])\(\s*(\w+)\s*\)|\w+\b(?!\()"):
            known = stored(self.workspace, name[1], name[2]) if name[1] else matrices.get(name[0])
            if isinstance(known, StataMatrix):
                scanner.at = name.end()
                return self._part(known) if scanner.peek(r"\[") else known
        tree = ScriptParser(scanner).signed()
        return _cell(Scope(self.workspace, scanner).of_kind(tree, "n").item())

    def _part(self, matrix: StataMatrix) -> StataMatrix:
        rest = self.scanner.text[self.scanner.at :]
        bracket = re.match(r"\[_*\]", masked(rest))
        down, across = split_at(rest[1 : bracket.end() - 1] if bracket else "", ",")
        if not bracket or not across:
            raise StataError("invalid syntax: a matrix needs two subscripts")
        self.scanner.at += bracket.end()
        if not re.search(r'\.\.|"', masked(f"{down} {across}")):  # A number: missing if outside.
            i = _position(self.workspace, down, matrix.rows)
            j = _position(self.workspace, across, matrix.columns)
            inside = 0 <= i < len(matrix.rows) and 0 <= j < len(matrix.columns)
            return _cell(matrix.values[i, j] if inside else np.nan)
        rows = subscript(self.workspace, down, matrix.rows)
        columns = subscript(self.workspace, across, matrix.columns)
        names = tuple(matrix.rows[i] for i in rows), tuple(matrix.columns[j] for j in columns)
        return StataMatrix(matrix.values[np.ix_(rows, columns)], *names)


def _position(workspace: Workspace, text: str, names: Sequence[str]) -> int:
    index = scalar(workspace, text)
    if not isinstance(index, str):
        return int(index) - 1 if np.isfinite(index) else -1
    if index.endswith(":"):
        raise IpwsurvError(f"The subscript {index} is a whole equation. Give its range by number.")
    if (place := place_of(index, names)) < 0:
        raise StataError(f"{index} not found", 111)
    return place


def _function(name: str, arguments: list[StataMatrix]) -> StataMatrix:
    if len(arguments) != {"J": 3, "hadamard": 2}.get(name, 1):
        raise StataError(f"invalid syntax: {name}() has the wrong number of arguments")
    first, values = arguments[0], arguments[0].values
    if name == "J":
        return with_default_names(
            np.full((_size(first), _size(arguments[1])), _single(arguments[2]))
        )
    if name == "I":
        return with_default_names(np.eye(_size(first)))
    if name == "diag" and 1 in values.shape:
        names = first.columns if len(values) == 1 else first.rows
        return StataMatrix(np.diag(values.ravel()), names, names)
    if name == "hadamard" and values.shape == arguments[1].values.shape:
        return _like(first, values * arguments[1].values)
    if name in ("diag", "hadamard") or len(first.rows) != len(first.columns) or not values.size:
        raise conformability()
    if name == "vecdiag":
        return StataMatrix(np.diag(values)[None, :], ("r1",), first.columns)
    if not np.isfinite(values).all():
        raise StataError("matrix has missing values", 504)
    if name != "inv" and not (np.allclose(values, values.T) and np.linalg.eigvalsh(values)[0] > 0):
        raise IpwsurvError(f"{name}() is supported only for a positive definite matrix.")
    if np.linalg.matrix_rank(values) < len(values):
        raise IpwsurvError(f"{name}() of a singular matrix is not supported. Leave a column out.")
    if name == "cholesky":
        return _like(first, np.linalg.cholesky(values))
    inverse = np.linalg.inv(values)
    inverse = (inverse + inverse.T) / 2 if (values == values.T).all() else inverse
    return StataMatrix(inverse, first.columns, first.rows)


def _times(left: StataMatrix, right: StataMatrix) -> StataMatrix:
    fitting = len(left.columns) == len(right.rows)
    if fitting and any(left.rows) and any(right.rows):
        return StataMatrix(left.values @ right.values, left.rows, right.columns)
    if left.values.size == 1 and (right.values.size > 1 or any(right.rows)):
        return _like(right, _single(left) * right.values)
    if right.values.size == 1:
        return _like(left, left.values * _single(right))
    if not fitting:
        raise conformability()
    return StataMatrix(left.values @ right.values, left.rows, right.columns)


def _joined(parts: list[StataMatrix]) -> StataMatrix:
    """Side by side."""
    parts = [part for part in parts if part.values.size] or parts[:1]
    if len({len(part.rows) for part in parts}) > 1:
        raise conformability()
    columns = tuple(name for part in parts for name in part.columns)
    check_within(len(columns), MAX_MATRIX, "rows or columns in a matrix")
    rows = next((part.rows for part in parts if any(part.rows)), parts[0].rows)
    return StataMatrix(np.hstack([part.values for part in parts]), rows, columns)


def _size(matrix: StataMatrix) -> int:
    if not (size := _single(matrix)) >= 1:
        raise StataError("invalid size of a matrix")
    check_within(size, MAX_MATRIX, "rows or columns in a matrix")
    return int(size)


def _single(matrix: StataMatrix) -> float:
    if matrix.values.size != 1:
        raise conformability()
    return float(matrix.values[0, 0])


def _cell(value: float) -> StataMatrix:
    return StataMatrix(np.array([[value]], float), ("",), ("",))


def _like(matrix: StataMatrix, values: Array) -> StataMatrix:
    return StataMatrix(np.where(np.isinf(values), np.nan, values), matrix.rows, matrix.columns)


def _transposed(matrix: StataMatrix) -> StataMatrix:
    return StataMatrix(matrix.values.T, matrix.columns, matrix.rows)


def _filled(names: Sequence[str], letter: str) -> tuple[str, ...]:
    return tuple(name or f"{letter}{i}" for i, name in enumerate(names, 1))
