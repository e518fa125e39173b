"""Stata's printed numbers on NHEFS, statement by statement and through the main calls."""

import numpy as np
import pandas as pd
import pytest
from causaldata import nhefs

from ipwsurv import cumprod, ipw_weights, msm_cox, msm_glm, stata
from tests.statements.printed import check_stats, check_terms, header

SQUARED = ("age", "smokeintensity", "smokeyrs", "wt71")
LEVELS = {"education": (1, 2, 3, 4), "exercise": (0, 1), "active": (0, 1)}
NATIVE = "sex race ib(last).(education exercise active) " + " ".join(
    f"c.{x}##c.{x}" for x in SQUARED
)
NAMES = {f"{x}^2": f"c.{x}#c.{x}" for x in SQUARED}
NAMES |= {f"{x}={j}": f"{j}.{x}" for x, levels in LEVELS.items() for j in levels}
FORMULA = " + ".join(
    ["qsmk ~ sex + race", *(f"{x} + I({x}^2)" for x in SQUARED), *(f"C({x})" for x in LEVELS)]
)

HAZARD = "event qsmk qsmk#c.time qsmk#c.time#c.time c.time c.time#c.time"
HAZARD_NAMES = {
    "qsmk*time": "1.qsmk#c.time",
    "qsmk*time^2": "1.qsmk#c.time#c.time",
    "time^2": "c.time#c.time",
}


@pytest.fixture(scope="module")
def everyone():
    d = nhefs.load_pandas().data
    return d.astype(dict.fromkeys(["sex", "race", *LEVELS], int))


@pytest.fixture(scope="module")
def people(everyone):
    d = everyone.dropna(subset="wt82")
    p, share = (stata.logit(model, d).predict() for model in (f"qsmk {NATIVE}", "qsmk"))
    w = 1 / p.where(d["qsmk"] == 1, 1 - p)
    return d.assign(w=w, sw=w * share.where(d["qsmk"] == 1, 1 - share))


@pytest.fixture(scope="module")
def months(people):
    d = people[["seqn", "qsmk", "death", "sex", "race", "sw", *SQUARED, *LEVELS]]
    length = ((people["yrdth"] - 83) * 12 + people["modth"]).where(people["death"] == 1, 120)
    d = d.assign(length=length).loc[d.index.repeat(length.astype(int))]
    d["time"] = d.groupby("seqn").cumcount()
    return d.assign(event=d["death"] * (d["time"] == d["length"] - 1))


def survival(fit):
    grid = pd.DataFrame({"qsmk": np.repeat([0, 1], 120), "time": np.tile(np.arange(120), 2)})
    curve = cumprod(1 - fit.predict(grid), by=grid["qsmk"])
    return {"surv120_qsmk0": curve[119], "surv120_qsmk1": curve[239]}


def summary(weights, name):
    return stata.summarize(weights).to_frame().iloc[0].add_prefix(f"{name}_").to_dict()


def test_treatment_model(everyone):
    fit = stata.logit(f"qsmk {NATIVE}", everyone, if_="wt82 < .")
    check_terms("nhefs_logit_treatment", fit, NAMES)
    check_stats("nhefs_logit_treatment", header(fit) | {"ll0": fit.llnull})


def test_censoring_model_with_codes_stored_as_text():
    d = nhefs.load_pandas().data
    fit = stata.logit(f"cens qsmk {NATIVE}", d.assign(cens=d["wt82"].isna()))
    check_terms("nhefs_logit_censoring", fit, NAMES)
    check_stats("nhefs_logit_censoring", header(fit) | {"ll0": fit.llnull})


@pytest.mark.parametrize(
    ("case", "name", "numerator"),
    [
        ("nhefs_unstabilized_weights_regress", "w", None),
        ("nhefs_stabilized_weights_regress", "sw", "qsmk ~ 1"),
    ],
)
def test_weighted_regression(people, case, name, numerator):
    fit = stata.regress("wt82_71 qsmk", people, pw=name, cluster="seqn")
    check_terms(case, fit)
    check_stats(case, summary(people[name], name))

    weights = ipw_weights(numerator, FORMULA, people, kind="baseline")
    short = msm_glm("wt82_71 ~ qsmk", weights, "seqn", dialect="stata")
    check_terms(case, short)
    check_stats(case, summary(weights.weights, name))
    assert str(short).split("\n\n")[:3] == str(fit).split("\n\n")[:3]


def test_pooled_logistic(months):
    fit = stata.logistic(HAZARD, months)
    check_terms("nhefs_pooled_logistic", fit, HAZARD_NAMES)
    check_stats("nhefs_pooled_logistic", header(fit) | survival(fit))


def test_weighted_pooled_logistic(months):
    case = "nhefs_ipw_pooled_logistic_cluster"
    fit = stata.logit(HAZARD, months, pw="sw", cluster="seqn")
    check_terms(case, fit, HAZARD_NAMES)
    null = {"ll0": fit.llnull}
    check_stats(case, header(fit) | null | survival(fit) | summary(months["sw"], "sw"))

    weights = ipw_weights("qsmk ~ 1", FORMULA, months, "seqn", "time", kind="baseline")
    short = msm_cox("event ~ qsmk * (time + I(time^2))", weights, dialect="stata")
    names = {"qsmk*time": "qsmk:time", "qsmk*time^2": "qsmk:I(time^2)", "time^2": "I(time^2)"}
    check_terms(case, short, names)
    check_stats(case, header(short) | null | survival(short) | summary(weights.weights, "sw"))
