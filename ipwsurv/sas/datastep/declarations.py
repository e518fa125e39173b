"""ARRAY, RETAIN, LENGTH, and the statements that give variables their attributes."""

import math
import re
from collections.abc import Sequence

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.datastep.expressions import StepParser
from ipwsurv.sas.datastep.syntax import step_parser
from ipwsurv.sas.datastep.vector import ProgramVector, StepArray, VectorSlot, format_width
from ipwsurv.sas.formats.catalog import FormatCatalog
from ipwsurv.sas.runner.attributes import read_attributes
from ipwsurv.sas.runner.values import MAX_LENGTH, MISSING, to_length
from ipwsurv.statements.limits import MAX_VARIABLES, check_within
from ipwsurv.statements.scanner import NAME, Scanner

MAX_ELEMENTS = 20_000_000
"""Values in all the arrays of a step."""

_WHOLE = r"[-+]?[0-9]{1,9}"


def declare(vector: ProgramVector, formats: FormatCatalog, keyword: str, text: str) -> None:
    """Act on ARRAY, RETAIN, LENGTH, LABEL, FORMAT, INFORMAT or ATTRIB."""
    if keyword == "array":
        _array(vector, step_parser(text))
    elif keyword == "retain":
        _retain(vector, step_parser(text))
    elif keyword == "length":
        _lengths(vector, step_parser(text).scanner)
    else:
        given = [
            (vector.names(n), what, value) for n, what, value in read_attributes(keyword, text)
        ]
        for name in (name for names, *_ in given for name in names):
            vector.declare(name)
        for names, attribute, value in sorted(given, key=lambda item: item[1] != "length"):
            for name in names:
                _attribute(vector, formats, name, attribute, value)


def _attribute(
    vector: ProgramVector, formats: FormatCatalog, name: str, attribute: str, value: str
) -> None:
    slot = vector.declare(name)
    if attribute == "length":
        _length(vector, name, value)
        return
    if attribute != "label" and value:
        if slot.is_text is None:
            is_text, width = value.startswith("$"), format_width(value)
            if is_text and width is None and attribute == "format":
                width = formats.width(value)
            vector.typed(name, is_text, width or 8)
        value = formats.for_type(value, bool(slot.is_text))
        if attribute == "format":
            formats.check(value, bool(slot.is_text))
    setattr(slot, attribute, value)
    slot.stated.add(attribute)


def _lengths(vector: ProgramVector, scanner: Scanner) -> None:
    names: list[str] = []
    while names or not scanner.ended:
        if scanner.take(r"default\s*="):
            scanner.expect(r"8\b\.?", "8: no other DEFAULT= is supported")
        elif names and (size := scanner.take(r"\$?\s*[0-9]+\.?")):
            for name in names:
                _length(vector, name, size[0])
            names = []
        else:
            names += vector.next_names(scanner)


def _length(vector: ProgramVector, name: str, text: str) -> None:
    """Text keeps the first length that it was given, and a number the last."""
    size = re.fullmatch(r"(\$?)\s*([0-9]{1,5})\.?", text)
    is_text = bool(size and size[1] or vector.declare(name).is_text)
    if not size or int(size[2]) not in (range(1, MAX_LENGTH + 1) if is_text else range(3, 9)):
        raise IpwsurvError(f"{name} needs a length from 3 to 8, or from $1 to ${MAX_LENGTH}.")
    slot = vector.typed(name, is_text, int(size[2]))
    if not is_text:
        slot.length = int(size[2])


def _retain(vector: ProgramVector, parser: StepParser) -> None:
    scanner, waiting = parser.scanner, list[VectorSlot]()
    vector.retains_all = vector.retains_all or scanner.ended
    while not scanner.ended:
        if scanner.peek(NAME):
            waiting += [vector.declare(name) for name in vector.next_names(scanner)]
            for slot in waiting:
                slot.retained = True
            continue
        listed = scanner.peek(r"\(")
        values = _initial_values(parser) if listed else [parser.constant().value] * len(waiting)
        for slot, value in zip(waiting, values, strict=False):
            vector.typed(slot.name, isinstance(value, str), len(str(value)))
            slot.used = slot.given = slot.started = True
            _start(vector, slot.at, value)
        waiting = []


