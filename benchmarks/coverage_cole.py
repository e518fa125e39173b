"""The simulation of Cole et al. (2012), Appendix 2: two scenarios and five analyses.

python benchmarks/coverage_cole.py [cohorts]
"""

import sys
from functools import partial
from math import log

from monte_carlo import Record, record, show, simulate, summarise

from ipwsurv import case_cohort, datasets, ipw_weights, msm_cox

MODEL = "Surv(start, stop, D) ~ A"


def one(seed: int, effect: float) -> list[Record]:
    cohort = datasets.cole_simulation(seed=seed, effect=effect, marginal="everyone")
    fits = {
        "unadjusted": msm_cox(MODEL, data=cohort, id="id"),
        "adjusted": msm_cox(f"{MODEL} + L1 + L2", data=cohort, id="id"),
    }
    designs = {
        "weighted, cohort": cohort,
        "weighted, subcohort": cohort[cohort["sub"] == 1],
        "weighted, case-cohort": case_cohort(cohort, "id", "D", "sub", 0.2),
    }
    for name, data in designs.items():
        fits[name] = msm_cox(
            MODEL, ipw_weights("A ~ visit", "A ~ visit + L1 + L2", data, "id", "visit")
        )
    return [record(name, fit, "A", effect) for name, fit in fits.items()]


if __name__ == "__main__":
    cohorts = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    for label, effect in (("Null", 0.0), ("Hazard ratio 0.5", log(0.5))):
        table = summarise(simulate(partial(one, effect=effect), cohorts, label))
        show(table.drop(columns=["truth", "SE / SD"]))
