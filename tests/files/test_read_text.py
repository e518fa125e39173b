import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from ipwsurv.errors import IpwsurvError, IpwsurvWarning
from ipwsurv.files import read_data

nan = np.nan
CLEAN = "id,site,cd4\n007,Zürich,1234.5\n008,None,\n"
EXPECTED = pd.DataFrame({"id": ["007", "008"], "site": ["Zürich", "None"], "cd4": [1234.5, nan]})


@pytest.fixture
def read(tmp_path):
    def read(content, name="d.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(tmp_path / name, **options)

    return read


@pytest.fixture
def column(read):
    def column(cells, sep=";", **options):
        lines = [f"{i}{sep}{cell}" for i, cell in enumerate(cells)]
        return read("\n".join([f"id{sep}x", *lines]), **options)["x"]

    return column


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "semicolons": "id;site;cd4\n007;Zürich;1234,5\n008;None;\n",
    "declared": "sep=;\nid;site;cd4\n007;Zürich;1.234,5\n008;None;\n",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": " id  site    cd4\n007  Zürich  1234.5\n008  None    .\n",
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaced thousands": CLEAN.replace("1234.5", "1\u202f234.5"),
    "spaces": CLEAN.replace(",", " , "),
    "title": "Cohort data\n\n" + CLEAN,
    "title with comma": "Cohort data, second export\n" + CLEAN,
    "padded title": "Cohort data,,\nExported,2020-01-01,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": ",id,,site,cd4,\n,007,,Zürich,1234.5,\n,008,,None,,\n",
    "trailing separators": "id,site,cd4\n007,Zürich,1234.5,\n008,None,,\n",
    "write.csv": '"","id","site","cd4"\n"1","007","Zürich",1234.5\n"2","008","None",NA\n',
    "write.table": '"id" "site" "cd4"\n"1" "007" "Zürich" 1234.5\n"2" "008" "None" NA\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize("name", ["D.CSV", "d.txt", "d.xls", "d"])
def test_names(read, name):
    pd.testing.assert_frame_equal(read(CLEAN, name), EXPECTED)


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
        archive.writestr("b.csv", "x\n1\n")
    with pytest.raises(IpwsurvError, match='table="a.csv"'):
        read_data(tmp_path / "d.zip")
    pd.testing.assert_frame_equal(read_data(tmp_path / "d.zip", table="a.csv"), EXPECTED)


def test_code_pages(read):
    with pytest.warns(IpwsurvWarning, match='line 2 has "Zürich"'):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    russian = "id,site\n1,Москва\n".encode("cp1251")
    with pytest.raises(IpwsurvError, match="Line 2 .*encoding="):
        read(russian)
    assert read(russian, encoding="cp1251")["site"][0] == "Москва"
    with pytest.raises(IpwsurvError, match="mix"):
        read(CLEAN.encode() + "009,Zürich,1\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1", ".", ".a", ".Z", "._", "NA", "#N/A", "", "NaN"], {}, [1] + [nan] * 8),
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1,234", "2.5"], {}, [1234, 2.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["0,234", "−1,234"], {}, [0.234, -1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"sep": ","}, [1.234]),
        (["0.30000000000000004", "1e-3", ".5"], {}, [0.1 + 0.2, 0.001, 0.5]),
        (["1.5", "-99.0", "?"], {"missing": [-99, "?"]}, [1.5, nan, nan]),
        (["Yes", "NO", "", "yes"], {}, [1, 0, nan, 1]),
        (["TRUE", "false"], {}, [1, 0]),
        (["123456789012", "5"], {}, [123456789012, 5]),
    ],
)
def test_numbers(column, cells, options, expected):
    values = column(cells, **options)
    assert values.dtype.kind in "if"
    np.testing.assert_array_equal(values, expected)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["None", "null", "N/A", "some"], {}),
        (["12345678901234567", "12345678901234568"], {}),
        (["001", "002", "A03"], {}),
        (["F", "F"], {}),
        (["NA", "EU", "1"], {"text": "x"}),
        (["yes", "no"], {"text": ["x"]}),
    ],
)
def test_text_stays_text(column, cells, options):
    assert column(cells, **options).tolist() == cells


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["01FEB1950", "31jan2020"], {}),
        (["1950-02-01", "2020/1/31"], {}),
        (["01/02/1950", "31.01.2020"], {}),
        (["2/1/1950", "1/31/2020 12:00:00 AM"], {}),
        (["1 February 1950", "Jan 31, 2020"], {}),
        (["01FEB1950:00:00:00", "2020-01-31T00:00:00Z"], {}),
        (["01-Feb-50", "31/01/20"], {"year_cutoff": 1930}),
        (["02/01/1950", "2020-01-31"], {"dayfirst": False}),
    ],
)
def test_dates(column, cells, options):
    dates = column([*cells, "."], **options).tolist()
    assert dates == [pd.Timestamp(1950, 2, 1), pd.Timestamp(2020, 1, 31), pd.NaT]


