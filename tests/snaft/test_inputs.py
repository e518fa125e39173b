"""What must change nothing, and what must be refused."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from ipwsurv import IpwsurvError, IpwsurvWarning, case_cohort, datasets, snaft, split_rows
from tests.snaft.literal import MODELS, fit, six_subjects


def changed(data, column, value, where):
    """The data with one cell changed, on the first row that meets a condition."""
    data = data.astype({column: float})
    data.loc[data.query(where).index[0], column] = value
    return data


@pytest.mark.parametrize("options", [{}, {"max_follow_up": 4}, {"ignorable_admin": 5.25}])
def test_order_index_and_types_change_nothing(small, options):
    other = small.sample(frac=1, random_state=1)
    expected = fit(small, **options)
    rows = expected.counterfactuals().loc[other.index]
    other = other.assign(id="s" + other["id"].astype(str), A=other["A"] == 1, unused=np.nan)
    other.index = rows.index = np.arange(len(other)) // 3
    before = other.copy()
    result = fit(other, admin=other["K"], **options)
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
    pd.testing.assert_frame_equal(result.counterfactuals(), rows)
    pd.testing.assert_frame_equal(other, before)
    assert fit(other.set_index("id"), **options).params["A"] == approx(expected.params["A"])


def test_the_unit_and_origin_of_time_change_nothing(small):
    treatment = "A ~ cd4 + logvl + visit"
    expected = fit(small, treatment=treatment).tidy()
    times = ["start", "stop", "K"]
    days = small.assign(**(small[times] * 365.25 - 100))
    narrow = small.astype({"K": np.float32})
    dates = small.assign(
        **{t: pd.Timestamp("1996-01-01") + pd.to_timedelta(small[t] * 365, "D") for t in times}
    )
    for data in (days, narrow, dates):
        pd.testing.assert_frame_equal(fit(data, treatment=treatment).tidy(), expected)


def test_splitting_rows_changes_nothing_with_treatment_at_baseline():
    six, options = six_subjects(), {"treatment": "A ~ 1", "censoring": None, "admin": 5}
    rows = split_rows(six, [0.3, 1, 2.5], start="start", stop="stop", event="D")
    assert fit(rows, kind="baseline", **options).params["A"] == approx(
        fit(six, **options).params["A"]
    )


def test_admin_joins_the_treatment_model_once(small):
    def terms(**options):
        return list(fit(small, **options).models["treatment"].params.index)

    assert terms()[-2:] == ["start", "K"]
    assert terms(treatment="A ~ log(K)") == ["Intercept", "log(K)"]
    assert terms(max_follow_up=4)[-1] == "min(K, 4)"
    assert terms(max_follow_up=1.8)[-1] == terms(ignorable_admin=5)[-1] == "start"


def test_what_is_set_aside_is_said(small):
    flagged = fit(small.assign(C=small["C"] | small["D"] | (small["stop"] == small["K"])))
    assert flagged.params.equals(fit(small).params)
    assert "not taken as lost" in " ".join(flagged.summary().notes)
    gap = changed(small, "cd4", np.nan, "visit == 2 and A == 0")
    assert "carried forward on 1 modelled row" in " ".join(
        fit(gap, missing="carry").summary().notes
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("stop", 9, "D == 1"), r"an event after the administrative end on 1 row \(id \d"),
        (("stop", 9, "stop == K"), "follow-up after the administrative end"),
        (("K", 8, "visit == 1"), r"K, varies within a subject on 1 row \(id 1\)"),
        (("K", np.nan, "visit == 1"), "K is missing"),
        (("stop", 0.2, "visit == 0"), r"a gap before 1 row \(id 1\)"),
        (("stop", 0.8, "visit == 0"), "overlap"),
        (("D", 1, "visit == 0"), "rows after the event"),
        (("D", np.nan, "C == 1"), "D is missing"),
        (("C", 1, "visit == 0"), "rows after censoring"),
        (("C", 0, "C == 1"), "without an event and without C = 1, for 1 subject"),
        (("C", np.nan, "visit == 0"), "C is missing"),
        (("A", np.nan, "A == 1 and D == 1"), "A is missing"),
        (("A", 2, "A == 1"), "binary treatment"),
        (("A", 0, "A == 1 and stop == K"), 'kind="repeated"'),
        (("cd4", np.nan, "visit == 0"), "cd4 is missing"),
    ],
)
def test_faulty_rows(small, change, message):
    with pytest.raises(IpwsurvError, match=message):
        fit(changed(small, *change))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"D": 0, "stop": 5}, "no events"),
        ({"A": 0}, "no variation in treatment"),
        ({"A": 1}, "no variation in treatment"),
        ({"D": [1, 0, 0, 0, 0, 0], "stop": [3, 5, 5, 5, 5, 5]}, "No treated subject has an event"),
        ({"D": [1, 0, 0, 0, 1, 0]}, r"without an event, for 1 subject \(id l\)"),
        ({"D": 0}, "without an event, for 3 subjects"),
    ],
)
def test_faulty_cohorts(columns, message):
    with pytest.raises(IpwsurvError, match=message):
        fit(six_subjects().assign(**columns), treatment="A ~ 1", censoring=None, admin=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "A * B"}, "The term B is not A or a product"),
        ({"terms": "cum(A)"}, "is not A or a product"),
        ({"terms": "1"}, "has no term"),
        ({"terms": "A + A:cum(A)"}, "current value of A"),
        ({"terms": "A + A:lag(A, fill=0)"}, "cannot be estimated"),
        ({"terms": "A + A:D"}, "known only at the end"),
        ({"terms": "A + strata(B)"}, "no strata"),
        ({"terms": "A:C(visit)"}, "at most 6"),
        ({"terms": "A + A:B", "search": (1, 3)}, "rejected at 5%|boundary"),
        ({"treatment": "A ~ cd4 + ns(stop, 4)"}, "use stop"),
        ({"treatment": "A ~ cum(A)"}, "current value of A"),
        ({"treatment": "Surv(start, stop, A) ~ cd4"}, "pooled logistic"),
        ({"censoring": None}, "If they were lost"),
        ({"censoring": None, "ignorable_admin": 5}, "needs censoring="),
        ({"censoring": "C ~ K", "ignorable_admin": 5}, "determines who is censored"),
        ({"ignorable_admin": 7}, "Nobody could be followed"),
        ({"ignorable_admin": 5, "max_follow_up": 5}, "already ends"),
        ({"max_follow_up": 0.3}, "Nobody is lost"),
        ({"horizon": 0}, "positive time"),
        ({"horizon": 1e-9}, "no events in any nested trial"),
        ({"admin": np.inf}, "finite number"),
        ({"admin": "k"}, "Did you mean K"),
        ({"id": None}, "needs id="),
        ({"kind": "censoring"}, "kind="),
        ({"vcov": "model"}, "vcov="),
        ({"search": (3, -3)}, "search="),
        ({"search": {"B": (-1, 1)}}, "search="),
        ({"grid": 0.01}, "number of points"),
    ],
)
def test_faulty_arguments(small, options, message):
    with pytest.raises(IpwsurvError, match=message):
        fit(small, **options)


def test_a_minimum_on_the_boundary_is_an_error(two):
    data = datasets.haart_nested(seed=1, effect=-0.5, modification=-0.5)
    with pytest.raises(IpwsurvError, match="on the boundary"):
        fit(data, "A + A:B", search={"A": (two.params["A"] + 0.3, 3)})


def test_other_forms_of_model_and_data(small):
    options = {**MODELS, "id": "id", "admin": "K"}
    with pytest.raises(IpwsurvError, match="must have Surv"):
        snaft("D ~ A", data=small, **options)
    with pytest.raises(IpwsurvError, match="one row per subject"):
        snaft("Surv(stop, D) ~ A", data=small, **options)
    with pytest.raises(TypeError):
        fit(small, horizont=3)
    sampled = small.assign(sub=small["id"] % 2)
    with pytest.raises(IpwsurvError, match="case-cohort"):
        fit(case_cohort(sampled, id="id", event="D", subcohort="sub", fraction=0.5))
    with pytest.raises(IpwsurvError, match="Dask"):
        fit(pytest.importorskip("dask.dataframe").from_pandas(small, npartitions=2))


def test_weights_that_cannot_be_trusted_draw_a_warning(cohort, small):
    def call(data, **options):
        snaft("Surv(start, stop, D) ~ A", data=data, id="id", admin="K", **{**MODELS, **options})

    halved = cohort["stop"].mask(cohort["C"] == 1, (cohort["start"] + cohort["stop"]) / 2)
    with pytest.warns(IpwsurvWarning, match="50% as long as other rows"):
        call(cohort.assign(stop=halved))
    # One subject with an event stays at a visit where all of the 40 others like it are lost.
    stays = small.query("D == 1 and visit > 0").index[0] - 1
    marked = small.assign(mark=small.index.isin([stays, *small.query("C == 1").index[:40]]))
    with pytest.warns(IpwsurvWarning) as caught:
        call(marked, censoring="C ~ mark")
    assert any("has W = 41." in str(warning.message) for warning in caught)
