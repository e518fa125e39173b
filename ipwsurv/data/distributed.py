"""Partitions on a Dask cluster. Only this module imports Dask."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import dask
import dask.dataframe
import distributed
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import normalise
from ipwsurv.errors import IpwsurvError, suggest
from ipwsurv.fitters.parts import Parts

T = TypeVar("T")
R = TypeVar("R")


class DaskParts(Parts[T]):
    """Futures, one for each partition. The scheduler recomputes those of a worker that is lost."""

    distributed = True

    def __init__(self, items: Sequence[Any], client: Any) -> None:
        super().__init__(items)
        self.client = client

    def map(self, function: Callable[..., R], *arguments: Any) -> "DaskParts[R]":
        shared = [not isinstance(argument, Parts) for argument in arguments]
        task = _Task(
            function, [a if s else None for a, s in zip(arguments, shared, strict=True)], shared
        )
        futures = [self.items, *(a.items for a in arguments if isinstance(a, Parts))]
        name = getattr(function, "__name__", "step").strip("_<>")
        keys = f"ipwsurv-{name}"
        return DaskParts(self.client.map(task, *futures, key=keys, pure=False), self.client)

    def collect(self, function: Callable[..., R], *arguments: Any) -> list[R]:
        try:
            return self.client.gather(list(self.map(function, *arguments).items))
        except IpwsurvError as error:
            message = str(error)
        where = " (Counts and ids are from the first partition in which this was found.)"
        raise IpwsurvError(message + where * (len(self.items) > 1 and "row" in message))


class _Task:
    """A function with its small arguments, which Dask then does not search for futures."""

    def __init__(
        self, function: Callable[..., Any], arguments: list[Any], shared: list[bool]
    ) -> None:
        self.function, self.arguments, self.shared = function, arguments, shared

    def __call__(self, item: Any, *others: Any) -> Any:
        partition = iter(others)
        pairs = zip(self.arguments, self.shared, strict=True)
        return self.function(item, *(a if shared else next(partition) for a, shared in pairs))


_shuffled: "weakref.WeakValueDictionary[tuple[Any, ...], DaskParts[Panel]]" = (
    weakref.WeakValueDictionary()
)
"""The panels that results still hold, so that an analysis shuffles its frame only once."""


def shuffled_panels(
    data: Any, id: str | None, time: str | None, together: str | None
) -> Parts[Panel]:
    """Panels in which a subject, or without an id a level of `together`, lies in one partition."""
    if not isinstance(data, dask.dataframe.DataFrame):
        raise IpwsurvError(f"data must be a DataFrame, not a Dask {type(data).__name__}.")
    try:
        client = distributed.get_client()
    except ValueError:
        raise IpwsurvError(
            "A Dask DataFrame needs an active client. Start one with `from dask.distributed import "
            "Client; client = Client()`, or pass data.compute()."
        ) from None
    group, known = id or together, [*data.columns, data.index.name]
    for name in (group, time):
        if name is not None and name not in known:
            raise IpwsurvError(f"The data have no column {name}.{suggest(name, known)}")
    key = (dask.base.tokenize(data), client.id, id, time, group)
    if (panels := _shuffled.get(key)) is None:
        if group is not None:
            data = data.shuffle(group) if group in data.columns else data.shuffle(on_index=True)
        frames = DaskParts[pd.DataFrame](client.compute(data.to_delayed()), client)
        words = frozenset().union(*frames.collect(_text_columns))
        panels = _shuffled[key] = frames.map(_panel, id, time, words)
    return panels


def _text_columns(frame: pd.DataFrame) -> set[str]:
    """Whether yes and no mean 1 and 0 depends on the column's other values, in all partitions."""
    text = frame.select_dtypes(exclude=["number", "bool", "datetime"])
    return {str(n) for n, column in text.items() if isinstance(normalise(column), pd.Categorical)}


def _panel(frame: pd.DataFrame, id: str | None, time: str | None, words: frozenset[str]) -> Panel:
    return replace(Panel.of(frame, id, time), words=words)


def as_dask(pieces: Parts[Any]) -> Any:
    """A Dask Series or DataFrame from its partitions."""
    meta = pieces.collect(lambda piece: piece.iloc[:0])[0]
    return dask.dataframe.from_delayed(list(pieces.items), meta=meta, verify_meta=False)
