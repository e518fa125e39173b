"""What an analysis was, in plain values, by which `pool` knows that its results belong together."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from ipwsurv.data.panel import Panel
from ipwsurv.data.persons import changed_columns
from ipwsurv.data.values import is_missing
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.design import Design
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.factors import Factor
from ipwsurv.formula.functions import Value, flattened
from ipwsurv.formula.syntax import Expression
from ipwsurv.msm import describe
from ipwsurv.msm.outcome import OutcomeFit
from ipwsurv.report.stored import Stored
from ipwsurv.trials.emulation import Emulation
from ipwsurv.trials.strategies import Remembered, Strategy
from ipwsurv.weights.describe import style as style_of
from ipwsurv.weights.process import Process
from ipwsurv.weights.row_weights import RowWeights

PERSONS = "number of persons"


@dataclass(frozen=True)
class Signature:
    """The mappings hold texts by what they describe. They hold nothing about any one person.

    Attributes:
        settings: What the analyst chose.
        complete_df: Persons less parameters.
        splines: Each spline, written out with its knots.
        learned: A digest of what any other term took from the data, as `scale(x)` does.
        stale: For each column that has changed since the weights were estimated with it, their sum.
    """

    settings: Mapping[str, str]
    complete_df: int
    splines: Mapping[str, str] = field(default_factory=dict)
    learned: Mapping[str, str] = field(default_factory=dict)
    stale: Mapping[str, str] = field(default_factory=dict)


def store_signature(signature: Signature | None) -> Stored:
    """Its key in a saved result."""
    return {} if signature is None else {"signature": asdict(signature)}


def restore_signature(stored: Stored) -> Signature | None:
    """The signature in a saved result. Files from before `pool` have none."""
    return Signature(**stored["signature"]) if "signature" in stored else None


def fit_signature(fit: OutcomeFit) -> Signature:
    """Coefficients mean the same only if their columns do."""
    design, formula, signature = fit.spec.design, fit.spec.formula, _model_signature(fit)
    levels = {
        f"coding of {name}": f"{', '.join(own.levels)} (reference {own.reference})"
        for name, own in design.classes.items()
    }
    terms = [
        e.without_spline() if e.label in splines_of(design) else e for e in formula.expressions
    ]
    settings = {**signature.settings, **levels, "constants of the terms": _constants(terms)}
    return replace(
        signature, settings=settings, splines=splines_of(design), learned=_learned(design)
    )


def curve_signature(
    fits: Sequence[OutcomeFit],
    plans: Mapping[str, Strategy],
    population: Expression | None = None,
    parameters: int | None = None,
) -> Signature:
    """A risk means the same whatever the coding of levels. A second fit is for a competing event.

    `parameters` counts those of curves that do not use the model's.
    """
    own, *competing = map(_model_signature, fits)
    settings = {**own.settings, **_strategies(plans), "population": "everyone"}
    if population is not None:
        settings["population"] = population.label
        settings["constants of the population"] = _constants([population])
    for other in competing:
        settings |= {f"competing event's {what}": text for what, text in other.settings.items()}
    if parameters is not None:
        return replace(own, settings=settings, complete_df=_persons(fits[0]) - parameters)
    splines = splines_of(*(fit.spec.design for fit in fits))
    df = own.complete_df - sum(map(_parameters, fits[1:]))
    return replace(own, settings=settings, complete_df=df, splines=splines)


def splines_of(*designs: Design) -> dict[str, str]:
    """Each spline's label, and the term written out with its knots."""
    factors = (factor for design in designs for factor in design.factors)
    return {factor.label: _with_knots(factor) for factor in factors if factor.spline is not None}


def trial_settings(emulation: Emulation) -> dict[str, str]:
    """The protocol and the weights.

    Persons are counted in the cohort, since who is eligible may depend on an imputed value.
    """
    protocol = emulation.protocol
    eligible = (own for _, argument, _, own in emulation.history.parsed if argument == "eligible=")
    return {
        PERSONS: str(emulation.extent.persons),
        "protocol": protocol.describe(),
        "eligibility": protocol.eligible or "everyone",
        "constants of the eligibility": _constants(eligible),
        **_strategies(protocol.strategies),
        **_weights(emulation.cohort_rows, emulation.style(), emulation.product.processes),
    }


