"""The program data vector: the variables of a step, and their current values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.expressions import WHOLE_ARRAY
from ipwsurv.sas.language import numbered_range
from ipwsurv.sas.runner.values import MAX_LENGTH, MISSING
from ipwsurv.statements.limits import MAX_VARIABLES, check_within
from ipwsurv.statements.scanner import NAME, Scanner

_KINDS = {"_all_": (True, False, None), "_numeric_": (False,), "numeric": (False,)}
_KINDS |= dict.fromkeys(("_character_", "_char_", "character", "char"), (True,))


@dataclass(eq=False)
class VectorSlot:
    """A variable.

    Attributes:
        at: Its position among the values.
        is_text: None until a statement settles it.
        automatic: Whether it is one of SAS's own, such as `_N_`, which are never written.
        used: Whether a statement that runs refers to it.
        given: Whether anything gives it a value.
        started: Whether it has an initial value.
        readers: How many SET and MERGE statements read it.
        stated: The attributes that a statement has set, which no data set then changes.
    """

    name: str
    at: int
    is_text: bool | None = None
    length: int = 8
    label: str = ""
    format: str = ""
    informat: str = ""
    retained: bool = False
    automatic: bool = False
    used: bool = False
    given: bool = False
    started: bool = False
    readers: int = 0
    stated: set[str] = field(default_factory=set)

    @property
    def blank(self) -> float | str:
        """Its missing value."""
        return " " * self.length if self.is_text else MISSING

    @property
    def passes_through(self) -> bool:
        """Whether its values go straight from one reading statement to the output."""
        return self.readers == 1 and not self.used


@dataclass(frozen=True)
class StepArray:
    """An array: where its elements are, and the first and last subscript of each dimension.

    Attributes:
        slots: Its variables. A temporary array has none.
        index: The variable that subscripts it when it is named alone, if it may be.
    """

    name: str
    positions: Sequence[int]
    bounds: tuple[tuple[int, int], ...]
    is_text: bool
    length: int
    slots: Sequence[VectorSlot]
    index: str = ""


class ProgramVector:
    """Variables in the order in which they first appear. Text is always padded to its length."""

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.slots: dict[str, VectorSlot] = {}
        self.arrays: dict[str, StepArray] = {}
        self.retains_all = False
        self.error, self.iteration = self.automatic("_ERROR_", 0.0), self.automatic("_N_", 1.0)

    @classmethod
    def of(cls, slots: Sequence[VectorSlot]) -> "ProgramVector":
        """A vector with only these variables, to read a list of names against."""
        vector = cls()
        vector.slots = {slot.name.lower(): slot for slot in slots}
        return vector

    def declare(self, name: str) -> VectorSlot:
        """A variable, which gets its place now if it is new."""
        if (slot := self.slots.get(name.lower())) is None:
            if name.lower() in self.arrays:
                raise IpwsurvError(f"{name} is an array. Give a subscript, or use another name.")
            if not 0 < len(name.rpartition(".")[2]) <= 32:
                raise IpwsurvError(f"The name {name} must have from 1 to 32 characters.")
            check_within(len(self.slots), MAX_VARIABLES, "variables")
            slot = self.slots[name.lower()] = VectorSlot(name, self.reserve([MISSING])[0])
        return slot

    def typed(self, name: str, is_text: bool, length: int = 8) -> VectorSlot:
        """A variable that must be of this type. The first length that it is given stays."""
        slot = self.declare(name)
        if slot.is_text is None:
            slot.is_text = is_text
            slot.length = min(max(length, 1), MAX_LENGTH) if is_text else 8
            self.values[slot.at] = slot.blank
        elif slot.is_text != is_text:
            raise IpwsurvError(f"Variable {name} has been defined as both character and numeric.")
        return slot

    def use(self, name: str, is_text: bool = False, length: int = 8) -> VectorSlot:
        """A variable that a statement refers to. The type and length are those of a new one."""
        if name.upper().startswith(("FIRST.", "LAST.")) and name.lower() not in self.slots:
            self.automatic(name, 1.0).given = False
        if name.lower() == "_i_" and "_i_" not in self.slots:
            self.automatic(name, MISSING)
        slot = self.declare(name)
        slot.used = True
        return self.typed(name, is_text, length) if slot.is_text is None else slot

    def automatic(self, name: str, value: float | str) -> VectorSlot:
        """A variable of SAS's own, with its first value."""
        slot = self.typed(name, isinstance(value, str), len(str(value)))
        slot.automatic = slot.retained = slot.used = slot.given = True
        self.values[slot.at] = value
        return slot

    def reserve(self, values: Sequence[object]) -> range:
        """Positions for values that have no name."""
        self.values += values
        return range(len(self.values) - len(values), len(self.values))

    def array(self, name: str) -> StepArray:
        """An array that has been declared."""
        if name.lower() not in self.arrays:
            raise IpwsurvError(f"Undeclared array referenced: {name}. Add an ARRAY statement.")
        return self.arrays[name.lower()]

    def variables(self) -> list[VectorSlot]:
        """The program's own variables, without the automatic ones."""
        return [slot for slot in self.slots.values() if not slot.automatic]

    def names(self, text: str) -> list[str]:
        """The names in a list of variables, which need not exist yet."""
        scanner = Scanner(text, "the variables", (), any_case=True)
        found: list[str] = []
        while not scanner.ended:
            found += self.next_names(scanner)
            check_within(len(found), MAX_VARIABLES, "variables in a list")
        return found

    def next_names(self, scanner: Scanner, *, prefixes: bool = True) -> list[str]:
        """One item: `a`, `x1-x3`, `a--d`, `a-numeric-d`, `cd4:`, `_numeric_` or `array{*}`."""
        first = scanner.expect(NAME, "the name of a variable")[0]
        if scanner.take(WHOLE_ARRAY):
            if not (slots := self.array(first).slots):
                scanner.fail(f"The temporary array {first} has no variables to list.")
            return [slot.name for slot in slots]
        if first.startswith("_") and (kinds := _KINDS.get(first.lower())):
            return [slot.name for slot in self.variables() if slot.is_text in kinds]
        if prefixes and scanner.take(":"):
            return [s.name for s in self.variables() if s.name.lower().startswith(first.lower())]
        if span := scanner.take(rf"-\s*(numeric|character|char)?\s*-\s*({NAME})"):
            return self._between(first, span[2], _KINDS[(span[1] or "_all_").lower()])
        last = scanner.take(rf"-\s*({NAME})")
        return numbered_range(first, last[1]) if last else [first]

    def _between(self, first: str, last: str, kinds: Sequence[bool | None]) -> list[str]:
        slots = self.variables()
        order = [slot.name.lower() for slot in slots]
        ends = [order.index(name.lower()) for name in (first, last) if name.lower() in order]
        if len(ends) < 2 or ends[0] > ends[1]:
            raise IpwsurvError(f"{first}--{last} needs both variables to exist, in this order.")
        return [slot.name for slot in slots[ends[0] : ends[1] + 1] if slot.is_text in kinds]


def format_width(format: str) -> int | None:
    """The width that is written in a format or an informat."""
    found = re.search(r"(?<![0-9])([0-9]{1,5})\.", format)
    return int(found[1]) if found else None
