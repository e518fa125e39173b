"""The paper's worked examples, and small cases of our own whose roots follow from algebra."""

from math import exp, inf, log

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from ipwsurv import IpwsurvError, IpwsurvWarning, snaft
from tests.snaft.literal import fit, six_subjects

pytestmark = pytest.mark.filterwarnings("ignore:.*reaches the end of the search range")


def randomised(data, **options):
    return snaft("Surv(stop, D) ~ A", "A ~ 1", data, **{"admin": 5, **options})


def arms(untreated, treated, size=6):
    """Two arms of equal size, with these event times and an administrative end at 5."""
    stop = [t for times in (untreated, treated) for t in [*times, *[5] * (size - len(times))]]
    data = pd.DataFrame({"A": np.repeat([0, 1], size), "stop": stop})
    return data.assign(D=data["stop"] < 5)


@pytest.mark.parametrize(
    "left", ["Surv(start, stop, D)", "Surv(stop, D)", "Surv(start/1, stop, D)"]
)
def test_six_subjects(left):
    with pytest.warns(IpwsurvWarning, match="reaches the end of the search range"):
        result = snaft(f"{left} ~ A", treatment="A ~ 1", data=six_subjects(), id="id", admin=5)
    rows = result.counterfactuals(log(1.5))
    assert list(six_subjects()["id"][rows["Delta"] == 1]) == ["i", "l"]
    assert list(rows["H"][[0, 3, 4]]) == approx([3, 3, 6])
    assert list(rows["K"]) == approx([5] * 6)
    middle = (log(1.25) + log(2.5)) / 2
    assert result.roots.to_numpy() == approx(np.array([[middle, log(1.25), log(2.5), 0]]))
    assert result.params["A"] == approx(middle)
    assert result.time_ratio["A"] == approx(exp(-middle))
    assert list(result.conf_int().loc["A"]) == [-inf, inf]
    assert "zero from 0.2231 to 0.9163" in repr(result)
    assert "1 of 3 artificially censored" in repr(result)


@pytest.mark.parametrize(
    ("ratio", "U", "variance"),
    [
        (0.5, 1, 0.5),
        (0.6, 1, 0.5),
        (1, 0.5, 0.75),
        (1.25, 0, 0.5),
        (1.5, 0, 0.5),
        (2.5, -0.5, 0.25),
    ],
)
def test_score_of_the_six_subjects(ratio, U, variance):
    test = randomised(six_subjects()).score(log(ratio))
    assert (test.U, test.variance, test.statistic) == approx((U, variance, U**2 / variance))


@pytest.mark.parametrize("psi", [-0.7, 0, 0.5])
def test_H_in_the_text(psi):
    alternating = {"id": "a", "start": [0, 1, 2, 3], "stop": [1, 2, 3, 3.7], "A": [1, 0, 1, 0]}
    always = {"id": "b", "start": [0, 1, 2], "stop": [1, 2, 2.3], "A": 1}
    parts = [pd.DataFrame(rows) for rows in (alternating, always)]
    data = pd.concat([p.assign(D=p["stop"] % 1 > 0) for p in parts] + [six_subjects()])
    data["D"] = data["D"].astype(int)
    result = fit(data, treatment="A ~ 1", censoring=None, admin=5, kind="repeated")
    rows, e = result.counterfactuals(psi), exp(psi)
    assert list(rows["H"][:5]) == approx([e + 1 + e + 0.7, 1 + e + 0.7, e + 0.7, 0.7, 2.3 * e])
    assert list(rows["K"][:4]) == approx([t * min(1, e) for t in (5, 4, 3, 2)])


def test_one_of_four_who_stays_has_weight_four():
    """The appendix's four women, of whom three are lost. Everyone else has a single row."""
    women = pd.DataFrame({"id": list("wwxyz"), "start": [0, 1, 0, 0, 0], "stop": [1, 2, 1, 1, 1]})
    women = women.assign(A=0, D=[0, 1, 0, 0, 0], C=[0, 0, 1, 1, 1])
    others = arms([], [0.5, 1, 1, 1.5, 2, 3], size=7).assign(
        start=0, C=0, id=list("abcdefghijklmn")
    )
    data = pd.concat([women, others.astype({"D": int})])
    result = fit(data, treatment="A ~ 1", censoring="C ~ 1", admin=5)
    assert list(result.counterfactuals()["W"][:6]) == approx([4, 1, 0, 0, 0, 1])


