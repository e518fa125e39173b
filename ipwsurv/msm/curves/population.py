"""The rows that the subjects would have had under a strategy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import Role, history_term, rate_of, role_in
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.curves.periods import Periods
from ipwsurv.msm.curves.strategies import Strategy, planned
from ipwsurv.msm.in_memory import FitInMemory

MAX_ROWS = 50_000_000


@dataclass(frozen=True)
class Population:
    """The distinct baseline covariates, and for each subject the position of its own.

    Attributes:
        known: False for a subject whom the fit left out, for a missing covariate or weights of 0.
        rates: The growth with time of columns such as attained age. `patterns` has their values
            in the first period.
    """

    patterns: pd.DataFrame
    pattern: Array
    known: Array
    rates: Mapping[str, float]
    periods: Periods

    def under(self, panel: Panel, strategy: Strategy) -> Panel:
        """A panel with a subject for each pattern, and a row for each period."""
        subjects, times = len(self.patterns), self.periods.times
        if subjects * len(times) > MAX_ROWS:
            raise IpwsurvError(
                f"The curves need {count(subjects * len(times), 'row')}, over the limit of "
                f"{MAX_ROWS:,}. Round the continuous baseline covariates, or use longer periods."
            )
        subject, period = np.divmod(np.arange(subjects * len(times)), len(times))
        treatments = {name: planned(panel, name, plan, times) for name, plan in strategy.items()}
        frame = self.patterns.iloc[subject].reset_index(drop=True)
        for name, values in {**self.periods.columns, **treatments}.items():
            frame[name] = values[period]
        for name, rate in self.rates.items():
            frame[name] += rate * (times - times[0])[period]
        first = np.arange(subjects) * len(times)
        examples = panel.labels[np.unique(self.pattern, return_index=True)[1]]
        return Panel(frame, panel.id, panel.time, None, first, examples, len(frame))


def population(
    models: Sequence[FitInMemory], treatments: list[str], periods: Periods
) -> Population:
    """The baseline columns of the models. A column that cannot be recomputed raises."""
    panel, flags = models[0].panel, models[0].rows.flags
    uses = set().union(*(model.spec.formula.uses() for model in models))
    for name in treatments:
        if name not in {column for column, _ in models[0].spec.formula.uses()}:
            raise IpwsurvError(
                f"The model has no term in {name}, so every strategy would give the same curve. "
                f"Write its history in the formula, as in cum({name}), or correct treatment=."
            )
    in_terms = {c for model in models for f in model.spec.formula.factors for c in f.columns}
    columns, rates, by_period = {}, {}, dict(periods.columns)
    for name in sorted({column for column, _ in uses} - {*treatments, *periods.columns}):
        holder = next(model.panel for model in models if name in model.panel.names)
        values, changing = holder.covariate(name), {(name, "current"), (name, "past")} & uses
        role = role_in(holder, name, flags) if changing else Role.BASELINE
        if role == Role.BASELINE:
            columns[name] = values[holder.first]
        elif role == Role.TIME and periods.example is not None and name not in in_terms:
            by_period[name] = values[periods.example]  # an offset, such as a period's log length
        elif role == Role.ATTAINED and periods.example is not None:
            rates[name] = rate = float(rate_of(holder, name, flags) or 0)
            late = holder.numbers(str(holder.time))[holder.first] - periods.times[0]
            columns[name] = values[holder.first] - rate * late
        elif name in models[0].spec.weights.treatments:
            example = ", ".join(f'"{column}": 1' for column in (*treatments, name))
            raise IpwsurvError(
                f"{name} is a treatment too, so each strategy must set it, as in "
                f'{{"both": {{{example}}}}}.'
            )
        else:
            raise IpwsurvError(
                f"{name} changes within subjects, so it cannot be recomputed under a strategy. "
                f"{_replacement(holder, name, role, treatments)}"
            )
    for name in (*by_period, *rates):
        entry = name if name in periods.columns else str(panel.time)
        if (name, "baseline") in uses and np.ptp(panel.numbers(entry)[panel.first]) > 0:
            raise IpwsurvError(
                f"Under a strategy everyone starts at the same time, so baseline({name}) would "
                "change. Refit with the time of entry as a column of its own."
            )
    baseline = pd.DataFrame(columns, index=pd.RangeIndex(len(panel.first)))
    known = panel.ever(flags) | baseline.notna().all(axis=1).to_numpy(dtype=bool)
    known &= panel.ever(models[0].spec.weights.ipw.only() != 0)
    baseline = baseline.iloc[np.where(known, np.arange(len(known)), np.argmax(known))]
    pattern = np.zeros(len(baseline), dtype=np.intp)
    for name in columns:
        codes, levels = pd.factorize(baseline[name], use_na_sentinel=False)
        pattern = pd.factorize(pattern * len(levels) + codes)[0]
    patterns = baseline.iloc[np.unique(pattern, return_index=True)[1]]
    return Population(patterns, pattern, known, rates, replace(periods, columns=by_period))


def _replacement(panel: Panel, name: str, role: Role, treatments: list[str]) -> str:
    if role == Role.TIME:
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
