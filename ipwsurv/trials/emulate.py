"""`emulate`: from weights and strategies to the rows and weights of target trials."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ipwsurv.data.cohort import Cohort, Data, TimeColumns
from ipwsurv.data.frames import AnySeries
from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError, check_choice, keeping_warnings, kept_warnings
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.trials.checks import check_trial
from ipwsurv.trials.clones import Clones, PersonTrials, as_positions
from ipwsurv.trials.courses import bind_strategies
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.expansion import Follower
from ipwsurv.trials.extent import Extent
from ipwsurv.trials.inputs import open_rows, trial_processes
from ipwsurv.trials.product import TrialProduct, ended_rows, lost_rows
from ipwsurv.trials.protocol import (
    Protocol,
    check_cohort,
    check_grace_periods,
    check_new_users,
    trial_starts,
)
from ipwsurv.trials.result import Trial
from ipwsurv.trials.strategies import Strategies, count_of_periods, read_strategies
from ipwsurv.trials.treatments import History, Treatment
from ipwsurv.weights.process import Process
from ipwsurv.weights.result import Weights
from ipwsurv.weights.row_weights import RowWeights


@keeping_warnings()
def emulate(
    weights: "Weights | Data",
    strategies: Strategies,
    *,
    eligible: str | AnySeries | None = None,
    trials: str = "first",
    horizon: int | None = None,
    adhere: bool = True,
    first_period: str = "weight",
    id: str | None = None,
    time: TimeColumns | None = None,
    treatment: str | None = None,
) -> Trial:
    """Emulate target trials: follow each eligible person under each strategy until they deviate.

    From the trial's start, a row's weight is the running product of g/f and of 1/Pr(not lost).
    Here f is the fitted probability of the treatment received, and g is the strategy's.

    Args:
        weights: The result of `ipw_weights`, fitted on the original rows. For an analysis without
            weights, a frame of pandas, polars, Arrow or Dask, or a `case_cohort` design.
        strategies: Names with their treatment: a constant, a function of follow-up, a `rule` or a
            `start`. The first is the reference. For several treatments, a mapping from column to
            any of these.
        eligible: A condition, 0/1 column or Series that says on which rows a trial may begin. By
            default, on all.
        trials: `"first"` begins one on each person's first eligible row, and `"every"` on each.
        horizon: The number of periods to follow. By default, all.
        adhere: `False` gives the analogue of intention to treat, in which only the first period's
            treatment matters.
        first_period: `"weight"` weights the first period's treatment like any other. Under
            `"adjust"` it gets the factor 1, and the outcome model must adjust for its confounders.
        id: The column of persons, if `weights` is a DataFrame.
        time: The column with the start of each row's period, likewise.
        treatment: The treatment column, unless the weights name exactly one.

    Returns:
        The trial, a kind of weights for `msm_cox` and `msm_glm`. Its rows gain `arm`, `trial` (the
        time at which it began) and `followup` (the time since).

    Examples:
        >>> from ipwsurv import datasets, emulate, ipw_weights, msm_cox, start
        >>> d = datasets.target_trial(seed=1)
        >>> w = ipw_weights(None, "A ~ V + L + t", d, "id", "t")
        >>> w *= ipw_weights(None, "C ~ A + L", d, "id", "t", kind="censoring")
        >>> trial = emulate(w, {"never": 0, "soon": start(within=2, timing="natural")})
        >>> list(msm_cox("Y ~ arm * ns(followup, 3)", trial).risks().table.columns)
        ['never', 'soon']
    """
    check_choice("trials", trials, ("first", "every"))
    check_choice("first_period", first_period, ("weight", "adjust"))
    check_choice("adhere", adhere.item() if isinstance(adhere, np.bool_) else adhere, (True, False))
    rows = open_rows(weights, id, time, "emulate()")
    rows.cohort.check_arguments(eligible=eligible)
    check_cohort(rows.cohort)
    if rows.is_truncated:
        raise IpwsurvError(
            "These weights are truncated, but a trial multiplies their factors anew from its own "
            "start. Pass the weights before truncation, and call truncate() on the trial."
        )
    protocol = Protocol(
        read_strategies(rows.treatments, strategies, treatment),
        eligible if isinstance(eligible, str | None) else "a Series",
        trials,
        None if horizon is None else count_of_periods("horizon", horizon, 1),
        bool(adhere),
        first_period,
    )
    processes, notes = trial_processes(rows, protocol)
    emulation = follow(rows, protocol, processes, eligible)
    check_trial(emulation)
    warnings = (*rows.warnings, *kept_warnings())
    return Trial._of_emulation(replace(emulation, notes=tuple(notes), warnings=warnings))


def follow(
    rows: RowWeights,
    protocol: Protocol,
    processes: list[Process],
    eligible: str | AnySeries | None = None,
    *,
    in_trial: bool = True,
) -> Emulation:
    """Follow each person-trial under each strategy, and give its rows their weights."""
    panels = rows.cohort.panels
    treatments = {name: Treatment.of(panels, name, processes) for name in protocol.treatments}
    if in_trial:
        check_grace_periods(protocol, treatments)
    history = _history(rows.cohort, protocol, processes, eligible, in_trial)
    trials = panels.map(_person_trials, protocol, treatments, history, processes, eligible)
    if in_trial:
        _remember_functions(protocol, trials, panels)
    chosen = _chosen_freely(trials, treatments) if protocol.first_period == "adjust" else []
    courses = panels.view(bind_strategies, protocol.strategies, treatments, history)
    expansions = panels.view(Follower, trials, protocol, courses, chosen).map(Follower.expand)
    clones = panels.view(Clones.of, expansions)
    extent = clones.total(Extent.of)
    _check_followed(protocol, extent, eligible)
    product = TrialProduct(tuple(processes), expansions, protocol.first_period)
    return Emulation(protocol, rows, treatments, courses, clones, extent, product, history)


def _history(
    cohort: Cohort, protocol: Protocol, processes: list[Process], eligible: object, in_trial: bool
) -> History:
    """The expressions are read here, where the caller's variables are."""
    responses = (c for process in processes for c in process.spec.denominator.response.columns)
    undecided = frozenset([*protocol.treatments, *responses])
    history = History(cohort, undecided, in_trial)
    texts = list(protocol.expressions())
    if isinstance(eligible, str):
        texts.insert(0, (eligible, "eligible=", {}))
    return replace(history, parsed=tuple((*text, history.parse(*text)) for text in texts))


