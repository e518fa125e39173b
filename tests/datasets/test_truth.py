"""The stated truths, recovered without the package's fitters.

Every comparison allows four standard errors.
"""

from dataclasses import replace
from math import log

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from ipwsurv import datasets
from ipwsurv.datasets import competing, fewell2004, haart, hernan2000

COUNTS = hernan2000.BLOOD_COUNTS
ZIDOVUDINE_V = ["AGE_0", "YEAR_01", "YEAR_02", "YEAR_03", "SYMPT_0"]
ZIDOVUDINE_V += [f"{count}_0{level}" for count in COUNTS for level in (1, 2)]
ZIDOVUDINE_L = ["SYMPT", "AIDS"] + [f"{count}_{level}" for count in COUNTS for level in (1, 2)]


def regress(frame, response, terms, weights=1.0, exposure=None):
    """Logistic regression, or Poisson if given exposure: coefficients, clustered SEs, means."""
    frame = frame.assign(weight=weights).dropna(subset=response)
    x = np.column_stack([np.ones(len(frame)), frame[terms].to_numpy(float)])
    y, w = frame[response].to_numpy(float), frame["weight"].to_numpy()
    beta = np.r_[np.log(y.mean()), np.zeros(len(terms))]
    for _ in range(30):
        mean = expit(x @ beta) if exposure is None else exposure * np.exp(x @ beta)
        variance = mean * (1 - mean) if exposure is None else mean
        inverse = np.linalg.inv((x.T * (w * variance)) @ x)
        step = inverse @ (x.T @ (w * (y - mean)))
        if np.abs(step).max() < 1e-4:
            break
        beta += step / max(1, np.abs(step).max())
    else:
        pytest.fail(f"the model for {response} did not converge")
    first_rows = np.flatnonzero(~frame["id"].duplicated())
    influence = np.add.reduceat(x * (w * (y - mean))[:, None], first_rows) @ inverse
    names = ["intercept", *terms]
    return pd.Series(beta, names), pd.Series(np.linalg.norm(influence, axis=0), names), mean


def log_factors(frame, rows, response, kept, confounders):
    """Log of Pr(observed | kept) / Pr(observed | kept, confounders) on `rows`; 0 elsewhere."""
    factors, modelled = pd.Series(0.0, frame.index), frame[rows]
    for terms, sign in ((kept, 1), (kept + confounders, -1)):
        p = regress(modelled, response, terms)[2]
        factors[rows] += sign * np.log(np.where(modelled[response], p, 1 - p))
    return factors


def stabilized(frame, kept, confounders, lost="during"):
    untreated = frame.groupby("id")["A"].shift(fill_value=0) == 0
    factors = log_factors(frame, untreated, "A", kept, confounders)
    if lost:
        rows = frame["D"] == 0 if lost == "after" else frame["id"].notna()
        staying = log_factors(frame, rows, "C", ["A", *kept], confounders)
        factors += staying.groupby(frame["id"]).shift(fill_value=0) if lost == "after" else staying
    return np.exp(factors.groupby(frame["id"]).cumsum())


def assert_recovers(fit, expected):
    beta, se, _ = fit
    for term, value in expected.items():
        assert abs(beta[term] - value) < 4 * se[term], term


def assert_only_weighting_recovers(frame, response, terms, weights, effect, exposure=None):
    assert weights.mean() == pytest.approx(1, abs=0.05)
    assert_recovers(regress(frame, response, ["A", *terms], weights, exposure), {"A": effect})
    beta, se, _ = regress(frame, response, ["A", *terms], exposure=exposure)
    assert beta["A"] - effect > 4 * se["A"]
    return beta["A"]


@pytest.mark.parametrize("strategy", ["never", "always"])
@pytest.mark.parametrize(
    ("module", "name", "completed"),
    [
        (hernan2000, "zidovudine", lambda month: month + 1),
        (fewell2004, "methotrexate", lambda month: month),
        (haart, "haart_case_cohort", lambda year: 2 * year),
        (competing, "competing_events", lambda month: month + 1),
    ],
    ids=["zidovudine", "methotrexate", "haart", "competing"],
)
def test_risks_are_those_of_a_cohort_forced_to_a_strategy(module, name, completed, strategy):
    truth = getattr(datasets, name)(10).attrs["truth"]
    effects = [truth[key] for key in ("effect", "competing_effect") if key in truth]
    cohort, n = module.COHORT, 12_000
    forced = replace(
        cohort,
        periods=completed(max(truth["risks"][strategy])),
        visit_every=1000,  # nothing now depends on later covariates
        initiation=replace(cohort.initiation, intercept=100 if strategy == "always" else -100),
        censoring=replace(cohort.censoring, intercept=-100),
    )
    rows = forced.simulate(n, np.random.default_rng(1), effects, "during")
    for cause, key in enumerate(["risks", "competing_risks"][: len(effects)], start=1):
        periods = rows["period"][rows["cause"] == cause]
        for time, risk in truth[key][strategy].items():
            observed = (periods < completed(time)).sum() / n
            assert abs(observed - risk) < 4 * np.sqrt(risk * (1 - risk) / n)


