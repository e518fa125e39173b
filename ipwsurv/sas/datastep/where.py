"""WHERE conditions."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.expressions import WhereParser, check_years
from ipwsurv.sas.datastep.operators import Compiled, Getter
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, SortKey
from ipwsurv.sas.runner.values import comparable, to_length
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.evaluation import COMPARISONS
from ipwsurv.statements.missing import in_order
from ipwsurv.statements.scanner import Scanner
from ipwsurv.statements.trees import Call, Chain, Constant, Name, Node, walk

_WILDCARDS = str.maketrans({"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"})
_SUMMARIES = ("min", "max", "sum", "mean", "median", "range", "var", "std", "stderr", "css", "uss")


class WhereCompiler(ExpressionCompiler):
    """Compiles WHERE, in which types are never converted, and text is true unless it is blank."""

    def converted(self, value: Compiled, to_text: bool, width: int = 12) -> Compiled:
        if value.is_text != to_text:
            raise IpwsurvError("WHERE cannot mix numbers and text. Convert with PUT or INPUT.")
        return value

    def truth(self, value: Compiled) -> Getter:
        return (lambda: bool(value.get().strip(" "))) if value.is_text else super().truth(value)

    def call(self, node: Call) -> Compiled:
        if node.name.rstrip("0123456789") in ("lag", "dif"):
            raise IpwsurvError(f"{node.name.upper()} cannot be used in WHERE. Use IF.")
        if node.name in _SUMMARIES and len(node.arguments) == 1:
            raise IpwsurvError(
                f"{node.name.upper()} of one argument cannot summarise a column here. Compute it "
                "in a step before, with PROC MEANS or SELECT INTO."
            )
        if node.name not in ("has text", "is like"):
            return super().call(node)
        text, part = map(self.text, node.arguments)
        if node.name == "has text":
            return Compiled.condition(lambda: part() in text())
        return Compiled.condition(
            lambda: fnmatchcase(text().rstrip(" "), part().rstrip(" ").translate(_WILDCARDS))
        )


def where_rows(workspace: SasWorkspace, data: SasDataSet, condition: str) -> Array:
    """Whether the condition holds on each row."""
    compiler, tree = _prepared(workspace, data, condition)
    return _holds(compiler, data, tree)


def expression_values(workspace: SasWorkspace, data: SasDataSet, text: str) -> SasVariable:
    """An expression of PROC SQL on each row, as a variable without a name."""
    compiler, tree = _prepared(workspace, data, text)
    value = compiler.value(tree)
    found = _on_rows(compiler, data, tree, value.get, random=compiler.stateful > 0)
    if value.length is None:
        return SasVariable("", found.astype(float))
    return SasVariable("", np.array([t.rstrip(" ") for t in found], dtype=object), value.length)


def _prepared(
    workspace: SasWorkspace, data: SasDataSet, condition: str
) -> tuple[WhereCompiler, Node]:
    check_years(condition, workspace.options)
    tree = WhereParser(Scanner(condition, "WHERE", data.names, any_case=True)).whole()
    compiler = WhereCompiler(workspace)
    for name in _names(tree):
        compiler.vector.typed(name, data[name].is_text, data[name].length)
    return compiler, tree


def _names(tree: Node) -> Iterator[str]:
    for node in walk(tree):
        if isinstance(node, Call) and node.name == "of list":
            raise IpwsurvError("OF cannot be used in WHERE. List the variables with commas.")
        if isinstance(node, Name):
            yield node.name.lower()


def _holds(compiler: WhereCompiler, data: SasDataSet, tree: Node) -> Array:
    """AND, OR, and a variable compared with a number are worked out on whole columns."""
    if isinstance(tree, Chain):
        (sign, second), first = tree.rest[0], tree.first
        if sign in ("&", "|"):
            parts = [
                _holds(compiler, data, node) for node in (first, *(link[1] for link in tree.rest))
            ]
            return np.all(parts, axis=0) if sign == "&" else np.any(parts, axis=0)
        if (
            sign in COMPARISONS
            and len(tree.rest) == 1
            and isinstance(first, Name)
            and isinstance(second, Constant)
            and not (data[first.name].is_text or isinstance(second.value, str))
        ):
            values = in_order(data[first.name].values, -1)
            return np.asarray(COMPARISONS[sign](values, comparable(float(second.value))))
    before, holds = compiler.stateful, compiler.test(tree)
    return _on_rows(compiler, data, tree, holds, random=compiler.stateful > before).astype(bool)


def _on_rows(
    compiler: WhereCompiler, data: SasDataSet, tree: Node, get: Getter, *, random: bool
) -> Array:
    """Rows that agree in the variables of an expression are worked out once, unless `random`."""
    data = data.select(dict.fromkeys(_names(tree)))
    groups = np.arange(data.length)
    if not random:
        groups = data.ranks([SortKey(name) for name in data.names])
    distinct = data.take(np.unique(groups, return_index=True)[1])
    columns = [
        (
            compiler.vector.use(v.name).at,
            [to_length(text, v.length) for text in v.values] if v.is_text else v.values.tolist(),
        )
        for v in distinct
    ]
    values, found = compiler.vector.values, []
    for row in range(distinct.length):
        for at, column in columns:
            values[at] = column[row]
        found.append(get())
    return np.array(found, dtype=object)[groups]
