"""Reading one of Stata's own logs, as text or SMCL, into its commands and their output."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ipwsurv.stata.runner.smcl import plain_text
from ipwsurv.stata.runner.source import PREFIX_PATTERN, split_statements
from ipwsurv.statements.comparison import LoggedCommand, LoggedLine

_NUMBERED = re.compile(r" *\d+\.(?: |$)")
_UNTIL_END = re.compile(rf"{PREFIX_PATTERN}(?:pr(?:o|og|ogr|ogra|ogram)?|(inp(?:u|ut)?))\b")
_SILENT = re.compile(r"(?:qui|cap)\w*\b(?!.*\bnoi)")
_OF_ITS_RUN = re.compile(
    r"\s*(?:Iteration \d+:|\(?(?:note: )?file .* (?:saved|not found|written)|(?:name|log): )"
    r"|.*\b\d\d:\d\d:\d\d\b|\s*\d\d? [A-Z][a-z]{2} \d{4}\s*$"
)
_GENERATE = r"g(?:en\w*)?\s"
_MISSING_GENERATED = r"\([\d,]+ missing values? generated\)"
_ALWAYS_PRINTED = {_GENERATE: _MISSING_GENERATED, r"di(?:s|sp|spl|spla|splay)?\b": r""}
"""By a command's beginning, the lines of Stata's that we must print too, even within a block."""

_MESSAGES = {
    r"": r"^r\(\d+\);",
    _GENERATE: _MISSING_GENERATED,
    r"replace\s": r"[\d,]+ to missing",
    r"ta(?:b|bu\w*)?\s": r"^no observations",
    r"l(?:i|is|ist)?\b": r"^ *(\d+\.) ",
    r"levelsof\s": r"(?<![^\s,])-?[\d.]*\d(?![^\s,])",
}
"""By a command's beginning, what both programs or neither must print: an error, a count, a row."""


@dataclass(frozen=True)
class _OpenBlock:
    """The position of its command, the indentation of that, and whether its lines are numbered."""

    at: int
    indent: int
    numbered: bool


def command_key(command: str) -> str:
    """What a command and its echo share. A log begins after `log using`, so all those are one."""
    if re.match(rf"{PREFIX_PATTERN}log\s+using\b", command):
        return "log using"
    return re.sub(r"[\s?]|[^\x00-\x7f]", "", command.partition("\n")[0])


def read_log(text: str) -> list[LoggedCommand]:
    """The commands at the top level of each do-file, in order."""
    is_smcl = re.search(r"(?m)^\{(?:smcl|com)\}", text)
    lines = plain_text(text) if is_smcl else list(enumerate(text.split("\n"), 1))
    reader, groups = _LogReader(lines), list(_with_continuations(lines))
    for (number, pieces), (_, following) in zip(groups, [*groups[1:], (0, [""])], strict=True):
        reader.read(number, pieces, following[0])
    for logged in reader.commands:
        command = re.sub(r"^by\w*\s[^:]*:\s*", "", logged.command)
        logged.messages = [
            pattern for name, pattern in _MESSAGES.items() if re.match(name, command)
        ]
    return reader.commands


