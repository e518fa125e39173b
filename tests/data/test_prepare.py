import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ipwsurv.data.prepare import person_period
from ipwsurv.errors import IpwsurvError, IpwsurvWarning
from tests.data.test_split import DATES, DURATIONS, NUMBERS, ORIGIN, STORED, one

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


@pytest.mark.parametrize("kind", STORED)
@given(
    people=st.lists(
        st.tuples(st.integers(0, 60), st.integers(2, 67), st.integers(0, 127)),
        min_size=1,
        max_size=3,
    ),
    period=st.integers(1, 40),
    apart=st.booleans(),
)
@settings(max_examples=10)
@pytest.mark.filterwarnings("ignore:.*treatment-start-lost")
def test_the_stored_type_changes_nothing(kind, people, period, apart):
    store, (entry, length, treated) = STORED[kind], np.array(people).T
    times = {"entry": entry, "end": entry + length, "rx": treated}
    subjects = pd.DataFrame({name: store(days.tolist()) for name, days in times.items()})
    subjects = subjects.assign(id=subjects.index, D=1)
    at = store([*entry.tolist(), *(entry + length // 2).tolist()])
    visits = pd.DataFrame(
        {"id": [*subjects["id"]] * 2, "at": at, "L": np.repeat([0, 1], len(entry))}
    )
    long = person_period(
        subjects if apart else subjects.merge(visits),
        "id",
        "end",
        event="D",
        start="entry",
        period=one(kind, period) if kind not in DATES else pd.Timedelta(days=period),
        visits=visits if apart else None,
        visit="at",
        started={"A": "rx"},
    )
    expected = [
        [id, k if kind in DATES else t, t + period >= a + n, t >= rx, t >= a + n // 2]
        for id, (a, n, rx) in enumerate(people)
        for k, t in enumerate(range(a, a + n, period))
    ]
    assert long[["id", "time", "D", "A", "L"]].to_numpy().tolist() == expected


@pytest.mark.parametrize("kind", [*DURATIONS, *DATES, "Int8", "int16[pyarrow]", "Float32"])
def test_one_start_for_all_and_a_missing_treatment_time(kind):
    store = STORED[kind]
    cohort = pd.DataFrame({"id": [1, 2], "end": store([5, 4]), "rx": store([3])})
    started = {"A": "rx", "B": one(kind, 4)}
    long = person_period(cohort, "id", "end", start=one(kind, 2), period=1, started=started)
    assert (long["A"].tolist(), long["B"].tolist()) == ([0, 1, 1, 0, 0], [0, 0, 1, 0, 0])


@pytest.mark.parametrize("start", ["2015-10-12", np.datetime64("2015-10-12"), 20_373])
def test_ways_to_give_the_date_of_entry(start):
    cohort = pd.DataFrame({"id": [1], "end": pd.to_datetime(["2015-12-12"])})
    assert person_period(cohort, "id", "end", start=start, period="month")["time"].tolist() == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("period", "times"),
    [
        (None, [0, 1, 2, 0, 1, 2, 3, 4]),
        ("day", [0, 1, 2, 0, 1, 2, 3, 4]),
        ("week", [0, 0]),
        (np.timedelta64(36, "h"), [0, 1.5, 0, 1.5, 3, 4.5]),
    ],
)
def test_durations_count_in_days(period, times):
    cohort = pd.DataFrame({"id": [1, 2], "end": pd.to_timedelta([3, 5], unit="D")})
    assert person_period(cohort, "id", "end", period=period)["time"].tolist() == times


def test_hours_add_no_row():
    hours = np.arange(1, 200)
    cohort = pd.DataFrame({"id": hours, "end": ORIGIN + pd.to_timedelta(hours, unit="h")})
    long = person_period(cohort, "id", "end", start=ORIGIN, period=pd.Timedelta(hours=1))
    assert_array_equal(long.groupby("id").size(), hours)


def test_single_precision_is_read_as_written():
    cohort = pd.DataFrame({"id": [1], "entry": np.float32(0.3), "end": np.float32(0.7), "rx": 0.5})
    visits = pd.DataFrame({"id": 1, "at": [0.3, 0.7], "L": [1, 2]})
    options = {"start": "entry", "period": np.float32(0.1), "started": {"A": "rx"}}
    long = person_period(cohort, "id", "end", visits=visits, visit="at", **options)
    assert (long["time"].tolist(), long["A"].tolist()) == ([0.3, 0.4, 0.5, 0.6], [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("kind", "entry", "end"), [("int8", -100, 100), ("int64", 2**60, 2**60 + 3)]
)
def test_integers_neither_overflow_nor_round(kind, entry, end):
    cohort = pd.DataFrame({"id": [1], "entry": entry, "end": end}).astype(kind)
    assert person_period(cohort, "id", "end", start="entry")["time"].tolist() == [
        *range(entry, end)
    ]


@pytest.mark.parametrize(
    ("end", "kind"),
    [
        (end, kind)
        for end, alike in {"int8": NUMBERS, "timedelta64[s]": DURATIONS, "date": DATES}.items()
        for kind in STORED
        if kind not in alike and kind != "zoned"
    ],
)
def test_the_remedy_for_mixed_kinds_works(end, kind):
    data = pd.DataFrame({"id": [1], "end": STORED[end]([4]), "rx": STORED[kind]([2])})
    options = {"start": one(end, 0), "period": 1, "started": {"A": "rx"}}
    with pytest.raises(IpwsurvError, match="Convert rx") as error:
        person_period(data, "id", "end", **options)
    remedy = re.search(r", use (.*)\.$", str(error.value))[1]
    data["rx"] = eval(remedy, {"pd": pd, "data": data, "origin": ORIGIN})
    assert person_period(data, "id", "end", **options)["A"].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("int8", {"period": pd.Timedelta(days=1)}, "positive number"),
        ("int8", {"start": "2015-10-01"}, "times are numbers"),
        ("int8", {"start": [0, 1]}, "takes times"),
        ("timedelta", {"period": "month"}, "30.4375"),
        ("timedelta", {"period": pd.Timedelta(0)}, "positive"),
        ("timedelta", {"start": ORIGIN}, "times are durations"),
        ("date", {"period": 1}, "entry dates"),
        ("date", {"period": 1, "start": 0}, "not 0"),
        ("date", {"period": 1, "start": pd.Timedelta(days=1)}, "Give a date"),
        ("date", {"period": ORIGIN, "start": ORIGIN}, "period= must"),
    ],
)
def test_an_argument_of_another_kind(kind, arguments, message):
    with pytest.raises(IpwsurvError, match=message):
        person_period(pd.DataFrame({"id": [1], "end": STORED[kind]([4])}), "id", "end", **arguments)
