"""Checks of weights that come as the Series `.weights`, apart from the result that made them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.persons import changed_columns
from ipwsurv.data.relations import is_recoding
from ipwsurv.data.values import normalise
from ipwsurv.errors import warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts

if TYPE_CHECKING:
    from ipwsurv.weights.result import Weights


class SeriesSource(str):
    """The result behind the Series `.weights`, kept in its `attrs` for a model to check.

    pandas deep-copies `attrs` in every operation, and writes them to files. So this is text, and
    is not copied.
    """

    weights: "Weights"

    def __new__(cls, weights: "Weights") -> "SeriesSource":
        source = super().__new__(cls, "ipw_weights")
        source.weights = weights
        return source

    def __deepcopy__(self, _memo: object) -> "SeriesSource":
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def check_series(panels: Parts[Panel], given: object, *, sampled: bool = False) -> tuple[str, ...]:
    """Warn if the Series `.weights` leaves its sampling behind, or meets another index.

    `sampled` says that the data bring their own sampling design. Returns `RowWeights.changed`.
    """
    if not isinstance(given, pd.Series) or (weights := source_of(given)) is None:
        return ()
    panel, origin, own = panels.only(), weights._cohort.panels.only(), weights.weights
    places = _places(given, own)
    if places is None:
        return ()
    values = given.to_numpy(float, na_value=np.nan)
    sampling = origin.restore(weights._sampling().only()).to_numpy()
    if not sampled and _lacks_sampling(values, own.to_numpy()[places], sampling[places]):
        warn(
            "The Series .weights does not hold the sampling weights that it was estimated with, so "
            "the sample is taken for the cohort. Pass the result of ipw_weights itself, or "
            "multiply the Series by the sampling weights.",
            "sampling-left-out",
        )
    keys = [origin.id, origin.time] if origin.id else sorted(weights._product.columns)
    rows = pd.Series(places, given.index)
    link = panel.arrange(panel.aligned(rows, "weights").to_numpy())
    for name in {*keys} & {*panel.names}:
        if not is_recoding(panel.column(name), normalise(origin.series(name))[link]):
            warn(
                f"The weights are a Series, which is aligned by index; but at the same index "
                f"{name} differs from the data that gave them, as after reset_index() or a merge. "
                "Rows now have other rows' weights. Pass the result of ipw_weights, or the trial, "
                "itself.",
                "other-rows",
            )
            return ()
    link = origin.restore(np.arange(origin.length)).to_numpy()[link]
    if np.isnan(link).any():  # rows outside a case-cohort sample
        return ()
    return changed_columns(panel, origin, link.astype(int), weights._product.columns)


def source_of(given: object) -> "Weights | None":
    """The result that a Series `.weights` was taken from."""
    source = given.attrs.get("source") if isinstance(given, pd.Series) else None
    return source.weights if isinstance(source, SeriesSource) else None


def _places(given: pd.Series, own: pd.Series) -> Array | None:
    """Each value's row in the weights' frame, or None if the Series has had its own index reset."""
    if given.index.equals(own.index):
        places, reset = np.arange(len(own)), False
    elif own.index.is_unique:
        places = own.index.get_indexer(given.index)
        reset = given.index.equals(pd.RangeIndex(len(given)))  # or else these are the first rows
    else:
        return None
    ranks = pd.DataFrame({"given": given.to_numpy(), "own": own.to_numpy()[places]}).rank()
    unrelated = ranks.corr().iloc[0, 1] < (0.99 if reset else min(0.5, 3 / np.sqrt(len(own))))
    return None if unrelated or (places < 0).any() else places


def _lacks_sampling(given: Array, own: Array, sampling: Array) -> bool:
    """Whether the Series was not multiplied by the sampling weights since it was `own`."""
    with np.errstate(all="ignore"):
        x, y = np.log(sampling), np.log(given / own)
    known = np.isfinite(x + y)
    return bool(known.any() and np.ptp(x[known]) > 0 and np.polyfit(x[known], y[known], 1)[0] < 0.5)
