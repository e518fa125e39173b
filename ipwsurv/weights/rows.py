"""Which rows a weight model is fitted on, and with what response."""

from dataclasses import dataclass

import numpy as np

from ipwsurv.data.checks import check_final, check_present, checked_weights
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.values import as_binary, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array, unit_weights
from ipwsurv.fitters.sized import Sized
from ipwsurv.formula.evaluate import evaluate, recorded
from ipwsurv.formula.factors import Factor, unknown_rows
from ipwsurv.weights.specification import WeightSpec

FAMILY_ADVICE = 'Pass family="multinomial", "ordinal" or "gaussian", or recode it as 0/1.'


@dataclass(frozen=True)
class ModelledRows(Sized):
    """For each row of a panel: the response, whether it is modelled, and its sampling weight.

    `ended` marks the rows from which `missing="censor"` ended follow-up.
    """

    y: Array
    flags: Array
    ended: Array
    sampling: Array

    def positions(self) -> Array:
        """The positions of the modelled rows."""
        return np.flatnonzero(self.flags)


def modelled_rows(
    panel: Panel, spec: WeightSpec, levels: Factor | None, sampling: Array | None
) -> ModelledRows:
    """Apply `kind`, `lost`, `eligible` and `missing`. `levels` codes a categorical treatment."""
    y = _response(panel, spec, levels)
    flags = _rows_of_kind(panel, spec, y)
    ended = np.zeros(panel.length, dtype=bool)
    if spec.eligible is not None:
        name = spec.eligible.label
        eligible = as_binary(evaluate(spec.eligible, panel), name)
        if spec.missing == "censor":
            ended = flags & is_missing(eligible)
        check_present(panel, eligible, name, flags & ~ended)
        flags &= eligible == 1
    # A tilt needs the treatment of those who are not eligible, too.
    entries = panel.flag(panel.first) if spec.tilted else np.False_
    if spec.missing == "censor":
        ended |= entries & is_missing(y)
        ended = panel.running_sum(ended | (flags & _incomplete(panel, spec, y))) > 0
        flags &= ~ended
    needed = flags | (entries & ~ended) if spec.tilted else flags
    if found := panel.found(needed & ~np.isfinite(y)):
        noun = "baseline row" if spec.tilted else "modelled row"
        raise IpwsurvError(
            f"{spec.response} is missing on {found.describe(noun)}. Fill it, or pass "
            'missing="censor" to end follow-up there.'
        )
    if sampling is not None:
        sampling = panel.spread(sampling)
    elif spec.sampling_weights is not None:
        sampling = checked_weights(panel, spec.sampling_weights, "sampling_weights")
    _check_own_baseline(panel, spec, flags)
    y = np.where(needed, y, 0).astype(float if spec.family == "gaussian" else np.int16)
    return ModelledRows(
        y, flags, ended, unit_weights(panel.length) if sampling is None else sampling
    )


def carried_rows(panel: Panel, columns: list[str], rows: Array) -> FlaggedRows:
    """The rows, among those flagged, on which one of the columns is carried forward."""
    missing = np.zeros(panel.length, dtype=bool)
    for name in columns:
        missing |= is_missing(panel.column(name))
    return panel.found(missing & rows)


def _response(panel: Panel, spec: WeightSpec, levels: Factor | None) -> Array:
    values = recorded(spec.denominator.response, panel)
    if spec.family == "binomial":
        return as_binary(values, spec.response, "" if spec.censoring else FAMILY_ADVICE)
    if levels is None:
        return as_numbers(values, spec.response)
    known = np.flatnonzero(~is_missing(values))
    y = np.full(panel.length, np.nan)
    y[known] = levels.values(panel.carrying(False), known)
    return y


def _rows_of_kind(panel: Panel, spec: WeightSpec, y: Array) -> Array:
    if spec.kind == "baseline":
        return panel.flag(panel.first)
    if panel.time is None and (found := panel.found(panel.position > 0)):
        raise IpwsurvError(
            f"Subjects have several rows ({found}), so their order matters. Pass time=, or "
            "leave out id= if each row is its own subject."
        )
    if spec.tilted and (found := panel.found(panel.position > 0)):
        raise IpwsurvError(
            f'estimand="{spec.estimand.name}" is for a treatment that is decided once, but '
            f'{spec.response} is modelled on later rows too ({found}). Pass kind="baseline" if the '
            "first row decides it, or leave estimand= out."
        )
    if spec.kind == "initiation" and panel.length > len(panel.first):
        return _until_initiation(panel, spec, y)
    flags = np.ones(panel.length, dtype=bool)
    if spec.censoring:
        check_final(panel, y, spec.response, "censoring")
    if spec.event is not None:
        flags = as_binary(panel.column(spec.event), spec.event) != 1
    return flags


def _until_initiation(panel: Panel, spec: WeightSpec, y: Array) -> Array:
    if spec.family == "gaussian":
        raise IpwsurvError(
            'A continuous treatment has no initiation. Pass kind="repeated" or kind="baseline".'
        )
    treated = np.append(np.flatnonzero(y > 0), panel.length)
    begins = np.minimum(treated[treated.searchsorted(panel.first)], panel.last)
    after = np.arange(panel.length) > panel.spread(begins)
    changed = after & (y != panel.spread(y[begins])) & ~is_missing(y)
    if found := panel.found(changed):
        raise IpwsurvError(
            f"{spec.response} stops or changes after it began, on {found}, but kind="
            '"initiation" takes it to last. Pass kind="repeated" with lag('
            f"{spec.response}, fill=0) in the models, or recode it as ever treated."
        )
    return ~after


def _incomplete(panel: Panel, spec: WeightSpec, y: Array) -> Array:
    """The rows on which a term is unknown because a recorded value is missing."""
    incomplete = is_missing(y)
    for expression in spec.expressions:
        gaps = np.logical_or.reduce([is_missing(panel.column(c)) for c in expression.columns])
        if gaps.any():
            incomplete |= unknown_rows(expression, panel) & (panel.running_sum(gaps) > 0)
    return incomplete


def _check_own_baseline(panel: Panel, spec: WeightSpec, flags: Array) -> None:
    own = {(name, "baseline") for name in spec.denominator.response.columns}
    for expression in spec.expressions:
        if own & expression.uses() and flags[panel.first].any():
            raise IpwsurvError(
                f"On a subject's first row, {expression.label} is the current value of "
                f"{spec.response}, which is what the model predicts. Use lag({spec.response}, "
                "fill=0), or leave the first rows out with eligible=."
            )
