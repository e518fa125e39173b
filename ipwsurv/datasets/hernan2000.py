"""A simulated cohort shaped like that of Hernán, Brumback and Robins (2000)."""

from math import log

import numpy as np
import pandas as pd

from ipwsurv.datasets.arguments import Seed, check_count, check_effect, generator
from ipwsurv.datasets.cohort import CohortModel, LinearPredictor, first_treated, outcome
from ipwsurv.datasets.covariates import Distribution, HealthMarker
from ipwsurv.errors import check_choice

BLOOD_COUNTS = ("CD4", "CD8", "WBC", "RBC", "PLAT")
LEVELS = [0, 2, 1]  # the reference level is the highest count, and level 1 the lowest

COHORT = CohortModel(
    periods=102,
    visit_every=6,
    decline_time=30,
    fixed={
        "AGE_0": Distribution.normal(np.arange(18, 66, dtype=np.int16), 34, 8),
        "YEAR_0": Distribution([0, 1, 2, 3], [10, 40, 30, 20]),
    },
    varying={
        "CD4": HealthMarker(Distribution(LEVELS, [55, 37, 8]), illness=3.0, treatment=-0.4),
        "CD8": HealthMarker(Distribution(LEVELS, [35, 50, 15]), illness=0.5, treatment=-0.1),
        "WBC": HealthMarker(Distribution(LEVELS, [60, 33, 7]), illness=1.5, treatment=0.2),
        "RBC": HealthMarker(Distribution(LEVELS, [65, 29, 6]), illness=1.2, treatment=0.4),
        "PLAT": HealthMarker(Distribution(LEVELS, [40, 50, 10]), illness=1.0, treatment=-0.2),
        "SYMPT": HealthMarker(Distribution.binary(0.15), illness=1.8, treatment=-0.3, lasting=True),
        "AIDS": HealthMarker(
            Distribution([0], [1]),
            illness=4.0,
            treatment=-0.3,
            lasting=True,
            onset=Distribution.binary(0.002),
        ),
    },
    causes=[
        LinearPredictor(
            -7.58,
            0.014,
            {
                "AGE_0": 0.03,
                "YEAR_0": {1: 0.3, 2: 0.3, 3: 0.2},
                "CD4_0": {1: 1.5, 2: 0.6},
                "CD8_0": {1: -0.4, 2: -0.3},
                "WBC_0": {1: 0.6, 2: 0.25},
                "RBC_0": {1: 0.25, 2: 0.2},
                "PLAT_0": {1: 0.5, 2: 0.2},
                "SYMPT_0": 0.6,
            },
        )
    ],
    initiation=LinearPredictor(
        -5.22,
        0.0,
        {
            "AGE_0": 0.005,
            "YEAR_0": {1: -0.2, 2: -0.1},
            "CD4_0": {1: 0.2, 2: 0.1},
            "CD4": {1: 1.65, 2: 0.7},
            "CD8": {1: -0.1},
            "WBC": {1: 0.2, 2: 0.1},
            "RBC": {1: 0.1, 2: 0.05},
            "PLAT": {1: 0.15, 2: 0.05},
            "SYMPT": 0.45,
            "AIDS": 0.5,
        },
    ),
    censoring=LinearPredictor(
        -5.27,
        0.014,
        {
            "AGE_0": -0.01,
            "YEAR_0": {1: -0.4, 2: -0.3, 3: -0.1},
            "CD4": {1: 0.4, 2: 0.15},
            "SYMPT": 0.15,
            "AIDS": 0.3,
        },
    ),
    censoring_if_treated=-0.3,
)


def zidovudine(
    n: int = 2178, *, seed: Seed = None, effect: float = log(0.74), lost: str = "during"
) -> pd.DataFrame:
    """Simulate men with the variable names of the SAS appendix of Hernán et al. (2000).

    `C` marks loss to follow-up. A man who reaches the end of the study has `C = 0`.

    Args:
        n: The number of men.
        seed: An integer or a NumPy generator that fixes the data. By default each call differs.
        effect: The true coefficient of `A` in the pooled logistic marginal structural model for
            `D`, given the baseline covariates and `MONTH` (0 to 101).
        lost: With `"during"`, `D` is missing where `C = 1`. With `"after"`, only men who survive a
            month can be lost at its end.

    Returns:
        One row per man and month. `attrs["truth"]` has `effect`, and `risks[strategy][month]`:
            the population's risk of death up to and including that month, if `"never"` or
            `"always"` treated.

    Examples:
        >>> men = zidovudine(seed=1)
        >>> men["ID"].nunique(), round(men.attrs["truth"]["effect"], 3)
        (2178, -0.301)
    """
    check_count("n", n)
    check_effect("effect", effect)
    check_choice("lost", lost, ("during", "after"))
    rows = COHORT.simulate(n, generator(seed), [effect], lost)

    def indicators(name: str, levels: tuple[int, ...], stem: str) -> dict[str, np.ndarray]:
        return {f"{stem}{level}": (rows[name] == level).astype(np.int8) for level in levels}

    columns = {
        "ID": rows["subject"] + 1,
        "MONTH": rows["period"],
        "A": rows["treated"],
        "C": rows["censored"],
        "D": outcome(rows, lost=lost),
        "ZDV_M": first_treated(rows, rows["period"]),
        "AGE_0": rows["AGE_0"].astype(np.int32),
    } | indicators("YEAR_0", (1, 2, 3), "YEAR_0")
    for name in BLOOD_COUNTS:
        columns |= indicators(f"{name}_0", (1, 2), f"{name}_0")
    columns["SYMPT_0"] = rows["SYMPT_0"]
    for name in BLOOD_COUNTS:
        columns |= indicators(name, (1, 2), f"{name}_")
    frame = pd.DataFrame(columns | {"SYMPT": rows["SYMPT"], "AIDS": rows["AIDS"]})
    risks = COHORT.risks([effect], {month: month + 1 for month in (24, 60, 84)})
    frame.attrs["truth"] = {"effect": float(effect), "risks": risks}
    return frame
