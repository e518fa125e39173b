"""What `rule`, `start` and `emulate` refuse, warn of and note, and the limit on their size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ipwsurv import IpwsurvError, IpwsurvWarning, emulate, ipw_weights, msm_cox, rule, start
from ipwsurv.data.episodes import Episodes
from ipwsurv.trials import expansion
from tests.trials.cohorts import ARMS, KEYS, NEW_USERS, censoring, cohort, treatment, weigh

GRACE = {"never": 0, "soon": start(within=2, timing="natural")}
SEQUENTIAL = {"eligible": NEW_USERS, "trials": "every"}


@pytest.fixture(scope="module")
def w():
    return weigh(cohort())


def refused(message):
    return pytest.raises(IpwsurvError, match=message)


def warned(message):
    return pytest.warns(IpwsurvWarning, match=message)


def noted(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: start(within=2), 'timing="natural".*"uniform"'),
        (lambda: start(within=2, timing="even"), "timing='even' is not known"),
        (lambda: start(within=-1), "within= counts periods"),
        (lambda: start(within=1.5, timing="natural"), "within= counts periods"),
        (lambda: start(within=np.inf, timing="natural"), "within= counts periods"),
        (lambda: start(within=np.float64("inf"), timing="natural"), "within= counts periods"),
        (lambda: start(2), "when= takes a condition"),
        (lambda: rule("1", excused=True), "excused= takes a condition"),
        (lambda: rule(None), "expression in quotes"),
        (lambda: rule(start()), "expression in quotes"),
        (lambda: rule(cohort()["L"]), "expression in quotes"),
    ],
)
def test_a_strategy_that_makes_no_sense(make, message):
    with refused(message):
        make()


@pytest.mark.parametrize(
    ("strategies", "options", "message"),
    [
        (GRACE, {"adhere": False}, '"soon" has a grace period.*adhere=False'),
        (GRACE, {"first_period": "adjust"}, '"soon" has a grace period.*first_period='),
        ({"now": start()}, {"trials": "every"}, "treated in the period before.*eligible="),
        ({"a": 0, "b": lambda t: t > 1}, {"first_period": "adjust"}, "same in the first period"),
        ({"while": rule("L")}, {}, "never stops.*excused="),
        ({"briefly": lambda t: t < 2}, {}, "never stops.*excused="),
        (ARMS, {"trials": "every"}, "never stops(?=.*excused=)(?=.*eligible=)"),
        ({"a": "L > 0"}, {}, r"cannot take.*rule\('L > 0'\)"),
        ({"a": 2}, {}, "sets A to 2"),
        ({"a": rule("X")}, {}, "cannot take"),
        ({"a": rule("LL > 0")}, {}, "LL"),
        ({"a": rule("A")}, {}, "current value of A"),
        ({"a": rule("followup > 1")}, {}, "function of follow-up"),
        ({"a": start("lag(L) == 1")}, {}, r"lag\(L\) == 1 is missing"),
        ({"a": rule(0, excused="lag(L) == 1")}, {}, r"lag\(L\) == 1 is missing"),
        ({"a": {"A": 0}, "b": {"B": 0}}, {}, "same treatment columns"),
        ({}, {}, "strategies by name"),
        ([0, 1], {}, "strategies by name"),
        (ARMS, {"eligible": "A == 0"}, r"current value of A.*lag\(A, fill=0\)"),
        (ARMS, {"eligible": "lag(A) == 0"}, "not known whether a trial begins"),
        (ARMS, {"eligible": "t > 99"}, "No row is eligible"),
        (ARMS, {"trials": "all"}, "trials='all' is not known"),
        (ARMS, {"first_period": "skip"}, "first_period='skip' is not known"),
        (ARMS, {"adhere": "no"}, "adhere='no' is not known"),
        (ARMS, {"horizon": 0}, "horizon= counts periods"),
        (ARMS, {"treatment": "B"}, "weights are for A"),
        (ARMS, {"id": "V"}, "weights have id='id'"),
    ],
)
def test_a_protocol_that_cannot_be_emulated(w, strategies, options, message):
    with refused(message):
        emulate(w, strategies, **options)


def test_a_grace_period_needs_a_treatment_model():
    for weights in cohort(), censoring(cohort()):
        with refused("has a grace period.*ipw_weights for A"):
            emulate(weights, GRACE, **KEYS)


def test_the_first_argument(w):
    d, trial = cohort(), emulate(w, ARMS)
    dose = ipw_weights("X ~ 1", "X ~ L", d, "id", "t", kind="repeated", family="gaussian")
    for weights, options, message in [
        (d, {"treatment": "A"}, "needs id= and time="),
        (d, {"id": "id", "time": "t"}, "Pass treatment="),
        (censoring(d), {}, "Pass treatment="),
        (censoring(d), {"treatment": "C"}, "censoring indicator"),
        (w.weights, {}, "needs the weight models"),
        (w.truncate(10, 90), {}, "before truncation"),
        (trial, {}, "a trial already"),
        (dose, {}, "X is continuous"),
    ]:
        with refused(message):
            emulate(weights, ARMS, **options)
    for left, right in (trial, w), (w, trial):
        with refused("cannot be multiplied"):
            left * right


@pytest.mark.parametrize("name", ["arm", "trial", "followup"])
def test_a_clash_with_a_column(name):
    with refused(f"already have {name}"):
        emulate(cohort().assign(**{name: 1}), ARMS, **KEYS)


@pytest.mark.parametrize("strategy", [rule("L"), start()])
def test_an_ordinary_model_points_to_emulate(w, strategy):
    fit = msm_cox("Y ~ A + t", w)
    for curves in fit.risks, fit.kaplan_meier:
        with refused("emulate"):
            curves({"dynamic": strategy})


def test_a_treatment_that_the_weights_take_as_impossible():
    d = cohort(stopping=True).assign(barred=lambda d: d["X"] > 1, A=lambda d: d["A"] * ~d["barred"])
    outside = treatment(d, kind="repeated", eligible="!barred")
    with warned("single-value"):
        levels = treatment(d, kind="repeated", by="barred")
    for weights, why in (outside, "outside their eligible="), (levels, "level of by="):
        with refused(f"{why}.*excused="):
            emulate(weights, ARMS)
    strategies = {"never": 0, "if allowed": rule("1", excused="barred")}
    assert_allclose(emulate(outside, strategies).weights, emulate(levels, strategies).weights)


def test_only_those_who_followed_so_far_can_meet_an_impossible_demand(w):
    """Whoever is treated in period 1 has deviated by then, so is never asked to stop."""
    rows = emulate(w, {"never": 0}).data
    assert not rows["A"].any()
    with refused("never stops"):
        emulate(w, {"never": rule("0", excused="t == 0")})


@pytest.mark.parametrize(
    ("strategies", "options", "used"),
    [
        (ARMS, {}, True),
        (ARMS, {"adhere": False}, False),
        ({"never": 0, "later": lambda t: t > 0}, {}, False),
        (GRACE, {}, False),
    ],
)
def test_a_numerator_with_treatment_is_for_constants_only(w, strategies, options, used):
    d = cohort()
    trial = emulate(treatment(d, "A ~ t") * censoring(d, "C ~ A"), strategies, **options)
    assert np.allclose(trial.weights, emulate(w, strategies, **options).weights) != used
    for name in "AC":
        assert noted(trial, f"numerator for {name} is left out") != used


def test_a_numerator_for_loss_without_treatment_is_kept(w):
    d = cohort()
    trial = emulate(treatment(d) * censoring(d, "C ~ 1"), GRACE)
    staying = (1 - d["C"].mean()) ** (trial.data["followup"] + 1)
    assert_allclose(trial.weights, emulate(w, GRACE).weights * staying, rtol=1e-8)
    assert not noted(trial, "left out")


def test_notes_on_what_is_not_weighted(w):
    assert noted(emulate(cohort(), ARMS, **KEYS), "no weights for A")
    both = w * ipw_weights(None, "B ~ L", cohort(), "id", "t", kind="repeated")
    assert noted(emulate(both, ARMS, treatment="A"), "No strategy sets B")


def test_a_numerators_covariate_stays_a_confounder():
    trial = emulate(treatment(cohort(), "A ~ V + t"), ARMS)
    with warned(r"lacks V\..*numerator-covariate"):
        msm_cox("Y ~ arm + followup", trial)
    with refused("confounded by V,"):
        msm_cox("Y ~ arm + followup + V", trial).kaplan_meier()
    msm_cox("Y ~ arm + followup", emulate(treatment(cohort(), "A ~ t"), ARMS)).kaplan_meier()


def test_a_numerators_history_leaves_the_treatment_before_the_trial():
    past = "A ~ lag(A, fill=0)"
    weights = ipw_weights(past, f"{past} + L", cohort(stopping=True), "id", "t", kind="repeated")
    trial = emulate(weights, ARMS, trials="every")
    with warned(r"lacks baseline\(lag\(A, fill=0\)\)"):
        msm_cox("Y ~ arm + followup + trial", trial)
    fit = msm_cox("Y ~ arm + followup + trial + baseline(lag(A, fill=0))", trial)
    with refused("leaves the arms confounded"):
        fit.kaplan_meier()
    msm_cox("Y ~ arm + followup + trial", emulate(weights, ARMS, **SEQUENTIAL))


@pytest.mark.parametrize(
    ("terms", "lacking"),
    [
        ("V", r"baseline\(L\)"),
        ("baseline(L)", "V"),
        ("V + baseline(lag(L, fill=0))", r"baseline\(L\)"),
    ],
)
def test_an_adjusted_first_period_needs_each_of_the_denominators_covariates(w, terms, lacking):
    trial = emulate(w, ARMS, first_period="adjust", **SEQUENTIAL)
    with warned(f"Add {lacking} to the outcome"):
        msm_cox(f"Y ~ arm + followup + trial + {terms}", trial)


@pytest.mark.parametrize("term", ["baseline(L)", "baseline(cum(L))"])
def test_an_adjusted_first_period_needs_the_history_from_before_the_trial(term):
    """In the outcome model `cum` counts from the trial's start, so both terms are the first L."""
    weights = ipw_weights(None, "A ~ cum(L)", cohort(), "id", "t")
    trial = emulate(weights, ARMS, first_period="adjust", **SEQUENTIAL)
    with warned("first-period-confounds"):
        msm_cox(f"Y ~ arm + followup + trial + {term}", trial)


