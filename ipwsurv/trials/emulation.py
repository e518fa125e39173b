"""All that is known of an emulated trial: its protocol, its rows and their weights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.episodes import Episodes
from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import Role, role_of
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.trials.clones import Clones
from ipwsurv.trials.courses import Courses
from ipwsurv.trials.extent import Extent
from ipwsurv.trials.product import TrialProduct, ended_rows, lost_rows
from ipwsurv.trials.protocol import Protocol
from ipwsurv.trials.treatments import History, Treatment
from ipwsurv.weights.describe import process_names, stabilization
from ipwsurv.weights.product import Truncation
from ipwsurv.weights.row_weights import RowWeights


@dataclass(frozen=True, eq=False)
class Emulation:
    """`cohort_rows` are the original rows, with their sampling weights.

    `history` has read the expressions of eligibility and of the strategies. Arrays and panels
    that are not in `Parts` can be read in memory, or within one partition of a cluster.
    """

    protocol: Protocol
    cohort_rows: RowWeights
    treatments: Mapping[str, Treatment]
    courses: Parts[Courses]
    clones: Parts[Clones]
    extent: Extent
    product: TrialProduct
    history: History
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def expansion(self) -> Clones:
        """The clones in memory, or those of one partition."""
        return self.clones.only()

    @property
    def panel(self) -> Episodes:
        """The rows of the trial."""
        return self.expansion.panel

    @property
    def origin(self) -> Panel:
        """The rows of the cohort."""
        return self.expansion.source

    @cached_property
    def cohort(self) -> Cohort:
        """The rows of the trial, with the labels of the cohort's columns."""
        own, panels = self.cohort_rows.cohort, self.clones.view(attrgetter("panel"))
        stop = None if own.stop is None else f"{own.stop} - trial"
        names = [*own.names, "trial", "followup", *([stop] if stop else []), "arm"]
        codebook = self.cohort_rows.origin.codebook
        return Cohort(panels, names, own.id, "followup", None, stop, frozenset(["trial"]), codebook)

    @cached_property
    def weights(self) -> Parts[Array]:
        """The weights, by row of the trial."""
        return self.product.by_row()

    @property
    def values(self) -> Array:
        """The weights of one partition, as an array."""
        return self.weights.only()

    @property
    def sampling(self) -> Array:
        """The sampling weights, by row of the cohort."""
        return self.cohort_rows.sampling.only()

    def role(self, name: str, panels: Parts[Panel]) -> Role:
        """The role of a column of the cohort's `panels`, on the rows that some clone has."""
        analysed = panels.view(lambda panel, own: panel.flag(own.link), self.product.expansions)
        return role_of(panels, name, analysed, list(self.treatments))

    def truncated(self, *truncations: Truncation) -> "Emulation":
        """The emulation under these truncations, in place of its own."""
        return replace(self, product=self.product.under(truncations))

    def style(self) -> str:
        """The weights in a few words, such as `A * C, unstabilized`."""
        processes = list(self.product.processes)
        words = [" * ".join(process_names(processes)), stabilization(processes)]
        return ", ".join([*(words if processes else ["none"]), *map(str, self.product.truncations)])

    def leaving(self) -> Array:
        """By row of the cohort: whether the person is lost once that period is over."""
        origin, processes = self.origin, self.product.processes
        next_ended = np.roll(ended_rows(processes, origin.length), -1) & ~origin.flag(origin.last)
        return lost_rows(processes, origin.length, "after") | next_ended
