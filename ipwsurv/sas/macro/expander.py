"""Running the macro language. Text is generated piece by piece, and only when it is asked for."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import count

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.macro import commands, functions
from ipwsurv.sas.macro import nodes as tree
from ipwsurv.sas.macro.gathering import StatementBuffer, without_end_blanks
from ipwsurv.sas.macro.nodes import MacroNode, Nodes, PlainText
from ipwsurv.sas.macro.parser import REFUSED_COMMANDS, MacroParser, parse_program
from ipwsurv.sas.macro.quoting import masked, split_arguments, unmasked
from ipwsurv.sas.macro.rcspline import rcspline_statements
from ipwsurv.sas.runner.options import unquoted
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.files import read_script
from ipwsurv.statements.limits import MAX_LOOP, MAX_NESTING, MAX_STATEMENTS, MAX_TEXT, check_within
from ipwsurv.statements.transcript import ScriptError

Pieces = Iterator[MacroNode]

MAX_LEVELS = 4 * MAX_NESTING
"""Macros, blocks, arguments, references and files within one another, all counted together."""

MAX_SILENT = 1_000_000
"""Steps of the macro language between one statement and the next."""

_REFERENCE = re.compile(r"&&|&([A-Za-z_]\w*)\.?|[^&]+|&")
_TRIGGER = re.compile("[&%][A-Za-z_]")


class MacroJump(Exception):
    """%GOTO, with its label, or %RETURN, with an empty one."""


class MacroExpander:
    """Generates the text of one run. In its methods, `depth` counts the levels of nesting.

    Attributes:
        buffer: Where the generated text goes.
        work: The steps taken so far, for the limits.
        open_values: How many arguments and conditions are being resolved, one within another.
    """

    def __init__(
        self,
        workspace: SasWorkspace,
        macros: dict[str, tree.MacroDefinition],
        skip: Collection[str],
    ) -> None:
        self.workspace, self.symbols = workspace, workspace.symbols
        self.macros, self.skip, self.buffer = macros, skip, StatementBuffer()
        self.running: list[tree.MacroDefinition] = []
        self.work = self.open_values = self.work_at_statement = 0

    def expand(self, nodes: Iterable[MacroNode], depth: int) -> Pieces:
        """The plain text and data lines that the nodes generate."""
        check_within(depth, MAX_LEVELS, "levels of macros, references and files within one another")
        remaining = iter(nodes)
        while (node := next(remaining, None)) is not None:
            try:
                self._spend(node.text)
                if isinstance(node, PlainText | tree.DataLines):
                    yield node
                else:
                    yield from self._generated(node, depth + 1)
            except MacroJump as jump:
                block = nodes if isinstance(nodes, tuple) else ()
                labels = [n.text if isinstance(n, tree.MacroLabel) else None for n in block]
                if jump.args[0] not in labels:
                    raise
                self.work += len(block) // 10
                remaining = iter(block[labels.index(jump.args[0]) :])
            except ScriptError:
                raise
            except (IpwsurvError, OSError) as error:
                raise node.place.error(node.text, error) from None

    def _spend(self, text: str) -> None:
        self.work += 1 + len(text) // 20
        check_within(self.work, MAX_STATEMENTS, "steps of the macro language")
        silent = self.work - self.work_at_statement
        check_within(silent, MAX_SILENT, "steps of the macro language that give no statement")

    def _value(self, nodes: Iterable[MacroNode], depth: int) -> str:
        parts, length = [], 0
        self.open_values += 1
        try:
            for piece in self.expand(nodes, depth + 1):
                parts.append(piece.text)
                length += len(piece.text)
                check_within(length, MAX_TEXT, "characters in a macro's text")
        finally:
            self.open_values -= 1
        return "".join(parts).replace("\n", " ")

    def _generated(self, node: MacroNode, depth: int) -> Iterable[MacroNode]:
        if isinstance(node, tree.MacroReference):
            return self._resolved(node, depth)
        if isinstance(node, tree.MacroCall):
            return self._call(node, depth)
        if isinstance(node, tree.MacroCommand):
            return self._command(node, depth)
        if isinstance(node, tree.MacroDo):
            return self._loop(node, depth)
        if isinstance(node, tree.MacroIf):
            for condition, action in node.branches:
                if self._number(condition, depth):
                    return self.expand(action, depth)
            return self.expand(node.otherwise, depth)
        if isinstance(node, tree.MacroDefinition):
            self.macros[node.name] = node
        elif isinstance(node, tree.StarComment) and (self.open_values or self.buffer.begun):
            return self.expand(MacroParser(node.text, node.place).read("value"), depth)
        return ()

    def _rescanned(self, text: str, node: MacroNode, quoted: bool, depth: int) -> Pieces:
        self._spend(text)
        if not _TRIGGER.search(text):
            return iter([PlainText(node.place, text)])
        mode = "loose" if text.count("'") % 2 else "value"
        return self.expand(MacroParser(text, node.place).read("quoted" if quoted else mode), depth)

    def _resolved(self, node: tree.MacroReference, depth: int) -> Pieces:
        """With `&&`, one pass makes the text that is then read again."""
        self.symbols.automatic["syslast"] = str(self.workspace.libraries.last or "_NULL_")
        found = [
            (m, self.symbols.get(m[1]) if m[1] else None) for m in _REFERENCE.finditer(node.text)
        ]
        if "&&" in node.text:
            parts = [m[0].replace("&&", "&") if value is None else value for m, value in found]
            check_within(sum(map(len, parts)), MAX_TEXT, "characters in a macro's text")
            yield from self._rescanned("".join(parts), node, node.quoted, depth)
            return
        for part, value in found:
            if value is None and part[1]:
                warning = f"Apparent symbolic reference {part[1].upper()} not resolved."
                self.workspace.note(warning, "WARNING")
            if value is None:
                yield PlainText(node.place, part[0])
            else:
                yield from self._rescanned(value, node, node.quoted, depth)

    @property
    def _delimiter(self) -> str:
        """That of the IN operator, or nothing if IN is no operator."""
        own = self.running[-1].options if self.running else {}
        options = {**self.workspace.options, **own}
        if "minoperator" not in options or "nominoperator" in own:
            return ""
        return unquoted(options.get("mindelimiter", "")) or " "

    def _number(self, nodes: Nodes, depth: int) -> int:
        self.work += 5
        return functions.whole_number(self._value(nodes, depth), self._delimiter)

    def _command(self, node: tree.MacroCommand, depth: int) -> Pieces:
        name, rest = node.name, node.rest
        if name in self.skip and name in ("include", *REFUSED_COMMANDS):
            commands.pass_over(node, self.workspace)
            return
        if name == "put" and "&=" in node.text:
            written = "".join(part.text for part in rest)
            shown = re.sub(r"&=(\w+)", lambda found: f"{found[1].upper()}=&{found[1]}", written)
            rest = tuple(MacroParser(shown, node.place).read("value"))
        text = self._value(rest, depth)
        if name in ("goto", "return"):
            if not self.running or (name == "goto") != bool(text.strip()):
                raise IpwsurvError("Only a macro may have %GOTO label; or %RETURN;")
            raise MacroJump(unmasked(text).strip().lower())
        if name != "include":
            commands.run_command(name, text, self.workspace)
            return
        for path in commands.included_files(text, self.workspace):
            yield from self.expand(parse_program(read_script(path), path.name), depth + 2)

    def _loop(self, node: tree.MacroDo, depth: int) -> Pieces:
        turns = self._counted(node, depth) if node.kind == "to" else count()
        for turn in turns:
            check_within(turn, MAX_LOOP, "turns of a %DO loop")
            self._spend("")
            if node.kind == "while" and not self._number(node.head[0], depth):
                return
            yield from self.expand(node.body, depth)
            if node.kind == "block" or node.kind == "until" and self._number(node.head[0], depth):
                return

    def _counted(self, node: tree.MacroDo, depth: int) -> Iterator[int]:
        """The limits are worked out once. The body may change the index."""
        name, _, start = self._value(node.head[0], depth).partition("=")
        index, end = functions.whole_number(start), self._number(node.head[1], depth)
        step = self._number(node.head[2], depth) if node.head[2:] else 1
        if step == 0:
            raise IpwsurvError("The %BY value of a %DO loop must not be zero.")
        for turn in count():
            self.symbols.assign(name, str(index))
            if (end - index) * step < 0:
                return
            yield turn
            index = functions.whole_number(self.symbols.get(name) or "") + step

    def _call(self, node: tree.MacroCall, depth: int) -> Iterable[MacroNode]:
        name, arguments = node.name, node.arguments
        if "&" in name:
            name = self._value(MacroParser(name, node.place).read("value"), depth)
        written, name = name, unmasked(name).strip().lower()
        if name in functions.QUOTING and arguments is not None:
            return [PlainText(node.place, self._quoted(name, arguments, depth))]
        if name in self.skip and (name in self.macros or not node.in_prose):
            commands.pass_over(node, self.workspace)
            return ()
        if name in self.macros:
            return self._invoked(self.macros[name], node, depth)
        if name in functions.REFUSED_FUNCTIONS and arguments is not None:
            raise functions.refusal(name)
        if name in (*functions.MACRO_FUNCTIONS, "rcspline") and arguments is not None:
            text = self._value(arguments, depth)
            if name == "rcspline":
                return [PlainText(node.place, rcspline_statements(split_arguments(unmasked(text))))]
            text = functions.macro_function(name, text, self.workspace, self._delimiter)
            return self._rescanned(text, node, node.in_prose, depth)
        if not node.in_prose:
            raise commands.unknown_macro(name)
        self.workspace.note(f"Apparent invocation of macro {name.upper()} not resolved.", "WARNING")
        return self.expand((PlainText(node.place, f"%{written}"), *node.brackets), depth)

    def _quoted(self, name: str, nodes: Nodes, depth: int) -> str:
        """%STR and %NRSTR mask what is written, and the others what it resolves to."""
        if name in ("quote", "bquote"):
            return masked(self._value(nodes, depth))
        hidden = (
            replace(node, text=masked(node.text, triggers=name == "nrstr"))
            if isinstance(node, PlainText)
            else node
            for node in nodes
        )
        return self._value(hidden, depth)

    def _invoked(self, macro: tree.MacroDefinition, node: tree.MacroCall, depth: int) -> Pieces:
        takes = macro.parameters is not None or "parmbuff" in macro.options
        given = self._value(node.arguments or (), depth) if takes else ""
        check_within(len(self.running) + 1, MAX_NESTING, "macros within one another")
        self.symbols.tables.append(commands.bound_arguments(macro, node, given))
        self.running.append(macro)
        try:
            yield from without_end_blanks(self.expand(macro.body, depth))
        except MacroJump as jump:
            if label := jump.args[0]:
                raise IpwsurvError(
                    f"%GOTO {label} is supported only if its label is in a block around it."
                ) from None
        self.running.pop()
        self.symbols.tables.pop()
        if not takes:
            yield from self.expand(node.brackets, depth)
