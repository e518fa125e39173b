"""The role of a column: baseline, time, treatment history or time-varying.

A role is read off the values, since a ready-made column does not say what it was made from.
"""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from ipwsurv.data.panel import Panel
from ipwsurv.data.percentiles import percentiles
from ipwsurv.data.relations import (
    MOST_TURNS,
    Relation,
    are_functions,
    hashed,
    is_function_of,
    joined,
)
from ipwsurv.data.time_grid import time_grid
from ipwsurv.data.values import Values, codes_of, is_missing
from ipwsurv.fitters.matrix import Array
from ipwsurv.fitters.parts import Parts

ROUNDING = 0.15
"""The share of one period's growth by which an attained age may be off, as when it is rounded."""

_CLOCK = re.compile(
    r"(current|attained|cal(endar)?)?[_. ]?(age(?!n)|year(?!s)|period|era\b)|calendar", re.I
)
_SEASON = re.compile(r"season|winter|summer", re.I)


class Role(IntEnum):
    """A column has the first of these roles that fits it."""

    BASELINE = 1
    """Constant within each subject."""

    TIME = 2
    """A function of time, such as a ready-made spline column."""

    ATTAINED = 3
    """A baseline value plus a multiple of time, such as attained age."""

    CLOCK = 4
    """Otherwise fixed by baseline and time: age in whole years, age group or calendar year."""

    HISTORY = 5
    """A function of the treatment so far."""

    VARYING = 6
    """Anything else that changes within a subject."""


def role_of(
    panels: Parts[Panel], name: str, analysed: Parts[Array], treatments: Sequence[str] = ()
) -> Role:
    """The role of a column on the `analysed` rows, and on the rows that lead up to them."""
    if not any(panels.collect(_changes, name, analysed)):
        return Role.BASELINE
    time, names = panels.collect(lambda panel: (panel.time, {*treatments} & {*panel.names}))[0]
    if time is None:
        return Role.VARYING
    rows = panels.view(_leading_up, name, analysed)
    if all(are_functions(panels, _on_time, name, rows)):
        return Role.TIME
    if common_rate(panels, name, rows) is not None:
        return Role.ATTAINED
    if _follows_clock(panels, name, rows):
        return Role.CLOCK
    if _follows_treatment(panels, name, rows, sorted(names)):
        return Role.HISTORY
    return Role.VARYING


def _changes(panel: Panel, name: str, analysed: Array) -> bool:
    values = panel.compact(name)
    return changes_within(panel, values) and changes_within(
        panel, values, _leading_up(panel, name, analysed)
    )


def _leading_up(panel: Panel, name: str, analysed: Array) -> Array:
    return (panel.onward_sum(analysed) > 0) & ~is_missing(panel.compact(name))


def _on_time(panel: Panel, name: str, rows: Array) -> list[Relation]:
    grid = time_grid(panel)
    return [(panel.compact(name)[rows], grid.times[grid.period[rows]], None)]


def is_constant(panels: Parts[Panel], name: str, analysed: Parts[Array]) -> bool:
    """Whether a column has one value on all the `analysed` rows, as in a subgroup."""
    return count_distinct(panels.view(_on_rows, name, analysed), 2) < 2


def count_distinct(values: Parts[Values], most: int) -> int:
    """The number of distinct values in all partitions, up to `most`. Missing ones do not count."""
    found = values.collect(lambda x: list(pd.unique(x[~is_missing(x)])[:most]))
    return min(len(set().union(*found)), most)


def changes_within(panel: Panel, values: Values, rows: Array | None = None) -> bool:
    """Whether a subject has two different recorded values (on `rows`)."""
    if panel.is_constant(values):
        return False
    codes = codes_of(values)
    known = ~is_missing(values) if rows is None else rows & ~is_missing(values)
    if known.all():
        return True
    subject, codes = panel.subject[known], codes[known]
    return bool(((subject[1:] == subject[:-1]) & (codes[1:] != codes[:-1])).any())


