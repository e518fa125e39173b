"""Longitudinal data: what is accepted, what warns and what raises."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, ipw_weights, msm_cox
from ipwsurv.data.percentiles import percentiles
from ipwsurv.fitters.parts import Parts
from tests.cohorts import CENSORING, COX, POOLED, TREATMENT, analyse, cohort, weigh

SMALL = cohort(120)


def long_subject(d):
    return d["id"][d["month"] == 7].iloc[0]


def test_a_missing_outcome_is_left_out_and_counted(d):
    fit = analyse(d)
    assert fit.nobs == d["D"].notna().sum()
    assert f"{d['D'].isna().sum()} rows with a missing outcome" in repr(fit)


def test_censored_rows_with_an_outcome_are_counted(d):
    text = repr(analyse(d.fillna({"D": 0})))
    assert f"{d['C'].sum()} censored rows" in text
    assert 'lost="after"' in text


def test_a_missing_covariate_names_the_column_and_ids(d):
    d.loc[d["id"].isin([5, 9]) & (d["month"] == 0), "L"] = np.nan
    with pytest.raises(IpwsurvError, match=r'L is missing on 2 modelled rows \(id 5, 9\).*"carry"'):
        weigh(d)


def test_columns_that_no_formula_uses_are_ignored(d):
    assert analyse(d.assign(unused=np.nan, note=None)).params.equals(analyse(d).params)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (lambda d: d["L"], "continuous"),
        (lambda d: d["D"] + 1, r"coded 1/2.*map\(\{1: 0, 2: 1\}\)"),
        (lambda d: d["D"] * 0, "zero on all rows"),
        (lambda d: d["D"].map({0: "alive", 1: "dead"}), r"map\(\{'alive': 0, 'dead': 1\}\)"),
    ],
)
@pytest.mark.parametrize("formula", [POOLED, COX])
def test_a_miscoded_outcome_says_so(d, outcome, message, formula):
    with pytest.raises(IpwsurvError, match=message):
        analyse(d.assign(D=outcome), formula)


@pytest.mark.parametrize("words", [("no", "Yes"), ("FALSE", "true"), (False, True)])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_yes_and_no_are_understood(d, words, dtype):
    coding = dict(enumerate(words))
    typed = d.assign(**{name: d[name].map(coding).astype(dtype) for name in "ACD"})
    pd.testing.assert_series_equal(analyse(typed).params, analyse(d).params)


def test_duplicates_overlaps_and_rows_after_the_end_name_ids(d):
    id = long_subject(d)
    first, named = (d["id"] == id) & (d["month"] == 0), rf"\(id {id}\)"
    with pytest.raises(IpwsurvError, match=f"duplicated on 1 row {named}"):
        weigh(pd.concat([d, d[first]]))
    with pytest.raises(IpwsurvError, match=f"overlap on 1 row {named}"):
        analyse(d.assign(stop=d["stop"] + 0.5 * first), COX)
    with pytest.raises(IpwsurvError, match=f"rows after censoring.*{named}"):
        weigh(d.assign(C=d["C"] + first))
    with pytest.raises(IpwsurvError, match=f"rows after the event.*{named}"):
        analyse(d.assign(D=d["D"] + first))
    assert "recurrent events" in repr(analyse(d.assign(D=d["D"] + first), COX))


@pytest.mark.parametrize("column", ["id", "month"])
def test_a_missing_id_or_time_raises(d, column):
    with pytest.raises(IpwsurvError, match=f"{column} is missing"):
        weigh(d.assign(**{column: d[column].mask(d.index == 4)}))


def test_a_skipped_period_warns_but_shared_unequal_visits_do_not(d):
    id = long_subject(d)
    with pytest.warns(UserWarning, match=rf"period is skipped.*\(id {id}\)"):
        weigh(d[(d["id"] != id) | (d["month"] != 3)])
    assert weigh(d.assign(month=d["month"].replace({6: 9, 7: 12}))).weights.notna().all()


def test_the_product_starts_at_the_first_row(d):
    late = d.assign(month=d["month"] + d["id"] % 5)
    ours, theirs = (ipw_weights("A ~ V", "A ~ V + L", x, "id", "month") for x in (late, d))
    assert_allclose(ours.weights, theirs.weights)


def test_the_wrong_kind_is_noticed(d):
    with pytest.raises(IpwsurvError, match='"repeated"'):
        weigh(d.assign(A=d["A"] * (d["month"] != 5)))
    with pytest.warns(UserWarning, match='"censoring"'):
        ipw_weights(*CENSORING, d, "id", "month")


def test_a_mismatch_of_weights_and_outcome_model_explains_the_bias(d):
    with pytest.warns(UserWarning, match="numerator has V.*biased"):
        analyse(d, "D ~ A + month")
    with pytest.warns(UserWarning, match="time-varying confounder L.*bias"):
        analyse(d, POOLED + " + L")
    assert "baseline(L)" in analyse(d, POOLED + " + baseline(L)").params


def test_ready_made_time_and_history_columns_are_not_covariates(d):
    d["square"], d["before"] = d["month"] ** 2, d.groupby("id")["A"].shift(fill_value=0)
    d["A"] = np.where(d["month"] == 5, 1 - d["A"], d["A"])
    d["before"] = d.groupby("id")["A"].shift(fill_value=0)
    w = ipw_weights(
        "A ~ before + square", "A ~ before + square + L", d, "id", "month", kind="repeated"
    )
    assert "numerator" not in repr(msm_cox("D ~ cum(A) + month", w))


def test_a_mean_far_from_one_warns():
    x = np.random.default_rng(0).normal(size=500)
    frame = pd.DataFrame({"x": x, "A": 1 * (x + 0.3 * np.sin(np.arange(500)) > 0)})
    with pytest.warns(UserWarning, match="far from 1"):
        ipw_weights("A ~ 1", "A ~ x", frame)


def test_long_histories_accumulate_logs():
    random = np.random.default_rng(0)
    id, month = np.divmod(np.arange(15_000), 1500)
    frame = pd.DataFrame({"id": id, "month": month, "A": random.integers(2, size=15_000)})
    frame["L"] = random.normal(size=15_000)
    w = ipw_weights("A ~ 1", "A ~ L", frame, "id", "month", kind="repeated")
    assert w.weights.between(0.1, 10).all()
    with pytest.warns(UserWarning, match="underflows"):
        assert w.denominator.min() == 0
    with pytest.warns(UserWarning, match="overflow"):
        huge = w.unstabilized()
    with pytest.raises(IpwsurvError, match="infinite"):
        msm_cox("month == 1499 ~ A", huge)


def test_columns_named_like_our_outputs_are_left_alone(d):
    renamed = d.rename(columns={"id": "weight", "L": "numerator"})
    w = ipw_weights("A ~ V", "A ~ V + numerator", renamed, "weight", "month")
    frame = w.to_frame()
    assert frame["weight"].equals(renamed["weight"])
    assert_allclose(frame["weight_ipw"], w.weights)
    assert list(w.data.columns) == list(renamed.columns)


def test_weights_match_another_frame_by_id_and_time(d):
    w = weigh(d)
    other = d[d["id"] % 4 > 0].assign(W=lambda x: x["V"] ** 2).sample(frac=1, random_state=0)
    by_hand = msm_cox(POOLED + " + W", w.weights, data=other, id="id")
    ours = msm_cox(POOLED + " + W", w, data=other.reset_index(drop=True))
    assert_allclose(ours.tidy(), by_hand.tidy())
    with pytest.raises(IpwsurvError, match=r"no weight for \d+ rows? \(id 1\)"):
        msm_cox(POOLED, weigh(d[d["id"] > 1]), data=d)


def test_weights_of_subjects_spread_over_their_rows(d):
    first = d[d["month"] == 0]
    w = ipw_weights("A ~ V", "A ~ V + L", first, "id")
    spread = d["id"].map(w.weights.set_axis(first["id"]))
    ours = msm_cox(POOLED, w, data=d, time="month")
    assert_allclose(ours.tidy(), msm_cox(POOLED, spread, data=d, id="id").tidy())


IDS = {
    "text": lambda id: "p" + id.astype(str),
    "twelve digits": lambda id: 10**11 + id,
    "beyond doubles": lambda id: 2**62 + id,
    "float": lambda id: id * 1.0,
    "category": lambda id: pd.Categorical(-id, categories=range(-200, 1)),
}
FLAGS = ["int8", "uint8", "bool", "float32", "Int64", "boolean", "object", "category"]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    ids=st.sampled_from(list(IDS)),
    index=st.sampled_from(["kept", "duplicated", "id", "id and time"]),
    flags=st.sampled_from(FLAGS),
    numbers=st.sampled_from(["float64", "Float64", "object"]),
    formula=st.sampled_from([POOLED + " + cum(A)", COX]),
)
def test_order_index_and_types_change_nothing(seed, ids, index, flags, numbers, formula):
    expected = analyse(SMALL, formula)
    order = np.random.default_rng(seed).permutation(len(SMALL))
    frame = SMALL.assign(id=IDS[ids](SMALL["id"])).iloc[order]
    frame = frame.astype({"A": flags, "C": flags, "L": numbers, "D": numbers, "month": numbers})
    frame = {
        "kept": frame,
        "duplicated": frame.set_axis([0] * len(frame)),
        "id": frame.set_index("id"),
        "id and time": frame.set_index(["id", "month"]),
    }[index]
    fit = analyse(frame, formula)
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy(), rtol=1e-7)
    for ours, theirs in (
        (fit.weights.weights, expected.weights.weights),
        (fit.predict(), expected.predict()),
    ):
        assert ours.index.equals(frame.index)
        assert_allclose(ours, theirs.iloc[order], rtol=1e-7)


@given(
    values=st.lists(st.integers(-5, 50) | st.floats(-1e6, 1e6), min_size=1, max_size=600),
    cut=st.integers(0, 600),
    method=st.sampled_from(["averaged_inverted_cdf", "linear", "weibull"]),
)
def test_percentiles_over_partitions_equal_numpys(values, cut, method):
    values, levels = np.array(values, dtype=float), [0, 6.25, 25, 50, 87.5, 100]
    ours = percentiles(Parts([values[:cut], np.append(values[cut:], np.nan)]), levels, method)
    assert_allclose(ours, np.percentile(values, levels, method=method), atol=1e-6)


def test_data_of_the_wrong_kind_raise(d):
    for data, message in (("cohort.csv", "read_data"), (d.head(0), "no rows")):
        with pytest.raises(IpwsurvError, match=message):
            ipw_weights(*TREATMENT, data, "id", "month")
    with pytest.raises(IpwsurvError, match="Did you mean id"):
        ipw_weights(*TREATMENT, d, "ID", "month")
    with pytest.raises(IpwsurvError, match="Pass time="):
        ipw_weights(*TREATMENT, d, "id")


def test_weights_without_an_id_refuse_a_renumbered_index(d):
    first = d[d["month"] == 0].reset_index(drop=True)
    w, some = ipw_weights(None, "A ~ L", first), first[first["V"] > 0]
    assert msm_cox("D ~ A", w, data=some).params.equals(
        msm_cox("D ~ A", w.weights, data=some).params
    )
    with pytest.raises(IpwsurvError, match="reset_index"):
        msm_cox("D ~ A", w, data=some.reset_index(drop=True))
    with pytest.raises(IpwsurvError, match="does not identify"):
        w * ipw_weights(None, "C ~ L", first[::-1].reset_index(drop=True), kind="censoring")


def test_decimals_are_numbers(d):
    exact = d.assign(V=d["V"].map(Decimal))
    assert analyse(exact).params.equals(analyse(d).params)
