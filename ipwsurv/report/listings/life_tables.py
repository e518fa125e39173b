"""The listings of Stata's `sts list`, `sts test` and `estat phtest`."""

from collections.abc import Sequence

import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import fixed, stata_general
from ipwsurv.report.table import percent

_FUNCTIONS = {"survival": "Survivor", "failure": "Failure", "cumhaz": "Cum. haz."}
_COUNTS = {"at_risk": "At risk", "failures": "Fail", "lost": "Net lost"}
_TESTS = {"logrank": "Log-rank", "wilcoxon": "Wilcoxon-Breslow-Gehan", "tware": "Tarone-Ware"}


def life_table(table: pd.DataFrame, function: str, alpha: float) -> str:
    """`sts list`. The table is indexed by group and time."""
    counts = [name for name in _COUNTS if name in table]
    heads = ["Time", *(_COUNTS[name] for name in counts), _FUNCTIONS[function]]
    head = "".join(f"{text:>10}" for text in heads)
    if "std_error" in table:
        head += f"  Std. err.{f'[{percent(alpha)} conf. int.]':>19}"
    lines = [head, rule := "-" * len(head)]
    for group, own in table.groupby(level=0, sort=False):
        lines += [str(group)] if group else []
        for (_, time), *values in own.itertuples():
            cells = [stata_general(time, 7)]
            cells += [fixed(n, 2).removesuffix(".00") for n in values[: len(counts)]]
            cells += [fixed(value, 4) for value in values[len(counts) :]]
            lines.append("".join(f" {cell:>9}" for cell in cells))
    return "\n".join([*lines, rule])


def rank_test(table: pd.DataFrame, test: str) -> str:
    """`sts test`. The table has a row for each group."""
    width, ranked = max(5, *map(len, table.index)), test != "logrank"
    head = f"{'':{width}} |  Observed    Expected{'  Sum of ranks' if ranked else ''}"
    rule = f"{'-' * (width + 1)}+{'-' * (len(head) - width - 2)}"
    lines = []
    for name, row in [*table.iterrows(), ("Total", table.sum().round(4))]:
        ranks = f"{stata_general(round(row['ranks'], 6) + 0.0, 10):>14}" if ranked else ""
        lines.append(f"{name:<{width}} |{row['observed']:10.0f}{row['expected']:12.2f}{ranks}")
    chi2, df, p = table[["chi2", "df", "p"]].iloc[0]
    title = f"Equality of survivor functions\n{_TESTS[test]} test\n"
    result = (
        f"\n{f'chi2({df:.0f})':>{width + 14}} = {chi2:6.2f}\n{'Pr>chi2':>{width + 14}} = {p:.4f}"
    )
    return "\n".join([title, head, rule, *lines[:-1], rule, lines[-1], result])


def proportional_hazards(names: Sequence[str], rows: Array, overall: Array, time: str) -> str:
    """`estat phtest`. Each row holds rho, chi-squared, its degrees of freedom and the p-value."""
    width = max(map(len, ["Global test", *names]))
    head = f"{'':{width}} |{'rho':>11}{'chi2':>10}{'df':>8}{'Prob>chi2':>13}"
    rule = "-" * (width + 44)

    def line(name: str, rho: str, chi2: float, df: float, p: float) -> str:
        return f"{name:>{width}} |{rho:>11}{fixed(chi2, 2):>10}{df:8.0f}{fixed(p, 4):>13}"

    terms = [line(name, fixed(row[0], 5), *row[1:]) for name, row in zip(names, rows, strict=True)]
    lines = [rule, head, rule, *terms, rule] if terms else [rule, head, rule]
    lines += [line("Global test", "", *overall), rule]
    return "\n".join(
        ["Test of proportional-hazards assumption\n", f"Time function: {time}", *lines]
    )
