"""The checks of weight models that need no outcome model. The others are in `msm.checks`."""

import re

import numpy as np

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import FlaggedRows, Panel
from ipwsurv.data.roles import Role, changes_within, role_of
from ipwsurv.data.values import is_missing, level_name
from ipwsurv.errors import IpwsurvError, first_few, warn
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.evaluate import evaluate
from ipwsurv.formula.syntax import Expression
from ipwsurv.formula.terms import Formula
from ipwsurv.weights.rows import ModelledRows, carried_rows
from ipwsurv.weights.specification import WeightSpec

_ORDERED = re.compile(
    r"\d|\b(low|medium|high|mild|moderate|severe|poor|fair|good|light|heavy|much|little|less|more|"
    r"very|none|never|rarely|some|often|always|daily|weekly|stage|grade|class|under|normal|over|"
    r"obese|small|large|young|old|agree|disagree|primary|secondary|college)",
    re.IGNORECASE,
)
"""What the labels of a scale have, and those of a nominal code do not."""

_NUMBERING = re.compile(
    r"^\W*\d+\s*[.):=\]-]\s*(?=[a-z])|(site|cent(er|re)|clinic|region) *\d+", re.I
)
"""A number in a label that only names it, as in `1. White` or `Site 2`."""


def check_process(spec: WeightSpec, cohort: Cohort, modelled: Parts[ModelledRows]) -> list[str]:
    """Raise or warn about the models and their rows, and return remarks for the summary."""
    name, panels = spec.response, cohort.panels
    rows, positive, early, length, subjects = panels.total(_row_counts, modelled)
    if not rows:
        raise IpwsurvError(f"No row is left to model {name}. Check eligible= and missing=.")
    _check_roles_of_models(spec)
    check_nominal_codes(spec.denominator, cohort)
    if spec.kind == "initiation" and length > subjects and positive and not early:
        warn(
            f"{name} is 1 only on subjects' last rows, like a censoring indicator. If it is one, "
            'pass kind="censoring".',
            "looks-like-censoring",
        )
    if spec.kind == "repeated" and spec.family == "binomial":
        _check_history(spec, cohort, modelled)
    if spec.lost == "after" and length == subjects:
        warn(
            f'With lost="after" and one row for each subject, every weight for {name} is 1. Cut '
            "the rows into short periods with split_rows(), and pass id= and time=.",
            "one-row-censoring",
        )
    if spec.kind == "baseline" and length > subjects:
        _check_baseline(spec, cohort)
    if ended := panels.total(_ended, modelled):
        warn(
            f'missing="censor" ended follow-up before {ended}. This loss is taken as '
            "non-informative; if it may not be, code it in the censoring indicator.",
            "missing-ends-follow-up",
        )
    if spec.missing == "carry" and (carried := panels.total(_carried, _columns(spec), modelled)):
        return [f"The last value was carried forward on {carried.describe('modelled row')}."]
    return []


def check_nominal_codes(formula: Formula, cohort: Cohort) -> None:
    """Warn of a column that enters as a number, although its labels name unordered categories."""
    for name in (factor.name for factor in formula.factors):
        if name is None or name not in cohort.codebook.values:
            continue
        labels, values = cohort.codebook.values[name], cohort.panels.only().column(name)
        if not isinstance(values, np.ndarray):
            continue
        words = [
            labels.get(level_name(code)) for code in np.unique(values[~is_missing(values)]).tolist()
        ]
        ordered = sum(bool(_ORDERED.search(_NUMBERING.sub("", str(word)))) for word in words) >= 2
        if len(words) > 2 and None not in words and not ordered:
            warn(
                f"{name} enters as a number, but its codes stand for categories "
                f"({first_few(words)}). Write C({name}); or, if a trend over the codes is meant, "
                f"I({name}).",
                "nominal-code",
            )


