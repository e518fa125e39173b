"""One statement of a data step, as a tree."""

from dataclasses import dataclass
from typing import TypeAlias

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.expressions import StepParser
from ipwsurv.statements.scanner import NAME, Scanner
from ipwsurv.statements.trees import Call, Node

DECLARATIONS = ("array", "retain", "length", "label", "format", "informat", "attrib")
IN_PROGRAM = ("datalines", "cards", "lines", "datalines4", "cards4", "lines4")
_BRACKETED = ("if", "when", "select", "put", "putlog", "input", "where")
_WORDS = (
    *DECLARATIONS,
    *("keep", "drop", "rename", "set", "merge", "by", "infile", "file", "output", "end", "goto"),
    *("link", "return", "delete", "stop", "abort", "leave", "continue", "list", "error"),
    *IN_PROGRAM,
    *("put", "putlog", "input", "where"),
)


@dataclass(frozen=True)
class StepAssignment:
    """`x = 1`; or `x + 1`, which `adds`."""

    target: Node
    value: Node
    adds: bool


@dataclass(frozen=True)
class StepBranch:
    """IF, ELSE, SELECT, WHEN or OTHERWISE. A subsetting IF and SELECT have no `then`."""

    keyword: str
    conditions: tuple[Node, ...]
    then: "StepTree | None"


@dataclass(frozen=True)
class StepLabel:
    """`name: statement`."""

    name: str
    then: "StepTree"


@dataclass(frozen=True)
class LoopRange:
    """`1 to 9 by 2 while (x)`, of which any part may be absent."""

    start: Node | None = None
    stop: Node | None = None
    step: Node | None = None
    while_: Node | None = None
    until: Node | None = None


@dataclass(frozen=True)
class StepLoop:
    """DO. A plain group has no `ranges`, and DO OVER has the name of an array."""

    index: Node | None = None
    ranges: tuple[LoopRange, ...] = ()
    over: str = ""


@dataclass(frozen=True)
class StepWords:
    """A statement that reads its own text. The null statement has no keyword."""

    keyword: str
    text: str = ""


StepTree: TypeAlias = StepAssignment | StepBranch | StepLabel | StepLoop | StepWords | Call


def step_parser(text: str) -> StepParser:
    """A reader of a statement's text."""
    return StepParser(Scanner(text, "the statement", (), any_case=True))


def read_statement(text: str) -> StepTree:
    """The tree of the text up to a semicolon. That of CALL is the call itself."""
    parser = step_parser(text)
    tree = _statement(parser)
    if not parser.scanner.ended:
        parser.scanner.fail("Expected the end of the statement. Is a semicolon missing?")
    return tree


def _statement(parser: StepParser) -> StepTree:
    scanner = parser.scanner
    if scanner.ended:
        return StepWords("")
    with scanner.nested():
        if label := scanner.take(rf"({NAME})\s*:"):
            return StepLabel(label[1].lower(), _statement(parser))
        word = scanner.peek(rf"({NAME})\s*([=\[{{(+.]?)")
        if word is None or word[2] and (word[2] in "=[{" or word[1].lower() not in _BRACKETED):
            target = parser.atom()
            sign = scanner.expect("[=+]", "an equals sign")
            return StepAssignment(target, parser.expression(), sign[0] == "+")
        keyword = scanner.expect(r"go\s+to\b|\w+", "a statement")[0]
        return _after_keyword(parser, "".join(keyword.lower().split()))


def _after_keyword(parser: StepParser, keyword: str) -> StepTree:
    scanner = parser.scanner
    if keyword == "if":
        condition = parser.expression()
        then = _consequence(parser) if scanner.take(r"then\b") else None
        return StepBranch(keyword, (condition,), then)
    if keyword in ("else", "otherwise"):
        return StepBranch(keyword, (), _consequence(parser))
    if keyword in ("select", "when"):
        values = parser.arguments() if scanner.peek(r"\(") else ()
        if (keyword == "select" and len(values) > 1) or (keyword == "when" and not values):
            scanner.fail(f"{keyword.upper()} needs an expression in brackets.")
        return StepBranch(keyword, values, _consequence(parser) if keyword == "when" else None)
    if keyword == "do":
        return _loop(parser)
    if keyword == "call":
        name = scanner.expect(rf"{NAME}(?=\s*\()", "the name of a routine, and its arguments")
        return Call(name.start(), name[0].lower(), parser.arguments())
    if keyword not in _WORDS:
        raise IpwsurvError(f"The {keyword.upper()} statement is not supported in a data step.")
    return StepWords(keyword, scanner.expect(r"(?s:.*)", "the rest")[0].strip())


def _consequence(parser: StepParser) -> StepTree:
    if isinstance(tree := _statement(parser), StepWords) and tree.keyword == "where":
        raise IpwsurvError("WHERE cannot depend on a condition. Use a subsetting IF.")
    return tree


def _loop(parser: StepParser) -> StepLoop:
    scanner = parser.scanner
    if scanner.ended:
        return StepLoop()
    if over := scanner.take(rf"over\s+({NAME})"):
        return StepLoop(over=over[1])
    if scanner.peek(r"(?:while|until)\s*\("):
        return StepLoop(ranges=(_range(parser, None),))
    index = parser.atom()
    scanner.expect("=", "an equals sign")
    ranges = [_range(parser, parser.expression())]
    while scanner.take(","):
        ranges.append(_range(parser, parser.expression()))
    return StepLoop(index, tuple(ranges))


def _range(parser: StepParser, start: Node | None) -> LoopRange:
    parts: dict[str, Node] = {}
    words = "while|until" if start is None else "to|by|while|until"
    while found := parser.scanner.take(rf"(?:{words})\b"):
        if (word := found[0].lower()) in parts:
            parser.scanner.fail(f"{word.upper()} is given twice.", found.start())
        parts[word] = parser.expression() if word in ("to", "by") else parser.atom()
    return LoopRange(start, *map(parts.get, ("to", "by", "while", "until")))
