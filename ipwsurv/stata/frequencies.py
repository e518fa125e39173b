"""Tables of frequencies, their tests and their listings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.tabulated import ruled
from ipwsurv.report.listings.text import fixed, stata_general
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.formats import shown
from ipwsurv.statements.contingency import MAX_TABLE, allows_fisher, fisher_test, pearson_test
from ipwsurv.statements.limits import check_within
from ipwsurv.statements.missing import in_order


@dataclass(frozen=True, eq=False)
class TableMargin:
    """A variable's distinct `values` in order with their `texts`, and each row's place in them."""

    title: str
    values: Array
    texts: list[str]
    codes: Array

    @classmethod
    def of(cls, data: Dataset, name: str, rows: Array, *, labels: bool = True) -> "TableMargin":
        """The values on the rows at these positions. Missing numbers come last."""
        values = data[name][rows]
        codes, distinct = pd.factorize(in_order(values, 1), sort=True)
        check_within(len(distinct), MAX_TABLE, "cells in a table")
        levels = np.empty(len(distinct), values.dtype)
        levels[codes] = values
        texts = shown(data, name, levels, labels=labels)
        return cls(data.columns[name].label or name, levels, texts, codes)


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The `counts` of one variable in a column, or of two in rows and columns."""

    margins: Sequence[TableMargin]
    counts: Array

    @classmethod
    def of(
        cls, margins: Sequence[TableMargin], weights: Array | None, kind: str | None
    ) -> "Frequencies":
        """Analytic weights are scaled to sum to the number of rows."""
        cells, shape = cells_of(margins)
        if weights is not None and kind == "aw":
            weights = weights / weights.mean()
        counts = np.bincount(cells, weights, shape[0] * shape[1])
        return cls(margins, counts.reshape(shape).astype(float))

    def most_frequent_first(self) -> "Frequencies":
        """The one-way table sorted by descending frequency."""
        order, margin = np.argsort(-self.counts[:, 0], kind="stable"), self.margins[0]
        texts, codes = [margin.texts[i] for i in order], np.argsort(order)[margin.codes]
        margin = replace(margin, values=margin.values[order], texts=texts, codes=codes)
        return Frequencies([margin], self.counts[order])

    def statistics(self, *, chi2: bool = False, exact: bool = False) -> dict[str, float]:
        """By their names in `r()`. A table with a single row or column has no test."""
        counts = self.counts
        found = {"N": float(counts.sum()), "r": float(counts.shape[0])}
        if len(self.margins) == 2:
            found["c"] = float(counts.shape[1])
        if chi2 and min(counts.shape) > 1:
            found["chi2"], found["p"] = pearson_test(counts)
        if exact and min(counts.shape) > 1:
            if not allows_fisher(counts):
                raise IpwsurvError(
                    "exact is supported for tables of 2 by 2, with up to a billion observations. "
                    "Use chi2."
                )
            both, less, greater = fisher_test(counts)
            found |= {"p_exact": both, "p1_exact": min(less, greater)}
        return found

    def one_way(self) -> str:
        """The listing, with percentages and their running sum."""
        margin, counts = self.margins[0], self.counts[:, 0]
        shares = 100 * counts / counts.sum()
        rows = [
            [text, _frequency(count, 11), fixed(share, 2), fixed(reached, 2)]
            for text, count, share, reached in zip(
                margin.texts, counts, shares, np.cumsum(shares), strict=True
            )
        ]
        total = ["Total", _frequency(counts.sum(), 11), "100.00", ""]
        return ruled([[[margin.title, "Freq.", "Percent", "Cum."]], rows, [total]], width=11)

    def two_way(self, contents: Sequence[str], statistics: dict[str, float]) -> str:
        """The listing. `contents` are among "frequency", "row", "column" and "cell"."""
        counts = np.column_stack([self.counts, self.counts.sum(axis=1)])
        counts = np.vstack([counts, counts.sum(axis=0)])
        totals = {"row": counts[:, -1:], "column": counts[-1:], "cell": counts[-1, -1]}
        layers = [
            [[fixed(share, 2) for share in row] for row in 100 * counts / totals[content]]
            if content in totals
            else [[_frequency(count, 10) for count in row] for row in counts]
            for content in contents
        ]
        names = (f"{name} percentage" if name in totals else name for name in contents)
        sections = [f"Key: {', '.join(names)}"] if len(layers) > 1 else []
        if layers:
            sections.append(two_way_table(self.margins, layers))
        return "\n\n".join(filter(None, [*sections, self._tests(statistics)]))

    def _tests(self, found: dict[str, float]) -> str:
        lines = []
        if "chi2" in found:
            name = f"Pearson chi2({(found['r'] - 1) * (found['c'] - 1):.0f})"
            lines.append(f"{name:>25} = {found['chi2']:8.4f}   Pr = {found['p']:.3f}")
        for key, name in (("p_exact", "Fisher's exact"), ("p1_exact", "1-sided Fisher's exact")):
            if key in found:
                lines.append(f"{name:>25} = {found[key]:21.3f}")
        return "\n".join(lines)


def cells_of(margins: Sequence[TableMargin]) -> tuple[Array, tuple[int, int]]:
    """Each row's cell, counted along the table's rows, and the table's shape."""
    down, *across = margins
    shape = len(down.texts), len(across[0].texts) if across else 1
    check_within(shape[0] * shape[1], MAX_TABLE, "cells in a table")
    return down.codes * shape[1] + (across[0].codes if across else 0), shape


def two_way_table(margins: Sequence[TableMargin], layers: Sequence[Sequence[Sequence[str]]]) -> str:
    """A two-way table with totals. Each of its cells has a line from each layer."""
    down, across = margins
    blocks = [
        [["" if k else text, *layer[i]] for k, layer in enumerate(layers)]
        for i, text in enumerate([*down.texts, "Total"])
    ]
    if len(layers) == 1:
        blocks = [[block[0] for block in blocks[:-1]], blocks[-1]]
    heads = [down.title, *(text[:9] for text in across.texts), "Total"]
    return ruled([[heads], *blocks], title=across.title, total=True)


def _frequency(count: float, width: int) -> str:
    return stata_general(count, width, commas=True) if count % 1 else f"{count:,.0f}"
