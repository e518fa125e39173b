"""The g-formula's risks, with what they print and their bootstrap."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ipwsurv.errors import count, first_few, keeping_warnings, kept_warnings
from ipwsurv.fitters.resampling import run_replicates
from ipwsurv.msm.curves.result import Risks
from ipwsurv.msm.curves.tabulated import TabulatedCurves
from ipwsurv.msm.curves.timeline import Timeline
from ipwsurv.msm.iterated.analysis import GformulaAnalysis, GformulaReplicator
from ipwsurv.msm.iterated.probabilities import StepWeights
from ipwsurv.msm.iterated.recursion import RiskEstimates

NO_INTERVALS = (
    "Without weights there is no formula for the variance. For intervals, call bootstrap()."
)


@keeping_warnings()
def bootstrap_risks(
    analysis: GformulaAnalysis,
    risks: Risks,
    reps: int,
    seed: int | None,
    jobs: int | None,
    progress: bool | None,
) -> Risks:
    """The same risks with percentile intervals, from resamples of the persons."""
    replicator = GformulaReplicator(analysis, ~np.isnan(risks._risk[1:]))
    results = run_replicates(replicator, reps, seed, jobs, progress).results
    draws = np.pad(np.array(list(results.values())), [(0, 0), (1, 0), (0, 0)])
    ids = (analysis.emulation.origin.id,)
    intervals = f"percentiles of {count(len(draws), 'bootstrap replicate')}; every model refitted"
    return replace(
        risks,
        _curves=TabulatedCurves(risks._line.whole_clock, risks._risk, draws, {}, ids),
        _facts=(*risks._facts[:-1], ("Intervals", intervals)),
        _notes=(*(note for note in risks.notes if note != NO_INTERVALS), *kept_warnings()),
        _computed={},
        _resample=None,
    )


def tabulated(estimates: RiskEstimates, line: Timeline, id: str | None) -> TabulatedCurves:
    """The covariance is the influence curve's, with the divisor n - 1."""
    risk, clock = np.pad(estimates.risk, [(1, 0), (0, 0)]), line.whole_clock
    blank = np.full((*risk.shape, risk.shape[1]), np.nan)
    covariances = {"risk": blank, "area": blank, "cross": np.zeros_like(blank)}
    if estimates.influence is not None:
        on_risk = np.pad(
            estimates.influence - estimates.influence.mean(axis=0), [(0, 0), (1, 0), (0, 0)]
        )
        strips = on_risk[:, :-1] * np.diff(clock)[:, None]
        on_area, n = np.pad(np.cumsum(strips, axis=1), [(0, 0), (1, 0), (0, 0)]), len(on_risk)
        for name, influence in (("risk", on_risk), ("area", on_area)):
            covariances[name] = np.einsum("gts,gtr->tsr", influence, influence) * n / max(n - 1, 1)
    return TabulatedCurves(clock, risk, None, covariances, (id,))


def facts(
    analysis: GformulaAnalysis, weights: StepWeights, competing: str | None
) -> list[tuple[str, str]]:
    """The lines below that of the model. The last is on the intervals."""
    emulation, recursion = analysis.emulation, analysis.recursion
    periods, sample = recursion.periods, emulation.cohort_rows.origin.sample
    sizes = (
        (periods.bounds[1], "subject"),
        (len(periods.rows), "row"),
        (periods.event.sum(), "event"),
    )
    lines = [("Data", ", ".join(count(int(n), noun) for n, noun in sizes))]
    lines += [("Competing", competing)] if competing else []
    lines += [("Design", f"case-cohort (inverse sampling weights), {sample}")] if sample else []
    if weights.inverse is None:
        return [*lines, ("Intervals", "none")]
    pairs = zip(emulation.protocol.strategies, weights.inverse, strict=True)
    binding = (
        f"{np.count_nonzero(w * recursion.bound > 1):,} of {np.count_nonzero(w):,} rows of {name}"
        for name, w in pairs
    )
    lines.append(("Weights", emulation.style()))
    lines.append(("Bound", f"{recursion.bound:g}; it binds on {', '.join(binding)}"))
    return [*lines, ("Intervals", "influence curve")]


def remarks(analysis: GformulaAnalysis, estimates: RiskEstimates) -> list[str]:
    """The notes on rows that were left out or lost, and on a curve that falls."""
    emulation, losses, notes = analysis.emulation, analysis.losses, []
    if ended := len(emulation.origin.first) - len(emulation.expansion.starts):
        notes.append(f'Left out: {count(ended, "subject")} whom missing="censor" ended at once.')
    if losses.after.any():
        notes.append(
            f"Follow-up ends early, with no event and no model for it, for "
            f"{count(int(losses.after.sum()), 'survivor')}. Their later risk is taken to be that "
            "of others with the same terms. If some died, pass competing=. If some were lost "
            "before their last period ended, make its outcome missing."
        )
    if estimates.influence is None:
        notes.append(NO_INTERVALS)
    elif losses.during.any():
        notes.append(
            f"No model covers {count(int(losses.during.sum()), 'missing outcome')}, so the "
            "weights take each period's proportion. For double robustness, add censoring weights."
        )
    falls = np.diff(estimates.risk, axis=0).T < -1e-9
    if falling := list(compress(emulation.protocol.strategies, map(np.any, falls))):
        notes.append(
            f"The risk under {first_few(falling)} falls at some time. Each horizon is estimated "
            "apart, so that can happen by chance."
        )
    return notes
