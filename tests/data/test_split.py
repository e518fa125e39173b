import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipwsurv.data.split import split_rows
from ipwsurv.errors import IpwsurvError, IpwsurvWarning

ORIGIN = pd.Timestamp("2015-10-01")  # New York's clocks go back 31 days later


def durations(days):
    return pd.to_timedelta(pd.Series(days), unit="D")


def dates(days):
    return ORIGIN + durations(days)


# Each of these stores a list of days in one type.
NUMBERS = {
    kind: lambda days, kind=kind: pd.Series(days).astype(kind)
    for kind in (
        "int8",
        "uint8",
        "uint64",
        "Int8",
        "int16[pyarrow]",
        "float32",
        "Float32",
        "object",
    )
}
DURATIONS = {
    kind: lambda days, kind=kind: durations(days).astype(kind)
    for kind in ("timedelta64[s]", "timedelta64[ns]", "duration[ms][pyarrow]")
} | {"timedelta": lambda days: pd.Series([datetime.timedelta(n) for n in days], dtype=object)}
DATES = {
    kind: lambda days, kind=kind: dates(days).astype(kind)
    for kind in ("datetime64[s]", "datetime64[ns]", "date32[pyarrow]", "timestamp[us][pyarrow]")
} | {
    "date": lambda days: dates(days).dt.date,
    "datetime": lambda days: dates(days).astype(object),
    "zoned": lambda days: dates(days).dt.tz_localize("America/New_York"),
}
STORED = NUMBERS | DURATIONS | DATES


def one(kind, day):
    return STORED[kind]([day]).iloc[0]


@pytest.fixture
def rows():
    return pd.DataFrame(
        {"start": [0, 2, 0, 7], "stop": [9, 5, 2, 8], "D": [1, 1, 1, 0], "x": list("abcd")},
        index=[7, 7, 1, 0],
    )


def test_pieces_by_hand(rows):
    before = rows.copy()
    result = split_rows(rows, [5, 2, 5], event="D")
    assert result.to_numpy().tolist() == [
        [0, 2, 0, "a", 0],
        [2, 5, 0, "a", 1],
        [5, 9, 1, "a", 2],
        [2, 5, 1, "b", 1],
        [0, 2, 1, "c", 0],
        [7, 8, 0, "d", 2],
    ]
    assert result.index.tolist() == [7, 7, 7, 7, 1, 0]
    assert result["start"].dtype == np.int64
    pd.testing.assert_frame_equal(rows, before)


def test_every_ending_stays_on_the_last_piece():
    row = pd.DataFrame({"t0": [0], "t1": [3], "D": [np.nan], "C": [True], "E": ["Yes"]})
    result = split_rows(row, 1.5, start="t0", stop="t1", event=["D", "C", "E"], interval="late")
    np.testing.assert_array_equal(result["D"], [0, np.nan])
    assert result[["t1", "C", "E", "late"]].to_numpy().tolist() == [[1.5, 0, 0, 0], [3, 1, 1, 1]]


@pytest.mark.parametrize("boundary", [np.float32(0.3), 0.1 + 0.2, np.nextafter(0.3, 0)])
def test_rounding_error_makes_no_sliver(boundary):
    rows = pd.DataFrame({"start": [0, float(boundary)], "stop": [float(boundary), 1], "D": 0})
    assert split_rows(rows, 0.3, event="D")["interval"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"stop": [9, 2, 2, np.nan]}, {}, r"2 rows \(index 7, 0\)"),
        ({"stop": list("abcd")}, {}, "must hold numbers"),
        ({"interval": 1}, {}, "interval="),
        ({}, {"at": [np.nan]}, "finite"),
        ({}, {"at": "12"}, "finite"),
        ({}, {"event": "d"}, "Did you mean D"),
    ],
)
def test_bad_input(rows, change, arguments, message):
    with pytest.raises(IpwsurvError, match=message):
        split_rows(rows.assign(**change), **{"at": 2, "event": "D"} | arguments)


def test_limit():
    rows = pd.DataFrame({"start": 0, "stop": [10**6] * 10**4, "D": 0})
    with pytest.raises(IpwsurvError, match="limit is 100,000,000"):
        split_rows(rows, np.arange(1, 10**5), event="D")