def _initial_values(parser: StepParser) -> list[float | str]:
    """`(1 2, 3*0 2*(4 5) 6:9)`."""
    scanner, values = parser.scanner, list[float | str]()
    scanner.expect(r"\(", "values in brackets")
    with scanner.nested():
        while not scanner.take(r"\)"):
            times = int(found[1]) if (found := scanner.take(r"([0-9]{1,9})\s*\*")) else 1
            part: Sequence[float | str]
            if span := scanner.take(rf"({_WHOLE})\s*:\s*({_WHOLE})"):
                part = range(int(span[1]), int(span[2]) + 1)
            else:
                part = _initial_values(parser) if scanner.peek(r"\(") else [parser.constant().value]
            check_within(len(values) + max(times, 1) * len(part), MAX_ELEMENTS, "initial values")
            values += [*part] * times
            scanner.take(",")
    return values


def _start(vector: ProgramVector, at: int, value: float | str) -> None:
    blank = vector.values[at]
    if isinstance(value, str) != isinstance(blank, str):
        raise IpwsurvError(f"The initial value {value} is not of its variable's type.")
    vector.values[at] = to_length(value, len(blank)) if isinstance(value, str) else float(value)


def _array(vector: ProgramVector, parser: StepParser) -> None:
    scanner = parser.scanner
    name = scanner.expect(NAME, "the name of the array")[0]
    if name.lower() in vector.arrays or name.lower() in vector.slots:
        raise IpwsurvError(f"{name} is already the name of a variable or an array. Use another.")
    bounds, index = _dimensions(scanner)
    is_text = bool(scanner.take(r"\$"))
    length = int(found[1]) if (found := scanner.take(r"([0-9]{1,5})\.?")) else 8
    size = math.prod(high - low + 1 for low, high in bounds)
    check_within(len(vector.values) + size, MAX_ELEMENTS, "elements of arrays")
    if index not in ("", "_I_"):
        vector.use(index)
    positions: Sequence[int]
    if bounds and scanner.take(r"_temporary_\b"):
        slots, positions = [], vector.reserve([" " * length if is_text else MISSING] * size)
    else:
        slots = _members(vector, scanner, name, size if bounds else None)
        is_text = is_text or any(slot.is_text for slot in slots)
        for slot in slots:
            vector.typed(slot.name, is_text, length).used = True
        positions, length = [s.at for s in slots], max((s.length for s in slots), default=8)
    if not scanner.ended:
        for at, value in zip(positions, _initial_values(parser), strict=False):
            _start(vector, at, value)
        for slot in slots:
            slot.retained = slot.given = slot.started = True
    scanner.expect(r"\Z", "the end of the statement")
    bounds = bounds or ((1, len(slots)),)
    vector.arrays[name.lower()] = StepArray(name, positions, bounds, is_text, length, slots, index)


def _dimensions(scanner: Scanner) -> tuple[tuple[tuple[int, int], ...], str]:
    """The bounds, if they are given; and the index of an array that is subscripted implicitly."""
    if not scanner.take(r"[(\[{]"):
        return (), "_I_"
    if alone := scanner.take(rf"(?:\*|({NAME}))\s*[)\]}}]"):
        return (), alone[1] or ""
    bounds: list[tuple[int, int]] = []
    while not bounds or scanner.take(","):
        ends = scanner.expect(rf"(?:({_WHOLE})\s*:\s*)?({_WHOLE})", "the size of the array")
        bounds.append((int(ends[1] or 1), int(ends[2])))
        if bounds[-1][0] > bounds[-1][1]:
            scanner.fail("An array needs at least one element.", ends.start())
    scanner.expect(r"[)\]}]", "a closing bracket")
    return tuple(bounds), ""


def _members(
    vector: ProgramVector, scanner: Scanner, name: str, size: int | None
) -> list[VectorSlot]:
    if not scanner.peek(NAME):
        if size is None:
            raise IpwsurvError(f"Give the array {name} a size, or a list of variables.")
        check_within(size, MAX_VARIABLES, "variables")
        return [vector.declare(f"{name}{number + 1}") for number in range(size)]
    names = vector.names(scanner.expect(r"[^(]+", "variables")[0])
    if size not in (None, len(names)):
        raise IpwsurvError(f"The array {name} has {size} elements, but {len(names)} variables.")
    return [vector.declare(member) for member in names]
