import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import (
    IpwsurvError,
    case_cohort,
    draw_subcohort,
    ipw_weights,
    msm_cox,
    precision_costs,
    split_rows,
)
from tests.cohorts import COX, POOLED, TREATMENT, analyse, weigh

METHODS = ["prentice", "self-prentice", "barlow", "inverse-sampling"]


@pytest.fixture
def d(d):
    d["sub"] = draw_subcohort(d, "id", 0.25, seed=1)
    d["case"] = d.groupby("id")["D"].transform("max") == 1
    d["sampled"] = d["case"] | (d["sub"] == 1)
    return d


def test_prentice_as_in_the_paper(d):
    """Whole histories build the weights, with members counting 4; the likelihood has no 4s."""
    fit = analyse(case_cohort(d, "id", "D", "sub", 0.25), COX)
    sample = d[d["sampled"]].assign(s=lambda x: np.where(x["case"], 1, 4))
    sample["w"] = weigh(sample, sampling_weights="s").weights
    assert_allclose(fit.weights.weights, sample["w"].reindex(d.index))
    at_risk = sample[(sample["sub"] == 1) | (sample["D"] == 1)]
    assert_allclose(fit.tidy(), msm_cox(COX, "w", "id", data=at_risk).tidy())
    pooled = msm_cox(POOLED, sample["w"] * sample["s"], "id", data=sample)
    assert_allclose(msm_cox(POOLED, fit.weights).tidy(), pooled.tidy())


def test_an_outside_case_is_at_risk_at_its_own_time_only(d):
    """Event times a hair apart show that no epsilon is taken off."""
    d["stop"] -= d["D"].fillna(0) * 1e-9 * d["id"]
    ranked = d.assign(stop=d["month"] + 1 - d["D"].fillna(0) * 1e-3 * d["id"])
    ours, theirs = (msm_cox(COX, data=case_cohort(x, "id", "D", "sub")) for x in (d, ranked))
    assert_allclose(ours.tidy(), theirs.tidy())


@pytest.mark.parametrize("method", METHODS)
def test_the_sample_alone_or_the_cohort_without_covariates_give_the_same(d, method):
    def fit(data):
        return analyse(case_cohort(data, "id", "D", "sub", 0.25, method), COX + " + ns(V, 3):A")

    hidden = d.assign(**{name: d[name].where(d["sampled"]) for name in ("V", "L", "A")})
    ours, theirs = fit(hidden.sample(frac=1, random_state=0)), fit(d[d["sampled"]])
    assert_allclose(ours.tidy(), theirs.tidy())
    assert_allclose(ours.risks().tidy(), theirs.risks().tidy())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_fraction_of_one_is_the_cohort(d, method, ties):
    design = case_cohort(d.assign(sub=1), "id", "D", "sub", 1, method)
    assert_allclose(analyse(design, COX, ties=ties).tidy(), analyse(d, COX, ties=ties).tidy())


def test_the_design_follows_the_weights_to_another_frame(d):
    w = weigh(case_cohort(d, "id", "D", "sub", 0.25))
    pieces = split_rows(d, [2.5], event=["D", "C"], start="month")
    assert_allclose(msm_cox(COX, w, data=pieces).tidy(), msm_cox(COX, w).tidy())
    with pytest.raises(IpwsurvError, match="sampling weights"):
        w * weigh(d)


def test_hazard_ratios_before_and_after_a_cut(d):
    w = weigh(d)
    pieces = split_rows(d, [3.5], event=["D", "C"], start="month")
    fit = msm_cox("Surv(month, stop, D) ~ A + A:interval + V", w, data=pieces)
    whole = msm_cox("Surv(month, stop, D) ~ A:I(stop < 3.5) + A:I(stop > 3.5) + V", w)
    ratios = fit.contrast(["A", "A + A:interval"])
    assert_allclose(ratios, whole.tidy().iloc[1:])
    assert fit.wald_test("A:interval").pvalue == pytest.approx(fit.pvalues["A:interval"])


def test_rescaled_times_are_not_mistaken_for_pieces(d):
    with pytest.raises(IpwsurvError, match="no weight"):
        msm_cox(COX, weigh(d), data=d.assign(month=d["month"] / 12, stop=d["stop"] / 12))


def test_drawing_is_seeded_exact_and_stratified(d):
    first = d["month"] == 0
    assert d["sub"][first].sum() == 75
    assert draw_subcohort(d[::-1], "id", 0.25, seed=1).sort_index().equals(d["sub"])
    d["g"] = np.where(d["id"] % 3 == 0, "rare", "common")
    d["sub"] = draw_subcohort(d, "id", {"rare": 0.5, "common": 0.1}, strata="g", seed=2)
    assert d[first].groupby("g")["sub"].sum().to_dict() == {"common": 20, "rare": 50}
    counted = case_cohort(d, "id", "D", "sub", strata="g").sampling_weights
    by_column = case_cohort(d, "id", "D", "sub", d["g"].map({"rare": 0.5, "common": 0.1}))
    pd.testing.assert_series_equal(counted, by_column.sampling_weights)
    assert set(counted.dropna()) == {1, 2, 10}


def test_bad_designs_raise(d):
    with pytest.raises(IpwsurvError, match="sub varies within a subject"):
        case_cohort(d.assign(sub=d["month"] % 2), "id", "D", "sub", 0.5)
    with pytest.raises(IpwsurvError, match="fraction=0.2"):
        case_cohort(d, "id", "D", "sub", 25)
    with pytest.raises(IpwsurvError, match="everyone in the subcohort"):
        case_cohort(d[d["sampled"]], "id", "D", "sub", 1)
    with pytest.warns(UserWarning, match="none of the cases outside"):
        msm_cox(COX, weigh(case_cohort(d, "id", "D", "sub")), data=d[d["sub"] == 1])
    with pytest.raises(IpwsurvError, match="cannot be counted"):
        case_cohort(d[d["sampled"]], "id", "D", "sub")
    with pytest.warns(UserWarning, match="far from the given fraction"):
        case_cohort(d, "id", "D", "sub", 0.75)
    id = d["id"][d["case"] & (d["sub"] == 0)].iloc[0]
    design = case_cohort(d.assign(L=d["L"].mask(d["id"] == id)), "id", "D", "sub")
    with pytest.raises(IpwsurvError, match=rf"L is missing.*\(id {id}\)"):
        ipw_weights(*TREATMENT, design, "id", "month")
    with pytest.raises(IpwsurvError, match="not the design's cases"):
        msm_cox("Surv(month, stop, C) ~ A", data=design)


def test_the_precision_costs_of_table_3():
    """Cole et al. (2012), Tables 2 and 3."""
    designs = {
        "cohort": (9172, 0, 0.231),
        "subcohort": (1766, 7406, 0.436),
        "case-cohort": (2891, 6281, 0.293),
    }
    table = precision_costs(designs, full_cost=1560, partial_cost=960).to_frame()
    assert table["cost"].tolist() == [14_308_320, 9_864_720, 10_539_720]
    assert table["precision cost"].round(2).tolist() == [3.31, 4.30, 3.09]
    assert table["relative precision cost"].round(2).tolist() == [1, 1.30, 0.93]
    with pytest.raises(IpwsurvError, match="full visits"):
        precision_costs({"cohort": (1, 2)}, full_cost=1, partial_cost=1)
