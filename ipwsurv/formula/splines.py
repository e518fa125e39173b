"""Natural cubic splines: Harrell's basis, and that of R's `splines::ns`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ipwsurv.data.percentiles import percentiles
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.threads import map_columns
from ipwsurv.formula.functions import State, Value, whole_number
from ipwsurv.formula.limits import MAX_KNOTS, check_limit

KNOT_PERCENTILES = {
    3: (10, 50, 90),
    4: (5, 35, 65, 95),
    5: (5, 27.5, 50, 72.5, 95),
    6: (5, 23, 41, 59, 77, 95),
    7: (2.5, 18.33, 34.17, 50, 65.83, 81.67, 97.5),
}
"""Harrell's percentiles, by the number of knots."""


def harrell_basis(x: Array, knots: Sequence[float], norm: int = 2) -> list[Array]:
    """x, and one truncated cubic for each knot but the last two, as in RCSPLINE."""
    x = x.astype(float, copy=False)
    *inner, penultimate, last = knots
    divisor = (1.0, (last - penultimate) ** 3, (last - knots[0]) ** 2)[norm]

    def cube(knot: float) -> Array:
        excess = np.maximum(x - knot, 0.0)
        return excess * excess * excess

    near, far = cube(penultimate) / (last - penultimate), cube(last) / (last - penultimate)
    return [x] + [(cube(k) - near * (last - k) + far * (penultimate - k)) / divisor for k in inner]


def r_basis(x: Array, knots: Sequence[float]) -> list[Array]:
    """Cubic B-splines with no curvature at the outer knots, continued as straight lines."""
    low, high = knots[0], knots[-1]
    padded = np.concatenate([[low] * 3, knots, [high] * 3])
    size = len(padded) - 4
    curvature = scipy.interpolate.BSpline(padded, np.eye(size), 3)([low, high], 2)[:, 1:]
    free = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = scipy.interpolate.BSpline(padded, np.vstack([np.zeros(size - 3), free]), 3)
    inside = np.clip(x.astype(float), low, high)
    return list((spline(inside) + spline(inside, 1) * (x - inside)[:, None]).T.copy())


@dataclass(frozen=True)
class Spline:
    """All the knots, outer ones included, and whose basis to use."""

    knots: tuple[float, ...]
    as_in_r: bool

    def basis(self, x: Array) -> list[Array]:
        """One column fewer than there are knots."""
        basis = r_basis if self.as_in_r else harrell_basis
        if x.dtype.kind not in "iu" or x.itemsize > 2 or len(x) < 2**12:
            return basis(x, self.knots)
        grid = np.arange(int(x.min()), int(x.max()) + 1)  # Months: work out each one once.
        at = np.subtract(x, grid[0], dtype=np.intp)
        as_given = [] if self.as_in_r else [x]  # Harrell's first column is x itself.
        tables = basis(grid, self.knots)[len(as_given) :]
        return as_given + map_columns(lambda table: table.take(at), tables, len(x))


def place_knots(label: str, as_in_r: bool, x: Parts[Array], settings: State) -> Spline:
    """The spline that a term such as `ns(x, 5)`, `ns(x, df=4)` or `rcs(x, knots=...)` asks for."""
    if ("count" in settings and as_in_r) or ("df" in settings and "knots" in settings):
        raise IpwsurvError(
            f"{label} is not understood. Write ns(x, 5) for five knots, "
            "rcs(x, knots=[...]) for given ones, or R's ns(x, df=4)."
        )
    if settings.get("intercept"):
        raise IpwsurvError(
            f"{label} has intercept=TRUE. For the same curve, leave that out, lower any df= by 1 "
            "and keep the model's own intercept."
        )
    size = np.size(settings.get("knots", ()))
    check_limit(size, MAX_KNOTS, f"The number of knots of {label[:50]}", "Use fewer.")
    if as_in_r:
        knots = _r_knots(label, x, settings)
    else:
        given: Value = settings.get("count", settings.get("knots", 5))
        if np.ndim(given) == 0 and given not in KNOT_PERCENTILES:
            raise IpwsurvError(
                f"{label} asks for {given} knots; choose 3 to 7, or give rcs(x, knots=[...]). "
                f"R's ns(x, {given}) is ns(x, df={given}) here."
            )
        if np.ndim(given) and "count" in settings:
            raise IpwsurvError(
                f"In {label}, name the knots: ns(x, knots=...) or rcs(x, knots=...)."
            )
        knots = np.sort(given) if np.ndim(given) else percentiles(x, KNOT_PERCENTILES[given])
    if len(knots) < (2 if as_in_r else 3) or not (np.diff(knots) > 0).all():
        raise IpwsurvError(
            f"{label} needs at least three distinct knots in increasing order, but they are "
            f"{', '.join(f'{k:g}' for k in knots)}. Use fewer knots, give them with "
            "rcs(x, knots=[...]), or use C(x) for a variable with few values."
        )
    return Spline(tuple(float(k) for k in knots), as_in_r)


def _r_knots(label: str, x: Parts[Array], settings: State) -> Array:
    boundary = settings.get("boundary_knots")
    df = whole_number(settings.get("df", 1), f"The df of {label}")
    check_limit(df, MAX_KNOTS, f"The df of {label}", "Use fewer.")
    if boundary is not None and np.shape(boundary) != (2,):
        raise IpwsurvError(f"{label} needs two Boundary.knots, as in Boundary.knots=c(0, 24).")
    low, high = percentiles(x, [0, 100]) if boundary is None else sorted(boundary)
    if "knots" in settings:
        inner = np.sort(np.atleast_1d(settings["knots"]))
    elif df > 1:
        shares = np.linspace(0, 100, df + 1)[1:-1]
        inner = percentiles(x.map(_within, low, high), shares, "linear")
    else:
        inner = np.zeros(0)
    return np.concatenate([[low], inner, [high]])


def _within(x: Array, low: float, high: float) -> Array:
    return x[(x >= low) & (x <= high)]
