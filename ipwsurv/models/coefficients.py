"""A model's coefficients as plain values, which need no rows of data."""

from dataclasses import dataclass

from ipwsurv.fitters.matrix import Array
from ipwsurv.models.fit import Fit
from ipwsurv.models.term_rows import TermRow, term_rows


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Estimates and their covariance. `df` is that of t tests, or None for the normal."""

    formula: str
    nobs: int
    loglik: float
    names: list[str]
    params: Array
    covariance: Array
    df: int | None
    rows: tuple[TermRow, ...]

    @classmethod
    def of(cls, fit: Fit) -> "Coefficients":
        """The coefficients of a fit."""
        solution, variance = fit.solution, fit.variance
        numbers = solution.names, solution.params, variance.covariance, variance.df
        return cls(fit.spec.formula.text, fit.nobs, fit.loglik, *numbers, term_rows(fit))

    @property
    def columns_by_term(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        terms: dict[str, list[str]] = {}
        for row in self.rows:
            if row.name is not None:
                terms.setdefault(row.term, []).append(row.name)
        return terms
