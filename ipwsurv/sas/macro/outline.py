"""A program's statements as they are written, and its macro language that is known not to run."""

import re
from collections.abc import Collection, Iterable

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.macro import functions
from ipwsurv.sas.macro import nodes as tree
from ipwsurv.sas.macro.commands import unknown_macro
from ipwsurv.sas.macro.gathering import StatementBuffer
from ipwsurv.sas.macro.nodes import MacroNode, Nodes, PlainText
from ipwsurv.sas.macro.parser import REFUSED_COMMANDS, parse_program
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.statements.transcript import ScriptError

_FUNCTIONS = (*functions.QUOTING, *functions.MACRO_FUNCTIONS)
_BUILT_IN = (*_FUNCTIONS, "rcspline")


class ProgramOutline:
    """Reads a program without running it. A statement that a macro shapes keeps a % or an &.

    Args:
        defined: The macros of earlier runs.
    """

    def __init__(self, defined: Collection[str], skip: Collection[str]) -> None:
        self.defined, self.skip = {*defined}, skip
        self.statements: list[SasStatement] = []
        self.problems: list[tuple[int, str]] = []
        self.owner = ""
        self.calls: dict[str, list[tuple[int, str]]] = {}
        self.buffer, self.includes = StatementBuffer(), False

    def read(self, text: str, file: str) -> None:
        """Fill `statements` and `problems`."""
        try:
            self._walk(parse_program(text, file))
            self.statements += self.buffer.finish()
        except ScriptError as error:
            line = re.match(r", line (\d+)", str(error).removeprefix(file))
            self.problems.append((int(line[1]) if line else 1, str(error).rpartition("\n")[2]))
            return
        self._check_reached()

    def _check_reached(self) -> None:
        """A macro that this text never calls may use others that a later run will define."""
        reached = self.calls.pop("", [])
        while reached:
            line, name = reached.pop()
            reached += self.calls.pop(name, [])
            if name not in self.defined and not self.includes:
                self.problems.append((line, str(unknown_macro(name))))

    def _walk(self, nodes: Iterable[MacroNode]) -> None:
        for node in nodes:
            self._check(node)
            if isinstance(node, PlainText | tree.DataLines | tree.MacroReference):
                if isinstance(node, tree.DataLines):
                    self.statements += self.buffer.finish()
                self.statements += self.buffer.add(node)
            elif isinstance(node, tree.StarComment) and self.buffer.begun:
                self._write(node, " %comment;")
            elif isinstance(node, tree.MacroCall):
                whole = not self.buffer.begun and node.name.lower() not in _FUNCTIONS
                self._write(node, "%call;" if whole else "%call ")
            elif isinstance(node, tree.MacroCommand) and node.name == "include":
                self._write(node, "%include;")
            elif isinstance(node, tree.MacroIf):
                self._branches(node, [*(action for _, action in node.branches), node.otherwise])
            elif isinstance(node, tree.MacroDo):
                self._branches(node, [node.body])
            elif isinstance(node, tree.MacroDefinition):
                self.defined.add(node.name)
                outer = self.buffer, self.owner
                self.buffer, self.owner = StatementBuffer(), node.name
                self._write(node, "%macro;")
                self._walk(node.body)
                self._write(node, "%mend;")
                self.buffer, self.owner = outer

    def _write(self, node: MacroNode, text: str) -> None:
        self.statements += self.buffer.add(PlainText(node.place, text))

    def _branches(self, node: MacroNode, branches: list[Nodes]) -> None:
        """After a branch that begins a step, it is not known which step is open."""
        within = self.buffer.begun
        for branch in filter(None, branches):
            before = len(self.statements)
            if within:
                self._write(node, " %if ")
            self._walk(branch)
            if self.buffer.begun:
                self._write(node, " %if ")
            elif any(s.keyword in ("data", "proc", "run") for s in self.statements[before:]):
                self._write(node, "%if;")

    def _check(self, node: MacroNode) -> None:
        """Note the problems of a node, and of all in it that generates no statements."""
        parts: Iterable[Nodes] = ()
        if isinstance(node, tree.MacroCall):
            parts = [node.arguments or ()]
            self._check_call(node)
        elif isinstance(node, tree.MacroCommand):
            parts = [node.rest]
            self.includes = self.includes or node.name == "include"
            if node.name in REFUSED_COMMANDS and node.name not in self.skip:
                self.problems.append((node.place.line, str(functions.refusal(node.name))))
        elif isinstance(node, tree.MacroIf):
            parts = [condition for condition, _ in node.branches]
        elif isinstance(node, tree.MacroDo):
            parts = node.head
        for part in parts:
            for inner in part:
                self._check(inner)

    def _check_call(self, node: tree.MacroCall) -> None:
        name, line = node.name.lower(), node.place.line
        if name in self.skip or "&" in name:
            return
        is_refused = name in functions.REFUSED_FUNCTIONS and name not in self.defined
        if is_refused and node.arguments is not None:
            self.problems.append((line, str(functions.refusal(name))))
        elif found := re.match(r"(?i)%sysfunc\s*\(\s*(\w+)\s*\(", node.text):
            try:
                functions.sysfunc_kinds(found[1].lower())
            except IpwsurvError as error:
                self.problems.append((line, str(error)))
        elif (name not in _BUILT_IN or node.arguments is None) and not node.in_prose:
            self.calls.setdefault(self.owner, []).append((line, name))
