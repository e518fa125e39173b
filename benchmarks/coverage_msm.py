"""Bias and coverage of the weighted models, on cohorts with a known effect.

python benchmarks/coverage_msm.py [cohorts]
"""

import sys

import zidovudine
from monte_carlo import Record, record, show, simulate, summarise

from ipwsurv import datasets, ipw_weights, msm_cox, msm_glm


def one(seed: int) -> list[Record]:
    men = datasets.zidovudine(seed=seed)
    after = datasets.zidovudine(seed=seed, lost="after")
    fits = {
        "crude": msm_cox("D ~ A + ns(MONTH, 5)", data=men),
        "baseline covariates": msm_cox(zidovudine.OUTCOME, data=men),
        "weighted": zidovudine.analysis(men),
        'weighted, `lost="after"`': msm_cox(
            zidovudine.OUTCOME, zidovudine.weights(after, lost="after", event="D")
        ),
    }
    records = [record(name, fit, "A", men.attrs["truth"]["effect"]) for name, fit in fits.items()]
    study, past = datasets.end_of_study(seed=seed), "A ~ lag(A, fill=0)"
    weights = ipw_weights(past, f"{past} + L", study, "id", "period", kind="repeated")
    fit = msm_glm("Y ~ cum(A)", weights, family="binomial", rows="last")
    return [
        *records,
        record('`msm_glm(rows="last")`', fit, "cum(A)", study.attrs["truth"]["effect"]),
    ]


if __name__ == "__main__":
    cohorts = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    show(summarise(simulate(one, cohorts, "Weighted models")).iloc[:, :7])
