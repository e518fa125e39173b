"""Whether rows that came without an id evidently repeat persons."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipwsurv.data.likely_id import column_like_id
from ipwsurv.data.panel import Panel
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array

_PERSON = re.compile(
    r"id|seqn|(u?subj(ect)?|pat(ient)?|person|participant|pt)[ _.]?(id|no|num|number)?|pid",
    re.IGNORECASE,
)

SAMPLED = 200
"""How many of a column's values are looked at."""


def check_one_row_each(panel: Panel, columns: Sequence[str]) -> None:
    """Raise if some column looks like the id of persons with several rows."""
    codes = {name: found for name in panel.names if (found := _codes(panel, name)) is not None}
    sizes = {name: np.bincount(values[values >= 0]) for name, values in codes.items()}
    repeated = [name for name in codes if sizes[name].max(initial=0) > 1]
    named = [name for name in repeated if _PERSON.fullmatch(name) and name not in columns]
    others = sorted(repeated, key=lambda name: -len(sizes[name]))
    shaped = (name for name in others if _has_periods(panel, name, codes, columns))
    if name := next(iter(named), None) or next(shaped, None):
        raise IpwsurvError(
            f"Rows with the same {name} look like the rows of one person, and Table 1 counts "
            f'persons. Pass id="{name}", and time= to take each first row. If each row is a '
            "different person, pass a column that numbers the rows as id=."
        )


def _codes(panel: Panel, name: str) -> Array | None:
    try:
        return pd.factorize(panel.arrange(pd.Index(panel.series(name))), sort=True)[0]
    except (TypeError, NotImplementedError, IpwsurvError):  # lists, or two columns of one name
        return None


def _has_periods(panel: Panel, name: str, codes: dict[str, Array], columns: Sequence[str]) -> bool:
    """Whether the rows that share a value of this column look like one person's periods.

    They do if some time never repeats among them, and a characteristic is fixed or an event
    comes at most once. Each pattern must be far beyond chance.
    """
    rows = np.flatnonzero((codes[name] >= 0) & (codes[name] < SAMPLED))
    person = codes[name][rows]
    sizes = np.bincount(person)
    if len(sizes) < 5:
        return False
    pairs, fixed, timed = (sizes * (sizes - 1) / 2).sum(), False, False
    for other in codes.keys() - {name}:
        values = codes[other][rows] + 1
        counts = np.bincount(values)
        alike = (counts * (counts - 1.0)).sum() / max(len(rows) * (len(rows) - 1), 1)
        distinct = len(pd.unique(person * len(counts) + values))
        if other in columns and distinct == len(sizes):
            fixed |= (len(rows) - len(sizes)) * (1 - alike) > 10
        elif distinct == len(rows):
            timed |= pairs * alike > 10
    events = (values == 1 for values in codes.values() if values.max() == 1)
    return bool(timed) and bool(
        fixed or any(column_like_id(panel, [name], e, None) for e in events)
    )
