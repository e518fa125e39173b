"""A simulated study with repeated treatment and a binary outcome at its end."""

import numpy as np
import pandas as pd
from scipy.special import expit

from ipwsurv.datasets.arguments import Seed, check_count, check_effect, generator

INTERCEPT = -0.2


def end_of_study(
    n: int = 2000, *, seed: Seed = None, effect: float = -0.3, periods: int = 4
) -> pd.DataFrame:
    """Simulate subjects for whom logit Pr(Y = 1) = intercept + `effect` * cum(a) exactly.

    Treatment `A` can start and stop in any `period`. It depends on the previous treatment and on
    `L`, which depends on the previous treatment and on the subject's frailty. `Y` is seen at the
    end of the study and repeated on each of the subject's rows. Nobody is censored.

    Args:
        n: The number of subjects.
        seed: An integer or a NumPy generator that fixes the data. By default each call differs.
        effect: The true log odds ratio for each treated period.
        periods: The number of periods.

    Returns:
        One row per subject and period. `attrs["truth"]` has `effect` and `intercept`.

    Examples:
        >>> study = end_of_study(100, seed=1)
        >>> study.shape
        (400, 5)
    """
    check_count("n", n)
    check_count("periods", periods)
    check_effect("effect", effect)
    rng = generator(seed)

    frailty = rng.logistic(size=n)
    confounder, treated = np.empty((n, periods)), np.empty((n, periods), np.int8)
    previous = np.zeros(n)
    for period in range(periods):
        confounder[:, period] = 0.4 * frailty - 0.6 * previous + 0.8 * rng.standard_normal(n)
        previous = rng.random(n) < expit(-0.5 + 0.5 * confounder[:, period] + 1.2 * previous)
        treated[:, period] = previous
    outcome = frailty + INTERCEPT + float(effect) * treated.sum(axis=1) > 0

    frame = pd.DataFrame(
        {
            "id": np.repeat(np.arange(1, n + 1, dtype=np.int32), periods),
            "period": np.tile(np.arange(periods, dtype=np.int32), n),
            "L": confounder.ravel(),
            "A": treated.ravel(),
            "Y": np.repeat(outcome, periods).astype(np.int8),
        }
    )
    frame.attrs["truth"] = {"effect": float(effect), "intercept": INTERCEPT}
    return frame
