"""`scale`, `poly` and `bs`. Each keeps in `state` what it learns from the first data it sees."""

from collections.abc import Callable
from functools import partial

import numpy as np
from formulaic.transforms import basis_spline, poly

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.functions import State, Value, whole_number
from ipwsurv.formula.limits import MAX_DEGREE, MAX_KNOTS, check_cells, check_limit


def _scale(
    state: State, x: Array, center: Value = True, scale: Value = True, ddof: int = 1
) -> Array:
    """As in R, TRUE asks for the mean or the root mean square, and a number is used as it is."""
    if np.size(center) != 1 or np.size(scale) != 1:
        raise IpwsurvError("In scale(), center= and scale= are each TRUE, FALSE or one number.")
    if not state:
        state["center"] = x.mean(axis=0) if center is True else center
        if scale is True:
            scale = np.sqrt(((x - state["center"]) ** 2).sum(axis=0) / (len(x) - ddof))
        state["scale"] = 1 if scale is False else scale
    return (x - state["center"]) / state["scale"]


def _poly(state: State, x: Array, degree: Value = 1, raw: bool = False, **_simple: bool) -> Array:
    if np.ndim(degree):
        raise IpwsurvError("poly() takes one variable. For two, write poly(x, 2)*poly(z, 2).")
    degree = whole_number(degree, "The degree of poly()")
    check_limit(degree, MAX_DEGREE, "The degree of poly()", "Use a spline, such as ns(x, df=5).")
    check_cells(len(x), degree, 24 * degree)
    if not (raw or state) and degree >= (distinct := len(np.unique(x))):
        raise IpwsurvError(
            f"The degree of poly() is {degree}, but its variable has {distinct} distinct values. "
            "Use a degree below that number, or C(x)."
        )
    return np.asarray(poly(x, degree=degree, raw=raw, _state=state))


def _bs(
    state: State,
    x: Array,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3,
    intercept: bool = False,
    boundary_knots: Value = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
) -> Array:
    degree = whole_number(degree, "The degree of bs()", least=0)
    check_limit(degree, MAX_DEGREE, "The degree of bs()", "Use the default of 3.")
    if not state:
        if boundary_knots is not None:
            if np.shape(boundary_knots) != (2,):
                raise IpwsurvError("bs() needs two Boundary.knots, as in Boundary.knots=c(0, 24).")
            lower_bound, upper_bound = sorted(boundary_knots)
        low = x.min() if lower_bound is None else lower_bound
        high = x.max() if upper_bound is None else upper_bound
        if knots is None:
            fewest = degree + 1 if intercept else degree
            df = fewest if df is None else whole_number(df, "The df of bs()", least=fewest)
            check_limit(df, MAX_KNOTS, "The df of bs()", "Use fewer.")
            shares = np.linspace(0, 1, df - fewest + 2)[1:-1]
            knots = np.quantile(x[(x >= low) & (x <= high)], shares)
        knots = np.sort(np.atleast_1d(knots))
        check_limit(len(knots), MAX_KNOTS, "The number of knots of bs()", "Use fewer.")
        if not ((knots >= low) & (knots <= high)).all():
            raise IpwsurvError(
                f"The knots of bs() must lie from {low:g} to {high:g}. Leave out the others, or "
                "give wider Boundary.knots=."
            )
        state.update(knots=knots.tolist(), lower_bound=low, upper_bound=high)
    low, high, width = state["lower_bound"], state["upper_bound"], len(state["knots"]) + degree
    if extrapolation == "raise" and ((x < low) | (x > high)).any():
        raise IpwsurvError(
            f"bs() has values outside its boundary knots, {low:g} and {high:g}. Give wider "
            'Boundary.knots=, or add extrapolation="extend" to continue the curve as R does.'
        )
    check_cells(len(x), width, 24 * width)
    columns = basis_spline(
        x, degree=degree, include_intercept=intercept, extrapolation=extrapolation, **state
    )
    return np.column_stack(list(columns.values()))


TRANSFORMS: dict[str, Callable[..., Array]] = {
    "scale": _scale,
    "center": partial(_scale, scale=False),
    "poly": _poly,
    "bs": _bs,
}
