"""What every bootstrap result offers: the draws, their SD, and percentile intervals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.percentiles import percentiles
from ipwsurv.errors import count
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.models.inference import check_alpha
from ipwsurv.models.journal import Effects, HasEffects, effect_values
from ipwsurv.models.term_rows import TermRow, contrasts, row_labels
from ipwsurv.report.table import Table, percent


def percentile_limits(draws: Array, alpha: float) -> Array:
    """The alpha/2 and 1 - alpha/2 quantiles along the first axis, leaving out missing draws."""
    check_alpha(alpha)
    levels = [50 * alpha, 100 - 50 * alpha]
    return np.apply_along_axis(lambda values: percentiles(Parts([values]), levels), 0, draws)


@dataclass(frozen=True, eq=False, repr=False)
class Draws(HasEffects):
    """Bootstrap estimates. `failed` counts the replicates that gave none.

    `notes` holds the warnings.
    """

    _params: pd.Series
    _draws: pd.DataFrame
    failed: int
    _title: str
    _facts: tuple[tuple[str, str], ...]
    _ratio: str | None
    notes: tuple[str, ...]
    _rows: tuple[TermRow, ...]
    _counts: Mapping[str, int]

    @property
    def params(self) -> pd.Series:
        """The estimates from the data themselves."""
        return self._params.copy()

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each replicate that succeeded; NaN where a term had no finite estimate."""
        return self._draws.copy()

    @property
    def bse(self) -> pd.Series:
        """The standard deviations of the draws."""
        return self._draws.std()

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the draws.

        Returns:
            A square DataFrame, with a row and a column for each term.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> boot.cov_params().shape
            (3, 3)
        """
        return self._draws.cov()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile confidence limits for the coefficients.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each term, with the lower limit in column 0 and the upper in column 1.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> low, high = boot.conf_int().loc["A"]
        """
        return pd.DataFrame(percentile_limits(self._draws.to_numpy(), alpha).T, self._params.index)

    def summary(self, alpha: float = 0.05) -> Table:
        """The estimates with bootstrap standard errors and percentile intervals.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A table with a row for each term. Print it, or use its `to_frame` or `export`.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> table = boot.summary()
        """
        scale = np.exp if self._ratio else np.positive
        limits = scale(self.conf_int(alpha))
        columns = {"coef": self._params, "bootstrap SE": self.bse}
        if self._ratio:
            columns[self._ratio] = np.exp(self._params)
        columns |= {f"{percent(alpha)} lower": limits[0], f"{percent(alpha)} upper": limits[1]}
        replicates = f"{count(len(self._draws) + self.failed, 'replicate')}, {self.failed} failed"
        facts = (*self._facts, ("Bootstrap", f"{replicates}; percentile intervals"))
        notes = tuple(
            f"{term} had no finite estimate in {count(lost, 'replicate')}."
            for term, lost in self._draws.isna().sum().items()
            if lost
        )
        frame, labels = pd.DataFrame(columns).rename_axis("term"), row_labels(self._rows)
        return Table(self._title, frame, facts, (*notes, *self.notes), {}, labels)

    def _effects(self, alpha: float) -> Effects:
        names, table = list(self._params.index), self.summary(alpha)
        values = np.vstack([self._params, self._draws])
        # Each coefficient against its reference. A missing one must not spread to the others.
        values = np.column_stack(
            [values[:, c != 0] @ c[c != 0] for c in contrasts(self._rows, names)]
        )
        scale = np.exp if self._ratio else np.positive
        limits = scale(percentile_limits(values[1:], alpha))
        effects = effect_values(pd.Series(scale(values[0]), names), *limits)
        return Effects(
            self._title, self._rows, effects, self._ratio, self._counts, table.facts, table.notes
        )

    def _display(self) -> Table:
        return self.summary()
