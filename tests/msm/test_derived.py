"""What is derived from a fit uses that fit's rows, sampling weights and strata."""

import numpy as np
import pandas as pd
import pytest
from causaldata import nhefs
from numpy.testing import assert_allclose

from ipwsurv import (
    IpwsurvError,
    IpwsurvWarning,
    case_cohort,
    draw_subcohort,
    ipw_weights,
    msm_cox,
    msm_glm,
    person_period,
    sas,
    stata,
)
from tests.cohorts import COX, POOLED, TREATMENT, cohort, repeated, weigh

METHODS = ("prentice", "self-prentice", "barlow", "inverse-sampling")


def point_treatment(random, n, rate):
    """A stratum `Z` that nearly determines treatment, whose log hazard ratio is 0.7."""
    stratum = 1 * (random.random(n) < 0.15)
    treated = np.where(random.random(n) < 0.98, stratum, 1 - stratum)
    time = random.exponential(1 / (rate * np.exp(0.7 * treated)))
    columns = {"Z": stratum, "A": treated, "T": np.minimum(time, 1), "D": 1 * (time < 1)}
    return pd.DataFrame({"id": range(n), "V": random.normal(size=n), **columns})


@pytest.mark.parametrize("method", METHODS)
def test_the_adjusted_variance_of_a_stratified_subcohort(method):
    """With 150 cohorts, their SD is known to 6%. The plain sandwich is about a third too large."""
    random, found = np.random.default_rng(1), []
    for seed in range(150):
        d = point_treatment(random, 3000, 0.1)
        d["sub"] = draw_subcohort(d, "id", {0: 0.05, 1: 0.15}, strata="Z", seed=seed)
        design = case_cohort(d, "id", "D", "sub", strata="Z", method=method)
        fit = msm_cox(
            "Surv(T, D) ~ A", ipw_weights("A ~ 1", "A ~ V", design, "id"), vcov="adjusted"
        )
        found.append([fit.params["A"], fit.bse["A"]])
    estimates, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(estimates.std(ddof=1), rel=0.18)


@pytest.mark.parametrize("strata", [None, "Z"])
def test_a_rare_outcome_stays_rare_in_its_sample(strata):
    d = point_treatment(np.random.default_rng(1), 6000, 0.04)
    d["sub"] = draw_subcohort(d, "id", 0.1, seed=1)
    design = case_cohort(d, "id", "D", "sub", strata=strata)
    w, model = ipw_weights("A ~ 1", "A ~ V", design, "id"), "Surv(T, D) ~ A"
    sample = d.assign(s=design.sampling_weights, w=w.weights * design.sampling_weights).dropna()
    fits = [
        msm_cox(model, w),
        msm_cox(model, w.weights, data=design),
        msm_cox(model, ipw_weights("A ~ 1", "A ~ V", sample, sampling_weights="s")),
        msm_cox(model, "w", data=sample, cluster="id"),
        msm_glm("D ~ A", w.weights, data=design, family="binomial"),
        sas.phreg("T*D(0) = A", sample, weight="w", covs="aggregate", id="id"),
    ]
    for fit in fits:
        ratio = np.exp(fit.params["A"])
        assert fit.e_value("A").to_frame()["E-value"].iloc[0] == pytest.approx(
            ratio + np.sqrt(ratio * (ratio - 1))
        )


@pytest.mark.parametrize("fractions", [{0: 1 / 3, 1: 1 / 3}, {0: 1 / 2, 1: 1 / 4}])
def test_a_sample_gives_what_its_copies_give(fractions):
    """A member who stands for k subjects is the same as k copies of that member."""
    d = cohort(600).assign(Z=lambda d: d["id"] % 2)
    d["sub"] = draw_subcohort(d, "id", fractions, strata="Z", seed=1)
    design = case_cohort(d, "id", "D", "sub", fractions, "inverse-sampling", strata="Z")
    copies = repeated(d, design.sampling_weights.groupby(d["id"]).first().fillna(0).round())

    def derived(data):
        w = ipw_weights("A ~ month", TREATMENT[1], data, "id", "month")
        pooled, cox = msm_cox(POOLED, w), msm_cox(COX, w)
        return [
            pooled.risks().table,
            cox.risks().rmst()["estimate"],
            cox.kaplan_meier().table,
            cox.e_value().to_frame().iloc[0],
            cox.truncation([0]).to_frame()[["mean w", "max w", "coef"]],
            w.positivity().table[["p 5%", "p median", "p 95%", "mean weight"]],
        ], w.balance().overall[["before", "after"]]

    (ours, balance), (right, right_balance) = derived(design), derived(copies)
    for found, expected in zip(ours, right, strict=True):
        assert_allclose(found, expected, rtol=1e-7)
    assert_allclose(balance, right_balance, rtol=0.01)  # An SD divides by n - 1.


