"""The adjusted and the bootstrap variance of coefficients and risks, against their true spread.

python benchmarks/coverage_risks.py [cohorts] [bootstrap replicates]
"""

import sys
from functools import partial
from typing import Any

import pandas as pd
from monte_carlo import Record, from_row, record, show, simulate, summarise

from ipwsurv import MsmFit, case_cohort, datasets, ipw_weights, msm_cox


def records(
    label: str, fit: MsmFit, truth: dict, time: float, reps: int, seed: int, competing: Any = None
) -> list[Record]:
    boot = fit.bootstrap(reps, seed, progress=False)
    low, high = boot.conf_int().loc["A"]
    resampled = {"estimate": fit.params["A"], "std_error": boot.bse["A"]}
    resampled = pd.Series({**resampled, "conf_low": low, "conf_high": high})
    rows = [
        record(f"{label}, log hazard ratio, adjusted", fit, "A", truth["effect"]),
        from_row(f"{label}, log hazard ratio, bootstrap", resampled, truth["effect"]),
    ]
    never, always = (truth["risks"][strategy][time] for strategy in ("never", "always"))
    for method, result in (("adjusted", fit), ("bootstrap", boot)):
        risks = result.risks(competing=competing)
        risk, difference = risks.tidy(time).iloc[0], risks.difference(times=time).iloc[0]
        rows.append(from_row(f"{label}, risk if untreated, {method}", risk, never))
        rows.append(from_row(f"{label}, risk difference, {method}", difference, always - never))
    return rows


def pooled(seed: int, reps: int) -> list[Record]:
    data = datasets.competing_events(n=1000, seed=seed)
    weights = ipw_weights("A ~ V + month", "A ~ V + month + L", data, "id", "month")
    weights *= ipw_weights(
        "C ~ A + V", "C ~ A + V + month + L", data, "id", "month", kind="censoring"
    )
    fit, other = (msm_cox(f"{y} ~ A + V + month", weights, vcov="adjusted") for y in ("D1", "D2"))
    return records("pooled, competing", fit, data.attrs["truth"], 23, reps, seed, other)


def cox(seed: int, reps: int) -> list[Record]:
    data, rows = datasets.haart_case_cohort(seed=seed), []
    baseline = "age + female + cd4_0 + logvl_0"
    top, bottom = f"{baseline} + start", f"{baseline} + start + cd4 + logvl"
    censoring = {"kind": "censoring", "lost": "after", "event": "D"}
    for label, design in (("Cox", data), ("case-cohort", case_cohort(data, "id", "D", "sub", 0.2))):
        weights = ipw_weights(f"A ~ {top}", f"A ~ {bottom}", design, "id", "start")
        weights *= ipw_weights(
            f"C ~ A + {top}", f"C ~ A + {bottom}", design, "id", "start", **censoring
        )
        fit = msm_cox(f"Surv(start, stop, D) ~ A + {baseline}", weights, vcov="adjusted")
        rows += records(label, fit, data.attrs["truth"], 5, reps, seed)
    return rows


if __name__ == "__main__":
    cohorts, reps = [*map(int, sys.argv[1:]), *(500, 100)[len(sys.argv) - 1 :]]
    for study in (cox, pooled):
        table = summarise(simulate(partial(study, reps=reps), cohorts, study.__name__))
        show(table.iloc[:, :7].sort_index())
