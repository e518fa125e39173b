"""Stata's text at its top level, outside quotes and brackets: words, and lists of numbers."""

import re
from collections.abc import Iterator

import numpy as np

from ipwsurv.stata.runner.errors import StataError
from ipwsurv.statements.limits import MAX_LOOP, check_within
from ipwsurv.statements.scanner import NUMBER

_MARK = re.compile(r"""`"|"'|["()\[\]]""")
_NUMBER = rf"[-+]?{NUMBER}"


def masked(text: str, *, brackets: bool = True) -> str:
    """The text with the insides of quotes and brackets overwritten, for searching the rest."""
    pieces, at, depth, compound, quoted = [], 0, 0, 0, False
    for mark in _MARK.finditer(text):
        inside, sign = depth or compound or quoted, mark[0]
        pieces.append("_" * (mark.start() - at) if inside else text[at : mark.start()])
        if quoted:
            quoted = '"' not in sign
        elif compound or sign == '`"':
            compound += (sign == '`"') - (sign == "\"'")
        elif sign[0] == '"':
            quoted = True
        elif brackets:
            depth = max(depth + (1 if sign in "([" else -1), 0)
        pieces.append("_" * len(sign) if inside and (depth or compound or quoted) else sign)
        at = mark.end()
    return "".join(pieces) + ("_" * (len(text) - at) if depth or compound or quoted else text[at:])


def split_at(text: str, pattern: str) -> tuple[str, str | None]:
    """The text before the first match at the top level, and that after it, or None."""
    if found := re.search(pattern, masked(text)):
        return text[: found.start()].strip(), text[found.end() :].strip()
    return text.strip(), None


def words(text: str, *, brackets: bool = False) -> list[str]:
    """Split at white space outside quotes, and outside `brackets`. The quotes stay."""
    return [text[slice(*m.span())] for m in re.finditer(r"\S+", masked(text, brackets=brackets))]


def bracketed_parts(text: str) -> list[str]:
    """The insides of `(a) (b)`. Text of any other form is one part."""
    mask = masked(text)
    if not re.fullmatch(r"(?:\(_*\)\s*)+", mask):
        return [text]
    return [text[m.start() + 1 : m.end() - 1] for m in re.finditer(r"\(_*\)", mask)]


def unquoted(text: str) -> str:
    """Without the quotes, if the text begins and ends with them."""
    text = text.strip()
    if len(text) >= 4 and text.startswith('`"') and text.endswith("\"'"):
        return text[2:-2]
    return text[1:-1] if len(text) >= 2 and text[0] == text[-1] == '"' else text


def abbreviates(word: str, name: str) -> bool:
    """Whether `word` is `name` or short for it. As in Stata's manual, capitals must be typed."""
    needed = max((i + 1 for i, letter in enumerate(name) if letter.isupper()), default=len(name))
    return len(word) >= needed and name.lower().startswith(word)


def number_list(text: str) -> list[float]:
    """`1 2 5/8 10(5)30 1 3 to 9`."""
    numbers: list[float] = []
    span = rf"\s*(?:/|[(\[]\s*({_NUMBER})\s*[)\]])\s*({_NUMBER})"
    item = rf"\s*({_NUMBER})(?:{span})?|\s*(?:to|:)\s*({_NUMBER})|\s*,"
    at, text = 0, text.strip()
    while at < len(text):
        if not (found := re.compile(item).match(text, at)) or (found[4] and len(numbers) < 2):
            raise StataError(f"invalid list of numbers: {text}", 121)
        first, step, last, until = (
            None if part is None else float(part) for part in found.groups()
        )
        if until is not None:
            numbers += list(stepping(numbers[-1], numbers[-1] - numbers[-2], until))[1:]
        elif first is not None and last is not None:
            unit = 1 if last >= first else -1
            numbers += stepping(first, unit if step is None else step, last)
        elif first is not None:
            numbers.append(first)
        check_within(len(numbers), MAX_LOOP, "numbers in a list")
        at = found.end()
    return numbers


def stepping(first: float, step: float, last: float) -> Iterator[float]:
    """From `first` as far as `last`, without the rounding that fractional steps would add."""
    if not step or not np.isfinite([first, step, last]).all():
        raise StataError("invalid list of numbers: its step is 0, or a number is too large", 121)
    check_within(steps := (last - first) / step, MAX_LOOP, "numbers in a list")
    for k in range(int(max(np.floor(steps + 1e-9) + 1, 0))):
        value = first + k * step
        yield 0.0 if abs(value) < 1e-12 * abs(step) else float(f"{value:.15g}")
