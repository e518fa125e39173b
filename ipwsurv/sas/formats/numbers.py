"""SAS's formats of numbers. Each gives text without padding, which fits the width if it can."""

from collections.abc import Callable
from decimal import Decimal

from ipwsurv.report.listings.text import rounded_text, sas_best, significant_digits, without_zero

NumberFormat = Callable[[float, int, int | None], str]
"""From a value, a width and any decimals, to text."""


def _plain(value: float, width: int, decimals: int | None) -> str:
    """w.d gives up its leading zero, and then its decimals, to fit."""
    for places in range(decimals or 0, -1, -1):
        text = rounded_text(value, places)
        if len(text := text if len(text) <= width else without_zero(text)) <= width:
            return text
    return sas_best(value, width)


def _grouped(currency: str) -> NumberFormat:
    """COMMA and DOLLAR give up their commas, and then their currency, to fit."""

    def write(value: float, width: int, decimals: int | None) -> str:
        digits = rounded_text(abs(value), decimals or 0)
        start = f"-{currency}" if value < 0 else currency
        texts = (f"{start}{Decimal(digits):,f}", start + digits)
        return next((t for t in texts if len(t) <= width), "") or _plain(value, width, decimals)

    return write


def _percent(value: float, width: int, decimals: int | None) -> str:
    """Two places are kept for the brackets of a negative value."""
    text = _plain(min(abs(value) * 100, 1e308), max(width - 3, 1), decimals)
    return f"({text.rjust(width - 3)}%)" if value < 0 else f"{text}% "


def _signed_percent(value: float, width: int, decimals: int | None) -> str:
    return ("-" if value < 0 else "") + _percent(abs(value), width, decimals)


def _exponential(value: float, width: int, decimals: int | None) -> str:
    digits, power = significant_digits(value, max(width - 6, 1))
    return f"{'-' if value < 0 else ''}{digits[0]}.{digits[1:]}E{power:+03}"


def _p_value(value: float, width: int, decimals: int | None) -> str:
    decimals = min(4, width - 2) if decimals is None else decimals
    if value < 10.0**-decimals:
        least = rounded_text(10.0**-decimals, decimals)
        return "<" + (least if len(least) < width else without_zero(least))
    return _plain(value, width, decimals)


NUMBER_FORMATS: dict[str, tuple[int, NumberFormat]] = {
    "": (12, _plain),
    "F": (12, _plain),
    "BEST": (12, lambda value, width, decimals: sas_best(value, width)),
    "Z": (1, lambda value, width, decimals: _plain(value, width, decimals).zfill(width)),
    "COMMA": (6, _grouped("")),
    "DOLLAR": (6, _grouped("$")),
    "PERCENT": (6, _percent),
    "PERCENTN": (6, _signed_percent),
    "E": (12, _exponential),
    "PVALUE": (6, _p_value),
}
"""Each with its default width."""
