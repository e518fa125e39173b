"""U, its covariances and its roots, against a literal implementation and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.stats import chi2

from ipwsurv import datasets
from ipwsurv.snaft.steps import step_function
from tests.snaft import literal
from tests.snaft.literal import fit

MODIFIERS = {
    "A": lambda d: np.ones((len(d), 1)),
    "A:I(logvl - 3)": lambda d: d[["logvl"]].to_numpy() - 3,
    "A + A:B": lambda d: np.c_[np.ones(len(d)), d["B"]],
    "A:C(B)": lambda d: np.c_[1 - d["B"], d["B"]],
}
VARIANTS = [{}, {"horizon": 2.2}, {"intention_to_treat": True, "horizon": 3}]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("terms", "kind"),
    [(terms, "repeated") for terms in MODIFIERS] + [("A", "initiation"), ("A", "baseline")],
)
def test_rows_and_score_match_the_appendix(small, switching, terms, kind, variant):
    data = switching if kind == "repeated" else small
    result, modifier = fit(data, terms, kind=kind, **variant), MODIFIERS[terms](data)
    residual, W = literal.residuals_and_weights(data, kind)
    for psi in np.array([[-0.6, 0.9], [0.4, -0.7]])[:, : modifier.shape[1]]:
        expected = literal.times(data, psi, modifier, **variant).assign(W=W, residual=residual)
        pd.testing.assert_frame_equal(result.counterfactuals(psi)[list(expected)], expected)
        parts = literal.contributions(data, expected["Delta"], modifier, kind)
        U, variance, test = parts.sum(axis=0), parts.T @ parts, result.score(psi)
        assert np.ravel(test.U) == approx(U, abs=1e-7)
        assert np.ravel(test.variance) == approx(variance.ravel(), abs=1e-7)
        assert test.statistic == approx(U @ np.linalg.solve(variance, U), abs=1e-7)
        assert test.pvalue == approx(chi2.sf(test.statistic, len(psi)))


def test_adjusted_covariance_is_the_infinitesimal_jackknife():
    """A subject's influence is the derivative of U by its weight, with both models refitted."""
    data = datasets.haart_nested(70, seed=1, effect=0)
    modifier, psi = MODIFIERS["A + A:B"](data), np.array([-0.3, 0])
    delta, ids, step = literal.times(data, psi, modifier)["Delta"], data["id"].unique(), 1e-6

    def U(weights):
        by_row = data["id"].map(dict(zip(ids, weights, strict=True)))
        return weights @ literal.contributions(data, delta, modifier, weight=by_row)

    influence = (np.array([U(1 + step * unit) for unit in np.eye(70)]) - U(np.ones(70))) / step
    expected = influence.T @ influence
    two, one = (fit(data, terms, vcov="adjusted", search=(-6, 6)) for terms in ("A + A:B", "A"))
    assert two.score(psi).variance.to_numpy() == approx(expected, rel=1e-4)
    assert one.score(psi[0]).variance == approx(expected[0, 0], rel=1e-4)


