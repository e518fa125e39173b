"""The facts and cautions that go with a g-estimate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import WarningName, count, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.models.term_rows import TermRow
from ipwsurv.report.table import number
from ipwsurv.snaft.analysis import Analysis
from ipwsurv.snaft.equation import critical_statistic
from ipwsurv.snaft.search import Surface
from ipwsurv.snaft.specification import SearchRange
from ipwsurv.snaft.steps import Steps
from ipwsurv.weights.rows import carried_rows

TITLE = "Structural nested accelerated failure time model, by g-estimation"

VARIANCES = {
    "robust": "robust, from subjects' contributions, with the fitted models taken as known",
    "adjusted": "adjusted for the fitting of the treatment and censoring models",
}

DOMINANT = 0.25
"""The share of all the events' weight from which one subject's weight draws a warning."""

CUT_SHORT = 0.75
"""Losses are taken to fall between visits if their rows are shorter than this share of others."""

FINE_GRID = 0.01
"""With fewer events than this for each row, what a loss cuts off its row is negligible."""


@dataclass(frozen=True)
class Caution:
    """A sentence for the summary. It is also a warning if it is `serious`."""

    text: str
    name: WarningName
    serious: bool = True

    def __str__(self) -> str:
        return f"{self.text} [{self.name}]" if self.serious else self.text


@dataclass(frozen=True)
class SnaftAccount:
    """The words of a g-estimate that need neither its rows nor the level of its intervals.

    `labels` are the `names` of the parameters, with the labels of their variables.
    """

    names: list[str]
    labels: list[str]
    facts: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]

    @property
    def rows(self) -> tuple[TermRow, ...]:
        """The parameters as a table shows them."""
        parts = [{*name.split(":")} for name in self.names]
        cautions = ("product" if any(own < other for other in parts) else None for own in parts)
        return tuple(
            TermRow(name, name, name, label, labelled=label != name, caution=caution)
            for name, label, caution in zip(self.names, self.labels, cautions, strict=True)
        )


def account(
    analysis: Analysis, box: SearchRange, solution: Steps | Surface, warnings: Iterable[str]
) -> SnaftAccount:
    """The labels, facts and notes of a g-estimate. `warnings` are those of its models."""
    names, label = analysis.effect.names, analysis.follow_up.cohort.codebook.variable
    facts = (
        *model_facts(analysis),
        _censoring_fact(analysis, solution.estimate),
        *_knot_facts(analysis),
        ("Variance", VARIANCES[analysis.spec.vcov]),
        ("Interval", f"by inverting the score test, for psi from {box}"),
    )
    notes = *_model_notes(analysis), *warnings, *map(str, estimate_cautions(analysis, solution))
    return SnaftAccount(names, [":".join(map(label, n.split(":"))) for n in names], facts, notes)


def estimate_cautions(analysis: Analysis, solution: Steps | Surface) -> list[Caution]:
    """The cautions about the weights, the losses and the roots."""
    return [*_weight_cautions(analysis), *_loss_cautions(analysis), *_root_cautions(solution)]


def warn_of(cautions: Iterable[Caution]) -> None:
    """Issue the serious ones as warnings."""
    for caution in cautions:
        if caution.serious:
            warn(caution.text, caution.name)


def model_facts(analysis: Analysis) -> list[tuple[str, str]]:
    """The models, the variant and the counts."""
    spec, follow_up, nuisance = analysis.spec, analysis.follow_up, analysis.nuisance
    treatment = nuisance.processes["treatment"].spec.denominator.text
    eligible = spec.eligible if isinstance(spec.eligible, str) else "a Series"
    within = "" if spec.eligible is None else f"; eligible: {eligible}"
    facts = [
        ("Model", spec.formula.text),
        ("Treatment", f"{treatment} ({spec.kind}{within})"),
    ]
    if spec.censoring is not None:
        weights = nuisance.fitted.weight[nuisance.modelled]
        weights = weights[weights > 0]
        sizes = f"W has mean {number(weights.mean())} and maximum {number(weights.max())}"
        facts.append(("Censoring", f"{spec.censoring.text}; among those not lost, {sizes}"))
    variants = ["intention to treat"] if spec.intention_to_treat else []
    if spec.horizon is not None:
        variants.append(f"each trial lasts at most {spec.horizon:g}")
    if spec.max_follow_up is not None:
        variants.append(f"follow-up is forced to end at {spec.max_follow_up:g}")
    if spec.ignorable_admin is not None:
        variants.append(
            f"administrative censoring before c* = {spec.ignorable_admin:g} is taken as "
            "ignorable and as coming at a visit, and counted as loss"
        )
    if variants:
        facts.append(("Variant", "; ".join(variants)))
    counts = [
        count(int(follow_up.kept[follow_up.panel.first].sum()), "subject"),
        count(int(follow_up.kept.sum()), "row"),
        count(int(follow_up.event.sum()), "event"),
        f"{int(follow_up.lost.sum()):,} lost",
    ]
    trials = count(int(nuisance.modelled.sum()), "row")
    return [*facts, ("Data", f"{', '.join(counts)}; treatment is modelled on {trials}")]


def _censoring_fact(analysis: Analysis, psi: Array) -> tuple[str, str]:
    """How many events were artificially censored at the estimate."""
    follow_up, trials = analysis.follow_up, analysis.equation.trials
    rows = np.flatnonzero(analysis.nuisance.modelled & follow_up.ever(follow_up.event))
    counted = follow_up.panel.flag(trials.rows[trials.delta(psi[None])[:, 0]])[rows]
    first = np.unique(follow_up.panel.subject[rows], return_index=True)[1]
    never = ~np.logical_or.reduceat(counted, first)
    return "Events", (
        f"{int((~counted[first]).sum()):,} of {len(first):,} artificially censored in the "
        f"subject's first trial, and {int(never.sum()):,} in all of its trials"
    )


def _model_notes(analysis: Analysis) -> list[str]:
    """What was left out, carried forward or dropped on the way to the equation."""
    notes = list(analysis.follow_up.notes)
    for name, process in analysis.nuisance.processes.items():
        notes += [f"{name.title()} model: {note}" for note in process.notes]
    panel, kept = analysis.follow_up.panel, analysis.follow_up.kept
    if panel.carry and not analysis.effect.plain:
        columns = sorted({name for name, _ in analysis.spec.formula.uses()})
        if carried := carried_rows(panel, columns, kept):
            notes.append(f"The last value of a modifier was carried forward on {carried}.")
    return notes


def _weight_cautions(analysis: Analysis) -> list[Caution]:
    """Whether one subject's censoring weight carries the estimate."""
    follow_up = analysis.follow_up
    first = follow_up.panel.first[follow_up.ever(follow_up.event)[follow_up.panel.first]]
    weights = analysis.nuisance.fitted.weight[first]
    if weights.max() <= max(DOMINANT * weights.sum(), 10):
        return []
    found = follow_up.panel.found(first[[weights.argmax()]])
    return [
        Caution(
            f"{found.describe('subject')} has W = {number(weights.max())}, which is "
            f"{weights.max() / weights.sum():.0%} of the weight of all events, so the test is "
            "unreliable. Simplify the censoring model, or end follow-up earlier.",
            "dominant-weight",
        )
    ]


