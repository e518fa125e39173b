"""Reading a program's text into a tree."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.macro import nodes as tree
from ipwsurv.sas.macro.cursor import BLANKS, MACRO_COMMENT, TextCursor
from ipwsurv.sas.macro.nodes import MacroNode, Nodes, PlainText
from ipwsurv.sas.macro.quoting import masked
from ipwsurv.sas.runner.options import OptionList
from ipwsurv.statements.limits import MAX_NESTING
from ipwsurv.statements.transcript import Place

REFUSED_COMMANDS = (
    *("sysexec", "syscall", "window", "display", "input", "copy", "sysmacdelete", "syslput"),
    "sysrput",
)
_COMMANDS = (
    *("let", "put", "global", "local", "symdel", "goto", "return", "abort", "include", "inc"),
    *REFUSED_COMMANDS,
)
_ALIASES = {"inc": "include"}
_OPENERS = {"then": "IF", "else": "IF", "to": "DO", "by": "DO", "end": "DO", "mend": "MACRO"}
_STATEMENT = rf"%({'|'.join(('if', 'do', 'macro', *_COMMANDS))})\b"
_MARK = re.compile(
    r"""/\*|['";(),]|&++(?=[A-Za-z_])(?:[\w.]|&++(?=\w))*+|&+|%(?:[A-Za-z_]\w*|[*'"()%&])"""
)
_OPTIONS = OptionList(
    "minoperator nominoperator mindelimiter= parmbuff|pbuff", "des= store source|src secure"
)
_MODES = {"str": "escaped", "quote": "escaped", "nrstr": "literal", "bquote": "loose"}