@pytest.mark.parametrize("vcov", ["robust", "adjusted"])
@pytest.mark.parametrize("terms", ["A", "A:I(logvl - 3)", "A:logvl"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_sweep_equals_direct_evaluation_on_both_sides_of_each_step(
    switching, vcov, terms, variant
):
    result = fit(switching, terms, kind="repeated", vcov=vcov, **variant)
    equation = result._analysis.equation
    edges, swept = step_function(equation, result._box)
    for share in (0.001, 0.999):
        direct = equation.at((edges[:-1] + share * np.diff(edges))[:, None])
        assert approx(direct.U, abs=1e-9) == swept.U
        assert swept.covariance == approx(direct.covariance, abs=1e-9)


def test_the_logistic_coefficient_crosses_zero_at_the_estimate(cohort, one):
    def coefficient(psi):
        rows = one.counterfactuals(psi)
        x = cohort[[*literal.TREATMENT, "K"]].assign(test=rows["W"] * rows["Delta"], constant=1)
        used = rows["modelled"]
        return sm.Logit(cohort["A"][used], x[used]).fit(disp=0).params["test"]

    assert coefficient(one.params["A"] - 1e-7) * coefficient(one.params["A"] + 1e-7) < 0


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_the_limits_are_where_the_test_starts_to_reject(one, alpha):
    low, high = one.conf_int(alpha).loc["A"]
    assert max(one.score(low - 1e-8).pvalue, one.score(high + 1e-8).pvalue) < alpha
    assert min(one.score(low + 1e-8).pvalue, one.score(high - 1e-8).pvalue) > alpha
    grid = one.score_grid(alpha)
    assert list(~grid["rejected"]) == list((grid.index > low) & (grid.index < high))
    assert one.pvalues["A"] == one.score(0).pvalue


def test_two_parameters_against_a_fine_grid(two):
    axes = np.meshgrid(np.arange(-2.2, 0.2, 0.01), np.arange(-1, 1.2, 0.01), indexing="ij")
    points = np.column_stack([axis.ravel() for axis in axes])
    statistic = two._analysis.equation.at(points).statistic
    assert two.score(two.params).statistic < statistic.min() + 0.01
    assert two.params.to_numpy() == approx(points[statistic.argmin()], abs=0.05)
    inside = points[statistic <= chi2.isf(0.05, 1)]
    assert two.conf_int().to_numpy() == approx(np.c_[inside.min(0), inside.max(0)], abs=0.05)
    at_zero = statistic[np.abs(points[:, 1]) < 1e-9].min()
    assert two.tidy().loc["A:B", "statistic"] == approx(at_zero, abs=0.02)


def truncated(data, end):
    data = data[data["start"] < end]
    return data.assign(
        D=data["D"].where(data["stop"] <= end, 0),
        C=data["C"].where(data["stop"] < end, 0),
        stop=data["stop"].clip(upper=end),
        K=data["K"].clip(upper=end),
    )


@pytest.mark.parametrize("end", [1.7, 4.2])
def test_forced_censoring_equals_cutting_the_data(cohort, end):
    result = fit(cohort, max_follow_up=end, vcov="adjusted")
    pd.testing.assert_frame_equal(
        result.tidy(), fit(truncated(cohort, end), vcov="adjusted").tidy()
    )
    assert result.counterfactuals()["H"].isna().equals(cohort["start"] >= end)
    assert f"leaves out {(cohort['start'] >= end).sum():,} rows" in repr(result)


def test_ignorable_censoring_equals_recoding_the_data(cohort):
    ended = (cohort["stop"] == cohort["K"]) | (cohort["C"] == 1)
    recoded = truncated(cohort.assign(C=ended.astype(int), K=9), 5.25)
    pd.testing.assert_frame_equal(fit(cohort, ignorable_admin=5.25).tidy(), fit(recoded).tidy())


def test_eligible_rows_give_trials_of_new_users(small):
    chosen = fit(small, kind="repeated", eligible="lag(A, fill=0) == 0")
    pd.testing.assert_frame_equal(chosen.tidy(), fit(small).tidy())


@pytest.mark.parametrize("effect", [0.5, -0.9])
def test_a_large_cohort_recovers_the_truth(effect):
    """The SDs at this size are about 0.025 for psi and 0.02 for the shape."""
    data = datasets.haart_nested(30_000, seed=1, effect=effect, shape=1.3)
    result = fit(data)
    assert result.params["A"] == approx(effect, abs=0.08)
    assert result.weibull()["shape"] == approx(1.3, abs=0.07)
    assert result.hazard_ratio()["A"] == approx(data.attrs["truth"]["hazard_ratio"], rel=0.12)


def test_a_large_cohort_recovers_two_parameters():
    """The SDs at this size are about 0.09."""
    data = datasets.haart_nested(20_000, seed=1, effect=0.4, modification=-1.0)
    assert list(fit(data, "A + A:B", grid=21).params) == approx([0.4, -1.0], abs=0.27)


def test_three_parameters_limits_hold_a_random_sample_of_the_region():
    result = fit(datasets.haart_nested(seed=1), "A + A:B + A:I(age > 39)", grid=11)
    low, high = result.conf_int().clip(-3, 3).to_numpy().T
    margin = 0.25 * (high - low)
    points = np.random.default_rng(1).uniform(low - margin, high + margin, (30_000, 3)).clip(-3, 3)
    inside = points[result._analysis.equation.at(points).statistic <= chi2.isf(0.05, 1)]
    assert result.score(result.params).statistic < 0.05
    assert np.c_[inside.min(0) - low, high - inside.max(0)].min() > -0.05
