"""The rows that the subjects would have had under a strategy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import scipy

from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.errors import IpwsurvError, count
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.sized import Sized
from ipwsurv.formula.factors import Factor
from ipwsurv.formula.memory import Memory
from ipwsurv.formula.syntax import Expression
from ipwsurv.msm.curves.covariates import Covariates
from ipwsurv.msm.curves.earlier import EarlierRows
from ipwsurv.msm.curves.members import Members, check_modelled, member_noun, read_condition
from ipwsurv.msm.curves.periods import Periods
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.msm.schedules import Schedule

MAX_ROWS = 50_000_000


@dataclass(frozen=True)
class Census:
    """Numbers of members. Partitions add up.

    Attributes:
        undecided: Those for whom the user's condition is missing.
        chosen: Those who meet it.
        counted: Those of them who have baseline covariates and a weight.
        sharing: Those of them who have a share in the estimand's population.
        weight: The sum of their shares times their sampling weights.
        width: The number of persons or of patterns, whichever is greater.
        examples: Some of the patterns, enough to show whether there are two.
    """

    members: int
    undecided: FlaggedRows
    chosen: int
    counted: int
    sharing: int
    weight: float
    width: int
    examples: tuple[tuple[object, ...], ...]

    def __add__(self, other: "Census") -> "Census":
        return Census(*(value + getattr(other, name) for name, value in vars(self).items()))


@dataclass(frozen=True)
class Population(Sized):
    """The distinct baseline covariates of the members who count in one partition.

    Attributes:
        chosen: By member, whether it meets the user's condition.
        counted: The positions of the members who count, and `pattern` that of each one's own.
        weights: By person and pattern, how much those members count.
        entries: By person, the first row in the origin.
        rates: The growth with time of columns such as attained age. `patterns` has their values
            in the first period.
        earlier: For each pattern, the rows before a trial's start.
        like: A panel without rows, with the model's keys and an id for each pattern.
    """

    patterns: pd.DataFrame
    chosen: Array
    counted: Array
    pattern: Array
    weights: "scipy.sparse.csr_matrix"
    entries: Array
    rates: Mapping[str, float]
    periods: Periods
    earlier: EarlierRows | None
    like: Panel
    census: Census

    def weight_by(self, unit: str) -> Array:
        """The weights summed for each "person" or each "pattern"."""
        return np.asarray(self.weights.sum(axis=1 if unit == "person" else 0)).ravel()

    def rows_for(self, schedule: Schedule) -> Callable[[Factor], Panel]:
        """A function from a factor to as much of `under` as it varies over."""
        under = cache(lambda patterns, periods: self.under(schedule, patterns, periods))

        def rows(factor: Factor) -> Panel:
            names, history = {*factor.source.columns}, {*factor.source.history}
            by_pattern = names & {*self.patterns} or (self.earlier and "lag" in history)
            by_period = names - {*self.patterns} or names & {*self.rates} or history - {"baseline"}
            return under(None if by_pattern else 1, None if by_period else 1)

        return rows

    def under(
        self, schedule: Schedule, patterns: int | None = None, periods: int | None = None
    ) -> Panel:
        """A subject for each pattern and a row for each period, or for the first few of each."""
        subjects, times = patterns or len(self.patterns), self.periods.times[:periods]
        if subjects * len(times) > MAX_ROWS:
            raise IpwsurvError(
                f"The curves need {count(subjects * len(times), 'row')}, over the limit of "
                f"{MAX_ROWS:,}. Round the continuous baseline covariates, or use longer periods."
            )
        subject, period = np.divmod(np.arange(subjects * len(times)), len(times))
        frame = self.patterns.iloc[subject].reset_index(drop=True)
        for name, values in {**self.periods.columns, **schedule}.items():
            frame[name] = values[period]
        for name, rate in self.rates.items():
            frame[name] += rate * (times - times[0])[period]
        like, first = self.like, np.arange(subjects) * len(times)
        ids = like.labels[:subjects]
        rows = Panel(frame, like.id, like.time, None, first, ids, len(frame), words=like.words)
        return rows if self.earlier is None else self.earlier.take(slice(subjects)).before(rows)


def populations_of(
    models: Sequence[PartitionedFit],
    covariates: Covariates,
    treatments: list[str],
    text: str | None,
) -> tuple[Parts[Population], Census]:
    """The members who meet `text`, the user's `population`. The curves set the `treatments`."""
    model, spec = models[0], models[0].spec
    condition, noun = read_condition(spec, text), member_noun(spec)
    expressions = [e for each in models for e in each.spec.formula.expressions]
    memory = Memory(closed=model.panels.distributed)
    populations = model.panels.map(_population, model, covariates, expressions, condition, memory)
    census = populations.total(getattr, "census")
    if census.undecided:
        raise IpwsurvError(
            f"{text} is missing at the baseline of {census.undecided.describe(noun)}. Fill it "
            "in, or add & !is.na(x) to the condition."
        )
    if not census.chosen:
        raise IpwsurvError(f"The condition {text} holds for no {noun} at baseline.")
    if condition is not None and census.chosen < census.members:
        check_modelled(spec, condition, treatments)
    if not census.counted:
        raise IpwsurvError(f"Nobody for whom {text} holds has baseline covariates and a weight.")
    if (tilted := spec.weights.tilted) and not census.sharing:
        raise IpwsurvError(
            f"The risks are for {tilted.spec.estimand}, but none of the subjects is among them. "
            "Widen population= or the data, or change estimand=."
        )
    return populations, census


