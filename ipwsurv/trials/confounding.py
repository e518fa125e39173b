"""What a trial's weights leave confounded.

A numerator leaves whatever in its terms the arm and the follow-up do not determine: its covariates,
the trial for its terms in time, and earlier treatment for its history. An unweighted first period
leaves the denominator's terms at the trial's start, and those of the strategies, which say who
enters an arm. Without a numerator, the `eligible` of the weights leaves nothing, since no
strategy may ask for anything else on the other rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.roles import Role, history_term
from ipwsurv.data.values import Values, level_name
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.evaluate import evaluate, lag_depth
from ipwsurv.formula.factors import variable_of
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.formula.terms import written
from ipwsurv.trials.clones import CloneRows
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.product import extremes
from ipwsurv.trials.treatments import Treatment
from ipwsurv.weights.process import Process


@dataclass(frozen=True)
class LeftInTrial:
    """A confounder, as the `term` that an outcome model needs for it.

    Attributes:
        argument: What leaves it: "numerator" or "first_period".
        values: By person-trial; None for one that keeps changing during the trial.
    """

    term: str
    argument: str
    values: Parts[Values] | None


@dataclass(frozen=True)
class _Entries:
    """The rows of a weight model's `panels` on which the person-trials begin."""

    panels: Parts[Panel]
    expansions: Parts[CloneRows]

    def read(self, function: Callable[..., Values], *arguments: object) -> Parts[Values]:
        """By person-trial, what a function of the panel gives by row."""

        def at_entry(panel: Panel, expansion: CloneRows) -> Values:
            return function(panel, *arguments)[expansion.starts]

        return self.panels.view(at_entry, self.expansions)


def left_in_trial(emulation: Emulation) -> list[LeftInTrial]:
    """The confounders that a trial's weights leave."""
    found: dict[tuple[str, str], LeftInTrial] = {}
    for process in emulation.product.processes:
        spec, rows = process.spec, _Entries(process.cohort.panels, emulation.product.expansions)
        by = [] if spec.by is None else [spec.by]
        by += spec.denominator.times[:1]  # A Cox model's baseline hazard is a term in time.
        terms = {}
        if spec.numerator is not None:
            eligible = [] if spec.eligible is None else [spec.eligible]
            terms["numerator"] = [*spec.numerator.expressions, *by, *eligible]
            if not spec.censoring:  # The numerator ends with initiation.
                begun = rows.read(_begun, emulation.treatments[spec.response])
                if _differs(begun):
                    term = _lag(spec.response, 1)
                    found[term, "numerator"] = LeftInTrial(term, "numerator", begun)
        if emulation.protocol.first_period == "adjust" and not spec.censoring:
            own = [
                e for argument, e in emulation.history.read if argument != "eligible=" and e.columns
            ]
            terms["first_period"] = [*spec.denominator.expressions, *by, *own]
        for argument, expressions in terms.items():
            for expression in (e.without_spline() for e in expressions):
                if _varies(emulation, process, expression, argument):
                    for term, values in _needed(emulation, rows, expression, argument):
                        found[term, argument] = LeftInTrial(term, argument, values)
    return list(found.values())


def _varies(emulation: Emulation, process: Process, term: Expression, argument: str) -> bool:
    """Whether a term differs between rows that the weights should have made alike."""
    return _spread(
        np.array(process.cohort.panels.collect(_ranges, emulation, process, term, argument))
    )


def _ranges(
    panel: Panel, emulation: Emulation, process: Process, term: Expression, argument: str
) -> Array:
    """The least and greatest value at the trials' start, or else in each arm and period."""
    expansion, flags = emulation.expansion, process.modelled.only().flags
    flags = flags | (term is process.spec.eligible)
    if argument != "first_period" and term is process.spec.eligible and not process.spec.censoring:
        # Once treatment has begun, its factor is 1 whatever eligible= says.
        flags &= ~emulation.treatments[process.spec.response].begun
    modelled, ranges = np.where(flags, _numbers(_term(panel, term)), np.nan), []
    if argument == "first_period":
        return np.array(extremes(modelled[expansion.starts]))
    for sizes, periods in zip(expansion.sizes, emulation.extent.periods, strict=True):
        starts = expansion.starts
        for period in range(periods):
            starts, sizes = starts[sizes > period], sizes[sizes > period]
            ranges.append(extremes(modelled[starts + period]))
            if ranges[-1][0] < ranges[-1][1]:  # That settles it.
                return np.tile(ranges[-1], (emulation.extent.periods.sum(), 1))
    return np.array(ranges)


