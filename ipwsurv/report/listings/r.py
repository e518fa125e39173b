"""The layouts of R's `summary` of `glm`, `geeglm` and `coxph`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.report.listings.summary import ModelSummary, WaldTest
from ipwsurv.report.listings.text import page
from ipwsurv.report.table import Listing

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_ROBUST_ONLY = "Only the Wald and robust tests allow for clusters and weights."
_LEGEND = "---\nSignif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"


def glm(fit: ModelSummary) -> Listing:
    """`glm`, or under a robust variance `geeglm`. Neither prints intervals."""
    tidy, found = _tidy(fit), fit.statistics
    estimate, se = _aligned(tidy["estimate"], tidy["std_error"])
    family = f'family = {fit.family}("{fit.link}")'
    if fit.clusters:
        wald = _decimals(tidy["chi2"], 3)
        return page(
            _call("geeglm", fit, family, f"id = {fit.cluster or 'row'}"),
            _coefficients(tidy, {"Estimate": estimate, "Std.err": se, "Wald": wald}, "W"),
            "Correlation structure = independence\n"
            f"Number of clusters:   {fit.clusters}  "
            f"Maximum cluster size: {found['largest_cluster']}",
            fit.footer(),
        )
    test, dispersion = "t" if fit.family == "gaussian" else "z", found["dispersion"]
    columns = {"Estimate": estimate, "Std. Error": se}
    columns[f"{test} value"] = _decimals(tidy["statistic"], 3)
    null, residual = _aligned([found["null_deviance"], found["deviance"]], digits=5)[0]
    return page(
        _call("glm", fit, family),
        _coefficients(tidy, columns, test),
        f"(Dispersion parameter for {fit.family} family taken to be {dispersion:.7g})",
        f"    Null deviance: {null}  on {found['null_df']}  degrees of freedom\n"
        f"Residual deviance: {residual}  on {found['residual_df']}  degrees of freedom\n"
        f"AIC: {_aligned([found['aic']], digits=5)[0][0]}",
        fit.footer(),
    )


def coxph(fit: ModelSummary) -> Listing:
    """`coxph`."""
    tidy, found, robust = _tidy(fit), fit.statistics, bool(fit.clusters)
    names = ["coef", "exp(coef)", "se(coef)", "robust se"][: 4 if robust else 3]
    values = _aligned(tidy["estimate"], tidy["ratio"], tidy["model_se"], tidy["std_error"])
    columns = dict(zip(names, values, strict=False)) | {"z": _decimals(tidy["statistic"], 3)}
    level = f"{1 - fit.alpha:.6g}".removeprefix("0")
    limits = {"exp(coef)": "ratio", "exp(-coef)": "inverse_ratio"}
    limits |= {f"lower {level}": "ratio_low", f"upper {level}": "ratio_high"}
    tests = [
        f"Likelihood ratio test= {_test(fit.tests['likelihood ratio'])}",
        f"Wald test            = {_test(fit.tests['wald'])}",
        f"Score (logrank) test = {_test(fit.tests['score'])}",
    ]
    if robust:
        score = fit.tests["robust score"]
        tests[2] += f",   Robust = {score.statistic:.2f}  p={_test_p(score)}"
    variance = f"cluster = {fit.cluster}" if fit.cluster else "robust = TRUE"
    return page(
        _call("coxph", fit, f'ties = "{fit.link}"', variance if robust else ""),
        f"  n= {fit.nobs}, number of events= {found['events']}",
        _coefficients(tidy, columns, "z").partition("\n")[2],
        _matrix(tidy.index, {name: _aligned(tidy[key])[0] for name, key in limits.items()}),
        "\n".join(tests) if fit.slopes else "",
        fit.footer(_ROBUST_ONLY) if robust else fit.footer(),
    )


def _tidy(fit: ModelSummary) -> pd.DataFrame:
    """`tidy` under R's names, with a row of NA for an aliased term."""
    labels = [label for label in fit.labels if not label.base]
    tidy = fit.coefficients.reindex([label.name for label in labels])
    names = [x.name.replace("[T.", "").replace("]", "") if x.levels else x.name for x in labels]
    return tidy.set_axis([f"({INTERCEPT})" if name == INTERCEPT else name for name in names])


def _call(function: str, fit: ModelSummary, *arguments: str) -> str:
    given = [f"formula = {fit.formula}", *arguments]
    given += [f"weights = {fit.weight}"] if fit.weight else []
    return f"Call:\n{function}({', '.join(filter(None, given))})"


def _aligned(*columns: Sequence[float] | pd.Series, digits: int = 4) -> list[list[str]]:
    """Columns with the decimals that give their smallest value `digits` digits."""
    sizes = np.abs(np.concatenate([np.asarray(column, dtype=float) for column in columns]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    decimals = digits - 1 - int(np.floor(np.log10(sizes.min()))) if len(sizes) else 0
    if decimals > 7 or sizes.max(initial=0) > 1e9:
        return [["NA" if np.isnan(v) else f"{v:.3e}" for v in column] for column in columns]
    return [_decimals(column, max(decimals, 0)) for column in columns]


def _decimals(values: Sequence[float] | pd.Series, decimals: int) -> list[str]:
    return ["NA" if np.isnan(value) else f"{value:.{decimals}f}" for value in values]


def _coefficients(tidy: pd.DataFrame, columns: Mapping[str, list[str]], test: str) -> str:
    pvalues = tidy["p_value"].to_numpy()
    usual = iter(_aligned(pvalues[pvalues >= 1e-4], digits=3)[0])
    texts = [
        next(usual)
        if p >= 1e-4
        else "< 2e-16"
        if p < 2e-16
        else "NA"
        if np.isnan(p)
        else f"{p:.2e}"
        for p in pvalues
    ]
    stars = [next((s for cut, s in _STARS if p < cut), "").ljust(3) for p in pvalues]
    table = _matrix(tidy.index, {**columns, f"Pr(>|{test}|)": texts, "": stars})
    return f"Coefficients:\n{table}" + (f"\n{_LEGEND}" if (pvalues < 0.1).any() else "")


def _matrix(names: Sequence[str] | pd.Index, columns: Mapping[str, list[str]]) -> str:
    width = max(map(len, names), default=0)
    padded = [[name.ljust(width) for name in ("", *names)]]
    for head, cells in columns.items():
        padded.append([cell.rjust(max(map(len, (head, *cells)))) for cell in (head, *cells)])
    return "\n".join(" ".join(row) for row in zip(*padded, strict=True))


def _test(test: WaldTest) -> str:
    return f"{test.statistic:.2f}  on {test.df} df,   p={_test_p(test)}"


def _test_p(test: WaldTest) -> str:
    if test.pvalue < 1e-3:
        return "<2e-16" if test.pvalue < 2e-16 else f"{test.pvalue:.0e}"
    return f"{test.pvalue:.1g}"
