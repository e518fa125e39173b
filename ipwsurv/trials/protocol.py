"""What the user asked of `emulate`: who enters when, under which strategies, and for how long."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Column, Panel
from ipwsurv.data.values import as_binary
from ipwsurv.errors import IpwsurvError, count, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.trials.strategies import Remembered, Rule, Start, Strategy, is_dynamic
from ipwsurv.trials.treatments import NEW_COLUMNS, History, Treatment


@dataclass(frozen=True, eq=False)
class Protocol:
    """The arguments of `emulate`. `eligible` is in words."""

    strategies: Mapping[str, Strategy]
    eligible: str | None
    trials: str
    horizon: int | None
    adhere: bool
    first_period: str

    @property
    def treatments(self) -> list[str]:
        """The columns that the strategies set."""
        return list(next(iter(self.strategies.values())))

    @property
    def static(self) -> bool:
        """Whether the arm and the follow-up determine each row's treatment."""
        return self.adhere and not any(map(is_dynamic, self._plans))

    @property
    def constant(self) -> bool:
        """Whether the arm alone determines each row's treatment."""
        return self.static and not any(map(callable, self._plans))

    def starts(self) -> list[tuple[str, str, Start]]:
        """The name, the column and the plan of each `start`."""
        return [
            (name, column, plan)
            for name, strategy in self.strategies.items()
            for column, plan in strategy.items()
            if isinstance(plan, Start)
        ]

    def expressions(self) -> Iterator[tuple[str, str, Mapping[str, object]]]:
        """The text of each of the strategies' expressions, its argument and its variables."""
        for plan in self._plans:
            if isinstance(plan, Rule | Start):
                own = (plan.treatment, "rule()") if isinstance(plan, Rule) else (plan.when, "when=")
                for text, argument in (plan.excused, "excused="), own:
                    if isinstance(text, str):
                        yield text, argument, plan.variables

    def functions(self) -> list[Remembered]:
        """The plans that are functions of time."""
        plans = (plan.treatment if isinstance(plan, Rule) else plan for plan in self._plans)
        return [plan for plan in plans if isinstance(plan, Remembered)]

    def describe(self) -> str:
        """`per protocol; a trial at every eligible period; 12 periods of follow-up`."""
        parts = ["per protocol" if self.adhere else "intention to treat"]
        first = self.trials == "first"
        parts.append(f"a trial at {'the first' if first else 'every'} eligible period")
        if self.horizon is not None:
            parts.append(f"{count(self.horizon, 'period')} of follow-up")
        if self.first_period == "adjust":
            parts.append("the first period's treatment is not weighted")
        return "; ".join(parts)

    @property
    def _plans(self) -> list[object]:
        return [plan for strategy in self.strategies.values() for plan in strategy.values()]


def check_cohort(cohort: Cohort) -> None:
    """Raise unless the rows have subjects and times, and leave the new names free."""
    if cohort.id is None or cohort.time is None:
        raise IpwsurvError(
            "A trial follows persons through time, so it needs id= and time=. Pass them to "
            "ipw_weights or, with a DataFrame, to emulate."
        )
    if clashes := [name for name in NEW_COLUMNS if name in cohort.names]:
        raise IpwsurvError(
            f"The rows of a trial gain arm, trial and followup, but the data already have "
            f"{first_few(clashes)}. Rename that, as in data.rename(columns="
            f'{{"{clashes[0]}": "{clashes[0]}_0"}}).'
        )


def check_grace_periods(protocol: Protocol, treatments: Mapping[str, Treatment]) -> None:
    """A grace period needs weights for all of its periods."""
    for name, column, plan in protocol.starts():
        if not plan.within:
            continue
        problem = None
        if not protocol.adhere:
            problem = "adhere=False looks at the first period alone. Leave adhere= out"
        elif protocol.first_period == "adjust":
            problem = (
                'first_period="adjust" needs strategies that differ in the first period. Leave '
                "first_period= out"
            )
        elif not treatments[column].processes:
            problem = (
                "only weights can make up for those who miss its deadline. Pass the result of "
                f"ipw_weights for {column}"
            )
        if problem:
            raise IpwsurvError(f'The strategy "{name}" has a grace period, but {problem}.')


def trial_starts(history: History, eligible: Column | None, trials: str, ended: Array) -> Array:
    """The rows on which a person-trial begins. None does once follow-up has `ended`."""
    panel, label = history.panel, eligible if isinstance(eligible, str) else "eligible="
    if eligible is None:
        values = np.ones(panel.length)
    elif isinstance(eligible, str):
        values = history.condition(eligible, "eligible=", {})
    else:
        values = as_binary(panel.per_row(eligible, "eligible"), label).astype(float)
    flags, unknown = (values == 1) & ~ended, np.isnan(values) & ~ended
    if trials == "first":
        so_far = panel.running_sum(flags)
        flags, unknown = flags & (so_far == 1), unknown & (so_far == 0)
    if found := panel.found(unknown):
        raise IpwsurvError(
            f"{label} is missing on {found}, so it is not known whether a trial begins there. "
            "Fill it in, or add & !is.na(x) to the condition. A lag needs a value for first rows, "
            "as in lag(x, fill=0)."
        )
    return np.flatnonzero(flags)


def check_new_users(
    protocol: Protocol, treatments: Mapping[str, Treatment], panel: Panel, starts: Array
) -> None:
    """Someone who is treated already cannot begin."""
    for name, column, _ in protocol.starts():
        if found := panel.found(starts[panel.previous(treatments[column].observed)[starts] == 1]):
            raise IpwsurvError(
                f'The strategy "{name}" begins {column}, but {found.describe("person-trial")} '
                "would start with someone who was treated in the period before. Such prevalent "
                f'users bias the risks. Leave them out with eligible="lag({column}, fill=0) == 0".'
            )
