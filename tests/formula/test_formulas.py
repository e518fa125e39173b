"""The formula adapter, where formulaic alone would surprise an R user."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, ipw_weights, msm_cox, msm_glm
from ipwsurv.data.panel import Panel
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import learn_design
from ipwsurv.formula.terms import parse_formula

FRAME = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2],
        "t": [0, 1, 2, 0, 1],
        "x": np.array([3, 100, 5, 7, 2], dtype=np.int8),
        "C": [0, 1, 0, 1, 1],
        "I": [1.0, 2, 3, 4, 5],
        "log": [2.0, 4, 8, 16, 32],
        "cd4.sqrt": [1.0, 4, 9, 16, 25],
        "in": [1, 0, 0, 0, 1],
        "a b": [5, 4, 3, 2, 1],
        "g": ["b", "A", "c", "b", "a)"],
        "hole": [1, np.nan, 3, 4, 5],
        "MONTH1": 0,
        "MONTH3": 0,
        "spline1": 0,
        "spline2": 0,
    }
)


def columns(terms, frame=FRAME):
    panel = Panel.of(frame, "id", "t")
    design = learn_design(parse_formula(f"C ~ {terms}", panel.names), Parts([panel]))
    return pd.DataFrame(design.matrix(panel, None).dense().T, columns=design.names).iloc[:, 1:]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("C(C)", [0, 1, 0, 1, 1]),
        ("I(I + C)", [1, 3, 3, 5, 6]),
        ("log(log, 2)", [1, 2, 3, 4, 5]),
        ("I(x^2)", [9, 10000, 25, 49, 4]),
        ("I(1 + x^2)", [10, 10001, 26, 50, 5]),
        ("I((1 + t)^2)", [1, 4, 9, 1, 4]),
        ("I(-t^2)", [0, -1, -4, 0, -1]),
        ("{t**2}", [0, 1, 4, 0, 1]),
        ("x:I(x)", [9, 10000, 25, 49, 4]),
        ("sqrt(cd4.sqrt)", [1, 2, 3, 4, 5]),
        ("np.sqrt(cd4.sqrt)", [1, 2, 3, 4, 5]),
        ("I(in + `a b`)", [6, 4, 3, 2, 2]),
        ("`a b`", [5, 4, 3, 2, 1]),
        ("lag(x, fill=0)", [0, 3, 100, 0, 7]),
        ("lag(x, 2, fill=-1)", [-1, -1, 3, -1, -1]),
        ("lag(x, k=1, fill=baseline(x))", [3, 3, 100, 7, 7]),
        ("cum(x * 2)", [6, 206, 216, 14, 18]),
        ("cum(lag(x, fill=0))", [0, 3, 103, 0, 7]),
        ("cumavg(x)", [3, 51.5, 36, 7, 4.5]),
        ("baseline(x)", [3, 3, 3, 7, 7]),
        ("I(x > 4 & t < 2)", [0, 1, 0, 1, 0]),
        ("I(g == 'a)' | !C)", [1, 0, 1, 0, 1]),
        ("I(is.na(hole) | hole > 3)", [0, 1, 0, 1, 1]),
        ("ifelse(t == 0, x, 0)", [3, 0, 0, 7, 0]),
        ("I(x %% 2)", [1, 0, 1, 1, 0]),
        ("I((2 * t) %% 3 + 2 * (t %in% c(1, 2)))", [0, 4, 3, 0, 4]),
        ("lag(x, fill=200)", [200, 3, 100, 200, 7]),
    ],
)
def test_values(term, expected):
    assert_allclose(columns(term).squeeze(), expected)
    assert_allclose(columns(term, FRAME.iloc[[3, 1, 4, 2, 0]]).squeeze(), expected)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("g", ["g[T.a)]", "g[T.b]", "g[T.c]"]),
        ("C(t, ref=2)", ["C(t, ref=2)[T.0]", "C(t, ref=2)[T.1]"]),
        ("factor(I > 2)", ["factor(I > 2)[T.1]"]),
        ("C(t, Treatment(1))", ["C(t, Treatment(1))[T.0]", "C(t, Treatment(1))[T.2]"]),
        ("C*x", ["C", "x", "C:x"]),
        ("I(x^2) + I(x ** 2)", ["I(x^2)"]),
        ("rcs(x, 3)", ["rcs(x, 3)[1]", "rcs(x, 3)[2]"]),
    ],
)
def test_names(terms, names):
    assert list(columns(terms)) == names


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("MONTH1-MONTH3", r"MONTH1 \+ MONTH2 \+ MONTH3"),
        ("x + spline*", r"spline1 \+ spline2"),
        ("spline* + x", r"spline1 \+ spline2"),
        ("i.g", r"C\(g\)"),
        ("x t", "Join them with"),
        ("x +", "cannot be read"),
        ("log(x", "brackets"),
        ("cd4_sqrt", "Did you mean cd4.sqrt"),
        ("lgo(x)", "Did you mean log"),
        ("log(t)", r"log\(t\) is infinite.*\(id 1, 2\)"),
        ("I(hole < 2)", r"hole is missing on 1 modelled row \(id 1\)"),
        ("np.where(hole < 2, 1, 0)", "hole is missing"),
        ("C(hole)", "hole is missing"),
        ("I(g + 1)", "g must hold numbers"),
        ("I(g == 1)", "quotes"),
        ("C(t, ref=5)", "Choose one of 0, 1, 2"),
        ("lag(x, -1, fill=0)", "1 or more"),
        ("ns(C, 5)", "distinct knots"),
        ("ns(x, 2)", r"ns\(x, df=2\)"),
        ("I(ns(x, 3))", "stand alone"),
        ("I(2 * t %% 3)", "brackets"),
        ("I(1 + t %in% c(1, 2))", "brackets"),
        ("lag(x, fill='a')", "cannot be computed"),
        ("strata(g)", "needs Surv"),
        ("cluster(id)", "cluster="),
    ],
)
def test_errors_show_what_to_write(terms, message):
    with pytest.raises(IpwsurvError, match=message):
        columns(terms)


def test_constants_and_functions_may_come_from_the_caller_but_row_data_never(d):
    knots, limit, z = [1, 3, 6], 4, d["L"].to_numpy()  # noqa: F841

    def half(x):
        return x / 2

    ours = msm_cox("D ~ rcs(month, knots=knots) + I(month > limit) + half(V)", data=d)
    theirs = msm_cox("D ~ rcs(month, knots=c(1, 3, 6)) + I(month > 4) + I(V / 2)", data=d)
    assert_allclose(ours.params, theirs.params)
    for term in ("z", "I(z * V)", "log(z)", "limit", "ns(z, 3)", "lag(V, fill=z)"):
        with pytest.raises(IpwsurvError, match="no column"):
            msm_cox(f"D ~ {term}", data=d, id="id", time="month")


def test_names_and_cells_are_never_code(d):
    d["print('ran')"], d["g"] = d["V"], np.where(d["L"] > 0, "1/0", "exit()")
    fit = msm_cox("D ~ `print('ran')` + g", data=d)
    assert list(fit.params.index) == ["Intercept", "print('ran')", "g[T.exit()]"]


@pytest.mark.parametrize(
    "term", ["ns(L, 4)", "ns(L, df=3)", "scale(L)", "I(L - mean(L))", "poly(L, 2)"]
)
def test_new_data_keep_what_was_learned(d, term):
    fit, some = msm_cox(f"D ~ {term}", data=d), d[d["D"].notna() & (d["L"] > 1)]
    assert_allclose(fit.predict(some), fit.predict()[some.index])


def test_knots_come_from_all_rows(d):
    w = ipw_weights(None, "A ~ rcs(L, 3)", d, "id", "month")
    knots = np.percentile(d["L"], [10, 50, 90], method="averaged_inverted_cdf").tolist()
    given = ipw_weights(None, f"A ~ rcs(L, knots={knots})", d, "id", "month")
    assert_allclose(w.weights, given.weights)


def test_an_unseen_level_raises_and_one_is_true(d):
    d["flag"], d["g"] = d["A"] == 1, np.where(d["L"] > 0, "x", "y")
    fit = msm_cox("D ~ flag + g + C(V > 0)", data=d)
    assert "flag" in fit.params
    assert_allclose(fit.predict(d.assign(flag=1)), fit.predict(d.assign(flag=True)))
    assert (fit.predict(d.assign(flag=1)) != fit.predict(d.assign(flag=0))).all()
    with pytest.raises(IpwsurvError, match=r"has not seen \(z\)"):
        fit.predict(d.assign(g="z"))


def test_history_needs_id_and_time(d):
    with pytest.raises(IpwsurvError, match="id= and time="):
        msm_cox("D ~ cum(A)", data=d, cluster="id")


def test_a_stray_word_is_named_not_made_a_factor(d):
    d["L"] = d["L"].astype(object)
    d.loc[17, "L"] = "n/a"
    with pytest.raises(IpwsurvError, match="'n/a' on 1 row.*index 17"):
        msm_cox("D ~ A + L", data=d, id="id")
    with pytest.raises(IpwsurvError, match="stored as text"):
        msm_cox("D ~ A + V", data=d.astype({"V": str}), id="id")


def test_too_many_columns_are_refused(d):
    with pytest.raises(IpwsurvError, match="limit is 2,000"):
        msm_glm("L ~ C(id):C(V)", data=d)


def test_a_sum_of_fractions_does_not_depend_on_other_subjects():
    doses = pd.DataFrame({"id": np.repeat(range(5), 12), "t": [*range(12)] * 5, "C": 0})
    doses["dose"] = [0.1, 0.2, 0.7] * 8 + [0.7, 0.1, 0.2] * 8 + [0.2, 0.7, 0.1] * 4
    assert columns("I(cum(dose) >= 1)", doses).squeeze().tolist() == ([0] * 2 + [1] * 10) * 5


def test_a_sum_of_a_constant_is_refused():
    with pytest.raises(IpwsurvError, match="one variable"):
        columns("cum(mean(x))")


def test_a_sum_of_fractions_is_unknown_from_a_missing_value_on():
    assert columns("is.na(cum(hole / 3))").squeeze().tolist() == [0, 1, 1, 0, 0]