def _with_continuations(lines: list[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    """Each line with the `>` lines that continue it. No short line of output is continued."""
    start, pieces = 1, [""]
    for number, line in lines:
        echoed = pieces[0].startswith(".") or _NUMBERED.match(pieces[0])
        if line[:2] in ("> ", ">") and (echoed or len(pieces[-1]) >= 30):
            pieces.append(line)
        else:
            yield start, pieces
            start, pieces = number, [line]
    yield start, pieces


class _LogReader:
    """Takes a log line by line, and tells the echo of commands from their output."""

    def __init__(self, lines: list[tuple[int, str]]) -> None:
        texts = [text for _, text in lines]
        continued = [a for a, b in zip(texts, texts[1:], strict=False) if b.startswith("> ")]
        rules = [text for text in texts[:3] if text.startswith("-" * 40)]
        self.width = max(map(len, [*continued, *rules, "-" * 40]))
        self.trimmed = not any(text.endswith(" ") for text in texts)
        self.commands = [LoggedCommand(1, "(before the first command)")]
        self.blocks: list[_OpenBlock] = []
        self.semicolons = self.until_end = self.after_echo = False

    def read(self, number: int, pieces: list[str], following: str) -> None:
        """Take a line with its continuations."""
        first, last = pieces[0], self.commands[-1]
        numbered = self.until_end or any(block.numbered for block in self.blocks)
        prompt = (_NUMBERED.match(first) if numbered else None) or re.match(r"\.(?: |$)", first)
        if prompt is None or (pieces == ["."] and self.after_echo and not numbered):
            self.after_echo = False
            self._output(number, self._unwrapped(pieces, None))
            return
        text = self._unwrapped(pieces, "//" if self.semicolons else "///")[prompt.end() :]
        if delimit := re.match(r"\s*#\s*d\w*\s*(;?)", text):
            self.semicolons = bool(delimit[1])
            return
        for line in split_statements(f"#delimit ;\n{text}" if self.semicolons else text, ""):
            self._statement(number, line.text, len(text) - len(text.lstrip()), following)
        self.after_echo = self.commands[-1] is not last and text.lstrip().startswith("di")

    def _unwrapped(self, pieces: list[str], comment: str | None) -> str:
        """A line is wrapped anywhere, but where a `comment` ends the script's own line ended."""
        lines = [pieces[0]]
        for before, piece in zip(pieces, pieces[1:], strict=False):
            full = len(before) == self.width and not before.rstrip().endswith("///")
            if comment and not full and re.search(rf"(?<!\S){comment}", lines[-1]):
                lines.append("")
            elif self.trimmed and 0 < self.width - len(before) < 10:
                lines[-1] += " " * (self.width - len(before))
            lines[-1] += piece[2:]
        return "\n".join(lines)

    def _output(self, number: int, text: str) -> None:
        opened = re.match(r"\s*opened on: ", text)
        if opened and command_key(self.commands[-1].command) != "log using":
            self.commands.append(LoggedCommand(number, "log using"))
        command = self.commands[-1]
        always = any(
            re.match(name, command.command) and re.match(pattern, text)
            for name, pattern in _ALWAYS_PRINTED.items()
        )
        command.output.append(LoggedLine(number, text, not _OF_ITS_RUN.match(text), always))

    def _statement(self, number: int, text: str, indent: int, following: str) -> None:
        if self.until_end:
            self.until_end = text != "end"
        elif text == "}":
            self._close(indent)
        elif text.endswith("{"):
            numbered = bool(re.match(r" +2\.(?: |$)", following))
            self.blocks.append(_OpenBlock(len(self.commands), indent, numbered))
            self.commands.append(LoggedCommand(number, f"{text[:-1].strip()} {{"))
        else:
            self.commands.append(LoggedCommand(number, text))
            if (opens := _UNTIL_END.match(text)) and not any(b.numbered for b in self.blocks):
                rows_follow = opens[1] and not _SILENT.match(text)
                self.until_end = bool(rows_follow or _NUMBERED.match(following))

    def _close(self, indent: int) -> None:
        """Give a block the output of its commands. Those of a do-file that it ran stay apart."""
        # A quiet block may be echoed without its body or its brace.
        loud = [b for b in self.blocks if not _SILENT.match(self.commands[b.at].command)]
        while loud and self.blocks[-1] != loud[-1] and self.blocks[-1].indent != indent:
            self.blocks.pop()
        if not self.blocks:
            return
        block = self.blocks.pop()
        inner = self.commands[block.at + 1 :]
        del self.commands[block.at + 1 :]
        echoed_only = block.numbered or any(outer.numbered for outer in self.blocks)
        for at, command in enumerate(inner):
            self.commands[block.at].output += command.output
            if re.match(r"(?:do|include)\s", command.command) and not echoed_only:
                self.commands += inner[at + 1 :]
                break
