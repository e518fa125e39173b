"""The listing of PROC LIFETEST."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import aligned, centred, fixed, page, sas_best, sas_p, sas_table
from ipwsurv.report.table import Listing, percent

_HEADS = {
    "timelist": "Timelist",
    "upper": "Upper)",
    "effective_size": "Effective\nSample\nSize",
    "probability": "Conditional\nProbability\nof Failure",
    "probability_se": "Conditional\nProbability\nStandard\nError",
    "survival": "Survival",
    "failure": "Failure",
    "std_error": "Survival\nStandard\nError",
    "failed": "Number\nFailed",
    "censored": "Number\nCensored",
    "left": "Number\nLeft",
    "pdf": "PDF",
    "pdf_se": "PDF\nStandard\nError",
    "hazard": "Hazard",
    "hazard_se": "Hazard\nStandard\nError",
}

_UNDERESTIMATED = (
    "NOTE: The mean survival time and its standard error were underestimated because the largest\n"
    "      observation was censored and the estimation was restricted to the largest event time."
)


@dataclass(frozen=True, eq=False, repr=False)
class LifeTables:
    """The tables of PROC LIFETEST. All but the tests have a column `stratum`, counted from 1.

    Attributes:
        time: The name of the time variable.
        strata: The levels of the STRATA variables, as text, in a row for each stratum.
        estimates: What is listed: the observations, the chosen times, or the intervals.
        observations: A row for time 0, and for each observation.
        curves: A row for time 0, and for each time of failure.
        ranks: Each rank test's statistics, and their covariance.
    """

    time: str
    strata: pd.DataFrame
    estimates: pd.DataFrame
    observations: pd.DataFrame
    curves: pd.DataFrame
    quartiles: pd.DataFrame
    means: pd.DataFrame
    censoring: pd.DataFrame
    tests: pd.DataFrame
    ranks: Mapping[str, tuple[Array, Array]]
    conftype: str
    alpha: float
    alphaqt: float
    notes: Sequence[str]


def lifetest(found: LifeTables, *, curves: bool = True) -> Listing:
    """PROC LIFETEST. Without `curves` it has only censoring and the tests, as under NOTABLE."""
    sections = [centred("The LIFETEST Procedure")]
    decimals = max(7 - len(f"{int(found.estimates['time'].max())}") - 1, 0)
    for k in found.censoring["stratum"] if curves else ():
        if levels := " ".join(f"{name} = {x}" for name, x in found.strata.loc[k].items()):
            sections.append(centred(f"Stratum {k}: {levels}"))
        table = found.estimates[found.estimates["stratum"] == k]
        table = table.assign(failure=1 - table["survival"])
        if "upper" in table:
            sections.append(_actuarial(table))
        else:
            sections += [_product_limit(table, found.time, decimals), *_summary(found, k, decimals)]
    return page(*sections, _censoring(found), *_tests(found), *found.notes)


def _probability(value: float) -> str:
    return "0" if value == 0 else fixed(value, 5 if value < 0.01 else 4)


def _product_limit(table: pd.DataFrame, time: str, decimals: int) -> str:
    marks = ["*" if censored else " " for censored in table["censored"]]
    cells = {_HEADS[n]: [fixed(t, decimals) for t in table[n]] for n in table if n == "timelist"}
    cells[f"{time} "] = [fixed(t, decimals) + m for t, m in zip(table["time"], marks, strict=True)]
    for name in ("survival", "failure", "std_error"):
        cells[_HEADS[name]] = [*map(_probability, table[name])]
    cells |= {_HEADS[n]: [*map(sas_best, table[n])] for n in ("failed", "left") if n in table}
    rows = [*zip(*cells.values(), strict=True)]
    text = sas_table("Product-Limit Survival Estimates", [*cells], rows, left=0)
    note = "\n\nNOTE: The marked survival times are censored observations."
    return text + note if "*" in marks else text


def _actuarial(table: pd.DataFrame) -> str:
    cells = {"Interval\n[Lower,": [*map(sas_best, table["time"])]}
    cells |= {_HEADS[n]: [*map(sas_best, table[n])] for n in ("upper", "failed", "censored")}
    cells[_HEADS["effective_size"]] = [fixed(n, 1) for n in table["effective_size"]]
    for name in ("probability", "probability_se", "survival", "failure", "std_error"):
        cells[_HEADS[name]] = [*map(_probability, table[name])]
    for name in ("pdf", "pdf_se", "hazard", "hazard_se"):
        cells[_HEADS[name]] = [sas_best(value, 8) for value in table[name]]
    rows = [*zip(*cells.values(), strict=True)]
    return sas_table("Life Table Survival Estimates", [*cells], rows, left=0)


def _summary(found: LifeTables, k: int, decimals: int) -> list[str]:
    def cells(table: pd.DataFrame) -> list[list[str]]:
        own = table[table["stratum"] == k].drop(columns=["stratum", "percent"], errors="ignore")
        return [[fixed(value, decimals) for value in row] for row in own.to_numpy()]

    rows = [
        [level, estimate, found.conftype.upper(), *limits]
        for level, (estimate, *limits) in zip(
            ("75", "50", "25"), cells(found.quartiles), strict=True
        )
    ]
    limits = f"{percent(found.alphaqt)} Confidence Interval\n[Lower"
    heads = ["Percent", "Point\nEstimate", "Transform", limits, "Upper)"]
    censored = found.observations.loc[found.observations["stratum"] == k, "censored"]
    mean_heads = ["Mean", "Standard\nError"][: found.means.shape[1] - 1]
    return [
        centred(f"Summary Statistics for Time Variable {found.time}"),
        sas_table("Quartile Estimates", heads, rows, left=0),
        sas_table("", mean_heads, cells(found.means), left=0),
        _UNDERESTIMATED if censored.iloc[-1] else "",
    ]


def _censoring(found: LifeTables) -> str:
    def cells(total: float, failed: float, censored: float) -> list[str]:
        return [*map(sas_best, (total, failed, censored)), fixed(100 * censored / total, 2)]

    counts = found.censoring[["total", "failed", "censored"]].to_numpy()
    heads, rows = ["Total", "Failed", "Censored", "Percent\nCensored"], [cells(*counts.sum(axis=0))]
    if names := [*found.strata]:
        levels = zip(found.strata.itertuples(), counts, strict=True)
        total = ["Total", *[""] * len(names), *rows[0]]
        rows = [*([*map(str, level), *cells(*own)] for level, own in levels), total]
        heads = ["Stratum", *names, *heads]
    return sas_table("Summary of the Number of Censored and Uncensored Values", heads, rows, left=0)


def _tests(found: LifeTables) -> list[str]:
    if found.tests.empty:
        return []
    names = [*found.strata]
    first = names[0] if len(names) == 1 else "Stratum"
    labels = [*map(str, found.strata[first] if len(names) == 1 else found.strata.index)]

    def matrix(title: str, heads: Sequence[str], columns: Sequence[Array], digits: int) -> str:
        rows = zip(labels, *(aligned(column, digits) for column in columns), strict=True)
        return sas_table(title, [first, *heads], [*rows]) if heads else ""

    tests = [
        (str(name), fixed(chi2, 4), fixed(df, 0), sas_p(p))
        for name, chi2, df, p in found.tests.itertuples()
    ]
    return [
        centred(f"Testing Homogeneity of Survival Curves for {found.time} over Strata"),
        matrix("Rank Statistics", [*found.ranks], [score for score, _ in found.ranks.values()], 5),
        *(
            matrix(f"Covariance Matrix for the {name} Statistics", labels, [*variance], 6)
            for name, (_, variance) in found.ranks.items()
        ),
        sas_table(
            "Test of Equality over Strata", ["Test", "Chi-Square", "DF", "Pr >\nChi-Square"], tests
        ),
    ]