def _population(
    panel: Panel,
    fit: PartitionedFit,
    covariates: Covariates,
    expressions: Sequence[Expression],
    condition: Expression | None,
    memory: Memory,
) -> Population:
    model = fit.local
    members, origin = Members.of(model), model.origin
    baseline, meets = _baseline(model, members, covariates), members.meeting(condition, memory)
    known = (members.fitted | baseline.notna().all(axis=1).to_numpy(dtype=bool)) & members.weighted
    counted = np.flatnonzero(known & (meets == 1))
    earlier = EarlierRows.of(members.panel, expressions)
    columns = [
        *(baseline[name].values for name in baseline),
        *(earlier.columns() if earlier else ()),
    ]
    pattern = np.zeros(len(counted), dtype=np.intp)
    for values in columns:
        codes, levels = pd.factorize(values[counted], use_na_sentinel=False)
        pattern = pd.factorize(pattern * len(levels) + codes)[0]
    examples = counted[np.unique(pattern, return_index=True)[1]]
    rows = members.entries[counted]
    persons, person = np.unique(
        np.searchsorted(origin.first, rows, "right") - 1, return_inverse=True
    )
    weight = (members.sampling * members.share)[counted].astype(float)
    census = Census(
        len(meets),
        members.panel.found(members.panel.first[np.isnan(meets)]),
        int((meets == 1).sum()),
        len(counted),
        int(np.count_nonzero(members.share[counted])),
        weight.sum(),
        max(len(origin.first), len(examples)),
        tuple(tuple(values[member] for values in columns) for member in examples[:2]),
    )
    ids = members.panel.labels[examples]
    return Population(
        baseline.iloc[examples],
        meets == 1,
        counted,
        pattern,
        scipy.sparse.csr_matrix((weight, (person, pattern)), (len(persons), len(examples))),
        origin.first[persons],
        covariates.rates,
        covariates.periods,
        earlier and earlier.take(examples),
        Panel(pd.DataFrame(), panel.id, panel.time, None, counted[:0], ids, 0, words=panel.words),
        census,
    )


def _baseline(model: FitInMemory, members: Members, covariates: Covariates) -> pd.DataFrame:
    """Each member's covariates, as they would have been in the first period."""
    columns = {}
    for name, holder in covariates.holders.items():
        entry = holder.panels.only() if model.trial is None else members.panel
        columns[name] = values = entry.covariate(name)[entry.first]
        if (rate := covariates.rates.get(name)) is not None:
            began, first = covariates.periods.times[0], entry.first
            late = entry.numbers(str(entry.time))[first] - began if model.trial is None else 0
            columns[name] = values - rate * late
    return pd.DataFrame(columns, index=pd.RangeIndex(len(members.entries)))
