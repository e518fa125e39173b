"""The package's error and warning, and the wording that their messages share."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from types import FrameType


class IpwsurvError(ValueError):
    """The input cannot give a sound answer. The message names the cause and the remedy."""


class IpwsurvWarning(UserWarning):
    """The result stands, but something about it needs the analyst's attention."""


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how many levels up it is."""
    frame, level = sys._getframe(1), 1
    ours = ("ipwsurv", "ast")  # Formulas are walked by visitors from `ast`.
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    """Issue an `IpwsurvWarning` that points at the user's own line."""
    warnings.warn(message, IpwsurvWarning, stacklevel=caller()[1])


def count(number: int, noun: str) -> str:
    """`1 row` or `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_few(values: Iterable[object], limit: int = 3) -> str:
    """`104, 220, 871, ...`, with whole floats written as integers."""
    head = [
        str(int(value) if isinstance(value, float) and value.is_integer() else value)
        for value in islice(values, limit + 1)
    ]
    return ", ".join(head[:limit] + ["..."] * (len(head) > limit))


def suggest(name: str, known: Iterable[object]) -> str:
    """` Did you mean cd4?` if one of `known` is close to `name`, else nothing."""
    lowered = {str(candidate).lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]}?" if close else ""


def check_choice(argument: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(f'"{c}"' if isinstance(c, str) else str(c) for c in choices)
        raise IpwsurvError(f"{argument}={value!r} is not known. Choose one of {listed}.")
