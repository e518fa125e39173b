"""The heads of DO loops."""

import math
from collections.abc import Callable

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.syntax import LoopRange, StepLoop
from ipwsurv.statements.trees import Constant, Name, Node

Decision = Callable[[], bool]


def compile_loop(compiler: ExpressionCompiler, loop: StepLoop) -> tuple[Decision, Decision]:
    """Whether the body runs a first time, and whether it runs again. Both set the index."""
    if loop.over:
        array = compiler.vector.array(loop.over)
        if not array.index:
            raise IpwsurvError(f"DO OVER needs an array without a size. Loop to DIM({array.name}).")
        ends = (Constant(0, float(end)) for end in array.bounds[0])
        loop = StepLoop(Name(0, array.index), (LoopRange(*ends),))
    if isinstance(loop.index, Name) and loop.index.name.lower() != "_i_":
        compiler.vector.declare(loop.index.name)
    ranges = [_range(compiler, loop.index, part) for part in loop.ranges]
    if len(ranges) == 1:
        return ranges[0]
    current = 0

    def begin_at(first: int) -> bool:
        nonlocal current
        current = next((at for at in range(first, len(ranges)) if ranges[at][0]()), -1)
        return current >= 0

    return lambda: begin_at(0), lambda: ranges[current][1]() or begin_at(current + 1)


def _range(
    compiler: ExpressionCompiler, index: Node | None, part: LoopRange
) -> tuple[Decision, Decision]:
    """UNTIL is tested before the index moves on, and WHILE after."""
    begin, advance = _index(compiler, index, part)
    if part.while_ is None and part.until is None:
        return begin, advance
    goes_on = compiler.test(part.while_) if part.while_ else lambda: True
    ends = compiler.test(part.until) if part.until else lambda: False
    return lambda: begin() and goes_on(), lambda: not ends() and advance() and goes_on()


def _index(
    compiler: ExpressionCompiler, index: Node | None, part: LoopRange
) -> tuple[Decision, Decision]:
    if index is None or part.start is None:
        return lambda: True, lambda: True
    if part.stop is None and part.step is None:
        assign = compiler.assignment(index, compiler.value(part.start))

        def take() -> bool:
            assign()
            return True

        return take, lambda: False
    (position, length), values = compiler.target(index), compiler.vector.values
    if length is not None:
        raise IpwsurvError("The index of a loop with TO or BY must be numeric.")
    first = compiler.number(part.start)
    last = compiler.number(part.stop) if part.stop else None
    by = compiler.number(part.step) if part.step else lambda: 1.0
    at, stop, step = 0, 0.0, 1.0

    def begin() -> bool:
        nonlocal at, stop, step
        start, step = first(), by()
        at, stop = position(), last() if last else math.copysign(math.inf, step)
        if start != start or stop != stop or not abs(step) > 0:
            raise IpwsurvError(
                "Invalid DO loop control information: the start or TO is missing, or BY is missing "
                "or zero."
            )
        values[at] = start
        return bool(start <= stop if step > 0 else start >= stop)

    def advance() -> bool:
        now: float = values[at] + step
        values[at] = now
        return now <= stop if step > 0 else now >= stop

    return begin, advance
