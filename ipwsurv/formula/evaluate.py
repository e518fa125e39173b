"""The value of an expression on each row of a panel. Missing values stay missing."""

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from ipwsurv.data.episodes import Episodes
from ipwsurv.data.panel import Panel
from ipwsurv.data.values import Values, normalise
from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula import functions
from ipwsurv.formula.arguments import ROW_ARGUMENTS, match_arguments
from ipwsurv.formula.factor_calls import FactorEvaluator
from ipwsurv.formula.foreign import ForeignCall
from ipwsurv.formula.functions import State, Value
from ipwsurv.formula.limits import SMALLER_DESIGN
from ipwsurv.formula.memory import Memory
from ipwsurv.formula.names import as_constant
from ipwsurv.formula.summaries import SUMMARIES
from ipwsurv.formula.syntax import Expression, called
from ipwsurv.formula.transforms import TRANSFORMS


def evaluate(expression: Expression, panel: Panel, memory: Memory | None = None) -> Value:
    """One value for each row, a matrix with a row for each, or a constant."""
    if isinstance(expression.tree, ast.Name):
        return panel.covariate(expression.tree.id)
    if panel.subset:
        whole = replace(panel, subset=False).keyed(None, None, None)
        return panel.arrange(evaluate(expression, whole, memory))
    with _computing(expression.label):
        return _Evaluator(expression.label, panel, memory or Memory(panel.partial)).visit(
            expression.tree
        )


def read_settings(panel: Panel, call: Expression, memory: Memory) -> State:
    """The values of a call's arguments, other than its variable."""
    assert isinstance(call.tree, ast.Call)
    if panel.subset:
        panel = replace(panel, subset=False).keyed(None, None, None)
    with _computing(call.label):
        return _Evaluator(call.label, panel, memory).settings(call.tree)


def lag_depth(expression: Expression, panel: Panel) -> int:
    """How many rows back the expression's lags reach, at most."""
    depths = [
        sum(read_settings(panel, inner, Memory()).get("k", 1) for inner in lag.calls("lag"))
        for lag in expression.calls("lag")
    ]
    return int(max(depths, default=0))


