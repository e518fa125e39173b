"""How each column is summarised: as a number, a yes or no, or a factor."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ipwsurv.data.codebook import Codebook
from ipwsurv.data.panel import Panel
from ipwsurv.data.time import unit_of
from ipwsurv.data.values import as_numbers, is_missing, level_name, level_order
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array

MANY_LEVELS = 20
"""With more distinct values, a column that is only partly labelled is a number."""

MAX_LEVELS = 50


@dataclass(frozen=True, eq=False)
class Characteristic:
    """A column at baseline. `values` are numbers or positions in `levels`, and NaN if missing."""

    name: str
    label: str
    kind: Literal["mean", "median", "binary", "factor"]
    values: Array
    levels: tuple[str, ...] = ()
    level_labels: tuple[str, ...] = ()
    note: str | None = None


def read_characteristic(
    panel: Panel, rows: Array, codebook: Codebook, name: str, asked: Collection[str]
) -> Characteristic:
    """A column on `rows`. `asked` has those of categorical, continuous and median that name it."""
    unit, values = unit_of(panel.series(name)), panel.column(name)
    if "categorical" in asked:
        return read_factor(panel, rows, codebook, name)
    if isinstance(values, pd.Categorical) and not asked:
        factor = read_factor(panel, rows, codebook, name)
        if len(factor.levels) > MAX_LEVELS:
            raise IpwsurvError(
                f"{name} is text with {len(factor.levels):,} distinct values. Group them, name it "
                "in continuous= if they are numbers, or in categorical= to list them all."
            )
        return factor
    if unit == "date":
        raise IpwsurvError(
            f'{name} holds dates. Make a number of it, such as data["{name}"].dt.year.'
        )
    numbers = as_numbers(values, name)[rows].astype(float)
    if found := panel.found(rows[np.isinf(numbers)]):
        raise IpwsurvError(f"{name} is infinite on {found}. Correct it, or make it missing.")
    distinct, label = np.unique(numbers[~np.isnan(numbers)]), codebook.variable(name).strip()
    coded = codebook.values.get(name, {})
    labelled = [code for code in map(level_name, distinct) if code in coded] if coded else []
    if not asked:
        if labelled and len(distinct) <= max(MANY_LEVELS, len(labelled)):
            return read_factor(panel, rows, codebook, name)
        if len(distinct) and np.isin(distinct, (0, 1)).all() and unit == "number":
            return Characteristic(name, label, "binary", numbers, ("0", "1"))
    note = None
    if labelled and len(labelled) < len(distinct):
        codes = first_few(f"{code} = {coded[code]}" for code in labelled)
        note = f"{label} has labelled values ({codes}), which count as numbers."
    label += " (days)" if unit == "duration" else ""
    return Characteristic(
        name, label, "median" if "median" in asked else "mean", numbers, note=note
    )


def read_factor(panel: Panel, rows: Array, codebook: Codebook, name: str) -> Characteristic:
    """The levels that occur on `rows`, as they were recorded, in their declared order or sorted."""
    column = panel.series(name)
    factor = pd.Categorical(column.array[panel.in_frame[rows]]).remove_unused_categories()
    if not isinstance(column.dtype, pd.CategoricalDtype):
        factor = factor.reorder_categories(sorted(factor.categories, key=level_order))
    levels = tuple(map(level_name, factor.categories))
    labels = tuple(codebook.value(name, level).strip() or "(blank)" for level in levels)
    codes = np.where(is_missing(factor), np.nan, factor.codes)
    return Characteristic(name, codebook.variable(name).strip(), "factor", codes, levels, labels)
