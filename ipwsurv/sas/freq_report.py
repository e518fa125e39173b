"""A table of PROC FREQ under its options: what is listed, and the statistics that go with it."""

from collections.abc import Collection

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings import sas_freq
from ipwsurv.report.listings.sas_freq import frequency
from ipwsurv.report.listings.text import centred, fixed, ruled_table
from ipwsurv.sas import association
from ipwsurv.sas.crosstabs import FreqTable, with_totals
from ipwsurv.statements.contingency import allows_fisher

_TESTS = ("chisq", "fisher", "relrisk", "riskdiff", "exact_or")


class FreqReport:
    """A table's listing and statistics. `options` are the flags of TABLES, in lower case.

    Attributes:
        sections: The listing.
        statistics: By the levels of their stratum. Those of the whole table are at `()`.
        notes: Why a statistic that was asked for is not given.
    """

    def __init__(self, table: FreqTable, options: Collection[str], alpha: float) -> None:
        self.table, self.options, self.alpha = table, options, alpha
        self.sections: list[str] = []
        self.notes: list[str] = []
        self.statistics: dict[tuple[int, ...], dict[str, float]] = {(): {"n": table.total}}
        self.names = [margin.name for margin in table.margins]
        self.tests = [test for test in (*_TESTS, "cmh") if test in options]
        if table.signed and self.tests:
            self.notes.append("No statistics are computed, since a weight is negative.")
            self.tests = []
        as_list = len(self.names) == 1 or "list" in options
        if as_list and "noprint" not in options:
            self._list()
        with np.errstate(all="ignore"):
            if len(self.names) == 1:
                self._one_way_test()
            elif self.tests or not (as_list or "noprint" in options):
                self._strata(shown=not (as_list or "noprint" in options))

    def _list(self) -> None:
        table, options, single = self.table, self.options, len(self.names) == 1
        levels, numbers = table.cells(sparse="sparse" in options)
        known, percents = table.known(levels), "nopercent" not in options and not table.signed
        kept = known | ("missprint" in options)
        kept &= (numbers["COUNT"] != 0) | (single or "nosparse" not in options)
        wanted = {
            "Frequency": ("COUNT", True),
            "Percent": ("PERCENT", percents),
            "Cumulative\nFrequency": ("CUM_FREQ", "nocum" not in options),
            "Cumulative\nPercent": ("CUM_PCT", percents and "nocum" not in options),
        }
        heads = {head: key for head, (key, shown) in wanted.items() if shown}
        columns = [list(m.texts[at[kept]]) for m, at in zip(table.margins, levels, strict=True)]
        for head, key in heads.items():
            values = numbers[key][kept]
            columns.append([fixed(v, 2) if "Percent" in head else frequency(v) for v in values])
        title, rows = table.margins[0].label if single else "", list(zip(*columns, strict=True))
        self.sections.append(ruled_table(title, [*self.names, *heads], rows, len(levels)))
        self._missing(numbers["COUNT"][~known].sum())

    def _one_way_test(self) -> None:
        counts = self.table.counts[self.table.known(self.table.levels)]
        if "chisq" in self.tests and counts.any():
            self.statistics[()] |= association.equal_proportions(counts)
            self.sections.append(sas_freq.equal_proportions(self.statistics[()]))
            self.sections.append(centred(f"Sample Size = {frequency(counts.sum(), 12)}"))
        if {*self.tests} - {"chisq"}:
            self.notes.append(f"{self.names[0]} alone has no measure of association.")

    def _strata(self, *, shown: bool) -> None:
        table, stack = self.table, []
        for stratum, counts in table.strata():
            stack.append(table.within(counts))
            if shown:
                self._crossed(self._title(stratum), counts)
            if {*self.tests} & {*_TESTS}:
                found = self._statistics(self._title(stratum), stack[-1])
                self.statistics[stratum] = {"n": stack[-1].sum()} | found
        if "cmh" in self.tests and stack:
            self._across_strata(np.array(stack))

    def _title(self, stratum: tuple[int, ...]) -> str:
        title, number, pairs = f"of {self.names[-2]} by {self.names[-1]}", 0, []
        for margin, kept, at in zip(self.table.margins, self.table.counted, stratum, strict=False):
            number = number * int(kept.sum()) + int(kept[:at].sum())
            pairs.append(f"{margin.name}={margin.texts[at]}")
        if not stratum:
            return f"Table {title}"
        return f"Table {number + 1} {title}\nControlling for {' '.join(pairs)}"

    def _crossed(self, title: str, counts: Array) -> None:
        table, options = self.table, self.options
        shown = [kept | ("missprint" in options) for kept in table.counted[-2:]]
        known = np.outer(*table.counted[-2:])[np.ix_(*shown)]
        numbers = with_totals(np.where(known, counts[np.ix_(*shown)], 0))
        counted = np.outer(*(np.append(known.any(axis), True) for axis in (1, 0)))
        numbers = {key: np.where(counted | ~known.any(), v, np.nan) for key, v in numbers.items()}
        numbers["Frequency"][:-1, :-1] = counts[np.ix_(*shown)]
        wanted = {
            "Frequency": "nofreq" not in options,
            "Expected": "expected" in options and not table.signed,
            "Percent": "nopercent" not in options and not table.signed,
            "Row Pct": "norow" not in options and not table.signed,
            "Col Pct": "nocol" not in options and not table.signed,
        }
        layers = {key: _layer(key, numbers[key]) for key in numbers if wanted[key]}
        margins = table.margins[-2:]
        names = [f"{m.name}({m.label})" if m.label else m.name for m in margins]
        labels = [list(m.texts[kept]) for m, kept in zip(margins, shown, strict=True)]
        if all(labels):
            self.sections.append(sas_freq.crossed(title, names, labels, layers))
        self._missing(counts[~np.outer(*table.counted[-2:])].sum())

    def _missing(self, count: float) -> None:
        if count:
            self.sections.append(centred(f"Frequency Missing = {frequency(count, 12)}"))

    def _statistics(self, title: str, counts: Array) -> dict[str, float]:
        """Compute and list one stratum's statistics, without its empty rows and columns."""
        table, tests, found = self.table, self.tests, dict[str, float]()
        filled = counts.any(1), counts.any(0)
        counts, place = counts[np.ix_(*filled)], title.replace("\n", ", ")
        if min(counts.shape) < 2:
            self.notes.append(f"{place} has fewer than 2 rows or columns, and so no statistics.")
            return found
        if "fisher" in tests and counts.shape != (2, 2):
            raise IpwsurvError("Fisher's test is supported only for tables of 2 by 2. Use CHISQ.")
        if "chisq" in tests:
            sides = zip(table.margins[-2:], table.counted[-2:], filled, strict=True)
            found |= association.chi_squares(counts, *(m.scores[a][b] for m, a, b in sides))
        if allows_fisher(counts):
            if {"chisq", "fisher"} & {*tests}:
                found |= association.fisher(counts)
            if "exact_or" in tests:
                found |= association.exact_odds_ratio(counts, self.alpha)
        elif {"fisher", "exact_or"} & {*tests}:
            self.notes.append(f"{place} has no exact test, which needs 2 by 2 whole numbers.")
        if counts.shape == (2, 2):
            if {"relrisk", "exact_or"} & {*tests}:
                found |= association.relative_risks(counts, self.alpha)
            if "riskdiff" in tests:
                found |= association.risk_differences(counts, self.alpha)
        elif {"relrisk", "riskdiff"} & {*tests}:
            self.notes.append(f"{place} is not 2 by 2, so its risks are not compared.")
        self.sections.append(centred(f"Statistics for {title}"))
        self.sections += sas_freq.statistics(found, self.alpha)
        self.sections.append(centred(f"Sample Size = {frequency(counts.sum(), 12)}"))
        return found

    def _across_strata(self, stack: Array) -> None:
        stack = stack[:, stack.any((0, 2))][:, :, stack.any((0, 1))]
        if max(stack.shape[1:]) > 2:
            raise IpwsurvError("CMH is supported only for strata of 2 by 2. Merge levels first.")
        found = association.mantel_haenszel(stack, self.alpha) if stack.shape[1:] == (2, 2) else {}
        if not found:
            self.notes.append("No stratum has 2 rows and 2 columns, so there is no CMH test.")
            return
        self.statistics[()] |= found
        *strata, down, across = self.names
        control = f"\nControlling for {' and '.join(strata)}" if strata else ""
        self.sections.append(centred(f"Summary Statistics for {down} by {across}{control}"))
        self.sections += sas_freq.mantel_haenszel(found, self.alpha)
        self.sections.append(centred(f"Total Sample Size = {frequency(stack.sum(), 12)}"))


def _layer(name: str, values: Array) -> list[list[str]]:
    """The texts of one line of each cell. Only frequencies and percentages have totals."""

    def text(i: int, j: int) -> str:
        total = i == len(values) - 1 or j == values.shape[1] - 1
        if total and name not in ("Frequency", "Percent"):
            return ""
        if name in ("Frequency", "Expected"):
            return frequency(values[i, j], 7 if total else 6)
        return fixed(values[i, j], 2)

    return [[text(i, j) for j in range(values.shape[1])] for i in range(len(values))]
