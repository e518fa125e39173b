"""A compiled step: a flat list of instructions, so that any statement can be jumped to."""

from collections.abc import Callable
from dataclasses import dataclass

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.statements.limits import check_within

Instruction = Callable[[], int | None]
"""Gives the position of the instruction to run next, or None for the one that follows."""

STOP = -1
MAX_TURNS = 100_000_000
"""Turns of all the loops of one step, its own iterations included."""


@dataclass
class JumpTarget:
    """The position of an instruction, which may not be known yet."""

    at: int = STOP


class StepProgram:
    """A step's instructions, each with the statement that it came from.

    Attributes:
        statement: The one that is being compiled.
        has_read: Whether the current iteration has run a SET, MERGE or INPUT.
    """

    def __init__(self, statement: SasStatement) -> None:
        self.statement, self.has_read = statement, False
        self.instructions: list[Instruction] = []
        self._statements: list[SasStatement] = []

    def add(self, instruction: Instruction) -> int:
        """Append an instruction, and give its position."""
        self.instructions.append(instruction)
        self._statements.append(self.statement)
        return len(self.instructions) - 1

    def jump(self, target: JumpTarget) -> None:
        """Append a jump."""
        self.add(lambda: target.at)

    def jump_unless(self, holds: Callable[[], bool], target: JumpTarget) -> None:
        """Append a jump that is taken if a condition fails."""
        self.add(lambda: None if holds() else target.at)

    def mark(self, target: JumpTarget) -> JumpTarget:
        """Let a target be the next instruction."""
        target.at = len(self.instructions)
        return target

    def run(self) -> None:
        """Run until an instruction stops the step."""
        instructions, at, turns = self.instructions, 0, 0
        try:
            while True:
                following = instructions[at]()
                if following is None:
                    at += 1
                    continue
                if following <= at:
                    if following == STOP:
                        return
                    turns += 1
                    if turns > MAX_TURNS:
                        check_within(turns, MAX_TURNS, "turns of loops in one data step")
                at = following
        except IpwsurvError as error:
            statement = self._statements[at]
            raise statement.place.error(statement.text, error) from None
