"""The columns that a fit works on: aliased ones dropped, badly conditioned ones orthogonalised.

Newton steps do not depend on the basis, but their rounding does. The information matrix squares
the condition number of the design, so cubic terms in days would lose every digit.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ipwsurv.fitters.matrix import Array, Matrix, Rows, row_count
from ipwsurv.fitters.parts import Parts

WELL_CONDITIONED = 1e-6
"""Smallest eigenvalue of the scaled X'X at which the columns are used as they stand."""

ALIASED = 1e-9
"""A column is aliased when the earlier ones leave less than this share of its spread."""

R = TypeVar("R", bound=Rows)


@dataclass(frozen=True)
class Basis:
    """Working columns: `rotation.T @ (x[kept] - centre)`, each with root mean square `spread`.

    `offset_centre` is taken off a Cox model's offset, so that exp() stays within range.
    """

    kept: tuple[int, ...]
    centre: Array | None
    rotation: Array | None
    spread: Array
    intercept: bool
    offset_centre: float = 0.0

    def matrix(self, x: Matrix) -> Matrix:
        """The working columns of a design matrix."""
        offset = None if x.offset is None else x.offset - self.offset_centre
        return replace(
            x.select(self.kept), centre=self.centre, rotation=self.rotation, offset=offset
        )

    def rows(self, rows: R) -> R:
        """The same rows on the working columns."""
        return replace(rows, x=self.matrix(rows.x))

    def transform(self) -> Array:
        """The matrix that turns working coefficients into those of the kept columns."""
        transform = np.eye(len(self.kept))
        if self.intercept and self.centre is not None:
            transform[0] -= self.centre
        return transform if self.rotation is None else transform @ self.rotation


def choose_basis(rows: Parts[R], candidates: list[int], *, intercept: bool, centred: bool) -> Basis:
    """Find the basis for the columns `candidates`; of collinear columns the later one goes.

    `intercept` says that the first column is constant. `centred` is for a Cox model, in which a
    constant has no effect.
    """
    raw = Basis(tuple(candidates), None, None, np.ones(len(candidates)), intercept)
    plain = _centre(rows, raw) if centred else raw
    # A sample is usually enough to show that all is well.
    for stride in (127, 13, 1) if rows.total(row_count) > 2**18 else (13, 1):
        grams, sizes = zip(*rows.collect(_gram, plain, stride), strict=True)
        gram = sum(grams) / max(sum(sizes), 1)
        spread = np.sqrt(np.diag(gram))
        if (spread > _rounding(plain)).all():
            eigenvalues = np.linalg.eigvalsh(gram / np.outer(spread, spread))
            if eigenvalues.min(initial=1.0) > WELL_CONDITIONED:
                return replace(plain, spread=spread)
    return _orthogonalise(rows, _centre(rows, raw) if intercept else plain)


def independent_columns(square_root: Array, floor: Array) -> list[int]:
    """The columns whose length exceeds `floor` once the earlier kept ones are projected out."""
    kept = list(range(square_root.shape[1]))
    while kept:
        lengths = np.abs(np.diag(np.linalg.qr(square_root[:, kept], mode="r")))
        short = np.flatnonzero(lengths <= floor[kept])
        if not short.size:
            break
        del kept[short[0]]
    return kept


def _rounding(basis: Basis) -> Array:
    """The spread that centring can leave in a constant column."""
    return np.zeros(len(basis.kept)) if basis.centre is None else 1e-13 * np.abs(basis.centre)


def _centre(rows: Parts[R], basis: Basis) -> Basis:
    length, offset, *sums = rows.total(_column_sums, basis)
    centre = np.array(sums) / length
    if basis.intercept:
        centre[0] = 0.0
    return replace(basis, centre=centre, offset_centre=0.0 if basis.intercept else offset / length)


def _orthogonalise(rows: Parts[R], basis: Basis) -> Basis:
    triangles, sizes = zip(*rows.collect(_triangle, basis), strict=True)
    triangle = np.linalg.qr(np.vstack(triangles), mode="r") / np.sqrt(sum(sizes))
    floor = np.maximum(ALIASED * np.linalg.norm(triangle, axis=0), _rounding(basis))
    kept = independent_columns(triangle, floor)
    triangle = np.linalg.qr(triangle[:, kept], mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    return replace(
        basis,
        kept=tuple(basis.kept[j] for j in kept),
        centre=None if basis.centre is None else basis.centre[kept],
        rotation=np.linalg.inv(triangle),
        spread=np.ones(len(kept)),
    )


def _column_sums(rows: Rows, basis: Basis) -> Array:
    offset = 0.0 if rows.x.offset is None else rows.x.offset.sum()
    sums = rows.x.select(basis.kept).total(
        lambda at, x: x.sums(_ones(at)), np.zeros(len(basis.kept))
    )
    return np.array([rows.x.length, offset, *sums])


def _ones(rows: slice) -> Array:
    return np.ones(rows.stop - rows.start)


def _gram(rows: Rows, basis: Basis, stride: int) -> tuple[Array, int]:
    sample = basis.matrix(rows.x).take(slice(None, None, stride))
    zero = np.zeros((len(basis.kept),) * 2)
    return sample.total(lambda at, x: x.gram(_ones(at)), zero), sample.length


def _triangle(rows: Rows, basis: Basis) -> tuple[Array, int]:
    """R of the QR decomposition, accumulated over blocks."""
    triangle: Array = np.zeros((len(basis.kept),) * 2)
    for _, x in basis.matrix(rows.x).blocks():
        triangle = np.asarray(np.linalg.qr(np.hstack([triangle.T, x.dense()]).T, mode="r"))
    return triangle, rows.x.length
