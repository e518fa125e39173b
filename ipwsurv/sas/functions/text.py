"""Functions that make text. An argument comes with its trailing blanks, which count as in SAS."""

import re
from collections.abc import Callable

from ipwsurv.report.listings.text import sas_best
from ipwsurv.sas.functions.function import SasFunction
from ipwsurv.sas.functions.numeric import whole
from ipwsurv.sas.runner.options import unquoted
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.sas.runner.values import MAX_LENGTH
from ipwsurv.statements.limits import check_within
from ipwsurv.statements.missing import missing_text


def _check_length(length: float) -> None:
    check_within(length, 2 * MAX_LENGTH, "characters in a value")


def _substr(text: str, start: float, length: float = 0) -> str:
    """A length that is not positive, or is too great, gives all the rest."""
    if start != start or not 1 <= (at := whole(start)) <= len(text):
        raise ValueError(start)
    return text[at - 1 :][: whole(length) if length >= 1 else None]


def _substrn(value: float | str, start: float, length: float | None = None) -> str:
    """Places outside the text are passed over."""
    end = None if length is None else max(whole(start) + whole(length) - 1, 0)
    return _as_text(value, 32)[max(whole(start) - 1, 0) : end]


def _as_text(value: float | str, width: int = 12) -> str:
    if isinstance(value, str):
        return value
    return sas_best(value, width) if value == value else missing_text(value)[-1].upper()


def _joined(parts: list[str], between: str = "") -> str:
    _check_length(sum(map(len, parts)) + len(between) * (len(parts) - 1))
    return between.join(parts)


def _cat(trim: Callable[[str], str]) -> SasFunction:
    return SasFunction(
        "a*", lambda *values: _joined([trim(_as_text(v)) for v in values]), 200, takes_missing=True
    )


def _catx(between: str, *values: float | str) -> str:
    return _joined([text for v in values if (text := _as_text(v).strip(" "))], between)


def _repeat(text: str, more: float) -> str:
    if more < 0:
        raise ValueError(more)
    _check_length(len(text) * (more + 1))
    return text * (whole(more) + 1)


def _transtrn(text: str, old: str, new: str) -> str:
    return _joined(text.split(old), new) if old else text


def _translate(text: str, *pairs: str) -> str:
    """Each pair is the new characters and then the old. One without a partner becomes a blank."""
    table: dict[int, str] = {}
    for new, old in zip(pairs[::2], pairs[1::2], strict=True):
        table |= zip(map(ord, old), new.ljust(len(old)), strict=False)
    return text.translate(table)


def _propcase(text: str, delimiters: str = " /-(.\t") -> str:
    pairs = zip(delimiters[:1] + text, text, strict=False)
    return "".join(each.upper() if last in delimiters else each.lower() for last, each in pairs)


def _dequote(text: str) -> str:
    found = re.match(QUOTED, text.lstrip(" "))
    return unquoted(found[0]) if found else text


def _byte(code: float) -> str:
    if not 0 <= code < 256:
        raise ValueError(code)
    return chr(whole(code))


_OF_ONE: dict[str, Callable[[str], str]] = {
    "upcase": str.upper,
    "lowcase": str.lower,
    "left": lambda text: text.lstrip(" ").ljust(len(text)),
    "right": lambda text: text.rstrip(" ").rjust(len(text)),
    "trim": lambda text: text.rstrip(" ") or " ",
    "trimn": lambda text: text.rstrip(" "),
    "strip": lambda text: text.strip(" "),
    "compbl": lambda text: re.sub(" +", " ", text),
    "reverse": lambda text: text[::-1],
    "dequote": _dequote,
}

TEXT = {
    **{name: SasFunction("s", compute, "first") for name, compute in _OF_ONE.items()},
    "length": SasFunction("s", lambda text: float(len(text.rstrip(" ")) or 1)),
    "lengthn": SasFunction("s", lambda text: float(len(text.rstrip(" ")))),
    "lengthc": SasFunction("s", lambda text: float(len(text))),
    "substr": SasFunction("snN", _substr, "first", takes_missing=True),
    "substrn": SasFunction("anN", _substrn, "first"),
    "char": SasFunction("sn", lambda text, at: _substrn(text, at, 1) or " ", 1),
    "first": SasFunction("s", lambda text: text[:1] or " ", 1),
    "cat": _cat(str),
    "cats": _cat(lambda text: text.strip(" ")),
    "catt": _cat(lambda text: text.rstrip(" ")),
    "catx": SasFunction("sa*", _catx, 200, takes_missing=True),
    "repeat": SasFunction("sn", _repeat, 200),
    "tranwrd": SasFunction("sss", lambda text, old, new: _transtrn(text, old, new or " "), 200),
    "transtrn": SasFunction("sss", _transtrn, 200),
    "translate": SasFunction("sss*", _translate, "first"),
    "propcase": SasFunction("sS", _propcase, "first"),
    "quote": SasFunction("s", lambda text: '"' + text.replace('"', '""') + '"', 200),
    "byte": SasFunction("n", _byte, 1),
    "rank": SasFunction("s", lambda text: float(ord(text[:1] or " "))),
}
