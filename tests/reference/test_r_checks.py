"""Against the numbers that reference_outputs/r_checks.R got from R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import case_cohort, ipw_weights, msm_cox, msm_glm

R = json.loads((Path(__file__).parents[2] / "reference_outputs" / "r_checks.json").read_text())
TIMES = [12, 15, 18]
NWTCO = "Surv(edrel, rel) ~ C(stage) + C(histol) + I(age/12)"
both_ties = pytest.mark.parametrize("ties", ["breslow", "efron"])


def close(ours, theirs, tolerance=1e-7):
    assert_allclose(np.asarray(ours, dtype=float), theirs, rtol=tolerance, atol=tolerance / 10)


@pytest.fixture(scope="module")
def made():
    i = np.arange(600)
    id, visit = np.divmod(i, 3)
    x, a = np.sin(1.7 * i), 1 * (np.cos(0.9 * id) > 0)
    event = 1 * ((visit == 2) & (np.sin(3.1 * id) + 0.4 * x - 0.3 * a > -0.3))
    start = id % 4 + 5 * visit
    return pd.DataFrame(
        {
            "id": id,
            "visit": visit,
            "x": x,
            "a": a,
            "event": event,
            "start": start,
            "stop": start + np.where(visit == 2, 1 + id % 7, 5),
            "g": np.array(["b", "a", "c"])[id // 2 % 3],
            "z": 2 + np.cos(2.3 * id),
            "w": 1.5 + np.sin(0.37 * i),
            "cause": event * (1 + (id % 5 < 2)),
            "y": 1 * (np.sin(5.3 * i) + 0.3 * x > 0.6),
            "k": np.floor(2.5 + 2 * np.sin(7.7 * i) + 0.4 * x),
        }
    )


@pytest.fixture(scope="module")
def nwtco(reference_data):
    return pd.read_csv(reference_data / "nwtco.csv")


def design(nwtco, method, fraction=None, strata=None):
    return case_cohort(nwtco, "seqno", "rel", "in.subcohort", fraction, method, strata=strata)


def share_of_non_cases(nwtco, by):
    """Lin and Ying, and Borgan's second estimator, count the fraction among the non-cases."""
    others = nwtco[nwtco.rel == 0]
    return others.groupby(by)["in.subcohort"].mean().to_dict()


def test_cch(nwtco):
    def coef(ties, *arguments):
        return msm_cox(NWTCO, data=design(nwtco, *arguments), ties=ties).params

    close(coef("efron", "prentice"), R["cch"]["Prentice"])
    # cch keeps the cases out of these risk sets, which leaves Efron's rule nothing to correct.
    close(coef("breslow", "self-prentice"), R["cch"]["SelfPrentice"])
    close(coef("breslow", "self-prentice", None, "instit"), R["cch"]["I.Borgan"])
    overall, by_site = share_of_non_cases(nwtco, "rel")[0], share_of_non_cases(nwtco, "instit")
    close(coef("efron", "inverse-sampling", overall), R["cch"]["LinYing"])
    close(coef("efron", "inverse-sampling", by_site, "instit"), R["cch"]["II.Borgan"])


def test_barlow(nwtco):
    fit = msm_cox(NWTCO, data=design(nwtco, "barlow"))
    close(fit.params, R["barlow"]["coef"])
    close(fit.bse, R["barlow"]["se"])


@pytest.mark.parametrize(
    ("method", "expected"), [(None, [0.109, 0.446]), ("inverse-sampling", [0.109, 0.406])]
)
def test_five_year_risks_keep_the_sampling_weights(nwtco, method, expected):
    data = nwtco if method is None else design(nwtco, method)
    fit = msm_cox("Surv(edrel, rel) ~ C(histol)", data=data, id="seqno")
    risks = fit.risks({"favourable": 1, "unfavourable": 2}, treatment="histol")
    assert_allclose(risks.table.asof(5 * 365.25), expected, atol=5e-4)


