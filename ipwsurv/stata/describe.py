"""summarize and centile."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import scipy

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.percentiles import percentiles
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.models.inference import check_alpha
from ipwsurv.report.listings import described
from ipwsurv.stata.language import STATA
from ipwsurv.stata.options import one_weight
from ipwsurv.statements.description import (
    Description,
    Variables,
    describe,
    moments,
    usual_percentiles,
)
from ipwsurv.statements.sample import Names


def summarize(
    variables: Variables,
    data: Frame | None = None,
    *,
    detail: bool = False,
    if_: Column | None = None,
    by: Names | None = None,
    aw: Column | None = None,
    fw: Column | None = None,
    iw: Column | None = None,
) -> Description:
    """Means and ranges. The result holds the percentiles and moments with or without `detail`.

    Args:
        variables: Their names, such as `"sw spline*"`; or, without `data`, a Series.
        data: The data set.
        detail: List the percentiles, extremes, skewness and kurtosis (3 for a normal variable).
        if_: The `if` qualifier, or a Series of True and False.
        by: The variables of the `by` prefix. The data need not be sorted.
        aw: Analytic weights, whose scale changes only the sums.
        fw: Frequency weights: how many observations each row stands for.
        iw: Importance weights. The variance is over their sum less 1.

    Returns:
        The statistics by name, with `"sum_w"` if there are weights. They print as the listing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> stata.summarize("x", pd.DataFrame({"x": [1, 2, 4, 9]}), detail=True)["mean"]
        4.0
    """
    weight = one_weight(aw=aw, fw=fw, iw=iw)
    kind = weight[0] if weight else None
    statistics, layout = partial(summary, kind=kind), summary_layout(kind, detail=detail)
    return describe(STATA, variables, data, if_, by, statistics, layout, weight)


def centile(
    variables: Variables,
    data: Frame | None = None,
    *,
    centile: float | Sequence[float] = 50,
    alpha: float = 0.05,
    if_: Column | None = None,
    by: Names | None = None,
) -> Description:
    """Percentiles at rank (n + 1) p, which differ from those of `summarize`, with their intervals.

    The 27.5th percentile is `result["p27.5"]`, and its interpolated binomial limits are
    `"p27.5_lower"` and `"p27.5_upper"`.

    Args:
        variables: Their names, such as `"sw spline*"`; or, without `data`, a Series.
        data: The data set.
        centile: The percentiles, from 0 to 100.
        alpha: The intervals have level 1 - alpha.
        if_: The `if` qualifier, or a Series of True and False.
        by: The variables of the `by` prefix. The data need not be sorted.

    Returns:
        The statistics by name. They print as the listing.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import stata
        >>> stata.centile("x", pd.DataFrame({"x": [1, 2, 4, 9]}), centile=25)["p25"]
        1.25
    """
    check_alpha(alpha)
    wanted = np.ravel(centile)
    if (
        wanted.dtype.kind not in "iuf"
        or not len(wanted)
        or not ((wanted >= 0) & (wanted <= 100)).all()
    ):
        raise IpwsurvError(f"centile= takes numbers from 0 to 100, not {centile!r}.")
    levels = {f"p{level:.10g}": float(level) for level in wanted}
    statistics = partial(centiles, levels=levels, alpha=alpha)
    layout = partial(described.centile, levels=levels, alpha=alpha)
    return describe(STATA, variables, data, if_, by, statistics, layout)


def summary(
    x: Array, weights: Array | None = None, kind: str | None = None, *, detail: bool = True
) -> dict[str, float]:
    """The statistics of `summarize`, for known values in any order and weights of this `kind`."""
    found: dict[str, float] = {"n": len(x)}
    if weights is not None:
        total = float(weights.sum())
        found = {"n": int(total) if kind == "fw" else len(x), "sum_w": total}
    with np.errstate(all="ignore"):
        found |= moments(x, weights, found["sum_w"] if kind in ("fw", "iw") else None)
        return found | usual_percentiles(x, weights) if detail else found


def summary_layout(
    kind: str | None, *, detail: bool
) -> Callable[[Sequence[described.Described]], str]:
    """The listing of `summarize` with weights of this `kind`."""
    if detail:
        return described.summarize_detail
    return partial(described.summarize, weight=kind in ("aw", "iw"))


def centiles(x: Array, levels: Mapping[str, float], alpha: float) -> dict[str, float]:
    """The statistics of `centile`, for known values in increasing order."""
    found: dict[str, float] = {}
    values = percentiles(Parts([x]), list(levels.values()), "weibull")
    for (name, level), value in zip(levels.items(), values, strict=True):
        low = high = np.nan
        held = False
        if len(x):  # The chance that the percentile lies below each ordered value.
            below = scipy.special.bdtr(np.arange(len(x)), len(x), level / 100)
            low, high = np.interp([alpha / 2, 1 - alpha / 2], below, x)
            held = bool(below[0] > alpha / 2 or below[-1] < 1 - alpha / 2)
        found |= {name: value, f"{name}_lower": low, f"{name}_upper": high, f"{name}_held": held}
    return found
