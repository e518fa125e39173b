"""The treatments that a strategy sets in each period, and who has kept to them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.common_grid import CommonGrid
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import Values
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import read_intervals
from ipwsurv.formula.terms import Formula
from ipwsurv.models.specification import ModelRows
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.trials.strategies import Strategy, planned_like, specimen

MOST_LEVELS = 10
"""A treatment with more values is a dose, which nobody need have exactly."""

Schedule: TypeAlias = dict[str, Values]
"""For each treatment column, its value at some times."""


@dataclass(frozen=True)
class TreatmentValues:
    """By column, what it can take in all partitions: its `specimen`, and its `fitted` values.

    Those are distinct, and of a dose only the least few and the greatest.
    """

    specimens: Mapping[str, Values]
    fitted: Mapping[str, Values]

    @classmethod
    def of(cls, model: PartitionedFit, columns: Iterable[str]) -> "TreatmentValues":
        """A partition alone may lack a level, or take a dose for a 0/1 column."""
        specimens, fitted = {name: specimen(model.panels, name) for name in columns}, {}
        for name, like in specimens.items():
            values = np.concatenate(model.panels.total(_fitted, model.spec.rows, name))
            factor = isinstance(like, pd.Categorical)
            fitted[name] = _distinct(pd.Categorical(values, dtype=like.dtype) if factor else values)
        return cls(specimens, fitted)

    def schedule(self, strategy: Strategy, times: Array) -> Schedule:
        """The treatments at these times, coded as their columns are."""
        return {c: planned_like(self.specimens[c], c, plan, times) for c, plan in strategy.items()}


@dataclass(frozen=True)
class Adherence:
    """A strategy's `schedule` in each period of the `grid`.

    In a Cox model, `change` has for each period the time at which the schedule next changes.
    """

    grid: CommonGrid
    schedule: Schedule
    change: Array | None

    @classmethod
    def of(cls, model: PartitionedFit, values: TreatmentValues, strategy: Strategy) -> "Adherence":
        """The strategy's schedule on the model's grid of periods."""
        grid = model.grid
        schedule = values.schedule(strategy, grid.times)
        plans = [np.asarray(plan) for plan in schedule.values()]
        changes = np.flatnonzero(np.any([plan[1:] != plan[:-1] for plan in plans], axis=0)) + 1
        if model.spec.form != "cox" or not len(changes):
            return cls(grid, schedule, None)
        opening = grid.extremes(model.panels, partial(_starts, model.spec.formula))[0]
        following = np.searchsorted(changes, np.arange(len(grid.times)), side="right")
        return cls(grid, schedule, np.append(opening[changes], np.inf)[following])

    def following(self, panel: Panel) -> Array:
        """The rows through which a subject has kept to the strategy."""
        period, departs = self.grid.period(panel), np.zeros(panel.length, dtype=bool)
        for column, plan in self.schedule.items():
            departs |= np.asarray(panel.covariate(column)) != np.asarray(plan)[period]
        return panel.running_sum(departs) == 0

    def followers(self, model: FitInMemory) -> tuple[Array, Array | None]:
        """`following` on the fitted rows; and their ends, if the strategy cuts some short.

        A row that goes on while the strategy changes treatment departs from it then.
        """
        panel, follows = model.panel, self.following(model.panel)
        if self.change is None:
            return model.rows.of(follows), None
        rows = read_intervals(model.spec.formula, panel)
        change = self.change[self.grid.period(panel)]
        cut = rows.scale.reach(change) < rows.stop
        stop = np.where(cut, np.maximum(change, rows.start), rows.stop)
        return model.rows.of(follows & ~(panel.running_sum(cut) > cut)), model.rows.of(stop)


def _starts(formula: Formula, panel: Panel) -> Array:
    return read_intervals(formula, panel).start


def _fitted(panel: Panel, rows: ModelRows, name: str) -> list[Array]:
    return [np.asarray(_distinct(rows.of(panel.covariate(name))))] if len(rows.y) else []


def _distinct(values: Values) -> Values:
    """A missing value counts as one, and is last."""
    if isinstance(values, pd.Categorical):
        return values.unique()
    found = np.sort(pd.unique(values))
    return np.delete(found, slice(MOST_LEVELS + 1, -2))
