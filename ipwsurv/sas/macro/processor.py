"""From a program's text to its statements, one at a time."""

from collections.abc import Callable, Collection, Iterator

from ipwsurv.sas.macro.expander import MacroExpander
from ipwsurv.sas.macro.nodes import MacroDefinition
from ipwsurv.sas.macro.outline import ProgramOutline
from ipwsurv.sas.macro.parser import parse_program
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.sas.runner.workspace import SasWorkspace


class MacroProcessor:
    """A session's macros. It calls `end_step` at DATA or PROC, before resolving what follows."""

    def __init__(
        self, workspace: SasWorkspace, skip: Collection[str], end_step: Callable[[], None]
    ) -> None:
        self.workspace, self.skip, self.end_step = workspace, skip, end_step
        self.definitions: dict[str, MacroDefinition] = {}

    def statements(self, text: str, file: str) -> Iterator[SasStatement]:
        """A program's statements. Nothing beyond one is resolved until the next is asked for."""
        del self.workspace.symbols.tables[1:]  # An error may have ended a run within a macro.
        expander = MacroExpander(self.workspace, self.definitions, self.skip)
        for piece in expander.expand(parse_program(text, file), 0):
            for statement in expander.buffer.add(piece):
                expander.work_at_statement = expander.work
                yield statement
            if expander.buffer.opens_step:
                self.end_step()
        yield from expander.buffer.finish()

    def outline(self, text: str, file: str) -> tuple[list[SasStatement], list[tuple[int, str]]]:
        """Without running anything: the statements, and the macro language that will not run.

        The statements are unresolved, and include those in macros. A call of a macro, and the start
        or end of a definition, is a statement that begins with %. A problem comes with its line.
        """
        outline = ProgramOutline(self.definitions, self.skip)
        outline.read(text, file)
        return outline.statements, outline.problems
