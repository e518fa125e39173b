"""The title, facts and notes that are printed with a fit."""

from dataclasses import dataclass

from ipwsurv.data.sampling import METHODS
from ipwsurv.errors import count
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.solve import INTERCEPT
from ipwsurv.models.estimates import RATIOS, Overview
from ipwsurv.msm.outcome import Counts, OutcomeFit, OutcomeSpec
from ipwsurv.weights.describe import one_line


@dataclass(frozen=True)
class Account:
    """All that a fit prints but its coefficients. It holds no rows.

    Attributes:
        counts: As `counts` gives them.
        hidden: The coefficients that the short table leaves out.
    """

    title: str
    facts: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]
    overview: Overview
    subjects: int
    events: int
    counts: dict[str, int]
    hidden: tuple[str, ...]


def account(fit: OutcomeFit, treatment: str | None, warnings: tuple[str, ...]) -> Account:
    """The fit's account. `treatment` names a coefficient; `warnings` are those of the fitting."""
    spec, lines = fit.spec, counts(fit.spec)
    overview = Overview(
        ratio=ratio_name(spec),
        variance=spec.vcov,
        invalid=_invalid(spec),
        form=form(spec),
        subjects=lines.get("Subjects", 0),
        events=lines.get("Events", 0),
        treatment=treatment,
        modelled=modelled_level(spec),
    )
    clock = INTERCEPT, *spec.design.names_using(spec.cohort.times, only=True)
    remarks = *notes(fit), *dict.fromkeys((*warnings, *spec.warnings))
    observed, hidden = _observed(spec), clock if spec.form == "pooled" else ()
    sizes = observed.subjects, observed.events
    return Account(title(spec), tuple(facts(fit)), remarks, overview, *sizes, lines, hidden)


def ratio_name(spec: OutcomeSpec) -> str | None:
    """What exp(coefficient) is, if it is a ratio."""
    if isinstance(spec.fitter, Cox) or spec.form == "pooled":
        return "hazard ratio"
    return RATIOS.get((spec.fitter.family, spec.fitter.link))


def form(spec: OutcomeSpec) -> str:
    """The kind of likelihood in words, such as `pooled logistic`."""
    if isinstance(spec.fitter, Cox):
        return f"partial likelihood, {spec.fitter.ties.title()} ties"
    if spec.form == "pooled":
        return "pooled logistic"
    return f"{spec.fitter.family}, {spec.fitter.link} link"


def title(spec: OutcomeSpec) -> str:
    """`Marginal structural Cox model (pooled logistic)`, or the name of the statement."""
    if spec.procedure is not None:
        return spec.procedure.name
    kind = f"{'model' if spec.form == 'glm' else 'Cox model'} ({form(spec)})"
    if spec.weights.estimated is not None:
        return f"Marginal structural {kind}"
    if spec.weights.given is not None:
        return f"Weighted {kind}"
    return f"{'Case-cohort' if spec.weights.origin.sample else 'Unweighted'} {kind}"


def outcomes(spec: OutcomeSpec) -> tuple[str, str]:
    """The level of a binary outcome that is modelled, and the other one."""
    return ("1", "0") if spec.procedure is None else spec.procedure.outcomes


def modelled_level(spec: OutcomeSpec) -> str | None:
    """The level whose probability is modelled, as in `y = 0`; None if it is the usual 1."""
    level = outcomes(spec)[0]
    return None if level == "1" else f"{spec.formula.response.label} = {level}"


def level_facts(level: str | None) -> tuple[tuple[str, str], ...]:
    """The line above a table that names a `modelled_level`, if there is one."""
    return (("Modelled", f"the probability of {level}"),) if level else ()


def cluster_name(spec: OutcomeSpec) -> str | None:
    """What the variance is clustered on; None for the row."""
    return None if spec.by_row else spec.cluster or spec.cohort.id or "the index"


def variance(fit: OutcomeFit) -> str:
    """The variance in words."""
    spec, weights = fit.spec, fit.spec.weights
    if spec.vcov == "model":
        invalid = ", INVALID under inverse-probability or sampling weights"
        scaled = f", scaled by the {spec.scale} statistic" if spec.scale else ""
        return f"model-based{scaled}" + (invalid if _invalid(spec) else "")
    clusters = count(fit.variance.clusters, "cluster")
    parts = [f"{spec.vcov}, clustered on {cluster_name(spec) or 'row'} ({clusters})"]
    if spec.vcov == "adjusted":
        parts.append("allows for the estimation of the weights")
    elif weights.estimated is not None:
        parts.append("weights taken as known")
    if fit.variance.correlation is not None:
        parts.append(f"exchangeable working correlation {fit.variance.correlation:.4f}")
    if fit.variance.factor != 1:
        parts.append(f"small-sample factor {fit.variance.factor:.6g}")
    return "; ".join(parts)


