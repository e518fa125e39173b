"""The rows of an outcome model, each with its weight, by whichever route the weights came."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort, Data, TimeColumns, open_cohort
from ipwsurv.data.episodes import Episodes
from ipwsurv.data.frames import as_pandas, is_dask
from ipwsurv.data.panel import Column, Panel
from ipwsurv.data.persons import link_rows, person_codes
from ipwsurv.data.values import as_numbers
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array, unit_weights
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.terms import Formula
from ipwsurv.weights.describe import process_names, style
from ipwsurv.weights.estimand import Estimand
from ipwsurv.weights.influence import RunningProduct
from ipwsurv.weights.process import Process
from ipwsurv.weights.product import Product
from ipwsurv.weights.refit import Refits, Refitter
from ipwsurv.weights.result import Weights
from ipwsurv.weights.series import check_series, source_of


@dataclass(frozen=True, eq=False)
class RowWeights:
    """A cohort, with each row's inverse-probability weight and sampling weight.

    Attributes:
        origin: The cohort that the weights were estimated on, whose subjects are the persons.
        link: Each row's position in the origin, or None if the rows are the origin's own.
        estimated: The result of `ipw_weights`, if that is where the weights are from.
        given: Otherwise the name of the weights, if there are any.
        source: The processes behind a given Series `.weights`.
        changed: The columns that have other values than such a Series was estimated with.
    """

    cohort: Cohort
    origin: Cohort
    link: Parts[Array] | None
    ipw: Parts[Array]
    sampling: Parts[Array]
    estimated: Weights | None = None
    given: str | None = None
    source: Product | None = field(default=None, kw_only=True)
    changed: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def product(self) -> Product | None:
        """The processes behind estimated weights."""
        return None if self.estimated is None else self.estimated._product

    @property
    def tilted(self) -> Process | None:
        """The process, if any, whose estimand is not the ATE."""
        return None if self.product is None else self.product.tilted

    @property
    def left_behind(self) -> Estimand | None:
        """The estimand of a given Series `.weights`, unless that is the ATE."""
        tilted = None if self.source is None else self.source.tilted
        return None if tilted is None else tilted.spec.estimand

    def shares(self) -> Parts[Array]:
        """By row, how much its subject counts in the estimand's population; NaN if not known."""
        if self.tilted is None:
            return self.cohort.panels.map(_given, None)
        return self.from_origin(self.tilted.at_baseline(Estimand.share))

    @property
    def treatments(self) -> list[str]:
        """The treatment columns that the weights name."""
        return [] if self.product is None else self.product.treatments

    @property
    def weighted(self) -> bool:
        """Whether any weights enter the fit."""
        return self.estimated is not None or self.given is not None or bool(self.origin.sample)

    def persons(self) -> Parts[Array]:
        """Each row's person, from 0."""
        if self.link is None:
            return self.cohort.panels.view(_subjects)
        return self.cohort.panels.view(person_codes, self.origin.panels, self.link)

    def from_origin(self, values: Parts[Array]) -> Parts[Array]:
        """Values by row of the origin, on the cohort's rows."""
        return values if self.link is None else values.view(np.take, self.link)

    def to_origin(self, flags: Parts[Array]) -> Parts[Array]:
        """The rows of the origin that the flagged rows of the cohort belong to."""
        if self.link is None:
            return flags
        return self.origin.panels.map(Panel.flag, self.link.map(np.ndarray.__getitem__, flags))

    @property
    def on_origin(self) -> Parts[Array]:
        """The inverse-probability weights by row of the origin."""
        return self.ipw if self.estimated is None else self.estimated._values

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of estimated weights, except of their models' dropped or diverging terms."""
        given = () if self.estimated is None else self.estimated._warnings
        return tuple(text for text in given if not text.endswith(("[aliased]", "[separation]")))

    @property
    def place(self) -> Parts[Array] | None:
        """Each row's position among the rows of the weights, or None if they are the same."""
        return self.link

    @property
    def is_truncated(self) -> bool:
        """Whether estimated weights are truncated."""
        return self.product is not None and any(self.product.truncations())

    def style(self) -> str | None:
        """The weights in a few words, if there are any."""
        if self.product is None:
            return self.given
        return f"{' * '.join(process_names(self.product.processes))}, {style(self.product)}"

    def refitter(self) -> Refits | None:
        """The models of estimated weights, ready to be refitted."""
        return None if self.product is None else Refitter(self.product)

    def running_product(self, *, estimated: bool) -> Parts[RunningProduct]:
        """The weights' episodes; and their models, if they are to be taken as `estimated`."""
        processes = [*self.product.free_rows()] if self.product and estimated else []
        return self.origin.panels.map(RunningProduct.on_origin, processes)

    def seen(self, y: Parts[Array], last_rows: bool) -> tuple[Parts[Array], list[str]]:
        """The outcome as a model may use it, on all rows or on `last_rows`; and notes on that."""
        return y, []

    def truncated(self, lower: float, upper: float) -> "RowWeights":
        """The same rows, with this truncation in place of any that the weights have."""
        assert self.estimated is not None and self.product is not None
        own, whole = self.product.truncation, Product(tuple(self.product.processes))
        untruncated = replace(self.estimated, _product=whole)
        weights = untruncated.truncate(lower, upper, rows="all" if own is None else own.rows)
        return replace(self, estimated=weights, ipw=self.from_origin(weights._values))


