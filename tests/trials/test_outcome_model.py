"""The terms of an outcome model on a trial, and its risks against predictions by hand."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from ipwsurv import (
    IpwsurvError,
    IpwsurvWarning,
    datasets,
    emulate,
    ipw_weights,
    msm_cox,
    rule,
    start,
)
from tests.trials import literal
from tests.trials.cohorts import ARMS, NEW_USERS, cohort, treatment, weigh

DATA = cohort(120, stopping=True).assign(s=lambda d: 1 + d["id"] % 3)
PERSONS = {id: rows.to_dict("records") for id, rows in DATA.groupby("id")}
# Whoever is untreated in the first period enters no arm, but belongs to the population.
PLANS = {"always": lambda k: 1, "briefly": lambda k: int(k < 2)}
TERMS = {  # from the person's rows so far, and the position of the trial's first
    "A": lambda past, m: past[-1]["A"],
    "cum(A)": lambda past, m: sum(row["A"] for row in past[m:]),
    "lag(A, fill=0)": lambda past, m: past[-2]["A"] if len(past) > 1 else 0,
    "lag(A, 2, fill=0)": lambda past, m: past[-3]["A"] if len(past) > 2 else 0,
    "cum(lag(A, fill=0))": lambda past, m: sum(row["A"] for row in past[max(m - 1, 0) : -1]),
    "baseline(X)": lambda past, m: past[m]["X"],
    "baseline(lag(L, fill=0))": lambda past, m: past[m - 1]["L"] if m else 0,
    "baseline(age)": lambda past, m: past[m]["age"],
    "age": lambda past, m: past[-1]["age"],
    "t": lambda past, m: past[-1]["t"],
    "V": lambda past, m: past[-1]["V"],
    "trial": lambda past, m: m,
    "followup": lambda past, m: len(past) - 1 - m,
}


@cache
def trial():
    weights = treatment(DATA, kind="repeated", sampling_weights="s")
    return emulate(weights, {"always": 1, "briefly": PLANS["briefly"]}, trials="every", horizon=4)


def design(terms, past, m):
    return [1, *(TERMS[term](past, m) for term in terms)]


def fitted(terms):
    rows = trial().to_frame()
    pasts = [(PERSONS[id][: t + 1], m) for id, t, m in rows[["id", "t", "trial"]].to_numpy()]
    x, y = np.array([design(terms, *each) for each in pasts]), [past[-1]["Y"] for past, _ in pasts]
    seen, weights = ~np.isnan(y), rows["weight"] * rows["sampling_weight"]
    return literal.logit_coefficients(x[seen], np.array(y)[seen], weights[seen])[:, 0]


def predicted(terms, beta, plan, chosen=lambda row: True):
    """The mean over person-trials, each of which keeps its past and then follows the plan."""
    x, weights = [], []
    for person in PERSONS.values():
        for m, row in enumerate(person):
            if chosen(row):
                rows = [row | {"A": plan(k), "t": m + k, "age": row["age"] + k} for k in range(4)]
                x.append([design(terms, person[:m] + rows[: k + 1], m) for k in range(4)])
                weights.append(row["s"])
    return np.average(1 - np.cumprod(1 - expit(np.array(x) @ beta), axis=1), 0, weights)


@pytest.mark.parametrize(
    "terms",
    [
        ["A", "followup", "trial", "V", "baseline(X)"],
        ["cum(A)", "followup", "trial", "baseline(age)"],
        ["A", "lag(A, fill=0)", "lag(A, 2, fill=0)", "followup", "trial"],
        ["cum(lag(A, fill=0))", "followup", "trial"],
        ["A", "followup", "trial", "baseline(lag(L, fill=0))"],
        ["A", "followup", "t"],
        ["A", "followup", "trial", "age"],
    ],
    ids=" + ".join,
)
def test_coefficients_and_risks(terms):
    fit, beta = msm_cox(f"Y ~ {' + '.join(terms)}", trial()), fitted(terms)
    assert_allclose(fit.params, beta, atol=1e-7)
    expected = np.column_stack([predicted(terms, beta, plan) for plan in PLANS.values()])
    assert_allclose(fit.risks().table[[*PLANS]], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("population", "chosen"),
    [
        ("trial == 0", lambda row: row["t"] == 0),
        ("V == 1 & X > 0", lambda row: row["V"] == 1 and row["X"] > 0),
    ],
)
def test_a_population(population, chosen):
    terms = ["A", "followup", "trial", "V", "baseline(X)"]
    risks = msm_cox(f"Y ~ {' + '.join(terms)}", trial()).risks(population=population)
    expected = predicted(terms, fitted(terms), PLANS["briefly"], chosen)
    assert_allclose(risks.table["briefly"], expected, atol=1e-8)


def test_a_population_that_is_empty_or_not_in_the_model():
    fit = msm_cox("Y ~ arm + followup + trial", trial())
    with pytest.raises(IpwsurvError, match="holds for no"):
        fit.risks(population="trial == 99")
    with pytest.warns(IpwsurvWarning, match="depends on V.*population-not-modelled"):
        fit.risks(population="V == 1")


@pytest.fixture(scope="module")
def w():
    return weigh(cohort())


def test_the_first_strategy_is_the_reference(w):
    fit = msm_cox("Y ~ arm + followup", emulate(w, {"zero": 0, "one": 1}))
    assert list(fit.params.index) == ["Intercept", "arm[T.one]", "followup"]
    assert list(fit.risks().table) == list(fit.kaplan_meier().table) == ["zero", "one"]


def test_treatment_is_recomputed_although_it_is_constant_in_each_clone(w):
    trial = emulate(w, ARMS, eligible=NEW_USERS, trials="every")
    by_arm = msm_cox("Y ~ arm + followup + trial", trial).risks().table
    for term in "A", "baseline(A)":
        assert_allclose(msm_cox(f"Y ~ {term} + followup + trial", trial).risks().table, by_arm)


def test_a_copy_of_treatment_is_no_baseline_column():
    trial = emulate(weigh(cohort().assign(on=lambda d: d["A"])), ARMS)
    with pytest.raises(IpwsurvError, match="Refit with"):
        msm_cox("Y ~ arm:followup + baseline(on) + followup", trial).risks()


@pytest.mark.parametrize(
    ("strategy", "adhere"), [(1, False), (start("L == 1"), True), (rule("cum(L) > 0"), True)]
)
def test_treatment_cannot_be_recomputed_if_the_arm_does_not_fix_it(w, strategy, adhere):
    with pytest.warns(IpwsurvWarning, match="Compare the strategies with arm"):
        fit = msm_cox("Y ~ A + followup", emulate(w, {"no": 0, "yes": strategy}, adhere=adhere))
    with pytest.raises(IpwsurvError, match="Refit with arm"):
        fit.risks()


def test_a_covariate_that_changes(w):
    with pytest.warns(IpwsurvWarning, match=r"baseline\(L\).*time-varying-confounder"):
        fit = msm_cox("Y ~ arm + followup + L", emulate(w, ARMS))
    with pytest.raises(IpwsurvError, match=r"baseline\(L\)"):
        fit.risks()


def test_curves_are_for_the_trials_own_arms_along_its_follow_up(w):
    trial = emulate(w, ARMS, eligible=NEW_USERS, trials="every")
    with pytest.raises(IpwsurvError, match="call emulate again"):
        msm_cox("Y ~ arm + followup + trial", trial).risks({"later": lambda t: t > 1})
    with pytest.raises(IpwsurvError, match="no term in arm"):
        msm_cox("Y ~ followup + trial", trial).risks()
    with pytest.raises(IpwsurvError, match="Refit on the follow-up"):
        msm_cox("Surv(t, t + 1, Y) ~ arm", trial).risks()
    with pytest.raises(IpwsurvError, match="each needs its start"):
        msm_cox("Surv(followup + 1, Y) ~ arm + trial", trial)


def test_rows_that_trials_share_are_not_taken_for_split_ones():
    w = ipw_weights(None, "A ~ V + L + t", datasets.target_trial(n=500, seed=1), "id", "t")
    protocol = {"trials": "every", "eligible": "lag(A, fill=0) == 0", "horizon": 3}
    trial = emulate(w, {"never": 0, "always": 1}, **protocol)
    fit = msm_cox("Surv(followup, followup + 1, Y) ~ arm + trial + baseline(lag(L, fill=0))", trial)
    assert "history-on-pieces" not in " ".join(fit.notes)