def test_a_trial_has_its_own_rows_and_clusters(w):
    trial = emulate(w, ARMS)
    with refused("always the person"):
        msm_cox("Y ~ arm + followup", trial, cluster="V")
    with refused("holds its own rows"):
        msm_cox("Y ~ arm + followup", trial, data=cohort())


def test_arms_that_are_the_same(w):
    with warned('"always" and "now" have the same rows.*same-arms'):
        trial = emulate(w, {"always": 1, "now": start()})
    assert noted(trial, "same-arms")


def test_eligibility_that_has_seen_the_periods_treatment():
    weights = treatment(cohort().assign(untreated=lambda d: d["A"] == 0))
    with refused('Nobody follows the strategy "always"'):
        emulate(weights, ARMS, eligible="untreated")
    with warned("after-treatment"):
        emulate(weights, GRACE, eligible="untreated")


def test_a_deadline_that_nobody_meets():
    d = cohort()
    d = d[~d["id"].isin(d.loc[(d["t"] == 2) & (d["A"] > d["last"]), "id"])]
    with warned("In period 2.*soon.*few-followers"):
        emulate(treatment(d), GRACE)


def test_rows_of_unequal_length():
    d = cohort().assign(t=lambda d: d["t"] * (1 + d["id"] % 2))
    with warned("count rows.*unequal-rows"):
        emulate(d, ARMS, horizon=3, **KEYS)


