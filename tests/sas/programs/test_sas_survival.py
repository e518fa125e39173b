"""PROC LIFETEST and PHREG, against SAS's printed numbers, R's survival, and sums by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, read_data, sas

NAN = np.nan
_I = np.arange(24)
ROWS = pd.DataFrame({"t": _I * 7 % 11 + 1, "d": 1 * (_I % 4 != 1), "x": _I * 5 % 7, "s": _I // 12})
ROWS = ROWS.assign(g=np.array([*"abc"])[_I % 3], w=1 + _I % 5 / 2, e=np.minimum(_I % 3, ROWS.t - 1))
ONE = pd.DataFrame({"x": [2], "g": ["a"]})
SMALL = pd.DataFrame({"t": [1, 2, 2, 2, 4, 5], "d": [1, 1, 1, 0, 1, 0], "w": [2, 1, 1, 1, 3, 1]})


def run(program, a=ROWS):
    session = sas.Session({"a": a, "one": ONE})
    session.run(program)
    return session


def printed(session):
    return " ".join(str(session.log).split())


def test_outsurv_and_listed_times():
    s = run(
        "proc lifetest data=a outs=o stderr conftype=linear timelist=3 9 plots=(s(atrisk), h) "
        "intervals=(0 to 9 by 1); time t*d(0); ods output ProductLimitEstimates=p; run;",
        SMALL,
    )
    o, p = s.data["o"], s.data["p"]
    assert list(o) == ["t", "_CENSOR_", "SURVIVAL", "SDF_STDERR", "CONFTYPE", "SDF_LCL", "SDF_UCL"]
    assert_allclose(o["SURVIVAL"], [1, 5 / 6, 0.5, 0.5, 0.25, NAN])
    assert_allclose(o["_CENSOR_"], [NAN, 0, 0, 1, 0, 1])
    assert_allclose(o["SDF_LCL"][2], 0.5 - 1.959964 * 0.5 * np.sqrt(1 / 30 + 2 / 15), 1e-6)
    assert_allclose(p[["t", "Survival", "Failed", "Left"]], [[2, 0.5, 3, 2], [4, NAN, 4, 0]])
    assert "50 3.00000 LINEAR" in printed(s)  # The curve is exactly a half from 2 to 4.


def test_life_table():
    o = run("proc lifetest data=a method=act intervals=2 4 outs=o; time t*d(0);", SMALL).data["o"]
    assert_allclose(o["SURVIVAL"], [1, 5 / 6, 5 / 6 * (1 - 2 / 4.5)])
    assert_allclose(o["HAZARD"], [1 / (2 * 5.5), 2 / (2 * 3.5), NAN])


def test_frequencies_and_weights_in_lifetest():
    d = ROWS.assign(n=_I % 3, two=2.0)
    counted = sas.lifetest("t*d(0)", d, strata="s", freq="n")
    repeated = sas.lifetest("t*d(0)", d.loc[d.index.repeat(d.n)].reset_index(), strata="s")
    for table in ("curves", "quartiles", "means", "censoring", "tests"):
        assert_allclose(getattr(counted, table), getattr(repeated, table))
    equal, plain = (sas.lifetest("t*d(0)", d, strata="g", weight=w) for w in ("two", None))
    assert_allclose(equal.tests, plain.tests[:1])
    assert_allclose(equal.curves["std_error"], plain.curves["std_error"])
    first = sas.lifetest("t*d(0)", SMALL, weight="w").curves.iloc[1]
    assert_allclose(first[["survival", "std_error"]], [7 / 9, 7 / 9 * np.sqrt(2 / 7 * 17 / 81)])
    assert list(sas.lifetest("t*d(0)", d, by="s")) == list(sas.phreg("t*d(0) = x", d, by="s"))


def test_adjusted_log_rank():
    score = variance = 0
    for time in ROWS.t[ROWS.d == 1].unique():
        risk = ROWS[ROWS.t >= time]
        fails, n = (risk.t == time) & (risk.d == 1), len(risk)
        terms = risk.w * (risk.s - np.average(risk.s, weights=risk.w))
        score += terms[fails].sum()
        variance += fails.sum() * (n - fails.sum()) / (n * max(n - 1, 1)) * (terms**2).sum()
    found = sas.lifetest("t*d(0)", ROWS, strata="s", weight="w")
    assert_allclose(found.tests["chi2"], score**2 / variance)
    assert "not checked the weighted log-rank" in str(found)


def test_late_entrants_of_great_risk_do_not_swamp_earlier_hazards():
    d = pd.DataFrame({"e": [0, 0, 0, 2, 2], "t": [1, 2, 2, 3, 3], "d": [1, 1, 0, 1, 0]})
    d["o"] = 25.0 * d.e
    curve = sas.baseline(sas.phreg("(e,t)*d(0) =", d, offset="o"), pd.DataFrame({"o": [0.0]}))
    assert_allclose(curve["cumhaz"], [0, 1 / 3, 5 / 6, 5 / 6])
    s = run("proc phreg data=a; model (e,t)*d(0) = / offset=o; output out=o resmart=m;", d)
    assert_allclose(s.data["o"]["m"], [2 / 3, 1 / 6, -5 / 6, 1 / 2, -1 / 2])
    with pytest.raises(IpwsurvError, match="offset is too large"):
        sas.phreg("(e,t)*d(0) =", d.assign(o=100 * d.o), offset="o")


def test_covariates_keep_their_own_values_within_a_formatted_stratum():
    s = run(
        "proc format; value half 0-3='low' 4-6='high'; proc phreg data=a; format x half.; "
        "strata x; model t*d(0) = ; baseline out=b covariates=one survival=p timelist=4;"
    )
    assert s.data["b"]["x"].tolist() == [2]


def test_a_missing_id_does_not_drop_its_row():
    with pytest.raises(IpwsurvError, match="an ID on each row"):
        run("proc phreg data=a covs(aggregate); id s; model t*d(0) = x;", ROWS.replace(0, NAN))


def test_baseline_with_entry_weights_and_strata():
    """As survfit and residuals give them in R. SAS stops a little short of the maximum."""
    model = "proc phreg data=a; class g; weight w; strata s; model"
    asked = "baseline out=b covariates=one survival=_all_ timelist=4 8"
    s = run(f"{model} t*d(0) = x g / entry=e; {asked}; output out=o resmart=m;")
    b = s.data["b"]
    assert list(b)[:5] == ["x", "g", "s", "t", "Survival"] and b["s"].tolist() == [0, 0, 1, 1]
    assert_allclose(b["Survival"], [0.835707, 0.760821, 0.867843, 0.626200], 2e-5)
    assert_allclose(b["StdErrSurvival"], [0.0996557, 0.1243415, 0.0720006, 0.1429678], 2e-5)
    assert_allclose(b["LowerSurvival"], [0.661532, 0.552293, 0.737601, 0.400291], 2e-5)
    assert_allclose(s.data["o"]["m"][:3], [0.934004, -1.455503, 0.913156], 2e-5)
    b = run(f"{model} (e t)*d(0) = x g; {asked} / method=pl;").data["b"]
    assert_allclose(b["Survival"], [0.766744, 0.676936, 0.831103, 0.537309], 2e-5)


def test_efron_and_fleming_harrington():
    s = run(
        "proc phreg data=a; class g; weight w; model t*d(0) = x g / ties=efron; output out=o "
        "resmart=m; baseline out=b covariates=one survival=p stderr=se timelist=4 8 / method=fh;"
    )
    assert_allclose(s.data["b"][["p", "se"]], [[0.889072, 0.0493305], [0.666189, 0.109874]], 1e-5)
    assert_allclose(s.data["o"]["m"][:3], [0.989802, -2.417532, 0.678686], 1e-5)


def test_baseline_without_covariates():
    s = run("proc phreg data=a; model t*d(0) = ; weight w; baseline out=b survival=p;", SMALL)
    assert s.data["b"]["t"].tolist() == [0, 1, 2, 4]
    assert_allclose(s.data["b"]["p"], np.exp(-np.cumsum([0, 2 / 9, 2 / 7, 3 / 4])))
    s = run("proc phreg data=a; class g; model t*d(0) = x g; strata s; baseline out=b survival=p;")
    first = s.data["b"].query("t == 0")
    assert first["g"].tolist() == ["c", "c"]
    assert_allclose(first["x"], ROWS.groupby("s")["x"].mean())


def test_hazard_ratios_within_an_interaction():
    s = run(
        "proc phreg data=a outest=e; class g(ref='a'); model t*d(0) = x|g / rl; "
        "hazardratio g / diff=ref at(x=2); hazardratio 'Dose' x / units=3 at(g='b'); "
        "ods output HazardRatios=h ParameterEstimates=p;"
    )
    b, h = s.fits[0].params, s.data["h"]
    assert h["Description"].tolist() == ["g b vs a At x=2", "g c vs a At x=2", "x Unit=3 At g=b"]
    logs = [b["g b"] + 2 * b["x*g b"], b["g c"] + 2 * b["x*g c"], 3 * (b["x"] + b["x*g b"])]
    assert_allclose(h["HazardRatio"], np.exp(logs))
    assert s.data["p"]["HazardRatio"].isna().all()
    assert_allclose(s.data["e"].loc[0, ["x", "gb", "gc", "xgb", "xgc"]].astype(float), b)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("lifetest; time t*d(0); strata x(3)", "Cut points"),
        ("lifetest; time t*d(0); strata g / test=peto", "peto"),
        ("lifetest; time t*d(0) / eventcode=1", "EVENTCODE"),
        ("lifetest; time t*d(0); weight w; strata g / test=wilcoxon", "only the log-rank"),
        ("phreg; model t*d(0) = z; z = x * t", "programming statement"),
        ("phreg; model t*d(0) = x / ties=exact", "exact"),
        ("phreg; model t*d(0) = x w; strata w; format w 1.", "Give STRATA a copy"),
        ("phreg; model (w,t)*d(0) = x; strata w; format w 1.", "Give STRATA a copy"),
        ("phreg covs; model t*d(0) = x; baseline out=b lower=l", "sandwich"),
        ("phreg covs covm covout outest=e; model t*d(0) = x", "COVOUT"),
        ("phreg; model t*d(0) = x; weight w; baseline out=b survival=p", "COVARIATES="),
    ],
)
def test_refusals(program, message):
    with pytest.raises(IpwsurvError, match=message):
        run(program.replace(";", " data=a;", 1).join(["proc ", "; run;"]))


def test_rats(reference_data):
    d = pd.read_csv(reference_data / "rats.csv")
    text = printed(run("proc phreg data=a; model days*status(0) = group;", d))
    assert "-2 LOG L 204.317 201.438 AIC 204.317 203.438 SBC 204.317 205.022" in text
    assert "Likelihood Ratio 2.8784 1" in text and "Score 3.0001 1" in text
    assert "Group 1 -0.59590 0.34840 2.9254" in text


def test_bladder_gap_times(reference_data):
    d = pd.read_csv(reference_data / "bladder2.csv").eval("gtime = stop - start")
    program = "proc phreg data=a covs(aggregate); class rx(ref='1'); strata enum; id id;"
    text = printed(run(f"{program} model gtime*event(0) = rx size number;", d))
    for row in ("rx 2 1 -0.26952 0.20808", "size 1 0.00684 0.06222", "number 1 0.15353 0.04889"):
        assert row in text


def test_weighted_by_propensity(reference_data):
    d = pd.read_csv(reference_data / "ps_weighted.csv.gz").query("pop == 'ATE-weighted'")
    s = run(
        "proc phreg data=a covsandwich covm; model time*death(0) = treatment / rl; weight w; run; "
        "proc lifetest data=a noprint outsurv=o timelist=30 180 365 reduceout; "
        "time time*death(0); strata treatment; weight w;",
        d,
    )
    assert "-0.70856 0.01774 1595.1158" in printed(s) and "0.492 0.466 0.520" in printed(s)
    risks = [0.0838255004, 0.551272, 0.7819055232, 0.0373961017, 0.3115595816, 0.5431715596]
    assert_allclose(1 - s.data["o"]["SURVIVAL"], risks, atol=1e-9)


def test_whas500(reference_data):
    d = read_data(reference_data / "whas500.sas7bdat").rename(columns=str.lower)
    program = "proc lifetest data=a timelist=1 3 5; time years*fstat(0); strata afb;"
    text = printed(run(program, d.assign(years=(d["lenfol"] / 365.25).round(2))))
    for row in ("0.7393 0.2607 0.0214", "0.6416 0.3584 0.0245", "0.5299 0.4701 0.0311"):
        assert row in text
    assert "50 5.91000 LOGLOG 4.31000 . 25 0.94000 LOGLOG 0.51000 1.45000" in text
    for row in ("Log-Rank 10.8943", "Wilcoxon 8.2449", "-2Log(LR) 11.4601"):
        assert row in text


def test_a_format_that_joins_clusters_is_refused():
    program = "proc phreg covs(aggregate); model t*d(0) = x; id w; format w 1.; run;"
    with pytest.raises(IpwsurvError, match="joins several IDs"):
        sas.Session({"a": ROWS}).run(program)


def test_baseline_and_output_never_share_a_data_set():
    session = sas.Session({"a": pd.DataFrame({"t": [1, 2, 1, 2, 1], "x": [1, 1, 2, 2, 3]})})
    with pytest.raises(IpwsurvError, match="Give each its own OUT="):
        session.run("proc phreg; model t = x; baseline survival=s; output xbeta=b;")


@pytest.mark.parametrize("use", ["; weight k", "; freq k", "/ entry=K"])
def test_a_stratum_may_also_be_a_number_and_the_status_may_be_in_class(use):
    rows = ROWS.assign(t=ROWS.t + 2, k=ROWS.s + 1, copy=ROWS.s + 1)
    program = (
        "data c; x = 2; {0} = 2; proc phreg data=a; {1} model t*d(0) = x {2}; strata {0};"
        "baseline out=b covariates=c survival=p;"
    )
    ours, copied = (
        run(program.format(*own, use), rows).data["b"] for own in (("k", "class d;"), ("copy", ""))
    )
    assert_allclose(ours, copied)


@pytest.mark.parametrize(
    ("program", "uses"),
    [
        ("phreg; class e; model (e, t)*d(0) = e;", "CLASS .* of e, and the model"),
        ("phreg; class e; model t*d(0) = e / entry=E;", "CLASS .* of e, and ENTRY="),
        ("phreg; model t*d(0) = x; strata w; weight w; format w 1.;", "STRATA .* and WEIGHT"),
        ("lifetest; time t*d(0); strata x; freq x;", "STRATA .* of x, and FREQ"),
        ("logistic; class s; model d(event='1') = s / offset=s;", "CLASS .* and OFFSET="),
    ],
)
def test_levels_that_are_also_needed_as_numbers_are_refused(program, uses):
    with pytest.raises(IpwsurvError, match=f"{uses} its stored values"):
        run("proc " + program.replace(";", " data=a;", 1))