def test_prentice_risks_come_from_whole_histories(nwtco):
    fit = msm_cox("Surv(edrel, rel) ~ C(histol)", data=design(nwtco, "prentice"))
    sample = nwtco[(nwtco.rel == 1) | (nwtco["in.subcohort"] == 1)]
    ratio = np.exp(fit.params.iloc[0])
    score = np.where(sample.rel == 1, 1, 4028 / 668) * ratio ** (sample.histol - 1)
    failures = sample.edrel[(sample.rel == 1) & (sample.edrel <= 1826)]
    hazard = sum(1 / score[sample.edrel >= time].sum() for time in failures)
    table = fit.risks({"favourable": 1, "unfavourable": 2}, treatment="histol").table
    close(table.asof(1826), 1 - np.exp([-hazard, -hazard * ratio]))


@both_ties
def test_weighted_stratified_fit(made, ties):
    formula = "Surv(start, stop, event) ~ a + x + strata(g)"
    fit = msm_cox(formula, "w", data=made, id="id", ties=ties)
    close(fit.params, R[ties]["coef"])
    close(fit.bse, R[ties]["se"])
    close(fit.baseline_hazard()["cumulative_hazard"], R[ties]["cumulative_hazard"])
    close(fit.residuals().head(30), R[ties]["score_residuals"])


@both_ties
@pytest.mark.parametrize("transform", ["km", "identity", "log"])
def test_cox_zph(made, ties, transform):
    fit = msm_cox("Surv(start, stop, event) ~ a + x + g", data=made, id="id", ties=ties)
    close(fit.proportional_hazards(transform).table["chi2"], R[ties]["zph"][transform])


@both_ties
def test_survfit(made, ties):
    fit = msm_cox("Surv(start, stop, event) ~ a", data=made, id="id", ties=ties)
    risks = fit.risks(treatment="a").tidy(TIMES)
    close(1 - risks["estimate"], np.ravel(R[ties]["survival"], "F"))
    close(risks["std_error"], np.ravel(R[ties]["survival_se"], "F"))
    weighted = msm_cox("Surv(start, stop, event) ~ a + z", "w", data=made, id="id", ties=ties)
    table = weighted.risks(treatment="a").table.loc[TIMES]
    close(table.T, [R[ties]["risk_never"], R[ties]["risk_always"]])


def test_weighted_kaplan_meier(made):
    fit = msm_cox("Surv(start, stop, event) ~ a", "w", data=made, id="id")
    curves = fit.kaplan_meier(treatment="a").tidy(TIMES)
    close(1 - curves["estimate"], R["kaplan_meier"]["survival"])
    close(curves["std_error"], R["kaplan_meier"]["se"])


def test_cumulative_incidence(made):
    first, second = (
        msm_cox(f"Surv(start, stop, cause == {cause}) ~ a", data=made, id="id") for cause in (1, 2)
    )
    close(first.risks(treatment="a", competing=second).table.loc[TIMES], R["incidence"]["first"])
    close(second.risks(treatment="a", competing=first).table.loc[TIMES], R["incidence"]["second"])


@pytest.mark.parametrize("name", R["glm"])
def test_glm(made, name):
    family, link = name.split()
    formula = "y ~ a + x" if family == "binomial" else "k ~ a + x"
    fit = msm_glm(formula, "w", "id", data=made, family=family, link=link)
    close(fit.params, R["glm"][name]["coef"])
    close(fit.bse, R["glm"][name]["se"])


@pytest.mark.parametrize("terms", R["formulas"])
def test_formulas_give_the_columns_of_r(made, terms):
    close(msm_glm(f"k ~ {terms}", data=made).params, R["formulas"][terms])


@pytest.mark.parametrize("link", R["ordinal"])
def test_weighted_ordinal_model(made, link):
    ours = link.replace("logistic", "logit")
    w = ipw_weights(None, "k ~ a + x", made, family="ordinal", link=ours, sampling_weights="w")
    close(w.denominator.head(20), R["ordinal"][link], 1e-5)  # as far as polr goes
