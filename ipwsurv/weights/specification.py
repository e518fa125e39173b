"""What the user asked of `ipw_weights`, checked before any model is fitted."""

import ast
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.formula.syntax import Expression, parse_expression
from ipwsurv.formula.terms import Formula, parse_formula

KINDS = ("initiation", "repeated", "censoring", "baseline")
LINKS = {
    "binomial": ("logit", "probit", "cloglog"),
    "ordinal": ("logit", "probit", "cloglog"),
    "multinomial": ("logit",),
    "gaussian": ("logit", "identity"),
}


@dataclass(frozen=True, eq=False)
class WeightSpec:
    """The arguments of `ipw_weights`. `eligible` and `by` are expressions or Series."""

    numerator: Formula | None
    denominator: Formula
    kind: str
    family: str
    link: str
    ties: str
    eligible: Any
    by: Any
    sampling_weights: Any
    missing: str
    lost: str
    event: str | None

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
        terms = [e for f in self.formulas.values() for e in (*f.factors, *f.strata)]
        return terms + [self.by] * isinstance(self.by, Expression)

    def uses(self, role: str) -> set[tuple[str, str]]:
        """The columns that the model in `role` conditions on, `by` included."""
        if role not in self.formulas:
            return set()
        by = self.by.uses() if isinstance(self.by, Expression) else set()
        return self.formulas[role].uses() | by

    def describe(self) -> str:
        """`initiation, logit`."""
        model = self.link if self.family == "binomial" else self.family
        parts = [
            self.kind,
            f"Cox, {self.ties.title()} ties" if self.denominator.survival else model,
        ]
        parts += [f'lost="{self.lost}"'] * self.censoring
        for name, value in (("eligible", self.eligible), ("by", self.by)):
            if value is not None:
                parts.append(
                    f"{name}: {value.label if isinstance(value, Expression) else 'Series'}"
                )
        return ", ".join(parts)


def read_weight_spec(
    numerator: str | None, denominator: str | None, columns: Collection[str], **options: Any
) -> WeightSpec:
    """Parse the formulas, and refuse options that contradict each other."""
    if denominator is None:
        raise IpwsurvError('Give the denominator model, as in denominator="A ~ V + L".')
    options["family"] = options["family"] or "binomial"
    for argument, choices in (
        ("kind", KINDS),
        ("family", LINKS),
        ("missing", ("raise", "carry", "censor")),
        ("lost", ("during", "after")),
        ("ties", (None, "efron", "breslow")),
    ):
        check_choice(argument, options[argument], choices)
    check_choice("link", options["link"], LINKS[options["family"]])
    bottom = parse_formula(denominator, columns)
    top = None if numerator is None else parse_formula(numerator, columns)
    if top is not None and _left(top) != _left(bottom):
        raise IpwsurvError(
            f"The numerator models {top.left} and the denominator {bottom.left}. They must have "
            "the same response; multiply separate results with * for separate processes."
        )
    _check_combination(bottom, options)
    for argument in ("eligible", "by"):
        if isinstance(options[argument], str):
            options[argument] = parse_expression(options[argument], columns)
    options.update(ties=options["ties"] or "efron", event=options["event"] or None)
    spec = WeightSpec(top, bottom, **options)
    _check_own_value(spec)
    return spec


def _left(formula: Formula) -> list[str]:
    parts = (formula.response, formula.start, formula.stop)
    return [ast.dump(part.tree) for part in parts if part is not None]


def _check_combination(formula: Formula, options: dict[str, Any]) -> None:
    kind, family, lost, event = (options[name] for name in ("kind", "family", "lost", "event"))
    if formula.survival:
        if kind not in ("initiation", "censoring") or family != "binomial":
            raise IpwsurvError(
                'A Cox weight model is for the time to one event: use kind="initiation" or '
                '"censoring" with a 0/1 indicator, or drop Surv(...).'
            )
        if options["link"] != "logit":
            raise IpwsurvError("link= does not apply to a Cox weight model. Leave it out.")
    elif options["ties"] is not None:
        raise IpwsurvError("ties= applies only to Surv(start, stop, A) on the left. Leave it out.")
    if kind == "censoring" and family != "binomial":
        raise IpwsurvError(
            "Censoring is binary. Leave out family=, and give each reason for censoring its own "
            "0/1 column and weights."
        )
    if kind != "censoring" and (lost != "during" or event is not None):
        raise IpwsurvError('lost= and event= apply only to kind="censoring". Leave them out.')
    if lost == "after" and not (isinstance(event, str) or event is False):
        raise IpwsurvError(
            'lost="after" needs event=, the name of the outcome column: a subject cannot be lost '
            "after a row with the event. If no event ends follow-up, pass event=False."
        )
    if lost == "during" and event is not None:
        raise IpwsurvError('event= is used only with lost="after". Add that, or leave event= out.')
    if family == "ordinal" and not formula.intercept:
        raise IpwsurvError("An ordinal model needs its intercept. Remove the 0 or -1.")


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
