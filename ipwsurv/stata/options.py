"""Weights, offsets and `vce()`, as Stata's estimation commands share them."""

import re

from ipwsurv.data.panel import Column
from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.formula.terms import Formula
from ipwsurv.statements.sample import EstimationSample, Weight


def weigh(sample: EstimationSample, formula: Formula, **kinds: Weight | None) -> None:
    """Take the one kind of weight that was given, if one was."""
    given = {kind: weight for kind, weight in kinds.items() if weight is not None}
    if len(given) > 1:
        raise IpwsurvError(f"Give one kind of weight, not both {'= and '.join(given)}=.")
    for kind, weight in given.items():
        sample.weigh(weight, kind, formula, refuse_negative=True)


def read_vce(
    sample: EstimationSample, vce: str | None, cluster: Column | None, pw: Weight | None
) -> tuple[bool, str | None]:
    """Whether the variance is robust, as probability weights imply, and its column of clusters."""
    if isinstance(vce, str) and (named := re.fullmatch(r"\s*cluster[\s(]+(\w+)[\s)]*", vce)):
        if cluster is not None:
            raise IpwsurvError("Name the clusters once: in vce= or in cluster=.")
        vce, cluster = "robust", named[1]
    check_choice("vce", vce, (None, "robust", "cluster NAME"))
    if cluster is not None:
        return True, sample.groups(sample.column(cluster, "cluster"), "cluster")
    return vce is not None or pw is not None, None


def log_exposure(sample: EstimationSample, exposure: Column) -> Expression:
    """The offset that `exposure()` stands for."""
    name = sample.column(exposure, "exposure")
    if found := sample.panel.found((sample.panel.numbers(name) <= 0) & sample.used):
        raise IpwsurvError(
            f"The exposure {name} is zero or negative on {found}. Leave those rows out with if_=."
        )
    return Expression(f"ln({name})", parse_expression(f"log(`{name}`)", sample.panel.names).tree)
