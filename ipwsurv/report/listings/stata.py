"""The listings of Stata's logit, logistic, probit, poisson, glm, regress and stcox."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from ipwsurv.formula.labels import CONSTANT, Label
from ipwsurv.report.listings.summary import ModelSummary, WaldTest
from ipwsurv.report.listings.text import fixed, page, stata_general
from ipwsurv.report.table import Listing, percent

_TITLES = {
    ("binomial", "logit"): "Logistic regression",
    ("binomial", "probit"): "Probit regression",
    ("binomial", "cloglog"): "Complementary log-log regression",
    ("poisson", "log"): "Poisson regression",
}
_FAMILIES = {
    "gaussian": ("1", "Gaussian"),
    "binomial": ("u*(1-u)", "Bernoulli"),
    "poisson": ("u", "Poisson"),
}
_LINKS = {
    "identity": ("u", "Identity"),
    "log": ("ln(u)", "Log"),
    "logit": ("ln(u/(1-u))", "Logit"),
    "probit": ("invnorm(u)", "Probit"),
    "cloglog": ("ln(-ln(1-u))", "Complementary log-log"),
}
_RATIOS = {
    ("binomial", "logit"): "Odds Ratio",
    ("binomial", "log"): "Risk Ratio",
    ("poisson", "log"): "IRR",
}
_BASELINES = {"Odds Ratio": "odds", "Risk Ratio": "risk", "IRR": "incidence rate"}


def logit(fit: ModelSummary, ratio: str | None = None) -> Listing:
    """`logit`, whose layout serves the other likelihood models too."""
    found = fit.statistics
    title = _TITLES.get((fit.family, fit.link), f"GLM: {fit.family} family, {fit.link} link")
    right = [("Number of obs", f"{fit.nobs:,}"), *_model_test(fit)]
    if has_null_model(fit):
        right.append(("Pseudo R2", fixed(found["pseudo_r2"], 4)))
    left = [title, *[""] * (len(right) - 2), _loglik(fit)]
    return page(_header(left, right), _table(fit, fit.response, ratio), fit.footer())


def logistic(fit: ModelSummary) -> Listing:
    """`logistic`: odds ratios, with ratio * se(b) as their standard errors."""
    return logit(fit, "Odds Ratio")


def poisson_irr(fit: ModelSummary) -> Listing:
    """`poisson, irr`."""
    return logit(fit, "IRR")


def glm(fit: ModelSummary, ratio: str | None = None) -> Listing:
    """`glm`."""
    found = fit.statistics
    (variance, family), (function, link) = _FAMILIES[fit.family], _LINKS[fit.link]
    kind = "pseudolikelihood" if fit.clusters else "likelihood  "
    left = [
        "Generalized linear models",
        "Optimization     : ML",
        "",
        f"Deviance         = {stata_general(found['deviance'], 12):>12}",
        f"Pearson          = {stata_general(found['pearson'], 12):>12}",
    ]
    right = [
        ("Number of obs", f"{fit.nobs:,}"),
        ("Residual df", f"{found['residual_df']:,}"),
        ("Scale parameter", stata_general(found["dispersion"])),
        ("(1/df) Deviance", stata_general(found["glm_deviance_per_df"])),
        ("(1/df) Pearson", stata_general(found["glm_pearson_per_df"])),
    ]
    functions = (
        f"Variance function: V(u) = {variance:<24}[{family}]\n"
        f"Link function    : g(u) = {function:<24}[{link}]"
    )
    criteria = _header(
        ["", f"Log {kind} = {stata_general(found['glm_loglik'], 12):>12}"],
        [("AIC", stata_general(found["glm_aic"])), ("BIC", stata_general(found["glm_bic"]))],
        50,
    )
    table = _table(fit, fit.response, ratio, information="OIM")
    return page(_header(left, right, 50), functions, criteria, table, fit.footer())


def glm_eform(fit: ModelSummary) -> Listing:
    """`glm, eform`."""
    return glm(fit, _RATIOS.get((fit.family, fit.link), "exp(b)"))


def stcox(fit: ModelSummary, ratio: str | None = "Haz. Ratio") -> Listing:
    """`stcox`. Under weights, the subjects, failures and time at risk are weighted sums."""
    found = fit.statistics
    left = [
        f"No. of subjects = {found['subject_weight']:12,.0f}",
        f"No. of failures = {found['event_weight']:12,.0f}",
        f"Time at risk    = {stata_general(found['time_at_risk'], 12):>12}",
        "",
        _loglik(fit),
    ]
    right = [("Number of obs", f"{fit.nobs:,}"), None, None, *_model_test(fit)]
    return page(
        _sum_of_weights(fit),
        f"Cox regression -- {fit.link.title()} method for ties",
        _header(left, right),
        _table(fit, "_t", ratio),
        fit.footer(),
    )


def stcox_nohr(fit: ModelSummary) -> Listing:
    """`stcox, nohr`."""
    return stcox(fit, None)


def regress(fit: ModelSummary) -> Listing:
    """`regress`, with its analysis of variance unless the variance is robust."""
    found = fit.statistics
    right = [
        ("Number of obs", f"{fit.nobs:,}"),
        (f"F({fit.tests['wald'].df}, {found['f_df']})", fixed(found["f"], 2)),
        ("Prob > F", fixed(found["f_p"], 4)),
        ("R-squared", fixed(found["r2"], 4)),
        ("Root MSE", stata_general(found["rmse"], 7)),
    ]
    left = ["Linear regression"]
    if not fit.clusters:
        right.insert(4, ("Adj R-squared", fixed(found["adjusted_r2"], 4)))
        rule = "-" * 13 + "+" + "-" * 34
        left = ["      Source |       SS           df       MS", rule]
        left += [_source(fit, "Model", "model"), _source(fit, "Residual", "residual")]
        left += [rule, _source(fit, "Total", "null")]
    table = _table(fit, fit.response, None, "t")
    return page(_sum_of_weights(fit), _header(left, right), table, fit.footer())


def _source(fit: ModelSummary, name: str, key: str) -> str:
    squares, mean = (stata_general(fit.statistics[f"{key}_{part}"], 11) for part in ("ss", "ms"))
    return f"{name:>12} |{squares:>12}{fit.statistics[f'{key}_df']:10,}{mean:>12}"


def has_null_model(fit: ModelSummary) -> bool:
    """Whether Stata fits the constant alone, to compare with. With an offset, `logit` does not."""
    if fit.family == "binomial" and fit.offset:
        return False
    return fit.intercept and fit.family != "gaussian"


def _sum_of_weights(fit: ModelSummary) -> str:
    if not fit.weight or fit.frequency:
        return ""
    return f"(sum of wgt is {fit.statistics['weight']:,.15g})"


def _loglik(fit: ModelSummary) -> str:
    kind = "pseudolikelihood" if fit.clusters else "likelihood"
    return f"Log {kind} = {stata_general(fit.statistics['loglik'], 10):>10}"


def model_test(fit: ModelSummary) -> tuple[str, WaldTest]:
    """The test of all slopes that Stata reports, and its name."""
    by_wald = fit.clusters or not (has_null_model(fit) or fit.family == "cox")
    return ("Wald", fit.tests["wald"]) if by_wald else ("LR", fit.tests["likelihood ratio"])


def _model_test(fit: ModelSummary) -> list[tuple[str, str]]:
    name, test = model_test(fit)
    statistic = (f"{name} chi2({test.df})", fixed(test.statistic, 2))
    return [statistic, ("Prob > chi2", fixed(test.pvalue, 4))]


def _header(left: Sequence[str], right: Sequence[tuple[str, str] | None], width: int = 48) -> str:
    width = 51 if max(map(len, left)) >= width else width
    texts = [f"{pair[0]:<{66 - width}}={pair[1]:>11}" if pair else "" for pair in right]
    return "\n".join(f"{a:<{width}}{b}" for a, b in zip_longest(left, texts, fillvalue=""))


def _heading(label: Label) -> str:
    if label == CONSTANT:
        return "_cons"
    prefix = "c." if len(label.parts) > 1 else ""
    parts = sorted(label.parts, key=lambda part: part[1] is None)  # Factors come first.
    return "#".join(prefix + name if level is None else name for name, level in parts)


def _levels(fit: ModelSummary, label: Label) -> str:
    """The name of a line of levels: `2 1 `, or with value labels `Black#Female `."""
    levels = [(name, level) for name, level in label.parts if level is not None]
    texts = [fit.value_labels.get(name, {}).get(level, level) for name, level in levels]
    return (" " if texts == label.levels else "#").join(texts) + " "


def _lines(fit: ModelSummary, ratio: str | None) -> list[tuple[str, str]]:
    """Each line's name and numbers. A lone level without a label has one line, as `1.sex`."""
    shown = [pair for pair in fit.rows() if not pair[0].base]
    widths = Counter(label.term for label, _ in shown)
    lines: list[tuple[str, str]] = []
    previous, apart = None, False
    for label, row in sorted(shown, key=lambda pair: pair[0] == CONSTANT):
        name = _levels(fit, label) if label.levels else _heading(label)
        alone = len(label.parts) == widths[label.term] == 1 and [name[:-1]] == label.levels
        if label.term != previous:
            grouped = not alone and (bool(label.levels) or len(label.parts) > 1)
            if lines and (grouped or (apart and not label.name.startswith("o."))):
                lines.append(("", ""))
            if label.levels and not alone:
                lines.append((_heading(label), ""))
            previous, apart = label.term, grouped
        name = f"{label.levels[0]}.{_heading(label)}" if alone else name
        if row is None:
            lines.append((name, f"{1 if ratio else 0:>11}  (omitted)"))
            continue
        keys = ["estimate", "std_error", "conf_low", "conf_high"]
        keys = ["ratio", "ratio_se", "ratio_low", "ratio_high"] if ratio else keys
        value, se, low, high = row[keys]
        lines.append((name, cells(value, se, row.statistic, row.p_value, low, high)))
    return lines


