"""Several parameters: minimise the score statistic without gradients, and profile it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.snaft.equation import Equation, critical_statistic
from ipwsurv.snaft.request import Box

STARTS = 5
PROBES = 24
"""Points tried in each round, for each parameter."""

FINEST = 2e-3
"""A search ends when its probes are within this share of a grid step."""

TIED = 1e-12

Objective = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Surface:
    """The statistic at the `points` of the grid and at the `minima`, of which the first is best."""

    equation: Equation
    box: Box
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
        starts = np.vstack([self.minima, self.points[nearest]])
        starts[:, j] = value
        free = np.arange(self.equation.width) != j
        box = Box(np.where(free, self.box.low, value), np.where(free, self.box.high, value), 0)
        best = starts[np.argsort(self._tested(starts), kind="stable")[:2]]
        return min(descend(self._tested, s, box, self.box.step * free)[1] for s in best)

    def pieces(self, critical: float) -> list[Array]:
        """For each parameter, the intervals in which its profile does not exceed `critical`."""
        inside = self.points[~(self.statistic > critical)]
        return [self._pieces(inside, j, critical) for j in range(self.equation.width)]

    def _tested(self, points: Array) -> Array:
        return np.nan_to_num(self.equation.at(points).statistic)

    def _pieces(self, inside: Array, j: int, critical: float) -> Array:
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
            [self._furthest(group, j, side, critical) for side in (-1, 1)]
            for group in np.split(inside, gaps)
        )
        merged = ends[:1]
        for low, high in ends[1:]:
            if low <= merged[-1][1]:
                merged[-1][1] = max(high, merged[-1][1])
            else:
                merged.append([low, high])
        return np.array(merged)

    def _furthest(self, group: Array, j: int, side: int, critical: float) -> float:
        def reach(points: Array) -> Array:
            return np.where(self._tested(points) > critical, np.inf, -side * points[:, j])

        outermost = group[group[:, j] == group[-1 if side > 0 else 0, j]]
        start = outermost[len(outermost) // 2]
        return -side * descend(reach, start, self.box, 2 * self.box.step)[1]


def solve_surface(equation: Equation, box: Box, hint: Array | None = None) -> Surface:
    """Descend from the lowest valleys of the grid, and from `hint`. Raise without a solution."""

    def objective(points: Array) -> Array:
        scores = equation.at(points)
        return np.where(scores.informative, scores.statistic, np.inf)

    points = box.points()
    scores = equation.at(points)
    values = np.where(scores.informative, scores.statistic, np.inf)
    lowest = scipy.ndimage.minimum_filter(values.reshape((box.size,) * equation.width), 3).ravel()
    valleys = np.flatnonzero((values == lowest) & np.isfinite(values))
    valleys = valleys[np.unique(values[valleys], return_index=True)[1]][:STARTS]
    starts = [*points[valleys], *([] if hint is None else [hint])]
    if not starts:
        raise IpwsurvError(
            f"For no psi in the search range ({box}) does Delta vary enough to inform every "
            "parameter. Use fewer modifiers, or change search= or max_follow_up=."
        )
    found = sorted((descend(objective, s, box, 2 * box.step) for s in starts), key=lambda f: f[1])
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


def descend(objective: Objective, start: Array, box: Box, radius: Array) -> tuple[Array, float]:
    """A direct search: probe all round the best point, and close in unless it moved far.

    Unlike a simplex, a cloud of probes does not stall on the flat steps of the objective. The
    probes follow a fixed sequence, so the result is the same on every run.
    """
    random, width = np.random.default_rng(0), len(start)
    best, least, size = start, float(objective(start[None])[0]), 1.0
    for _ in range(200):
        offsets = random.uniform(-1, 1, (PROBES * width, width))
        probes = np.clip(best + size * radius * offsets, box.low, box.high)
        values = objective(probes)
        i = int(values.argmin())
        moved = values[i] < least - TIED
        if moved:
            best, least = probes[i], float(values[i])
        if not moved or np.abs(offsets[i]).max() < 0.5:
            size *= 0.5 ** (2 / max(width, 2))
        if size < FINEST:
            break
    return best, least


def _centred(objective: Objective, best: Array, least: float, box: Box) -> Array:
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
