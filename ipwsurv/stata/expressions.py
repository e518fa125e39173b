"""Stata's expressions: their grammar, and the rules that `if_=` and a script share."""

import numpy as np

from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.functions import FUNCTIONS
from ipwsurv.statements.evaluation import Evaluator, as_value, defined, is_absent
from ipwsurv.statements.grammar import Parser
from ipwsurv.statements.limits import MAX_TEXT
from ipwsurv.statements.trees import Call, Chain, Constant, Element, Name, Node, StoredResult

_COMPARISON = "[<>=!~]=|[<>]"
_NOT = "[!~](?!=)"
_ROUNDING = ("round", "floor", "ceil", "int", "trunc")


class StataParser(Parser):
    """`in_script` allows `a < b < c`, which in an argument is more likely a slip."""

    OR = r"\|"
    AND = "&"

    in_script = False

    def comparison(self) -> Node:
        scanner, first, rest = self.scanner, self.sum(), []
        while sign := scanner.take(_COMPARISON):
            rest.append((sign[0].replace("~", "!"), self.sum()))
            if scanner.peek(_COMPARISON) and not self.in_script:
                scanner.fail("To Stata, a < b < c is (a < b) < c. Write that, or a < b & b < c.")
        if scanner.peek("="):
            scanner.fail("Stata compares with ==.")
        return Chain(first.at, first, tuple(rest)) if rest else first

    def signed(self) -> Node:
        if (signed := self.with_sign(self.signed)) is not None:
            return signed
        first, rest = self._negated(), []
        while self.scanner.take(r"\^"):
            rest.append(("^", self.with_sign(self._negated) or self._negated()))
        return Chain(first.at, first, tuple(rest)) if rest else first

    def _negated(self) -> Node:
        if sign := self.scanner.take(_NOT):
            with self.scanner.nested():
                return Call(sign.start(), "!", (self._negated(),))
        tree = self.atom()
        if isinstance(tree, Name | StoredResult) and self.scanner.peek(r"\["):
            return Element(tree.at, tree, self.arguments(r"\[", r"\]"))
        return tree

    def literal(self) -> Node | None:
        scanner = self.scanner
        if day := scanner.take(r"t?d\(([^()]*)\)"):
            return self.day(day[1])
        if period := scanner.take(r"t([wmq])\(\s*([0-9]{4})(?:\1|-)([0-9]{1,2})\s*\)"):
            parts = (Constant(period.start(), float(part)) for part in period.groups()[1:])
            return Call(period.start(), f"y{period[1]}", tuple(parts))
        if found := scanner.take(r"(r|e|c|s|return)\(\s*(\w+)\s*\)|(_b|_se|_coef)\[([^\]]*)\]"):
            key = "".join((found[2] or found[4]).split())
            return StoredResult(found.start(), found[1] or found[3], key)
        if scanner.peek('`?"'):
            return Constant(scanner.at, self.quoted())
        return None

    def quoted(self) -> str:
        """The text in plain or compound quotes that comes next."""
        scanner = self.scanner
        if not scanner.take('`"'):
            return scanner.expect('"([^"]*)"', "a closing quote for this text")[1]
        begin, depth = scanner.at, 1
        while depth:
            mark = scanner.expect("""(?s).*?(`"|"')""", "a closing quote for this text")
            depth += 1 if mark[1] == '`"' else -1
        return scanner.text[begin : scanner.at - 2]

    def opens_call(self) -> bool:
        """In a script, `x (y)` is two expressions, as `display` lists them."""
        touching = self.scanner.text[self.scanner.at :][:1] == "("
        word = self.scanner.text[self.scanner.began : self.scanner.at]
        return touching or (super().opens_call() and (word in FUNCTIONS or not self.in_script))


class StataEvaluator(Evaluator):
    """A missing value is above every number, and true."""

    MISSING = 1
    FUNCTIONS = FUNCTIONS

    def call(self, node: Call) -> Array:
        name, given = node.name, len(node.arguments)
        if name == "mi":
            return super().call(Call(node.at, "missing", node.arguments))
        if name == "real" and given == 1:  # Its result may be .a to .z, which must stay.
            return FUNCTIONS[name].compute(self.of_kind(node.arguments[0], "s"))
        if (name in _ROUNDING and given == 1) or (name == "round" and given == 2):
            return self._rounded(node)
        if name not in ("inlist", "inrange", "cond"):
            return super().call(node)
        if not {"inlist": given > 1, "inrange": given == 3, "cond": given in (3, 4)}[name]:
            self.fail(f"{name}() has the wrong number of arguments.", node)
        if name == "inlist":
            return self.among(node)
        return self._in_range(node) if name == "inrange" else self._choose(node)

    def combine(self, sign: str, left: Array, right: Array, node: Node) -> Array:
        if sign == "+" and left.dtype == right.dtype == object:
            return joined(left, right, self, node)
        return super().combine(sign, left, right, node)

    def _rounded(self, node: Call) -> Array:
        """Rounding leaves .a to .z as they are, unless its unit is missing."""
        x, *unit = np.broadcast_arrays(*(self.of_kind(each, "n") for each in node.arguments))
        kept = np.isnan(x) & ~np.isnan(unit).any(axis=0)
        return np.where(kept, x, defined(FUNCTIONS[node.name].compute(x, *unit)))

    def _in_range(self, node: Call) -> Array:
        """A missing limit is no limit, and a missing value is in no range."""
        value, low, high = map(self.value, node.arguments)
        above = is_absent(low) | self.compare(">=", value, low, node)
        known = ~is_absent(value) | (value.dtype == object)
        return as_value(known & above & self.compare("<=", value, high, node))

    def _choose(self, node: Call) -> Array:
        """A fourth argument is for a missing condition, which is otherwise true."""
        test = self.of_kind(node.arguments[0], "n")
        yes, no, *unknown = map(self.value, node.arguments[1:])
        if len({value.dtype for value in (yes, no, *unknown)}) > 1:
            self.mismatch("cond() mixes numbers and text.", node)
        chosen = np.where(self.truth(test), yes, no)
        return as_value(np.where(np.isnan(test), unknown[0], chosen) if unknown else chosen)


def joined(left: Array, right: Array, evaluator: Evaluator, node: Node) -> Array:
    """The concatenation of two texts, within the limit of length."""
    longest = sum(max(map(len, np.ravel(side)), default=0) for side in (left, right))
    if longest * np.broadcast(left, right).size > 100 * MAX_TEXT or longest > MAX_TEXT:
        evaluator.fail(f"The text would pass the limit of {MAX_TEXT:,} characters.", node)
    return np.asarray(left + right, dtype=object)