def cells(value: float, se: float, z: float, p: float, low: float, high: float) -> str:
    """The numbers on a line of a table of coefficients."""
    first, second, lower, upper = map(stata_general, (value, se, low, high))
    return f"{first:>11}{second:>11}{fixed(z, 2):>9}{fixed(p, 3):>8}{lower:>13}{upper:>12}"


def _table(
    fit: ModelSummary, response: str, ratio: str | None, test: str = "z", information: str = ""
) -> str:
    lines = _lines(fit, ratio)
    if fit.offset:
        lines.append((fit.offset, f"{1:>11}  ({'exposure' if fit.exposure else 'offset'})"))
    width = max(12, len(response), *(len(name) for name, _ in lines))
    interval = f"[{percent(fit.alpha)} Conf. Interval]"
    variance = "Robust" if fit.clusters else information
    heads = [("", f"{'':14}{variance:^9}")] if variance else []
    heads += [
        (response, f"{ratio or 'Coef.':>11}   Std. Err.      {test}    P>|{test}|{interval:>25}")
    ]
    head, body = ([f"{a:>{width}} |{b}" for a, b in part] for part in (heads, lines))
    rule = "-" * (width + 66)
    table = [rule, *head, "-" * (width + 1) + "+" + "-" * 64, *body, rule]
    if fit.cluster and fit.clusters:
        adjusted = f"(Std. Err. adjusted for {fit.clusters:,} clusters in {fit.cluster})"
        table.insert(0, adjusted.rjust(len(rule)))
    if ratio in _BASELINES and fit.intercept:
        table.append(f"Note: _cons estimates baseline {_BASELINES[ratio]}.")
    return "\n".join(table)
