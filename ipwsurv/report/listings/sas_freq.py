"""The listing of PROC FREQ."""

from collections.abc import Mapping, Sequence

from ipwsurv.report.listings.text import PAGE, centred, fixed, sas_best, sas_p, sas_table

_CHI_SQUARES = {
    "chi2": "Chi-Square",
    "lr": "Likelihood Ratio Chi-Square",
    "continuity": "Continuity Adj. Chi-Square",
    "mh": "Mantel-Haenszel Chi-Square",
    "phi": "Phi Coefficient",
    "contingency": "Contingency Coefficient",
    "cramers_v": "Cramer's V",
}
_FISHER = {
    "fisher_left": "Left-sided Pr <= F",
    "fisher_right": "Right-sided Pr >= F",
    "fisher_table": "Table Probability (P)",
    "fisher_p": "Two-sided Pr <= P",
}
_RATIOS = ("Odds Ratio", "Relative Risk (Column 1)", "Relative Risk (Column 2)")
_HYPOTHESES = ("Nonzero Correlation", "Row Mean Scores Differ", "General Association")
_LIMITS = ("", "_lower", "_upper")

Statistics = Mapping[str, float]


def frequency(count: float, width: int = 8) -> str:
    """A count, which weights can make a fraction."""
    return sas_best(count, width) if count % 1 and abs(count) < 10**width else fixed(count, 0)


def crossed(
    title: str,
    names: Sequence[str],
    labels: Sequence[Sequence[str]],
    layers: Mapping[str, Sequence[Sequence[str]]],
) -> str:
    """A two-way table. Each layer has a line in each cell, and ends with the totals."""
    stub = max(9, *map(len, labels[0]))
    texts = (text for layer in layers.values() for row in layer for text in row)
    width = max([8, *map(len, labels[1]), *(len(text) + 2 for text in texts)])

    def line(first: str, cells: Sequence[str], bar: str = "|") -> str:
        return bar.join([first.ljust(stub), *(f"{cell} ".rjust(width) for cell in cells)])

    rule = "+".join(["-" * stub, *["-" * width] * len(labels[1]), ""])
    *keys, last = list(layers) or [""]
    lines = [f"{names[0]:{stub}} {names[1]}", "", *(line(key, [""]) for key in keys)]
    lines.append("|".join([last.ljust(stub), *(t.rjust(width) for t in labels[1]), "  Total"]))
    for i, label in enumerate([*labels[0], "Total"]):
        rows = [layer[i] for layer in layers.values() if any(layer[i])]
        bar = "|" if i < len(labels[0]) else " "
        lines += [rule, *(line("" if k else label, row, bar) for k, row in enumerate(rows))]
    margin = " " * max((PAGE - len(rule) - width) // 2, 0)
    return "\n".join([centred(title), "", *(margin + text for text in lines)])


def equal_proportions(found: Statistics) -> str:
    """The test of a one-way table."""
    return _chi_square("Chi-Square Test\nfor Equal Proportions", found, "chi2", found["df"])


def statistics(found: Statistics, alpha: float) -> list[str]:
    """The tables of those statistics of a two-way table that are in `found`."""
    level = f"{sas_best(100 * (1 - alpha))}%"
    tests = [_test(found, key) for key in _CHI_SQUARES if key in found]
    exact = [(name, sas_p(found[key])) for key, name in _FISHER.items() if key in found]
    if exact:
        exact.insert(0, ("Cell (1,1) Frequency (F)", fixed(found["fisher_cell"], 0)))
    risks = ["", "Risk", "ASE", f"{level} Confidence", "Limits", f"Exact {level}", "Limits"]
    tables: list[tuple[str, list[str], Sequence[Sequence[str]]]] = [
        ("", ["Statistic", "DF", "Value", "Prob"], tests),
        ("Fisher's Exact Test", [], exact),
        *((f"Column {j} Risk Estimates", risks, _risks(found, j)) for j in (1, 2)),
        (
            "Odds Ratio and Relative Risks",
            ["Statistic", "Value", f"{level} Confidence", "Limits"],
            _ratios(found, ("odds_ratio", "rr1", "rr2"), []),
        ),
    ]
    if "exact_or_lower" in found:
        rows = [("Asymptotic Conf Limits", ""), *_limits(found, "odds_ratio", level)]
        rows += [("Exact Conf Limits", ""), *_limits(found, "exact_or", level)]
        tables.append(("Odds Ratio", [], rows))
    return [sas_table(title, heads, rows) for title, heads, rows in tables if rows]


def mantel_haenszel(found: Statistics, alpha: float) -> list[str]:
    """The tables of CMH, for strata of 2 by 2, in which its three tests are one."""
    test = ("1", fixed(found["cmh"], 4), sas_p(found["cmh_p"]))
    sections = [
        sas_table(
            "Cochran-Mantel-Haenszel Statistics (Based on Table Scores)",
            ["Statistic", "Alternative Hypothesis", "DF", "Value", "Prob"],
            [(str(j), name, *test) for j, name in enumerate(_HYPOTHESES, 1)],
            left=2,
        )
    ]
    if rows := _ratios(found, ("common_or", "common_rr1", "common_rr2"), ["Mantel-Haenszel"]):
        heads = ["Statistic", "Method", "Value", f"{sas_best(100 * (1 - alpha))}% Confidence"]
        sections.append(sas_table("Common Odds Ratio and Relative Risks", [*heads, "Limits"], rows))
    if "breslow_day" in found:
        title = "Breslow-Day Test for\nHomogeneity of the Odds Ratios"
        sections.append(_chi_square(title, found, "breslow_day", found["breslow_day_df"]))
    return sections


def _test(found: Statistics, key: str) -> tuple[str, str, str, str]:
    name, value = _CHI_SQUARES[key], fixed(found[key], 4)
    if f"{key}_p" not in found:
        return name, "", value, ""
    return name, "1" if key == "mh" else fixed(found["df"], 0), value, sas_p(found[f"{key}_p"])


def _limits(found: Statistics, name: str, level: str) -> list[tuple[str, str]]:
    return [
        (f"{level} {side} Conf Limit", fixed(found[key], 4))
        for side in ("Lower", "Upper")
        if (key := f"{name}_{side.lower()}") in found
    ]


def _chi_square(title: str, found: Statistics, key: str, df: float) -> str:
    rows = [("Chi-Square", fixed(found[key], 4)), ("DF", fixed(df, 0))]
    return sas_table(title, [], [*rows, ("Pr > ChiSq", sas_p(found[f"{key}_p"]))])


def _ratios(found: Statistics, keys: Sequence[str], method: Sequence[str]) -> list[Sequence[str]]:
    return [
        [name, *method, *(fixed(found[key + end], 4) for end in _LIMITS)]
        for key, name in zip(keys, _RATIOS, strict=True)
        if key in found
    ]


def _risks(found: Statistics, column: int) -> list[Sequence[str]]:
    names = {f"risk{column}_row1": "Row 1", f"risk{column}_row2": "Row 2"}
    names |= {f"risk{column}_total": "Total", f"rd{column}": "Difference"}
    ends = ("", "_se", "_lower", "_upper", "_exact_lower", "_exact_upper")
    return [
        [name, *(fixed(found[key + end], 4) if key + end in found else "" for end in ends)]
        for key, name in names.items()
        if key in found
    ]
