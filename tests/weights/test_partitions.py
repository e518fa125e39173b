"""The diagnostics of weights and of trials, summed over partitions, against memory."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.cbook import boxplot_stats
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, emulate, ipw_weights, start
from ipwsurv.data.percentiles import Ranked, percentiles_by_group, weighted_percentiles
from ipwsurv.fitters.parts import Parts
from ipwsurv.weights.boxes import boxes
from tests.partitions import StandIn
from tests.trials.cohorts import ARMS, NEW_USERS, censoring, cohort, treatment, weigh

DATA = cohort(300).assign(
    s=lambda d: 1 + d["id"] % 4 / 3,
    site=lambda d: np.where(d["id"] > 200, "east", np.where(d["id"] % 2, "north", "south")),
    visit=lambda d: d["t"] + d["id"] / 301,
    first=lambda d: d.groupby("id")["B"].transform("first"),
)
# One partition has only the first period, and another lacks a level of site.
PLACE = np.where(DATA.groupby("id")["t"].transform("size") == 1, 2, DATA["id"] <= 200)


def baseline(estimand):
    options = {"kind": "baseline", "estimand": estimand, "sampling_weights": "s"}
    return lambda d: ipw_weights(None, "first ~ age + site", d, "id", "t", **options)


def sampled(d):
    top, options = "A ~ site + ns(age, 3)", {"sampling_weights": "s", "by": "V"}
    w = ipw_weights(top, top + " + L + X", d, "id", "t", **options)
    return (w * censoring(d, "C ~ A", **options)).truncate(5, 95)


def sequential(d):
    w = weigh(d, sampling_weights="s")
    return emulate(w, ARMS, eligible=NEW_USERS, trials="every").truncate(cap=8)


CASES = {
    "sampled": (sampled, ["X", "site", "L:age"], None),
    "censoring": (weigh, None, "C"),
    "ATT": (baseline("ATT"), None, None),
    "ATO": (baseline("ATO"), None, None),
    "bands": (lambda d: ipw_weights("A ~ V", "A ~ V + L", d, "id", "visit"), None, None),
    "point": (lambda d: ipw_weights(None, "B ~ L + X", d), None, None),
    "sequential": (sequential, ["X", "site"], None),
    "cloned": (
        lambda d: emulate(treatment(d), {"never": 0, "soon": start(within=1, timing="uniform")}),
        None,
        None,
    ),
}


def same(ours, theirs):
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_balance_and_positivity(cluster, case):
    make, covariates, response = CASES[case]
    both = make(cluster.frame(DATA, PLACE)), make(DATA)
    ours, theirs = (w.balance(covariates, treatment=response) for w in both)
    same(ours.table, theirs.table)
    same(ours.overall, theirs.overall)
    ours, theirs = (w.positivity(treatment=response, largest=25) for w in both)
    same(ours.table, theirs.table)
    same(ours.largest, theirs.largest)
    assert str(ours) == str(theirs)


def test_the_plot_of_weights(cluster):
    ours, theirs = (weigh(d).plot() for d in (cluster.frame(DATA, PLACE), DATA))
    for line, expected in zip(ours.lines, theirs.lines, strict=True):
        assert_allclose(line.get_xydata(), expected.get_xydata(), rtol=1e-8)
        assert line.get_label() == expected.get_label()
    plt.close("all")


def test_boxes_are_matplotlibs():
    values = np.random.default_rng(0).standard_t(3, 201)  # Every rule has the same quartiles.
    (box,) = boxes(Parts([[Ranked.of(piece)] for piece in np.split(values, [0, 70])]))
    (expected,) = boxplot_stats(values)
    keys = "whislo", "q1", "med", "q3", "whishi", "mean"
    assert_allclose(box[:-1], [expected[key] for key in keys])
    distances = np.abs(box.outliers[:, None] - expected["fliers"])
    assert not distances.min(axis=1).any() and distances.min(axis=0).max() < np.ptp(values) / 1000


def test_percentiles_by_group_are_exact():
    random, levels = np.random.default_rng(0), [0, 5, 27.5, 50, 100]
    samples = [
        (random.normal(size=5000), random.uniform(1, 9, 5000)),
        (random.normal(size=200), np.full(200, 0.1)),
        (random.integers(3, size=50) * 1.0, np.ones(50)),
        (np.zeros(0), np.zeros(0)),
    ]
    groups = Parts([[Ranked.of(x[i::3], w[i::3]) for x, w in samples] for i in range(3)])
    expected = [weighted_percentiles(x, w, levels) for x, w in samples]
    np.testing.assert_array_equal(percentiles_by_group(groups, levels), expected)


def test_no_rows_are_gathered_and_results_print_after_the_cluster_has_closed():
    def study(d):
        w = ipw_weights("A ~ V", "A ~ V + X", d, "id", "t")
        trial = emulate(w, ARMS, horizon=2)
        return w, trial, w.models["denominator"], w.balance(), trial.balance(), w.positivity()

    many = pd.concat([DATA.assign(id=DATA["id"] + 300 * i, X=DATA["X"] + i) for i in range(10)])
    with StandIn() as cluster:
        results = study(cluster.frame(many, many["id"] * 0))
    assert cluster.largest < 8 * len(many) / 4
    assert list(map(str, results)) == list(map(str, study(many)))
    with pytest.raises(IpwsurvError, match="client has closed"):
        results[0].balance()


def test_a_column_of_lists_is_passed_over():
    frame = DATA.assign(codes=[[1, 2]] * len(DATA))
    with StandIn() as cluster:
        weights = treatment(cluster.frame(frame)).weights.compute().sort_index()
    assert_allclose(weights, treatment(DATA).weights)
