"""Checks of the arguments that the simulators share."""

from typing import TypeAlias

import numpy as np

from ipwsurv.errors import IpwsurvError, is_number, is_whole

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

LARGEST_EFFECT = 5


def check_count(argument: str, value: object) -> None:
    """Raise unless `value` is a whole number of at least 1."""
    if not is_whole(value) or value < 1:
        raise IpwsurvError(f"{argument}={value!r} must be an integer of at least 1.")


def check_effect(argument: str, value: object) -> None:
    """Raise unless `value` is plausible as the logarithm of a ratio."""
    if not is_number(value) or abs(value) > LARGEST_EFFECT:
        raise IpwsurvError(
            f"{argument}={value!r} must be a number from -{LARGEST_EFFECT} to {LARGEST_EFFECT}. "
            "It is on the log scale: for a ratio of 0.5, pass log(0.5)."
        )


def generator(seed: Seed) -> np.random.Generator:
    """The random numbers for `seed`; fresh ones for None."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise IpwsurvError(
            f"seed={seed!r} must be a non-negative integer, a NumPy Generator or None."
        ) from None


def subcohort_size(n: int, fraction: float) -> int:
    """The size of a subcohort that takes `fraction` of `n` subjects."""
    if not is_number(fraction) or fraction > 1 or round(n * fraction) < 1:
        raise IpwsurvError(
            f"fraction={fraction!r} must be above 0, at most 1, and large enough "
            f"to sample at least one subject out of {n:,}."
        )
    return round(n * fraction)
