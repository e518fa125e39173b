"""The tables that PROC LOGISTIC, GENMOD and PHREG have in common."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ipwsurv.report.estimates import WaldTest
from ipwsurv.report.listings.fitted import Fitted, Label
from ipwsurv.report.listings.text import centred, fixed, sas_best, sas_estimate, sas_p, sas_table


def effect(label: Label) -> str:
    """`trt*visit`."""
    return "*".join(variable for variable, _ in label.parts)


def parameters(fit: Fitted, alpha: float) -> Iterator[tuple[Label, Any]]:
    """`Fitted.rows`, with each effect's reference levels last."""
    for _, rows in groupby(fit.rows(alpha), lambda pair: pair[0].term):
        yield from sorted(rows, key=lambda pair: pair[0].base)


def information(fit: Fitted, lines: Sequence[tuple[str, str | None]]) -> str:
    """The model, and how many rows it used."""
    used = [
        ("Number of Observations Read", str(fit.read)),
        ("Number of Observations Used", str(fit.estimates.nobs)),
    ]
    used += [("Sum of Weights Used", sas_best(fit.measures.weight, 8))] * bool(fit.weight)
    known = [(name, value) for name, value in lines if value]
    return sas_table("Model Information", [], known, left=2) + "\n\n" + sas_table("", [], used)


def response_profile(fit: Fitted) -> str:
    """The two levels, the modelled one first."""
    found = fit.measures
    counts = found.events, fit.estimates.nobs - found.events
    weights = found.event_weight, found.weight - found.event_weight
    rows = [
        (str(j + 1), fit.outcomes[j], str(counts[j]), sas_best(weights[j], 9) * bool(fit.weight))
        for j in range(2)
    ]
    heads = ["Ordered\nValue", fit.response, "Total\nFrequency", "Total\nWeight" * bool(fit.weight)]
    return sas_table("Response Profile", heads, rows, left=0)


def class_levels(fit: Fitted) -> str:
    """Each level with its design variables."""
    rows = []
    for variable, classes in fit.classes.items():
        coded = [level for level in classes.levels if level != classes.reference]
        for j, level in enumerate(classes.levels):
            minus = classes.effect and level == classes.reference
            codes = "".join(f"{-1 if minus else int(level == other):3}" for other in coded)
            rows.append((variable * (j == 0), level, codes if len(coded) <= 16 else "..."))
    heads = ["Class", "Value", "Design Variables"]
    return sas_table("Class Level Information", heads, rows, left=3) if rows else ""


def convergence(fit: Fitted) -> str:
    """The stopping rule, or that there is no maximum."""
    status = "Convergence criterion (GCONV=1E-8) satisfied."
    if fit.estimates.params.isna().any():
        status = "Quasi-complete separation of data points detected."
    return centred(f"Model Convergence Status\n\n{status}")


def criteria(fit: Fitted, size: int) -> list[tuple[str, str]]:
    """-2 log L, AIC and Schwarz's criterion, without and with the covariates."""
    found = fit.measures
    models = (found.null, int(fit.intercept)), (found.loglik, len(fit.estimates.params))
    texts = [[fixed(cost * k - 2 * ll, 3) for ll, k in models] for cost in (0, 2, np.log(size))]
    return [(without, with_all) for without, with_all in texts]


def global_tests(fit: Fitted, tests: Mapping[str, WaldTest]) -> str:
    """The tests that every slope is zero."""
    rows = [(name, fixed(t.statistic, 4), str(t.df), sas_p(t.pvalue)) for name, t in tests.items()]
    heads = ["Test", "Chi-Square", "DF", "Pr > ChiSq"]
    return sas_table("Testing Global Null Hypothesis: BETA=0", heads, rows) if fit.slopes else ""


def effect_tests(fit: Fitted, title: str) -> str:
    """A Wald test for each effect, if there are CLASS variables."""
    slopes, rows = set(fit.slopes), []
    for term, group in groupby((x for x in fit.labels if x.name in slopes), lambda x: x.term):
        labels = list(group)
        test = fit.wald([label.name for label in labels])
        name = effect(labels[0]) if labels[0].levels else term
        rows.append((name, str(test.df), fixed(test.statistic, 4), sas_p(test.pvalue)))
    if not fit.classes or not rows:
        return ""
    crossed = any(len(label.parts) > 1 for label in fit.labels)
    heads = ["Effect", "DF", "Wald\nChi-Square", "Pr > ChiSq"]
    return sas_table("Joint Tests" if crossed else title, heads, rows)


def estimate_cells(label: Label, row: Any, decimals: int) -> list[str]:
    """Effect, level, DF, estimate, standard error, chi-square and p-value."""
    lead = [effect(label), " ".join(label.levels)]
    if row is None:
        return [*lead, "0", "0", ".", ".", "."]
    numbers = [sas_estimate(value, decimals) for value in (row.estimate, row.std_error)]
    return [*lead, "1", *numbers, fixed(row.statistic**2, 4), sas_p(row.p_value)]


def ratio(fit: Fitted, label: Label, alpha: float) -> list[str] | None:
    """The ratio against the reference level, with its limits; None within an interaction."""
    (variable, level), *others = label.parts
    crossed = {name for other in fit.labels if len(other.parts) > 1 for name, _ in other.parts}
    if others or variable in crossed or label.name not in fit.slopes:
        return None
    names = fit.estimates.params.index
    contrast = (names == label.name).astype(float)
    if level is not None and fit.classes[variable].effect:
        contrast += names.isin([other.name for other in fit.labels if other.term == label.term])
    values = fit.estimates.contrast(contrast[None], True, alpha).iloc[0]
    return [
        "<0.001" if value < 5e-4 else ">999.999" if value >= 1000 else fixed(value, 3)
        for value in values[["estimate", "conf_low", "conf_high"]]
    ]
