"""Several parameters: minimise the score statistic without gradients, and profile it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.snaft.equation import Equation, critical_statistic
from ipwsurv.snaft.random_search import FINEST, TIED, Objective, descend, explore
from ipwsurv.snaft.specification import SearchRange

STARTS = 5


@dataclass(frozen=True, eq=False)
class Surface:
    """The statistic at the `points` of the grid and at the `minima`, of which the first is best."""

    equation: Equation
    box: SearchRange
    points: Array
    statistic: Array
    minima: Array

    @property
    def estimate(self) -> Array:
        """The psi with the smallest statistic."""
        return self.minima[0]

    def profile(self, j: int, value: float) -> float:
        """The smallest statistic when parameter j has this value."""
        nearest = np.abs(self.points[:, j] - value) <= self.box.step[j] / 2
        reach = self._region_95[1]
        # The regression of the parameters on parameter j, along which the statistic stays low.
        slope = reach.T @ reach[:, j] / (reach[:, j] @ reach[:, j])
        along = self.minima + np.outer(value - self.minima[:, j], slope)
        free = np.arange(self.equation.width) != j
        box = SearchRange(
            np.where(free, self.box.low, value), np.where(free, self.box.high, value), 0
        )
        starts = np.clip(np.vstack([along, self.minima, self.points[nearest]]), box.low, box.high)
        best = starts[np.argsort(self._tested(starts), kind="stable")[:3]]
        across = 3 * (reach - np.outer(reach[:, j], slope))
        return min(descend(self._tested, start, box, across)[1] for start in best)

    def pieces(self, critical: float) -> list[Array]:
        """For each parameter, the intervals in which its profile does not exceed `critical`."""
        visited, reach = (
            self._region_95 if critical == critical_statistic(0.05) else self._explored(critical)
        )
        inside = np.vstack([self.points[~(self.statistic > critical)], visited[1:]])
        return [self._pieces(inside, reach, j, critical) for j in range(self.equation.width)]

    @cached_property
    def _region_95(self) -> tuple[Array, Array]:
        return self._explored(critical_statistic(0.05))

    def _explored(self, critical: float) -> tuple[Array, Array]:
        return explore(lambda points: self._tested(points) <= critical, self.estimate, self.box)

    def _tested(self, points: Array) -> Array:
        return np.nan_to_num(self.equation.at(points).statistic)

    def _pieces(self, inside: Array, reach: Array, j: int, critical: float) -> Array:
        if not len(inside):
            return np.zeros((0, 2))
        inside = inside[np.argsort(inside[:, j], kind="stable")]
        values = inside[:, j]
        gaps = [
            i + 1
            for i in np.flatnonzero(np.diff(values) > 1.5 * self.box.step[j])
            if self.profile(j, values[i : i + 2].mean()) > critical
        ]
        ends = sorted(
            [self._furthest(group, reach, j, side, critical) for side in (-1, 1)]
            for group in np.split(inside, gaps)
        )
        merged = ends[:1]
        for low, high in ends[1:]:
            if low <= merged[-1][1]:
                merged[-1][1] = max(high, merged[-1][1])
            else:
                merged.append([low, high])
        return np.array(merged)

    def _furthest(self, group: Array, reach: Array, j: int, side: int, critical: float) -> float:
        def shortfall(points: Array) -> Array:
            return np.where(self._tested(points) > critical, np.inf, -side * points[:, j])

        # The region's edge is ragged, so a search that ends is begun again, with large steps.
        point, least = group[-1 if side > 0 else 0], np.inf
        for attempt in range(self.equation.width**2):
            before = least
            point, least = descend(shortfall, point, self.box, reach * (1.5, 0.8)[attempt % 2])
            if before - least < 0.01 * np.linalg.norm(reach[:, j]):
                break
        return -side * least


def solve_surface(equation: Equation, box: SearchRange, hint: Array | None = None) -> Surface:
    """Descend from the grid's lowest local minima, and from `hint`. Raise without a solution."""

    def objective(points: Array) -> Array:
        scores = equation.at(points)
        return np.where(scores.informative, scores.statistic, np.inf)

    points = box.points()
    scores = equation.at(points)
    values = np.where(scores.informative, scores.statistic, np.inf)
    starts = [*points[_local_minima(values, box)[:STARTS]], *([] if hint is None else [hint])]
    if not starts:
        raise IpwsurvError(
            f"For no psi in the search range ({box}) does Delta vary enough to inform every "
            "parameter. Use fewer modifiers, or change search= or max_follow_up=."
        )
    reach = np.diag(2 * box.step)
    found = sorted((descend(objective, s, box, reach) for s in starts), key=lambda f: f[1])
    best, least = found[0]
    best = _centred(objective, best, least, box)
    critical = critical_statistic(0.05, equation.width)
    if least > critical:
        raise IpwsurvError(
            f"The estimating equations have no solution in the search range ({box}): the smallest "
            f"score statistic, {least:.3g}, is rejected at 5%. Widen search=, or use fewer terms."
        )
    minima = [best]
    for point, value in found[1:]:
        between = np.vstack([np.linspace(point, other, 20) for other in minima])
        apart = objective(between).reshape(len(minima), -1).max(axis=1) > critical
        if value <= critical and apart.all():
            minima.append(point)
    reached = np.array([best, *(point for point, _ in found[1:])])
    statistic = np.append(scores.statistic, equation.at(reached).statistic)
    return Surface(equation, box, np.vstack([points, reached]), statistic, np.array(minima))


def _local_minima(values: Array, box: SearchRange) -> Array:
    """The positions of the grid's local minima: one for each distinct value, the lowest first."""
    lowest = scipy.ndimage.minimum_filter(values.reshape((box.size,) * len(box.low)), 3).ravel()
    minima = np.flatnonzero((values == lowest) & np.isfinite(values))
    return minima[np.unique(values[minima], return_index=True)[1]]


def _centred(objective: Objective, best: Array, least: float, box: SearchRange) -> Array:
    """The middle of the flat step that holds the minimum. It must not reach the boundary."""
    for j in [*range(len(best))] * 2:
        reach = np.geomspace(FINEST * box.step[j] / 10, box.high[j] - box.low[j], 60)
        ends = []
        for side in (-1, 1):
            line = np.tile(best, (len(reach) + 1, 1))
            line[1:, j] = np.clip(best[j] + side * reach, box.low[j], box.high[j])
            flat = np.logical_and.accumulate(np.abs(objective(line) - least) <= 10 * TIED)
            ends.append(line[max(flat.sum() - 1, 0), j])
        if ends[0] <= box.low[j] or ends[1] >= box.high[j]:
            raise IpwsurvError(
                f"The score statistic is smallest on the boundary of the search range ({box}), "
                "so there is no estimate inside it. Widen search=, or use fewer terms."
            )
        middle = np.where(np.arange(len(best)) == j, np.mean(ends), best)
        if objective(middle[None])[0] <= least + 10 * TIED:
            best = middle
    return best
