"""One treatment or censoring process: its models, and the factor that they give each row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.episodes import Episodes
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import level_name
from ipwsurv.errors import IpwsurvError, warn
from ipwsurv.fitters.cox import Cox
from ipwsurv.fitters.fitter import Fitter
from ipwsurv.fitters.glm import Glm
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.threads import one_blas_thread
from ipwsurv.fitters.treatments import Multinomial, Normal, Ordinal
from ipwsurv.formula.evaluate import recorded
from ipwsurv.formula.factors import Factor, learn_factor
from ipwsurv.models.nuisance import response_varies
from ipwsurv.weights.checks import check_process
from ipwsurv.weights.estimand import Estimand
from ipwsurv.weights.model import WeightFit, fit_weight_model
from ipwsurv.weights.rows import ModelledRows, modelled_rows
from ipwsurv.weights.specification import WeightSpec

MAX_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Process:
    """A treatment or a kind of censoring, with its fitted models.

    `log_factors` holds, by role, each row's log probability, and 0 where it is not modelled.
    """

    spec: WeightSpec
    cohort: Cohort
    modelled: Parts[ModelledRows]
    models: dict[str, WeightFit]
    log_factors: dict[str, Parts[Array]]
    notes: tuple[str, ...]
    levels: tuple[str, ...]

    def factors(self, role: str) -> Parts[Array]:
        """The log factor that each row adds to the running product in `role`."""
        logs = self.log_factors.get(role) or self.cohort.panels.map(_zeros)
        return self.cohort.panels.map(_applied, logs, self.modelled, self.spec.lost)

    def running(self, role: str) -> Parts[Array]:
        """The log of the running product in `role`."""
        return self.cohort.panels.map(Panel.running_sum, self.factors(role))

    def log_weight(self) -> Parts[Array]:
        """The log of the numerator's running product over the denominator's, times any tilt."""
        logs = self.log_factors.get("numerator", 0.0), self.log_factors["denominator"]
        ratio = self.cohort.panels.map(_log_weight, *logs, self.modelled, self.spec.lost)
        return ratio.map(_times, self.at_baseline(Estimand.tilt)) if self.spec.tilted else ratio

    def at_baseline(self, method: Callable[[Estimand, Array, Array], Array]) -> Parts[Array]:
        """A method of the estimand on each subject's first row, repeated on all its rows.

        It is NaN for a subject whose follow-up `missing="censor"` ended at once.
        """
        function, logs = partial(method, self.spec.estimand), self.log_factors["denominator"]
        return self.cohort.panels.map(_at_baseline, function, logs, self.modelled)

    def in_memory(self, feature: str) -> "ProcessInMemory":
        """Its arrays, which `feature` needs in memory."""
        panel = self.cohort.panels.only(feature)
        logs = {role: logs.only() for role, logs in self.log_factors.items()}
        return ProcessInMemory(
            self.spec, panel, self.modelled.only(), self.models, logs, self.levels
        )

    def marked(self) -> Array:
        """The rows on which a binary response is 1, whether or not they are modelled."""
        return recorded(self.spec.denominator.response, self.cohort.panels.only()) == 1

    def unstabilized(self) -> "Process":
        """The process without its numerator."""
        return replace(
            self,
            spec=replace(self.spec, numerator=None),
            models={
                k: model for k, model in self.models.items() if model.spec.role == "denominator"
            },
            log_factors={"denominator": self.log_factors["denominator"]},
        )


@dataclass(frozen=True, eq=False)
class ProcessInMemory:
    """A `Process` whose rows are one panel."""

    spec: WeightSpec
    panel: Panel
    modelled: ModelledRows
    models: dict[str, WeightFit]
    log_factors: dict[str, Array]
    levels: tuple[str, ...]

    def on(self, episodes: Episodes) -> "ProcessInMemory":
        """The process on episodes that are made of its rows."""
        link, rows = episodes.link, self.modelled
        modelled = ModelledRows(*(v[link] for v in (rows.y, rows.flags, rows.ended, rows.sampling)))
        logs = {role: values[link] for role, values in self.log_factors.items()}
        return replace(self, panel=episodes, modelled=modelled, log_factors=logs)

    def probability(self, role: str) -> Array:
        """The fitted probability that a binary response is 1, on the modelled rows."""
        logs = self.log_factors[role]
        if self.spec.censoring:
            return -np.expm1(logs)
        return np.where(self.modelled.y == 1, np.exp(logs), -np.expm1(logs))


@one_blas_thread()
def fit_process(spec: WeightSpec, cohort: Cohort) -> Process:
    """Fit the numerator and the denominator, once for each level of `by`."""
    cohort = cohort.carrying(spec.missing == "carry")
    panels = cohort.panels
    if spec.denominator.survival or spec.family != "binomial":
        panels.only("A Cox, multinomial, ordinal or gaussian weight model")
    levels = _treatment_levels(spec, cohort)
    sampling = None if cohort.sample is None else cohort.sample.weights()
    modelled = panels.map(modelled_rows, spec, levels, sampling)
    notes = check_process(spec, cohort, modelled)

    models: dict[str, WeightFit] = {}
    log_factors = {role: panels.map(_zeros) for role in spec.formulas}
    for suffix, rows in _groups(spec, cohort, modelled).items():
        fitter, rows = _fitter(spec, levels, rows)
        if not response_varies(np.concatenate(rows.collect(_extremes)), fitter):
            _certain(spec, suffix)
            continue
        for role, formula in spec.formulas.items():
            name = f"the {role} model for {spec.response}{suffix}"
            model, logs = fit_weight_model(
                formula, fitter, cohort, rows, role=role, name=name, censoring=spec.censoring
            )
            models[role + suffix] = model
            log_factors[role] = log_factors[role].map(_filled, rows, logs)
    names = tuple(map(level_name, levels.levels or ())) if levels else ()
    return Process(spec, cohort, modelled, models, log_factors, tuple(notes), names)


def _treatment_levels(spec: WeightSpec, cohort: Cohort) -> Factor | None:
    if spec.family not in ("multinomial", "ordinal"):
        return None
    response, panel = spec.denominator.response, cohort.panels.only()
    levels = learn_factor(response, cohort.panels, None, levels=True)
    if len(levels.levels or ()) > MAX_LEVELS:
        raise IpwsurvError(
            f"{response.label} has over {MAX_LEVELS} distinct values. Group them, or pass "
            'family="gaussian".'
        )
    words = isinstance(recorded(response, panel), pd.Categorical) and response.function is None
    declared = isinstance(panel.series(response.columns[0]).dtype, pd.CategoricalDtype)
    if words and not declared and (spec.family == "ordinal" or _begins(spec, panel)):
        raise IpwsurvError(
            f"{response.label} is text, so its levels have no order and no untreated first level. "
            f'Give them with pd.Categorical(data["{response.label}"], categories=[...]).'
        )
    return levels


def _begins(spec: WeightSpec, panel: Panel) -> bool:
    return spec.kind == "initiation" and panel.length > len(panel.first)


def _groups(
    spec: WeightSpec, cohort: Cohort, modelled: Parts[ModelledRows]
) -> dict[str, Parts[ModelledRows]]:
    """The modelled rows of each level of `by`, keyed by what to add to a model's name."""
    if spec.by is None:
        return {"": modelled}
    positions = modelled.map(ModelledRows.positions)
    factor = learn_factor(spec.by, cohort.panels, positions, levels=True)
    label, levels = factor.label, factor.levels or ()
    codes = cohort.panels.map(factor.values, positions)
    if len(levels) > 20 * MAX_LEVELS:
        raise IpwsurvError(f"{label} has {len(levels):,} levels, too many for by=. Make it a term.")
    return {
        f" [{label} = {level_name(level)}]": modelled.map(_subset, codes, code)
        for code, level in enumerate(levels)
    }


