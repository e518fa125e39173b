"""The random functions. Their numbers are NumPy's, with the distributions that SAS defines."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.workspace import SasWorkspace

SEEDED = {
    **dict.fromkeys(("ranuni", "uniform"), "uniform"),
    **dict.fromkeys(("rannor", "normal"), "normal"),
    "ranbin": "ranbin",
    "rancau": "cauchy",
    "ranexp": "exponential",
    "rangam": "gamma",
    "ranpoi": "poisson",
    "rantbl": "table",
    "rantri": "triangle",
}
"""The functions whose first argument is a seed, with their distributions."""


def _table(generator: np.random.Generator, *probabilities: float) -> int:
    if min(probabilities) < 0:
        raise ValueError
    drawn = generator.random()
    return 1 + sum(total <= drawn for total in accumulate(probabilities))


def _integer(generator: np.random.Generator, a: float, b: float = 1) -> int:
    return int(generator.integers(int(min(a, b)), int(max(a, b)) + 1))


# The least and the most parameters, and the draw.
_DISTRIBUTIONS: dict[str, tuple[int, float, Callable[..., Any]]] = {
    "bernoulli": (1, 1, lambda g, p: g.binomial(1, p)),
    "beta": (2, 2, lambda g, a, b: g.beta(a, b)),
    "binomial": (2, 2, lambda g, p, n: g.binomial(int(n), p)),
    "cauchy": (0, 0, lambda g: g.standard_cauchy()),
    "chisquare": (1, 1, lambda g, df: g.chisquare(df)),
    "erlang": (1, 2, lambda g, a, scale=1: g.gamma(a, scale)),
    "exponential": (0, 1, lambda g, scale=1: g.exponential(scale)),
    "f": (2, 2, lambda g, a, b: g.f(a, b)),
    "gamma": (1, 2, lambda g, a, scale=1: g.gamma(a, scale)),
    "gaussian": (0, 2, lambda g, mean=0, sd=1: g.normal(mean, sd)),
    "geometric": (1, 1, lambda g, p: g.geometric(p)),
    "integer": (1, 2, _integer),
    "logistic": (0, 2, lambda g, mean=0, scale=1: g.logistic(mean, scale)),
    "lognormal": (0, 2, lambda g, mean=0, sd=1: g.lognormal(mean, sd)),
    "negbinomial": (2, 2, lambda g, p, k: g.negative_binomial(k, p)),
    "normal": (0, 2, lambda g, mean=0, sd=1: g.normal(mean, sd)),
    "poisson": (1, 1, lambda g, mean: g.poisson(mean)),
    "ranbin": (2, 2, lambda g, n, p: g.binomial(int(n), p)),
    "t": (1, 1, lambda g, df: g.standard_t(df)),
    "table": (1, math.inf, _table),
    "triangle": (1, 1, lambda g, mode: g.triangular(0, mode, 1)),
    "uniform": (0, 2, lambda g, a=1, b=0: min(a, b) + abs(a - b) * g.random()),
    "weibull": (1, 2, lambda g, shape, scale=1: scale * g.weibull(shape)),
}


class StepDraws:
    """A step's random numbers: one stream, which begins from the first seed that it meets."""

    def __init__(self, workspace: SasWorkspace) -> None:
        self.workspace = workspace
        self._generator: np.random.Generator | None = None
        self._known: dict[tuple[str, int], Callable[..., Any]] = {}

    def stream(self, seed: float) -> np.random.Generator:
        """The step's generator."""
        if self._generator is None:
            self._generator = self.workspace.draw(seed if seed == seed else 0)
        return self._generator

    def draw(self, distribution: str, seed: float, *parameters: float) -> float:
        """One number. Raises ValueError for parameters that the distribution cannot have."""
        if (key := (distribution, len(parameters))) not in self._known:
            self._known[key] = _distribution(*key)
        return float(self._known[key](self.stream(seed), *parameters))


def _distribution(name: str, given: int) -> Callable[..., Any]:
    """Four letters are enough for its name."""
    name = name.strip().lower()
    for known, (least, most, draw) in _DISTRIBUTIONS.items():
        if known[:4] == name[:4] and (known.startswith(name) or name.startswith(known)):
            if not least <= given <= most:
                raise IpwsurvError(f"The {known} distribution does not take {given} parameters.")
            return draw
    raise IpwsurvError(f"Random numbers from the distribution {name.upper()} are not supported.")
