"""The bootstrap of an outcome model with its weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ipwsurv.errors import count, first_few, warn
from ipwsurv.fitters.resampling import Replicates, run_replicates
from ipwsurv.msm import describe
from ipwsurv.msm.curves.identifiability import competing_model
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.standardised import standardised_risks
from ipwsurv.msm.estimate import Model
from ipwsurv.msm.replicate import Draw, Replicator
from ipwsurv.report.draws import Draws


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Draws):
    """The result of `MsmFit.bootstrap`."""

    _model: Model
    _replicates: Replicates[Draw]
    _jobs: int | None

    def risks(
        self,
        strategies: Mapping[str, Any] | None = None,
        *,
        treatment: str | None = None,
        competing: Any = None,
    ) -> Risks:
        """As `MsmFit.risks`, with percentile intervals.

        A `competing` fit is refitted on the same resamples.
        """
        models, replicates = [self._model], [self._replicates]
        if competing is not None:
            reps, seed = len(self._draws) + self.failed, self._replicates.entropy
            models.append(competing_model(competing))
            replicates.append(run_replicates(Replicator(models[1]), reps, seed, self._jobs, None))
        return standardised_risks(models, strategies, treatment, replicates)


def bootstrap(
    model: Model, reps: int, seed: int | None, jobs: int | None, progress: bool | None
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
            "the intervals of these terms are too narrow."
        )
    facts = [fact for fact in describe.facts(model) if fact[0] not in ("Variance", "Knots")]
    unit = "subjects" if model.outcome.request.cluster is None else "clusters"
    refitted = "every model" if model.outcome.source.estimated else "the outcome model only"
    facts.append(("Resampled", f"{unit}; {refitted} refitted"))
    return Bootstrap(
        params,
        draws,
        len(replicates.failures),
        describe.title(model),
        tuple(facts),
        describe.ratio_name(model),
        model,
        replicates,
        jobs,
    )
