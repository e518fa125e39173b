"""The listings that `dialect=` prints, and their number formats."""

import numpy as np
import pandas as pd
import pytest

from ipwsurv import case_cohort, datasets, ipw_weights, msm_cox, msm_glm, sas, stata
from ipwsurv.report.listings.text import fixed, sas_best, sas_estimate, stata_general
from tests.statements.examples import people
from tests.statements.printed import row

D = people()
DIALECTS = ["sas", "stata", "r"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (stata_general(-0.13012734), "-.1301273"),
        (stata_general(604029.84), "604029.8"),
        (stata_general(0.99999999), "1"),
        (stata_general(120), "120"),
        (stata_general(-1.84e-6), "-1.84e-06"),
        (stata_general(123456789), "1.23e+08"),
        (stata_general(-2134.19731, 10), "-2134.1973"),
        (sas_best(-0.48203861), "-0.4820386"),
        (sas_best(1e15), "1E15"),
        (sas_best(1257000, 6), "1.26E6"),  # These five are in SAS's manuals, at BEST and NLBEST.
        (sas_best(1257000, 3), "1E6"),
        (sas_best(-1257000, 6), "-126E4"),
        (sas_best(-1257000, 3), "***"),
        (sas_best(-0.1, 3), "-.1"),
        (sas_best(2e-5, 6), "2E-5"),
        (sas_best(np.nan), "."),
        (sas_estimate(0.001234), "0.00123"),
        (sas_estimate(-2.5e-7), "-2.5E-7"),
        (fixed(0.125, 2), "0.13"),
        (fixed(np.nan, 2), "."),
    ],
)
def test_formats(text, expected):
    assert text == expected


@pytest.fixture(scope="module")
def weights():
    d = datasets.competing_events(n=400, seed=1)
    d = d.assign(stop=d["month"] + 1)
    return ipw_weights("A ~ V + month", "A ~ V + L + month", d, "id", "month")


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("formula", ["D1 ~ A + V + ns(month, 3)", "Surv(month, stop, D1) ~ A + V"])
def test_every_listing_says_what_was_done(weights, dialect, formula):
    for vcov in ("robust", "adjusted", "model"):
        fit = msm_cox(formula, weights, vcov=vcov, dialect=dialect)
        text = " ".join(str(fit).split())
        assert f"Variance: {vcov}" in text and ("INVALID" in text) == (vcov == "model")
        assert f"{fit.n_subjects} subjects, {fit.nobs:,} rows, {fit.n_events} events" in text
        assert "with a missing outcome" in text
        ties = "Efron ties" if dialect == "r" else "Breslow ties"
        assert (ties if "Surv" in formula else "Knots: ns(month, 3) at") in text
    narrow = str(fit.summary(alpha=0.1))
    assert "95%" not in narrow and "lower .95" not in narrow
    assert "90%" in narrow or "lower .9" in narrow or "glm(" in narrow


@pytest.mark.parametrize("dialect", DIALECTS)
def test_other_models_print(dialect):
    d = datasets.haart_case_cohort(n=300, seed=1)
    design = case_cohort(d, id="id", event="D", subcohort="sub", fraction=0.2)
    fits = [
        msm_cox("Surv(start, stop, D) ~ A + strata(female)", data=design, dialect=dialect),
        msm_cox("Surv(t, y) ~ 1", data=D, dialect=dialect),
        msm_glm("y ~ 1", data=D, family="binomial", dialect=dialect),
        msm_glm("y ~ C(g) * x1 - 1", data=D, family="binomial", dialect=dialect),
        msm_glm("y ~ site:h", data=D, family="binomial", link="cloglog", dialect=dialect),
        msm_glm("visits ~ x1", "w", D["ID"], data=D, family="poisson", dialect=dialect),
        msm_glm("z ~ 1", data=D, dialect=dialect),
        msm_glm("t ~ x1", data=D, link="log", dialect=dialect),
    ]
    for fit in fits:
        assert "Variance:" in str(fit) and "nan" not in str(fit).split()


def test_dialects_print_the_statements_listings():
    binomial = {"data": D, "family": "binomial"}
    pairs = [
        (msm_glm("y ~ x1", **binomial, dialect="sas"), sas.logistic("y(desc) = x1", D)),
        (
            msm_glm("y ~ x1", "w", "ID", **binomial, dialect="sas"),
            sas.genmod("y(desc) = x1", D, dist="bin", weight="w", subject="ID"),
        ),
        (msm_glm("z ~ x1", data=D, dialect="sas"), sas.genmod("z = x1", D, dist="normal")),
        (msm_glm("z ~ x1", "w", data=D, dialect="stata"), stata.regress("z x1", D, pw="w")),
        (msm_cox("Surv(t, y) ~ x1", data=D, dialect="sas"), sas.phreg("t*y(0) = x1", D)),
        (
            msm_glm("y ~ C(g) + x1", "w", "ID", **binomial, dialect="stata"),
            stata.logistic("y i.g x1", D, pw="w", cluster="ID"),
        ),
        (
            msm_cox("Surv(t, y) ~ x1", "w", data=D, dialect="stata"),
            stata.stcox("x1", D, time="t", failure="y", pw="w"),
        ),
    ]
    for ours, statement in pairs:
        listing = str(statement).rpartition("\n\ns")[0]  # up to the title of our own notes
        assert len(listing) > 500 and str(ours).startswith(listing)


def test_r_summaries(reference_data):
    """The numbers are those that R printed for summary() of the call in each comment."""
    d, terms = pd.read_csv(reference_data / "bladder2.csv"), " ~ rx + size + number"
    # survival::coxph(Surv(start, stop, event) ~ rx + size + number, d, cluster = id)
    fit = msm_cox("Surv(start, stop, event)" + terms, data=d, cluster="id", dialect="r")
    assert " ".join(row(fit, "rx")) == "-0.46469 0.62833 0.19973 0.26556 -1.750 0.08015 ."
    assert " ".join(row(fit, "rx", "lower")) == "0.6283 1.5915 0.3734 1.057"
    for test in ("17.52  on 3 df,   p=6e-04", "11.54", "19.52", "Robust = 11.27  p=0.01"):
        assert test in str(fit)
    # glm(event ~ rx + size + number, binomial, d)
    fit = msm_glm("event" + terms, data=d, family="binomial", dialect="r")
    assert " ".join(row(fit, "number")) == "0.30015 0.10514 2.855 0.00431 **"
    assert row(fit, "Null deviance:")[0] == "234.74" and row(fit, "AIC:") == ["229.81"]
    # geepack::geeglm(event ~ rx + size + number, binomial, d, id = id)
    fit = msm_glm("event" + terms, cluster="id", data=d, family="binomial", dialect="r")
    assert " ".join(row(fit, "(Intercept)")) == "0.99458 0.62126 2.563 0.1094"
    # glm(stop ~ rx + size + number, gaussian, d)
    fit = msm_glm("stop" + terms, data=d, dialect="r")
    assert " ".join(row(fit, "(Intercept)")) == "16.7639 3.9741 4.218 3.95e-05 ***"
    assert "taken to be 212.1913" in str(fit) and row(fit, "AIC:") == ["1464.7"]
