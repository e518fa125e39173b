"""Coefficients and their covariance, read as in statsmodels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.constraints import linear_hypothesis
from ipwsurv.report.table import Printable, Table, percent, probability

RATIOS = {
    ("binomial", "logit"): "odds ratio",
    ("binomial", "log"): "risk ratio",
    ("binomial", "cloglog"): "hazard ratio",
    ("poisson", "log"): "rate ratio",
    ("gaussian", "log"): "mean ratio",
}
"""What exp(coefficient) is, by family and link."""


@dataclass(frozen=True)
class Brief:
    """What a table of several fits says of one. A count of 0 is not known."""

    ratio: str | None = None
    variance: str = "model"
    invalid: bool = False
    form: str = ""
    subjects: int = 0
    events: int = 0
    treatment: str | None = None


@dataclass(frozen=True)
class WaldTest:
    """A chi-squared statistic with its degrees of freedom and p-value."""

    statistic: float
    df: int
    pvalue: float

    def __repr__(self) -> str:
        return f"Wald test: chi2({self.df}) = {self.statistic:.3f}, p = {self.pvalue:.4g}"


def critical_value(alpha: float, df: float | None = None) -> float:
    """The multiple of a standard error that gives a 1 - alpha interval; from t if `df` is given."""
    if not 0 < alpha < 1:
        raise IpwsurvError(
            f"alpha must lie between 0 and 1: 0.05 gives 95% intervals, not {alpha}."
        )
    level = 1 - alpha / 2
    return float(scipy.special.ndtri(level) if df is None else scipy.special.stdtrit(df, level))


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Printable):
    """Named coefficients. One that has no finite estimate is NaN.

    Tests and intervals use the normal distribution, or t if `_df` is set.
    """

    _names: Sequence[str]
    _params: Array
    _covariance: Array
    _terms: Mapping[str, Sequence[str]]
    _df: float | None
    nobs: int
    llf: float

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self._params, index=list(self._names), copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        known = np.isfinite(self._params)
        covariance = np.where(np.outer(known, known), self._covariance, np.nan)
        return pd.DataFrame(covariance, index=list(self._names), columns=list(self._names))

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=list(self._names))

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return self.tidy()["p_value"].rename_axis(None).rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits for the coefficients, in columns 0 and 1."""
        limits = self.tidy(alpha=alpha)[["conf_low", "conf_high"]]
        return limits.set_axis([0, 1], axis=1).rename_axis(None)

    def tidy(self, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each term. `exponentiate` turns the estimate and its limits into ratios."""
        return self._tidy(self.params, self.bse, exponentiate, alpha)

    def contrast(
        self, combination: Any, exponentiate: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Like `tidy`, for linear combinations such as `"A + A:late"`, or a list of them."""
        values, covariance = self._combine(combination)
        texts = [combination] if isinstance(combination, str) else list(combination)
        named = len(texts) == len(values) and all(isinstance(text, str) for text in texts)
        estimate = pd.Series(values, index=texts if named else None)
        se = pd.Series(np.sqrt(np.diag(covariance)), index=estimate.index)
        return self._tidy(estimate, se, exponentiate, alpha)

    def wald_test(self, hypothesis: Any) -> WaldTest:
        """Test `"A = 0"`, `"x1 = x2, x3 = 0"`, a whole term such as `"ns(month)"`, or a matrix."""
        values, covariance = self._combine(hypothesis)
        if not np.isfinite(values).all():
            raise IpwsurvError("The hypothesis involves a coefficient that has no finite estimate.")
        return wald(values, covariance)

    def _brief(self) -> Brief:
        return Brief()

    def _combine(self, hypothesis: Any) -> tuple[Array, Array]:
        matrix, null = linear_hypothesis(hypothesis, self._names, self._terms)
        known = np.isfinite(self._params)
        blank = np.where(matrix[:, ~known].any(axis=1), np.nan, 0.0)
        matrix = matrix[:, known]
        covariance = matrix @ self._covariance[np.ix_(known, known)] @ matrix.T
        return matrix @ self._params[known] - null + blank, covariance + blank

    def _tidy(
        self, estimate: pd.Series, se: pd.Series, exponentiate: bool, alpha: float
    ) -> pd.DataFrame:
        z, margin = estimate / se, critical_value(alpha, self._df) * se
        special = scipy.special
        tail = special.ndtr(-z.abs()) if self._df is None else special.stdtr(self._df, -z.abs())
        scale = np.exp if exponentiate else np.positive
        with np.errstate(over="ignore"):
            columns = {
                "estimate": scale(estimate),
                "std_error": se,
                "statistic": z,
                "p_value": 2 * tail,
                "conf_low": scale(estimate - margin),
                "conf_high": scale(estimate + margin),
            }
        return pd.DataFrame(columns).rename_axis("term")

    def _table(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        notes: Sequence[str],
        *,
        ratio: str | None,
        alpha: float = 0.05,
        short: Sequence[str] | None = None,
    ) -> Table:
        """The coefficient table, with `ratio` as the name of exp(coef); or its `short` rows."""
        plain, scaled = self.tidy(alpha=alpha), self.tidy(ratio is not None, alpha)
        columns = {"coef": plain["estimate"], "SE": plain["std_error"]}
        if short is None:
            columns["z" if self._df is None else "t"] = plain["statistic"]
        if ratio is not None:
            columns[ratio] = scaled["estimate"]
        columns[f"{percent(alpha)} lower"] = scaled["conf_low"]
        columns[f"{percent(alpha)} upper"] = scaled["conf_high"]
        frame = pd.DataFrame({**columns, "p": plain["p_value"]})
        if short is not None:
            frame = frame.loc[
                list(short), [*frame.columns[2:], "coef", "SE"] if ratio else slice(None)
            ]
        return Table(title, frame, tuple(facts), tuple(notes), {"p": probability})


def wald(values: Array, covariance: Array) -> WaldTest:
    """The test that `values` are zero; redundant ones cost no degree of freedom."""
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > 1e-14 * len(values)
    statistic = float((((values / scale) @ axes[:, kept]) ** 2 / variances[kept]).sum())
    df = int(kept.sum())
    return WaldTest(statistic, df, float(scipy.special.chdtrc(df, statistic)))
