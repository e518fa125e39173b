"""A statement of a program, once its macros are resolved."""

import re
from dataclasses import dataclass

from ipwsurv.statements.transcript import Place

QUOTED = r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+\""""


@dataclass(frozen=True)
class SasStatement:
    """The text up to a semicolon, without comments or blanks at its ends.

    Attributes:
        lines: The data that follow DATALINES or CARDS.
    """

    place: Place
    text: str
    lines: tuple[str, ...] | None = None

    @property
    def keyword(self) -> str:
        """The first word, in lower case. It is empty in an assignment, a sum or a label."""
        found = re.match(r"([^\W\d]\w*+)(?!\s*[=:])", self.text)
        return found[1].lower() if found else ""

    @property
    def begins_step(self) -> bool:
        """Whether it is a DATA or PROC statement, and not one on a variable with such a name."""
        return self.keyword in ("data", "proc") and not re.match(r"[-+(\[{]", self.rest)

    @property
    def rest(self) -> str:
        """What follows the keyword."""
        return self.text[len(self.keyword) :].strip()
