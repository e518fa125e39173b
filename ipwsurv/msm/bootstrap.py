"""The bootstrap of an outcome model with its weights."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ipwsurv.errors import count, first_few, keeping_warnings, kept_warnings, warn
from ipwsurv.fitters.resampling import Replicates, run_replicates
from ipwsurv.models.coefficients import Coefficients
from ipwsurv.models.draws import Draws
from ipwsurv.msm import describe
from ipwsurv.msm.curves.identifiability import competing_model
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.standardised import standardised_risks
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.msm.replicate import Draw, Replicator
from ipwsurv.trials.strategies import Strategies

if TYPE_CHECKING:
    from ipwsurv.msm.result import MsmFit


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Draws):
    """The result of `MsmFit.bootstrap`."""

    _model: FitInMemory
    _replicates: Replicates[Draw]
    _jobs: int | None

    def risks(
        self,
        strategies: Strategies | None = None,
        *,
        treatment: str | None = None,
        competing: "MsmFit | None" = None,
        population: str | None = None,
    ) -> Risks:
        """Standardised risk curves under treatment strategies, with percentile intervals.

        Args:
            strategies: Names with their treatment: a constant or a function of time, such as
                `lambda t: t >= 12`. For several treatments, a mapping from column to either. The
                default is `{"never": 0, "always": 1}`, and in a trial its arms.
            treatment: The treatment column, unless the weights name exactly one.
            competing: The fit for a competing event, on the same rows. It is refitted on the same
                resamples. The curves are then the cumulative incidence of this fit's event in the
                presence of that one.
            population: A condition at baseline, such as `"trial == 0"`, for those to whom the risks
                are standardised. By default, all subjects or, in a trial, all person-trials.

        Returns:
            The curves, with their percentile intervals, contrasts and plots.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> boot = fit.bootstrap(reps=5, seed=1)  # 1,000 or more for a paper
            >>> boot.risks(treatment="A").table.columns.tolist()
            ['never', 'always']
        """
        models, replicates = [PartitionedFit(self._model.fit, "risks()")], [self._replicates]
        if competing is not None:
            reps, seed = len(self._draws) + self.failed, self._replicates.entropy
            models.append(competing_model(competing))
            replicator = Replicator(FitInMemory.of(models[1].fit, "bootstrap()"))
            replicates.append(run_replicates(replicator, reps, seed, self._jobs, None))
        return standardised_risks(models, strategies, treatment, population, replicates)


@keeping_warnings()
def bootstrap(
    model: FitInMemory, reps: int, seed: int | None, jobs: int | None, progress: bool | None
) -> Bootstrap:
    """Run the replicates, and collect their coefficients."""
    replicates = run_replicates(Replicator(model), reps, seed, jobs, progress)
    params = pd.Series(model.solution.params, index=model.solution.names)
    draws = pd.DataFrame(
        [draw.params for draw in replicates.results.values()],
        index=pd.Index(list(replicates.results), name="replicate"),
        columns=params.index,
    )
    lost = draws.loc[:, params.notna()].isna()
    if lost.any(axis=None):
        warn(
            f"In {count(lost.any(axis=1).sum(), 'bootstrap replicate')}, there is no finite "
            f"estimate of {first_few(lost.columns[lost.any()], 6)}. Those draws are left out, so "
            "the intervals of these terms are too narrow. Merge sparse levels.",
            "failed-replicates",
        )
    facts = [fact for fact in describe.facts(model.fit) if fact[0] not in ("Variance", "Knots")]
    facts += describe.level_facts(describe.modelled_level(model.spec))
    unit = "subjects" if model.spec.cluster in (None, model.spec.cohort.id) else "clusters"
    refitted = "every model" if model.spec.weights.estimated else "the outcome model only"
    facts.append(("Resampled", f"{unit}; {refitted} refitted"))
    return Bootstrap(
        params,
        draws,
        len(replicates.failures),
        describe.title(model.spec),
        tuple(facts),
        describe.ratio_name(model.spec),
        (*model.spec.warnings, *kept_warnings()),
        Coefficients.of(model.fit).rows,
        describe.counts(model.spec),
        model,
        replicates,
        jobs,
    )
