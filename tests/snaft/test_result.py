"""The hazard ratio, the bootstrap, what a result shows, and the simulator."""

import dataclasses
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import kstest

from ipwsurv import IpwsurvError, datasets
from ipwsurv.fitters.block import Block, BlockColumns
from ipwsurv.fitters.resampling import generator
from ipwsurv.snaft.weibull import Weibull
from tests.snaft.literal import fit


def test_weibull_solves_the_profile_equation(cohort, one):
    rows = one.counterfactuals()[cohort["visit"] == 0]
    t, d, w = rows["H"].where(rows["Delta"] == 1, rows["K"]), rows["Delta"], rows["W"]

    def profile(k):
        return 1 / k + (w * d) @ np.log(t) / (w @ d) - (w * t**k) @ np.log(t) / (w @ t**k)

    shape = brentq(profile, 0.2, 5)
    assert list(one.weibull()) == approx([shape, ((w @ t**shape) / (w @ d)) ** (1 / shape)])
    assert one.hazard_ratio()["A"] == approx(np.exp(shape * one.params["A"]))


def test_weibull_derivatives():
    random = np.random.default_rng(1)
    x, w, coef = np.ones((1, 30)), random.random(30), np.array([-0.4, 1.3])
    y = np.c_[random.normal(size=30), random.integers(2, size=30)]
    sums = Weibull().block_sums(Block(BlockColumns(x), y, w), coef, True)
    for j, step in enumerate(1e-6 * np.eye(2)):
        up, down = (
            Weibull().block_sums(Block(BlockColumns(x), y, w), coef + s, False)
            for s in (step, -step)
        )
        assert sums.score[j] == approx((up.loglik - down.loglik) / 2e-6)
        assert sums.information[j] == approx((down.score - up.score) / 2e-6)


def test_a_hazard_ratio_needs_one_term_and_one_origin(small, two):
    with pytest.raises(IpwsurvError, match="not one hazard ratio"):
        two.hazard_ratio()
    with pytest.raises(IpwsurvError, match="common time origin"):
        fit(small[(small["visit"] > 0) | (small["id"] > 20)]).hazard_ratio()


def resample(data, seed, number):
    rows = list(data.groupby("id").indices.values())
    drawn = [rows[i] for i in generator(seed, number).integers(len(rows), size=len(rows))]
    ids = np.repeat(np.arange(len(drawn)), [len(own) for own in drawn])
    return data.iloc[np.concatenate(drawn)].assign(id=ids)


@pytest.mark.parametrize("options", [{}, {"horizon": 3}, {"ignorable_admin": 5.25}])
def test_a_replicate_is_the_whole_analysis_of_a_resample(cohort, options):
    result = fit(cohort, **options).bootstrap(3, seed=7)
    again = [fit(resample(cohort, 7, number), **options) for number in range(3)]
    assert list(result.draws["A"]) == approx([each.params["A"] for each in again])
    ratios = np.log([each.hazard_ratio()["A"] for each in again])
    limits = result.hazard_ratio().loc["A", ["conf_low", "conf_high"]]
    assert list(limits) == approx(
        np.exp(np.quantile(ratios, [0.025, 0.975], method="averaged_inverted_cdf"))
    )
    assert result.time_ratio().loc["A", "conf_low"] == approx(np.exp(-result.conf_int()[1]["A"]))


def test_a_replicate_with_two_parameters_solves_the_resample(two):
    data = datasets.haart_nested(seed=1, effect=-0.5, modification=-0.5)
    for number, psi in two.bootstrap(2, seed=7).draws.iterrows():
        assert fit(resample(data, 7, number), "A + A:B").score(psi).statistic < 0.05


def test_a_seed_fixes_the_bootstrap_on_any_number_of_workers(one, capsys):
    draws = one.bootstrap(4, seed=1, progress=True).draws
    assert "Bootstrap" in capsys.readouterr().err
    pd.testing.assert_frame_equal(one.bootstrap(4, seed=1, jobs=2).draws, draws)
    assert not one.bootstrap(4).draws.equals(draws)


def test_results_are_immutable_and_can_be_pickled(one):
    before = repr(one)
    for frame in (one.params, one.roots, one.conf_int(), one.confidence_set()):
        frame.iloc[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        one.params = None
    assert repr(one) == repr(pickle.loads(pickle.dumps(one))) == before
    assert "<table" in one._repr_html_()
    assert "90% lower" in one.summary(0.1).as_text()


def test_psi_by_name_or_in_order(two):
    assert two.score({"A:B": 0.1, "A": -1}).statistic == two.score([-1, 0.1]).statistic
    for psi in (0.1, {"A": 1}, [np.nan, 0], "A"):
        with pytest.raises(IpwsurvError, match="one finite number for each"):
            two.score(psi)


def test_plots(one, two):
    ax = one.plot()
    x, y = ax.lines[0].get_data()
    assert y[100] == approx(one.score(x[100:102].mean()).statistic)
    assert two.plot().get_ylabel() == "psi for A:B"
    plt.close("all")


def test_the_simulator_uses_up_a_weibull_time():
    data = datasets.haart_nested(20_000, seed=1, effect=0.4, modification=-1, shape=1.5)
    rate = np.exp(data["A"] * (0.4 - data["B"]))
    used = (rate * (data["stop"] - data["start"])).groupby(data["id"]).sum()
    last = data.groupby("id").last()
    # Early enough that nobody was lost yet under any treatment: the first visit is after 0.4.
    limit = 0.4 * np.exp(-0.6)
    early = used[(last["D"] == 1) & (used < limit)]
    assert kstest(early, lambda t: (t / limit) ** 1.5).pvalue > 0.001
    assert data["B"].equals((data["cd4"] < 350).groupby(data["id"]).cummax().astype(np.int8))
    assert (last["D"] + last["C"] + (last["stop"] == last["K"]) == 1).all()
