"""Words for axes and legends: a file's labels, or else plain words."""

from collections import Counter
from collections.abc import Iterable, Mapping

from ipwsurv.data.codebook import Codebook

UNITS = ("hour", "day", "week", "month", "quarter", "year", "visit", "period")
"""Names of columns that say what their times are counted in."""


def time_label(codebook: Codebook, columns: Iterable[str | None], unit: str = "number") -> str:
    """The label of an axis with the times in these columns. `unit` is that of their `TimeScale`."""
    names = [name for name in columns if name is not None]
    label = next((codebook.variables[n] for n in names if n in codebook.variables), None)
    if unit != "number":
        return f"{label or 'Time'} ({'days since 1960' if unit == 'date' else 'days'})"
    counted = next(filter(None, map(_counted_in, names)), None)
    return label or (f"Time ({counted})" if counted else "Time")


def elapsed_label(codebook: Codebook, column: str | None, unit: str, since: str) -> str:
    """The label of an axis that counts from the start of `since`, in the units of a column."""
    name = column or ""
    counted = "days" if unit != "number" else _counted_in(name) or codebook.variables.get(name)
    return f"Time since the start of {since}" + (f" ({counted})" if counted else "")


def column_label(codebook: Codebook, parts: Iterable[tuple[str, str | None]]) -> str | None:
    """A column of a design, from its variables and their levels; None if none has a label."""
    texts, labelled = [], False
    for name, level in parts:
        text = codebook.variable(name)
        texts.append(text if level is None else f"{text}: {codebook.value(name, level)}")
        labelled |= name in codebook.variables or (level is not None and name in codebook.values)
    return " × ".join(texts) if labelled else None


def distinct_labels(labels: Mapping[str, str]) -> dict[str, str]:
    """The labels by name, with the name added to any that several share."""
    uses = Counter(labels.values())
    return {name: text if uses[text] == 1 else f"{text} ({name})" for name, text in labels.items()}


def _counted_in(name: str) -> str | None:
    word = name.lower().removesuffix("s")
    return f"{word}s" if word in UNITS else None
