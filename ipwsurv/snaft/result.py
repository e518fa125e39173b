"""The result of `snaft`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from ipwsurv.fitters.matrix import Array
from ipwsurv.models.journal import Effects, HasEffects, effect_values
from ipwsurv.models.term_rows import row_labels
from ipwsurv.report.table import Table, percent, probability
from ipwsurv.snaft import describe
from ipwsurv.snaft.analysis import Analysis
from ipwsurv.snaft.bootstrap import SnaftBootstrap, bootstrap
from ipwsurv.snaft.confidence import ConfidenceSets
from ipwsurv.snaft.equation import critical_statistic
from ipwsurv.snaft.inspection import (
    Psi,
    ScoreTest,
    counterfactuals,
    read_psi,
    score_grid,
    score_test,
)
from ipwsurv.snaft.plot import statistic_contours, statistic_curve
from ipwsurv.snaft.search import Surface
from ipwsurv.snaft.specification import SearchRange
from ipwsurv.snaft.steps import Steps
from ipwsurv.weights.model import WeightModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALPHA = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class SnaftFit(HasEffects):
    """A g-estimate. A positive psi shortens survival, and a negative one lengthens it.

    Intervals come from inverting the score test, so there are no standard errors; `bootstrap`
    gives them.
    """

    _analysis: Analysis
    _box: SearchRange
    _solution: Steps | Surface
    _warnings: tuple[str, ...]

    @property
    def params(self) -> pd.Series:
        """psi, by term."""
        return pd.Series(self._solution.estimate, index=self._names, copy=True)

    @property
    def time_ratio(self) -> pd.Series:
        """exp(-psi): survival time if always treated over that if never treated.

        For a product term, it is the factor by which a unit of the modifier changes that ratio.
        """
        return np.exp(-self.params)

    @property
    def pvalues(self) -> pd.Series:
        """The score test that each parameter is zero, whatever the others are."""
        return pd.Series(scipy.special.chdtrc(1, self._at_zero), index=self._names)

    @property
    def roots(self) -> pd.DataFrame:
        """Every root: `psi`, the ends `low` and `high` of a stretch of zeros, and `statistic`.

        With several parameters: each separate minimum that is not rejected, and its `statistic`.
        """
        if isinstance(self._solution, Steps):
            columns = ["psi", "low", "high", "statistic"]
            return pd.DataFrame(self._solution.roots, columns=columns, copy=True)
        minima = self._solution.minima
        statistic = self._analysis.equation.at(minima).statistic
        return pd.DataFrame(np.c_[minima, statistic], columns=[*self._names, "statistic"])

    @property
    def models(self) -> Mapping[str, WeightModel]:
        """The fitted `treatment` model, and the `censoring` model if there is one."""
        processes = self._analysis.nuisance.processes
        return MappingProxyType(
            {k: WeightModel(process.models["denominator"]) for k, process in processes.items()}
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, the warnings, and other remarks below the table."""
        return self._notes(self._sets_95)

    def conf_int(self, alpha: float = ALPHA) -> pd.DataFrame:
        """The lowest and highest psi that the score test does not reject.

        A limit that is not found inside the search range is infinite. With several parameters,
        the statistic is minimised over the others.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each term, with the lower limit in column 0 and the upper in column 1.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> low, high = fit.conf_int().loc["A"]
        """
        sets = self._sets(alpha)
        if alpha != ALPHA:  # snaft() has warned of those at the default level.
            describe.warn_of(sets.cautions())
        return sets.limits()

    def confidence_set(self, alpha: float = ALPHA) -> pd.DataFrame:
        """The values of psi that the score test does not reject, which may have gaps.

        Args:
            alpha: The significance level of the score test.

        Returns:
            A row, with `low` and `high`, for each piece of each term's confidence set.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> fit.confidence_set().columns.tolist()
            ['low', 'high']
        """
        return self._sets(alpha).to_frame()

    def tidy(self, alpha: float = ALPHA) -> pd.DataFrame:
        """psi, the test that it is zero, and its interval, as a DataFrame.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each term: `estimate`, `statistic`, `p_value`, `conf_low` and `conf_high`.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> psi = fit.tidy().loc["A", "estimate"]
        """
        limits = self.conf_int(alpha)
        columns = {"estimate": self.params, "statistic": self._at_zero, "p_value": self.pvalues}
        frame = pd.DataFrame({**columns, "conf_low": limits[0], "conf_high": limits[1]})
        return frame.rename_axis("term")

    def score(self, psi: Psi) -> ScoreTest:
        """Test whether psi has a given value.

        Args:
            psi: The value to test. A number, or with several parameters a list, dict or Series.

        Returns:
            `U` (the estimating function), its `variance`, the chi-squared `statistic` U'
            inverse(variance) U, `df` and `pvalue`. With one parameter, all are plain numbers.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> no_effect = fit.score(0)
            >>> no_effect.df
            1
        """
        return score_test(self._analysis, read_psi(psi, self._names))

    def score_grid(self, alpha: float = ALPHA) -> pd.DataFrame:
        """The score test at each point of a grid over the search range.

        Args:
            alpha: The significance level of the score test.

        Returns:
            A row for each psi: the estimating function `U` (a column for each parameter),
            `statistic`, `p_value` and `rejected`. Rows not rejected are the joint confidence
            region.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> fit.score_grid().columns.tolist()
            ['U', 'statistic', 'p_value', 'rejected']
        """
        return score_grid(self._analysis, self._box, alpha)

    def counterfactuals(self, psi: Psi | None = None) -> pd.DataFrame:
        """The ingredients of the estimating function U, the sum of `W * Delta * residual`.

        Without an event in the trial, `H` covers only the time that was seen. Rows after a forced
        end of follow-up have no values.

        Args:
            psi: A number, or with several parameters a list, dict or Series. By default, the
                estimate.

        Returns:
            A row for each row of the data. `H` is the survival time from that row without
            treatment, `K` its artificial censoring time, `Delta` whether the event is seen before
            that, and `W` the censoring weight. `residual` is A - E[A], and `modelled` flags the
            rows of the treatment model.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> fit.counterfactuals().columns.tolist()
            ['H', 'K', 'Delta', 'W', 'residual', 'modelled']
        """
        point = self._solution.estimate if psi is None else read_psi(psi, self._names)
        return counterfactuals(self._analysis, point)

    def weibull(self) -> pd.Series:
        """The `shape` and `scale` of survival without treatment, exp(-(t / scale)^shape).

        The fit is to H(0, psi) at the estimate, censored at K(0, psi) and weighted by W(0).

        Returns:
            A Series with `shape` and `scale`.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> shape, scale = fit.weibull()
        """
        return pd.Series(self._analysis.weibull(self._solution.estimate), ["shape", "scale"])

    def hazard_ratio(self) -> pd.Series:
        """exp(shape * psi), for always against never treated, if untreated survival is Weibull.

        `bootstrap().hazard_ratio()` adds an interval.

        Returns:
            The hazard ratio for each term.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> fit.hazard_ratio().index.tolist()
            ['A']
        """
        return np.exp(self.weibull()["shape"] * self.params)

    def bootstrap(
        self,
        reps: int = 200,
        seed: int | None = None,
        jobs: int | None = None,
        *,
        progress: bool | None = None,
    ) -> SnaftBootstrap:
        """Resample subjects, refit the treatment and censoring models, and solve again.

        Args:
            reps: The number of resamples. Use 1,000 or more for a paper.
            seed: Fixes the result, whatever the number of `jobs`.
            jobs: The number of workers, or -1 for all cores.
            progress: Whether to show a progress bar. By default it shows in a terminal or notebook.

        Returns:
            The draws of psi, with percentile intervals for it and for the ratios.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> low, high = boot.conf_int().loc["A"]
        """
        return bootstrap(
            self._analysis, self._box, self.params, self._account.rows, reps, seed, jobs, progress
        )

    def plot(self, ax: "Axes | None" = None, *, alpha: float = ALPHA) -> "Axes":
        """The score statistic against psi; for two parameters, its contours.

        Args:
            ax: The matplotlib axes to draw on. By default, a new figure.
            alpha: The confidence set that is marked has the level 1 - alpha.

        Returns:
            The axes. `ax.figure.savefig(path)` saves the figure.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> ax = fit.plot()
        """
        if isinstance(self._solution, Steps):
            return statistic_curve(ax, self._solution, self._account.labels[0], alpha)
        return statistic_contours(ax, self._solution, self._account.labels, alpha)

    def summary(self, alpha: float = ALPHA) -> Table:
        """psi and the survival time ratio with their intervals, the models, counts and cautions.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A table with a row for each term. Print it, or use its `to_frame` or `export`.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> ratio = fit.summary().to_frame().loc["A", "time ratio"]
        """
        level, sets, account = percent(alpha), self._sets(alpha), self._account
        limits = sets.limits()
        with np.errstate(over="ignore"):
            columns = {
                "psi": self.params,
                f"{level} lower": limits[0],
                f"{level} upper": limits[1],
                "time ratio": self.time_ratio,
                "ratio lower": np.exp(-limits[1]),
                "ratio upper": np.exp(-limits[0]),
                "p": self.pvalues,
            }
        frame, labels = pd.DataFrame(columns).rename_axis("term"), row_labels(account.rows)
        notes = self._notes(sets)
        return Table(describe.TITLE, frame, account.facts, notes, {"p": probability}, labels)

    def _effects(self, alpha: float) -> Effects:
        table, rows = self.summary(alpha), self._account.rows
        columns = (table.to_frame()[c] for c in ("time ratio", "ratio lower", "ratio upper", "p"))
        return Effects(
            table.title, rows, effect_values(*columns), "time ratio", {}, table.facts, table.notes
        )

    def _display(self) -> Table:
        return self.summary()

    @cached_property
    def _names(self) -> list[str]:
        return self._analysis.effect.names

    @cached_property
    def _account(self) -> describe.SnaftAccount:
        return describe.account(self._analysis, self._box, self._solution, self._warnings)

    @cached_property
    def _at_zero(self) -> Array:
        """The score statistic for each parameter's being zero."""
        if isinstance(self._solution, Steps):
            return self._analysis.equation.at(np.zeros((1, 1))).statistic
        return np.array([self._solution.profile(j, 0.0) for j in range(len(self._names))])

    @cached_property
    def _sets_95(self) -> ConfidenceSets:
        return self._invert_test(ALPHA)

    def _sets(self, alpha: float) -> ConfidenceSets:
        return self._sets_95 if alpha == ALPHA else self._invert_test(alpha)

    def _invert_test(self, alpha: float) -> ConfidenceSets:
        pieces = self._solution.pieces(critical_statistic(alpha))
        return ConfidenceSets(self._names, pieces, self._box, alpha)

    def _notes(self, sets: ConfidenceSets) -> tuple[str, ...]:
        return (*self._account.notes, *map(str, sets.cautions()))
