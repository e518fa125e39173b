import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ipwsurv.data.prepare import person_period
from ipwsurv.errors import IpwsurvError, IpwsurvWarning

nan = np.nan


@pytest.fixture
def subjects():
    return pd.DataFrame(
        {"id": ["b", "a"], "end": [2.5, 4], "D": [1, 0], "C": [0, 1], "zdv": [nan, 1.5]},
        index=[3, 3],
    )


@pytest.fixture
def visits():
    return pd.DataFrame(
        {"id": list("abaaab"), "at": [2, 0, -1, 0.2, 0.9, 2.2], "L": [nan, 7, 1, 2, 3, 8]}
    )


def test_subjects_and_visits_by_hand(subjects, visits):
    before = subjects.copy(), visits.copy()
    long = person_period(
        subjects,
        "id",
        "end",
        event="D",
        censored="C",
        visits=visits,
        visit="at",
        started={"A": "zdv"},
        baseline="L",
        lags={"L": [1, 2], "A": 1},
    )
    assert "".join(long["id"]) == "aaaabbb"
    for name, values in {
        "time": [0, 1, 2, 3, 0, 1, 2],
        "D": [0, 0, 0, nan, 0, 0, 1],
        "C": [0, 0, 0, 1, 0, 0, 0],
        "A": [0, 0, 1, 1, 0, 0, 0],
        "A_lag1": [0, 0, 0, 1, 0, 0, 0],
        "L": [1, 3, 3, 3, 7, 7, 7],
        "L_0": [1, 1, 1, 1, 7, 7, 7],
        "L_lag1": [1, 1, 3, 3, 7, 7, 7],
        "L_lag2": [1, 1, 1, 3, 7, 7, 7],
    }.items():
        assert_array_equal(long[name], values, err_msg=name)
    pd.testing.assert_frame_equal(subjects, before[0])
    pd.testing.assert_frame_equal(visits, before[1])


def test_outcome_and_censoring_move_up_as_in_fewell():
    records = pd.DataFrame(
        {
            "id": 1,
            "month": [1, 2, 3, 4],
            "L": [5, 6, 7, nan],
            "C": [0, 0, 0, 1],
            "D": [0, 0, 0, nan],
        }
    )
    long = person_period(records, "id", visit="month", event="D", censored="C", time="month")
    assert_array_equal(long[["month", "L", "C", "D"]], [[1, 5, 0, 0], [2, 6, 0, 0], [3, 7, 1, nan]])


def test_records_that_repeat_the_subjects_columns():
    records = pd.DataFrame(
        {"id": 1, "day": [0, 45], "end": 100, "D": "yes", "rx": [nan, 30], "s": ["x", "y"]}
    )
    long = person_period(
        records.set_index("id"), "id", "end", visit="day", event="D", period=30, started={"A": "rx"}
    )
    assert long[["time", "D", "A", "s"]].to_numpy().tolist() == [
        [0, 0, 0, "x"],
        [30, 0, 1, "x"],
        [60, 0, 1, "y"],
        [90, 1, 1, "y"],
    ]


@pytest.mark.parametrize(("period", "months"), [("month", 1), ("quarter", 3), ("year", 12)])
def test_calendar_periods_agree_with_pandas_offsets(period, months):
    entry = pd.to_datetime(["2020-01-31", "2020-02-29", "2019-12-30", "1959-03-01"]).repeat(90)
    leave = entry + pd.to_timedelta([*range(1, 71), *range(356, 376)] * 4, unit="D")
    cohort = pd.DataFrame({"id": range(360), "entry": entry, "leave": leave.date})
    long = person_period(cohort, "id", "leave", start="entry", period=period)
    expected = sum(entry + pd.DateOffset(months=k * months) < leave for k in range(14))
    assert_array_equal(long.groupby("id").size(), expected)


