"""Searches without gradients. They draw from a fixed sequence, so every run gives the same."""

from collections.abc import Callable

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.snaft.specification import SearchRange

PROBES = 24
"""Points tried in each round, for each parameter."""

FINEST = 2e-3
"""A search ends when its probes are within this share of their first reach."""

TIED = 1e-12

Objective = Callable[[Array], Array]


def descend(
    objective: Objective, start: Array, box: SearchRange, reach: Array
) -> tuple[Array, float]:
    """A direct search: probe all round the best point, and close in unless it moved far.

    Unlike a simplex, a cloud of probes does not stall on the flat steps of the objective. The rows
    of `reach` span the first cloud.
    """
    random, width = np.random.default_rng(0), len(start)
    best, least, size = start, float(objective(start[None])[0]), 1.0
    for _ in range(200):
        offsets = random.uniform(-1, 1, (PROBES * width, width))
        probes = np.clip(best + size * offsets @ reach, box.low, box.high)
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


def explore(allowed: Objective, start: Array, box: SearchRange) -> tuple[Array, Array]:
    """Random search of the allowed region from `start`, with an adapted proposal covariance.

    Returns the points that it visited, and a matrix R for which R'R is the final covariance.
    """
    random, width = np.random.default_rng(0), len(start)
    walkers, reach = np.tile(start, (PROBES * width, 1)), np.diag(box.step / 20)
    visited = [start[None]]
    for _ in range(12 * width):
        strides = random.uniform(-1, 1, walkers.shape) @ reach * 2.5 / np.sqrt(width)
        probes = np.clip(walkers + strides, box.low, box.high)
        moves = allowed(probes)
        walkers[moves] = probes[moves]
        visited.append(probes[moves])
        spread = (walkers - walkers.mean(axis=0)) / np.sqrt(len(walkers))
        reach = np.asarray(np.linalg.qr(np.vstack([spread, reach / 4]), mode="r"))
        reach *= np.sign(np.diag(reach))[:, None]
    return np.vstack(visited), reach
