"""Libraries, IMPORT and EXPORT, `Session.data`, the cell magic and the command line."""

import datetime
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ipwsurv
from ipwsurv import IpwsurvError, read_data, sas, write_data
from ipwsurv.__main__ import main
from ipwsurv.sas.runner.data_files import load_data_set, saved_bytes
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable
from ipwsurv.statements.missing import special_missing

A = pd.DataFrame({"x": [2.5, np.nan, 1 / 3], "t": ["b, c", "é", ""]})
WHAS = Path(__file__).resolve().parents[4] / "shared/reference/data/whas500.sas7bdat"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(program, data=None, **options):
    session = sas.Session(data, **options)
    session.run(program)
    return session


@pytest.mark.parametrize("rows", [0, 1, 500])
@pytest.mark.parametrize("format", ["8.2", "A_LONG_NAME12."])
def test_a_transport_file_keeps_everything(rows, format):
    rng = np.random.default_rng(1)
    numbers = rng.normal(size=500) * 10.0 ** rng.integers(-70, 70, 500)
    numbers[:7] = [*map(special_missing, "az_"), np.nan, 0.0, -0.0, 16.0]
    texts = np.array([" é", "", "ab"] * 200, dtype=object)
    data = SasDataSet(
        [
            SasVariable("A_name_of_some_length", numbers[:rows], 4, "é" * 60, format, "BEST32."),
            SasVariable("t", texts[:rows], 2, "Short", "$2."),
        ]
    )
    Path("a.xpt").write_bytes(saved_bytes(data, "a"))
    first, second = load_data_set(Path("a.xpt"), ".xpt")
    assert first.values.tobytes() == numbers[:rows].tobytes()
    assert (first.name, first.length, first.format) == ("A_name_of_some_length", 4, format)
    assert first.label == "é" * 60 and (second.length, [*second.values]) == (2, [*texts[:rows]])
    if rows == 500 and format == "8.2":
        assert read_data("a.xpt").iloc[6:, 0].tolist() == numbers[6:].tolist()


def test_a_tiny_number_is_saved_as_zero():
    text = "libname p 'd'; data p.b; do p = 1e-100, -5.3e-79, 16**-65, .5; output; end;"
    assert "values of p are saved as 0 in P.B" in run(text, out="out").log
    assert run("libname p 'd';", out="out").data["p.b"].p.tolist() == [0, 0, 16.0**-65, 0.5]


def test_a_later_session_reads_what_was_saved():
    run("libname p 'd'; proc sort data=a out=p.b; by x;", {"a": A}, out="out")
    later = run("libname p 'd';", out="out")
    assert later.data["P.B"].t.tolist() == ["é", "", "b, c"]
    for frame in (pd.DataFrame({"x": [1e99]}), pd.DataFrame({"x": ["a\0"]})):
        with pytest.raises(IpwsurvError, match="cannot hold"):
            later.data["p.b"] = frame
    later.data["p.blank"] = pd.DataFrame({"t": ["a", "", ""]})
    assert len(run("libname p 'd';", out="out").data["p.blank"]) == 3
    later.run("proc datasets lib=p kill; quit;")
    assert not [*Path().rglob("*.xpt")]


@pytest.mark.skipif(not WHAS.exists(), reason="needs the shared data")
def test_the_users_own_files_are_read_and_left_alone():
    Path("A.sas7bdat").write_bytes(WHAS.read_bytes())
    Path("cut.sas7bdat").write_bytes(WHAS.read_bytes()[:-5000])
    write_data(A, "a.xpt")
    s = run("libname p '.'; libname x xport 'a.xpt';", out="out")
    assert s.data["p.a"].shape == read_data(WHAS).shape
    assert s.data["x.a"].to_dict("list")["t"] == A.t.tolist() and s.data["x.a"].x[2] == 1 / 3
    with pytest.raises(IpwsurvError, match="damaged"):
        s.data["p.cut"]
    s.run("proc datasets lib=p kill; quit;")
    assert "p.a" not in s.data and len([*Path().iterdir()]) == 3


