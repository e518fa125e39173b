"""Stata's defaults and syntax."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from ipwsurv import IpwsurvError, IpwsurvWarning, stata
from tests.statements.examples import people
from tests.statements.printed import header, row

D = people()


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x*", "x1 x2 x3"),
        ("x? x1", "x1 x2 x3"),
        ("x2-h", "x2 x3 g h"),
        ("i.g", "2.g 3.g"),
        ("ib2.g", "1.g 3.g"),
        ("b3.g i.site", "1.g 2.g a.site b.site"),
        ("i.(g h)", "2.g 3.g 1.h"),
        ("c.x1#c.x1", "c.x1#c.x1"),
        ("c.x1##c.x1##c.x1", "x1 c.x1#c.x1 c.x1#c.x1#c.x1"),
        ("g##h", "2.g 3.g 1.h 2.g#1.h 3.g#1.h"),
        ("g#h", "1.g#1.h 2.g#0.h 2.g#1.h 3.g#0.h 3.g#1.h"),
        ("i.h g#h", "1.h 2.g#0.h 2.g#1.h 3.g#0.h 3.g#1.h"),
        ("h#c.x1", "0.h#c.x1 1.h#c.x1"),
        ("h#c.x1 x1", "1.h#c.x1 x1"),
        ("h##c.(x1 x2)", "1.h x1 x2 1.h#c.x1 1.h#c.x2"),
        ("ib3.g x1 g#c.x1", "1.g 2.g x1 1.g#c.x1 2.g#c.x1"),
        ("x1 c.x1#i.h i.h#c.x1", "x1 1.h#c.x1"),
    ],
)
def test_terms(terms, names):
    assert " ".join(stata.logit(f"y {terms}", D).params.index[1:]) == names


def test_bases():
    commonest = D["g"].mode()[0]
    assert f"{commonest}.g" not in stata.logit("y ib(freq).g", D).params
    assert list(stata.stcox("Surv(t, y) ~ ib2.g x1", D).params.index) == ["1.g", "3.g", "x1"]
    assert list(stata.stcox("Surv(t, y) ~ x1 * x2", D).params.index) == ["x1", "x2", "x1:x2"]
    fit, cells = stata.regress("z g#h", D), D.groupby(["g", "h"])["z"].mean()
    assert fit.params["3.g#0.h"] == pytest.approx(cells[3, 0] - cells[1, 0])


def test_any_value_but_zero_is_a_success():
    fit = stata.logistic("y x1", D.assign(y=D["y"] * (D["g"] - 2.5)))
    np.testing.assert_allclose(fit.params, stata.logit("y x1", D).params)
    assert "other than 0" in fit.notes[0]
    with pytest.raises(IpwsurvError, match="does not vary.*1/2"):
        stata.logit("y x1", D.assign(y=D["y"] + 1))


@pytest.mark.parametrize(
    ("values", "term", "claim"),
    [
        ((1, 0), "k", "k != 0 predicts failure"),
        ((0, 1), "k", "k != 1 predicts failure"),
        ((9, 4), "k", "k != 4 predicts failure"),
        ((2, 1), "i.k", "1.k != 1 predicts failure"),
    ],
)
def test_perfect_predictors_go_with_their_rows(values, term, claim):
    lost = (D["y"] == 0) & (D.index < 40)
    d = D.assign(k=np.where(lost, *values))
    with pytest.warns(IpwsurvWarning) as caught:
        fit = stata.logit(f"y x1 {term}", d, cluster="ID")
    assert claim in str(caught[0].message) and claim in fit.notes[0]
    np.testing.assert_allclose(fit.tidy(), stata.logit("y x1", d[~lost], cluster="ID").tidy())
    assert fit.predict().isna().equals(lost) and fit.predict(d).isna().equals(lost)
    assert "(omitted)" in str(fit)


@pytest.mark.parametrize("model", ["y i.g", "y ~ C(g)"])
def test_a_base_level_can_predict_perfectly(model):
    d = D.assign(y=D["y"].mask(D["g"] == 1, 1))
    with pytest.warns(IpwsurvWarning):
        fit = stata.logit(model, d)
    assert "predicts success" in fit.notes[0]
    np.testing.assert_allclose(
        fit.predict(), d.groupby("g")["y"].transform("mean").mask(d["g"] == 1)
    )


def test_complete_separation_raises():
    with pytest.raises(IpwsurvError, match="separation"):
        stata.logit("y x1", D.assign(y=D["x1"] > 0))


def test_regress_against_statsmodels():
    model = sm.WLS(D["z"], sm.add_constant(D[["x1", "x2"]]), D["w"] / D["w"].mean())
    for options, theirs in [
        ({"aw": "w"}, model.fit()),
        ({"pw": "w"}, model.fit(cov_type="HC1", use_t=True)),
        (
            {"aw": "w", "vce": "cluster ID"},
            model.fit(cov_type="cluster", cov_kwds={"groups": D["ID"]}, use_t=True),
        ),
    ]:
        fit = stata.regress("z x1 x2", D, **options)
        np.testing.assert_allclose(fit.conf_int(), theirs.conf_int())
        for text in (
            f"{theirs.fvalue:.2f}",
            f"{theirs.rsquared:.4f}",
            f"{theirs.scale**0.5:.4f}"[1:],
        ):
            assert text in str(fit)
    fit = stata.regress("z x1 x2", D, aw="w")
    assert float(row(fit, "Residual")[0]) == pytest.approx(model.fit().ssr)


def test_stset_rules():
    """Subject 0 has a row after failing, 1 an unknown status, and 2 no time at risk."""
    odd = pd.DataFrame(
        {
            "n": [-3, -3, -3, -2, -1],
            "t": [4, 9, 12, 7, 0],
            "y": [0, 2, 1, np.nan, 1],
            "x1": [5, 1, 1, 1, 1],
        }
    )
    d = pd.concat([odd, D.assign(n=D.index)], ignore_index=True)
    fit = stata.stcox("x1", d, time="t", failure="y", id="n", if_="x1 < 5")
    tidy = pd.concat(
        [pd.DataFrame({"t0": [4, 0], "t": [9, 7], "y": [1, 0], "x1": 1}), D.assign(t0=0)]
    )
    same = stata.stcox("Surv(t0, t, y) ~ x1", tidy)
    np.testing.assert_allclose(fit.tidy(), same.tidy())
    assert header(fit) == header(same)
    for words in ("count as censored", "first failure", "at or before entry", "by if_="):
        assert any(words in note for note in fit.notes)
    np.testing.assert_allclose(
        stata.stcox("x1", D, time="t", failure="g == 2").params,
        stata.stcox("Surv(t, I(g == 2)) ~ x1", D).params,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stata.logit("y X1", D), "position 3. .*Did you mean x1"),
        (lambda: stata.logit("y x1 if x2 > 0", D), "position 6. .*if_="),
        (lambda: stata.logit("y x1 [pw=w]", D), "pw="),
        (lambda: stata.logit("y x1, robust", D), "keywords"),
        (lambda: stata.logit("xi: logit y i.g", D), "Leave out xi:"),
        (lambda: stata.logit("y L.x1", D), "Use i., c."),
        (lambda: stata.logit("y spline*", D), "No column matches spline"),
        (lambda: stata.logit("y x3-x1", D), "comes before"),
        (lambda: stata.logit("y site", D), "must hold numbers"),
        (lambda: stata.logit("y ib2.g ib3.g#h", D), "two bases"),
        (lambda: stata.logit("y " + "(" * 5000, D), "nested"),
        (lambda: stata.logit("y " + "##".join(["c.x*"] * 40), D), "2,000"),
        (lambda: stata.logit("y x1", D, pw="w", iw="w"), "one kind"),
        (lambda: stata.logit("y x1", D, vce="bootstrap"), "Choose one of"),
        (lambda: stata.stcox("Surv(t, y) ~ x1", D, pw="w", ties="efron"), "no weights with Efron"),
        (lambda: stata.stcox("x1", D), "Give the times"),
        (lambda: stata.stcox("Surv(t, y) ~ x1", D, id="ID"), "overlap"),
        (lambda: stata.stcox("Surv(t, g) ~ x1", D), "binary"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(IpwsurvError, match=message):
        call()


def test_dates_count_from_1960_and_factors_are_named_first():
    d = pd.DataFrame({"day": pd.date_range("1960-01-02", periods=9), "b": [0, 1, 1] * 3})
    assert stata.summarize("day", d)["mean"] == 5
    assert "1.b#c.day" in stata.regress("y c.day#i.b", d.assign(y=np.sin(d.index))).params
