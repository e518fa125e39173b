"""cumprod, splines and descriptive statistics."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ipwsurv import IpwsurvError, IpwsurvWarning, cumprod, sas, stata
from tests.statements.examples import people
from tests.statements.printed import row

D = people()
X = pd.Series([*range(11), np.nan], index=[5] * 12, name="x")


def test_cumprod_follows_the_rows_within_each_group():
    d = pd.DataFrame({"id": list("abab"), "p": np.int8([100, 3, 100, 0])}, index=[1, 1, 0, 0])
    expected = pd.Series([100.0, 3, 10_000, 0], index=d.index, name="p")
    pd.testing.assert_series_equal(cumprod(d["p"], by=d["id"]), expected)
    assert cumprod(d["p"]).tolist() == [100, 300, 30_000, 0]
    assert cumprod(d["p"], by=[d["id"], d["p"]]).tolist() == [100, 3, 10_000, 0]
    np.testing.assert_array_equal(cumprod(D["w"], by=D["ID"][::-1]), cumprod(D["w"], by=D["ID"]))


def test_cumprod_does_not_skip_missing_values():
    with pytest.warns(IpwsurvWarning, match="1 row .index 2"):
        product = cumprod(pd.Series([2, np.nan, 2, 2]), by=pd.Series([1, 1, 1, 2]))
    np.testing.assert_array_equal(product, [2, np.nan, np.nan, 2])
    for by, message in (("id", "Series"), (D["ID"].mask(D["h"] == 1), "missing"), (X, "aligned")):
        with pytest.raises(IpwsurvError, match=message):
            cumprod(D["w"], by=by)


def test_splines_by_hand():
    basis = sas.rcspline(X, [2, 5, 6, 9])
    assert list(basis) == ["x1", "x2"] and basis.index.equals(X.index)
    assert basis.iloc[-1].isna().all()
    at_10 = 8**3 - 4**3 * 7 / 3 + 1 * 4 / 3
    for norm, divisor in ((0, 1), (1, 27), (2, 49)):
        assert sas.rcspline(X, [2, 5, 6, 9], norm=norm).iloc[10, 0] == pytest.approx(
            at_10 / divisor
        )
    np.testing.assert_array_equal(stata.mkspline(X, [2, 5, 6, 9], stub="s"), np.c_[X, basis])
    interior = stata.spbase(X, [3, 6], gen="s")
    assert interior.iloc[7].to_dict() == pytest.approx({"s1": 64 - 0.7 * 343, "s2": 1 - 0.4 * 343})


def test_spbase_is_a_spline_with_two_more_knots():
    basis = stata.spbase(D["x1"], [-1, 0, 1])
    knots = basis.attrs["knots"]  # noqa: F841 (the formula reads it)
    ported = stata.logit("y x1 spline*", D.join(basis))
    np.testing.assert_allclose(
        ported.predict(), stata.logit("y ~ rcs(x1, knots=knots)", D).predict()
    )


def test_default_knots():
    x = pd.Series(np.arange(1.0, 201), name="x")
    assert sas.rcspline(x).attrs["knots"] == [10.5, 55.5, 100.5, 145.5, 190.5]
    assert stata.mkspline(x, nknots=3).attrs["knots"] == pytest.approx([20.1, 100.5, 180.9])
    assert stata.mkspline(x[:39]).attrs["knots"] == pytest.approx([5, 11, 20, 29, 35])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sas.rcspline(X, [1, 1, 2]), "distinct"),
        (lambda: sas.rcspline(X, 9), "Choose one of 3"),
        (lambda: sas.rcspline("x", [1, 2, 3]), "as a Series"),
        (lambda: sas.rcspline(X.rename(None), [1, 2, 3]), "need a name"),
        (lambda: stata.spbase(X, [0, 5]), "interior"),
        (lambda: stata.spbase(X, 5), "knots must be"),
        (lambda: stata.mkspline(X, [1, 2, 3], nknots=4), "nknots=4"),
        (lambda: stata.summarize("site", D), "must hold numbers"),
        (lambda: stata.summarize("x1", D)["median"], "p50"),
        (lambda: stata.centile("x1", D, centile=101), "0 to 100"),
        (lambda: sas.means("x1", D, statistics="average"), "Choose one of"),
        (lambda: sas.means(X.fillna(np.inf)), "infinite"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(IpwsurvError, match=message):
        call()


@pytest.mark.parametrize("describe", [sas.means, sas.univariate, stata.summarize, stata.centile])
@pytest.mark.parametrize("values", [[np.nan], [3.0], [0.0, 0.0], [0.1] * 30, [1e-9, 1e15, np.nan]])
def test_tiny_and_constant_samples_print(describe, values):
    result = describe(pd.Series(values))
    assert result["n"] == np.isfinite(values).sum() and "nan" not in str(result)
    assert ("Missing values of x" in str(result)) == bool(np.isnan(values).any())
    assert "nan" not in str(stata.summarize(pd.Series(values), detail=True))


def test_groups_and_conditions():
    d = D.assign(g=D["g"].mask(D["g"] == 3))
    result = sas.means("X1-X2", d, by="g site", where="h = 1")
    expected = d[d["h"] == 1].groupby(["g", "site"], dropna=False)[["x1", "x2"]].mean()
    np.testing.assert_allclose(result["mean"], expected.to_numpy().ravel())
    assert "g = ., site = Z" in str(result)


@pytest.mark.parametrize("n", [12, 400])
def test_univariate_against_scipy(n):
    x = D["x1"][:n]
    result = sas.univariate(x)
    assert result["skewness"] == pytest.approx(stats.skew(x, bias=False))
    assert result["kurtosis"] == pytest.approx(stats.kurtosis(x, bias=False))
    assert result["t_p"] == pytest.approx(stats.ttest_1samp(x, 0).pvalue)
    assert result["sign_p"] == pytest.approx(stats.binomtest(int((x > 0).sum()), n).pvalue)
    # Beyond 20 values SAS approximates with t, and SciPy with the normal distribution.
    near = 1e-12 if n <= 20 else 1e-3
    assert result["signed_rank_p"] == pytest.approx(stats.wilcoxon(x).pvalue, abs=near)
    lowest = row(result, f"{np.sort(x)[0]:.7f}".rstrip("0"), "Extreme")
    assert lowest[0] == str(x.argmin() + 1)
