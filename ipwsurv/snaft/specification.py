"""What the user asked of `snaft`, checked before any row is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Column
from ipwsurv.data.time import Time, TimeScale
from ipwsurv.errors import IpwsurvError, check_choice, is_number, is_whole
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import read_time
from ipwsurv.formula.terms import Formula, parse_formula

REACH = 3.0
"""The paper searches from -3 to 3."""

MAX_PARAMETERS = 6
MAX_GRID_POINTS = 2_000_000

Search: TypeAlias = tuple[float, float] | Mapping[str, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class SnaftSpec:
    """The arguments of `snaft`, with its formulas parsed."""

    formula: Formula
    treatment: Formula
    censoring: Formula | None
    admin: Column | Time
    kind: str
    vcov: str
    eligible: Column | None
    missing: str
    intention_to_treat: bool
    horizon: float | None
    max_follow_up: float | None
    ignorable_admin: float | None


@dataclass(frozen=True, eq=False)
class SearchRange:
    """The search range of each parameter, and the number of grid points along each."""

    low: Array
    high: Array
    size: int

    @property
    def step(self) -> Array:
        """The distance between grid points."""
        return (self.high - self.low) / (self.size - 1)

    def axes(self) -> list[Array]:
        """The grid's values of each parameter."""
        return list(np.linspace(self.low, self.high, self.size).T)

    def points(self) -> Array:
        """A row for each grid point; the last parameter varies fastest."""
        return np.stack(np.meshgrid(*self.axes(), indexing="ij"), -1).reshape(-1, len(self.low))

    def __str__(self) -> str:
        return ", ".join(f"{a:.4g} to {b:.4g}" for a, b in zip(self.low, self.high, strict=True))


def read_snaft_spec(
    formula: str,
    treatment: str,
    censoring: str | None,
    cohort: Cohort,
    *,
    admin: Column | Time,
    kind: str,
    vcov: str,
    eligible: Column | None,
    missing: str,
    intention_to_treat: bool,
    **limits: Time | None,
) -> SnaftSpec:
    """Parse the formulas and check the options. `limits` are the three that end follow-up."""
    check_choice("kind", kind, ("initiation", "repeated", "baseline"))
    check_choice("vcov", vcov, ("robust", "adjusted"))
    check_choice("missing", missing, ("raise", "carry"))
    check_choice("intention_to_treat", intention_to_treat, (False, True))
    outcome, panel = parse_formula(formula, cohort.names), cohort.panels.only()
    scale = TimeScale() if outcome.stop is None else read_time(outcome.stop, panel)[1]
    spec = SnaftSpec(
        outcome,
        parse_formula(treatment, cohort.names),
        None if censoring is None else parse_formula(censoring, cohort.names),
        admin,
        kind,
        vcov,
        eligible,
        missing,
        intention_to_treat,
        **{argument: _limit(value, argument, scale) for argument, value in limits.items()},
    )
    if not spec.formula.survival or spec.formula.strata:
        raise IpwsurvError(
            f'"{formula}" must have Surv(start, stop, event) or Surv(time, event) on the left, '
            'and no strata(), as in "Surv(start, stop, D) ~ A".'
        )
    for argument, model in (("treatment", spec.treatment), ("censoring", spec.censoring)):
        if model is not None and model.survival:
            raise IpwsurvError(
                f"{argument}= is a pooled logistic model. Put the 0/1 column alone on its left."
            )
    if spec.ignorable_admin is not None:
        if spec.max_follow_up is not None:
            raise IpwsurvError("ignorable_admin= already ends follow-up. Leave out max_follow_up=.")
        if spec.censoring is None:
            raise IpwsurvError(
                "ignorable_admin= weights for administrative censoring, so it needs censoring=, "
                'such as "C ~ A + L + ns(start, 5)". If nobody was lost, C is a column of zeros.'
            )
    return spec


def _limit(value: Time | None, argument: str, scale: TimeScale) -> float | None:
    """A horizon is a length of time. The other limits are times, on a scale with any origin."""
    if value is None:
        return None
    horizon = argument == "horizon"
    if horizon and scale.unit == "date":
        scale = TimeScale("duration")
    time, *others = scale.read(value, f"{argument}=").tolist()
    if others or not np.isfinite(time) or (horizon and time <= 0):
        raise IpwsurvError(f"{argument}= takes a positive time, not {value!r}.")
    return time


def read_search_range(
    search: Search | None, grid: int | None, names: Sequence[str], largest: Array
) -> SearchRange:
    """The search range and grid. `largest` is each term's largest absolute value."""
    if len(names) > MAX_PARAMETERS:
        raise IpwsurvError(
            f"The model has {len(names)} parameters, and a search without gradients is reliable "
            f"for at most {MAX_PARAMETERS}. Use fewer modifiers, or merge their levels."
        )
    ranges = {name: (-REACH / x, REACH / x) for name, x in zip(names, largest, strict=True)}
    if isinstance(search, Mapping):
        for name in search:
            check_choice("search", name, names)
        ranges |= search
    elif search is not None:
        ranges = dict.fromkeys(names, search)
    for pair in ranges.values():
        ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
        if len(ends) != 2 or not all(map(is_number, ends)) or ends[0] >= ends[1]:
            raise IpwsurvError(
                "search= takes the lowest and the highest psi, as in (-3, 3), or a dict with such "
                f"a pair for each term, not {pair!r}."
            )
    if grid is None:
        grid = {1: 601, 2: 61, 3: 21, 4: 11}.get(len(names), 5)
    if not is_whole(grid) or grid < 5 or int(grid) ** len(names) > MAX_GRID_POINTS:
        raise IpwsurvError(
            f"grid= is the number of points along each parameter: at least 5, and at most "
            f"{MAX_GRID_POINTS:,} points in all, not {grid!r}. The range is set by search=."
        )
    low, high = np.array(list(ranges.values()), dtype=float).T
    return SearchRange(low, high, int(grid))
