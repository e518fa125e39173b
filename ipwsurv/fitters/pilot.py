"""A subsample with nearly the same maximum, from which a large fit of rare events starts."""

from dataclasses import replace

import numpy as np

from ipwsurv.fitters.cox import Cox, CoxRows
from ipwsurv.fitters.fitter import Fitter
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts

FEWEST_OTHERS = 5_000
OTHERS_PER_EVENT = 6


def pilot_rows(fitter: Fitter, rows: Parts[Rows]) -> Parts[Rows] | None:
    """Every event, and evenly spaced other rows, weighted up; None if that would save little."""
    if not isinstance(fitter, Cox) and not (isinstance(fitter, Glm) and fitter.discrete):
        return None
    length, events = rows.total(event_count)
    stride = min((length - events) // max(OTHERS_PER_EVENT * events, FEWEST_OTHERS), 61) | 1
    return rows.map(_thinned, stride) if stride > 3 else None


def event_count(rows: Rows) -> Array:
    """The numbers of rows and of events."""
    return np.array([rows.x.length, np.count_nonzero(rows.y)])


def _thinned(rows: Rows, stride: int) -> Rows:
    keep = rows.y != 0
    keep[::stride] = True
    sample = rows.take(np.flatnonzero(keep))
    if isinstance(sample, CoxRows):  # Thinning must not leave a case's risk set empty.
        sample = replace(sample, failing=np.where(sample.failing > 0, sample.failing, 1.0))
    return replace(sample, weight=np.where(sample.y, 1, stride) * sample.weight)
