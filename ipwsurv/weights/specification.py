"""What the user asked of `ipw_weights`, checked before any model is fitted."""

import ast
from dataclasses import dataclass
from typing import Literal

from ipwsurv.data.cohort import Cohort
from ipwsurv.data.panel import Column
from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.formula.terms import Formula, parse_formula
from ipwsurv.weights.estimand import ESTIMANDS, Estimand

KINDS = ("initiation", "repeated", "censoring", "baseline")
LINKS = {
    "binomial": ("logit", "probit", "cloglog"),
    "ordinal": ("logit", "probit", "cloglog"),
    "multinomial": ("logit",),
    "gaussian": ("logit", "identity"),
}


@dataclass(frozen=True, eq=False)
class WeightSpec:
    """The arguments of `ipw_weights`. One that was a Series is now a column."""

    numerator: Formula | None
    denominator: Formula
    kind: str
    family: str
    link: str
    ties: str
    eligible: Expression | None
    by: Expression | None
    sampling_weights: str | None
    missing: str
    lost: str
    event: str | None
    estimand: Estimand

    @property
    def tilted(self) -> bool:
        """Whether the weights stand for another population than the whole cohort."""
        return bool(self.estimand.levels)

    @property
    def response(self) -> str:
        """The name of the treatment or censoring indicator."""
        return self.denominator.response.label

    @property
    def censoring(self) -> bool:
        """Whether the factor is the probability of the value 0, whatever was observed."""
        return self.kind == "censoring"

    @property
    def formulas(self) -> dict[str, Formula]:
        """The models by role."""
        roles = {"numerator": self.numerator, "denominator": self.denominator}
        return {role: formula for role, formula in roles.items() if formula is not None}

    @property
    def expressions(self) -> list[Expression]:
        """Everything that the models condition on."""
        terms = [e for formula in self.formulas.values() for e in formula.expressions]
        return terms if self.by is None else [*terms, self.by]

    def uses(self, role: str) -> set[tuple[str, str]]:
        """The columns that the model in `role` conditions on, `by` included."""
        if role not in self.formulas:
            return set()
        return self.formulas[role].uses() | (set() if self.by is None else self.by.uses())

    def describe(self) -> str:
        """The kind, the model and any options in words, as in `initiation, logit`."""
        model = self.link if self.family == "binomial" else self.family
        parts = [
            self.kind,
            f"Cox, {self.ties.title()} ties" if self.denominator.survival else model,
        ]
        if self.censoring:
            parts.append(f'lost="{self.lost}"')
        for name, value in (("eligible", self.eligible), ("by", self.by)):
            if value is not None:
                parts.append(f"{name}: {'Series' if value.label == name else value.label}")
        return ", ".join(parts)


def read_weight_spec(
    numerator: str | None,
    denominator: str | None,
    cohort: Cohort,
    *,
    kind: str,
    family: str | None = None,
    link: str = "logit",
    ties: str | None = None,
    eligible: Column | None = None,
    by: Column | None = None,
    sampling_weights: Column | None = None,
    missing: str = "raise",
    lost: str = "during",
    event: str | Literal[False] | None = None,
    estimand: str = "ATE",
) -> tuple[WeightSpec, Cohort]:
    """Parse the formulas and check the options. The cohort gains the Series as columns."""
    if denominator is None:
        raise IpwsurvError('Give the denominator model, as in denominator="A ~ V + L".')
    family = family or "binomial"
    check_choice("kind", kind, KINDS)
    check_choice("family", family, LINKS)
    check_choice("missing", missing, ("raise", "carry", "censor"))
    check_choice("lost", lost, ("during", "after"))
    check_choice("ties", ties, (None, "efron", "breslow"))
    check_choice("link", link, LINKS[family])
    check_choice("estimand", estimand, ESTIMANDS)
    bottom = parse_formula(denominator, cohort.names)
    top = None if numerator is None else parse_formula(numerator, cohort.names)
    if top is not None and _left(top) != _left(bottom):
        raise IpwsurvError(
            f"The numerator models {top.left} and the denominator {bottom.left}. They must have "
            "the same response; multiply separate results with * for separate processes."
        )
    _check_loss(kind, lost, event)
    cohort, rows = _expression(cohort.with_times(bottom.time_columns), "eligible", eligible)
    cohort, groups = _expression(cohort, "by", by)
    cohort, sampling = cohort.with_argument("sampling_weights", sampling_weights)
    options = kind, family, link, ties or "efron", rows, groups, sampling, missing, lost
    spec = WeightSpec(top, bottom, *options, event or None, ESTIMANDS[estimand])
    _check_model(spec, ties)
    _check_own_value(spec)
    if spec.tilted:
        _check_estimand(spec)
    return spec, cohort


