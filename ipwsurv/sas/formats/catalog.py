"""The formats and informats that a run knows: SAS's own, and those of PROC FORMAT."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import sas_best
from ipwsurv.sas.formats.dates import DATE_FORMATS, LEFT_ALIGNED
from ipwsurv.sas.formats.days import year_cutoff
from ipwsurv.sas.formats.informats import INFORMATS, read_field
from ipwsurv.sas.formats.numbers import NUMBER_FORMATS
from ipwsurv.sas.formats.ranges import UserFormat
from ipwsurv.sas.runner.data_set import SasVariable
from ipwsurv.sas.runner.values import MAX_LENGTH, to_length
from ipwsurv.statements.missing import in_order, missing_text

_OF_NUMBERS = NUMBER_FORMATS | DATE_FORMATS
_OF_TEXT: dict[str, Callable[[str], str]] = {
    "$": str,
    "$F": str,
    "$CHAR": str,
    "$UPCASE": str.upper,
}
_TEXT_INFORMATS: dict[str, Callable[[str], str]] = {
    **dict.fromkeys(("$", "$F"), lambda text: "" if text.strip(" ") == "." else text.lstrip(" ")),
    "$CHAR": str,
    "$UPCASE": lambda text: text.lstrip(" ").upper(),
}
_LEFT_OUT = re.compile(
    r"\$?(?:HEX|BINARY|OCTAL|QUOTE|REVERS|REVERJ|VARYING|D|BESTD|BESTX|COMMAX|DOLLARX|EUROX?|FRACT"
    r"|NEGPAREN|NUMX|ROMAN|SSN|WORD[FS]|ODDSR|JULIAN|JULDAY|QTRR|YYQR.?|WEEK[UVW]|WEEKDATX|HOUR"
    r"|MMSS|(?:DATE|TIME|MDY)AMPM|DT(?:MONYY|WKDATX|YEAR|YYQC)|(?:E|B|IS)8601..|EURDF.*"
    r"|NL(?:DAT|TIM|NUM|MN|PCT|BEST).*)"
)
"""SAS's own formats that we lack. NOFMTERR does not excuse them, as SAS would use them."""


@dataclass(frozen=True)
class FormatName:
    """The parts of `COMMA8.2`."""

    name: str
    width: int | None
    decimals: int | None

    @classmethod
    def of(cls, text: str) -> "FormatName":
        """Read a format's text. Raises if it is not written as a format is."""
        pattern = r"(\$?(?:[A-Z_](?:\w{0,30}[A-Z_])?)?)(\d{0,5})\.(\d{0,2})"
        found = re.fullmatch(pattern, text.strip().upper(), re.ASCII)
        if not found or found[0] == "." or not 1 <= int(found[2] or 1) <= MAX_LENGTH:
            raise IpwsurvError(f"{text} is not a format. Write one as in 8.2, DATE9. or $10.")
        return cls(found[1], *(int(part) if part else None for part in found.groups()[1:]))


def with_dot(name: str) -> str:
    """The format that PUTN, INPUTN and the like are given as text, where its dot is optional."""
    return name.strip().upper() + ("" if "." in name else ".")


