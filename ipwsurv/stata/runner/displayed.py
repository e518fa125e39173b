"""The text that `display` prints."""

import re

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.formats import display_text
from ipwsurv.stata.runner.results import Scalar
from ipwsurv.stata.runner.scope import Scope, ScriptParser
from ipwsurv.stata.runner.smcl import SMCL_CHARACTERS
from ipwsurv.stata.runner.varlist import ScriptScanner
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.limits import MAX_TEXT, check_within

_STYLE = (
    r"as\s+(?:te?xt|res(?:u|ul|ult)?|err(?:or?)?|inp(?:ut?)?)\b|_asis\b"
    r"|in\s+(?:smcl|re?d?|ye?l?l?o?w?|gr?e?e?n?|wh?i?t?e?|bl?u?e?)\b"
)
_COUNTED = r"_(n(?:ew|ewl|ewli|ewlin|ewline)?|col(?:u|um|umn)?|s(?:k|ki|kip)?|d(?:up?)?|char)\s*\("
_FORMAT = r"""%-?t?d[^\s"`(]*|%[-~]?[0-9]*(?:[.,][0-9]+)?(?:[efg]c?|[a-zA-Z]+)"""
_FACES = r"bf|it|sf|te?xt|res|result|err|error|inp|input|cmd|hi|hilite|ul|com|smcl|reset|\.\.\."
_CHARACTERS = SMCL_CHARACTERS | {"+": "+", "TT": "-", "BT": "-", "LT": "|", "RT": "|"}
_CHARACTERS |= dict.fromkeys(("TLC", "TRC", "BLC", "BRC"), "+")
_WIDTH = 79


def displayed(workspace: Workspace, text: str) -> str:
    """What `display text` prints, without the end of its line."""
    return display_line(workspace, text)[0]


def display_line(workspace: Workspace, text: str) -> tuple[str, str]:
    """What `display text` prints, and the end of its line, which `_continue` leaves out."""
    scanner, shown, end, times = ScriptScanner(text, workspace.data), "", "\n", 1
    while not scanner.ended:
        if scanner.take(_STYLE) or scanner.take(",,"):
            continue
        if scanner.take(r"_c(?:ont(?:i|in|inu|inue)?|on?)?\b(?!\()"):
            end = ""
        elif found := scanner.take(_COUNTED):
            size = _count(workspace, scanner)
            if found[1][0] == "d":
                times = size
            else:
                shown, times = shown + _repeated(_spacing(found[1], size, shown), times), 1
        else:
            piece = _repeated(_piece(workspace, scanner), times)
            shown, times = _with_smcl(shown, piece), 1
        check_within(len(shown), MAX_TEXT, "characters in a line")
    return shown, end


def _piece(workspace: Workspace, scanner: ScriptScanner) -> str:
    if scanner.take(","):
        return " "
    if scanner.take(r"_n(?:ew|ewl|ewli|ewlin|ewline)?\b"):
        return "\n"
    if scanner.take(r"_skip\b"):
        return " "
    if scanner.peek(r"_r(?:equest)?\("):
        raise IpwsurvError("display with _request() is not supported. Set the macro instead.")
    format = scanner.take(_FORMAT)
    while scanner.take(_STYLE):
        pass
    if format and scanner.ended:
        return ""
    return display_text(_value(workspace, scanner), format[0] if format else None)


def _value(workspace: Workspace, scanner: ScriptScanner) -> Scalar:
    """Text in quotes stands alone, so that in `"a" -1` the minus is the number's."""
    parser, start = ScriptParser(scanner), scanner.at
    if scanner.peek('`?"'):
        text = parser.quoted()
        if not scanner.peek(r"\+|[=!~]=|[<>]"):
            return text
        scanner.at = start
    scanner.take("=")
    value: Scalar = Scope(workspace, scanner).value(parser.expression()).item()
    return value


def _count(workspace: Workspace, scanner: ScriptScanner) -> int:
    size = _value(workspace, scanner)
    scanner.expect(r"\)", "a closing bracket")
    if isinstance(size, str) or not abs(size) >= 0:
        raise StataError("invalid syntax: display needs a number in these brackets")
    check_within(size, MAX_TEXT, "characters in a line")
    return int(max(size, 0))


def _spacing(directive: str, size: int, shown: str) -> str:
    if directive == "char":
        if size > 255:
            raise StataError("invalid syntax: _char() takes a number up to 255")
        return chr(size)
    if directive[0] == "c":
        return " " * (size - 1 - _column(shown))
    return ("\n" if directive[0] == "n" else " ") * size


def _column(shown: str) -> int:
    return len(shown) - shown.rfind("\n") - 1


def _repeated(text: str, times: int) -> str:
    check_within(len(text) * times, MAX_TEXT, "characters in a line")
    return text * times


def _with_smcl(shown: str, text: str) -> str:
    """`shown`, then the text with its common SMCL as plain text. Any other stays as it is."""
    for part in re.split(r"(\{[^{}]*(?:\{[^{}]{0,20}\}[^{}]*){0,20}\})", text):
        shown += _directive(part, shown) if part[:1] + part[-1:] == "{}" else part
        check_within(len(shown), MAX_TEXT, "characters in a line")
    return shown


def _directive(part: str, shown: str) -> str:
    head, _, body = part[1:-1].partition(":")
    name, _, argument = head.strip().partition(" ")
    body = _with_smcl("", body) if "{" in body else body
    size = int(argument) if re.fullmatch(r"\s*[0-9]{1,4}", argument) else None
    if re.fullmatch(_FACES, name) or name == "title":
        return body
    if name in ("hline", ".-"):
        return "-" * (_WIDTH - _column(shown) if size is None else size)
    if name in ("c", "char"):
        return _CHARACTERS.get(argument, part if size is None else chr(size))
    if name in ("break", "p_end", "p", "pstd"):
        return "\n" if name in ("break", "p_end") else ""
    if name in ("center", "centre", "ralign", "lalign", "right"):
        align = {"c": body.center, "r": body.rjust, "l": body.ljust}[name[0]]
        return align(size or _WIDTH)
    if size is not None and name in ("col", "space", "dup"):
        return _repeated(body, size) if name == "dup" else _spacing(name, size, shown)
    return part