def _row_counts(panel: Panel, modelled: ModelledRows) -> Array:
    """The numbers of modelled rows, positive ones, those before a last row, rows and subjects."""
    positive = modelled.flags & (modelled.y != 0)
    total = np.count_nonzero(positive)
    early = total - np.count_nonzero(positive[panel.last])
    return np.array([modelled.flags.sum(), total, early, panel.length, len(panel.first)])


def _check_history(spec: WeightSpec, cohort: Cohort, modelled: Parts[ModelledRows]) -> None:
    """A treatment that never stops is certain once begun, which the model must be able to see."""
    stops, goes_on = cohort.panels.total(_after_treatment, modelled)
    if stops or goes_on < 20:
        return
    own, flags = spec.denominator.response.columns, modelled.map(lambda rows: rows.flags)
    names = _columns(spec)
    if not any(c in own or role_of(cohort.panels, c, flags, own) == Role.HISTORY for c in names):
        warn(
            f'{spec.response} never stops once begun, but kind="repeated" models each row as a new '
            "choice, with no term for past treatment. The weights are wrong. Pass "
            'kind="initiation".',
            "never-stops",
        )


def _after_treatment(panel: Panel, modelled: ModelledRows) -> Array:
    """Of the modelled rows that follow a treated one, how many are untreated and treated."""
    return np.bincount(modelled.y[modelled.flags & (panel.previous(modelled.y) == 1)], minlength=2)


def _check_roles_of_models(spec: WeightSpec) -> None:
    top, bottom = spec.numerator, spec.denominator
    if top is None:
        return
    if _terms(top) == _terms(bottom):
        warn(
            f"The numerator and the denominator for {spec.response} are the same model, so every "
            "weight is 1. Put the confounders in the denominator only.",
            "models-identical",
        )
    elif top.uses() > bottom.uses():
        extra = first_few(sorted({name for name, _ in top.uses() - bottom.uses()}), 12)
        warn(
            f"The numerator for {spec.response} has {extra}, and the denominator does not. Such "
            "weights add confounding. Swap the two formulas: the numerator comes first, and the "
            "denominator has the confounders.",
            "models-swapped",
        )


def _terms(formula: Formula) -> set[frozenset[str]]:
    specials = [[f"strata {s.label}"] for s in formula.strata]
    specials += [[f"offset {o.label}"] for o in formula.offsets]
    terms = [[factor.label for factor in term] for term in formula.terms]
    return set(map(frozenset, terms + specials))


def _check_baseline(spec: WeightSpec, cohort: Cohort) -> None:
    """`kind="baseline"` models each subject's first row, which must be the right one."""
    names = [*_columns(spec), *spec.denominator.response.columns, spec.sampling_weights]
    if cohort.time is None and (changing := cohort.panels.total(_changing, names)):
        warn(
            f"{first_few(dict.fromkeys(changing))} changes within subjects, and without time= the "
            "baseline is whichever of a subject's rows comes first in the data. Pass time=.",
            "unordered-baseline",
        )
    if spec.eligible is not None and (late := cohort.panels.total(_eligible_later, spec.eligible)):
        warn(
            f"{late.describe('subject')} become eligible only after their first row. kind="
            '"baseline" models first rows only, so they are never modelled, and keep the weight 1. '
            "Begin follow-up at eligibility: drop the earlier rows before estimating the weights.",
            "never-modelled",
        )


def _columns(spec: WeightSpec) -> list[str]:
    return sorted({column for expression in spec.expressions for column in expression.columns})


def _eligible_later(panel: Panel, eligible: Expression) -> FlaggedRows:
    flags = evaluate(eligible, panel) == 1
    return panel.found(panel.first[panel.ever(flags) & ~flags[panel.first]])


def _changing(panel: Panel, names: list[str | None]) -> list[str]:
    return [name for name in names if name and changes_within(panel, panel.column(name))]


def _ended(panel: Panel, modelled: ModelledRows) -> FlaggedRows:
    return panel.found(modelled.ended)


def _carried(panel: Panel, columns: list[str], modelled: ModelledRows) -> FlaggedRows:
    return carried_rows(panel, columns, modelled.flags)
