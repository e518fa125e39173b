"""What must change no estimate, curve or warning: how time is stored, where it starts, and how
the weights reach the model."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvWarning, case_cohort, ipw_weights, msm_cox, sas, snaft, split_rows, stata
from ipwsurv.datasets import haart_nested
from tests.cohorts import COX, POOLED, cohort, weigh

EPOCH = pd.Timestamp("1960-01-01")
COHORTS = [cohort(150, seed, months=14) for seed in range(3)]
cohorts = st.sampled_from(COHORTS)

WHOLE = {
    **{
        dtype: lambda t, dtype=dtype: t.astype(dtype)
        for dtype in ("int8", "uint8", "int16", "uint64", "Int8", "int32[pyarrow]", "float32")
    },
    "timedelta": lambda t: pd.to_timedelta(t, "D"),
    "date": lambda t: (EPOCH + pd.to_timedelta(t, "D")).dt.date,
    "datetime": lambda t: (EPOCH + pd.to_timedelta(t, "D")).astype("datetime64[s]"),
    "zoned": lambda t: (EPOCH + pd.to_timedelta(t, "D")).dt.tz_localize("Asia/Tokyo"),
    "arrow date": lambda t: (EPOCH + pd.to_timedelta(t, "D")).astype("date32[pyarrow]"),
    "period": lambda t: (EPOCH + pd.to_timedelta(t, "D")).dt.to_period("D"),
}
FRACTIONS = {
    "float32": lambda t: t.astype("float32"),
    "nullable": lambda t: t.astype("Float32"),
    "widened": lambda t: t.astype("float32").astype(float),
}


def stored(data, change):
    return data.assign(month=change(data["month"]), stop=change(data["stop"]))


def observed(work):
    """The numbers that `work` gives, and the first words of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        numbers = np.concatenate([np.ravel(part).astype(float) for part in work()])
    assert all(issubclass(warning.category, IpwsurvWarning) for warning in caught)
    return numbers, [str(warning.message).split()[:5] for warning in caught]


def assert_same(ours, theirs, rtol=1e-9):
    ours, theirs = observed(ours), observed(theirs)
    assert_allclose(ours[0], theirs[0], rtol=rtol, atol=rtol / 100)
    assert ours[1] == theirs[1]


def study(data, at):
    """Both forms with their curves. `at(k)` is the start of period k, as strategies see it."""
    cut = at(7)  # noqa: F841 (the formulas read it)
    w = ipw_weights(
        "A ~ V + ns(month, 3)",
        "A ~ V + L + ns(month, 3)",
        data,
        "id",
        "month",
        eligible="month < cut",
    )
    strategies = {"never": 0, "late": lambda t: (t - at(0)) ** 2 >= (at(12) - at(0)) ** 2}
    yield w.weights
    yield w.balance().table
    for formula in ("D ~ A + A:I(month >= cut) + V + month", f"{COX} + A:I(month >= cut)"):
        fit = msm_cox(formula, w, vcov="adjusted")
        risks = fit.risks(strategies)
        yield from (fit.params["A"], fit.bse["A"], fit.predict(), fit.predict(data), risks.table)
        yield from (risks.tidy(times=[at(3), at(6)]), risks.rmst(at(7)))
    marginal = msm_cox("D ~ A + L + month", ipw_weights(None, "A ~ L", data, "id", "month"))
    yield marginal.kaplan_meier({"never": 0}).tidy(times=at(3))


@pytest.mark.parametrize("kind", WHOLE)
@settings(max_examples=2)
@given(data=cohorts)
def test_whole_times_of_any_type(kind, data):
    assert_same(lambda: study(stored(data, WHOLE[kind]), int), lambda: study(data, int))


@pytest.mark.parametrize("kind", FRACTIONS)
@settings(max_examples=4)
@given(data=cohorts, unit=st.sampled_from([10, 12, 100, 365.25]))
def test_fractions_in_single_precision(kind, data, unit):
    double = stored(data, lambda t: t / unit)
    single = stored(double, FRACTIONS[kind])
    assert_same(*(lambda d=d: study(d, lambda k: k / unit) for d in (single, double)))


@settings(max_examples=8)
@given(data=cohorts, origin=st.sampled_from([-1000, -7, -0.25, 1, 2015.5, 20_000, 10**7]))
def test_the_origin_of_time(data, origin):
    shifted = stored(data, lambda t: t + origin)
    assert_same(lambda: study(shifted, lambda k: k + origin), lambda: study(data, int), 1e-6)