def test_competing_risks_equal_a_sum_written_out():
    truth = datasets.competing_events(10).attrs["truth"]
    month, v = np.arange(12), np.array([[0], [1]])
    first = expit(-4.3 + 0.02 * month + 0.6 * v + log(0.6))
    second = expit(-4.9 + 0.03 * month + 0.3 * v + log(1.25))
    free = np.cumprod(1 - first - second, axis=1) / (1 - first - second)
    for key, hazard in (("risks", first), ("competing_risks", second)):
        expected = [0.6, 0.4] @ (free * hazard).sum(axis=1)
        assert truth[key]["always"][11] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("lost", ["during", "after"])
def test_zidovudine(lost):
    frame = datasets.zidovudine(4000, seed=1, lost=lost).rename(columns={"ID": "id"})
    kept = ["MONTH", *ZIDOVUDINE_V]
    weights = stabilized(frame, kept, ZIDOVUDINE_L, lost)
    adjusted = assert_only_weighting_recovers(frame, "D", kept, weights, log(0.74))
    assert regress(frame, "D", ["A", "MONTH"])[0]["A"] > adjusted > 0


def test_methotrexate():
    frame = datasets.methotrexate(3000, seed=1)
    baseline = [column for column in frame if column.endswith("_0")] + ["sex", "rapos"]
    varying = [name + end for name in fewell2004.LAGGED for end in ("", "_nd")] + ["smokenow"]
    v, confounders = (
        pd.get_dummies(frame[columns], columns=columns, drop_first=True)
        for columns in (baseline, varying)
    )
    names = {"patkey": "id", "cummonth": "month", "mtxspan": "A", "cens": "C", "dead": "D"}
    frame = pd.concat([frame[list(names)].rename(columns=names), v, confounders], axis=1)
    weights = stabilized(frame, ["month", *v], list(confounders))
    assert_only_weighting_recovers(frame, "D", ["month", *v], weights, log(0.43))


def test_haart():
    """The hazard is constant within a row, so Poisson regression is its full likelihood."""
    frame = datasets.haart_case_cohort(15_000, seed=1)
    kept = ["start", "age", "female", "cd4_0", "logvl_0"]
    weights = stabilized(frame, kept, ["cd4", "logvl"], "after")
    years = (frame["stop"] - frame["start"]).to_numpy()
    assert_only_weighting_recovers(frame, "D", kept, weights, log(0.41), years)


def test_competing_events():
    frame = datasets.competing_events(12_000, seed=1)
    weights = stabilized(frame, ["month", "V"], ["L"])
    for cause, effect in (("D1", log(0.6)), ("D2", log(1.25))):
        assert_only_weighting_recovers(frame, cause, ["month", "V"], weights, effect)


def test_end_of_study():
    frame = datasets.end_of_study(30_000, seed=1)
    frame["previous"] = frame.groupby("id")["A"].shift(fill_value=0)
    frame["factor"] = log_factors(frame, frame["id"].notna(), "A", ["previous"], ["L"])
    last = frame.groupby("id", as_index=False).agg({"A": "sum", "Y": "last", "factor": "sum"})
    weights, truth = np.exp(last["factor"]), frame.attrs["truth"]
    assert assert_only_weighting_recovers(last, "Y", [], weights, truth["effect"]) > 0
    assert_recovers(regress(last, "Y", ["A"], weights), {"intercept": truth["intercept"]})


@pytest.mark.parametrize("effect", [0, log(0.5)])
@pytest.mark.parametrize("marginal", ["unexposed", "everyone"])
def test_cole_simulation(effect, marginal):
    frame = datasets.cole_simulation(60_000, seed=1, effect=effect, marginal=marginal)
    assert frame["D"].sum() == 15_000
    weights = stabilized(frame, ["visit"], ["L1", "L2"], lost=None)
    time = (frame["stop"] - frame["start"]).to_numpy()
    assert_only_weighting_recovers(frame, "D", [], weights, effect, time)
    assert_recovers(regress(frame, "D", ["A"], weights, time), {"intercept": 0})


def test_cole_simulation_has_the_printed_exposure_model():
    frame = datasets.cole_simulation(60_000, seed=1)
    early = frame.groupby("id")["A"].transform("first")
    assert_recovers(regress(frame[frame["visit"] == 0], "A", []), {"intercept": log(1 / 2)})
    fit = regress(frame[(frame["visit"] == 1) & (early == 0)], "A", ["L1", "L2"])
    assert_recovers(fit, {"L1": log(0.1), "L2": log(0.75)})


def test_cole_simulation_keeps_its_released_reading_by_default():
    assert datasets.cole2012._intercepts("unexposed")[1] == pytest.approx(0.9328503232396, 1e-10)
    default = datasets.cole_simulation(seed=1)
    assert default.equals(datasets.cole_simulation(seed=1, marginal="unexposed"))
    assert default["A"].sum() < datasets.cole_simulation(seed=1, marginal="everyone")["A"].sum()


@pytest.mark.parametrize("marginal", ["unexposed", "everyone"])
def test_cole_intercepts_give_the_printed_marginal_probabilities(marginal):
    confounder, exposure = datasets.cole2012._intercepts(marginal)
    rng, n = np.random.default_rng(1), 600_000
    time, early = rng.exponential(size=n), rng.random(n) < 1 / 3
    l1 = rng.random(n) < expit(confounder + log(8) * early + log(5) * time)
    l2 = rng.normal(2 * early + 0.5 * time)
    late = rng.random(n) < expit(exposure + log(0.1) * l1 + log(0.75) * l2)
    for draws in (l1, late if marginal == "everyone" else late[~early]):
        assert abs(draws.mean() - 0.5) < 4 * 0.5 / np.sqrt(len(draws))
