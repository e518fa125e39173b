"""The sampling distribution of curves: by the delta method, or from bootstrap draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.models.draws import percentile_limits
from ipwsurv.models.inference import critical_values
from ipwsurv.models.rubin import Imputations, sample_covariance

Quantity = Callable[[Array], Array]
"""From values by strategy, along the last axis, to one number."""


@dataclass(frozen=True)
class DeltaMethod:
    """For each time, the covariance between the strategies."""

    covariance: Array

    def interval(
        self, values: Array, quantity: Quantity, gradient: Array, scale: str, alpha: float
    ) -> tuple[Array, Array, Array]:
        """The standard error, and limits that are symmetric on the plain, log or log-log scale."""
        estimate, se = quantity(values), np.sqrt(_variance(gradient, self.covariance))
        df = self.missing_information(gradient).get("df")
        margins = critical_values(alpha, df) * np.outer([-1, 1], se)
        if scale == "log":
            limits = estimate * np.exp(margins / estimate)
        elif scale == "log-log":
            hazard = -np.log1p(-estimate)
            limits = -np.expm1(-hazard * np.exp(margins / (hazard * (1 - estimate))))
        else:
            limits = estimate + margins
        low, high = np.where(se == 0, estimate, limits)
        return se, low, high

    def missing_information(self, gradient: Array) -> dict[str, Array]:
        """After `pool`, the quantity's `df` and `fmi` by time."""
        return {}


@dataclass(frozen=True)
class RubinsRules(DeltaMethod):
    """The covariance is the total over `imputations`, and the intervals are from t."""

    imputations: Imputations

    def missing_information(self, gradient: Array) -> dict[str, Array]:
        added, total = (_variance(gradient, c) for c in (self.imputations.added, self.covariance))
        return self.imputations.missing_information(added, total)


@dataclass(frozen=True)
class Resampled:
    """The values by replicate, time and strategy."""

    draws: Array

    @property
    def covariance(self) -> Array:
        """For each time, that of the draws between the strategies."""
        return sample_covariance(self.draws)

    def interval(
        self, values: Array, quantity: Quantity, gradient: Array, scale: str, alpha: float
    ) -> tuple[Array, Array, Array]:
        """The SD and the percentiles of the draws."""
        draws = quantity(self.draws)
        low, high = percentile_limits(draws, alpha)
        return draws.std(axis=0, ddof=1), low, high


class KeptCovariances:
    """Those of the risks at each step that was asked for, which so outlast a cluster."""

    def __init__(self, steps: int, strategies: int) -> None:
        self.known = np.zeros(steps + 1, dtype=bool)
        self.values = np.zeros((steps + 1, strategies, strategies))

    def at(self, steps: Array, compute: Callable[[Array, None], Array]) -> Array:
        """By step, the covariance. `compute` is called for the steps that are new."""
        if len(new := np.unique(steps[~self.known[steps]])):
            self.values[new] = compute(new, None)
            self.known[new] = True
        return self.values[steps]


def infer(
    quantity: str,
    a: int,
    b: int,
    values: Array,
    uncertainty: DeltaMethod | Resampled,
    elapsed: Array,
    alpha: float,
) -> dict[str, Array]:
    """The estimate and interval of a quantity of the strategy `a`, or of its contrast with `b`.

    `values` are by time and strategy: risks or, for a restricted mean, the areas under them.
    """
    one, other = np.eye(values.shape[1])[[a, b]]
    with np.errstate(all="ignore"):
        of_ratio = (one - other * values[:, [a]] / values[:, [b]]) / values[:, [b]]
        function, gradient, scale = {
            "risk": (lambda v: v[..., a], one, "log-log"),
            "difference": (lambda v: v[..., a] - v[..., b], one - other, "plain"),
            "ratio": (lambda v: v[..., a] / v[..., b], of_ratio, "log"),
            "rmst": (lambda v: elapsed - v[..., a], -one, "plain"),
            "rmst difference": (lambda v: v[..., b] - v[..., a], other - one, "plain"),
        }[quantity]
        gradient = np.broadcast_to(gradient, values.shape)
        se, low, high = uncertainty.interval(values, function, gradient, scale, alpha)
        columns = {"estimate": function(values), "std_error": se}
        columns |= {"conf_low": low, "conf_high": high}
        if isinstance(uncertainty, DeltaMethod):
            columns |= uncertainty.missing_information(gradient)
    return columns


def square(influence: Array, strategies: int) -> Array:
    """By time, the covariance of the strategies, from influence by cluster, strategy and time."""
    by_strategy = influence.reshape(len(influence), strategies, influence.shape[1] // strategies)
    return np.einsum("gst,grt->tsr", by_strategy, by_strategy)


def _variance(gradient: Array, covariance: Array) -> Array:
    """By time. A strategy that has no curve there matters only to the quantities that use it."""
    used = (gradient != 0)[:, :, None] & (gradient != 0)[:, None, :]
    return np.maximum(
        np.einsum("ts,tsr,tr->t", gradient, np.where(used, covariance, 0), gradient), 0
    )
