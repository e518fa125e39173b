import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, datasets, ipw_weights
from tests.cohorts import TREATMENT, weigh


@pytest.fixture(scope="module")
def large():
    return datasets.competing_events(n=20_000, seed=1)


def test_a_correct_model_balances_and_an_omitted_confounder_is_flagged(large):
    right = weigh(large).balance().overall
    assert right.loc["L", "before"] > 0.3
    assert abs(right.loc["L", "after"]) < 0.05
    assert not right["flagged"].any()
    wrong = ipw_weights("A ~ month", "A ~ V + month", large, "id", "month").balance(["V", "L"])
    assert wrong.overall["flagged"].to_dict() == {"V": False, "L": True}


def test_balance_is_given_the_numerators_covariates(large):
    """A copy of V stays tied to treatment under stabilized weights, and that is no imbalance."""
    noisy = large.assign(W=large["V"] + np.random.default_rng(0).normal(0, 0.2, len(large)))
    assert abs(weigh(noisy).balance("W").overall.loc["W", "after"]) < 0.02


def test_censoring_can_be_checked_too(large):
    table = weigh(large).balance(treatment="C").overall
    assert abs(table.loc["L", "after"]) < 0.05 < abs(table.loc["L", "before"])


def test_without_a_numerator_it_is_the_plain_standardised_difference(d):
    w = ipw_weights(None, TREATMENT[1], d, "id", "month")
    at_risk = d.assign(w=w.weights)[d.groupby("id")["A"].shift(fill_value=0) == 0]
    spread = np.sqrt(at_risk.groupby("A")["L"].var(ddof=0).mean())
    untreated, treated = (g for _, g in at_risk[at_risk["month"] == 2].groupby("A"))
    before = treated["L"].mean() - untreated["L"].mean()
    after = np.average(treated.L, weights=treated.w) - np.average(untreated.L, weights=untreated.w)
    assert_allclose(w.balance().table.loc[("L", 2)], np.array([before, after]) / spread)


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
def test_balance_of_other_treatments(family):
    x, noise = np.random.default_rng(2).normal(size=(2, 20_000))
    a = 0.3 * x + noise
    frame = pd.DataFrame({"x": x, "A": a if family == "gaussian" else np.digitize(a, [-0.5, 0.5])})
    table = ipw_weights("A ~ 1", "A ~ x", frame, family=family).balance().overall
    assert table["after"].abs().max() < 0.03 < 0.25 < table["before"].abs().max()


def test_positivity(d):
    w = weigh(d)
    report, at = w.positivity(largest=3), d["month"] == 3
    chances, values = w.models["A denominator"].predict()[at].dropna(), w.weights[at]
    row = report.table.loc[3]
    assert_allclose(row[["p min", "p median", "p max"]], chances.quantile([0, 0.5, 1]))
    assert row["effective"] == pytest.approx(values.sum() ** 2 / (values**2).sum())
    expected = w.weights.groupby(d["id"]).max().nlargest(3)
    assert report.largest["weight"].to_dict() == expected.to_dict()
    with pytest.raises(IpwsurvError, match="A, C"):
        w.positivity(treatment="D")


def test_plots_take_and_return_labelled_axes(d):
    w = weigh(d)
    for plot in (w.plot, w.balance().plot, w.positivity().plot):
        given = plt.subplots()[1]
        assert plot(given) is given
        assert given.get_xlabel()
        assert plot().get_ylabel()
    ax = w.plot(times=[0, 3])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "3"]
    stars = [line.get_ydata()[0] for line in ax.lines if line.get_marker() == "*"]
    assert_allclose(stars, np.log(w.weights).groupby(d["month"]).mean()[[0, 3]])
    plt.close("all")
