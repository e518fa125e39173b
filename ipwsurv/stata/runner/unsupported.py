"""What will not run, as far as that can be known before running."""

import re
from collections.abc import Iterator

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.commands.table import find_command, refusal
from ipwsurv.stata.functions import FUNCTIONS
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.interpreter import Interpreter, first_word, prefix_of
from ipwsurv.stata.runner.script_functions import SCRIPT_FUNCTIONS
from ipwsurv.stata.runner.source import Line
from ipwsurv.stata.runner.words import masked, split_at

_OTHER_FUNCTIONS = {
    "missing",
    "mi",
    "inlist",
    "inrange",
    "cond",
    "sum",
    "td",
    "d",
    "tw",
    "tm",
    "tq",
}
_STORED = {"r", "e", "c", "s", "return"}


def unsupported(lines: tuple[Line, ...], interpreter: Interpreter) -> list[str]:
    """`line 12: margins is not supported...` for each such statement."""
    everything = list(_statements(lines, interpreter))
    defined = (re.search(r"\bpr\w*\s+(?:de\w*\s+)?(\w+)", line.text) for line in everything)
    programs = {found[1] for found in defined if found} | {*interpreter.workspace.programs}
    problems = ((line, _problem(line.text, programs, interpreter)) for line in everything)
    return [f"line {line.place.line}: {problem}" for line, problem in problems if problem]


def _statements(lines: tuple[Line, ...], interpreter: Interpreter) -> Iterator[Line]:
    """With those in blocks, but for data, other languages and skipped blocks."""
    for line in lines:
        yield line
        word = first_word(_without_prefixes(line.text))[0]
        if (line.closing == "}" or word.startswith("pr")) and not interpreter.skips(word, None):
            yield from _statements(line.body or (), interpreter)


def _without_prefixes(text: str) -> str:
    while True:
        word, rest = first_word(text)
        prefix = prefix_of(word)
        if prefix in ("by", "bysort") or word in ("xi", "simulate", "version"):
            if (after := split_at(rest, ":")[1]) is None:
                return text
            text = after
        elif prefix or word == "else":
            text = rest.lstrip().removeprefix(":")
        else:
            return text


def _problem(text: str, programs: set[str], interpreter: Interpreter) -> str | None:
    word, rest = first_word(_without_prefixes(text))
    word, command, rest = find_command(word, rest, programs)
    if not word or word in "`$" or word in programs or interpreter.skips(word, command):
        return None
    if command is None:
        return None if re.match(r"\s*[`$]", rest) and rest[:1] != " " else refusal(word)
    try:
        # A macro may hold anything, so each is taken as 1, or as empty if there are options.
        line = command.read(re.sub(r"`[\w()]*'|\$\{?\w+\}?", "" if "," in rest else " 1 ", rest))
    except IpwsurvError as error:
        return (
            None if isinstance(error, StataError) or re.search("[`$]", str(error)) else str(error)
        )
    assigned = split_at(line.text, "=")[1] if line.name in ("generate", "replace") else None
    expressions = masked(f"{line.condition or ''} {assigned or ''}", brackets=False)
    known = {*FUNCTIONS, *SCRIPT_FUNCTIONS, *_OTHER_FUNCTIONS, *_STORED}
    names = [] if re.search("[`$]", rest) else re.findall(r"\b([^\W\d]\w*)\(", expressions)
    return next((f"The function {n}() is not supported." for n in names if n not in known), None)
