"""From rows to a solution: choose the basis, maximise, and name what cannot be estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ipwsurv.errors import IpwsurvError, WarningName, first_few, warn
from ipwsurv.fitters.basis import Basis, choose_basis, independent_columns
from ipwsurv.fitters.fitter import Fitter
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Matrix, Rows, row_count
from ipwsurv.fitters.newton import Path, Point, inverse_root, invert, maximise
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.pilot import event_count, pilot_rows
from ipwsurv.fitters.threads import one_blas_thread

INTERCEPT = "Intercept"

DIVERGED = 1e5
"""The growth of a variance, along a drifting path, that marks a coefficient as not estimable."""

REUSE_CELLS = 100_000
"""The size of design matrix from which it pays to keep an information matrix for several steps."""


@dataclass(frozen=True)
class Solution:
    """The fitted coefficients and the inverse of their information, in the working basis.

    `start` holds the coefficients of the model without covariates. The inverse is kept as its
    `root`: under separation it has one huge direction, whose rounding would swamp the others.
    """

    fitter: Fitter
    basis: Basis
    names: list[str]
    aliased: list[str]
    estimable: Array
    coef: Array
    root: Array
    loglik: float
    unit: float
    start: Array

    @property
    def transform(self) -> Array:
        """The matrix that turns working coefficients into the reported ones."""
        return self.fitter.expand(self.basis.transform())

    @property
    def params(self) -> Array:
        """The coefficients of `names`; NaN for those that have no finite estimate."""
        return np.where(self.estimable, self.transform @ self.coef, np.nan)

    @property
    def inverse(self) -> Array:
        """The inverse information. Multiply by it through `influence`, which keeps more digits."""
        return self.root @ self.root.T

    def influence(self, scores: Array) -> Array:
        """Scores, one in each row, times the inverse information."""
        return (scores @ self.root) @ self.root.T

    @property
    def bread(self) -> Array:
        """The matrix that turns a score into its influence on the reported coefficients."""
        return self.influence(self.transform)

    @property
    def covariance(self) -> Array:
        """The model-based covariance of the reported coefficients."""
        root = self.transform @ self.root
        return root @ root.T

    @property
    def notes(self) -> dict[WarningName, str]:
        """Sentences on the terms that were dropped or have no estimate, by the warning's name."""
        notes: dict[WarningName, str] = {}
        if self.aliased:
            notes["aliased"] = (
                f"{first_few(self.aliased, 12)}: dropped as aliased (constant, or collinear with "
                "earlier terms, on the modelled rows). Remove the term."
            )
        if not self.estimable.all():
            notes["separation"] = (
                f"{first_few(np.array(self.names)[~self.estimable], 12)}: no finite estimate, "
                "because of separation (the response is predicted perfectly on some rows). The "
                "other coefficients and the fitted values stand. Merge sparse levels or drop the "
                "term."
            )
        return notes

    @property
    def at_centre(self) -> float:
        """What a Cox model's centring takes off the linear predictor."""
        assert self.basis.centre is not None
        return float(self.basis.centre @ self.transform @ self.coef) + self.basis.offset_centre

    def predict(self, x: Matrix, linear: bool = False) -> Array:
        """The mean of a GLM, or exp(x'b) of a Cox model; or x'b with any offset, if `linear`."""
        eta = self.basis.matrix(x).dot(self.coef)
        if isinstance(self.fitter, Glm):
            return eta if linear else self.fitter.mean(eta)
        return eta + self.at_centre if linear else np.exp(eta + self.at_centre)


@one_blas_thread()
def solve(
    fitter: Fitter,
    rows: Parts[Rows],
    columns: Sequence[str],
    model: str,
    *,
    gconv: float | None = None,
) -> Solution:
    """Fit, and warn of aliased terms and separation; `model` names the model in messages.

    With `gconv`, the result is the first iterate from the null model at which
    g'H⁻¹g / (|loglik| + 1e-6) is below it, as in SAS.
    """
    intercept = list(columns[:1]) == [INTERCEPT]
    large = rows.total(row_count) * len(columns) > REUSE_CELLS
    pilot = pilot_rows(fitter, rows) if large and gconv is None else None
    basis, null, unit = _identify(fitter, rows, pilot, len(columns), intercept, model)
    working, guess = rows.view(basis.rows), None
    if intercept and any(rows.collect(_has_offset)):
        null = _null_with_offset(fitter, working, null, unit)
    start = null
    if pilot is not None:
        rough = _climb(fitter, pilot.view(basis.rows), start, unit, tolerance=0.5)
        if rough.converged and not rough.drifting:
            start, guess = rough.points[-1].coef, rough.points[-1].information
    path = _climb(fitter, working, start, unit, reuse=large, guess=guess)

    end, transform = path.points[-1], fitter.expand(basis.transform())
    names = fitter.names([columns[j] for j in basis.kept])
    estimable = _estimable(path, transform, invert(path.points[0].information)[0])
    _check_end(fitter, path, unit, np.array(names)[~estimable].tolist(), model)
    if gconv is not None and estimable.all():
        end = _early_stop(maximise(partial(fitter.sums, working), start, unit), gconv, end)
    solution = Solution(
        fitter=fitter,
        basis=basis,
        names=names,
        aliased=[name for j, name in enumerate(columns) if j not in basis.kept],
        estimable=estimable,
        coef=end.coef,
        root=inverse_root(end.information)[0],
        loglik=float(end.loglik),
        unit=unit,
        start=null,
    )
    for name, note in solution.notes.items():
        warn(f"In {model}, {note}", name)
    return solution


