"""Whether a statement of a data step will run, as far as that can be known from it alone."""

from collections.abc import Sequence

from ipwsurv.sas.datastep.assignments import routine
from ipwsurv.sas.datastep.calls import is_function, unknown_function
from ipwsurv.sas.datastep.line_output import FILE
from ipwsurv.sas.datastep.reading import read_sources
from ipwsurv.sas.datastep.records import INFILE, file_and_options
from ipwsurv.sas.datastep.syntax import (
    StepAssignment,
    StepBranch,
    StepLabel,
    StepTree,
    StepWords,
    read_statement,
)
from ipwsurv.sas.datastep.writing import output_names
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.statements.trees import Call, Constant, Node, walk


def check_statement(statement: SasStatement) -> None:
    """Raise if one statement, taken alone, is known not to run."""
    if statement.keyword == "data" and statement.begins_step:
        output_names(statement.rest)
        return
    tree: StepTree | None = read_statement(statement.text)
    while isinstance(tree, StepBranch | StepLabel):
        _check_functions(tree.conditions if isinstance(tree, StepBranch) else ())
        tree = tree.then
    if isinstance(tree, StepAssignment):
        _check_functions([tree.value])
    elif isinstance(tree, Call):
        routine(tree.name)
    elif isinstance(tree, StepWords) and tree.keyword in ("set", "merge"):
        read_sources(tree.keyword, tree.text)
    elif isinstance(tree, StepWords) and tree.keyword in ("infile", "file"):
        allowed = FILE if tree.keyword == "file" else INFILE
        file_and_options(tree.text, allowed, tree.keyword.upper())


def _check_functions(trees: Sequence[Node]) -> None:
    """`f(x)` may be an element of an array, so only a call with text or nothing in it is judged."""
    for node in (node for tree in trees for node in walk(tree)):
        if isinstance(node, Call) and not is_function(node.name):
            texts = (isinstance(a, Constant) and isinstance(a.value, str) for a in node.arguments)
            if not node.arguments or any(texts):
                raise unknown_function(node.name)
