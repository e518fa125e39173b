import numpy as np
import pandas as pd
import pytest

from ipwsurv.data.split import split_rows
from ipwsurv.errors import IpwsurvError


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
