"""What holds within each partition, or shows in none, is judged over all of them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ipwsurv import IpwsurvError, IpwsurvWarning, emulate, ipw_weights, msm_cox
from ipwsurv.data.cohort import open_cohort
from ipwsurv.data.intervals import Intervals
from ipwsurv.data.likely_id import likely_id
from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import Role, role_of
from ipwsurv.data.time import TimeScale
from ipwsurv.fitters.parts import Parts
from tests.cohorts import cohort

pytestmark = pytest.mark.filterwarnings("ignore::ipwsurv.IpwsurvWarning")

DATA = cohort(150, seed=3, months=5).assign(
    g=lambda d: d["id"] % 2,
    site=lambda d: np.array(["a", "b", "c"])[d["id"] % 3],
    wave=lambda d: (d["month"] + d["g"]) % 2,
    ever=lambda d: d.groupby("id")["A"].transform("max"),
    end=lambda d: d.groupby("id")["stop"].transform("max"),
    visit=lambda d: d["month"] * (1 + d["g"]),
    high=lambda d: (d["L"] > 0) * 1,
    gap=lambda d: d["month"] * (1 + (d["id"] < 6)),
    few=lambda d: np.minimum(d["id"], 6),
)


def warned(data, numerator, formula, time="month", by=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        msm_cox(formula, ipw_weights(numerator, "A ~ L", data, "id", time, by=by))
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("place", "arguments", "expected"),
    [
        ("g", ("A ~ 1", "D ~ A + month", "month", "g"), "numerator has g"),
        ("site", ("A ~ site", "D ~ A + month"), "numerator has site"),
        ("g", ("A ~ wave", "D ~ A + month"), "numerator has wave"),
        ("g", (None, "D ~ A + wave"), "no term for time"),
        ("ever", (None, "D ~ A + month + ever"), "immortal time"),
        ("end", (None, "D ~ A + month + end"), "a subject leaves"),
        ("g", (None, "D ~ A + visit", "visit"), "differ in length"),
        ("few", (None, "D ~ A + gap", "gap"), "period is skipped"),
        ("few", (None, "D ~ A + month + high"), "time-varying confounder"),
    ],
)
def test_no_warning_is_lost(cluster, place, arguments, expected):
    ours = warned(cluster.frame(DATA, place=DATA[place]), *arguments)
    assert any(expected in message for message in ours)
    assert ours == warned(DATA, *arguments)


@pytest.mark.parametrize("term", ["log(end)", "copy"])
def test_exit_time_where_a_partition_has_one(cluster, term):
    last = DATA.dropna().groupby("id").tail(1).assign(end=lambda d: d["stop"] + d["g"] / 2)
    last["copy"] = last["end"] // 2
    with pytest.warns(IpwsurvWarning, match="a row stops"):
        msm_cox(f"Surv(end, D) ~ {term}", data=cluster.frame(last, place=last["end"]))


def test_a_condition_whose_rest_only_a_partition_spans(cluster):
    with pytest.raises(IpwsurvError, match="column for FALSE"):
        warned(cluster.frame(DATA, place=DATA["g"]), None, "D ~ month + g:I(V > 0)")


def test_e_value_of_a_trial(cluster):
    def e_value(data):
        trial = emulate(ipw_weights(None, "A ~ L", data, "id", "month"), {"never": 0, "always": 1})
        return str(msm_cox("D ~ arm + followup", trial).e_value())

    assert e_value(cluster.frame(DATA, place=DATA["end"])) == e_value(DATA)


LONG = cohort(600, months=20).dropna().assign(w=1.0, g=lambda d: d["id"] % 2)


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (lambda d: msm_cox("Surv(stop, D) ~ A", data=d), "same id look like the periods"),
        (lambda d: msm_cox("Surv(month, stop, D) ~ A", "w", data=d), "same id follow one another"),
        (lambda d: msm_cox("D ~ A", "w", data=d), "Pass id="),
        (lambda d: msm_cox("D ~ A + month", ipw_weights(None, "A ~ L", d)), "id shows that"),
    ],
)
def test_a_forgotten_id_where_no_partition_repeats_a_person(cluster, study, expected):
    ours = study(cluster.frame(LONG, place=LONG["month"])).notes
    assert expected in " ".join(ours)
    assert ours == study(LONG).notes


def test_groups_whose_events_lie_in_different_partitions_are_no_persons(cluster):
    rows = LONG.assign(id=LONG["id"] // 2, stop=LONG["stop"] + LONG["g"] / 2)
    assert not msm_cox("Surv(stop, D) ~ A", data=cluster.frame(rows, place=rows["g"])).notes


@pytest.mark.parametrize("keys", [{"id": "id"}, {"cluster": "id"}])
def test_a_term_for_time_of_which_each_partition_has_two_values(cluster, keys):
    rows = LONG.assign(late=(LONG["month"] > 3) * (1 + LONG["g"]))
    assert not msm_cox("D ~ late", data=cluster.frame(rows, place=rows["g"]), **keys).notes


def test_times_of_loss_that_differ_only_between_partitions(cluster):
    last = cohort(300).groupby("id").tail(1).fillna({"D": 0})
    w = ipw_weights(None, "C ~ L", cluster.frame(last, place=last["stop"]), kind="censoring")
    with pytest.warns(IpwsurvWarning, match="one-row-censoring"):
        msm_cox("Surv(stop, D) ~ L", w)


AGED = LONG.assign(
    short=lambda d: d.groupby("id")["month"].transform("max") < 2,
    years=lambda d: np.floor(40 + d["id"] % 4 + d["id"] % 7 / 7 + d["month"] / 6),
    age=lambda d: 40 + d["id"] % 30 + d["id"] % 12 / 12 + d["month"] / 12,
    band=lambda d: d["age"] // 5 % 3,
    Vt=lambda d: d["V"] * d["month"],
    period=lambda d: (d["month"] > 1 + d["id"] % 3) * (1 - 2 * d["g"]),
)


@pytest.mark.parametrize(
    ("name", "place", "role"),
    [
        ("years", "short", Role.CLOCK),
        ("Vt", "short", Role.CLOCK),
        ("band", "short", Role.CLOCK),
        ("period", "g", Role.VARYING),  # It rises in one partition, and falls in the other.
    ],
)
def test_the_role_of_a_column_that_follows_the_clock(cluster, name, place, role):
    for data in (AGED, cluster.frame(AGED, place=AGED[place])):
        panels = open_cohort(data, "id", "month").panels
        assert role_of(panels, name, panels.map(lambda p: np.ones(p.length, bool))) == role


@pytest.mark.parametrize("dtype", ["int32", "float32", "float64", "Int64", "category"])
def test_a_forgotten_id_is_found_though_its_type_differs_between_files(dtype):
    first = pd.DataFrame({"id": np.arange(-10, 10)})
    panels = Parts([Panel.of(rows, None, None) for rows in (first, first.astype(dtype))])
    panels.distributed = True
    spans = [Intervals(*np.outer([t, t + 1, 0], np.ones(20)), TimeScale()) for t in (0, 1)]
    assert likely_id(panels, ["id"], Parts([np.zeros(20)] * 2), Parts(spans)) == "id"
