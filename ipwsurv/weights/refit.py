"""The weight models with their matrices built once: to refit them, or to allow for their fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.weights.model import nuisance_model
from ipwsurv.weights.process import Process, applied
from ipwsurv.weights.product import Product

POWERS = {"numerator": 1, "denominator": -1}


class Refitter:
    """All the models of a product. Arrays are by row of its panel."""

    def __init__(self, product: Product) -> None:
        panel = product.processes[0].cohort.panels.only("Refitting")
        # The frame stays behind, so that a bootstrap's workers receive arrays only.
        self.panel = replace(panel, frame=pd.DataFrame(), added={})
        cohort = Cohort.of(self.panel)
        bare = {old: replace(old, cohort=cohort, models={}) for old in product.processes}
        self.product = product.map(bare.__getitem__)
        self.models = {
            new: [(POWERS[fit.spec.role], nuisance_model(fit)) for fit in old.models.values()]
            for old, new in bare.items()
        }

    def resampled(self, multiplicity: Array, sampling: Array | None) -> Array:
        """The weights when each row counts `multiplicity` times; truncation is redone too."""

        def log_weight(process: Process) -> Parts[Array]:
            logs = np.zeros(self.panel.length)
            for power, model in self.models[process]:
                logs += power * model.refit(multiplicity, sampling)
            logs = applied(self.panel, logs, process.modelled.only(), process.spec.lost)
            return Parts([self.panel.running_sum(logs)])

        return self.product.values(log_weight, multiplicity).only()

    def influence(self, slopes: Array, cluster: Array, clusters: int) -> Array:
        """What estimating the weights adds to each cluster's influence on some estimates.

        `slopes[q, i]` is the derivative of estimate q by the log weight of row i. This is the
        off-diagonal block of the stacked estimating equations. A truncated weight is taken as
        fixed at its limit.
        """
        total = np.zeros((clusters, len(slopes)))
        for process, free in self.product.free_rows():
            # A row's factor enters its own weight (unless lost="after") and every later one.
            direct = slopes * free
            later = np.array([self.panel.onward_sum(row) for row in direct])
            if process.spec.lost == "after":
                later -= direct
            for power, model in self.models[process]:
                total += power * model.influence(later[:, model.positions], cluster, clusters)
        return total
