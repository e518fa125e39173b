"""The labels of a file's variables and values. They are for display, and name no result."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ipwsurv.data.values import level_name


@dataclass(frozen=True)
class Codebook:
    """By column: its label, and the label of each value as `level_name` writes it."""

    variables: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: object) -> "Codebook":
        """The labels that `read_data` kept in a frame's `attrs`, or that the user put there.

        Labels of values that the column no longer has, as after `sex - 1`, are left out.
        """
        attrs = data.attrs if isinstance(data, pd.DataFrame) else {}
        labels, values = (attrs.get(key) for key in ("labels", "value_labels"))
        found = (
            {str(k): _texts(v) for k, v in values.items()} if isinstance(values, Mapping) else {}
        )
        current = {k: _distinct(v) for k, v in found.items() if not _recoded(data, k, v)}
        return cls(_texts(labels), current)

    def __or__(self, other: "Codebook") -> "Codebook":
        """The labels of both. Where they differ, those of `other` are kept."""
        return Codebook({**self.variables, **other.variables}, {**self.values, **other.values})

    def variable(self, name: str) -> str:
        """A column's label, or else its name."""
        return self.variables.get(name, name)

    def value(self, name: str, level: object) -> str:
        """A value's label, or else the value."""
        return self.values.get(name, {}).get(level_name(level), level_name(level))


def label_new_columns(
    frame: pd.DataFrame, new: Iterable[str], copies: Mapping[str, tuple[str, str]]
) -> None:
    """Update the labels of a frame that we made.

    `new` columns lose those of any earlier column of their name. `copies` gives each copy's source,
    whose labels it takes, and the words that tell it from that.
    """
    for key in ("labels", "value_labels"):
        if not isinstance(given := frame.attrs.get(key), Mapping):
            continue
        labels = {name: label for name, label in given.items() if name not in (*new, *copies)}
        for name, (source, words) in copies.items():
            if source in labels:
                labels[name] = f"{labels[source]} ({words})" if key == "labels" else labels[source]
        frame.attrs = {**frame.attrs, key: labels}


def _texts(labels: object) -> dict[str, str]:
    """Other programs use `attrs` too, so whatever is no mapping to text is passed over."""
    items = labels.items() if isinstance(labels, Mapping) else ()
    return {level_name(key): text for key, text in items if isinstance(text, str) and text.strip()}


def _distinct(labels: dict[str, str]) -> dict[str, str]:
    """Codes that share a label show their code too."""
    times = Counter(labels.values())
    return {code: text if times[text] == 1 else f"{text} ({code})" for code, text in labels.items()}


def _recoded(data: object, name: str, labels: Mapping[str, str]) -> bool:
    """Whether a column of a few codes has one at its ends without a label, and a label to spare."""
    column = data.get(name) if isinstance(data, pd.DataFrame) else None
    if not isinstance(column, pd.Series) or column.dtype.kind not in "biuf":
        return False
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if {level_name(end.reduce(values, initial=np.nan)) for end in (np.fmin, np.fmax)} <= {*labels}:
        return False
    codes = {*map(level_name, pd.unique(values[~np.isnan(values)])[: len(labels) + 1])}
    return len(codes) <= len(labels) and not {*labels} <= codes
