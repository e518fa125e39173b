"""What PROC GLM and PROC REG share."""

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.procs.linear_output import read_output
from ipwsurv.sas.procs.outputs import check_distinct, output_name
from ipwsurv.sas.runner.references import variable_list
from ipwsurv.sas.runner.step import Clause, ClauseForm, ProcStep

TESTS = {"Estimate": "estimate", "Biased": "biased", "StdErr": "std_error", "tValue": "t"}
TESTS |= {"Probt": "p"}
LIMITS = {"LowerCL": "conf_low", "UpperCL": "conf_high"}
OUTPUT = ClauseForm(repeats=True, check=read_output)
_BEFORE_RUN = ("by", "class", "format", "freq", "var", "weight", "where")


def check_run_group(step: ProcStep) -> None:
    """Raise if a statement would change the rows of a listed model, or reuse an OUT=."""
    late = [clause.name for clause in step.clauses if clause.name in _BEFORE_RUN]
    if late and any(clause.name == "model" for clause in step.earlier):
        raise IpwsurvError(
            f"{late[0].upper()} must come before the first RUN. Begin the procedure again."
        )
    check_distinct(step, [output_name(read_output(clause.text)) for clause in step.all("output")])


def by_response(step: ProcStep, clause: Clause) -> list[str]:
    """A model for each dependent variable."""
    left, equals, right = clause.text.partition("=")
    if not equals or not (names := variable_list(left, step.data)):
        raise IpwsurvError("Write the model as in MODEL y = a b, with variables of the data set.")
    if text := [name for name in names if step.data[name].is_text]:
        raise IpwsurvError(f"The dependent variable {text[0]} is character. Make it numeric.")
    return [f"{name} = {right}" for name in names]
