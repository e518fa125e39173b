from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REFERENCE_DATA = Path(__file__).parents[2] / "shared" / "reference" / "data"


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data sets, which the project may not redistribute."""
    if not REFERENCE_DATA.is_dir():
        pytest.skip("needs the third-party data sets in ../shared/reference/data")
    return REFERENCE_DATA


@pytest.fixture(scope="session")
def _cohort():
    from tests.cohorts import cohort

    return cohort()


@pytest.fixture
def d(_cohort):
    """The small cohort of tests/cohorts.py; a test may change it."""
    return _cohort.copy()
