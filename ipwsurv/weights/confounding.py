"""What the weights leave: the columns by which the pseudo-population is still confounded.

Weights remove only the association that their denominator models and their numerator does not.
They leave the covariates of a numerator; `by`, if that process has a numerator; and `eligible`,
because the other rows get the factor 1. Under censoring, those rows have no loss to make up for,
so `eligible` is left only by a numerator. Time and treatment history are no confounders.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.roles import Role, is_constant, role_of
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.weights.product import Product
from ipwsurv.weights.specification import WeightSpec


@dataclass(frozen=True)
class Confounder:
    """A column of `cohort`, and the argument that leaves it: "numerator", "by" or "eligible".

    `baseline` says that only its value on a subject's first row is left.
    """

    name: str
    argument: str
    baseline: bool
    cohort: Cohort


def left_confounded(
    product: Product, analysed: Parts[Array], treatments: Sequence[str]
) -> list[Confounder]:
    """The confounders of the `analysed` rows of the origin."""
    return [c for c in conditioned_on(product) if confounds(c, analysed, treatments)]


def conditioned_on(product: Product) -> list[Confounder]:
    """The columns that the weights leave, before their roles are looked at."""
    found = {
        (name, argument, when == "baseline"): process.cohort
        for process in product.processes
        for argument, uses in _conditions(process.spec)
        for name, when in sorted(uses)
    }
    return [Confounder(*key, cohort) for key, cohort in found.items()]


def confounds(column: Confounder, analysed: Parts[Array], treatments: Sequence[str]) -> bool:
    """Whether a column differs between analysed rows by more than time and treatment history."""
    cohort, name = column.cohort, column.name
    if name in (cohort.time, cohort.stop, *treatments) or is_constant(
        cohort.panels, name, analysed
    ):
        return False
    return role_of(cohort.panels, name, analysed, treatments) not in (Role.TIME, Role.HISTORY)


def _conditions(spec: WeightSpec) -> Iterator[tuple[str, set[tuple[str, str]]]]:
    if spec.numerator is not None:
        yield "numerator", spec.numerator.uses()
        if spec.by is not None:
            yield "by", spec.by.uses()
    if spec.eligible is not None and (spec.numerator is not None or not spec.censoring):
        yield "eligible", spec.eligible.uses()
