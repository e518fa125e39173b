"""A formula as its response and terms."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.formula.algebra import check_terms, expand_terms
from ipwsurv.formula.arguments import match_arguments
from ipwsurv.formula.syntax import Expression, check_text, parse_expression, tokens


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `left` is the text before its `~`.

    `start` and `stop` come from `Surv(...)`, whose event is then the `response`.
    `squared` has the factors that were multiplied by themselves, to no effect.
    """

    text: str
    left: str
    response: Expression
    start: Expression | None
    stop: Expression | None
    intercept: bool
    terms: tuple[tuple[Expression, ...], ...]
    strata: tuple[Expression, ...]
    offsets: tuple[Expression, ...] = ()
    squared: tuple[Expression, ...] = ()

    @property
    def survival(self) -> bool:
        """Whether the left side is `Surv(...)`."""
        return self.stop is not None

    @property
    def factors(self) -> list[Expression]:
        """The distinct expressions that the terms multiply."""
        return list({factor.label: factor for term in self.terms for factor in term}.values())

    @property
    def expressions(self) -> list[Expression]:
        """All that the right side is computed from: factors, strata and offsets."""
        return [*self.factors, *self.strata, *self.offsets]

    @property
    def times(self) -> list[Expression]:
        """The one or two times in `Surv(...)`."""
        return [time for time in (self.start, self.stop) if time is not None]

    @property
    def time_columns(self) -> list[str]:
        """The columns behind the times in `Surv(...)`."""
        return [name for time in self.times for name in time.columns]

    def uses(self, *, before: bool = False) -> set[tuple[str, str]]:
        """The columns of the right side, each with when its value is taken, as in `Expression`."""
        return {use for e in self.expressions for use in e.uses(before=before)}

    def with_term(self, expression: Expression) -> "Formula":
        """The same formula with one more term."""
        terms = (*self.terms, (expression,))
        return replace(self, text=f"{self.text} + {expression.label}", terms=terms)


def is_survival(text: object) -> bool:
    """Whether the left side is `Surv(...)`, before there are data to parse the formula for."""
    return re.match(r"\s*Surv\s*\(", str(text)) is not None


def parse_formula(text: object, columns: Collection[str]) -> Formula:
    """Parse `response ~ terms` for data with these columns."""
    if not isinstance(text, str):
        raise IpwsurvError(f'A formula is text such as "D ~ A + age", not {type(text).__name__}.')
    text = " ".join(text.split())
    check_text(text)
    tilde = next((t for t in tokens(text) if t["operator"] == "~"), None)
    if tilde is None or not tilde.start():
        raise IpwsurvError(
            f'"{text}" needs a response, then ~, then terms joined by +, as in "D ~ A + age".'
        )
    left, right = text[: tilde.start()].strip(), text[tilde.end() :]
    pieces = _pieces(right)
    check_terms(len({piece for piece, is_factor in pieces if is_factor}))
    _check_pasted(pieces, columns)
    _check_symbols([piece for piece, _ in pieces], left, columns)
    factors, words = _numbered(pieces, columns)
    expansion = expand_terms(words, text)
    terms = [tuple(factors[j] for j in term) for term in expansion.terms]
    strata, offsets = _strata(terms, text), _offsets(terms, factors, text)
    terms = [term for term in terms if term[0].function not in ("strata", "offset")]
    response, start, stop = _response(parse_expression(_bare(left, columns), columns))
    if strata and stop is None:
        raise IpwsurvError("strata() needs Surv(...) on the left. Otherwise use a term C(x).")
    squared = tuple(factors[j] for j in expansion.squared)
    return Formula(
        text,
        left,
        response,
        start,
        stop,
        expansion.intercept,
        tuple(terms),
        strata,
        offsets,
        squared,
    )


def _numbered(
    pieces: list[tuple[str, bool]], columns: Collection[str]
) -> tuple[list[Expression], list[int | str]]:
    """The distinct factors, and the pieces with each factor's number in its place."""
    factors: dict[str, tuple[int, Expression]] = {}
    numbers = {}
    for piece in dict.fromkeys(piece for piece, is_factor in pieces if is_factor):
        factor = parse_expression(_bare(piece, columns), columns)
        numbers[piece] = factors.setdefault(ast.dump(factor.tree), (len(factors), factor))[0]
    return [factor for _, factor in factors.values()], [numbers.get(p, p) for p, _ in pieces]


def _check_symbols(words: list[str], left: str, columns: Collection[str]) -> None:
    if "." in words:
        response = {token.group().strip(" `") for token in tokens(left)}
        others = [written(name) for name in columns if name not in response]
        raise IpwsurvError(
            "A formula has no . for all columns, which would take in the id and other outcomes. "
            f"Name the terms that you want, from {' + '.join(others[:30])}."
        )
    if "|" in words:
        raise IpwsurvError(
            "A formula has no | between terms. For (1 | id), pass cluster= for a robust variance. "
            "For a condition, write I(a | b), and for SAS's a|b, a*b."
        )
    if "$" in words:
        raise IpwsurvError("Write a column's name alone, as in age for d$age.")


