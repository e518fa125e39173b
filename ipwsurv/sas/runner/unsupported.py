"""What will not run, as far as that can be known before running."""

import re

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.unsupported import check_statement
from ipwsurv.sas.procs.table import PROCEDURES, find_procedure, procedure_name
from ipwsurv.sas.runner.global_statements import global_action, is_global
from ipwsurv.sas.runner.interpreter import SasInterpreter
from ipwsurv.sas.runner.source import SasStatement

_UNRESOLVED = re.compile(r"[&%][^\W\d]")


def unsupported(text: str, file: str, interpreter: SasInterpreter) -> list[str]:
    """`line 12: PROC IML is not supported...` for each such statement."""
    statements, problems = interpreter.macros.outline(text, file)
    first: SasStatement | None = None
    for statement in statements:
        keyword = statement.keyword
        if statement.begins_step:
            first = statement
        elif statement.text.startswith(("%", "&")) or keyword in ("quit", "endsas"):
            first = None  # A macro may end a step, or begin one.
        if first is not None and first.keyword == "proc" and re.match(r"\w*[&%]", first.rest):
            first = None
        if keyword == "run" or keyword in interpreter.skip and is_global(statement):
            continue
        if first is not None and interpreter.passes_over(first):
            continue
        try:
            _check(statement, first)
        except IpwsurvError as error:
            problems.append((statement.place.line, str(error).partition("\n")[0]))
    return [f"line {line}: {problem}" for line, problem in sorted(dict.fromkeys(problems))]


def _check(statement: SasStatement, first: SasStatement | None) -> None:
    """`first` began the step that the statement is in, if that is known."""
    procedure = None
    if first is not None and first.keyword == "proc":
        if statement is not first and procedure_name(first) not in PROCEDURES:
            return
        procedure = find_procedure(first)
    if _UNRESOLVED.search(statement.text) or global_action(statement) or first is None:
        return
    if procedure is None:
        check_statement(statement)
    else:
        procedure.read(statement)
