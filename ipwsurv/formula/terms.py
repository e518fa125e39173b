"""A formula as its response and terms. formulaic does the algebra of `*`, `:`, `^` and `-`."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import formulaic
from formulaic.errors import FormulaicError

from ipwsurv.errors import IpwsurvError
from ipwsurv.formula.syntax import Expression, parse_expression, tokens


@dataclass(frozen=True)
class Formula:
    """`start` and `stop` come from `Surv(...)`, whose event is then the `response`."""

    text: str
    left: str
    response: Expression
    start: Expression | None
    stop: Expression | None
    intercept: bool
    terms: tuple[tuple[Expression, ...], ...]
    strata: tuple[Expression, ...]
    offsets: tuple[Expression, ...] = ()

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

    def uses(self) -> set[tuple[str, str]]:
        """The columns of the right side, each with when its value is taken."""
        return {use for expression in self.expressions for use in expression.uses()}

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
    tilde = next((t for t in tokens(text) if t["operator"] == "~"), None)
    if tilde is None or not tilde.start():
        raise IpwsurvError(
            f'"{text}" needs a response, then ~, then terms joined by +, as in "D ~ A + age".'
        )
    left, right = text[: tilde.start()].strip(), text[tilde.end() :]
    pieces = _pieces(right)
    _check_pasted(pieces, columns)
    factors: dict[str, tuple[str, Expression]] = {}
    algebra = []
    for piece, is_factor in pieces:
        if is_factor:
            factor = parse_expression(_bare(piece, columns), columns)
            piece = factors.setdefault(ast.dump(factor.tree), (f"f{len(factors)}", factor))[0]
        algebra.append(piece)
    by_name = dict(factors.values())
    try:
        names = _expanded(" ".join(algebra) or "+")
        terms = [tuple(by_name[name] for name in term) for term in names if term != ["1"]]
    except (FormulaicError, KeyError, AttributeError, TypeError, RecursionError):
        raise IpwsurvError(
            f'The terms of "{text}" cannot be read. Join them with +, write a product as a:b or '
            "a*b, and put arithmetic inside I(), as in I(age^2)."
        ) from None
    strata, offsets = _strata(terms, text), _offsets(terms, list(by_name.values()), text)
    terms = [term for term in terms if term[0].function not in ("strata", "offset")]
    response, start, stop = _response(parse_expression(_bare(left, columns), columns))
    if strata and stop is None:
        raise IpwsurvError("strata() needs Surv(...) on the left. Otherwise use a term C(x).")
    return Formula(text, left, response, start, stop, ["1"] in names, tuple(terms), strata, offsets)


def _expanded(algebra: str) -> list[list[str]]:
    """The terms, as lists of factors. A plain sum needs no algebra."""
    if re.fullmatch(r"f\d+( \+ f\d+)*", algebra):
        return [["1"], *([name] for name in dict.fromkeys(algebra.split(" + ")))]
    return [[factor.expr for factor in term.factors] for term in formulaic.Formula(algebra)]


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
            for end in range(i + call, len(found)):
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
        low, high = (re.fullmatch(r"(\w*?)(\d+)", name) for name in (word, following))
        if sign != "-" or after == ":" or words.count(following) > 1 or not (low and high):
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
        if not alone or not all(alone) or len(factor.tree.args) != 1 or factor.tree.keywords:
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
    named = {keyword.arg: keyword.value for keyword in left.tree.keywords}
    nodes = left.tree.args + [named.pop(k) for k in ("time", "time2", "event") if k in named]
    if named or len(nodes) not in (2, 3):
        raise IpwsurvError(f"{left.label} must be Surv(start, stop, event) or Surv(time, event).")
    *times, event = (left.argument(node) for node in nodes)
    return event, times[0] if len(times) == 2 else None, times[-1]
