"""A small cohort, and the three calls on it, for tests that need any analysis at all."""

import numpy as np
import pandas as pd

from ipwsurv import ipw_weights, msm_cox

TREATMENT = "A ~ V + month", "A ~ V + L + month"
CENSORING = "C ~ A + V + month", "C ~ A + V + L + month"
POOLED = "D ~ A + V + month"
COX = "Surv(month, stop, D) ~ A + V"


def cohort(n=300, seed=0, months=8):
    """Initiation, dropout and death all depend on L. `D` is missing on the censored row."""
    random, rows = np.random.default_rng(seed), []
    for id in range(1, n + 1):
        v, treated, level = random.normal(), 0, random.normal()
        for month in range(months):
            level = 0.6 * level - 0.4 * treated + 0.8 * random.normal()
            treated = int(treated or random.logistic() < -2 + 0.7 * level + 0.3 * v)
            lost = int(random.logistic() < -3.2 + 0.4 * level)
            died = int(
                not lost and random.logistic() < -2.8 + 0.5 * level + 0.4 * v - 0.4 * treated
            )
            rows.append((id, month, month + 1, v, level, treated, lost, np.nan if lost else died))
            if lost or died:
                break
    return pd.DataFrame(rows, columns=["id", "month", "stop", "V", "L", "A", "C", "D"])


def other_cause(data):
    """A competing event, on the last row of some of the subjects who would have been censored."""
    other = (data["C"] == 1) & (data["id"] % 3 > 0)
    return data.assign(
        C=data["C"] - other, D=data["D"].mask(other, 0), other=lambda d: d["D"] * 0 + other
    )


def weigh(data, **options):
    treatment = ipw_weights(*TREATMENT, data, "id", "month", **options)
    return treatment * ipw_weights(*CENSORING, data, "id", "month", kind="censoring", **options)


def analyse(data, formula=POOLED, **options):
    return msm_cox(formula, weigh(data), **options)


def repeated(data, times):
    """Each subject `times[id]` times, as separate subjects."""
    copies = [
        data[data["id"].map(times) > copy].assign(id=lambda d, copy=copy: d["id"] * 1000 + copy)
        for copy in range(int(times.max()))
    ]
    return pd.concat(copies, ignore_index=True)
