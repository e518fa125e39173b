"""Mathematical functions."""

import math
import sys
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.functions.function import SasFunction

FUZZ = 1e-12
"""SAS takes a number this close to a whole one as that one."""

_Numbers = TypeVar("_Numbers", float, Array)

_CONSTANTS = {
    "pi": math.pi,
    "e": math.e,
    "euler": np.euler_gamma,
    "golden": (1 + math.sqrt(5)) / 2,
    "exactint": 2.0**53,
    "big": sys.float_info.max,
    "small": sys.float_info.min,
    "maceps": sys.float_info.epsilon,
}


def fuzz(x: float) -> float:
    """The whole number within FUZZ of x, or else x."""
    return float(round(x)) if abs(x - round(x)) <= FUZZ else x


def whole(x: float) -> int:
    """An argument that counts something, without its fraction."""
    return int(fuzz(x))


def _rounding(half_up: Callable[[int], bool]) -> SasFunction:
    """ROUND or ROUNDE. `half_up` says whether a half goes up from a number of units."""

    def compute(x: float, unit: float = 1.0) -> float:
        if unit <= 0:
            raise ValueError(unit)
        if (units := abs(x) / unit) >= 2.0**52:
            return x
        count, past_half = int(units), units % 1 - 0.5
        is_half = abs(past_half) <= min(FUZZ * (1 + units / 1000), 1e-4)
        if half_up(count) if is_half else past_half > 0:
            count += 1
        return math.copysign(_multiple(count, unit), x) + 0.0

    return SasFunction("nN", compute)


def _multiple(count: int, unit: float) -> float:
    """As decimal arithmetic gives it, so that three tenths equal 0.3."""
    if unit < 1 and math.isclose(1 / unit, round(1 / unit), rel_tol=1e-15):
        return count / round(1 / unit)
    return float(f"{count * unit:.15g}") if unit % 1 else count * unit


def is_rounding_error(rest: _Numbers, x: _Numbers, y: _Numbers) -> bool | Array:
    """Whether only rounding keeps `rest`, the remainder of x over y, from 0 or from y.

    MOD then gives 0. The data step passes numbers, and `where=` whole columns.
    """
    below, above = abs(rest), abs(y) - abs(rest)
    of_y, of_x = FUZZ * abs(y), 4e-16 * abs(x)
    is_near = (below <= of_y) | (below <= of_x) | (above <= of_y) | (above <= of_x)
    return is_near & ((x % 1 != 0) | (y % 1 != 0))


def _mod(x: float, y: float) -> float:
    rest = math.fmod(x, y)
    return 0.0 if is_rounding_error(rest, x, y) else rest + 0.0


def _count(x: float) -> int:
    if x < 0 or fuzz(x) % 1:
        raise ValueError(x)
    return whole(x)


def _permutations(n: float, r: float | None = None) -> float:
    taken = _count(n if r is None else r)
    if taken > min(n, 170):
        raise ValueError(taken)
    return float(math.perm(_count(n), taken))


def _combinations(n: float, r: float) -> float:
    taken = min(_count(r), _count(n - r))
    if taken > 1030:
        raise OverflowError(taken)
    return float(math.comb(_count(n), taken))


def _log_gamma(x: float) -> float:
    return math.lgamma(max(x, 0))


def _log_beta(a: float, b: float) -> float:
    return _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)


def _constant(name: str) -> float:
    name = name.strip().lower()
    for start, function in (("", float), ("log", math.log), ("sqrt", math.sqrt)):
        if name.startswith(start) and name.removeprefix(start) in _CONSTANTS:
            return function(_CONSTANTS[name.removeprefix(start)])
    raise IpwsurvError(f"CONSTANT('{name}') is not supported. Write the number.")


def finite(value: float) -> float:
    """The value, if it is finite. SciPy gives NaN for an invalid argument, so this raises."""
    if not math.isfinite(value):
        raise ValueError(value)
    return float(value)


_OF_ONE: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("exp", "log", "log2", "log10", "sqrt", "gamma")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"ar{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "sinh", "cosh", "tanh")},
    "atan": math.atan,
    "erf": math.erf,
    "erfc": math.erfc,
    "abs": abs,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "log1px": math.log1p,
    "fuzz": fuzz,
    "floor": lambda x: float(math.floor(fuzz(x))),
    "ceil": lambda x: float(math.ceil(fuzz(x))),
    "int": lambda x: float(whole(x)),
    "floorz": lambda x: float(math.floor(x)),
    "ceilz": lambda x: float(math.ceil(x)),
    "intz": lambda x: float(int(x)),
    "logistic": lambda x: finite(scipy.special.expit(x)),
    "lgamma": _log_gamma,
    "digamma": lambda x: finite(scipy.special.digamma(x)),
    "trigamma": lambda x: finite(scipy.special.polygamma(1, max(x, 0))),
    "fact": _permutations,
    "lfact": lambda n: math.lgamma(_count(n) + 1),
}

NUMERIC = {
    **{name: SasFunction("n", compute) for name, compute in _OF_ONE.items()},
    "round": _rounding(lambda count: True),
    "rounde": _rounding(lambda count: count % 2 == 1),
    "mod": SasFunction("nn", _mod),
    "modz": SasFunction("nn", math.fmod),
    "atan2": SasFunction("nn", math.atan2),
    "beta": SasFunction("nn", lambda a, b: math.exp(_log_beta(a, b))),
    "logbeta": SasFunction("nn", _log_beta),
    "comb": SasFunction("nn", _combinations),
    "perm": SasFunction("nN", _permutations),
    "constant": SasFunction("s", _constant),
}
