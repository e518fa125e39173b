"""Fits on a Dask frame against memory.

Most run on the stand-in of partitions.py. Those that take `client` need a scheduler, and share a
local cluster of two worker processes on the loopback address.
"""

import os
import re

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, ipw_weights, msm_cox, msm_glm
from ipwsurv.data.cohort import open_cohort
from ipwsurv.fitters.glm import Glm
from tests.cohorts import COX, POOLED, TREATMENT, analyse, cohort, weigh

dd = pytest.importorskip("dask.dataframe", reason="needs the dask extra")
distributed = pytest.importorskip("distributed", reason="needs the dask extra")

DATA = cohort(400).sample(frac=1, random_state=0)
DATA["site"] = np.where(DATA["id"] % 2 == 0, "north", "south")
# One subject, and so one partition, has a level of its own.
LONE = DATA["id"][(DATA["D"] == 1) & (DATA["month"] > 3)].iloc[0]
DATA["kind"] = np.where(DATA["id"] == LONE, "unknown", np.where(DATA["id"] % 3 == 0, "yes", "no"))


def same(ours, theirs):
    pd.testing.assert_frame_equal(ours.tidy(), theirs.tidy(), rtol=1e-8, atol=1e-12)
    assert (ours.nobs, ours.llf) == (theirs.nobs, pytest.approx(theirs.llf, rel=1e-10))


@pytest.fixture(scope="module")
def both(cluster):
    def weights(data):
        top = "A ~ V + site + ns(month, 3)"
        treatment = ipw_weights(top, top + " + ns(L, df=3) + lag(L, fill=0)", data, "id", "month")
        censoring = ipw_weights(
            "C ~ A", "C ~ A + L", data, "id", "month", kind="censoring", by="site"
        )
        return (treatment * censoring).truncate(1, 99)

    return weights(cluster.frame(DATA)), weights(DATA)


def test_weights(both):
    ours, theirs = both
    assert_allclose(ours.weights.compute().sort_index(), theirs.weights.sort_index(), rtol=1e-8)
    assert_allclose(
        ours.to_frame().compute().sort_index(), theirs.to_frame().sort_index(), rtol=1e-8
    )
    assert_allclose(ours.summary().to_frame(), theirs.summary().to_frame(), rtol=1e-8)
    assert repr(ours) == repr(theirs)


def test_an_estimand(cluster):
    data = DATA.assign(B=1 * (DATA["V"] + np.sin(DATA["id"]) > 0))
    options = {"kind": "baseline", "eligible": "V < 2", "estimand": "ATO"}
    ours, theirs = (
        ipw_weights(None, "B ~ V", d, "id", "month", **options) for d in (cluster.frame(data), data)
    )
    assert_allclose(ours.weights.compute().sort_index(), theirs.weights.sort_index(), rtol=1e-8)


@pytest.mark.parametrize(
    "fit",
    [
        lambda w: msm_cox("D ~ cum(A) + V + site + kind + ns(month, 4)", w),
        lambda w: msm_cox("Surv(month, stop, D) ~ A + V + kind + strata(site)", w, ties="efron"),
        lambda w: msm_glm("stop ~ A + V + site", w, rows="last"),
    ],
)
def test_outcome_models(both, fit):
    ours, theirs = map(fit, both)
    same(ours, theirs)
    assert repr(ours) == repr(theirs)


@pytest.mark.parametrize("options", [{}, {"cluster": "id"}, {"id": "id"}])
def test_a_column_of_weights(cluster, options):
    frame = DATA.assign(w=np.exp(np.sin(DATA["L"])))
    same(*(msm_cox(COX, "w", data=data, **options) for data in (cluster.frame(frame), frame)))


def test_partitions_of_one_subject_or_none(cluster):
    few = DATA[DATA["id"] <= 40].assign(id=lambda d: "p" + d["id"].astype(str))
    spread = cluster.frame(few, few["id"].where(few["id"] < "p14", "others"))
    ours, theirs = (ipw_weights(*TREATMENT, data, "id", "month") for data in (spread, few))
    for formula in (POOLED + " + site", COX):
        same(msm_cox(formula, ours), msm_cox(formula, theirs))


def test_errors_name_ids_and_what_is_unsupported_says_so(cluster, both):
    holed = DATA.assign(L=DATA["L"].mask((DATA["id"] == 17) & (DATA["month"] == 0)))
    with pytest.raises(IpwsurvError, match=re.escape("L is missing on 1 modelled row (id 17)")):
        weigh(cluster.frame(holed))
    data, w = cluster.frame(DATA), both[0]
    fit = msm_cox(POOLED + " + site", w)
    for unsupported in (
        fit.bootstrap,
        lambda: msm_cox(fit.formula, w, cluster="site"),
        lambda: msm_cox("D ~ scale(V)", data=data),
        lambda: ipw_weights(None, "L ~ V", data, family="gaussian"),
        lambda: ipw_weights(*TREATMENT, data, "id", "month", eligible=DATA["V"] > 0),
    ):
        with pytest.raises(IpwsurvError, match="not supported on a Dask"):
            unsupported()


