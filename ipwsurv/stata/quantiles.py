"""xtile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipwsurv.data.frames import AnySeries, Frame
from ipwsurv.data.panel import Column
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.language import STATA
from ipwsurv.stata.options import one_weight
from ipwsurv.statements.description import described_sample, percentiles_of, row_weights_of


def xtile(
    variable: str | AnySeries,
    data: Frame | None = None,
    *,
    nquantiles: int | None = None,
    cutpoints: Sequence[float] | None = None,
    if_: Column | None = None,
    aw: Column | None = None,
    fw: Column | None = None,
    pw: Column | None = None,
) -> pd.Series:
    """Each row's quantile group, from 1. A value equal to a cut point is in the lower group.

    The cut points are the percentiles of `summarize`, so the groups can differ from those of
    `pandas.qcut`. With ties, some groups may be empty.

    Args:
        variable: Its name; or, without `data`, a Series.
        data: The data set.
        nquantiles: The number of groups, which is 2 by default.
        cutpoints: Numbers to cut at, in place of percentiles.
        if_: The `if` qualifier, or a Series of True and False.
        aw: Analytic weights for the percentiles.
        fw: Frequency weights, which give the same groups.
        pw: Sampling weights, which do too.

    Returns:
        The groups, with the data's index. They are missing where the variable is, outside `if_`,
        and where the weight is 0 or missing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> stata.xtile("x", pd.DataFrame({"x": [5, 1, 2, 4, 9]}), nquantiles=2).tolist()
        [2.0, 1.0, 1.0, 1.0, 2.0]
    """
    sample, names = described_sample(STATA, variable, data, if_)
    if len(names) > 1:
        raise IpwsurvError(f"xtile takes one variable, not {len(names)}.")
    weights = row_weights_of(sample, one_weight(aw=aw, fw=fw, pw=pw))
    values = sample.panel.numbers(names[0]).astype(float)
    sample.check_finite(names[0], values)
    sample.leave_out(np.isnan(values), f"with a missing value of {names[0]}")
    rows = sample.positions
    if cutpoints is None:
        groups, most = 2 if nquantiles is None else nquantiles, len(rows) + 1
        if not isinstance(groups, int | np.integer) or not 2 <= groups <= most:
            raise IpwsurvError(f"nquantiles= takes a whole number from 2 to {most:,} here.")
        own = None if weights is None else weights[rows]
        cuts = percentiles_of(values[rows], own, equal_shares(groups))
    elif nquantiles is not None or weights is not None:
        raise IpwsurvError("cutpoints= fixes the groups. Leave out nquantiles= and the weights.")
    else:
        cuts = np.ravel(cutpoints)
        if cuts.dtype.kind not in "iuf" or np.isnan(cuts).all():
            raise IpwsurvError("cutpoints= takes one or more numbers.")
    result = np.where(sample.used, group_by_cuts(values, cuts), np.nan)
    return pd.Series(result, sample.panel.frame.index, name=names[0])


def equal_shares(groups: int) -> list[float]:
    """The percentiles that make so many groups."""
    return [100 * k / groups for k in range(1, groups)]


def group_by_cuts(values: Array, cuts: Array) -> Array:
    """One more than the number of cut points below each value."""
    return np.searchsorted(np.sort(cuts), values) + 1.0
