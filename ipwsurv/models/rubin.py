"""Rubin's rules for results from multiply imputed data, on arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ipwsurv.fitters.matrix import Array
from ipwsurv.models.inference import wald
from ipwsurv.report.listings.summary import WaldTest


@dataclass(frozen=True, repr=False)
class PooledWaldTest(WaldTest):
    """An F statistic on `df` and `df_denominator` degrees of freedom."""

    df_denominator: float

    def __repr__(self) -> str:
        name = f"F({self.df}, {self.df_denominator:.1f})"
        return f"Pooled Wald test (D1): {name} = {self.statistic:.3f}, p = {self.pvalue:.4g}"


@dataclass(frozen=True, eq=False)
class Imputations:
    """Estimates by imputation, with the quantities along their last axis.

    Attributes:
        within: The mean of their covariances.
        complete_df: The degrees of freedom if nothing were missing.
    """

    estimates: Array
    within: Array
    complete_df: float

    @classmethod
    def of(cls, results: Sequence[tuple[Array, Array]], complete_df: float) -> "Imputations":
        """From each imputation's estimates and covariance."""
        estimates, covariances = zip(*results, strict=True)
        return cls(np.array(estimates), np.mean(covariances, axis=0), complete_df)

    @property
    def mean(self) -> Array:
        """The pooled estimates."""
        return self.estimates.mean(axis=0)

    @property
    def added(self) -> Array:
        """The covariance that missing data add: (1 + 1/m) B, where B is between imputations."""
        return (1 + 1 / len(self.estimates)) * sample_covariance(self.estimates)

    @property
    def total(self) -> Array:
        """The covariance of `mean`."""
        return self.within + self.added

    def missing_information(self, added: Array, total: Array) -> dict[str, Array]:
        """`df` (Barnard and Rubin 1999) and `fmi`, from each quantity's two variances.

        As in R's mice 3.15, `df` takes the added share of the variance to be at least 1e-4.
        """
        n = self.complete_df
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.minimum(added / total, 1)
            floored = np.maximum(share, 1e-4)
            large_sample = (len(self.estimates) - 1) / floored**2
            observed = (n + 1) / (n + 3) * n * (1 - floored)
            df = large_sample * observed / (large_sample + observed)
        return {"df": df, "fmi": share + (1 - share) * 2 / (df + 3)}

    def by_quantity(self) -> dict[str, Array]:
        """`missing_information` for each of a vector of estimates."""
        return self.missing_information(np.diag(self.added), np.diag(self.total))

    def wald(self) -> PooledWaldTest:
        """D1 of Li, Raghunathan and Rubin (1991), on at most the complete-data df.

        For one quantity it is the square of the t test.
        """
        m, within = len(self.estimates), wald(self.mean, self.within)
        if not (k := within.df):
            return PooledWaldTest(np.nan, 0, np.nan, np.nan)
        spread = sum(wald(each - self.mean, self.within).statistic for each in self.estimates)
        t = k * (m - 1)
        increase = np.float64((1 + 1 / m) * spread / t)
        if k == 1:
            df = float(self.missing_information(np.array(increase), np.array(1 + increase))["df"])
        else:
            with np.errstate(divide="ignore", over="ignore"):
                if t > 4:
                    df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
                else:
                    df = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
            df = float(min(df, self.complete_df))
        statistic = float(within.statistic / (k * (1 + increase)))
        return PooledWaldTest(statistic, k, float(scipy.special.fdtrc(k, df, statistic)), df)


def sample_covariance(draws: Array) -> Array:
    """The covariance of the quantities along the last axis, over the draws along the first."""
    centred = draws - draws.mean(axis=0)
    return np.einsum("m...s,m...r->...sr", centred, centred) / (len(draws) - 1)
