"""Gathering a program's statements into steps, and running each at its end."""

from collections.abc import Collection
from dataclasses import replace

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.run import DataStep
from ipwsurv.sas.datastep.where import where_rows
from ipwsurv.sas.formats.days import with_full_years
from ipwsurv.sas.macro.processor import MacroProcessor
from ipwsurv.sas.procs.table import GRAPHICS, PROCEDURES, find_procedure, procedure_name
from ipwsurv.sas.runner.global_statements import global_action, is_global
from ipwsurv.sas.runner.libraries import Libraries
from ipwsurv.sas.runner.skipped import forget_results
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.sas.runner.step import Clause, ProcStep, SasProcedure, located
from ipwsurv.sas.runner.workspace import SasWorkspace
from ipwsurv.statements.files import ScriptFiles
from ipwsurv.statements.limits import check_within
from ipwsurv.statements.transcript import Entry, Place

MAX_STEP = 100_000
"""Statements in one step."""

_AMID_UNREAD = ("libname", "filename", "options", "option", "ods")
_UNTIL_QUIT = (
    *("iml", "anova", "arima", "catmod", "catalog", "model", "plan", "optmodel", "optex", "factex"),
    *("gplot", "gchart", "gcontour", "greplay", "plot", "document"),
)
"""Procedures that we only pass over, and that may have more statements after a RUN."""


class EndOfProgram(Exception):
    """ENDSAS."""