def refit(solution: Solution, working: Rows, *, identify: bool = True) -> tuple[Array, Array]:
    """Refit on reweighted rows, which are in the solution's basis, starting from the solution.

    Returns the working coefficients, and which of the reported ones are estimable. If only fitted
    values are wanted, `identify=False` saves the work of finding terms that the rows have lost.
    """
    rows, unit = Parts([working]), solution.unit
    reuse = working.x.length * len(solution.coef) > REUSE_CELLS
    guess = invert(solution.inverse)[0] if reuse and not identify else None
    path = _climb(
        solution.fitter, rows, solution.coef, unit, reuse=reuse, guess=guess, tolerance=1e-8
    )
    model = "a resample" if identify else "a resample's treatment or censoring model"
    _check_end(solution.fitter, path, unit, [], model)
    estimable = _estimable(path, solution.transform, solution.inverse)
    return path.points[-1].coef, estimable & solution.estimable


def _climb(fitter: Fitter, rows: Parts[Rows], start: Array, unit: float, **options: Any) -> Path:
    reach = partial(fitter.reach, rows)
    return maximise(partial(fitter.sums, rows), start, unit, reach=reach, **options)


def _null_with_offset(fitter: Fitter, working: Parts[Rows], start: Array, unit: float) -> Array:
    """The model without covariates, which under an offset has no closed form."""
    constant, slopes = working.map(_intercept_only), fitter.equations(start).shape[1] - 1
    others = np.delete(start, np.s_[1 : 1 + slopes])
    offsets = np.concatenate(working.collect(_offset_range))
    # Under a log or identity link, only some intercepts keep every row's mean within range.
    for shift in (np.median(offsets), offsets.max(), offsets.min(), 0.0):
        first = np.append(others[0] - shift, others[1:])
        if np.isfinite(fitter.sums(constant, first, False).loglik):
            found = _climb(fitter, constant, first, unit).points[-1].coef
            return np.insert(found, 1, np.zeros(slopes))
    raise IpwsurvError("The offset puts the mean outside the range of the link. Check its scale.")


def _has_offset(rows: Rows) -> bool:
    return rows.x.offset is not None


def _offset_range(rows: Rows) -> Array:
    assert rows.x.offset is not None
    return np.percentile(rows.x.offset, [0, 50, 100]) if rows.x.length else np.zeros(0)


def _intercept_only(rows: Rows) -> Rows:
    return replace(rows, x=rows.x.select([0]))


def _early_stop(plain: Path, gconv: float, maximum: Point) -> Point:
    """The first of Newton's plain iterates that meets the rule, unless they went astray."""
    stop = next((p for p in plain.points if p.decrement < gconv * (abs(p.loglik) + 1e-6)), maximum)
    return stop if plain.converged and not plain.drifting else maximum


def _identify(
    fitter: Fitter,
    rows: Parts[Rows],
    pilot: Parts[Rows] | None,
    width: int,
    intercept: bool,
    model: str,
) -> tuple[Basis, Array, float]:
    """The basis, the starting values and the unit."""
    candidates = list(range(width))
    while True:
        basis = choose_basis(rows, candidates, intercept=intercept, centred=fitter.centred)
        if not basis.kept and not fitter.centred:
            raise IpwsurvError(f"There is nothing to estimate in {model}. Add a term.")
        with np.errstate(all="ignore"):
            start, unit = fitter.start(rows, len(basis.kept), intercept)
        if not np.isfinite(start).all() or not unit > 0:
            raise IpwsurvError(
                f"The response of {model} does not vary, or its mean is outside the range of the "
                "link. Check its coding and the rows that are modelled."
            )
        if not fitter.centred:
            return basis, start, unit
        for sample in (pilot, rows) if pilot else (rows,):
            if len(candidates := _informed(fitter, sample, basis, unit)) == len(start):
                return basis, start, unit


def _informed(fitter: Fitter, rows: Parts[Rows], basis: Basis, unit: float) -> list[int]:
    """A column that varies, but never within a risk set, is aliased with the baseline hazard."""
    information = fitter.sums(rows.view(basis.rows), np.zeros(len(basis.kept)), True).information
    scale = basis.spread * np.sqrt(unit * rows.total(event_count)[1])
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    return [basis.kept[j] for j in independent_columns(root, np.full(len(scale), 1e-6))]


def _estimable(path: Path, transform: Array, reference: Array) -> Array:
    if not path.drifting:
        return np.ones(len(transform), dtype=bool)
    # Along a drift a variance grows by a factor of e with every step.
    inverses = [invert(point.information, flat=1e15)[0] for point in path.points[-2:]]
    first, previous, last = (
        ((transform @ inverse) * transform).sum(1)
        for inverse in (reference, inverses[0], inverses[-1])
    )
    return (last < DIVERGED * first) & (last < 1.5 * previous)


def _check_end(fitter: Fitter, path: Path, unit: float, lost: list[str], model: str) -> None:
    terms = first_few([name for name in lost if name != INTERCEPT], 12)
    if fitter.discrete and path.points[-1].loglik > -1e-6 * unit:
        raise IpwsurvError(
            f"Complete separation in {model}: its terms{f' ({terms})' if terms else ''} predict "
            "the response perfectly, so no estimate exists. Remove the term that determines the "
            "response."
        )
    if not path.converged:
        raise IpwsurvError(
            f"The fit of {model} did not converge{f' (look at {terms})' if terms else ''}. This "
            "comes from separation, or from a log or identity link whose fitted values reach the "
            "edge of their range. Simplify the model, or use the default link."
        )
