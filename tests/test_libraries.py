"""What we assume of pandas, joblib, pyreadstat and rdata. Dask is in test_dask.py."""

import io
import struct
import sys

import joblib
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rdata.parser import parse_data

from ipwsurv import case_cohort, ipw_weights, msm_cox, read_data, sas
from ipwsurv.data.snapshot import snapshot
from tests.cohorts import POOLED, TREATMENT, analyse, weigh


def from_columns(d):
    arrays = {name: d[name].to_numpy(copy=True) for name in d}
    return pd.DataFrame(arrays, copy=False), arrays["V"]


def from_one_column(d):
    v = d["V"].to_numpy(copy=True)
    return pd.DataFrame({**d, "V": v}, copy=False), v


def from_matrix(d):
    matrix = d.to_numpy(float, copy=True)
    return pd.DataFrame(matrix, columns=d.columns, copy=False), matrix[:, d.columns.get_loc("V")]


def from_buffer(d):
    buffer = bytearray(d["V"].to_numpy().tobytes())
    return pd.DataFrame({**d, "V": np.frombuffer(buffer)}, copy=False), np.frombuffer(buffer)


def from_extension_array(d):
    v = pd.array(d["V"].to_numpy(), "Float64")
    return pd.DataFrame({**d, "V": v}, copy=False), v


@pytest.mark.parametrize(
    "share", [from_columns, from_one_column, from_matrix, from_buffer, from_extension_array]
)
def test_editing_an_array_that_the_frame_shares(d, share):
    frame, v = share(d)
    weights = weigh(frame)
    v[:] = v * 10
    assert_allclose(frame["V"].to_numpy(float), 10 * d["V"])
    expected = analyse(d).params
    assert analyse(frame).params["V"] == pytest.approx(expected["V"] / 10)
    assert_allclose(msm_cox(POOLED, weights).params, expected)


def test_editing_an_array_that_the_index_shares(d):
    ids = d["id"].to_numpy(copy=True)
    weights = weigh(d.drop(columns="id").set_axis(pd.Index(ids, name="id", copy=False)))
    ids[:] = 0
    assert_array_equal(weights.weights.index, d["id"])


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="pandas 2 does not copy on write")
def test_snapshots_of_a_shared_frame_hold_one_copy(d):
    frame, v = from_columns(d)
    first, second = (snapshot(frame)["V"].to_numpy() for _ in range(2))
    assert np.shares_memory(first, second) and not np.shares_memory(first, v)
    pd.testing.assert_frame_equal(snapshot(frame.head(3)), d.head(3))


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="pandas 2 does not copy on write")
def test_a_frame_that_owns_its_memory_is_not_copied(d, tmp_path):
    d.to_parquet(path := tmp_path / "d.parquet")
    for frame in (d, d.copy().assign(x="a"), pd.read_csv(io.StringIO(d.to_csv())), read_data(path)):
        first, second = snapshot(frame), snapshot(frame)
        assert np.shares_memory(first["V"].to_numpy(), second["V"].to_numpy())
        assert not frame["V"].to_numpy().flags.writeable
        frame.loc[0, "V"] = 99
        assert first.loc[0, "V"] != 99


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d, s: msm_cox(POOLED, data=d, id="id", time="month", cluster=s),
        lambda d, s: msm_cox(POOLED, s, data=d, id="id", time="month"),
        lambda d, s: msm_cox(POOLED, ipw_weights(*TREATMENT, d, "id", "month", sampling_weights=s)),
        lambda d, s: msm_cox(POOLED, data=case_cohort(d, "id", "D", d["id"] % 2, strata=s)),
    ],
)
def test_editing_a_series_argument(d, analysis):
    values = 1.0 + (d["id"].to_numpy() - 1) // 10
    fit = analysis(d, pd.Series(values, copy=False))
    before = fit.bootstrap(4, seed=1).draws
    values[:] = values // 10 + 1
    assert_array_equal(fit.bootstrap(4, seed=1).draws, before)


def test_editing_the_offset_of_a_statement(d):
    values = d["L"].to_numpy(copy=True)
    fit = sas.logistic("A = V", d, offset=pd.Series(values, copy=False))
    before = fit.predict()
    values *= 2
    assert_array_equal(fit.predict(), before)


