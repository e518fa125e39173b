"""A Weibull fit to censored, weighted times, which turns psi into a log hazard ratio."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.block import Block
from ipwsurv.fitters.fitter import RowFitter
from ipwsurv.fitters.matrix import Array, Matrix, Rows
from ipwsurv.fitters.newton import Sums
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.solve import INTERCEPT, solve
from ipwsurv.snaft.nested_trials import NestedTrials


@dataclass(frozen=True)
class Weibull(RowFitter):
    """The log cumulative hazard is x'b + shape * log(time). `y` holds log time and the event.

    The shape is the last coefficient. The log likelihood is concave in these.
    """

    discrete = False

    def start(self, rows: Parts[Rows], width: int, intercept: bool) -> tuple[Array, float]:
        only = rows.only("A Weibull fit")
        coef = np.append(np.zeros(width), 1.0)
        coef[0] = np.log((only.weight @ only.y[:, 1]) / (only.weight @ np.exp(only.y[:, 0])))
        return coef, float(only.weight.mean())

    def names(self, columns: list[str]) -> list[str]:
        return [*columns, "shape"]

    def expand(self, transform: Array) -> Array:
        expanded = np.eye(len(transform) + 1)
        expanded[:-1, :-1] = transform
        return expanded

    def block_sums(self, block: Block, coef: Array, information: bool) -> Sums:
        y, w = block.y, block.weight
        z = np.vstack([block.x, y[:, 0]])
        curvature = (z * (w * np.exp(coef @ z))) @ z.T
        curvature[-1, -1] += (w @ y[:, 1]) / coef[-1] ** 2
        loglik = float(w @ self.block_log_probability(block, coef))
        return Sums(
            loglik, self.block_gradient(block, coef) @ w, curvature if information else None
        )

    def block_log_probability(self, block: Block, coef: Array) -> Array:
        y = block.y
        eta = block.predictor(coef[:-1]) + coef[-1] * y[:, 0]
        return y[:, 1] * (np.log(coef[-1]) + eta - y[:, 0]) - np.exp(eta)

    def block_gradient(self, block: Block, coef: Array) -> Array:
        y = block.y
        z = np.vstack([block.x, y[:, 0]])
        gradient = z * (y[:, 1] - np.exp(coef @ z))
        gradient[-1] += y[:, 1] / coef[-1]
        return gradient


def fit_weibull(first: NestedTrials, psi: Array, weight: Array) -> tuple[float, float]:
    """The shape and scale of H(0, psi), censored at K(0, psi), from subjects' `first` trials."""
    event, point = first.delta(psi[None])[:, 0], psi[None]
    time = np.where(event, first.H(point)[:, 0], first.K(point)[:, 0])
    used = weight > 0
    log_time, event, weight = np.log(time[used]), event[used], weight[used]
    if not event.any() or log_time[event].min() >= log_time.max() - 1e-9:
        raise IpwsurvError(
            "Too few events are left after artificial censoring to fit a Weibull distribution. "
            "Report the survival time ratio."
        )
    centre = log_time.max()
    y = np.column_stack([log_time - centre, event])
    rows = Parts([Rows(Matrix((np.ones(len(y)),), len(y)), y, weight)])
    intercept, shape = solve(Weibull(), rows, [INTERCEPT], "the Weibull model").params
    return float(shape), float(np.exp(centre - intercept / shape))
