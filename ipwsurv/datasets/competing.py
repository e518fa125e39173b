"""A simulated cohort with two competing causes of failure."""

from math import log

import numpy as np
import pandas as pd

from ipwsurv.datasets.arguments import Seed, check_count, check_effect, generator
from ipwsurv.datasets.cohort import CohortModel, LinearPredictor, outcome
from ipwsurv.datasets.covariates import Distribution, HealthMarker
from ipwsurv.errors import IpwsurvError

SEVERITY = Distribution.normal(np.arange(-500, 501) / 100, 0, 1)

COHORT = CohortModel(
    periods=24,
    visit_every=1,
    decline_time=8,
    fixed={"V": Distribution.binary(0.4)},
    varying={"L": HealthMarker(SEVERITY, illness=2.0, treatment=-0.6, persistence=0.7)},
    causes=[LinearPredictor(-4.3, 0.02, {"V": 0.6}), LinearPredictor(-4.9, 0.03, {"V": 0.3})],
    initiation=LinearPredictor(-3.5, 0.0, {"V": 0.3, "L": 0.6}),
    censoring=LinearPredictor(-4.7, 0.0, {"V": 0.2, "L": 0.3}),
    censoring_if_treated=-0.3,
)


def competing_events(
    n: int = 2000,
    *,
    seed: Seed = None,
    effect: float = log(0.6),
    competing_effect: float = log(1.25),
) -> pd.DataFrame:
    """Simulate up to 24 months of subjects who can fail from either of two causes.

    The causes exclude each other and neither comes first within a month: `D1` is 0 where `D2` is 1,
    and each hazard is among all who start the month event-free. Both are missing where `C = 1`.

    Args:
        n: The number of subjects.
        seed: An integer or a NumPy generator that fixes the data. By default each call differs.
        effect: The true coefficient of `A` in the pooled logistic marginal structural model for
            `D1`, given `V` and `month`.
        competing_effect: The same for `D2`.

    Returns:
        One row per subject and month. `attrs["truth"]` has both effects, and the population's
            cumulative incidence up to and including a month, if `"never"` or `"always"` treated:
            `risks[strategy][month]` for `D1` and `competing_risks[strategy][month]` for `D2`.

    Examples:
        >>> cohort = competing_events(seed=1)
        >>> int((cohort["D1"] * cohort["D2"]).sum())
        0
    """
    check_count("n", n)
    check_effect("effect", effect)
    check_effect("competing_effect", competing_effect)
    effects = [effect, competing_effect]
    if COHORT.highest_hazard(effects) >= 1:
        raise IpwsurvError(
            f"With effect={effect} and competing_effect={competing_effect}, the two monthly "
            "hazards add up to more than 1. Choose smaller effects."
        )
    rows = COHORT.simulate(n, generator(seed), effects, "during")
    frame = pd.DataFrame(
        {
            "id": rows["subject"] + 1,
            "month": rows["period"],
            "A": rows["treated"],
            "C": rows["censored"],
            "D1": outcome(rows, cause=1),
            "D2": outcome(rows, cause=2),
            "V": rows["V"],
            "L": rows["L"],
        }
    )
    months: dict[float, int] = {month: month + 1 for month in (5, 11, 23)}
    frame.attrs["truth"] = {
        "effect": float(effect),
        "competing_effect": float(competing_effect),
        "risks": COHORT.risks(effects, months, cause=1),
        "competing_risks": COHORT.risks(effects, months, cause=2),
    }
    return frame
