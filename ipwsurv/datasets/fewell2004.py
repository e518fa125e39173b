"""A simulated cohort shaped like that of Fewell et al. (2004)."""

from math import log

import pandas as pd

from ipwsurv.datasets.arguments import Seed, check_count, check_effect, generator
from ipwsurv.datasets.cohort import CohortModel, LinearPredictor, first_treated, outcome
from ipwsurv.datasets.covariates import Distribution, HealthMarker, MarkovCovariate

LAGGED = ("dmrd", "esrc", "gs", "haq", "jc", "onprd2")

COHORT = CohortModel(
    periods=228,
    visit_every=3,
    decline_time=36,
    fixed={
        "age_0": Distribution([1, 2, 3, 4], [32, 25, 26, 17]),
        "duration_0": Distribution([1, 2, 3], [45, 28, 27]),
        "edu_0": Distribution([1, 2, 3], [22, 43, 35]),
        "rapos": Distribution.binary(0.78),
        "sex": Distribution.binary(0.28),
        "year_0": Distribution([0, 1, 2], [22, 48, 30]),
    },
    varying={
        "dmrd": HealthMarker(Distribution([1, 2], [60, 40]), illness=0.2, treatment=-0.5),
        "esrc": HealthMarker(Distribution([1, 2], [55, 45]), illness=1.2, treatment=-0.4),
        "gs": HealthMarker(Distribution([1, 2, 3], [33, 44, 23]), illness=1.2, treatment=-0.4),
        "haq": HealthMarker(Distribution([1, 2, 3], [45, 37, 18]), illness=2.0, treatment=-0.5),
        "jc": HealthMarker(Distribution([1, 2, 3], [35, 27, 38]), illness=0.8, treatment=-0.5),
        "onprd2": HealthMarker(Distribution.binary(0.25), illness=1.0, treatment=-0.2),
        "smoke": MarkovCovariate(
            Distribution([0, 1, 2], [48, 24, 28]),
            transitions=[[0.994, 0.006, 0], [0, 0.97, 0.03], [0, 0.015, 0.985]],
        ),
    },
    lags={f"{name}_nd": (name, 4) for name in LAGGED},
    causes=[
        LinearPredictor(
            -7.8,
            0.006,
            {
                "age_0": {2: 0.5, 3: 1.0, 4: 1.6},
                "duration_0": {2: 0.1, 3: 0.2},
                "edu_0": {2: -0.15, 3: -0.3},
                "rapos": 0.25,
                "sex": 0.45,
                "year_0": {1: -0.1, 2: -0.2},
                "esrc_0": {2: 0.3},
                "gs_0": {2: 0.1, 3: 0.25},
                "haq_0": {2: 0.3, 3: 0.65},
                "jc_0": {3: 0.1},
                "onprd2_0": 0.35,
                "smoke_0": {1: 0.45, 2: 0.2},
            },
        )
    ],
    initiation=LinearPredictor(
        -6.13,
        0.001,
        {
            "age_0": {3: -0.15, 4: -0.35},
            "rapos": 0.25,
            "year_0": {1: 0.3, 2: 0.6},
            "dmrd": {2: -0.4},
            "esrc": {2: 0.35},
            "gs": {2: 0.2, 3: 0.4},
            "haq": {2: 0.5, 3: 0.95},
            "jc": {2: 0.25, 3: 0.5},
            "onprd2": 0.4,
            "smoke": {1: -0.1},
            "dmrd_nd": {2: 0.25},
            "haq_nd": {2: 0.1, 3: 0.2},
        },
    ),
    censoring=LinearPredictor(
        -4.85,
        0.004,
        {
            "edu_0": {2: -0.1, 3: -0.2},
            "year_0": {1: 0.15, 2: 0.4},
            "dmrd": {2: -0.2},
            "gs": {3: 0.15},
            "haq": {2: 0.15, 3: 0.35},
            "smoke": {1: 0.15},
        },
    ),
    censoring_if_treated=-0.3,
)


def methotrexate(n: int = 1240, *, seed: Seed = None, effect: float = log(0.43)) -> pd.DataFrame:
    """Simulate patients with the variable names and codes of Fewell et al. (2004).

    `dead` is missing where `cens = 1`. The few patients who reach the end of the study have
    `cens = 0`.

    Args:
        n: The number of patients.
        seed: An integer or a NumPy generator that fixes the data. By default each call differs.
        effect: The true coefficient of `mtxspan` in the pooled logistic marginal structural model
            for `dead`, given the baseline covariates and `cummonth` (1 to 228).

    Returns:
        One row per patient and month. `attrs["truth"]` has `effect`, and `risks[strategy][month]`:
            the population's risk of death up to and including that month, if `"never"` or
            `"always"` treated.

    Examples:
        >>> patients = methotrexate(seed=1)
        >>> sorted(patients["haq"].unique().tolist())
        [1, 2, 3]
    """
    check_count("n", n)
    check_effect("effect", effect)
    rows = COHORT.simulate(n, generator(seed), [effect], "during")
    month = rows["period"] + 1
    columns = {
        "patkey": rows["subject"] + 1,
        "cummonth": month,
        "dead": outcome(rows),
        "mtxspan": rows["treated"],
        "cens": rows["censored"],
        "mtx1stcu": first_treated(rows, month),
    }
    columns |= {name + end: rows[name + end] for name in LAGGED for end in ("", "_nd", "_0")}
    columns |= {"smokenow": rows["smoke"], "smoke_0": rows["smoke_0"]}
    frame = pd.DataFrame(columns | {name: rows[name] for name in COHORT.fixed})
    risks = COHORT.risks([effect], {month: month for month in (24, 60, 120)})
    frame.attrs["truth"] = {"effect": float(effect), "risks": risks}
    return frame
