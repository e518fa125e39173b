import gc
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ipwsurv import (
    IpwsurvError,
    compare,
    datasets,
    e_value,
    ipw_weights,
    msm_cox,
    msm_glm,
    sas,
    stata,
)
from ipwsurv.fitters.matrix import Matrix
from tests.cohorts import CENSORING, COX, POOLED, TREATMENT, analyse, weigh


def test_it_reads_like_statsmodels(d):
    formula = "D ~ A * V + C(month > 3)"
    ours = msm_cox(formula, data=d)
    theirs = smf.logit(formula, d.drop(columns="C")).fit(disp=0, tol=1e-12)
    shared = ["Intercept", "A", "V", "A:V"]
    for name in ("params", "bse", "pvalues", "tvalues"):
        pd.testing.assert_series_equal(getattr(ours, name)[shared], getattr(theirs, name)[shared])
    pd.testing.assert_frame_equal(ours.conf_int(0.1).loc[shared], theirs.conf_int(0.1).loc[shared])
    assert (ours.nobs, ours.llf) == (theirs.nobs, pytest.approx(theirs.llf))
    assert_allclose(ours.predict().dropna(), theirs.predict())
    for hypothesis in ("A = 0", "A + 2*A:V = 1e-1, V = A:V"):
        test, expected = ours.wald_test(hypothesis), theirs.wald_test(hypothesis, scalar=True)
        assert_allclose([test.statistic, test.pvalue], [expected.statistic, expected.pvalue])
    assert_allclose(ours.tidy(True)[["conf_low", "conf_high"]], np.exp(ours.conf_int()))


def test_hypotheses_by_term_list_or_matrix(d):
    fit = msm_cox("D ~ A + ns(L, 4)", data=d)
    expected = fit.wald_test(np.eye(5)[2:])
    assert expected.df == 3
    assert fit.wald_test("ns(L,4)") == fit.wald_test(list(fit.params.index[2:])) == expected
    with pytest.raises(IpwsurvError, match="B is not a coefficient"):
        fit.wald_test("B = 0")
    with pytest.raises(IpwsurvError, match="alpha"):
        fit.conf_int(95)


def test_a_linear_model_matches_statsmodels(d):
    ours, theirs = msm_glm("L ~ A + V", data=d), smf.ols("L ~ A + V", d).fit()
    assert_allclose([*ours.params, *ours.bse, ours.llf], [*theirs.params, *theirs.bse, theirs.llf])
    tiny = msm_glm("I(L * 1e-12) ~ A + V", data=d)
    assert_allclose(tiny.tvalues, ours.tvalues)


def test_the_default_variance(d):
    assert msm_cox(POOLED, data=d, id="id").vcov == "model"
    assert msm_cox(POOLED, data=d, cluster="id").vcov == analyse(d).vcov == "robust"
    assert analyse(d).bse.equals(analyse(d, cluster="id").bse)


def test_dialects(d):
    plain, in_stata = analyse(d, COX), analyse(d, COX, dialect="stata")
    groups = d.dropna()["id"].nunique()
    assert_allclose(in_stata.bse, plain.bse * np.sqrt(groups / (groups - 1)))
    assert_allclose(analyse(d, dialect="sas").tidy(), analyse(d).tidy())
    assert_allclose(analyse(d, COX, dialect="r").tidy(), analyse(d, COX, ties="efron").tidy())
    with pytest.raises(IpwsurvError, match="Stata allows no weights"):
        analyse(d, COX, dialect="stata", ties="efron")


def test_a_cox_prediction_is_the_relative_hazard(d):
    fit = analyse(d, COX)
    assert_allclose(fit.predict(d), np.exp(d[["A", "V"]] @ fit.params))


def test_the_logistic_msm_recovers_the_truth():
    data = datasets.end_of_study(n=30_000, seed=1)
    past = "A ~ lag(A, fill=0)"
    w = ipw_weights(past, past + " + L", data, "id", "period", kind="repeated")
    fit = msm_glm("Y ~ cum(A)", w, family="binomial", rows="last")
    truth = data.attrs["truth"]
    assert (abs(fit.params - [truth["intercept"], truth["effect"]]) < 3.5 * fit.bse).all()
    assert fit.nobs == 30_000
    with pytest.raises(IpwsurvError, match='rows="last"'):
        msm_glm("Y ~ cum(A)", w, family="binomial")
    with pytest.raises(IpwsurvError, match='rows="last"'):
        msm_glm("Y ~ A", data=data.assign(Y=data["Y"].mask(data.index == 0)), id="id")


def test_what_a_table_says(d):
    fit = analyse(d, "D ~ A + V + ns(month, 3)")
    for text in (repr(fit), fit._repr_html_(), str(fit.summary())):
        for fact in ("hazard ratio", "robust", f"{fit.n_events} events", "stabilized", "Knots"):
            assert fact in text
        assert f"{np.exp(fit.params['A']):.4f}"[:5] in text
    assert "Intercept" not in repr(fit)
    assert "99% upper" in str(fit.summary(alpha=0.01))
    assert "Breslow ties" in repr(analyse(d, COX))


def test_names_stay_text_in_every_format(d, tmp_path):
    fit = msm_cox("D ~ `=<b>&_`", data=d.rename(columns={"V": "=<b>&_"}))
    assert "<b>" not in fit._repr_html_()
    assert r"\&\_" in fit.summary().as_latex()
    fit.summary().export(tmp_path / "table.csv")
    saved = pd.read_csv(tmp_path / "table.csv", index_col=0)
    assert saved.index[1] == "'=<b>&_"
    assert_allclose(saved["coef"], fit.params, rtol=1e-14)


