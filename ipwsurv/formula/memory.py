"""What a formula's functions keep from the fitted data, to use again for new data."""

import ast
from dataclasses import dataclass, field

from ipwsurv.errors import IpwsurvError
from ipwsurv.formula.functions import State


@dataclass
class Memory:
    """What expressions learn from all rows, such as a mean, so that new data use the same value.

    It is `closed` on a cluster, where no partition sees all rows.
    """

    closed: bool = False
    learned: dict[tuple[str, int, int], State] = field(default_factory=dict)
    dates: set[str] = field(default_factory=set)

    def state(self, label: str, call: ast.Call, *, learns: bool = True) -> State:
        """What one call in the expression `label` keeps. One that `learns` must see all rows."""
        if not self.closed:
            return self.learned.setdefault((label, call.col_offset, call.end_col_offset or 0), {})
        if learns:
            raise IpwsurvError(
                f"{label} is not supported on a Dask DataFrame, where a function sees only "
                "one partition. Compute it as a column first."
            )
        return {}
