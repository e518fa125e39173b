"""Data held in partitions of whole subjects.

Every step that touches rows is a function of one partition. In memory there is one partition;
`ipwsurv.data.distributed` runs the same functions on a Dask cluster.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Generic, TypeVar

from ipwsurv.errors import IpwsurvError

T = TypeVar("T", covariant=True)
R = TypeVar("R")


class Parts(Generic[T]):
    """One value for each partition. On a cluster `items` are futures, so use the methods."""

    distributed = False

    def __init__(self, items: Sequence[T]) -> None:
        self.items = items

    def map(self, function: Callable[..., R], *arguments: object) -> "Parts[R]":
        """Apply `function` to each partition, and leave the results where they are.

        An argument that is itself a `Parts` is passed partition by partition. One that holds
        `Parts`, such as a fit, arrives as if that partition were all the data in memory. The
        function must not change its input: a cluster reruns it when a worker is lost.
        """
        return Parts([function(*call) for call in self._calls(arguments)])

    def view(self, function: Callable[..., R], *arguments: object) -> "Parts[R]":
        """Like `map`, for what is cheap to make or shares its arrays with the input.

        A cluster does not keep it, but makes it again within each step that takes it.
        """
        return (
            _View(self, function, arguments) if self.distributed else self.map(function, *arguments)
        )

    def derive(self, function: Callable[..., R], *arguments: object) -> "Parts[R]":
        """Like `view` if these parts are a view, such as a trial's rows; otherwise like `map`."""
        return self.map(function, *arguments)

    def collect(self, function: Callable[..., R], *arguments: object) -> list[R]:
        """Like `map`, but bring the results, which should be small, to the caller."""
        return list(self.map(function, *arguments).items)

    def total(self, function: Callable[..., R], *arguments: object) -> R:
        """The sum over partitions of what `function` returns."""
        return reduce(operator.add, self.collect(function, *arguments))

    def only(self, feature: str = "This step") -> T:
        """The single partition of data in memory, which `feature` needs."""
        if self.distributed:
            raise IpwsurvError(
                f"{feature} is not supported on a Dask DataFrame. Run it on a pandas DataFrame, "
                "for example data.compute(), or a sample of the subjects."
            )
        (item,) = self.items
        return item

    def _calls(self, arguments: tuple[object, ...]) -> list[tuple[object, ...]]:
        return [
            (item, *(a.items[i] if isinstance(a, Parts) else a for a in arguments))
            for i, item in enumerate(self.items)
        ]


class _View(Parts[T]):
    """The result of `Parts.view` on a cluster. A worker makes its item when that is first read."""

    def __init__(
        self, source: Parts[object], function: Callable[..., T], arguments: tuple[object, ...]
    ) -> None:
        self.source, self.function, self.arguments = source, function, arguments

    @property
    def distributed(self) -> bool:  # type: ignore[override]
        return self.source.distributed

    @cached_property
    def items(self) -> Sequence[T]:  # type: ignore[override]
        return self.source.map(self.function, *self.arguments).items

    def __reduce__(self) -> tuple[object, ...]:
        return _View, (self.source, self.function, self.arguments)

    def map(self, function: Callable[..., R], *arguments: object) -> Parts[R]:
        return self.source.map(_ignoring_source(function), self, *arguments)

    def derive(self, function: Callable[..., R], *arguments: object) -> Parts[R]:
        return self.view(function, *arguments)

    def collect(self, function: Callable[..., R], *arguments: object) -> list[R]:
        return self.source.collect(_ignoring_source(function), self, *arguments)


def _ignoring_source(function: Callable[..., R]) -> Callable[..., R]:
    """`function` with one more argument in front, which it ignores."""

    def step(_source: object, *arguments: object) -> R:
        return function(*arguments)

    step.__name__ = getattr(function, "__name__", "step")
    return step
