"""The factor that a fitted weight model gives each of its rows, and that factor's derivatives."""

from typing import Any

import numpy as np

from ipwsurv.fitters.cox import Cox, hazard_influence
from ipwsurv.fitters.fitter import Fitter, RowFitter
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sandwich import sum_by
from ipwsurv.fitters.solve import Solution


def response_varies(y: Array, fitter: Fitter) -> bool:
    """Whether there is anything to model. If not, every factor is 1."""
    return len(y) > 0 and y.max() > (0 if isinstance(fitter, Cox) else y.min())


def log_chance(rows: Any, fitter: Fitter, coef: Array, censoring: bool) -> Array:
    """The log probability of the observed value, or under `censoring` of the value 0.

    In a Cox model the probability of no event on a row is exp(-its cumulative hazard).
    """
    y = np.zeros_like(rows.y) if censoring else rows.y
    if isinstance(fitter, RowFitter):
        return fitter.log_probability(rows, coef, y)
    assert isinstance(fitter, Cox)
    hazard = fitter.risk_sets(Parts([rows]), coef, means=False).hazard
    result = -np.exp(rows.x.dot(coef)) * rows.integrate(hazard, hazard)
    result[y == 1] = np.log(-np.expm1(result[y == 1]))
    return result


def chance_influence(
    rows: Any, solution: Solution, censoring: bool, slopes: Array, cluster: Array, clusters: int
) -> Array:
    """Each cluster's influence on some estimates, by way of this model's fit.

    `slopes[q, i]` is the derivative of estimate q by the log factor of row i.
    """
    fitter, coef = solution.fitter, solution.coef
    y = np.zeros_like(rows.y) if censoring else rows.y
    scores = sum_by(fitter.scorer(Parts([rows]), coef)(rows), cluster, clusters, len(coef))
    if isinstance(fitter, RowFitter):
        by_coef = sum(
            fitter.block_gradient(x, y[at], coef) @ slopes[:, at].T for at, x in rows.x.blocks()
        )
        return scores @ (solution.inverse @ by_coef)

    assert isinstance(fitter, Cox)
    sets, x = fitter.risk_sets(Parts([rows]), coef), rows.x.dense()
    risk, exposure = np.exp(coef @ x), rows.integrate(sets.hazard, sets.hazard)
    per_hazard = -risk
    per_hazard[y == 1] /= -np.expm1((risk * exposure)[y == 1])
    by_row = slopes * per_hazard
    by_hazard = np.array([rows.spans.at_times(v) + rows.at_events(v[rows.events]) for v in by_row])
    by_coef = (x * exposure) @ by_row.T - sets.hazard_slope() @ by_hazard.T
    direct = np.array(list(map(hazard_influence(rows, coef, sets), by_hazard)))
    through_hazard = sum_by(iter([(slice(None), direct)]), cluster, clusters, len(slopes))
    return scores @ (solution.inverse @ by_coef) + through_hazard
