"""Data held in partitions of whole subjects.

Every step that touches rows is a function of one partition. In memory there is one partition;
`ipwsurv.data.distributed` runs the same functions on a Dask cluster.
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from ipwsurv.errors import IpwsurvError

T = TypeVar("T")
R = TypeVar("R")


class Parts(Generic[T]):
    """One value for each partition."""

    distributed = False

    def __init__(self, items: Sequence[T]) -> None:
        self.items: Sequence[Any] = items

    def map(self, function: Callable[..., R], *arguments: Any) -> "Parts[R]":
        """Apply `function` to each partition, and leave the results where they are.

        An argument that is itself a `Parts` is passed partition by partition. The function
        must not change its input: a cluster reruns it when a worker is lost.
        """
        return Parts([function(*call) for call in self._calls(arguments)])

    def collect(self, function: Callable[..., R], *arguments: Any) -> list[R]:
        """Like `map`, but bring the results, which should be small, to the caller."""
        return list(self.map(function, *arguments).items)

    def total(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The sum over partitions of what `function` returns."""
        first, *others = self.collect(function, *arguments)
        return sum(others, first)

    def only(self, feature: str) -> T:
        """The single partition of data in memory, which `feature` needs."""
        if self.distributed:
            raise IpwsurvError(
                f"{feature} is not supported on a Dask DataFrame. Run it on a pandas DataFrame, "
                "for example data.compute(), or a sample of the subjects."
            )
        return self.items[0]

    def _calls(self, arguments: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        return [
            (item, *(a.items[i] if isinstance(a, Parts) else a for a in arguments))
            for i, item in enumerate(self.items)
        ]
