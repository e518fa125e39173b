"""The weight of a trial's row: from the trial's start, the product of g/f and 1/Pr(not lost)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.trials.clones import CloneRows
from ipwsurv.weights.process import Process
from ipwsurv.weights.product import Truncation
from ipwsurv.weights.refit import ProcessModels


@dataclass(frozen=True, eq=False)
class TrialProduct:
    """All that makes weights of the processes' log factors.

    Arrays are by row of the trial, in memory or within one partition.

    Attributes:
        first_period: As in `emulate`.
        truncations: In the order in which they are applied.
        limits: The smallest and the largest weight that they leave, in all partitions.
    """

    processes: tuple[Process, ...]
    expansions: Parts[CloneRows]
    first_period: str
    truncations: tuple[Truncation, ...] = ()
    limits: tuple[float, float] | None = None

    @cached_property
    def panel(self) -> Panel:
        """The clones' rows, without any column."""
        return self.expansions.only().bounds()

    @property
    def link(self) -> Array:
        """Each row's position in the cohort, where the factors are."""
        return self.expansions.only().link

    @property
    def log_g(self) -> Array:
        """By row, the log probability that the strategy gives to the treatment observed."""
        return self.expansions.only().log_g

    @cached_property
    def weighted(self) -> Mapping[str, Array]:
        """For each treatment, the rows on which its factor counts."""
        bound = self.expansions.only().bound
        for flags in bound.values() if self.first_period == "adjust" else ():
            flags[self.panel.first] = False
        return bound

    @property
    def lost(self) -> Array:
        """The rows that have no outcome, because the person was lost in that period."""
        return self.expansions.only().lost[self.link]

    def factors(self, process: Process, logs: Array) -> Array:
        """A process's log factors, from the cohort's rows to the rows that they apply to."""
        logs = logs[self.link]
        if not process.spec.censoring:
            logs *= self.weighted[process.spec.response]
        return self.panel.previous(logs) if process.spec.lost == "after" else logs

    def running(self, logs: Callable[[Process], Array], initial: Array) -> Array:
        """The running product of the processes' factors, whose logs are added to `initial`."""
        total = initial.copy()
        for process in self.processes:
            total += self.factors(process, logs(process))
        with np.errstate(over="ignore"):
            return np.exp(self.panel.running_sum(total))

    def values(
        self, logs: Callable[[Process], Array] | None = None, multiplicity: Array | None = None
    ) -> Array:
        """The weights. A bootstrap gives its own `logs`, and each row's `multiplicity`."""
        values = self.running(logs or log_ratio, self.log_g)
        if logs is None and multiplicity is None:
            return values if self.limits is None else np.clip(values, *self.limits)
        return self._truncate(Parts([values]), multiplicity).only()

    def by_row(self) -> Parts[Array]:
        """The weights of every partition."""
        return self.expansions.map(_values, self)

    def under(self, truncations: tuple[Truncation, ...]) -> Self:
        """The product under these truncations, in place of its own."""
        product = replace(self, truncations=truncations, limits=None)
        if not truncations:
            return product
        lows, highs = zip(*product._truncate(product.by_row(), None).collect(extremes), strict=True)
        return replace(product, limits=(min(lows), max(highs)))

    def _truncate(self, values: Parts[Array], multiplicity: Array | None) -> Parts[Array]:
        for truncation in self.truncations:
            values = truncation.apply(values, self.uncensored, multiplicity)
        return values

    def uncensored(self, values: Parts[Array]) -> Parts[Array]:
        """The values, with NaN on the rows that have no outcome."""
        return values.view(_unless_lost, self.expansions)

    def untruncated(self) -> Self:
        """The product without any truncation."""
        return self.under(())

    def clipped(self) -> Array:
        """The rows whose weights a truncation has changed."""
        if not self.truncations:
            return np.zeros(len(self.link), dtype=bool)
        return self.values() != self.untruncated().values()


class TrialRefitter:
    """Refits the weight models on a resample of the cohort, and gives the trial's weights."""

    def __init__(self, product: TrialProduct) -> None:
        models = [ProcessModels.of(process) for process in product.processes]
        self.models = {each.process: each for each in models}
        self.product = replace(product, processes=tuple(self.models))

    def resampled(self, multiplicity: Array, sampling: Array | None) -> Array:
        """The weights when each row of the cohort counts `multiplicity` times."""
        counts = multiplicity[self.product.link] if self.product.truncations else None
        return self.product.values(lambda p: self.models[p].refit(multiplicity, sampling), counts)


def log_factors(process: Process, role: str) -> Array:
    """By row of the cohort; 0 if the process has no model in that `role`."""
    if role in process.log_factors:
        return process.log_factors[role].only()
    return np.zeros(len(process.log_factors["denominator"].only()))


def log_ratio(process: Process) -> Array:
    """The log of each row's numerator over its denominator."""
    return log_factors(process, "numerator") - log_factors(process, "denominator")


def lost_rows(processes: Sequence[Process], length: int, when: str) -> Array:
    """The cohort's rows on which a censoring process with `lost=when` has its event."""
    lost = np.zeros(length, dtype=bool)
    for process in processes:
        if process.spec.censoring and process.spec.lost == when:
            lost |= process.marked()
    return lost


def ended_rows(processes: Sequence[Process], length: int) -> Array:
    """The cohort's rows on which `missing="censor"` has ended follow-up."""
    ended = np.zeros(length, dtype=bool)
    for process in processes:
        ended |= process.modelled.only().ended
    return ended


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest known value; without any, infinity and its negative."""
    values = values.astype(float, copy=False)
    return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)


def _values(_expansion: CloneRows, product: TrialProduct) -> Array:
    return product.values()


def _unless_lost(values: Array, expansion: CloneRows) -> Array:
    return np.where(expansion.lost[expansion.link], np.nan, values)
