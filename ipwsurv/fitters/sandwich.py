"""The one sandwich: scores summed by cluster, times the inverse information, squared."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.fitters.fitter import ScoreBlocks, Scorer
from ipwsurv.fitters.matrix import Array, Rows
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.runs import Runs
from ipwsurv.fitters.threads import map_blocks


@dataclass(frozen=True)
class ClusterSums:
    """Sums over runs of rows, one row for each run, and the `codes` of their clusters."""

    codes: Array
    sums: Array

    @classmethod
    def of(cls, values: Array, cluster: Array) -> "ClusterSums":
        """From `values` with a column for each row, and the cluster of each row."""
        runs = Runs.of(cluster)
        return cls(cluster[runs.first], runs.sums(values).T)

    def add_to(self, totals: Array) -> None:
        """Add the sums to `totals`, which has a row for each cluster."""
        if is_increasing(self.codes):
            totals[self.codes] += self.sums
        else:
            np.add.at(totals, self.codes, self.sums)


def is_increasing(codes: Array) -> bool:
    """Whether the codes are in order, and none is repeated."""
    return bool((codes[1:] > codes[:-1]).all())


def sum_by(blocks: ScoreBlocks, cluster: Array, clusters: int, width: int) -> Array:
    """Row scores summed within clusters: one row for each cluster, `width` columns."""
    totals = np.zeros((clusters, width))
    for at, scores in blocks:
        ClusterSums.of(scores, cluster[at]).add_to(totals)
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
    """If the rows are in order of cluster, each core takes a range of clusters."""
    clusters, width = int(cluster.max(initial=-1)) + 1, bread.shape[1]
    if rows.x.shares == 1 or (cluster[1:] < cluster[:-1]).any():
        return sandwich(sum_by(scorer(rows), cluster, clusters, width) @ bread.T)

    def of_range(codes: slice) -> Array:
        at = slice(*cluster.searchsorted([codes.start, codes.stop]))
        own, count = cluster[at] - codes.start, codes.stop - codes.start
        return sandwich(sum_by(scorer(rows.take(at)), own, count, width) @ bread.T)

    return np.sum(map_blocks(of_range, clusters, clusters // rows.x.shares + 1), axis=0)