def _needed(
    emulation: Emulation, rows: _Entries, term: Expression, argument: str
) -> Iterator[tuple[str, Parts[Values] | None]]:
    """The terms of an outcome model that make up for a term of a weight model."""
    treatments, at_start = list(emulation.treatments), argument == "first_period"
    # A sum runs from the person's first row here, but from the trial's in an outcome model.
    summed = bool({*term.history} & {"cum", "cumavg"}) and emulation.extent.later
    for name, when in sorted(term.uses()):
        values, label = rows.read(Panel.covariate, name), written(name)
        role = Role.HISTORY if name in treatments else emulation.role(name, rows.panels)
        if summed and role != Role.HISTORY and (at_start or role != Role.VARYING):
            needed = f"the baseline of a column that holds {term.label}", rows.read(_term, term)
        elif role == Role.BASELINE:
            needed = label, values
        elif when == "baseline":
            first = rows.read(_first, name)
            same = all(first.collect(_same, values))
            if same and name in treatments:
                continue
            needed = (
                f"baseline({label})" if same else f"a column of each person's first {label}",
                first,
            )
        elif role == Role.TIME or name in emulation.cohort_rows.cohort.times:
            needed = "trial", rows.read(_time)
        elif role == Role.HISTORY:
            yield from _earlier_treatment(emulation, rows, term, name)
            continue
        elif role == Role.VARYING and not at_start:
            yield label, None
            continue
        elif when == "past":
            needed = f"baseline({term.label})", rows.read(_term, term)
        else:
            needed = f"baseline({label})", values
        if _differs(needed[1]):
            yield needed


def _earlier_treatment(
    emulation: Emulation, rows: _Entries, term: Expression, column: str
) -> Iterator[tuple[str, Parts[Values]]]:
    """As much of the treatment before the trial as a term in `column` can see."""
    for name, treatment in emulation.treatments.items():
        if column != name and column in emulation.treatments:
            continue
        read, needed = term, {}
        if column != name:  # A ready-made column that is no usual term may hold anything.
            text = history_term(rows.panels, column, name) or f"cum({name}) + lag({name})"
            names = emulation.cohort_rows.cohort.names
            read = parse_expression(text.replace(f"({name}", f"({written(name)}"), names)
        if summed := {*read.history} & {"cum", "cumavg"}:
            label = f"the baseline of a column that holds cum(lag({name}, fill=0))"
            needed[label] = rows.read(_total_before, treatment)
        if "cumavg" in summed:
            needed["trial"] = rows.read(_time)
        depth = max(rows.panels.collect(lambda panel, e: lag_depth(e, panel), read))
        for k in range(1, depth + (read.function not in summed)):
            needed[_lag(name, k)] = rows.read(_before, treatment, k)
        yield from ((label, values) for label, values in needed.items() if _differs(values))


def _lag(name: str, k: int) -> str:
    return f"baseline(lag({written(name)}, {f'{k}, ' if k > 1 else ''}fill=0))"


def _term(panel: Panel, term: Expression) -> Values:
    values: Values = evaluate(variable_of(term), panel)
    return values if np.ndim(values) == 1 else values[:, 0]


def _first(panel: Panel, name: str) -> Values:
    return panel.covariate(name)[panel.spread(panel.first)]


def _time(panel: Panel) -> Array:
    return panel.numbers(str(panel.time))


def _begun(_panel: Panel, treatment: Treatment) -> Array:
    return treatment.begun


def _total_before(panel: Panel, treatment: Treatment) -> Array:
    observed = np.nan_to_num(treatment.observed)
    return panel.running_sum(observed) - observed


def _before(panel: Panel, treatment: Treatment, k: int) -> Array:
    return np.where(panel.position < k, 0, np.roll(np.nan_to_num(treatment.observed), k))


def _numbers(values: Values) -> Array:
    """A factor's levels get numbers that are the same in every partition."""
    if not isinstance(values, pd.Categorical):
        return values.astype(float)
    names = np.array([level_name(level) for level in values.categories], dtype=object)
    return np.append(pd.util.hash_array(names) % 2**52, np.nan)[values.codes]


def _same(ours: Values, theirs: Values) -> bool:
    return np.array_equal(_numbers(ours), _numbers(theirs), equal_nan=True)


def _differs(values: Parts[Values]) -> bool:
    return _spread(np.array(values.collect(lambda own: extremes(_numbers(own)))))


def _spread(ranges: Array) -> bool:
    """Whether any of these ranges, which are by partition, holds two values."""
    return bool((ranges[..., 1].max(axis=0) > ranges[..., 0].min(axis=0)).any())
