"""The listings of Stata's logit, logistic, regress and stcox."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import scipy

from ipwsurv.report.listings.fitted import CONSTANT, Fitted, Label
from ipwsurv.report.listings.text import fixed, page, stata_general
from ipwsurv.report.table import Listing, percent

_TITLES = {
    ("binomial", "logit"): "Logistic regression",
    ("binomial", "probit"): "Probit regression",
    ("binomial", "cloglog"): "Complementary log-log regression",
    ("poisson", "log"): "Poisson regression",
}


def logit(fit: Fitted, alpha: float, ratio: str | None = None) -> Listing:
    """`logit`, whose layout serves the other likelihood models too."""
    found = fit.measures
    title = _TITLES.get((fit.family, fit.link), f"GLM: {fit.family} family, {fit.link} link")
    right = [("Number of obs", f"{fit.estimates.nobs:,}"), *_model_test(fit)]
    if fit.intercept and fit.family != "gaussian":
        right.append(("Pseudo R2", fixed(max(1 - found.loglik / found.null, 0), 4)))
    left = [title, *[""] * (len(right) - 2), _loglik(fit)]
    table = _table(fit, fit.response, alpha, ratio)
    if ratio and fit.intercept:
        table += "\nNote: _cons estimates baseline odds."
    return page(_header(left, right), table, fit.footer())


def logistic(fit: Fitted, alpha: float) -> Listing:
    """`logistic`: odds ratios, with ratio * se(b) as their standard errors."""
    return logit(fit, alpha, "Odds Ratio")


def stcox(fit: Fitted, alpha: float, ratio: str | None = "Haz. Ratio") -> Listing:
    """`stcox`. Under weights, the subjects, failures and time at risk are weighted sums."""
    found = fit.measures
    left = [
        f"No. of subjects = {found.subject_weight:12,.0f}",
        f"No. of failures = {found.event_weight:12,.0f}",
        f"Time at risk    = {stata_general(found.time_at_risk, 12):>12}",
        "",
        _loglik(fit),
    ]
    right = [("Number of obs", f"{fit.estimates.nobs:,}"), None, None, *_model_test(fit)]
    return page(
        _sum_of_weights(fit),
        f"Cox regression -- {fit.link.title()} method for ties",
        _header(left, right),
        _table(fit, "_t", alpha, ratio),
        fit.footer(),
    )


def stcox_nohr(fit: Fitted, alpha: float) -> Listing:
    """`stcox, nohr`."""
    return stcox(fit, alpha, None)


def regress(fit: Fitted, alpha: float) -> Listing:
    """`regress`, with its analysis of variance unless the variance is robust."""
    found, n, model_df = fit.measures, fit.estimates.nobs, len(fit.slopes)
    residual, total = np.array([found.deviance, found.null_deviance]) * n / found.weight
    residual_df, total_df = n - len(fit.estimates.params), n - fit.intercept
    test, df = fit.wald(), fit.clusters - 1 if fit.clusters and fit.cluster else residual_df
    f = test.statistic / max(test.df, 1)
    right = [
        ("Number of obs", f"{n:,}"),
        (f"F({test.df}, {df})", fixed(f, 2)),
        ("Prob > F", fixed(scipy.special.fdtrc(max(test.df, 1), df, f), 4)),
        ("R-squared", fixed(1 - residual / total, 4)),
        ("Root MSE", stata_general(np.sqrt(residual / residual_df), 7)),
    ]
    left = ["Linear regression"]
    if not fit.clusters:
        adjusted = 1 - residual / residual_df / (total / total_df)
        right.insert(4, ("Adj R-squared", fixed(adjusted, 4)))
        rule = "-" * 13 + "+" + "-" * 34
        left = ["      Source |       SS           df       MS", rule]
        left += [_source("Model", total - residual, model_df)]
        left += [
            _source("Residual", residual, residual_df),
            rule,
            _source("Total", total, total_df),
        ]
    table = _table(fit, fit.response, alpha, None, "t")
    return page(_sum_of_weights(fit), _header(left, right), table, fit.footer())


def _source(name: str, squares: float, df: int) -> str:
    mean = stata_general(squares / df if df else np.nan, 11)
    return f"{name:>12} |{stata_general(squares * bool(df), 11):>12}{df:10,}{mean:>12}"


def _sum_of_weights(fit: Fitted) -> str:
    return f"(sum of wgt is {fit.measures.weight:,.10g})" if fit.weight else ""


def _loglik(fit: Fitted) -> str:
    kind = "pseudolikelihood" if fit.clusters else "likelihood"
    return f"Log {kind} = {stata_general(fit.measures.loglik, 10):>10}"


def _model_test(fit: Fitted) -> list[tuple[str, str]]:
    by_wald = fit.clusters or fit.family == "gaussian" or not (fit.intercept or fit.family == "cox")
    name, test = ("Wald", fit.wald()) if by_wald else ("LR", fit.likelihood_ratio())
    statistic = (f"{name} chi2({test.df})", fixed(test.statistic, 2))
    return [statistic, ("Prob > chi2", fixed(test.pvalue, 4))]


def _header(left: Sequence[str], right: Sequence[tuple[str, str] | None]) -> str:
    width = 51 if max(map(len, left)) >= 48 else 48
    cells = [f"{pair[0]:<{66 - width}}={pair[1]:>11}" if pair else "" for pair in right]
    return "\n".join(f"{a:<{width}}{b}" for a, b in zip_longest(left, cells, fillvalue=""))


def _heading(label: Label) -> str:
    if label == CONSTANT:
        return "_cons"
    crossed = len(label.parts) > 1
    return "#".join("c." * (crossed and level is None) + name for name, level in label.parts)


def _table(fit: Fitted, response: str, alpha: float, ratio: str | None, test: str = "z") -> str:
    lines: list[tuple[str, str]] = []
    previous, apart = None, False
    for label, row in sorted(fit.rows(alpha), key=lambda pair: pair[0] == CONSTANT):
        if label.base:
            continue
        if label.term != previous:
            grouped = bool(label.levels) or len(label.parts) > 1
            lines += [("", "")] * bool(lines and (grouped or apart))
            lines += [(_heading(label), "")] * bool(label.levels)
            previous, apart = label.term, grouped
        name = " ".join(label.levels) + " " if label.levels else _heading(label)
        if row is None:
            lines.append((name, f"{int(bool(ratio)):>11}  (omitted)"))
            continue
        values = np.array([row.estimate, row.conf_low, row.conf_high])
        with np.errstate(over="ignore"):
            values = np.exp(values) if ratio else values
        value, low, high = map(stata_general, values)
        se = stata_general(row.std_error * (values[0] if ratio else 1))
        z, p = fixed(row.statistic, 2), fixed(row.p_value, 3)
        lines.append((name, f"{value:>11}{se:>11}{z:>9}{p:>8}{low:>13}{high:>12}"))
    width = max(12, len(response), *(len(name) for name, _ in lines))
    interval = f"[{percent(alpha)} Conf. Interval]"
    heads = [("", f"{'Robust':>21}")] * bool(fit.clusters)
    heads += [
        (response, f"{ratio or 'Coef.':>11}   Std. Err.      {test}    P>|{test}|{interval:>25}")
    ]
    head, body = ([f"{a:>{width}} |{b}" for a, b in part] for part in (heads, lines))
    rule = "-" * (width + 66)
    table = [rule, *head, "-" * (width + 1) + "+" + "-" * 64, *body, rule]
    if fit.cluster and fit.clusters:
        adjusted = f"(Std. Err. adjusted for {fit.clusters:,} clusters in {fit.cluster})"
        table.insert(0, adjusted.rjust(len(rule)))
    return "\n".join(table)
