"""The bootstrap of a g-estimate: resample subjects, refit every model, and solve again."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, count, keeping_warnings, kept_warnings, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.resampling import run_replicates, times_drawn
from ipwsurv.models.draws import Draws, percentile_limits
from ipwsurv.models.journal import Effects, effect_values
from ipwsurv.models.term_rows import TermRow
from ipwsurv.snaft import describe
from ipwsurv.snaft.analysis import Analysis, solve_equation
from ipwsurv.snaft.nested_trials import NestedTrials
from ipwsurv.snaft.nuisance import from_log_probabilities
from ipwsurv.snaft.specification import SearchRange
from ipwsurv.snaft.weibull import fit_weibull

COARSE_GRID = 1_000
"""The most grid points in a replicate, whose search also starts from the data's estimate."""


@dataclass(frozen=True, eq=False, repr=False)
class SnaftBootstrap(Draws):
    """The result of `SnaftFit.bootstrap`. `params`, `draws` and `conf_int()` concern psi."""

    _analysis: Analysis
    _shapes: Array

    def _effects(self, alpha: float) -> Effects:
        """The estimates as time ratios, as in the g-estimate's own table."""
        values = effect_values(*(column for _, column in self.time_ratio(alpha).items()))
        return replace(super()._effects(alpha), values=values, ratio="time ratio")

    def time_ratio(self, alpha: float = 0.05) -> pd.DataFrame:
        """The survival time ratio, exp(-psi), with its percentile limits.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each term: `estimate`, `conf_low` and `conf_high`.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> boot.time_ratio().index.tolist()
            ['A']
        """
        limits = np.exp(-self.conf_int(alpha))
        columns = {"estimate": np.exp(-self._params), "conf_low": limits[1], "conf_high": limits[0]}
        return pd.DataFrame(columns).rename_axis("term")

    def hazard_ratio(self, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard ratio, exp(shape * psi), if survival without treatment is Weibull.

        Its percentile limits allow for the fitted Weibull shape.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each term: `estimate`, `conf_low` and `conf_high`.

        Examples:
            >>> from ipwsurv import datasets, snaft
            >>> d = datasets.haart_nested(n=300, seed=1)
            >>> fit = snaft("Surv(start, stop, D) ~ A", "A ~ cd4 + logvl + start", d, id="id",
            ...             admin="K", censoring="C ~ A + cd4 + logvl")
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> boot.hazard_ratio().index.tolist()
            ['A']
        """
        psi = self._params.to_numpy()
        shape = self._analysis.weibull(psi)[0]
        if lost := int(np.isnan(self._shapes).sum()):
            warn(
                f"The Weibull fit failed in {count(lost, 'replicate')}. They are left out, so the "
                "interval may be too narrow.",
                "failed-replicates",
            )
        low, high = np.exp(percentile_limits(self._draws.to_numpy() * self._shapes[:, None], alpha))
        columns = {"estimate": np.exp(shape * psi), "conf_low": low, "conf_high": high}
        return pd.DataFrame(columns, index=self._params.index).rename_axis("term")


class SnaftReplicator:
    """A function from a random generator to psi, followed by the Weibull shape or NaN."""

    def __init__(self, analysis: Analysis, box: SearchRange, estimate: Array) -> None:
        self.follow_up, self.complete = analysis.follow_up, analysis.nuisance.complete
        self.models = analysis.nuisance.models()
        self.equation = replace(analysis.equation, adjustment=None)
        coarse = max(int(COARSE_GRID ** (1 / len(estimate))), 5)
        self.box, self.estimate = replace(box, size=min(box.size, coarse)), estimate
        self.first: NestedTrials | None
        try:
            self.first = analysis.first_trials()
        except IpwsurvError:  # SnaftBootstrap.hazard_ratio says why, if it is asked.
            self.first = None

    def __call__(self, random: np.random.Generator) -> Array:
        panel, rows = self.follow_up.panel, self.equation.trials.rows
        multiplicity = panel.spread(times_drawn(random, len(panel.first)))
        if not multiplicity[rows].any():
            raise IpwsurvError("The sample has no events.")
        logs = [model.refit(multiplicity) for model in self.models]
        fitted = from_log_probabilities(self.follow_up, *logs)
        by_subject = self.equation.multiplicity.copy()
        by_subject[self.equation.subject] = multiplicity[rows]
        equation = replace(
            self.equation,
            weighted_residual=(fitted.weight * fitted.residual)[rows],
            multiplicity=by_subject,
            complete=int(multiplicity[self.complete].sum()),
        )
        psi = solve_equation(equation, self.box, self.estimate).estimate
        return np.append(psi, self._shape(psi, fitted.weight * multiplicity))

    def _shape(self, psi: Array, weight: Array) -> float:
        if self.first is None:
            return np.nan
        try:
            return fit_weibull(self.first, psi, weight[self.first.rows])[0]
        except IpwsurvError:
            return np.nan


@keeping_warnings()
def bootstrap(
    analysis: Analysis,
    box: SearchRange,
    params: pd.Series,
    rows: tuple[TermRow, ...],
    reps: int,
    seed: int | None,
    jobs: int | None,
    progress: bool | None,
) -> SnaftBootstrap:
    """Run the replicates, and collect their estimates."""
    replicator = SnaftReplicator(analysis, box, params.to_numpy())
    replicates = run_replicates(replicator, reps, seed, jobs, progress)
    values = np.array(list(replicates.results.values()))
    index = pd.Index(list(replicates.results), name="replicate")
    return SnaftBootstrap(
        params,
        pd.DataFrame(values[:, :-1], index=index, columns=params.index),
        len(replicates.failures),
        describe.TITLE,
        (*describe.model_facts(analysis), ("Resampled", "subjects; every model refitted")),
        None,
        kept_warnings(),
        rows,
        {},
        analysis,
        values[:, -1],
    )
