import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, ipw_weights, msm_cox
from tests.cohorts import CENSORING, POOLED, TREATMENT, repeated, weigh


def with_gaps(d):
    gaps = (d["month"] == 2) & (d["id"] % 10 == 0)
    return d.assign(L=d["L"].mask(gaps)), gaps


def test_carry_equals_filling_by_hand_in_the_outcome_model_too(d):
    holed, gaps = with_gaps(d)
    holed["V"] = holed["V"].mask(gaps)
    filled = holed.assign(**holed.groupby("id")[["L", "V"]].ffill())
    w = weigh(holed, missing="carry")
    assert_allclose(w.weights, weigh(filled).weights)
    fit = msm_cox(POOLED, w)
    assert_allclose(fit.params, msm_cox(POOLED, weigh(filled)).params)
    assert f"carried forward on {gaps.sum()} modelled rows" in repr(w)
    assert "carried forward" in repr(fit)


def test_carry_needs_an_earlier_value(d):
    d.loc[0, "L"] = np.nan
    with pytest.raises(IpwsurvError, match=r"L is missing on 1 modelled row \(id 1\).*no earlier"):
        weigh(d, missing="carry")


def test_censor_equals_cutting_by_hand_and_the_product_takes_the_earlier_end(d):
    holed, gaps = with_gaps(d)
    ended = gaps.groupby(d["id"]).cummax()
    with pytest.warns(UserWarning, match=f"{ended.sum()} rows.*non-informative"):
        censoring = ipw_weights(
            *CENSORING, holed, "id", "month", kind="censoring", missing="censor"
        )
    cut = ipw_weights(*CENSORING, d[~ended], "id", "month", kind="censoring")
    assert_allclose(censoring.weights, cut.weights.reindex(d.index))
    product = ipw_weights(*TREATMENT, d, "id", "month") * censoring
    assert product.weights.isna().equals(ended)
    assert msm_cox(POOLED, product).nobs == (~ended & d["D"].notna()).sum()


def test_a_covariate_may_be_missing_where_it_is_not_modelled(d):
    after = d.groupby("id")["A"].shift(fill_value=0) == 1
    ours = ipw_weights(*TREATMENT, d.assign(L=d["L"].mask(after)), "id", "month")
    assert_allclose(ours.weights, ipw_weights(*TREATMENT, d, "id", "month").weights)


@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("A", {}),
        ("A", {"link": "probit"}),
        ("A", {"link": "cloglog"}),
        ("Surv(month, stop, A)", {"ties": "breslow"}),
        ("level", {"family": "multinomial", "kind": "repeated"}),
        ("level", {"family": "ordinal", "kind": "repeated"}),
        ("dose", {"family": "gaussian", "kind": "repeated"}),
    ],
)
def test_whole_sampling_weights_equal_repeated_subjects_at_any_scale(d, left, options):
    d["dose"] = 0.3 * d["L"] + np.random.default_rng(1).normal(size=len(d))
    d["level"] = np.digitize(d["dose"], [-0.5, 0.5])
    times = pd.Series(1 + np.arange(301) % 3)
    formulas = f"{left} ~ V", f"{left} ~ V + L"
    copies = ipw_weights(*formulas, repeated(d, times), "id", "month", **options)
    for scale in (1, 0.37):
        s = scale * d["id"].map(times)
        ours = ipw_weights(*formulas, d, "id", "month", sampling_weights=s, **options)
        assert_allclose(ours.weights, copies.weights.head(len(d)), rtol=1e-8)


def test_sampling_weights_enter_the_outcome_model_once(d):
    d["s"] = 1 + d["id"] % 3
    w = weigh(d, sampling_weights="s")
    by_hand = msm_cox(POOLED, w.weights * d["s"], data=d, id="id")
    assert_allclose(msm_cox(POOLED, w).params, by_hand.params)
    with pytest.raises(IpwsurvError, match="different sampling weights"):
        w * weigh(d)


def test_multinomial_and_normal_models_match_statsmodels(d):
    d["dose"] = d["L"] + np.random.default_rng(1).normal(size=len(d))
    d["level"] = np.digitize(d["dose"], [-0.5, 0.5])
    theirs = smf.mnlogit("level ~ V + L", d).fit(disp=0, tol=1e-12)
    ours = ipw_weights(None, "level ~ V + L", d, family="multinomial").models["denominator"]
    assert_allclose(ours.params, np.ravel(theirs.params, "F"), rtol=1e-7)
    assert_allclose(ours.bse, np.ravel(theirs.bse, "F"), rtol=1e-7)
    linear = smf.ols("dose ~ V + L", d).fit()
    density = scipy.stats.norm.pdf(linear.resid, scale=np.sqrt(linear.scale))
    assert_allclose(ipw_weights(None, "dose ~ V + L", d, family="gaussian").denominator, density)


