"""The arguments of each function, matched as R matches them: by name, and then by position."""

import ast
from itertools import takewhile

from ipwsurv.errors import IpwsurvError, suggest

_UNARY = "I exp sqrt abs floor ceiling sign log2 log10 log1p as.numeric as.integer as.character"

FORMALS = {
    **dict.fromkeys(_UNARY.split(), "x"),
    **dict.fromkeys(("is.na", "as.Date", "as.factor", "center", "offset"), "x"),
    **dict.fromkeys(("cum", "cumavg", "baseline"), "x"),
    **dict.fromkeys(("pmin", "pmax", "min", "max"), "... na.rm"),
    **dict.fromkeys(("median", "sd"), "x na.rm"),
    "lag": "x k fill",
    "log": "x base",
    "round": "x digits",
    "ifelse": "test yes no",
    "c": "...",
    "mean": "x trim na.rm",
    "quantile": "x probs na.rm names type digits * method",
    "scale": "x center scale ddof",
    "poly": "x degree * raw simple",
    "bs": "x df knots degree intercept Boundary.knots * lower_bound upper_bound extrapolation",
    "ns": "x count * df knots intercept Boundary.knots",
    "rcs": "x knots",
    "cut": "x breaks labels include.lowest right dig.lab ordered_result",
    "factor": "x levels labels exclude ordered nmax * ref",
    "relevel": "x ref",
    "C": "x contr * ref levels",
    "Treatment": "reference * base",
    "contr.treatment": "n base",
    "Surv": "time time2 event type origin",
    "strata": "... na.group shortlabel sep",
}
"""Those after `*` or `...` must be named."""

_SYNONYMS = {
    ("round", "decimals"): "digits",
    ("quantile", "q"): "probs",
    ("bs", "include_intercept"): "intercept",
    ("rcs", "parms"): "knots",
    ("C", "object"): "x",
    ("offset", "object"): "x",
}
_REQUIRED = {"ifelse": 3, "cut": 2, "relevel": 2, "Treatment": 0, "contr.treatment": 0, "c": 0}
_USAGE = {
    "poly": "Write poly(x, 2) or poly(x, 2, raw=TRUE), and for two variables poly(x, 2)*poly(z, 2)",
    "ns": "Write ns(x, 5) for five knots, or R's ns(x, df=4) or ns(x, knots=, Boundary.knots=)",
    "rcs": "Write rcs(x, 5) for five knots, or rcs(x, knots=c(1, 5, 9))",
    "C": "Write C(x), C(x, ref=2) or C(x, levels=c(3, 1, 2))",
    "as.Date": 'Write as.Date("2015-10-31"), and convert a column with pd.to_datetime',
    "Surv": "Write Surv(start, stop, event) or Surv(time, event)",
    "offset": "Add it as a term of its own, with one argument, as in + offset(log(x))",
}

ROW_ARGUMENTS = ("x", "test", "yes", "no", "fill", "time", "time2", "event")
"""The arguments that hold a value for each row. The others are settings."""


def match_arguments(call: ast.Call, label: str) -> tuple[list[ast.expr], dict[str, ast.expr]]:
    """The arguments that go to `...`, and the others by their names."""
    assert isinstance(call.func, ast.Name)
    function = call.func.id
    formals = FORMALS[function].split()
    shown = [name for name in formals if name != "*"]

    def refuse(fault: str, hint: str = "") -> IpwsurvError:
        usage = _USAGE.get(function, f"Its arguments are {function}({', '.join(shown)})")
        return IpwsurvError(f"In {label}, {function}() {fault}.{hint} {usage}.")

    named = {}
    for keyword in call.keywords:
        name = _SYNONYMS.get((function, str(keyword.arg)), str(keyword.arg))
        if name not in shown:
            raise refuse(f"has no argument {name}=", suggest(name, shown))
        if name in named:
            raise refuse(f"is given {name}= twice")
        named[name] = keyword.value
    if formals[0] == "...":
        if len(call.args) < _REQUIRED.get(function, 1):
            raise refuse("needs an argument")
        return call.args, named
    free = [name for name in takewhile(lambda name: name != "*", formals) if name not in named]
    if len(call.args) > len(free):
        raise refuse("has too many arguments")
    named = dict(zip(free, call.args, strict=False)) | named
    if absent := [name for name in formals[: _REQUIRED.get(function, 1)] if name not in named]:
        raise refuse(f"needs its argument {absent[0]}")
    return [], named
