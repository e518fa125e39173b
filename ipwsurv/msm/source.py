"""Where an outcome model's rows and weights come from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort, open_cohort
from ipwsurv.data.matching import agreeing, match_rows
from ipwsurv.data.panel import Panel, is_dask
from ipwsurv.data.values import as_numbers
from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.matrix import Array, unit_weights
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.terms import Formula, is_survival, parse_formula
from ipwsurv.weights.result import Weights


@dataclass(frozen=True, eq=False)
class Source:
    """The outcome's cohort, with each row's inverse-probability weight and sampling weight.

    `origin` is the cohort that the weights were estimated on, whose subjects a bootstrap
    resamples. Where that is another frame, `link` holds each row's position in it.
    """

    cohort: Cohort
    origin: Cohort
    estimated: Weights | None
    given: Any
    link: Parts[Array] | None
    ipw: Parts[Array]
    sampling: Parts[Array]

    @property
    def weighted(self) -> bool:
        """Whether any weights enter the fit."""
        return self.estimated is not None or self.given is not None or bool(self.origin.sample)

    def in_origin(self, positions: Array) -> Array:
        """In memory, the positions of these rows in the origin's panel."""
        return positions if self.link is None else self.link.items[0][positions]

    def reweighted(self, weights: Weights) -> "Source":
        """The same rows under other weights from the same models."""
        ipw = weights._values if self.link is None else weights._values.map(_take, self.link)
        return replace(self, estimated=weights, ipw=ipw)


def open_source(
    text: str, weights: Any, data: Any, id: str | None, time: str | None, cluster: Any
) -> tuple[Source, Formula]:
    """Resolve `weights`, `data`, `id` and `time`, and parse the formula for those data."""
    if isinstance(weights, pd.DataFrame):
        raise IpwsurvError("The second argument is the weights. Pass the DataFrame as data=.")
    periods = not is_survival(text)
    if isinstance(weights, Weights):
        return _from_result(text, weights, data, id, time, periods)
    if data is None:
        raise IpwsurvError("Pass data=, or the result of ipw_weights as weights=.")
    together = cluster if isinstance(cluster, str) else None
    cohort = open_cohort(data, id, time, together=together, periods=periods)
    formula = parse_formula(text, cohort.names)
    if cohort.id and time is None and formula.start and formula.start.label in cohort.names:
        cohort = cohort.ordered_by(formula.start.label)
    cohort.check_arguments(weights=weights)
    ipw = cohort.panels.map(_given_weights, weights)
    sampling = cohort.panels.map(_ones)
    if cohort.sample is not None:
        sampling = cohort.panels.map(Panel.spread, cohort.sample.weights())
    return Source(cohort, cohort, None, weights, None, ipw, sampling), formula


def _from_result(
    text: str, weights: Weights, data: Any, id: str | None, time: str | None, periods: bool
) -> tuple[Source, Formula]:
    origin, processes = weights._cohort, weights._product.processes
    carry = any(process.spec.missing == "carry" for process in processes)
    sampling = processes[0].modelled.map(lambda rows: rows.sampling)
    if data is None and id in (None, origin.id) and time in (None, origin.time):
        source = Source(
            origin.carrying(carry), origin, weights, None, None, weights._values, sampling
        )
        return source, parse_formula(text, origin.names)

    if origin.panels.distributed or is_dask(data):
        raise IpwsurvError(
            "Matching weights to other data is not supported on a Dask DataFrame. Estimate the "
            "weights on the frame that has all columns, and leave out data=, id= and time=."
        )
    theirs = origin.panels.items[0]
    data = theirs.frame if data is None else data
    cohort = open_cohort(data, id or origin.id, time or origin.time, periods=periods)
    cohort = _within_sample(cohort, origin)
    formula = parse_formula(text, cohort.names)
    link = Parts([_link(cohort.panels.items[0], theirs, formula, weights)])
    ipw, sampling = weights._values.map(_take, link), sampling.map(_take, link)
    return Source(cohort.carrying(carry), origin, weights, None, link, ipw, sampling), formula


def _within_sample(cohort: Cohort, origin: Cohort) -> Cohort:
    """The design goes with the weights: subjects that it did not sample are left out."""
    if cohort.sample is not None and not (origin.sample and origin.sample.same(cohort.sample)):
        raise IpwsurvError(
            "data is a case-cohort design that the weights were not estimated on. Pass the same "
            "design to ipw_weights; or, for weights from the whole cohort, pass them as a column."
        )
    if origin.sample is None or cohort.sample is not None:
        return cohort
    panel, theirs = cohort.panels.items[0], origin.panels.items[0]
    everyone = theirs.frame.index if theirs.id is None else theirs.series(theirs.id)
    unsampled = panel.labels.isin(everyone) & ~panel.labels.isin(theirs.labels)
    outside = theirs.labels[~origin.sample.member]
    if len(outside) and not outside.isin(panel.labels).any():
        warn(
            "The data have none of the cases outside the subcohort, but the weights are those of "
            "the case-cohort design. To analyse the subcohort alone, estimate its own weights."
        )
    rows = panel.arrange(np.arange(panel.length))[~panel.spread(unsampled)]
    return replace(cohort, panels=Parts([Panel.of(panel.frame, panel.id, panel.time, rows)]))


def _link(panel: Panel, theirs: Panel, formula: Formula, weights: Weights) -> Array:
    """Match by id and time. A piece of a split (start, stop] row takes the weight of that row."""
    shared, covariates = theirs.time in panel.names, weights._product.columns
    if theirs.time is not None and not shared and panel.time is None:
        raise IpwsurvError(f"The data need the column {theirs.time}, to be matched to the weights.")
    link = match_rows(replace(panel, time=theirs.time) if shared else panel, theirs)
    ends = [time.label for time in (formula.start, formula.stop) if time is not None]
    if (link < 0).any() and len(ends) == 2 and {*ends} <= {*panel.names} & {*theirs.names}:
        holder = match_rows(
            replace(panel, time=ends[0]), replace(theirs, time=ends[0]), within=True
        )
        piece = panel.numbers(ends[1]) <= theirs.numbers(ends[1])[holder]
        specs = [process.spec for process in weights._product.processes]
        marks = [spec.response for spec in specs if spec.censoring]  # on the last piece
        piece &= agreeing(panel, theirs, holder, covariates - {*ends, theirs.time or "", *marks})
        link = np.where((link < 0) & piece, holder, link)
    if found := panel.found(link < 0):
        keys = " and ".join(key for key in (theirs.id, theirs.time) if key) or "a unique index"
        raise IpwsurvError(
            f"There is no weight for {found} of the data: the weights, which are matched by "
            f"{keys}, do not cover them. Estimate the weights on data that have those rows."
        )
    if theirs.id is None and (found := panel.found(~agreeing(panel, theirs, link, covariates))):
        raise IpwsurvError(
            f"The weights have no id, so they are matched by index; but on {found} the data differ "
            "from those that gave the weights, as after a merge or reset_index(). Pass id= to "
            "ipw_weights."
        )
    return link


def _take(values: Array, positions: Array) -> Array:
    return values[positions]


def _ones(panel: Panel) -> Array:
    return unit_weights(panel.length)


def _given_weights(panel: Panel, weights: Any) -> Array:
    """`select` checks them, once it knows which rows are fitted."""
    if weights is None:
        return unit_weights(panel.length)
    name = weights if isinstance(weights, str) else "weights"
    return as_numbers(panel.per_row(weights, "weights"), name).astype(float)
