import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from ipwsurv import IpwsurvError, datasets, ipw_weights, msm_cox, msm_glm
from tests.cohorts import COX, POOLED, TREATMENT, analyse, other_cause, weigh


def test_history_terms_are_recomputed_under_each_strategy(d):
    fit = analyse(d, "D ~ cum(A) + lag(A, fill=0) + V + baseline(L) + month")
    b, first, month = fit.params.to_numpy(), d[d["month"] == 0], np.arange(8)
    table = fit.risks({"never": 0, "from 3": lambda t: 1 if t >= 3 else 0}).table
    for name, a in (("never", 0 * month), ("from 3", 1 * (month >= 3))):
        by_month = b[0] + b[1] * a.cumsum() + b[2] * np.append(0, a[:-1]) + b[5] * month
        hazard = expit(by_month + (b[3] * first["V"] + b[4] * first["L"]).to_numpy()[:, None])
        assert_allclose(table[name], 1 - np.cumprod(1 - hazard, axis=1).mean(axis=0))
    assert table.index.tolist() == month.tolist()


def test_a_cox_curve_follows_the_strategy_between_visits(d):
    d["stop"] -= d["D"].fillna(0) * (d["id"] % 4) / 4
    fit = analyse(d, "Surv(month, stop, D) ~ cum(A) + V")
    hazard, (per_month, per_v) = fit.baseline_hazard()["hazard"], fit.params
    months_treated = np.maximum(np.ceil(hazard.index) - 3, 0)
    cumulative = (hazard * np.exp(per_month * months_treated)).cumsum()
    survival = np.exp(-np.outer(np.exp(per_v * d["V"][d["month"] == 0]), cumulative))
    assert_allclose(fit.risks({"a": lambda t: t >= 3}).table["a"], 1 - survival.mean(axis=0))


def test_a_saturated_model_gives_the_kaplan_meier_curve(d):
    w = ipw_weights("A ~ month", TREATMENT[1], d[d["month"] < 4], "id", "month")
    fit = msm_cox("D ~ A * C(month)", w)
    assert_allclose(fit.risks().tidy(), fit.kaplan_meier().tidy(), rtol=1e-6)
    rows = w.data.assign(w=w.weights).dropna().query("A == 0")
    hazard = (rows["w"] * rows["D"]).groupby(rows["month"]).sum() / rows.groupby("month")["w"].sum()
    assert_allclose(fit.kaplan_meier({"never": 0}).table["never"], 1 - (1 - hazard).cumprod())


def test_kaplan_meier_refuses_a_numerator_with_covariates(d):
    with pytest.raises(IpwsurvError, match="numerator has V.*confounded"):
        analyse(d).kaplan_meier()


def test_competing_events_recover_the_truth():
    data = datasets.competing_events(n=15_000, seed=1)
    w = weigh(data)
    first, second = (msm_cox(f"{y} ~ A + V + month", w) for y in ("D1", "D2"))
    for fit, other, key in ((first, second, "risks"), (second, first, "competing_risks")):
        risks = fit.risks(competing=other).tidy([5, 23])
        truth = [data.attrs["truth"][key][name][month] for name, month in risks.index]
        assert (abs(risks["estimate"] - truth) < 3.5 * risks["std_error"]).all()
    assert (
        first.risks().table.iloc[-1] > first.risks(competing=second).table.iloc[-1] + 0.01
    ).all()


def test_competing_fits_share_a_bootstrap_and_must_fit_together(d):
    d = other_cause(d)
    fit, other = analyse(d), analyse(d, "other ~ A + V + month")
    resampled = fit.bootstrap(60, seed=0).risks(competing=other).tidy(7)
    assert_allclose(resampled.iloc[:, :2], fit.risks(competing=other).tidy(7).iloc[:, :2], rtol=0.3)
    with pytest.raises(IpwsurvError, match="exclude each other"):
        fit.risks(competing=fit)
    with pytest.raises(IpwsurvError, match="same form"):
        fit.risks(competing=analyse(d, COX.replace("D", "other")))


@pytest.mark.parametrize("formula", [POOLED, COX])
def test_contrasts_and_plots(d, formula):
    risks = analyse(d, formula).risks()
    table = risks.table
    assert_allclose(risks.difference()["estimate"], table["always"] - table["never"])
    assert_allclose(risks.ratio("never", "always")["estimate"], table["never"] / table["always"])
    survival = 1 + (1 - table.iloc[:-1]).sum()
    assert_allclose(risks.rmst()["estimate"], [*survival, survival["always"] - survival["never"]])
    wide, narrow = risks.tidy(alpha=0.01), risks.tidy(alpha=0.2)
    assert ((wide["conf_low"] > 0) & (wide["conf_low"] < narrow["conf_low"])).all()
    assert "80% lower" in repr(risks.summary(alpha=0.2))
    line = risks.plot(kind="survival").lines[0]
    assert_allclose(line.get_xydata(), np.column_stack([range(9), [1, *(1 - table["never"])]]))
    for kind in ("risk", "difference", "ratio", "rmst"):
        given = plt.subplots()[1]
        assert risks.plot(given, kind=kind) is given
        assert given.get_xlabel()
        assert given.get_ylabel()
    plt.close("all")
    with pytest.raises(IpwsurvError, match="curves run from"):
        risks.tidy(99)


