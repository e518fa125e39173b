"""Whether one column determines another, over all partitions.

What holds within each partition need not hold between them, and a small one shows nothing. So each
sends an excerpt of its pairs of values, and those are judged together.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipwsurv.data.values import Values, codes_of, is_missing
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts
from ipwsurv.fitters.runs import Runs

MOST_TURNS = 8
"""How often a function of time may change direction, where few rows share a time to show it."""

EXCERPT = 100
"""How many distinct arguments a partition sends, besides those that speak against a function."""

Relation: TypeAlias = tuple[Values, Values, Array | None]
"""The arguments of `is_function_of`."""


def is_function_of(values: Values, argument: Values, subject: Array | None = None) -> bool:
    """Whether `values` are determined by `argument`, and the data are enough to show it.

    Equal arguments must have equal values. That is evidence only if most arguments are repeated;
    otherwise the values must also follow the argument along a curve with few turns. Given each
    row's `subject`, a row that only repeats the same subject's last one is no further evidence.
    """
    known = _informative_rows(values, argument, subject)
    x, y = (codes_of(column)[known].astype(float) for column in (argument, values))
    rounding = 1e-9 * np.ptp(y) if len(y) else 0.0
    repeats = Runs.of(np.sort(x)).sizes
    repeated = 2 * np.count_nonzero(repeats > 1) >= len(repeats)

    def holds(rows: slice) -> bool:
        order = np.argsort(x[rows], kind="stable")
        tied, steps = np.diff(x[rows][order]) == 0, np.diff(y[rows][order])
        moves = np.abs(steps) > rounding
        turns = np.count_nonzero(np.diff(np.sign(steps[moves])))
        smooth = turns <= min(MOST_TURNS, len(repeats) / 10)
        return bool((repeated or smooth) and not (tied & moves).any())

    # A few rows usually refute it, and spare ordering them all.
    return holds(slice(None, None, len(x) // 5000 + 1)) and holds(slice(None))


def is_recoding(ours: Values, theirs: Values) -> bool:
    """Whether either column is a function of the other."""
    return is_function_of(ours, theirs) or is_function_of(theirs, ours)


def are_functions(
    parts: Parts[object], read: Callable[..., Iterable[Relation]], *arguments: object
) -> list[bool]:
    """`is_function_of`, for each relation that `read` finds in every partition."""
    return [is_function_of(*relation) for relation in joined(parts, read, *arguments)]


def joined(
    parts: Parts[object], read: Callable[..., Iterable[Relation]], *arguments: object
) -> list[Relation]:
    """The relations that `read` finds: whole in memory, and as joined excerpts from a cluster."""
    if not parts.distributed:
        return parts.collect(lambda *own: [*read(*own)], *arguments)[0]
    excerpts = parts.collect(lambda *own: [_excerpt(*each) for each in read(*own)], *arguments)
    return [
        _excerpt(_join([y for y, _, _ in each]), _join([x for _, x, _ in each]), None)
        for each in zip(*excerpts, strict=True)
    ]


def is_determined(
    parts: Parts[object],
    read: Callable[..., tuple[Values, list[Values], Array]],
    *arguments: object,
) -> bool:
    """Whether one column, or the indicators together, give the values.

    `read` returns a partition's values, its columns, and each row's subject.
    """
    found = parts.collect(lambda *own: [[*pd.unique(x)[:3]] for x in read(*own)[1]], *arguments)
    levels = [pd.Series(sum(each, []), dtype=object) for each in zip(*found, strict=True)]
    ones = {j: x.dropna().iloc[0] for j, x in enumerate(levels) if x.nunique() and _is_pair(x)}

    def relations(*own: object) -> list[Relation]:
        values, columns, subject = read(*own)
        if ones:
            pattern = hashed({j: np.asarray(columns[j], dtype=object) == ones[j] for j in ones})
            gaps = np.any([is_missing(columns[j]) for j in ones], axis=0)
            columns = [*columns, np.where(gaps, np.nan, pattern)]
        return [(values, x, subject) for x in columns]

    return any(are_functions(parts, relations, *arguments))


def beyond_commonest(values: Parts[Values]) -> int:
    """How many values differ from the commonest one."""
    tables = values.collect(
        lambda x: pd.Series(np.asarray(x)).value_counts(dropna=False).head(EXCERPT)
    )
    counts = pd.concat([table for table in tables if len(table)] or tables)
    commonest = counts.groupby(level=0, dropna=False, sort=False).sum().to_numpy().max(initial=0)
    return int(values.total(len) - commonest)


def hashed(columns: dict[object, Values]) -> Array:
    """A number for each row's values, the same in every partition. Sums of them stay exact."""
    alike = {
        k: x if isinstance(x, pd.Categorical) else x.astype(float) + 0.0 for k, x in columns.items()
    }
    return pd.util.hash_pandas_object(pd.DataFrame(alike), index=False).to_numpy() % 2**36


def _is_pair(levels: pd.Series) -> bool:
    return bool(levels.nunique() + levels.isna().any() == 2)


def _informative_rows(values: Values, argument: Values, subject: Array | None) -> Array:
    known = ~is_missing(values) & ~is_missing(argument)
    if subject is not None:
        known[1:] &= np.any(
            [np.diff(codes_of(x)) != 0 for x in (values, argument, subject)], axis=0
        )
    return known


def _excerpt(values: Values, argument: Values, subject: Array | None) -> Relation:
    """The least and the greatest value at some arguments.

    Those are a sample that every partition draws alike, the first turns, and the widest conflict.
    """
    rows = np.flatnonzero(_informative_rows(values, argument, subject))
    if len(rows):
        rows = rows[np.lexsort((codes_of(values)[rows], codes_of(argument)[rows]))]
        x, y = codes_of(argument)[rows], codes_of(values)[rows].astype(float)
        runs = Runs.of(x)
        first, last = runs.first, runs.first + runs.sizes - 1
        steps = np.diff(y[first])
        moves = np.flatnonzero(np.abs(steps) > 1e-9 * np.ptp(y))
        turns = moves[np.diff(np.sign(steps[moves]), prepend=0) != 0][: MOST_TURNS + 2]
        sample = np.argsort(hashed({0: argument[rows[first]]}))[:EXCERPT]
        kept = np.concatenate([sample, turns, turns + 1, [np.argmax(y[last] - y[first])]])
        rows = rows[np.union1d(first[kept], last[kept])]
    y, x = (
        v[rows].remove_unused_categories() if isinstance(v, pd.Categorical) else v[rows]
        for v in (values, argument)
    )
    return y, x, None


def _join(pieces: Sequence[Values]) -> Values:
    whole = np.concatenate([np.asarray(piece) for piece in pieces if len(piece)] or [np.zeros(0)])
    return pd.Categorical(whole) if whole.dtype == object else whole
