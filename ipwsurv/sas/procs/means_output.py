"""The OUTPUT statement of PROC MEANS, whose form PROC UNIVARIATE shares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.procs.outputs import check_distinct, output_name
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.options import pieces
from ipwsurv.sas.runner.references import DataSetName, new_names, variable_list
from ipwsurv.sas.runner.step import Clause, ProcStep
from ipwsurv.sas.summary_tables import KEYWORDS, MeansKeyword, means_keywords

_UNFORMATTED = (
    *("n", "missing", "sum_w", "uss", "css", "variance"),
    *("cv", "t", "t_p", "skewness", "kurtosis"),
)


@dataclass(frozen=True)
class OutputColumn:
    """A statistic of a variable, and its name in the output."""

    variable: SasVariable
    keyword: MeansKeyword
    name: str

    def holding(self, values: Array, *, inherit: bool) -> SasVariable:
        """The output variable. It inherits the label, and the format if the two have one scale."""
        if not inherit:
            return SasVariable(self.name, values)
        scaled = self.keyword.statistic not in _UNFORMATTED
        format = self.variable.format if scaled else ""
        return replace(self.variable, name=self.name, values=values, format=format, length=8)


def assignments(text: str) -> Iterator[tuple[str, str, str]]:
    """Each `keyword(variables)=words`, as those three. The keyword is in lower case."""
    tokens = list(pieces(text))
    signs = [at for at, token in enumerate(tokens) if token == "="]
    starts = [at - (2 if tokens[at - 1].startswith("(") else 1) for at in signs]
    ends = [*starts[1:], len(tokens)]
    if tokens and starts[:1] != [0] or any(a >= b for a, b in zip(signs, ends, strict=False)):
        raise IpwsurvError("Cannot read OUTPUT. Write OUT=name, and then KEYWORD=names.")
    for start, sign, end in zip(starts, signs, ends, strict=False):
        within = "".join(tokens[start + 1 : sign])[1:-1]
        yield tokens[start].lower(), within, " ".join(tokens[sign + 1 : end])


def output_data_sets(step: ProcStep) -> list[DataSetName]:
    """The data set of each OUTPUT statement. One without OUT= has the next numbered name."""
    names = []
    for clause in step.all("output"):
        given = [(word, text) for word, _, text in assignments(clause.text) if word == "out"]
        if len(given) > 1:
            raise IpwsurvError("OUT= is given twice. Keep one.")
        names.append(step.workspace.libraries.numbered(output_name(dict(given))))
    check_distinct(step, names)
    return names


def output_columns(step: ProcStep, clause: Clause, analysed: Sequence[str]) -> list[OutputColumn]:
    """The statistics that an OUTPUT statement asks for, in its order."""
    columns, automatic = [], "autoname" in clause.options
    for word, within, text in assignments(clause.text):
        if word == "out":
            continue
        if word not in KEYWORDS:
            raise IpwsurvError(f"{word.upper()} is not supported in OUTPUT of PROC MEANS.")
        (keyword,) = means_keywords([word], weighted=step.one("weight") is not None)
        variables, names = variable_list(within, step.data) or analysed, new_names(text)
        if not variables or step.all("var") and not {*variables} <= {*analysed}:
            raise IpwsurvError(f"Name the variables of {word.upper()}= in a VAR statement.")
        if any(step.data[variable].is_text for variable in variables):
            raise IpwsurvError(f"{word.upper()}= takes only numeric variables.")
        if automatic:
            names += map(keyword.autoname, variables[len(names) :])
        pairs = zip(variables, names or variables, strict=False)
        columns += [OutputColumn(step.data[variable], keyword, name) for variable, name in pairs]
    return columns
