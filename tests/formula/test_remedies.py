"""What a formula cannot do is refused or warned of, and following the message works."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, IpwsurvWarning, msm_cox, msm_glm, split_rows
from tests.formula.reference import R


@pytest.mark.parametrize(
    ("right", "message", "mended"),
    [
        (".", "from x + z + w", "x + z + w"),
        ("splines::ns(x, 3)", "Write y ~ ns(x, df=3)", "ns(x, df=3)"),
        ("splines::ns(log(x), df=3)", "y ~ ns(log(x), df=3)", "ns(log(x), df=3)"),
        ("splines::ns(x)", "y ~ ns(x, df=1)", "ns(x, df=1)"),
        ("rms::rcs(x, 3)", "y ~ rcs(x, 3)", "rcs(x, 3)"),
        ("pspline(x)", "ns(x, df=4)", None),
        ("s(x)", "ns(x, df=4)", None),
        ("ln(w + 1)", "log(w + 1)", None),
        ("lsp(w, 5)", "w + pmax(w - 5, 0)", None),
        ("pol(z, 2)", "poly(z, 2, raw=TRUE)", None),
        ("trunc(z)", "as.integer(z)", None),
        ("as.logical(w)", "I(w != 0)", None),
        ("I(x / var(x))", "sd(x)^2", "I(x / sd(x)^2)"),
        ("ordered(k)", "as.numeric(factor(k))", None),
        ("interaction(g, h)", "C(a)*C(b)", "C(g)*C(h)"),
        ("as.character(k)", "factor()", "factor(k)"),
        ("cut(w, c(0, 6, Inf))", "include.lowest=TRUE",
         "cut(w, c(0, 6, Inf), include.lowest=TRUE)"),
        ("cut(w, c(2, 6, 8))", "with -Inf", "cut(w, c(-Inf, 2, 6, 8, Inf))"),
        ("cut(w, c(-1, 6, 6, 10))", "Give each once", "cut(w, c(-1, 6, 10))"),
        ("cut(w, seq(-2, 10, 6))", "List the values", "cut(w, c(-2, 4, 10))"),
        ("cut(w, 2, labels=c('a'))", "one for each level", "cut(w, 2, labels=c('a', 'b'))"),
        ("cut(w, 2, right='no')", "TRUE or FALSE", "cut(w, 2, right=FALSE)"),
        ("cut(w, 2, include=TRUE)", "include.lowest", "cut(w, 2, include.lowest=TRUE)"),
        ("cut(w, 2, ordered_result=TRUE)", "leave that out", "cut(w, 2)"),
        ("I(cut(w, c(-1, 6, 10)) == '(6,10]')", "(6, 10]", "I(cut(w, c(-1, 6, 10)) == '(6, 10]')"),
        ("factor(k, ordered=TRUE)", "leave that out", "factor(k)"),
        ("factor(k, c(10, 20))", "list the level", "factor(k, c(10, 20, 40))"),
        ("factor(k, exclude=10)", "none in exclude=", "factor(k)"),
        ("relevel(factor(A), ref=1)", 'ref="1"', 'relevel(factor(A), ref="1")'),
        ("relevel(factor(g))", "needs its argument ref", "relevel(factor(g), 'b')"),
        ("C(k, contr.treatment(3))", "C(x, ref=2)", "C(k, ref=20)"),
        ("C(k, contr.sum)", "C(x)", "C(k)"),
        ("as.numeric(dose)", "as.numeric(as.character(dose))", None),
        ("as.numeric(dose)", "as.numeric(factor(dose))", None),
        ("ifelse(A, stage, 0)", "as.numeric()", "ifelse(A, as.numeric(stage), 0)"),
        ("ifelse(test=A, x, z)", "without a name first", "ifelse(A, x, z)"),
        ("x:I(z > 3)", "C(I(z > 3))", "x:C(I(z > 3))"),
        ("0 + I(z > 3)", "as.numeric(I(z > 3))", "0 + as.numeric(I(z > 3))"),
        ("I(w %in% 1:3)", "c(1, 2, 3)", "I(w %in% c(1, 2, 3))"),
        ("I(w == c(1, 2))", "%in% c(1, 2)", "I(w %in% c(1, 2))"),
        ("I(A == w %in% c(1, 2))", "brackets", "I(A == (w %in% c(1, 2)))"),
        ("I(w > 2L)", "without its L", "I(w > 2)"),
        ("d$x", "name alone", "x"),
        ("x + (1 | g)", "cluster=", "x"),
        ("x * (z - 1)", "outside any product", "x * z - 1"),
        ("poly(x, z, degree=2)", "poly(x, 2)*poly(z, 2)", None),
        ("poly(x, z)", "poly(x, 2)*poly(z, 2)", None),
        ("poly(x, 2, TRUE)", "poly(x, 2, raw=TRUE)", None),
        ("poly(k, 3)", "degree below", "poly(k, 2)"),
        ("bs(x, df=2)", "3 or more", "bs(x, df=3)"),
        ("bs(x, Boundary.knots=c(40, 60))", 'extrapolation="extend"',
         'bs(x, Boundary.knots=c(40, 60), extrapolation="extend")'),
        ("ns(x, df=4, intercept=TRUE)", "lower any df= by 1", "ns(x, df=3)"),
        ("rcs(x, nk=4)", "rcs(x, 5)", None),
        ("scale(x, center=z)", "one number", "scale(x, center=mean(z))"),
        ("I(x > quantile(x, 90))", "0.9", "I(x > quantile(x, 0.9))"),
        ("sqrt(x, z)", "sqrt(x)", None),
        ("round(x, 1, z)", "round(x, digits)", "round(x, 1)"),
        ("np.maximum(x, z, w)", "pmax(a, b, c)", "pmax(x, z, w)"),
        ("np.log(x, z)", "log(x, 2)", None),
        ("np.exp(z, out=x)", "Leave it out", "np.exp(z)"),
        ("np.exp(z, where=A)", "Leave it out", "np.exp(z)"),
        ("np.clip(x, 40, 60, z)", "Leave it out", "np.clip(x, 40, 60)"),
        ("np.round(x, 1, z)", "Leave it out", "np.round(x, 1)"),
    ],
)  # fmt: skip
def test_the_remedy_works(made, right, message, mended):
    made["dose"] = pd.Categorical(made["k"])
    with pytest.raises(IpwsurvError, match=re.escape(message)):
        msm_glm(f"y ~ {right}", data=made)
    assert np.isfinite(msm_glm(f"y ~ {mended or message}", data=made).params).all()


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(x, A, type='left') ~ w",
        "Surv(x, A, origin=2) ~ w",
        "Surv(z, x, A, type='interval') ~ w",
        "Surv(x) ~ w",
        "Surv(x, A) ~ w + strata(site=g)",
        "Surv(x, A) ~ w + strata()",
        "Surv(x, A) ~ z + w:I(x > 50)",
    ],
)
def test_no_argument_of_a_cox_model_is_ignored(made, formula):
    with pytest.raises(IpwsurvError):
        msm_cox(formula, data=made)


def test_the_remedy_for_tt_gives_the_estimates_of_r(made):
    with pytest.raises(IpwsurvError, match=r'split_rows\(data, at="events".*w:log\(stop\)'):
        msm_cox("Surv(x, A) ~ w + tt(w)", data=made)
    rows = split_rows(made.assign(start=0.0, stop=made["x"]), "events", event="A")
    fit = msm_cox("Surv(start, stop, A) ~ w + w:log(stop)", data=rows, ties="efron")
    assert_allclose(fit.params, R["tt"], rtol=1e-6)


@pytest.mark.parametrize("right", ["w*w", "w:w", "w^2", "w**2", "(w)^3", "A*w*w", "w + A:w:w"])
def test_a_dropped_square_warns(made, right):
    with pytest.warns(IpwsurvWarning, match=r"I\(w\^2\).*\[square-dropped\]") as caught:
        fit = msm_glm(f"y ~ {right}", data=made)
    assert [warning.filename for warning in caught] == [__file__]
    assert set(fit.params.index) <= {"Intercept", "A", "w", "A:w"}


@pytest.mark.parametrize(
    "right",
    [
        *("(x + w)^2", "(x + w)*(x + w)", "(x*w)^2", "x*w + x*z", "x/(x + w)", "w^1", "w + w"),
        *("A*A", "A^2", "I(A + 1)^2", "g*g", "C(k)^2", "I(w > 3)^2", "ns(x, 3)^2", "w*I(w^2)"),
    ],
)
def test_no_false_alarm_of_a_dropped_square(made, right):
    msm_glm(f"y ~ {right}", data=made)
