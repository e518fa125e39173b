"""Running a data step."""

import re
from collections.abc import Sequence
from itertools import count

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.declarations import declare
from ipwsurv.sas.datastep.flow import FlowCompiler
from ipwsurv.sas.datastep.line_input import LineInput
from ipwsurv.sas.datastep.line_output import LineOutput
from ipwsurv.sas.datastep.program import STOP, Instruction
from ipwsurv.sas.datastep.reading import RowReader
from ipwsurv.sas.datastep.syntax import DECLARATIONS
from ipwsurv.sas.datastep.writing import RowWriter, output_names
from ipwsurv.sas.runner.references import LIST_OF_KIND, read_references
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.sas.runner.step import located
from ipwsurv.sas.runner.values import MAX_LENGTH
from ipwsurv.sas.runner.workspace import SasWorkspace


class DataStep(FlowCompiler):
    """The DATA statement `first` and the statements after it, with what they read and write."""

    def __init__(
        self, workspace: SasWorkspace, first: SasStatement, statements: Sequence[SasStatement]
    ) -> None:
        super().__init__(workspace, first, statements)
        names = map(workspace.libraries.numbered, output_names(first.rest))
        self.writers = {n: RowWriter(self.compiler, n) for n in names if n.member != "_null_"}
        self.readers: dict[int, RowReader] = {}
        cards = next((s.lines for s in statements if s.lines is not None), None)
        self.input = LineInput(self.compiler, self.program, cards)
        self.output = LineOutput(self.compiler)
        self.lists: dict[str, list[str]] = {}
        self.early_wheres: list[str] = []
        self.has_output = False
        if any(re.search(r"(?i)\b_infile_\b", statement.text) for statement in statements):
            self.vector.automatic("_INFILE_", " ").length = MAX_LENGTH

    def run(self) -> None:
        """Compile, run, and keep the results."""
        self.compile_all()
        self._settle_variables()
        for at, reader in self.readers.items():
            with located(reader.statement):
                self.program.instructions[at] = reader.prepare()
        for writer in self.writers.values():
            writer.prepare([*self.readers.values()], [*self.writers.values()], self.lists)
        self.program.mark(self.bottom)
        if not self.has_output:
            self.words("output", "")
        self.program.mark(self.again)
        self.program.add(self._next_iteration())
        self.program.run()
        for lines in self.output.files.values():
            lines.finish()
        self.notes.finish()
        for reader in self.readers.values():
            reader.finish()
        for writer in self.writers.values():
            writer.finish()

    def words(self, keyword: str, text: str) -> None:
        program, last = self.program, next(reversed(self.readers.values()), None)
        if keyword in DECLARATIONS:
            declare(self.vector, self.workspace.formats, keyword, text)
        elif keyword in ("keep", "drop", "rename"):
            so_far = LIST_OF_KIND.sub(lambda kind: " ".join(self.vector.names(kind[0])), text)
            self.lists.setdefault(keyword, []).append(so_far)
        elif keyword in ("set", "merge"):
            reader = RowReader(self.compiler, program, keyword, text)
            reader.wheres, self.early_wheres = self.early_wheres, []
            self.readers[program.add(lambda: None)] = reader
        elif keyword == "where":
            (last.wheres if last else self.early_wheres).append(text)
        elif keyword == "by":
            if last is None:
                raise IpwsurvError("BY needs a SET or MERGE statement before it.")
            last.set_by(text)
        elif keyword == "output":
            self._output(text)
        elif keyword == "infile":
            self.input.infile(text)
        elif keyword == "input":
            program.add(self.input.input(text))
        elif keyword == "file":
            program.add(self.output.file(text))
        elif keyword in ("put", "putlog", "error"):
            program.add(self.output.put(text, to_log=keyword != "put"))
            if keyword == "error":
                program.add(lambda: self.vector.values.__setitem__(self.vector.error.at, 1.0))
        elif text:
            raise IpwsurvError(f"Nothing may follow {keyword.upper()}. Is a semicolon missing?")

    def _output(self, text: str) -> None:
        self.has_output = True
        for name in read_references(text) or self.writers:
            if name in self.writers:
                self.program.add(self.writers[name].write)
            elif name.member != "_null_":
                raise IpwsurvError(f"{name} is not in the DATA statement. Add it there.")

    def _settle_variables(self) -> None:
        if self.early_wheres:
            raise IpwsurvError("WHERE needs a SET or MERGE statement. Use IF.")
        for slot in self.vector.slots.values():
            if slot.is_text is None and not slot.retained:
                self.vector.typed(slot.name, False)
            slot.used = slot.used or self.output.lists_all and slot.is_text is not None
            if not slot.given:
                self.workspace.note(f"Variable {slot.name} is uninitialized.")
            if not slot.given and slot.automatic:
                self.vector.values[slot.at] = 0.0

    def _next_iteration(self) -> Instruction:
        """A step that has nothing to read runs once."""
        vector, program, numbers = self.vector, self.program, count(2.0)
        fresh = [] if vector.retains_all else [s for s in vector.variables() if not s.retained]
        blanks = [(vector.error.at, 0.0), *((slot.at, slot.blank) for slot in fresh)]
        values, reads = vector.values, bool(self.readers or self.input.is_read)

        def begin() -> int:
            if not program.has_read:
                if reads:
                    self.notes.once("DATA STEP stopped due to looping.")
                return STOP
            for at, blank in blanks:
                values[at] = blank
            values[vector.iteration.at], program.has_read = next(numbers), False
            self.output.current = self.output.log
            self.input.release()
            self.returns.clear()
            return 0

        return begin