@pytest.mark.parametrize("kind", STORED)
@given(
    spans=st.lists(st.tuples(st.integers(0, 60), st.integers(1, 67)), min_size=1, max_size=4),
    cuts=st.sets(st.integers(0, 127), min_size=1, max_size=4),
)
@settings(max_examples=10)
def test_the_stored_type_changes_nothing(kind, spans, cuts):
    store, pieces = STORED[kind], []
    for start, length in spans:
        edges = [start, *sorted(c for c in cuts if start < c < start + length), start + length]
        for a, b in zip(edges, edges[1:], strict=False):
            pieces.append((a, b, int(b == edges[-1]), sum(c <= a for c in cuts)))
    starts, stops, events, intervals = map(list, zip(*pieces, strict=True))
    rows = pd.DataFrame(
        {"start": store([a for a, _ in spans]), "stop": store([a + n for a, n in spans]), "D": 1}
    ).set_axis([0] * len(spans))
    before = rows.copy()
    result = split_rows(rows, store([*cuts]), event="D")
    assert result["start"].tolist() == store(starts).tolist()
    assert result["stop"].tolist() == store(stops).tolist()
    assert (result["D"].tolist(), result["interval"].tolist()) == (events, intervals)
    if kind not in NUMBERS:
        assert result["start"].dtype == result["stop"].dtype == rows["start"].dtype
    pd.testing.assert_frame_equal(rows, before)


# 12 October 2015 is 55 years of 365 days, 14 leap days and 284 days after 1 January 1960.
@pytest.mark.parametrize(
    "at", ["2015-10-12", datetime.date(2015, 10, 12), np.datetime64("2015-10-12"), 20_373]
)
def test_ways_to_give_a_date(at):
    rows = pd.DataFrame({"start": dates([0]), "stop": dates([20]), "D": 1})
    assert split_rows(rows, at, event="D")["stop"].tolist() == dates([11, 20]).tolist()


@pytest.mark.parametrize("kind", ["date", "date32[pyarrow]", "datetime64[s]"])
@pytest.mark.parametrize("at", ["2015-10-02 01:30", "2015-10-02 12:00:00.25"])
def test_a_coarse_type_does_not_round_the_cut(kind, at):
    rows = pd.DataFrame({"start": DATES[kind]([0]), "stop": DATES[kind]([3]), "D": 1})
    result = split_rows(rows, at, event="D")
    assert result["start"].tolist() == [ORIGIN, pd.Timestamp(at)]
    assert result["stop"].tolist() == [pd.Timestamp(at), pd.Timestamp("2015-10-04")]


def test_a_number_cuts_durations_in_days():
    rows = pd.DataFrame({"start": durations([0]), "stop": durations([3]), "D": 1})
    assert split_rows(rows, 1.5, event="D")["stop"].tolist() == durations([1.5, 3]).tolist()


def test_single_precision_is_read_as_written():
    rows = pd.DataFrame({"start": np.float32([0.1]), "stop": np.float32([0.7]), "D": 1})
    result = split_rows(rows, np.float32([0.1, 0.3]), event="D")
    assert result[["start", "stop"]].to_numpy().tolist() == [[0.1, 0.3], [0.3, 0.7]]


def test_large_integers_are_exact():
    big = 1_700_000_000_000_000_000
    rows = pd.DataFrame({"start": [big], "stop": [big + 3], "D": 1})
    assert split_rows(rows, big + 1, event="D")["stop"].tolist() == [big + 1, big + 3]


@pytest.mark.parametrize("kind", ["int8", "date32[pyarrow]", "timedelta64[s]"])
def test_no_rows(kind):
    rows = pd.DataFrame({"start": STORED[kind]([0]), "stop": STORED[kind]([2]), "D": 1})
    assert split_rows(rows[:0], one(kind, 1), event="D").shape == (0, 4)


@pytest.mark.parametrize(
    ("store", "at", "message"),
    [
        (dates, pd.Timedelta(days=1), "Give a date"),
        (dates, "10/12/2015", "not a date"),
        (dates, pd.NaT, "takes times"),
        (durations, ORIGIN, "times are durations"),
        (pd.Series, pd.Timedelta(days=1), "times are numbers"),
    ],
)
def test_a_cut_of_another_kind(store, at, message):
    with pytest.raises(IpwsurvError, match=message):
        split_rows(pd.DataFrame({"start": store([0]), "stop": store([3]), "D": 1}), at, event="D")


def test_days_since_entry_are_not_taken_silently_for_a_date():
    with pytest.warns(IpwsurvWarning, match="days since 1960"):
        split_rows(pd.DataFrame({"start": dates([0]), "stop": dates([40]), "D": 1}), 30, event="D")
