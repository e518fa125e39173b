"""The plain values that the listing of a model is made from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ipwsurv.formula.labels import CONSTANT, Classes, Label
from ipwsurv.report.table import Listing, Table


@dataclass(frozen=True)
class WaldTest:
    """A chi-squared statistic with its degrees of freedom and p-value."""

    statistic: float
    df: int
    pvalue: float

    def __repr__(self) -> str:
        return f"Wald test: chi2({self.df}) = {self.statistic:.3f}, p = {self.pvalue:.4g}"


@dataclass(frozen=True, kw_only=True)
class Wording:
    """What a listing calls things.

    Attributes:
        outcomes: The level of a binary response that is modelled, and the other one.
        times: A Cox model's columns of times.
        exposure: Whether the offset is the logarithm of Stata's `exposure()`.
        cluster: None if each row is its own.
        read: The number of rows before any were left out.
        frequency: Whether the weights are frequencies.
        freq: The column that says how often each row counts, beside any weight.
        lines: The number of fitted rows, each counted once.
        trials: The two variables of SAS's response events/trials.
        event_last: Whether SAS orders the modelled level second.
        exponentiated: Whether SAS's estimates have the column of EXPB.
        value_labels: By variable, the label of each level that has one.
    """

    title: str
    formula: str
    response: str
    outcomes: tuple[str, str]
    times: Sequence[str]
    weight: str | None
    offset: str | None
    exposure: bool
    cluster: str | None
    read: int
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str]
    frequency: bool = False
    freq: str | None = None
    lines: int = 0
    trials: tuple[str, str] | None = None
    event_last: bool = False
    exponentiated: bool = False
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ModelSummary(Wording):
    """A fit, as values; `models.summary` computes them and says what each is.

    `family` is "cox" for a Cox model, and `link` is then its ties. `clusters` is 0 under a
    model-based variance.
    """

    family: str
    link: str
    alpha: float
    nobs: int
    clusters: int
    labels: Sequence[Label]
    classes: Mapping[str, Classes]
    coefficients: pd.DataFrame
    reference_ratios: pd.DataFrame
    statistics: Mapping[str, float]
    tests: Mapping[str, WaldTest]
    term_tests: Mapping[str, WaldTest]

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept."""
        return CONSTANT in self.labels

    @property
    def slopes(self) -> list[str]:
        """The names of the coefficients other than the intercept."""
        return [name for name in self.coefficients.index if name != CONSTANT.name]

    def rows(self) -> Iterator[tuple[Label, pd.Series | None]]:
        """Each label with its row of `coefficients`, or None if it has no coefficient."""
        for label in self.labels:
            fitted = not label.base and label.name in self.coefficients.index
            yield label, self.coefficients.loc[label.name] if fitted else None

    def footer(self, *notes: str) -> str:
        """What we say of every fit, whether or not the other program does."""
        return Table(self.title, pd.DataFrame(), tuple(self.facts), (*self.notes, *notes)).as_text()


Layout = Callable[[ModelSummary], Listing]
