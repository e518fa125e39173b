import datetime
import decimal
import gzip
import re
import shutil
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_array_equal

from ipwsurv.errors import IpwsurvError, IpwsurvWarning
from ipwsurv.files import read_data

nan = np.nan
DAY = pd.Timestamp(2020, 1, 31)
SAS_DAY = 21945  # days from 1 January 1960: 60 years, 15 leap days, and 30 days


def test_stata_codes_labels_and_floats(tmp_path):
    frame = pd.DataFrame(
        {"A": np.int8([0, 1]), "x": np.float32([0.1, nan]), "on": DAY, "id": ["007", ""]}
    )
    frame.to_stata(
        tmp_path / "d.DTA",
        write_index=False,
        convert_dates={"on": "td"},
        variable_labels={"A": "Treated"},
        value_labels={"A": {0: "No", 1: "Yes"}},
    )
    read = read_data(tmp_path / "d.DTA")
    assert read.iloc[0].tolist() == [0, 0.10000000149011612, DAY, "007"]
    assert read.iloc[1].isna().tolist() == [False, True, False, True]
    assert read.attrs == {"labels": {"A": "Treated"}, "value_labels": {"A": {0: "No", 1: "Yes"}}}
    assert pd.concat([read, read.copy()]).attrs == read.attrs
    (tmp_path / "d.dta.gz").write_bytes(gzip.compress((tmp_path / "d.DTA").read_bytes()))
    pd.testing.assert_frame_equal(read_data(tmp_path / "d.dta.gz"), read)


def test_stata_special_missing_values(tmp_path):
    path = tmp_path / "d.dta"
    pd.DataFrame({"x": np.int8([77, 78, 79])}).to_stata(path, write_index=False)
    path.write_bytes(path.read_bytes().replace(bytes([77, 78, 79]), bytes([1, 102, 127])))  # .a .z
    assert read_data(path)["x"].dtype == float
    assert_array_equal(read_data(path)["x"], [1, nan, nan])


def test_sas_special_missing_values(tmp_path):
    path = tmp_path / "d.xpt"
    pyreadstat.write_xport(pd.DataFrame({"x": [nan, 0.0, 1.0]}), str(path))
    assert path.read_bytes().count(b"." + bytes(7)) == 1
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"R" + bytes(7)))
    assert_array_equal(read_data(path)["x"], [nan, 0, 1])


@pytest.mark.parametrize(
    ("suffix", "display", "stored", "expected"),
    [
        ("dta", "%tdDD/NN/CCYY", SAS_DAY, DAY),
        ("dta", "%tc", SAS_DAY * 86_400_000, DAY),
        ("dta", "%tm", 720, 720),
        ("xpt", "MMDDYYS10.", SAS_DAY, DAY),
        ("xpt", "DATE9.", SAS_DAY, DAY),
        ("xpt", "DATETIME20.", SAS_DAY * 86_400, DAY),
        ("xpt", "BEST12.", SAS_DAY, SAS_DAY),
        ("sav", "EDATE10", (DAY.date() - datetime.date(1582, 10, 14)).total_seconds(), DAY),
    ],
)
def test_date_formats(tmp_path, suffix, display, stored, expected):
    write = getattr(pyreadstat, "write_" + suffix.replace("xpt", "xport"))
    path = tmp_path / f"d.{suffix}"
    write(pd.DataFrame({"x": [nan, stored]}), str(path), variable_format={"x": display})
    values = read_data(path)["x"]
    assert pd.isna(values[0])
    assert values[1] == expected


def test_spss_user_missing_values(tmp_path):
    frame = pd.DataFrame({"A": [0.0, 9.0]})
    pyreadstat.write_sav(frame, str(tmp_path / "d.sav"), missing_ranges={"A": [9]})
    assert_array_equal(read_data(tmp_path / "d.sav")["A"], [0, nan])


def test_transport_file_with_two_data_sets(tmp_path):
    path, parts = tmp_path / "d.xpt", []
    for name, values in {"ONE": [1.0], "TWO": [2.0, 3.0]}.items():
        frame = pd.DataFrame({"x": values})
        pyreadstat.write_xport(frame, str(path), table_name=name, file_format_version=5)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(IpwsurvError, match="ONE, TWO"):
        read_data(path)
    assert read_data(path, table="TWO")["x"].tolist() == [2, 3]
    path.write_bytes(parts[1][:-70])
    with pytest.raises(IpwsurvError, match="rows may be lost"):
        read_data(path)


