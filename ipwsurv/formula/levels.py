"""Making factors and ordering their levels: `factor`, `relevel`, `C` and `cut`."""

import re

import numpy as np
import pandas as pd

from ipwsurv.data.values import TRUTH_WORDS, level_name
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.functions import State, Value, flattened, whole_number
from ipwsurv.formula.limits import MAX_BREAKS, check_limit
from ipwsurv.formula.remedies import ORDERED


def like(column: Value, constant: Value) -> Value:
    """A constant as it is coded in `column`, where yes/no and TRUE/FALSE have become 1/0."""
    if isinstance(constant, str) and isinstance(column, np.ndarray):
        word = constant.strip().lower()
        if word in TRUTH_WORDS or word in ("0", "1"):
            return TRUTH_WORDS.get(word, int(word == "1"))
        remedy = "Remove its quotes"
        if re.match(r"\d+[-/]\w+[-/]\d", word):
            remedy = f"If those are days since 1960, write as.Date({constant!r})"
        raise IpwsurvError(f"The text {constant!r} is compared with numbers. {remedy}.")
    if isinstance(column, pd.Categorical) and np.isscalar(constant) and not pd.isna(constant):
        words = all(isinstance(level, str) for level in column.categories)
        if words and len(column.categories) and not isinstance(constant, str):
            raise IpwsurvError(f"The number {constant!r} is compared with text. Put it in quotes.")
        return as_levels([constant], column.categories.tolist())[0]
    return constant


def as_levels(values: Value, levels: list[Value]) -> list[Value]:
    """Each value as the level that it names, if it names one. As in R, "2" and 2 are the same."""
    by_name = {level_name(level): level for level in levels}
    truths = {} if any(isinstance(level, str) for level in levels) else TRUTH_WORDS
    return [
        by_name.get(level_name(value), truths.get(str(value).strip().lower(), value))
        for value in flattened(values)
    ]


def arranged(label: str, function: str, levels: list[Value], settings: State) -> list[Value]:
    """The levels in the order that a call asks for, with the reference first."""
    if settings.get("ordered"):
        raise IpwsurvError(f"{label} has ordered=TRUE. {ORDERED}")
    given, reference = settings.get("levels"), settings.get("ref")
    if (contrast := settings.get("contr")) is not None:
        if np.ndim(contrast) > 1 or (given if np.ndim(contrast) else reference) is not None:
            raise IpwsurvError(f"{label} is not understood. Write C(x, ref=2) or C(x, levels=).")
        given, reference = (contrast, reference) if np.ndim(contrast) else (given, contrast)
    if given is not None:
        levels = list(dict.fromkeys(as_levels(given, levels)))
    if (exclude := settings.get("exclude")) is not None:
        excluded = as_levels(exclude, levels)
        levels = [level for level in levels if level not in excluded]
    if reference is None:
        return levels
    if np.size(reference) != 1:
        raise IpwsurvError(f"{label} needs one reference. Choose one of {first_few(levels, 10)}.")
    (written,), (first,) = flattened(reference), as_levels(reference, levels)
    if function == "relevel" and written in range(1, len(levels) + 1):
        numbered = levels[int(written) - 1]
        if first in levels and first != numbered:
            raise IpwsurvError(
                f"In {label}, R reads {level_name(written)} as a position among the levels. Write "
                f'ref="{level_name(numbered)}" for the level in that position, or '
                f'ref="{level_name(first)}" for the level of that name.'
            )
        first = numbered
    if first not in levels:
        raise absent_reference(label, levels)
    return [first, *(level for level in levels if level != first)]


def absent_reference(label: str, levels: list[Value]) -> IpwsurvError:
    """The error for a reference that is not one of `levels`."""
    return IpwsurvError(
        f"The reference of {label} does not occur on the modelled rows. Choose one of "
        f"{first_few(levels, 10)}."
    )


def positions(factor: pd.Categorical, levels: list[Value]) -> Array:
    """Each row's position among `levels`, from 0; or -1 if it is missing, or none of them."""
    found = pd.Index(levels, dtype=object).get_indexer(factor.categories.astype(object))
    return np.append(found, -1).astype(np.int32)[factor.codes]


def labelled(codes: Array, number: int, labels: Value) -> pd.Categorical:
    """The factor with these codes of `number` levels. Levels that share a label are merged."""
    labels = flattened(labels)
    if len(labels) != number:
        raise IpwsurvError(
            f"labels= has {len(labels)} values for {number} levels. Give one for each level."
        )
    merged, distinct = pd.factorize(pd.Index(labels, dtype=object))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], distinct)


def cut(
    state: State,
    x: Array,
    breaks: Value,
    labels: Value = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> Value:
    """R's `cut`. One number as `breaks` divides the range of the first data into equal parts."""
    if ordered_result:
        raise IpwsurvError(f"cut() has ordered_result=TRUE. {ORDERED}")
    if not state:
        state["breaks"] = _breaks(x, flattened(breaks))
    breaks = state["breaks"]
    number = len(breaks) - 1
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    names = [str(i) for i in pd.cut(x[:0], breaks, right=right, precision=dig_lab).categories]
    if include_lowest and right:
        codes[x == breaks[0]], names[0] = 0, f"[{names[0][1:]}"
    elif include_lowest:
        codes[x == breaks[-1]], names[-1] = number - 1, f"{names[-1][:-1]}]"
    codes[codes == number] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    return labelled(codes, number, names if labels is None else labels)


def _breaks(x: Array, given: list[Value]) -> Array:
    number = len(given)
    if number == 1:
        number = whole_number(given[0], "The number of intervals of cut()", least=2) + 1
    check_limit(number, MAX_BREAKS, "The number of breaks of cut()", "Use fewer, or a spline.")
    if len(given) == 1:
        low, high = np.nanmin(x), np.nanmax(x)
        breaks = np.linspace(low, high, number)
        breaks[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    else:
        breaks = np.sort(given)
    if number < 2 or not (np.diff(breaks) > 0).all():
        raise IpwsurvError(
            f"cut() needs distinct breaks, but they are {first_few(breaks.tolist(), 10)}. "
            "Give each once, as in cut(age, c(0, 40, 60, Inf))."
        )
    return breaks
