"""Sound analyses raise no warning: any would fail a test. The vignettes hold more of them."""

import numpy as np
import pandas as pd
import pytest

from ipwsurv import case_cohort, ipw_weights, msm_cox, msm_glm, sas, split_rows, stata
from tests.cohorts import CENSORING, COX, POOLED, TREATMENT, cohort, weigh

KEYS = {"id": "id", "time": "month"}


@pytest.fixture(scope="module")
def d():
    d = cohort(800, months=20)
    born = 40 + d["id"] % 30 + (d["id"] % 7) / 7
    exact, first = born + d["month"] / 12, d.groupby("id").transform("first")
    return d.assign(
        born=born,
        exact=exact,
        age=np.floor(exact),
        square=exact**2,
        age_exact=exact,
        band=pd.cut(exact, [0, 50, 60, 99]),
        year=2000 + d["id"] % 9 + (d["month"] + d["id"] % 12) // 12,
        date=pd.Timestamp("2010-01-01") + pd.to_timedelta(30 * d["month"] + d["id"] % 300, "D"),
        season=(d["month"] + d["id"]) % 12 // 3,
        visit=d["L"].where(d["month"] % 3 == 0).ffill(),
        Vt=d["V"] * d["month"],
        AV=d["A"] * d["V"],
        lists=[[]] * len(d),
        half=d["month"] // 6,
        race=np.array(["a", "b", "c"])[d["id"] % 3],
        b=d["id"] % 3 == 1,
        c=d["id"] % 3 == 2,
        L0=first["L"],
        A0=first["A"],
        so_far=d.groupby("id")["A"].cumsum(),
        before=d.groupby("id")["A"].shift(fill_value=0),
        switch=1 * (np.sin(d["id"] * d["month"]) + d["L"] / 3 > 0),
        dose=np.sin(d["id"] * 1.0) + first["L"] / 5,
        end=20,
        sub=d["id"] % 3 == 0,
    )


@pytest.mark.parametrize(
    ("numerator", "outcome"),
    [
        ("age", "age"),
        ("age", "baseline(age)"),
        ("exact + square", "exact + square"),
        ("band", "band"),
        ("year", "year"),
        ("season", "C(season)"),
        ("V", "V + AV"),
        ("V + Vt", "V + Vt"),
        ("exact", "born"),
        ("exact", "exact"),
        ("L0", "baseline(L)"),
        ("baseline(L)", "L0"),
        ("race", "b + c"),
        ("V", "V + so_far"),
        ("V", "V + cum(A) + lag(A, fill=0)"),
        ("V", "A * V"),
        ("V", "V + A:half"),
    ],
)
def test_covariates(d, numerator, outcome):
    top = f"A ~ month + {numerator}"
    w = ipw_weights(top, top + " + L + visit + I(V^2)", d, **KEYS)
    assert np.isfinite(msm_cox(f"D ~ A + month + {outcome}", w).bse).all()


def point(d, treatment="A0", **options):
    return ipw_weights(
        f"{treatment} ~ 1", f"{treatment} ~ L + V", d, kind="baseline", **KEYS, **options
    )


def repeated(d, **options):
    models = "switch ~ lag(switch, fill=0)", "switch ~ lag(switch, fill=0) + L"
    return ipw_weights(*models, d, kind="repeated", **KEYS, **options)


def lost_after(d):
    options = {"kind": "censoring", "lost": "after", "event": "D", "eligible": "stop < end"}
    rows = d.fillna({"D": 0}).query("C == 0 or stop < end")
    return ipw_weights(*CENSORING, rows, **KEYS, **options)


def marginal(d, **options):
    return ipw_weights("A ~ month", TREATMENT[1], d, **KEYS, **options)


def last(d):
    return d.groupby("id").last().reset_index()


ANALYSES = {
    "pooled": lambda d: msm_cox(POOLED, weigh(d)).risks(),
    "Cox": lambda d: msm_cox(COX, weigh(d), vcov="adjusted").risks(),
    "truncated": lambda d: msm_cox(POOLED, weigh(d).truncate(1, 99)),
    "unstabilized": lambda d: msm_cox("D ~ A + month", weigh(d).unstabilized()).kaplan_meier(),
    "a column": lambda d: msm_cox(POOLED, "w", data=d.assign(w=weigh(d).weights), id="id"),
    "by a modifier": lambda d: msm_cox("D ~ A * b + month", marginal(d, by="b")),
    "a subgroup": lambda d: msm_cox(
        "D ~ A + month", marginal(d, by="b"), data=d[d["b"]]
    ).kaplan_meier(),
    "eligible by time": lambda d: msm_cox("D ~ A + month", marginal(d, eligible="month < 19")),
    "until the study ends": lambda d: msm_cox(POOLED, lost_after(d)),
    "intention to treat": lambda d: msm_cox("D ~ baseline(A) + month", point(d, "A")).risks(),
    "per protocol": lambda d: msm_cox("D ~ A + month", point(d, "A"), data=d[d["A"] == d["A0"]]),
    "on and off": lambda d: msm_cox("D ~ switch + month", repeated(d)).risks(),
    "by past treatment": lambda d: msm_cox(
        "D ~ cum(switch) + month",
        ipw_weights(
            "switch ~ 1", "switch ~ L", d, kind="repeated", by="lag(switch, fill=0)", **KEYS
        ),
    ),
    "a dose": lambda d: msm_cox("D ~ dose + month", point(d, "dose", family="gaussian")).risks(
        {"low": -0.5, "high": 0.5}
    ),
    "three arms": lambda d: msm_cox(
        "D ~ race + month", point(d, "race", family="multinomial")
    ).kaplan_meier(),
    "a delayed start": lambda d: msm_cox(POOLED, weigh(d)).risks({"late": lambda t: t >= 6}),
    "case-cohort": lambda d: msm_cox(COX, weigh(case_cohort(d, "id", "D", "sub"))).risks(),
    "bands of time": lambda d: msm_cox("D ~ A + C(half)", data=d, id="id", time="date"),
    "attained age as time": lambda d: msm_cox(
        "Surv(exact, exact + 1 / 12, D) ~ A",
        data=d.assign(exact=d["born"].round() + d["month"] / 8),
        id="id",
    ),
    "a term in the current time": lambda d: msm_cox(COX + " + A:log(stop)", weigh(d)),
    "before and after a cut": lambda d: msm_cox(
        "Surv(start, stop, D) ~ A0 + A0:interval",
        data=split_rows(last(d).assign(start=0).dropna(), 6, event="D"),
    ),
    "one row each": lambda d: msm_cox(
        "Surv(stop, D) ~ A0 + L0 + born + race", data=last(d), cluster="year"
    ),
    "an end-of-study outcome": lambda d: msm_glm("L ~ cum(A) + V", weigh(d), rows="last"),
    "repeated outcomes": lambda d: msm_glm("L ~ before + V", weigh(d), rows="all"),
    "Stata": lambda d: stata.logit("D A V month", d, pw=weigh(d), cluster="id"),
    "SAS": lambda d: sas.phreg(
        "(month, stop)*D(0) = A V", d, weight=weigh(d), covs="aggregate", id="id"
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_analysis(d, name):
    assert not [note for note in ANALYSES[name](d).notes if note.endswith("]")]