def test_ordered_words_need_their_order(d):
    d["level"] = np.digitize(d["L"] + np.sin(d.index), [-0.5, 0.5])
    d["word"] = d["level"].map({0: "none", 1: "low", 2: "high"})
    with pytest.raises(IpwsurvError, match="pd.Categorical"):
        ipw_weights(None, "word ~ L", d, family="ordinal")
    d["word"] = pd.Categorical(d["word"], ["none", "low", "high"])
    words, codes = (ipw_weights(None, f"{y} ~ L", d, family="ordinal") for y in ("word", "level"))
    assert_allclose(words.weights, codes.weights)


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        ((None, "L ~ V"), {}, '"multinomial", "ordinal" or "gaussian"'),
        ((None, "A ~ cum(A)"), {}, r"cum\(lag\(A, fill=0\)\)"),
        ((None, "A ~ L:A"), {}, r"lag\(A, fill=0\)"),
        ((None, "A ~ L"), {"by": "A"}, "current value"),
        ((None, "A ~ baseline(A)"), {"kind": "repeated"}, "first row"),
        ((None, "A ~ lag(L)"), {}, "fill=0"),
        (("C ~ V", "A ~ V"), {}, "same response"),
        (("A ~ V", None), {}, "denominator"),
        (TREATMENT, {"kind": "first"}, '"initiation"'),
        (TREATMENT, {"lost": "after"}, 'only to kind="censoring"'),
        (CENSORING, {"kind": "censoring", "lost": "after"}, "event="),
        (CENSORING, {"kind": "censoring", "event": "D"}, 'lost="after"'),
        (TREATMENT, {"ties": "efron"}, "Surv"),
        ((None, "Surv(month, stop, A) ~ L"), {"kind": "repeated"}, "time to one event"),
        ((None, "L ~ V"), {"family": "gaussian"}, '"repeated"'),
        (TREATMENT, {"eligible": "month > 99"}, "No row is left"),
        (TREATMENT, {"eligible": np.ones(3)}, "column name or a pandas Series"),
        (TREATMENT, {"sampling_weights": "V"}, "zero or negative"),
    ],
)
def test_what_would_give_wrong_weights_raises(d, formulas, options, message):
    with pytest.raises(IpwsurvError, match=message):
        ipw_weights(*formulas, d, "id", "month", **options)


def test_unknown_keywords_and_bad_operands_raise(d):
    with pytest.raises(TypeError):
        ipw_weights(*TREATMENT, d, "id", "month", stabilize=True)
    w = weigh(d)
    with pytest.raises(IpwsurvError, match="percentiles from 0 to 100"):
        w.truncate(0.01, 0.99)
    with pytest.raises(IpwsurvError, match="same rows"):
        w * weigh(d[d["id"] > 1])
    with pytest.raises(IpwsurvError, match="only with other results"):
        w * d["V"]


def test_a_series_aligns_by_position_or_by_label_or_raises(d):
    s = 1.0 + d["id"] % 3
    expected = weigh(d, sampling_weights=s).weights
    assert_allclose(weigh(d, sampling_weights=s[::-1]).weights, expected)
    same = pd.Index([7] * len(d))
    assert_allclose(weigh(d.set_axis(same), sampling_weights=s.set_axis(same)).weights, expected)
    for frame, series in ((d, s[1:]), (d.set_axis(same), s)):
        with pytest.raises(IpwsurvError, match="cannot be aligned"):
            weigh(frame, sampling_weights=series)


def test_results_are_immutable_and_print_nothing(d, capsys):
    before = d.copy()
    w = weigh(d)
    fit = msm_cox(POOLED, w)
    pd.testing.assert_frame_equal(d, before)
    expected, coefficients = w.weights.copy(), fit.params.copy()
    d.loc[:, "V"] = 0.0
    for values in (w.weights, fit.params):
        values.iloc[:] = 0
    assert w.weights.equals(expected)
    assert fit.params.equals(coefficients)
    assert msm_cox(POOLED, w).params.equals(coefficients)
    with pytest.raises(AttributeError):
        fit.nobs = 1
    assert capsys.readouterr().out == ""
