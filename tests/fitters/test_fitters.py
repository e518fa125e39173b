"""The fitters, by algebra and against the faults that other packages have had."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from ipwsurv import IpwsurvError, datasets, ipw_weights, msm_cox, msm_glm, split_rows
from ipwsurv.data.intervals import Intervals, event_times
from ipwsurv.data.time import TimeScale
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import TERMS, Glm
from ipwsurv.fitters.matrix import Matrix, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.spans import Spans
from ipwsurv.fitters.treatments import Multinomial, Ordinal
from tests.cohorts import COX, POOLED, cohort, weigh

both_ties = pytest.mark.parametrize("ties", ["breslow", "efron"])
SMALL = cohort(120).assign(w=lambda d: np.exp(np.sin(d.index)))

# Two events tie at time 1 and one comes at time 2; the last row enters at 1, so after the tie.
TINY = pd.DataFrame(
    {"start": [0, 0, 0, 0, 1], "stop": [1, 1, 2, 3, 3], "D": [1, 1, 1, 0, 0],
     "x": [1, 0, 1, 0, 1], "w": [2.0, 1, 1, 3, 2]}
)  # fmt: skip


def tiny_algebra(beta, ties):
    """With r = exp(beta), the risk sets hold 3r + 4 and 3r + 3; Efron's second holds 2r + 3.5."""
    r = np.exp(beta)
    sets = [(3, 3, 4), (1, 3, 3)] if ties == "breslow" else [(1.5, 3, 4), (1.5, 2, 3.5), (1, 3, 3)]
    weight, exposed, unexposed = np.array(sets).T
    mean = exposed * r / (exposed * r + unexposed)
    loglik = 3 * beta - weight @ np.log(exposed * r + unexposed)
    return loglik, 3 - weight @ mean, weight @ (mean * (1 - mean))


def cox_rows(start, stop, y, columns, weight):
    rows = Rows(Matrix(tuple(columns), len(y)), np.asarray(y), np.asarray(weight))
    times = Intervals(
        np.asarray(start) * 1.0, np.asarray(stop) * 1.0, np.zeros(len(y), int), TimeScale()
    )
    return Parts([event_times(Parts([rows]), Parts([times])).rows(rows, times)])


@both_ties
def test_tiny_data_at_zero_and_at_the_optimum(ties):
    rows = cox_rows(TINY.start, TINY.stop, TINY.D, [TINY.x.to_numpy()], TINY.w)
    sums = Cox(ties).sums(rows, np.zeros(1), True)
    assert_allclose([sums.loglik, sums.score[0], sums.information[0, 0]], tiny_algebra(0, ties))
    optimum = brentq(lambda beta: tiny_algebra(beta, ties)[1], -5, 5, xtol=1e-14)
    loglik, _, information = tiny_algebra(optimum, ties)
    fit = msm_cox("Surv(start, stop, D) ~ x", "w", data=TINY, ties=ties, vcov="model")
    assert_allclose([fit.params["x"], fit.llf, fit.bse["x"]], [optimum, loglik, information**-0.5])


def test_tiny_residuals_and_hazard():
    fit = msm_cox("Surv(start, stop, D) ~ x", "w", data=TINY)
    r = np.exp(fit.params["x"])
    h1, h2, m1, m2 = 3 / (3 * r + 4), 1 / (3 * r + 3), 3 * r / (3 * r + 4), r / (r + 1)
    assert_allclose(fit.baseline_hazard()["hazard"], [h1, h2])
    residuals = TINY.w * [
        (1 - m1) * (1 - r * h1),
        -m1 * (1 - h1),
        -(1 - m1) * r * h1 + (1 - m2) * (1 - r * h2),
        m1 * h1 + m2 * h2,
        -(1 - m2) * r * h2,
    ]
    assert_allclose(fit.residuals()["x"], residuals)
    assert_allclose(fit.residuals("schoenfeld")["x"], [2 * (1 - m1), -m1, 1 - m2, np.nan, np.nan])
    information = tiny_algebra(np.log(r), "breslow")[2]
    assert fit.bse["x"] == pytest.approx(np.sqrt((residuals**2).sum()) / information)


