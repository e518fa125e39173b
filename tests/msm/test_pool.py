"""Rubin's rules, against R's mice and against their algebra on each imputation's own results."""

import json
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from ipwsurv import (
    IpwsurvError,
    IpwsurvWarning,
    compare,
    datasets,
    emulate,
    gformula,
    ipw_weights,
    load,
    model_table,
    msm_cox,
    msm_glm,
    pool,
    save,
    stata,
)
from ipwsurv.models.rubin import Imputations

N, ARMS, MSM = 400, {"never": 0, "always": 1}, "Y ~ A + V + t"
KEYS = {"id": "id", "time": "t"}


def imputed(seed):
    """V is redrawn for a quarter of the persons. So are x, and the place of `end` in its period."""
    d, rng = datasets.target_trial(N, 4, seed=3, lost=None), np.random.default_rng(seed)
    d.attrs.clear()
    V, x = rng.integers(0, 2, N + 1)[d["id"]], rng.normal(size=N + 1)[d["id"]]
    end = d["t"] + 1 - d["Y"] * rng.integers(0, 64, len(d)) / 64
    other = ((d["id"] % 9 == 0) & (d["t"] == 3) & (d["Y"] == 0)).astype(int)
    return d.assign(V=d["V"].mask(d["id"] % 4 == 0, V), x=x, end=end, other=other)


SETS = [imputed(seed) for seed in range(3)]


@cache
def weights(i):
    return ipw_weights("A ~ t", "A ~ V + L + t", SETS[i], "id", "t")


@cache
def fit(i, formula=MSM, **options):
    return msm_cox(formula, weights(i), **options)


def each(formula=MSM):
    return [fit(i, formula) for i in range(3)]


def rules(estimates, errors, complete):
    """Estimate, standard error, df and fmi, as Barnard and Rubin write them."""
    m, within = len(estimates), np.mean(np.square(errors), axis=0)
    r = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1) / within
    share = np.maximum(r / (1 + r), 1e-4)
    df = 1 / (share**2 / (m - 1) + (complete + 3) / (complete + 1) / complete / (1 - share))
    return np.mean(estimates, axis=0), np.sqrt(within * (1 + r)), df, (r + 2 / (df + 3)) / (r + 1)


def assert_rules(pooled, frames, complete, limits=True):
    expected = rules(
        *([f[c].to_numpy() for f in frames] for c in ("estimate", "std_error")), complete
    )
    assert_allclose(pooled[["estimate", "std_error", "df", "fmi"]].T, expected, rtol=1e-7)
    if limits:
        margin = stats.t.ppf(0.975, expected[2]) * expected[1]
        assert_allclose(pooled["conf_high"] - pooled["estimate"], margin, rtol=1e-7)


@pytest.mark.parametrize(
    ("q", "u", "n", "k", "mice"),
    [
        (
            [0.52, 0.61, 0.47, 0.70, 0.55], [0.04, 0.045, 0.038, 0.05, 0.042], 200, 4,
            [0.57, 0.05242, 69.656670963852, 0.20228250774554],
        ),
        ([-1, 2], [0.5, 0.7], 12, 2, [0.5, 7.35, 0.43646663804924, 0.96587699080226]),
        (
            [1, 1.0001, 1], [0.5, 0.7, 0.6], 1000, 3,
            [1.0000333333333, 0.60000000444444, 994.90155022991, 0.0020042131176043],
        ),
    ],
)  # fmt: skip
def test_pool_scalar_of_mice(q, u, n, k, mice):
    """mice 3.15.0: with(pool.scalar(q, u, n, k), c(qbar, t, df, fmi))."""
    pooled = Imputations.of([([a], [[b]]) for a, b in zip(q, u, strict=True)], n - k)
    ours = [pooled.mean, pooled.total[0], *pooled.by_quantity().values()]
    assert_allclose(np.ravel(ours), mice, rtol=1e-12)


def test_coefficients_and_combinations():
    pooled = pool(iter(each()))
    assert_rules(pooled.tidy(), [f.tidy() for f in each()], N - 4)
    assert_rules(pooled.contrast("A - 2 * V"), [f.contrast("A - 2 * V") for f in each()], N - 4)
    between = np.cov([f.params for f in each()], rowvar=False)
    assert_allclose(pooled.cov_params(), sum(f.cov_params() for f in each()) / 3 + between * 4 / 3)
    assert_allclose(pooled.pvalues, 2 * stats.t.sf(pooled.tvalues.abs(), pooled.tidy()["df"]))


