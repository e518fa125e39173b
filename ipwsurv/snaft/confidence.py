"""Confidence sets for psi, which come from inverting the score test and may have gaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.fitters.matrix import Array
from ipwsurv.report.table import percent
from ipwsurv.snaft.describe import Caution
from ipwsurv.snaft.specification import SearchRange


@dataclass(frozen=True, eq=False)
class ConfidenceSets:
    """For each parameter, the `pieces` of the search range that are not rejected at `alpha`."""

    names: list[str]
    pieces: list[Array]
    box: SearchRange
    alpha: float

    def to_frame(self) -> pd.DataFrame:
        """A row for each piece."""
        terms = pd.Index(np.repeat(self.names, [len(ends) for ends in self.pieces]), name="term")
        return pd.DataFrame(np.vstack(self._unbounded()), index=terms, columns=["low", "high"])

    def limits(self) -> pd.DataFrame:
        """The lowest and highest value in each set; NaN if it is empty."""
        limits = [(e[0, 0], e[-1, 1]) if len(e) else (np.nan, np.nan) for e in self._unbounded()]
        return pd.DataFrame(limits, index=self.names)

    def cautions(self) -> Iterator[Caution]:
        """A caution for each set that is empty, disjoint, or at the end of the search range."""
        box = self.box
        for j, (name, ends) in enumerate(zip(self.names, self.pieces, strict=True)):
            subject = f"The {percent(self.alpha)} confidence set for {name}"
            if not len(ends):
                yield Caution(f"{subject} is empty: the test rejects every psi.", "confidence-set")
                continue
            if len(ends) > 1:
                gap = (ends[1:, 0] - ends[:-1, 1]).max()
                text = (
                    f"{subject} is disjoint, in {len(ends)} pieces with gaps of up to {gap:.2g}. "
                    "The interval spans them all; see confidence_set()."
                )
                yield Caution(text, "confidence-set", serious=gap > box.step[j])
            if ends[0, 0] <= box.low[j] or ends[-1, 1] >= box.high[j]:
                text = (
                    f"{subject} reaches the end of the search range ({box.low[j]:.4g} to "
                    f"{box.high[j]:.4g}), so that limit is given as infinite. Widen search= to "
                    "look for it; with few events there may be none."
                )
                yield Caution(text, "confidence-set")

    def _unbounded(self) -> list[Array]:
        """The pieces, with an infinite end wherever they reach that of the search range."""
        return [
            np.where(ends <= low, -np.inf, np.where(ends >= high, np.inf, ends))
            for ends, low, high in zip(self.pieces, self.box.low, self.box.high, strict=True)
        ]
