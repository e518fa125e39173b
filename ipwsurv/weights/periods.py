"""What the diagnostics share: which process they look at, and its rows grouped by time."""

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.weights.describe import process_names
from ipwsurv.weights.process import Process
from ipwsurv.weights.product import Product


def chosen_process(product: Product, treatment: str | None) -> Process:
    """The process named `treatment`; by default the only treatment, or else the only process."""
    named = dict(zip(process_names(product.processes), product.processes, strict=True))
    treatments = [name for name, process in named.items() if not process.spec.censoring]
    candidates = treatments or list(named)
    if treatment is None and len(candidates) == 1:
        treatment = candidates[0]
    if treatment not in named:
        raise IpwsurvError(f"Pass treatment= with one of the responses: {', '.join(named)}.")
    return named[treatment]


def periods(panel: Panel) -> tuple[Array, Array]:
    """The distinct times, and each row's position among them.

    Where subjects do not share their times, rows are grouped in 20 bands of equal size, each
    labelled by its first time.
    """
    if panel.time is None:
        return np.zeros(1, dtype=int), np.zeros(panel.length, dtype=np.intp)
    times = panel.numbers(panel.time)
    grid = np.unique(times)
    if len(grid) > 3 * panel.sizes.max():
        grid = np.unique(np.sort(times)[np.arange(20) * len(times) // 20])
    return grid, np.searchsorted(grid, times, side="right") - 1