def _person_trials(
    panel: Panel,
    protocol: Protocol,
    treatments: Mapping[str, Treatment],
    history: History,
    processes: list[Process],
    eligible: str | AnySeries | None,
) -> PersonTrials:
    ended = ended_rows(processes, panel.length)
    starts = trial_starts(history, eligible, protocol.trials, ended)
    check_new_users(protocol, treatments, panel, starts)
    reach = np.minimum(panel.onward_sum(~ended)[starts], float(protocol.horizon or np.inf))
    lost = lost_rows(processes, panel.length, "during")
    return PersonTrials(as_positions(starts, panel), as_positions(reach, panel), lost)


def _remember_functions(
    protocol: Protocol, trials: Parts[PersonTrials], panels: Parts[Panel]
) -> None:
    """Ask them here and now, so that every partition and every curve gets the same answers."""
    if functions := protocol.functions():
        times = sorted(set[float]().union(*trials.collect(PersonTrials.followups, panels)))
        for function in functions:
            for time in times:
                with suppress(Exception):  # It is raised again if that time turns out to be needed.
                    function(time)


def _chosen_freely(trials: Parts[PersonTrials], treatments: Mapping[str, Treatment]) -> list[str]:
    """The treatments that vary among the trials' first rows that have no model."""
    found = trials.collect(_unmodelled_choices, treatments)
    return [
        name
        for name in treatments
        if len(np.unique(np.concatenate([values[name] for values in found]))) > 1
    ]


def _unmodelled_choices(
    trials: PersonTrials, treatments: Mapping[str, Treatment]
) -> dict[str, Array]:
    return {
        name: np.unique(t.observed[trials.starts][~(t.modelled | t.begun)[trials.starts]])[:2]
        for name, t in treatments.items()
    }


def _check_followed(protocol: Protocol, extent: Extent, eligible: object) -> None:
    if not extent.person_trials:
        label = eligible if isinstance(eligible, str) else "eligible="
        raise IpwsurvError(f"No row is eligible: {label} never holds. Check the condition.")
    for name, periods in zip(protocol.strategies, extent.periods, strict=True):
        if not periods:
            raise IpwsurvError(
                f'Nobody follows the strategy "{name}", even for one period. Check the strategy, '
                "and that eligible= does not depend on that period's treatment."
            )
