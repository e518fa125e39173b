"""SAS's notes on what happened while a data step ran."""

from collections import Counter
from collections.abc import Callable

from ipwsurv.sas.datastep.vector import ProgramVector
from ipwsurv.sas.runner.values import MISSING
from ipwsurv.sas.runner.workspace import SasWorkspace

_SHOWN = 20  # SAS's ERRORS=.
_GENERATED = (
    "Missing values were generated as a result of performing an operation on missing values."
)
_FAILED = (
    "Mathematical operations could not be performed at the following places. The results of the "
    "operations have been set to missing values."
)


class StepNotes:
    """Gathers a step's notes. `line` is that of the statement being compiled."""

    def __init__(self, workspace: SasWorkspace, vector: ProgramVector) -> None:
        self.workspace, self.vector, self.line = workspace, vector, 0
        self._once: dict[str, None] = {}
        self._counts = {_GENERATED: Counter[int](), _FAILED: Counter[int]()}
        self._invalid = 0

    def once(self, text: str) -> None:
        """A note for the end of the step."""
        self._once[text] = None

    def invalid(self, text: str) -> float:
        """Note an error in the data, and give the missing value."""
        self.vector.values[self.vector.error.at] = 1.0
        self._invalid += 1
        if self._invalid <= _SHOWN:
            self.workspace.note(text)
        return MISSING

    def missing_counter(self) -> Callable[[], float]:
        """Counts an operation on a missing value at this line, and gives its result."""
        counts, line = self._counts[_GENERATED], self.line

        def count() -> float:
            counts[line] += 1
            return MISSING

        return count

    def failure_counter(self, problem: str) -> Callable[[], float]:
        """Counts and notes an operation at this line that has no result, and gives missing."""
        counts, line = self._counts[_FAILED], self.line

        def count() -> float:
            counts[line] += 1
            return self.invalid(f"{problem} at line {line}.")

        return count

    def finish(self) -> None:
        """Write what has been gathered."""
        for text in self._once:
            self.workspace.note(text)
        for text, counts in self._counts.items():
            if counts:
                places = ", ".join(f"{n} at line {line}" for line, n in sorted(counts.items()))
                self.workspace.note(f"{text}\n      {places}")
