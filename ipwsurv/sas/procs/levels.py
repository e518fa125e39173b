"""The levels of a CLASS, TABLES or STRATA variable: its formatted values, in some order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.errors import check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.statements.evaluation import is_absent
from ipwsurv.statements.missing import in_order


@dataclass(frozen=True)
class FormattedLevels:
    """Values that are formatted alike are one level.

    Attributes:
        codes: Each row's level, or -1 if it is left out as missing.
        labels: Each level's formatted value.
        values: Each level's lowest stored value, which is what an output data set holds.
    """

    codes: Array
    labels: list[str]
    values: Array


def read_order(text: str) -> str:
    """The value of ORDER=, by its usual name."""
    order = {"unformatted": "internal", "fmt": "formatted"}.get(text.lower(), text.lower())
    check_choice("ORDER=", order, ("internal", "formatted", "data", "freq"))
    return order


def formatted_levels(
    variable: SasVariable, formats: FormatCatalog, order: str, *, missing: bool = False
) -> FormattedLevels:
    """In the `order` of an ORDER= option. With `missing`, missing values are levels too.

    Under "formatted", numbers without a format are in the order of their values, as in SAS.
    """
    order = read_order(order)
    rows = np.flatnonzero(
        np.ones_like(variable.values, bool) if missing else ~is_absent(variable.values)
    )
    rows = rows[np.argsort(in_order(variable.values[rows], -1), kind="stable")]
    codes, labels = pd.factorize(formats.formatted(variable)[rows])
    lowest = variable.values[rows[np.unique(codes, return_index=True)[1]]]
    key = np.arange(len(labels))
    if order == "formatted" and variable.format:
        key = np.array([formats.writer(variable.format)(v) for v in lowest.tolist()], dtype=object)
    elif order == "data":
        key = pd.Series(rows).groupby(codes).min().to_numpy()
    elif order == "freq":
        key = -np.bincount(codes)
    places = np.argsort(key, kind="stable")
    by_row = np.full(len(variable.values), -1)
    by_row[rows] = np.argsort(places)[codes]
    return FormattedLevels(by_row, list(labels[places]), lowest[places])


def joins_values(variable: SasVariable, formats: FormatCatalog) -> bool:
    """Whether the variable's format gives two of its known values the same text."""
    if not variable.format:
        return False
    known = ~is_absent(variable.values)
    return len({*formats.formatted(variable)[known]}) < len({*variable.values[known]})
