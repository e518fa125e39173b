"""From the tree of an expression to a Python closure over the program data vector."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.notes import StepNotes
from ipwsurv.sas.datastep.vector import ProgramVector, StepArray
from ipwsurv.sas.formats.informats import read_number
from ipwsurv.sas.runner.values import MAX_LENGTH, comparable, comparer, to_length
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.evaluation import COMPARISONS
from ipwsurv.statements.trees import Call, Chain, Constant, Element, Name, Node

Getter = Callable[[], Any]

_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
}


@dataclass(frozen=True)
class Compiled:
    """A compiled expression. `length` is None for a number; `holds` is the truth of a condition.

    `untyped` is the name of a variable that is a number only because nothing has said otherwise.
    """

    get: Getter
    length: int | None = None
    holds: Getter | None = None
    untyped: str = ""

    @classmethod
    def condition(cls, holds: Getter) -> "Compiled":
        """An expression that gives 1 if the condition holds, and else 0."""
        return cls(lambda: 1.0 if holds() else 0.0, None, holds)

    @property
    def is_text(self) -> bool:
        """Whether it gives text."""
        return self.length is not None

    def check_typed(self) -> None:
        """Raise if it has no type, before a comparison with text: it would equal every word."""
        if self.untyped:
            raise IpwsurvError(
                f"{self.untyped} is compared with text before it has a type or a value. Check its "
                f"spelling, or declare it first, as in LENGTH {self.untyped} $ 20."
            )


class OperatorCompiler(ABC):
    """Compiles variables, arrays and operators.

    Attributes:
        stateful: Counts the calls compiled so far that change something when they run.
    """

    def __init__(self, workspace: SasWorkspace) -> None:
        self.workspace, self.vector = workspace, ProgramVector()
        self.notes, self.stateful = StepNotes(workspace, self.vector), 0

    @abstractmethod
    def call(self, node: Call) -> Compiled:
        """Compile a call of a function."""

    def value(self, node: Node) -> Compiled:
        """Compile an expression, which may give a number or text."""
        values = self.vector.values
        if isinstance(node, Constant):
            value = node.value
            return Compiled(lambda: value, len(value) if isinstance(value, str) else None)
        if isinstance(node, Chain):
            return self._chain(node)
        if element := self.element(node):
            array, position = element
            return Compiled(lambda: values[position()], array.length if array.is_text else None)
        if isinstance(node, Call):
            return self.call(node)
        assert isinstance(node, Name)
        known = self.vector.slots.get(node.name.lower())
        untyped = node.name if known is None or known.is_text is None else ""
        slot = self.vector.use(node.name)
        at = slot.at
        return Compiled(lambda: values[at], slot.length if slot.is_text else None, None, untyped)

    def number(self, node: Node) -> Getter:
        """Compile an expression to give a number."""
        return self.converted(self.value(node), False).get

    def text(self, node: Node) -> Getter:
        """Compile an expression to give text."""
        return self.converted(self.value(node), True).get

    def test(self, node: Node) -> Getter:
        """Compile an expression to give true or false."""
        return self.truth(self.value(node))

    def truth(self, value: Compiled) -> Getter:
        """Whether a compiled expression is true. A missing value is false."""
        get = self.converted(value, False).get
        return value.holds or (lambda: abs(get()) > 0)

    def converted(self, value: Compiled, to_text: bool, width: int = 12) -> Compiled:
        """The expression in the type that is needed, with SAS's note if it was in the other."""
        if value.is_text == to_text:
            return value
        get, notes, line = value.get, self.notes, self.notes.line
        if to_text:
            notes.once("Numeric values have been converted to character values.")
            write = self.workspace.formats.writer(f"BEST{min(width, 32)}.")
            return Compiled(lambda: write(get()).rjust(width), width)
        notes.once("Character values have been converted to numeric values.")

        def read() -> float:
            if (number := read_number(text := get())) is None:
                return notes.invalid(f"Invalid numeric data, '{text.strip()}', at line {line}.")
            return number

        return Compiled(read)

    def alike(self, values: Sequence[Compiled]) -> list[Compiled]:
        """The expressions in one type, to be compared: text only if all are."""
        if any(value.is_text for value in values):
            for value in values:
                value.check_typed()
        is_text = all(value.is_text for value in values)
        return [self.converted(value, is_text) for value in values]

    def element(self, node: Node) -> tuple[StepArray, Getter] | None:
        """The array that a node refers to, if it does, and the position of its element."""
        arrays = self.vector.arrays
        if isinstance(node, Element) and isinstance(node.of, Name):
            array, indexes = self.vector.array(node.of.name), node.indexes
        elif isinstance(node, Call) and node.name in arrays:
            array, indexes = arrays[node.name], node.arguments
        elif isinstance(node, Name) and (found := arrays.get(node.name.lower())) and found.index:
            array, indexes = found, (Name(node.at, found.index),)
        else:
            return None
        if len(indexes) != len(array.bounds):
            raise IpwsurvError(f"The array {array.name} takes {len(array.bounds)} subscripts.")
        subscripts = [
            (self.number(i), *ends) for i, ends in zip(indexes, array.bounds, strict=True)
        ]
        positions = array.positions

        def position() -> int:
            offset = 0
            for subscript, low, high in subscripts:
                if (at := subscript()) != at or not low <= (whole := int(at)) <= high:
                    shown = f"{at:g}" if at == at else "missing"
                    raise IpwsurvError(
                        f"Array subscript out of range: it is {shown}, and {array.name} goes "
                        f"from {low} to {high}."
                    )
                offset = offset * (high - low + 1) + whole - low
            return positions[offset]

        return array, position

    def target(self, node: Node, like: Compiled | None = None) -> tuple[Getter, int | None]:
        """The position of what is assigned to, and its length if it is text."""
        if element := self.element(node):
            for slot in element[0].slots:
                slot.given = True
            return element[1], element[0].length if element[0].is_text else None
        if isinstance(node, Call):
            self.vector.array(node.name)
        if not isinstance(node, Name):
            raise IpwsurvError("Only a variable or an element of an array can be given a value.")
        length = like.length if like else None
        slot = self.vector.use(node.name, length is not None, length or 8)
        slot.given, at = True, slot.at
        return lambda: at, slot.length if slot.is_text else None

    def assignment(self, node: Node, value: Compiled) -> Callable[[], None]:
        """Stores the value, in the type and length of its target."""
        (position, length), values = self.target(node, value), self.vector.values
        get = self.converted(value, length is not None, length or 12).get

        def assign_number() -> None:
            values[position()] = get()

        def assign_text() -> None:
            text, at = get(), position()
            values[at] = to_length(text, len(values[at]))

        return assign_number if length is None else assign_text

    def _chain(self, node: Chain) -> Compiled:
        signs, before = [sign for sign, _ in node.rest], self.stateful
        operands = [self.value(node.first), *(self.value(operand) for _, operand in node.rest)]
        if signs[0] in ("&", "|"):
            tests = [self.truth(operand) for operand in operands]
            return Compiled.condition(_logic(signs[0] == "|", tests, self.stateful > before))
        if signs[0].rstrip(":") in COMPARISONS:
            return Compiled.condition(_comparison(signs, self.alike(operands)))
        if signs[0] == "||":
            texts = [self.converted(operand, True) for operand in operands]
            length = sum(text.length or 0 for text in texts)
            return Compiled(lambda: "".join([text.get() for text in texts])[:MAX_LENGTH], length)
        if signs[0] in ("<>", "><"):
            a, b = self.alike(operands)
            pick = max if signs[0] == "<>" else min
            key = str if a.is_text else comparable
            return Compiled(lambda: pick(a.get(), b.get(), key=key), a.length)
        return Compiled(self._arithmetic(signs, [self.converted(x, False).get for x in operands]))

    def _arithmetic(self, signs: list[str], operands: list[Getter]) -> Getter:
        missing = self.notes.missing_counter()
        by_zero = self.notes.failure_counter("Division by zero detected")
        invalid = self.notes.failure_counter("Invalid argument or overflow in an operation")

        def divide(a: float, b: float) -> float:
            if b:
                return a / b
            return by_zero() if a == a else a

        def power(a: float, b: float) -> float:
            try:
                return math.pow(a, b) if a == a and b == b else math.nan
            except (ValueError, OverflowError):
                return math.inf

        operations = {**_ARITHMETIC, "/": divide, "^": power}
        first, *others = operands
        rest = [(operations[sign], other) for sign, other in zip(signs, others, strict=True)]

        def compute() -> float:
            result: float = first()
            for operation, operand in rest:
                result = operation(result, operand())
            if result - result == 0:  # It is finite.
                return result
            return invalid() if result == result else missing()

        return compute


def _logic(either: bool, tests: list[Getter], runs_all: bool) -> Getter:
    """Every operand runs if one has a LAG or a random draw, which running it advances."""

    def decide() -> bool:
        result = not either
        for test in tests:
            if test() == either:
                if not runs_all:
                    return either
                result = either
        return result

    return decide


def _comparison(signs: list[str], operands: list[Compiled]) -> Getter:
    links = [comparer(sign, operands[0].is_text) for sign in signs]
    gets = [operand.get for operand in operands]
    if len(links) == 1:
        (holds,), (left, right) = links, gets
        return lambda: holds(left(), right())

    def chained() -> bool:
        values = [get() for get in gets]
        return all(link(a, b) for link, a, b in zip(links, values, values[1:], strict=False))

    return chained
