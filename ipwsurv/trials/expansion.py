"""Following every person-trial under every strategy, until it deviates.

The clones' rows are counted first, and only then made.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import narrowed
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.trials.clones import CloneRows, PersonTrials, first_rows, runs_of_rows
from ipwsurv.trials.courses import FREE, Course, Courses, Period
from ipwsurv.trials.protocol import Protocol
from ipwsurv.trials.treatments import Treatment

MAX_ROWS = 50_000_000
"""In memory, or in one partition. At work, each row takes up to about 150 bytes."""


class Follower:
    """Follows the person-trials of one partition.

    `chosen` names the treatments that need no model in the first period, since that is adjusted
    for and they do vary where there is none.
    """

    def __init__(
        self,
        panel: Panel,
        trials: PersonTrials,
        protocol: Protocol,
        courses: Courses,
        chosen: list[str],
    ) -> None:
        self.panel, self.protocol, self.courses, self.chosen = panel, protocol, courses, chosen
        self.starts, self.reach, self.lost = trials.starts, trials.reach, trials.lost

    def expand(self) -> CloneRows:
        """Count the rows, and then make them."""
        sizes = self._sizes()
        first, length = first_rows(sizes), sizes.sum()
        log_g = np.zeros(length)  # These take no memory until they are written to.
        free = {name: np.zeros(length, dtype=bool) for name in self.protocol.treatments}
        for arm, name in enumerate(self.courses):
            for period, probabilities in self._follow(name):
                for flags, g in zip(free.values(), probabilities, strict=True):
                    other = np.flatnonzero(g != 1)
                    at = first[arm, period.trials[other]] + period.number
                    flags[at] = g[other] == FREE
                    log_g[at] += np.log(np.abs(g[other]))
        if not self.protocol.adhere:
            for flags in free.values():
                opening = flags[first[sizes > 0]]
                flags[:], flags[first[sizes > 0]] = True, opening
        link, frame = runs_of_rows(self.panel, np.tile(self.starts, len(sizes)), sizes.ravel())
        arms = np.repeat(narrowed(np.arange(len(sizes))), sizes.sum(axis=1))
        frame["arm"] = pd.Categorical.from_codes(arms, pd.Index(list(self.courses)))
        courses = (course for courses in self.courses.values() for course in courses)
        return CloneRows(
            *(self.starts, self.reach, self.lost, sizes, link, frame),
            logs=log_g if log_g.any() else None,
            free={name: flags if flags.any() else None for name, flags in free.items()},
            conditions={text: v for course in courses for text, v in course.conditions.items()},
        )

    def _sizes(self) -> Array:
        sizes, total = np.zeros((len(self.courses), len(self.starts)), dtype=np.int32), 0
        for own, name in zip(sizes, self.courses, strict=True):
            for period, _ in self._follow(name):
                own[period.trials] = period.number + 1
                if (total := total + len(period.trials)) > 2 * MAX_ROWS:
                    raise self._too_large(f"over {2 * MAX_ROWS:,}")
        if not self.protocol.adhere:
            sizes *= self.reach
        if sizes.sum() > MAX_ROWS:
            raise self._too_large(f"{sizes.sum():,}")
        return sizes

    def _too_large(self, rows: str) -> IpwsurvError:
        size = count(len(self.starts), "person-trial")
        size += " of one partition" if self.panel.partial else ""
        remedy = (
            "Give the frame more partitions, with data.repartition(npartitions=), before "
            "ipw_weights. About two million rows of the trial in each is a good size."
            if self.panel.partial
            else "Follow them for fewer periods with horizon=, begin fewer with eligible= or "
            'trials="first", use longer periods, sample the persons with case_cohort(), or pass a '
            "Dask DataFrame."
        )
        return IpwsurvError(
            f"The {size} would have {rows} rows, and the limit is {MAX_ROWS:,}. {remedy}"
        )

    def _follow(self, name: str) -> Iterator[tuple[Period, list[Array]]]:
        """Each period that binds, with those who keep to the strategy in it, and their g."""
        trials = np.arange(len(self.starts))
        for number in range(self.reach.max(initial=0) if self.protocol.adhere else 1):
            trials = trials[self.reach[trials] > number]
            if not len(trials):
                return
            period = self._period(number, trials)
            probabilities = [self._probability(name, c, period) for c in self.courses[name]]
            kept = np.logical_and.reduce([g != 0 for g in probabilities])
            trials = trials[kept]
            yield self._period(number, trials), [g[kept] for g in probabilities]

    def _period(self, number: int, trials: Array) -> Period:
        starts = self.starts[trials].astype(np.intp)
        return Period(number, trials, starts + number, starts)

    def _probability(self, name: str, course: Course, period: Period) -> Array:
        rows, treatment = period.rows, course.treatment
        g = course.demand(period).probability(treatment.observed[rows])
        certain = ~treatment.modelled[rows] & bool(treatment.processes)
        # Treatment may not be recorded, or modelled, in the period of a loss.
        g[self.lost[rows] & (certain | np.isnan(g))] = FREE
        if np.isnan(g).any():
            raise course.unknown(rows[np.isnan(g)])
        if period.number == 0 and treatment.name in self.chosen:
            certain &= treatment.begun[rows]
        if (impossible := certain & (np.abs(g) < 1)).any():
            raise _impossible(name, treatment, self.panel, rows[impossible], period.number)
        return g


def _impossible(
    name: str, treatment: Treatment, panel: Panel, rows: Array, period: int
) -> IpwsurvError:
    column, specs = treatment.name, [process.spec for process in treatment.processes]
    why = "those rows are in a level of by= in which it never varies"
    remedy = "Let the strategy accept what is observed there, with excused= in rule() or start()"
    if treatment.begun[rows].any():
        rows, why = rows[treatment.begun[rows]], 'under kind="initiation" it never stops'
        if period:
            remedy += ', or if treatment can stop, estimate the weights with kind="repeated"'
        else:
            new_users = f'Admit only new users, with eligible="lag({column}, fill=0) == 0"'
            remedy = f"{new_users}; or {remedy[0].lower()}{remedy[1:]}"
    elif all(spec.kind == "baseline" for spec in specs) and panel.position[rows].all():
        why = 'kind="baseline" models only first rows'
        remedy += ', or model every period, with kind="repeated"'
    elif not any(p.modelled.only().flags[rows].any() for p in treatment.processes):
        why = "those rows are outside their eligible="
    return IpwsurvError(
        f'In period {period} of the trials, the strategy "{name}" asks for another {column} than '
        f"was observed on {panel.found(rows)}. The weights take that as impossible, since {why}, "
        f"so nobody can stand in for them. {remedy}."
    )
