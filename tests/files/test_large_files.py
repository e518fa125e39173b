"""Files of many blocks, chosen columns, and the progress bar."""

import csv
import decimal
import io
import random
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from ipwsurv.errors import IpwsurvError, IpwsurvWarning
from ipwsurv.files import bar, delimited, numerals, read_data, text_rows, write_data

ROWS = 4200  # more than a block of rows


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(text_rows, "_BLOCK", 4096)
    monkeypatch.setattr(text_rows, "_BATCH", 10_000)
    monkeypatch.setattr(delimited, "_BLOCK", 20_000)

    def read(text, encoding="utf-8", **options):
        (tmp_path / "d.csv").write_bytes(text.encode(encoding))
        return read_data(tmp_path / "d.csv", **options)

    return read


def ending(last):
    return "id;x;site\n" + "".join(f"{i + 1};{i % 7};A\n" for i in range(ROWS)) + last


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("9;1.234,5;B", [9, 1234.5, "B"]),
        ("9;.a;B", [9, np.nan, "B"]),
        ('9;1;"two\n""lines"""', [9, 1, 'two\n"lines"']),
        ("12345678901234567;1;B", ["12345678901234567", 1, "B"]),
    ],
)
def test_the_last_row_settles_a_column(read, last, expected):
    frame = read(ending(last))
    np.testing.assert_equal(frame.iloc[-1].tolist(), expected)
    assert frame["x"][:-1].tolist() == [i % 7 for i in range(ROWS)]


@pytest.mark.parametrize(
    ("last", "message"),
    [("high;1;B", '"high" on line 4202'), ("9;1", "Line 4202 has 2"), ('9;1;"B\n', "line 4202")],
)
def test_a_fault_on_the_last_row(read, last, message):
    with pytest.raises(IpwsurvError, match=message):
        read(ending(last))


@pytest.mark.parametrize("last", ["007;1;B", "Source: the registry", "9;1;Zürich"])
def test_a_doubt_on_the_last_row(read, last):
    with pytest.warns(IpwsurvWarning, match="line 4202"):
        read(ending(last), "cp1252")


def test_plain_lines_split_as_the_csv_module_splits_them():
    generator, plain = random.Random(1), 0
    for _ in range(600):
        block = "".join(generator.choices(["a", "é", " ", ",", ",", "\n", '"', '" ,"'], k=7)) + "\n"
        if part := delimited._split_plain(block.encode(), ",", 1):
            plain += 1
            expected = [
                row or [""] for row in csv.reader(io.StringIO(block), skipinitialspace=True)
            ]
            assert part.content.tobytes().decode() == "".join(
                c + "\0" for row in expected for c in row
            )
            assert part.widths.tolist() == [*map(len, expected)]
    assert plain > 100


def test_doubles_have_the_bits_that_python_gives(read):
    doubles = np.random.default_rng(1).integers(0, 0x7FE << 52, 2000).view(float).tolist()
    texts = [*map(repr, doubles), *(f"{-x:.25e}" for x in doubles), "9007199254740993.0"]
    texts += ["5.", ".5", "+1.5", "-0", "5.e3", "1e999", "-1e-999", "2.5e-324", "-Inf", "+inf"]
    values = read("x,y\n" + "".join(f"{text},1\n" for text in texts))["x"].to_numpy()
    assert values.tobytes() == np.array([*map(float, texts)]).tobytes()


def test_long_cells_that_only_resemble_fractions():
    texts = ["-0.1234567", "1234567.", "-123.456", "--1.234567", "1-2.345678", "1.234.567", "."]
    kind = numerals.Numeral
    expected = [kind.POINT, kind.POINT, kind.EITHER, 0, 0, kind.COMMA, 0]
    assert numerals.classify(pa.array(texts)).tolist() == expected


@pytest.mark.parametrize(
    "cells",
    [
        ["-9007199254740993", ""],
        ["+9007199254740993", "."],
        ["9007199254740993", "-1", ""],
        ["9,007,199,254,740,993", ""],
        ["−9007199254740993", "-99.0"],
        ["-1234567890123456789012", "1"],
    ],
)
def test_whole_numbers_that_floats_would_round_stay_text(read, cells):
    ids = read("id;x\n" + "".join(f"{cell};0.5\n" for cell in cells), missing=-99)["id"]
    assert ids.dropna().tolist() == [cell for cell in cells if cell not in ("", ".", "-99.0")]


def test_long_numbers_that_stay_numbers(read):
    frame = read("a,b,c\n-9007199254740993,-9007199254740991,-1e17\n1,,2\n")
    assert [column.tolist()[0] for _, column in frame.items()] == [-(2**53) - 1, 1 - 2**53, -1e17]


