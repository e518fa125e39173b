"""A simulated cohort shaped like the 950 participants of Cole et al. (2012)."""

from math import log

import numpy as np
import pandas as pd

from ipwsurv.datasets.arguments import Seed, check_count, check_effect, generator, subcohort_size
from ipwsurv.datasets.cohort import CohortModel, LinearPredictor, outcome
from ipwsurv.datasets.covariates import Distribution, HealthMarker

YEARS_BETWEEN_VISITS = 0.5

CELLS = np.arange(2000, 0, -1, dtype=np.int32)
CD4 = Distribution(CELLS, CELLS**2.1 * np.exp(-CELLS / 161))  # gamma: mean near 500, SD near 280
VIRAL_LOAD = Distribution.normal(np.arange(100, 701) / 100, 4.0, 1.0)

COHORT = CohortModel(
    periods=24,
    visit_every=1,
    decline_time=5,
    continuous_time=True,
    fixed={
        "age": Distribution.normal(np.arange(18, 71, dtype=np.int32), 39, 8),
        "female": Distribution.binary(0.61),
        "black": Distribution.binary(0.59),
    },
    varying={
        "cd4": HealthMarker(CD4, illness=2.0, treatment=-0.5, persistence=0.85),
        "logvl": HealthMarker(VIRAL_LOAD, illness=1.7, treatment=-1.2, persistence=0.7),
    },
    causes=[
        LinearPredictor(-4.6, -0.02, {"age": 0.015, "female": 0.1, "cd4_0": -0.001, "logvl_0": 0.3})
    ],
    initiation=LinearPredictor(-2.9, -0.04, {"female": -0.2, "cd4": -0.0017, "logvl": 0.4}),
    censoring=LinearPredictor(-2.39, 0.0, {"age": -0.01, "cd4": -0.0003, "logvl": 0.12}),
    censoring_if_treated=-0.3,
)


def haart_case_cohort(
    n: int = 950, *, seed: Seed = None, effect: float = log(0.41), fraction: float = 0.2
) -> pd.DataFrame:
    """Simulate people seen every six months, like the participants of Cole et al. (2012).

    `cd4` and `logvl` are measured at `start`, and are given for everyone, in the subcohort or not.
    Event times are exact. `C = 1` marks a subject who completed the row and then dropped out, so
    censoring weights need `lost="after"`.

    Args:
        n: The number of subjects.
        seed: An integer or a NumPy generator that fixes the data. By default each call differs.
        effect: The true log hazard ratio of `A` in the marginal structural Cox model for `D`,
            given `age`, `female`, `cd4_0` and `logvl_0`.
        fraction: The share of subjects in the subcohort, a simple random sample that `sub` flags.

    Returns:
        One (start, stop] row, in years, per subject and visit. `attrs["truth"]` has `effect`, and
            `risks[strategy][year]`: the population's risk by that time, if `"never"` or `"always"`
            treated.

    Examples:
        >>> cohort = haart_case_cohort(seed=1)
        >>> cohort.loc[cohort["sub"] == 1, "id"].nunique()
        190
    """
    check_count("n", n)
    check_effect("effect", effect)
    size, rng = subcohort_size(n, fraction), generator(seed)
    rows = COHORT.simulate(n, rng, [effect], "after")
    sampled = (rng.permutation(n) < size).astype(np.int8)
    columns = {
        "id": rows["subject"] + 1,
        "visit": rows["period"],
        "start": rows["period"] * YEARS_BETWEEN_VISITS,
        "stop": (rows["period"] + rows["elapsed"]) * YEARS_BETWEEN_VISITS,
        "A": rows["treated"],
        "C": rows["censored"],
        "D": outcome(rows, lost="after"),
        "sub": sampled[rows["subject"]],
    }
    covariates = ("age", "female", "black", "cd4_0", "logvl_0", "cd4", "logvl")
    frame = pd.DataFrame(columns | {name: rows[name] for name in covariates})
    risks = COHORT.risks([effect], {year: round(year / YEARS_BETWEEN_VISITS) for year in (2, 5, 8)})
    frame.attrs["truth"] = {"effect": float(effect), "risks": risks}
    return frame