class MacroParser(TextCursor):
    """Reads text into nodes, in one of these modes.

    "code" is statements, and "value" is text within one. "quoted" is within double quotes.
    In "loose" text quotation marks mean nothing. "escaped" text has `%(` and the like, and
    "literal" text has those and no other macro language.
    """

    def __init__(self, text: str, start: Place) -> None:
        super().__init__(text, start)
        self.stop, self.depth, self.open_macros = "", 0, 0

    def read(self, mode: str, stops: Collection[str] = ()) -> Iterator[MacroNode]:
        """The nodes before one of `stops`, which is left in `stop`, or else before the end."""
        brackets, fresh = 0, mode == "code"
        while True:
            if fresh:
                yield from self._at_statement_start()
            place, found = self.place, _MARK.search(self.text, self.at)
            before = self.text[self.at : found.start() if found else None]
            self.at += len(before)
            if before:
                yield PlainText(place, before)
            mark = found[0].lower() if found else ""
            if not mark or mark in stops and not (brackets and mark in ",)"):
                self.stop, self.at = mark, self.at + len(mark)
                return
            brackets += (mark == "(") - (mark == ")")
            yield from self._marked(self.text[self.at : self.at + len(mark)], mode)
            ends = mark[0] in ";%" or fresh and mark[0] in "/&" and not before
            fresh = mode == "code" and ends

    def _at_statement_start(self) -> Iterator[MacroNode]:
        while True:
            place = self.place
            if blanks := self.skip(r"\s+"):
                yield PlainText(place, blanks)
            if not (node := self.comment(in_macro=self.depth > 0) or self.data_lines()):
                return
            yield node

    def _until(self, mode: str, *stops: str, missing: str = "") -> Nodes:
        """With `missing`, which names it, the first of `stops` must end the nodes."""
        place, start = self.place, self.text.rfind("\n", max(self.at - 200, 0), self.at) + 1
        start = max(start, self.at - 200)
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(place, start, f"The macro language is nested over {MAX_NESTING} deep.")
        nodes = tuple(self.read(mode, stops))
        self.depth -= 1
        if missing and self.stop != stops[0]:
            self.fail(place, start, f"This has no {missing}. Add it.")
        return nodes

    def _marked(self, mark: str, mode: str) -> Iterator[MacroNode]:
        place, start = self.place, self.at
        if mark == "/*" and mode != "quoted":
            self.skip(r"/\*.*?(?:\*/|\Z)")
            yield PlainText(place, " ")
        elif mark in "'\"" and mode not in ("quoted", "loose"):
            yield from self._string(mark, mode)
        elif mode in ("escaped", "literal") and self.take(r"""%['"()%]"""):
            yield PlainText(place, masked(mark[1], triggers=True))
        elif mode != "literal" and re.match("&+[A-Za-z_]", mark):
            self.at += len(mark)
            yield tree.MacroReference(place, mark, mode in ("quoted", "loose"))
        elif mark == "%*" and mode in ("code", "value"):
            self.skip(MACRO_COMMENT)
        elif mode != "literal" and self.peek("%&*+[A-Za-z_]"):
            yield self._percent(mode)
        else:
            self.at += len(mark) if mark[0] == "&" else 1
            yield PlainText(place, self.text[start : self.at])

    def _string(self, mark: str, mode: str) -> Iterator[MacroNode]:
        place, start = self.place, self.at
        if found := self.take("""'[^']*+'|"[^"]*+\"""" if mode == "literal" else "'[^']*+'"):
            yield PlainText(place, found[0])
        elif mark == "'":
            self.fail(place, start, "A quotation mark has no partner.")
        else:
            self.at += 1
            inside = self._until("quoted", '"', missing="closing quotation mark")
            yield from (PlainText(place, '"'), *inside, PlainText(self.place, '"'))

    def _percent(self, mode: str) -> MacroNode:
        place, start = self.place, self.at
        if mode != "quoted" and (found := self.take(_STATEMENT)):
            name = found[1].lower()
            if name in _COMMANDS:
                rest = self._until("value", ";")
                return tree.MacroCommand(place, self.since(start), _ALIASES.get(name, name), rest)
            read = {"if": self._if, "do": self._do, "macro": self._definition}[name]
            return read(place, start)
        name = self.skip(r"%(?:\w|&++\w++\.?)++")[1:]
        if mode != "quoted" and name.lower() in _OPENERS:
            opener = _OPENERS[name.lower()]
            self.fail(place, start, f"%{name.upper()} has no %{opener}. Check the semicolons.")
        if mode == "code" and self.open_macros and self.take(" *:"):
            return tree.MacroLabel(place, name.lower())
        arguments, gap = None, ""
        if opened := self.take(r" *\((?=[^\n]*\))" if mode == "quoted" else rf"{BLANKS}\("):
            inner = _MODES.get(name.lower(), "loose" if mode == "quoted" else "value")
            arguments = self._arguments(name.lower(), inner)
            gap = " " if opened[0] != "(" else ""
        in_prose = mode in ("quoted", "loose") or self.text[start - 1 : start].isdigit()
        return tree.MacroCall(place, self.since(start), name, arguments, gap, in_prose)

    def _arguments(self, name: str, mode: str) -> Nodes | None:
        """An %EVAL that is left open is, as in SAS, an error only if it is reached."""
        if name not in ("eval", "sysevalf"):
            return self._until(mode, ")", missing="closing bracket")
        nodes = self._until(mode, ")", ";")
        if self.stop == ";":
            self.at -= 1
        return nodes if self.stop == ")" else None

    def _if(self, place: Place, start: int) -> MacroNode:
        branches, text = [], ""
        while True:
            condition = self._until("value", "%then", ";", missing="%THEN")
            text = text or self.since(start)
            branches.append((condition, self._action()))
            if not self.take(rf"(?:{BLANKS}{MACRO_COMMENT})*+{BLANKS}%else\b"):
                return tree.MacroIf(place, text, tuple(branches), ())
            if not self.take(rf"{BLANKS}%if\b"):
                return tree.MacroIf(place, text, tuple(branches), self._action())

    def _action(self) -> Nodes:
        """One macro statement, or else text up to a semicolon, which is not part of it."""
        self.skip(BLANKS)
        if self.take(MACRO_COMMENT):
            return ()
        if self.peek(_STATEMENT):
            if self.depth >= MAX_NESTING:
                self.fail(self.place, self.at, f"%IF is nested over {MAX_NESTING} deep.")
            self.depth += 1
            statement = self._percent("code")
            self.depth -= 1
            return (statement,)
        nodes = self._until("value", ";")
        if nodes and isinstance(nodes[-1], PlainText):
            return (*nodes[:-1], replace(nodes[-1], text=nodes[-1].text.rstrip()))
        return nodes

    def _do(self, place: Place, start: int) -> MacroNode:
        head: list[Nodes] = []
        if self.take(f"{BLANKS};"):
            kind = "block"
        elif found := self.take(rf"{BLANKS}%(while|until){BLANKS}\("):
            kind, head = found[1].lower(), [self._until("value", ")", missing="closing bracket")]
            if not self.take(f"{BLANKS};"):
                self.fail(place, start, "A semicolon must follow the condition.")
        else:
            kind, head = "to", [self._until("value", "%to", ";", missing="%TO")]
            head.append(self._until("value", ";", "%by"))
            if self.stop == "%by":
                head.append(self._until("value", ";"))
        text = self.since(start)
        body = self._until("code", "%end", "%mend", missing="%END")
        self.skip(f"{BLANKS}[^;]*+;?")
        return tree.MacroDo(place, text, kind, tuple(head), body)

    def _definition(self, place: Place, start: int) -> MacroNode:
        self.skip(BLANKS)
        name = self.skip(r"[a-z_]\w*").lower()
        parameters = self._parameters(place, start) if self.take(rf"{BLANKS}\(") else None
        rest = "".join(node.text for node in self._until("value", ";")).strip()
        if not name or rest[:1] not in ("", "/"):
            self.fail(place, start, "Write %MACRO name(parameters) / options;")
        try:
            options = _OPTIONS.read(rest[1:], "%MACRO")
        except IpwsurvError as error:
            self.fail(place, start, str(error))
        text = self.since(start)
        self.open_macros += 1
        body = self._until("code", "%mend", missing="%MEND")
        self.open_macros -= 1
        self.skip(f"{BLANKS}[^;]*+;?")
        return tree.MacroDefinition(place, text, name, parameters, options, body)

    def _parameters(self, place: Place, start: int) -> dict[str, str | None]:
        """A default is kept as it is written, and resolved whenever it is used."""
        parameters: dict[str, str | None] = {}
        while not self.take(rf"{BLANKS}\)"):
            found = self.take(rf"{BLANKS}([a-z_]\w*+){BLANKS}([=,]|(?=\)))")
            if not found or found[1].lower() in parameters:
                self.fail(place, start, "Each parameter needs a name of its own, and a comma.")
            default, begin = None, self.at
            if found[2] == "=":
                nodes = self._until("value", ")", ",")
                plain = all(isinstance(node, PlainText) for node in nodes)
                written = self.text[begin : self.at - 1]
                default = "".join(node.text for node in nodes) if plain else written
                default = re.sub(r"(?s)/\*(?:(?!\*/).)*\*/\s*\Z", "", default)
                default = default.replace("\n", " ").strip()
            parameters[found[1].lower()] = default
            if found[2] == "=" and self.stop == ")":
                break
        return parameters


def parse_program(text: str, file: str) -> Iterator[MacroNode]:
    """A program's nodes. An error in its text is raised only when that place is reached."""
    text = re.sub(r"\r\n?", "\n", text).rstrip().rstrip("\x1a").removeprefix("\ufeff")
    return MacroParser(text, Place(file, 1)).read("code")