def test_dated_visits_start_at_the_first():
    records = pd.DataFrame(
        {"id": 1, "on": pd.to_datetime(["2020-01-01", "2020-01-08", "2020-01-16"]), "L": [1, 2, 3]}
    )
    long = person_period(records.assign(D=[0, 0, 1]), "id", visit="on", event="D", period="week")
    assert long[["time", "L", "D"]].to_numpy().tolist() == [[0, 1, 0], [1, 2, 0], [2, 2, 1]]
    with pytest.raises(IpwsurvError, match='period= must be "day"'):
        person_period(records, "id", visit="on")


@pytest.mark.parametrize("end", [0.1 + 0.2, np.float32(0.3)])
def test_rounding_error_adds_no_row(end):
    long = person_period(pd.DataFrame({"id": [1], "end": [end]}), "id", "end", period=0.1)
    assert long["time"].tolist() == [0, 0.1, 0.2]


def test_late_entry_keeps_the_time_scale():
    cohort = pd.DataFrame({"id": [1], "entry": [3], "end": [5]})
    assert person_period(cohort, "id", "end", start="entry")["time"].tolist() == [3, 4]


def test_nhefs_person_months(reference_data):
    nhefs = pd.read_csv(reference_data / "nhefs.csv")
    nhefs["survtime"] = ((nhefs["yrdth"] - 83) * 12 + nhefs["modth"]).where(
        nhefs["death"] == 1, 120
    )
    long = person_period(nhefs, "seqn", "survtime", event="death")
    # Hernán and Robins' program 17.2 has 176,764 person-months and 318 deaths.
    assert (len(long), long["death"].sum(), long["time"].max()) == (176_764, 318, 119)


def test_nothing_is_carried_backwards_or_between_subjects(subjects, visits):
    visits.loc[1, "at"] = 1
    with pytest.warns(IpwsurvWarning, match=r"1 row of 1 subject \(id b\)"):
        long = person_period(subjects, "id", "end", visits=visits, visit="at")
    assert_array_equal(long["L"][4:], [nan, 7, 7])


@pytest.mark.parametrize(
    ("record", "message"), [(["z", 0, 1], "no such id"), (["a", 9, 1], "after")]
)
def test_unused_visits_are_reported(subjects, visits, record, message):
    visits.loc[9] = record
    with pytest.warns(IpwsurvWarning, match=message):
        person_period(subjects, "id", "end", visits=visits, visit="at")


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"end": [0, 1]}, {}, r"no later than it starts for 1 subject \(id b\)"),
        ({"end": [nan, 1]}, {}, "end is missing"),
        ({"end": ["1", "2"]}, {}, "all numbers or all dates"),
        ({"end": [1e12, 1]}, {}, "limit is 100,000,000"),
        ({"id": "a"}, {}, "visit="),
        ({"id": ["a", None]}, {}, "id is missing"),
        ({"D": [1, 2]}, {}, "coded 0/1"),
        ({"D": [nan, 0]}, {}, "D is missing"),
        ({"D": 1}, {"censored": "C"}, "both 1"),
        ({"time": 1}, {}, "time="),
        ({"zdv_0": 1}, {"baseline": ["zdv"]}, "two columns named zdv_0"),
        ({}, {"lags": {"zdv": 0}}, "whole number"),
        ({}, {"lags": {"zdw": 1}}, "Did you mean zdv"),
        ({}, {"started": "zdv"}, "dictionary"),
        ({}, {"period": "month"}, "positive number"),
        ({}, {"end": None}, "Pass end="),
        ({"id": "a"}, {"visit": "C"}, "end differs"),
        ({"id": "a"}, {"visit": "C", "end": None}, "1 before the last record"),
        ({"id": "a", "C": 0}, {"visit": "C"}, "Two records"),
        ({}, {"visit": "at", "visits": pd.DataFrame({"id": [1], "at": 0})}, "same type"),
    ],
)
def test_bad_input(subjects, change, arguments, message):
    with pytest.raises(IpwsurvError, match=message):
        person_period(subjects.assign(**change), "id", **{"end": "end", "event": "D"} | arguments)
