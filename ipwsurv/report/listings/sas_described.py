"""The listings of PROC MEANS and PROC UNIVARIATE."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ipwsurv.report.listings.text import centred, fixed, ruled_table, sas_best, sas_p, sas_table

_QUANTILES = {"100% Max": "max", "99%": "p99", "95%": "p95", "90%": "p90", "75% Q3": "p75"}
_QUANTILES |= {"50% Median": "p50", "25% Q1": "p25", "10%": "p10", "5%": "p5", "1%": "p1"}
_QUANTILES |= {"0% Min": "min"}
_MOMENTS = (
    ("N", "n", "Sum Weights", "sum_w"),
    ("Mean", "mean", "Sum Observations", "sum"),
    ("Std Deviation", "sd", "Variance", "variance"),
    ("Skewness", "skewness", "Kurtosis", "kurtosis"),
    ("Uncorrected SS", "uss", "Corrected SS", "css"),
    ("Coeff Variation", "cv", "Std Error Mean", "se"),
)
_MEASURES = (
    ("Mean", "mean", "Std Deviation", "sd"),
    ("Median", "p50", "Variance", "variance"),
    ("Mode", "mode", "Range", "range"),
    ("", "", "Interquartile Range", "iqr"),
)
_TESTS = (
    ("Student's t", "t", "t", "Pr > |t|"),
    ("Sign", "M", "sign", "Pr >= |M|"),
    ("Signed Rank", "S", "signed_rank", "Pr >= |S|"),
)


@dataclass(frozen=True)
class MeansBlock:
    """A group's class levels and N Obs, if they are shown, and each variable's statistics."""

    stub: Sequence[str]
    statistics: Sequence[Mapping[str, float]]


def means(
    heads: Sequence[str],
    blocks: Sequence[MeansBlock],
    labels: Mapping[str, str],
    columns: Mapping[str, str],
    decimals: int | None = None,
    *,
    titled: bool = False,
) -> str:
    """A table of PROC MEANS.

    `heads` are those of the stubs, `labels` has each variable's, and `columns` each statistic's
    heading. If `titled`, a single variable is named above the table.
    """
    title, names, shown = "", [[name, label] for name, label in labels.items()], ["Variable"]
    if titled and len(names) == 1:
        title, shown = f"Analysis Variable : {' '.join(names[0])}", []
    elif any(labels.values()):
        shown.append("Label")
    rows = [
        [
            *("" if j else text for text in block.stub),
            *names[j][: len(shown)],
            *(_means_cell(key, found[key], decimals) for key in columns),
        ]
        for block in blocks
        for j, found in enumerate(block.statistics)
    ]
    if not labels:
        rows, shown, columns = [list(block.stub) for block in blocks], [], {}
    return ruled_table(title, [*heads, *shown, *columns.values()], rows, len(heads) + len(shown))


def univariate(
    heading: str, found: Mapping[str, float], *, weighted: bool, definition: int, mu0: float
) -> str:
    """PROC UNIVARIATE's tables for a variable, but for that of its extreme observations."""
    kind = "Weighted " if weighted else ""
    moments = [(a, sas_best(found[b]), f"{c:19}", sas_best(found[d])) for a, b, c, d in _MOMENTS]
    measures = [
        (a, sas_best(found[b], 8) if b else "", f"{c:19}", _spread(found[d]))
        for a, b, c, d in _MEASURES
    ]
    tests = [
        (name, letter, sas_best(found[key], 8), f"{tail:9}", sas_p(found[f"{key}_p"]))
        for name, letter, key, tail in _TESTS[: 1 if weighted else 3]
    ]
    quantiles = zip(_QUANTILES, _in_line([found[key] for key in _QUANTILES.values()]), strict=True)
    sections = [
        centred(f"The UNIVARIATE Procedure\n{heading}"),
        sas_table(f"{kind}Moments", [], moments),
        sas_table(f"{kind}Basic Statistical Measures", [], measures),
        sas_table(
            f"{kind}Tests for Location: Mu0={sas_best(mu0)}",
            ["Test", "", "Statistic", "", "p Value"],
            tests,
            left=2,
        ),
        sas_table(
            "Weighted Quantiles" if weighted else f"Quantiles (Definition {definition})",
            ["Level", "Quantile"],
            list(quantiles),
        ),
    ]
    return "\n\n".join(sections)


def extremes(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The lowest observations beside the highest. Each has its value, and then `heads`."""
    both = ["Lowest\nValue", *heads, "Highest\nValue", *heads]
    return sas_table("Extreme Observations", both, rows, left=0)


def chosen_percentiles(values: Mapping[str, float]) -> str:
    """Percentiles by their levels."""
    rows = [(f"{level}%", sas_best(value)) for level, value in values.items()]
    return sas_table("Chosen Percentiles", ["Level", "Quantile"], rows)


def _means_cell(statistic: str, value: float, decimals: int | None) -> str:
    if statistic in ("n", "missing"):
        return fixed(value, 0)
    if statistic in ("t", "t_p"):
        return fixed(value, 2) if statistic == "t" else sas_p(value)
    if decimals is not None:
        return fixed(value, decimals)
    if not 1e-3 <= abs(value) < 1e9:
        return sas_best(value, 12)
    return fixed(value, 7 if abs(value) < 1000 else 2)


def _spread(value: float) -> str:
    if not 1e-2 <= value < 1e10:
        return sas_best(value)
    return fixed(value, 5 if value < 1000 else 0)


def _in_line(values: Sequence[float]) -> list[str]:
    """Numbers with the decimals of the one that needs most."""
    texts = [sas_best(value) for value in values]
    if any("E" in text for text in texts):
        return texts
    decimals = max(len(text.partition(".")[2]) for text in texts)
    return [fixed(value, decimals) for value in values]