def test_one_column_settles_another(read):
    frame = read("a;b;c;d\n01/02/2020;13/02/2020;1.234;0,5\n")
    assert (frame["a"][0], frame["c"][0]) == (pd.Timestamp(2020, 2, 1), 1234)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1", "2", "high"], {}, r'x has "high" on line 4.*missing=\["high"\].*text=\["x"\]'),
        (["1", "2", "None"], {}, '"None" on line 4'),
        (["<50"] * 40 + [*map(str, range(50, 70))], {}, '"<50" on line 2'),
        (["1,234", "850"], {}, "decimal="),
        (["1.234", "850"], {"sep": "\t"}, "decimal="),
        (["1.5", "2,5"], {}, "mixes decimal"),
        (["2,5"], {"decimal": "."}, "not a number with"),
        (["01/02/2020"], {}, "dayfirst="),
        (["13/02/2020", "02/13/2020"], {}, "line 2.*line 3"),
        (["13/02/2020"], {"dayfirst": False}, "not a date with the month first"),
        (["2021-02-29"], {}, "not a date"),
        (["01JAN50"], {}, "year_cutoff="),
        (["01JAN2020", "02JAN2020", "43831"], {}, "column of dates"),
        (["1"], {"text": "X"}, "Did you mean x"),
        (["1"], {"table": "a"}, "does not apply"),
        (["1"], {"header": 0}, "counting from 1"),
        (["1"], {"encoding": "windows"}, "not known"),
    ],
)
def test_cells_that_need_a_decision(column, cells, options, message):
    with pytest.raises(IpwsurvError, match=message):
        column(cells, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 fields"),
        ("a,b,c\n1,2,3\n4,1,234,5\n6,7,8\n", "Line 3 has 4 fields"),
        ("a,b,c\n1,2,3\n4,1,234,\n6,7,8\n", "Line 3 has 4 fields"),
        ('a,b\n1,"x\n2,y\n3,"z\n', "line 2 is not closed"),
        ('a,b\n"1,2",1.234\n', "decimal="),
        ("id,2020,2021\nA,1,2\nid,x,y\nB,3,4\n", "header=1 or header=3"),
        ("a,a\n1,2\n", "named a"),
        ("1,2\n3,4\n", "header=1"),
        ("A1,male,2.5\nA2,female,3\n", "header=1"),
        ("a,,c\nx,y,z\nu,v,w\n", "header=1 or header=2"),
        (b"\x00\x01\x02\x03\x04", "not delimited text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_broken_files(read, content, message):
    with pytest.raises(IpwsurvError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "last"),
    [
        ("id,x\nA,1\nB,2\nTotal,3\n", "line 4", ["B", 2]),
        ("id,x\n1,1\n2,2\n\nSource: the registry\n", "line 5", [2, 2]),
        ('id,x\nA,"1,234"\n', "thousands", ["A", 1234]),
        ("id,x\n1.23457E+11,1\n", "Excel", [1.23457e11, 1]),
        ("id,x\n1,NA\n2,EU\n3,AS\n", "two-letter", [3, "AS"]),
        ("id,x\n1,5\n2,085\n", "kept as text", [2, "085"]),
        ("id,x\n1,250.1\n2,008.45\n", "kept as text", [2, "008.45"]),
        ("id,x\n1,$5\n", "units", [1, "$5"]),
        ("id,x\n1,MTX\n2,mtx\n", "two categories", [2, "mtx"]),
        ("id,,x\n1,2,3\n", "column_2", [1, 2, 3]),
        ("x\ty\nA\t2\t3\n", "row name", ["A", 2, 3]),
        ("id,x\n" + "".join(f"{i},{i} kg\n" for i in range(30)), "units", [29, "29 kg"]),
    ],
)
def test_judgements_are_reported(read, content, message, last):
    with pytest.warns(IpwsurvWarning, match=message):
        assert read(content).iloc[-1].tolist() == last


def test_header_and_cells_over_two_lines(read):
    frame = read('Label one,Label two\nid,note\n1,"two\nlines"\n', header=2)
    assert frame.to_dict("list") == {"id": [1], "note": ["two\nlines"]}


def test_absent_file(read, tmp_path):
    read(CLEAN, "cohort.csv")
    with pytest.raises(IpwsurvError, match="Did you mean cohort.csv"):
        read_data(tmp_path / "cohort.cvs")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Yes", "no", ".a", "N/A"], [1, 0, nan, nan]),
        (["Male", ".b", "Female"], ["Male", nan, "Female"]),
    ],
)
def test_special_missing_values_among_words(read, cells, expected):
    frame = read("id,x\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells)))
    assert frame["x"].dropna().to_dict() == pd.Series(expected).dropna().to_dict()


def test_a_title_with_commas_is_not_the_header(read):
    frame = read("Cohort export, site A, January\nid,A,D\n1,0,1\n2,1,0\n")
    assert frame.to_dict("list") == {"id": [1, 2], "A": [0, 1], "D": [1, 0]}


def test_a_row_with_a_note_is_not_the_header(read):
    with pytest.warns(IpwsurvWarning, match="column_4"):
        frame = read("id,sex,age,\nP1,M,NA,moved\nP2,F,51,\nP3,M,40,\nP4,F,33,died\n")
    assert frame["id"].tolist() == ["P1", "P2", "P3", "P4"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Cohort export, site A, January\nid,A,D\n007,yes,no\n008,no,no\n", "header=2"),
        ("id,x\n1,(0.5)\n2,(1.5)\n3,2\n", "on line 2, in a column of numbers"),
        ("id,cd4\n1,050\n2,350\n3,pending\n4,410\n", '"pending" on line 4'),
    ],
)
def test_a_stray_cell_is_named_among_padded_or_few_numbers(read, content, message):
    with pytest.raises(IpwsurvError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "rows"),
    [
        ("id,x,y\n007,2,3\n008,3,4\n,,\nTotal (n=2),5,7\n", "Left out", 2),
        ("id,x,y\nPt 1,2,3\nPt 2,3,4\nSource: registry,,\n", "Left out", 2),
        ("surgery,x\nPartial,2\nPartial,3\nTotal,4\n", "kept as data", 3),
        ("id\tsites\tcreat\n1\t1,2\t1.234\n2\t3\t1.051\n", "read as thousands", 2),
    ],
)
def test_more_judgements_are_reported(read, content, message, rows):
    with pytest.warns(IpwsurvWarning, match=message):
        assert len(read(content)) == rows