def _expression(
    cohort: Cohort, argument: str, given: Column | None
) -> tuple[Cohort, Expression | None]:
    if isinstance(given, str):
        return cohort, parse_expression(given, cohort.names)
    cohort, name = cohort.with_argument(argument, given, labels=argument == "by")
    return cohort, None if name is None else Expression(argument, Expression.column(name).tree)


def _left(formula: Formula) -> list[str]:
    parts = (formula.response, formula.start, formula.stop)
    return [ast.dump(part.tree) for part in parts if part is not None]


def _check_model(spec: WeightSpec, ties: str | None) -> None:
    formula, kind, family = spec.denominator, spec.kind, spec.family
    if formula.survival:
        if kind not in ("initiation", "censoring") or family != "binomial":
            raise IpwsurvError(
                'A Cox weight model is for the time to one event: use kind="initiation" or '
                '"censoring" with a 0/1 indicator, or drop Surv(...).'
            )
        if spec.link != "logit":
            raise IpwsurvError("link= does not apply to a Cox weight model. Leave it out.")
    elif ties is not None:
        raise IpwsurvError("ties= applies only to Surv(start, stop, A) on the left. Leave it out.")
    if kind == "censoring" and family != "binomial":
        raise IpwsurvError(
            "Censoring is binary. Leave out family=, and give each reason for censoring its own "
            "0/1 column and weights."
        )
    if family == "ordinal" and not formula.intercept:
        raise IpwsurvError("An ordinal model needs its intercept. Remove the 0 or -1.")
    if family == "multinomial" and any(model.offsets for model in spec.formulas.values()):
        raise IpwsurvError("A multinomial model has several equations, so no offset. Remove it.")


def _check_estimand(spec: WeightSpec) -> None:
    given = f'estimand="{spec.estimand.name}"'
    if spec.censoring:
        raise IpwsurvError(
            f"{given} is for a treatment. Give it to the treatment's weights, and multiply those "
            "by censoring weights without it."
        )
    if spec.family != "binomial" or spec.denominator.survival:
        raise IpwsurvError(
            f"{given} needs the propensity score of a 0/1 treatment, from a binomial model. "
            "Compare two levels in such a model, or leave estimand= out."
        )
    if spec.numerator is not None and (spec.numerator.expressions or spec.by or spec.eligible):
        raise IpwsurvError(
            f"With {given}, a numerator that depends on covariates, by= or eligible= would change "
            f"the population from {spec.estimand.population}. Pass None as the numerator."
        )


def _check_loss(kind: str, lost: str, event: str | Literal[False] | None) -> None:
    if kind != "censoring" and (lost != "during" or event is not None):
        raise IpwsurvError('lost= and event= apply only to kind="censoring". Leave them out.')
    if lost == "after" and not (isinstance(event, str) or event is False):
        raise IpwsurvError(
            'lost="after" needs event=, the name of the outcome column: a subject cannot be lost '
            "after a row with the event. If no event ends follow-up, pass event=False."
        )
    if lost == "during" and event is not None:
        raise IpwsurvError('event= is used only with lost="after". Add that, or leave event= out.')


def _check_own_value(spec: WeightSpec) -> None:
    own = {use for use in spec.denominator.response.uses() if use[1] == "current"}
    for expression in spec.expressions:
        for name, _ in own & expression.uses():
            outer = expression.function if expression.history else None
            lagged = f"lag({name}, fill=0)"
            raise IpwsurvError(
                f"{expression.label} uses the current value of {name}, which is what the model "
                "predicts; the weights would be wrong. Use its past, as in "
                f"{f'{outer}({lagged})' if outer in ('cum', 'cumavg') else lagged}."
            )
