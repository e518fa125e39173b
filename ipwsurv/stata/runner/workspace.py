"""All that a session holds from one command to the next."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ipwsurv.errors import warn
from ipwsurv.msm.result import MsmFit
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Estimation, Results, Scalar, StataMatrix
from ipwsurv.stata.runner.source import Line
from ipwsurv.statements.files import ScriptFiles
from ipwsurv.statements.limits import MAX_STATEMENTS, check_within
from ipwsurv.statements.transcript import Transcript


@dataclass
class CallFrame:
    """What belongs to one do-file, or to one call of a program, and ends with it."""

    locals: dict[str, str] = field(default_factory=dict)
    temporary: list[str] = field(default_factory=list)
    preserved: Dataset | None = None
    model_at_preserve: Estimation | None = None
    returned: dict[str, Scalar | StataMatrix] = field(default_factory=dict)


@dataclass(frozen=True)
class Program:
    """A program of the script. An `rclass` one leaves what it returns in `r()`."""

    body: tuple[Line, ...]
    rclass: bool


@dataclass
class OpenTextFile:
    """A file between `file open` and `file close`, with the folder that was current."""

    name: str
    folder: str
    text: str


@dataclass(eq=False)
class Workspace:
    """The state of a session.

    Attributes:
        run: Runs a command whose macros are expanded already, as a prefix such as `xi:` needs.
        execute: Runs statements, and says whether to echo each in the log.
        settings: Those of `set` that change a value, such as "type".
        branch: Whether the last `if`, or an `else` of it, was taken.
        skipped_since_model: A command that may have fitted another model, had it run.
        python: Whether to print the Python call under each model.
        iterated: Whether a model has been fitted that Stata would stop a little early.
    """

    files: ScriptFiles
    run: Callable[[str], None]
    execute: Callable[[tuple[Line, ...], bool], None]
    log: Transcript = field(default_factory=Transcript)
    data: Dataset = field(default_factory=Dataset)
    frames: list[CallFrame] = field(default_factory=lambda: [CallFrame()])
    globals: dict[str, str] = field(default_factory=dict)
    scalars: dict[str, Scalar] = field(default_factory=dict)
    matrices: dict[str, StataMatrix] = field(default_factory=dict)
    programs: dict[str, Program] = field(default_factory=dict)
    open_files: dict[str, OpenTextFile] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=lambda: {"type": "float"})
    r: Results = field(default_factory=Results)
    estimation: Estimation | None = None
    stored_estimations: dict[str, Estimation] = field(default_factory=dict)
    fits: list[MsmFit] = field(default_factory=list)
    generator: np.random.Generator = field(default_factory=lambda: np.random.default_rng(123456789))
    rc: int = 0
    quiet: bool = False
    branch: bool | None = None
    skipped_since_model: str | None = None
    python: bool = False
    iterated: bool = False
    has_drawn: bool = False
    temporaries: int = 0
    statements: int = 0

    @property
    def frame(self) -> CallFrame:
        """That of the running file or program."""
        return self.frames[-1]

    def count_statement(self) -> None:
        """Raise once a run has gone on for too long."""
        self.statements += 1
        check_within(self.statements, MAX_STATEMENTS, "statements in a run")

    def say(self, text: str, end: str = "\n") -> None:
        """Print what Stata would, unless it is told to be quiet."""
        if not self.quiet:
            self.log.write(text + end)

    def remark(self, text: str) -> None:
        """Print words of our own, which are never compared with an old log."""
        if not self.quiet:
            self.log.remark(text + "\n")

    @contextmanager
    def quietly(self, quiet: bool = True) -> Iterator[None]:
        """Print nothing within this block, if `quiet`."""
        before, self.quiet = self.quiet, self.quiet or quiet
        try:
            yield
        finally:
            self.quiet = before

    def draw(self) -> np.random.Generator:
        """The generator, for draws on which the data and the current command then rest."""
        if not self.has_drawn:
            self.log.remark(
                "(ipwsurv: random numbers are ours, so they will differ from Stata's)\n"
            )
        self.has_drawn = self.data.random = True
        if self.log.entries:
            self.log.entries[-1].random = True
        return self.generator

    def restore(self, frame: CallFrame) -> None:
        """Bring back any preserved data. An `e(sample)` of an earlier model is marked by -1."""
        if frame.preserved is None:
            return
        self.data = frame.preserved.copy()
        if frame.model_at_preserve is not self.estimation and "e(sample)" in self.data.hidden:
            self.data.hidden["e(sample)"] = np.full(self.data.length, -1.0)

    def set_estimation(self, estimation: Estimation) -> None:
        """Make a model the last one."""
        self.estimation, self.skipped_since_model = estimation, None

    def last_estimation(self) -> Estimation:
        """The model that `predict`, `_b[]` and `e()` refer to."""
        if self.estimation is None:
            raise StataError("last estimates not found", 301)
        if self.skipped_since_model is not None:
            text = (
                f"This uses the results of {self.estimation.results.source}, but "
                f"{self.skipped_since_model} was skipped since. If that fits a model, Stata used "
                "its results instead."
            )
            self.log.remark(f"(ipwsurv: {text})\n")
            self.skipped_since_model = None
            warn(text, "skipped-command")
        return self.estimation
