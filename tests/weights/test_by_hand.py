"""Three subjects, with saturated models whose probabilities are plain shares.

id  month  L  A  C      Treatment, on the 6 rows up to initiation:
 1    0    0  0  0        Pr(A=1) = 2/6;  given L=0, 1/4;  given L=1, 1/2
 1    1    1  1  0      Censoring, on all 8 rows:
 1    2    1  1  1        Pr(C=1) = 2/8;  given L=0, 1/5;  given L=1, 1/3
 2    0    0  0  0
 2    1    1  0  0
 2    2    0  0  1
 3    0    0  1  0
 3    1    0  1  0
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import ipw_weights

THREE = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 2, 3, 3],
        "month": [0, 1, 2, 0, 1, 2, 0, 1],
        "L": [0, 1, 1, 0, 1, 0, 0, 0],
        "A": [0, 1, 1, 0, 0, 0, 1, 1],
        "C": [0, 0, 1, 0, 0, 1, 0, 0],
        "D": [0, 0, 0, 0, 0, 0, 0, 1],
    }
)
A_TOP = np.array([2 / 3, 2 / 9, 2 / 9, 2 / 3, 4 / 9, 8 / 27, 1 / 3, 1 / 3])
A_BOTTOM = np.array([3 / 4, 3 / 8, 3 / 8, 3 / 4, 3 / 8, 9 / 32, 1 / 4, 1 / 4])
C_TOP = np.array([3 / 4, 9 / 16, 27 / 64, 3 / 4, 9 / 16, 27 / 64, 3 / 4, 9 / 16])
C_BOTTOM = np.array([4 / 5, 8 / 15, 16 / 45, 4 / 5, 8 / 15, 32 / 75, 4 / 5, 16 / 25])


def weights(numerator, denominator, **options):
    return ipw_weights(numerator, denominator, THREE, "id", "month", **options)


def check(result, top, bottom):
    assert_allclose(result.numerator, top, rtol=1e-9)
    assert_allclose(result.denominator, bottom, rtol=1e-9)
    assert_allclose(result.weights, np.divide(top, bottom), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*weighted-twice")
def test_initiation_censoring_and_their_product():
    treatment, censoring = weights("A ~ 1", "A ~ L"), weights("C ~ 1", "C ~ L", kind="censoring")
    check(treatment, A_TOP, A_BOTTOM)
    check(censoring, C_TOP, C_BOTTOM)
    check(treatment * censoring, A_TOP * C_TOP, A_BOTTOM * C_BOTTOM)
    check(treatment * censoring * censoring, A_TOP * C_TOP**2, A_BOTTOM * C_BOTTOM**2)
    check((treatment * censoring).unstabilized(), np.ones(8), A_BOTTOM * C_BOTTOM)
    check(weights(None, "A ~ L"), np.ones(8), A_BOTTOM)


def test_rows_and_models_are_in_reach():
    w = weights("A ~ 1", "A ~ L")
    frame = w.to_frame()
    assert_allclose(frame["p_denominator"], [3 / 4, 1 / 2, 1, 3 / 4, 1 / 2, 3 / 4, 1 / 4, 1])
    assert_allclose(w.models["denominator"].params, [np.log(1 / 3), np.log(3)])
    fitted = [1 / 4, 1 / 2, np.nan, 1 / 4, 1 / 2, 1 / 4, 1 / 4, np.nan]
    assert_allclose(w.models["denominator"].predict(), fitted)
    assert_allclose(w.models["denominator"].predict(pd.DataFrame({"L": [1, 0]})), [1 / 2, 1 / 4])
    both = (w * weights("C ~ 1", "C ~ L", kind="censoring")).to_frame()
    assert_allclose(both["C_denominator"], C_BOTTOM)
    assert_allclose(both["A_weight"] * both["C_weight"], both["weight"])


def test_repeated():
    """Pr(A=1) is 2/5 given L=0, and 2/3 given L=1."""
    bottom = [3 / 5, 2 / 5, 4 / 15, 3 / 5, 1 / 5, 3 / 25, 2 / 5, 4 / 25]
    check(weights(None, "A ~ L", kind="repeated"), np.ones(8), bottom)


def test_baseline():
    bottom = [2 / 3] * 6 + [1 / 3] * 2
    check(weights(None, "A ~ 1", kind="baseline"), np.ones(8), bottom)


def test_lost_after():
    """Without the event row Pr(C=0) is 3/4 given L=0, and 2/3 given L=1; it applies a row later."""
    bottom = [1, 3 / 4, 1 / 2, 1, 3 / 4, 1 / 2, 1, 3 / 4]
    check(weights(None, "C ~ L", kind="censoring", lost="after", event="D"), np.ones(8), bottom)


@pytest.mark.parametrize("eligible", ["month > 0", THREE["month"] > 0])
def test_eligible(eligible):
    bottom = [1, 1 / 3, 1 / 3, 1, 2 / 3, 4 / 9, 1, 1]
    check(weights(None, "A ~ 1", eligible=eligible), np.ones(8), bottom)


@pytest.mark.parametrize("by", ["L", THREE["L"]])
def test_by(by):
    check(weights(None, "A ~ 1", by=by), np.ones(8), A_BOTTOM)


def test_a_level_of_by_without_variation_is_certain():
    with pytest.warns(UserWarning, match="single value"):
        w = weights(None, "A ~ L", kind="repeated", by="lag(A, fill=0)")
    check(w, np.ones(8), A_BOTTOM)


def test_point_treatment():
    expected = np.where(THREE["L"] == 1, 2 / 3, 2 / 5)
    expected = np.where(THREE["A"] == 1, expected, 1 - expected)
    check(ipw_weights("A ~ 1", "A ~ L", THREE), np.full(8, 1 / 2), expected)


def test_sampling_weights_enter_the_fit_but_not_the_weights():
    """With subject 3 counted twice, Pr(A=1) is 2/5 given L=0."""
    w = weights(None, "A ~ L", sampling_weights=1 + (THREE["id"] == 3))
    check(w, np.ones(8), [3 / 5, 3 / 10, 3 / 10, 3 / 5, 3 / 10, 9 / 50, 2 / 5, 2 / 5])


def test_truncation_follows_the_percentile_rule_of_sas():
    w = weights("A ~ 1", "A ~ L")
    ordered = np.sort(A_TOP / A_BOTTOM)
    limits = (ordered[1] + ordered[2]) / 2, ordered[5]  # 25% of 8 is whole, and 70% is not
    truncated = np.clip(A_TOP / A_BOTTOM, *limits)
    assert_allclose(w.truncate(25, 70).weights, truncated)
    censoring = weights("C ~ 1", "C ~ L", kind="censoring")
    assert_allclose((w.truncate(25, 70) * censoring).weights, truncated * C_TOP / C_BOTTOM)
    assert_allclose(w.weights, A_TOP / A_BOTTOM)
    assert w.summary().to_frame().loc["A", "25%"] == pytest.approx(limits[0])