@pytest.mark.parametrize("kind", ["Int64", "category", "decimal"])
def test_long_negative_ids_in_other_formats(tmp_path, kind):
    long = -(2**53) - 1
    ids = [decimal.Decimal(long), None] if kind == "decimal" else pd.array([long, None], "Int64")
    frame = pd.DataFrame({"id": pd.Categorical(ids) if kind == "category" else ids})
    frame.to_parquet(tmp_path / "d.parquet")
    with pytest.warns(IpwsurvWarning, match="more digits"):
        write_data(frame, tmp_path / "d.dta")
    for name in "d.parquet", "d.dta":
        assert read_data(tmp_path / name)["id"].dropna().tolist() == ["-9007199254740993"]


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "id": ["007", "é9", "007", "008"],
            "n": np.int16([-32767, 0, 5, 32740]),
            "x": [0.1, np.nan, -2.5, 1e30],
            "site": ["A", "A", "B", "A"],
        }
    )


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("order", "<>")
def test_stata_formats_and_byte_orders(frame, tmp_path, version, order):
    frame["id"] = frame["id"].replace("é9", "e9")
    long = {"convert_strl": ["site"]} if version > 114 and order == "<" else {}
    frame.to_stata(tmp_path / "d.dta", write_index=False, version=version, byteorder=order, **long)
    pd.testing.assert_frame_equal(read_data(tmp_path / "d.dta"), frame.astype({"n": np.int64}))


def test_chosen_columns_do_not_hide_a_doubt(read):
    for text in 'x,y,z\n"1,234","2,5",1.234\n', "x;y;z\n1.234;1,2;0.5\n":
        with pytest.raises(IpwsurvError, match="decimal"):
            read(text, columns=["x", "y"])
    with pytest.warns(IpwsurvWarning, match="subtotals"):
        read("id,x\n1,2\nTotal,2\n3,4\nTotal,4\n", columns="x")


def test_a_stata_file_of_many_blocks(frame, tmp_path):
    large = frame.sample(20_000, replace=True, random_state=1, ignore_index=True)
    large.loc[19_999, "site"] = "a late and longer text"
    write_data(large, tmp_path / "d.dta")
    for back in (pd.read_stata(tmp_path / "d.dta"), read_data(tmp_path / "d.dta")):
        pd.testing.assert_frame_equal(back, large, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("suffix", ["csv", "dta", "xpt", "sav", "xlsx", "parquet"])
def test_chosen_columns(frame, tmp_path, suffix):
    path = tmp_path / f"d.{suffix}"
    frame.loc[3, "x"] = 4
    if suffix == "sav":
        pyreadstat.write_sav(frame, str(path))
    elif suffix == "xlsx":
        frame.to_excel(path, index=False)
    elif suffix == "parquet":
        frame.set_index("id").to_parquet(path)
    else:
        write_data(frame, path)
    whole = read_data(path)
    for names in (["site", "x", "id"], ["n"]):
        pd.testing.assert_frame_equal(read_data(path, columns=names), whole[names])
    with pytest.raises(IpwsurvError, match="columns= names sites.*Did you mean site"):
        read_data(path, columns="sites")


def test_chosen_columns_of_parquet_with_numbers_for_names(tmp_path):
    path = tmp_path / "d.parquet"
    pd.DataFrame([[1, 2]], index=pd.RangeIndex(1, name="row")).to_parquet(path)
    assert read_data(path, columns=[1, "row"]).to_dict("list") == {1: [2], "row": [0]}
    assert read_data(path, columns="row").to_dict("list") == {"row": [0]}


def test_other_columns_settle_a_doubt_but_raise_no_error(read):
    text = 'a,b,c,d,e\n01/02/2020,02/13/2020,"1,234","0,5",1\n01/02/2020,,,,high\n'
    assert read(text, columns="a")["a"][0] == pd.Timestamp(2020, 1, 2)
    assert read(text, columns="c")["c"][0] == 1.234


@pytest.mark.parametrize(("columns", "message"), [([], "empty"), (["a", "a"], "twice")])
def test_columns_that_make_no_sense(read, columns, message):
    with pytest.raises(IpwsurvError, match=message):
        read("a,b\n1,2\n", columns=columns)


@pytest.mark.parametrize("console", [True, False])
@pytest.mark.parametrize("large", [True, False])
def test_progress(read, monkeypatch, capsys, console, large):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: console)
    monkeypatch.setattr(bar, "_LARGE", 1 if large else 100)
    read("a,b\n1,2\n")
    out, err = capsys.readouterr()
    assert not out
    assert "Reading d.csv" in err if console and large else not err
