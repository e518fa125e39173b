"""The calls that make factors, or turn them into numbers, by R's rules."""

import ast

import numpy as np
import pandas as pd

from ipwsurv.data.values import as_factor, is_missing, level_numbers
from ipwsurv.errors import IpwsurvError, first_few
from ipwsurv.formula.functions import FACTORS, State, Value, flattened
from ipwsurv.formula.levels import arranged, cut, labelled, like, positions
from ipwsurv.formula.operators import OperatorEvaluator
from ipwsurv.formula.syntax import called


class FactorEvaluator(OperatorEvaluator):
    """Evaluates `factor`, `cut` and `as.numeric`, and the branches of `ifelse`."""

    def declared(self, node: ast.expr) -> pd.Index | None:
        """The levels of a column that is stored as a factor, as the caller gave them."""
        node = _unwrapped(node)
        dtype = self.panel.series(node.id).dtype if isinstance(node, ast.Name) else None
        return dtype.categories if isinstance(dtype, pd.CategoricalDtype) else None

    def is_factor(self, node: ast.expr) -> bool:
        """Whether R would hold a factor here, and not text or numbers."""
        made = called(_unwrapped(node)) in (*FACTORS, "cut")
        return made or self.declared(node) is not None

    def with_levels(self, node: ast.expr) -> pd.Categorical:
        """A factor. One of no and yes has become 0 and 1, and gets its own order back."""
        values = self.visit(node)
        factor, declared = as_factor(values), self.declared(node)
        if declared is None or isinstance(values, pd.Categorical):
            return factor
        levels = [float(like(values, level)) for level in declared]
        return pd.Categorical(values.astype(float), categories=list(dict.fromkeys(levels)))

    def factor(self, node: ast.Call, name: str) -> pd.Categorical:
        factor, settings = self.with_levels(node.args[0]), self.settings(node)
        if name == "factor":
            factor = factor.remove_unused_categories()
        if not settings:
            return factor
        listed, labels = "levels" in settings, settings.get("labels")
        state, found = (
            self.memory.state(self.label, node, learns=not listed),
            factor.categories.tolist(),
        )
        if listed or not state:
            state.update(seen=found, levels=arranged(self.label, name, found, settings))
        self.check_seen(factor, state["seen"])
        levels = state["levels"]
        if labels is not None and np.size(labels) == 1 and len(levels) > 1:
            labels = [f"{flattened(labels)[0]}{j + 1}" for j in range(len(levels))]
        names = levels if labels is None else labels
        return labelled(positions(factor, levels), len(levels), names)

    def check_seen(self, factor: pd.Categorical, levels: list[Value]) -> None:
        if (new := (positions(factor, levels) < 0) & ~is_missing(factor)).any():
            raise IpwsurvError(
                f"{self.label} has a level that the model has not seen "
                f"({first_few(factor[new].unique())}) on {self.panel.found(new)}. Its levels are "
                f"{first_few(levels, 10)}."
            )

    def numeric(self, call: ast.Call) -> Value:
        """R's `as.numeric`, which gives a factor's positions among its levels, from 1."""
        node = call.args[0]
        if isinstance(node, ast.Call) and called(node) == "as.character":
            return self.number(node.args[0])
        if not self.is_factor(node):
            return self.number(node)
        if (declared := self.declared(node)) is not None:
            numbers = level_numbers(pd.Categorical([], categories=declared))
            if np.isfinite(numbers).all() and (numbers != np.arange(len(numbers)) + 1).any():
                name = ast.unparse(node)
                raise IpwsurvError(
                    f"In {self.label}, {name} is a factor whose levels are numbers. For those "
                    f"numbers write as.numeric(as.character({name})), and for R's 1, 2, ... "
                    f"as.numeric(factor({name}))."
                )
        elif called(_unwrapped(node)) == "cut" and isinstance(x := self.visit(node), np.ndarray):
            return x
        factor = self.with_levels(node)
        state = self.memory.state(self.label, call, learns=called(node) != "cut")
        levels: Value = state.setdefault("levels", factor.categories.tolist())
        self.check_seen(factor, levels)
        return np.where(is_missing(factor), np.nan, positions(factor, levels) + 1.0)

    def branch(self, node: ast.expr) -> Value:
        """A value for `ifelse` to choose: numbers or text."""
        if isinstance(node, ast.Call) and called(node) == "as.character":
            node = node.args[0]
        elif self.is_factor(node):
            raise IpwsurvError(
                f"In {self.label}, R's ifelse() would turn the factor into its codes. Put it "
                "inside as.character() for its labels, or as.numeric() for its codes."
            )
        value = self.visit(node)
        if isinstance(value, pd.Categorical) and np.isnan(level_numbers(value)).any():
            return value
        return self.as_number(value, node)

    def intervals(self, node: ast.Call, options: State) -> Value:
        """R's `cut`, whose intervals of dates are closed on the left."""
        counted = np.size(options.get("breaks", ())) == 1
        if self.holds_dates(getattr(_unwrapped(node.args[0]), "id", None)):
            if counted:
                raise IpwsurvError(f"In {self.label}, list the dates in as.Date(c(...)).")
            options.setdefault("right", False)
        return cut(self.memory.state(self.label, node, learns=counted), **options)


def _unwrapped(node: ast.expr) -> ast.expr:
    """What is inside any calls that pass their argument's type on."""
    while isinstance(node, ast.Call) and called(node) in ("I", "lag", "baseline"):
        node = node.args[0]
    return node
