"""SET and MERGE, with their BY and WHERE statements."""

from collections.abc import Sequence

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.sas.datastep.calls import ExpressionCompiler
from ipwsurv.sas.datastep.plans import ReadingPlan, concatenation, matching, side_by_side
from ipwsurv.sas.datastep.program import STOP, Instruction, StepProgram
from ipwsurv.sas.datastep.vector import VectorSlot
from ipwsurv.sas.runner.by_statement import ByStatement, read_by
from ipwsurv.sas.runner.data_set import SasDataSet, SasVariable, stacked
from ipwsurv.sas.runner.options import OptionList, as_name, pieces
from ipwsurv.sas.runner.references import read_references
from ipwsurv.sas.runner.step import joined_where
from ipwsurv.sas.runner.values import to_length
from ipwsurv.statements.columns import joint_ranks
from ipwsurv.statements.missing import in_order

_OPTIONS = {"set": OptionList("end= nobs= point= indsname=", "open="), "merge": OptionList("end=")}

Load = tuple[int, Sequence[float | str], Sequence[bool] | None]
"""A position in the vector, its value at each execution, and which write it, unless all do."""


def read_sources(keyword: str, text: str) -> tuple[list[str], dict[str, str]]:
    """The words that name data sets, and the statement's options."""
    words, names, options = [*pieces(text), "", ""], list[str](), list[str]()
    while word := words.pop(0):
        if words[0] == "=":
            options += [word, words.pop(0), words.pop(0) if words[0] else ""]
        else:
            names.append(word)
    return names, _OPTIONS[keyword].read(" ".join(options), keyword.upper())


