import pandas as pd
import pytest

from tests.formula.reference import R


@pytest.fixture
def made():
    """The data of reference_outputs/r_formulas.R, with a response."""
    frame = pd.DataFrame(R["data"])
    return frame.assign(
        y=(frame.index * 37 % 17).astype(float),
        stage=pd.Categorical(frame["stage"], ["low", "mid", "unused", "high"]),
        answer=pd.Categorical(frame["answer"], ["yes", "no"]),
    )