@dataclass
class FormatCatalog:
    """A run's formats and informats, named in capitals as in `8.2`, `DATE9.` and `$SEX.`.

    Attributes:
        options: The run's system options, for MISSING=, NOFMTERR and YEARCUTOFF=.
        defined: What PROC FORMAT has made, by name without a width or a dot.
        unknown: The names of those that a skipped PROC FORMAT would have made.
    """

    options: Mapping[str, str] = field(default_factory=dict)
    defined: dict[str, UserFormat] = field(default_factory=dict)
    unknown: set[str] = field(default_factory=set)

    def define(self, name: str, format: UserFormat) -> None:
        """Add a user's format, or replace it."""
        if name in _OF_NUMBERS or name in _OF_TEXT or _LEFT_OUT.fullmatch(name):
            raise IpwsurvError(f"SAS has a format named {name}. Give yours another name.")
        self.defined[name] = format
        self.unknown.discard(name)

    def check(self, format: str, is_text: bool) -> None:
        """Raise if a format is unknown, or is for the other type."""
        if self._found(self.for_type(format, is_text)).name.startswith("$") != is_text:
            kind = "character" if is_text else "numeric"
            raise IpwsurvError(f"The format {format} is not for a {kind} value. Choose another.")

    def for_type(self, format: str, is_text: bool) -> str:
        """The format with the `$` that SAS supplies for text, if that was left out."""
        name = f"${FormatName.of(format).name}"
        return f"${format}" if is_text and name in {*self.defined, *self.unknown, "$"} else format

    def writer(self, format: str) -> Callable[[float | str], str]:
        """Gives a value as the PUT function does, padded to the format's width."""
        found, width = self._found(format), self.width(format)
        write = self._typed_writer(found, width)

        def checked(value: float | str) -> str:
            if isinstance(value, str) == found.name.startswith("$"):
                return write(value)
            self.check(format, isinstance(value, str))
            return self.writer(f"${format}")(value)

        return checked

    def width(self, format: str) -> int:
        """The width of what `writer` gives. It is 0 for `$.`, which keeps that of the value."""
        found = self._found(format)
        if found.name in self.defined:
            return found.width or self.defined[found.name].width
        return found.width or (_OF_NUMBERS[found.name][0] if found.name in _OF_NUMBERS else 0)

    def reader(self, informat: str, *, whole: bool = False) -> Callable[[str], float | str | None]:
        """Reads a field as the INPUT function does. It gives None for invalid data.

        With `whole` it reads past the informat's width, as list input does.
        """
        found, width = FormatName.of(informat), self.field_width(informat)
        end = None if whole else width or None
        if found.name in _TEXT_INFORMATS:
            return lambda text: _TEXT_INFORMATS[found.name](text[:end]).rstrip(" ")
        convert, decimals = INFORMATS[found.name][1], found.decimals or 0
        cutoff = year_cutoff(self.options)
        return lambda text: read_field(text[:end], convert, decimals, cutoff)

    def field_width(self, informat: str) -> int:
        """The columns that an informat reads. It is 0 for `$.`, which has no width of its own."""
        found = FormatName.of(informat)
        if found.name not in INFORMATS and found.name not in _TEXT_INFORMATS:
            raise IpwsurvError(
                f"The informat {informat} is not supported. Use one such as 8., $10. or DATE9."
            )
        return found.width or (INFORMATS[found.name][0] if found.name in INFORMATS else 0)

    def formatted(self, variable: SasVariable) -> Array:
        """Each value under the variable's format, or else BEST12., without blanks at its ends.

        Text keeps the blanks at its start, which make it another value.
        """
        if variable.is_text and not variable.format:
            return variable.values
        codes, _ = pd.factorize(in_order(variable.values, -1))
        write = self.writer(variable.format or "BEST12.")
        trim = str.rstrip if variable.is_text else str.strip
        firsts = variable.values[np.unique(codes, return_index=True)[1]].tolist()
        return np.array([trim(write(value), " ") for value in firsts], dtype=object)[codes]

    def _found(self, format: str) -> FormatName:
        found = FormatName.of(format)
        if found.name in self.unknown:
            raise IpwsurvError(
                f"The format {format} comes from a PROC FORMAT that was skipped. Run that, without "
                "the statements that are not supported."
            )
        if found.name in _OF_NUMBERS and (found.width or 0) > 40:
            raise IpwsurvError(f"The format {format} is too wide. Use a width of up to 32.")
        if found.name in self.defined or found.name in _OF_NUMBERS or found.name in _OF_TEXT:
            return found
        if f"${found.name}" in self.defined:
            return FormatName.of(f"${format}")
        if _LEFT_OUT.fullmatch(found.name):
            raise IpwsurvError(f"The format {format} is not supported. Choose another.")
        if "nofmterr" not in self.options:
            raise IpwsurvError(
                f"The format {format} was not found. Define it with PROC FORMAT, or use the "
                "stored values with OPTIONS NOFMTERR."
            )
        return FormatName("$" if found.name.startswith("$") else "BEST", None, None)

    def _typed_writer(self, found: FormatName, width: int) -> Callable[[Any], str]:
        if found.name in self.defined:
            return self._label_writer(self.defined[found.name], width)
        if found.name in _OF_TEXT:
            return lambda text: _OF_TEXT[found.name](text)[: width or None].ljust(width)
        convert = _OF_NUMBERS[found.name][1]
        align = str.ljust if found.name in LEFT_ALIGNED else str.rjust

        def write(value: float) -> str:
            if not math.isfinite(value):
                return self._missing(value).rjust(width)
            try:
                text = convert(value + 0.0, width, found.decimals)  # Adding 0 turns -0 into 0.
            except (ValueError, ArithmeticError):
                return "*" * width
            return align(text, width) if len(text) <= width else "*" * width

        return write

    def _label_writer(self, format: UserFormat, width: int) -> Callable[[Any], str]:
        """A value outside every range is written in the same width, so it may lose digits."""

        def write(value: float | str) -> str:
            if (label := format.label(value)) is not None:
                value = self.writer(label.text)(value) if label.is_format else label.text
            if isinstance(value, str):
                return to_length(value, width)
            text = sas_best(value, min(width, 32)) if math.isfinite(value) else self._missing(value)
            return text.rjust(width)

        return write

    def _missing(self, value: float) -> str:
        return missing_text(value)[1:].upper() or self.options.get("missing", ".")[:1] or " "
