"""Assignments, sums and CALL routines."""

import re
from collections.abc import Callable
from math import isfinite

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.conversions import node_text
from ipwsurv.sas.datastep.operators import Compiled
from ipwsurv.sas.datastep.syntax import StepAssignment
from ipwsurv.sas.runner.values import MISSING, comparable, to_length
from ipwsurv.statements.scanner import NAME
from ipwsurv.statements.trees import Call, Name, Node, walk

Effect = Callable[[], None]


def compile_assignment(compiler: ExpressionCompiler, tree: StepAssignment) -> Effect:
    """Compile an assignment or a sum. A new target is placed before new variables on the right."""
    target, vector = tree.target, compiler.vector
    if tree.adds:
        return _sum(compiler, tree)
    if isinstance(target, Call) and target.name == "substr" and "substr" not in vector.arrays:
        return _substring(compiler, target, compiler.text(tree.value))
    if isinstance(target, Name) and target.name.lower() not in vector.arrays:
        if "." in target.name:
            vector.use(target.name)
        if vector.declare(target.name).is_text is None:
            return compiler.assignment(target, _first_value(compiler, target.name, tree.value))
    return compiler.assignment(target, compiler.value(tree.value))


def _first_value(compiler: ExpressionCompiler, name: str, tree: Node) -> Compiled:
    """The value for a variable that has no type yet. As in SAS, `OF _NUMERIC_` includes it."""
    lists = (n.arguments[0] for n in walk(tree) if isinstance(n, Call) and n.name == "of list")
    if any("_numeric_" in node_text(names).lower().split() for names in lists):
        compiler.vector.use(name)
    value = compiler.value(tree)
    if value.is_text and compiler.vector.declare(name).is_text is False:
        raise IpwsurvError(
            f"{name} is used in the text that first gives it a value, so its type is unclear. "
            f"Declare it first, as in LENGTH {name} $ 200."
        )
    return value


def _sum(compiler: ExpressionCompiler, tree: StepAssignment) -> Effect:
    (position, length), values = compiler.target(tree.target), compiler.vector.values
    if length is not None:
        raise IpwsurvError("A sum statement needs a numeric variable.")
    element = compiler.element(tree.target)
    for slot in element[0].slots if element else [compiler.vector.use(node_text(tree.target))]:
        slot.retained = True
        if not slot.started:
            values[slot.at] = 0.0
    get = compiler.number(tree.value)

    def add() -> None:
        if (amount := get()) == amount:
            at = position()
            total = values[at] + amount if values[at] == values[at] else amount
            values[at] = total if isfinite(total) else MISSING

    return add


def _substring(compiler: ExpressionCompiler, target: Call, get: Callable[[], str]) -> Effect:
    problem = "SUBSTR on the left takes a character variable, a position and a length."
    if len(target.arguments) not in (2, 3):
        raise IpwsurvError(problem)
    (position, length), values = compiler.target(target.arguments[0]), compiler.vector.values
    if length is None:
        raise IpwsurvError(problem)
    start, *size = map(compiler.number, target.arguments[1:])
    invalid = compiler.notes.failure_counter("Invalid argument to function SUBSTR")

    def replace() -> None:
        old, begin = values[at := position()], start() - 1
        count = size[0]() if size else len(old) - begin
        if begin >= 0 and count >= 1 and begin + count <= len(old):
            first, count = int(begin), int(count)
            values[at] = old[:first] + to_length(get(), count) + old[first + count :]
        else:
            invalid()

    return replace


def _symput(compiler: ExpressionCompiler, call: Call) -> Effect:
    strips, workspace = call.name == "symputx", compiler.workspace
    if not 2 <= len(call.arguments) <= (3 if strips else 2):
        raise IpwsurvError(f"CALL {call.name.upper()} takes a name and a value.")
    name, value = compiler.text(call.arguments[0]), compiler.value(call.arguments[1])
    get = (value if strips else compiler.converted(value, True)).get
    table = compiler.text(call.arguments[2]) if call.arguments[2:] else lambda: ""
    narrow, wide = map(workspace.formats.writer, ("BEST12.", "BEST32."))

    def put() -> None:
        if not re.fullmatch(NAME, symbol := name().strip()) or len(symbol) > 32:
            raise IpwsurvError(f"{symbol!r} cannot be the name of a macro variable.")
        if not isinstance(text := get(), str):
            text = wide(text) if text % 1 == 0 else narrow(text)
        workspace.symbols.put(symbol, text.strip(" ") if strips else text, table().strip())

    return put


def _missing(compiler: ExpressionCompiler, call: Call) -> Effect:
    targets = [compiler.target(node) for node in compiler.expanded(call.arguments)]
    values = compiler.vector.values

    def clear() -> None:
        for position, length in targets:
            at = position()
            values[at] = MISSING if length is None else " " * len(values[at])

    return clear


def _streaminit(compiler: ExpressionCompiler, call: Call) -> Effect:
    if not 1 <= len(call.arguments) <= 2:
        raise IpwsurvError("CALL STREAMINIT takes a seed.")
    seed = compiler.number(call.arguments[-1])

    def begin() -> None:
        compiler.draws.stream(seed())

    return begin


def _sortn(compiler: ExpressionCompiler, call: Call) -> Effect:
    targets = [compiler.target(node) for node in compiler.expanded(call.arguments)]
    values = compiler.vector.values
    if any(length is not None for _, length in targets):
        raise IpwsurvError("CALL SORTN takes numeric variables.")

    def sort() -> None:
        places = [position() for position, _ in targets]
        ordered = sorted((values[at] for at in places), key=comparable)
        for at, value in zip(places, ordered, strict=True):
            values[at] = value

    return sort


_ROUTINES = {
    "symput": _symput,
    "symputx": _symput,
    "missing": _missing,
    "streaminit": _streaminit,
    "sortn": _sortn,
}


def routine(name: str) -> Callable[[ExpressionCompiler, Call], Effect]:
    """What compiles a CALL statement."""
    if name not in _ROUTINES:
        raise IpwsurvError(f"CALL {name.upper()} is not supported.")
    return _ROUTINES[name]
