"""The Monte Carlo experiment in Appendix 2 of Cole et al. (2012)."""

from functools import cache
from math import exp, expm1, log
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from ipwsurv.datasets.arguments import Seed, check_count, check_effect, generator, subcohort_size
from ipwsurv.errors import IpwsurvError

SECOND_VISIT = 0.1
EXPOSED_AT_BASELINE = 1 / 3


def cole_simulation(
    n: int = 1000,
    *,
    seed: Seed = None,
    effect: float = log(0.5),
    fraction: float = 0.2,
    marginal: Literal["unexposed", "everyone"] = "unexposed",
) -> pd.DataFrame:
    """Simulate one cohort of Appendix 2 in Cole et al. (2012).

    Exposure `A` can start at time 0 (`visit = 0`) or 0.1 (`visit = 1`). Where the appendix leaves
    room, it is read like this:

    - A marginal probability is a population value, fixed by the intercept. It includes those who
      fail before 0.1. That of `L1` is over everyone; for exposure at 0.1, see `marginal`.
    - The "standard normal" `L2` has a standard normal error about its mean, and no intercept.
    - The confounders are measured at 0.1. On first rows they are 0, as the baseline covariates are.
    - Follow-up ends at the 25th percentile of the cohort's own survival times.

    Args:
        n: The number of subjects.
        seed: An integer or a NumPy generator that fixes the data. By default each call differs.
        effect: The true log hazard ratio in the marginal structural Cox model. The paper's
            scenarios are 0 and log(1/2).
        fraction: The share of subjects in the subcohort, a simple random sample that `sub` flags.
        marginal: Over whom the model for exposure at 0.1 has a mean probability of 0.5: those
            `"unexposed"` at baseline, or `"everyone"`, which is closer to the paper's results.
            Either way, only the unexposed can start then.

    Returns:
        One (start, stop] row per subject and visit. `attrs["truth"]` has `effect`, and
            `risks[strategy][time]` if `"never"` or `"always"` exposed.

    Examples:
        >>> cohort = cole_simulation(seed=1)
        >>> int(cohort["D"].sum())
        250
    """
    check_count("n", n)
    check_effect("effect", effect)
    if marginal not in ("unexposed", "everyone"):
        raise IpwsurvError(f'marginal={marginal!r} must be "unexposed" or "everyone".')
    size, rng = subcohort_size(n, fraction), generator(seed)
    confounder_intercept, exposure_intercept = _intercepts(marginal)

    if_unexposed = rng.standard_exponential(n)
    early = rng.random(n) < EXPOSED_AT_BASELINE
    l1 = rng.random(n) < _pr_l1(confounder_intercept, early, if_unexposed)
    l2 = _mean_l2(early, if_unexposed) + rng.standard_normal(n)
    late = ~early & (rng.random(n) < _pr_exposure(exposure_intercept, l1, l2))

    if_early = if_unexposed * exp(-effect)
    theta = SECOND_VISIT * expm1(-effect)
    if_late = np.where(if_unexposed < SECOND_VISIT, if_unexposed, if_early - theta)
    survival = np.select([early, late], [if_early, if_late], if_unexposed)
    end = np.minimum(survival, np.quantile(survival, 0.25))
    sampled = rng.permutation(n) < size

    subject, visit = np.nonzero(np.column_stack([np.ones(n, bool), end > SECOND_VISIT]))
    second = visit == 1
    stop = np.where(second, end[subject], np.minimum(end[subject], SECOND_VISIT))
    frame = pd.DataFrame(
        {
            "id": (subject + 1).astype(np.int32),
            "visit": visit.astype(np.int8),
            "start": visit * SECOND_VISIT,
            "stop": stop,
            "A": (early[subject] | (second & late[subject])).astype(np.int8),
            "D": (stop == survival[subject]).astype(np.int8),
            "sub": sampled[subject].astype(np.int8),
            "L1": (second & l1[subject]).astype(np.int8),
            "L2": np.where(second, l2[subject], 0.0),
        }
    )
    rates = {"never": 1.0, "always": exp(effect)}
    risks = {name: {t: -expm1(-rate * t) for t in (0.1, 0.2)} for name, rate in rates.items()}
    frame.attrs["truth"] = {"effect": float(effect), "risks": risks}
    return frame


def _pr_l1(intercept: float, early: np.ndarray | int, if_unexposed: np.ndarray) -> np.ndarray:
    return expit(intercept + log(8) * early + log(5) * if_unexposed)


def _mean_l2(early: np.ndarray | int, if_unexposed: np.ndarray) -> np.ndarray:
    return 2.0 * early + 0.5 * if_unexposed


def _pr_exposure(intercept: float, l1: np.ndarray | int, l2: np.ndarray) -> np.ndarray:
    return expit(intercept + log(0.1) * l1 + log(0.75) * l2)


@cache
def _intercepts(marginal: str) -> tuple[float, float]:
    """The intercepts that give L1 and the later exposure probability 1/2, by Gauss quadrature."""
    from scipy.optimize import brentq

    times, time_weights = np.polynomial.laguerre.laggauss(80)
    errors, error_weights = np.polynomial.hermite_e.hermegauss(30)
    error_weights = error_weights / error_weights.sum()

    def marginal_l1(intercept: float) -> float:
        unexposed, exposed = (time_weights @ _pr_l1(intercept, early, times) for early in (0, 1))
        return unexposed + EXPOSED_AT_BASELINE * (exposed - unexposed)

    confounder_intercept = brentq(lambda x: marginal_l1(x) - 0.5, -10, 10)
    share_exposed = EXPOSED_AT_BASELINE if marginal == "everyone" else 0

    def exposure_given(intercept: float, early: int) -> float:
        pr_l1 = _pr_l1(confounder_intercept, early, times)
        l2 = _mean_l2(early, times)[:, None] + errors
        absent, present = (_pr_exposure(intercept, l1, l2) @ error_weights for l1 in (0, 1))
        return time_weights @ (absent + pr_l1 * (present - absent))

    def marginal_exposure(intercept: float) -> float:
        unexposed, exposed = (exposure_given(intercept, early) for early in (0, 1))
        return unexposed + share_exposed * (exposed - unexposed)

    return confounder_intercept, brentq(lambda x: marginal_exposure(x) - 0.5, -10, 10)