def common_rate(panels: Parts[Panel], name: str, rows: Parts[Array]) -> float | None:
    """The growth of a column for each unit of time, if it is the same throughout on `rows`."""
    growth = panels.view(_growth, name, rows)
    cross, square = growth.total(lambda own: own[:2] @ own[1])
    if not square:
        return None
    rate = float(cross / square)
    errors, shortest, longest = zip(*growth.collect(_departure, rate), strict=True)
    error, allowed, step = max(errors), ROUNDING * abs(rate), min(shortest)
    if allowed * step <= error < allowed * max(longest):  # Only then does the median step matter.
        step = percentiles(growth.view(lambda own: own[2]), [50])[0]
    return rate if error < allowed * step else None


def _growth(panel: Panel, name: str, rows: Array) -> Array:
    """On the later `rows`: the growth and the time since baseline, and that since the last row."""
    values = panel.covariate(name)
    if panel.time is None or isinstance(values, pd.Categorical):
        return np.zeros((3, 0))
    x, times = values.astype(float), panel.numbers(panel.time).astype(float)
    grown, passed = (v - panel.spread(v[panel.first]) for v in (x, times))
    later = rows & np.isfinite(grown) & (passed > 0)
    return np.array([grown[later], passed[later], (times - np.roll(times, 1))[later]])


def _departure(growth: Array, rate: float) -> tuple[float, float, float]:
    """The largest departure from steady growth, and the shortest and the longest step in time."""
    grown, passed, steps = growth
    error = np.abs(grown - rate * passed).max(initial=0)
    return error, steps.min(initial=np.inf), steps.max(initial=0)


def history_term(panels: Parts[Panel], name: str, treatment: str) -> str | None:
    """The term that a ready-made column of treatment history stands for, if it is a usual one."""
    found = panels.collect(_history_terms, name, treatment)
    verdicts = {term: {own.get(term, False) for own in found} for term in max(found, key=len)}
    return next((term for term, seen in verdicts.items() if seen - {None} == {True}), None)


def _history_terms(panel: Panel, name: str, treatment: str) -> dict[str, bool | None]:
    """Whether the column is each usual term; None where no row can tell."""
    values, a = panel.column(name), panel.column(treatment)
    if isinstance(values, pd.Categorical) or isinstance(a, pd.Categorical):
        return {}
    position, total = panel.position, panel.running_sum(a)
    terms = {
        f"cum({treatment})": (total, 0),
        f"cum(lag({treatment}, fill=0))": (total - a, 0),
        f"cumavg({treatment})": (total / (position + 1), 0),
        f"lag({treatment}, fill=0)": (np.roll(a, 1), 1),
        **{f"lag({treatment}, {k}, fill=0)": (np.roll(a, k), k) for k in (2, 3, 6, 12)},
    }
    found: dict[str, bool | None] = {}
    for term, (expected, skipped) in terms.items():
        rows = position >= skipped
        same = np.allclose(values[rows], expected[rows], equal_nan=True)
        found[term] = same if rows.any() else None
    return found


def _follows_clock(panels: Parts[Panel], name: str, rows: Parts[Array]) -> bool:
    """Whether a column keeps pace with time, or is a function of an age that does.

    By their values, an age group and a stage of disease look alike, so here names count too.
    """
    if _SEASON.match(name):
        return True
    if any(panels.collect(lambda panel: isinstance(panel.compact(name), pd.Categorical))):
        follows = bool(_CLOCK.match(name))
    else:
        named = bool(_CLOCK.match(name)) and _one_way(panels, name, rows)
        follows = named or _keeps_pace(panels, name, rows) or _own_rate(panels, name, rows)
    return follows or any(
        _keeps_pace(panels, age, rows) and all(are_functions(panels, _on_age, name, age, rows))
        for age in sorted(set.intersection(*panels.collect(_named_like_ages)))
    )


def _named_like_ages(panel: Panel) -> set[str]:
    names = filter(_CLOCK.search, panel.names)
    return {name for name in names if not panel.length or panel.series(name).dtype.kind in "iuf"}


