"""Which rows a weight model is fitted on, and with what response."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.data.checks import check_final, check_present, checked_weights
from ipwsurv.data.panel import Found, Panel
from ipwsurv.data.values import as_binary, as_numbers, is_missing
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array, unit_weights
from ipwsurv.formula.evaluate import evaluate, recorded
from ipwsurv.formula.factors import Factor, unknown_rows
from ipwsurv.formula.syntax import Expression
from ipwsurv.weights.recipe import Recipe

FAMILY_ADVICE = 'Pass family="multinomial", "ordinal" or "gaussian", or recode it as 0/1.'


@dataclass(frozen=True)
class Modelled:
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
    panel: Panel, recipe: Recipe, levels: Factor | None, sampling: Array | None
) -> Modelled:
    """Apply `kind`, `lost`, `eligible` and `missing`. `levels` codes a categorical treatment."""
    y = _response(panel, recipe, levels)
    flags = _rows_of_kind(panel, recipe, y)
    ended = np.zeros(panel.length, dtype=bool)
    if recipe.eligible is not None:
        name, eligible = _eligible(panel, recipe.eligible)
        if recipe.missing == "censor":
            ended = flags & is_missing(eligible)
        check_present(panel, eligible, name, flags & ~ended)
        flags &= eligible == 1
    if recipe.missing == "censor":
        ended = panel.running_sum(ended | (flags & _incomplete(panel, recipe, y))) > 0
        flags &= ~ended
    if found := panel.found(flags & ~np.isfinite(y)):
        raise IpwsurvError(
            f"{recipe.response} is missing on {found.describe('modelled row')}. Fill it, or pass "
            'missing="censor" to end follow-up there.'
        )
    if sampling is not None:
        sampling = panel.spread(sampling)
    elif recipe.sampling_weights is not None:
        sampling = checked_weights(panel, recipe.sampling_weights, "sampling_weights")
    _check_own_baseline(panel, recipe, flags)
    y = np.where(flags, y, 0).astype(float if recipe.family == "gaussian" else np.int16)
    return Modelled(y, flags, ended, unit_weights(panel.length) if sampling is None else sampling)


def tally(panel: Panel, modelled: Modelled) -> Array:
    """Modelled rows; those with a response other than 0; of these, not last rows; all rows."""
    positive = modelled.flags & (modelled.y != 0)
    total = np.count_nonzero(positive)
    early = total - np.count_nonzero(positive[panel.last])
    return np.array([modelled.flags.sum(), total, early, panel.length, len(panel.first)])


def carried_rows(panel: Panel, columns: list[str], rows: Array) -> Found:
    """The rows, among those flagged, on which one of the columns is carried forward."""
    missing = np.zeros(panel.length, dtype=bool)
    for name in columns:
        missing |= is_missing(panel.column(name))
    return panel.found(missing & rows)


def _response(panel: Panel, recipe: Recipe, levels: Factor | None) -> Array:
    values = recorded(recipe.denominator.response, panel)
    if recipe.family == "binomial":
        return as_binary(values, recipe.response, "" if recipe.censoring else FAMILY_ADVICE)
    if levels is None:
        return as_numbers(values, recipe.response)
    known = np.flatnonzero(~is_missing(values))
    y = np.full(panel.length, np.nan)
    y[known] = levels.values(panel.carrying(False), known)
    return y


def _rows_of_kind(panel: Panel, recipe: Recipe, y: Array) -> Array:
    if recipe.kind == "baseline":
        return panel.flag(panel.first)
    if panel.time is None and (found := panel.found(panel.position > 0)):
        raise IpwsurvError(
            f"Subjects have several rows ({found}), so their order matters. Pass time=, or "
            "leave out id= if each row is its own subject."
        )
    if recipe.kind == "initiation" and panel.length > len(panel.first):
        return _until_initiation(panel, recipe, y)
    flags = np.ones(panel.length, dtype=bool)
    if recipe.censoring:
        check_final(panel, y, recipe.response, "censoring")
    if recipe.event is not None:
        flags = as_binary(panel.column(recipe.event), recipe.event) != 1
    return flags


def _until_initiation(panel: Panel, recipe: Recipe, y: Array) -> Array:
    if recipe.family == "gaussian":
        raise IpwsurvError(
            'A continuous treatment has no initiation. Pass kind="repeated" or kind="baseline".'
        )
    treated = np.where(y > 0, np.arange(panel.length), panel.length)
    begins = panel.spread(np.minimum.reduceat(treated, panel.first))
    after = np.flatnonzero(np.arange(panel.length) > begins)
    changed = after[(y[after] != y[begins[after]]) & ~is_missing(y[after])]
    if found := panel.found(changed):
        raise IpwsurvError(
            f"{recipe.response} stops or changes after it began, on {found}, but kind="
            '"initiation" takes it to last. Pass kind="repeated" with lag('
            f"{recipe.response}, fill=0) in the models, or recode it as ever treated."
        )
    return ~panel.flag(after)


def _eligible(panel: Panel, eligible: Expression | pd.Series) -> tuple[str, Array]:
    if isinstance(eligible, Expression):
        return eligible.label, as_binary(evaluate(eligible, panel), eligible.label)
    return "eligible", as_binary(panel.per_row(eligible, "eligible"), "eligible")


def _incomplete(panel: Panel, recipe: Recipe, y: Array) -> Array:
    """The rows on which a term is unknown because a recorded value is missing."""
    incomplete = is_missing(y)
    for expression in recipe.expressions:
        gaps = np.logical_or.reduce([is_missing(panel.column(c)) for c in expression.columns])
        if gaps.any():
            incomplete |= unknown_rows(expression, panel) & (panel.running_sum(gaps) > 0)
    return incomplete


def _check_own_baseline(panel: Panel, recipe: Recipe, flags: Array) -> None:
    own = {(name, "baseline") for name in recipe.denominator.response.columns}
    for expression in recipe.expressions:
        if own & expression.uses() and flags[panel.first].any():
            raise IpwsurvError(
                f"On a subject's first row, {expression.label} is the current value of "
                f"{recipe.response}, which is what the model predicts. Use lag({recipe.response}, "
                "fill=0), or leave the first rows out with eligible=."
            )
