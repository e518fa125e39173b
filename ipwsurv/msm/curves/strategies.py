"""Treatment strategies, and the rows that the subjects would have had under one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import Values, is_missing, normalise
from ipwsurv.errors import IpwsurvError, count, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.advice import treatments_of
from ipwsurv.msm.columns import follows_time, history_term, varies_within_subject
from ipwsurv.msm.outcome import Outcome

Strategy = dict[str, Any]
"""For each treatment column, a constant or a function of time."""

MAX_ROWS = 50_000_000


def treatment_column(outcome: Outcome, treatment: str | None) -> str:
    """`treatment`, or the only one that the weights name."""
    named = treatments_of(outcome)
    if not isinstance(treatment, str | None):
        raise IpwsurvError(
            'treatment= names one column. For several, give each strategy as {"A": 1, "B": 0}.'
        )
    if treatment is None and len(named) != 1:
        known = f" The weights name {first_few(named)}." if named else ""
        raise IpwsurvError(f"Pass treatment=, the name of the treatment column.{known}")
    return treatment or named[0]


def read_strategies(
    outcome: Outcome, strategies: Mapping[str, Any] | None, treatment: str | None
) -> dict[str, Strategy]:
    """Give every strategy the same form."""
    strategies = {"never": 0, "always": 1} if strategies is None else strategies
    if not isinstance(strategies, Mapping) or not strategies:
        raise IpwsurvError('Give the strategies by name, as in {"never": 0, "always": 1}.')
    read = {
        name: dict(plan)
        if isinstance(plan, Mapping)
        else {treatment_column(outcome, treatment): plan}
        for name, plan in strategies.items()
    }
    if len({frozenset(plan) for plan in read.values()}) > 1:
        raise IpwsurvError("Every strategy must set the same treatment columns.")
    return read


def planned(panel: Panel, column: str, plan: Any, times: Array) -> Values:
    """The treatment at each of `times`, coded as the column is."""
    given = [plan(time) if callable(plan) else plan for time in times]
    if any(np.ndim(value) for value in given):
        raise IpwsurvError("A strategy is a constant, or a function from one time to one value.")
    values = normalise(pd.Series([np.asarray(value).item() for value in given]))
    observed = panel.column(column)
    if isinstance(observed, pd.Categorical):
        valid = np.isin(np.asarray(values, dtype=object), observed.categories.astype(object))
    elif isinstance(values, pd.Categorical):
        valid = np.zeros(len(values), dtype=bool)
    else:
        binary = np.isin(observed[~is_missing(observed)], (0, 1)).all()
        valid = np.isin(values, (0, 1)) if binary else np.isfinite(values)
    if not valid.all():
        raise IpwsurvError(
            f"A strategy sets {column} to {given[int(np.argmin(valid))]!r}, which it cannot take. "
            "Use a value as it is coded in the data."
        )
    return values


def check_fixed(panel: Panel, strategies: Mapping[str, Strategy], times: Array) -> None:
    """Where treatment is given once, a strategy cannot change it later."""
    for name, strategy in strategies.items():
        for column, plan in strategy.items():
            if len(set(planned(panel, column, plan, np.append(0, times)))) > 1:
                raise IpwsurvError(
                    f'The strategy "{name}" changes {column} over time, but each subject has one '
                    "row with one value. Use a constant, or data with a row for each period."
                )


@dataclass(frozen=True)
class Grid:
    """The periods that every subject is taken through: their time, and the other time columns."""

    times: Array
    columns: dict[str, Array]


@dataclass(frozen=True)
class Population:
    """The distinct baseline covariates, and for each subject the position of its own.

    A subject that the fit left out for a missing covariate is not `known`, and does not count.
    """

    patterns: pd.DataFrame
    pattern: Array
    known: Array

    def under(self, panel: Panel, strategy: Strategy, grid: Grid) -> Panel:
        """A panel with a subject for each pattern, and a row for each period."""
        subjects, periods = len(self.patterns), len(grid.times)
        if subjects * periods > MAX_ROWS:
            raise IpwsurvError(
                f"The curves need {count(subjects * periods, 'row')}, over the limit of "
                f"{MAX_ROWS:,}. Round the continuous baseline covariates, or use longer periods."
            )
        subject, period = np.divmod(np.arange(subjects * periods), periods)
        by_period = grid.columns | {
            c: planned(panel, c, p, grid.times) for c, p in strategy.items()
        }
        frame = self.patterns.iloc[subject].reset_index(drop=True)
        frame = frame.assign(**{name: values[period] for name, values in by_period.items()})
        first = np.arange(subjects) * periods
        examples = panel.labels[np.unique(self.pattern, return_index=True)[1]]
        return Panel(frame, panel.id, panel.time, None, first, examples, len(frame))


def population(outcomes: list[Outcome], treatments: list[str], grid: Grid) -> Population:
    """The baseline columns of the models. A column that cannot be recomputed raises."""
    panel = outcomes[0].panels.items[0]
    uses = set().union(*(outcome.request.formula.uses() for outcome in outcomes))
    for name in treatments:
        if name not in {column for column, _ in outcomes[0].request.formula.uses()}:
            raise IpwsurvError(
                f"The model has no term in {name}, so every strategy would give the same curve. "
                f"Write its history in the formula, as in cum({name}), or correct treatment=."
            )
    for name in grid.columns:
        if (name, "baseline") in uses and np.ptp(panel.numbers(name)[panel.first]) > 0:
            raise IpwsurvError(
                f"Under a strategy everyone starts at the same time, so baseline({name}) would "
                "change. Refit with the time of entry as a column of its own."
            )
    columns = {}
    for name in sorted({column for column, _ in uses} - {*treatments, *grid.columns}):
        holder = next(o.panels.items[0] for o in outcomes if name in o.panels.items[0].names)
        changing = {(name, "current"), (name, "past")} & uses
        if changing and varies_within_subject(holder, name):
            raise IpwsurvError(
                f"{name} changes within subjects, so it cannot be recomputed under a strategy. "
                f"{_replacement(holder, name, treatments)}"
            )
        columns[name] = holder.covariate(name)[holder.first]
    baseline = pd.DataFrame(columns, index=pd.RangeIndex(len(panel.first)))
    fitted = np.logical_or.reduceat(outcomes[0].selection.items[0].flags, panel.first)
    known = fitted | baseline.notna().all(axis=1).to_numpy(dtype=bool)
    baseline = baseline.iloc[np.where(known, np.arange(len(known)), np.argmax(known))]
    pattern = np.zeros(len(baseline), dtype=np.intp)
    for name in columns:
        codes, levels = pd.factorize(baseline[name], use_na_sentinel=False)
        pattern = pd.factorize(pattern * len(levels) + codes)[0]
    return Population(baseline.iloc[np.unique(pattern, return_index=True)[1]], pattern, known)


def _replacement(panel: Panel, name: str, treatments: list[str]) -> str:
    if follows_time(panel, name, panel.time):
        return (
            f"It is a function of {panel.time}: refit with a term such as ns({panel.time}, 5) or "
            f"rcs({panel.time}, knots=[...]) in its place."
        )
    for treatment in treatments:
        if term := history_term(panel, name, treatment):
            return f"Refit with {term} in its place."
    return (
        f"Refit with baseline({name}) in its place, or write it as a term in time and treatment, "
        f"such as cum({treatments[0]}) or I({panel.time} > 12)."
    )