@pytest.mark.parametrize("origin", [-50, 20_000])
def test_g_estimation_on_any_scale(origin):
    data = haart_nested(300, seed=1)
    data[["start", "stop", "K"]] = np.ceil(data[["start", "stop", "K"]] * 1000)
    day = lambda t: EPOCH + pd.to_timedelta(t + origin, "D")  # noqa: E731

    def estimate(change, horizon):
        rows = data.assign(**{name: change(data[name]) for name in ("start", "stop", "K")})
        models = "Surv(start, stop, D) ~ A", "A ~ cd4 + start", rows, "id"
        options = {"horizon": horizon, "max_follow_up": change(5000)}
        fit = snaft(*models, admin="K", censoring="C ~ A + cd4", **options)
        return [fit.params, fit.conf_int()]

    for change, horizon in ((day, datetime.timedelta(4000)), (lambda t: t + origin, 4000)):
        assert_same(
            lambda c=change, h=horizon: estimate(c, h), lambda: estimate(np.abs, 4000), 1e-6
        )


def results(fit):
    yield from (fit.params, fit.bse, fit.llf, fit.n_subjects)
    yield fit.risks(treatment="A").tidy(times=[3, 9])


@settings(max_examples=10)
@given(data=cohorts, seed=st.integers(0, 99), formula=st.sampled_from([POOLED, COX]))
def test_the_route_of_the_weights(data, seed, formula):
    w, keys = weigh(data), {"id": "id", "time": "month"}
    column = data.assign(w=w.weights)
    some = column[column["id"] % 3 != seed % 3]
    for rows in (column, some):
        mixed = rows.sample(frac=1, random_state=seed)
        for route in (
            {"weights": w, "data": rows},
            {"weights": w, "data": mixed.reset_index(drop=True)},
            {"weights": w, "data": mixed.astype({"id": float, "month": "float32"})},
            {"weights": w, "data": mixed.rename(columns={"id": "key"}), "id": "key"},
            {"weights": w.weights, "data": mixed, **keys},
            {"weights": "w", "data": mixed.set_index("id"), **keys},
        ):
            assert_same(
                lambda route=route: results(msm_cox(formula, **route)),
                lambda rows=rows: results(msm_cox(formula, "w", data=rows, **keys)),
            )
    assert_same(*(lambda d=d: results(msm_cox(formula, w, data=d)) for d in (None, data)))


@settings(max_examples=6)
@given(data=cohorts, seed=st.integers(0, 99), sampled=st.booleans())
def test_the_route_of_baseline_weights(data, seed, sampled):
    """Weights with an id and no time, from one row for each subject or from all rows."""
    data = data.assign(**data.groupby("id")[["A", "L"]].transform("first"), sub=data["id"] % 2)
    mixed = data.sample(frac=1, random_state=seed).reset_index(drop=True)
    subjects = data.sort_values("D", na_position="first").groupby("id").tail(1)

    def analysis(origin, order, formula, **route):
        origin = case_cohort(origin, "id", "D", "sub", 0.5) if sampled else origin
        w = ipw_weights("A ~ V", "A ~ V + L", origin, "id", order, kind="baseline")
        fit = msm_cox(formula, w, vcov="adjusted", **route)
        return [*results(fit), fit.bootstrap(2, seed=1).draws]

    for formula in (POOLED, COX):
        for origin, route in (
            (mixed, {"time": "month"}),
            (data, {"data": mixed, "time": "month"}),
            (subjects, {"data": mixed, "time": "month"}),
        ):
            assert_same(
                lambda o=origin, f=formula, r=route: analysis(o, None, f, **r),
                lambda f=formula: analysis(data, "month", f),
                1e-6,
            )


@settings(max_examples=4)
@given(data=cohorts, seed=st.integers(0, 99))
def test_statements_and_split_rows_find_the_same_weights(data, seed):
    w, mixed = weigh(data), data.sample(frac=1, random_state=seed).reset_index(drop=True)
    pieces = split_rows(mixed.dropna(), [0.5, 3.25], event=["D", "C"], start="month")
    fit = msm_cox(COX, w)
    for other in (
        msm_cox(COX, w, data=pieces),
        stata.stcox(COX, mixed, iw=w, id="id"),
        sas.phreg("(month, stop)*D(0) = A V", pieces, weight=w),
    ):
        assert_allclose(other.params, fit.params, atol=2e-4 if "sas" in str(other) else 1e-8)