def facts(fit: OutcomeFit) -> list[tuple[str, str]]:
    """The lines above the table."""
    spec, weights, formula = fit.spec, fit.spec.weights, fit.spec.formula
    lines = [("Model", formula.text), ("Data", _sizes(spec))]
    if spec.procedure is not None:  # A statement has these outside its model.
        if isinstance(spec.fitter, Cox):
            lines.append(("Ties", spec.fitter.ties.title()))
        for label, parts in (("Strata", formula.strata), ("Offset", formula.offsets)):
            if parts:
                lines.append((label, ", ".join(part.label for part in parts)))
    if (sample := weights.origin.sample) is not None:
        method = METHODS["inverse-sampling" if spec.subcohort is None else sample.method]
        lines.append(("Design", f"case-cohort ({method}), {sample}"))
    if (trial := spec.trial) is not None:
        lines.append(("Trial", trial.protocol.describe()))
    if (name := weights.style()) is not None:
        processes = weights.product.processes if weights.product else []
        if any(process.spec.sampling_weights is not None for process in processes):
            name += ", before sampling weights"
        if spec.frequency:
            name += f", as frequencies of {count(fit.nobs, 'observation')}"
        used = spec.rows.view(lambda rows, ipw: rows.of(ipw), weights.ipw)
        lines.append(("Weights", f"{name}; {one_line(used)}"))
    return [*lines, ("Variance", variance(fit)), *spec.design.knot_facts()]


def notes(fit: OutcomeFit) -> list[str]:
    """The remarks below the table, before the warnings."""
    spec, lines = fit.spec, list(fit.spec.notes)
    if spec.form == "cox" and spec.counts.recurrent:
        advice = " Pass cluster= for a valid variance." if spec.vcov == "model" else ""
        lines.append(
            f"{count(spec.counts.recurrent, 'event')} are followed by more rows, so these are "
            f"taken as recurrent events (Andersen-Gill).{advice}"
        )
    if spec.vcov == "adjusted" and spec.weights.is_truncated:
        lines.append(
            "The adjusted variance takes a truncated weight as fixed at its limit, and the limits "
            "as known. bootstrap() redoes the truncation in each sample."
        )
    return lines


def counts(spec: OutcomeSpec) -> dict[str, int]:
    """The lines at the foot of a journal's table."""
    known, found = spec.cohort.id is not None, _observed(spec)
    lines = {"Subjects": found.subjects} if known else {"Rows": found.rows}
    return lines | ({"Events": found.events} if spec.binary and outcomes(spec)[0] != "0" else {})


def _invalid(spec: OutcomeSpec) -> bool:
    """Whether the variance is model-based, although the weights are no frequencies."""
    return spec.vcov == "model" and spec.weights.weighted and not spec.frequency


def _observed(spec: OutcomeSpec) -> Counts:
    """The counts if each row were repeated as often as it was observed, as in `nobs`."""
    if spec.repeats is None:
        return spec.counts
    repeats = spec.row_counts().only()
    rows, events = round(repeats.sum()), round(repeats[spec.rows.only().y == 1].sum())
    subjects = rows if spec.cohort.id is None else spec.counts.subjects
    return Counts(rows, subjects, events, spec.counts.recurrent)


def _sizes(spec: OutcomeSpec) -> str:
    counts, modelled = _observed(spec), outcomes(spec)[0]
    sizes = [] if spec.cohort.id is None else [count(counts.subjects, "subject")]
    if spec.trial is not None:
        sizes.append(count(spec.trial.extent.person_trials, "person-trial"))
    sizes.append(count(counts.rows, "last row" if spec.last_rows else "row"))
    if spec.binary and spec.procedure is not None and isinstance(spec.fitter, Glm):
        sizes.append(f"{counts.events:,} with {spec.formula.response.label} = {modelled}")
    elif spec.binary:
        sizes.append(count(counts.events, "event"))
    return ", ".join(sizes)