@pytest.mark.parametrize("name", ["whas500.sas7bdat", "msm_example.dta"])
def test_native_files_agree_with_pandas(reference_data, tmp_path, name):
    path = reference_data / name
    other = pd.read_stata(path, convert_categoricals=False) if "dta" in name else pd.read_sas(path)
    numeric = other.select_dtypes("number")
    assert_array_equal(read_data(path)[numeric.columns].to_numpy(float), numeric.to_numpy(float))


@pytest.mark.parametrize("suffix", ["dta", "sas7bdat", "xpt", "sav", "rds", "parquet"])
def test_wrong_content(tmp_path, suffix):
    (tmp_path / f"d.{suffix}").write_text("id,x\n1,2\n")
    with pytest.raises(IpwsurvError, match="cannot be read as"):
        read_data(tmp_path / f"d.{suffix}")


def workbook(path, **sheets):
    """Each cell is a value, or a value and its number format."""
    new = path.suffix == ".xlsx"
    book = openpyxl.Workbook() if new else xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name) if new else book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                value, style = cell if isinstance(cell, tuple) else (cell, "General")
                if new:
                    sheet.cell(i + 1, j + 1, value).number_format = style
                else:
                    sheet.write(i, j, value, xlwt.easyxf(num_format_str=style))
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["d.xlsx", "d.xls"])
def test_excel(tmp_path, name):
    rows = [
        ["Cohort"],
        [],
        [None, "id", " x ", "on", "A", "drug"],
        [None, (7, "000"), 1.234, (DAY.to_pydatetime(), "dd/mm/yy"), True, "None"],
        [None, "008", "2,5", "31JAN2020", False, "MTX"],
        [None, "009", "#N/A", None, False, "MTX"],
    ]
    frame = read_data(workbook(tmp_path / name, notes=[["Read me"], ["Ask us."]], data=rows))
    assert frame.columns.tolist() == ["id", "x", "on", "A", "drug"]
    assert frame[:2].to_numpy().tolist() == [
        ["007", 1.234, DAY, 1, "None"],
        ["008", 2.5, DAY, 0, "MTX"],
    ]
    assert np.isnan(frame["x"][2])
    path = workbook(tmp_path / name, data=rows, other=[["x"], [1], [2], ["#DIV/0!"]])
    with pytest.raises(IpwsurvError, match='data, other.*table="data"'):
        read_data(path)
    with pytest.raises(IpwsurvError, match='"#DIV/0!" on row 4'):
        read_data(path, table="other")


def test_excel_formulas(tmp_path):
    with pytest.raises(IpwsurvError, match="A2 holds a formula"):
        read_data(workbook(tmp_path / "d.xlsx", data=[["x"], ["=1+1"]]))
    with (
        zipfile.ZipFile(tmp_path / "d.xlsx") as old,
        zipfile.ZipFile(tmp_path / "e.xlsx", "w") as new,
    ):
        for name in old.namelist():  # store the value, as Excel does on saving
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>2</v>", old.read(name)))
    assert read_data(tmp_path / "e.xlsx")["x"].tolist() == [2]


@pytest.mark.parametrize("sign", [1, -1])
def test_excel_id_that_lost_digits(tmp_path, sign):
    with pytest.warns(IpwsurvWarning, match="15 digits"):
        read_data(workbook(tmp_path / "d.xlsx", data=[["id"], [sign * 1.23456789012345e17]]))


def test_parquet(tmp_path):
    frame = pd.DataFrame({"id": ["007"], "x": [decimal.Decimal("1.5")], "on": [DAY.date()]})
    frame.set_index("id").to_parquet(tmp_path / "d.parquet")
    read = read_data(tmp_path / "d.parquet")
    assert read.iloc[0].tolist() == ["007", 1.5, DAY]
    assert read["x"].dtype == float


@pytest.mark.parametrize("names", [[0, 1, 2, 3], [3, 2, 1, 0], ["a", "b", "c", "d"]])
def test_parquet_names_need_not_be_text(tmp_path, names):
    columns = [
        pd.array([1, None], "Int64"),
        pd.array([True, None], "boolean"),
        [decimal.Decimal("1.5"), None],
        pd.array([2**53 + 1, None], "Int64"),
    ]
    frame = pd.DataFrame(dict(zip(names, columns, strict=True)), pd.Index([7, 9], name="id"))
    frame.to_parquet(tmp_path / "d.parquet")
    read = read_data(tmp_path / "d.parquet")
    assert read.columns.tolist() == ["id", *names]
    assert read.iloc[0].tolist() == [7, 1, 1, 1.5, "9007199254740993"]
    assert read[names].iloc[1].isna().all()
    assert (read.dtypes.iloc[1:4] == np.float64).all()


