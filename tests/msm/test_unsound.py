"""An unsound analysis keeps its number and warns, and following the message recovers the truth.

Unless a test says otherwise, treatment has no effect in its simulator.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from ipwsurv import IpwsurvWarning, ipw_weights, msm_cox, msm_glm, person_period, sas, split_rows
from tests.cohorts import CENSORING, POOLED, TREATMENT, weigh


@pytest.fixture
def random():
    return np.random.default_rng(1)


def warns(name):
    return pytest.warns(IpwsurvWarning, match=rf"\[{name}\]$")


def z(fit, term="A", truth=0):
    return abs(fit.params[term] - truth) / fit.bse[term]


def until(d, *events):
    for event in events:
        d = d[d.groupby("id")[event].cumsum() == d[event]]
    return d.reset_index(drop=True)


def long(**columns):
    """Rows by subject and `t` up to the first `D`, from arrays with a row for each subject."""
    shape = np.shape(columns["D"])
    columns |= dict(zip(("id", "t"), np.indices(shape), strict=True))
    cells = {name: 1 * np.broadcast_to(x, shape).ravel() for name, x in columns.items()}
    return until(pd.DataFrame(cells), "D")


@pytest.mark.parametrize("instead", ["", " + lag(P, 3, fill=0)"])
def test_eligibility_that_is_prognostic(random, instead):
    shape = 8000, 10
    progressed, level = (random.random(shape) < 0.12).cumsum(1) > 0, random.normal(size=shape)
    treated = ((random.random(shape) < expit(-1 + 0.5 * level)) & progressed).cumsum(1) > 0
    died = random.random(shape) < expit(-4 + 1.5 * progressed + 0.3 * level)
    d = long(P=progressed, L=level, A=treated, D=died)
    w = ipw_weights("A ~ t", "A ~ t + L", d, "id", "t", eligible="P")
    with warns("eligible-confounds"):
        assert z(msm_cox("D ~ A + C(t)" + instead, w)) > 6
    fit = msm_cox("D ~ A + P + C(t)", w)
    eligible_rows = msm_cox("D ~ A + t", w, data=d[d["P"] == 1])
    assert max(z(fit), z(eligible_rows)) < 3
    with warns("eligible-confounds"):
        fit.kaplan_meier()


def test_rows_before_eligibility(random):
    n = 6000
    ok, level = np.arange(10) >= random.integers(3, size=(n, 1)), random.normal(size=(n, 1))
    treated = ok & (random.random((n, 1)) < expit(1.2 * level))
    d = long(ok=ok, L=level, A=treated, D=ok & (random.random((n, 10)) < expit(-3.3 + 0.8 * level)))
    later = d[d["ok"] == 1]

    def fit(data, **options):
        w = ipw_weights("A ~ 1", "A ~ L", data, "id", "t", kind="baseline", **options)
        return msm_cox("D ~ A + t", w, data=later)

    with warns("weighted-at-baseline"), warns("never-modelled"):
        assert z(fit(d, eligible="ok")) > 6
    with warns("weighted-at-baseline"):
        assert z(fit(d)) > 6
    assert z(fit(later)) < 3


@pytest.mark.parametrize("jitter", [0, 10])
def test_the_treated_are_seen_more_often(random, jitter):
    n = 3000
    treated, time = random.integers(2, size=(n, 1)), random.exponential(1500, (n, 1))
    gap = np.where(treated, 28, 91) + random.integers(-jitter, jitter + 1, (n, 45))
    end = gap.cumsum(1)
    d = long(A=treated, gap=gap, day=end - gap, stop=np.minimum(end, time), D=time <= end)
    keys = {"data": d[d["day"] < 720], "id": "id", "time": "day"}
    with warns("unequal-rows"):
        assert z(msm_cox("D ~ A + day", **keys)) > 6
    with warns("unequal-rows"):
        msm_glm("D ~ A + day", family="poisson", **keys)
    assert z(msm_cox("Surv(day, stop, D) ~ A", **keys)) < 3
    assert z(msm_cox("D ~ A + day + offset(log(gap))", **keys)) < 3


KEYS = {"id": "id", "time": "month"}


@pytest.mark.parametrize(
    "fit",
    [
        lambda f, d: msm_cox(f, data=d, **KEYS),
        lambda f, d: msm_cox(f + " + age", data=d, **KEYS),
        lambda f, d: msm_cox(f, data=d, id="id"),
        lambda f, d: msm_cox(f, data=d, cluster="id"),
        lambda f, d: msm_cox(f, data=d),
        lambda f, d: msm_glm(f, data=d, family="poisson", **KEYS),
    ],
)
def test_a_falling_hazard_without_a_term_for_time(random, fit):
    n = 3000
    time = 30 * random.weibull(0.5, n)
    subjects = pd.DataFrame({"id": range(n), "end": np.minimum(time, 24), "D": 1 * (time < 24)})
    subjects = subjects.assign(began=random.integers(1, 24, n), born=random.normal(50, 10, n))
    d = person_period(subjects, "id", "end", event="D", started={"A": "began"}, time="month")
    d["age"] = d["born"] + d["month"] / 12
    with warns("no-term-for-time"):
        assert z(fit("D ~ A", d)) > 6
    with warns("no-term-for-time"):
        fit("D ~ A + A:month", d)
    assert z(fit("D ~ A + C(month)", d)) < 3


def test_the_exit_time_in_a_term(random):
    """The log hazard ratio is -0.5 at all times."""
    treated = random.integers(2, size=600)
    time = random.exponential(5 * np.exp(0.5 * treated))
    d = pd.DataFrame({"A": treated, "exit": np.minimum(time, 8), "D": 1 * (time < 8), "start": 0})
    d = d.assign(stop=d["exit"], product=d["A"] * np.log(d["exit"]), late=d["exit"] > 3)
    pieces = split_rows(d, "events", event="D")
    for term, data in [("A:log(stop)", d), ("product", d), ("A:late", d), ("A:log(exit)", pieces)]:
        with warns("exit-time-in-term"):
            assert z(msm_cox(f"Surv(start, stop, D) ~ A + {term}", data=data), term) > 6
    with warns("exit-time-in-term"):
        sas.phreg("exit*D(0) = A product", d)
    assert z(msm_cox("Surv(start, stop, D) ~ A + A:log(stop)", data=pieces), "A:log(stop)") < 3


def test_cox_weights_on_rows_that_an_event_shortens(random):
    shape = 15000, 5
    level = random.normal(size=shape)
    treated = (random.random(shape) < -np.expm1(-np.exp(-1.5 + 0.7 * level))).cumsum(1) > 0
    time = random.exponential(10 * np.exp(-0.8 * level))
    d = long(L=level, A=treated, length=np.minimum(time, 1), D=time < 1)
    d = d.assign(stop=d["t"] + d["length"], planned=d["t"] + 1)

    def fit(left, time):
        w = ipw_weights(f"{left} ~ {time}", f"{left} ~ {time} + L", d, "id", "t")
        return msm_cox("Surv(t, stop, D) ~ A", w)

    with warns("shortened-rows"):
        assert z(fit("Surv(t, stop, A)", "1")) > 3
    assert max(z(fit("Surv(t, planned, A)", "1")), z(fit("A", "C(t)"))) < 3


def test_censoring_weights_on_long_rows(random):
    level, treated = random.integers(2, size=(2, 8000))
    hazard = 0.1 * np.exp(2 * level)
    time, loss = random.exponential([1 / hazard, 20 * np.exp(-3 * level * treated)])
    stop = np.minimum(np.minimum(time, loss), 2)
    d = pd.DataFrame({"L": level, "A": treated, "stop": stop, "D": time == stop, "C": loss == stop})
    d = (1 * d).assign(id=d.index, start=0)

    def on_pieces(cuts):
        models = "Surv(start, stop, C) ~ A", "Surv(start, stop, C) ~ A * L"
        pieces = split_rows(d, cuts, event=["D", "C"])
        w = ipw_weights(*models, pieces, "id", "start", kind="censoring", lost="after", event="D")
        return msm_cox("Surv(start, stop, D) ~ A", w)

    for left in ("C", "Surv(stop, C)"):
        w = ipw_weights(f"{left} ~ A", f"{left} ~ A * L", d, kind="censoring")
        with warns("one-row-censoring"):
            assert z(msm_cox("Surv(stop, D) ~ A", w, data=d[d["C"] == 0])) > 4
    with warns("one-row-censoring"):
        on_pieces([1])
    fit = on_pieces(np.arange(0.05, 2, 0.05))
    risks = fit.kaplan_meier(treatment="A").tidy(times=1.99)
    assert z(fit) < 3
    assert (abs(risks["estimate"] + np.expm1(-1.99 * hazard).mean()) < 3 * risks["std_error"]).all()


def test_current_treatment_in_the_censoring_numerator(random):
    """The truth is the effect of assignment in the same cohort without any loss."""
    shape = 15000, 8
    treated = random.integers(2, size=(shape[0], 1)) * (random.random(shape) > 0.2).cumprod(1)
    died, lost = (
        random.random(shape) < expit(a + b * treated) for a, b in ((-2.5, -1.5), (-1.2, -3))
    )
    whole = long(A=treated, C=lost, D=died)
    d = until(whole, "C").assign(D=lambda d: d["D"].mask(d["C"] == 1))

    def difference(fit):
        return fit.risks(treatment="A").difference(times=7).iloc[0]

    def weighted(numerator):
        w = ipw_weights(numerator, "C ~ A + t", d, "id", "t", kind="censoring")
        found = difference(msm_cox("D ~ baseline(A) * C(t)", w))
        return abs(found["estimate"] - truth) / found["std_error"]

    truth = difference(msm_cox("D ~ baseline(A) * C(t)", data=whole, id="id", time="t"))["estimate"]
    with warns("numerator-covariate"):
        assert weighted("C ~ A") > 3
    assert weighted("C ~ t") < 3


def test_the_wrong_kind_of_weights(random):
    shape = 6000, 8
    level = 0.6 * random.normal(size=shape) + 0.8 * random.normal(size=(shape[0], 1))
    treated = (random.random(shape) < expit(-2.3 + 0.7 * level)).cumsum(1) > 0
    d = long(L=level, A=treated, D=random.random(shape) < expit(-3.5 + 0.7 * level))

    def fit(kind, *models):
        w = ipw_weights(*(models or ("A ~ 1", "A ~ L")), d, "id", "t", kind=kind)
        return msm_cox("D ~ A + C(t)", w)

    with warns("weighted-at-baseline"):
        assert z(fit("baseline")) > 3
    with warns("mean-weight"), warns("never-stops"):
        assert z(fit("repeated")) > 3
    with pytest.warns(IpwsurvWarning) as caught:
        assert z(fit("initiation", "A ~ L", "A ~ 1")) > 3
    assert "models-swapped" in {warning.message.name for warning in caught}
    assert z(fit("initiation")) < 3


def test_deaths_after_a_start_that_no_row_shows_are_counted():
    subjects = pd.DataFrame(
        {"id": range(4), "end": [2.8, 2.8, 5, 4], "D": [1, 0, 0, 1], "began": [2.3, 2.5, 1, None]}
    )
    options = {"event": "D", "started": {"A": "began"}}
    with pytest.warns(IpwsurvWarning, match=r"2 subjects \(id 0, 1\), and 1 had the event"):
        person_period(subjects, "id", "end", **options)
    finer = person_period(subjects, "id", "end", period=0.1, **options)
    assert finer.groupby("id")["A"].max().tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(
    "made",
    [
        lambda d: 10 * d["L"],
        lambda d: d["L"] > 0,
        lambda d: d.groupby("id")["L"].shift(fill_value=0),
    ],
)
def test_a_confounder_under_another_name(d, made):
    with warns("time-varying-confounder"):
        msm_cox(POOLED + " + x", weigh(d), data=d.assign(x=made(d)))


def test_one_process_in_two_parts_is_not_weighted_twice(d):
    early, late = (
        ipw_weights(*CENSORING, d, "id", "month", kind="censoring", eligible=rows)
        for rows in ("month < 4", "month >= 4")
    )
    by = ipw_weights(*CENSORING, d, "id", "month", kind="censoring", by="month < 4")
    assert_allclose((early * late).weights, by.weights)
    with warns("weighted-twice"):
        assert "weighted-twice" in (by * late).notes[-1]


def test_periods_that_are_each_at_risk_from_zero(d):
    d = d.dropna()
    with warns("id-forgotten"):
        msm_cox("Surv(stop, D) ~ A", data=d, cluster="id")
    with warns("id-forgotten"):
        msm_cox("Surv(stop, D) ~ A", data=d)


@pytest.mark.parametrize(
    ("labels", "nominal"),
    [
        ("White,Black,Other", True),
        ("1. White,2. Black,3. Other", True),
        ("Site 1,Site 2,Site 3", True),
        ("Never,Former,Current", True),
        ("Stage I,Stage II,Stage III", False),
        ("Never,Sometimes,Always", False),
        ("<200,200-499,500+", False),
    ],
)
def test_a_labelled_code_as_a_number(d, labels, nominal, recwarn):
    d["code"] = d["id"] % 3
    d.attrs["value_labels"] = {"code": dict(enumerate(labels.split(",")))}
    ipw_weights(TREATMENT[0], TREATMENT[1] + " + code", d, "id", "month")
    assert [warning.message.name for warning in recwarn] == ["nominal-code"] * nominal


def test_a_continuous_covariate_hides_no_confounder(d, random):
    d["noise"] = random.normal(size=301)[d["id"]]
    with warns("numerator-covariate"):
        msm_cox("D ~ A + noise + month", weigh(d))


def test_time_since_onset_does_not_make_a_disease_a_clock(d):
    d["S"] = (d["L"] > 1).groupby(d["id"]).cummax()
    d["since"] = d["month"] - d["month"].where(d["S"]).groupby(d["id"]).transform("min").fillna(99)
    with warns("time-varying-confounder"):
        msm_cox("D ~ A + S + month", ipw_weights("A ~ month", "A ~ month + S", d, **KEYS))


@pytest.mark.parametrize(
    ("column", "how", "name"),
    [
        ("A", "max", "future-treatment"),
        ("A", "sum", "future-treatment"),
        ("stop", "max", "exit-time-in-term"),
    ],
)
def test_a_baseline_column_from_the_future(d, column, how, name):
    d["x"] = d.groupby("id")[column].transform(how)
    with warns(name):
        msm_cox("D ~ log(x + 1) + V + month", weigh(d))


@pytest.mark.parametrize("terms", ["group", "A + years"])
def test_later_treatment_in_any_coding(d, terms):
    d["years"] = d.groupby("id")["A"].transform("sum") / 12
    d["group"] = np.where(d["years"] > 0.3, "long", "short")
    with warns("future-treatment"):
        msm_cox(f"D ~ {terms} + V + month", weigh(d))


@pytest.mark.parametrize("name", ["weight_for_age", "year_score"])
def test_a_name_alone_makes_no_clock(d, name):
    w = ipw_weights("A ~ month", f"A ~ month + {name}", d.assign(**{name: d["L"]}), **KEYS)
    with warns("time-varying-confounder"):
        msm_cox(f"D ~ A + month + {name}", w)