@pytest.mark.parametrize(
    "fitter",
    [Glm(family, link) for family, links in TERMS.items() for link in links]
    + [Multinomial(("a", "b", "c")), Cox("breslow"), Cox("efron")]
    + [Ordinal(("a", "b", "c", "d"), link) for link in ("logit", "probit", "cloglog")],
    ids=str,
)
def test_derivatives_match_numerical_ones(fitter):
    random = np.random.default_rng(0)
    x, weight = [np.ones(200), random.uniform(size=200)], random.uniform(0.5, 2, 200)
    y = random.integers(len(getattr(fitter, "levels", "ab")), size=200)
    rows = Parts([Rows(Matrix(tuple(x), 200), y, weight)])
    coef = np.array([-0.9 if getattr(fitter, "link", "") == "log" else 0.3, 0.2, 0.6, 1.1])
    coef = coef[: len(fitter.names(["a", "b"]))]
    if isinstance(fitter, Cox):
        start = random.integers(5, size=200)
        x = [random.normal(size=200), x[1]]
        rows = cox_rows(start, start + random.integers(1, 9, 200), y, x, weight)
    sums = fitter.sums(rows, coef, True)
    for j, step in enumerate(1e-6 * np.eye(len(coef))):
        up, down = (fitter.sums(rows, coef + sign * step, False) for sign in (1, -1))
        assert (up.loglik - down.loglik) / 2e-6 == pytest.approx(sums.score[j], abs=1e-6)
        assert_allclose((down.score - up.score) / 2e-6, sums.information[j], rtol=1e-6, atol=1e-6)
    blocks = fitter.scorer(rows, coef)(rows.items[0])
    assert_allclose(sum(block.sum(axis=1) for _, block in blocks), sums.score)


def test_the_sandwich_is_that_of_an_independence_gee(d):
    w = weigh(d)
    seen = d.assign(w=w.weights).dropna()
    x = sm.add_constant(seen[["A", "V", "month"]])
    gee = sm.GEE(
        seen["D"], x, seen["id"], family=sm.families.Binomial(), weights=seen["w"].to_numpy()
    )
    theirs, ours = gee.fit(ctol=1e-12), msm_cox(POOLED, w)
    assert_allclose(ours.params, theirs.params, rtol=1e-8)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-7)


def test_a_large_fit_with_its_shortcuts_equals_a_plain_one():
    men = datasets.zidovudine(n=800, seed=1).dropna(subset="D")
    names = ["A", "AGE_0", "CD4_1", "CD4_2", "AIDS", "MONTH"]
    theirs = sm.Logit(men["D"], sm.add_constant(men[names] * 1.0)).fit(disp=0, tol=1e-13)
    ours = msm_cox("D ~ " + " + ".join(names), data=men)
    assert_allclose(ours.params, theirs.params, rtol=1e-8)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-9)


@pytest.mark.parametrize("formula", [POOLED, COX])
def test_whole_weights_equal_repeated_rows_and_keep_the_robust_variance(d, formula):
    d["w"] = 1 + d.index % 3
    ours = msm_cox(formula, "w", data=d, id="id")
    copies = msm_cox(formula, data=d.loc[d.index.repeat(d.w)])
    assert_allclose(ours.params, copies.params)
    assert ours.vcov == msm_cox(formula, d["w"] * 0 + 1, data=d, id="id").vcov == "robust"
    assert "robust" in repr(ours)
    invalid = msm_cox(formula, "w", data=d, vcov="model")
    assert_allclose(invalid.bse, copies.bse)
    assert "INVALID" in repr(invalid)


@settings(max_examples=25)
@given(
    power=st.floats(-12, 12),
    case=st.sampled_from([(POOLED, None), (COX, "breslow"), (COX, "efron")]),
)
def test_the_scale_of_the_weights_changes_nothing(power, case):
    ours, theirs = (
        msm_cox(case[0], SMALL["w"] * scale, data=SMALL, id="id", ties=case[1])
        for scale in (10.0**power, 1)
    )
    assert_allclose(ours.tidy(), theirs.tidy(), rtol=1e-7)


@both_ties
@settings(max_examples=10)
@given(cuts=st.lists(st.integers(1, 79), min_size=1, max_size=5, unique=True))
def test_splitting_rows_changes_nothing(ties, cuts):
    whole = SMALL.dropna().assign(stop=lambda d: d["stop"] - d["D"] * (d["id"] % 4) / 4)
    pieces = split_rows(whole, sorted(np.divide(cuts, 10)), event="D", start="month")
    ours, theirs = (msm_cox(COX, "w", data=x, id="id", ties=ties) for x in (pieces, whole))
    assert_allclose(ours.tidy(), theirs.tidy(), rtol=1e-8)


