"""The result of `ipw_weights`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.time import Time
from ipwsurv.data.time_bands import TimeBands
from ipwsurv.errors import IpwsurvError, keeping_warnings, kept_warnings, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.report.axis_labels import time_label
from ipwsurv.report.table import Printable, Table
from ipwsurv.weights import describe
from ipwsurv.weights.balance import Balance, balance
from ipwsurv.weights.combine import check_processes, shared_cohort
from ipwsurv.weights.estimand import Estimand
from ipwsurv.weights.model import WeightModel
from ipwsurv.weights.positivity import Positivity, WeightedRows, plot_weights, positivity
from ipwsurv.weights.process import Process
from ipwsurv.weights.product import Product, Truncation
from ipwsurv.weights.series import SeriesSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Printable):
    """Inverse-probability weights, with the data and the models that made them.

    Multiply results with `*`. Series come in the data's order with its index, and are NaN on
    rows outside a case-cohort sample or after `missing="censor"` ended follow-up.
    """

    _product: Product
    _cohort: Cohort
    _values: Parts[Array]
    _warnings: tuple[str, ...]

    __array_ufunc__ = None  # so that Series * weights raises, instead of multiplying by row

    def __post_init__(self) -> None:
        if self._values.distributed:
            self._display()  # It is kept, so the weights print after the cluster has closed.

    @classmethod
    def _of(cls, product: Product, cohort: Cohort, earlier: tuple[str, ...]) -> "Weights":
        values = product.values()
        with keeping_warnings():
            describe.check_weights(product, cohort, values)
            return cls(product, cohort, values, (*earlier, *kept_warnings()))

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that these weights and their models gave, and other remarks."""
        remarks = (note for process in self._product.processes for note in process.notes)
        return tuple(dict.fromkeys((*remarks, *self._warnings)))

    @property
    def id(self) -> str | None:
        """The column of subjects."""
        return self._cohort.id

    @property
    def time(self) -> str | None:
        """The column of times."""
        return self._cohort.time

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data as they were when the weights were estimated."""
        return self._cohort.gather(self._cohort.panels.map(lambda panel: panel.frame.copy()))

    @property
    def weights(self) -> pd.Series:
        """The weight of each row, without any sampling weight."""
        series = self._cohort.series(self._values, "weight")
        if not self._values.distributed:
            series.attrs["source"] = SeriesSource(self)
        return series

    @property
    def numerator(self) -> pd.Series:
        """The running product of the numerators' factors; 1 if unstabilized."""
        return self._cohort.series(self._running("numerator"), "numerator")

    @property
    def denominator(self) -> pd.Series:
        """The running product of the denominators' factors."""
        return self._cohort.series(self._running("denominator"), "denominator")

    @property
    def models(self) -> Mapping[str, WeightModel]:
        """The fitted models: `"numerator"` and `"denominator"`, or in a product `"A numerator"`."""
        return MappingProxyType(
            {
                f"{prefix} {key}".lstrip(): WeightModel(model)
                for prefix, process in zip(self._prefixes(), self._product.processes, strict=True)
                for key, model in process.models.items()
            }
        )

    def to_frame(self) -> pd.DataFrame:
        """Id and time, each row's factors (`p_...`), their running products, and the weight.

        In a product, each process has its own columns too, such as `A_p_denominator`. With an
        `estimand` other than the ATE, the weight has the further factor `tilt`.

        Returns:
            A row for each row of the data, in the data's order.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> len(w.to_frame()) == len(d)
            True
        """
        columns: dict[str, Parts[Array]] = {}
        roles = ("numerator", "denominator")
        for name, process in zip(self._prefixes(), self._product.processes, strict=True):
            prefix = f"{name}_" if name else ""
            columns |= {f"{prefix}p_{role}": process.factors(role).map(np.exp) for role in roles}
            if prefix:
                columns |= {prefix + role: process.running(role).map(_exp) for role in roles}
                columns[f"{prefix}weight"] = process.log_weight().map(_exp)
        if (tilted := self._product.tilted) is not None:
            columns["tilt"] = tilted.at_baseline(Estimand.tilt)
        columns |= {role: self._running(role) for role in roles} | {"weight": self._values}
        first = self._product.processes[0]
        if first.spec.sampling_weights is not None or self._cohort.sample is not None:
            columns["sampling_weight"] = self._sampling()
        frames = self._cohort.panels.map(describe.row_frame, list(columns), *columns.values())
        return self._cohort.gather(frames)

    def unstabilized(self) -> "Weights":
        """The same weights with 1 as their numerator. No model is refitted.

        Returns:
            New weights, with the same denominators.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> bool((w.unstabilized().numerator == 1).all())
            True
        """
        return Weights._of(self._product.map(Process.unstabilized), self._cohort, self._warnings)

    def truncate(
        self,
        lower: float = 1,
        upper: float = 99,
        *,
        rows: str = "all",
        cap: float | tuple[float, float] | None = None,
    ) -> Self:
        """Set the weights beyond two limits to those limits.

        Args:
            lower: The lower limit, as a percentile from 0 to 100.
            upper: The upper limit, as a percentile.
            rows: The percentiles are those of `"all"` rows, or of the `"uncensored"` ones, which
                an outcome model uses. Sampling weights do not enter them.
            cap: In place of percentiles, the largest weight, or the smallest and the largest.

        Returns:
            New weights, with the same models.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> float(w.truncate(cap=2).weights.max())
            2.0
        """
        return self._truncated(Truncation.of(lower, upper, rows, cap))

    def _truncated(self, truncation: Truncation) -> Self:
        product = replace(self._product.as_factor(), truncation=truncation)
        return replace(self, _product=product, _values=product.values())

    @keeping_warnings()
    def __mul__(self, other: "Weights") -> "Weights":
        if not isinstance(other, Weights):
            raise IpwsurvError(
                "Weights multiply only with other results of ipw_weights. Pass sampling weights as "
                "sampling_weights=, or use .weights for the numbers."
            )
        if type(other) is not Weights:
            return NotImplemented  # A trial says why.
        cohort = shared_cohort(self._cohort, other._cohort, self._product, other._product)
        check_processes(self._product, other._product)
        return Weights._of(
            self._product.times(other._product),
            cohort,
            (*self._warnings, *other._warnings, *kept_warnings()),
        )

    __rmul__ = __mul__

    def summary(self) -> Table:
        """The models, and the distribution of the weights over all rows and the uncensored ones.

        Returns:
            The table that the weights print.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> text = w.summary().as_text()
        """
        return self._summary

    def balance(
        self, covariates: str | Sequence[str] | None = None, *, treatment: str | None = None
    ) -> Balance:
        """Standardised differences between treated and untreated, before and after weighting.

        At each time, they compare those at risk of treatment, given the numerator's covariates.

        Args:
            covariates: Columns or terms. By default, those that only the denominator has. Name
                others to see whether the model left out a confounder.
            treatment: The response whose balance to check, if the weights have several.

        Returns:
            The differences by time and overall, with a plot.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> w.balance(["L", "V"]).overall.index.tolist()
            ['L', 'V']
        """
        return balance(self._product, self._cohort, self._values, covariates, treatment)

    def positivity(self, *, treatment: str | None = None, largest: int = 10) -> Positivity:
        """Treatment probabilities and effective sample size by time, and the largest weights.

        Args:
            treatment: The response whose probabilities to show, if the weights have several.
            largest: How many subjects to list.

        Returns:
            A table by time, the subjects with the largest weights, and a plot.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> len(w.positivity(largest=3).largest)
            3
        """
        process = describe.chosen_process(self._product, treatment)
        uncensored = self._product.uncensored(self._values) if self._product.losses else None
        rows = self._values.map(_weighted_rows, process, uncensored)
        return positivity(process.spec, self._cohort, rows, largest, self._time_label())

    def plot(self, ax: "Axes | None" = None, *, times: Sequence[Time] | None = None) -> "Axes":
        """Draw boxplots of the log weights, on an axis that reads in weights.

        The key gives the largest and the smallest weight of all times, drawn or not.

        Args:
            ax: The matplotlib axes to draw on; by default, new ones.
            times: The times to show; by default about a dozen across follow-up, and those of the
                largest and the smallest weight.

        Returns:
            The axes.

        Examples:
            >>> from ipwsurv import datasets, ipw_weights
            >>> d = datasets.competing_events(n=500, seed=1)
            >>> w = ipw_weights("A ~ month", "A ~ L + month", d, id="id", time="month")
            >>> ax = w.plot(times=[0, 3, 6])
        """
        return plot_weights(
            self._product, self._cohort, self._values, ax, times, self._time_label()
        )

    def _time_label(self) -> str:
        if self.time is None:
            return "All rows"
        unit = TimeBands.of(self._cohort.panels).scale.unit
        return time_label(self._cohort.codebook, [self.time], unit)

    @cached_property
    def _summary(self) -> Table:
        return describe.summary_table(self._product, self._cohort, self._values, self._warnings)

    def _display(self) -> Table:
        return self.summary()

    def _sampling(self) -> Parts[Array]:
        return self._product.sampling

    def _prefixes(self) -> list[str]:
        names = describe.process_names(self._product.processes)
        return names if len(names) > 1 else [""]

    def _running(self, role: str) -> Parts[Array]:
        first, *others = (process.running(role) for process in self._product.processes)
        values = first.map(_exp, *others)
        if lost := self._cohort.panels.total(_out_of_range, values):
            warn(
                f"The running product of the {role} underflows or overflows on {lost}. The "
                "weights are accumulated as logarithms, and do not depend on it.",
                "weights-overflow",
            )
        return values


def _weighted_rows(weights: Array, process: Process, uncensored: Array | None) -> WeightedRows:
    lost = None if uncensored is None else np.isnan(uncensored)
    return WeightedRows(process.in_memory("positivity()"), weights, lost)


def _exp(*logs: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(sum(logs))


def _out_of_range(panel: Panel, values: Array) -> FlaggedRows:
    return panel.found((values == 0) | np.isinf(values))
