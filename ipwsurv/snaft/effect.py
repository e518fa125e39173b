"""The terms inside exp(psi · ...): each is the treatment, times any modifiers."""

import ast
from dataclasses import dataclass, replace

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.formula.design import Design, learn_design
from ipwsurv.formula.syntax import Expression
from ipwsurv.snaft.follow_up import FollowUp
from ipwsurv.snaft.specification import SnaftSpec


@dataclass(frozen=True, eq=False)
class Effect:
    """The structural model's terms. `modifier` holds each row's, as if it were treated.

    `levels` are its distinct rows, after a first row of zeros for no treatment. They are the
    values over which K(k, psi) is the infimum. `level` is the one that each row received.
    """

    design: Design
    modifier: Array
    levels: Array
    level: Array

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return self.design.names

    @property
    def plain(self) -> bool:
        """Whether the treatment is the only term."""
        return [len(term) for term in self.design.terms] == [1]


def read_effect(spec: SnaftSpec, follow_up: FollowUp) -> Effect:
    """Build the modifiers, and refuse terms that do not vanish without treatment."""
    _check_terms(spec)
    _check_timing(spec, follow_up)
    panel, kept = follow_up.panel, np.flatnonzero(follow_up.kept)
    design = learn_design(spec.formula, follow_up.cohort.panels, Parts([kept]), structural=True)
    blocks = []
    for term, sources in zip(design.terms, spec.formula.terms, strict=True):
        pairs = zip(term, sources, strict=True)
        rest = tuple(factor for factor, source in pairs if not _is_treatment(spec, source))
        if rest:
            blocks.append(replace(design, terms=(rest,)).matrix(panel, kept).dense())
        else:
            blocks.append(np.ones((1, len(kept))))
    values = np.vstack(blocks).T
    if len(design.names) != values.shape[1]:
        raise IpwsurvError("The treatment must be a plain 0/1 column, not a factor. Recode it.")
    modifier, level = np.zeros((panel.length, values.shape[1])), np.zeros(panel.length, np.intp)
    distinct, codes = _distinct_rows(values)
    modifier[kept], level[kept] = values, codes + 1
    levels = np.vstack([np.zeros(values.shape[1]), distinct])
    return Effect(design, modifier, levels, np.where(follow_up.treated, level, 0))


def check_identified(effect: Effect, follow_up: FollowUp, modelled: Array) -> None:
    """Raise unless the nested trials inform every parameter."""
    for rows, where in (
        (modelled, "the rows of the treatment model"),
        (follow_up.treated & follow_up.ever(follow_up.event), "the treated rows before events"),
    ):
        if not rows.any():
            raise IpwsurvError(
                "No treated subject has an event, so psi has no finite estimate. More follow-up "
                "is needed."
            )
        x = effect.modifier[rows]
        x = x / np.maximum(np.abs(x).max(axis=0), 1e-300)
        for j, name in enumerate(effect.names):
            if np.linalg.matrix_rank(x[:, : j + 1], tol=1e-9 * np.sqrt(len(x))) <= j:
                raise IpwsurvError(
                    f"{name} cannot be estimated: on {where}, its modifier is zero, constant or "
                    "collinear with earlier terms. Remove the term."
                )


def _is_treatment(spec: SnaftSpec, expression: Expression) -> bool:
    return ast.dump(expression.tree) == ast.dump(spec.treatment.response.tree)


def _distinct_rows(values: Array) -> tuple[Array, Array]:
    codes = np.zeros(len(values), dtype=np.intp)
    for column in values.T:
        if np.ptp(column):
            inverse = np.unique(column, return_inverse=True)[1]
            codes = np.unique(codes * len(values) + inverse, return_inverse=True)[1]
    distinct = np.empty((codes.max() + 1, values.shape[1]))
    distinct[codes] = values
    return distinct, codes


def _check_terms(spec: SnaftSpec) -> None:
    treatment = spec.treatment.response
    name, own = treatment.label, {use for use in treatment.uses() if use[1] == "current"}
    if spec.formula.offsets:
        raise IpwsurvError(
            "A structural nested model has no offset. Put it in treatment= or censoring=."
        )
    if not spec.formula.terms:
        raise IpwsurvError(f'"{spec.formula.text}" has no term. Put {name} on its right.')
    for term in spec.formula.terms:
        others = [e for e in term if not _is_treatment(spec, e)]
        if len(others) == len(term):
            raise IpwsurvError(
                f"The term {':'.join(e.label for e in term)} is not {name} or a product with "
                f"{name}. The right side holds only the effect of treatment, as in {name} + "
                f"{name}:B (with : and not *). Confounders go in treatment=."
            )
        for other in others:
            if own & other.uses() or any((c, "baseline") in other.uses() for c, _ in own):
                raise IpwsurvError(
                    f"The modifier {other.label} can use the current value of {name}. It must be "
                    f"known before treatment is chosen: use lag({name}, fill=0) in it."
                )


def _check_timing(spec: SnaftSpec, follow_up: FollowUp) -> None:
    """Raise if a term uses what is known only at the end of its row."""
    formula = spec.formula
    assert formula.stop is not None
    later = set(formula.response.columns)
    if spec.censoring is not None:
        later |= set(spec.censoring.response.columns)
    if np.ptp((follow_up.stop - follow_up.start)[follow_up.kept]) > 2 * follow_up.slack:
        later |= set(formula.stop.columns)
    later -= set(formula.start.columns if formula.start else ())
    later -= {spec.admin} if isinstance(spec.admin, str) else set()
    for model in (formula, spec.treatment):
        for name, when in sorted(model.uses()):
            if name in later and when != "past":
                raise IpwsurvError(
                    f'The terms of "{model.text}" use {name}, which is known only at the end of '
                    "the row and tells of the outcome. Use what was known at its start."
                )
