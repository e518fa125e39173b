"""The BY statement of a Python function: one analysis for each group of rows."""

from collections.abc import Callable, Iterator, Mapping
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import level_name
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.report.listings.text import PAGE, page
from ipwsurv.report.table import Listing, Printable
from ipwsurv.sas.language import SAS
from ipwsurv.statements.description import group_rows
from ipwsurv.statements.sample import EstimationSample, Names

Result = TypeVar("Result")


class ByGroups(Printable, Mapping[object, Result], Generic[Result]):
    """A result for each group, by its value, or by a tuple if there are several BY variables.

    A missing value is a group too, whose value is None. It prints as all the listings.
    """

    def __init__(self, results: dict[object, Result], headings: list[str]) -> None:
        self._results, self._headings = results, headings

    def __getitem__(self, group: object) -> Result:
        if group not in self._results:
            raise KeyError(f"There is no group {group!r}. Choose one of {first_few([*self])}.")
        return self._results[group]

    def __iter__(self) -> Iterator[object]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _display(self) -> Listing:
        pairs = zip(self._headings, self._results.values(), strict=True)
        return page(*(f"{by_line(heading)}\n\n{result}" for heading, result in pairs))


def by_line(heading: str) -> str:
    """SAS's line above a group's output."""
    return f" {heading} ".center(PAGE, "-")


def each_group(
    analyse: Callable[[Column | None], Result], data: Frame, where: Column | None, by: Names | None
) -> Result | ByGroups[Result]:
    """Call `analyse` with each group's rows as a `where=`, or without `by` just once."""
    if by is None:
        return analyse(where)
    sample = EstimationSample(SAS, data, where)
    keys, results, headings = sample.names(by, "by"), {}, []
    for levels, rows in group_rows(sample, keys):
        levels = tuple(None if pd.isna(level) else level for level in levels)
        shown = ("." if level is None else level_name(level) for level in levels)
        headings.append(" ".join(f"{key}={text}" for key, text in zip(keys, shown, strict=True)))
        flags = np.zeros(sample.panel.length, dtype=bool)
        flags[rows] = True
        try:
            result = analyse(pd.Series(flags, sample.panel.series(keys[0]).index))
        except IpwsurvError as error:
            raise IpwsurvError(f"In the group {headings[-1]}: {error}") from None
        results[levels if len(keys) > 1 else levels[0]] = result
    return ByGroups(results, headings)