def _fitter(
    spec: WeightSpec, levels: Factor | None, rows: Parts[ModelledRows]
) -> tuple[Fitter, Parts[ModelledRows]]:
    """The fitter, and the rows with a categorical response recoded to the levels that occur."""
    if spec.denominator.survival:
        return Cox(spec.ties), rows
    if levels is None:
        return (Normal() if spec.family == "gaussian" else Glm(link=spec.link)), rows
    modelled = rows.only()
    used = np.unique(modelled.y[modelled.flags])
    names = tuple(level_name((levels.levels or ())[code]) for code in used)
    fitter = Ordinal(names, spec.link) if spec.family == "ordinal" else Multinomial(names)
    return fitter, Parts([replace(modelled, y=np.searchsorted(used, modelled.y))])


def _certain(spec: WeightSpec, suffix: str) -> None:
    """A level of `by` in which the response never varies has probability 1, and needs no model."""
    message = f"{spec.response} has a single value on all modelled rows{suffix}"
    if not suffix or spec.family == "gaussian":
        advice = "; if nobody is censored, leave out these weights" if spec.censoring else ""
        raise IpwsurvError(f"{message}, so there is nothing to model. Check its coding{advice}.")
    factor = f"1, or 0 outside {spec.estimand.population}" if spec.tilted else "1"
    warn(
        f"{message}. Those rows get the factor {factor}, and the other value is never seen there. "
        "Check by=.",
        "single-value",
    )


def _extremes(modelled: ModelledRows) -> Array:
    y = modelled.y[modelled.flags]
    return np.array([y.min(), y.max()]) if len(y) else y


def _subset(modelled: ModelledRows, codes: Array, code: int) -> ModelledRows:
    flags = modelled.flags.copy()
    flags[modelled.flags] = codes == code
    return replace(modelled, flags=flags)


def _zeros(panel: Panel) -> Array:
    return np.broadcast_to(0.0, panel.length)


def _filled(logs: Array, modelled: ModelledRows, values: Array) -> Array:
    if len(values) == len(logs):
        return values
    logs = logs.copy()
    logs[modelled.flags] = values
    return logs


def _at_baseline(
    panel: Panel, function: Callable[[Array, Array], Array], logs: Array, modelled: ModelledRows
) -> Array:
    first = panel.first
    values = function(logs[first], modelled.y[first])
    return panel.spread(np.where(modelled.ended[first], np.nan, values))


def _times(logs: Array, factor: Array) -> Array:
    with np.errstate(divide="ignore"):
        return logs + np.log(factor)


def _log_weight(
    panel: Panel, top: Array | float, bottom: Array, modelled: ModelledRows, lost: str
) -> Array:
    return panel.running_sum(_applied(panel, top - bottom, modelled, lost))


def _applied(panel: Panel, logs: Array, modelled: ModelledRows, lost: str) -> Array:
    """Log factors on the rows that they apply to; NaN once follow-up has ended."""
    logs = panel.previous(logs) if lost == "after" else logs
    return np.where(modelled.ended, np.nan, logs) if modelled.ended.any() else logs
