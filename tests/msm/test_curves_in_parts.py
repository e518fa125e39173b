"""Curves on partitions are the curves in memory."""

import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from pandas.testing import assert_frame_equal

import ipwsurv
from ipwsurv import IpwsurvError, datasets, emulate, ipw_weights, msm_cox
from ipwsurv.msm.curves import counterfactual, standardiser
from tests.partitions import StandIn

KEYS = {"id": "id", "time": "month"}
LATE = {"never": 0, "late": lambda t: t >= 3}
COX = "Surv(month, stop, D1) ~ "


def cohort():
    """One partition has only the never treated who leave early. Another's subjects enter late."""
    d = datasets.competing_events(n=250, seed=1).query("month < 8")
    person = d.groupby("id")
    odd = (person["A"].transform("max") == 0) & (person["month"].transform("max") < 5)
    d = d.assign(
        place=np.where(odd, 2, d["id"] % 2),
        site=np.where(odd, "c", np.where(d["id"] % 3, "a", "b")),
        stop=d["month"] + 1 - 0.01 * (d["id"] % 7) * (d["D1"] == 1),
        age=(40 + d["id"] % 31 / 1.7 + d["month"] / 12).round(2),
        width=1 + d["month"] % 2,
        dose=d["A"] * (1 + d["id"] % 2),
    )
    return d.assign(drug=d["dose"].map({0: "none", 1: "low", 2: "high"}))


@pytest.fixture(scope="module")
def frames(cluster):
    d = cohort()
    return d, cluster.frame(d, place=d["place"])


@pytest.fixture(scope="module")
def weights(frames):
    return [ipw_weights("A ~ month", "A ~ L + month", d, **KEYS) for d in frames]


def agree(study, sources, area=False):
    """The curves in memory and on partitions have the same numbers, text and warnings."""
    results, said = [], []
    for source in sources:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(risks := study(source))
        said.append(
            [
                risks._title,
                risks._facts,
                risks.notes,
                risks._signature,
                *(str(each.message) for each in caught),
            ]
        )
    assert said[1] == said[0]
    tables = [[r.table, r.at_risk, r.summary().to_frame()] for r in results]
    if area:
        tables = [[*own, r.tidy(), r.rmst()] for own, r in zip(tables, results, strict=True)]
    for ours, theirs in zip(*tables, strict=True):
        assert_frame_equal(ours, theirs, rtol=1e-8, atol=1e-12)
    return results


def test_pooled_curves_with_history_a_subgroup_and_the_adjusted_variance(weights):
    formula = "D1 ~ cum(A) * V + age + month + offset(log(width))"
    fits = [msm_cox(formula, w, vcov="adjusted") for w in weights]
    agree(lambda fit: fit.risks(LATE, population='site != "c"'), fits, area=True)
    agree(lambda fit: fit.kaplan_meier(LATE), fits)


def test_cox_curves_with_strata_and_a_competing_event(weights):
    def study(w):
        other = msm_cox("Surv(month, stop, D2) ~ A + V", w)
        return msm_cox(COX + "A + V + strata(site)", w).risks(LATE, competing=other)

    assert "stratum site=c ends" in " ".join(agree(study, weights)[1].notes)


def test_a_partition_lacks_a_treatment(frames):
    fits = [msm_cox(COX + "drug + V", data=d, **KEYS, vcov="model") for d in frames]
    agree(lambda fit: fit.risks({"none": "none", "high": "high"}, treatment="drug"), fits)
    agree(lambda fit: fit.kaplan_meier(treatment="drug"), fits)


def test_blocks_of_times_and_of_patterns_change_nothing(weights, monkeypatch):
    fit = msm_cox("D1 ~ A * age + V:month + month", weights[0])
    whole = fit.risks(LATE).difference()
    monkeypatch.setattr(counterfactual, "CHUNK_CELLS", 1)
    monkeypatch.setattr(standardiser, "SQUARED", 2)
    monkeypatch.setattr(standardiser.Standardiser, "_times_at_once", 5)
    assert_frame_equal(fit.risks(LATE).difference(), whole, rtol=1e-10)


def test_the_overlap_population(frames):
    def study(d):
        w = ipw_weights(None, "A ~ V + L", d, **KEYS, kind="baseline", estimand="ATO")
        return msm_cox("D1 ~ baseline(A) + V + month", w, vcov="adjusted").risks()

    agree(study, frames)


def test_sequential_trials(weights):
    protocol = {"eligible": "lag(A, fill=0) == 0", "trials": "every", "horizon": 3}
    trials = [emulate(w.unstabilized(), {"never": 0, "always": 1}, **protocol) for w in weights]
    formula = "D1 ~ arm + followup + trial + V + baseline(lag(L, fill=0))"
    fits = [msm_cox(formula, trial) for trial in trials]
    agree(lambda fit: fit.risks(population="trial > 4"), fits)
    agree(lambda fit: fit.kaplan_meier(), fits)


def test_what_each_partition_would_accept_alone_is_refused(cluster):
    d = cohort().query("place < 2")
    d = d.assign(x=d["id"] % 5 + d["month"] * (1 + d["place"]), width=d["width"] + d["place"])
    data = cluster.frame(d, place=d["place"])
    for term, rows in (("x", d), ("x", data), ("offset(width)", data)):
        with pytest.raises(IpwsurvError, match="changes within"):
            msm_cox(f"D1 ~ A + month + {term}", data=rows, **KEYS).risks(treatment="A")
    with pytest.raises(IpwsurvError, match="not supported on a Dask"):
        msm_cox("D1 ~ A + month", data=data, **KEYS).risks(
            treatment="A", population="age > mean(age)"
        )


def test_curves_outlast_the_cluster(tmp_path):
    with StandIn() as cluster:
        fit = msm_cox("D1 ~ A + age + month", data=cluster.frame(cohort()), **KEYS)
        cluster.largest = 0
        risks, observed = fit.risks(treatment="A"), fit.kaplan_meier(treatment="A")
        assert cluster.largest < 3000
        ipwsurv.save(risks, tmp_path / "risks.json")
    assert "Kaplan-Meier" in str(observed)
    assert_frame_equal(risks.ratio(), ipwsurv.load(tmp_path / "risks.json").ratio())
    with pytest.raises(IpwsurvError, match="client has closed"):
        risks.rmst()


@pytest.mark.parametrize("most", [200, 6])
def test_cox_curves_plot_after_the_cluster(monkeypatch, most):
    monkeypatch.setattr("ipwsurv.msm.curves.plot.PLOTTED_STEPS", most)

    def curves(data):
        fit = msm_cox(COX + "A + V", data=data, **KEYS, vcov="robust")
        return fit.risks(treatment="A"), fit.kaplan_meier(treatment="A")

    def drawn(risks, observed):
        axes = risks.plot(at_risk=True, kaplan_meier=observed), observed.plot(kind="difference")
        points = [line.get_xydata() for ax in axes for line in ax.lines]
        points += [band.get_paths()[0].vertices for ax in axes for band in ax.collections]
        pyplot.close("all")
        return np.vstack(points)

    with StandIn() as cluster:
        ours = curves(cluster.frame(cohort()))
    theirs = curves(cohort())
    np.testing.assert_allclose(drawn(*ours), drawn(*theirs), rtol=1e-8, atol=1e-12)
    assert list(map(str, ours)) == list(map(str, theirs))
