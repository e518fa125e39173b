"""Shape, reproducibility and invariants of the simulated frames."""

import numpy as np
import pandas as pd
import pytest

from ipwsurv import datasets
from ipwsurv.errors import IpwsurvError

# id, time, treatment, outcomes, censoring
LAYOUTS = {
    "zidovudine": ("ID", "MONTH", "A", ["D"], "C"),
    "methotrexate": ("patkey", "cummonth", "mtxspan", ["dead"], "cens"),
    "competing_events": ("id", "month", "A", ["D1", "D2"], "C"),
    "haart_case_cohort": ("id", "visit", "A", ["D"], "C"),
    "cole_simulation": ("id", "visit", "A", ["D"], None),
}
ALL = [*LAYOUTS, "end_of_study", "haart_nested"]


@pytest.mark.parametrize("name", ALL)
def test_a_seed_fixes_the_data_and_nothing_changes_the_truth(name):
    simulate = getattr(datasets, name)
    frame = simulate(60, seed=1)
    pd.testing.assert_frame_equal(frame, simulate(60, seed=np.random.default_rng(1)))
    assert not frame.equals(simulate(60, seed=2))
    assert not simulate(60).equals(simulate(60))
    assert frame.attrs["truth"] == simulate(10, seed=2).attrs["truth"]


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("effect", [-5, 0, 2])
def test_one_subject_and_large_effects(name, effect):
    options = {"fraction": 1} if name in ("haart_case_cohort", "cole_simulation") else {}
    frame = getattr(datasets, name)(1, seed=1, effect=effect, **options)
    assert len(frame) >= 1
    assert frame.attrs["truth"]["effect"] == effect


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    ("argument", "value"),
    [("n", 0), ("n", 10.5), ("n", True), ("seed", -1), ("seed", "a")]
    + [("effect", np.nan), ("effect", "0.5"), ("effect", 40)],
)
def test_bad_shared_arguments(name, argument, value):
    with pytest.raises(IpwsurvError, match=f"^{argument}="):
        getattr(datasets, name)(**{argument: value})


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("zidovudine", {"lost": "before"}, "lost="),
        ("cole_simulation", {"fraction": 20}, "fraction="),
        ("cole_simulation", {"marginal": "all"}, "marginal="),
        ("haart_case_cohort", {"n": 2}, "at least one subject"),
        ("end_of_study", {"periods": 0}, "periods="),
        ("competing_events", {"competing_effect": np.inf}, "competing_effect="),
        ("competing_events", {"effect": 5, "competing_effect": 5}, "more than 1"),
    ],
)
def test_bad_own_arguments(name, options, message):
    with pytest.raises(IpwsurvError, match=message):
        getattr(datasets, name)(**options)


@pytest.mark.parametrize("name", LAYOUTS)
def test_histories_are_whole_and_end_once(name):
    id, time, treatment, outcomes, censoring = LAYOUTS[name]
    frame = getattr(datasets, name)(seed=1)
    subjects = frame.groupby(id)
    assert frame[id].is_monotonic_increasing
    assert (frame[time] == subjects.cumcount() + (name == "methotrexate")).all()
    assert (frame[treatment] == subjects[treatment].cummax()).all()
    endings = frame[outcomes + [censoring] * bool(censoring)].sum(axis=1)
    last = ~frame[id].duplicated(keep="last")
    assert (endings[~last] == 0).all() and (endings <= 1).all()
    assert (frame.loc[last & (endings == 0), time] == frame[time].max()).all()
    baseline = [column for column in frame if "_0" in column or column in ("sub", "V")]
    assert (subjects[baseline].nunique() == 1).all().all()


@pytest.mark.parametrize("name", ["zidovudine", "methotrexate", "competing_events"])
def test_the_outcome_is_missing_exactly_where_censored(name):
    *_, outcomes, censoring = LAYOUTS[name]
    frame = getattr(datasets, name)(seed=1)
    for outcome in outcomes:
        assert (frame[outcome].isna() == (frame[censoring] == 1)).all()


def test_only_survivors_are_lost_after_a_row():
    frame = datasets.zidovudine(seed=1, lost="after")
    assert frame["D"].notna().all()
    assert frame.loc[frame["C"] == 1, "D"].unique().tolist() == [0]


@pytest.mark.parametrize(
    ("name", "subjects", "rows", "initiators", "events"),
    [
        ("zidovudine", 2178, 143_194, 1296, 750),
        ("methotrexate", 1240, 91_007, 588, 191),
        ("haart_case_cohort", 950, 9172, None, 211),
    ],
)
def test_sizes_resemble_the_papers(name, subjects, rows, initiators, events):
    id, _, treatment, (outcome,), _ = LAYOUTS[name]
    simulate = getattr(datasets, name)
    assert simulate(seed=1)[id].nunique() == subjects
    frame = simulate(5 * subjects, seed=1)
    assert len(frame) / 5 == pytest.approx(rows, rel=0.1)
    assert frame[outcome].sum() / 5 == pytest.approx(events, rel=0.1)
    if initiators:
        assert frame.groupby(id)[treatment].max().sum() / 5 == pytest.approx(initiators, rel=0.1)


@pytest.mark.parametrize(
    ("name", "column"), [("zidovudine", "ZDV_M"), ("methotrexate", "mtx1stcu")]
)
def test_the_month_of_initiation(name, column):
    id, time, treatment, *_ = LAYOUTS[name]
    frame = getattr(datasets, name)(300, seed=1)
    expected = frame[time].where(frame[treatment] == 1).groupby(frame[id]).transform("min")
    np.testing.assert_array_equal(frame[column], expected)


def test_zidovudine_covariates_start_at_baseline_and_diagnoses_last():
    frame = datasets.zidovudine(seed=1)
    first = frame[frame["MONTH"] == 0]
    for count in ("CD4", "CD8", "WBC", "RBC", "PLAT"):
        assert (frame[f"{count}_1"] + frame[f"{count}_2"] <= 1).all()
        for level in (1, 2):
            assert (first[f"{count}_{level}"] == first[f"{count}_0{level}"]).all()
    assert (first["SYMPT"] == first["SYMPT_0"]).all() and not first["AIDS"].any()
    diagnoses = ["SYMPT", "AIDS"]
    assert frame[diagnoses].equals(frame.groupby("ID")[diagnoses].cummax())


@pytest.mark.parametrize("name", ["dmrd", "esrc", "gs", "haq", "jc", "onprd2"])
def test_methotrexate_lags_are_twelve_months_filled_with_baseline(name):
    frame = datasets.methotrexate(200, seed=1)
    expected = frame.groupby("patkey")[name].shift(12).fillna(frame[f"{name}_0"])
    assert (frame[f"{name}_nd"] == expected).all()


@pytest.mark.parametrize(("name", "size"), [("haart_case_cohort", 190), ("cole_simulation", 200)])
def test_intervals_abut_and_event_times_are_exact(name, size):
    frame = getattr(datasets, name)(seed=1)
    assert (frame["start"] < frame["stop"]).all()
    assert (frame["start"] == frame.groupby("id")["stop"].shift(fill_value=0)).all()
    assert frame.loc[frame["D"] == 1, "stop"].is_unique
    assert frame.groupby("id")["sub"].first().sum() == size
