"""A model as it was written, in a program's own syntax or as a formula."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.formula.design import MAX_COLUMNS
from ipwsurv.formula.syntax import Expression, tokens
from ipwsurv.formula.terms import Formula, parse_formula
from ipwsurv.statements.sample import EstimationSample
from ipwsurv.statements.scanner import Scanner


@dataclass(frozen=True)
class Variable:
    """A column in a term, which is categorical if it has a `coding`.

    The codings are SAS's "glm", "ref" and "effect", and Stata's "base". The reference is the
    level `reference` if that is given, and otherwise the one that `rule` picks: "first", "last",
    "freq" or "none". `place` is its position in SAS's CLASS statement.
    """

    name: str
    coding: str | None = None
    rule: str = "first"
    reference: str | None = None
    place: int = 0

    @property
    def key(self) -> tuple[str, bool]:
        """What makes two variables the same within a term."""
        return self.name, self.coding is not None


Effect = tuple[Variable, ...]


@dataclass(frozen=True)
class ModelStatement:
    """`effects` are terms in a program's own syntax; without them, the formula has the terms."""

    formula: Formula
    effects: Sequence[Effect] | None = None

    @classmethod
    def native(
        cls, text: str, response: str, effects: Sequence[Effect], times: Sequence[str] = ()
    ) -> "ModelStatement":
        """A model in a program's own syntax. `times` are a Cox model's one or two columns."""
        start = Expression.column(times[0]) if len(times) == 2 else None
        stop = Expression.column(times[-1]) if times else None
        text = " ".join(text.split())
        return cls(
            Formula(text, text, Expression.column(response), start, stop, True, (), ()), effects
        )

    def stratified(self, names: Sequence[str]) -> "ModelStatement":
        """The same model with these columns among its strata."""
        strata = {s.label: s for s in (*self.formula.strata, *map(Expression.column, names))}
        return replace(self, formula=replace(self.formula, strata=tuple(strata.values())))

    def with_offset(self, offset: Expression | None) -> "ModelStatement":
        """The same model with one more offset, if there is one."""
        if offset is None:
            return self
        return replace(self, formula=replace(self.formula, offsets=(*self.formula.offsets, offset)))

    def without_intercept(self) -> "ModelStatement":
        """The same model through the origin."""
        return replace(self, formula=replace(self.formula, intercept=False))

    @property
    def covariates(self) -> list[Expression]:
        """What the terms, strata and offsets are made from."""
        names = dict.fromkeys(v.name for effect in self.effects or () for v in effect)
        return [*map(Expression.column, names), *self.formula.expressions]


def read_formula(
    text: object, sample: EstimationSample, *, survival: bool
) -> ModelStatement | None:
    """The model, if `text` is an R-style formula."""
    if not isinstance(text, str):
        raise IpwsurvError(f"The first argument is the model, as text, not {type(text).__name__}.")
    if not any(
        token["operator"] == "~" and text[token.end() :][:1] != "=" for token in tokens(text)
    ):
        return None
    names = sample.columns
    if sample.language.any_case:
        spelling = {name.lower(): name for name in names}
        unique = [name.lower() for name in names]
        for token in reversed(tokens(text)):
            word, called = token["name"], text[token.end() :].lstrip()[:1] in ("(", "=")
            compared = text[token.end() :].lstrip()[:2] == "=="
            if word and (compared or not called) and unique.count(word.lower()) == 1:
                text = text[: token.start("name")] + spelling[word.lower()] + text[token.end() :]
    formula = parse_formula(text, names)
    if formula.survival != survival:
        raise IpwsurvError(
            "A Cox model's formula needs Surv(time, event) or Surv(start, stop, event) on the left."
            if survival
            else "Surv(...) is a survival outcome. Fit it with sas.phreg or stata.stcox."
        )
    return ModelStatement(formula)


def crossed(left: Sequence[Effect], right: Sequence[Effect], scanner: Scanner) -> list[Effect]:
    """Every product of an effect from each side. A categorical variable squared is itself."""
    if len(left) * len(right) > MAX_COLUMNS:
        scanner.fail(f"The model would have over {MAX_COLUMNS:,} terms. Cross fewer variables.")
    return distinct(
        (*a, *(v for v in b if not (v.coding and v.key in [u.key for u in a])))
        for a in left
        for b in right
    )


def distinct(effects: Iterable[Effect]) -> list[Effect]:
    """Without repeats, in whatever order they name their variables."""
    found: dict[tuple, Effect] = {}
    for effect in effects:
        found.setdefault(tuple(sorted(v.key for v in effect)), effect)
    return list(found.values())
