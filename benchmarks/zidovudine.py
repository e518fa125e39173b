"""The five models of Hernán, Brumback and Robins (2000), as the benchmarks fit them."""

from typing import Any

from ipwsurv import MsmFit, Weights, ipw_weights, msm_cox

COUNTS = ("CD4", "CD8", "WBC", "RBC", "PLAT")
BASELINE = [
    *("AGE_0", "YEAR_01", "YEAR_02", "YEAR_03"),
    *(f"{count}_0{level}" for count in COUNTS for level in (1, 2)),
    "SYMPT_0",
]
VARYING = [*(f"{count}_{level}" for count in COUNTS for level in (1, 2)), "SYMPT", "AIDS"]
V = " + ".join(BASELINE) + " + ns(MONTH, 5)"
L = " + ".join(VARYING)
OUTCOME = f"D ~ A + {V}"
COX = "Surv(MONTH, STOP, D) ~ A + " + " + ".join(BASELINE)


def weights(data: Any, **censoring: Any) -> Weights:
    """The four weight models."""
    treatment = ipw_weights(f"A ~ {V}", f"A ~ {V} + {L}", data, "ID", "MONTH")
    return treatment * ipw_weights(
        f"C ~ A + {V}", f"C ~ A + {V} + {L}", data, "ID", "MONTH", kind="censoring", **censoring
    )


def analysis(data: Any) -> MsmFit:
    """All five, with the robust variance."""
    return msm_cox(OUTCOME, weights(data))
