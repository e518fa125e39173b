"""Whether an outcome model and its weights fit together."""

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.errors import count, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.columns import follows_time, history_term, varies_within_subject
from ipwsurv.msm.outcome import Outcome
from ipwsurv.msm.selection import Selection
from ipwsurv.weights.process import Process
from ipwsurv.weights.rows import ModelledRows, carried_rows


def treatments_of(outcome: Outcome) -> list[str]:
    """The treatment columns that the weights name."""
    weights = outcome.source.estimated
    processes = weights._product.processes if weights else []
    specs = [process.spec for process in processes if not process.spec.censoring]
    return sorted({name for spec in specs for name in spec.denominator.response.columns})


def numerator_covariates(outcome: Outcome, treatments: list[str]) -> list[str]:
    """The columns in the weights' numerators that are neither time nor treatment history."""
    return _covariates(outcome, _numerator_columns(outcome), treatments)


def advise(outcome: Outcome) -> list[str]:
    """Warn of the two classic ways to bias the model, and return all notes for the summary."""
    weights = outcome.source.estimated
    if weights is None:
        return []
    processes, uses = weights._product.processes, outcome.request.formula.uses()
    treatments, warnings = treatments_of(outcome), []
    present = {name for name, _ in uses}
    if absent := _covariates(outcome, _numerator_columns(outcome) - present, treatments):
        warnings.append(
            f"The weights' numerator has {first_few(absent, 12)}, but the outcome model does not. "
            "Stabilized weights leave confounding by the numerator's covariates in place, so the "
            "estimate may be biased. Add the baseline ones to the outcome model, and remove any "
            "that vary over time from the numerator."
        )
    current = {name for name, when in uses if when != "baseline"}
    suspects = sorted(current & set().union(*map(_confounders, processes)))
    panels = outcome.source.origin.panels
    varying = set().union(*panels.collect(_varying, suspects))
    if adjusted := _covariates(outcome, varying, treatments):
        warnings.append(
            f"The outcome model has the time-varying confounder {first_few(adjusted, 12)}. "
            "Adjusting for what earlier treatment affects blocks part of the effect and opens a "
            "collider bias; the weights already account for it. Remove it, or use "
            f"baseline({adjusted[0]})."
        )
    for message in warnings:
        warn(message)
    return (
        warnings + [n for p in processes for n in _censoring_notes(outcome, p)] + _carried(outcome)
    )


def _numerator_columns(outcome: Outcome) -> set[str]:
    weights = outcome.source.estimated
    processes = weights._product.processes if weights else []
    return {name for process in processes for name, _ in process.spec.uses("numerator")}


def _confounders(process: Process) -> set[str]:
    """A censoring model also holds the treatment, which it cannot tell from a confounder."""
    spec = process.spec
    bottom, top = (
        {name for name, when in spec.uses(role) if when != "baseline"}
        for role in ("denominator", "numerator")
    )
    if not spec.censoring:
        return bottom
    return bottom - top if spec.numerator is not None else set()


def _covariates(outcome: Outcome, names: set[str], treatments: list[str]) -> list[str]:
    origin: Cohort = outcome.source.origin
    names = (names & set(origin.names)) - {origin.time, *treatments}
    names -= set(outcome.request.formula.time_columns)
    return [
        name
        for name in sorted(names)
        if not all(origin.panels.collect(follows_time, name, origin.time))
        and not any(all(origin.panels.collect(_is_history, name, a)) for a in treatments)
    ]


def _varying(panel: Panel, names: list[str]) -> set[str]:
    return {name for name in names if varies_within_subject(panel, name)}


def _is_history(panel: Panel, name: str, treatment: str) -> bool:
    return not panel.length or history_term(panel, name, treatment) is not None


def _censoring_notes(outcome: Outcome, process: Process) -> list[str]:
    spec = process.spec
    if not spec.censoring or spec.lost == "after":
        return []
    seen = outcome.selection.total(_censored_but_seen, process.modelled, outcome.source.link)
    if not seen:
        return []
    return [
        f"{count(seen, 'censored row')} ({spec.response} = 1) have an outcome, and are in the "
        'fit. If those subjects completed that row, use lost="after" in ipw_weights; if not, set '
        "the outcome to missing there."
    ]


def _censored_but_seen(selection: Selection, modelled: ModelledRows, link: Array | None) -> int:
    return int(selection.of(modelled.y if link is None else modelled.y[link]).sum())


def _carried(outcome: Outcome) -> list[str]:
    columns = sorted({name for name, _ in outcome.request.formula.uses()})
    found = outcome.panels.total(_carried_in, columns, outcome.selection)
    return [f"The last value was carried forward on {found}."] if found else []


def _carried_in(panel: Panel, columns: list[str], selection: Selection) -> FlaggedRows:
    return carried_rows(panel, columns if panel.carry else [], selection.flags)
