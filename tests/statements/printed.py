"""Comparing our numbers with those that SAS and Stata printed."""

import json
import re
from pathlib import Path

import numpy as np

CASES = json.loads((Path(__file__).parents[2] / "reference_outputs/sas_stata.json").read_text())


def half_unit(text):
    return 0.5 * 10.0 ** -len(text.partition(".")[2])


def check(case, ours, text):
    """SAS to the last printed digit; Stata to 2e-6, or its last digit where that is coarser."""
    allowed = half_unit(text) * (1 + 1e-6)
    if CASES[case]["software"].startswith("Stata"):
        allowed = max(allowed, 2e-6 * max(1, abs(float(text))))
    assert abs(ours - float(text)) <= allowed, f"{case}: {ours!r} against {text}"


def check_terms(case, fit, names=None):
    """Every printed term. `names` has ours where they differ."""
    names, terms = {"_cons": "Intercept", **(names or {})}, CASES[case]["printed"]["terms"]
    assert len(fit.params) == len(terms)
    for term, printed in terms.items():
        b, se = (values[names.get(term, term)] for values in (fit.params, fit.bse))
        ours = {"coef": b, "se": se, "chi2": (b / se) ** 2}
        for ratio in ("or", "hr"):
            ours |= {ratio: np.exp(b), f"{ratio}_se": np.exp(b) * se}
        for key, text in printed.items():
            check(case, ours[key], text)


def check_stats(case, ours, part=None):
    """Every printed statistic, from a mapping of ours."""
    stats = CASES[case]["printed"]["stats"]
    for key, text in (stats if part is None else stats[part]).items():
        check(case, ours[key], text)


def header(fit):
    """The statistics above the table of a Stata listing, read from its text."""
    patterns = {
        "n": r"Number of obs +=",
        "ll": r"likelihood =",
        "lr_chi2": r"LR chi2\(\d+\) +=",
        "wald_chi2": r"Wald chi2\(\d+\) +=",
        "pseudo_r2": r"Pseudo R2 +=",
        "clusters": r"adjusted for",
        "time_at_risk": r"Time at risk +=",
        "sum_w": r"sum of wgt is",
    }
    text = str(fit)
    found = {key: re.search(rf"{lead} *([-\d.,]+)", text) for key, lead in patterns.items()}
    return {key: float(match[1].replace(",", "")) for key, match in found.items() if match}


def row(listing, name, after=""):
    """The cells of the first line that begins with `name`, past the text `after`."""
    text = str(listing)
    lines = (line.replace("|", " ").split() for line in text[text.index(after) :].splitlines())
    words = name.split()
    return next(cells[len(words) :] for cells in lines if cells[: len(words)] == words)
