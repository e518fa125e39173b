"""The functions that need more than their arguments' values: random draws, matrices, `c()`."""

import sys
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from ipwsurv.data.time import SHORT_MONTHS
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.stata.runner.dataset import INTEGERS
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.results import Scalar, place_of
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.statements.evaluation import defined
from ipwsurv.statements.trees import Call, Element, Name, Node

if TYPE_CHECKING:
    from ipwsurv.stata.runner.scope import Scope

_CONSTANTS: dict[str, Scalar] = {
    "pi": np.pi,
    "maxdouble": sys.float_info.max / 2,
    "mindouble": -sys.float_info.max / 2,
    "epsdouble": 2.0**-52,
    "maxfloat": 1.7014117331926443e38,
    "minfloat": -1.7014117331926443e38,
    "epsfloat": 2.0**-23,
    **{f"min{type}": low for type, (low, _) in INTEGERS.items()},
    **{f"max{type}": high for type, (_, high) in INTEGERS.items()},
    "os": {"win32": "Windows", "darwin": "MacOSX"}.get(sys.platform, "Unix"),
    "dirsep": "/",
    "version": 18,
    "stata_version": 18,
    "alpha": " ".join("abcdefghijklmnopqrstuvwxyz"),
    "ALPHA": " ".join("ABCDEFGHIJKLMNOPQRSTUVWXYZ"),
    "Mons": " ".join(SHORT_MONTHS).title(),
}


def system_value(workspace: Workspace, kind: str, key: str) -> Scalar:
    """`c(key)`."""
    now = datetime.now().astimezone()
    known: dict[str, Scalar] = {
        **_CONSTANTS,
        "N": workspace.data.length,
        "k": len(workspace.data.columns),
        "rc": workspace.rc,
        "pwd": workspace.files.current,
        "type": workspace.settings["type"],
        "level": 95,
        "current_date": f"{now.day:2} {SHORT_MONTHS[now.month - 1].title()} {now.year}",
        "current_time": f"{now:%H:%M:%S}",
    }
    if kind != "c" or key not in known:
        raise IpwsurvError(f"{kind}({key}) is not supported.")
    return value if isinstance(value := known[key], str) else float(value)


def _arguments(scope: "Scope", node: Call, *counts: int) -> tuple[Node, ...]:
    if len(node.arguments) not in counts:
        scope.fail(f"{node.name}() has the wrong number of arguments.", node)
    return node.arguments


def _parameters(scope: "Scope", node: Call, *counts: int) -> list[Array]:
    """The arguments of a random function, with a value for each draw."""
    given = _arguments(scope, node, *counts)
    return [np.broadcast_to(scope.of_kind(each, "n"), _shape(scope)) for each in given]


def _shape(scope: "Scope") -> tuple[int, ...]:
    return () if scope.rows is None else (len(scope.rows),)


def _drawn(draw: Callable[..., Array], valid: Array, *parameters: Array) -> Array:
    """Missing where the parameters are outside Stata's domain."""
    return np.where(valid, draw(*(np.where(valid, each, 1) for each in parameters)), np.nan)


def _uniform(scope: "Scope", node: Call) -> Array:
    low, high = _parameters(scope, node, 0, 2) or np.array([0.0, 1.0])
    values = low + (high - low) * scope.workspace.draw().random(_shape(scope))
    return defined(np.where(low <= high, values, np.nan))


def _uniform_integer(scope: "Scope", node: Call) -> Array:
    low, high = np.trunc(_parameters(scope, node, 2))
    values = low + np.floor((high - low + 1) * scope.workspace.draw().random(_shape(scope)))
    return defined(np.where(low <= high, values, np.nan))


def _normal(scope: "Scope", node: Call) -> Array:
    given = _parameters(scope, node, 0, 1, 2)
    mean, sd = given + [np.array(0.0), np.array(1.0)][len(given) :]
    values = mean + sd * scope.workspace.draw().standard_normal(_shape(scope))
    return defined(np.where(sd >= 0, values, np.nan))


def _binomial(scope: "Scope", node: Call) -> Array:
    n, p = _parameters(scope, node, 2)
    valid = (n >= 1) & (n <= 1e11) & (p >= 1e-8) & (p <= 1 - 1e-8)
    return _drawn(scope.workspace.draw().binomial, valid, n.astype(np.int64), p)


def _poisson(scope: "Scope", node: Call) -> Array:
    (mean,) = _parameters(scope, node, 1)
    return _drawn(scope.workspace.draw().poisson, (mean >= 1e-6) & (mean <= 1e11), mean)


def _exponential(scope: "Scope", node: Call) -> Array:
    (mean,) = _parameters(scope, node, 1)
    return defined(_drawn(scope.workspace.draw().exponential, mean > 0, mean))


def _scalar(scope: "Scope", node: Call) -> Scalar:
    (name,) = _arguments(scope, node, 1)
    if not isinstance(name, Name):
        scope.fail("scalar() takes only a name here.", node)
    if name.name not in scope.workspace.scalars:
        raise StataError(f"scalar {name.name} not found", 111)
    return scope.workspace.scalars[name.name]


def _matrix_argument(scope: "Scope", node: Call, count: int) -> Node:
    """The first argument, whose name may be in quotes."""
    first = _arguments(scope, node, count)[0]
    if isinstance(first, Call):
        scope.fail(f"{node.name}() takes only a matrix's name here.", node)
    name = getattr(first, "value", None)
    return Name(first.at, name) if isinstance(name, str) else first


def _element(scope: "Scope", node: Call) -> Array:
    return scope.looked_up(Element(node.at, _matrix_argument(scope, node, 3), node.arguments[1:]))


def _size(scope: "Scope", node: Call) -> int:
    matrix = scope.matrix(_matrix_argument(scope, node, 1))
    return len(matrix.rows if node.name == "rowsof" else matrix.columns)


def _place(scope: "Scope", node: Call) -> Array:
    matrix = scope.matrix(_matrix_argument(scope, node, 2))
    names = matrix.rows if node.name == "rownumb" else matrix.columns
    place = np.vectorize(lambda name: place_of(name, names) + 1 or np.nan, otypes=[float])
    return place(scope.of_kind(node.arguments[1], "s"))


def _file_exists(scope: "Scope", node: Call) -> Array:
    names = scope.of_kind(_arguments(scope, node, 1)[0], "s")
    return np.vectorize(scope.workspace.files.exists, otypes=[float])(names)


SCRIPT_FUNCTIONS: dict[str, Callable[["Scope", Call], object]] = {
    "runiform": _uniform,
    "uniform": _uniform,
    "runiformint": _uniform_integer,
    "rnormal": _normal,
    "rbinomial": _binomial,
    "rpoisson": _poisson,
    "rexponential": _exponential,
    "scalar": _scalar,
    "el": _element,
    "rowsof": _size,
    "colsof": _size,
    "rownumb": _place,
    "colnumb": _place,
    "fileexists": _file_exists,
}
