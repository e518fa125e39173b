"""A product of processes, of which any part may be truncated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np

from ipwsurv.data.percentiles import percentiles
from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.weights.process import Process
from ipwsurv.weights.rows import ModelledRows


@dataclass(frozen=True)
class Truncation:
    """How weights are truncated.

    The two `limits` are weights themselves if `fixed`, and otherwise percentiles of the `rows`.
    """

    limits: tuple[float, float]
    rows: str = "all"
    fixed: bool = False

    @classmethod
    def of(
        cls, lower: float, upper: float, rows: str, cap: float | tuple[float, float] | None
    ) -> "Truncation":
        """Check the arguments of `Weights.truncate`."""
        check_choice("rows", rows, ("all", "uncensored"))
        numbers = isinstance(lower, Real) and isinstance(upper, Real)
        if not numbers or not 0 <= lower <= upper <= 100 or upper <= 1:
            raise IpwsurvError(
                f"truncate takes percentiles from 0 to 100, the lower first, not ({lower}, "
                f"{upper}). The usual choice is truncate(1, 99)."
            )
        truncation = cls((lower, upper), rows)
        if cap is not None:
            low, high = cap if isinstance(cap, tuple | list) and len(cap) == 2 else (0, cap)
            valid = isinstance(low, Real) and isinstance(high, Real) and 0 <= low < high
            if not valid or truncation != cls((1, 99)):
                raise IpwsurvError(
                    "cap= takes the place of the percentiles. Give it alone, as in "
                    "truncate(cap=10) or truncate(cap=(0.1, 10))."
                )
            truncation = cls((low, high), fixed=True)
        return truncation

    def __str__(self) -> str:
        low, high = self.limits
        if self.fixed:
            return f"capped at {high:g}" if not low else f"held between {low:g} and {high:g}"
        among = " of the uncensored rows" if self.rows == "uncensored" else ""
        return f"truncated at percentiles {low:g} and {high:g}{among}"

    def apply(
        self,
        values: Parts[Array],
        uncensored: Callable[[Parts[Array]], Parts[Array]],
        multiplicity: Array | None,
    ) -> Parts[Array]:
        """The values within the limits. In a bootstrap, each row counts `multiplicity` times."""
        if self.fixed:
            return values.map(np.clip, *self.limits)
        sample = uncensored(values) if self.rows == "uncensored" else values
        sample = sample if multiplicity is None else sample.map(np.repeat, multiplicity)
        return values.map(np.clip, *percentiles(sample, self.limits))


@dataclass(frozen=True, eq=False)
class Product:
    """Processes times truncated products, the whole under `truncation` if that is set."""

    plain: tuple[Process, ...]
    truncated: tuple["Product", ...] = ()
    truncation: Truncation | None = None

    @property
    def processes(self) -> list[Process]:
        """Every process, at any depth."""
        return [*(p for part in self.truncated for p in part.processes), *self.plain]

    @property
    def columns(self) -> set[str]:
        """The columns that the models read."""
        specs = [process.spec for process in self.processes]
        parts = [e for spec in specs for e in (*spec.expressions, spec.denominator.response)]
        return {name for expression in parts for name in expression.columns}

    @property
    def treatments(self) -> list[str]:
        """The columns of the treatments."""
        specs = [process.spec for process in self.processes if not process.spec.censoring]
        return sorted({name for spec in specs for name in spec.denominator.response.columns})

    @property
    def tilted(self) -> Process | None:
        """The one process, if any, whose estimand is not the ATE."""
        return next((process for process in self.processes if process.spec.tilted), None)

    @property
    def sampling(self) -> Parts[Array]:
        """Each row's sampling weight, which all the processes share."""
        return self.processes[0].modelled.view(getattr, "sampling")

    def times(self, other: "Product") -> "Product":
        """The product of the two."""
        left, right = self.as_factor(), other.as_factor()
        return Product(left.plain + right.plain, left.truncated + right.truncated)

    def as_factor(self) -> "Product":
        """The same weights, with no truncation at the top."""
        return self if self.truncation is None else Product((), (self,))

    def map(self, change: Callable[[Process], Process]) -> "Product":
        """The same product of changed processes."""
        truncated = tuple(part.map(change) for part in self.truncated)
        return replace(self, plain=tuple(map(change, self.plain)), truncated=truncated)

    def values(
        self,
        log_weight: Callable[[Process], Parts[Array]] = Process.log_weight,
        multiplicity: Array | None = None,
    ) -> Parts[Array]:
        """The weights. A bootstrap gives its own `log_weight`, and each row's `multiplicity`."""
        logs = [log_weight(process) for process in self.plain]
        factors = [part.values(log_weight, multiplicity) for part in self.truncated]
        first, *others = logs + factors
        values = first.map(partial(_multiply, logs=len(logs)), *others)
        if self.truncation is None:
            return values
        if self.tilted is None:
            return self.truncation.apply(values, self.uncensored, multiplicity)
        # Those outside the population keep the weight 0, and have no part in the percentiles.
        inside = values.map(_where_zero, values, np.nan)
        inside = self.truncation.apply(inside, self.uncensored, multiplicity)
        return inside.map(_where_zero, values, 0.0)

    @property
    def losses(self) -> list[Process]:
        """The censoring processes whose censored rows have no outcome."""
        return [p for p in self.processes if p.spec.censoring and p.spec.lost == "during"]

    def uncensored(self, values: Parts[Array]) -> Parts[Array]:
        """The values, with NaN on the censored rows, which an outcome model does not use."""
        for process in self.losses:
            values = values.map(_unless_lost, process.modelled)
        return values

    def free_rows(
        self, free: Parts[Array] | None = None
    ) -> Iterator[tuple[Process, Parts[Array] | None]]:
        """Each process, with the rows on which no truncation cuts it off; None if there is none."""
        if self.truncation is not None:
            uncut = self.values().map(np.equal, replace(self, truncation=None).values())
            free = uncut if free is None else free.map(np.logical_and, uncut)
        for part in self.truncated:
            yield from part.free_rows(free)
        for process in self.plain:
            yield process, free

    def truncations(self) -> Iterator["Product"]:
        """The products that are truncated, inner ones first."""
        for part in self.truncated:
            yield from part.truncations()
        if self.truncation is not None:
            yield self


def _multiply(*arrays: Array, logs: int) -> Array:
    """The product of the arrays, of which the first `logs` are logarithms."""
    with np.errstate(over="ignore"):
        product = np.exp(sum(arrays[:logs]))
    for factor in arrays[logs:]:
        product = product * factor
    return product


def _where_zero(values: Array, weights: Array, fill: float) -> Array:
    return np.where(weights == 0, fill, values)


def _unless_lost(values: Array, modelled: ModelledRows) -> Array:
    return np.where(modelled.y == 1, np.nan, values)