def cohort_for(
    weights: Weights | Column | None,
    data: "Data | None",
    id: str | None,
    time: TimeColumns | None,
    *,
    together: str | None,
    periods: bool,
) -> Cohort:
    """Open the data. The result of `ipw_weights` supplies whatever is not given."""
    if not isinstance(weights, Weights):
        if data is None:
            raise IpwsurvError("Pass data=, or the result of ipw_weights as weights=.")
        return open_cohort(data, id, time, together=together, periods=periods)
    origin = weights._cohort
    _check_not_trial(origin)
    if data is None and id in (None, origin.id) and time in (None, origin.time):
        return origin
    _check_in_memory(origin.panels.distributed or is_dask(data))
    data = origin.panels.only().frame if data is None else as_pandas(data)
    if time in (None, origin.time) and origin.time and origin.stop in getattr(data, "columns", ()):
        time = origin.time, str(origin.stop)
    return open_cohort(data, id or origin.id, time or origin.time, periods=periods)


def weigh_rows(cohort: Cohort, weights: Weights | Column | None, formula: Formula) -> RowWeights:
    """Give each row its weight. The weights' case-cohort design narrows the rows to its sample."""
    if not isinstance(weights, Weights):
        cohort.check_arguments(weights=weights)
        changed = check_series(cohort.panels, weights, sampled=cohort.sample is not None)
        name = weights if isinstance(weights, str | None) else "given"
        ipw, source = cohort.panels.map(_given, weights), source_of(weights)
        rows, behind = unweighted_rows(cohort), None if source is None else source._product
        return replace(rows, ipw=ipw, given=name, source=behind, changed=changed)

    origin, product, link = weights._cohort, weights._product, None
    _check_not_trial(origin)
    if cohort.rows is not origin.rows:
        _check_in_memory(origin.panels.distributed)
        cohort = _within_sample(cohort, origin)
        # Censoring is marked on the last piece of a split row only.
        marks = {process.spec.response for process in product.processes if process.spec.censoring}
        columns = product.columns - marks if origin.id is not None else product.columns
        interval = [time.name for time in formula.times if time.name is not None]
        link = cohort.panels.map(link_rows, origin.panels, columns, interval)
        cohort = _with_ends(cohort, origin, link.only())
    own, same = replace(own_rows(weights), link=link), cohort is origin
    cohort = replace(cohort, codebook=origin.codebook | cohort.codebook)
    ipw, sampling = own.from_origin(own.ipw), own.from_origin(own.sampling)
    return replace(
        own,
        cohort=own.cohort if same else cohort.carrying(_carries(product)),
        ipw=ipw,
        sampling=sampling,
    )


def own_rows(weights: Weights) -> RowWeights:
    """The rows that the weights were estimated on."""
    origin, product = weights._cohort, weights._product
    cohort = origin.carrying(_carries(product))
    return RowWeights(cohort, origin, None, weights._values, weights._sampling(), weights)


def unweighted_rows(cohort: Cohort) -> RowWeights:
    """A cohort with no weights but those of its sampling design."""
    ones = sampling = cohort.panels.map(_given, None)
    if cohort.sample is not None:
        sampling = cohort.panels.map(Panel.spread, cohort.sample.weights())
    return RowWeights(cohort, cohort, None, ones, sampling)


def _carries(product: Product) -> bool:
    return any(process.spec.missing == "carry" for process in product.processes)


def _check_not_trial(origin: Cohort) -> None:
    if any(origin.panels.collect(isinstance, Episodes)):
        raise IpwsurvError(
            "A trial goes to msm_cox or msm_glm, where dialect= gives another program's numbers. "
            "Elsewhere, pass its .data and its .weights, and cluster on the person."
        )


def _check_in_memory(distributed: bool) -> None:
    if distributed:
        raise IpwsurvError(
            "Matching weights to other data is not supported on a Dask DataFrame. Estimate the "
            "weights on the frame that has all columns, and leave out data=, id= and time=."
        )


def _with_ends(cohort: Cohort, origin: Cohort, link: Array) -> Cohort:
    """Rows that are the origin's own periods end where those do."""
    if cohort.stop or origin.stop is None or cohort.time != origin.time:
        return cohort
    if len(np.unique(link)) < len(link):
        return cohort
    cohort, name = cohort.with_column(origin.stop, origin.panels.only().times(origin.stop)[0][link])
    return replace(cohort, panels=Parts([replace(cohort.panels.only(), stop=name)]), stop=name)


def _within_sample(cohort: Cohort, origin: Cohort) -> Cohort:
    """Leave out the subjects whom the design of the weights did not sample."""
    if cohort.sample is not None and not (origin.sample and origin.sample.same(cohort.sample)):
        raise IpwsurvError(
            "data is a case-cohort design that the weights were not estimated on. Pass the same "
            "design to ipw_weights; or, for weights from the whole cohort, pass them as a column."
        )
    if origin.sample is None or cohort.sample is not None:
        return cohort
    panel, theirs = cohort.panels.only(), origin.panels.only()
    if theirs.id is None:
        ids, everyone = panel.arrange(panel.frame.index), theirs.frame.index
    else:
        name = theirs.id if theirs.id in panel.names else panel.id or theirs.id
        ids, everyone = panel.arrange(pd.Index(panel.series(name))), theirs.series(theirs.id)
    unsampled = ids.isin(everyone) & ~ids.isin(theirs.labels)
    return Cohort.of(panel.keyed(panel.id, panel.time, panel.in_frame[~unsampled]), cohort.codebook)


def _subjects(panel: Panel) -> Array:
    return panel.subject


def _given(panel: Panel, weights: Column | None) -> Array:
    """The weights by row, or 1. They are checked later, once it is known which rows are fitted."""
    if weights is None:
        return unit_weights(panel.length)
    name = weights if isinstance(weights, str) else "weights"
    return as_numbers(panel.per_row(weights, "weights"), name).astype(float)
