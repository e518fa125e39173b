"""Models in do-files, where a number could be wrong without a word."""

import numpy as np
import pandas as pd
import pytest

import ipwsurv
from ipwsurv import stata
from ipwsurv.errors import IpwsurvError, IpwsurvWarning


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(1), 120
    d = pd.DataFrame({"y": rng.integers(0, 2, n), "a": rng.integers(0, 2, n)})
    return d.assign(age=rng.uniform(20, 70, n), t=rng.integers(1, 9, n), w=rng.uniform(1, 4, n))


def run(frame, text, **options):
    session = stata.Session(frame, **options)
    session.run(text)
    return session


def printed_fit(session):
    names = {"d": session.data, "msm_glm": ipwsurv.msm_glm, "msm_cox": ipwsurv.msm_cox}
    exec("#" + str(session.log).rpartition("# In Python")[2], names)
    return names["fit"]


@pytest.mark.parametrize("command", ["regress t", "logit y", "stcox"])
@pytest.mark.parametrize("copy", ["12 * age", "2010 - age + a / 3"])
def test_a_copy_in_single_precision_is_omitted(frame, command, copy):
    s = run(frame, f"stset t, failure(y)\ngenerate copy = {copy}\n{command} a age", python=True)
    with pytest.warns(IpwsurvWarning, match="copy is omitted"):
        s.run(f"{command} a age copy")
    pd.testing.assert_series_equal(s.fits[1].params, s.fits[0].params)
    np.testing.assert_allclose(printed_fit(s).params, s.fits[0].params, rtol=1e-6)


def test_powers_in_single_precision_stay(frame):
    text = "gen year = 1950 + age\ngen y2 = year^2\ngen a3 = age^3\nregress t year y2 a3"
    assert len(run(frame, text).fits[0].params) == 4


def test_a_name_is_tested_in_every_equation(frame):
    s = run(frame, "stset t, failure(y)\nstcox a age, tvc(a)\ntest a\ngen both = r(chi2)")
    s.run("test [main]a [tvc]a\ngen named = r(chi2)\ntest a = 0\ngen df = r(df)")
    b, v = s.fits[0].params[["a", "tvc_a"]], s.fits[0].cov_params()
    chi2 = b @ np.linalg.solve(v.loc[b.index, b.index], b)
    assert s.data.loc[0, ["both", "named", "df"]].tolist() == pytest.approx([chi2, chi2, 1])


def test_restore_does_not_bring_back_the_sample_of_another_model(frame):
    s = run(frame, "logit y age if a\npreserve\ndrop age\nrestore\ngen used = e(sample)")
    assert s.data["used"].tolist() == frame["a"].tolist()
    with pytest.raises(IpwsurvError, match="fitted after preserve"):
        s.run("preserve\nlogit y age if !a\nrestore\ncount if e(sample)")


def test_a_skipped_change_of_model_is_not_passed_over(frame):
    text = "logit y a\nestimates store A\nlogit y age\nestimates restore A\npredict p"
    with pytest.raises(IpwsurvError, match="which was not run"):
        run(frame, text, skip=["estimates"])
    with pytest.raises(IpwsurvError, match=r"e\(sample\) is not available here after logit"):
        run(frame, "logit y a\ncount if e(sample)", skip=["logit"])
    with pytest.warns(IpwsurvWarning, match="xi was skipped"):
        run(frame, "logit y age\nxi: logit y i.a\npredict p", skip=["xi"])


@pytest.mark.filterwarnings("ignore::ipwsurv.errors.IpwsurvWarning")
def test_the_printed_call_scales_analytic_weights(frame):
    s = run(frame, "glm y age if a [aw=w], family(binomial)", python=True)
    np.testing.assert_allclose(printed_fit(s).bse, s.fits[0].bse, rtol=1e-6)


def test_the_printed_call_says_where_a_gaussian_glm_differs(frame):
    assert "t intervals" in str(run(frame, "glm t age, link(log) robust", python=True).log)


@pytest.mark.filterwarnings("ignore::ipwsurv.errors.IpwsurvWarning")
def test_an_infinite_estimate_does_not_make_every_prediction_missing(frame):
    with pytest.raises(IpwsurvError, match="since n:a has no finite estimate"):
        run(frame, "generate n = t * !a\npoisson n a age\npredict mean")


@pytest.mark.parametrize("command", ["stcox i.dose", "stcox age, tvc(i.dose)"])
def test_stcox_refuses_fractional_levels(frame, command):
    """In tvc(), 0.6 and 1.2 would both be the level 1."""
    with pytest.raises(IpwsurvError, match=r"(?s)noninteger values.*r\(452\)"):
        run(frame, f"gen dose = mod(_n, 3) * .6\nstset t, failure(y)\n{command}")


def test_a_literal_month_is_not_listed_as_unsupported(frame):
    assert "will not run" not in run(frame, "gen first = tm(2000m1) + tq(2000q1) + tw(2000w1)").log
