"""How each column of the models is recomputed under a strategy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.relations import is_function_of
from ipwsurv.data.roles import Role, common_rate, count_distinct, history_term, role_of
from ipwsurv.data.values import Values, normalise
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.curves.periods import Periods
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.partitioned import PartitionedFit

FEWEST = 5
"""How many values must differ from the commonest, for a match with treatment to be no chance."""

MOST_PAIRS = 50
"""So many distinct pairs of a column and a treatment show that the column is no copy of it."""


@dataclass(frozen=True)
class Covariates:
    """The columns that are taken from each member's baseline. `periods` has the others.

    Attributes:
        holders: For each such column, the first model whose data have it.
        rates: The growth with time of those that are like attained age.
    """

    holders: Mapping[str, PartitionedFit]
    rates: Mapping[str, float]
    periods: Periods


def covariates_of(
    models: Sequence[PartitionedFit], treatments: list[str], periods: Periods
) -> Covariates:
    """Sort the models' columns by their role. One that cannot be recomputed raises."""
    model, spec = models[0], models[0].spec
    trial, origin = spec.trial, spec.weights.origin
    uses = set().union(*(each.spec.formula.uses() for each in models))
    in_terms = {c for each in models for f in each.spec.formula.factors for c in f.columns}
    holders = {
        name: next(each for each in models if name in each.spec.cohort.names)
        for name in sorted({column for column, _ in uses} - {*treatments, *periods.columns})
    }
    roles = {
        name: _role(model, holder, name)
        if {(name, "current"), (name, "past")} & uses
        else Role.BASELINE
        for name, holder in holders.items()
    }
    _check_not_treatment(model, [name for name in roles if roles[name] == Role.BASELINE])
    rates, by_period = {}, dict(periods.columns)
    for name, role in roles.items():
        if role == Role.BASELINE:
            continue
        holder = holders[name]
        if role == Role.TIME and periods.grid is not None and name not in in_terms:
            by_period[name] = _offset(holder, name, periods)
        elif periods.grid is not None and (
            role == Role.ATTAINED or (trial and name in (origin.time, origin.stop))
        ):
            rates[name] = _rate(holder, name)
        elif name in spec.weights.treatments:
            example = ", ".join(f'"{column}": 1' for column in (*treatments, name))
            raise IpwsurvError(
                f"{name} is a treatment too, so each strategy must set it, as in "
                f'{{"both": {{{example}}}}}.'
            )
        else:
            given = treatments if trial is None else list(trial.protocol.treatments)
            raise _varying(holder, name, role, given)
    for name in (*by_period, *rates):
        start = name if name in periods.columns else str(spec.cohort.time)
        if (name, "baseline") in uses and _differs_at_entry(model, start):
            raise IpwsurvError(
                f"Under a strategy everyone starts at the same time, so baseline({name}) would "
                "change. Refit with the time of entry as a column of its own."
            )
    own = {name: holder for name, holder in holders.items() if name not in by_period}
    return Covariates(own, rates, replace(periods, columns=by_period))


def _role(model: PartitionedFit, holder: PartitionedFit, name: str) -> Role:
    """A clone is too short to show that a column varies, so a trial asks the cohort's rows too."""
    trial, weights, fitted = model.spec.trial, model.spec.weights, model.spec.flags()
    if trial is None:
        return role_of(holder.panels, name, fitted)
    if name not in weights.origin.names:
        return Role.BASELINE if name == "trial" else Role.TIME
    if all(holder.panels.collect(lambda panel: panel.length == len(panel.first))):
        return Role.BASELINE
    treatments = list(trial.protocol.treatments)
    role = role_of(weights.origin.panels, name, weights.to_origin(fitted), treatments)
    return role_of(holder.panels, name, fitted) if role == Role.TIME else role


