"""Partitions on a Dask cluster. Only this module imports Dask."""

import io
import pickle
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias, TypeVar, cast

import cloudpickle
import dask
import dask.dataframe
import pandas as pd
from distributed import Client, get_client

from ipwsurv.data.panel import Panel
from ipwsurv.data.values import normalise
from ipwsurv.errors import IpwsurvError, first_few, suggest
from ipwsurv.fitters.parts import Parts

T = TypeVar("T")
R = TypeVar("R")

DaskFrame: TypeAlias = dask.dataframe.DataFrame


class DaskParts(Parts[T]):
    """Futures, one for each partition. The scheduler recomputes those of a worker that is lost."""

    distributed = True

    def __init__(self, items: Sequence[T], client: Client) -> None:
        super().__init__(items)
        self.client = client

    def map(self, function: Callable[..., R], *arguments: object) -> "DaskParts[R]":
        if self.client.status in ("closing", "closed"):
            raise IpwsurvError(
                "This step needs the rows, which were on a Dask cluster whose client has closed. "
                "Results still print; compute anything else while the client is open."
            )
        task, parts = _Task.of(function, (self, *arguments))
        futures = [each.items for each in parts]
        name = getattr(function, "__name__", "step").strip("_<>")
        results = self.client.map(task, *futures, key=f"ipwsurv-{name}", pure=False)
        return DaskParts(cast(Sequence[R], results), self.client)

    def collect(self, function: Callable[..., R], *arguments: object) -> list[R]:
        try:
            return self.client.gather(list(self.map(function, *arguments).items))
        except IpwsurvError as error:
            message = str(error)
        if len(self.items) > 1 and "row" in message:
            message += " (Counts and ids are from the first partition in which this was found.)"
        raise IpwsurvError(message)


class _Task:
    """A call in which each `DaskParts`, however deep in the arguments, is left as a blank.

    A worker fills the blanks with its own partition. `direct` flags the arguments that were
    `Parts` themselves, and so are passed as that partition's value.
    """

    def __init__(self, call: bytes, direct: tuple[bool, ...]) -> None:
        self.call, self.direct = call, direct

    @classmethod
    def of(
        cls, function: Callable[..., object], arguments: tuple[object, ...]
    ) -> tuple["_Task", list[Parts[object]]]:
        """The task, and the parts that fill its blanks."""
        places: dict[Parts[object], int] = {}

        class Writer(cloudpickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                if isinstance(value, DaskParts):
                    return places.setdefault(value, len(places))
                return None

        Writer(stream := io.BytesIO()).dump((function, arguments))
        return cls(stream.getvalue(), tuple(isinstance(a, Parts) for a in arguments)), [*places]

    def __call__(self, *items: object) -> object:
        local = [Parts([item]) for item in items]

        class Reader(pickle.Unpickler):
            def persistent_load(self, place: int) -> Parts[object]:
                return local[place]

        function, arguments = Reader(io.BytesIO(self.call)).load()
        pairs = zip(arguments, self.direct, strict=True)
        return function(*(value.only() if direct else value for value, direct in pairs))


_shuffled: "weakref.WeakValueDictionary[tuple[object, ...], DaskParts[Panel]]" = (
    weakref.WeakValueDictionary()
)
"""The panels that results still hold, so that an analysis shuffles its frame only once.

Dask's token for a frame names its graph, which stays the same when a file is edited. So each call
reads the partitions, and the key has a hash of their contents.
"""


def shuffled_panels(
    data: DaskFrame, id: str | None, time: str | None, together: str | None
) -> Parts[Panel]:
    """Panels in which a subject, or without an id a level of `together`, lies in one partition."""
    if not isinstance(data, dask.dataframe.DataFrame):
        raise IpwsurvError(f"data must be a DataFrame, not a Dask {type(data).__name__}.")
    try:
        client = get_client()
    except ValueError:
        raise IpwsurvError(
            "A Dask DataFrame needs an active client. Start one with `from dask.distributed import "
            "Client; client = Client()`, or pass data.compute()."
        ) from None
    group, known = id or together, [*data.columns, data.index.name]
    for name in (group, time):
        if name is not None and name not in known:
            raise IpwsurvError(f"The data have no column {name}.{suggest(name, known)}")
    hashes = [dask.delayed(dask.base.tokenize)(part) for part in data.to_delayed()]
    contents = dask.base.tokenize(data, client.gather(client.compute(hashes)))
    key = (contents, client.id, id, time, group)
    if (panels := _shuffled.get(key)) is None:
        data = data.map_partitions(_named_by, contents, meta=data, enforce_metadata=False)
        grouped = data
        if group is not None:
            grouped = data.shuffle(group) if group in data.columns else data.shuffle(on_index=True)
        frames = _frames(grouped, client)
        try:
            words = frozenset().union(*frames.collect(_text_columns))
        except RuntimeError:  # All that Dask says is that the shuffle failed.
            _check_types(_frames(data, client))
            raise
        panels = _shuffled[key] = frames.map(_panel, id, time, words)
    return panels


def _frames(data: DaskFrame, client: Client) -> DaskParts[pd.DataFrame]:
    return DaskParts(client.compute(data.to_delayed()), client)


def _check_types(frames: Parts[pd.DataFrame]) -> None:
    """Raise if partitions hold a column in types that a shuffle may be unable to join."""
    types = pd.DataFrame(frames.collect(lambda frame: dict(frame.dtypes)))
    mixed = [
        f"{name} ({', '.join(sorted({*map(str, own)}))})"
        for name, column in types.items()
        if len({*map(str, own := column.dropna())}) > 1 and any(t.kind not in "iuf" for t in own)
    ]
    if mixed:
        raise IpwsurvError(
            f"The rows cannot be shuffled, because types differ between partitions: "
            f"{first_few(mixed)}. Leave out such a column, or give it one type in all the files."
        )


def _named_by(frame: pd.DataFrame, _contents: str) -> pd.DataFrame:
    """Later tasks get names of their own, so the scheduler cannot reuse those of other contents."""
    return frame


def _text_columns(frame: pd.DataFrame) -> set[str]:
    """The columns that are factors here. In no partition are their yes and no then 1 and 0."""
    names = set()
    for name, column in frame.select_dtypes(exclude=["number", "bool", "datetime"]).items():
        with suppress(TypeError, NotImplementedError):  # such as a column of lists
            if isinstance(normalise(column), pd.Categorical):
                names.add(str(name))
    return names


def _panel(frame: pd.DataFrame, id: str | None, time: str | None, words: frozenset[str]) -> Panel:
    return replace(Panel.of(frame, id, time), words=words, partial=True)


def as_dask(pieces: Parts[pd.Series | pd.DataFrame]) -> pd.Series | pd.DataFrame:
    """A Dask Series or DataFrame from its partitions."""
    meta = pieces.collect(lambda piece: piece.iloc[:0])[0]
    return dask.dataframe.from_delayed(list(pieces.items), meta=meta, verify_meta=False)
