"""Functions that look for text, words or kinds of characters. Places count from 1."""

import string
from collections.abc import Callable
from functools import lru_cache

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.functions.function import SasFunction
from ipwsurv.sas.functions.numeric import whole

DELIMITERS = " !$%&()*+,-./;<^|"
_CLASSES = {
    "a": string.ascii_letters,
    "c": "".join(map(chr, [*range(32), 127])),
    "d": string.digits,
    "f": string.ascii_letters + "_",
    "h": "\t",
    "l": string.ascii_lowercase,
    "n": string.ascii_letters + string.digits + "_",
    "p": string.punctuation,
    "s": string.whitespace,
    "u": string.ascii_uppercase,
    "x": string.hexdigits,
}
_NAMED = {
    "alpha": string.ascii_letters,
    "alnum": string.ascii_letters + string.digits,
    "digit": string.digits,
    "lower": string.ascii_lowercase,
    "upper": string.ascii_uppercase,
    "punct": string.punctuation,
    "space": string.whitespace,
}


def _modifiers(text: str, allowed: str) -> str:
    """The modifiers' letters, checked, and without O, which only saves time in SAS."""
    letters = text.lower().replace(" ", "").replace("o", "")
    if unknown := {*letters} - {*allowed}:
        raise IpwsurvError(f"The modifier {min(unknown)} is not supported here. Remove it.")
    return letters


@lru_cache(maxsize=64)
def _listed(characters: str, modifiers: str, also: str = "") -> Callable[[str], bool]:
    """Whether a character is among those given and those that the modifiers add; with K, not."""
    letters = _modifiers(modifiers, "".join(_CLASSES) + "ikt" + also)
    characters = characters.rstrip(" ") if "t" in letters else characters
    characters += "".join(_CLASSES.get(letter, "") for letter in letters)
    members = {*characters, *(characters.swapcase() if "i" in letters else "")}
    return lambda character: (character in members) != ("k" in letters)


def _trimmed(text: str, modifiers: str) -> str:
    return text.rstrip(" ") if "t" in modifiers.lower() else text


def _compress(text: str, characters: str = "", modifiers: str = "") -> str:
    is_listed = _listed(characters if characters or modifiers else " ", modifiers)
    return "".join(each for each in _trimmed(text, modifiers) if not is_listed(each))


def _words(text: str, delimiters: str = "", modifiers: str = "", also: str = "m") -> list[str]:
    """With M, delimiters side by side have an empty word between them."""
    letters = modifiers.lower()
    is_given = delimiters or {*letters} & {*_CLASSES, "k"}
    parts = _listed(delimiters if is_given else DELIMITERS, modifiers, also)
    words = "".join("\0" if parts(c) else c for c in _trimmed(text, modifiers)).split("\0")
    return words if "m" in letters and text else [word for word in words if word]


def _scan(text: str, place: float, delimiters: str = "", modifiers: str = "") -> str:
    words, at = _words(text, delimiters, modifiers, "bmr"), whole(place)
    if at == 0:
        raise ValueError(place)
    at = -abs(at) if "b" in modifiers.lower() else at
    word = words[at - 1 if at > 0 else at] if abs(at) <= len(words) else ""
    return word.strip(" ") if "r" in modifiers.lower() else word


def _first(text: str, matches: Callable[[str], bool], start: float = 1) -> float:
    """A negative start searches leftwards."""
    at = whole(start)
    places = range(at - 1, len(text)) if at > 0 else range(min(-at, len(text)) - 1, -1, -1)
    return next((place + 1.0 for place in places if matches(text[place])), 0.0)


def _start_and_modifiers(given: tuple[float | str, ...]) -> tuple[float, str]:
    """FIND's last two arguments, in either order. From %SYSFUNC, a number comes as text."""
    start, modifiers = 1.0, ""
    for each in given:
        if isinstance(each, str) and not each.strip(" -").isdecimal():
            modifiers += each
        else:
            start = float(each)
    return start, modifiers


def _compared(text: str, part: str, modifiers: str) -> tuple[str, str]:
    letters = _modifiers(modifiers, "it")
    text, part = _trimmed(text, letters), _trimmed(part, letters)
    return (text.lower(), part.lower()) if "i" in letters else (text, part)


def _find(text: str, part: str, *more: float | str) -> float:
    start, modifiers = _start_and_modifiers(more)
    (text, part), at = _compared(text, part, modifiers), whole(start)
    if not part or not at:
        return 0.0
    return 1.0 + (text.find(part, at - 1) if at > 0 else text.rfind(part, 0, len(part) - at - 1))


def _findc(text: str, characters: str = "", *more: float | str) -> float:
    start, modifiers = _start_and_modifiers(more)
    if "b" in modifiers.lower():
        start = -abs(start) if len(more) == 2 else -len(text)
    return _first(_trimmed(text, modifiers), _listed(characters, modifiers, "b"), start)


def _count(text: str, part: str, modifiers: str = "") -> float:
    text, part = _compared(text, part, modifiers)
    return float(text.count(part)) if part else 0.0


def _countc(text: str, characters: str, modifiers: str = "") -> float:
    return float(sum(map(_listed(characters, modifiers), _trimmed(text, modifiers))))


def _indexw(text: str, word: str, delimiters: str = " ") -> float:
    spaced = str.maketrans(dict.fromkeys(delimiters, "\0"))
    word = word.translate(spaced).strip("\0")
    return f"\0{text.translate(spaced)}\0".find(f"\0{word}\0") + 1.0 if word else 0.0


def _of_class(characters: str, modifiers: str) -> SasFunction:
    matches = _listed(characters, modifiers)
    return SasFunction("sN", lambda text, start=1: _first(text, matches, start))


SEARCHING = {
    "compress": SasFunction("sSS", _compress, "first"),
    "scan": SasFunction("snSS", _scan, "first"),
    "countw": SasFunction("sSS", lambda *given: float(len(_words(*given)))),
    "count": SasFunction("ssS", _count),
    "countc": SasFunction("ssS", _countc),
    "find": SasFunction("ssAA", _find),
    "findc": SasFunction("ssAA", _findc),
    "index": SasFunction("ss", _find),
    "indexw": SasFunction("ssS", _indexw),
    "indexc": SasFunction("ss*", lambda text, *sets: _first(text, _listed("".join(sets), ""))),
    "verify": SasFunction("ss*", lambda text, *sets: _first(text, _listed("".join(sets), "k"))),
    **{f"any{name}": _of_class(characters, "") for name, characters in _NAMED.items()},
    **{f"not{name}": _of_class(characters, "k") for name, characters in _NAMED.items()},
}
