"""Each row gets its own person's weight, or a warning that says why it may not."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, IpwsurvWarning, ipw_weights, msm_cox, msm_glm, split_rows
from tests.cohorts import CENSORING, COX, POOLED, TREATMENT, other_cause, weigh


@pytest.fixture
def fixed(d):
    """Treatment and confounder as they were at baseline."""
    return d.assign(**d.groupby("id")[["A", "L"]].transform("first")).dropna()


def test_baseline_weights_without_a_time(fixed):
    first = fixed.groupby("id").first()
    p = sm.Logit(first["A"], sm.add_constant(first["L"])).fit(disp=0).predict()
    weight = fixed["id"].map(1 / first["A"].mask(first["A"] == 1, p).mask(first["A"] == 0, 1 - p))
    x, family = sm.add_constant(fixed[["A", "month"]]), sm.families.Binomial()
    right = sm.GLM(fixed["D"], x, family, var_weights=weight).fit().params
    w = ipw_weights(None, "A ~ L", fixed, id="id", kind="baseline")
    for route in ({}, {"time": "month"}, {"data": fixed}, {"data": fixed[::-1], "time": "month"}):
        assert_allclose(msm_cox("D ~ A + month", w, **route).params, right)


def test_a_baseline_that_depends_on_the_order_of_rows_warns(d):
    with pytest.warns(IpwsurvWarning, match="L, A changes.*Pass time="):
        ipw_weights(None, "A ~ L", d, id="id", kind="baseline")


def test_rows_are_matched_by_the_id_of_the_weights(d):
    people = d.groupby("id").first().reset_index().assign(family=lambda d: d["id"] // 2 + 1)
    w = ipw_weights(None, "A ~ L", people, id="id")
    ours = msm_glm("V ~ A", w, data=people, id="family", rows="all")
    assert_allclose(ours.tidy(), msm_glm("V ~ A", w, cluster="family").tidy())


def test_renumbered_subjects_warn(d):
    lengths = d.groupby("id").size()
    swapped = lengths.index.to_series().groupby(lengths).transform(lambda ids: ids.to_numpy()[::-1])
    renumbered = d.assign(id=d["id"].map(swapped))
    with pytest.warns(IpwsurvWarning, match="other rows' weights"):
        msm_cox("D ~ A + V + month", weigh(d), data=renumbered)
    msm_cox(POOLED, weigh(d), data=d.assign(A=np.where(d["A"], "drug", "none")))


@pytest.mark.parametrize("formula", [POOLED, COX])
@pytest.mark.parametrize(
    "keys", [{}, {"cluster": "id"}, {"id": "id"}, {"id": "id", "time": "month"}]
)
def test_id_and_time_forgotten(d, formula, keys):
    with pytest.warns(IpwsurvWarning, match="no running product"):
        fit = msm_cox(formula, ipw_weights(*TREATMENT, d), **keys)
    assert any("Pass id= and time=" in note for note in fit.notes)


def test_a_point_treatment_needs_no_id(fixed):
    people = fixed.groupby("id").tail(1).assign(month=0, site=lambda d: d["id"] % 10)
    w = ipw_weights("A ~ V", "A ~ V + L", people)
    right = msm_cox(COX, w, cluster="site")
    pieces = split_rows(people, [2, 4], event="D", start="month")
    assert_allclose(msm_cox(COX, w, data=pieces, cluster="site").tidy(), right.tidy())
    for keys in ({}, {"id": "id"}):
        assert_allclose(msm_cox(COX, w, data=pieces, **keys).tidy(), msm_cox(COX, w).tidy())


def test_a_column_of_weights_without_an_id(d):
    d["w"] = weigh(d).weights
    with pytest.warns(IpwsurvWarning, match="each row as a cluster.*Pass id="):
        msm_cox(POOLED, "w", data=d)
    assert "same id follow one another" in msm_cox(COX, "w", data=d).notes[-1]
    msm_cox(POOLED, "w", data=d, cluster="id")


def test_clusters_follow_the_rows_of_the_outcome_model(d):
    """A Series or a new column belongs to the data beside it, not to those of the weights."""
    w, mixed = weigh(d.assign(site=d["id"] // 10)), d.sample(frac=1, random_state=1)
    mixed = mixed.reset_index(drop=True).assign(new=lambda d: d["id"] // 10)
    right = msm_cox(POOLED, w, "site", vcov="adjusted")
    for cluster in ("new", mixed["id"] // 10):
        fit = msm_cox(POOLED, w, cluster, data=mixed, vcov="adjusted")
        assert_allclose(fit.bse, right.bse)
        assert_allclose(fit.bootstrap(3, seed=1).draws, right.bootstrap(3, seed=1).draws)
    with pytest.raises(IpwsurvError, match="within one cluster"):
        msm_cox(POOLED, w, "month", data=mixed, vcov="adjusted")


def two_processes(first, second, **options):
    treatment = ipw_weights(*TREATMENT, first, "id", "month", **options)
    return treatment, ipw_weights(*CENSORING, second, "id", "month", kind="censoring", **options)


def test_arithmetic_on_the_series_keeps_its_checks(d):
    d["s"] = np.where(d["V"] > 0, 1, 4)
    treatment, censoring = two_processes(d, d, sampling_weights="s")
    product = (treatment.weights * censoring.weights).clip(upper=100)
    with pytest.warns(IpwsurvWarning, match="sampling-left-out"):
        msm_cox(POOLED, product, data=d, id="id")
    with pytest.warns(IpwsurvWarning, match="other-rows"):
        msm_cox(POOLED, product * d["s"], data=d.sort_values("L").reset_index(drop=True), id="id")
    right = msm_cox(POOLED, treatment * censoring).params
    assert_allclose(msm_cox(POOLED, product * d["s"], data=d, id="id").params, right)


def test_a_product_of_frames_that_differ(d):
    edited = d.assign(D=d["D"] * (d["month"] < 6))
    treatment, censoring = two_processes(d, edited)
    with pytest.warns(IpwsurvWarning, match="differ in D"):
        msm_cox(POOLED, treatment * censoring)
    assert_allclose(
        msm_cox(POOLED, censoring * treatment, data=d).params, msm_cox(POOLED, weigh(d)).params
    )


def test_a_final_outcome_on_first_rows_warns(d):
    d["Y"] = d.groupby("id")["L"].transform("last")
    with pytest.warns(IpwsurvWarning, match='rows="last"'):
        msm_glm("Y ~ A + V", weigh(d), data=d.drop_duplicates("id"))


def test_a_competing_fit_to_other_values_is_refused(d):
    d = other_cause(d)
    other = msm_cox("other ~ A + V + month", weigh(d), data=d.assign(V=d["V"] / 10))
    with pytest.raises(IpwsurvError, match="V differs between"):
        msm_cox(POOLED, weigh(d)).risks(competing=other)


def test_a_series_keeps_its_source_but_stores_only_text(d, tmp_path):
    series = 1 * weigh(d).weights
    with pytest.warns(IpwsurvWarning, match="other-rows"):
        msm_cox(POOLED, series, data=d.sort_values("L").reset_index(drop=True), id="id")
    series.to_frame().to_parquet(tmp_path / "w.parquet")
    assert_allclose(pd.read_parquet(tmp_path / "w.parquet")["weight"], series)
    assert type(pickle.loads(pickle.dumps(series)).attrs["source"]) is str


def test_ids_of_another_type_multiply(d):
    treatment, censoring = two_processes(d, d.convert_dtypes())
    assert_allclose((treatment * censoring).weights, weigh(d).weights)


def test_a_filtered_series_keeps_its_checks(d):
    d["s"], early = np.where(d["V"] > 0, 1, 4), d["month"] < 6
    with pytest.warns(IpwsurvWarning, match="sampling-left-out"):
        msm_cox(POOLED, weigh(d, sampling_weights="s").weights[early], data=d[early], id="id")
    series, order = weigh(d).weights, d.sort_values("L").index
    moved = d.loc[order].reset_index(drop=True)
    with pytest.warns(IpwsurvWarning, match="other-rows"):
        msm_cox(POOLED, series.sort_values(), data=moved, id="id")
    ours = msm_cox(POOLED, series[order].reset_index(drop=True), data=moved, id="id")
    assert_allclose(ours.params, msm_cox(POOLED, weigh(d)).params)


def test_matched_sets_are_no_periods():
    random = np.random.default_rng(1)
    d = pd.DataFrame({"setid": np.arange(400) // 2, "case": np.arange(400) % 2})
    d = d.assign(T=2 - d["case"], x=random.normal(size=400) + d["case"])
    assert msm_cox("Surv(T, case) ~ x + strata(setid)", data=d).notes == ()
