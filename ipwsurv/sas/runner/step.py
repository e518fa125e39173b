"""A PROC step: what a procedure declares, and what it is given to run with."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.by_groups import by_line
from ipwsurv.sas.runner.attributes import with_attributes
from ipwsurv.sas.runner.by_statement import ByStatement, read_by
from ipwsurv.sas.runner.data_set import SasDataSet, stacked
from ipwsurv.sas.runner.options import OptionList, at_slash
from ipwsurv.sas.runner.references import DataSetName, read_reference, variable_list
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.transcript import ScriptError

_ATTRIBUTES = ("label", "format", "attrib")
EVERYWHERE = ("where", *_ATTRIBUTES)
"""Statements that every procedure takes. They act on `ProcStep.data`."""


@dataclass(frozen=True)
class ClauseForm:
    """A statement that a procedure takes.

    Attributes:
        options: Those after its slash. Without any, it reads all its text itself.
        slash: False if it has only options and no slash, as OUTPUT has.
        repeats: Whether it may be given more than once.
        check: Raises if its text is known not to run.
    """

    options: OptionList | None = None
    slash: bool = True
    repeats: bool = False
    check: Callable[[str], object] | None = None


@dataclass(frozen=True)
class SasProcedure:
    """A procedure. Whatever it does not declare here is refused, before the program runs.

    Attributes:
        name: In lower case, with `|` before each alias, as are the keys of `statements`.
        cosmetic: Statements that cannot change a value, which are passed over.
        ends: "run"; or "quit" if more statements may follow each RUN; or "each" if each
            statement runs at once.
    """

    name: str
    run: Callable[["ProcStep"], None]
    options: OptionList = OptionList()
    statements: Mapping[str, ClauseForm] = field(default_factory=dict)
    cosmetic: str = ""
    ends: str = "run"

    def read(self, statement: SasStatement) -> "Clause | None":
        """The PROC statement or a later one, with its options. None if it is cosmetic."""
        keyword, text = statement.keyword, statement.rest
        if not keyword and self.name in ("import", "export"):  # As in getnames=yes.
            keyword, _, text = (part.strip() for part in text.partition("="))
            keyword = keyword.lower()
        where = f"PROC {self.name.split('|')[0].upper()}"
        if "model" in self.statements and (model := re.match(r"(?i)(\w+)\s*:\s*(?=model\s)", text)):
            clause = None if keyword else self.read(replace(statement, text=text[model.end() :]))
            if clause is not None:
                return replace(clause, options=clause.options | {"label": model[1]})
        if keyword == "proc":
            name, *rest = text.split(maxsplit=1)
            return Clause(statement, "proc", name.lower(), self.options.read("".join(rest), where))
        if keyword in self.cosmetic.split():
            return None
        for names, form in self.statements.items():
            if keyword in names.split("|"):
                options: dict[str, str] = {}
                if form.options is not None:
                    text, given = at_slash(text) if form.slash else ("", text)
                    options = form.options.read(given, f"{keyword.upper()} of {where}")
                if form.check is not None:
                    form.check(text)
                return Clause(statement, names.split("|")[0], text, options, form.repeats)
        if keyword in EVERYWHERE:
            return Clause(statement, keyword, text, {}, True)
        what = f"The {keyword.upper()} statement" if keyword else "A programming statement"
        raise IpwsurvError(f"{what} is not supported in {where}.")


@dataclass(frozen=True)
class Clause:
    """A statement of a step: its first `name`, its `text` before any slash, and its options."""

    statement: SasStatement
    name: str
    text: str
    options: dict[str, str]
    repeats: bool = False


@dataclass(frozen=True)
class ByGroup:
    """A BY group: its `data`, their `rows` among all, and one row of its BY variables."""

    data: SasDataSet
    rows: Array
    keys: SasDataSet


class ProcStep:
    """A procedure's statements up to a RUN.

    Attributes:
        name: The procedure's, as it was written, in lower case.
        options: Those of the PROC statement.
        earlier: The statements before an earlier RUN of the same procedure.
        delivered: The tables that it has given to ODS OUTPUT.
        heading: That of the BY group which it is working on, if any.
    """

    def __init__(
        self,
        workspace: SasWorkspace,
        first: Clause,
        clauses: Sequence[Clause],
        earlier: Sequence[Clause] = (),
    ) -> None:
        self.workspace, self.name, self.options = workspace, first.text, first.options
        self.clauses, self.earlier = clauses, earlier
        self.delivered: set[str] = set()
        self.heading, self._is_later_group = "", False
        self._outputs: dict[DataSetName, list[SasDataSet]] = {}

    def all(self, name: str) -> list[Clause]:
        """Each statement of this name since the last RUN."""
        return [clause for clause in self.clauses if clause.name == name]

    def one(self, name: str) -> Clause | None:
        """The statement of this name, or else the latest before an earlier RUN."""
        found = self.all(name) or [clause for clause in self.earlier if clause.name == name][-1:]
        if len({(clause.text.lower(), *clause.options.items()) for clause in found}) > 1:
            raise IpwsurvError(f"There are several {name.upper()} statements. Keep one.")
        return found[-1] if found else None

    def variables(self, name: str) -> list[str]:
        """The variables that the statements of this name list, as in VAR or ID."""
        clauses = self.all(name) or filter(None, [self.one(name)])
        return variable_list(" ".join(clause.text for clause in clauses), self.data)

    def variable(self, name: str) -> str | None:
        """The one numeric variable of a statement such as WEIGHT or FREQ."""
        if (clause := self.one(name)) is None:
            return None
        found = variable_list(clause.text, self.data)
        if len(found) != 1 or self.data[found[0]].is_text:
            raise IpwsurvError(f"{name.upper()} takes one numeric variable.")
        return found[0]

    @cached_property
    def source(self) -> DataSetName:
        """The name in DATA=, or else that of the last data set."""
        return self.workspace.libraries.resolved(read_reference(self.options.get("data", "_last_")))

    @cached_property
    def data(self) -> SasDataSet:
        """The data set, under its options and the WHERE, LABEL and FORMAT statements."""
        clauses = [*self.earlier, *self.clauses]
        wheres = [clause.text for clause in clauses if clause.name == "where"]
        data = self.workspace.read(self.source, joined_where(wheres))
        self.workspace.note_read(self.source, data.length)
        for clause in clauses:
            if clause.name in _ATTRIBUTES:
                with located(clause.statement):
                    data = with_attributes(data, clause.name, clause.text, self.workspace.formats)
        return data

    @cached_property
    def by(self) -> ByStatement:
        """The BY statement, which has no keys if there is none."""
        clause = self.one("by")
        return read_by(clause.text if clause else "", self.data)

    def groups(self, *, headed: bool = True) -> Iterator[ByGroup]:
        """Each BY group in turn, under its heading. Data without rows have none."""
        data, formats = self.data, self.workspace.formats
        if not data.length:
            self.workspace.note(f"No observations in data set {self.source}.")
        starts = self.by.starts(data, formats, str(self.source))
        for start, end in zip(starts, [*starts[1:], data.length], strict=False):
            keys = data.select(self.by.names).take(np.array([start]))
            if keys.names and headed:
                values = (f"{v.label or v.name}={formats.formatted(v)[0]}" for v in keys)
                self.heading, self._is_later_group = " ".join(values), start > 0
                self.say(by_line(self.heading))
            rows = np.arange(start, end)
            yield ByGroup(data.take(rows) if len(rows) < data.length else data, rows, keys)
        self.heading = ""

    @property
    def shows(self) -> bool:
        """Whether neither NOPRINT nor ODS hides its listing now."""
        hidden = self.workspace.hidden
        return not ("noprint" in self.options or hidden == "all" or hidden and self._is_later_group)

    def say(self, text: object) -> None:
        """Add to the listing, unless that is hidden."""
        if self.shows:
            self.workspace.say(str(text))
        elif "noprint" not in self.options and self._is_later_group:
            self.workspace.remark("ODS has turned the listing off, so BY groups are left out")

    def output(
        self, name: str | DataSetName, data: SasDataSet, group: ByGroup | None = None
    ) -> None:
        """Add rows to an output data set, after any of the group's BY variables that they lack."""
        if group is not None:
            keys = group.keys.take(np.zeros(data.length, dtype=int))
            data = SasDataSet([*(key for key in keys if key.name not in data), *data], data.length)
        name = read_reference(name) if isinstance(name, str) else name
        self._outputs.setdefault(name, []).append(data)

    def table(
        self, name: str, make: Callable[[], SasDataSet], group: ByGroup | None = None
    ) -> None:
        """Give a table to ODS OUTPUT, if that has asked for it."""
        if (target := self.workspace.ods_output.get(name.lower())) is not None:
            self.output(target, make(), group)
            self.delivered.add(name.lower())

    def finish(self) -> None:
        """Write the output data sets."""
        for name, parts in self._outputs.items():
            self.workspace.write(name, stacked(parts))


def joined_where(texts: Sequence[str]) -> str:
    """The condition of WHERE statements. Each replaces the last, unless with ALSO or SAME AND."""
    condition = ""
    for text in texts:
        added = re.match(r"(?i)\s*(?:also|same\s+and)(?:\s+|\Z)", text)
        own = text[added.end() :] if added else text
        condition = f"({condition}) and ({own})" if added and condition else own
    return condition


@contextmanager
def located(statement: SasStatement) -> Iterator[None]:
    """Give an error within this block the statement's place, unless it has one."""
    try:
        yield
    except ScriptError:
        raise
    except (IpwsurvError, OSError) as error:
        raise statement.place.error(statement.text, error) from None