class SasInterpreter:
    """Runs programs step by step.

    Attributes:
        skip: The procedures, macros and global statements to pass over.
        first: The DATA or PROC statement of the open step, if there is one.
        pending: Its statements that have not run yet.
        earlier: Those that have run, at an earlier RUN. None if no part of the step has run.
    """

    def __init__(self, files: ScriptFiles, skip: Collection[str]) -> None:
        self.skip = {name.lower().removeprefix("proc ").strip(" %") for name in skip}
        self.workspace = SasWorkspace(files, Libraries(files), where_rows)
        self.macros = MacroProcessor(self.workspace, self.skip, self.end_step)
        self.first: SasStatement | None = None
        self.pending: list[SasStatement] = []
        self.earlier: list[Clause] | None = None

    def run(self, text: str, file: str) -> None:
        """Run a program. Its end ends the last step."""
        self.workspace.log.entries.append(Entry(Place(file, 1), "%put", ""))  # Before any step.
        try:
            for statement in self.macros.statements(text, file):
                with located(statement):
                    self._take(statement)
            self.end_step()
        except EndOfProgram:
            pass
        except IpwsurvError:
            self._end_ods_output("a run that stopped")
            raise
        finally:
            self._discard_step()

    def end_step(self) -> None:
        """Run what is left of the open step, and close it."""
        if self.first is not None and (self.pending or self.earlier is None):
            self._run_pending()
        if self.first is not None and self.first.keyword == "proc":
            self._end_ods_output(f"PROC {procedure_name(self.first).upper()}")
        self._discard_step()

    def passes_over(self, first: SasStatement) -> bool:
        """Whether this begins a procedure whose statements are not read."""
        return first.keyword == "proc" and procedure_name(first) in {*self.skip, *GRAPHICS}

    def _discard_step(self) -> None:
        self.first, self.pending, self.earlier = None, [], None

    def _take(self, statement: SasStatement) -> None:
        if "yearcutoff" in (options := self.workspace.options):
            statement = replace(statement, text=with_full_years(statement.text, options))
        keyword, first = statement.keyword, self.first
        unread = first is not None and self.passes_over(first)
        if statement.begins_step:
            self.end_step()
            self.first = statement
            self._ends()  # An unknown procedure stops the run here.
        elif keyword in ("quit", "endsas") and not statement.rest:
            self.end_step()
            if keyword == "endsas":
                raise EndOfProgram
        elif keyword == "run" and statement.rest.lower() in ("", "quit"):
            self._at_run()
        elif keyword == "run" and statement.rest.lower() == "cancel":
            self._discard_step()
        elif keyword in self.skip and (first is None or is_global(statement)):
            self.workspace.warn_of_skip(keyword.upper(), statement.place)
        elif (not unread or keyword in _AMID_UNREAD) and (action := global_action(statement)):
            action(self.workspace)
        elif first is not None:
            self.pending.append(statement)
            check_within(len(self.pending), MAX_STEP, "statements in one step")
            if statement.lines is not None and first.keyword == "data":
                self.end_step()
            elif self._ends() == "each":
                self._run_pending()
        elif statement.text:
            what = keyword.upper() or "This statement"
            raise IpwsurvError(f"{what} is not supported outside a DATA or PROC step.")

    def _ends(self) -> str:
        if self.first is None or self.first.keyword == "data":
            return "run"
        if self.passes_over(self.first):
            name = procedure_name(self.first)
            lasts = name in _UNTIL_QUIT or name in PROCEDURES and PROCEDURES[name].ends != "run"
            return "quit" if lasts else "run"
        with located(self.first):
            return find_procedure(self.first).ends

    def _at_run(self) -> None:
        if self._ends() == "run":
            self.end_step()
        elif self.pending or self.earlier is None:
            self._run_pending()

    def _run_pending(self) -> None:
        first, statements, workspace = self.first, self.pending, self.workspace
        assert first is not None
        shown = [*([first] if self.earlier is None else []), *(s for s in statements if s.text)]
        echo = "\n".join(f"{s.place.line:<5} {' '.join(s.text.split())};" for s in shown)
        entry = Entry((shown or [first])[0].place, first.text, echo)
        workspace.log.begin(entry, quiet="nonotes" in workspace.options)
        workspace.remarked.clear()
        entry.hidden = "ods" in workspace.options
        earlier, self.pending = self.earlier or [], []
        self.earlier = earlier
        try:
            with located(first):
                if first.keyword == "data":
                    DataStep(workspace, first, statements).run()
                elif self.passes_over(first):
                    self._pass_over(first, statements, entry)
                else:
                    self._run_procedure(find_procedure(first), first, statements, earlier)
            workspace.log.end()
        finally:
            entry.iterated = workspace.iterated
            workspace.remarked.clear()

    def _run_procedure(
        self,
        procedure: SasProcedure,
        first: SasStatement,
        statements: list[SasStatement],
        earlier: list[Clause],
    ) -> None:
        clauses: list[Clause] = []
        for statement in [first, *(statement for statement in statements if statement.text)]:
            with located(statement):
                clauses += filter(None, [procedure.read(statement)])
        step = ProcStep(self.workspace, clauses[0], clauses[1:], list(earlier))
        for name in {clause.name for clause in step.clauses if not clause.repeats}:
            step.one(name)
        try:
            procedure.run(step)
        except IpwsurvError as error:
            if step.heading:
                error.args = (f"{error}\nThis was in the BY group {step.heading}.",)
            raise
        step.finish()
        earlier += step.clauses
        for table in {*self.workspace.ods_output} & step.delivered:
            del self.workspace.ods_output[table]

    def _end_ods_output(self, source: str) -> None:
        """A table that we do not make must not leave an earlier data set in its place."""
        for table, name in self.workspace.ods_output.items():
            self.workspace.libraries.unknown[name] = f"the table {table} of {source}"
            self.workspace.libraries.last = name
            self.workspace.remark(f"{source} gives no table {table} here, so {name} is not made")
        self.workspace.ods_output.clear()

    def _pass_over(self, first: SasStatement, statements: list[SasStatement], entry: Entry) -> None:
        """Whatever a skipped step would have made is unknown, so that no stale value is read."""
        name, workspace = f"PROC {procedure_name(first).upper()}", self.workspace
        entry.skipped = True
        if procedure_name(first) not in self.skip:
            workspace.remark(f"{name} only affects appearance, and is passed over")
            return
        forget_results(workspace, [first, *statements])
        workspace.warn_of_skip(name, first.place)
