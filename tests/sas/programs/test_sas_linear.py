"""PROC GLM and REG, against R's lm and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS, WLS

from ipwsurv import IpwsurvError, sas

_I = np.arange(24)
ROWS = pd.DataFrame({"x": _I * 5 % 7, "s": _I // 12, "g": np.array([*"abc"])[_I % 3]})
ROWS = ROWS.assign(w=1 + _I % 5 / 2, y=_I * 7 % 11 + 1 + ROWS.x * (_I % 2))
X = np.column_stack([np.ones(24), ROWS.x, ROWS.s])


def run(program, a=ROWS):
    session = sas.Session({"a": a})
    session.run(program)
    return session


def test_sums_of_squares():
    """R's anova, and its drop1 under contr.sum."""
    s = run(
        "proc glm data=a(firstobs=3) outstat=st; class g s; model y = g|s x x*s; weight w; "
        "contrast 'all' g 1 -1, g 0 1 -1; run; quit;"
    )
    table = s.data["st"]
    assert list(table) == ["_NAME_", "_SOURCE_", "_TYPE_", "DF", "SS", "F", "PROB"]
    first = [133.7905016483, 0.5034733783, 237.1594471663, 1.0982989368, 1.9193172113]
    third = [118.7626094, 1.7347748, 180.6080390, 1.0075520, 1.9193172]
    assert_allclose(table["SS"], [115.4840178389, *first, *third, third[0]], 1e-7)


@pytest.mark.filterwarnings("ignore:.*aliased")
def test_an_empty_cell():
    d = ROWS.assign(y=ROWS.y.mask((ROWS.g == "a") & (ROWS.s == 0)))
    s = run("proc glm data=a; class g s; model y = g|s; run; output out=o p=p; quit;", d)
    assert_allclose(s.data["o"]["p"], d.groupby(["g", "s"])["y"].transform("mean"))
    complete = sas.glm("y = g|s", d, class_="g s", where="g ne 'a'")
    assert_allclose(sas.anova(s.fits[0])["ss"]["s"], sas.anova(complete)["ss"]["s"])


def test_glm_estimate_and_no_covariate():
    s = run(
        "proc glm data=a; model y = x s / clparm; weight w; estimate 'e' intercept 1 x 4; "
        "ods output Estimates=e ParameterEstimates=p; run; "
        "proc glm data=a outstat=st; model y = / solution; output out=o p=p; run;"
    )
    other = WLS(ROWS.y, X, ROWS.w).fit()
    assert_allclose(s.data["p"][["LowerCL", "UpperCL"]], other.conf_int())
    assert_allclose(s.data["e"]["Probt"], other.t_test([1, 4, 0]).pvalue)
    assert_allclose(s.data["st"].loc[0, ["DF", "SS"]].astype(float), [23, 23 * ROWS.y.var()])
    assert_allclose(s.data["o"]["p"], ROWS.y.mean())


def test_reg_output_and_hcc():
    s = run(
        "proc reg data=a; model y = x s / hcc; ods output ParameterEstimates=p; "
        "output out=o h=h rstudent=rs cookd=c dffits=df press=pr lcl=l uclm=u; run; "
        "test X = S, intercept = 5; quit;"
    )
    other, o = OLS(ROWS.y, X).fit(), s.data["o"]
    found, limits = other.get_influence(), other.get_prediction().summary_frame()
    assert_allclose(s.data["p"][["StdErr", "HCStdErr"]].T, [other.bse, other.HC0_se])
    influence = [found.hat_matrix_diag, found.resid_studentized_external, found.cooks_distance[0]]
    assert_allclose(
        o[["h", "rs", "c", "df", "pr"]].T, [*influence, found.dffits[0], found.resid_press]
    )
    assert_allclose(o[["l", "u"]], limits[["obs_ci_lower", "mean_ci_upper"]])
    f = other.f_test(([[0, 1, -1], [1, 0, 0]], [0, 5])).fvalue
    assert f"Numerator 2 {f * other.scale:.5f} {f:.2f}" in " ".join(s.log.split())


def test_models_share_their_rows():
    d = ROWS.assign(z=ROWS.w.mask(_I < 4))
    s = run("proc reg data=a outest=e; short: model y = x; model y = z; output out=o p=p; quit;", d)
    e = s.data["e"]
    assert e["_MODEL_"].tolist() == ["short", "MODEL2"] and e["y"].tolist() == [-1, -1]
    assert_allclose(e.loc[0, ["x", "Intercept"]].astype(float), np.polyfit(d.x[4:], d.y[4:], 1))
    assert s.data["o"]["p"].isna().sum() == 4


def test_frequencies():
    d = ROWS.assign(n=_I % 4)
    counted = sas.glm("y = g x", d, class_="g", weight="w", freq="n")
    repeated = sas.glm("y = g x", d.loc[d.index.repeat(d.n)].reset_index(), class_="g", weight="w")
    assert_allclose(counted.tidy(), repeated.tidy())
    assert_allclose(sas.anova(counted), sas.anova(repeated))
    assert "The REG Procedure" in str(sas.reg("y = x", d, by="s"))


def test_a_later_model_cannot_change_the_rows_of_an_earlier_one():
    program = "proc reg data=a outest=e; model y = x; run; model y = w; run;"
    assert len(run(program).data["e"]) == 2
    with pytest.raises(IpwsurvError, match="would change the rows"):
        run(program, ROWS.assign(w=ROWS.w.mask(_I == 3)))


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("reg data=a; model y = x*s", "only variables"),
        ("reg data=a; model y = x s / selection=forward", "SELECTION"),
        ("glm data=a; model y = g", "CLASS"),
        ("glm data=a; class g; model y = g; random g", "RANDOM"),
        ("reg data=a outest=e; model y = x; run; weight w; model y = x", "before the first RUN"),
        ("glm data=a; model y = x; run; where s; output out=o p=p", "before the first RUN"),
    ],
)
def test_refusals(program, message):
    with pytest.raises(IpwsurvError, match=message):
        run(f"proc {program}; run;")


def test_each_output_has_a_data_set_of_its_own():
    s = run("proc reg data=a; model y = x s; output out=b p=p; model y = ; output out=c p=p; quit;")
    assert_allclose(s.data["b"]["p"], OLS(ROWS.y, X).fit().fittedvalues)
    assert_allclose(s.data["c"]["p"], ROWS.y.mean())
    for start in ("reg outest=o", "glm outstat=o"):
        with pytest.raises(IpwsurvError, match="its own OUT="):
            run(f"proc {start}; model y = x; output out=o p=p; quit;")
