"""Each function and operator gives R's columns, from reference_outputs/r_formulas.R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import msm_cox, msm_glm
from ipwsurv.data.panel import Panel
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import learn_design
from ipwsurv.formula.terms import parse_formula
from tests.formula.reference import R


def design(right, frame):
    panel = Panel.of(frame, None, None)
    return learn_design(parse_formula(f"y ~ {right}", panel.names), Parts([panel]))


def columns(right, frame, new=None):
    panel = Panel.of(frame if new is None else new, None, None)
    return design(right, frame).matrix(panel, None).dense()


@pytest.mark.parametrize("right", R["models"])
def test_columns(made, right):
    ours, theirs = columns(right, made), np.array(R["models"][right], dtype=float)
    if right == "h %in% g":  # The outer factor is named first, and so varies fastest.
        ours, theirs = (np.unique(m, axis=0) for m in (ours, theirs))
    assert_allclose(ours, theirs, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("right", R["predictions"])
def test_new_data(made, right):
    assert_allclose(columns(right, made, made[2:8]), R["predictions"][right], atol=1e-13)


@pytest.mark.parametrize("right", R["models"])
def test_a_row_has_the_same_columns_in_new_data(made, right):
    assert_allclose(columns(right, made, made[4:6]), columns(right, made)[:, 4:6], atol=1e-13)


@pytest.mark.parametrize(
    ("right", "same"),
    [
        ("round(x, decimals=1)", "round(x, 1)"),
        ("I(x - quantile(x, q=0.3, method='weibull'))", "I(x - quantile(x, 0.3, type=6))"),
        ("bs(x, df=5, include_intercept=True)", "bs(x, df=5, intercept=TRUE)"),
        ("bs(x, lower_bound=0, upper_bound=100)", "bs(x, Boundary.knots=c(0, 100))"),
        ("center(x)", "scale(x, scale=FALSE)"),
        ("rcs(x, parms=c(40, 50, 60))", "rcs(x, knots=[40, 50, 60])"),
        ("C(g, contr.treatment(base='b'))", "C(g, ref='b')"),
        ("relevel(factor(k), ref=20)", "C(k, 20)"),
        ("relevel(answer, 2)", "C(answer, ref='no')"),
        ("np.clip(x, 40, 60)", "pmin(pmax(x, 40), 60)"),
        ("I(x - mean(hole))", "I(x - mean(hole, na.rm=TRUE))"),
    ],
)
def test_other_spellings(made, right, same):
    assert_allclose(columns(right, made), columns(same, made))


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("cut(w, c(-1, 6, Inf))", ["cut(w, c(-1, 6, Inf))[T.(6.0, inf]]"]),
        ("cut(w, [-1, 6, 10])", ["cut(w, [-1, 6, 10])[T.(6, 10]]"]),
        ("factor(A, labels=c('p', 'q'))", ["factor(A, labels=c('p', 'q'))[T.q]"]),
        ("h + x %in% h", ["h[T.v]", "h[u]:x", "h[v]:x"]),
    ],
)
def test_names(made, right, names):
    assert design(right, made).names[1:] == names


def test_intervals_of_dates_are_closed_on_the_left(made):
    made["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(made["w"], unit="D")
    dates = "cut(day, as.Date(c('2020-01-01', '2020-01-07', '2021-01-01')))"
    assert_allclose(columns(dates, made)[1], made["w"] >= 6)


@pytest.mark.parametrize(
    "left",
    [
        "Surv(x, A, time=z)",
        "Surv(event=A, time2=x, time=z)",
        "Surv(z, x, A, 'counting')",
        "Surv(z, x, A, type='counting', origin=0)",
    ],
)
def test_the_arguments_of_surv_are_matched_by_name_first(made, left):
    ours = msm_cox(f"{left} ~ w + strata(h, shortlabel=TRUE, na.group=FALSE)", data=made)
    assert_allclose(ours.params, msm_cox("Surv(z, x, A) ~ w + strata(h)", data=made).params)


@pytest.mark.parametrize(
    ("right", "same"),
    [
        ("x:I(z < 3) + x:I(z >= 3)", "x:C(z >= 3)"),
        ("x + I(x - 50):I(x > 50)", "x + pmax(x - 50, 0)"),
        ("x + offset(object=z)", "x + offset(z) + offset(z)"),
    ],
)
def test_the_same_model_in_other_terms(made, right, same):
    assert_allclose(*(msm_glm(f"y ~ {r}", data=made).predict() for r in (right, same)))


def test_a_structural_model_may_have_an_effect_under_a_condition_alone(made):
    panel = Panel.of(made, None, None)
    formula = parse_formula("Surv(x, A) ~ w:I(z > 3)", panel.names)
    assert learn_design(formula, Parts([panel]), structural=True).names == ["w:I(z > 3)"]