def test_an_event_on_a_row_of_loss(w):
    with warned('lost="after".*event-on-lost-row'):
        fit = msm_cox("Y ~ arm + followup", emulate(weigh(cohort().fillna({"Y": 1})), ARMS))
    assert_allclose(fit.params, msm_cox("Y ~ arm + followup", emulate(w, ARMS)).params)


@pytest.mark.parametrize("adhere", [True, False])
def test_the_size_is_known_before_any_row_is_made(w, monkeypatch, adhere):
    rows = len(emulate(w, ARMS, adhere=adhere, **SEQUENTIAL).weights)
    monkeypatch.setattr(expansion, "MAX_ROWS", rows)
    emulate(w, ARMS, adhere=adhere, **SEQUENTIAL)
    monkeypatch.setattr("ipwsurv.trials.clones.Episodes", None)
    for limit, size in (rows - 1, f"{rows:,}"), (10, "over 20"):
        monkeypatch.setattr(expansion, "MAX_ROWS", limit)
        with refused(f"{size} rows, and the limit is {limit:,}.*horizon=.*eligible=.*case_cohort"):
            emulate(w, ARMS, adhere=adhere, **SEQUENTIAL)


def test_only_the_columns_in_use_are_gathered(w, monkeypatch):
    gathered = set()

    def recording(method):
        def read(self, name):
            gathered.add(name)
            return method(self, name)

        return read

    for method in "series", "column", "covariate", "compact", "times":
        monkeypatch.setattr(Episodes, method, recording(getattr(Episodes, method)))
    trial = emulate(w, GRACE, **SEQUENTIAL)
    fit = msm_cox("Y ~ arm + followup + trial + V", trial, vcov="adjusted")
    repr(trial), repr(fit), repr(fit.risks()), fit.bootstrap(2, seed=0), trial.to_frame()
    assert "V" in gathered
    assert not gathered & {"X", "B", "drug", "age", "last"}


@pytest.mark.filterwarnings("ignore:.*few-followers")
def test_the_callers_variables_are_taken_when_the_strategy_is_made(w):
    made = {}
    for limit in 0, 1:
        made[f"rule {limit}"] = rule("cum(X > limit) > 0")
        made[f"start {limit}"] = start("X > limit", within=1, timing="uniform")
        made[f"excused {limit}"] = rule("1", excused="X > limit")
    written = {}
    for k in 0, 1:
        written[f"rule {k}"] = rule(f"cum(X > {k}) > 0")
        written[f"start {k}"] = start(f"X > {k}", within=1, timing="uniform")
        written[f"excused {k}"] = rule("1", excused=f"X > {k}")
    limit = 99  # noqa: F841
    frames = [emulate(w, each, horizon=3).to_frame() for each in (made, written)]
    assert frames[0].equals(frames[1])
