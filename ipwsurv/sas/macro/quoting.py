"""Macro quoting. As in SAS, a masked character is swapped for one that no program uses."""

import re

from ipwsurv.sas.runner.source import QUOTED

MNEMONICS = r"\b(?:and|or|not|eq|ne|le|lt|ge|gt|in)\b"

_SHIFT = 0x10F000
_UNMASK = {_SHIFT + code: code for code in range(256)}
_SPECIAL = re.compile(rf"""(?ai)[-+*/<>=¬^~;,#|'"() ]|&(?![&\w])|{MNEMONICS}""")


def masked(text: str, *, triggers: bool = False) -> str:
    """The text with its operators, blanks and punctuation masked. With `triggers`, & and % too."""
    text = _SPECIAL.sub(_shifted, text.replace("\n", " "))
    return re.sub("[&%]", _shifted, text) if triggers else text


def unmasked(text: str) -> str:
    """The text with each masked character put back."""
    return text if text.isascii() else text.translate(_UNMASK)


def split_arguments(text: str) -> list[str]:
    """The parts between commas that are not masked, quoted or in brackets, without end blanks."""
    parts, depth, start = [], 0, 0
    for token in re.finditer(rf"{QUOTED}|[(),]", text):
        depth += (token[0] == "(") - (token[0] == ")")
        if token[0] == "," and depth == 0:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()]


def _shifted(found: re.Match[str]) -> str:
    return "".join(chr(_SHIFT + ord(character)) for character in found[0])
