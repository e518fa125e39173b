"""Calling a function of NumPy's or of the user's, which may change neither the data nor a fit."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.formula.functions import Value

_SAMPLE_ROWS = 1_000


def check_no_output(
    function: Callable[..., Value], name: str, positional: int, keywords: list[str]
) -> None:
    """NumPy writes into the argument that follows a function's inputs, and does not read it."""
    if isinstance(function, np.ufunc):
        output = positional > function.nin or "where" in keywords
    elif (getattr(function, "__module__", None) or "numpy").startswith("numpy"):
        output = False
        with suppress(TypeError, ValueError):  # Some functions have no signature.
            output = "out" in inspect.signature(function).bind_partial(*[0] * positional).arguments
    else:
        return
    if output or "out" in keywords:
        raise IpwsurvError(
            f"{name}() has an argument that NumPy takes as out= or where=, and not as an input. "
            "Leave it out. For several columns, write pmax(a, b, c), pmin(a, b, c) or I(a + b + c);"
            " for a logarithm's base, log(x, 2)."
        )


@dataclass(frozen=True)
class ForeignCall:
    """A function with its arguments."""

    function: Callable[..., Value]
    arguments: list[Value]
    options: dict[str, Value]

    @property
    def by_row(self) -> bool:
        """Whether the function is known to treat each row by itself."""
        return isinstance(self.function, np.ufunc) or self.function is np.where

    def result(self) -> Value:
        """The function's value. It gets copies, which it may write to."""
        if self.by_row:
            return self.function(*self.arguments, **self.options)
        return self.function(*deepcopy(self.arguments), **deepcopy(self.options))

    def sample(self, rows: int) -> "ForeignCall":
        """The same call on a few of the `rows`."""

        def thinned(value: Value) -> Value:
            column = np.shape(value)[:1] == (rows,)
            return value[:: rows // _SAMPLE_ROWS + 1].copy() if column else value

        options = {name: thinned(value) for name, value in self.options.items()}
        return ForeignCall(self.function, list(map(thinned, self.arguments)), options)

    def fingerprint(self) -> bytes:
        """The result in a form that compares exactly; empty if these rows do not give one."""
        with suppress(Exception):
            return repr(np.asarray(self.result()).tolist()).encode()
        return b""
