import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ipwsurv.errors import IpwsurvError
from ipwsurv.report.export import export_table, to_html, to_latex


@pytest.fixture
def table():
    return pd.DataFrame(
        {"=coef": [-(0.1 + 0.2), 2.5e-9], "n": [91007, -3], "label": ["@x", "-a+b"]},
        index=pd.Index(["=1+1", "cd4<200 & age_0"], name="+term"),
    )


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_csv_has_every_digit_and_no_formula(table, tmp_path):
    export_table(table, tmp_path / "t.CSV", title="=T", notes=["=N"])
    assert rows_of(tmp_path / "t.CSV") == [
        ["'+term", "'=coef", "n", "label"],
        ["'=1+1", "-0.30000000000000004", "91007", "'@x"],
        ["cd4<200 & age_0", "2.5e-09", "-3", "'-a+b"],
    ]


def test_excel_has_every_digit_and_no_formula(table, tmp_path):
    export_table(table, tmp_path / "t.xlsx", title="=T", notes="=N")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    rows = list(sheet.values)
    assert (rows[0][0], rows[-1][0]) == ("=T", "=N")
    assert rows[2:4] == [
        ("+term", "=coef", "n", "label"),
        ("=1+1", -0.30000000000000004, 91007, "@x"),
    ]


def test_excel_takes_missing_infinite_and_control_characters(tmp_path):
    frame = pd.DataFrame({"x": [np.nan, np.inf], "s": ["a\x01", "#N/A"]})
    export_table(frame, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert list(sheet.values) == [("x", "s"), (None, "a\ufffd"), ("inf", "#N/A")]
    assert sheet["B3"].data_type == "s"


def test_html_is_escaped(table, tmp_path):
    text = to_html(table.rename(columns={"n": "<i>"}), title="<b>", notes=["<u>"])
    assert not any(tag in text for tag in ("<i>", "<b>", "<u>"))
    assert "<th>cd4&lt;200 &amp; age_0</th><td>2.50e-09</td><td>-3</td>" in text
    assert "<td>-0.3000</td><td>91007</td>" in text
    export_table(table, tmp_path / "t.html", title="<b>é")
    assert "<title>&lt;b&gt;é</title>" in (tmp_path / "t.html").read_text("utf-8")


def test_latex_is_escaped(table, tmp_path):
    text = to_latex(table, title="95% CI", notes=[r"\x{y}"])
    assert r"cd4\textless{}200 \& age\_0 & 2.50e-09 & $-$3 & -a+b \\" in text
    assert r"\caption{95\% CI}" in text
    assert r"\textbackslash{}x\{y\}" in text
    assert "\n{[}0, 3{]} & 1" in to_latex(pd.DataFrame({"n": [1]}, index=["[0, 3]"]))
    export_table(table, tmp_path / "t.tex")
    assert r"=1+1 & $-$0.3000 & 91007" in (tmp_path / "t.tex").read_text("utf-8")


def test_levels_of_index_and_header(tmp_path):
    frame = pd.DataFrame(
        [[1.5, None]],
        index=pd.MultiIndex.from_tuples([("A", 1)], names=["term", "level"]),
        columns=pd.MultiIndex.from_tuples([("crude", "HR"), ("weighted", "HR")]),
    )
    export_table(frame, tmp_path / "t.csv")
    assert rows_of(tmp_path / "t.csv") == [
        ["", "", "crude", "weighted"],
        ["term", "level", "HR", "HR"],
        ["A", "1", "1.5", ""],
    ]


@pytest.mark.parametrize(("name", "message"), [("t.doc", ".xlsx"), ("no/t.csv", "folder")])
def test_bad_path(table, tmp_path, name, message):
    with pytest.raises(IpwsurvError, match=message):
        export_table(table, tmp_path / name)
