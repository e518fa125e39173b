"""What a fit says of itself: its title, facts and notes."""

from ipwsurv.data.sampling import METHODS
from ipwsurv.errors import count
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.glm import Glm
from ipwsurv.msm.estimate import Model
from ipwsurv.report.estimates import RATIOS
from ipwsurv.weights.describe import one_line, process_names, style


def ratio_name(model: Model) -> str | None:
    """What exp(coefficient) is, if it is a ratio."""
    outcome, settings = model.outcome, model.settings
    if outcome.request.form != "glm":
        return "hazard ratio"
    assert isinstance(settings.fitter, Glm)
    return RATIOS.get((settings.fitter.family, settings.fitter.link))


def title(model: Model) -> str:
    """`Marginal structural Cox model (pooled logistic)`."""
    fitter, outcome, source = model.settings.fitter, model.outcome, model.outcome.source
    if isinstance(fitter, Cox):
        kind = f"Cox model (partial likelihood, {fitter.ties.title()} ties)"
    elif outcome.request.form == "pooled":
        kind = "Cox model (pooled logistic)"
    else:
        assert isinstance(fitter, Glm)
        kind = f"model ({fitter.family}, {fitter.link} link)"
    if source.estimated is not None:
        return f"Marginal structural {kind}"
    if source.given is not None:
        return f"Weighted {kind}"
    return f"{'Case-cohort' if source.origin.sample else 'Unweighted'} {kind}"


def variance(model: Model) -> str:
    """The variance in words."""
    outcome, settings, estimate = model.outcome, model.settings, model.estimate
    source, cluster = outcome.source, outcome.request.cluster
    if settings.vcov == "model":
        return "model-based" + ", INVALID under weights (for comparison only)" * source.weighted
    name = source.cohort.id if cluster is None else cluster
    unit = "row" if name is None else name if isinstance(name, str) else "the given Series"
    words = f"{settings.vcov}, clustered on {unit} ({count(outcome.counts['clusters'], 'cluster')})"
    if settings.vcov == "adjusted":
        words += "; allows for the estimation of the weights"
    elif source.estimated is not None:
        words += "; weights taken as known"
    return words + f"; small-sample factor {estimate.factor:.6g}" * bool(estimate.factor != 1)


def facts(model: Model) -> list[tuple[str, str]]:
    """The lines above the table."""
    outcome, source, counts = model.outcome, model.outcome.source, model.outcome.counts
    sizes = [count(counts["subjects"], "subject")] * (source.cohort.id is not None)
    sizes.append(count(counts["rows"], "last row" if outcome.request.rows == "last" else "row"))
    sizes += [count(counts["events"], "event")] * (outcome.request.family == "binomial")
    lines = [("Model", outcome.request.formula.text), ("Data", ", ".join(sizes))]
    if (sample := source.origin.sample) is not None:
        method = METHODS[sample.method if outcome.own_risk_sets else "inverse-sampling"]
        lines.append(("Design", f"case-cohort ({method}), {sample}"))
    if source.estimated is not None or source.given is not None:
        name = source.given if isinstance(source.given, str) else "given"
        if source.estimated is not None:
            product = source.estimated._product
            name = f"{' * '.join(process_names(product.processes))}, {style(product)}"
            if product.processes[0].spec.sampling_weights is not None:
                name += ", before sampling weights"
        used = outcome.selection.map(lambda part, ipw: part.of(ipw), source.ipw)
        lines.append(("Weights", f"{name}; {one_line(used)}"))
    lines.append(("Variance", variance(model)))
    return lines + outcome.design.knot_facts()


def notes(model: Model) -> list[str]:
    """The lines below the table."""
    outcome, settings = model.outcome, model.settings
    lines = [*outcome.notes, *model.solution.notes]
    if outcome.axis is not None and (early := outcome.counts["rows after events"]):
        lines.append(
            f"{count(early, 'event')} are followed by more rows, so these are taken as recurrent "
            "events (Andersen-Gill)."
            + " Pass cluster= for a valid variance."
            * (settings.vcov == "model")
        )
    weights = outcome.source.estimated
    if settings.vcov == "adjusted" and weights is not None and any(weights._product.truncations()):
        lines.append(
            "The adjusted variance takes a truncated weight as fixed at its limit, and the limits "
            "as known. bootstrap() redoes the truncation in each sample."
        )
    return lines
