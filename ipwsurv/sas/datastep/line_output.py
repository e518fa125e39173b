"""FILE and PUT."""

from collections.abc import Callable
from functools import cache

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.fields import FieldParser, LineField, PointerMove
from ipwsurv.sas.datastep.records import delimiters, file_and_options, file_path, file_text
from ipwsurv.sas.datastep.vector import VectorSlot
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.sas.runner.values import MAX_LENGTH
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.limits import MAX_LOG, check_within
from ipwsurv.statements.trees import Constant, Name

FILE = OptionList("dlm|delimiter= dsd mod", "notitles|notitle ls|linesize= ps|pagesize= lrecl= old")


class OutputLines:
    """Where PUT writes: the log, the listing, or the file at `path`."""

    def __init__(self, workspace: SasWorkspace, kind: str, options: dict[str, str]) -> None:
        self.workspace, self.kind, self.options = workspace, kind, options
        self.path = "" if kind in ("log", "print") else file_path(workspace, kind)
        self.separator = delimiters(options)[0]
        self.text, self.column, self.owes_separator = "", 0, False
        self._lines: list[str] = []
        self._size = 0

    def write(self, text: str) -> None:
        """Write at the pointer."""
        if self.owes_separator:
            text, self.owes_separator = self.separator + text, False
        if self.column + len(text) > MAX_LENGTH:
            self.end_line()
        end = self.column + len(text)
        self.text = self.text[: self.column].ljust(self.column) + text + self.text[end:]
        self.column = end

    def write_listed(self, text: str) -> None:
        """Write a value that a separator follows, if anything does."""
        if "dsd" in self.options and (self.separator in text or '"' in text):
            text = '"' + text.replace('"', '""') + '"'
        self.write(text)
        self.owes_separator = True

    def move(self, sign: str, steps: int) -> None:
        """Act on `@n` or `+n`."""
        if sign == "+":
            self.write("")
        column = steps - 1 if sign == "@" else self.column + steps
        self.column, self.owes_separator = min(max(column, 0), MAX_LENGTH), False

    def end_line(self) -> None:
        """Go to the next line."""
        line = (self.text if self.path else self.text.rstrip(" ")) + "\n"
        self.text, self.column, self.owes_separator = "", 0, False
        if self.kind == "log":
            self.workspace.log.note(line)
        else:
            self._lines.append(line)
            self._size += len(line)
            check_within(self._size, MAX_LOG, "characters written by PUT")

    def finish(self) -> None:
        """Write what is held."""
        if self.text:
            self.end_line()
        text, files = "".join(self._lines), self.workspace.files
        if self.path:
            if "mod" in self.options and files.exists(self.path):
                text = file_text(self.workspace, self.path) + text
            content = text.encode()
            files.write(self.path, "", text, lambda path: path.write_bytes(content))
        elif text:
            self.workspace.say(text.removesuffix("\n"))


class LineOutput:
    """A step's FILE and PUT statements. `lists_all` says whether one has `_ALL_`."""

    def __init__(self, compiler: ExpressionCompiler) -> None:
        self.compiler, self.vector, self.workspace = compiler, compiler.vector, compiler.workspace
        self.current = self.log = OutputLines(self.workspace, "log", {})
        self.files, self.lists_all = {"log": self.log}, False
        self._writer = cache(self.workspace.formats.writer)

    def file(self, text: str) -> Callable[[], None]:
        """Compile FILE."""
        name, options = file_and_options(text, FILE, "FILE")
        name = name if name[0] in "'\"" else name.lower()
        lines = self.files.setdefault(name, OutputLines(self.workspace, name, options))
        if options:
            lines.options, lines.separator = options, delimiters(options)[0]

        def choose() -> None:
            self.current = lines

        return choose

    def put(self, text: str, *, to_log: bool) -> Callable[[], None]:
        """Compile PUT."""
        fields = FieldParser(self.vector, text)
        actions = [
            self._move(item) if isinstance(item, PointerMove) else self._field(item)
            for item in fields.items
        ]

        def put() -> None:
            lines = self.log if to_log else self.current
            for action in actions:
                action(lines)
            if not fields.hold:
                lines.end_line()

        return put

    def _move(self, move: PointerMove) -> Callable[[OutputLines], None]:
        if move.sign in ("/", "_page_"):
            return OutputLines.end_line
        if move.sign == "_all_":
            self.lists_all = True
            return self._all
        if move.sign == "_infile_":
            line = self.compiler.text(Name(0, "_infile_"))
            return lambda lines: lines.write(line().rstrip(" "))
        if move.sign == "#" or move.amount is None:
            raise IpwsurvError("# is not supported in PUT. Use / to go to the next line.")
        get = self.compiler.number(move.amount)
        return lambda lines: lines.move(move.sign, int(n) if (n := get()) == n else 0)

    def _all(self, lines: OutputLines) -> None:
        error, iteration, *own = self.vector.slots.values()
        for slot in (*own, error, iteration):
            if slot.is_text is not None and slot.name != "_INFILE_":
                shown = self._shown(self.vector.values[slot.at], slot.format)
                lines.write_listed(f"{slot.name}={shown.strip(' ') or ' '}")

    def _shown(self, value: float | str, format: str) -> str:
        if isinstance(value, str) and not format:
            return value
        return self._writer(format or "BEST12.")(value)

    def _field(self, field: LineField) -> Callable[[OutputLines], None]:
        node, format, marks = field.node, field.format, field.marks
        if isinstance(node, Constant):
            return lambda lines: lines.write(str(node.value))
        value, element = self.compiler.value(node), self.compiler.element(node)
        if field.columns and not format:
            width = field.columns[1] - field.columns[0] + 1
            format = f"${width}." if value.is_text else f"BEST{min(width, 32)}."
        if format:
            self.workspace.formats.check(format, value.is_text)
        slots = {slot.at: slot for slot in element[0].slots} if element else {}
        own = self.vector.use(node.name) if isinstance(node, Name) and not element else None
        unnamed = VectorSlot(element[0].name if element else "", 0)

        def write(lines: OutputLines) -> None:
            slot = own or slots.get(element[1]() if element else 0, unnamed)
            given = value.get()
            text = self._shown(given, format or slot.format)
            if field.columns:
                lines.move("@", field.columns[0])
            if "=" in marks:
                lines.write_listed(f"{slot.name}={text.strip(' ') or ' '}")
            elif format and not {*":~"} & {*marks}:
                lines.write(text)
            elif "dsd" in lines.options:
                lines.write_listed(text.strip(" ") if given == given else "")
            else:
                lines.write_listed(text.strip(" ") or " ")

        return write