@both_ties
def test_weighted_residuals_sum_to_zero_under_heavy_ties(ties):
    fit = msm_cox(COX, "w", data=SMALL, id="id", ties=ties)
    for kind in ("score", "schoenfeld"):
        assert_allclose(fit.residuals(kind).sum(), 0, atol=1e-7)


def test_an_empty_interval_names_its_id(d):
    d.loc[(d["id"] == 7) & (d["month"] == 0), "stop"] = 0
    with pytest.raises(IpwsurvError, match=r"\(id 7\).*tolerance"):
        msm_cox(COX, data=d, id="id")


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_times_that_differ_by_rounding_are_tied_with_a_word(d, dtype):
    years = d.assign(month=d["month"] * 0.1)
    years["stop"] = (years["month"] + 0.1).astype(dtype)  # 0.5 + 0.1 is not 6 * 0.1
    with pytest.warns(UserWarning, match="relative tolerance"):
        fit = msm_cox(COX, data=years, id="id")
    assert_allclose(fit.tidy(), msm_cox(COX, data=d, id="id").tidy())
    assert "tolerance" in repr(fit)


@given(st.data())
def test_spans_equal_sums_over_a_table(data):
    times = data.draw(st.integers(1, 70))
    pairs = data.draw(st.lists(st.tuples(*[st.integers(0, times)] * 2), min_size=1, max_size=30))
    begin, end = np.sort(pairs, axis=1).T
    covers = (begin[:, None] <= np.arange(times)) & (np.arange(times) < end[:, None])
    by_row, by_time = 10.0 ** (37 * np.arange(len(begin)) % 91), 10.0 ** (-np.arange(times) % 67)
    spans = Spans.between(begin, end, times)
    assert_allclose(spans.at_times(by_row), by_row @ covers, rtol=1e-13)
    assert_allclose(spans.at_rows(by_time), covers @ by_time, rtol=1e-13)


def test_risk_scores_over_many_orders_of_magnitude_lose_no_digit(d):
    """A shift that is common to each risk set changes nothing, but spreads exp(x'b) over 1e30."""
    for drift in (25, -25):
        fit = msm_cox(COX, data=d.assign(V=d["V"] + drift * d["month"]), id="id", cluster="id")
        assert_allclose(fit.tidy(), msm_cox(COX, data=d, cluster="id").tidy(), rtol=1e-8)
    seen = d.dropna().assign(V=lambda x: 40 * x["V"])
    rows = cox_rows(seen.month, seen.stop, seen.D, [seen.V.to_numpy()], np.ones(len(seen)))
    exact = sum(g.V @ g.D - g.D.sum() * logsumexp(g.V) for _, g in seen.groupby("month"))
    assert Cox().sums(rows, np.ones(1), False).loglik == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("left", ["D", "Surv(month, stop, D)"])
@pytest.mark.parametrize("origin", [0, 20_000, 40_000])
def test_cubic_terms_in_days_are_as_good_as_centred_ones(d, left, origin):
    d["day"] = origin + np.round(300 * d["L"])
    raw = msm_cox(f"{left} ~ A + day + I(day^2) + I(day^3)", data=d, cluster="id")
    d["z"] = (d["day"] - origin) / 300
    centred = msm_cox(f"{left} ~ A + z + I(z^2) + I(z^3)", data=d, cluster="id")
    assert_allclose(raw.tidy().loc["A"], centred.tidy().loc["A"], rtol=1e-7)
    assert_allclose(raw.tvalues.iloc[-1], centred.tvalues.iloc[-1], rtol=1e-7)


def test_a_strong_rare_exposure_does_not_throw_the_steps_off():
    cells = {(0, 0): 5000, (1, 0): 300, (0, 1): 4}
    frame = pd.DataFrame([x for x, n in cells.items() for _ in range(n)], columns=["a", "b"])
    frame["y"] = 1 * frame.index.isin([0, *range(5000, 5020), 5300, 5301, 5302])
    fit = msm_glm("y ~ a + b", data=frame, family="binomial")
    assert_allclose(
        expit(np.append(0, fit.params[1:]) + fit.params.iloc[0]), [1 / 5000, 1 / 15, 3 / 4]
    )


