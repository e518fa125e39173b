"""String functions. Those without `ustr` count bytes, and know only ASCII letters."""

import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import AnyStr

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.functions.patterns import contains
from ipwsurv.stata.numerals import numerals
from ipwsurv.stata.runner.formats import formatted
from ipwsurv.statements.evaluation import Function
from ipwsurv.statements.limits import MAX_TEXT, check_within


def by_row(compute: Callable[..., object], kind: type) -> Callable[..., Array]:
    """A function of single values as one of arrays. Equal rows are computed once."""

    def on_arrays(*arrays: Array) -> Array:
        found: dict[tuple[object, ...], object] = {}
        values: Array = np.empty(arrays[0].size, kind)
        size = 0
        for i, row in enumerate(zip(*(array.ravel().tolist() for array in arrays), strict=True)):
            if row not in found:
                found[row] = value = compute(*row)
                size += len(value) if isinstance(value, str) else 0
                check_within(size, 100 * MAX_TEXT, "characters in a variable")
            values[i] = found[row]
        return values.reshape(arrays[0].shape)

    return on_arrays


def as_string(value: float, format: str = "%9.0g") -> str:
    """`string(value, format)`."""
    return formatted(value, format).strip()


def replaced(text: str, old: str, new: str, times: float) -> str:
    """`subinstr`. With `times` missing, every occurrence is replaced."""
    times = max(int(np.fmin(times, text.count(old))), 0) if old else 0
    check_within(len(text) + times * (len(new) - len(old)), MAX_TEXT, "characters in a text")
    return text.replace(old, new, times)


def _part(text: AnyStr, start: float, length: float) -> AnyStr:
    """A negative start counts from the end, and a missing length takes the rest."""
    if not 1 <= abs(start) < len(text) + 1 or length < 1:
        return text[:0]
    rest = text[int(start) - 1 if start > 0 else int(start) :]
    return rest if np.isnan(length) else rest[: int(length)]


def _substr(text: str, start: float, length: float) -> str:
    try:
        return _part(text.encode(), start, length).decode()
    except UnicodeError:
        raise IpwsurvError("substr() would cut a character in two. Use usubstr().") from None


def _word(text: str, position: float) -> str:
    words = _words(text)
    if not 1 <= abs(position) < len(words) + 1:
        return ""
    return words[int(position) - 1 if position > 0 else int(position)]


def _words(text: str) -> list[str]:
    return [word for word in text.split(" ") if word]


def _real(texts: Array) -> Array:
    """Text that is no number gives the plain missing value."""
    return numerals(texts.ravel())[0].reshape(texts.shape)


def _char(code: float) -> str:
    if 127 < code < 256:
        raise IpwsurvError("char() above 127 is not supported. Write the character itself.")
    return chr(int(code)) if 0 <= code < 128 else ""


def _text(kinds: str, compute: Callable[..., str]) -> Function:
    return Function(kinds, by_row(compute, object))


def _number(kinds: str, compute: Callable[..., float]) -> Function:
    return Function(kinds, by_row(compute, float))


_BY_NAMES = {
    "strlen length": _number("s", lambda text: len(text.encode())),
    "ustrlen": _number("s", len),
    "substr": _text("snn", _substr),
    "usubstr": _text("snn", _part),
    "strpos index": _number("ss", lambda text, part: text.encode().find(part.encode()) + 1),
    "strrpos": _number("ss", lambda s, part: s.encode().rfind(part.encode()) + 1 if part else 1),
    "ustrpos": _number("ss", lambda text, part: text.find(part) + 1),
    "subinstr usubinstr": _text("sssn", replaced),
    "strupper upper": _text("s", lambda text: text.encode().upper().decode()),
    "strlower lower": _text("s", lambda text: text.encode().lower().decode()),
    "strproper proper": _text("s", lambda text: text.encode().title().decode()),
    "ustrupper": _text("s", str.upper),
    "ustrlower": _text("s", str.lower),
    "strtrim trim": _text("s", lambda text: text.strip(" ")),
    "strltrim ltrim": _text("s", lambda text: text.lstrip(" ")),
    "strrtrim rtrim": _text("s", lambda text: text.rstrip(" ")),
    "stritrim itrim": _text("s", lambda text: re.sub("(?<=[^ ]) +(?=[^ ])", " ", text)),
    "ustrtrim": _text("s", str.strip),
    "ustrltrim": _text("s", str.lstrip),
    "ustrrtrim": _text("s", str.rstrip),
    "word": _text("sn", _word),
    "wordcount": _number("s", lambda text: len(_words(text))),
    "char": _text("n", _char),
    "real": Function("s", _real),
    "string strofreal": _text("nS", as_string),
    "strmatch": _number("ss", lambda text, pattern: fnmatchcase(text, pattern.replace("[", "[[]"))),
    "regexm ustrregexm": _number("ss", contains),
}

TEXT = {name: function for names, function in _BY_NAMES.items() for name in names.split()}
