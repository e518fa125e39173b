"""Warnings about a trial that need no outcome model. The others are in `msm.checks.trials`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.data.percentiles import percentiles
from ipwsurv.errors import IpwsurvError, count, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.trials.clones import Clones
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.product import extremes, log_factors

UNEQUAL = 0.25
"""The relative difference in follow-up from which two rows are not in the same period."""

EXPECTED = 10
"""The expected number of people from which it is no chance that there are none."""

FEW = 5
"""The number of followers below which they cannot stand for `EXPECTED` deviators."""

Choices = dict[str, dict[tuple[int, float, str], tuple[float, float, float]]]
"""By treatment and group: the range of its values, and how many its model expects to differ."""


@dataclass(frozen=True)
class _ArmTally:
    """What the checks of the arms need of one partition. The functions of those names say more."""

    alike: Array
    choices: Choices
    stand_ins: Array
    followups: Array

    @classmethod
    def of(cls, clones: Clones, emulation: Emulation) -> "_ArmTally":
        periods = min(_counted(emulation)[1], emulation.extent.reach)
        tallies = _stand_ins(clones, emulation), _followups(clones, periods)
        return cls(_alike(clones), _choices(emulation), *tallies)


def check_trial(emulation: Emulation) -> None:
    """Warn of arms that the data cannot tell apart or fill, and of periods that are none."""
    check_arms(emulation)
    _check_baseline(emulation)


def check_arms(emulation: Emulation) -> None:
    """The checks that hold for the g-formula too."""
    tallies = emulation.clones.collect(_ArmTally.of, emulation)
    _check_arms_differ(emulation, np.all([tally.alike for tally in tallies], axis=0))
    _check_decided_before(emulation, tallies)
    _check_stand_ins(emulation, np.sum([tally.stand_ins for tally in tallies], axis=0))
    _check_periods(emulation, np.array([tally.followups for tally in tallies]))


def check_truncation(emulation: Emulation) -> None:
    """Under a natural grace period, the large weights are the point."""
    protocol = emulation.protocol
    natural = {name for name, _, plan in protocol.starts() if plan.timing == "natural"}
    if not natural:
        return
    clipped = emulation.clones.total(
        lambda clones, own: np.bincount(clones.arm[own.clipped()], None, len(clones.sizes)),
        emulation.product,
    )
    arms = zip(protocol.strategies, clipped, strict=True)
    if names := [name for name, rows in arms if rows and name in natural]:
        warn(
            f"The truncation changes weights in the arm {first_few(names)}. Under a natural grace "
            "period, the large weights are just those of the people who begin at the deadline, who "
            "stand for all who would have waited longer. Cutting them shifts the arm towards early "
            'starters, and biases its risk. Leave them, or ask about timing="uniform".',
            "truncated-grace",
        )


def _alike(clones: Clones) -> Array:
    """By pair of arms: whether the same person-trials enter, and whether all rows are the same."""
    sizes, same = clones.sizes, np.array_equal
    log_g = np.split(clones.log_g, np.cumsum(sizes.sum(axis=1)))
    alike = [
        (same(sizes[a] > 0, sizes[b] > 0), same(sizes[a], sizes[b]) and same(log_g[a], log_g[b]))
        for a, b in combinations(range(len(sizes)), 2)
    ]
    return np.array(alike)


def _check_arms_differ(emulation: Emulation, alike: Array) -> None:
    protocol = emulation.protocol
    for (a, b), (entry, rows) in zip(combinations(protocol.strategies, 2), alike, strict=True):
        pair = f'The strategies "{a}" and "{b}"'
        if protocol.first_period == "adjust" and entry:
            raise IpwsurvError(
                f'{pair} ask for the same in the first period, but first_period="adjust" is for '
                "strategies that differ there. Leave first_period= out."
            )
        if rows:
            only = "" if protocol.adhere else " With adhere=False, only the first period counts."
            warn(
                f"{pair} have the same rows, so the data cannot tell them apart. Check that they "
                f"differ within the horizon.{only}",
                "same-arms",
            )


def _choices(emulation: Emulation) -> Choices:
    found: Choices = {}
    for name, treatment in emulation.treatments.items():
        logs, found[name] = [log_factors(p, "denominator") for p in treatment.processes], {}
        for group, rows in _groups(emulation) if logs else ():
            if len(rows := rows[treatment.modelled[rows]]):
                low, high = extremes(treatment.observed[rows])
                expected = sum(-np.expm1(own[rows]).sum() for own in logs if low == high)
                found[name][group] = low, high, expected
    return found


def _check_decided_before(emulation: Emulation, tallies: list[_ArmTally]) -> None:
    """A ready-made column may have seen the period's treatment, and then predicts it too well."""
    for name in emulation.treatments:
        parts = [tally.choices[name] for tally in tallies]
        for group in sorted({group for part in parts for group in part}):
            lows, highs, shares = np.array([part[group] for part in parts if group in part]).T
            where, expected = group[-1], shares.sum()
            if lows.min() == highs.max() and expected > EXPECTED:
                warn(
                    f"{where}, everyone has the same {name}, although its model expects "
                    f"{expected:,.0f} to differ. If that condition depends on the period's own "
                    f"treatment, the weights are wrong: use its past, lag({name}, fill=0). If "
                    "there really is no choice, leave those rows out with eligible= in "
                    "ipw_weights.",
                    "after-treatment",
                )
                break


