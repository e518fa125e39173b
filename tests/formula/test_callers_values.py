"""A formula and the caller's variables cannot change each other."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ipwsurv import IpwsurvError, msm_glm


@pytest.mark.parametrize("kind", [list, np.array])
@pytest.mark.parametrize(
    "right",
    [
        "I(w %in% values)",
        "cut(w, c(-Inf, values, Inf))",
        "rcs(w, knots=values)",
        "bs(w, knots=values)",
        "np.digitize(w, values)",
    ],
)
def test_later_edits_change_nothing(made, right, kind):
    values = kind([2, 5, 8])
    fit = msm_glm(f"y ~ {right}", data=made)
    before = fit.predict(made)
    values[0] = 4
    assert_array_equal(fit.predict(made), before)


def test_a_function_that_has_changed_is_refused(made):
    limit = 5

    def late(w):
        return w > limit

    fit = msm_glm("y ~ late(w)", data=made)
    assert_array_equal(fit.predict(made[:5]), fit.predict()[:5])
    limit = 7
    with pytest.raises(IpwsurvError, match="no longer gives"):
        fit.predict(made)


def test_a_function_cannot_write_to_the_data(made):
    def halved(x):
        x /= 2
        return x

    before = made.copy()
    fit = msm_glm("y ~ halved(x) + np.nan_to_num(z, False)", data=made)
    assert_array_equal(fit.params, msm_glm("y ~ I(x / 2) + z", data=made).params)
    assert made.equals(before)


@pytest.mark.parametrize(
    "right", ["np.maximum(x, other)", "ifelse(A, x, no=other)", "pmax(x, other)"]
)
def test_values_by_row_come_only_from_the_data(made, right):
    other = made["z"].to_numpy()  # noqa: F841
    with pytest.raises(IpwsurvError, match="to the data"):
        msm_glm(f"y ~ {right}", data=made)


def test_a_constant_may_come_first(made):
    low = 40  # noqa: F841
    ours = msm_glm("y ~ pmax(low, x)", data=made)
    assert_array_equal(ours.params, msm_glm("y ~ pmax(x, 40)", data=made).params)