def written(name: str) -> str:
    """A column's name as a formula needs it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def _bare(piece: str, columns: Collection[str]) -> str:
    """A name without its backticks, and Python's {x} as I(x)."""
    if piece.startswith("{"):
        return f"I({piece[1:-1]})"
    return piece[1:-1] if piece[0] == piece[-1] == "`" and piece[1:-1] in columns else piece


def _pieces(text: str) -> list[tuple[str, bool]]:
    """Split into factors (a name, a whole call, or braces) and what lies between them."""
    found = tokens(text)
    words = [token.group().strip() for token in found]
    pieces, i = [], 0
    while i < len(found):
        end = i
        call = bool(found[i]["name"]) and words[i + 1 : i + 2] == ["("]
        if call or words[i] == "{":
            depth = 0
            for end in range(i + 1 if call else i, len(found)):
                depth += (words[end] in "({[") - (words[end] in ")}]")
                if not depth:
                    break
        is_factor = bool(end > i or found[i]["name"] or found[i]["quoted"])
        pieces.append((text[found[i].start() : found[end].end()].strip(), is_factor))
        i = end + 1
    return pieces


def _check_pasted(pieces: list[tuple[str, bool]], columns: Collection[str]) -> None:
    """SAS ranges and Stata wildcards mean something else in a formula, or nothing."""
    words = [piece for piece, _ in pieces]
    for i, word in enumerate(words):
        sign, following, after = [*words[i + 1 : i + 4], "", "", ""][:3]
        if pieces[i][1] and sign == "*" and following in ("", "+", "-", ")"):
            matching = [name for name in columns if name.startswith(word)] or [f"{word}1", "..."]
            raise IpwsurvError(f"A formula has no wildcard {word}*. Write {' + '.join(matching)}.")
        if sign == "-" and following == "-":
            raise IpwsurvError(f"A formula has no range {word}--{after}. Join the columns with +.")
        if sign != "-" or after == ":":
            continue
        low, high = (re.fullmatch(r"(\w*?)(\d+)", name) for name in (word, following))
        if not (low and high) or words.count(following) > 1:
            continue
        if low[1] and low[1].lower() == high[1].lower() and int(low[2]) < int(high[2]) < 10_000:
            numbers = range(int(low[2]), int(high[2]) + 1)
            listed = " + ".join(f"{low[1]}{n:0{len(low[2])}}" for n in numbers)
            raise IpwsurvError(
                f"In a formula, {word}-{following} would remove {following}. For the SAS range, "
                f"write {listed}."
            )


def _strata(terms: list[tuple[Expression, ...]], text: str) -> tuple[Expression, ...]:
    strata = []
    for term in terms:
        for factor in term:
            if factor.function == "strata":
                assert isinstance(factor.tree, ast.Call)
                if len(term) > 1:
                    raise IpwsurvError(
                        f'In "{text}", strata() is part of a product. For an effect in each '
                        "stratum, write A:C(s) + strata(s)."
                    )
                strata += [factor.argument(node) for node in factor.tree.args]
    return tuple(strata)


def _offsets(
    terms: list[tuple[Expression, ...]], factors: list[Expression], text: str
) -> tuple[Expression, ...]:
    offsets = []
    for factor in factors:
        if factor.function != "offset":
            continue
        assert isinstance(factor.tree, ast.Call)
        alone = [len(term) == 1 for term in terms if factor in term]
        if not alone or not all(alone):
            raise IpwsurvError(
                f'In "{text}", {factor.label} must be added as a term of its own, with one '
                "argument. Put any arithmetic inside it, as in + offset(-log(x))."
            )
        offsets.append(factor.argument(factor.tree.args[0]))
    return tuple(offsets)


def _response(left: Expression) -> tuple[Expression, Expression | None, Expression | None]:
    if left.function != "Surv":
        if isinstance(left.tree, ast.BinOp):
            raise IpwsurvError(f"The response {left.label} must be one column, or inside I().")
        return left, None, None
    assert isinstance(left.tree, ast.Call)
    named = match_arguments(left.tree, left.label)[1]
    nodes = [named[name] for name in ("time", "time2", "event") if name in named]
    usual = {"type": "counting" if len(nodes) == 3 else "right", "origin": 0}
    if len(nodes) < 2 or any(
        getattr(named[name], "value", None) != usual[name] for name in usual if name in named
    ):
        raise IpwsurvError(
            f"{left.label} must be Surv(start, stop, event) or Surv(time, event), with censoring "
            "on the right. Subtract any origin from the times."
        )
    *times, event = (left.argument(node) for node in nodes)
    return event, times[0] if len(times) == 2 else None, times[-1]
