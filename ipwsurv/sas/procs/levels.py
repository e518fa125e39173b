"""The levels of a CLASS, TABLES or STRATA variable: its formatted values, in some order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError, check_choice
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.step import ProcStep
from ipwsurv.statements.design import RankedLevel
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
    """The levels in the `order` of ORDER=. With `missing`, missing values are levels too.

    Under "formatted", numbers without a format are in the order of their values, as in SAS.
    """
    order = read_order(order)
    rows = np.flatnonzero(~is_absent(variable.values) | missing)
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


def stored_uses(
    step: ProcStep, in_model: Iterable[str], options: Mapping[str, str]
) -> dict[str, str]:
    """The variables whose stored values a model takes, each with what names it.

    `in_model` are those of its own statement, and `options` are that statement's.
    """
    named = {"OFFSET=": options.get("offset"), "ENTRY=": options.get("entrytime")}
    named |= {"WEIGHT": step.variable("weight"), "FREQ": step.variable("freq")}
    uses = {step.data[name].name: use for use, name in named.items() if name}
    return dict.fromkeys(in_model, "the model") | uses


def check_not_stored(statement: str, name: str, stored: Mapping[str, str]) -> None:
    """Raise if a statement needs the levels of a variable that is among the `stored_uses`."""
    if name in stored:
        raise IpwsurvError(
            f"{statement} takes the formatted values of {name}, and {stored[name]} its stored "
            f"values. One variable cannot be both here. Give {statement} a copy of it."
        )


def ranked_levels(
    variable: SasVariable, formats: FormatCatalog, options: Mapping[str, str]
) -> pd.Categorical:
    """A variable's formatted values, under the options ORDER=, MISSING and DESCENDING."""
    found = formatted_levels(variable, formats, options["order"], missing="missing" in options)
    sign = -1 if "descending" in options else 1
    stored = pd.Series(variable.values).groupby(found.codes).unique()
    levels = [RankedLevel(x, sign * j, tuple(stored[j])) for j, x in enumerate(found.labels)]
    return pd.Categorical.from_codes(found.codes, pd.Index(levels, dtype=object))


def strata_variables(step: ProcStep) -> list[str]:
    """The variables of the STRATA statement of PROC PHREG or LIFETEST."""
    if (clause := step.one("strata")) and "(" in clause.text:
        raise IpwsurvError("Cut points in STRATA are not supported. Group the variable first.")
    return step.variables("strata")
