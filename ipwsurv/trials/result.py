"""The result of `emulate`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from ipwsurv.data.episodes import Episodes
from ipwsurv.errors import IpwsurvError, keeping_warnings, kept_warnings
from ipwsurv.fitters.matrix import Array, unit_weights
from ipwsurv.fitters.parts import Parts
from ipwsurv.report.axis_labels import elapsed_label
from ipwsurv.report.table import Table
from ipwsurv.trials import describe
from ipwsurv.trials.balance import trial_balance
from ipwsurv.trials.checks import check_truncation
from ipwsurv.trials.clones import CloneRows
from ipwsurv.trials.counts import Events, count_by_arm
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.product import TrialProduct, log_factors
from ipwsurv.trials.strategies import in_words
from ipwsurv.trials.treatments import NEW_COLUMNS
from ipwsurv.weights.balance import Balance
from ipwsurv.weights.describe import chosen_process, row_frame
from ipwsurv.weights.positivity import Positivity, WeightedRows, positivity
from ipwsurv.weights.process import Process
from ipwsurv.weights.product import Product, Truncation
from ipwsurv.weights.result import Weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Trial(Weights):
    """The rows and weights of emulated trials. Pass it to `msm_cox` or `msm_glm` as the weights.

    Series and frames have a row for each period of each person-trial in each arm, up to but
    without the row of deviation. They are in order of arm, person, trial and follow-up. On a
    cluster they are Dask's, with that order and an index from 0 within each partition.
    """

    _emulation: Emulation

    @classmethod
    def _of_emulation(cls, emulation: Emulation) -> "Trial":
        parts = Product(emulation.product.processes), emulation.cohort
        return cls(*parts, emulation.weights, emulation.warnings, emulation)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the weights, and the warnings of the trial and of its models."""
        return (*self._emulation.notes, *super().notes)

    @property
    def strategies(self) -> Mapping[str, str]:
        """By arm, its strategy in words."""
        return MappingProxyType(
            {k: in_words(v) for k, v in self._emulation.protocol.strategies.items()}
        )

    @property
    def data(self) -> pd.DataFrame:
        """The rows with all of their columns. This gathers them, and may be large."""
        return self._cohort.gather(self._cohort.panels.map(_all_columns))

    def to_frame(self) -> pd.DataFrame:
        """Each row's person, time, arm, trial and follow-up, and its weight.

        Returns:
            A row for each period of each person-trial in each arm.

        Examples:
            >>> from ipwsurv import datasets, emulate, ipw_weights
            >>> d = datasets.target_trial(n=500, seed=1)
            >>> w = ipw_weights(None, "A ~ V + L + t", d, id="id", time="t")
            >>> trial = emulate(w, {"never": 0, "always": 1}, horizon=3)
            >>> trial.to_frame()["followup"].unique().tolist()
            [0, 1, 2]
        """
        columns = {role: self._running(role) for role in ("numerator", "denominator")}
        columns["weight"] = self._values
        if any(self._emulation.cohort_rows.sampling.collect(lambda values: (values != 1).any())):
            columns["sampling_weight"] = self._sampling()
        return self._cohort.gather(self._cohort.panels.map(_frame, [*columns], *columns.values()))

    def unstabilized(self) -> "Trial":
        """The same trial without the numerator models. No model is refitted.

        Returns:
            A new trial, with the same rows.

        Examples:
            >>> from ipwsurv import datasets, emulate, ipw_weights
            >>> d = datasets.target_trial(n=500, seed=1)
            >>> w = ipw_weights(None, "A ~ V + L + t", d, id="id", time="t")
            >>> trial = emulate(w, {"never": 0, "always": 1}, horizon=3)
            >>> list(trial.unstabilized().strategies)
            ['never', 'always']
        """
        product = self._emulation.product
        processes = tuple(process.unstabilized() for process in product.processes)
        product = replace(product, processes=processes).under(product.truncations)
        return Trial._of_emulation(replace(self._emulation, product=product))

    def __mul__(self, other: object) -> NoReturn:
        raise IpwsurvError(
            "A trial cannot be multiplied. Multiply the results of ipw_weights first, as in "
            "emulate(treatment * censoring, strategies)."
        )

    __rmul__ = __mul__

    def summary(self, event: Events = None) -> Table:
        """The protocol, the weights, and by arm the counts.

        Args:
            event: The outcome column, or several. By default, each 0/1 column that is 1 only on
                persons' last rows, other than a censoring indicator.

        Returns:
            The table that the trial prints.

        Examples:
            >>> from ipwsurv import datasets, emulate, ipw_weights
            >>> d = datasets.target_trial(n=500, seed=1)
            >>> w = ipw_weights(None, "A ~ V + L + t", d, id="id", time="t")
            >>> trial = emulate(w, {"never": 0, "always": 1}, horizon=3)
            >>> trial.summary(event="Y").title
            'Emulated target trial'
        """
        if event is None:
            return self._summary
        return describe.summary_table(self._emulation, event, self.notes)

    @cached_property
    def _summary(self) -> Table:
        return describe.summary_table(self._emulation, None, self.notes)

    def counts(self, event: Events = None) -> pd.DataFrame:
        """By arm, the persons, person-trials and rows, and how the person-trials ended.

        Args:
            event: The outcome column, or several. By default, each 0/1 column that is 1 only on
                persons' last rows, other than a censoring indicator.

        Returns:
            A row for each arm. Its `person-trials` follow it in their first period, and are the
            sum of its `events`, `deviations`, `losses`, any that `ended early` otherwise, and
            `completed`; the others are `not entered`.

        Examples:
            >>> from ipwsurv import datasets, emulate, ipw_weights
            >>> d = datasets.target_trial(n=500, seed=1)
            >>> w = ipw_weights(None, "A ~ V + L + t", d, id="id", time="t")
            >>> trial = emulate(w, {"never": 0, "always": 1}, horizon=3)
            >>> trial.counts(event="Y").index.tolist()
            ['never', 'always']
        """
        return count_by_arm(self._emulation, event)[0]

    def flow(self, ax: "Axes | None" = None, *, event: Events = None) -> "Axes":
        """Draw the flow diagram from the cohort to the arms.

        Args:
            ax: The matplotlib axes to draw on; by default, new ones.
            event: The outcome column, or several. By default, each 0/1 column that is 1 only on
                persons' last rows, other than a censoring indicator.

        Returns:
            The axes.

        Examples:
            >>> from ipwsurv import datasets, emulate, ipw_weights
            >>> d = datasets.target_trial(n=500, seed=1)
            >>> w = ipw_weights(None, "A ~ V + L + t", d, id="id", time="t")
            >>> trial = emulate(w, {"never": 0, "always": 1}, horizon=3)
            >>> ax = trial.flow(event="Y")
        """
        return describe.draw_flow(self._emulation, event, ax)

    def balance(
        self, covariates: str | Sequence[str] | None = None, *, treatment: str | None = None
    ) -> Balance:
        """In each arm, how far those who keep to the strategy differ from those who deviate.

        Args:
            covariates: Columns or terms, on the persons' own rows. By default, the denominator's.
            treatment: The treatment whose choice to check, if the strategies set several.

        Returns:
            The standardised differences before and after weighting, by period and overall.

        Examples:
            >>> from ipwsurv import datasets, emulate, ipw_weights
            >>> d = datasets.target_trial(n=500, seed=1)
            >>> w = ipw_weights(None, "A ~ V + L + t", d, id="id", time="t")
            >>> trial = emulate(w, {"never": 0, "always": 1}, horizon=3)
            >>> trial.balance("L").overall.index.tolist()
            ['L [never]', 'L [always]']
        """
        return trial_balance(self._emulation, covariates, treatment)

    def positivity(self, *, treatment: str | None = None, largest: int = 10) -> Positivity:
        """Treatment probabilities and effective sample size by follow-up, and the largest weights.

        Args:
            treatment: The response whose probabilities to show, if the weights have several.
            largest: How many person-trials to list.

        Returns:
            A table by follow-up, the person-trials with the largest weights, and a plot.

        Examples:
            >>> from ipwsurv import datasets, emulate, ipw_weights
            >>> d = datasets.target_trial(n=500, seed=1)
            >>> w = ipw_weights(None, "A ~ V + L + t", d, id="id", time="t")
            >>> trial = emulate(w, {"never": 0, "always": 1}, horizon=3)
            >>> trial.positivity().table.index.tolist()
            [0, 1, 2]
        """
        if not self._product.processes:
            raise IpwsurvError("positivity() checks weight models, and the trial has none.")
        process, cohort = chosen_process(self._product, treatment), self._cohort
        rows = self._values.map(
            _weighted_rows, process, self._emulation, bool(self._product.losses)
        )
        return positivity(process.spec, cohort, rows, largest, self._time_label())

    def _time_label(self) -> str:
        time, unit = self._emulation.cohort_rows.cohort.time, self._emulation.extent.scale.unit
        return elapsed_label(self._cohort.codebook, time, unit, "the trial")

    @keeping_warnings()
    def _truncated(self, truncation: Truncation) -> "Trial":
        emulation = self._emulation.truncated(*self._emulation.product.truncations, truncation)
        check_truncation(emulation)
        return Trial._of_emulation(
            replace(emulation, warnings=(*emulation.warnings, *kept_warnings()))
        )

    def _sampling(self) -> Parts[Array]:
        emulation = self._emulation
        return emulation.product.expansions.view(_sampling, emulation.cohort_rows.sampling)

    def _running(self, role: str) -> Parts[Array]:
        return self._emulation.product.expansions.view(_running, self._emulation.product, role)