def test_dask_names_a_graph_but_hashes_a_partition(tmp_path):
    from dask.base import tokenize

    def tokens(frame):
        frame.to_csv(tmp_path / "d.csv")
        lazy = dd.from_map(pd.read_csv, [tmp_path / "d.csv"])
        return tokenize(lazy), tokenize(pd.read_csv(tmp_path / "d.csv"))

    first = tokens(DATA)
    assert tokens(DATA) == first
    for column, value in (("L", 9.0), ("site", "east")):
        edited = DATA.copy()
        edited.loc[700, column] = value
        graph, contents = tokens(edited)
        assert graph == first[0] and contents != first[1]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def scattered(frame):
    """Subjects are split over three partitions, and a fourth is empty."""
    pieces = [frame.iloc[:500], frame.iloc[:0], frame.iloc[500:900], frame.iloc[900:]]
    return dd.from_map(lambda i: pieces[i], range(4), meta=frame.iloc[:0])


def test_dask_shuffles_a_subject_to_one_partition_whatever_the_other_columns(client):
    ids, others = (
        [set(part["id"]) for part in client.gather(client.compute(d.shuffle("id").to_delayed()))]
        for d in (scattered(DATA), scattered(DATA[["L", "id"]].iloc[::-1]))
    )
    assert ids == others
    assert sum(map(len, ids)) == DATA["id"].nunique()


def test_types_that_cannot_be_shuffled_together_are_named(client):
    pieces = [DATA.iloc[:50].astype({"L": float}), DATA.iloc[50:99].assign(site=np.nan)]
    data = dd.from_map(lambda i: pieces[i], range(2), meta=pieces[0][:0], enforce_metadata=False)
    with pytest.raises(IpwsurvError, match=r"between partitions: site \(float64, \w+\)\. Leave"):
        open_cohort(data, "id", "month")


def test_the_frame_is_shuffled_once_into_whole_subjects(client):
    few = DATA[DATA["id"] <= 4].assign(id=lambda d: "p" + d["id"].astype(str))
    data = dd.from_pandas(few, npartitions=6)
    first, second = (open_cohort(data, "id", "month").panels for _ in range(2))
    assert first is second
    sizes = first.collect(lambda panel: dict(zip(panel.labels, panel.sizes, strict=True)))
    assert {} in sizes
    assert sorted(pair for own in sizes for pair in own.items()) == [
        *few.groupby("id").size().items()
    ]


@pytest.mark.parametrize("keys", [(None, None), ("id", "month")])
@pytest.mark.parametrize("reopened", [True, False])
def test_an_edited_file_is_read_again(client, tmp_path, keys, reopened):
    def load():
        return dd.from_map(pd.read_csv, [tmp_path / "d.csv"])

    def treated(cohort):
        return cohort.panels.total(lambda panel: panel.numbers("A").sum())

    DATA.to_csv(tmp_path / "d.csv", index=False)
    data = load()
    first = open_cohort(data, *keys)
    DATA.assign(A=1 - DATA["A"]).to_csv(tmp_path / "d.csv", index=False)
    second = open_cohort(load() if reopened else data, *keys)
    assert (treated(first), treated(second)) == (DATA["A"].sum(), (1 - DATA["A"]).sum())


def brief(data):
    """Each step on a real cluster is a round trip, so this analysis has few."""
    w = ipw_weights(None, "A ~ L", data, "id", "month")
    return w, msm_cox("D ~ A + month", w)


def test_results_print_after_their_client_has_closed(client):
    expected = brief(DATA)
    with distributed.Client(client.scheduler.address):
        results = brief(scattered(DATA))
        weights = results[0].weights.compute()
    assert_allclose(weights.sort_index(), expected[0].weights.sort_index(), rtol=1e-8)
    assert list(map(str, results)) == list(map(str, expected))
    with pytest.raises(IpwsurvError, match="client has closed"):
        results[0].balance()


def test_the_bootstrap_runs_on_the_cluster(client):
    fit = analyse(DATA)
    with distributed.get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        draws = fit.bootstrap(4, seed=1).draws
    assert stream.data
    assert_allclose(draws, fit.bootstrap(4, seed=1).draws, rtol=1e-10)


def test_a_worker_that_ends_in_the_middle_of_a_fit_changes_nothing(client, monkeypatch):
    before, calls, sums = client.run(os.getpid), [], Glm.sums

    def interrupted(self, rows, coef, information):
        calls.append(1)
        if len(calls) == 3:
            distributed.wait(rows.items)
            client.restart_workers([next(iter(client.who_has(rows.items).values()))[0]])
        return sums(self, rows, coef, information)

    expected = brief(DATA)[1]
    monkeypatch.setattr(Glm, "sums", interrupted)
    same(brief(scattered(DATA))[1], expected)
    assert set(client.run(os.getpid).values()) != set(before.values())