def test_a_fraction_is_not_counted_from_a_sample():
    d = cohort(1500, months=4).assign(sub=lambda d: d["id"] % 5 == 0)
    sample = d[d["sub"] | (d.groupby("id")["D"].transform("max") == 1)].query("month < 3")
    with pytest.raises(IpwsurvError, match="Pass fraction="):
        case_cohort(sample, "id", "D", "sub")
    assert case_cohort(sample, "id", "D", "sub", 0.2).sampling_weights.max() == 5


def test_truncation_starts_from_the_untruncated_weights(d):
    right = msm_cox(POOLED, weigh(d)).truncation([0, 1, 5]).to_frame()
    for w in (weigh(d).truncate(5, 95), weigh(d).truncate(cap=1.5)):
        assert_allclose(msm_cox(POOLED, w).truncation([0, 1, 5]).to_frame(), right)
    assert right["coef"].iloc[0] == pytest.approx(msm_cox(POOLED, weigh(d)).params["A"])


def test_the_weights_of_the_uncensored():
    """Hernán and Robins, Causal Inference: What If, section 12.6, give 0.35 to 4.09."""
    d = nhefs.load_pandas().data.assign(lost=lambda d: 1 * d["wt82"].isna())
    terms = "sex + race + C(education) + C(exercise) + C(active)"
    terms += "".join(f" + {x} + I({x}^2)" for x in ("age", "smokeintensity", "smokeyrs", "wt71"))
    w = ipw_weights("qsmk ~ 1", f"qsmk ~ {terms}", d)
    w *= ipw_weights("lost ~ qsmk", f"lost ~ qsmk + {terms}", d, kind="censoring")
    row = w.summary().to_frame().loc["uncensored"]
    assert row[["rows", "min", "max"]].round(2).tolist() == [1566, 0.35, 4.09]
    limits = np.percentile(w.weights[d["lost"] == 0], [1, 99], method="averaged_inverted_cdf")
    assert_allclose(w.truncate(1, 99, rows="uncensored").weights, w.weights.clip(*limits))
    assert_allclose(w.truncate(cap=3).weights, w.weights.clip(upper=3))


def test_a_saturated_model_gives_kaplan_meier():
    random = np.random.default_rng(1)
    d = pd.DataFrame({"id": range(400), "T": random.integers(1, 7, 400), "A": np.arange(400) % 2})
    d["D"] = random.integers(2, size=400) * ((d["A"] == 0) | (d["T"] != 4))
    rows = person_period(d, "id", "T", event="D")
    with pytest.warns(IpwsurvWarning, match="separation"):
        fit = msm_cox("D ~ A * C(time)", data=rows, id="id", time="time")
    hazards = rows.groupby(["time", "A"])["D"].mean().unstack()
    assert_allclose(fit.risks(treatment="A").table, 1 - (1 - hazards).cumprod(), atol=1e-7)


@pytest.mark.parametrize("level", ["1", 1])
def test_digits_as_labels(d, level):
    def risks(labels, strategy):
        data = d.assign(X=np.array(labels)[d["id"] % 3])
        return (
            msm_cox("D ~ C(X) + month", data=data, id="id", time="month")
            .risks({"s": strategy}, treatment="X")
            .table
        )

    assert_allclose(risks(["1", "2", "3"], level), risks(["a", "b", "c"], "a"))


def test_subjects_of_weight_zero_are_not_averaged(d):
    d["w"] = weigh(d).weights * (d["V"] > 0)
    ours, right = (msm_cox(COX, "w", data=x, id="id") for x in (d, d[d["V"] > 0]))
    assert_allclose(ours.risks(treatment="A").tidy(), right.risks(treatment="A").tidy())


@pytest.mark.parametrize(
    "change", [lambda d: d.assign(D=d["D"].where(d["month"] > 0)), lambda d: d[d["month"] != 3]]
)
@pytest.mark.filterwarnings("ignore:.*skipped-period")
def test_a_period_that_the_fit_did_not_see(d, change):
    fit = msm_cox(POOLED, data=change(d), id="id", time=("month", "stop"))
    with pytest.warns(IpwsurvWarning, match="nobody-at-risk"):
        fit.risks(treatment="A")


def test_the_ends_of_periods_reach_every_route(d):
    d["stop"] = d["stop"].replace(8, 20)
    w = ipw_weights(*TREATMENT, d, "id", ("month", "stop"))
    risks = msm_cox(POOLED, w).risks().table
    right = np.array([1] * 7 + [13]) @ (1 - risks.shift(fill_value=0))
    routes = (
        msm_cox(POOLED, w, data=d.drop(columns="stop")),
        stata.logit("D A V month", d, pw=w, cluster="id"),
    )
    for fit in routes:
        assert_allclose(fit.risks().rmst()["estimate"][:2], right, rtol=1e-6)


def test_a_date_as_text_in_a_term(d):
    d["month"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * d["month"], "D")
    ours, right = (
        msm_cox(f"D ~ A + I(month >= {cut})", data=d, id="id", time="month").risks(treatment="A")
        for cut in ('"2020-01-22"', 21936)
    )
    assert_allclose(ours.table, right.table)
