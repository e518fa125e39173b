"""What the listing of a model is made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ipwsurv.data.values import level_name
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.formula.design import Design
from ipwsurv.formula.factors import Factor
from ipwsurv.report.estimates import Estimates, WaldTest, wald
from ipwsurv.report.listings.measures import Measures
from ipwsurv.report.table import Table


@dataclass(frozen=True)
class Label:
    """A column: its name in `params`, and the variables that it multiplies, with their levels.

    A `base` column belongs to a reference level, and is not in the model.
    """

    name: str
    term: str
    parts: tuple[tuple[str, str | None], ...]
    base: bool = False

    @property
    def levels(self) -> list[str]:
        """The levels of its categorical variables."""
        return [level for _, level in self.parts if level is not None]


CONSTANT = Label(INTERCEPT, INTERCEPT, ((INTERCEPT, None),))


@dataclass(frozen=True)
class Classes:
    """A categorical variable's levels, its reference, and whether it has SAS's effect coding."""

    levels: tuple[str, ...]
    reference: str | None
    effect: bool = False


@dataclass(frozen=True)
class Fitted:
    """A fit, as values. `family` is "cox" for a Cox model, and `link` is then its ties.

    `clusters` is 0 under a model-based variance, and `cluster` None if each row is its own.
    `outcomes` are the level that is modelled and the other one. `times` are a Cox model's columns.
    """

    estimates: Estimates
    labels: Sequence[Label]
    classes: dict[str, Classes]
    measures: Measures
    family: str
    link: str
    formula: str
    response: str
    read: int
    weight: str | None
    cluster: str | None
    clusters: int
    title: str
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str]
    outcomes: tuple[str, str] = ("1", "0")
    times: Sequence[str] = ()

    @property
    def intercept(self) -> bool:
        """Whether the model has one."""
        return CONSTANT in self.labels

    @property
    def slopes(self) -> list[str]:
        """The coefficients but for the intercept."""
        return [name for name in self.estimates.params.index if name != INTERCEPT]

    def rows(self, alpha: float) -> Iterator[tuple[Label, Any]]:
        """Each label with its row of `tidy`, or None if it has no coefficient."""
        tidy = self.estimates.tidy(alpha=alpha)
        by_name = dict(zip(tidy.index, tidy.itertuples(), strict=True))
        for label in self.labels:
            yield label, None if label.base else by_name.get(label.name)

    def wald(self, names: Sequence[str] | None = None, *, model: bool = False) -> WaldTest:
        """The test of these coefficients or all slopes; with `model`, by the information."""
        params = self.estimates.params
        at = params.index.get_indexer(self.slopes if names is None else list(names))
        values = params.to_numpy()[at]
        if not len(at) or np.isnan(values).any():
            return WaldTest(np.nan, len(at), np.nan)
        covariance = self.measures.covariance if model else self.estimates.cov_params().to_numpy()
        test = wald(values, covariance[np.ix_(at, at)])
        return test if test.df == len(at) else WaldTest(np.nan, test.df, np.nan)

    def chi2(self, statistic: float) -> WaldTest:
        """A statistic for all slopes, with its degrees of freedom and p-value."""
        df = len(self.slopes)
        pvalue = scipy.special.chdtrc(df, max(statistic, 0)) if df else np.nan
        return WaldTest(statistic, df, float(pvalue))

    def likelihood_ratio(self) -> WaldTest:
        """The test against the model without covariates."""
        return self.chi2(max(2 * (self.measures.loglik - self.measures.null), 0))

    def footer(self, *notes: str) -> str:
        """What we say of every fit, whether or not the other program does."""
        facts, lines = tuple(self.facts), (*self.notes, *filter(None, notes))
        return Table(self.title, pd.DataFrame(), facts, lines).as_text()


def labels_of(design: Design) -> list[Label]:
    """A label for each column that the design would have if no level were a reference."""
    labels = [CONSTANT] * design.intercept
    for name, term in zip(design.columns_by_term, design.terms, strict=True):
        for cell in product(*(_columns(factor, full) for factor, full in reversed(term))):
            names, parts, bases = zip(*reversed(cell), strict=True)
            labels.append(Label(":".join(names), name, parts, any(bases)))
    return labels


def classes_of(design: Design) -> dict[str, Classes]:
    """The design's categorical variables."""
    return {
        factor.source.label: Classes(
            tuple(map(level_name, factor.levels)), None if full else level_name(factor.levels[0])
        )
        for term in reversed(design.terms)
        for factor, full in term
        if factor.levels
    }


def _columns(factor: Factor, full: bool) -> list[tuple[str, tuple[str, str | None], bool]]:
    names = factor.names(full)
    if factor.levels is None:
        return [(name, (name, None), False) for name in names]
    dropped = len(factor.levels) - len(names)
    names = factor.names(True)[:dropped] + names
    return [
        (names[j], (factor.source.label, level_name(level)), j < dropped)
        for j, level in enumerate(factor.levels)
    ]