R_SCRIPT = r"""
d <- data.frame(id = c("007", NA), n = c(1L, NA), x = c(0.1, NA), ok = c(TRUE, NA),
  on = as.Date(c("2020-01-31", NA)), at = as.POSIXct(c("2020-01-31", NA), tz = "Asia/Tokyo"),
  drug = factor(c("None", NA), c("Z\u00fc", "None")), A = factor(c(1, NA), 0:1))
d$code <- structure(c(2, NA), labels = c(Low = 1, High = 2), label = "Level",
  class = c("haven_labelled", "vctrs_vctr", "double"))
d$big <- structure(c(5e-324, -0), class = "integer64")
saveRDS(d, "d.rds"); saveRDS(d, "old.rds", version = 2, compress = "xz")
fit <- lm(dist ~ speed, cars); save(fit, d, file = "one.RData")
e <- data.frame(k = 1:3); e$m <- matrix(1:6, 3); save(d, e, file = "two.rda")
saveRDS(fit$coefficients, "none.rds")

text <- function(x, ...) { old <- options(...); on.exit(options(old)); as.character(x) }
lazy <- list2DF(list(down = 3:1, wide = 3e9:(3e9 - 2), sorted = sort(c(2, NA, 1), na.last = TRUE),
  whole = text(c(99999L, 100000L, NA)), real = text(c(1e5, NA, NaN)), nested = text(3:1),
  digits = text(c(1 / 3, -1e-4, Inf)), fixed = text(c(1e5, 1e-5, -0), scipen = 9),
  comma = text(c(1.5, 2, NA), OutDec = ","), on = structure(18294:18292, class = "Date"),
  level = structure(3:1, levels = text(c(0.5, 2, 10)), class = "factor"),
  added = factor(c("NA", NA, "a"), c("NA", NA, "a"), exclude = NULL)))
saveRDS(lazy, "lazy.rds"); save(lazy, file = "lazy.rda"); saveRDS(list(a = lazy), "list.rds")
"""


@pytest.fixture(scope="module")
def from_r(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("needs R to write its own files")
    folder = tmp_path_factory.mktemp("r")
    (folder / "make.R").write_text(R_SCRIPT)
    subprocess.run(["Rscript", "make.R"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ["d.rds", "old.rds", "one.RData"])
def test_r_columns(from_r, name):
    frame = read_data(from_r / name)
    assert frame.iloc[0].tolist() == ["007", 1, 0.1, 1, DAY, DAY, "None", 1, 2, 1]
    assert frame.iloc[1].isna().all()
    assert frame["drug"].cat.categories.tolist() == ["Zü", "None"]
    assert frame.attrs == {
        "labels": {"code": "Level"},
        "value_labels": {"code": {1: "Low", 2: "High"}},
    }


@pytest.mark.parametrize("name", ["lazy.rds", "lazy.rda", "list.rds"])
def test_r_lazy_vectors(from_r, name):
    frame = read_data(from_r / name).astype(object)
    assert frame.where(frame.notna(), None).to_dict("list") == {
        "down": [3, 2, 1],
        "wide": [3e9, 3e9 - 1, 3e9 - 2],
        "sorted": [1, 2, None],
        "whole": ["99999", "100000", None],
        "real": ["1e+05", None, "NaN"],
        "nested": ["3", "2", "1"],
        "digits": ["0.333333333333333", "-1e-04", "Inf"],
        "fixed": ["100000", "0.00001", "0"],
        "comma": ["1,5", "2", None],
        "on": [DAY + pd.Timedelta(days=days) for days in (2, 1, 0)],
        "level": ["10", "2", "0.5"],
        "added": ["NA", "<NA>", "a"],
    }


def test_r_lazy_vector_of_another_package(from_r, tmp_path):
    content = gzip.decompress((from_r / "lazy.rds").read_bytes())
    (tmp_path / "d.rds").write_bytes(content.replace(b"compact_realseq", b"unknown_realseq"))
    with pytest.raises(IpwsurvError, match="wide is stored.*version = 2"):
        read_data(tmp_path / "d.rds")


def test_r_objects(from_r):
    with pytest.raises(IpwsurvError, match="2 data frames: d, e"):
        read_data(from_r / "two.rda")
    with pytest.warns(IpwsurvWarning, match="m is a list or matrix"):
        assert read_data(from_r / "two.rda", table="e").to_dict("list") == {"k": [1, 2, 3]}
    with pytest.raises(IpwsurvError, match="no data frames"):
        read_data(from_r / "none.rds")


def test_dates_that_excel_converted_by_halves(tmp_path):
    seen = [datetime.datetime(2020, 1, 2), "13/02/2020"]
    pd.DataFrame({"id": [1, 2], "seen": seen}).to_excel(tmp_path / "d.xlsx", index=False)
    with pytest.raises(IpwsurvError, match="swapped"):
        read_data(tmp_path / "d.xlsx")
