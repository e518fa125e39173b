"""Whether two sets of weights may be multiplied: their rows, and their models."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Panel
from ipwsurv.data.persons import agreeing, same_rows
from ipwsurv.data.snapshot import same_bits
from ipwsurv.errors import IpwsurvError, count, warn
from ipwsurv.fitters.parts import Parts
from ipwsurv.weights.product import Product
from ipwsurv.weights.rows import ModelledRows
from ipwsurv.weights.specification import WeightSpec


def shared_cohort(left: Cohort, right: Cohort, first: Product, second: Product) -> Cohort:
    """The cohort of the product: the left one, unless the right one knows more."""
    layouts = [(c.id, c.time, c.panels.distributed, len(c.panels.items)) for c in (left, right)]
    if layouts[0] != layouts[1] or not all(left.panels.collect(same_rows, right.panels)):
        if (left.sample is None) != (right.sample is None):
            raise IpwsurvError(
                "Only one side of * has the case-cohort design and its sampling weights. Pass the "
                "same design to both calls of ipw_weights."
            )
        raise IpwsurvError(
            "The two sides of * do not have the same rows, id and time. Estimate both on the same "
            "data, and use eligible= to model only some rows."
        )
    columns = first.columns | second.columns
    if left.id is None and not all(left.panels.collect(_same_values, right.panels, columns)):
        raise IpwsurvError(
            "The two sides of * have different values on rows with the same index, so the index "
            "does not identify the subjects. Estimate both on the same data, or pass id=."
        )
    if left.sample is None or right.sample is None:
        same_design = left.sample is right.sample
    else:
        same_design = left.sample.same(right.sample)
    if not same_design or not all(first.sampling.collect(np.array_equal, second.sampling)):
        raise IpwsurvError(
            "The two sides of * have different sampling weights. Pass the same sampling_weights= "
            "or case-cohort design to both calls of ipw_weights."
        )
    more = set(right.names) > set(left.names)
    ends = set(right.names) == set(left.names) and left.stop is None and right.stop is not None
    contested = left.contested.union(right.contested, *left.panels.collect(_edited, right.panels))
    return replace(
        right if more or ends else left,
        contested=contested,
        codebook=right.codebook | left.codebook,
    )


def check_processes(first: Product, second: Product) -> None:
    """Raise or warn if the product of the two is not the weight for all their processes."""
    for ours in first.processes:
        for theirs in second.processes:
            _check_tilt(ours.spec, theirs.spec)
            if ours.spec.response == theirs.spec.response:
                _check_once(ours.spec.response, ours.modelled, theirs.modelled)
            else:
                _check_order(ours.spec, theirs.spec)


def _check_once(response: str, ours: Parts[ModelledRows], theirs: Parts[ModelledRows]) -> None:
    """Warn if two processes for one response model the same rows."""
    if rows := ours.total(lambda a, b: int((a.flags & b.flags).sum()), theirs):
        warn(
            f"Both factors have weights for {response}, on {count(rows, 'row')}, so the product "
            "weights for it twice. Multiply each process in once.",
            "weighted-twice",
        )


def _check_order(ours: WeightSpec, theirs: WeightSpec) -> None:
    """Warn if each of two models is given the other's response."""
    pairs = (ours, theirs), (theirs, ours)
    if all((other.response, "current") in spec.uses("denominator") for spec, other in pairs):
        warn(
            f"The model for {ours.response} has {theirs.response}, and that for {theirs.response} "
            f"has {ours.response}, so their product is not the probability of both, and the "
            "weights are wrong. Put them in order: only the later one's model has the earlier one.",
            "models-circular",
        )


def _check_tilt(ours: WeightSpec, theirs: WeightSpec) -> None:
    """Raise unless the product of two processes has one population, which no treatment changes."""
    if ours.tilted and theirs.tilted:
        raise IpwsurvError(
            f"The weights for {ours.response} stand for {ours.estimand}, and those for "
            f"{theirs.response} for {theirs.estimand}, so their product stands for neither. Give "
            "estimand= to one of them only."
        )
    for spec, other in (ours, theirs), (theirs, ours):
        uses = spec.uses("denominator") | (spec.eligible.uses() if spec.eligible else set())
        given = {name for name, when in uses if when != "past"}
        if spec.tilted and given & {*other.denominator.response.columns}:
            raise IpwsurvError(
                f"The model for {spec.response} depends on {other.response}, and so would "
                f"{spec.estimand}, which leaves {other.response} confounded. Put {spec.response} "
                f"first: take {other.response} out of its model, and add it to that for "
                f"{other.response}."
            )


def _edited(left: Panel, right: Panel) -> set[str]:
    """The columns that both frames have, with different values."""
    names = [p.frame.columns[~p.frame.columns.duplicated(keep=False)] for p in (left, right)]
    edited = set()
    for name in names[0].intersection(names[1]):
        ours, theirs = (
            pd.Series(p.arrange(p.frame[name].array), copy=False) for p in (left, right)
        )
        plain = all(isinstance(column.dtype, np.dtype) for column in (ours, theirs))
        if plain and same_bits(ours.to_numpy(), theirs.to_numpy()):
            continue
        if ours.dtype != theirs.dtype:
            ours, theirs = ours.astype(object), theirs.astype(object)
        if not ours.equals(theirs):
            edited.add(name)
    return edited


def _same_values(left: Panel, right: Panel, columns: set[str]) -> bool:
    return bool(agreeing(left, right, slice(None), columns).all())
