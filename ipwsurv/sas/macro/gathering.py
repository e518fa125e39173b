"""Cutting generated text into statements."""

import re
from collections.abc import Iterator

from ipwsurv.sas.macro.cursor import STAR_COMMENT
from ipwsurv.sas.macro.nodes import DataLines, MacroNode, PlainText
from ipwsurv.sas.macro.quoting import masked, unmasked
from ipwsurv.sas.runner.source import SasStatement
from ipwsurv.statements.limits import MAX_TEXT
from ipwsurv.statements.transcript import Place

_MARKS = "'\";" + masked("'\";")
_PIECE = re.compile(f"[{_MARKS}]|[^{_MARKS}]+")


class StatementBuffer:
    """Holds a statement until its semicolon comes. Empty statements and comments are dropped."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.place, self.quote, self.length = Place("", 0), "", 0

    @property
    def begun(self) -> bool:
        """Whether there is anything but blanks since the last semicolon."""
        return bool(self.parts)

    @property
    def opens_step(self) -> bool:
        """Whether the text so far begins with the whole word DATA or PROC, and assigns nothing."""
        start = "".join(self.parts[:8])
        return bool(re.match(r"(?i)(?:data|proc)\s++(?![-+=:(\[{])", start))

    def add(self, node: MacroNode) -> Iterator[SasStatement]:
        """The statements that this text completes."""
        if isinstance(node, DataLines) and not self.begun:
            yield SasStatement(node.place, node.text, node.lines)
            return
        if isinstance(node, DataLines):
            raise node.place.error(node.text, "The statement before this has no semicolon.")
        line = node.place.line
        for written in _PIECE.findall(node.text):
            piece = unmasked(written)
            if piece == ";" and not self.quote:
                yield from self.finish()
            elif self.begun:
                self._append(written, piece)
            elif text := piece.lstrip():
                above = piece.count("\n", 0, len(piece) - len(text))
                self.place = Place(node.place.file, line + above)
                self._append(written, text)
            line += piece.count("\n")

    def finish(self) -> Iterator[SasStatement]:
        """End the statement here."""
        text, quote = "".join(self.parts).strip(), self.quote
        self.parts, self.quote, self.length = [], "", 0
        if quote:
            raise self.place.error(text, "A quotation mark has no partner.")
        if text and not re.match(STAR_COMMENT, text, re.IGNORECASE):
            yield SasStatement(self.place, text)

    def _append(self, written: str, piece: str) -> None:
        if not self.quote:
            in_comment = self.begun and self.parts[0].startswith("*")
            self.quote = written if piece in ("'", '"') and not in_comment else ""
        elif piece == self.quote != written:
            piece *= 2  # A masked quotation mark is part of the text.
        elif piece == unmasked(self.quote):
            self.quote = ""
        else:
            piece = piece.replace("\n", "")
        self.parts.append(piece)
        self.length += len(piece)
        if self.length > MAX_TEXT:
            problem = f"The statement has over {MAX_TEXT:,} characters, which is the limit."
            raise self.place.error(self.parts[0], problem)


def without_end_blanks(pieces: Iterator[MacroNode]) -> Iterator[MacroNode]:
    """A macro's text, trimmed. A blank after DATA or PROC is not held back, as it ends a step."""
    blanks: str | None = None
    for piece in pieces:
        text = piece.text.lstrip() if blanks is None else piece.text
        kept = text if text.lower().split() in (["data"], ["proc"]) else text.rstrip()
        if kept:
            if blanks:
                yield PlainText(piece.place, blanks)
            yield piece if kept == piece.text else PlainText(piece.place, kept)
            blanks = text[len(kept) :]
        elif blanks is not None:
            blanks = (blanks + text)[:200]