@contextmanager
def _computing(label: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except IpwsurvError:
        raise
    except MemoryError:
        raise IpwsurvError(f"There is not enough memory for {label}. {SMALLER_DESIGN}") from None
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        raise IpwsurvError(
            f"{label} cannot be computed: {str(error).rstrip('. ')}. Check its arguments, or add "
            "it as a column."
        ) from error


def recorded(expression: Expression, panel: Panel) -> Values:
    """Evaluate a response or a time on the values as recorded, with none carried forward."""
    return evaluate(expression, panel.carrying(False))


class _Evaluator(FactorEvaluator):
    def visit_Call(self, node: ast.Call) -> Value:
        if (name := called(node)) is None:
            return self.foreign(node)
        if name in (*functions.SPLINES, *functions.SPECIALS):
            raise IpwsurvError(f"In {self.label}, {name}() must stand alone as a term.")
        if name == "as.character":
            raise IpwsurvError(f"In {self.label}, write factor() in place of as.character().")
        if name in functions.FACTORS:
            return self.factor(node, name)
        if name in ("as.numeric", "as.integer"):
            numbers = self.numeric(node)
            return np.trunc(numbers) if name == "as.integer" else numbers
        if name in functions.UNARY:
            return functions.UNARY[name](self.number(node.args[0]))
        if name in functions.HISTORY:
            return self.history(node, name)
        if name in SUMMARIES:
            return self.summary(node, name)
        if name in TRANSFORMS:
            return self.transform(node, name)
        if name in functions.OTHER:
            dots, options = self.arguments(node, self.visit)
            return functions.OTHER[name](*dots, **options)
        dots, options = self.arguments(node, self.number)
        if name == "cut":
            return self.intervals(node, options)
        return _normalised(functions.ELEMENTWISE[name](*dots, **options))

    def arguments(
        self, node: ast.Call, read: Callable[[ast.expr], Value]
    ) -> tuple[list[Value], State]:
        """The values of the arguments that go to `...`, and of the others by name."""
        dots, named = match_arguments(node, self.label)
        unnamed = [read(value) for value in dots]
        by_row = {
            key: self.branch(value) if key in ("yes", "no") else read(value)
            for key, value in named.items()
            if key in ROW_ARGUMENTS
        }
        return unnamed, by_row | self.settings(node)

    def history(self, node: ast.Call, name: str) -> Values:
        """In a trial, `lag` also sees the person's rows from before the trial began."""
        panel, named = self.panel, match_arguments(node, self.label)[1]
        if name == "lag" and isinstance(panel, Episodes) and _exists_before(named["x"], panel):
            x = _Evaluator(self.label, panel.source, self.memory).visit(named["x"])
            fill = self.visit(named["fill"]) if "fill" in named else None
            return functions.lag(panel.source, x, fill=fill, rows=panel.link, **self.settings(node))
        options = self.arguments(node, self.visit)[1]
        if panel.time is None:
            raise IpwsurvError(
                f"{self.label} follows each subject through time, so it needs id= and time=."
            )
        return functions.HISTORY[name](panel, **options)

    def summary(self, node: ast.Call, name: str) -> Value:
        """A statistic such as `mean(x)`, which is computed on the first data only."""
        state = self.memory.state(self.label, node)
        if "value" not in state:
            dots, options = self.arguments(node, self.number)
            state["value"] = as_constant(SUMMARIES[name](*dots, **options))
        return state["value"]

    def transform(self, node: ast.Call, name: str) -> Array:
        """`scale`, `poly` or `bs`, on the values that are not missing."""
        options = self.arguments(node, self.number)[1]
        state, x = self.memory.state(self.label, node), options.pop("x")
        if np.ndim(x) != 1:
            raise IpwsurvError(f"In {self.label}, give {name}() one variable, and not a basis.")
        known = ~np.isnan(x)
        made = TRANSFORMS[name](state, x[known], **options)
        result = np.full((len(x), *made.shape[1:]), np.nan)
        result[known] = made
        return result

    def foreign(self, node: ast.Call) -> Value:
        """Call a function that may look at a whole column, or ignore missing values."""
        function, rows = getattr(node.func, "value"), self.panel.length  # noqa: B009
        state = self.memory.state(self.label, node, learns=not ForeignCall(function, [], {}).by_row)
        if "value" in state:
            return state["value"]
        options = {str(keyword.arg): self.visit(keyword.value) for keyword in node.keywords}
        call = ForeignCall(function, [self.number(value) for value in node.args], options)
        result = call.result()
        if np.shape(result)[:1] != (rows,) or not Expression("", node).columns:
            return state.setdefault("value", as_constant(result))
        self.check_unchanged(node, call, state)
        result = _normalised(result)
        for argument in call.arguments:
            if np.shape(argument) == (rows,) and np.isnan(argument).any():
                result = result.astype(float) if isinstance(result, np.ndarray) else result
                result[np.isnan(argument)] = np.nan
        return result

    def check_unchanged(self, node: ast.Call, call: ForeignCall, state: State) -> None:
        """A function cannot be copied, so its values on some rows of the first data are kept."""
        if not state and not self.memory.closed:
            for value in (*node.args, *(keyword.value for keyword in node.keywords)):
                if np.shape(getattr(value, "value", 0))[:1] == (self.panel.length,):
                    raise IpwsurvError(
                        f"{self.label} takes a value for each row from a variable, and not from "
                        "a column. Add it to the data."
                    )
            state["sample"] = None if call.by_row else call.sample(self.panel.length)
            state["fingerprint"] = state["sample"] and state["sample"].fingerprint()
        elif state.get("sample") and state["sample"].fingerprint() != state["fingerprint"]:
            raise IpwsurvError(
                f"The function in {self.label} no longer gives the values that it first gave. "
                "Pass the variables that it reads as arguments, or add its values as a column."
            )


def _normalised(result: Value) -> Value:
    return normalise(pd.Series(result)) if np.ndim(result) == 1 else result


def _exists_before(node: ast.expr, episodes: Episodes) -> bool:
    """Whether a value exists before the episode began, as a sum from its start does not."""
    expression = Expression("", node)
    return {*expression.history} <= {"lag"} and {*expression.columns} <= {*episodes.source.names}
