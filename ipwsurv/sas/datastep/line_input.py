"""INFILE and INPUT."""

from collections.abc import Callable, Sequence
from functools import cache

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.fields import FieldParser, LineField, PointerMove
from ipwsurv.sas.datastep.operators import Compiled
from ipwsurv.sas.datastep.program import STOP, Instruction, StepProgram
from ipwsurv.sas.datastep.records import (
    INFILE,
    EndOfLines,
    InputLines,
    file_and_options,
    file_path,
    file_text,
)
from ipwsurv.sas.datastep.syntax import IN_PROGRAM
from ipwsurv.sas.datastep.vector import format_width
from ipwsurv.sas.formats.informats import read_number
from ipwsurv.sas.runner.options import as_name
from ipwsurv.sas.runner.values import MAX_LENGTH, MISSING, to_length
from ipwsurv.statements.trees import Constant, Name


class LineInput:
    """A step's one source of lines, and the statements that read it."""

    def __init__(
        self, compiler: ExpressionCompiler, program: StepProgram, cards: Sequence[str] | None
    ) -> None:
        self.compiler, self.program, self.cards = compiler, program, cards
        self.vector, self.notes = compiler.vector, compiler.notes
        self.source: InputLines | None = None
        self.is_read = False

    def infile(self, text: str) -> None:
        """Act on INFILE."""
        file, options = file_and_options(text, INFILE, "INFILE")
        if self.source is not None:
            raise IpwsurvError("Only one INFILE is supported in a step, before its first INPUT.")
        lines, workspace = self.cards, self.compiler.workspace
        if not (in_program := file.lower() in IN_PROGRAM):
            content = file_text(workspace, file_path(workspace, file))
            lines = content.removesuffix("\n").split("\n") if content else []
        if lines is None:
            raise IpwsurvError("INPUT needs DATALINES, or an INFILE statement before it.")
        self.source = InputLines(lines, options, self.notes, cards=in_program)
        if "end" in options:
            self.vector.automatic(as_name(options["end"], "end="), 0.0)

    def input(self, text: str) -> Instruction:
        """Compile INPUT."""
        if self.source is None:
            self.infile("datalines")
        source, fields, self.is_read = self.source, FieldParser(self.vector, text), True
        assert source is not None
        actions = [
            self._move(source, item) if isinstance(item, PointerMove) else self._field(source, item)
            for item in fields.items
        ]
        values, slots = self.vector.values, self.vector.slots
        end = slots.get(source.options.get("end", "").lower())

        def read() -> int | None:
            self.program.has_read, done = True, 0
            try:
                source.begin()
                for action in actions:
                    action()
                    done += 1
            except EndOfLines:
                if done:
                    self.notes.once("LOST CARD.")
                return STOP
            source.hold = fields.hold
            if end is not None:
                values[end.at] = float(source.reached == len(source.lines) - 1)
            if "_infile_" in slots:
                values[slots["_infile_"].at] = source.text
            return None

        return read

    def release(self) -> None:
        """A single `@` holds a line only to the end of the iteration."""
        if self.source is not None and self.source.hold == "@":
            self.source.hold = ""

    def _move(self, source: InputLines, move: PointerMove) -> Callable[[], None]:
        if move.sign == "/":
            return lambda: source.go_to(source.at + 1)
        if move.amount is None:
            raise IpwsurvError(f"{move.sign.upper()} is not supported in INPUT.")
        amount = self.compiler.value(move.amount)
        if amount.is_text and move.sign == "@":
            return lambda: source.find(amount.get())
        get = self.compiler.converted(amount, False).get
        if move.sign == "#":
            if not (isinstance(move.amount, Constant) and get() >= 1):
                raise IpwsurvError("# needs the number of a line, from 1.")
            source.span = max(source.span, line := int(get()))
            return lambda: source.go_to(source.first + line - 1)

        def shift() -> None:
            steps = int(number) if (number := get()) == number else 0
            column = steps - 1 if move.sign == "@" else source.column + steps
            source.column = min(max(column, 0), len(source.text) + MAX_LENGTH)

        return shift

    def _field(self, source: InputLines, field: LineField) -> Callable[[], None]:
        marks, columns, values = field.marks, field.columns, self.vector.values
        if "=" in marks:
            raise IpwsurvError("Named input is not supported. Use list input.")
        width = columns[1] - columns[0] + 1 if columns else format_width(field.format)
        listed = not columns and (not field.format or bool({*":&~"} & {*marks}))
        if not columns and field.format:
            width = self.compiler.workspace.formats.field_width(field.format)
        like = Compiled(str, width or 8) if "$" in marks else None
        position, length = self.compiler.target(field.node, like)
        if length is None and like is not None:
            raise IpwsurvError("A variable that is already numeric cannot be read with $.")
        name = field.node.name if isinstance(field.node, Name) else "an element of an array"

        @cache
        def reader(at: int) -> Callable[[str], float | str | None]:
            """An INFORMAT statement may come after INPUT."""
            given = next((s.informat for s in self.vector.slots.values() if s.at == at), "")
            return self._reader(
                field.format or (given if listed else ""), length is not None, listed
            )

        def read() -> None:
            if columns:
                source.column = columns[0] - 1
            text = source.word(marks) if listed else source.fixed(width or length or 1)
            value = reader(at := position())(text)
            if value is None and "?" not in marks:
                self.notes.invalid(f"Invalid data for {name} in line {source.at + 1} of the data.")
            if length is None:
                values[at] = MISSING if value is None else value
            else:
                values[at] = to_length(str(value or ""), len(values[at]))

        return read

    def _reader(
        self, informat: str, is_text: bool, listed: bool
    ) -> Callable[[str], float | str | None]:
        """In list input, the width of an informat does not limit what is read."""
        if not (informat or is_text):
            return read_number
        if informat.startswith("$") and not is_text:
            raise IpwsurvError(f"A numeric variable cannot be read with {informat}")
        informat = f"${informat or '.'}" if is_text and not informat.startswith("$") else informat
        return self.compiler.workspace.formats.reader(informat, whole=listed)
