"""The tables of SAS's ESTIMATE, CONTRAST, LSMEANS and HAZARDRATIO statements."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipwsurv.report.listings.summary import WaldTest
from ipwsurv.report.listings.text import fixed, sas_best, sas_p, sas_table
from ipwsurv.report.table import percent

_Z_HEADS = {
    "StdErr": "Standard\nError",
    "zValue": "z Value",
    "Probz": "Pr > |z|",
    "Mu": "Mean",
    "StdErrMu": "Standard\nError of\nMean",
    "LowerMu": "Lower\nMean",
    "UpperMu": "Upper\nMean",
    "ExpEstimate": "Exponentiated",
    "LowerExp": "Exponentiated\nLower",
    "UpperExp": "Exponentiated\nUpper",
}


def genmod_estimates(table: pd.DataFrame) -> str:
    """GENMOD's ESTIMATE statements, from the columns of ODS OUTPUT's table Estimates."""
    rows = []
    for label, *numbers, chi2, p in table.itertuples(index=False):
        cells = [fixed(value, 4) for value in numbers] + [fixed(chi2, 2), sas_p(p)]
        cells[5] = sas_best(numbers[5], 6)
        if np.isnan(numbers[3]):
            cells = ["Non-est", *[""] * 9]
        rows.append([label, *("" if cell == "." else cell for cell in cells)])
    heads = ["Label", "Mean\nEstimate", "Mean\nConfidence", "Limits", "L'Beta\nEstimate"]
    heads += ["Standard\nError", "Alpha", "L'Beta\nConfidence", "Limits", "Chi-Square"]
    return sas_table("Contrast Estimate Results", [*heads, "Pr > ChiSq"], rows)


def z_estimates(title: str, table: pd.DataFrame) -> str:
    """Estimates with z tests. `table` has labels, then ODS OUTPUT's columns from `Estimate`."""
    names = [str(name) for name in table.columns]
    rows = [list(map(_z_cell, names, row)) for row in table.itertuples(index=False)]
    heads = [_Z_HEADS.get(name, name) for name in names]
    return sas_table(title, heads, rows, left=names.index("Estimate"))


def contrast_tests(tests: Sequence[tuple[str, WaldTest]]) -> str:
    """The CONTRAST statements of PROC LOGISTIC or PHREG, each with its label."""
    rows = [[label, str(t.df), fixed(t.statistic, 4), sas_p(t.pvalue)] for label, t in tests]
    heads = ["Contrast", "DF", "Wald\nChi-Square", "Pr > ChiSq"]
    return sas_table("Contrast Test Results", heads, rows)


def genmod_contrasts(tests: Sequence[tuple[str, WaldTest]], *, is_gee: bool) -> str:
    """The CONTRAST statements of PROC GENMOD, each with its label."""
    rows = [[name, str(t.df), fixed(t.statistic, 2), sas_p(t.pvalue), "Wald"] for name, t in tests]
    title = "Contrast Results for GEE Analysis" if is_gee else "Contrast Results"
    return sas_table(title, ["Contrast", "DF", "Chi-Square", "Pr > ChiSq", "Type"], rows)


def contrast_rows(table: pd.DataFrame) -> str:
    """Each row of a CONTRAST, from the columns of `tidy`, `label`, `kind`, `row` and `alpha`."""
    rows = [
        [own.label, own.kind, str(own.row), fixed(own.estimate, 4), fixed(own.std_error, 4)]
        + [sas_best(own.alpha, 6), fixed(own.conf_low, 4), fixed(own.conf_high, 4)]
        + [fixed(own.statistic**2, 4), sas_p(own.p_value)]
        for own in table.itertuples()
    ]
    heads = ["Contrast", "Type", "Row", "Estimate", "Standard\nError", "Alpha", "Confidence"]
    heads += ["Limits", "Wald\nChi-Square", "Pr > ChiSq"]
    return sas_table("Contrast Estimation and Testing Results by Row", heads, rows, left=2)


def hazard_ratios(title: str, table: pd.DataFrame, alpha: float, robust: bool) -> str:
    """A HAZARDRATIO statement. `table` has each ratio and its limits, under its description."""
    limits = f"{percent(alpha)} {'Wald Robust' if robust else 'Wald'}\nConfidence"
    rows = [[name, *(fixed(value, 3) for value in values)] for name, *values in table.itertuples()]
    return sas_table(title, ["Description", "Point\nEstimate", limits, "Limits"], rows)


def _z_cell(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return value
    if name == "Estimate" and np.isnan(value):
        return "Non-est"
    if name in ("Probz", "Alpha"):
        return sas_p(value) if name == "Probz" else sas_best(value, 6)
    if name == "zValue":
        return fixed(value, 2)
    if 0 < value < 0.01:
        return fixed(value, 6)
    return fixed(value, 5 if 0 < abs(value) < 0.1 else 4)
