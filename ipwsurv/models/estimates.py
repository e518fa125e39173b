"""Coefficients and their covariance, read as in statsmodels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.constraints import Hypothesis, hypothesis_texts, linear_hypothesis
from ipwsurv.models.coefficients import Coefficients
from ipwsurv.models.fit import Fit
from ipwsurv.models.inference import critical_values, wald
from ipwsurv.models.journal import Effects, HasEffects, effect_values
from ipwsurv.models.term_rows import contrasts, row_labels
from ipwsurv.report.listings.summary import WaldTest
from ipwsurv.report.table import Table, percent, probability

RATIOS = {
    ("binomial", "logit"): "odds ratio",
    ("binomial", "log"): "risk ratio",
    ("binomial", "cloglog"): "hazard ratio",
    ("poisson", "log"): "rate ratio",
    ("gaussian", "log"): "mean ratio",
}
"""What exp(coefficient) is, by family and link."""


@dataclass(frozen=True)
class Overview:
    """What a table of several fits says of one. A count of 0 is not known."""

    ratio: str | None = None
    variance: str = "model"
    invalid: bool = False
    form: str = ""
    subjects: int = 0
    events: int = 0
    treatment: str | None = None
    modelled: str | None = None  # The level of a binary response, unless it is 1.


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(HasEffects):
    """The result of a fit. A coefficient that has no finite estimate is NaN.

    Tests and intervals use the normal distribution, or t where the dialect does.
    """

    _fit: Fit

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._coefficients.formula

    @property
    def nobs(self) -> int:
        """The number of rows in the fit."""
        return self._coefficients.nobs

    @property
    def llf(self) -> float:
        """The log likelihood, with the weights in it. A Cox model's is the partial one."""
        return self._coefficients.loglik

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self._coefficients.params, index=self._names, copy=True)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients.

        Returns:
            A square DataFrame, with a row and a column for each term. It is NaN for a term without
            a finite estimate.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> fit.cov_params().shape
            (3, 3)
        """
        known = np.isfinite(self._coefficients.params)
        covariance = np.where(np.outer(known, known), self._coefficients.covariance, np.nan)
        return pd.DataFrame(covariance, index=self._names, columns=self._names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=self._names)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return self.tidy()["p_value"].rename_axis(None).rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald confidence limits for the coefficients.

        Args:
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each term, with the lower limit in column 0 and the upper in column 1.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> low, high = fit.conf_int().loc["A"]
        """
        limits = self.tidy(alpha=alpha)[["conf_low", "conf_high"]]
        return limits.set_axis([0, 1], axis=1).rename_axis(None)

    def tidy(self, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table as a DataFrame.

        Args:
            exponentiate: Turn the estimate and its limits into ratios. The standard error stays
                that of the coefficient.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each term: `estimate`, `std_error`, `statistic`, `p_value`, `conf_low` and
            `conf_high`. After `pool`, also `df` and `fmi`.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> hazard_ratio = fit.tidy(exponentiate=True).loc["A", "estimate"]
        """
        return self._tidy(self.params, self.bse, exponentiate, alpha)

    def contrast(
        self, combination: Hypothesis, exponentiate: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients.

        Args:
            combination: Text such as `"A + A:late"`, a list of such texts, or a matrix.
            exponentiate: Turn the estimate and its limits into ratios. The standard error stays
                that of the coefficient.
            alpha: Intervals have the level 1 - alpha.

        Returns:
            A row for each combination, with the columns of `tidy`.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A * month", data=d, id="id", time="month")
            >>> at_month_6 = fit.contrast("A + 6 * A:month", exponentiate=True)
        """
        values, covariance = self._combine(combination)
        texts = hypothesis_texts(combination) or []
        estimate = pd.Series(values, index=texts if len(texts) == len(values) else None)
        se = pd.Series(np.sqrt(np.diag(covariance)), index=estimate.index)
        return self._tidy(estimate, se, exponentiate, alpha, combination)

    def wald_test(self, hypothesis: Hypothesis) -> WaldTest:
        """Test a linear hypothesis.

        Args:
            hypothesis: `"A = 0"`, `"x1 = x2, x3 = 0"`, a whole term such as `"ns(month)"`, or a
                matrix.

        Returns:
            The chi-squared `statistic`, `df` and `pvalue`. After `pool` the statistic is an F (D1),
            and there is a `df_denominator` too.

        Examples:
            >>> from ipwsurv import datasets, msm_cox
            >>> d = datasets.competing_events(n=300, seed=1)
            >>> fit = msm_cox("D1 ~ A + month", data=d, id="id", time="month")
            >>> fit.wald_test("A = 0, month = 0").df
            2
        """
        if not np.isfinite(self._combine(hypothesis)[0]).all():
            raise IpwsurvError("The hypothesis involves a coefficient that has no finite estimate.")
        return self._test(hypothesis)

    def _test(self, hypothesis: Hypothesis) -> WaldTest:
        return wald(*self._combine(hypothesis))

    def _missing_information(self, hypothesis: Hypothesis | None) -> dict[str, Array]:
        """After `pool`, the `df` and `fmi` of these combinations, or else of each coefficient."""
        return {}

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients.of(self._fit)

    def _against_references(self, exponentiate: bool, alpha: float) -> pd.DataFrame:
        """`tidy` for each term against its reference, whichever way it is coded."""
        matrix = contrasts(self._coefficients.rows, self._names)
        return self.contrast(matrix, exponentiate, alpha).set_axis(self._names)

    def _effects_of(
        self, table: Table, ratio: str | None, counts: dict[str, int], alpha: float
    ) -> Effects:
        """The `Effects` of the coefficients, under the title, facts and notes of `table`."""
        tidy = self._against_references(ratio is not None, alpha)
        values = effect_values(*(tidy[c] for c in ("estimate", "conf_low", "conf_high", "p_value")))
        rows = self._coefficients.rows
        return Effects(table.title, rows, values, ratio, counts, table.facts, table.notes)

    @property
    def _names(self) -> list[str]:
        return self._coefficients.names

    def _overview(self) -> Overview:
        return Overview()

    def _combine(self, hypothesis: Hypothesis) -> tuple[Array, Array]:
        """The combinations less their null values, and their covariance; NaN if not estimable."""
        matrix, null = linear_hypothesis(
            hypothesis, self._names, self._coefficients.columns_by_term
        )
        known = np.isfinite(self._coefficients.params)
        blank = np.where(matrix[:, ~known].any(axis=1), np.nan, 0.0)
        matrix = matrix[:, known]
        covariance = matrix @ self._coefficients.covariance[np.ix_(known, known)] @ matrix.T
        return matrix @ self._coefficients.params[known] - null + blank, covariance + blank

    def _tidy(
        self,
        estimate: pd.Series,
        se: pd.Series,
        exponentiate: bool,
        alpha: float,
        combination: Hypothesis | None = None,
    ) -> pd.DataFrame:
        imputed = self._missing_information(combination)
        special, df = scipy.special, imputed.get("df", self._coefficients.df)
        z, margin = estimate / se, se * critical_values(alpha, df)
        tail = special.ndtr(-z.abs()) if df is None else special.stdtr(df, -z.abs())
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
        return pd.DataFrame({**columns, **imputed}).rename_axis("term")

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
            columns["z" if self._coefficients.df is None else "t"] = plain["statistic"]
        if ratio is not None:
            columns[ratio] = scaled["estimate"]
        columns[f"{percent(alpha)} lower"] = scaled["conf_low"]
        columns[f"{percent(alpha)} upper"] = scaled["conf_high"]
        frame = pd.DataFrame({**columns, "p": plain["p_value"], **plain.filter(["df", "fmi"])})
        if short is not None:
            order = [*frame.columns[2:], "coef", "SE"] if ratio else frame.columns
            frame = frame.loc[list(short), order]
        labels = row_labels(self._coefficients.rows)
        return Table(title, frame, tuple(facts), tuple(notes), {"p": probability}, labels)


def effect_of(result: Estimates, term: str, exponentiate: bool, alpha: float) -> pd.Series:
    """A row of `tidy` for a term against its reference."""
    return result._against_references(exponentiate, alpha).loc[term]
