"""The statements that decide what runs next: IF, SELECT, DO, and the jumps."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.assignments import compile_assignment, routine
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.expressions import check_years
from ipwsurv.sas.datastep.loops import compile_loop
from ipwsurv.sas.datastep.operators import Compiled
from ipwsurv.sas.datastep.program import STOP, JumpTarget, StepProgram
from ipwsurv.sas.datastep.syntax import (
    DECLARATIONS,
    StepAssignment,
    StepBranch,
    StepLabel,
    StepLoop,
    StepTree,
    StepWords,
    read_statement,
)
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.sas.runner.step import located
from ipwsurv.sas.runner.values import comparer
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.limits import MAX_NESTING, check_within
from ipwsurv.statements.trees import Call, Node

_JUMPS = ("goto", "link", "return", "delete", "stop", "abort", "leave", "continue")


class FlowCompiler(ABC):
    """Lays out a step's statements as instructions.

    Attributes:
        bottom: The end of an iteration, where the row is written.
        again: Just after `bottom`, where the next iteration is prepared.
    """

    def __init__(
        self, workspace: SasWorkspace, first: SasStatement, statements: Iterable[SasStatement]
    ) -> None:
        self.workspace, self.program = workspace, StepProgram(first)
        self.compiler = ExpressionCompiler(workspace)
        self.vector, self.notes = self.compiler.vector, self.compiler.notes
        self.bottom, self.again = JumpTarget(), JumpTarget()
        self.returns: list[int] = []
        self._waiting = deque[tuple[SasStatement, StepTree]]()
        for statement in statements:
            with located(statement):
                check_years(statement.text, workspace.options)
                if statement.text:
                    self._waiting.append((statement, read_statement(statement.text)))
        self._labels: dict[str, JumpTarget] = {}
        self._exits: dict[str, list[JumpTarget]] = {"leave": [], "continue": []}
        self._depth = 0

    @abstractmethod
    def words(self, keyword: str, text: str) -> None:
        """Compile a statement that is not about the flow."""

    def compile_all(self) -> None:
        """Compile every statement."""
        while self._waiting:
            self._compile(self._next())
        for name, target in self._labels.items():
            if target.at == STOP:
                raise IpwsurvError(f"No statement has the label {name}.")
        self.program.add(self._return)

    def _next(self) -> StepTree:
        if not self._waiting:
            raise IpwsurvError("A DO or a SELECT has no END.")
        self.program.statement, tree = self._waiting.popleft()
        self.notes.line = self.program.statement.place.line
        return tree

    def _next_branch(self, keyword: str) -> StepBranch | None:
        """Declarations such as RETAIN may come before it, since they are not executed."""
        tree = next((tree for _, tree in self._waiting if not _declares(tree)), None)
        if not (isinstance(tree, StepBranch) and tree.keyword == keyword):
            return None
        while (declaration := self._next()) is not tree:
            self._compile(declaration)
        return tree

    def _compile(self, tree: StepTree | None) -> None:
        self._depth += 1
        with located(self.program.statement):
            check_within(self._depth, 2 * MAX_NESTING, "statements within one another")
            if isinstance(tree, StepAssignment):
                self.program.add(compile_assignment(self.compiler, tree))
            elif isinstance(tree, Call):
                self.program.add(routine(tree.name)(self.compiler, tree))
            elif isinstance(tree, StepLabel):
                self._label(tree.name)
                self._compile(tree.then)
            elif isinstance(tree, StepLoop):
                self._do(tree)
            elif isinstance(tree, StepBranch):
                if tree.keyword not in ("if", "select"):
                    raise IpwsurvError(f"{tree.keyword.upper()} follows no IF-THEN or SELECT.")
                (self._if if tree.keyword == "if" else self._select)(tree)
            elif tree is not None and tree.keyword:
                if tree.keyword == "end":
                    raise IpwsurvError("This END has no DO or SELECT.")
                (self._jump if tree.keyword in _JUMPS else self.words)(tree.keyword, tree.text)
        self._depth -= 1

    def _label(self, name: str) -> None:
        target = self._labels.setdefault(name, JumpTarget())
        if target.at != STOP:
            raise IpwsurvError(f"Two statements have the label {name}. Rename one.")
        self.program.mark(target)

    def _if(self, first: StepBranch) -> None:
        """A run of ELSE IF is a loop here, so that it may be of any length."""
        program, done = self.program, JumpTarget()
        tree: StepTree | None = first
        while isinstance(tree, StepBranch) and tree.keyword == "if":
            with located(program.statement):
                holds = self.compiler.test(tree.conditions[0])
            if tree.then is None:
                program.jump_unless(holds, self.again)
                tree = None
                break
            program.jump_unless(holds, otherwise := JumpTarget())
            self._compile(tree.then)
            if following := self._next_branch("else"):
                program.jump(done)
            program.mark(otherwise)
            tree = following.then if following else None
        self._compile(tree)
        program.mark(done)

    def _select(self, tree: StepBranch) -> None:
        program, done, subject = self.program, JumpTarget(), None
        if tree.conditions:
            value, values = self.compiler.value(tree.conditions[0]), self.vector.values
            (at,) = self.vector.reserve([None])
            program.add(lambda: values.__setitem__(at, value.get()))
            subject = Compiled(lambda: values[at], value.length, None, value.untyped)
        in_loop = bool(self._exits["continue"])
        self._exits["leave"].append(self._exits["leave"][-1] if in_loop else done)
        while when := self._next_branch("when"):
            with located(program.statement):
                program.jump_unless(self._when(subject, when.conditions), other := JumpTarget())
            self._compile(when.then)
            program.jump(done)
            program.mark(other)
        if otherwise := self._next_branch("otherwise"):
            self._compile(otherwise.then)
        else:
            program.add(_failure("No WHEN clause holds, and there is no OTHERWISE. Add one."))
        if self._next() != StepWords("end"):
            raise IpwsurvError("Only WHEN and OTHERWISE may come between SELECT and its END.")
        self._exits["leave"].pop()
        program.mark(done)

    def _when(self, subject: Compiled | None, options: Iterable[Node]) -> Callable[[], bool]:
        if subject is None:
            tests = [self.compiler.test(option) for option in options]
            return lambda: any(test() for test in tests)
        first, *others = self.compiler.alike([subject, *map(self.compiler.value, options)])
        same = comparer("==", first.is_text)
        return lambda: any(same(first.get(), other.get()) for other in others)

    def _do(self, loop: StepLoop) -> None:
        if not (loop.ranges or loop.over):
            self._body()
            return
        program, statement = self.program, self.program.statement
        begin, advance = compile_loop(self.compiler, loop)
        program.jump_unless(begin, done := JumpTarget())
        body = program.mark(JumpTarget()).at
        self._exits["leave"].append(done)
        self._exits["continue"].append(JumpTarget())
        self._body()
        program.mark(self._exits["continue"].pop())
        program.statement = statement
        program.add(lambda: body if advance() else None)
        program.mark(self._exits["leave"].pop())

    def _body(self) -> None:
        while True:
            tree = self._next()
            while isinstance(tree, StepLabel):
                self._label(tree.name)
                tree = tree.then
            if tree == StepWords("end"):
                return
            self._compile(tree)

    def _jump(self, keyword: str, text: str) -> None:
        program = self.program
        if keyword in ("goto", "link"):
            target = self._labels.setdefault(text.lower(), JumpTarget())
            if keyword == "link":
                back = len(program.instructions) + 2
                program.add(lambda: self._link(back))
            program.jump(target)
        elif keyword == "abort":
            program.add(_failure("Execution was terminated by an ABORT statement."))
        elif text:
            raise IpwsurvError(f"Nothing may follow {keyword.upper()}. Is a semicolon missing?")
        elif keyword == "return":
            program.add(self._return)
        elif keyword in ("delete", "stop"):
            program.jump(self.again if keyword == "delete" else JumpTarget(STOP))
        elif self._exits[keyword]:
            program.jump(self._exits[keyword][-1])
        else:
            raise IpwsurvError(f"{keyword.upper()} must be within a DO loop.")

    def _link(self, back: int) -> None:
        self.returns.append(back)
        check_within(len(self.returns), MAX_NESTING, "LINK statements within one another")

    def _return(self) -> int:
        return self.returns.pop() if self.returns else self.bottom.at


def _declares(tree: StepTree) -> bool:
    return isinstance(tree, StepWords) and tree.keyword in (*DECLARATIONS, "keep", "drop", "rename")


def _failure(problem: str) -> Callable[[], None]:
    def fail() -> None:
        raise IpwsurvError(problem)

    return fail
