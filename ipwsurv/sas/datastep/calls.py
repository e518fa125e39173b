"""Functions in expressions: those of the table, and those that need the step itself."""

import math
import re
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.conversions import (
    attribute_function,
    input_function,
    node_text,
    put_function,
)
from ipwsurv.sas.datastep.draws import SEEDED, StepDraws
from ipwsurv.sas.datastep.expressions import WHOLE_ARRAY
from ipwsurv.sas.datastep.operators import Compiled, Getter, OperatorCompiler
from ipwsurv.sas.formats.catalog import with_dot
from ipwsurv.sas.functions import FUNCTIONS, functions_under
from ipwsurv.sas.functions.function import SasFunction
from ipwsurv.sas.runner.values import MAX_LENGTH, MISSING, comparable, comparer
from ipwsurv.statements.evaluation import Function
from ipwsurv.statements.trees import Call, Constant, Element, Name, Node

_QUEUE = re.compile(r"(lag|dif)([1-9][0-9]{0,5})?")
_CHOOSING = ("ifn", "coalesce", "choosen", "inputn")  # These do not generate a missing value.
_BOUND = re.compile(r"(dim|lbound|hbound)([1-9]?)")
_OWN = ("put", "input", "putn", "putc", "inputn", "inputc", "symget", "rand", *SEEDED)
_ATTRIBUTES = ("vname", "vlabel", "vtype", "vlength", "vvalue")


def is_function(name: str) -> bool:
    """Whether the data step has this function. Any name that is no word is an operator's."""
    own = _QUEUE.fullmatch(name) or _BOUND.fullmatch(name) or name in _OWN + _ATTRIBUTES
    return bool(own) or name in FUNCTIONS or not name.isidentifier()


def unknown_function(name: str) -> IpwsurvError:
    """The error for a function that we do not have."""
    return IpwsurvError(f"The function {name.upper()} is not supported, and no array has its name.")