def _groups(emulation: Emulation) -> Iterator[tuple[tuple[int, float, str], Array]]:
    """The rows on which trials begin, and those with each value of a strategy's expression.

    Each group's key ends with its name, and sorts alike in every partition.
    """
    expansion, origin = emulation.expansion, emulation.origin
    yield (-1, 0, "Where a trial begins"), expansion.starts
    if not expansion.conditions:
        return
    decided = origin.flag(expansion.link)
    decided[(expansion.starts + expansion.sizes)[expansion.deviates]] = True
    places = {"": np.flatnonzero(decided), " at the start": expansion.starts}
    pairs = product(expansion.conditions.items(), places.items())
    for order, ((text, values), (place, rows)) in enumerate(pairs):
        for value in np.unique(values[rows]):
            where = f"Where {text} gives {value:g}{place}"
            yield (order, value, where), rows[values[rows] == value]


def _stand_ins(clones: Clones, emulation: Emulation) -> Array:
    """By arm and period: those who deviate, and those who faced a choice and kept to the arm."""
    periods, treatments = emulation.extent.reach, emulation.treatments
    counts = np.zeros((len(clones.sizes), 2, periods), dtype=int)
    if not emulation.protocol.adhere or not any(t.processes for t in treatments.values()):
        return counts
    chose = np.logical_or.reduce(
        [bound & treatments[name].modelled[clones.link] for name, bound in clones.bound.items()]
    )
    arm, position = clones.arm, clones.panel.position
    for code, (sizes, deviates) in enumerate(zip(clones.sizes, clones.deviates, strict=True)):
        counts[code, 0] = np.bincount(sizes[deviates], minlength=periods)
        counts[code, 1] = np.bincount(position[chose & (arm == code)], minlength=periods)
    return counts


def _check_stand_ins(emulation: Emulation, counts: Array) -> None:
    """Those who deviate need others who faced a choice in that period and kept to the strategy."""
    for name, periods, (deviating, kept) in zip(
        emulation.protocol.strategies, emulation.extent.periods, counts, strict=True
    ):
        thin = ((deviating > 0) & (kept == 0)) | ((deviating >= EXPECTED) & (kept < FEW))
        thin[periods:] = False
        thin[0] &= emulation.protocol.first_period == "weight"
        if thin.any():
            period = int(np.argmax(thin))
            warn(
                f"In period {period} of the trials, {count(deviating[period], 'person-trial')} "
                f"deviated from the strategy {name}, and {kept[period]} who faced the same choice "
                "kept to it. So few cannot stand for the rest, and from then on the arm's risk and "
                "its interval are unreliable. Use a shorter horizon=, longer periods, or a "
                "strategy that more people follow.",
                "few-followers",
            )


def _counted(emulation: Emulation) -> tuple[int, int]:
    """The periods of the longest grace period, and of that or the horizon; 0 without any."""
    protocol = emulation.protocol
    grace = max((plan.within + 1 for _, _, plan in protocol.starts() if plan.within), default=0)
    horizon = protocol.horizon if emulation.history.in_trial else None
    return grace, max(grace, horizon or 0)


def _followups(clones: Clones, periods: int) -> Array:
    """The least and the greatest follow-up in each of these periods."""
    followup, panel = clones.panel.compact("followup"), clones.panel
    first, sizes, found = panel.first, panel.sizes, np.full((periods, 2), [np.inf, -np.inf])
    for period in range(1, min(periods, sizes.max(initial=0))):
        first, sizes = first[sizes > period], sizes[sizes > period]
        found[period] = extremes(np.asarray(followup[first + period]))
    return found


def _steps(origin: Panel) -> Array:
    return np.diff(origin.numbers(str(origin.time)))[origin.position[1:] > 0]


def _check_periods(emulation: Emulation, followups: Array) -> None:
    """A horizon and a grace period count rows, which must then be alike."""
    (grace, reach), cohort = _counted(emulation), emulation.cohort_rows.cohort
    if reach > (longest := emulation.extent.most_rows):
        step = np.nan_to_num(percentiles(cohort.panels.view(_steps), [50])[0], nan=1)
        if grace > longest or step > 1:
            warn(
                "horizon= and within= count periods, which are rows, and nobody has over "
                f"{longest}. A period lasts {step:g} in {cohort.time}. If they were given as "
                "times, divide by that.",
                "periods-not-time",
            )
    if (followups[..., 1].max(axis=0) > (1 + UNEQUAL) * followups[..., 0].min(axis=0)).any():
        warn(
            "horizon= and within= count rows, but the rows differ in length, so they mean another "
            "time for each person-trial. Put the rows on one regular grid with person_period().",
            "unequal-rows",
        )


def _check_baseline(emulation: Emulation) -> None:
    """In a strategy, baseline is the person's first row, and in the outcome model the trial's."""
    later = emulation.extent.later
    for argument, expression in emulation.history.read:
        if later and argument != "eligible=" and "baseline" in expression.history:
            warn(
                f"In {expression.label}, baseline() is the person's first row, and not the trial's "
                "start, since a strategy sees the whole history. Put the value that you mean in a "
                "column of its own.",
                "baseline-in-strategy",
            )