def test_intervals_include_the_baseline_hazard(d):
    """Without terms, the variance of the cumulative hazard is the sum of d / n^2."""
    fit = msm_cox("Surv(month, stop, D) ~ strata(A)", data=d, id="id")
    untreated = d[d["A"] == 0].groupby("month")["D"]
    hazard, variance = untreated.mean().sum(), (untreated.sum() / untreated.count() ** 2).sum()
    ours = fit.risks({"never": 0}, treatment="A").tidy(8).iloc[0]
    assert ours["std_error"] == pytest.approx(np.exp(-hazard) * np.sqrt(variance))


@pytest.mark.filterwarnings("ignore:.*no-term-for-time")
def test_a_column_that_cannot_be_recomputed_shows_the_term_to_use(d):
    d["square"], d["total"] = d["month"] ** 2, d.groupby("id")["A"].cumsum()
    for column, term in (("square", r"ns\(month"), ("total", r"cum\(A\)"), ("L", r"baseline\(L\)")):
        with pytest.raises(IpwsurvError, match=f"{column} changes.*{term}"):
            msm_cox(f"D ~ A + {column}", data=d, id="id", time="month").risks(treatment="A")


@pytest.mark.filterwarnings("ignore:.*no-term-for-time")
def test_other_requests_without_a_sound_answer_raise(d):
    plain = {"data": d, "id": "id", "time": "month"}
    uneven = d.assign(month=d["month"] + d["id"] / 1000)
    for fit, options, message in (
        (msm_cox(POOLED, data=d), {"treatment": "A"}, "id= and time="),
        (msm_cox(POOLED, **plain), {}, "treatment="),
        (msm_cox("D ~ V", **plain), {"treatment": "A"}, "no term in A"),
        (msm_glm("L ~ A", **plain), {"treatment": "A"}, "for msm_cox"),
        (analyse(d), {"strategies": {"double": 2}}, "cannot take"),
        (analyse(d), {"strategies": [0, 1]}, "by name"),
        (analyse(uneven), {}, "one grid"),
        (analyse(d.assign(D=d["L"] > 1), COX), {}, "recurrent"),
    ):
        with pytest.raises(IpwsurvError, match=message):
            fit.risks(**options)


@pytest.mark.filterwarnings("ignore:.*no-term-for-time")
def test_text_and_joint_treatments(d):
    d["arm"], d["B"] = np.where(d["A"] == 1, "drug", "none"), d["id"] % 2
    plain = {"data": d, "id": "id", "time": "month"}
    words = msm_cox("D ~ arm + V", **plain).risks(
        {"never": "none", "always": "drug"}, treatment="arm"
    )
    pd.testing.assert_frame_equal(
        words.table, msm_cox("D ~ A + V", **plain).risks(treatment="A").table
    )
    fit = msm_cox("D ~ A * B", **plain)
    both = fit.risks({"both": {"A": 1, "B": 1}}).table["both"]
    assert_allclose(both, 1 - (1 - expit(fit.params.sum())) ** np.arange(1, 9))


def test_times_that_differ_by_rounding_are_one_period_and_a_stray_time_raises(d):
    tenths, row = d.assign(month=d["month"] / 10), d.index[d["month"] == 3][0]
    tenths.loc[row, "month"] = 0.1 * 3
    assert_allclose(analyse(tenths).risks().table, analyse(d).risks().table)
    tenths.loc[row, "month"] = 0.32
    with pytest.raises(IpwsurvError, match="no row at 0.32"):
        analyse(tenths).risks()


def test_a_stratum_that_ends_early_is_named(d):
    d["site"] = d["id"] % 2
    fit = analyse(d[(d["site"] == 0) | (d["month"] < 4)], COX + " + strata(site)")
    with pytest.warns(UserWarning, match="site=1 ends at stop = 4"):
        assert "too low" in repr(fit.risks())


@pytest.mark.filterwarnings("ignore:.*no-term-for-time")
def test_what_a_strategy_cannot_change_raises(d):
    fit = msm_cox("Surv(stop, D) ~ A", data=d.groupby("id").tail(1), id="id")
    with pytest.raises(IpwsurvError, match="one row with one value"):
        fit.risks({"late": lambda t: t >= 3}, treatment="A")
    late = msm_cox(
        "D ~ A + baseline(month)", data=d[d["month"] >= d["id"] % 3], id="id", time="month"
    )
    with pytest.raises(IpwsurvError, match="time of entry"):
        late.risks(treatment="A")
    with pytest.raises(IpwsurvError, match="result of msm_cox"):
        analyse(d).risks(competing="C")


def test_a_subject_without_baseline_covariates_is_left_out_and_counted(d):
    with pytest.warns(UserWarning, match="non-informative"):
        w = weigh(d.assign(V=d["V"].mask(d["id"] == 5)), missing="censor")
    risks = msm_cox(POOLED, w).risks()
    assert_allclose(risks.tidy(), analyse(d[d["id"] != 5]).risks().tidy())
    assert "1 subject without" in repr(risks)