@settings(max_examples=150)
@given(
    counts=st.lists(st.sampled_from([1, 3, 40, 300, 12_000, 500_000]), min_size=6, max_size=6),
    link=st.sampled_from(["logit", "probit", "cloglog"]),
)
def test_every_table_without_an_empty_cell_is_fitted_however_lopsided(counts, link):
    frame = pd.DataFrame({"x": [0, 0, 1, 1, 2, 2], "y": [0, 1] * 3, "n": counts})
    fit = msm_glm("y ~ C(x)", "n", data=frame, family="binomial", link=link, vcov="model")
    share = frame["n"] / frame.groupby("x")["n"].transform("sum")
    assert_allclose(np.where(frame["y"], fit.predict(), 1 - fit.predict()), share, rtol=1e-5)


@pytest.mark.parametrize("formula", [POOLED, COX])
@pytest.mark.parametrize("extra", ["I(2 * V - A)", "I(0 * V + 0.1)", "I(0 * V)"])
def test_an_aliased_term_is_dropped_by_name(d, formula, extra):
    with pytest.warns(UserWarning, match="aliased") as caught:
        fit = msm_cox(f"{formula} + {extra}", data=d, cluster="id")
    assert extra in str(caught[0].message)
    assert extra in repr(fit)
    pd.testing.assert_frame_equal(fit.tidy(), msm_cox(formula, data=d, cluster="id").tidy())


@pytest.mark.parametrize(("extra", "name"), [("month", "month"), ("g + strata(g)", "g")])
def test_what_never_varies_in_a_risk_set_is_aliased(d, extra, name):
    with pytest.warns(UserWarning, match=f"{name}: dropped as aliased"):
        fit = msm_cox(f"{COX} + {extra}", data=d.assign(g=d["id"] % 2))
    assert list(fit.params.index) == ["A", "V"]


@pytest.mark.parametrize("formula", [POOLED, COX])
@pytest.mark.parametrize("term", ["safe", "I(1 - safe)"])
def test_separation_is_named_and_the_other_terms_take_their_limit(d, formula, term):
    d["safe"] = 1 * ((d["D"] == 0) & (d.index % 40 == 0))
    with pytest.warns(UserWarning, match=r"safe\)?: no finite estimate.*separation"):
        fit = msm_cox(f"{formula} + {term}", data=d, cluster="id")
    assert fit.tidy().loc[term].isna().all()
    without = msm_cox(formula, data=d[d["safe"] == 0], cluster="id")
    assert_allclose(fit.tidy().loc[["A", "V"]], without.tidy().loc[["A", "V"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "counts"),
    [
        ("y ~ x", [12_000, 0, 1, 305]),
        ("y ~ x", [300, 40, 500_000, 0]),
        ("Surv(t, y) ~ x", [500_000, 0, 300, 12_000]),
    ],
)
def test_an_empty_cell_is_separation_however_lopsided(formula, counts):
    frame = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1] * 2, "n": counts, "t": 1})
    with pytest.warns(UserWarning, match="x: no finite estimate"):
        assert np.isnan(msm_cox(formula, "n", data=frame, vcov="model").params["x"])


def test_complete_separation_raises(d):
    d["sign"] = d["A"] + 0.1 * np.sin(d.index)
    with pytest.raises(IpwsurvError, match="Complete separation.*sign"):
        ipw_weights(None, "A ~ sign", d, "id", "month")


@pytest.mark.filterwarnings("ignore::ipwsurv.IpwsurvWarning")
@pytest.mark.parametrize("vcov", ["robust", "model"])
@pytest.mark.parametrize("left", ["D1 ~ month +", "Surv(month, stop, D1) ~"])
def test_a_separated_level_beside_an_aliased_term_costs_the_others_no_digits(left, vcov):
    """In the limit, the rows of a level without events add nothing."""
    d = datasets.competing_events(n=500, seed=1)
    d = d.assign(site=d["id"] % 12, twice=2 * d["V"], stop=d["month"] + 1)
    d["D1"] *= d["site"] != 5
    every, others = (
        msm_cox(f"{left} A + V + twice + factor(site)", data=x, id="id", time="month", vcov=vcov)
        for x in (d, d[d["site"] != 5])
    )
    assert_allclose(every.bse[["A", "V"]], others.bse[["A", "V"]], rtol=1e-9)
