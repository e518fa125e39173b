"""The rows of a trial, as an outcome model takes them."""

from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.values import is_missing
from ipwsurv.errors import IpwsurvError, count, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.product import TrialRefitter
from ipwsurv.trials.result import Trial
from ipwsurv.weights.influence import RunningProduct, WeightFactor
from ipwsurv.weights.product import Truncation
from ipwsurv.weights.row_weights import RowWeights


@dataclass(frozen=True, eq=False, kw_only=True)
class TrialRows(RowWeights):
    """The cohort is the clones, and the origin holds their persons."""

    emulation: Emulation

    @classmethod
    def of(cls, trial: Trial, cohort: Cohort) -> "TrialRows":
        """`cohort` is the trial's own, perhaps with further columns read as times."""
        emulation = trial._emulation
        link = emulation.product.expansions.view(attrgetter("link"))
        arrays = link, emulation.weights, trial._sampling()
        return cls(cohort, emulation.cohort_rows.origin, *arrays, trial, emulation=emulation)

    @property
    def treatments(self) -> list[str]:
        return ["arm", *self.emulation.treatments]

    @property
    def place(self) -> Parts[Array] | None:
        return None

    @property
    def is_truncated(self) -> bool:
        return bool(self.emulation.product.truncations)

    def style(self) -> str:
        return self.emulation.style()

    def refitter(self) -> TrialRefitter:
        return TrialRefitter(self.emulation.product)

    def running_product(self, *, estimated: bool) -> Parts[RunningProduct]:
        return self.origin.panels.map(_running_product, self.emulation, estimated)

    def truncated(self, lower: float, upper: float) -> "TrialRows":
        own = self.emulation.product.truncations
        truncation = Truncation((lower, upper), own[-1].rows if own else "all")
        emulation = self.emulation.truncated(truncation)
        return replace(
            self,
            estimated=Trial._of_emulation(emulation),
            ipw=emulation.weights,
            emulation=emulation,
        )

    def seen(self, y: Parts[Array], last_rows: bool) -> tuple[Parts[Array], list[str]]:
        """A lost row has no outcome, and a clone that deviates or is lost has none at its end."""
        emulation, notes = self.emulation, []
        filled, not_binary, short = y.total(_tally, emulation, last_rows).tolist()
        if filled:
            advice = 'If those persons completed that period, pass lost="after" to ipw_weights.'
            notes.append(
                f"The outcome is taken as missing on {count(filled, 'row')} of loss. {advice}"
            )
            if not last_rows and not not_binary and (found := y.total(_lost_events, emulation)):
                warn(
                    f"The outcome is 1 on {found} on which the person is lost. A loss comes before "
                    f"the outcome, so these do not count. {advice}",
                    "event-on-lost-row",
                )
        if last_rows:
            notes.append("A person-trial that deviates or is lost has no outcome at its end.")
        if short:
            notes.append(
                f"{count(short, 'last row')} come before the longest follow-up, as after a "
                "death or at the study's end. Their outcome is taken as it stood then."
            )
        return (y.view(_seen, emulation, last_rows) if last_rows or filled else y), notes


def _seen(y: Array, emulation: Emulation, last_rows: bool) -> Array:
    expansion, panel, unseen = emulation.expansion, emulation.panel, emulation.product.lost
    if last_rows:
        early = panel.sizes < emulation.extent.reach
        unseen[panel.last] |= expansion.deviates[expansion.sizes > 0]
        unseen[panel.last] |= early & emulation.leaving()[panel.link[panel.last]]
    return np.where(unseen, np.nan, y) if unseen.any() else y


def _tally(y: Array, emulation: Emulation, last_rows: bool) -> Array:
    """The numbers of lost rows with an outcome, of outcomes but 0 and 1, and of early outcomes."""
    panel, lost, known, short = emulation.panel, emulation.product.lost, ~is_missing(y), 0
    if last_rows:
        seen = ~is_missing(_seen(y, emulation, last_rows)[panel.last])
        short = int((seen & (panel.sizes < emulation.extent.reach)).sum())
    return np.array([(lost & known).sum(), (known & (y != 0) & (y != 1)).sum(), short])


def _lost_events(y: Array, emulation: Emulation) -> FlaggedRows:
    return emulation.panel.found(emulation.product.lost & (y == 1))


def trial_cohort(trial: Trial, other_rows: bool, cluster: object) -> Cohort:
    """The trial's rows. Raise if the model was given other rows, or a cluster of its own."""
    if other_rows:
        raise IpwsurvError(
            "A trial holds its own rows, so leave out data=, id= and time=. To use a further "
            "column, add it to the data before ipw_weights."
        )
    if not isinstance(cluster, str | None) or cluster not in (None, trial.id):
        raise IpwsurvError(
            f"In a trial the cluster is always the person ({trial.id}), whose person-trials and "
            "clones share their outcome. Leave out cluster=."
        )
    return trial._emulation.cohort


def _running_product(origin: Panel, emulation: Emulation, estimated: bool) -> RunningProduct:
    product, factors = emulation.product, []
    free = ~product.clipped() if estimated and product.truncations else None
    for process in product.processes if estimated else ():
        counts = None if process.spec.censoring else product.weighted[process.spec.response]
        factors.append(WeightFactor.of(process, free, counts))
    begins = product.panel.flag(product.panel.first)
    return replace(
        RunningProduct.on_origin(origin), begins=begins, link=product.link, factors=tuple(factors)
    )
