"""Whom Table 1 describes: the rows at baseline, in groups, each with its weights."""

from dataclasses import dataclass

from ipwsurv.data.codebook import Codebook
from ipwsurv.data.panel import Panel
from ipwsurv.fitters.matrix import Array

BEFORE, AFTER, OVERALL = "Before weighting", "After weighting", "Overall"


@dataclass(frozen=True, eq=False)
class BaselineGroup:
    """A column of the table.

    Attributes:
        name: In the frame of numbers. `heading` is for display.
        members: Positions among the rows at baseline.
        compared: Whether it enters the standardised differences.
    """

    name: str
    heading: str
    members: Array
    weights: Array
    compared: bool

    def weighted(self, weights: Array) -> "BaselineGroup":
        """The group with its weights multiplied by these, less those whose weight is 0 or NaN."""
        kept = weights > 0
        product = (self.weights * weights)[kept]
        return BaselineGroup(self.name, self.heading, self.members[kept], product, self.compared)


@dataclass(frozen=True, eq=False)
class Entrants:
    """The `rows` of `panel` that are baselines, and their groups before and after weighting."""

    panel: Panel
    rows: Array
    codebook: Codebook
    stages: dict[str, list[BaselineGroup]]
    noun: str
    by: str | None
    facts: list[tuple[str, str]]
    notes: list[str]
