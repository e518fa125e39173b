"""Baseline covariates are held once for each episode, and every product is as if they were not."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

from ipwsurv import IpwsurvError, datasets, ipw_weights, msm_cox
from ipwsurv.fitters import block, matrix
from ipwsurv.fitters.matrix import Matrix
from ipwsurv.fitters.runs import Runs

SIZES = [1, 700, 30, 1, 1, 512, 90, 1]
LENGTH = sum(SIZES)


@pytest.mark.parametrize("fixed", [(0, 2, 3), (1,), (0, 1, 2, 3)])
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        slice(None),
        slice(701, 1300),
        slice(5, 6),
        slice(5, 5),
        slice(None, None, 13),
        np.arange(LENGTH)[::-1],
        np.array([0, 700, 701, 701, 1335]),
        np.zeros(0, dtype=int),
    ],
)
def test_products_are_those_of_the_whole_matrix(monkeypatch, fixed, centred, rows):
    monkeypatch.setattr(matrix, "BLOCK_CELLS", 0)  # so that blocks cut through the runs
    monkeypatch.setattr(block, "FEW_COLUMNS", 2)  # so that both kinds of X'WX are taken
    random = np.random.default_rng(1)
    stored = [random.integers(-9, 9, len(SIZES) if j in fixed else LENGTH) for j in range(4)]
    whole = np.array([np.repeat(x, SIZES) if j in fixed else x for j, x in enumerate(stored)])
    x = Matrix(tuple(stored), LENGTH, runs=Runs(np.cumsum([0, *SIZES[:-1]]), LENGTH)).take(rows)
    assert_array_equal(x.columns, whole := whole[:, rows])
    coef, v = np.array([3.0, -1, 2, 5]), random.choice([0.0, 1, 4, 9], x.length)
    if centred:
        x, whole = replace(x, centre=coef), whole - coef[:, None]
    assert_array_equal(x.dense(), whole)
    assert_array_equal(list(x.each()), whole)
    assert_array_equal(x.dot(coef), coef @ whole)
    assert_array_equal(x.widened().times(v), whole * v)
    assert_array_equal(x.total(lambda at, b: b.sums(v[at]), np.zeros(4)), whole @ v)
    for w in (v, -v):
        gram = x.total(lambda at, b, w=w: b.gram(w[at]), np.zeros((4, 4)))
        assert_array_equal(gram, whole * w @ whole.T)


@pytest.fixture(scope="module")
def cohort():
    d = datasets.competing_events(n=400, seed=1)
    age = np.random.default_rng(1).normal(size=d["id"].max() + 1)[d["id"]]
    d = d.assign(age=age, site=d["id"] % 3, moved=age, w=np.exp(d["L"] / 4))
    middle = d.index[(d["month"] == 2) & (d.groupby("id")["month"].transform("max") > 2)]
    d.loc[middle[-2:], "moved"] += [9, -9]  # Each first row still agrees with the last.
    return d


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_model_of_baseline_and_other_terms_is_that_of_statsmodels(cohort, shuffled):
    formula = "D1 ~ C(site) + A + age + I(age**2) + moved + month + age:month + V:age"
    d = (cohort.sample(frac=1, random_state=1) if shuffled else cohort).dropna(subset="D1")
    fit = msm_cox(formula, "w", data=d, id="id", time="month")
    x = fit._fit.histories().only().x
    assert sum(len(column) < x.length for column in x.stored) == 6
    family, groups, d = sm.families.Binomial(), d["id"].to_numpy(), d.drop(columns="C")
    peer = smf.gee(formula, groups, d, family=family, weights=d["w"]).fit(ctol=1e-11, maxiter=200)
    assert_allclose(np.sort(fit.params), np.sort(peer.params), rtol=1e-7)
    assert_allclose(np.sort(fit.bse), np.sort(peer.bse), rtol=1e-7)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_error_about_a_baseline_covariate_counts_all_its_rows(cohort, value):
    longest = cohort["id"] == cohort["id"].mode()[0]
    d = cohort.assign(age=cohort["age"].mask(longest, value))
    with pytest.raises(IpwsurvError, match=f"on {longest.sum()} modelled rows"):
        ipw_weights(None, "C ~ age", d, "id", "month", kind="censoring")
