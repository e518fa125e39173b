"""The one sandwich: scores summed by cluster, times the inverse information, squared."""

import numpy as np

from ipwsurv.fitters.fitter import ScoreBlocks, Scorer
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts


def sum_by(blocks: ScoreBlocks, cluster: Array, clusters: int, width: int) -> Array:
    """Row scores summed within clusters: one row for each cluster, `width` columns."""
    totals = np.zeros((clusters, width))
    for at, scores in blocks:
        codes = cluster[at]
        if len(codes):
            runs = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
            np.add.at(totals, codes[runs], np.add.reduceat(scores, runs, axis=1).T)
    return totals


def sandwich(influence: Array) -> Array:
    """The covariance of estimates, from each cluster's influence on them (one row each)."""
    return influence.T @ influence


def robust_covariance(
    scorer: Scorer, rows: Parts[Rows], cluster: Parts[Array], bread: Array
) -> Array:
    """The clustered sandwich (Lin and Wei 1989; Liang and Zeger 1986), with no small-sample factor.

    `bread` turns scores into influence on the reported coefficients. `cluster` holds each row's
    code, from 0 within its partition.
    """
    return rows.total(_partition_sandwich, scorer, cluster, bread)


def _partition_sandwich(rows: Rows, scorer: Scorer, cluster: Array, bread: Array) -> Array:
    scores = sum_by(scorer(rows), cluster, cluster.max(initial=-1) + 1, bread.shape[1])
    return sandwich(scores @ bread.T)
