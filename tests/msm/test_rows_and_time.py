"""What a row means in time: entry, periods of unequal length, dates, and nobody at risk."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, IpwsurvWarning, ipw_weights, msm_cox, split_rows
from tests.cohorts import COX, POOLED, TREATMENT


def late_entry(n=1500):
    random = np.random.default_rng(1)
    entry, a = random.uniform(0, 5, n), random.integers(0, 2, n)
    t = entry + random.exponential(1 / (0.05 * np.exp(0.4 * entry - 0.5 * a)))
    return pd.DataFrame({"id": range(n), "entry": entry, "exit": t.clip(max=8), "D": t < 8, "A": a})


@pytest.mark.parametrize("term", ["entry", "baseline(entry)", "I(entry * 1)"])
def test_entry_time_is_a_baseline_covariate(term):
    """Against Breslow's estimator, standardised by hand."""
    d = late_entry()
    fit = msm_cox(f"Surv(entry, exit, D) ~ A + {term}", data=d, id="id")
    a, b = fit.params
    events, risk = d["exit"][d["D"]].to_numpy(), np.exp(a * d["A"] + b * d["entry"])
    hazard = np.array([1 / risk[(d["entry"] < t) & (d["exit"] >= t)].sum() for t in events])
    right = [1 - np.exp(-hazard[events <= t].sum() * np.exp(b * d["entry"])).mean() for t in (2, 7)]
    assert_allclose(fit.risks({"never": 0}, treatment="A").tidy(times=[2, 7])["estimate"], right)


def test_a_start_that_is_neither_entry_nor_current_time_warns():
    rows = split_rows(late_entry(), 4, event="D", start="entry", stop="exit")
    fit = msm_cox("Surv(entry, exit, D) ~ A + A:I(entry >= 4)", data=rows, id="id")
    fit.risks(treatment="A")
    with pytest.warns(IpwsurvWarning, match="column of its own"):
        msm_cox("Surv(entry, exit, D) ~ A + entry", data=rows, id="id").risks(treatment="A")


def visits(cuts, n=2000):
    """Rows between `cuts`, and the area under each arm's life table."""
    random, cuts = np.random.default_rng(1), np.array(cuts)
    a = random.integers(0, 2, n)
    t = cuts[0] + random.exponential(np.ptp(cuts) * np.exp(0.7 * a))
    id, k = np.divmod(np.arange(n * (len(cuts) - 1)), len(cuts) - 1)
    d = pd.DataFrame({"id": id, "A": a[id], "start": cuts[k], "stop": cuts[k + 1], "T": t[id]})
    d = d[d["T"] > d["start"]].assign(D=lambda d: d["T"] <= d["stop"])
    return d, np.cumsum(
        [(t[a == arm, None] > cuts[:-1]).mean(0) * np.diff(cuts) for arm in (0, 1)], 1
    )


def test_restricted_mean_over_unequal_periods():
    d, areas = visits([0, 1, 3, 6, 12, 24])
    fit = msm_cox("D ~ A * C(start)", data=d, id="id", time=("start", "stop"))
    for risks in (fit.risks(treatment="A"), fit.kaplan_meier(treatment="A")):
        assert_allclose(risks.rmst()["estimate"][:2], areas[:, -1])
        assert_allclose(risks.rmst(24), risks.rmst())
        assert risks.plot().lines[0].get_xdata().tolist() == [0, 1, 3, 6, 12, 24]

    risks = msm_cox("D ~ A * C(start)", data=d, id="id", time="start").risks(treatment="A")
    assert_allclose(risks.tidy(), fit.risks(treatment="A").tidy())
    with pytest.warns(IpwsurvWarning, match="read as the start"):
        assert_allclose(risks.rmst(6)["estimate"][:2], areas[:, -2])
    with pytest.warns(IpwsurvWarning, match="read as the start"):
        assert risks.plot().lines[0].get_xdata().tolist() == [0, 1, 3, 6, 12]
    with pytest.raises(IpwsurvError, match=r'time=\("start", "stop"\)'):
        risks.rmst()
    with pytest.raises(IpwsurvError, match="not after"):
        msm_cox("D ~ A", data=d, id="id", time=("stop", "start"))


@pytest.mark.filterwarnings("ignore:.*models-identical")
def test_the_ends_of_periods_come_with_the_weights():
    d, _ = visits([0, 1, 3, 6])
    w = ipw_weights("A ~ 1", "A ~ 1", d, "id", ("start", "stop"), kind="baseline")
    plain = msm_cox("D ~ A + start", "w", data=d.assign(w=1), id="id", time=("start", "stop"))
    for data in (None, d[::-1]):
        assert_allclose(
            msm_cox("D ~ A + start", w, data=data).risks().rmst(), plain.risks(treatment="A").rmst()
        )


@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_calendar_months_are_a_regular_grid(frequency):
    months = pd.date_range("2020-01-01", periods=7, freq=frequency)
    d, areas = visits((months - pd.Timestamp("1960-01-01")).days)
    d["start"] = pd.Timestamp("1960-01-01") + pd.to_timedelta(d["start"], "D")
    risks = msm_cox("D ~ A * C(start)", data=d, id="id", time="start").risks(treatment="A")
    assert_allclose(risks.rmst()["estimate"][:2], areas[:, -1])
    skipped = d[(d["start"] != months[2]) | (d["id"] > 20)]
    with pytest.warns(IpwsurvWarning, match="period is skipped"):
        msm_cox("D ~ A + start", data=skipped, id="id", time="start")


