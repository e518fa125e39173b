"""Stata's printed numbers, NHEFS aside."""

from pathlib import Path

import numpy as np
import pandas as pd

from ipwsurv import msm_cox, read_data, stata
from tests.statements.printed import CASES, check, check_stats, check_terms, header, row


def test_every_case_has_a_test():
    tests = Path(__file__).parents[1]
    files = [*tests.glob("s*/test_reference.py"), tests / "stata/test_nhefs.py"]
    code = "".join(file.read_text() for file in files)
    assert len(CASES) == 21
    assert [case for case in CASES if f'"{case}"' not in code] == []


def test_stcox_robust(reference_data):
    d, case = pd.read_csv(reference_data / "stan3.csv"), "stan3_stcox_robust"
    formula = "Surv(t0, t1, died) ~ age + posttran + surgery + year"
    shuffled, stset = (
        d.sample(frac=1, random_state=0),
        {"time": "t1", "failure": "died", "id": "id"},
    )
    native = stata.stcox("age posttran surgery year", shuffled, **stset, vce="robust")
    for fit in (
        native,
        stata.stcox(formula, d, cluster="id"),
        stata.stcox("Surv(t0, t1, died) ~ age posttran surgery year", d, cluster="id"),
        msm_cox(formula, data=d, id="id", vcov="robust", dialect="stata"),
    ):
        check_terms(case, fit)
        check_stats(case, header(fit) | {"ll0": native.llnull})
        assert row(fit, "age")[:2] == list(CASES[case]["printed"]["terms"]["age"].values())


def test_stcox_weights(reference_data):
    d = pd.read_csv(reference_data / "ebmt1_weighted_rows.csv.gz")
    stset = {"time": "tstop", "failure": "event", "enter": "tstart"}
    for case, options in {
        "ebmt1_stcox_pweight_cluster": {"pw": "weight_c", "vce": "cluster patid"},
        "ebmt1_stcox_iweight": {"iw": "weight_c"},
    }.items():
        fit = stata.stcox("i.score", d, **stset, **options, nohr=True)
        check_terms(case, fit, {"score=2": "2.score", "score=3": "3.score"})
        ours = header(fit)
        check_stats(case, ours | {"years_at_risk": ours["time_at_risk"] / 365.25})


def test_summarize(reference_data):
    d, case = pd.read_csv(reference_data / "auto.csv"), "auto_summarize_detail"
    result = stata.summarize("mpg weight", d, detail=True)
    parts = dict(result.to_frame().iterrows())
    for (foreign, _), ours in stata.summarize("mpg", d, by="foreign").to_frame().iterrows():
        parts[f"mpg foreign={foreign}"] = ours
    assert set(parts) == set(CASES[case]["printed"]["stats"])
    for part, ours in parts.items():
        check_stats(case, ours.rename({"variance": "var"}), part)
    for part in ("mpg", "weight"):
        assert set(CASES[case]["printed"]["stats"][part].values()) <= set(str(result).split())


def test_centile(reference_data):
    d, case = pd.read_csv(reference_data / "auto.csv"), "auto_centile"
    result = stata.centile("price", d, centile=[1, 5, 10, 25, 50, 75, 90, 95, 99])
    check_stats(case, result)
    for name, (low, high) in CASES[case]["printed"]["limits"].items():
        check(case, result[f"{name}_lower"], low)
        check(case, result[f"{name}_upper"], high)
    assert row(result, "price") == ["74", "1", "3291", "3291", "3701.074*"]
    assert row(result, "5") == ["3727.75", "3291.232", "3914.159"]


def test_poisson_exposure(reference_data):
    fit = stata.poisson("chd hieng", read_data(reference_data / "diet.dta"), exposure="y", irr=True)
    ratio = np.exp(fit.params["hieng"])
    ours = {"irr": ratio, "irr_se": ratio * fit.bse["hieng"], "ll": fit.llf}
    check_stats("diet_poisson_exposure", ours)
    assert "ln(y) |          1  (exposure)" in str(fit)