def _loss_cautions(analysis: Analysis) -> list[Caution]:
    """Whether losses cut rows short, which no weight makes up for."""
    follow_up = analysis.follow_up
    length, staying = follow_up.stop - follow_up.start, follow_up.exposed_to_loss & ~follow_up.lost
    if not follow_up.lost.any():
        return []
    share = length[follow_up.lost].mean() / length[staying].mean()
    text = (
        f"The last rows of those who were lost are on average {share:.0%} as long as other rows. "
        "The weights take a loss to come at a visit, so they do not make up for events in the rest "
        "of a row that was cut short. Rows on a finer grid of time reduce this bias."
    )
    matters = follow_up.lost.sum() >= 20 and follow_up.event.mean() > FINE_GRID
    return [Caution(text, "losses-between-visits")] if share < CUT_SHORT and matters else []


def _root_cautions(solution: Steps | Surface) -> list[Caution]:
    """Several roots, and a root that is a stretch of zeros."""
    if isinstance(solution, Surface):
        return _surface_cautions(solution)
    psi, low, high, _ = solution.roots.T
    cautions = [
        Caution(
            f"The estimating function is zero from {number(a)} to {number(b)}. This is one root, "
            "taken at its midpoint.",
            "several-roots",
            serious=False,
        )
        for a, b in zip(low[low < high][:5], high[low < high][:5], strict=True)
    ]
    if len(psi) > 1:
        text = (
            f"The estimating function has {len(psi)} roots, from {number(psi[0])} to "
            f"{number(psi[-1])}. The estimate is the one with the smallest statistic; see roots "
            "and plot()."
        )
        cautions.append(Caution(text, "several-roots"))
    return cautions


def _surface_cautions(surface: Surface) -> list[Caution]:
    cautions, box = [], surface.box
    if others := [f"({', '.join(map(number, point))})" for point in surface.minima[1:]]:
        rivals = surface.equation.at(surface.minima[1:]).statistic <= critical_statistic(0.05)
        text = (
            f"The score statistic has further minima that are not rejected, at {first_few(others)}"
            ", so the joint region may be disjoint. The estimate is the smallest; see roots and "
            "plot()."
        )
        cautions.append(Caution(text, "several-roots", serious=bool(rivals.any())))
    inside = surface.points[~(surface.statistic > critical_statistic(0.05, len(box.low)))]
    if ((inside <= box.low) | (inside >= box.high)).any():
        text = "The 95% joint region reaches the end of the search range."
        cautions.append(Caution(text, "confidence-set", serious=False))
    return cautions


def _knot_facts(analysis: Analysis) -> list[tuple[str, str]]:
    """The knots of every spline in the three formulas."""
    processes = analysis.nuisance.processes.values()
    designs = [analysis.effect.design, *(p.models["denominator"].spec.design for p in processes)]
    return list(dict.fromkeys(fact for design in designs for fact in design.knot_facts()))
