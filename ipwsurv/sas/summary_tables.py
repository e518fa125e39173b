"""What the functions and procedures MEANS and UNIVARIATE share: keywords, and what is listed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import sas_described
from ipwsurv.report.listings.text import fixed, sas_best
from ipwsurv.sas.summaries import STATISTICS, GroupSummaries, rank_tests


@dataclass(frozen=True)
class MeansKeyword:
    """Our name for a statistic, its heading, and what AUTONAME adds to a variable's name."""

    statistic: str
    heading: str
    suffix: str

    def autoname(self, variable: str) -> str:
        """The name that AUTONAME gives this statistic of a variable, such as `age_Mean`."""
        return f"{variable[: 31 - len(self.suffix)]}_{self.suffix}"


KEYWORDS = {
    word: MeansKeyword(*described)
    for words, *described in (
        ("n", "n", "N", "N"),
        ("nmiss", "missing", "N Miss", "NMiss"),
        ("sum", "sum", "Sum", "Sum"),
        ("sumwgt", "sum_w", "Sum Wgts", "SumWgt"),
        ("mean", "mean", "Mean", "Mean"),
        ("std stddev", "sd", "Std Dev", "StdDev"),
        ("var", "variance", "Variance", "Var"),
        ("stderr", "se", "Std Error", "StdErr"),
        ("cv", "cv", "Coeff of Variation", "CV"),
        ("uss", "uss", "USS", "USS"),
        ("css", "css", "Corrected SS", "CSS"),
        ("min", "min", "Minimum", "Min"),
        ("max", "max", "Maximum", "Max"),
        ("range", "range", "Range", "Range"),
        ("mode", "mode", "Mode", "Mode"),
        ("median", "p50", "Median", "Median"),
        ("q1", "p25", "Lower Quartile", "Q1"),
        ("q3", "p75", "Upper Quartile", "Q3"),
        ("qrange", "iqr", "Quartile Range", "QRange"),
        ("skew skewness", "skewness", "Skewness", "Skew"),
        ("kurt kurtosis", "kurtosis", "Kurtosis", "Kurt"),
        ("lclm", "lclm", "Lower {}%\nCL for Mean", "LCLM"),
        ("uclm", "uclm", "Upper {}%\nCL for Mean", "UCLM"),
        ("t", "t", "t Value", "t"),
        ("probt prt", "t_p", "Pr > |t|", "Probt"),
        ("p1", "p1", "1st Pctl", "P1"),
        *(
            (f"p{p}", f"p{p}", f"{p}th Pctl", f"P{p}")
            for p in (5, 10, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90, 95, 99)
        ),
    )
    for word in words.split()
}
UNWEIGHTED = ("skewness", "kurtosis", "mode")
"""What PROC MEANS does not compute with weights."""


def means_keywords(words: Iterable[str], *, weighted: bool) -> list[MeansKeyword]:
    """What these keywords stand for. CLM is both limits."""
    found = []
    for word in words:
        check_choice("statistics", word, [*KEYWORDS, "clm"])
        found += [KEYWORDS[each] for each in (("lclm", "uclm") if word == "clm" else (word,))]
        if weighted and found[-1].statistic in UNWEIGHTED:
            raise IpwsurvError(f"MEANS gives no {word.upper()} with weights. Use UNIVARIATE.")
    return found


def means_headings(keywords: Iterable[MeansKeyword], alpha: float) -> dict[str, str]:
    """The heading of each statistic's column."""
    return {key.statistic: key.heading.format(sas_best(100 * (1 - alpha))) for key in keywords}


def tail_of(keywords: Iterable[MeansKeyword], alpha: float) -> float:
    """The probability beyond a confidence limit. One that is asked for alone is one-sided."""
    limits = {keyword.statistic for keyword in keywords} & {"lclm", "uclm"}
    return alpha if len(limits) == 1 else alpha / 2


def row_counts(frequencies: Array) -> Array:
    """How many times each row counts under a FREQ statement."""
    counts = np.where(frequencies >= 1, np.floor(frequencies), 0)
    if counts.max(initial=0) > 1e15:
        raise IpwsurvError("A frequency is over 1e15, which cannot be counted. Correct it.")
    return counts


def univariate_numbers(summaries: GroupSummaries, group: int) -> dict[str, float]:
    """All the statistics that PROC UNIVARIATE lists."""
    return {key: summaries[key][group] for key in STATISTICS} | rank_tests(summaries, group)


def univariate_listing(
    heading: str,
    summaries: GroupSummaries,
    group: int,
    beside: Mapping[str, Callable[[Array], Sequence[str]]],
    extremes: int = 5,
) -> str:
    """One variable in one group. `beside` gives the texts that identify rows, by heading."""
    rules, members = summaries.rules, summaries.members(group)
    tables = sas_described.univariate(
        heading,
        univariate_numbers(summaries, group),
        weighted=summaries.weighted,
        definition=rules.definition,
        mu0=rules.mu0,
    )
    if not extremes:
        return tables
    lowest = members[np.lexsort((-members, summaries.x[members]))]  # Of ties, the last come first.
    columns: list[Sequence[str]] = []
    for side in (lowest[:extremes], members[-extremes:]):
        columns.append([sas_best(value) for value in summaries.x[side]])
        columns += [texts(summaries.rows[side]) for texts in beside.values()]
    return f"{tables}\n\n{sas_described.extremes([*beside], list(zip(*columns, strict=True)))}"


def whole_texts(numbers: Array) -> Callable[[Array], list[str]]:
    """A function that gives these whole numbers as text, on the rows that it is passed."""
    return lambda rows: [fixed(number, 0) for number in numbers[rows]]
