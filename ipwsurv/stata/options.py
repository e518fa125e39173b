"""Weights and `vce()`, as Stata's estimation commands share them."""

import re

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.statements.sample import Column, EstimationSample, Groups


def weigh(sample: EstimationSample, **kinds: Column | None) -> None:
    """Take the one kind of weight that was given, if one was."""
    given = {kind: weight for kind, weight in kinds.items() if weight is not None}
    if len(given) > 1:
        raise IpwsurvError(f"Give one kind of weight, not both {'= and '.join(given)}=.")
    for kind, weight in given.items():
        sample.weigh(weight, kind, refuse_negative=True)


def clusters(
    sample: EstimationSample,
    vce: str | None,
    cluster: Column | None,
    *,
    pweights: bool,
    subject: Groups | None = None,
) -> Groups | None:
    """The clusters of a robust variance, which probability weights imply; else None."""
    if isinstance(vce, str) and (named := re.fullmatch(r"\s*cluster[\s(]+(\w+)[\s)]*", vce)):
        if cluster is not None:
            raise IpwsurvError("Name the clusters once: in vce= or in cluster=.")
        vce, cluster = "robust", named[1]
    check_choice("vce", vce, (None, "robust", "cluster NAME"))
    if cluster is not None:
        return sample.groups(sample.column(cluster, "cluster")[0], "cluster")
    return (subject or Groups.by_row(sample)) if vce or pweights else None