def _offset(holder: PartitionedFit, name: str, periods: Periods) -> Values:
    """A function of time in each period: on its fitted rows, which must agree, or else on any."""
    grid, panels = periods.grid, holder.panels
    assert grid is not None
    low, high = grid.extremes(panels, _known_on, name, holder.spec.flags())
    if not is_function_of(normalise(pd.Series([*low, *high])), np.tile(np.arange(len(low)), 2)):
        raise _varying(holder, name, Role.VARYING, holder.spec.treatments)
    values = np.where(pd.isna(low), grid.extremes(panels, Panel.covariate, name)[0], low)
    return normalise(pd.Series(values[periods.places]))


def _known_on(panel: Panel, name: str, rows: Array) -> Array:
    return pd.Series(np.asarray(panel.covariate(name))).where(rows).to_numpy()


def _rate(holder: PartitionedFit, name: str) -> float:
    rate = common_rate(holder.panels, name, holder.spec.flags())
    if rate is None:
        raise IpwsurvError(
            f"{name} does not grow steadily with {holder.spec.cohort.time}, so it cannot be "
            f"recomputed under a strategy. Refit with baseline({name}) in its place."
        )
    return rate


def _differs_at_entry(model: PartitionedFit, name: str) -> bool:
    return count_distinct(model.panels.view(lambda p: p.numbers(name)[p.first]), 2) > 1


def _check_not_treatment(model: PartitionedFit, names: list[str]) -> None:
    """A copy of the treatment at a trial's start would keep its observed value in every arm."""
    if model.spec.trial is None:
        return
    treatments, origin = model.spec.trial.protocol.treatments, model.spec.weights.origin
    pairs = [(c, a) for c in names if c in origin.names and c not in treatments for a in treatments]
    tallies = model.collect(_pairs_at_start, pairs)
    for (name, treatment), *tables in zip(pairs, *tallies, strict=True):
        table = pd.concat([table for table in tables if len(table)])
        commonest = table.groupby("value", dropna=False, sort=False)["n"].sum().max()
        twice = table.iloc[np.repeat(np.arange(len(table)), np.minimum(table["n"], 2))]
        values, first = (normalise(twice[column]) for column in ("value", "treatment"))
        if table["n"].sum() - commonest >= FEWEST and is_function_of(values, first):
            raise IpwsurvError(
                f"At the trials' start {name} only restates {treatment}, so it is no baseline "
                "covariate. Refit with arm in its place."
            )


def _pairs_at_start(model: FitInMemory, pairs: list[tuple[str, str]]) -> list[pd.DataFrame]:
    """For each column and treatment, how many person-trials begin with each pair of values."""
    assert model.trial is not None
    starts, tables = model.trial.expansion.starts, []
    for pair in pairs:
        value, treatment = (np.asarray(model.origin.covariate(name)[starts]) for name in pair)
        frame = pd.DataFrame({"value": value, "treatment": treatment})
        sizes = frame.groupby([*frame], dropna=False, sort=False).size()
        tables.append(sizes.head(MOST_PAIRS).reset_index(name="n"))
    return tables


def _varying(holder: PartitionedFit, name: str, role: Role, treatments: list[str]) -> IpwsurvError:
    return IpwsurvError(
        f"{name} changes within subjects, so it cannot be recomputed under a strategy. "
        f"{_replacement(holder, name, role, treatments)}"
    )


def _replacement(holder: PartitionedFit, name: str, role: Role, treatments: list[str]) -> str:
    time = holder.spec.cohort.time
    if role == Role.TIME:
        return (
            f"It is a function of {time}: refit with a term such as ns({time}, 5) or "
            f"rcs({time}, knots=[...]) in its place."
        )
    for treatment in treatments:
        if term := history_term(holder.panels, name, treatment):
            return f"Refit with {term} in its place."
    return (
        f"Refit with baseline({name}) in its place, or write it as a term in time and treatment, "
        f"such as cum({treatments[0]}) or I({time} > 12)."
    )
