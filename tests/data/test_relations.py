"""Whether one column determines another, on more rows than the sample that is tried first."""

import numpy as np
import pytest

from ipwsurv.data.relations import is_function_of

RANDOM = np.random.default_rng(1)
CONTINUOUS, LEVELS = RANDOM.uniform(size=20_000), RANDOM.integers(50, size=20_000)


@pytest.mark.parametrize(
    ("values", "argument", "expected"),
    [
        (np.log(CONTINUOUS), CONTINUOUS, True),
        (np.sin(100 * CONTINUOUS), CONTINUOUS, False),  # too many turns to show it
        (np.sin(LEVELS), LEVELS, True),
        (CONTINUOUS, LEVELS, False),
        (np.sin(LEVELS) + (np.arange(20_000) == 12_341), LEVELS, False),
    ],
)
def test_a_function_is_smooth_or_the_same_at_each_repeat(values, argument, expected):
    assert is_function_of(values, argument) is expected
