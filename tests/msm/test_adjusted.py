"""Analytic influence against numerical derivatives.

A subject's influence is the derivative of an estimate by the log of its sampling weight, which
enters every model. The sum of the squares is the adjusted variance.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, case_cohort, ipw_weights, msm_cox, msm_glm
from tests.cohorts import CENSORING, COX, POOLED, TREATMENT, cohort, weigh

pytestmark = pytest.mark.filterwarnings("ignore:The stabilized weights")

DATA = cohort(70, seed=3, months=5).assign(
    dose=lambda d: 0.3 * d["L"] + np.sin(7 * d.index),
    level=lambda d: np.digitize(d["dose"], [-0.4, 0.4]),
    other=lambda d: (1 - d["D"]) * (d["id"] % 4 == 0) * (d["month"] == 1 + d["id"] % 3),
    g=lambda d: d["id"] % 2,
    s=lambda d: 1 + d["id"] % 3 / 2,
)
DATA = DATA[DATA["other"].eq(1).groupby(DATA["id"]).cumsum() == DATA["other"].eq(1)]
STRATEGIES = {"never": 0, "late": lambda t: t >= 2}


def numerical_covariance(estimates):
    def moved(id, step):
        return estimates(DATA.assign(s=DATA["s"] * np.exp(step * (DATA["id"] == id))))

    centre = estimates(DATA)
    influence = np.array([(moved(id, 1e-5) - centre) / 1e-5 for id in DATA["id"].unique()])
    return influence.T @ influence


def one(data, formulas, **options):
    return ipw_weights(*formulas, data, "id", "month", sampling_weights="s", **options)


def family(left, name, **options):
    formulas = f"{left} ~ V", f"{left} ~ V + L"
    return lambda d: one(d, formulas, kind="repeated", family=name, **options)


WEIGHTS = {
    "product": lambda d: weigh(d, sampling_weights="s"),
    "unstabilized": lambda d: one(d, TREATMENT).unstabilized(),
    "probit, by, eligible": lambda d: one(
        d, TREATMENT, link="probit", by="V > 0.2", eligible="V > -1"
    ),
    "cloglog, lost after": lambda d: one(
        d, CENSORING, kind="censoring", link="cloglog", lost="after", event="D"
    ),
    "cox": lambda d: one(d, ("Surv(month, stop, A) ~ 1", "Surv(month, stop, A) ~ L + strata(g)")),
    "cox censoring": lambda d: one(d, (None, "Surv(month, stop, C) ~ L"), kind="censoring"),
    "multinomial": family("level", "multinomial"),
    "ordinal": family("level", "ordinal"),
}


@pytest.mark.parametrize("name", WEIGHTS)
def test_every_weight_model(name):
    expected = numerical_covariance(lambda d: msm_cox(POOLED, WEIGHTS[name](d)).params.to_numpy())
    fit = msm_cox(POOLED, WEIGHTS[name](DATA), vcov="adjusted")
    assert_allclose(fit.cov_params(), expected, rtol=1e-3, atol=1e-6)
    assert not np.allclose(
        msm_cox(POOLED, fit.weights).cov_params(), expected, rtol=1e-3, atol=1e-6
    )


def test_a_continuous_treatment():
    """The residual SD's degrees of freedom are held fixed, which matters to order p/n."""

    def fit(d, **options):
        return msm_glm("L ~ dose + V", family("dose", "gaussian")(d), rows="last", **options)

    expected = numerical_covariance(lambda d: fit(d).params.to_numpy())
    assert_allclose(fit(DATA, vcov="adjusted").bse, np.sqrt(np.diag(expected)), rtol=3 / 200)


@pytest.mark.parametrize(
    ("formula", "ties", "competing"),
    [
        ("D ~ cum(A) + V + month", None, False),
        (POOLED, None, True),
        (COX, "efron", False),
        ("Surv(month, stop, D) ~ cum(A) + V + strata(g)", "breslow", True),
    ],
)
def test_risks_and_restricted_means(formula, ties, competing):
    def curves(d, vcov=None):
        w = one(d, TREATMENT)
        fit, other = (
            msm_cox(formula.replace("D", y), w, ties=ties, vcov=vcov) for y in ("D", "other")
        )
        return fit, fit.risks(STRATEGIES, competing=other if competing else None)

    def estimates(d):
        fit, risks = curves(d)
        never, late = risks.table.loc[4]
        clock = np.diff(risks.table.index.to_numpy(), append=5 if ties else risks.table.index[-1])
        areas = clock @ risks.table
        return np.array([fit.params.iloc[-1], never, late, late - never, late / never, *areas])

    fit, risks = curves(DATA, "adjusted")
    frames = risks.tidy(4), risks.difference(times=4), risks.ratio(times=4)
    ours = [fit.bse.iloc[-1], *np.concatenate([frame["std_error"] for frame in frames])]
    ours += risks.rmst(5 if ties else 4)["std_error"].head(2).tolist()
    assert_allclose(ours, np.sqrt(np.diag(numerical_covariance(estimates))), rtol=1e-3)


def test_kaplan_meier():
    def curves(d, vcov=None):
        w = one(d, ("A ~ month", TREATMENT[1]))
        return msm_cox("D ~ A + month", w, vcov=vcov).kaplan_meier({"never": 0, "always": 1})

    expected = numerical_covariance(lambda d: curves(d).table.loc[3].to_numpy())
    assert_allclose(
        curves(DATA, "adjusted").tidy(3)["std_error"] ** 2, np.diag(expected), rtol=1e-3
    )


def test_weights_on_another_frame():
    def fit(d, **options):
        return msm_cox(POOLED, one(d, TREATMENT), data=d[d["month"] > 0][::-1], **options)

    expected = numerical_covariance(lambda d: fit(d).params.to_numpy())
    assert_allclose(fit(DATA, vcov="adjusted").cov_params(), expected, rtol=1e-3, atol=1e-6)


def test_truncated_weights_are_fixed_at_their_limits(d):
    w = weigh(d)
    flat = msm_cox(POOLED, w.truncate(50, 50), vcov="adjusted")
    assert_allclose(flat.bse, msm_cox(POOLED, data=d, cluster="id").bse, rtol=2e-3)
    assert "fixed at its limit" in repr(flat)
    whole = msm_cox(POOLED, w.truncate(0, 100), vcov="adjusted")
    assert_allclose(whole.bse, msm_cox(POOLED, w, vcov="adjusted").bse)


@pytest.mark.parametrize("formula", [POOLED, COX])
def test_a_case_cohort_fraction_of_one_is_the_cohort(d, formula):
    design = case_cohort(d.assign(sub=1), "id", "D", "sub", 1.0)
    ours, theirs = (msm_cox(formula, weigh(x), vcov="adjusted") for x in (design, d))
    assert_allclose(ours.tidy(), theirs.tidy())
    assert_allclose(ours.risks().tidy(), theirs.risks().tidy())


def test_it_needs_the_weight_models(d):
    with pytest.raises(IpwsurvError, match="result of ipw_weights"):
        msm_cox(POOLED, weigh(d).weights, data=d, vcov="adjusted")