def _model_signature(fit: OutcomeFit) -> Signature:
    spec, weights, formula = fit.spec, fit.spec.weights, fit.spec.formula
    settings = {
        "formula": formula.text,
        "constants of the outcome": _constants([formula.response, *formula.times]),
        "form": describe.form(spec),
        "kind of model": describe.title(spec),
        "modelled level": describe.outcomes(spec)[0],
        "strata or offset": ", ".join(e.label for e in (*formula.strata, *formula.offsets)),
        "variance": f"{spec.vcov}, by {describe.cluster_name(spec) or 'row'}",
        "dialect": spec.dialect.name or "none",
        "fitted rows": "last" if spec.last_rows else "all",
    }
    if spec.trial is not None:
        settings |= trial_settings(spec.trial)
    else:
        processes = weights.product.processes if weights.product else []
        persons = _persons(fit)
        # Whom an estimand gives a weight of 0 may depend on an imputed value, so they count too.
        if weights.tilted or (weights.left_behind and not spec.frequency):
            persons = spec.cohort.panels.total(_with_outcome, formula.response, weights.persons())
        settings |= {PERSONS: str(persons), "protocol": "no trial"}
        settings["estimand of the Series of weights"] = str(weights.left_behind or "ATE or none")
        settings |= _weights(weights, weights.style(), processes)
        if weights.source is not None:
            behind = _weights(weights, style_of(weights.source), weights.source.processes)
            settings |= {f"Series' {what}": text for what, text in behind.items()}
    # A dialect's own t may have fewer degrees of freedom, as with a few clusters.
    df = _persons(fit) - _parameters(fit)
    stale = _stale(weights) if spec.trial is None else {}
    return Signature(settings, int(min(df, fit.variance.df or df)), stale=stale)


def _stale(rows: RowWeights) -> dict[str, str]:
    names = rows.changed
    if rows.link is not None and rows.product is not None:
        matched = rows.cohort.panels.only(), rows.origin.panels.only(), rows.link.only()
        names = changed_columns(*matched, rows.product.columns)
    return {name: f"{np.nansum(rows.on_origin.only()):.10g}" for name in names}


def _persons(fit: OutcomeFit) -> int:
    spec = fit.spec
    return int(fit.nobs if spec.frequency and spec.cohort.id is None else spec.counts.subjects)


def _with_outcome(panel: Panel, response: Expression, persons: Array) -> int:
    """The number of persons whose outcome is known on some row."""
    return int(np.count_nonzero(np.bincount(persons[~is_missing(recorded(response, panel))])))


def _constants(expressions: Iterable[Expression]) -> str:
    """What a variable such as `cutoff` held. A list may be of ids, so it is given as a digest."""

    def text(value: Value) -> str:
        words = " ".join(map(_written, flattened(value)))
        return f"list {_digest(words)}" if np.ndim(value) else words

    return ", ".join(text(value) for each in expressions for value in each.constants)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _parameters(fit: OutcomeFit) -> int:
    return int(np.isfinite(fit.solution.params).sum())


def _weights(rows: RowWeights, style: str | None, processes: Sequence[Process]) -> dict[str, str]:
    models = (
        f"{' / '.join(formula.text for formula in p.spec.formulas.values())} ({p.spec.describe()}, "
        f"missing: {p.spec.missing}, sampling weights: {p.spec.sampling_weights})"
        for p in processes
    )
    sample = rows.origin.sample
    return {
        "kind of weights": style or "none",
        "model for the weights": "; ".join(models),
        "sampling design": "whole cohort" if sample is None else f"case-cohort, {sample.method}",
    }


def _strategies(plans: Mapping[str, Strategy]) -> dict[str, str]:
    """A function is known by its answers at the times at which it was asked."""
    settings = {}
    for name, strategy in plans.items():
        words = []
        for column, plan in strategy.items():
            if isinstance(plan, Remembered):
                for time, value in plan.answers.items():
                    settings[f"{column} under {name} at time {time:.10g}"] = _written(value)
            variables = getattr(plan, "variables", {}).items()
            words.append(f"{column} = {'a function of time' if callable(plan) else _written(plan)}")
            words += [
                f"{key} = {_written(value)}" for key, value in variables if np.isscalar(value)
            ]
        settings[f"strategy {name}"] = ", ".join(words)
    return settings


def _written(value: object) -> str:
    """True, 1 and 1.0 are the same treatment."""
    number = isinstance(value, int | float | np.number | np.bool_)
    return f"{np.asarray(value, dtype=float):.10g}" if number else str(value)


def _with_knots(factor: Factor) -> str:
    assert factor.spline is not None
    knots, x = [f"{knot:.7g}" for knot in factor.spline.knots], factor.source.label
    if not factor.spline.as_in_r:
        return f"rcs({x}, knots=[{', '.join(knots)}])"
    inner = f"knots=c({', '.join(knots[1:-1])})" if knots[1:-1] else "df=1"
    return f"ns({x}, {inner}, Boundary.knots=c({knots[0]}, {knots[-1]}))"


def _learned(design: Design) -> dict[str, str]:
    factors = *design.factors, *design.offsets
    texts = {f.label: " ".join(_numbers(f.memory.learned)) for f in factors}
    return {k: _digest(text) for k, text in texts.items() if text}


def _numbers(state: object) -> list[str]:
    """All that a term keeps, however deeply, rounded so that the order of a sum does not matter."""
    if isinstance(state, Mapping):
        state = list(state.values())
    elif isinstance(state, np.ndarray | np.generic):
        state = state.tolist()
    if isinstance(state, list | tuple):
        return [text for part in state for text in _numbers(part)]
    return [f"{state:.9g}"] if isinstance(state, int | float) else []