class ExpressionCompiler(OperatorCompiler):
    """Compiles every expression of the data step: it adds the functions to the operators."""

    @cached_property
    def draws(self) -> StepDraws:
        """The step's random numbers."""
        return StepDraws(self.workspace)

    def call(self, node: Call) -> Compiled:
        name, arguments = node.name, node.arguments
        if name == "!":
            holds = self.test(arguments[0])
            return Compiled.condition(lambda: not holds())
        if name in ("-", "+"):
            get, missing = self.number(arguments[0]), self.notes.missing_counter()
            sign = -1.0 if name == "-" else 1.0
            return Compiled(lambda: sign * x + 0.0 if (x := get()) == x else missing())
        if name.startswith("in "):
            return Compiled.condition(self._among(node))
        if queue := _QUEUE.fullmatch(name):
            return self._lag(queue[1], int(queue[2] or 1), _only(node))
        if bound := _BOUND.fullmatch(name):
            return self._bound(bound[1], int(bound[2] or 1), arguments)
        if name in ("put", "input"):
            return (put_function if name == "put" else input_function)(self, node)
        if name in _ATTRIBUTES:
            return attribute_function(self, name, _only(node))
        return self.applied(name, self._function(name), arguments)

    def expanded(self, arguments: Sequence[Node]) -> list[Node]:
        """The arguments, with the members of each OF list in its place."""
        found: list[Node] = []
        for node in arguments:
            if not (isinstance(node, Call) and node.name == "of list"):
                found.append(node)
                continue
            whole = re.fullmatch(rf"(\w+){WHOLE_ARRAY}\s*", text := node_text(node.arguments[0]))
            if whole and len((array := self.vector.array(whole[1])).bounds) == 1:
                ((low, high),), of = array.bounds, Name(0, array.name)
                found += [Element(0, of, (Constant(0, float(i)),)) for i in range(low, high + 1)]
            else:
                found += [Name(node.at, name) for name in self.vector.names(text)]
        return found

    def applied(self, name: str, function: SasFunction, arguments: Sequence[Node]) -> Compiled:
        """A function on its arguments, which are converted to the types that it takes."""
        nodes = self.expanded(arguments)
        if (kinds := Function(function.kinds, function.compute).expects(len(nodes))) is None:
            raise IpwsurvError(f"{name.upper()} does not take {len(nodes)} arguments.")
        values = [
            self.value(node) if kind == "a" else self.converted(self.value(node), kind == "s")
            for node, kind in zip(nodes, kinds, strict=True)
        ]
        gets, compute = [value.get for value in values], function.compute
        checks = not function.takes_missing
        missing = self.notes.missing_counter()
        invalid = self.notes.failure_counter(f"Invalid argument to function {name.upper()}")
        length = function.length
        length = (values[0].length or 12) if isinstance(length, str) else length

        def result() -> Any:
            given = [get() for get in gets]
            if checks:
                for value in given:
                    if value != value:
                        return missing()
            try:
                found = compute(*given)
                if length is not None:
                    return found[:MAX_LENGTH]
                if math.isfinite(found):
                    return float(found)
                if found == found:
                    return invalid()
                return float(found) if name in _CHOOSING else missing()
            except IpwsurvError:
                raise
            except (ValueError, ArithmeticError):
                return invalid()

        if length is None:
            return Compiled(result)
        return Compiled(lambda: text if isinstance(text := result(), str) else " ", length)

    def _function(self, name: str) -> SasFunction:
        formats, symbols = self.workspace.formats, self.workspace.symbols
        if name == "rand" or name in SEEDED:
            self.stateful += 1
            draw = self.draws.draw
            if name == "rand":
                return SasFunction("sN*", lambda of, *given: draw(of, 0, *given))
            return SasFunction("nN*", lambda *given: draw(SEEDED[name], *given))
        if name == "symget":
            return SasFunction("s", lambda text: _valid(symbols.get(text.strip())), 200)
        if name in ("putn", "putc"):
            kinds = "ns" if name == "putn" else "ss"
            return SasFunction(kinds, lambda x, form: formats.writer(with_dot(form))(x), 200, True)
        if name in ("inputn", "inputc"):
            length = 200 if name == "inputc" else None
            return SasFunction("ss", lambda x, f: _valid(formats.reader(with_dot(f))(x)), length)
        if name not in FUNCTIONS:
            raise unknown_function(name)
        return functions_under(self.workspace.options)[name]

    def _among(self, node: Call) -> Getter:
        subject, options = self.value(node.arguments[0]), node.arguments[1:]
        values = self.vector.values
        if node.name == "in array":
            array = self.vector.array(node_text(options[0]))
            get, same = self.converted(subject, array.is_text).get, comparer("==", array.is_text)
            return _any_of(get, same, lambda: [values[at] for at in array.positions])
        spans = [[_constant(end) for end in o.arguments] for o in options if isinstance(o, Call)]
        listed = [option.value for option in options if isinstance(option, Constant)]
        types = {isinstance(value, str) for value in [*listed, *(x for s in spans for x in s)]}
        is_text = any(types)
        if len(types) != 1 or (spans and is_text):
            raise IpwsurvError("The list of IN must have either numbers or text.")
        if is_text:
            subject.check_typed()
        get = self.converted(subject, is_text).get
        if is_text and node.name.endswith(":"):
            return _any_of(get, comparer("==:", True), lambda: listed)
        if is_text:
            texts = {str(text).rstrip(" ") for text in listed}
            return lambda: get().rstrip(" ") in texts
        numbers = {comparable(float(number)) for number in listed}
        if not spans:
            return lambda: comparable(get()) in numbers

        def within() -> bool:
            x = get()
            return comparable(x) in numbers or x % 1 == 0 and any(a <= x <= b for a, b in spans)

        return within

    def _lag(self, kind: str, depth: int, argument: Node) -> Compiled:
        """Each occurrence has a queue. Given an array, it has one for each element."""
        value = self.value(argument)
        value = self.converted(value, False) if kind == "dif" else value
        get, missing = value.get, self.notes.missing_counter()
        blank = MISSING if value.length is None else " " * value.length
        element = self.element(argument)
        queues: dict[int, deque[Any]] = {}
        self.stateful += 1

        def lag() -> Any:
            if (key := element[1]() if element else 0) not in queues:
                queues[key] = deque([blank] * depth)
            queues[key].append(now := get())
            before = queues[key].popleft()
            if kind == "lag":
                return before
            return change if math.isfinite(change := now - before) else missing()

        return Compiled(lag, value.length)

    def _bound(self, kind: str, dimension: int, arguments: Sequence[Node]) -> Compiled:
        if not (0 < len(arguments) <= 2 and isinstance(arguments[0], Name)):
            raise IpwsurvError(f"{kind.upper()} takes the name of an array.")
        array = self.vector.array(arguments[0].name)
        which = self.number(arguments[1]) if arguments[1:] else lambda: dimension
        answers = {
            number: float({"dim": high - low + 1, "lbound": low, "hbound": high}[kind])
            for number, (low, high) in enumerate(array.bounds, 1)
        }

        def answer() -> float:
            if (number := which()) not in answers:
                raise IpwsurvError(f"The array {array.name} has no dimension {number:g}.")
            return answers[number]

        return Compiled(answer)


def _any_of(get: Getter, same: Callable[[Any, Any], bool], options: Getter) -> Getter:
    def holds() -> bool:
        value = get()
        return any(same(value, option) for option in options())

    return holds


def _only(node: Call) -> Node:
    if len(node.arguments) != 1:
        raise IpwsurvError(f"{node.name.upper()} takes one argument.")
    return node.arguments[0]


def _constant(node: Node) -> Any:
    assert isinstance(node, Constant)
    return node.value


def _valid(value: object) -> object:
    if value is None:
        raise ValueError
    return value
