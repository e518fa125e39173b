"""The tables that PROC LOGISTIC, GENMOD and PHREG have in common."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import pandas as pd

from ipwsurv.formula.labels import Label
from ipwsurv.report.listings.summary import ModelSummary, WaldTest
from ipwsurv.report.listings.text import centred, fixed, sas_best, sas_estimate, sas_p, sas_table


def effect(label: Label) -> str:
    """The name of a parameter's effect, such as `trt*visit`."""
    return "*".join(variable for variable, _ in label.parts)


def parameters(fit: ModelSummary) -> Iterator[tuple[Label, pd.Series | None]]:
    """`ModelSummary.rows`, with each effect's reference levels last."""
    for _, rows in groupby(fit.rows(), lambda pair: pair[0].term):
        yield from sorted(rows, key=lambda pair: pair[0].base)


def has_parameter(fit: ModelSummary, label: Label) -> bool:
    """Whether a column is listed even at a reference level, as it is under GLM coding."""
    return all(fit.classes[name].glm for name, level in label.parts if level is not None)


def information(fit: ModelSummary, lines: Sequence[tuple[str, str | None]]) -> str:
    """The table Model Information, with those `lines` that have a value, and the rows used."""
    used = rows_used(fit)
    if fit.weight and not fit.trials:
        used.append(("Sum of Weights Used", sas_best(fit.statistics["weight"], 8)))
    lines = [*lines, ("Frequency Variable", fit.freq), ("Offset Variable", fit.offset)]
    known = [(name, value) for name, value in lines if value]
    return sas_table("Model Information", [], known, left=2) + "\n\n" + sas_table("", [], used)


def rows_used(fit: ModelSummary) -> list[tuple[str, str]]:
    """The lines that count the rows which were read and used."""
    used = fit.lines if fit.freq or fit.trials else fit.nobs
    counts = {"Number of Observations Read": fit.read, "Number of Observations Used": used}
    if fit.freq:
        counts["Sum of Frequencies Used"] = fit.nobs
    return [(name, str(number)) for name, number in counts.items()]


def response_profile(fit: ModelSummary) -> str:
    """The response's two levels, with their counts."""
    found = fit.statistics
    counts = found["events"], found.get("trials", fit.nobs) - found["events"]
    weights = found["event_weight"], found["weight"] - found["event_weight"]
    order = (1, 0) if fit.event_last else (0, 1)
    rows = [[str(k), fit.outcomes[j], sas_best(counts[j], 12)] for k, j in enumerate(order, 1)]
    outcome = "Binary\nOutcome" if fit.trials else fit.response
    heads = ["Ordered\nValue", outcome, "Total\nFrequency"]
    if fit.weight:
        rows = [[*row, sas_best(weights[j], 9)] for row, j in zip(rows, order, strict=True)]
        heads.append("Total\nWeight")
    return sas_table("Response Profile", heads, rows, left=0)


def class_levels(fit: ModelSummary) -> str:
    """Each level with its design variables."""
    rows = []
    for variable, classes in fit.classes.items():
        coded = [level for level in classes.levels if level != classes.reference]
        for j, level in enumerate(classes.levels):
            minus = classes.effect and level == classes.reference
            codes = "".join(f"{-1 if minus else int(level == other):3}" for other in coded)
            rows.append(("" if j else variable, level, codes if len(coded) <= 16 else "..."))
    heads = ["Class", "Value", "Design Variables"]
    return sas_table("Class Level Information", heads, rows, left=3) if rows else ""


def convergence(fit: ModelSummary) -> str:
    """The stopping rule, or that there is no maximum."""
    status = "Convergence criterion (GCONV=1E-8) satisfied."
    if fit.coefficients["estimate"].isna().any():
        status = "Quasi-complete separation of data points detected."
    return centred(f"Model Convergence Status\n\n{status}")


def criteria(fit: ModelSummary) -> list[tuple[str, str]]:
    """-2 log L, AIC and Schwarz's criterion, without and with the covariates."""
    found, keys = fit.statistics, ("minus_2_loglik", "aic", "bic")
    return [(fixed(found[f"null_{key}"], 3), fixed(found[key], 3)) for key in keys]


def global_tests(fit: ModelSummary, tests: Mapping[str, WaldTest]) -> str:
    """The tests that every slope is zero."""
    rows = [(name, fixed(t.statistic, 4), str(t.df), sas_p(t.pvalue)) for name, t in tests.items()]
    heads = ["Test", "Chi-Square", "DF", "Pr > ChiSq"]
    return sas_table("Testing Global Null Hypothesis: BETA=0", heads, rows) if fit.slopes else ""


def effect_tests(fit: ModelSummary, title: str) -> str:
    """A Wald test for each effect, if there are CLASS variables."""
    rows = []
    for term, test in fit.term_tests.items():
        label = next(label for label in fit.labels if label.term == term)
        name = effect(label) if label.levels else term
        rows.append((name, str(test.df), fixed(test.statistic, 4), sas_p(test.pvalue)))
    if not fit.classes or not rows:
        return ""
    crossed = any(len(label.parts) > 1 for label in fit.labels)
    heads = ["Effect", "DF", "Wald\nChi-Square", "Pr > ChiSq"]
    return sas_table("Joint Tests" if crossed else title, heads, rows)


def estimate_cells(label: Label, row: pd.Series | None, decimals: int) -> list[str]:
    """Effect, level, DF, estimate, standard error, chi-square and p-value."""
    lead = [effect(label), " ".join(label.levels)]
    if row is None:
        return [*lead, "0", "0", ".", ".", "."]
    numbers = [sas_estimate(value, decimals) for value in (row.estimate, row.std_error)]
    return [*lead, "1", *numbers, fixed(row.chi2, 4), sas_p(row.p_value)]


def ratio(fit: ModelSummary, label: Label) -> list[str] | None:
    """The ratio against the reference level, with its limits; None within an interaction."""
    if label.name not in fit.reference_ratios.index:
        return None
    return [
        "<0.001" if value < 5e-4 else ">999.999" if value >= 1000 else fixed(value, 3)
        for value in fit.reference_ratios.loc[label.name]
    ]
