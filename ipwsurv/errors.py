"""The package's error and warning, and the wording and checks of arguments that all share."""

import difflib
import math
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral, Real
from types import FrameType
from typing import TYPE_CHECKING, Literal, TypeGuard, get_args

if TYPE_CHECKING:
    import pandas as pd

WarningName = Literal[
    # files
    "file-cells", "file-layout", "file-encoding", "file-writing",
    # rows and times
    "unused-visits", "unmeasured", "treatment-start-lost", "early-cut", "skipped-period",
    "near-ties", "sampling-fraction", "missing-event-split",
    # terms and fits
    "square-dropped", "nominal-code", "aliased", "separation", "perfect-predictor", "few-clusters",
    "missing-factor", "default-distribution",
    # weights
    "looks-like-censoring", "unordered-baseline", "missing-ends-follow-up", "single-value",
    "never-modelled", "models-swapped", "models-identical", "shortened-rows", "one-row-censoring",
    "never-stops", "weighted-twice", "weights-overflow", "mean-weight", "models-circular",
    # the outcome model and its weights
    "id-forgotten", "unclustered", "other-rows", "numerator-covariate", "eligible-confounds",
    "time-varying-confounder", "no-term-for-time", "unequal-rows", "exit-time-in-term",
    "date-as-time", "weighted-at-baseline", "history-on-pieces", "sampling-left-out",
    "future-treatment", "unequal-follow-up", "estimand-left-out",
    # target trials
    "same-arms", "after-treatment", "periods-not-time", "truncated-grace", "event-on-lost-row",
    "first-period-confounds", "late-trials", "population-not-modelled", "eligible-after-outcome",
    "heavy-weights", "coarse-ties", "baseline-in-strategy",
    # curves and resamples
    "default-strategy", "few-followers", "nobody-at-risk", "period-ends", "start-in-term",
    "competing-unweighted", "failed-replicates", "identical-imputations",
    # scripts
    "skipped-command",
    # g-estimation
    "dominant-weight", "losses-between-visits", "several-roots", "confidence-set",
]  # fmt: skip
"""Each has a section in the manual's page on warnings."""

_kept: ContextVar[list[str]] = ContextVar("kept")


class IpwsurvError(ValueError):
    """The input cannot give a sound answer. The message names the cause and the remedy."""


class IpwsurvWarning(UserWarning):
    """The result stands, but something about it needs the analyst's attention.

    `name` is also at the end of the message. The manual explains each name, and `silence` takes it.
    """

    name: WarningName | None = None


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how many levels up it is."""
    frame, level = sys._getframe(1), 1
    ours = ("ipwsurv", "ast", "contextlib", "functools")  # Our visitors and decorators run there.
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str, name: WarningName | None = None) -> None:
    """Issue an `IpwsurvWarning` that points at the user's own line, and keep it for the notes."""
    warning = IpwsurvWarning(f"{message} [{name}]" if name else message)
    warning.name = name
    _kept.get([]).append(str(warning))
    warnings.warn(warning, stacklevel=caller()[1])


@contextmanager
def keeping_warnings() -> Iterator[None]:
    """Collect the warnings of a call, so that `kept_warnings` can put them in its result."""
    token = _kept.set([])
    try:
        yield
    finally:
        _kept.reset(token)


def kept_warnings() -> tuple[str, ...]:
    """The warnings so far, silenced ones too, of the call that is `keeping_warnings`."""
    return tuple(dict.fromkeys(_kept.get([])))


def with_warnings(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The frame, with any `kept_warnings` added to its `attrs["notes"]`."""
    if kept := kept_warnings():
        frame.attrs["notes"] = [*frame.attrs.get("notes", ()), *kept]
    return frame


def silence(*names: str) -> None:
    """Stop showing some warnings. They stay in the notes of each result.

    This adds to Python's warning filters, so inside `with warnings.catch_warnings():` it lasts
    only for that block.

    Args:
        names: As in the brackets at the end of a warning, such as `"near-ties"`.

    Examples:
        >>> import warnings
        >>> from ipwsurv import silence
        >>> with warnings.catch_warnings():
        ...     silence("near-ties")
    """
    for name in names:
        if name not in (known := get_args(WarningName)):
            raise IpwsurvError(f"No warning has the name {name!r}.{suggest(str(name), known)}")
        warnings.filterwarnings("ignore", rf"(?s).*\[{name}\]$", IpwsurvWarning)


def count(number: int, noun: str) -> str:
    """`1 row` or `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def first_few(values: Iterable[object], limit: int = 3) -> str:
    """`104, 220, 871, ...`, with whole floats written as integers."""
    head = [
        str(int(value) if isinstance(value, float) and value.is_integer() else value)
        for value in islice(values, limit + 1)
    ]
    return ", ".join([*head[:limit], "..."] if len(head) > limit else head)


def suggest(name: str, known: Iterable[object]) -> str:
    """` Did you mean cd4?` if one of `known` is close to `name`, else nothing."""
    lowered = {str(candidate).lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]}?" if close else ""


def check_choice(argument: str, value: object, choices: Collection[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(f'"{c}"' if isinstance(c, str) else str(c) for c in choices)
        close = suggest(value, filter(None, choices)) if isinstance(value, str) else ""
        raise IpwsurvError(f"{argument}={value!r} is not known. Choose one of {listed}.{close}")


def is_number(value: object) -> TypeGuard[float]:
    """Whether an argument is one finite number. True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_whole(value: object) -> TypeGuard[int]:
    """Whether an argument is an integer. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)
