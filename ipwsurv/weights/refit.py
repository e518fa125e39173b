"""The weight models with their matrices built once: to refit them, or to allow for their fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.solve import Solution, refit
from ipwsurv.weights.chance import chance_influence, log_chance, response_varies
from ipwsurv.weights.process import Process, applied
from ipwsurv.weights.product import Product


@dataclass(frozen=True)
class Prepared:
    """One model: its rows in the working basis, and their `positions` in the panel.

    `sign` is 1 for a numerator and -1 for a denominator.
    """

    solution: Solution
    positions: Array
    rows: Any
    sign: int
    censoring: bool

    def refit(self, multiplicity: Array, sampling: Array | None) -> tuple[Array, Array]:
        """The positions of the resampled rows, and their log factors under the refitted model."""
        drawn = np.flatnonzero(multiplicity[self.positions])
        positions, rows = self.positions[drawn], self.rows.take(drawn)
        if not response_varies(rows.y, self.solution.fitter):  # as in the fit itself
            return positions, np.zeros(len(positions))
        if sampling is not None:
            rows = replace(rows, weight=sampling[positions])
        rows = rows.repeated(multiplicity[positions])
        coef = refit(self.solution, rows, identify=False)[0]
        return positions, log_chance(rows, self.solution.fitter, coef, self.censoring)


def prepare(process: Process) -> list[Prepared]:
    """Build the matrices of a process's models."""
    return [
        Prepared(
            model._solution,
            *model._rows(),
            sign=1 if model.role == "numerator" else -1,
            censoring=process.spec.censoring,
        )
        for model in process.models.values()
    ]


class Refitter:
    """All the models of a product. Arrays are by row of its panel."""

    def __init__(self, product: Product) -> None:
        cohort = product.processes[0].cohort
        # The frame stays behind, so that a bootstrap's workers receive arrays only.
        self.panel: Panel = replace(cohort.panels.only("Refitting"), frame=pd.DataFrame())
        cohort = replace(cohort, panels=Parts([self.panel]))
        bare = {old: replace(old, cohort=cohort, models={}) for old in product.processes}
        self.product = product.map(bare.__getitem__)
        self.prepared = {new: prepare(old) for old, new in bare.items()}

    def resampled(self, multiplicity: Array, sampling: Array | None) -> Array:
        """The weights when each row counts `multiplicity` times; truncation is redone too."""

        def log_weight(process: Process) -> Parts[Array]:
            logs = np.zeros(self.panel.length)
            for model in self.prepared[process]:
                positions, values = model.refit(multiplicity, sampling)
                logs[positions] += model.sign * values
            logs = applied(self.panel, logs, process.modelled.items[0], process.spec.lost)
            return Parts([self.panel.running_sum(logs)])

        return self.product.values(log_weight, multiplicity).items[0]

    def influence(self, slopes: Array, cluster: Array, clusters: int) -> Array:
        """What estimating the weights adds to each cluster's influence on some estimates.

        `slopes[q, i]` is the derivative of estimate q by the log weight of row i. This is the
        off-diagonal block of the stacked estimating equations. A truncated weight is taken as
        fixed at its limit.
        """
        panel, total = self.panel, np.zeros((clusters, len(slopes)))
        for process, free in self.product.free_rows():
            # A row's factor enters its own weight (unless lost="after") and every later one.
            direct = slopes * free
            running = np.array([panel.running_sum(row) for row in direct])
            later = panel.spread(running[:, panel.last]) - running
            if process.spec.lost != "after":
                later += direct
            for model in self.prepared[process]:
                at = model.positions
                total += model.sign * chance_influence(
                    model.rows, model.solution, model.censoring, later[:, at], cluster[at], clusters
                )
        return total