def test_compare(d):
    fits = {
        "crude": msm_cox("D ~ V + A", data=d),
        "weighted": analyse(d),
        "naive": analyse(d, vcov="model"),
    }
    table = compare(fits)
    frame = table.to_frame()
    assert_allclose(frame["hazard ratio"], [np.exp(fit.params["A"]) for fit in fits.values()])
    assert frame["variance"].tolist() == ["model", "robust", "model (invalid)"]
    assert "<table" in table._repr_html_()
    ported = compare({"stata": stata.logit("D A V", d)}).to_frame()
    assert ported.loc["stata", "odds ratio"] == pytest.approx(frame["hazard ratio"].iloc[0])
    with pytest.raises(IpwsurvError, match="crude lacks month"):
        compare(fits, "month")


def two_tables():
    """The odds ratio of A for Y = 1 is 4 where G is 0, and 9 where it is 1."""
    cells = [(Y, A, G) for G in (0, 1) for A in (0, 1) for Y in (0, 1)]
    return pd.DataFrame(np.repeat(cells, [2, 1, 1, 2, 3, 1, 1, 3], axis=0), columns=["Y", "A", "G"])


def test_compare_says_when_a_fit_models_the_other_level():
    d = two_tables().query("G == 0")
    table = compare({"sas": sas.logistic("Y = A", d), "stata": stata.logit("Y A", d)})
    assert_allclose(table.to_frame()["odds ratio"], [1 / 4, 4], rtol=1e-3)
    assert table.notes == ("sas: It models the probability of Y = 0.",)


@pytest.mark.parametrize(("coding", "ratio"), [("G", 6), ("G / param=ref", 9)])
def test_compare_says_where_a_term_in_a_product_holds(coding, ratio):
    fit = sas.logistic("Y = A G A*G", two_tables(), class_=coding, descending=True)
    table = compare({"fit": fit}, "A")
    assert_allclose(table.to_frame()["odds ratio"], ratio, rtol=1e-3)
    assert ("average over the levels" in " ".join(table.notes)) == (coding == "G")


@pytest.mark.parametrize("formula", [POOLED, COX])
def test_the_truncation_table(d, formula):
    w = weigh(d)
    table = msm_cox(formula, w).truncation([0, 5, 50]).to_frame()
    fits = [
        msm_cox(formula, w),
        msm_cox(formula, w.truncate(5, 95)),
        msm_cox(formula, None, "id", data=d),
    ]
    assert_allclose(table[["coef", "SE"]], [(fit.params["A"], fit.bse["A"]) for fit in fits])


def test_e_values(d):
    """With both associations equal to E, the bias factor E^2 / (2E - 1) is the risk ratio."""
    for ratio in (1.0, 1.3, 3.9, 0.25):
        assert e_value(ratio) ** 2 / (2 * e_value(ratio) - 1) == pytest.approx(
            max(ratio, 1 / ratio)
        )
    fit = analyse(d)
    ratio, low = fit.tidy(True).loc["V", ["estimate", "conf_low"]]
    assert_allclose(
        fit.e_value("V", rare=True).to_frame()["E-value"], [e_value(ratio), e_value(low)]
    )
    common = (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))
    assert fit.e_value("V").to_frame()["E-value"].iloc[0] == pytest.approx(e_value(common))
    assert fit.e_value(alpha=1e-9).to_frame()["E-value"].iloc[1] == 1
    with pytest.raises(IpwsurvError, match="ratio"):
        msm_glm("L ~ A", data=d).e_value()


def test_the_robust_test_of_proportional_hazards_is_the_score_test_of_a_product_with_time(d):
    w = weigh(d).weights
    fit = msm_cox("Surv(month, stop, D) ~ V", w, "id", data=d)
    rows = d.assign(w=w, r=np.exp(fit.params["V"] * d["V"])).dropna()
    by_month = rows["month"]
    size = (rows.w * rows.r).groupby(by_month).transform("sum")
    x = rows.V - (rows.w * rows.r * rows.V).groupby(by_month).transform("sum") / size
    expected = rows.w * rows.r * (rows.w * rows.D).groupby(by_month).transform("sum") / size
    g = rows.stop - np.average(rows.stop, weights=expected * x**2)
    scores = (g * x * (rows.w * rows.D - expected)).groupby(rows.id).sum()
    test = fit.proportional_hazards("identity")
    assert test.table.loc["V", "chi2"] == pytest.approx(scores.sum() ** 2 / (scores**2).sum())
    assert test.plot().get_ylabel()
    plt.close("all")
    with pytest.raises(IpwsurvError, match="Surv"):
        analyse(d).proportional_hazards()


def test_results_keep_no_design_matrix_and_can_be_pickled(d):
    gc.collect()
    before = sum(isinstance(item, Matrix) for item in gc.get_objects())
    fits = [analyse(d, formula, vcov="adjusted") for formula in (POOLED, COX)]
    kept = [(fit.risks(), fit.bootstrap(2, seed=0)) for fit in fits]
    gc.collect()
    assert sum(isinstance(item, Matrix) for item in gc.get_objects()) == before
    assert pickle.loads(pickle.dumps(fits[1])).risks().table.equals(kept[1][0].table)


def test_an_analysis_loads_no_heavy_library():
    script = f"""
import sys, ipwsurv as iw
d = iw.datasets.competing_events(200, seed=1)
w = iw.ipw_weights(*{TREATMENT}, d, "id", "month")
w *= iw.ipw_weights(*{CENSORING}, d, "id", "month", kind="censoring")
repr(iw.msm_cox("D1 ~ A + V", w))
print(sorted({{"statsmodels", "matplotlib", "dask", "joblib", "pyreadstat"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