def test_editing_a_list_in_a_formula(d):
    early = [0, 1, 2]
    fit = msm_cox("D ~ A + month + I(month %in% early)", data=d, id="id", time="month")
    before = fit.predict()
    early += [3, 4]
    assert_array_equal(fit.predict(), before)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
def test_joblib_backends_give_the_same_replicates(d, backend):
    fit = analyse(d)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        draws = fit.bootstrap(6, seed=1).draws
    assert_allclose(draws, fit.bootstrap(6, seed=1).draws, rtol=1e-10)


def test_joblib_takes_its_workers_from_the_configuration():
    assert joblib.effective_n_jobs(None) == 1
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert (joblib.effective_n_jobs(None), joblib.effective_n_jobs(2)) == (3, 2)


@pytest.mark.parametrize("progress", [None, True])
def test_bootstrap_without_stderr(d, monkeypatch, progress):
    fit = analyse(d)
    expected = fit.bootstrap(3, seed=1).draws
    monkeypatch.setattr(sys, "stderr", None)
    assert_array_equal(fit.bootstrap(3, seed=1, progress=progress).draws, expected)


@pytest.mark.parametrize(
    ("kind", "display"), [("dta", "%td"), ("xport", "DATE9"), ("sav", "EDATE10")]
)
def test_pyreadstat_gives_stored_values_with_their_types_and_formats(tmp_path, kind, display):
    path, frame = str(tmp_path / "d"), pd.DataFrame({"on": [86400, np.nan], "word": ["a", ""]})
    write, read = (getattr(pyreadstat, f"{verb}_{kind}") for verb in ("write", "read"))
    write(frame, path, column_labels=["Day", "Word"], variable_format={"on": display})
    stored, meta = read(path, disable_datetime_conversion=True)
    assert_array_equal(stored["on"], frame["on"])
    assert stored["word"].tolist() == ["a", ""]
    assert meta.readstat_variable_types == {"on": "double", "word": "string"}
    assert meta.original_variable_types["on"].rstrip(".") == display
    assert meta.column_names_to_labels == {"on": "Day", "word": "Word"}


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text, flags=1 << 6):
    return integers(9 | flags << 12, len(text)) + text


def symbol(name):
    return integers(1) + string(name)


def rds(body):
    """Version 3 of R's serialization. A node begins with its type, and 254 is NULL."""
    return b"X\n" + integers(3, 0x40202, 0x30500, 5) + b"UTF-8" + body


NA = -(2**31)
FIVE_TO_ONE = b"".join(
    [
        integers(238, 2) + symbol(b"compact_intseq") + integers(2) + symbol(b"base"),
        integers(2, 13, 1, 13, 254),
        integers(14, 3) + struct.pack(">3d", 5, 5, -1) + integers(254),
    ]
)


def test_rdata_marks_missing_values_and_encodings():
    def parse(body):
        return parse_data(rds(body), extension=".rds").object.value

    for logical_or_integer in (10, 13):
        assert parse(integers(logical_or_integer, 2, 1, NA)).tolist() == [1, None]
    absent, latin = parse(integers(16, 2, 9, -1) + string(b"\xfc", flags=1 << 2))
    assert (absent.value, latin.value, latin.info.gp) == (None, b"\xfc", 1 << 2)
    assert parse(integers(14, 1, 0x7FF00000, 1954)).view(np.int64)[0] % 2**32 == 1954


def test_rdata_can_leave_a_lazy_vector_unexpanded(tmp_path):
    node = parse_data(rds(FIVE_TO_ONE), expand_altrep=False, extension=".rds").object
    description, state, attributes = node.value
    assert (node.info.type.name, attributes.info.type.name) == ("ALTREP", "NILVALUE")
    assert description.value[0].value.value == b"compact_intseq"
    assert state.value.tolist() == [5, 5, -1]

    frame = integers(19 | 1 << 9, 1) + FIVE_TO_ONE
    for name, value in {b"names": b"t", b"class": b"data.frame"}.items():
        frame += integers(2 | 1 << 10) + symbol(name) + integers(16, 1) + string(value)
    (tmp_path / "d.rds").write_bytes(rds(frame + integers(254)))
    assert read_data(tmp_path / "d.rds")["t"].tolist() == [5, 4, 3, 2, 1]