def _on_age(panel: Panel, name: str, age: str, rows: Array) -> list[Relation]:
    return [(_on_rows(panel, name, rows), _on_rows(panel, age, rows), panel.subject[rows])]


def _own_rate(panels: Parts[Panel], name: str, rows: Parts[Array]) -> bool:
    """Whether a column grows steadily at each subject's own rate, like a ready-made `V*month`."""

    def tally(panel: Panel, own: Array) -> Array:
        x, third = panel.covariate(name), np.flatnonzero(own & (panel.position > 1))
        times = panel.numbers(str(panel.time)).astype(float)
        with np.errstate(all="ignore"):
            now, before = (
                (x[k].astype(float) - x[k - 1]) / (times[k] - times[k - 1])
                for k in (third, third - 1)
            )
        return np.array([len(third), now.any(), not np.allclose(now, before)])

    compared, growing, unsteady = panels.total(tally, rows)
    return bool(compared >= MOST_TURNS and growing and not unsteady)


def _one_way(panels: Parts[Panel], name: str, rows: Parts[Array]) -> bool:
    """Whether a column only rises within subjects, or only falls."""

    def directions(panel: Panel, own: Array) -> Array:
        x, later = panel.covariate(name), np.flatnonzero(own & (panel.position > 0))
        now, before = x[later], x[later - 1]
        return np.array([(now > before).any(), (now < before).any()])

    rises, falls = np.any(panels.collect(directions, rows), axis=0)
    return bool(rises != falls)


def _keeps_pace(panels: Parts[Panel], name: str, rows: Parts[Array]) -> bool:
    """Whether a column keeps pace with time: steadily, or in whole steps as on birthdays."""
    if not _one_way(panels, name, rows):
        return False
    if common_rate(panels, name, rows) is not None:
        return True
    growth = panels.view(_since_baseline, name, rows)
    if not all(growth.collect(lambda own: np.isfinite(own[0]).all() and not (own[0] % 1).any())):
        return False
    cross, square = growth.total(lambda own: own @ own[1])
    rate = cross / square
    if max(growth.collect(lambda own: np.abs(own[0] - rate * own[1]).max(initial=0))) >= 1.25:
        return False
    # A stage that is rarely passed also stays within a step of its average.
    if abs(rate) * max(growth.collect(lambda own: own[1].max(initial=0))) > 1.5:
        return True
    return count_distinct(panels.view(_on_rows, name, rows), MOST_TURNS + 1) > MOST_TURNS


def _since_baseline(panel: Panel, name: str, rows: Array) -> Array:
    """On `rows`: how much a column has grown, and how much time has passed."""
    both = panel.covariate(name).astype(float), panel.numbers(str(panel.time)).astype(float)
    return np.array([(x - panel.spread(x[panel.first]))[rows] for x in both])


def _follows_treatment(
    panels: Parts[Panel], name: str, rows: Parts[Array], treatments: Sequence[str]
) -> bool:
    """Whether a column is a usual term of history, or agrees wherever treatment so far does."""
    if any(history_term(panels, name, treatment) for treatment in treatments):
        return True
    if not treatments:
        return False
    ((values, history, _),) = joined(panels, _on_history, name, rows, treatments)
    shared = pd.Series(history).duplicated(keep=False).to_numpy()
    return len(pd.unique(values[shared])) > 1 and is_function_of(values[shared], history[shared])


def _on_history(panel: Panel, name: str, rows: Array, treatments: Sequence[str]) -> list[Relation]:
    """The column against a code for the treatment so far: the running sum of the rows' hashes."""
    steps = hashed(dict(enumerate([panel.position, *map(panel.column, treatments)])))
    return [(panel.covariate(name)[rows], panel.running_sum(steps)[rows], None)]


def _on_rows(panel: Panel, name: str, rows: Array) -> Values:
    return panel.covariate(name)[rows]