def test_import_guesses_from_the_first_rows():
    lines = ["dose (mg),2nd,,day,code", '1.5,ab,.,1960-01-03,"7"', "NA,abcd,4,,"]
    Path("a.csv").write_text("\n".join(lines) + "\n")
    s = run("proc import datafile='a.csv' out=a; guessingrows=1; proc import file='a.csv' out=b;")
    a = s.data["a"]
    assert [*a] == ["dose__mg_", "_2nd", "VAR3", "day", "code"]
    assert a.iloc[:, 1].tolist() == ["ab", "ab"] and a.code[0] == "7" and a.dose__mg_.isna()[1]
    assert a.day[0] == pd.Timestamp("1960-01-03") and s.log.count("GUESSINGROWS=MAX") == 2
    assert s.data["b"].dose__mg_.tolist() == ["1.5", "NA"]
    Path("a.csv").write_text("t\n12:30\n")
    with pytest.raises(IpwsurvError, match="12:30"):
        s.run("proc import datafile='a.csv' out=a replace;")


def test_export_and_import():
    s = run(
        "proc export data=a outfile='a.csv'; proc export data=a outfile='../b' dbms=tab;"
        "proc import datafile='../b' out=b dbms=dlm; delimiter='09'x; getnames=no; datarow=2;",
        {"a": A},
        out="out",
    )
    assert Path("out/a.csv").read_text("utf-8") == 'x,t\n2.5,"b, c"\n,é\n0.3333333333,\n'
    assert s.data["b"].VAR2.tolist() == A.t.tolist() and not Path("../b").exists()


def test_import_of_a_sheet_and_of_a_stata_file():
    frame = pd.DataFrame({"an id": ["1", "2"], "x": [1, 2.5], "day": datetime.datetime(2000, 1, 2)})
    frame.to_excel("a.xlsx", sheet_name="One", index=False)
    write_data(frame[["x", "day"]], "a.dta")
    s = run("proc import file='a.xlsx' out=a; sheet='One'; proc import file='a.dta' out=b;")
    assert s.data["a"].an_id.tolist() == ["1", "2"]
    for name in "ab":
        assert s.data[name].x[1] == 2.5 and s.data[name].day[0] == frame.day[0]


def test_session_data_are_copies():
    times = pd.to_datetime(["2001-02-03 04:05:06.5", None])
    frame = pd.DataFrame({"X": [2.0, 1], "c": pd.Categorical(["u", None]), "at": times})
    frame["day"] = times.normalize()
    before = frame.copy()
    s = sas.Session({"Main": frame})
    copy = s.data["MAIN"]
    copy.loc[0, "X"] = 9
    s.run("proc sort; by x;")
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[0, "X"] = 7
    assert s.data["main"].iloc[1].tolist() == before.iloc[0].tolist()
    assert s.data["main"].c[0] == "" and "other" not in s.data and "no name" not in s.data
    del s.data["work.main"]
    assert not s.data


def test_polars():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"x": [1, None], "day": [datetime.date(2000, 1, 2), None]})
    assert sas.Session({"a": frame}).data["a"].iloc[0].tolist() == [1, pd.Timestamp("2000-01-02")]


def test_cells_share_a_session(capsys):
    magics, own = {}, sas.Session({"a": A})

    def register(function, magic_kind, magic_name):
        magics[magic_name] = function

    shell = SimpleNamespace(user_ns={"s": own}, register_magic_function=register)
    ipwsurv.load_ipython_extension(shell)
    magics["sas"]("s", "proc sort data=a out=b; by x; run;")
    assert "WORK.B has 3 observations" in capsys.readouterr().out and "b" in own.data


def test_the_command_shows_an_error_and_a_warning_once(capsys):
    Path("a.csv").write_bytes(b"t\ncaf\xe9\n")
    Path("a.sas").write_text("proc import file='a.csv' out=a; run;\nproc sort; by y; run;\n")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["run", "a.sas"]) == 1
    out, error = capsys.readouterr()
    assert (out + error).count("no column y") == 1 and "stopped at a.sas, line 2" in error
    assert (out + error).count("Windows-1252") == 1 and "IpwsurvWarning" not in error
    assert "WORK.A has 1 obs" in Path("a_out/a.ipwsurv.log").read_text("utf-8")


@pytest.mark.parametrize("listed", ["s.v:", "s.v1-s.v2"])
def test_a_list_of_data_sets_is_read_from_its_library_with_its_options(listed):
    session = sas.Session()
    session.run(
        "libname s '.'; data s.v1; x=1; y=0; data s.v2; x=2; y=0; data v1 v2; x=9;"
        f"data both; set {listed}(keep=x); run;"
    )
    assert session.data["both"].to_dict("list") == {"x": [1, 2]}
