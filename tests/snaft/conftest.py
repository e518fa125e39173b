import numpy as np
import pytest

from ipwsurv import datasets
from tests.snaft.literal import fit


@pytest.fixture(scope="session")
def small():
    return datasets.haart_nested(250, seed=1, effect=-0.3)


@pytest.fixture(scope="session")
def switching(small):
    """Treatment that stops and starts. It has no known effect, and serves for algebra."""
    return small.assign(A=np.random.default_rng(1).integers(2, size=len(small)))


@pytest.fixture(scope="session")
def cohort():
    return datasets.haart_nested(seed=1)


@pytest.fixture(scope="session")
def one(cohort):
    return fit(cohort)


@pytest.fixture(scope="session")
def two():
    return fit(datasets.haart_nested(seed=1, effect=-0.5, modification=-0.5), "A + A:B")
