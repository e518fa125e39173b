"""Whole analyses against R, to 1e-7. The numbers are in reference_outputs/r.json."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ipwsurv import case_cohort, ipw_weights, msm_cox, read_data
from ipwsurv.data.panel import Panel
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import learn_design
from ipwsurv.formula.terms import parse_formula

R = json.loads((Path(__file__).parents[2] / "reference_outputs" / "r.json").read_text())
HAART_MODEL = "event ~ haartind + sex + age + ns(fuptime)"
TIES = ["breslow", "efron"]


@pytest.fixture
def same(record_property):
    def check(ours, theirs, tolerance=1e-7):
        ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
        difference = np.max(np.abs(ours - theirs) / np.maximum(1, np.abs(theirs)))
        record_property("difference", float(difference))
        assert difference < tolerance

    def weights(result, expected, tolerance=1e-7):
        w = result.weights
        ours = [w.mean(), w.std(), w.min(), w.max(), *w.head(8)]
        theirs = [expected[k] for k in ("mean", "sd", "min", "max")] + expected["first_rows"]
        check(ours, theirs, tolerance)

    def pooled(formula, w, term, expected):
        fit = msm_cox(formula, w)
        stata, model = msm_cox(formula, w, dialect="stata"), msm_cox(formula, w, vcov="model")
        ours = [fit.params[term], fit.bse[term], stata.bse[term], model.bse[term]]
        check(ours, [expected[k] for k in ("coef", "se_robust", "se_robust_stata", "se_model")])

    def partial(formula, expected, **options):
        fit, model = msm_cox(formula, **options), msm_cox(formula, vcov="model", **options)
        check(fit.params, list(expected["coef"].values()))
        check(fit.bse, expected["se_robust"])
        check(model.bse, expected["se_model"])
        check(fit.llf, expected["loglik"])

    check.weights, check.pooled, check.partial = weights, pooled, partial
    return check


@pytest.fixture(scope="module")
def haart(reference_data):
    return pd.read_csv(reference_data / "haartdat.csv")


@pytest.fixture(scope="module")
def haart_weights(haart):
    def weights(left, kind):
        numerator = f"{left} sex + age + ns(fuptime,5)"
        return ipw_weights(
            numerator, numerator + " + cd4.sqrt", haart, "patient", "fuptime", kind=kind
        )

    return weights("haartind ~", "initiation"), weights("dropout ~ haartind +", "censoring")


def test_haart_pooled(haart_weights, same):
    case, (treatment, censoring) = R["haart_pooled"], haart_weights
    same.weights(treatment, case["treatment_weights"])
    same.weights(censoring, case["censoring_weights"])
    same.weights(treatment * censoring, case["weights"])
    same.pooled(HAART_MODEL, treatment * censoring, "haartind", case["fit"])
    in_r = msm_cox(HAART_MODEL, treatment * censoring, dialect="r")
    same(in_r.bse["haartind"], case["se_geeglm"])
    assert "0, 400, 800, 1400, 2600" in repr(treatment)


def test_haart_truncated(haart_weights, same):
    case, w = R["haart_truncated"], (haart_weights[0] * haart_weights[1]).truncate(1, 99)
    same([w.weights.min(), w.weights.max()], case["limits"])
    same.pooled(HAART_MODEL, w, "haartind", case["fit"])


@pytest.mark.parametrize("ties", TIES)
def test_haart_partial_likelihood(haart_weights, same, ties):
    same.partial(
        "Surv(tstart, fuptime, event) ~ haartind + sex + age",
        R["haart_partial_likelihood"][ties],
        weights=haart_weights[0] * haart_weights[1],
        ties=ties,
    )


def test_haart_risks(haart_weights, same):
    case = R["haart_risks"]
    fit = msm_cox(HAART_MODEL, haart_weights[0] * haart_weights[1])
    table = fit.risks({"never": 0, "always": 1}).table.loc[case["fuptime"]]
    same(table.T, [case["never"], case["always"]])


def test_haart_cox_weights(haart, same):
    def weights(response, kind):
        numerator = f"Surv(tstart, fuptime, {response}) ~ sex + age"
        return ipw_weights(
            numerator, numerator + " + cd4.sqrt", haart, "patient", "fuptime", kind=kind
        )

    case = R["haart_cox_weights"]
    treatment, censoring = weights("haartind", "initiation"), weights("dropout", "censoring")
    same.weights(treatment, case["treatment_weights"])
    same.weights(censoring, case["censoring_weights"])
    with pytest.warns(UserWarning, match="numerator has age, sex"):
        same.partial(
            "Surv(tstart, fuptime, event) ~ haartind",
            case,
            weights=treatment * censoring,
            dialect="r",
        )


@pytest.mark.parametrize(
    ("term", "key"), [("ns(fuptime, 5)", "harrell_5_knots"), ("ns(fuptime, df=4)", "r_ns_df_4")]
)
def test_splines(haart, same, term, key):
    formula = parse_formula(f"event ~ 0 + {term}", haart.columns)
    design = learn_design(formula, Parts([Panel.of(haart, None, None)]))
    new = Panel.of(pd.DataFrame({"fuptime": R["splines"]["x"]}), None, None)
    same(design.matrix(new, None).dense().T, R["splines"][key])


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_repeated(reference_data, same, link):
    d = read_data(reference_data / "msm_example.dta")
    numerator = "treatment ~ lag(treatment, fill=0) + age + sex + period"
    denominator = numerator + " + biomarker + comorbidity"
    w = ipw_weights(numerator, denominator, d, "id", "period", kind="repeated", link=link)
    case = R[f"repeated_{link}"]
    same.weights(w, case["weights"])
    same.pooled("outcome ~ cum(treatment) + age + sex + period", w, "cum(treatment)", case["fit"])


def test_continuous(reference_data, same):
    d = read_data(reference_data / "msm_example.dta")
    top = "biomarker ~ lag(biomarker, fill=0) + age + C(period)"
    w = ipw_weights(
        top, top + "+ comorbidity", d, "id", "period", kind="repeated", family="gaussian"
    )
    same.weights(w, R["continuous"]["weights"])


@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
def test_several_levels(reference_data, same, family):
    d = pd.read_csv(reference_data / "multitreatment.csv")
    top = "tx_init ~ sex + time"
    w = ipw_weights(top, top + " + N + L", d, "ID", "time", kind="repeated", family=family)
    same.weights(w, R[family]["weights"], 1e-4)  # as far as R's optimisers go


@pytest.mark.parametrize("ties", TIES)
def test_heart(reference_data, same, ties):
    same.partial(
        "Surv(start, stop, event) ~ transplant + age + surgery + year",
        R["heart"][ties],
        data=pd.read_csv(reference_data / "heart.csv"),
        cluster="id",
        ties=ties,
    )


@pytest.mark.parametrize("ties", TIES)
def test_shilong(reference_data, same, ties):
    d = pd.read_csv(reference_data / "shilong.csv")
    same.partial(
        "Surv(tstart, tstop, event) ~ agerand + ps + ttc + strata(bras.f)",
        R["shilong"][ties],
        data=d,
        weights=1 + d.tt_Lnum / 7 + d.tstart / 300,
        id="id",
        ties=ties,
    )


def test_shiva_pooled(reference_data, same):
    d = pd.read_csv(reference_data / "shiva_periods.csv")
    top = "switched ~ arm + age + sex + ns(period,3)"
    w = ipw_weights(top, top + " + ps + ttc + tran", d, "id", "period", eligible="progressed")
    case = R["shiva_pooled"]
    same.weights(w, case["weights"])
    with pytest.warns(UserWarning, match="eligible= depends on progressed"):
        same.pooled("dead ~ switched + arm + age + sex + ns(period,3)", w, "switched", case["fit"])


@pytest.mark.parametrize("ties", TIES)
def test_nwtco_prentice(reference_data, same, ties):
    d = pd.read_csv(reference_data / "nwtco.csv")
    same.partial(
        "Surv(edrel, rel) ~ C(stage) + C(histol) + I(age/12)",
        R["nwtco_prentice"][ties],
        data=case_cohort(d, "seqno", "rel", "in.subcohort", 668 / 4028),
        ties=ties,
    )
