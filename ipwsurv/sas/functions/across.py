"""Functions across a list of values, which pass over the missing ones or choose among them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ipwsurv.sas.formats.ranges import range_key
from ipwsurv.sas.functions.function import SasFunction
from ipwsurv.sas.functions.numeric import whole


def _is_missing(value: float | str) -> bool:
    return not value.strip(" ") if isinstance(value, str) else value != value


def _statistic(compute: Callable[..., float], least: int = 1, first: int = 0) -> SasFunction:
    """A statistic of the known values, of which it needs `least`, after `first` parameters."""

    def of_known(*values: float) -> float:
        known = [value for value in values[first:] if value == value]
        return compute(*values[:first], known) if len(known) >= least else math.nan

    return SasFunction("n" * first + "n*", of_known, takes_missing=True)


def _sum(values: Sequence[float]) -> float:
    """From left to right, as `+` adds. Python's own sum differs between its versions."""
    total = 0.0
    for value in values:
        total += value
    return total


def _mean(values: Sequence[float]) -> float:
    return _sum(values) / len(values)


def _squares(values: Sequence[float], centre: float = 0) -> float:
    return _sum([(value - centre) ** 2 for value in values])


def _variance(values: Sequence[float]) -> float:
    return _squares(values, _mean(values)) / (len(values) - 1)


def _percentile(percent: float, values: Sequence[float]) -> float:
    """SAS's definition 5, which averages where the percentile falls between two values."""
    if not 0 <= percent <= 100:
        raise ValueError(percent)
    ordered, place = sorted(values), round(len(values) * percent / 100, 9)
    below, above = max(math.ceil(place) - 1, 0), min(math.floor(place), len(values) - 1)
    return (ordered[below] + ordered[above]) / 2


def _smallest(place: float, values: Sequence[float]) -> float:
    if place < 1:
        raise ValueError(place)
    return sorted(values)[whole(place) - 1] if whole(place) <= len(values) else math.nan


def _geometric_mean(values: Sequence[float]) -> float:
    return 0.0 if min(values) == 0 else math.exp(_mean([math.log(value) for value in values]))


def _if(condition: float, true: Any, false: Any, missing: Any = None) -> Any:
    if condition != condition:
        return false if missing is None else missing
    return true if condition else false


def _choose(place: float, *values: Any) -> Any:
    """A negative place counts from the end."""
    if not 1 <= abs(at := whole(place)) <= len(values):
        raise ValueError(place)
    return values[at - 1 if at > 0 else at]


def _which(value: Any, *values: Any) -> float:
    if _is_missing(value):
        return math.nan
    keys = [range_key(each) for each in values]
    return keys.index(range_key(value)) + 1.0 if range_key(value) in keys else 0.0


def _first_known(*values: Any) -> Any:
    return next((value for value in values if not _is_missing(value)), values[-1])


def _count_missing(*values: float | str) -> float:
    return float(sum(map(_is_missing, values)))


ACROSS = {
    "sum": _statistic(_sum),
    "sumabs": _statistic(lambda x: _sum([abs(value) for value in x])),
    "mean": _statistic(_mean),
    "geomean": _statistic(_geometric_mean),
    "min": _statistic(min),
    "max": _statistic(max),
    "range": _statistic(lambda x: max(x) - min(x)),
    "n": _statistic(lambda x: float(len(x)), least=0),
    "uss": _statistic(_squares),
    "css": _statistic(lambda x: _squares(x, _mean(x))),
    "var": _statistic(_variance, least=2),
    "std": _statistic(lambda x: math.sqrt(_variance(x)), least=2),
    "stderr": _statistic(lambda x: math.sqrt(_variance(x) / len(x)), least=2),
    "cv": _statistic(lambda x: 100 * math.sqrt(_variance(x)) / _mean(x), least=2),
    "median": _statistic(lambda x: _percentile(50, x)),
    "iqr": _statistic(lambda x: _percentile(75, x) - _percentile(25, x)),
    "pctl": _statistic(_percentile, first=1),
    "smallest": _statistic(_smallest, first=1),
    "largest": _statistic(lambda k, x: 0.0 - _smallest(k, [-value for value in x]), first=1),
    "nmiss": SasFunction("n*", _count_missing, takes_missing=True),
    "cmiss": SasFunction("a*", _count_missing, takes_missing=True),
    "missing": SasFunction("a", _count_missing, takes_missing=True),
    "coalesce": SasFunction("n*", _first_known, takes_missing=True),
    "coalescec": SasFunction("s*", _first_known, 200),
    "ifn": SasFunction("nnnN", _if, takes_missing=True),
    "ifc": SasFunction("nssS", _if, 200, takes_missing=True),
    "choosen": SasFunction("nn*", _choose, takes_missing=True),
    "choosec": SasFunction("ns*", _choose, 200),
    "whichn": SasFunction("nn*", _which, takes_missing=True),
    "whichc": SasFunction("ss*", _which),
}
