"""The CLASS statements of a modelling procedure."""

from dataclasses import dataclass

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.runner.options import OptionList, at_slash, pieces
from ipwsurv.sas.runner.references import variable_list
from ipwsurv.sas.runner.step import ClauseForm, ProcStep

CLASS = ClauseForm(repeats=True)
"""How a procedure declares the statement."""

_OPTIONS = OptionList("ref|reference= param= descending|desc order= missing", "cprefix= lprefix=")


@dataclass(frozen=True)
class ClassStatements:
    """The options of each variable, by its name as the data spell it, and those after a slash."""

    own: dict[str, dict[str, str]]
    shared: dict[str, str]

    def options(self, name: str) -> dict[str, str]:
        """All the options that apply to a variable. One that is no CLASS variable has none."""
        return self.shared | self.own[name] if name in self.own else {}

    def argument(self, names: list[str]) -> str | None:
        """`class_=` for these variables. The order of their levels is in their columns."""
        listed = [f"{name}({_coding(self.own[name])})" for name in self.own if name in names]
        return f"{' '.join(listed)} / {_coding(self.shared)}" if listed else None


def read_class_statements(step: ProcStep) -> ClassStatements:
    """All the CLASS statements. Options after the slash of one apply to them all."""
    own: dict[str, dict[str, str]] = {}
    shared: dict[str, str] = {}
    for clause in (c for c in (*step.earlier, *step.clauses) if c.name == "class"):
        text, after = at_slash(clause.text)
        shared |= _OPTIONS.read(after, "CLASS")
        words: list[str] = []
        for piece in (*pieces(text), "()"):
            if not piece.startswith("("):
                words.append(piece)
            elif words:
                names = [step.data[n].name for n in variable_list(" ".join(words), step.data)]
                own |= {name: own.get(name, {}) for name in names}
                if piece != "()":
                    options = _OPTIONS.read(piece[1:-1], "CLASS")
                    own |= dict.fromkeys(_last_item(words, step), options)
                words = []
            elif piece != "()":
                raise IpwsurvError("In CLASS, options in brackets follow a variable.")
    return ClassStatements(own, shared)


def _last_item(words: list[str], step: ProcStep) -> list[str]:
    """The variable, or the range, that options in brackets belong to."""
    start = len(words) - 1
    while start and (words[start].startswith("-") or words[start - 1].endswith("-")):
        start -= 1
    return [step.data[name].name for name in variable_list(" ".join(words[start:]), step.data)]


def _coding(options: dict[str, str]) -> str:
    return " ".join(f"{key}={options[key]}" for key in ("ref", "param") if key in options)
