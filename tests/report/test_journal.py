"""Estimates as journals print them, and a file's labels, which change no name and no number."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from ipwsurv import (
    IpwsurvError,
    datasets,
    model_table,
    msm_cox,
    msm_glm,
    sas,
    save,
    stata,
    table_one,
)
from ipwsurv.report.journal import decimals, p_value, with_interval

LABELS = {
    "labels": {"race": "Race", "sex": "Sex", "L": "Viral load"},
    "value_labels": {
        "race": {1: "White", 2: "Black", 3: "=Other"},
        "sex": {1: "Male", 2: "Female"},
    },
}


def cohort(**attrs):
    d = datasets.competing_events(n=400, seed=1).dropna().eval("race = id % 3 + 1")
    d = d.eval("sex = id % 2 + 1")
    d.attrs = attrs
    return d


def lines(table):
    return [" ".join(line.split()) for line in str(table).splitlines()]


def pooled(formula, data):
    return msm_cox(formula, data=data, id="id", time="month")


def test_numbers():
    assert with_interval(0.8751, 0.6449, 1.1949, 2, ratio=True) == "0.88 (0.64, 1.19)"
    assert with_interval(-0.001, -0.2, np.inf, 1, ratio=False) == "0.0 (-0.2, ∞)"
    assert decimals(0.001, 2, ratio=True) == "<0.01"
    assert [p_value(p) for p in (0.0004, 0.0471, 0.314, 0.999)] == [
        "<0.001",
        "0.047",
        "0.31",
        ">0.99",
    ]


def test_entries_are_statsmodels_ratios_with_labels_and_references():
    formula, d = "D1 ~ C(race) + sex + L + month", cohort(**LABELS)
    theirs = smf.logit(formula, d.drop(columns="C")).fit(disp=0)
    ratios = np.exp(theirs.conf_int().assign(b=theirs.params))
    entry = {k: f"{r['b']:.3f} ({r[0]:.3f}, {r[1]:.3f})" for k, r in ratios.iterrows()}
    shown = lines(model_table(pooled(formula, d), digits=3, p=False))
    start = shown.index("Race")
    assert shown[start : start + 10] == [
        "Race",
        "White 1 (reference)",
        f"Black {entry['C(race)[T.2]']}",
        f"=Other {entry['C(race)[T.3]']}",
        "Sex",
        "Male 1 (reference)",
        f"Female {entry['sex']}",
        f"Viral load {entry['L']}",
        f"Subjects {d['id'].nunique()}",
        f"Events {d['D1'].sum():.0f}",
    ]


def test_a_number_with_labelled_ends_or_a_function_of_it_is_no_factor():
    d = cohort(labels={"race": "Score"}, value_labels={"race": {1: "Low", 2: "High"}})
    text = str(model_table(pooled("D1 ~ race + I(race^2) + month", d)))
    assert "Score" in text and "I(race^2)" in text and "reference" not in text


def test_labels_change_no_name_and_no_file_of_numbers(tmp_path):
    fits = [pooled("D1 ~ C(race) * sex + month", cohort(**attrs)) for attrs in ({}, LABELS)]
    assert "Race: Black × Sex" in str(fits[1]) and "C(race)[T.2]" in str(fits[0])
    for table in (model_table, lambda fit: fit.summary()):
        assert_frame_equal(*(table(fit).to_frame() for fit in fits))
        for name, fit in zip("ab", fits, strict=True):
            table(fit).export(tmp_path / f"{name}.csv")
        assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert_frame_equal(*(fit.tidy() for fit in fits))


def test_excel_has_labels_and_numbers(tmp_path):
    fit = pooled("D1 ~ C(race) + month", cohort(**LABELS))
    fit.export(tmp_path / "fit.xlsx")
    rows = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "fit.xlsx").active.values}
    assert rows["Race: Black (against White)"] == pytest.approx(
        np.exp(fit.params["C(race)[T.2]"]), rel=1e-14
    )


def test_effect_coding_is_shown_against_the_reference():
    d = cohort()
    coded = sas.logistic("D1(event='1') = race", data=d, class_="race")
    plain = msm_glm("D1 ~ C(race, ref=3)", data=d, family="binomial")
    assert_allclose(*(model_table(fit).to_frame() for fit in (coded, plain)), rtol=1e-3)


def test_models_side_by_side_keep_their_own_references_and_scales():
    d = cohort(**LABELS)
    first, linear = pooled("D1 ~ C(race) + month", d), msm_glm("L ~ C(race, ref=2)", data=d)
    table = model_table({"Death": first, "Load": linear}, "race")
    white, black = (next(x for x in lines(table) if x.startswith(k)) for k in ("White", "Black"))
    assert white.startswith("White 1 (reference)") and black.endswith("0 (reference)")
    assert "Death: Hazard ratio (95% CI) Load: Estimate (95% CI)" in " ".join(lines(table))
    with pytest.raises(IpwsurvError, match="Did you mean month"):
        model_table(first, "mont")


def test_a_bootstrap_shows_its_percentiles():
    boot = pooled("D1 ~ A + month", cohort()).bootstrap(21, seed=1)
    limits = np.percentile(boot.draws["A"], [5, 95], method="averaged_inverted_cdf")
    expected = np.exp([boot.params["A"], *limits])
    assert_allclose(model_table(boot, alpha=0.1).to_frame().loc["A"], expected)


def test_contrasts_of_risks():
    risks = pooled("D1 ~ A + month", cohort()).risks(treatment="A")
    table = risks.contrast_table([23, 11], reference="always", alpha=0.1)
    own = {"times": [11, 23], "alpha": 0.1}
    for name, expected in (("difference", risks.difference), ("ratio", risks.ratio)):
        wanted = expected("never", "always", **own).drop(columns="std_error")
        assert_allclose(table.to_frame().xs("never", level="strategy")[name], wanted)
        assert isinstance(wanted, pd.DataFrame)
    risk, _, low, high = 100 * risks.tidy(**own).loc[("always", 23)]
    assert f"always {risk:.1f} ({low:.1f}, {high:.1f}) 0 (reference) 1 (reference)" in lines(table)


def test_digits_of_any_table(tmp_path):
    fit = pooled("D1 ~ A + month", cohort())
    fit.summary().export(tmp_path / "fit.html", digits=6)
    assert f">{fit.params['A']:.6f}<" in (tmp_path / "fit.html").read_text()
    with pytest.raises(IpwsurvError, match="number of decimals"):
        model_table(fit, digits=-1)


def test_levels_that_share_a_label_keep_their_rows():
    d = cohort(value_labels={"race": {1: "White", 2: "Other", 3: "Other"}})
    shown = " ".join(lines(model_table(pooled("D1 ~ C(race, ref=2) + month", d))))
    assert "Other (2) 1 (reference)" in shown and "Other (3) " in shown


def test_labels_that_a_recoding_has_outdated_are_not_shown():
    d = cohort(**LABELS)
    d["sex"] -= 1
    tables = (
        table_one(d, ["sex"], id="id", time="month"),
        model_table(pooled("D1 ~ sex + month", d)),
    )
    assert not any("Male" in str(table) for table in tables)


def test_a_code_of_1_and_2_is_no_factor_in_a_product():
    table = model_table(pooled("D1 ~ A * sex + month", cohort(**LABELS)))
    assert "reference)" not in str(table) and "no overall effect" in " ".join(table.notes)


def test_what_a_statement_models_is_said():
    d, model = cohort(**LABELS), "D1 = A sex A*sex"
    with pytest.raises(IpwsurvError, match="effect coding"):
        model_table(sas.logistic(model, data=d, class_="sex"))
    table = model_table(sas.logistic(model, data=d, class_="sex / param=ref"))
    resampled = model_table(sas.logistic("D1 = A", data=d).bootstrap(reps=3, seed=1, jobs=1))
    for each in (table, resampled):
        assert ("Modelled", "the probability of D1 = 0") in each.facts
    assert "no overall effect" in " ".join(table.notes)
    both = {"a": stata.logit("D1 ib2.race", d), "b": pooled("D1 ~ C(race) + month", d)}
    assert lines(model_table(both)).count("Race") == 1


def test_levels_without_an_intercept_are_no_ratios():
    table = model_table(msm_glm("D1 ~ 0 + C(sex)", data=cohort(), family="binomial"))
    assert "no intercept" in " ".join(table.notes)


@pytest.mark.filterwarnings("ignore:.*few-clusters")
def test_coefficients_that_name_clusters_are_not_saved(tmp_path):
    fit = stata.regress("L i.id", cohort().query("id < 9"), cluster="id")
    with pytest.raises(IpwsurvError, match="holds no ids"):
        save(fit, tmp_path / "fit.json")


def test_curves_of_another_outcome_are_not_laid_over():
    first, second = (pooled(f"{y} ~ A + month", cohort()) for y in ("D1", "D2"))
    with pytest.raises(IpwsurvError, match="different outcomes"):
        first.risks(treatment="A").plot(kaplan_meier=second.kaplan_meier(treatment="A"))


def test_excel_names_no_reference_that_the_models_do_not_share(tmp_path):
    d = cohort(**LABELS)
    fits = {"All": d, "Some": d[d["race"] > 1]}
    table = model_table({k: pooled("D1 ~ C(race) + month", v) for k, v in fits.items()})
    table.export(tmp_path / "t.xlsx")
    first = [str(row[0]) for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.values]
    assert not any("against" in cell for cell in first)
    assert "The reference of C(race) is White in All, and Black in Some." in first
