"""PROC FORMAT, with its VALUE statement."""

import math

from ipwsurv.errors import IpwsurvError
from ipwsurv.sas.formats.catalog import FormatCatalog, FormatName
from ipwsurv.sas.formats.ranges import (
    HIGH,
    HIGH_TEXT,
    LOW,
    RangeLabel,
    UserFormat,
    ValueRange,
    range_key,
)
from ipwsurv.sas.runner.options import OptionList, as_number, unquoted
from ipwsurv.sas.runner.source import QUOTED
from ipwsurv.sas.runner.step import ClauseForm, ProcStep, SasProcedure, located
from ipwsurv.sas.runner.values import MAX_LENGTH
from ipwsurv.statements.scanner import NAME, NUMBER, Scanner

_OPTIONS = OptionList("default= fuzz= min= max=", "notsorted")
_LITERALS = {"d": "DATE32.", "t": "TIME32.", "dt": "DATETIME40."}
_NESTED_WIDTH = 40
"""SAS's default width for a format that has another as a label."""


class ValueStatement:
    """Reads `name (options) ranges = label ...`."""

    def __init__(self, text: str, catalog: FormatCatalog) -> None:
        self.scanner, self.catalog = Scanner(text, "VALUE", [], any_case=True), catalog
        written = self.scanner.expect(rf"(?:\$\s*)?{NAME}", "the name of a format")[0]
        self.name = "".join(written.upper().split())
        if FormatName.of(f"{self.name}.").width:
            raise IpwsurvError(f"The name of a format cannot end in a digit. Rename {self.name}.")
        self.is_text = self.name.startswith("$")

    def format(self) -> UserFormat:
        """What the statement defines."""
        scanner, labels = self.scanner, dict[ValueRange | None, RangeLabel]()
        given = scanner.take(r"\(([^()]*)\)")
        options = _OPTIONS.read(given[1] if given else "", "VALUE of PROC FORMAT")
        numbers = {name: as_number(text, name) for name, text in options.items()}
        while not scanner.ended:
            ranges = [self._range()]
            while not scanner.take("="):
                scanner.take(",")
                ranges.append(self._range())
            if len({*ranges}) < len(ranges) or any(each in labels for each in ranges):
                raise IpwsurvError(f"A range of {self.name} is repeated. Keep one.")
            labels |= dict.fromkeys(ranges, self._label())
        widths = (_NESTED_WIDTH if x.is_format else len(x.text) for x in labels.values())
        width = max(numbers.get("default", max(widths, default=1)), numbers.get("min", 1), 1)
        width = max(min(width, numbers.get("max", MAX_LENGTH), MAX_LENGTH), 1)
        rising = {each: labels[each] for each in sorted(filter(None, labels))}
        return UserFormat(rising, labels.get(None), int(width), numbers.get("fuzz", 1e-12))

    def _range(self) -> ValueRange | None:
        """The range that comes next, or None for OTHER."""
        if self.scanner.take(r"other\b"):
            return None
        low = self._end()
        if not (dash := self.scanner.take(r"(<?)\s*-\s*(<?)")):
            return ValueRange(low, False, low, False)
        return ValueRange(low, bool(dash[1]), self._end(), bool(dash[2]))

    def _end(self) -> object:
        scanner = self.scanner
        if scanner.take(r"low\b"):
            return "" if self.is_text else LOW
        if scanner.take(r"high\b"):
            return HIGH_TEXT if self.is_text else HIGH
        if self.is_text:
            return range_key(unquoted(scanner.expect(rf"{QUOTED}|[\w.]+", "a value in quotes")[0]))
        if literal := scanner.take(rf"({QUOTED})(dt|d|t)\b"):
            text, informat = unquoted(literal[1]), _LITERALS[literal[2].lower()]
        else:
            pattern = rf"[-+]?{NUMBER}|\.(?:[a-z_]\b)?"
            text, informat = scanner.expect(pattern, "a number, LOW, HIGH or OTHER")[0], "32."
        value = self.catalog.reader(informat, whole=True)(text)
        if value is None or math.fabs(float(value)) > HIGH:
            raise IpwsurvError(f"{text} cannot be the end of a range. Correct it.")
        return range_key(value)

    def _label(self) -> RangeLabel:
        scanner = self.scanner
        if nested := scanner.take(r"\[\s*(\$?\w*\.\d*)\s*\]"):
            format = self.catalog.for_type(nested[1].upper(), self.is_text)
            self.catalog.check(format, self.is_text)
            self._check_depth(FormatName.of(format).name)
            return RangeLabel(format, is_format=True)
        text = scanner.expect(rf"{QUOTED}|[^\s'\"=\[(]+", "a label in quotes")[0]
        scanner.take(",")
        return RangeLabel(unquoted(text))

    def _check_depth(self, name: str) -> None:
        """A format that is a label must not use another of the user's, so none can use itself."""
        defined = self.catalog.defined
        inner = [*defined[name].labels.values(), defined[name].other] if name in defined else []
        used = {FormatName.of(label.text).name for label in inner if label and label.is_format}
        if name == self.name or used & {*defined, self.name}:
            raise IpwsurvError(f"{name} is nested too deeply in {self.name}. List its ranges.")


def _run(step: ProcStep) -> None:
    for clause in step.all("value"):
        with located(clause.statement):
            statement = ValueStatement(clause.text, step.workspace.formats)
            step.workspace.formats.define(statement.name, statement.format())
        step.workspace.note(f"Format {statement.name} has been output.")


PROCEDURES = [
    SasProcedure(
        "format",
        _run,
        OptionList("", "library|lib= fmtlib page maxlablen= maxselen="),
        {"value": ClauseForm(repeats=True)},
        cosmetic="select exclude",
    )
]