def _all_columns(panel: Episodes) -> pd.DataFrame:
    origin = panel.source
    frame = origin.frame.iloc[origin.in_frame[panel.link]].reset_index(drop=True)
    keys = [name for name in panel.names if name not in frame and name not in origin.added]
    return frame.assign(**{name: panel.series(name) for name in keys if name != panel.stop})


def _frame(panel: Episodes, names: list[str], *columns: Array) -> pd.DataFrame:
    keys = str(panel.id), str(panel.source.time), *NEW_COLUMNS
    values = row_frame(panel, names, *columns).drop(columns="followup")
    return pd.DataFrame({name: panel.series(name) for name in keys}).join(values)


def _sampling(expansion: CloneRows, sampling: Array) -> Array:
    link = expansion.link
    return sampling[link] if (sampling != 1).any() else unit_weights(len(link))


def _running(expansion: CloneRows, product: TrialProduct, role: str) -> Array:
    initial = expansion.log_g if role == "numerator" else np.zeros(len(expansion.link))
    return product.running(lambda process: log_factors(process, role), initial)


def _weighted_rows(
    weights: Array, process: Process, emulation: Emulation, losses: bool
) -> WeightedRows:
    on_clones = process.in_memory("positivity()").on(emulation.panel)
    lost = emulation.product.lost if losses else None
    return WeightedRows(on_clones, weights, lost, emulation.expansion.arm)