def test_dates_as_arguments(d):
    origin, day = pd.Timestamp("2015-10-01"), pd.Timestamp("2015-10-05")
    dated = d.assign(**{t: origin + pd.to_timedelta(d[t], "D") for t in ("month", "stop")})
    right = ipw_weights(*TREATMENT, d, "id", "month", eligible="month >= 4")
    for text in ('"2015-10-05"', "day", 'as.Date("2015-10-05")', 'pd.Timestamp("2015-10-05")'):
        w = ipw_weights(*TREATMENT, dated, "id", "month", eligible=f"month >= {text}")
        assert_allclose(w.weights, right.weights)
    with pytest.raises(IpwsurvError, match='as "2015-10-05"'):
        ipw_weights(*TREATMENT, dated, "id", "month", eligible="month >= 2015-10-5")
    assert len(w.plot(times=[day]).get_xticks()) == 1
    risks, plain = (msm_cox(COX, data=x, id="id").risks(treatment="A") for x in (dated, d))
    for when in (day, day.date(), day.to_datetime64(), "2015-10-05", 20366):
        assert_allclose(risks.tidy(times=[when]), plain.tidy(times=4))
        assert_allclose(risks.rmst(when), plain.rmst(4))
    assert risks.tidy(times=day).index[0] == ("never", 20366)
    with pytest.raises(IpwsurvError, match="is a date, but the data's times are numbers"):
        plain.rmst(day)
    with pytest.raises(IpwsurvError, match="days since 1960"):
        msm_cox(COX, data=dated, id="id").risks({"late": lambda t: t > day}, treatment="A")
    with pytest.raises(IpwsurvError, match="pd.to_datetime"):
        msm_cox(COX, data=dated.astype({"month": str}), id="id")


def on_age_scale(d):
    age = d["month"] + d["id"].map(dict(enumerate(np.random.default_rng(1).uniform(0, 3, 999))))
    return d.assign(month=age, stop=age + 1)


def test_the_checks_need_no_shared_times(d):
    d = on_age_scale(d).assign(square=lambda d: (d["month"] - 5) ** 2)
    w = ipw_weights("A ~ V + square", "A ~ V + L + square", d, "id", "month")
    with pytest.warns(IpwsurvWarning) as caught:
        fit = msm_cox("Surv(month, stop, D) ~ A + L", w)
    numerator, adjusted = (str(warning.message) for warning in caught)
    assert "numerator has V, but" in numerator and "confounder L." in adjusted
    with pytest.raises(IpwsurvError, match="numerator has V, so"):
        fit.kaplan_meier()


def test_a_visit_number_is_no_time_for_a_strategy(d):
    rows = on_age_scale(d).assign(visit=d["month"])
    fit = msm_cox(COX, data=rows, id="id", time="visit")
    with pytest.raises(IpwsurvError, match='time="month"'):
        fit.risks({"late": lambda visit: visit >= 3}, treatment="A")
    right = msm_cox(COX, data=rows, id="id").risks(treatment="A")
    assert_allclose(fit.risks(treatment="A").table, right.table)


def test_by_as_a_series_is_left_confounded_like_a_column(d):
    d["high"] = d["V"] > 0
    for by in ("high", d["high"], d["V"] > 0):
        w = ipw_weights("A ~ month", "A ~ L + month", d, "id", "month", by=by)
        msm_cox(POOLED, w)
        with pytest.warns(IpwsurvWarning, match="numerator has"):
            fit = msm_cox("D ~ A + month", w)
        with pytest.raises(IpwsurvError, match="confounded"):
            fit.kaplan_meier()
    d["B"] = (d["id"] + d["month"] ** 2) % 3 == 0
    earlier = d.groupby("id")["B"].cumsum() - d["B"] > 1
    w = ipw_weights("B ~ 1", "B ~ L", d, "id", "month", kind="repeated", by=earlier)
    assert len(msm_cox("D ~ B + month", w).kaplan_meier().table) == 8


def test_attained_age_is_recomputed(d):
    d["age"] = 40 + d["id"] % 30 + d["month"] / 12
    ours, right = (
        msm_cox(f"D ~ A + {age}", data=d, id="id", time="month").risks(treatment="A").table
        for age in ("I(age^2)", "I((baseline(age) + month / 12)^2)")
    )
    assert_allclose(ours, right)


def test_nobody_at_risk():
    d = late_entry().assign(S=lambda d: (d["entry"] > 3) * 1)
    d.loc[d["S"] == 0, "entry"] = 0
    fit = msm_cox("Surv(entry, exit, D) ~ A + strata(S)", data=d, id="id")
    with pytest.warns(IpwsurvWarning, match=r"stratum S=1 is at risk from exit = 0 to 3\.0"):
        assert "[nobody-at-risk]" in str(fit.risks(treatment="A"))
    with pytest.warns(IpwsurvWarning, match="group S=1"):
        curves = msm_cox("Surv(entry, exit, D) ~ S", data=d, id="id").kaplan_meier(treatment="S")
    early = curves.tidy(times=2.5)
    assert early.loc["S=1"].isna().all(axis=None) and early.loc["S=0"].notna().all(axis=None)
    apart = d.assign(entry=d["entry"] + 10 * d["S"], exit=d["exit"] + 10 * d["S"])
    with pytest.warns(IpwsurvWarning, match="the cohort is at risk from exit = 8 to 13"):
        msm_cox("Surv(entry, exit, D) ~ A", data=apart, id="id").risks(treatment="A")