def test_delta_is_zero_without_an_event_or_with_one_at_the_end():
    data = pd.concat([six_subjects()] * 2, ignore_index=True).assign(stop=lambda d: d.stop * 0.07)
    data.loc[11, "D"] = 1
    result = randomised(data, admin=0.35)
    for psi in np.linspace(-3, 3, 101):
        assert not result.counterfactuals(psi)["Delta"][data["stop"] > 0.34].any()


def test_every_root_is_reported():
    """Half are treated at the first visit, so each event adds 1/2 or -1/2 to U while it counts.

    All count at psi = 0, where U is 0. Then a, b, c, d and f stop counting in turn, with opposite
    signs, where exp(psi) is 1.25, 2, 4, 8 and 12.5. Below 1/3, b does not count.
    """
    late = {"b": 2, "d": 0.5}  # untreated until 1, then treated for this long
    rows = [(k, 0, 1, 0, 0) for k in late] + [(k, 1, 1 + t, 1, 1) for k, t in late.items()]
    rows += [("a", 0, 4, 1, 1), ("c", 0, 1.25, 1, 1), ("e", 0, 0.5, 0, 1), ("f", 0, 0.4, 1, 1)]
    rows += [("y", 0, 5, 0, 0), ("z", 0, 5, 1, 0)]
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "A", "D"])
    with pytest.warns(IpwsurvWarning, match="has 3 roots"):
        result = snaft("Surv(start, stop, D) ~ A", "A ~ 1", data, "id", admin=5, kind="baseline")
    ends = np.log([[1 / 3, 1.25], [2, 4], [8, 12.5]])
    assert result.roots[["low", "high"]].to_numpy() == approx(ends)
    assert result.params["A"] == approx(ends[0].mean())


def test_a_change_of_sign_is_found_exactly():
    # U falls from 1/2 to -1/2 when two tied treated events reach K, at 4 exp(psi) = 5.
    result = randomised(arms([1, 2], [1, 4, 4]))
    assert result.roots.to_numpy() == approx(np.array([[*[log(1.25)] * 3, 1 / 5]]))


@pytest.mark.parametrize("search", [(-3, 0.2), (1, 3), (0.3, 0.8), (-3, 0.8)])
def test_the_edge_of_the_range_is_never_an_estimate(search):
    with pytest.raises(IpwsurvError, match="no root"):
        randomised(six_subjects(), search=search)


def test_censoring_every_event_is_not_a_root():
    # Only the treated have events: U is positive until the last is artificially censored.
    with pytest.raises(IpwsurvError, match="no root.*every event is artificially censored"):
        randomised(arms([], [2, 3, 4]))


def test_counting_every_row_is_not_a_root():
    data = arms([1, 2, 3], [0.5, 1, 1.5], size=3)
    with pytest.raises(IpwsurvError, match="Nobody reaches the administrative end"):
        randomised(data)
    assert approx(0) == randomised(data, max_follow_up=2.5).score(log(2)).U


def test_a_disjoint_confidence_set_is_said_to_be_so():
    # With p = 1/2 the statistic is (treated - untreated)^2 / (treated + untreated) of those who
    # count. From exp(psi) = 1.25 to 4 that is 7 untreated alone; beyond 4, just one.
    untreated = [(f"u{i}", 0, 1, 0, 0) for i in range(6)] + [
        (f"u{i}", 1, 2, 1, 1) for i in range(6)
    ]
    others = [(f"t{i}", 0, 4, 1, 1) for i in range(7)] + [("e", 0, 1, 0, 1)]
    rows = untreated + others + [("y", 0, 5, 0, 0), ("z", 0, 5, 1, 0)]
    data = pd.DataFrame(rows, columns=["id", "start", "stop", "A", "D"])
    with pytest.warns(IpwsurvWarning, match="disjoint, in 2 pieces"):
        result = snaft("Surv(start, stop, D) ~ A", "A ~ 1", data, "id", admin=5, kind="baseline")
    expected = [[log(1 / 4), log(1.25)], [log(4), inf]]
    assert result.confidence_set().to_numpy() == approx(np.array(expected))
    assert list(result.conf_int().loc["A"]) == approx([log(1 / 4), inf])


def test_two_groups_of_the_six_subjects_have_no_modification():
    """Each group's U is zero for its own effect from log 1.25 to log 2.5."""
    data = pd.concat([six_subjects().assign(B=B) for B in (0, 1)], ignore_index=True)
    result = snaft("Surv(stop, D) ~ A + A:B", "A ~ 1", data, admin=5)
    for effect in result.params.cumsum():
        assert log(1.25) < effect < log(2.5)
    assert list(result.score(result.params).U) == approx([0, 0])
    assert np.isinf(result.conf_int()).all(axis=None)
