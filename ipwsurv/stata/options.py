"""Weights, offsets and `vce()`, as Stata's estimation commands share them."""

import re
from typing import TypeVar

import numpy as np

from ipwsurv.data.panel import Column
from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.formula.terms import Formula
from ipwsurv.statements.sample import EstimationSample, Weight

_Given = TypeVar("_Given")


def one_weight(**given: _Given | None) -> tuple[str, _Given] | None:
    """The keyword and the column of the weight that was given, if one was."""
    weights = {kind: column for kind, column in given.items() if column is not None}
    if len(weights) > 1:
        raise IpwsurvError(f"Give one kind of weight, not both {'= and '.join(weights)}=.")
    return next(iter(weights.items()), None)


def weigh(sample: EstimationSample, formula: Formula, **kinds: Weight | None) -> None:
    """Take the one kind of weight that was given, if one was. `fw` repeats its rows."""
    if given := one_weight(**kinds):
        kind, weight = given
        sample.weigh(weight, kind, formula, refuse_negative=True)
        if kind == "fw":
            as_frequencies(sample, "Frequency weights")


def as_frequencies(sample: EstimationSample, what: str) -> None:
    """Count each row as often as its weight says."""
    if not isinstance(sample.weight, str):
        raise IpwsurvError(f"{what} are counts. Pass the result of ipw_weights as pw=.")
    weight = np.where(sample.used, sample.panel.numbers(sample.weight), 0).astype(float)
    if found := sample.panel.found(weight % 1 > 0):
        raise IpwsurvError(
            f"{what} must be whole numbers, and {sample.weight} is not on {found}. Correct it, or "
            "use another kind of weight."
        )
    if weight.sum() > 2**53:
        raise IpwsurvError(f"{what} add up to more than can be counted. Check {sample.weight}.")
    sample.frequency = True


def scale_to_mean_one(sample: EstimationSample) -> None:
    """Scale analytic weights so that they add up to the number of rows in use."""
    if not isinstance(sample.weight, str):
        raise IpwsurvError("Pass the result of ipw_weights as pw=, or its .weights as aw=.")
    weight = sample.panel.numbers(sample.weight).astype(float)
    sample.weight = sample.add(f"{sample.weight} / mean", weight / weight[sample.used].mean())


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


def read_offset(
    sample: EstimationSample, offset: Column | None, exposure: Column | None
) -> Expression | None:
    """The offset, or the logarithm of the exposure."""
    if offset is not None and exposure is not None:
        raise IpwsurvError("Give offset= or exposure=, not both.")
    if exposure is None:
        return sample.offset(offset)
    name = sample.column(exposure, "exposure")
    if found := sample.panel.found((sample.panel.numbers(name) <= 0) & sample.used):
        raise IpwsurvError(
            f"The exposure {name} is zero or negative on {found}. Leave those rows out with if_=."
        )
    return Expression(f"ln({name})", parse_expression(f"log(`{name}`)", sample.panel.names).tree)
