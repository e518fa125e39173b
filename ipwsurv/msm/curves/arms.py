"""The curves that a trial gives: one for each arm, along the follow-up."""

from collections.abc import Sequence

import numpy as np

from ipwsurv.data.common_grid import CommonGrid
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.errors import IpwsurvError, count, first_few, warn
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.checks.strategies import FEW, FEW_SHARE
from ipwsurv.msm.in_memory import FitInMemory
from ipwsurv.msm.partitioned import PartitionedFit
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.strategies import Strategies, Strategy, read_strategies

EFFECTIVE, EFFECTIVE_SHARE = 50, 0.3
"""Weights are heavy if they leave under this many rows' worth, and under this share of the rows."""

COMMON = 0.04
"""The hazard in a period from which Breslow's risks are 2% too low."""


def chosen_arms(
    trial: Emulation, strategies: Strategies | None, treatment: str | None
) -> list[str]:
    """All arms, or those of the trial's own strategies that were given again."""
    own, treatments = trial.protocol.strategies, trial.protocol.treatments
    given = own if strategies is None else read_strategies(treatments, strategies, treatment)
    if treatment not in (None, *treatments) or any(own.get(k) != v for k, v in given.items()):
        raise IpwsurvError(
            f"A trial has a curve for each of its own arms ({first_few(own, 8)}), so leave out the "
            "strategies and treatment=. For others, call emulate again."
        )
    return list(given)


def arm_plans(
    models: Sequence[PartitionedFit], trial: Emulation, arms: list[str]
) -> dict[str, Strategy]:
    """For each arm, the columns that the models need it to set."""
    own, uses = models[0].spec.formula.uses(before=True), set()
    for model in models:
        uses |= {name for name, when in model.spec.formula.uses(before=True) if when != "before"}
    treatments = [name for name in trial.protocol.treatments if name in uses]
    if treatments and not trial.protocol.static:
        raise IpwsurvError(
            f"The model has {treatments[0]}, which can be recomputed only under constants and "
            "functions of time, with adhere=True. Refit with arm in its place."
        )
    compared = any(name in ("arm", *treatments) and when != "before" for name, when in own)
    if not compared and len(trial.protocol.strategies) > 1:
        raise IpwsurvError(
            "The model has no term in arm, so every strategy would give the same curve. Add one, "
            "as in Y ~ arm * ns(followup, 3)."
        )
    strategies = trial.protocol.strategies
    return {arm: {"arm": arm, **{c: strategies[arm][c] for c in treatments}} for arm in arms}


def check_same_periods(model: PartitionedFit) -> None:
    """Raise unless a pooled model's time is the follow-up, in periods that the trials share."""
    if found := model.panels.total(_out_of_step, model.grid):
        raise IpwsurvError(
            f"{model.feature} from a pooled model needs every trial to pass through the same "
            f"periods, but the follow-up differs on {found}: periods differ in length, as calendar "
            "months do, or some are skipped. Number the periods 0, 1, 2, ... without gaps, and "
            "give that column as time=."
        )


def _out_of_step(panel: Panel, grid: CommonGrid) -> FlaggedRows:
    return panel.found(grid.period(panel) != panel.position)


def check_followers(model: PartitionedFit, trial: Emulation, arms: list[str]) -> None:
    """Warn of an arm that few follow through half of the curves, or nobody to their end."""
    last = len(model.by_position) - 1
    persons, longest = zip(*model.collect(_followers, last // 2), strict=True)
    *by_arm, everyone = np.sum(persons, axis=0).tolist()
    for name, followers, periods in zip(
        trial.protocol.strategies, by_arm, np.max(longest, axis=0), strict=True
    ):
        ends_early = model.spec.form == "pooled" and periods <= last
        if name in arms and (ends_early or followers < min(FEW, FEW_SHARE * everyone)):
            warn(
                f'The strategy "{name}" is followed by {count(followers, "person")} of '
                f"{everyone:,} through half of the curves, and by nobody for over "
                f"{count(periods, 'period')} of {last + 1}. Its curve rests on extrapolation or on "
                "very little. Use a shorter horizon=, or a strategy that more people follow.",
                "few-followers",
            )


def _followers(model: FitInMemory, position: int) -> tuple[list[int], Array]:
    """The persons with a fitted row at this position, by arm and in all; each arm's longest run."""
    assert model.trial is not None
    clones, middle = model.trial.expansion, model.rows.flags & (model.panel.position == position)
    person, arm = model.origin.subject[model.link[middle]], clones.arm[middle]
    groups = *(person[arm == code] for code in range(len(clones.sizes))), person
    return [len(np.unique(group)) for group in groups], clones.sizes.max(axis=1, initial=0)


def check_effective_size(model: PartitionedFit, trial: Emulation, arms: list[str]) -> None:
    """Warn of an arm in which, in some period, a few rows carry most of the weight."""
    sums = model.total(_weights_by_arm, len(model.by_position))
    for name, own in zip(trial.protocol.strategies, sums, strict=True):
        if name in arms and (heavy := _first_heavy(*own)) is not None:
            period, rows, effective = heavy
            warn(
                f"In period {period} of the trials, a few weights carry the arm {name}: its "
                f"{rows:,} rows have an effective sample size of {effective:.0f}. From then on its "
                "intervals may be much too narrow, with the bootstrap too. Use a shorter horizon=, "
                "or a strategy that more people follow.",
                "heavy-weights",
            )


def heavy_period(period: Array, weight: Array, sampling: Array) -> tuple[int, int, float] | None:
    """The first period in which a few rows carry the weight, its rows and their effective size."""
    return _first_heavy(*_weight_sums(period, weight, sampling))


def _weights_by_arm(model: FitInMemory, periods: int) -> Array:
    assert model.trial is not None
    clones, of = model.trial.expansion, model.rows.of
    cell, arms = clones.arm.astype(np.intp) * periods + model.panel.position, len(clones.sizes)
    sums = _weight_sums(of(cell), of(model.ipw), of(model.sampling), arms * periods)
    return sums.reshape(-1, arms, periods).swapaxes(0, 1)


def _weight_sums(period: Array, weight: Array, sampling: Array, periods: int = 0) -> Array:
    terms = None, sampling, sampling * weight, sampling * weight**2
    return np.array([np.bincount(period, term, periods) for term in terms], dtype=float)


def _first_heavy(
    rows: Array, size: Array, total: Array, squares: Array
) -> tuple[int, int, float] | None:
    effective = rows * total**2 / np.where(rows > 0, size * squares, 1)
    heavy = np.flatnonzero(effective < np.minimum(EFFECTIVE, EFFECTIVE_SHARE * rows))
    return next(((int(t), int(rows[t]), float(effective[t])) for t in heavy), None)


def check_ties(model: PartitionedFit) -> None:
    """Breslow's hazard takes the events of a period as one instant, at which nobody has left."""
    if model.spec.fitter != Cox("breslow") or model.fit.axis is None:
        return
    events, times = model.spec.counts.events, len(model.fit.axis.grid)
    if events > 2 * times and events > COMMON * model.spec.counts.rows:
        warn(
            f"The {events:,} events fall on {count(times, 'time')}, and are common in each period. "
            'Under Breslow\'s ties the risks are then too low. Pass ties="efron", or fit the '
            "pooled model, with the event alone on the left.",
            "coarse-ties",
        )
