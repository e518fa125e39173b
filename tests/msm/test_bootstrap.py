import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, case_cohort, draw_subcohort, ipw_weights, msm_cox
from ipwsurv.fitters.resampling import generator
from tests.cohorts import COX, POOLED, analyse, repeated, weigh


def times_drawn(seed, number, ids):
    drawn = generator(seed, number).integers(len(ids), size=len(ids))
    return pd.Series(np.bincount(drawn, minlength=len(ids)), index=ids)


def cox_weights(d):
    return ipw_weights("Surv(month, stop, A) ~ V", "Surv(month, stop, A) ~ V + L", d, "id", "month")


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: msm_cox(POOLED, weigh(d).truncate(5, 95)),
        lambda d: msm_cox(COX, weigh(d), ties="efron"),
        lambda d: msm_cox(COX, cox_weights(d)),
    ],
)
def test_a_replicate_is_the_whole_analysis_of_the_resampled_subjects(d, analysis):
    """A subject drawn twice is two subjects, and the weights and their truncation are redone."""
    boot = analysis(d).bootstrap(3, seed=5)
    fits = [analysis(repeated(d, times_drawn(5, number, d["id"].unique()))) for number in range(3)]
    assert_allclose(boot.draws, [fit.params for fit in fits], atol=1e-6)
    risks = np.array([fit.risks().table.asof(6) for fit in fits])
    ours = boot.risks().tidy(6, alpha=0.5)
    assert_allclose(ours["std_error"], risks.std(axis=0, ddof=1), atol=1e-6)
    assert_allclose(ours["conf_low"], risks.min(axis=0), atol=1e-6)


@pytest.mark.parametrize("formula", [POOLED, COX])
def test_a_case_cohort_replicate_resamples_the_cohort_and_recounts_the_fraction(d, formula):
    d["sub"] = draw_subcohort(d, "id", 0.4, seed=1)
    sampled = ((d["sub"] == 1) | (d["D"] == 1)).groupby(d["id"]).any()
    ids = sampled.sort_values(ascending=False, kind="stable").index
    boot = analyse(case_cohort(d, "id", "D", "sub"), formula).bootstrap(2, seed=9)
    for number in range(2):
        resample = case_cohort(repeated(d, times_drawn(9, number, ids)), "id", "D", "sub")
        assert_allclose(boot.draws.loc[number], analyse(resample, formula).params, atol=1e-6)
    only = case_cohort(d[d["id"].map(sampled)], "id", "D", "sub", 0.4)
    assert_allclose(analyse(only, formula).bootstrap(2, seed=9).draws, boot.draws)


def test_a_seed_fixes_the_result_whatever_the_workers_and_row_order(d):
    fit = analyse(d)
    draws = fit.bootstrap(6, seed=1).draws
    assert_allclose(fit.bootstrap(6, seed=1, jobs=2).draws, draws, rtol=1e-12)
    assert_allclose(analyse(d[::-1]).bootstrap(6, seed=1).draws, draws, rtol=1e-12)
    assert not np.allclose(fit.bootstrap(2).draws, fit.bootstrap(2).draws)


def test_the_result(d, capsys):
    fit = analyse(d)
    boot = fit.bootstrap(150, seed=0, progress=True)
    assert "Bootstrap" in capsys.readouterr().err
    assert_allclose(boot.bse, msm_cox(POOLED, fit.weights, vcov="adjusted").bse, rtol=0.2)
    assert_allclose(boot.conf_int(0.1), np.sort(boot.draws, axis=0)[[7, -8]].T)
    assert "90% lower" in repr(boot.summary(0.1))
    assert "150 replicates, 0 failed" in repr(boot)


@pytest.mark.filterwarnings("ignore:.*no-term-for-time")
def test_failed_replicates_are_counted(d):
    d["D"] = 1 * (d.index == d.index[d["id"] == 1][-1])
    with pytest.warns(UserWarning, match="of 30 bootstrap replicates failed.*no events"):
        boot = msm_cox("D ~ 1", data=d, id="id").bootstrap(30, seed=0)
    expected = sum(times_drawn(0, number, d["id"].unique())[1] == 0 for number in range(30))
    assert boot.failed == expected == 30 - len(boot.draws)


@pytest.mark.filterwarnings("ignore:.*no-term-for-time")
def test_a_term_that_a_resample_cannot_estimate_has_no_draw(d):
    case = d["id"][(d["D"] == 1) & (d["month"] > 2)].iloc[0]
    fit = msm_cox("D ~ A + rare", data=d.assign(rare=d["id"] == case), id="id")
    with pytest.warns(UserWarning, match="no finite estimate of rare"):
        draws = fit.bootstrap(12, seed=0).draws
    absent = [times_drawn(0, number, d["id"].unique())[case] == 0 for number in range(12)]
    assert draws["rare"].isna().tolist() == absent
    assert draws["A"].notna().all()


def test_clusters_are_resampled_whole(d):
    d["site"] = d["id"] % 25
    boot = analyse(d, cluster="site").bootstrap(2, seed=2)
    times = (pd.Series(range(301)) % 25).map(times_drawn(2, 0, range(25)))
    assert_allclose(boot.draws.loc[0], analyse(repeated(d, times)).params, atol=1e-6)


def test_what_cannot_be_resampled_raises(d):
    with pytest.raises(IpwsurvError, match="id= or cluster="):
        msm_cox(POOLED, data=d).bootstrap()
    with pytest.raises(IpwsurvError, match="within one cluster"):
        analyse(d.assign(site=d.index % 20), cluster="site").bootstrap()
    for options in ({"reps": 1}, {"seed": -1}, {"jobs": 0}):
        with pytest.raises(IpwsurvError, match=next(iter(options))):
            analyse(d).bootstrap(**options)


def test_a_level_of_by_that_loses_its_variation_does_not_fail_the_replicate(d):
    stopper = d["id"][
        (d["A"] == 1) & (d["month"] == 3) & (d["A"].shift(-3) == 1) & (d["month"].shift(-3) == 6)
    ].iloc[0]
    d.loc[(d["id"] == stopper) & (d["month"] == 5), "A"] = 0
    w = ipw_weights(None, "A ~ 1", d, "id", "month", kind="repeated", by="lag(A, fill=0)")
    assert any(times_drawn(0, number, d["id"].unique())[stopper] == 0 for number in range(10))
    assert msm_cox(POOLED, w).bootstrap(10, seed=0).failed == 0
