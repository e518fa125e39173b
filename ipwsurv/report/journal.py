"""Numbers as journals print them."""

import numpy as np

from ipwsurv.errors import IpwsurvError, is_whole

MOST_DIGITS = 12

INDENT = "  "
"""Before the name of a row, it puts the row under the one above."""


def check_digits(digits: object) -> None:
    """Raise unless `digits` is a number of decimals."""
    if not is_whole(digits) or not 0 <= digits <= MOST_DIGITS:
        raise IpwsurvError(f"digits= is the number of decimals, from 0 to {MOST_DIGITS}.")


def decimals(value: float, digits: int, *, ratio: bool = False) -> str:
    """`0.88`. A `ratio` is never shown as 0, and nothing as -0."""
    if np.isnan(value):
        return "."
    if abs(value) >= 1e9:
        return f"{value:.2e}".replace("inf", "∞")
    text = f"{value:.{digits}f}"
    if float(text) != 0:
        return text
    return f"<{10.0**-digits:.{digits}f}" if ratio and value > 0 else text.lstrip("-")


def with_interval(estimate: float, low: float, high: float, digits: int, *, ratio: bool) -> str:
    """`0.88 (0.64, 1.19)`."""
    if np.isnan(estimate):
        return "not estimable"
    first, second, third = (decimals(v, digits, ratio=ratio) for v in (estimate, low, high))
    return first if np.isnan(low) and np.isnan(high) else f"{first} ({second}, {third})"


def p_value(p: float) -> str:
    """Two decimals, or three where they matter: `0.31`, `0.047`, `<0.001`."""
    if np.isnan(p):
        return ""
    if p < 0.1:
        return "<0.001" if p < 0.001 else f"{p:.3f}"
    return ">0.99" if p > 0.99 else f"{p:.2f}"
