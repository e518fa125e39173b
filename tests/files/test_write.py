import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ipwsurv.errors import IpwsurvError, IpwsurvWarning
from ipwsurv.files import read_data, write_data


@pytest.fixture
def frame():
    frame = pd.DataFrame(
        {
            "id": ["007", "008", "009"],
            "n": [1, 2**31 - 1, 123456789012],
            "w": [0.1 + 0.2, np.nan, 1e-40 / 3],
            "A": [True, False, True],
            "k": pd.array([1, None, 3], dtype="Int64"),
            "site": pd.Categorical(["Zürich", None, "None"]),
            "on": pd.to_datetime(["1950-02-01", None, "2020-01-31"]),
            "at": pd.to_datetime(["2020-01-31 10:30:15", None, "2020-01-31 00:00:00"]),
        }
    )
    frame.attrs = {"labels": {"w": "Weight"}, "value_labels": {"A": {0: "No", 1: "Yes"}}}
    return frame


@pytest.mark.parametrize("suffix", ["dta", "xpt", "CSV"])
@pytest.mark.parametrize("weight", ["w", "stabilized_weight"])
def test_round_trip(frame, tmp_path, suffix, weight):
    frame = frame.rename(columns={"w": weight})
    before = frame.copy()
    write_data(frame.set_index("id"), tmp_path / f"w.{suffix}")
    back = read_data(tmp_path / f"w.{suffix}")
    assert back.columns.tolist() == frame.columns.tolist()
    assert_array_equal(back.isna(), frame.isna())
    assert back.dropna().to_numpy().tolist() == frame.dropna().to_numpy().tolist()
    assert back["n"].tolist() == frame["n"].tolist()
    pd.testing.assert_frame_equal(frame, before)


def test_pandas_reads_the_same(frame, tmp_path):
    write_data(frame, tmp_path / "w.dta")
    stata = pd.read_stata(tmp_path / "w.dta")
    assert stata["A"].tolist() == ["Yes", "No", "Yes"]
    assert_array_equal(stata["w"], frame["w"])
    assert stata["at"].tolist() == frame["at"].tolist()
    assert read_data(tmp_path / "w.dta").attrs == frame.attrs
    write_data(frame, tmp_path / "w.xpt")  # pandas reads version 5 only
    assert_array_equal(pd.read_sas(tmp_path / "w.xpt", encoding="utf-8")["w"], frame["w"])


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        ({"cd4.sqrt": [1]}, "w.dta", "cd4.sqrt.*rename"),
        ({"if": [1]}, "w.dta", "reserved"),
        ({"x" * 33: [1]}, "w.xpt", "32"),
        ({"größe": [1]}, "w.xpt", "größe"),
        ({"a": [1], "A": [2]}, "w.xpt", "named A"),
        ({"w": [1, np.inf]}, "w.dta", "inf of w .row 2"),
        ({"w": [1e-100]}, "w.xpt", "1e-100"),
        ({"w": pd.to_timedelta([1], "D")}, "w.csv", "durations"),
        ({"w": [1]}, "w.sas7bdat", ".dta, .xpt or .csv"),
    ],
)
def test_what_cannot_be_held(tmp_path, data, name, message):
    with pytest.raises(IpwsurvError, match=message):
        write_data(pd.DataFrame(data), tmp_path / name)
    assert not (tmp_path / name).exists()


def test_long_ids_keep_every_digit(tmp_path):
    with pytest.warns(IpwsurvWarning, match="written as text"):
        write_data(pd.DataFrame({"id": [12345678901234567]}), tmp_path / "w.dta")
    assert pd.read_stata(tmp_path / "w.dta")["id"][0] == "12345678901234567"


def test_formula_in_a_data_file_is_reported(tmp_path):
    with pytest.warns(IpwsurvWarning, match="formula"):
        write_data(pd.DataFrame({"note": ["=1+1"]}), tmp_path / "w.csv")


def test_large_numpy_floats_among_objects_stay_numbers(tmp_path):
    doses = pd.Series([np.float32(2.0**70), np.float32(1)], dtype=object)
    write_data(pd.DataFrame({"dose": doses}), tmp_path / "d.dta")
    assert pd.read_stata(tmp_path / "d.dta")["dose"].tolist() == [2.0**70, 1.0]