@pytest.mark.parametrize("terms", [["A", "V"], ["A", "V", "t"]])
def test_d1(terms):
    """Li, Raghunathan and Rubin's two formulas: t = k(m - 1) is 4, and then 6."""
    k, q = len(terms), np.array([f.params[terms] for f in each()])
    inverse = np.linalg.inv(sum(f.cov_params().loc[terms, terms] for f in each()) / 3)
    r = 4 / 3 * np.trace(np.cov(q.T) @ inverse) / k
    statistic = q.mean(axis=0) @ inverse @ q.mean(axis=0) / k / (1 + r)
    df = min(3 * (1 + 1 / r) ** 2 if k == 2 else 4 + 2 * (1 + 2 / 3 / r) ** 2, N - 4)
    pooled = pool(each())
    test = pooled.wald_test(", ".join(f"{term} = 0" for term in [*terms, "A"]))
    expected = [statistic, k, df, stats.f.sf(statistic, k, df)]
    assert_allclose([test.statistic, test.df, test.df_denominator, test.pvalue], expected)
    assert_allclose(pooled.wald_test("V = 0").pvalue, pooled.pvalues["V"])


def test_a_pooled_fit_reads_like_a_fit(tmp_path):
    pooled = pool(each())
    limits = np.exp(pooled.conf_int().loc["A"]).tolist()
    save(pooled, tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    for table in (compare({"pooled": pooled}), model_table(pooled), pooled.summary()):
        row = table.to_frame().loc["pooled" if "pooled" in table.to_frame().index else "A"]
        assert_allclose(row[["95% lower", "95% upper"]].astype(float), limits)
    assert pooled.e_value().to_frame().iloc[1, 0] == pytest.approx(
        limits[int(pooled.params["A"] < 0)]
    )
    assert "fmi" in str(pooled) and "Rubin" in str(model_table(pooled))
    assert str(loaded.summary(0.1)) == str(pooled.summary(0.1))
    assert_frame_equal(loaded.contrast("A + V"), pooled.contrast("A + V"))
    pooled.export(tmp_path / "fit.csv")
    for method in (pooled.risks, pooled.kaplan_meier, pooled.predict, pooled.bootstrap):
        with pytest.raises(IpwsurvError, match=r"pool\(\[fit.risks\(\)"):
            method()


def test_a_statement_keeps_the_degrees_of_freedom_of_its_clusters():
    sets = [d.assign(site=d["id"] % 40) for d in SETS]
    fits = [stata.regress("x A V", d, cluster="site") for d in sets]
    assert_rules(pool(fits).tidy(), [f.tidy() for f in fits], 39)
    assert "fmi" in str(pool(fits))


def untargeted(i):
    return gformula("Y ~ A + V + L", ARMS, data=SETS[i], treatment="A", times=[0, 1], **KEYS)


KINDS = {
    "pooled": (lambda i: fit(i).risks({"never": 0, "late": lambda t: t >= 0}), 4),
    "population": (lambda i: fit(i, "Y ~ A + x + I(x^2) + t").risks(population="x > 0"), 5),
    "cox": (lambda i: fit(i, "Surv(t, end, Y) ~ A + V").risks(), 2),
    "kaplan-meier": (lambda i: fit(i, "Surv(t, end, Y) ~ A + V").kaplan_meier(ARMS), 2),
    "competing": (lambda i: fit(i).risks(competing=fit(i, "other ~ A + V")), 7),
    "trial": (lambda i: msm_cox("Y ~ arm + followup", emulate(weights(i), ARMS)).risks(), 3),
    "targeted": (lambda i: gformula("Y ~ A + V + L", ARMS, weights(i), times=[0, 1]), 4),
    "untargeted": (lambda i: untargeted(i).bootstrap(3, seed=i), 4),
    "bootstrap": (lambda i: fit(i).bootstrap(3, seed=i).risks(), 4),
}


@pytest.mark.filterwarnings("ignore::ipwsurv.IpwsurvWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_risks(kind, tmp_path):
    make, parameters = KINDS[kind]
    inputs, df = [make(0), make(1)], N - parameters
    pooled, time = pool(inputs), 2.7 if kind in ("cox", "kaplan-meier") else 1
    assert_rules(pooled.tidy(time), [r.tidy(time) for r in inputs], df, limits=False)
    assert_rules(pooled.difference(times=time), [r.difference(times=time) for r in inputs], df)
    assert_rules(pooled.rmst(time), [r.rmst(time) for r in inputs], df)
    assert set(pooled.table.index) == {t for r in inputs for t in r.table.index}
    if kind not in ("kaplan-meier", "targeted", "bootstrap"):  # One of each kind of saved curves.
        return
    save({"pooled": pooled, "first": inputs[0]}, tmp_path / "risks.json")
    loaded = load(tmp_path / "risks.json")
    assert_frame_equal(loaded["pooled"].ratio(), pooled.ratio(), rtol=1e-8)
    assert_frame_equal(pool([loaded["first"], inputs[1]]).rmst(time), pooled.rmst(time), rtol=1e-8)


def test_a_ratio_is_that_of_the_pooled_risks():
    inputs = [f.risks() for f in each()]
    pooled = pool(inputs)
    never, always = pooled.table.loc[3]
    gradient, errors = np.array([-always / never**2, 1 / never]), []
    for risks in inputs:
        a, b = risks.tidy(3)["std_error"] ** 2
        ab = (a + b - risks.difference(times=3)["std_error"].iloc[0] ** 2) / 2
        errors.append(np.sqrt(gradient @ [[a, ab], [ab, b]] @ gradient))
    _, se, df, fmi = rules([r.table.loc[3] @ gradient for r in inputs], errors, N - 4)
    ratio = always / never
    low, high = ratio * np.exp(stats.t.ppf([0.025, 0.975], df) * se / ratio)
    assert_allclose(pooled.ratio(times=3).iloc[0], [ratio, se, low, high, df, fmi])
    assert_allclose(pooled.contrast_table().to_frame()["ratio"].iloc[-1], [ratio, low, high])
    assert_frame_equal(pooled.at_risk, inputs[0].at_risk)
    assert "fmi" in str(pooled) and pooled.plot(at_risk=True).lines
    plt.close("all")


def test_a_risk_that_one_imputation_lacks_is_missing():
    short = SETS[1][(SETS[1]["A"] == 0) | (SETS[1]["t"] < 3)]
    fits = [msm_cox(MSM, data=d, **KEYS) for d in (SETS[0], short)]
    pooled = pool([f.kaplan_meier(treatment="A") for f in fits])
    assert pooled.tidy(3).isna().all(axis=1).tolist() == [False, True]
    assert pooled.tidy(3).iloc[0].notna().all() and "only some imputations" in pooled.notes[-1]


def plain(formula, i=0, **columns):
    return msm_glm(formula, data=SETS[i].query("t == 0").assign(**columns), family="binomial")


def late(i, start):
    return fit(i).risks({"never": 0, "late": lambda t: t >= start})


@pytest.mark.filterwarnings("ignore::ipwsurv.IpwsurvWarning")
@pytest.mark.parametrize(
    ("results", "message"),
    [
        (lambda: fit(0), "at least two"),
        (lambda: [fit(0)], "at least two"),
        (lambda: [fit(0), pool(each())], "pooled already"),
        (lambda: [fit(0), fit(1).risks()], "either fits or risks"),
        (lambda: [fit(0).bootstrap(2, seed=1)] * 2, "each bootstrap's risks"),
        (lambda: [fit(0), fit(1, "Y ~ A + t")], "formula"),
        (lambda: [fit(0), fit(1, vcov="adjusted")], "variance"),
        (lambda: [fit(0), msm_cox(MSM, weights(1).truncate(1, 99))], "kind of weights"),
        (lambda: [fit(0), msm_cox(MSM, data=SETS[1], **KEYS)], "kind of model"),
        (
            lambda: [msm_cox(MSM, data=d, **KEYS) for d in (SETS[0], SETS[1].query("id > 1"))],
            "persons",
        ),
        (
            lambda: [plain("L ~ C(V)", V=lambda d, v=v: d["V"].replace(0, v)) for v in (0, -1)],
            "coding",
        ),
        (lambda: [plain("L ~ scale(x)", i) for i in (0, 1)], "centre or scale"),
        (lambda: [plain("L ~ bs(x, df=4)", i) for i in (0, 1)], "knots"),
        (lambda: [fit(i, "Y ~ A + ns(x, 3) + t").risks() for i in (0, 1)], "knots"),
        (lambda: [plain("L ~ V + x"), plain("L ~ V + x", x=0)], "of x in result 2"),
        (lambda: [plain("L ~ x"), plain("L ~ x", x=lambda d: d["L"] * (d["id"] < 50))], "of x in"),
        (lambda: [late(0, 1), late(1, 2)], "A under late at time 1"),
        (lambda: [fit(0).risks(), fit(1).risks({"never": 1, "always": 0})], "strategy never"),
        (lambda: [fit(0).risks(), fit(1).risks(population="V == 1")], "population"),
        (lambda: [fit(0).risks(), fit(1).kaplan_meier(ARMS)], "quantity"),
        (lambda: [fit(0).risks(), fit(1).bootstrap(2, seed=1).risks()], "kind of intervals"),
        (lambda: [untargeted(0)] * 2, r"bootstrap\(\)"),
        (
            lambda: [gformula("Y ~ A + L", ARMS, weights(0), times=t) for t in ([0, 2], [1, 2])],
            "times",
        ),
    ],
)
def test_refusals(results, message):
    inputs = results()
    with pytest.raises(IpwsurvError, match=message):
        pool(inputs)


@pytest.mark.parametrize("term", ["ns(x, 3)", "ns(x, df=2)"])
def test_the_knots_of_the_message_can_be_written_in_the_formula(term):
    with pytest.raises(IpwsurvError, match="knots") as caught:
        pool([plain(f"L ~ {term}", i) for i in (0, 1)])
    fixed = str(caught.value).partition("writing ")[2].partition(" for ")[0]
    fits = [plain(f"L ~ {fixed}", i) for i in (0, 1)]
    assert_allclose(fits[0].params, plain(f"L ~ {term}").params, rtol=1e-4)
    assert pool(fits).bse.notna().all()


def test_a_file_from_before_pool_is_refused():
    path = Path(__file__).parents[1] / "released" / "saved_version_1.json"
    kinds = {r["kind"]: r["name"] for r in json.loads(path.read_text())["result"]["results"]}
    loaded = load(path)
    for kind, message in (("fit", "earlier release"), ("snaft", "g-estimate")):
        with pytest.raises(IpwsurvError, match=message):
            pool([loaded[kinds[kind]]] * 2)


def test_warnings_are_kept():
    with pytest.warns(IpwsurvWarning, match="separation"):
        fits = [plain("L ~ V + x", i, x=lambda d: d["L"] * (d["id"] < 50)) for i in (0, 1)]
    pooled = pool(fits)
    assert pooled.notes == fits[0].notes
    assert pooled.tidy().isna().all(axis=1).tolist() == [False, False, True]
    with pytest.warns(IpwsurvWarning, match="identical"):
        assert_allclose(pool([fit(0)] * 2).bse, fit(0).bse)
    with pytest.warns(IpwsurvWarning, match="Result 3 is identical"):
        pool([fit(0), fit(1), fit(0)])


def test_an_estimand_may_leave_out_other_persons_in_each_imputation():
    firsts = [d[d["t"] == 0].assign(E=lambda d: (d["A"] == 1) | (d["x"] < 1)) for d in SETS]

    def tilted(d, estimand):
        return ipw_weights(None, "A ~ V", d, **KEYS, eligible="E", estimand=estimand)

    fits = [msm_glm("L ~ A", tilted(d, "ATO")) for d in firsts]
    assert len({own.n_subjects for own in fits}) > 1
    assert_allclose(pool(fits).params, np.mean([own.params for own in fits], axis=0))
    series = [tilted(firsts[0], estimand).weights for estimand in ("ATT", "ATO")]
    with pytest.raises(IpwsurvError, match="estimand"):
        pool([msm_glm("L ~ A", w, data=firsts[0], id="id") for w in series])


def test_differences_that_the_formula_does_not_show_are_refused():
    terms, outcomes, risks, trials = [], [], [], []
    for i, cutoff in enumerate((0, 1)):  # noqa: B007
        terms.append(msm_cox("Y ~ A + t + I(x > cutoff)", weights(i)))
        outcomes.append(msm_glm("I(x > cutoff) ~ A", weights(i), rows="last"))
        risks.append(fit(i).risks(population="V >= cutoff"))
        trial = emulate(weights(i), ARMS, eligible="x < cutoff")
        trials.append(msm_cox("Y ~ arm + followup", trial))
    series = weights(0).weights, weights(1).truncate(10, 90).weights
    firsts = [SETS[0].query("t == 0").assign(Y=lambda d, n=n: d["x"][n:]) for n in (0, 50)]
    tilted = [ipw_weights(None, "A ~ V", d, **KEYS, estimand="ATT") for d in firsts]
    for what, results in {
        "constants of the terms": terms,
        "constants of the outcome": outcomes,
        "constants of the population": risks,
        "constants of the eligibility": trials,
        "Series' kind of weights": [msm_cox(MSM, w, data=SETS[0], **KEYS) for w in series],
        "fitted rows": [msm_glm("L ~ A", weights(0), rows=rows) for rows in ("all", "last")],
        "number of persons": [msm_glm("Y ~ A", w) for w in tilted],
    }.items():
        with pytest.raises(IpwsurvError, match=what):
            pool(results)


def test_weights_of_one_imputation_are_noticed_on_the_others():
    stale = [msm_cox(MSM, weights(0), data=d) for d in SETS]
    given = [msm_cox(MSM, weights(0).weights, data=d[::-1], **KEYS) for d in SETS]
    for results in stale, given, [own.risks() for own in stale]:
        with pytest.warns(IpwsurvWarning, match="other values of V"):
            pool(results)
    pool([msm_cox(MSM, weights(i), data=d.assign(V=d["V"] - 1)) for i, d in enumerate(SETS)])