class RowReader:
    """One SET or MERGE statement.

    Attributes:
        turn: The position in the vector that counts its executions, from 0.
        columns: For each of its variables, the values in each data set that has it.
    """

    def __init__(
        self, compiler: ExpressionCompiler, program: StepProgram, keyword: str, text: str
    ) -> None:
        self.workspace, self.vector = compiler.workspace, compiler.vector
        self.notes = compiler.notes
        self.program, self.keyword, self.statement = program, keyword, program.statement
        words, self.options = read_sources(keyword, text)
        libraries = self.workspace.libraries
        listed = read_references(" ".join(words) or "_last_", libraries.possible_members)
        self.names = [libraries.resolved(name) for name in listed]
        self.data = [self.workspace.read(name) for name in self.names]
        self.by, self.wheres = ByStatement(), list[str]()
        self.turn = self.vector.reserve([-1])[0]
        self.columns: dict[VectorSlot, dict[int, Array]] = {}
        self.plan = side_by_side([0])
        self._ran = False
        self._declare_variables()
        self._declare_options()

    def set_by(self, text: str) -> None:
        """Act on the BY statement that follows."""
        if self.by.keys or "point" in self.options:
            raise IpwsurvError("SET and MERGE take one BY statement, and none with POINT=.")
        self.by = read_by(text, self.data[0])
        if self.by.notsorted and len(self.data) > 1:
            raise IpwsurvError("NOTSORTED cannot be used with several data sets. Sort them.")
        for key in self.by.names:
            for name, data in zip(self.names, self.data, strict=True):
                if key not in data:
                    raise IpwsurvError(f"BY variable {key} is not on input data set {name}.")
            self.vector.automatic(f"FIRST.{key}", 1.0)
            self.vector.automatic(f"LAST.{key}", 1.0)

    def prepare(self) -> Instruction:
        """The instruction, once the whole step is known."""
        self._check_merge_by()
        if where := joined_where(self.wheres):
            for name in (name for name in self.names if "where" in name.options):
                self.workspace.note(
                    f"The WHERE statement cannot be applied to {name}, which has WHERE=.", "WARNING"
                )
            self.data = [
                data if "where" in name.options else self.workspace.read(name, where)
                for name, data in zip(self.names, self.data, strict=True)
            ]
        if "point" in self.options and (where or any("where" in n.options for n in self.names)):
            raise IpwsurvError(
                "POINT= cannot be used with WHERE. Select the rows in a step before."
            )
        for at, data in enumerate(self.data):
            for variable in data:
                slot = self.vector.slots[variable.name.lower()]
                self.columns.setdefault(slot, {})[at] = self._cut(variable, slot)
        for slot in (slot for slot in self.columns if slot.automatic):
            self.workspace.note(
                f"The variable {slot.name} exists on an input data set, but is also set by an I/O "
                "statement option. It will not be included on any output data set.",
                "WARNING",
            )
        self.plan = self._plan()
        return self._instruction(self._loads())

    def finish(self) -> None:
        """SAS's notes on the rows that were read."""
        if self._ran and "point" not in self.options:
            done = self.vector.values[self.turn] + 1
            for name, rows in zip(self.names, self.plan.rows, strict=True):
                self.workspace.note_read(name, int((rows[:done] >= 0).sum()))

    def _check_merge_by(self) -> None:
        if self.keyword == "merge" and not self.by.keys:
            problem = "No BY statement was specified for a MERGE statement."
            if (action := self.workspace.options.get("mergenoby", "").lower()) == "error":
                raise IpwsurvError(f"{problem} Add one, or set MERGENOBY=NOWARN.")
            if action == "warn":
                self.workspace.note(problem, "WARNING")

    def _declare_variables(self) -> None:
        vector, own = self.vector, set[VectorSlot]()
        for name, data in zip(self.names, self.data, strict=True):
            if "in" in name.options:
                vector.automatic(as_name(name.options["in"], "in="), 0.0)
            for variable in data:
                known = vector.declare(variable.name).is_text is not None
                slot = vector.typed(variable.name, variable.is_text, variable.length)
                slot.length = slot.length if known else max(variable.length, 1)
                slot.retained = slot.given = True
                for attribute in {"label", "format", "informat"} - slot.stated:
                    if not getattr(slot, attribute):
                        setattr(slot, attribute, getattr(variable, attribute))
                own.add(slot)
        for slot in own:
            slot.readers += 1

    def _declare_options(self) -> None:
        """The variables that END=, NOBS=, POINT= and INDSNAME= name."""
        vector = self.vector
        for option, name_given in self.options.items():
            value: float | str = {"end": 0.0, "point": 0.0}.get(option, " " * 41)
            if option == "nobs":
                value = float(sum(self.workspace.libraries.read(n).length for n in self.names))
            if option == "point" and name_given.lower() in vector.slots:
                value = vector.values[vector.use(name_given).at]
            vector.automatic(as_name(name_given, option), value)

    def _cut(self, variable: SasVariable, slot: VectorSlot) -> Array:
        if variable.length <= slot.length:
            return variable.values
        self.workspace.note(
            f"Multiple lengths were specified for the variable {slot.name} by input data set(s). "
            "This can cause truncation of data.",
            "WARNING",
        )
        if not variable.is_text:  # A number is cut only when it is written.
            return variable.values
        return np.array([text[: slot.length].rstrip(" ") for text in variable.values], dtype=object)

    def _plan(self) -> ReadingPlan:
        lengths = [data.length for data in self.data]
        if not self.by.keys or len(lengths) == 1:
            if self.by.keys:
                self.by.checked_ranks(self.data[0], str(self.names[0]))
            return concatenation(lengths) if self.keyword == "set" else side_by_side(lengths)
        slots = [self.vector.slots[name.lower()] for name in self.by.names]
        keys = [
            SasDataSet(SasVariable(slot.name, self.columns[slot][at]) for slot in slots)
            for at in range(len(lengths))
        ]
        groups = stacked(keys).ranks(self.by.keys)
        for name, own, part in zip(
            self.names, keys, np.split(groups, np.cumsum(lengths)), strict=False
        ):
            if (np.diff(part) < 0).any():
                self.by.checked_ranks(own, str(name))
        if self.keyword == "set":
            return concatenation(lengths, groups)
        plan, repeats = matching(lengths, groups)
        if repeats:
            self.notes.once("MERGE statement has more than one data set with repeats of BY values.")
        return plan

    def _loads(self) -> list[Load]:
        """All that the statement writes: variables, IN=, INDSNAME=, END=, FIRST. and LAST."""
        plan, slots, turns = self.plan, self.vector.slots, np.arange(len(self.plan))
        found: list[tuple[VectorSlot, Array, Array | None]] = [
            (slot, plan.gathered(columns, turns), plan.writes([*columns]))
            for slot, columns in self.columns.items()
            if not slot.passes_through
        ]
        for at, name in enumerate(self.names):
            if "in" in name.options:
                found.append(
                    (slots[name.options["in"].lower()], plan.rows[at] >= 0, plan.writes([at]))
                )
        if "indsname" in self.options:
            names = np.array([str(name) for name in self.names], dtype=object)
            source = np.argmax(plan.rows, axis=0)
            found.append((slots[self.options["indsname"].lower()], names[source], None))
        if "end" in self.options and "point" not in self.options:
            found.append((end := slots[self.options["end"].lower()], turns == len(plan) - 1, None))
            self.vector.values[end.at] = float(not len(plan))
        firsts = turns == 0
        for key in self.by.names:
            values = in_order(plan.gathered(self.columns[slots[key.lower()]], turns), -1)
            firsts = firsts | (np.diff(joint_ranks([values], len(plan)), prepend=-1) != 0)
            found.append((slots[f"first.{key.lower()}"], firsts, None))
            found.append((slots[f"last.{key.lower()}"], np.roll(firsts, -1), None))
        every = "point" in self.options
        return [
            (slot.at, _items(values, slot), None if every or w is None or w.all() else w.tolist())
            for slot, values, w in found
        ]

    def _instruction(self, loads: list[Load]) -> Instruction:
        values, counter, size, program = self.vector.values, self.turn, len(self.plan), self.program
        always = [(at, column) for at, column, writes in loads if writes is None]
        sometimes = [(at, column, writes) for at, column, writes in loads if writes is not None]
        point = self.vector.slots.get(self.options.get("point", "").lower())

        def read() -> int | None:
            self._ran = program.has_read = True
            if point is None:
                if (turn := values[counter] + 1) == size:
                    return STOP
            elif 1 <= values[point.at] < size + 1:
                turn = int(values[point.at]) - 1
            else:
                self.notes.invalid(f"POINT={point.name} is not the number of an observation.")
                return None
            values[counter] = turn
            for at, column in always:
                values[at] = column[turn]
            for at, column, writes in sometimes:
                if writes[turn]:
                    values[at] = column[turn]
            return None

        return read


def _items(values: Array, slot: VectorSlot) -> Sequence[float | str]:
    """Values as the vector holds them. A memoryview makes each float only when it is read."""
    if slot.is_text:
        padded = {text: to_length(text, slot.length) for text in {*values}}
        return [padded[text] for text in values]
    return np.ascontiguousarray(values, dtype=float).data
