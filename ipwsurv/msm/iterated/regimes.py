"""A strategy on every row of the cohort: the terms that it would give, and who has followed it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from ipwsurv.data.episodes import Episodes
from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array, Matrix
from ipwsurv.formula.design import Design
from ipwsurv.formula.factors import Factor
from ipwsurv.msm.iterated.periods import PersonPeriods
from ipwsurv.trials.clones import first_rows
from ipwsurv.trials.courses import FREE, Course, Demand, Initiation, Period
from ipwsurv.trials.emulation import Emulation

_ADVICE = (
    "The g-formula predicts from every row, a row of loss too. Fill it in, or end follow-up on the "
    'row before. With weights, missing="carry" or "censor" does that.'
)


@dataclass(frozen=True, eq=False)
class Regime:
    """Arrays are by row of `PersonPeriods`.

    Attributes:
        options: The design at each treatment that the strategy may give, with its probability.
        state: What the strategy remembers, by which each regression is stratified.
        follows: Whether the person has followed it through this period.
        followed: Whether the person has followed it through the period before.
        clone: A follower's position among the rows of the emulation.
    """

    options: list[tuple[Array, Matrix]]
    state: Array
    follows: Array
    followed: Array
    clone: Array


def regimes(emulation: Emulation, periods: PersonPeriods, design: Design) -> list[Regime]:
    """Each strategy on the rows of everyone, from the courses by which it was followed."""
    panel, expansion, found = emulation.origin, emulation.expansion, []
    first = first_rows(expansion.sizes)
    trial = np.searchsorted(panel.subject[expansion.starts], periods.person)
    for arm, courses in enumerate(emulation.courses.only().values()):
        state, choices = np.zeros(len(periods.rows), dtype=np.intp), []
        for course in courses:
            demand = _demands(course, periods, trial)
            state = state * (demand.state.max() + 1) + demand.state
            choices.append(_choices(course, demand, periods))
        options = []
        for chosen in product(*choices):
            codes = dict(zip(emulation.treatments, (values for _, values in chosen), strict=True))
            chance = np.prod([chance for chance, _ in chosen], axis=0)
            options.append((chance, _matrix_under(design, panel, periods, codes)))
        size, period = expansion.sizes[arm, trial], periods.period
        clone = first[arm, trial] + period
        found.append(Regime(options, state, period < size, period <= size, clone))
    return found


def observed_matrix(design: Design, panel: Panel, periods: PersonPeriods) -> Matrix:
    """The design on the rows that have an outcome."""
    return design.matrix(panel, periods.rows[periods.seen], _ADVICE)


def _demands(course: Course, periods: PersonPeriods, trial: Array) -> Demand:
    """On the rows of everyone, followers or not."""
    demands = []
    for number in range(len(periods.bounds) - 1):
        rows = periods.rows[periods.at(number)]
        demands.append(
            course.demand(Period(number, trial[periods.at(number)], rows, rows - number))
        )
    parts = zip(*((d.wanted, d.chance, d.state) for d in demands), strict=True)
    return Demand(*map(np.concatenate, parts))


def _choices(course: Course, demand: Demand, periods: PersonPeriods) -> list[tuple[Array, Array]]:
    """One treatment for each row or, where it is left to chance, two with their probabilities."""
    free = demand.chance == FREE
    _check_natural(course, demand, periods)
    wanted = np.where(free, course.treatment.observed[periods.rows], demand.wanted)
    chance = np.where(free, 1.0, demand.chance)
    if (unknown := np.isnan(wanted + chance)).any():
        raise course.unknown(periods.rows[unknown])
    if np.isin(chance, (0, 1)).all():
        return [(np.ones(len(chance)), wanted * chance)]
    return [(chance, wanted), (1 - chance, np.zeros(len(chance)))]


def _check_natural(course: Course, demand: Demand, periods: PersonPeriods) -> None:
    """Where the strategy leaves treatment to itself, a row of loss must have had that choice."""
    treatment, rows = course.treatment, periods.rows
    natural = isinstance(course, Initiation) and course.plan.timing == "natural"
    free = (demand.chance == FREE) | (natural & (demand.chance > 0) & (demand.chance < 1))
    unrecorded, modelled = np.isnan(treatment.observed[rows]), treatment.modelled[rows]
    if not modelled[~periods.seen].any():  # As under eligible="C == 0".
        chosen = np.isin(periods.period, periods.period[free & modelled])
        unrecorded |= chosen & ~treatment.begun[rows]
    if found := course.panel.found(rows[free & unrecorded & ~periods.seen]):
        raise IpwsurvError(
            f"A natural grace period or an excuse takes {treatment.name} as it was observed, but "
            f"on {found} of loss it is missing, or outside its model. Use a strategy that "
            "always sets it; or, if the loss depends only on earlier rows, remove the row of loss "
            'and mark the one before, with lost="after".'
        )


def _matrix_under(
    design: Design, panel: Panel, periods: PersonPeriods, codes: Mapping[str, Array]
) -> Matrix:
    """Each row's terms if its own treatment were `codes`, after the past that was observed."""
    everywhere = _with_treatment(panel, periods.rows, codes)

    def values_of(factor: Factor) -> Array:
        uses = {when for name, when in factor.source.uses() if name in codes}
        if uses <= {"past"}:
            return factor.values(panel, periods.rows, _ADVICE)
        if not factor.source.history:
            return factor.values(everywhere, periods.rows, _ADVICE)
        by_period = []  # A term such as cum(A) reads both this row and the earlier ones.
        for at in map(periods.at, range(len(periods.bounds) - 1)):
            changed = _with_treatment(panel, periods.rows[at], {k: v[at] for k, v in codes.items()})
            by_period.append(factor.values(changed, periods.rows[at], _ADVICE))
        return np.concatenate(by_period)

    return design.matrix_of(values_of, len(periods.rows))


def _with_treatment(panel: Panel, rows: Array, codes: Mapping[str, Array]) -> Panel:
    columns: dict[str, Array | pd.Categorical] = {}
    for name, given in codes.items():
        observed = panel.covariate(name)
        if isinstance(observed, pd.Categorical):
            levels = observed.codes.copy()
            levels[rows] = given
            columns[name] = pd.Categorical.from_codes(levels, dtype=observed.dtype)
        else:
            columns[name] = observed.astype(observed.dtype if observed.dtype.kind == "f" else float)
            columns[name][rows] = given
    keys = panel.id, panel.time, None, panel.first, panel.labels, panel.length
    frame, link = pd.DataFrame(columns, copy=False), np.arange(panel.length)
    return Episodes(frame, *keys, carry=panel.carry, stop=panel.stop, source=panel, link=link)
