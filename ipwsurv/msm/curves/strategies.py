"""Treatment strategies: what the user gave, and the treatment that each sets at a time."""

from collections.abc import Callable, Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.time_grid import time_grid
from ipwsurv.data.values import Values, is_missing, level_name, normalise
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.outcome import OutcomeSpec

Plan: TypeAlias = Hashable | Callable[[float], Hashable]
"""A value of treatment, or a function from a time to one."""

Strategy: TypeAlias = dict[str, Plan]
"""The plan for each treatment column."""

Strategies: TypeAlias = Mapping[str, Plan | Mapping[str, Plan]]
"""Strategies by name, as the user gives them."""


def treatment_column(spec: OutcomeSpec, treatment: str | None) -> str:
    """`treatment`, or the only one that the weights name."""
    named = spec.weights.treatments
    if not isinstance(treatment, str | None):
        raise IpwsurvError(
            'treatment= names one column. For several, give each strategy as {"A": 1, "B": 0}.'
        )
    if treatment is None and len(named) != 1:
        known = f" The weights name {first_few(named)}." if named else ""
        raise IpwsurvError(f"Pass treatment=, the name of the treatment column.{known}")
    return treatment or named[0]


def read_strategies(
    spec: OutcomeSpec, strategies: Strategies | None, treatment: str | None
) -> dict[str, Strategy]:
    """Give every strategy the same form."""
    strategies = {"never": 0, "always": 1} if strategies is None else strategies
    if not isinstance(strategies, Mapping) or not strategies:
        raise IpwsurvError('Give the strategies by name, as in {"never": 0, "always": 1}.')
    read = {
        name: dict(plan) if isinstance(plan, Mapping) else {treatment_column(spec, treatment): plan}
        for name, plan in strategies.items()
    }
    if len({frozenset(plan) for plan in read.values()}) > 1:
        raise IpwsurvError("Every strategy must set the same treatment columns.")
    return read


def planned(panel: Panel, column: str, plan: Plan, times: Array) -> Values:
    """The treatment at each of `times`, coded as the column is."""
    try:
        given = [plan(time) if callable(plan) else plan for time in times]
    except TypeError as error:
        raise IpwsurvError(
            f"A strategy cannot be called with the time {times[0]:g}: {error}. It gets one number. "
            "A date comes as its days since 1960, and a duration as its days."
        ) from error
    if any(np.asarray(value).ndim for value in given):
        raise IpwsurvError("A strategy is a constant, or a function from one time to one value.")
    given, observed = [np.asarray(value).item() for value in given], panel.column(column)
    values = normalise(pd.Series(given))
    if isinstance(observed, pd.Categorical):  # By name, so that 1 and "1" are the same level.
        names = pd.Index([level_name(level) for level in observed.categories])
        codes = names.get_indexer([level_name(value) for value in given])
        values, valid = pd.Categorical.from_codes(codes, observed.categories), codes >= 0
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


def following(panel: Panel, strategy: Strategy) -> Array:
    """The rows through which a subject has kept to the strategy."""
    grid, departs = time_grid(panel), np.zeros(panel.length, dtype=bool)
    for column, plan in strategy.items():
        wanted = np.asarray(planned(panel, column, plan, grid.times))[grid.period]
        departs |= np.asarray(panel.covariate(column)) != wanted
    return panel.running_sum(departs) == 0


def check_fixed(panel: Panel, strategies: Mapping[str, Strategy], times: Array) -> None:
    """Where treatment is given once, a strategy cannot change it later."""
    for name, strategy in strategies.items():
        for column, plan in strategy.items():
            if len(set(planned(panel, column, plan, times))) > 1:
                raise IpwsurvError(
                    f'The strategy "{name}" changes {column} over time, but each subject has one '
                    "row with one value. Use a constant, or data with a row for each period."
                )
