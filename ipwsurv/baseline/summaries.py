"""The rows of Table 1, each as numbers and as text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ipwsurv.baseline.groups import BaselineGroup
from ipwsurv.baseline.statistics import (
    difference_in_means,
    difference_in_shares,
    mean_over_pairs,
    moments,
)
from ipwsurv.baseline.variables import Characteristic
from ipwsurv.data.percentiles import weighted_percentiles
from ipwsurv.fitters.matrix import Array

STATISTICS = ("n", "weighted n", "%", "mean", "SD", "median", "Q1", "Q3")
_SHOWN = {"mean": "mean (SD)", "median": "median [IQR]", "binary": "n (%)", "factor": "n (%)"}


@dataclass(frozen=True)
class SummaryRow:
    """A row in one stage of weighting: by group, its statistics and their text.

    `name` is for the frame of numbers, `label` for Excel, and `shown` says what the text holds.
    """

    name: str
    label: str
    numbers: list[dict[str, float]]
    texts: list[str]
    shown: str = ""
    difference: float = np.nan


@dataclass(frozen=True, eq=False)
class Summariser:
    """Summarises the groups of one stage. `digits` are decimals, or None to choose them."""

    groups: Sequence[BaselineGroup]
    digits: int | None

    @property
    def weighted(self) -> bool:
        """Whether anyone counts as other than one person."""
        return any((group.weights != 1).any() for group in self.groups)

    @property
    def compares(self) -> bool:
        """Whether there are groups to compare."""
        return sum(group.compared for group in self.groups) > 1

    def totals(self, noun: str) -> SummaryRow:
        """The size of each group."""
        numbers = [self._size(group.weights) for group in self.groups]
        return SummaryRow(
            f"({noun}s)",
            f"{noun.capitalize()}s",
            numbers,
            [f"{size['n']:,}" for size in numbers],
            "n",
        )

    def sums_of_weights(self) -> SummaryRow:
        """Each group's sum of weights, as text only, since the numbers are in `totals`."""
        texts = [f"{group.weights.sum():,.1f}" if self.weighted else "" for group in self.groups]
        return SummaryRow("", "Sum of weights", [], texts)

    def rows(self, variable: Characteristic) -> Iterator[SummaryRow]:
        """The variable's own row, one for each level, and one for missing values if it has any."""
        values = [variable.values[group.members] for group in self.groups]
        pairs = list(zip(values, (group.weights for group in self.groups), strict=True))
        known = [(x[~np.isnan(x)], w[~np.isnan(x)]) for x, w in pairs]
        if variable.kind in ("mean", "median"):
            yield self._number(variable, known)
        else:
            yield from self._levels(variable, known)
        if np.isnan(variable.values).any():
            sizes = [self._size(w[np.isnan(x)]) for x, w in pairs]
            texts = [self._count(size) for size in sizes]
            yield SummaryRow(f"{variable.name} (missing)", "  Missing", sizes, texts)

    def _number(self, variable: Characteristic, known: list[tuple[Array, Array]]) -> SummaryRow:
        group_moments = [moments(x, w) for x, w in known]
        decimals = _decimals(variable.values) if self.digits is None else self.digits
        numbers, texts = [], []
        for (x, w), (mean, variance) in zip(known, group_moments, strict=True):
            if variable.kind == "mean":
                own, layout = {"mean": mean, "SD": np.sqrt(variance)}, "{} ({})"
            else:
                quartiles = weighted_percentiles(x, w, (50, 25, 75))
                own, layout = (
                    dict(zip(("median", "Q1", "Q3"), quartiles, strict=True)),
                    "{} [{}, {}]",
                )
            figures = ["." if np.isnan(v) else f"{v:z.{decimals}f}" for v in own.values()]
            numbers.append(self._size(w) | own)
            texts.append(layout.format(*figures) if len(x) else ".")
        difference = self._difference(variable, group_moments)
        shown = _SHOWN[variable.kind]
        return SummaryRow(variable.name, variable.label, numbers, texts, shown, difference)

    def _levels(
        self, variable: Characteristic, known: list[tuple[Array, Array]]
    ) -> Iterator[SummaryRow]:
        codes = range(len(variable.levels))
        shares = [
            np.array([w[x == code].sum() / w.sum() if len(x) else np.nan for code in codes])
            for x, w in known
        ]

        def level(code: int) -> tuple[list[dict[str, float]], list[str]]:
            numbers = [
                self._size(w[x == code]) | {"%": 100 * share[code]}
                for (x, w), share in zip(known, shares, strict=True)
            ]
            return numbers, [f"{self._count(n)} ({self._percent(n['%'])})" for n in numbers]

        sizes = [self._size(w) for _, w in known]
        own = level(1) if variable.kind == "binary" else (sizes, [""] * len(known))
        shown, difference = _SHOWN[variable.kind], self._difference(variable, shares)
        yield SummaryRow(variable.name, variable.label, *own, shown, difference)
        for code, label in enumerate(variable.level_labels):
            yield SummaryRow(
                f"{variable.name}[{variable.levels[code]}]", f"  {label}", *level(code)
            )

    def _difference(self, variable: Characteristic, by_group: list[Array]) -> float:
        if not self.compares:
            return np.nan
        compared = [own for own, group in zip(by_group, self.groups, strict=True) if group.compared]
        numeric = variable.kind in ("mean", "median")
        return mean_over_pairs(difference_in_means if numeric else difference_in_shares, compared)

    def _size(self, weights: Array) -> dict[str, float]:
        return {"n": len(weights)} | ({"weighted n": weights.sum()} if self.weighted else {})

    def _count(self, size: dict[str, float]) -> str:
        return f"{size['weighted n']:,.1f}" if self.weighted else f"{size['n']:,}"

    def _percent(self, value: float) -> str:
        """A percentage as text. Rounding never makes it 0% or 100%."""
        decimals = self.digits or 0
        step, rounded = 10.0**-decimals, round(value, decimals)
        if rounded == 0 and value > 0:
            return f"<{step:.{decimals}f}%"
        if rounded == 100 and value < 100:
            return f">{100 - step:.{decimals}f}%"
        return "." if np.isnan(value) else f"{value:.{decimals}f}%"


def _decimals(values: Array) -> int:
    """The decimals that show two figures of the spread: at least one, unless it is 100 or more.

    The spread is the interquartile range where that is smaller than the SD, as in skewed values.
    """
    known = values[~np.isnan(values)]
    if not len(known):
        return 1
    spreads = known.std() if np.ptp(known) else 0, np.ptp(np.percentile(known, (25, 75)))
    spread = min((s for s in spreads if s > 0), default=abs(known[0]) or 1)
    return 0 if spread >= 100 else max(1, 1 - int(np.floor(np.log10(spread))))
