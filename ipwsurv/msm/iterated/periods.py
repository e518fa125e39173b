"""The cohort period by period: who is there, and what became of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipwsurv.data.checks import check_final
from ipwsurv.data.panel import Panel
from ipwsurv.data.time_grid import time_grid
from ipwsurv.data.values import as_binary, is_missing
from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.syntax import Expression
from ipwsurv.trials.product import ended_rows, lost_rows
from ipwsurv.weights.process import Process


@dataclass(frozen=True, eq=False)
class PersonPeriods:
    """The rows of the cohort in order of period. Arrays are in that order.

    Attributes:
        rows: Their positions in the panel.
        seen: Whether the outcome is known. If not, the person was lost in that period.
        event: Whether the event occurred.
        survives: Whether the person came through the period without any event.
        stays: Whether a survivor has a row in the next period.
    """

    rows: Array
    period: Array
    person: Array
    seen: Array
    event: Array
    survives: Array
    stays: Array

    @cached_property
    def bounds(self) -> Array:
        """Where each period's rows begin, and where the last one's end."""
        return np.searchsorted(self.period, np.arange(self.period[-1] + 2))

    def at(self, period: int) -> slice:
        """The rows of a period."""
        return slice(int(self.bounds[period]), int(self.bounds[period + 1]))

    def through(self, period: int) -> "PersonPeriods":
        """Without the later periods."""
        arrays = self.rows, self.period, self.person, self.seen, self.event, self.survives
        return PersonPeriods(*(a[: self.at(period).stop] for a in (*arrays, self.stays)))


def person_periods(
    panel: Panel, response: Expression, competing: str | None, processes: list[Process]
) -> PersonPeriods:
    """Check the grid and the outcomes. Rows from which `missing="censor"` ends follow-up go."""
    _check_grid(panel)
    y = as_binary(recorded(response, panel), response.label, "It is the event of each period.")
    check_final(panel, y, response.label, "the event")
    followed = ~ended_rows(processes, panel.length)
    lost = lost_rows(processes, panel.length, "during")
    if found := panel.found(lost & (y == 1)):
        warn(
            f"{response.label} is 1 on {found} on which the person is lost. A loss comes before "
            "the outcome, so these do not count. If those persons completed that period, pass "
            'lost="after" to ipw_weights.',
            "event-on-lost-row",
        )
    seen = followed & ~lost & ~is_missing(y)
    has_next = np.roll(followed, -1) & ~panel.flag(panel.last)
    if found := panel.found(followed & ~seen & has_next):
        raise IpwsurvError(
            f"{response.label} is missing on {found} that more rows follow. A missing outcome "
            "marks a loss, which ends follow-up. Fill it in, or remove the later rows."
        )
    event = seen & (y == 1)
    if not event.any():
        raise IpwsurvError(f"There are no events. Check that {response.label} is 1 for an event.")
    survives = seen & ~event & ~_competing(panel, competing, y, seen, lost)
    _check_lost_after(panel, processes, followed & ~lost & ~seen, seen & ~survives)
    rows = np.flatnonzero(followed)
    rows = rows[np.argsort(panel.position[rows], kind="stable")]
    arrays = panel.position, panel.subject, seen, event, survives, survives & has_next
    periods = PersonPeriods(rows, *(values[rows] for values in arrays))
    return periods.through(int(periods.period[periods.seen].max()))


def _check_grid(panel: Panel) -> None:
    grid = time_grid(panel)
    if found := panel.found(panel.first[grid.period[panel.first] > 0]):
        raise IpwsurvError(
            f"The g-formula follows everyone from one start, but {found.describe('person')} begin "
            f"after {panel.time} = {grid.scale.show(grid.times[0])}. Give as time= the periods "
            "since each person's own start, and keep the time of entry as a covariate."
        )
    if found := panel.found(grid.period != panel.position):
        raise IpwsurvError(
            f"The g-formula needs everyone to pass through the same periods, but {found} come "
            "after a period that the person lacks. Put the rows on one grid with person_period()."
        )


def _check_lost_after(panel: Panel, processes: list[Process], unseen: Array, ended: Array) -> None:
    """Only a survivor can be lost after a period. `ended` flags the events of either kind."""
    for process in (p for p in processes if p.spec.lost == "after"):
        name = process.spec.response
        if found := panel.found(process.marked() & unseen):
            raise IpwsurvError(
                f'The outcome is missing on {found} on which {name} is 1, but lost="after" says '
                "that those periods were completed. Leave lost= and event= out of ipw_weights."
            )
        if found := panel.found(process.modelled.only().flags & ended):
            raise IpwsurvError(
                f"The model for {name} includes {found} with an event, after which nobody can be "
                "lost. Give as event= of ipw_weights a column that is 1 for the event, and for any "
                "competing one."
            )


def _competing(panel: Panel, name: str | None, y: Array, seen: Array, lost: Array) -> Array:
    if name is None:
        return np.zeros(panel.length, dtype=bool)
    if not isinstance(name, str):
        raise IpwsurvError("competing= takes the name of the competing event's 0/1 column.")
    other = as_binary(panel.column(name), name)
    check_final(panel, other, name, "the competing event")
    if found := panel.found(lost & (other == 1)):
        raise IpwsurvError(
            f"{name} is 1 on {found} that the censoring weights take as lost, and a risk cannot "
            "both allow for the competing event and remove it. Code the loss as 0 there, or leave "
            "out competing=."
        )
    if found := panel.found((seen & is_missing(other)) | (is_missing(y) & (other == 1))):
        raise IpwsurvError(
            f"Only one of the two events is recorded on {found}. On a row with one of them, code "
            "the other as 0. On a row of loss, make both missing."
        )
    if found := panel.found((y == 1) & (other == 1)):
        raise IpwsurvError(f"Both events occur on {found}. Competing events exclude each other.")
    return np.asarray(other == 1)
