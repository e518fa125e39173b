"""The treatment as it was observed, and conditions on a person's history."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import Values, as_binary, normalise
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.memory import Memory
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.trials.strategies import as_codes, specimen
from ipwsurv.weights.process import Process

NEW_COLUMNS = ("arm", "trial", "followup")


@dataclass(frozen=True, eq=False)
class Treatment:
    """A treatment column with its processes and its `specimen`.

    The arrays are by row of the cohort, in memory or within one partition.
    """

    name: str
    processes: tuple[Process, ...]
    specimen: Values
    arrays: Parts[tuple[Array, Array, Array]]

    @classmethod
    def of(cls, panels: Parts[Panel], name: str, processes: list[Process]) -> "Treatment":
        """Take the processes whose response is the column `name`."""
        own = tuple(p for p in processes if name in p.spec.denominator.response.columns)
        like = specimen(panels, name)
        for process in own:
            _check_process(process, name)
        return cls(name, own, like, panels.map(_arrays, name, own, like))

    @property
    def observed(self) -> Array:
        """The treatment, as `as_codes` gives it."""
        return self.arrays.only()[0]

    @property
    def modelled(self) -> Array:
        """Where a fitted model gives its probability. Elsewhere that is taken as 1."""
        return self.arrays.only()[1]

    @property
    def begun(self) -> Array:
        """The rows after an initiation."""
        return self.arrays.only()[2]


def _arrays(
    panel: Panel, name: str, processes: tuple[Process, ...], like: Values
) -> tuple[Array, Array, Array]:
    values, modelled = panel.column(name), np.zeros(panel.length, dtype=bool)
    if isinstance(like, pd.Categorical):
        values = pd.Categorical(values).set_categories(like.categories)
    for process in processes:
        for model in process.models.values():
            modelled |= model.spec.rows.only().flags
    observed, begun = as_codes(values), np.zeros(panel.length, dtype=bool)
    if any(process.spec.kind == "initiation" for process in processes):
        coded = any(process.levels for process in processes)  # Then the first level is untreated.
        treated = observed > (np.nanmin(observed) if coded else 0)
        begun = panel.running_sum(treated) > treated
        # Once begun it lasts, so it may have gone unrecorded.
        observed = observed[np.maximum.accumulate(np.where(begun, 0, np.arange(len(begun))))]
    return observed, modelled, begun


@dataclass(frozen=True, eq=False)
class History:
    """A cohort's rows, on which expressions may use anything but the `undecided` columns.

    Those are treatment and loss, whose current values come after the decision. `parsed` has the
    calls of `parse` that the caller made, since a worker lacks the caller's variables. `in_trial`
    is false for the g-formula, which has no clones and no time but the cohort's.
    """

    cohort: Cohort
    undecided: frozenset[str]
    in_trial: bool
    parsed: tuple[tuple[str, str, Mapping[str, object], Expression], ...] = ()

    @property
    def read(self) -> list[tuple[str, Expression]]:
        """Each expression of the protocol, with its argument."""
        return [(argument, expression) for _, argument, _, expression in self.parsed]

    @property
    def panel(self) -> Panel:
        """The rows, in memory or within one partition."""
        return self.cohort.panels.only()

    def parse(self, text: str, argument: str, variables: Mapping[str, object]) -> Expression:
        """An expression that is known before the period's treatment."""
        for *words, own, expression in self.parsed:
            if words == [text, argument] and (own is variables or not (own or variables)):
                return expression
        added = NEW_COLUMNS if self.in_trial else ()
        names = [*self.cohort.names, *added]
        expression = parse_expression(text, names, variables=variables, constant=True)
        for name, when in sorted(expression.uses()):
            if name in added:
                raise IpwsurvError(
                    f"{argument} uses {name}, but it is computed on the person's own rows, before "
                    f"the trials are made. Use {self.cohort.time}, or give the strategy as a "
                    "function of follow-up."
                )
            if name in self.undecided and when == "current":
                raise IpwsurvError(
                    f"{argument} uses the current value of {name}, which is not known when the "
                    "period begins; the weights would be wrong. Use its past, as in "
                    f"lag({name}, fill=0) or cum(lag({name}, fill=0))."
                )
        return expression

    def values(self, expression: Expression) -> Values:
        """One value for each row."""
        values = evaluate(expression, self.panel, Memory(self.panel.partial))
        if not np.ndim(values):
            return normalise(pd.Series([values]))[np.zeros(self.panel.length, dtype=np.intp)]
        if np.shape(values) != (self.panel.length,):
            raise IpwsurvError(f"{expression.label} does not give one value for each row.")
        return values

    def condition(self, text: str, argument: str, variables: Mapping[str, object]) -> Array:
        """1, 0 or NaN on each row."""
        values = self.values(self.parse(text, argument, variables))
        return as_binary(values, text, f'Write a condition, as in "{text} > 0".').astype(float)


def _check_process(process: Process, name: str) -> None:
    spec = process.spec
    if spec.censoring:
        raise IpwsurvError(f"{name} is the censoring indicator. Name the treatment in treatment=.")
    if spec.denominator.response.name != name:
        raise IpwsurvError(
            f"The weights are for {spec.response}, and a strategy needs a column to set. Add that "
            "to the data as a column, and estimate the weights for it."
        )
    if spec.family == "gaussian":
        raise IpwsurvError(
            f"{name} is continuous, so nobody follows a strategy exactly. Group it into levels, "
            'with family="ordinal"; or fit msm_cox to the weights themselves.'
        )
