"""What commands leave behind: matrices, `r()`, and the last model with its `e()`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array


@dataclass(frozen=True, eq=False)
class StataMatrix:
    """Numbers in two dimensions, with the names of their rows and columns."""

    values: Array
    rows: tuple[str, ...]
    columns: tuple[str, ...]


Scalar: TypeAlias = float | str


@dataclass(frozen=True)
class Results:
    """The `r()` or `e()` of the command `source`.

    A name that is not among the `values` is missing only if they are `complete`, as a program's
    are. Otherwise Stata may have a value for it, so asking for it raises.
    """

    source: str = ""
    values: Mapping[str, Scalar | StataMatrix] = field(default_factory=dict)
    complete: bool = False

    def get(self, kind: str, key: str) -> Scalar | StataMatrix | None:
        """The value, or None if Stata has none either."""
        if key in self.values or self.complete or not self.source:
            return self.values.get(key)
        known = f" It has {first_few(self.values, 40)}." if self.values else ""
        raise IpwsurvError(f"{kind}({key}) is not available here after {self.source}.{known}")


@dataclass(frozen=True, eq=False)
class Estimation:
    """The last model. A command that fits one extends this with what `predict` needs.

    `e(b)` and `e(V)` are among the `results`, and `e(sample)` is in the data's `hidden`.
    """

    results: Results

    def coefficient(self, name: str, *, se: bool = False) -> float:
        """`_b[name]`, or `_se[name]`."""
        raise IpwsurvError(f"_b[{name}] is not available here after {self.results.source}.")


def place_of(name: str, names: Sequence[str]) -> int:
    """The position of a row or column of a matrix, with or without its equation; -1 if absent."""
    return next((i for i, own in enumerate(names) if name in (own, own.rpartition(":")[2])), -1)
