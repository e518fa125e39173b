"""A simulated cohort shaped like the 1,498 participants of Hernán et al. (2005)."""

from math import exp

import numpy as np
import pandas as pd
from scipy.special import expit

from ipwsurv.datasets.arguments import Seed, check_count, check_effect, generator
from ipwsurv.errors import IpwsurvError, is_number

VISITS = 13
YEARS_BETWEEN_VISITS = 0.5
ENTRY = np.array([0.40, 0.36, 0.08, 0.04, 0.03, 0.02, 0.02, 0.02, 0.02, 0.01])
"""The share of subjects who enter at each of the study's first ten visits."""

SCALE = 10.4
"""The Weibull scale, in years, of untreated survival at age 39."""


def haart_nested(
    n: int = 1498,
    *,
    seed: Seed = None,
    effect: float = -0.9,
    modification: float = 0.0,
    shape: float = 1.0,
) -> pd.DataFrame:
    """Simulate people with up to 13 visits, like the participants of Hernán et al. (2005).

    Each has a Weibull survival time without treatment, which is used up at the rate
    exp(`effect` * A + `modification` * A * B). `B` is 1 once `cd4` has been below 350. Entry is
    staggered, and `K` is each subject's administrative end. `C = 1` marks a subject who completed
    the row and dropped out.

    Args:
        n: The number of subjects.
        seed: An integer or a NumPy generator that fixes the data. By default each call differs.
        effect: The true psi of `A` in the structural nested model.
        modification: The true psi of `A:B`.
        shape: The Weibull shape of survival without treatment, from 0.25 to 5.

    Returns:
        One (start, stop] row, in years, per subject and visit. `attrs["truth"]` has `effect`,
            `modification` and `shape`. Without modification, it also has `time_ratio`, and
            `hazard_ratio` for always against never treated, given `age`.

    Examples:
        >>> cohort = haart_nested(seed=1)
        >>> cohort["id"].nunique(), int(cohort["visit"].max())
        (1498, 12)
    """
    check_count("n", n)
    check_effect("effect", effect)
    check_effect("modification", modification)
    if not is_number(shape) or not 0.25 <= shape <= 5:
        raise IpwsurvError(f"shape={shape!r} must be a number from 0.25 to 5.")
    rng = generator(seed)

    planned = VISITS - rng.choice(len(ENTRY), n, p=ENTRY)
    times = YEARS_BETWEEN_VISITS * np.arange(VISITS + 1) + rng.uniform(-0.1, 0.1, (n, VISITS + 1))
    times[:, 0] = 0
    admin = times[np.arange(n), planned]
    age = np.clip(np.rint(rng.normal(39, 8, n)), 18, 70).astype(np.int32)
    left = SCALE * (rng.exponential(size=n) / np.exp(0.015 * (age - 39))) ** (1 / shape)

    followed, treated, low = np.ones(n, dtype=bool), np.zeros(n, dtype=bool), np.zeros(n, bool)
    noise, pieces = rng.standard_normal((2, n)), []
    for visit in range(VISITS):
        start, stop = times[:, visit], times[:, visit + 1]
        illness = np.exp(-np.maximum(left, 0) / 4)
        noise = 0.8 * noise + 0.6 * rng.standard_normal((2, n))
        cd4 = np.rint(np.exp(6.2 - 0.7 * illness + 0.2 * treated + 0.45 * noise[0]))
        logvl = np.round(3.8 + 1.0 * illness - 1.0 * treated + 0.8 * noise[1], 2)
        low = low | (cd4 < 350)
        starting = -1.9 - 0.002 * cd4 + 0.35 * logvl - 0.05 * start - 0.1 * admin
        treated = treated | (rng.random(n) < expit(starting))
        rate = np.exp(treated * (float(effect) + float(modification) * low))
        event = left <= rate * (stop - start)
        leaving = expit(-4.33 - 0.002 * cd4 + 0.45 * logvl - 0.8 * treated)
        lost = ~event & (visit + 1 < planned) & (rng.random(n) < leaving)
        columns = {
            "id": np.arange(1, n + 1, dtype=np.int32),
            "visit": np.full(n, visit, dtype=np.int32),
            "start": start,
            "stop": np.where(event, start + left / rate, stop),
            "K": admin,
            "A": treated.astype(np.int8),
            "C": lost.astype(np.int8),
            "D": event.astype(np.int8),
            "B": low.astype(np.int8),
            "age": age,
            "cd4": cd4.astype(np.int32),
            "logvl": logvl,
        }
        pieces.append({name: values[followed] for name, values in columns.items()})
        followed = followed & ~event & ~lost & (visit + 1 < planned)
        left = left - rate * (stop - start)

    frame = pd.DataFrame({name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})
    frame = frame.sort_values(["id", "visit"], ignore_index=True)
    truth = {"effect": float(effect), "modification": float(modification), "shape": float(shape)}
    if not modification:
        truth |= {"time_ratio": exp(-effect), "hazard_ratio": exp(shape * effect)}
    frame.attrs["truth"] = truth
    return frame
