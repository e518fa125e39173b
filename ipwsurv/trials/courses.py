"""A plan bound to the data: g, the probability that it gives to the treatment observed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.data.episodes import time_since
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import as_binary
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.trials.strategies import (
    Plan,
    Rule,
    Start,
    Strategy,
    as_codes,
    planned_like,
    prescribed,
)
from ipwsurv.trials.treatments import History, Treatment

FREE = -1.0
"""In place of g, where the plan accepts whatever is observed: g = f, and the factor is 1."""


@dataclass(frozen=True)
class Period:
    """The person-trials that are still followed in the period `number`, from 0.

    Attributes:
        trials: Their positions among all person-trials.
        rows: Their rows in the cohort.
        starts: The rows on which they began.
    """

    number: int
    trials: Array
    rows: Array
    starts: Array


@dataclass(frozen=True)
class Demand:
    """What a plan asks for on each row of a period. NaN is unknown.

    Attributes:
        wanted: A treatment, as `as_codes` has it.
        chance: Its probability, the rest going to no treatment; or `FREE`.
        state: What the plan remembers of the past, as a whole number.
    """

    wanted: Array
    chance: Array
    state: Array

    def probability(self, observed: Array) -> Array:
        """g, `FREE`, or NaN if that is unknown."""
        agree = np.where(np.isnan(observed + self.wanted), np.nan, observed == self.wanted)
        g = agree * self.chance + (1 - agree) * (1 - self.chance)
        return np.where(self.chance == FREE, FREE, g)


class Course(ABC):
    """The course of one treatment under one plan, period by period."""

    def __init__(self, plan: Plan, treatment: Treatment, history: History) -> None:
        self.treatment, self.panel, self.excused = treatment, history.panel, None
        self.conditions: dict[str, Array] = {}
        if isinstance(plan, Rule | Start) and plan.excused is not None:
            self.excused = history.condition(plan.excused, "excused=", plan.variables)
            self.conditions[plan.excused] = self.excused

    def demand(self, period: Period) -> Demand:
        """What is asked for, unless it is excused. Periods must come in order, from the first."""
        demand = self._demanded(period)
        if self.excused is None:
            return demand
        excused = self.excused[period.rows]
        free = (excused == 1) | (demand.chance == FREE)
        return replace(demand, chance=np.where(free, FREE, demand.chance + excused))

    def unknown(self, rows: Array) -> IpwsurvError:
        """The error for rows on which g is NaN."""
        inputs = {self.treatment.name: self.treatment.observed, **self.conditions}
        missing = {label: rows[np.isnan(values[rows])] for label, values in inputs.items()}
        label = next((label for label, at in missing.items() if len(at)), [*missing][-1])
        found = self.panel.found(missing[label] if len(missing[label]) else rows)
        return IpwsurvError(
            f"{label} is missing on {found} or more, so it is not known whether the strategy was "
            'followed there. Fill it in, or pass missing="carry" to ipw_weights. A lag needs a '
            "value for first rows, as in lag(x, fill=0)."
        )

    @abstractmethod
    def _demanded(self, period: Period) -> Demand:
        """What the plan asks for in this period, before any excuse."""


class StaticCourse(Course):
    """A constant, or a function of time. In a trial that is the follow-up."""

    def __init__(self, plan: Plan, treatment: Treatment, history: History) -> None:
        super().__init__(plan, treatment, history)
        self.plan = plan.treatment if isinstance(plan, Rule) else plan
        self.wanted: dict[float, float] = {}
        self.in_trial = history.in_trial

    def _demanded(self, period: Period) -> Demand:
        times, place = np.zeros(1), np.zeros(len(period.rows), dtype=np.intp)
        if callable(self.plan):
            clock = time_since(self.panel, period.starts, period.rows)
            if not self.in_trial:
                clock = self.panel.times(str(self.panel.time))[0][period.rows]
            times, place = np.unique(clock, return_inverse=True)
        if len(new := times[[time not in self.wanted for time in times.tolist()]]):
            treatment = self.treatment
            values = as_codes(planned_like(treatment.specimen, treatment.name, self.plan, new))
            self.wanted.update(zip(new.tolist(), values, strict=True))
        return _certainly(np.array([self.wanted[time] for time in times.tolist()])[place])


class Prescription(Course):
    """A rule's expression."""

    def __init__(self, plan: Rule, treatment: Treatment, history: History) -> None:
        super().__init__(plan, treatment, history)
        values = history.values(history.parse(str(plan.treatment), "rule()", plan.variables))
        self.wanted = prescribed(treatment.specimen, treatment.name, values)
        self.conditions[str(plan.treatment)] = self.wanted

    def _demanded(self, period: Period) -> Demand:
        return _certainly(self.wanted[period.rows])


class Initiation(Course):
    """A `start`. For each person-trial it keeps whether it has `begun`, and j as `waited`.

    j counts the periods since the trigger. It is -1 before, and NaN if that is unknown.
    """

    def __init__(self, plan: Start, treatment: Treatment, history: History) -> None:
        super().__init__(plan, treatment, history)
        as_binary(self.panel.column(treatment.name), treatment.name, "Use rule(), and not start().")
        self.plan, self.trigger = plan, np.broadcast_to(1.0, self.panel.length)
        if plan.when is not None:
            self.trigger = history.condition(plan.when, "when=", plan.variables)
            self.conditions[plan.when] = self.trigger

    def _demanded(self, period: Period) -> Demand:
        trials, within = period.trials, self.plan.within
        observed = self.treatment.observed[period.rows]
        if period.number == 0:
            self.waited, self.begun = np.full(len(trials), -1.0), np.zeros(len(trials), dtype=bool)
        waited, begun = self.waited[trials], self.begun[trials]
        waited = waited + np.where(waited < 0, self.trigger[period.rows], 1)
        self.waited[trials], self.begun[trials] = waited, begun | (observed == 1)
        # The chance of treatment is 0 before the trigger, and rises to 1 at the deadline.
        q = np.where(begun, 1.0, (waited >= 0) / (within + 1 - np.minimum(waited, within)))
        if self.plan.timing == "natural":
            q[(q > 0) & (q < 1) & ~np.isnan(observed)] = FREE
        state = np.where(begun, 0, 2 + np.minimum(np.nan_to_num(waited), within))
        return Demand(np.ones(len(q)), q, state.astype(np.intp))


Courses = dict[str, list[Course]]
"""For each strategy, the course of each treatment."""


def bind_strategies(
    _panel: Panel,
    strategies: Mapping[str, Strategy],
    treatments: Mapping[str, Treatment],
    history: History,
) -> Courses:
    """Bind each plan to the rows of one partition, which evaluates its expressions."""
    return {
        name: [_course(strategy[column], own, history) for column, own in treatments.items()]
        for name, strategy in strategies.items()
    }


def _course(plan: Plan, treatment: Treatment, history: History) -> Course:
    if isinstance(plan, Start):
        return Initiation(plan, treatment, history)
    if isinstance(plan, Rule) and isinstance(plan.treatment, str):
        return Prescription(plan, treatment, history)
    return StaticCourse(plan, treatment, history)


def _certainly(wanted: Array) -> Demand:
    return Demand(wanted, np.ones(len(wanted)), np.zeros(len(wanted), dtype=np.intp))
