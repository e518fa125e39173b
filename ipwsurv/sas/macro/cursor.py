"""A place in a program's text, and the pieces of it that hold no macro language."""

import re
from typing import NoReturn

from ipwsurv.sas.macro.nodes import DataLines, StarComment
from ipwsurv.statements.transcript import Place

BLANKS = r"(?:\s|/\*.*?\*/)*+"
STAR_COMMENT = r"(?:\*|comment\b(?!\s*[=(\[{+]))"
MACRO_COMMENT = r"""%\*(?:'[^'\n]*+'|"[^"\n]*+"|[^;])*+(?:;|\Z)"""

_STATEMENT = r"%(?:let|put|if|then|else|do|end|mend|macro|global|local|goto|return)\b"


class TextCursor:
    """A position in a text, which moves only forward. `start` is the place of its first line."""

    def __init__(self, text: str, start: Place) -> None:
        self.text, self.at = text, 0
        self._place, self._counted = start, 0

    @property
    def place(self) -> Place:
        """The current line."""
        if passed := self.text.count("\n", self._counted, self.at):
            self._place = Place(self._place.file, self._place.line + passed)
        self._counted = self.at
        return self._place

    def peek(self, pattern: str) -> re.Match[str] | None:
        """Match here, in any letter case."""
        return re.compile(pattern, re.IGNORECASE | re.DOTALL).match(self.text, self.at)

    def take(self, pattern: str) -> re.Match[str] | None:
        """Match here, and move past it."""
        if found := self.peek(pattern):
            self.at = found.end()
        return found

    def skip(self, pattern: str) -> str:
        """Move past a pattern, if it is here, and give its text."""
        return found[0] if (found := self.take(pattern)) else ""

    def since(self, start: int) -> str:
        """What has been read from `start`, as far as an error would show it."""
        return self.text[start : min(self.at, start + 400)]

    def fail(self, place: Place, start: int, problem: str) -> NoReturn:
        """Raise, showing the line that begins at `start`."""
        raise place.error(self.text[start : start + 400].partition("\n")[0], problem)

    def comment(self, *, in_macro: bool) -> StarComment | None:
        """A comment statement. In a macro, SAS obeys any macro statement within one."""
        found = self.peek(STAR_COMMENT + r"(?:/\*[^\n]{0,200}?\*/|[^;])*+;?")
        if found is None or in_macro and re.search(_STATEMENT, found[0], re.IGNORECASE):
            return None
        place, self.at = self.place, found.end()
        return StarComment(place, found[0])

    def data_lines(self) -> DataLines | None:
        """Any DATALINES. Data end at a line with a semicolon, or with four for DATALINES4."""
        place, start = self.place, self.at
        if not (found := self.take(rf"((?:datalines|cards|lines)(4?)){BLANKS};")):
            return None
        if not re.match(r"[\s;]*(?:/?\*|\Z)", self.skip(r"[^\n]*+\n?")):
            self.fail(place, start, "Data must begin on the line after this statement.")
        data = self.skip(r"(?:(?!;;;;)[^\n]*+\n?)*+" if found[2] else r"(?:[^;\n]*+(?:\n|\Z))*+")
        lines = data.removesuffix("\n").split("\n") if data else []
        return DataLines(place, found[1], tuple(lines))
