"""Lists of variables in a script, whose names may be abbreviated."""

import re

from ipwsurv.errors import IpwsurvError
from ipwsurv.stata.language import variables
from ipwsurv.stata.runner.dataset import Dataset
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.statements.scanner import NAME, Scanner


class ScriptScanner(Scanner):
    """Variables may be abbreviated, and one that is not found is an error of Stata's."""

    def __init__(self, text: str, data: Dataset, what: str = "the expression") -> None:
        super().__init__(text, what, list(data.columns), any_case=False)
        self.data = data

    def column(self, name: str | None = None) -> str:
        return self.data.find(name or self.expect(NAME, "the name of a variable")[0])

    def matching(self, pattern: str) -> list[str]:
        try:
            return super().matching(pattern)
        except ValueError:
            raise StataError(f"variable {pattern} not found", 111) from None


def variable_list(data: Dataset, text: str) -> list[str]:
    """`age wt* a-c _all`, with any repeats."""
    scanner, names = ScriptScanner(text.replace("~", "*"), data, "the list of variables"), []
    while not scanner.ended:
        names += list(data.columns) if scanner.take(r"_all\b") else variables(scanner)
    return names


def required_variables(data: Dataset, text: str) -> list[str]:
    """A list of variables that may not be empty, without its repeats."""
    if not (names := list(dict.fromkeys(variable_list(data, text)))):
        raise StataError("varlist required", 100)
    return names


def variables_or_all(data: Dataset, text: str) -> list[str]:
    """The variables that the text lists, or without any, all."""
    if "." in text or "#" in text:
        raise IpwsurvError(
            "Factor variables and time-series operators are not supported in this command. Make "
            "the variables first, as with tabulate and its option generate()."
        )
    return variable_list(data, re.sub(r"\(([^()]+)\)", r" \1 ", text) or "_all")


def one_variable(data: Dataset, text: str, *, numeric: bool = False) -> str:
    """The variable of a list that must name exactly one."""
    names = variable_list(data, text)
    if len(names) != 1:
        raise StataError(
            f"one variable is needed, and {text!r} names {len(names)}", 103 if names else 100
        )
    if numeric:
        data.numbers(names[0])
    return names[0]
